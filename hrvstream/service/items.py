"""A message that has been decoded, and waits for analysis."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from hrvstream.monitor import Chunk, EcgChunk, RrChunk
from hrvstream.monitor.rr_feed import LONGEST_ELAPSED_MS

OVERHEAD_BYTES = 400  # The objects around a payload, so that tiny messages count too.
LEAST_WORK_S = 0.05  # The same for time.
INTERVAL_WORK_S = 0.3
TURN_S = 10.0  # Of ECG, and
TURN_INTERVALS = 32  # of RR: a few milliseconds of work.


class Arrival(NamedTuple):
    at: float
    """By `time.monotonic`."""
    t: float
    """In Unix seconds."""
    position: int = 0
    """In the log, if there is one."""


class Silence(Struct, frozen=True, tag=True):
    """The judgement that a stream has fallen silent. Where there is a log, it is input like any other."""

    stream: str
    heard_position: int
    """The data that it follows. If any has come since, the judgement is void."""
    silent_s: float
    t: float
    cause: str | None


@dataclass(slots=True)
class Item:
    chunk: Chunk | Silence
    """What is still to be analysed: a long chunk gets shorter with each turn."""
    arrival: Arrival
    after_gap: bool = False
    """The engine has dropped something between the previous item and this one."""
    begun: bool = False
    size_bytes: int = field(init=False, default=OVERHEAD_BYTES)

    def __post_init__(self) -> None:
        if not isinstance(chunk := self.chunk, Silence):
            self.size_bytes += (chunk.samples if isinstance(chunk, EcgChunk) else chunk.rr_ms).nbytes

    @property
    def work_s(self) -> float:
        """What is left to do, as the seconds of ECG that would take as long."""
        chunk = self.chunk
        if isinstance(chunk, EcgChunk):
            return max(LEAST_WORK_S, len(chunk.samples) / chunk.fs_hz)
        return max(LEAST_WORK_S, INTERVAL_WORK_S * len(chunk.rr_ms) if isinstance(chunk, RrChunk) else 0.0)

    def take_turn(self) -> tuple[Chunk, float, bool]:
        """The next piece, its arrival time had it come alone, and whether it is the last."""
        chunk, self.begun = self.chunk, True
        assert not isinstance(chunk, Silence)
        if not _is_long(chunk):
            return chunk, self.arrival.t, True
        if isinstance(chunk, EcgChunk):
            size = round(TURN_S * chunk.fs_hz)
            piece: Chunk = EcgChunk(
                chunk.samples[:size], chunk.fs_hz, unit=chunk.unit, t=chunk.t, seq=chunk.seq
            )
            rest_t = None if chunk.t is None else chunk.t + size / chunk.fs_hz
            self.chunk = EcgChunk(chunk.samples[size:], chunk.fs_hz, unit=chunk.unit, t=rest_t)
            return piece, self.arrival.t - len(self.chunk.samples) / chunk.fs_hz, False
        first, rest = np.split(chunk.rr_ms, [TURN_INTERVALS])
        rest_s = float(rest[(rest > 0) & (rest <= LONGEST_ELAPSED_MS)].sum()) / 1000
        self.chunk = RrChunk(rest, t=chunk.t)
        piece = RrChunk(first, t=None if chunk.t is None else chunk.t - rest_s, seq=chunk.seq)
        return piece, self.arrival.t - rest_s, False


def _is_long(chunk: Chunk) -> bool:
    if isinstance(chunk, EcgChunk):
        return len(chunk.samples) > 2 * TURN_S * chunk.fs_hz
    return chunk.contact and len(chunk.rr_ms) > 2 * TURN_INTERVALS
