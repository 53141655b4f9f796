"""Real sinus rhythm, with a dangerous episode spliced into it."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Literal, get_args

import numpy as np
from numpy.random import Generator

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.monitor import EcgChunk
from hrvstream.recordings import SourceOptions, list_records, open_source, read_annotations
from hrvstream.research.beats.halves import quarter_of
from hrvstream.research.evaluation.beats import fibrillation_spans
from hrvstream.research.spans import rhythm_spans
from hrvstream.simulate.waveform import fibrillation

FS_HZ = 250
LENGTH_S, EPISODE_S = 220, 30
LONG_EPISODE_S, LONG_SHARE = 90, 0.1  # Long enough for what is learnt or forgotten in an episode to show.
SWAY_HZ, SLOWEST_WAVES_HZ = 1.0, 2.5
ONSET_S = (25.0, 35.0)
SINUS_RR_S = (0.47, 1.3)  # Clear of the rate alarms' limits.
QUIET_MV = 0.008

Episode = Literal["none", "asystole", "standstill", "real_vf", "drawn_vf", "vt", "bradycardia", "tachycardia"]
EPISODES: tuple[Episode, ...] = get_args(Episode)
_BPM: dict[Episode, tuple[float, float]] = {
    "vt": (115, 220),
    "bradycardia": (22, 34),
    "tachycardia": (160, 220),
}


@dataclass(frozen=True, slots=True, eq=False)
class Heart:
    samples: Floats
    """In mV, with a column for each lead."""
    beats_s: Floats
    episode: Episode
    start_s: float
    end_s: float
    record: Path
    """Weights that were not fitted on this record have seen no part of the signal."""


def compose(data: Path, episode: Episode, rng: Generator) -> Heart:
    """`data` holds physionet/ and other-records/."""
    records, real = _sinus_records(data), None
    if episode == "real_vf":
        real, starts_s = _fibrillations(data)[rng.integers(len(_fibrillations(data)))]
        records = [one for one in records if _quarter(one) in (None, _quarter(real))]
    record = records[rng.integers(len(records))]
    first_s, leads = float(rng.choice(_stretches(record))), 1 if real else int(rng.choice((1, 1, 2)))
    samples, beats_s = _cut(record, first_s, LENGTH_S)[:, :leads].copy(), _beats(record)[0] - first_s
    beats_s = beats_s[(beats_s > 0) & (beats_s < LENGTH_S)]
    last = int(np.searchsorted(beats_s, rng.uniform(*ONSET_S)))
    start_s = _between(beats_s, last)
    length_s = LONG_EPISODE_S if rng.random() < LONG_SHARE and not real else EPISODE_S
    end_s = _between(beats_s, int(np.searchsorted(beats_s, start_s + length_s)))
    if episode == "none":
        return Heart(samples, beats_s, episode, start_s, end_s, record)

    first, end = round(start_s * FS_HZ), round(end_s * FS_HZ)
    part, own_s = rng.normal(0, QUIET_MV, (end - first, samples.shape[1])), np.empty(0)
    during = (beats_s > start_s) & (beats_s < end_s)
    if real:
        part = _cut(real, rng.choice(starts_s), end_s - start_s + 1)[: len(part), :1]
        part = part - np.nanmedian(part)
    elif episode == "drawn_vf":
        for lead in part.T:
            lead += rng.uniform(0.15, 0.8) * fibrillation(len(part), FS_HZ, rng.uniform(3.5, 6.5), rng)
    elif episode == "standstill":
        for t in beats_s[during]:
            _add(part, _levelled(_cut(record, first_s + t - 0.28, 0.2)), t - 0.28 - start_s)
    elif episode != "asystole":
        rr_s = 60 / rng.uniform(*_BPM[episode])
        own_s = np.cumsum(rng.normal(rr_s, 0.015 * rr_s, int((end_s - start_s - 0.5) / rr_s))) - rr_s + 0.2
        beat = (
            _ventricular_beat(record, rng)
            if episode == "vt"
            else _cut(record, first_s + beats_s[last] - 0.1, 0.5)
        )
        for t in own_s:
            _add(part, _quickened(_levelled(beat), rr_s), t - 0.1)
    samples[first:end] = part + np.linspace(samples[first], samples[end], len(part))
    beats_s = np.sort(np.append(beats_s[~during], start_s + own_s))
    return Heart(samples, beats_s, episode, start_s, end_s, real or record)


def _between(beats_s: Floats, k: int) -> float:
    """After that beat's T wave, and before the next P wave."""
    return float(0.35 * beats_s[k] + 0.65 * beats_s[k + 1])


def _add(signal: Floats, wave: Floats, at_s: float) -> None:
    into = signal[max(0, round(at_s * FS_HZ)) :][: len(wave)]
    into += wave[: len(into), : signal.shape[1]]


def _levelled(wave: Floats) -> Floats:
    return np.asarray(wave - np.linspace(wave[:3].mean(0), wave[-3:].mean(0), len(wave)))


def _quickened(beat: Floats, rr_s: float) -> Floats:
    """What follows the QRS complex shortens with the square root of the interval, by Bazett's rule."""
    qrs = round(0.17 * FS_HZ)
    at = np.append(np.arange(qrs), np.arange(qrs, len(beat) - 1, max(1.0, 0.8 / rr_s) ** 0.5))
    return np.column_stack([np.interp(at, np.arange(len(beat)), lead) for lead in beat.T])


def _ventricular_beat(record: Path, rng: Generator) -> Floats:
    """One of the patient's own, if there are a few."""
    times_s, symbols = _beats(record)
    if len(own_s := times_s[1:-1][symbols[1:-1] == "V"]) >= 10:
        return _cut(record, rng.choice(own_s) - 0.1, 0.5)
    t = np.arange(FS_HZ // 2)[:, None] / FS_HZ - 0.1
    wave = np.exp(-((t / rng.uniform(0.035, 0.05)) ** 2)) - 0.35 * np.exp(-(((t - 0.22) / 0.08) ** 2))
    return np.asarray(wave * rng.uniform(0.8, 2, 2) * rng.choice((-1, 1), 2))


def _quarter(record: Path) -> str | None:
    return quarter_of(record.parent.name, record.name)


def _records(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"the simulation needs the records in {folder}")
    return [Path(one.removesuffix(".hea")) for one in list_records(str(folder))]


@cache
def _sinus_records(data: Path) -> list[Path]:
    records = _records(data / "physionet/mitdb") + _records(data / "other-records/capnobase")
    return [record for record in records if len(_stretches(record))]


@cache
def _fibrillations(data: Path) -> list[tuple[Path, list[float]]]:
    """Each with the times at which a whole episode can start."""
    found = []
    for record in _records(data / "physionet/cudb") + _records(data / "physionet/vfdb"):
        labels, duration_s = read_annotations(str(record), "atr"), open_source(str(record)).duration_s
        spans = fibrillation_spans(labels, duration_s) + rhythm_spans(
            labels, ("(VF", "(VFIB", "(VFL"), duration_s
        )
        starts_s = [float(t) for start, end in spans for t in np.arange(start, end - EPISODE_S - 5, 2.0)]
        if starts_s := [t for t in starts_s if _is_fast(_cut(record, t, EPISODE_S)[:, 0])]:
            found.append((record, starts_s))
    return found


def _is_fast(lead: Floats) -> bool:
    """A label can run on over a slow rhythm. In each 5 s, the strongest waves must be over 150 a minute."""
    parts = np.nan_to_num(lead).reshape(-1, 5 * FS_HZ)
    hz, sizes = np.fft.rfftfreq(parts.shape[1], 1 / FS_HZ), np.abs(np.fft.rfft(parts))
    return bool((hz[np.argmax(sizes * (hz > SWAY_HZ), axis=1)] > SLOWEST_WAVES_HZ).all())


@cache
def _beats(record: Path) -> tuple[Floats, np.ndarray]:
    labels = read_annotations(str(record), "atr")
    return labels.beat_times_s, labels.beat_symbols


@cache
def _stretches(record: Path) -> Floats:
    """The starts of those with a steady rhythm of ordinary beats, and no noise marked."""
    labels, (times_s, symbols) = read_annotations(str(record), "atr"), _beats(record)
    rr_s = np.diff(times_s, prepend=0.0)
    is_odd = (rr_s < SINUS_RR_S[0]) | (rr_s > SINUS_RR_S[1]) | ~np.isin(symbols, list("NLR/"))
    odd_s = np.sort(np.append(times_s[is_odd], labels.times_s[np.isin(labels.symbols, ("~", "|"))]))
    starts_s = np.arange(5.0, times_s[-1] - LENGTH_S - 5, 5.0)
    return np.compress(
        np.searchsorted(odd_s, starts_s) == np.searchsorted(odd_s, starts_s + LENGTH_S), starts_s
    )


def _cut(record: Path, start_s: float, seconds: float) -> Floats:
    return _signal(record)[round(start_s * FS_HZ) :][: round(seconds * FS_HZ)].astype(np.float64)


@cache
def _signal(record: Path) -> np.ndarray:
    from scipy.signal import resample_poly

    recording = open_source(str(record), SourceOptions(max_leads=2))
    chunks = [chunk for chunk in recording.chunks(600) if isinstance(chunk, EcgChunk)]
    samples = np.vstack([np.column_stack(list(chunk.leads.values())) for chunk in chunks])
    ratio = Fraction(FS_HZ, round(chunks[0].fs_hz))
    if ratio != 1:
        samples = resample_poly(samples, ratio.numerator, ratio.denominator, padtype="line")
    return np.asarray(samples, np.float32)
