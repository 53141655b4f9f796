"""HL7 v2 waveform messages that were saved to a file, with their MLLP framing or without."""

import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC

import numpy as np

from hrvstream.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.hl7.messages import split_messages
from hrvstream.hl7.mllp import END, START
from hrvstream.hl7.waveforms import BedError, BedReport, read_report
from hrvstream.monitor.chunks import EcgChunk, Unit
from hrvstream.recordings.assemble import BLOCK_SAMPLES, Block, ecg_recording
from hrvstream.recordings.files import Bytes
from hrvstream.recordings.leads import Channel, choose_leads
from hrvstream.recordings.recording import Recording, SourceOptions

HEAD_BYTES = 1 << 16
READ_BYTES = 1 << 20
MAX_MESSAGE_BYTES = 64 << 20
MAX_LISTED = 20
UNDATED_GAP_S = 1.0  # Stands for a damaged message, where there are no times to show its length.

_SEGMENT = re.compile(rb"(?:\A(?:\xef\xbb\xbf)?|[\r\n\x0b])(?:MSH\|\^~|OBX\|\d*\|\w*\|)")
_Form = tuple[float, Unit]


@dataclass(slots=True)
class _Survey:
    """What the file holds of one bed."""

    leads: dict[str, None] = field(default_factory=dict)
    forms: Counter[_Form] = field(default_factory=Counter)
    is_dated: bool = True


def is_hl7(start: bytes) -> bool:
    """A capture may begin in the middle of a message."""
    return _SEGMENT.search(start) is not None


def open_hl7(name: str, data: Bytes, options: SourceOptions, notes: list[str]) -> Recording:
    if options.kind == "rr" or options.fs_hz is not None:
        raise InputError("it is HL7, which holds an ECG and states its rate; leave out --kind and --fs")
    beds = _survey(data, notes)
    bed = _chosen_bed(list(beds), options)
    survey, options = beds[bed], replace(options, channel=[one for one in options.channels if one != bed])
    [(form, count)] = survey.forms.most_common(1)
    fs_hz, unit = form
    if others := survey.forms.total() - count:
        notes.append(f"{others:,} messages at another rate or in another unit were passed over")
    names = list(survey.leads)
    channels = [Channel(lead, unit, fs_hz) for lead in names]
    leads = choose_leads(channels, options, notes, () if options.channels else range(len(names)))
    notes.append(f"HL7: {leads.listing}")

    def pieces() -> Iterator[Block]:
        for t, chunk in _placed(data, bed, form, survey.is_dated):
            signals = {at: chunk.leads[names[at]] for at in leads.channels if names[at] in chunk.leads}
            yield t, leads.rows(signals, len(chunk.samples))

    start_t, end_t = np.inf, -np.inf
    for t, chunk in _placed(data, bed, form, survey.is_dated):
        start_t, end_t = min(start_t, t), max(end_t, t + len(chunk.samples) / fs_hz)
    return ecg_recording(
        name,
        lambda: ((t - start_t, rows) for t, rows in _joined(pieces(), fs_hz)),
        leads=leads.names,
        fs_hz=fs_hz,
        unit=leads.unit,
        start_t=start_t,
        duration_s=end_t - start_t,
        notes=notes,
    )


def _survey(data: Bytes, notes: list[str]) -> dict[str | None, _Survey]:
    beds: dict[str | None, _Survey] = {}
    damaged, first_damage, left_out = 0, "", set[str]()
    for number, report in enumerate(_reports(data), 1):
        if isinstance(report, InputError):
            damaged, first_damage = damaged + 1, first_damage or f"message {number}: {report}"
            continue
        left_out.update(report.left_out)
        for chunk in report.chunks:
            survey = beds.setdefault(report.stream, _Survey())
            survey.leads |= dict.fromkeys(chunk.leads)
            survey.forms[chunk.fs_hz, chunk.unit] += 1
            survey.is_dated &= chunk.t is not None
    if not beds:
        raise InputError(first_damage or "it is HL7, but holds no ECG waveform")
    if damaged:
        notes.append(f"{damaged:,} damaged messages were passed over; the first is {first_damage}")
    if left_out:
        notes.append(f"{len(left_out)} leads that differ from the first in rate or unit were passed over")
    return beds


def _chosen_bed(beds: list[str | None], options: SourceOptions) -> str | None:
    chosen = [bed for bed in beds if bed in options.channels] or beds
    if len(chosen) > 1:
        listed = ", ".join(str(bed) for bed in beds[:MAX_LISTED] if bed)
        raise InputError(f"it holds {len(beds)} beds; name one with --channel: {listed}")
    return chosen[0]


def _reports(data: Bytes) -> Iterator[BedReport | InputError]:
    is_framed = START in data.read(0, HEAD_BYTES)
    for message, is_last in _messages(data):
        try:
            if is_last and is_framed and END not in message:
                raise InputError("it is cut short")
            yield read_report(message, UTC)
        except InputError as error:
            yield error


def _messages(data: Bytes) -> Iterator[tuple[bytes, bool]]:
    """Each with whether it is the last."""
    rest = b""
    for offset in range(0, data.size, READ_BYTES):
        *whole, rest = split_messages(rest + data.read(offset, READ_BYTES)) or [b""]
        yield from ((message, False) for message in whole)
        if len(rest) > MAX_MESSAGE_BYTES:
            raise InputError(f"it holds an HL7 message of over {MAX_MESSAGE_BYTES >> 20} MB", "too_large")
    if rest:
        yield rest, True


def _placed(data: Bytes, bed: str | None, form: _Form, is_dated: bool) -> Iterator[tuple[float, EcgChunk]]:
    """The bed's chunks with their times, less those that were sent twice."""
    recent: deque[tuple[float, bytes]] = deque(maxlen=8)
    next_t = 0.0
    for report in _reports(data):
        if isinstance(report, InputError):
            is_anothers = isinstance(report, BedError) and report.report.stream not in (bed, None)
            next_t += 0 if is_anothers else UNDATED_GAP_S
            continue
        for chunk in report.chunks if report.stream == bed else ():
            t = chunk.t if is_dated and chunk.t is not None else next_t
            next_t = t + len(chunk.samples) / chunk.fs_hz
            if (chunk.fs_hz, chunk.unit) == form and (key := (t, chunk.samples.tobytes())) not in recent:
                recent.append(key)
                yield t, chunk


def _joined(pieces: Iterator[Block], fs_hz: float) -> Iterator[Block]:
    """Pieces that follow on from each other, as long blocks."""
    start_t, count = 0.0, 0
    run: list[Floats] = []
    for t, rows in pieces:
        if run and (count >= BLOCK_SAMPLES or abs((t - start_t) * fs_hz - count) > 0.5):
            yield start_t, np.hstack(run)
            run = []
        if not run:
            start_t, count = t, 0
        run.append(rows)
        count += rows.shape[1]
    if run:
        yield start_t, np.hstack(run)
