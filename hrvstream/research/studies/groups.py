"""Folders of records as labelled groups, and what the studies read from each record."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.monitor import Beat, EcgChunk, Monitor, RrChunk, WindowSettings
from hrvstream.monitor.chunks import MV_PER_UNIT
from hrvstream.recordings import (
    Progress,
    Recording,
    SourceOptions,
    list_records,
    open_source,
    read_annotations,
)

T = TypeVar("T")
Notify = Callable[[str], None]
"""Tells the user of something that was left out."""

_CHUNK_S = 600.0
_GAP_S = 1.0  # Between chunks' timestamps; less is a clock's jitter.
_LIMITS = WindowSettings()


@dataclass(frozen=True, slots=True)
class Group(Generic[T]):
    label: str
    records: list[T]


@dataclass(frozen=True, slots=True, eq=False)
class RrRecord:
    name: str
    rr_ms: Floats
    """With NaN at each break, and for an interval that the live window would refuse."""

    @property
    def count(self) -> int:
        return int(np.isfinite(self.rr_ms).sum())

    def first(self, count: int) -> "RrRecord":
        return RrRecord(self.name, self.rr_ms[: np.flatnonzero(np.isfinite(self.rr_ms))[count - 1] + 1])


@dataclass(frozen=True, slots=True, eq=False)
class EcgRecord:
    name: str
    ecg_mv: Floats
    fs_hz: float


def read_groups(
    arguments: Sequence[str], read: Callable[[str], T], notify: Notify, progress: Progress | None = None
) -> list[Group[T]]:
    """Each argument is FOLDER or LABEL=FOLDER, where a PhysioNet database's name may stand for the folder."""
    listed = [(label, _sources(folder, progress)) for label, folder in map(_labelled, arguments)]
    labels = [label for label, _ in listed]
    if repeated := next((label for label in labels if labels.count(label) > 1), None):
        raise InputError(f"two groups are called {repeated!r}; name them as LABEL=FOLDER")
    paths = [Path(source).resolve() for _, sources in listed for source in sources]
    if len(set(paths)) < len(paths):
        raise InputError("two of the folders hold the same records; a record can be in only one group")
    groups = []
    for label, sources in listed:
        records = []
        for source in sources:
            try:
                records.append(read(source))
            except InputError as error:
                notify(f"Left out {error}")
        if not records:
            raise InputError(f"{label!r} holds no record that this study can use")
        groups.append(Group(label, records))
    return groups


def long_enough(groups: Iterable[Group[RrRecord]], intervals: int, notify: Notify) -> list[Group[RrRecord]]:
    """The records with at least that many intervals, in the groups that have any."""
    kept = []
    for group in groups:
        if short := [record.name for record in group.records if record.count < intervals]:
            notify(f"Left out of {group.label} where {intervals:,} intervals are needed: {', '.join(short)}")
        if records := [record for record in group.records if record.count >= intervals]:
            kept.append(Group(group.label, records))
    return kept


def read_rr(source: str, progress: Progress | None = None) -> RrRecord:
    """From the beat annotations if there are any, else from the file's intervals, else from its ECG."""
    try:
        name, rr_ms = (
            Path(source).name,
            np.diff(np.unique(read_annotations(source, None, progress).beat_times_s)) * 1000,
        )
    except InputError as error:
        if error.reason != "no_beats" and not Path(source).is_file():
            raise
        recording = open_source(source, progress=progress)
        name, rr_ms = recording.name, _given(recording) if recording.kind == "rr" else _detected(recording)
    rr_ms = np.round(rr_ms, 6)
    record = RrRecord(
        name, np.where((rr_ms >= _LIMITS.min_rr_ms) & (rr_ms <= _LIMITS.max_rr_ms), rr_ms, np.nan)
    )
    if record.count < _LIMITS.min_intervals:
        raise InputError(f"{source}: it has fewer than {_LIMITS.min_intervals} usable intervals")
    return record


def read_ecg(source: str, least_s: float, least_samples: int, progress: Progress | None = None) -> EcgRecord:
    """The first unbroken stretch that is long enough by both measures."""
    recording = open_source(source, SourceOptions(kind="ecg"), progress)
    if recording.fs_hz is None or recording.unit in (None, "adc"):
        raise InputError(f"{source}: its ECG is not calibrated in mV")
    needed = max(least_samples, round(least_s * recording.fs_hz))
    held, next_t = np.empty(0), None
    for chunk in recording.chunks(least_s):
        assert isinstance(chunk, EcgChunk) and chunk.t is not None  # noqa: PT018
        if next_t is not None and abs(chunk.t - next_t) > 1 / chunk.fs_hz:
            held = np.empty(0)
        held = np.concatenate((held, chunk.samples * MV_PER_UNIT[chunk.unit]))
        next_t = chunk.t + len(chunk.samples) / chunk.fs_hz
        for start in (0, *(np.flatnonzero(np.isnan(held[:-1]) & ~np.isnan(held[1:])) + 1)):
            stretch = held[start : start + needed]
            if len(stretch) == needed and np.isfinite(stretch).all() and np.ptp(stretch[:least_samples]):
                return EcgRecord(recording.name, stretch, recording.fs_hz)
        held = held[-needed:]
    raise InputError(f"{source}: it has no {needed / recording.fs_hz:.0f} s of unbroken ECG")


def _labelled(argument: str) -> tuple[str, str]:
    label, _, folder = argument.partition("=")
    if label and folder and not Path(argument).exists():
        return label, folder
    return Path(argument).absolute().name, argument


def _sources(folder: str, progress: Progress | None) -> list[str]:
    """The WFDB records, or in a folder without any, the files."""
    return list_records(folder, progress) or [
        str(path) for path in sorted(Path(folder).rglob("[!.]*")) if path.is_file()
    ]


def _given(recording: Recording) -> Floats:
    values: list[float] = []
    last_t = None
    for chunk in recording.chunks(_CHUNK_S):
        assert isinstance(chunk, RrChunk) and chunk.t is not None  # noqa: PT018
        if last_t is not None and abs(chunk.t - np.nansum(chunk.rr_ms) / 1000 - last_t) > _GAP_S:
            values.append(np.nan)
        values += chunk.rr_ms.tolist()
        last_t = chunk.t
    return np.array(values)


def _detected(recording: Recording) -> Floats:
    monitor = Monitor(recording.name)
    values: list[float | None] = []
    for chunk in chain(recording.chunks(_CHUNK_S), [None]):
        events = monitor.feed(chunk) if chunk else monitor.flush()
        values += [event.rr_ms for event in events if isinstance(event, Beat)]
    return np.array(values, dtype=np.float64)
