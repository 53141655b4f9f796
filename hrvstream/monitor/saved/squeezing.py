"""Signals in about a byte a sample, with nothing lost.

    count, u32 | a width for each block, u8 | the blocks' bits | whatever the caller adds

Each whole number is replaced by its step from the one before. A *block* is 16 steps, each in as many bits as
the largest of them needs. Floats become whole numbers where they have only a few decimals, as a device's do.
Deflate gives the same size, and takes ten times as long.
"""

import math
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrvstream.compiled.arrays import Floats, Ints
from hrvstream.compiled.subroutines import entry, subroutine

LARGEST = 2**40
"""Of a whole number's size. A step then fits, with the bits before it in its byte, in 64."""

_COUNT = struct.Struct("<I")
_BLOCK = 16
_WIDEST = 43
_MISSING, _NOT_A_COUNT = -LARGEST, LARGEST
_COUNTS_PER_UNIT = np.array([*10.0 ** np.arange(10), 2.0**16])
_PROBES = 16
_NAN_BITS = int(np.array(np.nan).view(np.int64))


def squeeze_integers(values: NDArray[Any]) -> bytes:
    """None of them may be beyond `LARGEST`."""
    blocks = -(-values.size // _BLOCK)
    into = np.empty(blocks * (1 + _WIDEST * _BLOCK // 8), np.uint8)
    size = _pack_steps(values.astype(np.int64, "C").ravel(), into)
    return _COUNT.pack(values.size) + into[:size].tobytes()


def expand_integers(data: bytes) -> tuple[Ints, bytes]:
    """The values, and the bytes that follow them. Raises `ValueError`."""
    count = int.from_bytes(data[: _COUNT.size], "little")
    widths = np.frombuffer(data, np.uint8, -(-count // _BLOCK), _COUNT.size).astype(np.int64)
    first, size = _COUNT.size + len(widths), int(widths.sum()) * _BLOCK // 8
    if first + size > len(data) or (widths > _WIDEST).any():
        raise ValueError("a signal is cut short, or is something else")
    words = np.ndarray(size + 1, "<i8", data[first : first + size] + bytes(8), strides=(1,))
    widths = widths.repeat(_BLOCK)[:count]
    starts = widths.cumsum() - widths
    folded = words[starts // 8] >> starts % 8 & (1 << widths) - 1
    return np.cumsum(folded >> 1 ^ -(folded & 1)), data[first + size :]


def squeeze_rows(data: bytes, dtype: str, columns: int) -> bytes:
    """A table of integers, a column at a time."""
    return squeeze_integers(np.frombuffer(data, dtype).reshape(-1, columns).T)


def expand_rows(data: bytes, dtype: str, columns: int) -> bytes:
    return expand_integers(data)[0].astype(dtype).reshape(columns, -1).T.tobytes()


def squeeze_floats(values: NDArray[Any]) -> tuple[float, bytes] | None:
    """How many counts make one unit, and the bytes; or None, if most values have too many decimals.

    Those that no count gives back bit for bit follow as they are, after their places.
    """
    with np.errstate(invalid="ignore"):  # A signalling NaN.
        doubles = values.astype(np.float64, "C").ravel()
    counts, odd = np.empty((2, values.size), np.int64)
    per_unit, misses = _to_counts(doubles, doubles.view(np.int64), values.itemsize == 4, counts, odd)
    if not per_unit or 2 * misses > values.size:
        return None
    rest = odd[:misses].astype("<u4").tobytes() + values.take(odd[:misses]).tobytes() if misses else b""
    return per_unit, squeeze_integers(counts) + rest


def expand_floats(per_unit: float, data: bytes, dtype: str) -> NDArray[Any]:
    if per_unit not in _COUNTS_PER_UNIT:
        raise ValueError(f"a signal has {per_unit!r} counts to its unit")
    counts, rest = expand_integers(data)
    values = np.where(counts == _MISSING, np.nan, counts / per_unit).astype(dtype)
    odd = np.frombuffer(rest, "<u4", len(rest) // (4 + values.itemsize))
    values[odd] = np.frombuffer(rest[odd.nbytes :], dtype)
    return values


def warm_up() -> None:
    squeeze_floats(np.zeros(_BLOCK))


@entry
def _pack_steps(values: Ints, into: NDArray[np.uint8]) -> int:
    """Returns how many bytes it has written. It leaves `values` as steps: 0, -1, 1, -2 become 0, 1, 2, 3."""
    blocks = (len(values) + _BLOCK - 1) // _BLOCK
    at, last = blocks, 0
    for block in range(blocks):
        first, every = block * _BLOCK, 0
        for i in range(first, min(first + _BLOCK, len(values))):
            step, last = values[i] - last, values[i]
            values[i] = step << 1 ^ step >> 63
            every |= values[i]
        width = 0
        while every >> width:
            width += 1
        into[block], held, bits = width, 0, 0
        for i in range(first, first + _BLOCK):
            held |= (values[i] if i < len(values) else 0) << bits
            bits += width
            while bits >= 8:
                into[at] = held & 255
                at, held, bits = at + 1, held >> 8, bits - 8
    return at


@entry
def _to_counts(values: Floats, bits: Ints, is_single: bool, counts: Ints, odd: Ints) -> tuple[float, int]:
    """Returns the counts to a unit that suit most of a few probes, or 0; and how many places are in `odd`."""
    stride = len(values) // _PROBES + 1
    per_unit, fewest = 0.0, (len(values) // stride + 1) // 2
    for candidate in _COUNTS_PER_UNIT:
        misses = 0
        for i in range(0, len(values), stride):
            misses += _count_of(values[i], bits[i], candidate, is_single) == _NOT_A_COUNT
        if misses < fewest:
            per_unit, fewest = candidate, misses
    misses = 0
    for i in range(len(values) if per_unit else 0):
        counts[i] = _count_of(values[i], bits[i], per_unit, is_single)
        if counts[i] == _NOT_A_COUNT:
            counts[i], odd[misses] = counts[i - 1] if i else 0, i
            misses += 1
    return per_unit, misses


@subroutine
def _count_of(value: float, bits: int, per_unit: float, is_single: bool) -> int:
    if not abs(value) * per_unit < LARGEST - 1:
        return _MISSING if bits == _NAN_BITS else _NOT_A_COUNT
    count = math.floor(value * per_unit + 0.5)
    back = float(np.float32(count / per_unit)) if is_single else count / per_unit
    return count if back == value and (count or not bits) else _NOT_A_COUNT  # -0.0 has bits.
