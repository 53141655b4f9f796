"""XDF, as the Lab Streaming Layer's recorder writes it: one stream's ECG or RR intervals, through pyxdf.

pyxdf would keep the stream in memory, so each chunk is taken from it as it is read.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import MAX_T_S
from hrvstream.recordings.assemble import ecg_recording, library_errors, rr_recording
from hrvstream.recordings.beat_timing import MAX_INTERVALS, place_intervals
from hrvstream.recordings.channels import best_first, ecg_rate, find_channel, is_ecg_label, mentions
from hrvstream.recordings.files import Bytes, Series
from hrvstream.recordings.leads import Channel, choose_leads
from hrvstream.recordings.recording import Recording, RoutineNote, SourceOptions
from hrvstream.recordings.text.columns import names_intervals
from hrvstream.recordings.text.ecg_table import RATES_AGREE
from hrvstream.recordings.text.intervals import binary_ticks, intervals_ms
from hrvstream.recordings.text.sampling import MIN_RESAMPLED_HZ, Run, Sampling, measure_sampling
from hrvstream.units import ticks_per_second

_MAGIC = b"XDF:"
_LENGTH_BYTES = (1, 4, 8)
_FILE_HEADER, _STREAM_HEADER, _STREAM_FOOTER = 1, 2, 6
_MAX_XML_BYTES = 16 << 20
_MAX_CHANNELS = 4096
_DAMAGED = "it is a damaged XDF file"
_INCOMPLETE = "it is cut short or damaged; what is whole was read"


@dataclass(frozen=True, slots=True)
class _Stream:
    id: int
    name: str
    fs_hz: float
    """As its maker states it; 0 for samples that come unevenly."""
    channels: list[Channel]

    @property
    def labels(self) -> list[str]:
        return [channel.label for channel in self.channels]

    @property
    def has_ecg(self) -> bool:
        return _has_leads(self.labels) and not 0 < self.fs_hz < MIN_RESAMPLED_HZ

    @property
    def intervals(self) -> list[int]:
        return [at for at, label in enumerate(self.labels) if names_intervals(label)]

    def is_called(self, wanted: str) -> bool:
        return wanted.strip().casefold() in (self.name.casefold(), f"stream {self.id}")


def is_xdf(start: bytes) -> bool:
    return start.startswith(_MAGIC) and len(start) > 4 and start[4] in _LENGTH_BYTES


def open_xdf(name: str, data: Bytes, options: SourceOptions, notes: list[str]) -> Recording:
    with library_errors(_DAMAGED, quote=False):
        streams = [stream for header in _stream_headers(data, notes) if (stream := _describe(*header))]
    if not streams:
        raise InputError(_DAMAGED if _INCOMPLETE in notes else "it holds no stream of numbers")
    names = [wanted for wanted in options.channels if any(stream.is_called(wanted) for stream in streams)]
    options = replace(options, channel=[wanted for wanted in options.channels if wanted not in names])
    stream = _choose([one for one in streams if all(map(one.is_called, names))] or streams, options)
    named = [find_channel(stream.labels, wanted) for wanted in options.channels]
    intervals = [at for at in stream.intervals if at in named or not named]
    if options.kind == "rr" or (options.kind is None and intervals and (named or not stream.has_ecg)):
        return _open_intervals(name, data, stream, (intervals or named or [0])[0], options, notes)
    return _open_ecg(name, data, stream, options, notes)


def _choose(streams: list[_Stream], options: SourceOptions) -> _Stream:
    """Two ECGs may be two people's, so neither is preferred."""
    found = (
        [one for one in streams if any(mentions(*pair) for pair in product(one.labels, options.channels))]
        or [one for one in streams if one.has_ecg and options.kind != "rr"]
        or [one for one in streams if one.intervals and options.kind != "ecg"]
    )
    if len(found or streams) == 1:
        return (found or streams)[0]
    cause = f"{len(found)} of its streams hold beats" if found else "no stream is labelled as ECG or RR"
    choices = ", ".join(f"'stream {one.id}' ({one.name[:40]!r})" for one in (found or streams)[:20])
    raise InputError(f"{cause}; name one with --channel: {choices}")


def _open_ecg(name: str, data: Bytes, stream: _Stream, options: SourceOptions, notes: list[str]) -> Recording:
    leads = choose_leads(stream.channels, options, notes)
    notes.append(RoutineNote(f"XDF stream {stream.id}, {leads.listing}"))
    stamps_s, series = _samples(data, stream, leads.needed, notes)
    sampling = _sampling(stamps_s, stream.fs_hz, options.fs_hz, notes)

    def read(first: int, stop: int) -> Floats:
        return leads.rows({at: values[first:stop] for at, values in series.items()}, stop - first)

    return ecg_recording(
        name,
        lambda: sampling.blocks(read),
        leads=leads.names,
        fs_hz=sampling.played_hz,
        unit=leads.unit,
        start_t=0.0,  # Its times count from when a computer was switched on.
        duration_s=sampling.duration_s,
        notes=notes,
    )


def _sampling(stamps_s: Series, stated_hz: float, wanted_hz: float | None, notes: list[str]) -> Sampling:
    """By the times, which show the gaps and the true rate. Failing them, by the rate that is stated."""
    known_hz, found = ecg_rate(stated_hz, wanted_hz, notes), list[str]()
    try:
        measured = measure_sampling(stamps_s, found, even=stated_hz > 0)
    except InputError:
        if not known_hz > 0:
            raise
        notes.append("its times are unusable, and were passed over")
        return Sampling(known_hz, [Run(0, len(stamps_s), 0.0)])
    if known_hz > 0 and abs(measured.played_hz / known_hz - 1) > RATES_AGREE:
        origin = "--fs" if wanted_hz else "its header"
        notes.append(f"{origin} says {known_hz:g} Hz, but its times say {measured.played_hz:.6g} Hz")
        if wanted_hz:
            return Sampling(wanted_hz, [Run(0, len(stamps_s), 0.0)])
    notes += found
    return measured


def _open_intervals(
    name: str, data: Bytes, stream: _Stream, channel: int, options: SourceOptions, notes: list[str]
) -> Recording:
    notes.append(RoutineNote(f"XDF stream {stream.id}, channel {channel}"))
    stamps, series = _samples(data, stream, [channel], notes)
    if len(stamps) > MAX_INTERVALS:
        raise InputError(f"it holds over {MAX_INTERVALS:,} intervals; split it")
    has_beat = series[channel][:] > 0  # Beside a heart rate, a second without a beat has 0 or NaN.
    values, stamps_s = series[channel][:][has_beat], stamps[:][has_beat]
    stated, shown = ticks_per_second(stream.channels[channel].unit), binary_ticks(values, stamps_s, 1.0)
    rr_ms, ends_s, _ = place_intervals(
        intervals_ms(values, stated, options.unit, notes, shown), stamps_s, notes
    )
    return rr_recording(name, rr_ms, ends_s, start_t=0.0, notes=notes)


def _stream_headers(data: Bytes, notes: list[str]) -> Iterator[tuple[int, bytes]]:
    """Each stream's id and XML. pyxdf's own listing has no channels, and fails on a cut file."""
    at = len(_MAGIC)
    while at < data.size:
        opening = data.read(at, 15)  # The size of a length, that length, a tag, and a stream's id
        size = opening[0]
        length = int.from_bytes(opening[1 : 1 + size], "little")
        if size not in _LENGTH_BYTES or length < 2 or at + 1 + size + length > data.size:
            notes.append(_INCOMPLETE)
            return
        tag = int.from_bytes(opening[1 + size : 3 + size], "little")
        if tag in (_FILE_HEADER, _STREAM_HEADER, _STREAM_FOOTER):
            content = data.read(at + 3 + size, min(length - 2, _MAX_XML_BYTES))
            if length > _MAX_XML_BYTES or b"<!ENTITY" in content.replace(b"\0", b""):
                raise InputError("its XML declares entities or is huge, and is refused as unsafe")
            if tag == _STREAM_HEADER:
                yield int.from_bytes(content[:4], "little"), content[4:]
        at += 1 + size + length


def _describe(stream_id: int, xml: bytes) -> _Stream | None:
    """None for a stream of text, such as markers."""
    from defusedxml.ElementTree import fromstring

    info = fromstring(xml.decode(errors="replace"))
    count, fs_hz = int(info.findtext("channel_count")), float(info.findtext("nominal_srate"))
    if info.findtext("channel_format") == "string" or not 0 < count <= _MAX_CHANNELS:
        return None
    described = [*info.findall("desc/channels/channel"), *[fromstring("<channel/>")] * count][:count]
    name = info.findtext("name", "").strip()
    labels = _telling_labels(
        [(one.findtext("label") or one.findtext("name", "")).strip() for one in described],
        [one.findtext("type", "") for one in described],
        f"{info.findtext('type', '')} {name if count == 1 else ''}",
        fs_hz,
    )
    units = [one.findtext("unit", "") for one in described]
    return _Stream(stream_id, name, fs_hz, list(map(Channel, labels, units)))


def _telling_labels(labels: list[str], types: list[str], of_stream: str, fs_hz: float) -> list[str]:
    """Where no label says what a channel holds, the channel's type may, or the stream's."""
    if _has_leads(labels) or any(map(names_intervals, labels)):
        return labels

    def told(label: str, by: str) -> str:
        if names_intervals(by) and fs_hz < MIN_RESAMPLED_HZ:
            return f"RR {label}".strip()
        return f"ECG {label}".strip() if is_ecg_label(by) else label

    return [told(label, own or of_stream) for label, own in zip(labels, types, strict=True)]


def _has_leads(labels: list[str]) -> bool:
    return bool(best_first(labels, [at for at, label in enumerate(labels) if is_ecg_label(label)]))


class _Complaints(logging.Handler):
    """pyxdf reads on past damage, and says so only in its log."""

    heard = False

    def emit(self, record: logging.LogRecord) -> None:
        self.heard |= record.levelno >= logging.ERROR


def _samples(
    data: Bytes, stream: _Stream, channels: list[int], notes: list[str]
) -> tuple[Series, dict[int, Series]]:
    """The stream's times, and the values of those channels."""
    import pyxdf

    stamps_s, series = Series(), {channel: Series() for channel in channels}

    def take(values: Any, times_s: Floats, header: object, _id: int) -> tuple[Any, Floats, object]:
        timed = np.abs(times_s) < MAX_T_S
        stamps_s.extend(times_s[timed])
        for channel, kept in series.items():
            kept.extend(np.where(np.isinf(values[timed, channel]), np.nan, values[timed, channel]))
        return values[:0].copy(), np.empty(0), header

    log, complaints = logging.getLogger("pyxdf"), _Complaints()
    log.propagate = False
    log.addHandler(complaints)
    try:
        pyxdf.load_xdf(
            data.stream(), stream.id, on_chunk=take, synchronize_clocks=False, dejitter_timestamps=False
        )
    except Exception:  # Damage that it cannot read past. The chunks before that have been taken.
        complaints.heard = True
    finally:
        log.removeHandler(complaints)
    if complaints.heard and _INCOMPLETE not in notes:
        notes.append(_INCOMPLETE)
    if not len(stamps_s):
        raise InputError(_DAMAGED if complaints.heard else f"its stream {stream.id} holds no samples")
    return stamps_s, series
