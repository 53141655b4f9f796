"""The extremes of `values[first:end]`, for kernels."""

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import subroutine


@subroutine
def tallest(values: Floats, first: int, end: int) -> float:
    """The largest magnitude."""
    most = 0.0
    for i in range(first, end):
        most = max(most, abs(values[i]))
    return most


@subroutine
def furthest(values: Floats, first: int, end: int, level: float) -> int:
    """The offset of the value that is furthest from `level`."""
    at = first
    for i in range(first, end):
        if abs(values[i] - level) > abs(values[at] - level):
            at = i
    return at


@subroutine
def extent(values: Floats, first: int, end: int) -> float:
    """From the lowest to the highest."""
    low = high = values[first]
    for i in range(first, end):
        low, high = min(low, values[i]), max(high, values[i])
    return float(high - low)
