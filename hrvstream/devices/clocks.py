"""Steady Unix times from clocks that count from power-on, and from stamps that are only roughly right.

What is known of a stream's clocks is one immutable value. So the service can note it beside each message,
and save the one that belongs to a checkpoint: a message that is read again then gets the same time.
"""

import struct
import zlib
from collections import OrderedDict

from msgspec import Struct
from msgspec.structs import replace

from hrvstream.compiled.arrays import Floats
from hrvstream.monitor.chunks import Chunk, EcgChunk, RrChunk

MAX_STREAMS = 20_000  # Ids come from outside, so the least recently heard are forgotten.
CLOCKS_AGREE_S = 2.0  # Delivery over Bluetooth and MQTT takes less.
REDELIVERY_S = 30.0  # A broker may send recent messages again; a longer step back is a restart.
RESTART_S = 3.0  # A device that restarts is silent for at least this long.
FOLLOWS_ON_S = 0.1  # A chunk that starts this near the end of the last one comes from the same run.
MESSAGES_KEPT = 64
PHONE_LATENESS_S = 10.0  # A phone that was busy stamps its frames late, but not by this much.
REPORT_DELAY_S = 2.0  # A strap reports once a second, and the phone may be as late again.
DRIFT_PER_REPORT_S = 0.001
REPORTS_KEPT = 32


class Stamped(Struct, frozen=True):
    """A chunk, and when a phone passed it on. ECG is on the strap's clock; intervals have no other time."""

    chunk: Chunk
    phone_t: float


class Anchor(Struct, frozen=True, omit_defaults=True):
    """One fixed offset, so that the reference's jitter never reaches the samples."""

    offset_s: float
    first_t: float
    newest_t: float
    heard_t: float | None = None
    """When the last message arrived."""
    checksums: bytes = b""
    """Four bytes for each recent message, which tell a repeat from a restart."""
    former_offset_s: float | None = None
    """The offset before what was taken for a restart, but may yet turn out to be a backlog."""


class Run(Struct, frozen=True):
    """Intervals that follow on from each other."""

    end_t: float
    least_delay_s: float = 0.0
    reports: tuple[tuple[float, float, float], ...] = ()
    """The stamp, the length and the end time of each recent report, so that a repeat gets the same end."""


class StreamClocks(Struct, frozen=True, omit_defaults=True):
    """It is stored, so a field may only be added, with a default."""

    ecg_by_arrival: Anchor | None = None
    rr_by_arrival: Anchor | None = None
    ecg_by_phone: Anchor | None = None
    rr_by_phone: Run | None = None


class Clocks:
    def __init__(self) -> None:
        self._known: OrderedDict[str, StreamClocks] = OrderedDict()

    def get(self, stream: str) -> StreamClocks | None:
        return self._known.get(stream)

    def put(self, stream: str, clocks: StreamClocks | None) -> None:
        self._known.pop(stream, None)
        if clocks is not None:
            self._known[stream] = clocks
        if len(self._known) > MAX_STREAMS:
            self._known.popitem(last=False)

    def by_arrival(self, stream: str, chunk: Chunk, now: float) -> Chunk:
        """The chunk, moved so that its stream's first one ended when it arrived."""
        if chunk.t is None:
            return chunk
        known = self.get(stream) or StreamClocks()
        if isinstance(chunk, RrChunk):
            anchor = _by_arrival(known.rr_by_arrival, chunk.t, _length_s(chunk), chunk.rr_ms, now)
            known = replace(known, rr_by_arrival=anchor)
        else:
            length_s = len(chunk.samples) / chunk.fs_hz
            anchor = _by_arrival(known.ecg_by_arrival, chunk.t + length_s, length_s, chunk.samples, now)
            known = replace(known, ecg_by_arrival=anchor)
        moved = _at(chunk, chunk.t + anchor.offset_s)
        self.put(stream, known)
        return moved

    def by_phone(self, stream: str, stamped: Stamped) -> Chunk:
        chunk, known = stamped.chunk, self.get(stream) or StreamClocks()
        assert chunk.t is not None
        if isinstance(chunk, RrChunk):
            run, t = _follow_on(known.rr_by_phone, _length_s(chunk), stamped.phone_t)
            known = replace(known, rr_by_phone=run)
        else:
            last_t, anchor = chunk.t + max(len(chunk.samples) - 1, 0) / chunk.fs_hz, known.ecg_by_phone
            # The stamp is part of the message, so no backlog shifts it, and any large shift is real.
            if anchor is None or abs(stamped.phone_t - last_t - anchor.offset_s) > PHONE_LATENESS_S:
                anchor = _anchor(last_t, stamped.phone_t)
            known, t = replace(known, ecg_by_phone=anchor), chunk.t + anchor.offset_s
        moved = _at(chunk, t)
        self.put(stream, known)
        return moved


def _anchor(device_t: float, reference_t: float) -> Anchor:
    offset_s = reference_t - device_t
    return Anchor(offset_s if abs(offset_s) > CLOCKS_AGREE_S else 0.0, device_t, device_t)


def _length_s(chunk: RrChunk) -> float:
    return float(chunk.rr_ms[(chunk.rr_ms > 0) & (chunk.rr_ms < 1e6)].sum()) / 1000


def _by_arrival(
    anchor: Anchor | None, device_t: float, length_s: float, values: Floats, now: float
) -> Anchor:
    """`device_t` is where the chunk ends."""
    checksum = struct.pack("<I", zlib.crc32(values.tobytes(), zlib.crc32(struct.pack("<d", device_t))))
    if anchor is None:
        anchor = _anchor(device_t, now)
    elif checksum in anchor.checksums:
        return anchor
    else:
        anchor = _moved(anchor, device_t, length_s, now)
    checksums = (anchor.checksums + checksum)[-4 * MESSAGES_KEPT :]
    return replace(anchor, newest_t=max(anchor.newest_t, device_t), heard_t=now, checksums=checksums)


def _moved(anchor: Anchor, device_t: float, length_s: float, now: float) -> Anchor:
    """The anchor for a message that is not a recent one again: a new one if the device's clock has moved.

    After a short wearing, a restarted clock reads much as it did before. What gives it away is a silence
    that the clock did not count.
    """
    late_s, step_s = now - device_t - anchor.offset_s, device_t - anchor.newest_t
    heard_t = anchor.newest_t + anchor.offset_s if anchor.heard_t is None else anchor.heard_t
    was_silent = now - heard_t > RESTART_S + length_s
    if device_t < max(anchor.first_t - CLOCKS_AGREE_S, anchor.newest_t - REDELIVERY_S):
        # Among live messages it is a backlog, which must not be dated as if it were the present.
        live_s = now - anchor.newest_t - anchor.offset_s
        return (
            anchor
            if not was_silent and abs(live_s) < RESTART_S + CLOCKS_AGREE_S + length_s
            else _anchor(device_t, now)
        )
    if step_s > REDELIVERY_S and late_s < -REDELIVERY_S:  # The clock has been set.
        return _anchor(device_t, now)
    if was_silent and late_s > RESTART_S and abs(step_s - length_s) > FOLLOWS_ON_S:
        if step_s <= 0:
            # Beyond what the checksums cover, it may as well be a repeat.
            is_forgotten = len(anchor.checksums) in (0, 4 * MESSAGES_KEPT) and late_s <= REDELIVERY_S
            return anchor if is_forgotten else _anchor(device_t, now)
        if late_s > REDELIVERY_S:
            return replace(_anchor(device_t, now), former_offset_s=anchor.offset_s)
    former_s = anchor.former_offset_s
    if former_s is not None and late_s < -REDELIVERY_S / 3 and now - device_t - former_s > -CLOCKS_AGREE_S:
        # Live data cannot run ahead of their arrival: this is a backlog, which had lost its start.
        return replace(anchor, offset_s=former_s, former_offset_s=None)
    return anchor


def _follow_on(run: Run | None, length_s: float, reported_t: float) -> tuple[Run, float]:
    """Intervals follow on from the last ones, until the stamps show that some were lost."""
    run = run or Run(reported_t - length_s)
    for stamp, length, end_t in run.reports:
        if (stamp, length) == (reported_t, length_s):
            return run, end_t
    end_t = run.end_t + length_s
    delay_s = reported_t - end_t
    if abs(delay_s - run.least_delay_s) <= REPORT_DELAY_S:
        least_delay_s = min(run.least_delay_s + DRIFT_PER_REPORT_S, delay_s)
    else:
        end_t, least_delay_s = reported_t, 0.0
    return Run(end_t, least_delay_s, (*run.reports[1 - REPORTS_KEPT :], (reported_t, length_s, end_t))), end_t


def _at(chunk: Chunk, t: float) -> Chunk:
    if isinstance(chunk, RrChunk):
        return RrChunk(chunk.rr_ms, t=t, seq=chunk.seq, contact=chunk.contact)
    return EcgChunk(chunk.leads, chunk.fs_hz, unit=chunk.unit, t=t, seq=chunk.seq)
