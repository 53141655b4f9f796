"""NeuroKit2 finds the places that may be R-peaks, set to miss as few as it can. Each is then measured."""

import math
import warnings
from collections.abc import Callable
from functools import cache
from operator import attrgetter
from typing import Any, cast

import numpy as np
from msgspec import Struct

from hrvstream.arrays import Floats, Ints, compiled
from hrvstream.ecg import shapes
from hrvstream.ecg.faults import Marks
from hrvstream.ecg.shapes import Shapes
from hrvstream.ecg.trace import FS_HZ, LENGTH, Trace

SPAN = 3 * FS_HZ // 2

METHODS: dict[str, dict[str, float]] = {
    "neurokit": {"smoothwindow": 0.08, "gradthreshweight": 1.1, "minlenweight": 0.2, "mindelay": 0.05},
    "elgendi2010": {},
    "nabian2018": {},
}
"""The `ecg_findpeaks` methods that work on a few seconds at a time, with their arguments."""

SIZE_REACH = 6
_BULK_REACH = 12
_FLANK = 20
_CLEAR_BEFORE, _CLEAR_AFTER = 8, 14  # No fault may lie this near a beat. The edge of one looks like a QRS.
_QUIET = ("ignore", None, RuntimeWarning, None, 0)
_index = attrgetter("index")


class Candidate(Struct, gc=False):
    index: float
    size: float
    """Root energy of the band-passed complex: about its height, for a narrow one."""
    bulk: float
    """Height of the unfiltered complex, which a broad ventricular beat has and `size` misses."""
    sharpness_hz: float
    """Mean frequency of the band-passed complex. P and T waves lie below most QRS complexes."""
    slot: int
    """The known shape that it resembles most, or -1."""
    likeness: float
    like_usual: float


@cache
def _findpeaks() -> Callable[..., dict[str, Any]]:
    import neurokit2  # Two seconds and 200 MB, which a stream of RR intervals never needs.

    function: Callable[..., dict[str, Any]] = neurokit2.ecg_findpeaks
    return function


def propose(band: Floats, polarity: float, method: str) -> Ints:
    """Offsets into the last SPAN samples of `band`. NeuroKit2 only looks for upward peaks."""
    findpeaks, filters = _findpeaks(), cast(list[object], warnings.filters)
    # It takes the mean of no complexes at all. `catch_warnings` would add a tenth to the call's cost.
    filters.insert(0, _QUIET)
    try:
        found = findpeaks(band[-SPAN:] * polarity, sampling_rate=FS_HZ, method=method, **METHODS[method])
    finally:
        filters.remove(_QUIET)
    return np.asarray(found["ECG_R_Peaks"], dtype=np.int64)


def find(trace: Trace, known: Shapes, method: str, after: float) -> list[Candidate]:
    """The candidates from the index `after` on, in order."""
    band, start = trace.band, trace.start
    polarity = known.polarity or math.copysign(1.0, band[np.argmax(np.abs(band))])
    found = []
    for offset in propose(band, polarity, method).tolist():
        near = LENGTH - SPAN + offset
        if after - shapes.SHIFT <= start + near and near < LENGTH - SIZE_REACH:
            at, size, bulk, sharpness_hz, slot, likeness, like_usual = _measure(
                band, trace.wide, trace.marks, near, known.vectors, known.weights, known.usual
            )
            if start + at > after and size > 0:
                found.append(Candidate(start + at, size, bulk, sharpness_hz, slot, likeness, like_usual))
    found.sort(key=_index)
    return found


@compiled
def size_at(band: Floats, at: int) -> float:
    energy = 0.0
    for i in range(at - SIZE_REACH, min(len(band), at + SIZE_REACH + 1)):
        energy += band[i] * band[i]
    return math.sqrt(energy / 2)


@compiled
def bulk_at(wide: Floats, at: int) -> float:
    return float(abs(wide[at] - (wide[at - _BULK_REACH] + wide[min(at + _BULK_REACH, LENGTH - 1)]) / 2))


@compiled
def any_larger(band: Floats, wide: Floats, first: int, last: int, size: float, bulk: float) -> bool:
    """Whether a candidate between these offsets could reach either measure.

    The flank of a complex that peaks just after `last` doesn't count.
    """
    tallest = last - _FLANK + int(np.argmax(np.abs(band[last - _FLANK : last + _FLANK])))
    for i in range(first, last if tallest < last + 2 else tallest - _FLANK):
        if size_at(band, i) >= size or bulk_at(wide, i) >= bulk:
            return True
    return False


@compiled
def _measure(
    band: Floats, wide: Floats, marks: Marks, near: int, vectors: Floats, weights: Floats, usual: int
) -> tuple[float, float, float, float, int, float, float]:
    padded = np.zeros(len(band) + shapes.MARGIN)
    for i in range(near - shapes.MARGIN, min(len(band), near + shapes.MARGIN)):
        padded[i] = band[i]
    tallest = (
        near - shapes.SHIFT + int(np.argmax(np.abs(padded[near - shapes.SHIFT : near + shapes.SHIFT + 1])))
    )
    at, slot, likeness, like_usual = shapes.place(padded, tallest, vectors, weights, usual)
    size = size_at(band, tallest)
    if size == 0 or marks[int(at) - _CLEAR_BEFORE : int(at) + _CLEAR_AFTER].any():
        return at, 0.0, 0.0, 0.0, -1, 0.0, 0.0
    bulk = 0.0
    for i in range(int(at) - 4, min(LENGTH, int(at) + 5)):
        bulk = max(bulk, bulk_at(wide, i))
    slopes = np.diff(padded[tallest - SIZE_REACH - 1 : tallest + SIZE_REACH + 2])
    sharpness_hz = FS_HZ / math.pi * math.asin(min(1.0, math.sqrt((slopes**2).sum() / 2) / size / 2))
    return at, size, bulk, sharpness_hz, slot, likeness, like_usual
