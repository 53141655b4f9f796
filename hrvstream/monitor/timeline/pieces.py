"""Chunks, as the sequencer takes them and gives them on."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from hrvstream.compiled.arrays import Floats, Singles
from hrvstream.compiled.subroutines import entry


@dataclass(slots=True)
class Piece:
    """A chunk, as far as its order is concerned."""

    values: Floats
    """Intervals, or samples with a column for each lead."""
    leads: list[str]
    duration_s: float
    start: float | None
    seq: int | None
    arrival: float | None
    checksum: int = 0

    @property
    def content(self) -> int:
        """The part of the checksum that depends on the values alone."""
        return self.checksum >> 32

    @classmethod
    def of(
        cls,
        values: Floats,
        leads: list[str],
        duration_s: float,
        start: float | None,
        seq: int | None,
        arrival: float | None,
    ) -> "Piece":
        checksum = zlib.crc32(values.tobytes()) << 31 ^ zlib.crc32(struct.pack("<dq", start or 0, seq or 0))
        return cls(values, leads, duration_s, start, seq, arrival, checksum)


class Placed(Struct, frozen=True):
    piece: Piece
    resumes_at: float | None = None
    """The piece's time, if it is the first or follows a break."""
    gap_s: float | None = None
    """The length of that break: negative if the clock went back, None before the first piece."""


def undated_start(piece: Piece, earliest_t: float | None) -> float:
    arrived = None if piece.arrival is None else piece.arrival - piece.duration_s
    return max((t for t in (arrived, earliest_t) if t is not None), default=0.0)


def compact(values: Floats) -> bytes:
    """Four bytes for each sample or interval, however many leads there are."""
    sums = np.empty(len(values), np.float32)
    _sum_rows(values[:, None] if values.ndim == 1 else values, sums)
    return sums.tobytes()


@entry
def _sum_rows(values: Floats, sums: Singles) -> None:
    """Of each row's values that are present, or the first if none is."""
    for i in range(len(values)):
        total = values[i, 0]
        for k in range(1, values.shape[1]):
            if values[i, k] == values[i, k]:
                total = total + values[i, k] if total == total else values[i, k]
        sums[i] = total
