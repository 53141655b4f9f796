"""WFDB records: the ECG leads, or the intervals between annotated beats."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hrvstream.errors import InputError
from hrvstream.monitor.chunks import MV_PER_UNIT
from hrvstream.recordings.annotations import Annotations, read_annotation_file, read_beat_annotations
from hrvstream.recordings.assemble import (
    BLOCK_SAMPLES,
    Block,
    ecg_recording,
    library_errors,
    rr_recording,
    stream_name,
)
from hrvstream.recordings.channels import ecg_channels, ecg_rate
from hrvstream.recordings.leads import Channel, Leads, Signals, choose_leads
from hrvstream.recordings.recording import Recording, RoutineNote, SourceOptions
from hrvstream.units import voltage_unit

# From signal(5). The FLAC formats have no fixed size.
_BYTES_PER_SAMPLE = {
    "8": 1,
    "80": 1,
    "16": 2,
    "61": 2,
    "160": 2,
    "24": 3,
    "32": 4,
    "212": 3 / 2,
    "310": 4 / 3,
    "311": 4 / 3,
}
_NULL = "~"  # In place of a segment or a signal file: nothing was recorded.


@dataclass(frozen=True, slots=True)
class _Segment:
    record: Path
    first_frame: int
    header: Any  # A wfdb.Record without samples

    @property
    def labels(self) -> list[str]:
        return [name or "" for name in self.header.sig_name]

    def per_frame(self, index: int) -> int:
        return int(self.header.samps_per_frame[index] or 1)

    def unit(self, index: int) -> str:
        return str(self.header.units[index] or "mV")


@dataclass(frozen=True, slots=True)
class _Source:
    """A channel of the whole record. Segments may move it, or lack it."""

    label: str
    places: dict[int, int]
    """For each segment that has it, by number: its index there."""


def header_path(record: Path) -> Path:
    return record.with_name(record.name + ".hea")


def files_named_in(record: Path) -> tuple[list[str], list[str]]:
    """The segments and the signal files that a header refers to."""
    header = _read_header(record)
    segments, signals = (getattr(header, field, None) or () for field in ("seg_name", "file_name"))
    return sorted(set(segments) - {_NULL}), sorted(set(signals) - {_NULL})


def frame_rate(record: Path) -> float:
    """In Hz, or 0 if it has no header."""
    return float(_read_header(record).fs) if header_path(record).is_file() else 0.0


def record_annotations(record: Path, annotator: str | None, fs_hz: float | None = None) -> Annotations:
    if fs_hz is None:
        fs_hz = frame_rate(record)
    if annotator is not None:
        return read_annotation_file(record, annotator, fs_hz)
    annotations = read_beat_annotations(record, fs_hz)
    if annotations is None:
        raise InputError(
            "none of the usual annotation files holds beats; name one with --annotator", "no_beats"
        )
    return annotations


def open_record(record: Path, options: SourceOptions) -> Recording:
    if options.annotator is not None and options.kind == "ecg":
        raise InputError("--annotator gives RR intervals, so it cannot go with --kind ecg")
    if options.annotator is not None or options.kind == "rr":
        return _open_beats(record, options, [])
    header = _read_header(record)
    segments = _segments(record, header)
    files = [s.record.with_name(name) for s in segments for name in s.header.file_name if name != _NULL]
    if any(path.is_file() for path in files):
        return _open_signal(record, header, segments, options)
    absence = f"its signal file {files[0].name} is missing" if files else "it has no signal"
    if options.kind == "ecg" or options.channels:
        raise InputError(absence)
    try:
        return _open_beats(record, options, [absence])
    except InputError as error:
        raise InputError(f"{absence}, and {error}") from error


def _open_beats(record: Path, options: SourceOptions, notes: list[str]) -> Recording:
    annotations = record_annotations(record, options.annotator, options.fs_hz)
    beats_s = np.unique(annotations.beat_times_s)
    file_name = f"{record.name}.{annotations.annotator}"
    if len(beats_s) < 2:
        raise InputError(f"{file_name} holds no beats; leave out --annotator, or name another")
    return rr_recording(
        stream_name(record.name),
        *annotations.intervals(),
        start_t=_start_t(_read_header(record)) if header_path(record).is_file() else 0.0,
        notes=[*notes, RoutineNote(f"{len(beats_s):,} beats from {file_name}")],
    )


def _open_signal(record: Path, header: Any, segments: list[_Segment], options: SourceOptions) -> Recording:
    notes: list[str] = []
    sources = _sources(segments)
    firsts = [next((segments[at], index) for at, index in source.places.items()) for source in sources]
    channels = [
        Channel(source.label, segment.unit(index), float(header.fs) * segment.per_frame(index))
        for source, (segment, index) in zip(sources, firsts, strict=True)
    ]
    found = ecg_channels([source.label for source in sources], options.channels)
    if not options.channels:  # The lead that was worn longest comes first.
        found.sort(key=lambda one: -sum(segments[at].header.sig_len or 0 for at in sources[one].places))
    leads = choose_leads(channels, options, notes, found)
    per_frame = _Segment.per_frame(*firsts[leads.channels[0]])
    fs_hz = ecg_rate(float(header.fs) * per_frame, options.fs_hz, notes)
    if not fs_hz > 0:
        raise InputError("its header gives no sampling rate; pass --fs")
    notes.append(RoutineNote(f"WFDB {leads.listing}"))
    parts = []
    for at, segment in enumerate(segments):
        places = {one: sources[one].places[at] for one in leads.needed if at in sources[one].places}
        if places.keys() & leads.channels:
            in_files = {segment.header.file_name[index]: index for index in places.values()}
            frames = min(_frames_on_disk(segment, index, notes) for index in in_files.values())
            parts.append((segment, places, frames))

    def blocks() -> Iterator[Block]:
        for segment, places, frames in parts:
            read = partial(_read_frames, segment, places, channels)
            yield from _segment_blocks(segment, leads, read, frames, per_frame, fs_hz)

    last, _, frames = parts[-1]
    return ecg_recording(
        stream_name(record.name),
        blocks,
        leads=leads.names,
        fs_hz=fs_hz,
        unit=leads.unit,
        start_t=_start_t(header),
        duration_s=(last.first_frame + frames) * per_frame / fs_hz,
        notes=notes,
    )


def _sources(segments: list[_Segment]) -> list[_Source]:
    """Channels are matched between segments by label, and by order among those that share one."""
    found: dict[tuple[str, int], _Source] = {}
    for at, segment in enumerate(segments):
        labels = segment.labels
        for index, label in enumerate(labels):
            found.setdefault((label, labels[:index].count(label)), _Source(label, {})).places[at] = index
    return list(found.values())


def _segments(record: Path, header: Any) -> list[_Segment]:
    if not hasattr(header, "seg_name"):
        found = [_Segment(record, 0, header)]
    else:
        found, frame = [], 0
        for name, length in zip(header.seg_name, header.seg_len, strict=True):
            if name != _NULL and length:
                found.append(_Segment(record.with_name(name), frame, _read_header(record.with_name(name))))
            frame += length
    return [segment for segment in found if getattr(segment.header, "file_name", None)]


def _frames_on_disk(segment: _Segment, channel: int, notes: list[str]) -> int:
    header = segment.header
    path = segment.record.with_name(header.file_name[channel])
    if not path.is_file():
        raise InputError(f"its signal file {path.name} is missing")
    stated = int(header.sig_len or 0)
    sample_bytes = _BYTES_PER_SAMPLE.get(header.fmt[channel])
    if sample_bytes is None:
        if not stated:
            raise InputError("its header does not give the signal's length")
        return stated
    together = zip(header.file_name, header.samps_per_frame, strict=True)
    frame_bytes = sample_bytes * sum(count or 1 for name, count in together if name == path.name)
    present = max(0, int((path.stat().st_size - (header.byte_offset[channel] or 0)) / frame_bytes + 1e-6))
    if present < stated:
        notes.append(f"{path.name} is cut short: it holds {present:,} of {stated:,} frames")
    return min(present, stated or present)


def _segment_blocks(
    segment: _Segment,
    leads: Leads,
    read: Callable[[int, int], Signals],
    frames: int,
    per_frame: int,
    fs_hz: float,
) -> Iterator[Block]:
    header, run = segment.header, range(frames)
    # wfdb cannot seek in first differences, nor in a record whose header leaves out its length.
    seekable = "8" not in header.fmt and header.sig_len
    frame_samples = sum(count or 1 for count in header.samps_per_frame)
    step = max(1, BLOCK_SAMPLES // frame_samples if seekable else frames)
    for first, rows in leads.blocks(read, run, step, per_frame):
        yield (segment.first_frame + first) * per_frame / fs_hz, rows


def _read_frames(
    segment: _Segment, places: dict[int, int], channels: list[Channel], first: int, stop: int
) -> Signals:
    """Each signal comes in the unit of its channel, which a later segment may have changed."""
    import wfdb

    def mv_per(unit: str) -> float:
        return MV_PER_UNIT[voltage_unit(unit) or "adc"]

    with library_errors(f"cannot read {segment.header.file_name[min(places.values())]}"):
        signals = wfdb.rdrecord(
            str(segment.record.absolute()),
            sampfrom=first,
            sampto=stop if segment.header.sig_len else None,
            channels=list(places.values()),
            smooth_frames=False,
        ).e_p_signal
    return {
        channel: samples[: (stop - first) * segment.per_frame(index)]
        * (mv_per(segment.unit(index)) / mv_per(channels[channel].unit))
        for (channel, index), samples in zip(places.items(), signals, strict=True)
    }


def _read_header(record: Path) -> Any:
    import wfdb

    if not header_path(record).is_file():
        raise InputError(f"its header {header_path(record).name} is missing")
    with library_errors(f"{header_path(record).name} is not a valid WFDB header"):
        return wfdb.rdheader(str(record.absolute()))


def _start_t(header: Any) -> float:
    if header.base_date is None:
        return 0.0
    return datetime.combine(header.base_date, header.base_time or time(), UTC).timestamp()
