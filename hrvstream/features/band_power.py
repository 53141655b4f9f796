"""LF and HF power of the NN intervals.

The intervals are joined by a cubic spline, sampled at 4 Hz, and freed of their linear trend; the
power comes from Welch's method with Hann windows. Where an interval is left out, the spline bridges a
short hole, and a longer one ends the stretch: only the newest stretch is used.
"""

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import entry, subroutine, vectorised
from hrvstream.errors import InputError
from hrvstream.features.intervals import flatten

LF_HZ = (0.04, 0.15)
HF_HZ = (0.15, 0.4)
MIN_SPAN_S = 100.0  # Four cycles of the slowest LF wave.
MAX_HOLE_S = 10.0
MIN_COVERAGE = 0.8  # With less, the spline would make up much of what is measured.

_GRID_HZ = 4.0
_SEGMENT = 400  # 100 s, so that the band edges fall on multiples of the 0.01 Hz resolution.
_TAPER = np.hanning(_SEGMENT + 1)[:-1]
_RAMP = np.arange(_SEGMENT) - (_SEGMENT - 1) / 2
_INERTIA = float(_RAMP @ _RAMP)
_DENSITY = 2 / (_GRID_HZ * (_TAPER @ _TAPER))
_FREQUENCIES = np.fft.rfftfreq(_SEGMENT, 1 / _GRID_HZ)
_NEGLIGIBLE_MS2 = 1e-9


class Spectrum(Struct, frozen=True):
    lf_ms2: float | None = None
    hf_ms2: float | None = None
    lf_hf: float | None = None


def spectrum(nn_ms: ArrayLike, t_s: ArrayLike | None = None) -> Spectrum:
    """Band powers of NN intervals in ms, which end at the times `t_s`.

    Without `t_s` the intervals are taken as consecutive. With it, NaN stands for an interval that is
    not NN. The values are None with under 100 s of intervals, or if over a fifth of that time is holes.

    >>> beats = np.arange(300) * 0.8
    >>> round(spectrum(800 + 20 * np.sin(2 * np.pi * 0.1 * beats)).lf_ms2, -1)
    200.0
    """
    nn = flatten(nn_ms)
    if t_s is None and np.isnan(nn).any():
        raise InputError("intervals with breaks need their times: pass t_s")
    t = np.cumsum(nn) / 1000 if t_s is None else np.asarray(t_s, dtype=np.float64)
    if t.shape != nn.shape or not np.all(np.diff(t) > 0):
        raise InputError("t_s must hold one rising time for each interval")
    known = ~np.isnan(nn)
    return band_powers(nn[known], t[known])


def band_powers(nn: Floats, t: Floats) -> Spectrum:
    """`spectrum` of NN intervals in ms and their rising times in s, unchecked."""
    if len(t) < 2:
        return Spectrum()
    most = int(min(t.item(-1) - t.item(0), len(t) * MAX_HOLE_S) * _GRID_HZ) + 2
    segments = np.empty((2 * most // _SEGMENT + 1, _SEGMENT))
    count = _segments(nn, t, np.zeros((2, len(t))), np.empty(most), segments)
    if not count:
        return Spectrum()
    bins = np.fft.rfft(segments[:count])[:, : _WEIGHTS.shape[1]]
    lf, hf = (_WEIGHTS @ (np.abs(bins) ** 2).sum(axis=0) * (_DENSITY / count)).tolist()
    return Spectrum(lf, hf, lf / hf if hf > _NEGLIGIBLE_MS2 else None)


def _band_weights(low_hz: float, high_hz: float) -> Floats:
    """The trapezoid rule over one band."""
    step = _FREQUENCIES[1]
    inside = np.minimum(_FREQUENCIES + step / 2, high_hz) - np.maximum(_FREQUENCIES - step / 2, low_hz)
    return np.asarray(np.clip(inside, 0, None), dtype=np.float64)


_WEIGHTS = np.array([_band_weights(*LF_HZ), _band_weights(*HF_HZ)])[
    :, HF_HZ[1] + _FREQUENCIES[1] > _FREQUENCIES
]


@entry
def _segments(nn: Floats, t: Floats, work: Floats, values: Floats, into: Floats) -> int:
    """Welch's segments of the newest stretch, which overlap by half or more and reach both its ends.

    Returns how many there are: none if there is too little of it. `work` is two rows of zeros.
    """
    first, covered_ms = len(t) - 1, 0.0
    while first > 0 and t[first] - t[first - 1] <= MAX_HOLE_S:
        first, covered_ms = first - 1, covered_ms + nn[first]
    span_s = t[-1] - t[first]
    has_room = span_s * _GRID_HZ < len(values)  # It has, if the times rise.
    if not has_room or span_s < MIN_SPAN_S or covered_ms / 1000 < MIN_COVERAGE * span_s:
        return 0
    spare = int(span_s * _GRID_HZ) + 1 - _SEGMENT
    _spline(t[first:], nn[first:], work[0], work[1], values[: _SEGMENT + spare])
    count = 1 + -(-2 * spare // _SEGMENT)
    for row in range(count):
        _taper(values[row * spare // max(1, count - 1) :], into[row])
    return count


@vectorised
def _taper(segment: Floats, into: Floats) -> None:
    """After taking its trend out."""
    total = moment = 0.0
    for i in range(_SEGMENT):
        total, moment = total + segment[i], moment + segment[i] * _RAMP[i]
    for i in range(_SEGMENT):
        into[i] = (segment[i] - total / _SEGMENT - moment / _INERTIA * _RAMP[i]) * _TAPER[i]


@subroutine
def _spline(t: Floats, y: Floats, upper: Floats, bend: Floats, into: Floats) -> None:
    """The natural cubic spline through (t, y), on the grid from t[0], and less y[0].

    It is here because this runs for every stream, and scipy's spends most of its time checking input.
    """
    for i in range(1, len(t) - 1):
        before, after = t[i] - t[i - 1], t[i + 1] - t[i]
        pivot = 2 * (before + after) - before * upper[i - 1]
        turn = (y[i + 1] - y[i]) / after - (y[i] - y[i - 1]) / before
        upper[i], bend[i] = after / pivot, (6 * turn - before * bend[i - 1]) / pivot
    for i in range(len(t) - 2, 0, -1):
        bend[i] -= upper[i] * bend[i + 1]
    k = 0
    for i in range(len(t) - 1):
        h = t[i + 1] - t[i]
        tangent = (y[i + 1] - y[i]) / h - h * (2 * bend[i] + bend[i + 1]) / 6
        twist = (bend[i + 1] - bend[i]) / (6 * h)
        while k < len(into) and (k / _GRID_HZ <= t[i + 1] - t[0] or i == len(t) - 2):
            u = k / _GRID_HZ - (t[i] - t[0])
            into[k], k = y[i] - y[0] + u * (tangent + u * (bend[i] / 2 + u * twist)), k + 1
