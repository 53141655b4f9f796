"""Classic time-domain and Poincaré HRV, of normal-to-normal (NN) intervals alone.

The definitions are NeuroKit2's (`hrv_time`, `hrv_nonlinear`). In particular pNN50 is a percentage, and
its denominator is the number of differences plus one.
"""

import math
from typing import Literal

import numpy as np
from msgspec import Struct

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import entry, vectorised
from hrvstream.features.fields import Fields, defined, fields_of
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


_HrvFields = fields_of(Hrv)


def hrv(nn_ms: Intervals) -> Hrv:
    """HRV of NN intervals in ms. Put NaN in place of an interval that is not NN.

    >>> result = hrv([800, 810, float("nan"), 900, 890])
    >>> result.mean_nn_ms, result.rmssd_ms
    (850.0, 10.0)
    """
    nn = consecutive(nn_ms, 1).astype(np.float64).ravel()
    earlier, later = consecutive(nn_ms, 2).astype(np.float64).T
    return Hrv(*_measure(nn, later - earlier, later + earlier, math.nan))


@vectorised
def measure(nn: Floats, steps: Floats, sums: Floats, nn_share: float) -> Fields:
    """Of NN intervals in µs, and the differences and sums of their neighbouring pairs."""
    squares, nn50 = 0.0, 0
    for i in range(len(steps)):
        squares += steps[i] ** 2
        nn50 += 1 if abs(steps[i]) > _NN50_US else 0
    return _HrvFields(
        mean_nn_ms=defined(mean(nn) / US_PER_MS),
        sdnn_ms=defined(standard_deviation(nn) / US_PER_MS),
        rmssd_ms=defined(math.sqrt(share(squares, len(steps))) / US_PER_MS),
        pnn50=100 * nn50 / (len(steps) + 1) if len(steps) else None,
        sd1_ms=defined(standard_deviation(steps) / _US_PER_ROTATED_MS),
        sd2_ms=defined(standard_deviation(sums) / _US_PER_ROTATED_MS),
        nn_share=defined(nn_share),
        withheld=None,
    )[:]


_measure = entry(measure)
