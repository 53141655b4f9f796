"""Reads the PhysioNet databases that the network is fitted on, and what each one's labels tell."""

import csv
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import wfdb
from scipy.signal import resample_poly

from hrvstream.compiled.arrays import Singles
from hrvstream.errors import InputError
from hrvstream.recordings.annotations import BEAT_SYMBOLS
from hrvstream.research.beats.labelled import (
    ANY_KIND,
    FRAME_HZ,
    NORMAL,
    NOT_VENTRICULAR,
    PACED,
    STORED_HZ,
    SUPRAVENTRICULAR,
    UNKNOWN,
    VENTRICULAR,
    Labelled,
    Track,
    blank_tracks,
)

KINDS_OF_SYMBOL = {
    **dict.fromkeys("NLRBej", NORMAL),
    **dict.fromkeys("AaJS", SUPRAVENTRICULAR),
    **dict.fromkeys("VEr", VENTRICULAR),
    "/": PACED,
    "F": NORMAL | VENTRICULAR,
    "f": NORMAL | PACED,
}
ALARM_S = (284.0, 300.0)  # Where Challenge 2015 places the cause of each alarm.
_ONSET_S = 1.0  # Nobody can tell fibrillation this soon, nor say exactly when it began.
_LONGEST_CUDB_RR_S = 3.0  # cudb leaves stretches without labels.


def read_corpus(physionet: Path) -> list[Labelled]:
    records = []
    for database, label in _DATABASES.items():
        headers = sorted((physionet / database).glob("*.hea"))
        if not headers:
            raise InputError(f"fitting needs the records of {database} in {str(physionet / database)!r}")
        for header in headers:
            source = wfdb.rdrecord(str(header.with_suffix("")))
            leads = _stored(source)
            tracks = blank_tracks(leads.shape[1] * FRAME_HZ // STORED_HZ + 1, complete=False)
            nothing = np.zeros(0), np.zeros(0, np.int64)
            record = Labelled(database, header.stem, leads, *nothing, tracks, " ".join(source.comments))
            label(record, header.with_suffix(""))
            records.append(record)
    return records


def read_noise(physionet: Path) -> dict[str, Singles]:
    """The first half of each nstdb noise, both channels end to end. The second half is kept for scoring."""
    noises = {name: _stored(wfdb.rdrecord(str(physionet / "nstdb" / name))) for name in ("em", "ma", "bw")}
    return {name: leads[:, : leads.shape[1] // 2].reshape(-1) for name, leads in noises.items()}


def _stored(source: Any) -> Singles:
    """A missing sample repeats the last one, as it does live."""
    signal, ratio = source.p_signal.T, Fraction(STORED_HZ / source.fs).limit_denominator(1000)
    last_present = np.maximum.accumulate(np.isfinite(signal) * np.arange(signal.shape[1]), axis=1)
    signal = np.nan_to_num(np.take_along_axis(signal, last_present, axis=1)).astype(np.float32)
    signal -= np.median(signal[:, ::16], axis=1, keepdims=True)
    resampled = resample_poly(signal, ratio.numerator, ratio.denominator, axis=1, padtype="edge")
    return np.ascontiguousarray(resampled, np.float32)


def _rhythms(labels: Any, end_s: float) -> Iterator[tuple[str, float, float]]:
    notes = zip(labels.sample / labels.fs, labels.aux_note, strict=True)
    changes = [(t, note.strip("\0")[1:]) for t, note in notes if note.startswith("(")]
    for (start_s, rhythm), (until_s, _) in zip(changes, [*changes[1:], (end_s, "")], strict=False):
        yield rhythm, start_s, until_s


def _fibrillation(record: Labelled, start_s: float, end_s: float) -> None:
    record.mark(Track.COMPLETE, start_s - _ONSET_S / 2, end_s + _ONSET_S / 2, 0)
    record.mark(Track.KINDS, start_s, end_s, VENTRICULAR)
    record.mark(Track.FIBRILLATION, start_s - _ONSET_S, end_s + _ONSET_S, UNKNOWN)
    record.mark(Track.FIBRILLATION, start_s + _ONSET_S, end_s, 1)


def _annotated_beats(record: Labelled, path: Path, annotator: str = "atr") -> Any:
    labels = wfdb.rdann(str(path), annotator)
    times_s, symbols = labels.sample / labels.fs, np.array(labels.symbol)
    is_beat = np.isin(symbols, list(BEAT_SYMBOLS))
    record.beats_s = times_s[is_beat]
    record.kinds = np.array([KINDS_OF_SYMBOL.get(symbol, ANY_KIND) for symbol in symbols[is_beat]], np.int64)
    record.tracks = blank_tracks(record.tracks.shape[1], complete=True)
    ends_s = np.append(times_s[symbols == "]"], record.duration_s)
    for start_s in times_s[symbols == "["]:
        _fibrillation(record, start_s, ends_s[ends_s > start_s][0])
    return labels


def _mitdb(record: Labelled, path: Path) -> None:
    for rhythm, start_s, end_s in _rhythms(_annotated_beats(record, path), record.duration_s):
        record.mark(Track.ATRIAL_FIBRILLATION, start_s, end_s, {"AFIB": 1, "AFL": UNKNOWN}.get(rhythm, 0))


def _without_af(record: Labelled, path: Path) -> None:
    _annotated_beats(record, path)
    record.tracks[Track.ATRIAL_FIBRILLATION] = 0


def _cudb(record: Labelled, path: Path) -> None:
    labels = _annotated_beats(record, path)
    record.kinds[:] = ANY_KIND  # It calls every beat normal.
    edges_s = np.array([0, *record.beats_s, record.duration_s])
    for at in np.flatnonzero(np.diff(edges_s) > _LONGEST_CUDB_RR_S):
        record.mark(Track.COMPLETE, edges_s[at] + 0.1, edges_s[at + 1] - 0.1, 0)
    changes = np.flatnonzero(np.array(labels.symbol) == "~")
    times_s = np.append(labels.sample[changes] / labels.fs, record.duration_s)
    for at in np.flatnonzero(labels.subtype[changes] == -1):  # Unreadable.
        record.mark(Track.COMPLETE, times_s[at], times_s[at + 1], 0)


def _vfdb(record: Labelled, path: Path) -> None:
    rhythms = list(_rhythms(wfdb.rdann(str(path), "atr"), record.duration_s))
    for rhythm, start_s, end_s in rhythms:
        if rhythm not in ("VT", "NOISE"):  # Its fastest VT is another annotator's flutter.
            record.mark(Track.FIBRILLATION, start_s, end_s, 0)
        record.mark(Track.KINDS, start_s, end_s, {"VT": VENTRICULAR}.get(rhythm, ANY_KIND))
    for rhythm, start_s, end_s in rhythms:
        if rhythm in ("VF", "VFIB", "VFL"):
            _fibrillation(record, start_s, end_s)


def _ludb(record: Labelled, path: Path) -> None:
    _annotated_beats(record, path, "ii")
    note = record.note.lower()
    if "ventricular pacing" in note:
        record.kinds[:] = PACED
    elif "extrasystole" in note or "pacing" in note:
        record.kinds[:] = ANY_KIND
    record.tracks[Track.ATRIAL_FIBRILLATION] = "atrial fibrillation" in note
    record.mark(Track.COMPLETE, 0, record.beats_s[0] - 0.2, 0)  # The first and last beats have no label.
    record.mark(Track.COMPLETE, record.beats_s[-1] + 0.2, record.duration_s + 1, 0)


def _challenge_2015(record: Labelled, _: Path) -> None:
    ventricular, true = record.note.startswith("Ventricular"), "True alarm" in record.note
    if not (ventricular and true):
        record.tracks[Track.FIBRILLATION] = 0
    if ventricular and not true:
        record.mark(Track.KINDS, *ALARM_S, NOT_VENTRICULAR)


def _challenge_2017(record: Labelled, path: Path) -> None:
    with (path.parent / "REFERENCE.csv").open() as file:
        record.note = dict(csv.reader(file))[record.name]
    record.tracks[Track.FIBRILLATION] = 0
    record.tracks[Track.ATRIAL_FIBRILLATION] = {"A": 1, "~": UNKNOWN}.get(record.note, 0)
    if record.note in "N~":
        record.tracks[Track.KINDS] = NORMAL


_DATABASES: dict[str, Callable[[Labelled, Path], object]] = {
    "mitdb": _mitdb,
    "svdb": _without_af,
    "stdb": _without_af,
    "cudb": _cudb,
    "vfdb": _vfdb,
    "ludb": _ludb,
    "challenge-2015": _challenge_2015,
    "challenge-2017": _challenge_2017,
}
