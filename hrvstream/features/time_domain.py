"""Classic time-domain and Poincaré HRV, of normal-to-normal (NN) intervals alone.

The definitions are NeuroKit2's (`hrv_time`, `hrv_nonlinear`). In particular pNN50 is a percentage, and
its denominator is the number of differences plus one.
"""

import math
from typing import Literal

import numpy as np
from msgspec import Struct

from hrvstream.compiled.arrays import Floats, Ints
from hrvstream.compiled.subroutines import vectorised
from hrvstream.features.intervals import US_PER_MS, Intervals, consecutive, mean, share, standard_deviation

_NN50_US = 50_000
_US_PER_ROTATED_MS = US_PER_MS * math.sqrt(2)

Withheld = Literal["af", "paced", "few_normal_beats", "doubtful_beats"]


class Hrv(Struct, frozen=True):
    mean_nn_ms: float | None
    sdnn_ms: float | None
    rmssd_ms: float | None
    pnn50: float | None
    """In percent."""
    sd1_ms: float | None
    sd2_ms: float | None
    nn_share: float | None = None
    """Of the live window's intervals. The function `hrv` can't tell one that was left out from a break."""
    withheld: Withheld | None = None
    """Why HRV has no meaning in the live window, if so. The six measures are then None."""


def hrv(nn_ms: Intervals) -> Hrv:
    """HRV of NN intervals in ms. Put NaN in place of an interval that is not NN.

    >>> result = hrv([800, 810, float("nan"), 900, 890])
    >>> result.mean_nn_ms, result.rmssd_ms
    (850.0, 10.0)
    """
    nn = consecutive(nn_ms, 1)[:, 0]
    earlier, later = consecutive(nn_ms, 2).T
    steps = later - earlier

    def spread(values: Ints, us_per_ms: float) -> float | None:
        return float(values.std(ddof=1)) / us_per_ms if len(values) > 1 else None

    return Hrv(
        mean_nn_ms=float(nn.mean()) / US_PER_MS if len(nn) else None,
        sdnn_ms=spread(nn, US_PER_MS),
        rmssd_ms=math.sqrt((steps * steps).mean()) / US_PER_MS if len(steps) else None,
        pnn50=100 * int((np.abs(steps) > _NN50_US).sum()) / (len(steps) + 1) if len(steps) else None,
        sd1_ms=spread(steps, _US_PER_ROTATED_MS),
        sd2_ms=spread(later + earlier, _US_PER_ROTATED_MS),
    )


@vectorised
def measure(nn: Floats, steps: Floats, sums: Floats, into: Floats) -> None:
    """`hrv` for a kernel, of NN intervals in µs, and the differences and sums of their neighbouring pairs."""
    squares, large = 0.0, 0
    for i in range(len(steps)):
        squares, large = squares + steps[i] ** 2, large + (abs(steps[i]) > _NN50_US)
    into[0], into[1] = mean(nn) / US_PER_MS, standard_deviation(nn) / US_PER_MS
    into[2] = math.sqrt(share(squares, len(steps))) / US_PER_MS
    into[3] = 100 * large / (len(steps) + 1) if len(steps) else math.nan
    into[4] = standard_deviation(steps) / _US_PER_ROTATED_MS
    into[5] = standard_deviation(sums) / _US_PER_ROTATED_MS
