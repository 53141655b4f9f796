"""A signal in the time domain: the steps that the frequency-delay paper takes before its own plot.

From sections 3 and 4 of Mukherjee and Palit, which test for stationarity and nonlinearity, and then
reconstruct the attractor. The paper names its methods and gives no details, so these were chosen:
IAAFT surrogates, Fraser and Swinney's delay, Cao's dimension and Rosenstein's exponent, all as NeuroKit2
computes them. Delays are in samples. A value that a flat line leaves undefined is None.
"""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError

MAX_LYAPUNOV_SAMPLES = 12_000  # The method holds every pairwise distance: 1.2 GB at this length.
_AMI_BINS = 32  # Fixed, so that values at different delays, and of surrogates, compare.
_IAAFT_ITERATIONS = 30
_NEIGHBOUR_GAP = 10  # NeuroKit2 takes no neighbour from this close in time.


@dataclass(frozen=True, slots=True, eq=False)
class QqComparison:
    first: Floats
    second: Floats
    """The two halves' quantiles, from 1% to 99%. Equal distributions lie on the line of identity."""
    distance: float
    """Kolmogorov-Smirnov, from 0 to 1. It has no p-value, since samples of a signal are not independent."""


@dataclass(frozen=True, slots=True, eq=False)
class SurrogateTest:
    ami_bits: float
    surrogate_ami_bits: Floats
    p_value: float
    """By rank, one-sided: that a linear process would give as much information."""


def qq_comparison(signal: ArrayLike) -> QqComparison:
    """Compares the signal's two halves. To compare any two segments of equal length, join them.

    >>> qq_comparison([1, 2, 3, 3, 2, 1]).distance, qq_comparison([1, 2, 3, 4, 5, 6]).distance
    (0.0, 1.0)
    """
    from scipy.stats import ks_2samp

    values = _checked(signal, 4)
    first, second = values[: len(values) // 2], values[-(len(values) // 2) :]
    shares = np.arange(1, 100) / 100
    distance = float(ks_2samp(first, second, method="asymp").statistic)
    return QqComparison(np.quantile(first, shares), np.quantile(second, shares), distance)


def average_mutual_information(signal: ArrayLike, delay: int = 1) -> float:
    """In bits, between the signal and itself `delay` samples later, from a histogram of 32 by 32 bins."""
    from neurokit2 import mutual_information

    values = _checked(signal, delay + 2, delay=delay)
    return float(mutual_information(values[:-delay], values[delay:], method="shannon", bins=_AMI_BINS))


def surrogate_test(signal: ArrayLike, *, surrogates: int = 99, seed: int = 0) -> SurrogateTest | None:
    """Sets the information at delay 1 against that of surrogates with the same values and spectrum.

    The paper's level of 0.01 takes 99 surrogates.
    """
    from neurokit2 import signal_surrogate

    values = _checked(signal, 2 * _AMI_BINS, surrogates=surrogates)
    if not np.ptp(values):
        return None
    own, rng = average_mutual_information(values), np.random.default_rng(seed)
    # NeuroKit2 divides by each Fourier coefficient. Whole-number samples can make one exactly 0.
    untied = values + rng.normal(0, 1e-9 * values.std(), len(values))
    others = np.array(
        [
            average_mutual_information(signal_surrogate(untied, random_state=rng, max_iter=_IAAFT_ITERATIONS))
            for _ in range(surrogates)
        ]
    )
    return SurrogateTest(own, others, (1 + int((others >= own).sum())) / (1 + surrogates))


def mutual_information_delay(signal: ArrayLike, *, max_delay: int = 64) -> int | None:
    """The first local minimum of `average_mutual_information`, or None if there is none."""
    values = _checked(signal, max_delay + 3, max_delay=max_delay)
    curve = [average_mutual_information(values, 1), average_mutual_information(values, 2)]
    for delay in range(2, max_delay + 1):
        curve.append(average_mutual_information(values, delay + 1))
        if curve[-3] > curve[-2] <= curve[-1]:
            return delay
    return None


def embedding_dimension(signal: ArrayLike, delay: int, *, max_dimension: int = 12) -> int | None:
    """Cao's method: the dimension at which neighbours stop moving apart as another is added."""
    from neurokit2 import complexity_dimension

    needed = (max_dimension + 2) * delay + 4 * _NEIGHBOUR_GAP
    values = _checked(signal, needed, delay=delay, max_dimension=max_dimension)
    if not np.ptp(values):
        return None
    return int(complexity_dimension(_dithered(values), int(delay), int(max_dimension), method="afnn")[0])


def largest_lyapunov(signal: ArrayLike, delay: int, dimension: int, *, steps: int = 20) -> float | None:
    """Rosenstein's estimate, per sample, over `steps` samples. Noise alone also makes it positive."""
    from neurokit2 import complexity_lyapunov

    values = _checked(
        signal, dimension * delay + 4 * steps, delay=delay, dimension=dimension, steps=steps - 1
    )
    if len(values) > MAX_LYAPUNOV_SAMPLES:
        raise InputError(
            f"the signal is too long for this method: pass {MAX_LYAPUNOV_SAMPLES:,} samples or fewer"
        )
    if not np.ptp(values):
        return None
    power = np.abs(np.fft.rfft(values - values.mean())) ** 2
    mean_period = math.ceil(power.sum() / (power @ np.fft.rfftfreq(len(values))))
    separation = min(mean_period, (len(values) - dimension * delay - steps) // 3)
    exponent, _ = complexity_lyapunov(
        values, delay, dimension, separation=int(separation), len_trajectory=steps
    )
    return float(exponent)


def generalised_autocorrelation(signal: ArrayLike, first: int, second: int | None = None) -> float | None:
    """Equation 4.1 with two delays, and 4.2 with one.

    >>> round(generalised_autocorrelation([0, 0, 3, 0, 0, 3, 0, 0, 3], 3), 4)
    0.4082
    """
    points = attractor(signal, first, second)
    if not np.ptp(points, axis=0).all():
        return None
    centred = points - points.mean(axis=0)
    return float(centred.prod(axis=1).sum() / np.linalg.norm(centred, axis=0).prod())


def attractor(signal: ArrayLike, first: int, second: int | None = None) -> Floats:
    """One row (x[t], x[t+τ1], x[t+τ1+τ2]) per point. With one delay, it is repeated.

    >>> attractor([1, 2, 3, 4, 5], 1, 2).tolist()
    [[1.0, 2.0, 4.0], [2.0, 3.0, 5.0]]
    """
    second = first if second is None else second
    values = _checked(signal, first + second + 1, first=first, second=second)
    return np.column_stack((values[: -first - second], values[first:-second], values[first + second :]))


def _dithered(values: Floats) -> Floats:
    """Spread within the converter's step: with exact ties, NeuroKit2 finds no neighbour at a distance."""
    step = np.diff(np.unique(values)).min()
    return np.asarray(values + np.random.default_rng(0).uniform(-step / 2, step / 2, len(values)))


def _checked(signal: ArrayLike, least_length: int, **counts: int) -> Floats:
    for name, count in counts.items():
        if not isinstance(count, Integral) or count < 1:
            raise InputError(f"{name} is too small, or not a whole number")
    try:
        values = np.asarray(signal, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("the signal must be an array of numbers") from error
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("the signal must be one lead with no missing samples")
    if len(values) < least_length:
        raise InputError(f"the signal has {len(values):,} samples, and this needs {least_length:,}")
    return values
