"""A run's beats, kinds and rhythms as a WFDB annotation file."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hrvstream import __version__
from hrvstream.engine.alarm_log.history import SYMBOLS
from hrvstream.errors import HrvstreamError, InputError
from hrvstream.monitor import Alarm, Beat, Event, Status, Window
from hrvstream.monitor.alarm_table import AlarmName
from hrvstream.monitor.events import RhythmLabel
from hrvstream.recordings import Annotations, Recording
from hrvstream.recordings.annotations import GAP, read_annotation_file
from hrvstream.research.rhythm.reference import AF_NOTE

INTERVAL_TICKS_HZ = 1000.0
_LABEL_NOTES: dict[RhythmLabel, str] = {
    "sinus": "(N",
    "af": AF_NOTE,
    "other": "(OTHER",
    "unknown": "(UNKNOWN",
}
_ALARM_NOTES: dict[AlarmName, str] = {
    "asystole": "(ASYS",
    "ventricular_fibrillation": "(VF",
    "ventricular_tachycardia": "(VT",
}
"""While one of these stands, the first is the rhythm."""
_SIGNATURE, _HELD_OUT = "hrvstream ", ", held out"
_RESERVED = ("atr", "hea", "dat")


def is_ours(annotations: Annotations) -> bool:
    return annotations.comment.startswith(_SIGNATURE)


def is_held_out(annotations: Annotations) -> bool:
    """Whether it was made with the weights that `evaluate` uses."""
    return annotations.comment.endswith(_HELD_OUT)


def check_extension(extension: str, option: str) -> None:
    if not re.fullmatch(r"\w{1,32}", extension, re.ASCII):
        raise InputError(f"{option} takes a file extension such as hrv, not {extension!r}")


def check_writable(path: Path) -> None:
    """Only a file that was written here is ever replaced."""
    if path.suffix[1:].lower() in _RESERVED:
        raise InputError(f"{path.suffix[1:]} is kept for a record's own files; choose another, such as hrv")
    if os.path.lexists(path):
        with contextlib.suppress(InputError, OSError):
            if is_ours(read_annotation_file(path.with_suffix(""), path.suffix[1:], 1.0)):
                return
        raise InputError(f"{path} exists, and hrvstream did not write it; choose another extension or folder")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write in {path.parent}; name another folder with --annotations-dir")


class AnnotationWriter:
    """Times count from the start of `recording`. A rhythm is marked when it was published."""

    def __init__(self, recording: Recording, held_out: bool) -> None:
        self._start_t, self._fs_hz = recording.start_t, recording.fs_hz or INTERVAL_TICKS_HZ
        self._comment = _SIGNATURE + __version__ + _HELD_OUT * held_out
        self._labels: list[tuple[int, str, str]] = []
        self._alarms: set[AlarmName] = set()
        self._label: RhythmLabel = "unknown"
        self._note = self._rhythm()
        self._beat_t: float | None = None

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Beat):
                self._add_beat(event)
                continue
            was_fibrillating = "ventricular_fibrillation" in self._alarms
            if isinstance(event, Window):
                self._label = event.rhythm.label
            elif isinstance(event, Alarm):
                (self._alarms.add if event.active else self._alarms.discard)(event.name)
                self._mark(event.t, '"', f"{event.name} {'raised' if event.active else 'cleared'}")
            elif isinstance(event, Status) and event.state == "offline":
                self._label = "unknown"
            if was_fibrillating != ("ventricular_fibrillation" in self._alarms):
                self._mark(event.t, "]" if was_fibrillating else "[")
            if (note := self._rhythm()) != self._note:
                self._mark(event.t, "+", note)
                self._note = note

    def write(self, path: Path) -> None:
        """The file appears whole, or not at all."""
        import wfdb

        labels = [
            (0, '"', self._comment),
            (0, "+", _LABEL_NOTES["unknown"]),
            *sorted(self._labels, key=lambda label: label[0]),
        ]
        ticks, symbols, notes = map(list, zip(*labels, strict=True))
        check_writable(path)
        try:
            # wfdb refuses many names that are in use, such as any extension with a digit.
            with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
                wfdb.wrann(
                    "a", "b", np.array(ticks), symbols, aux_note=notes, fs=self._fs_hz, write_dir=folder
                )
                Path(folder, "a.b").replace(path)
        except OSError as error:
            raise HrvstreamError(f"cannot write {path}: {error.strerror}") from error

    def _rhythm(self) -> str:
        """Atrial fibrillation goes on through a run of VT, which then has only its comments."""
        standing = self._alarms - {"ventricular_tachycardia"} if self._label == "af" else self._alarms
        notes = (note for name, note in _ALARM_NOTES.items() if name in standing)
        return next(notes, _LABEL_NOTES[self._label])

    def _add_beat(self, beat: Beat) -> None:
        if beat.rr_ms is None and self._beat_t is not None:
            self._mark((self._beat_t + beat.t) / 2, "~", GAP)
        self._mark(beat.t, SYMBOLS[beat.kind])
        self._beat_t = beat.t

    def _mark(self, t: float, symbol: str, note: str = "") -> None:
        self._labels.append((max(0, round((t - self._start_t) * self._fs_hz)), symbol, note))
