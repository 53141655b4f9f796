"""The frequency-delay plot: a delay embedding of the ECG's magnitude spectrum, and its ellipsoid.

From Mukherjee and Palit, "A New Scientific Study towards Distinction of ECG Signals of a Normal
healthy person and of a Congestive Heart Failure Patient". Departures from the paper:

- The ECG is brought to 128 Hz first, since the axes depend on the rate and the length.
- The paper reads its delays off a plot. Here `same` is the first local minimum of equation 5.1, and
  `different` the least value of equation 5.2.
- The rotation is the trigonometric matrix of section 5.5.1. The simplified one printed below it is not
  a rotation.

This is the plain version, by the paper's equation numbers. delay_plot_kernel.py is the live one.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from itertools import accumulate
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError

FS_HZ = 128

Bins = NDArray[np.complex128]
Delays = tuple[int, int]

_C = _S = math.sqrt(0.5)  # cos and sin of π/4
ROTATION = np.array(
    [
        [_C * _C, _C * _S * _S - _C * _S, _C * _C * _S + _S * _S],
        [_C * _S, _C * _C + _S * _S * _S, -_C * _S + _C * _S * _S],
        [-_S, _C * _S, _C * _C],
    ]
)


class Ellipsoid(Struct, frozen=True):
    delays: Delays
    sd1: float
    sd2: float
    sd3: float


class FrequencyDelay(Struct, frozen=True):
    same: Ellipsoid
    different: Ellipsoid


def frequency_delay(
    ecg_mv: ArrayLike, fs_hz: float = FS_HZ, *, max_same_delay: int = 32, max_different_delay: int = 8
) -> FrequencyDelay | None:
    """Both ellipsoids of unbroken, unfiltered ECG in mV; None for a flat line.

    The whole array is used. Pass 60 s for values that compare with the live ones.

    >>> ecg = np.random.default_rng(0).normal(size=7680)
    >>> result = frequency_delay(ecg, 128)
    >>> result.same.delays[0] == result.same.delays[1], result.same.sd1 > 0
    (True, True)
    """
    ecg = np.asarray(ecg_mv, dtype=np.float64)
    if ecg.ndim != 1 or not np.isfinite(ecg).all():
        raise InputError("ecg_mv must be one lead with no missing samples")
    if not fs_hz > 0 or min(max_same_delay, max_different_delay) < 2:
        raise InputError("fs_hz must be positive, and the largest delays at least 2")
    if len(ecg) * FS_HZ / fs_hz < 2 * max(max_same_delay, max_different_delay) + 4:
        raise InputError("ecg_mv is too short for these delays")
    if ecg.min() == ecg.max():
        return None
    if fs_hz != FS_HZ:
        from scipy.signal import resample_poly

        ratio = Fraction(FS_HZ / fs_hz).limit_denominator(2000)
        ecg = resample_poly(ecg - ecg.mean(), ratio.numerator, ratio.denominator, padtype="edge")
    bins = fourier_bins(ecg)
    same, different = best_delays(partial(autocorrelation, bins), max_same_delay, max_different_delay)
    return FrequencyDelay(ellipsoid(bins, same), ellipsoid(bins, different))


def fourier_bins(ecg_mv: Floats) -> Bins:
    """X: the unnormalised FFT, all bins, of the ECG less its mean."""
    half = np.fft.rfft(ecg_mv - ecg_mv.mean())
    return np.concatenate((half, half[(len(ecg_mv) - 1) // 2 : 0 : -1].conj()))


def autocorrelation(bins: Bins, *delays: int) -> float:
    """R: equation 5.1 with one delay, 5.2 with two. It is infinite if a group does not vary."""
    zetas = [np.abs(group - group.mean()) for group in _groups(bins, *delays)]  # As |a·b| = |a||b|
    norms = math.prod(math.sqrt(np.sum(zeta**2)) for zeta in zetas)
    return float(np.prod(zetas, axis=0).sum()) / norms if norms else math.inf


def best_delays(r: Callable[..., float], max_same: int, max_different: int) -> tuple[Delays, Delays]:
    """The same delay twice, and two different ones, by the autocorrelation `r`."""
    r = cache(r)
    minima = (mu for mu in range(2, max_same + 1) if r(mu - 1) > r(mu) <= r(mu + 1))
    same = next(minima, None) or min(range(1, max_same + 1), key=r)
    pairs = [(a, b) for a in range(1, max_different) for b in range(a + 1, max_different + 1)]
    return (same, same), min(pairs, key=lambda pair: r(*pair))


def plot_points(bins: Bins, delays: Delays) -> Floats:
    """One row (|X|[j], |X|[j+μ1], |X|[j+μ1+μ2]) per point, before the rotation."""
    return np.column_stack(_groups(np.abs(bins), *delays))


def ellipsoid(bins: Bins, delays: Delays) -> Ellipsoid:
    """Section 5.5: the plot's standard deviations (n - 1) along the rotated axes x_m, x_n and x_p."""
    sd1, sd2, sd3 = (ROTATION @ plot_points(bins, delays).T).std(axis=1, ddof=1).tolist()
    return Ellipsoid(delays, sd1, sd2, sd3)


def _groups(series: NDArray[Any], *delays: int) -> list[NDArray[Any]]:
    """U, V and W of section 5.2: equally long, and each starts one delay after the last."""
    length = len(series) - sum(delays)
    return [series[start : start + length] for start in (0, *accumulate(delays))]
