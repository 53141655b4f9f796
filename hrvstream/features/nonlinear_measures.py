"""DFA α1, sample entropy and Baevsky's stress index, of NN intervals.

Unlike the other families, these join the intervals up across a break, as NeuroKit2 does.
"""

import math

import numpy as np
from msgspec import Struct

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.compiled.subroutines import entry
from hrvstream.errors import InputError
from hrvstream.features.intervals import Intervals, flatten, mean, standard_deviation

DFA_SCALES = (4, 11)
DIMENSION, TOLERANCE = 2, 0.2
LEAST_INTERVALS = 30
MODE_WIDTH_MS = 50.0
_SMOOTHING, _SMOOTHING_HZ = 500.0, 4.0  # λ, and the rate that it is meant for: a cut-off near 0.03 Hz.
_NEGLIGIBLE_MS = 1e-4


class Nonlinear(Struct, frozen=True):
    dfa_alpha1: float | None = None
    sample_entropy: float | None = None
    stress_index: float | None = None


def nonlinear(nn_ms: Intervals) -> Nonlinear:
    """All three at their default settings. Each is None for under 30 intervals, or if they don't vary."""
    return measures(_joined(nn_ms))


def dfa_alpha1(nn_ms: Intervals, *, scales: tuple[int, int] = DFA_SCALES) -> float | None:
    """The short-term exponent of detrended fluctuation analysis (Peng et al., Chaos 5(1), 1995).

    `scales` are the least and the most beats in a box. Boxes overlap by half, and lose their linear trend.

    >>> wander = 800 + np.random.default_rng(0).normal(0, 3, 300).cumsum()
    >>> round(dfa_alpha1(wander), 1)
    1.5
    """
    least, most = scales
    if not (isinstance(least, int) and isinstance(most, int) and 3 <= least < most):
        raise InputError("scales must be two whole numbers of beats, rising from 3 or more, such as (4, 16)")
    nn = _joined(nn_ms)
    return _alpha1(nn, least, most) if _varies(nn) else None


def sample_entropy(
    nn_ms: Intervals, *, dimension: int = DIMENSION, tolerance: float = TOLERANCE
) -> float | None:
    """Richman and Moorman's (Am. J. Physiol. 278(6), 2000). `tolerance` is a share of the intervals' SD.

    It is None if no pattern of `dimension` + 1 intervals ever recurs.

    >>> sample_entropy([800, 850, 900] * 20)
    0.0
    """
    if not (isinstance(dimension, int) and dimension >= 1 and 0 < tolerance < math.inf):
        raise InputError("dimension must be a whole number from 1, and tolerance above 0")
    nn = _joined(nn_ms)
    return (
        _defined(_sample_entropy(nn, dimension, float(tolerance), np.empty(len(nn), np.bool_)))
        if _varies(nn)
        else None
    )


def stress_index(nn_ms: Intervals, *, detrend: bool = True) -> float | None:
    """The square root of Baevsky's AMo / (2 · Mo · MxDMn), which is the scale that Kubios shows.

    Mo is the median in seconds, AMo the percentage within 25 ms of it, and MxDMn the range in seconds. With
    `detrend`, slow changes of rate are first taken out.

    >>> round(stress_index([700, 800, 800, 900] * 10, detrend=False), 1)
    12.5
    """
    nn = _joined(nn_ms)
    return _stress_index(nn, detrend) if _varies(nn) else None


def measures(nn: Floats, dfa_scales: tuple[int, int] = DFA_SCALES) -> Nonlinear:
    """`nonlinear` of an array without NaN, unchecked."""
    if not _varies(nn):
        return Nonlinear()
    return Nonlinear(
        _alpha1(nn, *dfa_scales),
        _defined(_sample_entropy(nn, DIMENSION, TOLERANCE, np.empty(len(nn), np.bool_))),
        _stress_index(nn, True),
    )


def _joined(nn_ms: Intervals) -> Floats:
    values = flatten(nn_ms)
    return np.asarray(values[~np.isnan(values)])


def _varies(nn: Floats) -> bool:
    return len(nn) >= LEAST_INTERVALS and bool(nn.max() - nn.min() > _NEGLIGIBLE_MS)


def _defined(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _alpha1(nn: Floats, least: int, most: int) -> float | None:
    return _defined(_dfa(nn, least, most, np.empty((2, len(nn))))) if len(nn) > 2 * most else None


def _stress_index(nn: Floats, detrend: bool) -> float | None:
    ordered = nn.copy()
    if detrend:
        _detrend(ordered, np.zeros((4, len(nn) + 2)))
    ordered.sort()
    mode_ms = (ordered.item(len(nn) // 2) + ordered.item((len(nn) - 1) // 2)) / 2
    range_ms = ordered.item(-1) - ordered.item(0)
    low, high = ordered.searchsorted((mode_ms - MODE_WIDTH_MS / 2, mode_ms + MODE_WIDTH_MS / 2)).tolist()
    if range_ms < _NEGLIGIBLE_MS or mode_ms <= 0 or low == high:
        return None
    return math.sqrt(100 * (high - low) / len(nn) / (2 * mode_ms * range_ms / 1e6))


@entry
def _dfa(nn: Floats, least: int, most: int, work: Floats) -> float:
    """The slope of log F(n) on log n. As in NeuroKit2, a box that is a straight line is left out."""
    profile, variances, level = work[0], work[1], mean(nn)
    for i in range(len(nn)):
        profile[i] = (profile[i - 1] if i else 0.0) + nn[i] - level
    xs = ys = xx = xy = 0.0
    for size in range(least, most + 1):
        boxes, largest, inertia = 0, 0.0, size * (size * size - 1) / 12
        for start in range(0, len(nn) - size, size // 2):
            total = moment = squares = 0.0
            for i in range(size):
                value = profile[start + i] - profile[start]
                total, squares = total + value, squares + value * value
                moment += value * (i - (size - 1) / 2)
            variances[boxes] = (squares - total * total / size - moment * moment / inertia) / size
            boxes, largest = boxes + 1, max(largest, variances[boxes])
        if largest < _NEGLIGIBLE_MS**2:
            return math.nan
        kept = total = 0.0
        for box in range(boxes):
            if variances[box] > 1e-8 * largest:
                kept, total = kept + 1, total + variances[box]
        x, y = math.log(size), math.log(total / kept) / 2
        xs, ys, xx, xy = xs + x, ys + y, xx + x * x, xy + x * y
    count = most - least + 1
    return (count * xy - xs * ys) / (count * xx - xs * xs)


@entry
def _sample_entropy(nn: Floats, dimension: int, tolerance: float, alike: Bools) -> float:
    """From how many pairs of patterns match over `dimension` intervals, and over one more."""
    shorter = longer = 0
    radius = tolerance * standard_deviation(nn)
    for lag in range(1, len(nn) - dimension):
        pairs, later = len(nn) - dimension - lag, nn[lag:]
        for i in range(pairs):
            alike[i] = abs(nn[i] - later[i]) <= radius
        for k in range(1, dimension):
            first, second = nn[k:], later[k:]
            for i in range(pairs):
                alike[i] &= abs(first[i] - second[i]) <= radius
        first, second = nn[dimension:], later[dimension:]
        for i in range(pairs):
            shorter += alike[i]
            longer += alike[i] & (abs(first[i] - second[i]) <= radius)
    return math.log(shorter / longer) if longer else math.nan


@entry
def _detrend(nn: Floats, zeros: Floats) -> None:
    """Smoothness priors (Tarvainen et al., IEEE Trans. Biomed. Eng. 49(2), 2002), in place. The mean stays.

    The trend solves (I + λ²·D₂ᵀD₂)·trend = nn. That matrix has five diagonals, and is factored as L·D·Lᵀ.
    """
    count, level = len(nn), mean(nn)
    penalty = (_SMOOTHING / (_SMOOTHING_HZ * level / 1000) ** 2) ** 2
    pivot, near, far, trend = zeros[0], zeros[1], zeros[2], zeros[3]
    for i in range(count - 2):
        pivot[i], pivot[i + 1] = pivot[i] + penalty, pivot[i + 1] + 4 * penalty
        pivot[i + 2] += penalty
        near[i], near[i + 1], far[i] = near[i] - 2 * penalty, near[i + 1] - 2 * penalty, penalty
    for i in range(count):
        pivot[i], trend[i] = pivot[i] + 1, trend[i] + nn[i] - level
        one, two = near[i] / pivot[i], far[i] / pivot[i]
        pivot[i + 1], pivot[i + 2] = pivot[i + 1] - one * near[i], pivot[i + 2] - two * far[i]
        near[i + 1] -= one * far[i]
        trend[i + 1], trend[i + 2] = trend[i + 1] - one * trend[i], trend[i + 2] - two * trend[i]
    for i in range(count - 1, -1, -1):
        trend[i] = (trend[i] - near[i] * trend[i + 1] - far[i] * trend[i + 2]) / pivot[i]
        nn[i] -= trend[i]
