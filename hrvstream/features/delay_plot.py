"""The frequency-delay plot: a delay embedding of the ECG's magnitude spectrum, and its ellipsoid.

From Mukherjee and Palit, "A New Scientific Study towards Distinction of ECG Signals of a Normal
healthy person and of a Congestive Heart Failure Patient". Departures from the paper:

- The ECG is brought to 128 Hz first, since the axes depend on the rate and the length.
- The paper reads its delays off a plot. Here `same` is the first local minimum of equation 5.1, and
  `different` the least value of equation 5.2.
- The rotation is the trigonometric matrix of section 5.5.1. The simplified one printed below it is not
  a rotation.
"""

import math
from fractions import Fraction
from itertools import accumulate

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from hrvstream.compiled.arrays import Floats, Ints
from hrvstream.compiled.subroutines import entry, vectorised
from hrvstream.errors import InputError
from hrvstream.features.intervals import mean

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
    return ellipsoids(np.abs(bins), *choose_delays(bins, max_same_delay, max_different_delay))


def fourier_bins(ecg_mv: Floats) -> Bins:
    """X: the unnormalised FFT, all bins, of the ECG less its mean."""
    half = np.fft.rfft(ecg_mv - ecg_mv.mean())
    return np.concatenate((half, half[(len(ecg_mv) - 1) // 2 : 0 : -1].conj()))


def autocorrelation(bins: Bins, *delays: int) -> float:
    """Equation 5.1 with one delay, 5.2 with two."""
    return _autocorrelation(_parts(bins), *delays)


def choose_delays(bins: Bins, max_same: int, max_different: int) -> tuple[Delays, Delays]:
    parts = _parts(bins)
    r = {mu: _autocorrelation(parts, mu) for mu in (1, 2)}
    for same in range(2, max_same + 1):
        r[same + 1] = _autocorrelation(parts, same + 1)
        if r[same - 1] > r[same] <= r[same + 1]:
            break
    else:
        same = min(range(1, max_same + 1), key=r.__getitem__)
    pairs = [(a, b) for a in range(1, max_different) for b in range(a + 1, max_different + 1)]
    return (same, same), min(pairs, key=lambda pair: _autocorrelation(parts, *pair))


def plot_points(bins: Bins, delays: Delays) -> Floats:
    """One row (|X|[j], |X|[j+μ1], |X|[j+μ1+μ2]) per point, before the rotation."""
    magnitude, reach = np.abs(bins), sum(delays)
    return np.column_stack((magnitude[:-reach], magnitude[delays[0] : -delays[1]], magnitude[reach:]))


def magnitudes(ecg_mv: Floats) -> Floats:
    """|X|, which is the same wherever a circular buffer begins."""
    half = np.abs(np.fft.rfft(ecg_mv - ecg_mv.mean()))
    return np.concatenate((half, half[(len(ecg_mv) - 1) // 2 : 0 : -1]))


def ellipsoids(magnitude: Floats, same: Delays, different: Delays) -> FrequencyDelay:
    return FrequencyDelay(*(Ellipsoid(pair, *_axes(magnitude, *pair)) for pair in (same, different)))


def _parts(bins: Bins) -> Floats:
    return np.array((bins.real, bins.imag))


def _autocorrelation(parts: Floats, *delays: int) -> float:
    """Σ|product of the slices| over the product of their norms; each slice loses its own mean."""
    total, squared_norms = _products(parts, np.array((0, *accumulate(delays))), np.ones(parts.shape[1]))
    return total / math.sqrt(squared_norms) if squared_norms else math.inf


@entry
@vectorised
def _products(parts: Floats, offsets: Ints, ones: Floats) -> tuple[float, float]:
    length, squared_product = parts.shape[1] - offsets[-1], ones
    squared_norms, total = 1.0, 0.0
    for k in range(len(offsets)):
        real, imaginary = parts[0][offsets[k] :][:length], parts[1][offsets[k] :][:length]
        mean_real, mean_imaginary, energy = mean(real), mean(imaginary), 0.0
        for j in range(length):
            squared = (real[j] - mean_real) ** 2 + (imaginary[j] - mean_imaginary) ** 2
            squared_product[j] *= squared
            energy += squared
        squared_norms *= energy
    for j in range(length):
        total += math.sqrt(squared_product[j])
    return total, squared_norms


@entry
@vectorised
def _axes(magnitude: Floats, first: int, second: int) -> tuple[float, float, float]:
    """Standard deviations (n - 1) of the plot along the rotated axes."""
    length = len(magnitude) - first - second
    a, b, c = magnitude[:length], magnitude[first : first + length], magnitude[first + second :]
    mean_a, mean_b, mean_c = mean(a), mean(b), mean(c)
    one = two = three = 0.0
    for j in range(length):
        x, y, z = a[j] - mean_a, b[j] - mean_b, c[j] - mean_c
        one += (ROTATION[0, 0] * x + ROTATION[0, 1] * y + ROTATION[0, 2] * z) ** 2
        two += (ROTATION[1, 0] * x + ROTATION[1, 1] * y + ROTATION[1, 2] * z) ** 2
        three += (ROTATION[2, 0] * x + ROTATION[2, 1] * y + ROTATION[2, 2] * z) ** 2
    return math.sqrt(one / (length - 1)), math.sqrt(two / (length - 1)), math.sqrt(three / (length - 1))
