"""Counts what a MessagePack message holds, without building any of it."""

import numpy as np
from numpy.typing import NDArray

from hrvstream.compiled.arrays import Ints
from hrvstream.compiled.kernels import kernel

# For the type bytes 0xC0 to 0xDF: the bytes that always follow, and how many of those state a further length.
_FIXED = np.array(
    [0, 0, 0, 0, 1, 2, 4, 2, 3, 5, 4, 8, 1, 2, 4, 8, 1, 2, 4, 8, 2, 3, 5, 9, 17, 1, 2, 4, 2, 4, 2, 4]
)
_LENGTH = np.array(
    [0, 0, 0, 0, 1, 2, 4, 1, 2, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 4, 0, 0, 0, 0]
)


def msgpack_census(payload: bytes) -> tuple[int, int]:
    """The number of single values, and of arrays and maps."""
    return _walk(np.frombuffer(payload, np.uint8), _FIXED, _LENGTH)


@kernel
def _walk(data: NDArray[np.uint8], fixed: Ints, length: Ints) -> tuple[int, int]:
    at = items = containers = 0
    while at < len(data):
        kind = int(np.int64(data[at]))
        at += 1
        items += 1
        if 0x80 <= kind <= 0x9F or 0xDC <= kind <= 0xDF:
            containers += 1
        if 0xA0 <= kind <= 0xBF:
            at += kind - 0xA0
        elif 0xC0 <= kind <= 0xDF:
            size = 0
            for byte in data[at : at + length[kind - 0xC0]]:
                size = size * 256 + int(np.int64(byte))
            at += fixed[kind - 0xC0] + size
    return items - containers, containers
