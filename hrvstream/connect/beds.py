"""What an HL7 listener does with a frame: which stream it is, what is published, and what is answered."""

import logging
import zlib
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Literal, NamedTuple

from hrvstream.connect.arrival import ArrivalClock
from hrvstream.connect.rare_warnings import RareWarnings
from hrvstream.connect.resends import Resends
from hrvstream.errors import InputError
from hrvstream.hl7.claims import MAX_BEDS, Claims
from hrvstream.hl7.lead_codes import LeadCodes
from hrvstream.hl7.leads import describe_left_out
from hrvstream.hl7.messages import split_messages
from hrvstream.hl7.mllp import Frame
from hrvstream.hl7.passed_over import PassedOverLog
from hrvstream.hl7.stream_ids import stream_id_from
from hrvstream.hl7.waveforms import BedError, BedReport, read_report
from hrvstream.hl7.writing import GIVEN_UP, Verdict, acknowledgement, header_of
from hrvstream.monitor import Chunk, EcgChunk

MAX_MESSAGES_PER_FRAME = 1000
LATENESS_S = 2.0  # A message with no time is taken to follow on from the last, unless it is this late.
EARLINESS_S = 20.0  # One monitor's signal cannot get this far ahead of its arrival.
MESSAGES_KEPT = 8
MAX_PUBLISHED_SAMPLES = 8000  # A second of 16 leads at 500 Hz, and about 80 kB.
FRAMES_WITHOUT_ECG = 30

_log = logging.getLogger(__name__)


@dataclass(eq=False, slots=True)
class Peer:
    """One connection."""

    host: str
    unbroken: object = field(default_factory=object)
    """Stays the same object for as long as no frame has been lost."""
    frames: int = 0
    has_ecg: bool = False
    refused: int | None = None
    """For `Resends`: its last frame, if that could not be read."""


@dataclass(slots=True)
class _Bed:
    peer: Peer
    unbroken: object = None
    clock: ArrivalClock = field(default_factory=ArrivalClock)
    checksums: deque[int] = field(default_factory=lambda: deque(maxlen=MESSAGES_KEPT))


class _Outcome(NamedTuple):
    verdict: Verdict
    reason: str = ""


_TAKEN = _Outcome("AA")
_NO_ROOM = _Outcome("AR", "the broker is away or slow, and the buffer is full")


class Beds:
    def __init__(
        self,
        publish: Callable[[str, Chunk], bool],
        zone: tzinfo | None = None,
        *,
        codes: LeadCodes | None = None,
        claims: Claims | None = None,
        resend_on: Literal["AR", "AE"] = "AR",
    ) -> None:
        """`resend_on` is the code that makes the monitors send a message again."""
        self._publish = publish
        self._zone = zone
        self._codes = codes or LeadCodes()
        self._claims = claims or Claims()
        self._resend_on = resend_on
        self._beds: OrderedDict[str, _Bed] = OrderedDict()
        self._resends = Resends()
        self._warnings = RareWarnings(_log)
        self._clashes = RareWarnings(_log)  # By themselves, so that no flood of refusals can crowd them out.
        self._passed_over = PassedOverLog(_log, "name its lead, as in --lead-code '{}=II'")

    def answer(self, frame: Frame, peer: Peer, now: float) -> bytes | None:
        """Publishes the frame's ECG, and returns its one acknowledgement: None if it is one itself."""
        header = header_of(frame.content)
        if header.text(9) == "ACK":
            return None
        verdict, reason = outcome = self._take_frame(frame, peer, now)
        if verdict != "AA":
            peer.unbroken = object()
            self._warnings.warn((peer.host, reason), f"Refused a frame from {peer.host}: {reason}")
        is_unreadable = outcome not in (_TAKEN, _NO_ROOM)
        peer.refused = self._resends.note(peer.host, frame.content if is_unreadable else None, peer.refused)
        if self._resends.is_stuck(peer.host, peer.refused):
            self._warnings.warn(
                (peer.host, GIVEN_UP),
                f"{peer.host} keeps sending a frame that cannot be read. It is acknowledged and passed "
                f"over, so that the signal behind it can come: {reason}",
            )
            verdict, reason = "AA", f"{GIVEN_UP}: {reason}"
        peer.frames += 1
        if peer.frames == FRAMES_WITHOUT_ECG and not peer.has_ecg:
            self._warnings.warn(peer.host, f"{peer.host} sends no ECG; is it set to send waveforms?")
        return acknowledgement(header, self._resend_on if verdict == "AR" else verdict, reason, now)

    def _take_frame(self, frame: Frame, peer: Peer, now: float) -> _Outcome:
        if frame.fault:
            return _Outcome("AR", frame.fault)
        messages = split_messages(frame.content)
        if not messages:
            return _Outcome("AE", "it is not HL7 v2: no segment begins with MSH")
        if len(messages) > MAX_MESSAGES_PER_FRAME:
            return _Outcome("AR", f"the frame holds more than {MAX_MESSAGES_PER_FRAME:,} messages")
        outcomes = [self._take_message(message, peer, now) for message in messages]
        return max(outcomes, key=lambda one: one.verdict)  # AR, which asks for it again, comes before AE.

    def _take_message(self, message: bytes, peer: Peer, now: float) -> _Outcome:
        try:
            report = read_report(message, self._zone, now, self._codes)
        except BedError as error:
            stream = self._claims.last_granted(error.report.stream or "", error.report, peer.host)
            if bed := self._beds.get(stream):
                bed.clock.is_broken |= bed.peer is peer
            return _Outcome("AE", str(error))
        self._passed_over.name(report.passed_over, peer.host)
        if not report.chunks:
            return _TAKEN
        peer.has_ecg = True
        stream, bed = self._bed_of(report, peer, now)
        left_out = [describe_left_out(report.left_out)] if report.left_out else []
        for sentence in (*left_out, *report.doubts):
            self._warnings.warn((stream, sentence), f"Bed {stream}: {sentence}")
        checksum = zlib.crc32(header_of(message).raw(10).encode(), zlib.crc32(report.chunks[0].samples.data))
        is_unbroken, bed.unbroken = bed.unbroken is peer.unbroken, peer.unbroken
        if report.chunks[0].t is None and not is_unbroken and checksum in bed.checksums:
            return _TAKEN  # Its acknowledgement was lost. Had it a time, the engine would know it again.
        clock = replace(bed.clock)  # A message that finds no room may come again, and must not move it.
        try:
            for chunk in report.chunks:
                pieces = _pieces(chunk, _start_t(chunk, clock, now, is_unbroken))
                if not all(self._publish(stream, piece) for piece in pieces):
                    bed.clock.is_broken = True
                    return _NO_ROOM
        except InputError as error:
            return _Outcome("AE", str(error))
        bed.clock = clock
        bed.checksums.append(checksum)
        if report.chunks[0].t is None and (clock.end_t or now) > now + EARLINESS_S:
            self._clashes.warn(
                (stream, "early"),
                f"Bed {stream} gets more signal than time has passed. Two monitors that name themselves "
                "alike may be writing to it, and may be on two patients.",
            )
        return _TAKEN

    def _bed_of(self, report: BedReport, peer: Peer, now: float) -> tuple[str, _Bed]:
        name = report.stream or stream_id_from(peer.host.replace(".", "-").replace(":", "-"))
        stream, clash, _ = self._claims.grant(name, report, now, peer, peer.host)
        if clash:
            self._clashes.warn(clash, clash)
        bed = self._beds.pop(stream, None)
        if bed is None:
            first = report.chunks[0]
            origin = f"{peer.host}, at {site[:80]!r}" if (site := report.sender.site) else peer.host
            _log.info("Bed %s: %s at %g Hz, from %s", stream, ", ".join(first.leads), first.fs_hz, origin)
            bed = _Bed(peer)
        bed.peer = peer
        self._beds[stream] = bed
        if len(self._beds) > MAX_BEDS:
            self._beds.popitem(last=False)
        return stream, bed


def _start_t(chunk: EcgChunk, clock: ArrivalClock, now: float, is_unbroken: bool) -> float:
    """Where a frame may have been lost, being late by half a message is enough to leave a gap."""
    if chunk.t is not None:
        return chunk.t
    length_s = len(chunk.samples) / chunk.fs_hz
    return clock.place(length_s, now, LATENESS_S if is_unbroken else length_s / 2) - length_s


def _pieces(chunk: EcgChunk, t: float) -> Iterator[EcgChunk]:
    """A broker hangs up over a message that is too large for it, which would stop every bed for good."""
    size = MAX_PUBLISHED_SAMPLES // len(chunk.leads)
    for first in range(0, len(chunk.samples), size):
        leads = {name: samples[first : first + size] for name, samples in chunk.leads.items()}
        yield EcgChunk(leads, chunk.fs_hz, unit=chunk.unit, t=t + first / chunk.fs_hz)
