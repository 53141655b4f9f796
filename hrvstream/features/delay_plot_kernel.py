"""The frequency-delay plot as it is worked out live. It must equal the plain one in delay_plot.py."""

import math
from functools import partial
from itertools import accumulate

import numpy as np

from hrvstream.compiled.arrays import Floats, Ints
from hrvstream.compiled.subroutines import entry, vectorised
from hrvstream.features.delay_plot import ROTATION, Bins, Delays, Ellipsoid, FrequencyDelay, best_delays
from hrvstream.features.intervals import mean


def choose_delays(bins: Bins, max_same: int, max_different: int) -> tuple[Delays, Delays]:
    return best_delays(partial(autocorrelation, bins.real.copy(), bins.imag.copy()), max_same, max_different)


def autocorrelation(real: Floats, imaginary: Floats, *delays: int) -> float:
    """Equation 5.1 or 5.2, of the bins with these parts."""
    starts = np.array((0, *accumulate(delays)))
    total, squared_norms = _products(real, imaginary, starts, np.ones(len(real) - sum(delays)))
    return total / math.sqrt(squared_norms) if squared_norms else math.inf


def magnitudes(ecg_mv: Floats) -> Floats:
    """|X|, which is the same wherever a circular buffer begins."""
    half = np.abs(np.fft.rfft(ecg_mv - ecg_mv.mean()))
    return np.concatenate((half, half[(len(ecg_mv) - 1) // 2 : 0 : -1]))


def ellipsoids(magnitude: Floats, same: Delays, different: Delays) -> FrequencyDelay:
    return FrequencyDelay(_ellipsoid(magnitude, same), _ellipsoid(magnitude, different))


def _ellipsoid(magnitude: Floats, delays: Delays) -> Ellipsoid:
    """The delays may have come from a saved state."""
    first, second = delays
    if min(delays) < 1 or first + second > len(magnitude) - 2:
        raise ValueError(f"delays of {first} and {second} do not fit {len(magnitude)} bins")
    sd1, sd2, sd3 = _axes(magnitude, first, second)
    return Ellipsoid(delays, sd1, sd2, sd3)


@entry
@vectorised
def _products(real: Floats, imaginary: Floats, starts: Ints, ones: Floats) -> tuple[float, float]:
    """The equation's numerator, and the square of its denominator. `ones` is as long as a group."""
    length, squared_product = len(ones), ones
    squared_norms, total = 1.0, 0.0
    for k in range(len(starts)):
        a, b = real[starts[k] :][:length], imaginary[starts[k] :][:length]
        mean_a, mean_b, energy = mean(a), mean(b), 0.0
        for j in range(length):
            squared = (a[j] - mean_a) ** 2 + (b[j] - mean_b) ** 2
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
