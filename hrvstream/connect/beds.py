"""What an HL7 listener does with a frame: which stream it is, what is published, and what is answered."""

import logging
import zlib
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import tzinfo

from hrvstream.connect.arrival import ArrivalClock
from hrvstream.connect.rare_warnings import RareWarnings
from hrvstream.errors import InputError
from hrvstream.hl7.leads import describe_left_out
from hrvstream.hl7.messages import split_messages
from hrvstream.hl7.mllp import Frame
from hrvstream.hl7.stream_ids import stream_id_from
from hrvstream.hl7.waveforms import BedError, BedReport, read_report
from hrvstream.hl7.writing import Verdict, acknowledgement, header_of
from hrvstream.monitor import Chunk, EcgChunk

MAX_BEDS = 20_000  # Their names come from outside, so the least recently heard are forgotten.
MAX_MESSAGES_PER_FRAME = 1000
HANDOVER_S = 10.0  # A bed's monitor must have been silent this long before another can take its place.
LATENESS_S = 2.0  # A message with no time is taken to follow on from the last, unless it is this late.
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


@dataclass(slots=True)
class _Bed:
    monitor: str
    peer: Peer
    heard_t: float
    unbroken: object = None
    clock: ArrivalClock = field(default_factory=ArrivalClock)
    checksums: deque[int] = field(default_factory=lambda: deque(maxlen=MESSAGES_KEPT))


class Beds:
    def __init__(self, publish: Callable[[str, Chunk], bool], zone: tzinfo | None = None) -> None:
        self._publish = publish
        self._zone = zone
        self._beds: OrderedDict[str, _Bed] = OrderedDict()
        self._warnings = RareWarnings(_log)

    def answer(self, frame: Frame, peer: Peer, now: float) -> bytes | None:
        """Publishes the frame's ECG, and returns its one acknowledgement: None if it is one itself."""
        header = header_of(frame.content)
        if header.text(9) == "ACK":
            return None
        verdict, reason = self._take_frame(frame, peer, now)
        if verdict != "AA":
            peer.unbroken = object()
            self._warnings.warn((peer.host, reason), f"Refused a frame from {peer.host}: {reason}")
        peer.frames += 1
        if peer.frames == FRAMES_WITHOUT_ECG and not peer.has_ecg:
            self._warnings.warn(peer.host, f"{peer.host} sends no ECG; is it set to send waveforms?")
        return acknowledgement(header, verdict, reason, now)

    def _take_frame(self, frame: Frame, peer: Peer, now: float) -> tuple[Verdict, str]:
        if frame.fault:
            return "AR", frame.fault
        messages = split_messages(frame.content)
        if not messages:
            return "AE", "it is not HL7 v2: no segment begins with MSH"
        if len(messages) > MAX_MESSAGES_PER_FRAME:
            return "AR", f"the frame holds more than {MAX_MESSAGES_PER_FRAME:,} messages"
        results = [self._take_message(message, peer, now) for message in messages]
        return max(results, key=lambda result: result[0])  # AR, which asks for it again, comes before AE.

    def _take_message(self, message: bytes, peer: Peer, now: float) -> tuple[Verdict, str]:
        try:
            report = read_report(message, self._zone, now)
        except BedError as error:
            if bed := self._beds.get(error.report.stream or ""):
                bed.clock.is_broken |= bed.peer is peer
            return "AE", str(error)
        if not report.chunks:
            return "AA", ""
        peer.has_ecg = True
        stream, bed = self._bed_of(report, peer, now)
        if report.left_out:
            self._warnings.warn(stream, f"Bed {stream}: {describe_left_out(report.left_out)}")
        checksum = zlib.crc32(header_of(message).raw(10).encode(), zlib.crc32(report.chunks[0].samples.data))
        is_unbroken, bed.unbroken = bed.unbroken is peer.unbroken, peer.unbroken
        if report.chunks[0].t is None and not is_unbroken and checksum in bed.checksums:
            return "AA", ""  # Its acknowledgement was lost. Had it a time, the engine would know it again.
        try:
            for chunk in report.chunks:
                pieces = _pieces(chunk, _start_t(chunk, bed.clock, now, is_unbroken))
                if not all(self._publish(stream, piece) for piece in pieces):
                    return "AR", "the broker is away or slow, and the buffer is full"
        except InputError as error:
            return "AE", str(error)
        bed.checksums.append(checksum)
        return "AA", ""

    def _bed_of(self, report: BedReport, peer: Peer, now: float) -> tuple[str, _Bed]:
        """Two monitors that claim one bed may be on two patients, so the second gets a stream of its own."""
        monitor = report.device or peer.host
        stream = report.stream or stream_id_from(peer.host.replace(".", "-").replace(":", "-"))
        own = stream_id_from(f"{stream}-{monitor.replace('.', '-')}")
        holder, apart = self._beds.get(stream), self._beds.get(own)
        is_taken = holder and holder.monitor != monitor and holder.peer is not peer
        if any(bed and now - bed.heard_t < HANDOVER_S for bed in (apart, holder if is_taken else None)):
            self._warnings.warn(own, f"Two monitors claim the bed {stream}; the second is the stream {own}")
            stream = own
        bed = self._beds.pop(stream, None)
        if bed is None:
            first = report.chunks[0]
            _log.info("Bed %s: %s at %g Hz, from %s", stream, ", ".join(first.leads), first.fs_hz, peer.host)
            bed = _Bed(monitor, peer, now)
        bed.monitor, bed.peer, bed.heard_t = monitor, peer, now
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
