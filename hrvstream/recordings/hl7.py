"""HL7 v2 waveform messages that were saved to a file, with their MLLP framing or without."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC
from functools import partial

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.hl7.claims import Claims
from hrvstream.hl7.lead_codes import LeadCodes
from hrvstream.hl7.leads import lead_name
from hrvstream.hl7.messages import split_messages
from hrvstream.hl7.mllp import END, START
from hrvstream.hl7.passed_over import PassedOver
from hrvstream.hl7.waveforms import BedError, BedReport, read_report
from hrvstream.monitor.chunks import EcgChunk, Unit
from hrvstream.recordings.assemble import BLOCK_SAMPLES, Block, ecg_recording
from hrvstream.recordings.files import Bytes
from hrvstream.recordings.leads import Channel, choose_leads
from hrvstream.recordings.recording import Recording, RoutineNote, SourceOptions

HEAD_BYTES = 1 << 16
READ_BYTES = 1 << 20
MAX_MESSAGE_BYTES = 64 << 20
MAX_LISTED = 20
UNDATED_GAP_S = 1.0  # Stands for a damaged message, where there are no times to show its length.

_SEGMENT = re.compile(rb"(?:\A(?:\xef\xbb\xbf)?|[\r\n\x0b])(?:MSH\|\^~|OBX\|\d*\|\w*\|)")
_NAME_A_LEAD = "read it with --channel '{}'"
_Form = tuple[float, Unit]
_Reports = Callable[[], Iterator[BedReport | InputError]]


@dataclass(slots=True)
class _Survey:
    """What the file holds of one bed."""

    leads: dict[str, None] = field(default_factory=dict)
    forms: Counter[_Form] = field(default_factory=Counter)
    is_dated: bool = True


@dataclass(slots=True)
class _Contents:
    beds: dict[str | None, _Survey] = field(default_factory=dict)
    damaged: int = 0
    first_damage: str = ""
    left_out: set[str] = field(default_factory=set)
    passed_over: dict[PassedOver, None] = field(default_factory=dict)
    doubts: dict[str, None] = field(default_factory=dict)


def is_hl7(start: bytes) -> bool:
    """A capture may begin in the middle of a message."""
    return _SEGMENT.search(start) is not None


def open_hl7(name: str, data: Bytes, options: SourceOptions, notes: list[str]) -> Recording:
    if options.kind == "rr" or options.fs_hz is not None:
        raise InputError("it is HL7, which holds an ECG and states its rate; leave out --kind and --fs")
    beds, reports = _find_ecg(data, options, notes)
    bed = _chosen_bed(list(beds), options)
    survey, options = beds[bed], replace(options, channel=[one for one in options.channels if one != bed])
    [(form, count)] = survey.forms.most_common(1)
    fs_hz, unit = form
    if others := survey.forms.total() - count:
        notes.append(f"{others:,} messages at another rate or in another unit were passed over")
    names = list(survey.leads)
    channels = [Channel(lead, unit, fs_hz) for lead in names]
    leads = choose_leads(channels, options, notes, () if options.channels else range(len(names)))
    notes.append(RoutineNote(f"HL7: {leads.listing}"))

    def pieces() -> Iterator[Block]:
        for t, chunk in _placed(reports, bed, form, survey.is_dated):
            signals = {at: chunk.leads[names[at]] for at in leads.channels if names[at] in chunk.leads}
            yield t, leads.rows(signals, len(chunk.samples))

    start_t, end_t = np.inf, -np.inf
    for t, chunk in _placed(reports, bed, form, survey.is_dated):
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


def _find_ecg(
    data: Bytes, options: SourceOptions, notes: list[str]
) -> tuple[dict[str | None, _Survey], _Reports]:
    """Live ECG, with any waveform whose private code `--channel` gives; or, if there is none, snippets."""
    reports = partial(_reports, data, LeadCodes())
    found = _survey(reports)
    named = [one.code for one in found.passed_over if one.why == "unknown" and one.code in options.channels]
    if named:
        reports = partial(_reports, data, LeadCodes({code: lead_name(code) for code in named}))
        found = _survey(reports)
    if not found.beds and any(one.why == "snippet" for one in found.passed_over):
        notes.append("it holds no live ECG, so the snippets that came with its alarms were read")
        reports = partial(reports, snippets=True)
        found = _survey(reports)
    skipped = [one.describe(_NAME_A_LEAD) for one in found.passed_over if one.why != "other signal"]
    if not found.beds:
        raise InputError(
            found.first_damage or ": ".join(["it is HL7, but holds no ECG waveform", *skipped[:1]])
        )
    notes += [*skipped[:MAX_LISTED], *list(found.doubts)[:MAX_LISTED]]
    if found.damaged:
        notes.append(
            f"{found.damaged:,} damaged messages were passed over; the first is {found.first_damage}"
        )
    if found.left_out:
        notes.append(
            f"{len(found.left_out)} leads that differ from the first in rate or unit were passed over"
        )
    return found.beds, reports


def _survey(reports: _Reports) -> _Contents:
    found = _Contents()
    for number, report in enumerate(reports(), 1):
        if isinstance(report, InputError):
            found.damaged += 1
            found.first_damage = found.first_damage or f"message {number}: {report}"
            continue
        found.left_out.update(report.left_out)
        found.passed_over |= dict.fromkeys(report.passed_over)
        found.doubts |= dict.fromkeys(report.doubts)
        for chunk in report.chunks:
            survey = found.beds.setdefault(report.stream, _Survey())
            survey.leads |= dict.fromkeys(chunk.leads)
            survey.forms[chunk.fs_hz, chunk.unit] += 1
            survey.is_dated &= chunk.t is not None
    return found


def _chosen_bed(beds: list[str | None], options: SourceOptions) -> str | None:
    chosen = [bed for bed in beds if bed in options.channels] or beds
    if len(chosen) > 1:
        listed = ", ".join(str(bed) for bed in beds[:MAX_LISTED] if bed)
        raise InputError(f"it holds {len(beds)} beds; name one with --channel: {listed}")
    return chosen[0]


def _reports(data: Bytes, codes: LeadCodes, snippets: bool = False) -> Iterator[BedReport | InputError]:
    """Each under its sender's own stream. A message's own time stands for when it was heard."""
    is_framed, claims = START in data.read(0, HEAD_BYTES), Claims()
    for message, is_last in _messages(data):
        try:
            if is_last and is_framed and END not in message:
                raise InputError("it is cut short")
            report = read_report(message, UTC, codes=codes, snippets=snippets)
        except BedError as error:
            stream = error.report.stream and claims.last_granted(error.report.stream, error.report)
            yield BedError(error, replace(error.report, stream=stream))
        except InputError as error:
            yield error
        else:
            if report.stream and report.chunks:
                granted = claims.grant(report.stream, report, report.chunks[0].t or 0.0)
                report = replace(report, stream=granted.stream)
            yield report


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


def _placed(
    reports: _Reports, bed: str | None, form: _Form, is_dated: bool
) -> Iterator[tuple[float, EcgChunk]]:
    """The bed's chunks with their times, less those that were sent twice."""
    recent: deque[tuple[float, bytes]] = deque(maxlen=8)
    next_t = 0.0
    for report in reports():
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
