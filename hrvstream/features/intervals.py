"""RR intervals as the features see them: whole microseconds, in runs.

Whole numbers make differences, ties and sums exact. No difference is ever taken across two runs.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hrvstream.compiled.arrays import Floats, Ints
from hrvstream.compiled.subroutines import subroutine, vectorised
from hrvstream.errors import InputError

US_PER_MS = 1000
SECONDS_BELOW = 10.0  # No interval in ms is this small.
MAX_RR_MS = 1e6  # Keeps products of two differences inside 64 bits.

Intervals = ArrayLike | Sequence[ArrayLike]
"""Intervals in ms: one array, in which NaN marks a break, or a list of arrays, one per run."""


def to_us(rr_ms: float) -> int:
    return round(rr_ms * US_PER_MS)


def flatten(rr_ms: Intervals) -> Floats:
    """One array of ms, with NaN between runs."""
    try:
        if isinstance(rr_ms, Sequence) and len(rr_ms) and np.ndim(rr_ms[0]) == 1:
            runs = [np.append(np.asarray(run, dtype=np.float64), np.nan) for run in rr_ms]
            values = np.concatenate(runs)[:-1]
        else:
            values = np.asarray(rr_ms, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("rr_ms must be an array of numbers, or a list of such arrays") from error
    if values.ndim != 1:
        raise InputError("rr_ms must be one-dimensional, or a list of runs")
    if np.any((values <= 0) | (values > MAX_RR_MS)):
        raise InputError(f"rr_ms must be above 0 and at most {MAX_RR_MS:.0f}; mark a break with NaN")
    if np.any(values < SECONDS_BELOW) and not np.any(values >= SECONDS_BELOW):
        raise InputError("rr_ms looks like seconds: multiply it by 1000")
    return values


def consecutive(rr_ms: Intervals, count: int) -> Ints:
    """Every `count` consecutive intervals of one run, in µs, one set to a row."""
    values = flatten(rr_ms)
    if len(values) < count:
        return np.empty((0, count), dtype=np.int64)
    rows = np.lib.stride_tricks.sliding_window_view(values, count)
    return np.rint(rows[~np.isnan(rows).any(axis=1)] * US_PER_MS).astype(np.int64)


def differences(rr_ms: Intervals, count: int) -> Ints:
    """Every `count` successive differences (d1, d2, …) of one run, in µs, one array to each."""
    return np.ascontiguousarray(np.diff(consecutive(rr_ms, count + 1), axis=1).T)


@subroutine
def share(part: float, whole: float) -> float:
    """In the kernels, NaN stands for what is undefined."""
    return float(part / whole) if whole else math.nan


@vectorised
def mean(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return share(total, len(values))


@vectorised
def standard_deviation(values: Floats) -> float:
    """With n - 1."""
    centre, squares = mean(values), 0.0
    for i in range(len(values)):
        squares += (values[i] - centre) ** 2
    return math.sqrt(squares / (len(values) - 1)) if len(values) > 1 else math.nan
