"""Heart-rate turbulence: how the sinus rhythm quickens, and then slows, after a ventricular beat.

From Schmidt et al., Lancet 353(9162), 1999, and the consensus of Bauer et al., J. Am. Coll. Cardiol. 52(17),
2008. The rules on which beats count are those that its authors give at librasch.org/hrt.
A beat's tachogram is

    5 sinus intervals, the coupling interval, the compensatory pause, 15 sinus intervals
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.errors import InputError
from hrvstream.features.intervals import flatten

BEFORE, AFTER = 5, 15
LEAST_BEATS = 5
SLOPE_INTERVALS = 5
SINUS_RANGE_MS = (300, 2000)
MOST_STEP_MS = 200
MARGIN = 0.2
"""Of the mean interval before: the least prematurity, the least excess of the pause, and the most by which a
sinus interval may differ."""


class Turbulence(Struct, frozen=True):
    onset_percent: float | None
    """The change from the two intervals before to the two after. In health it is below 0."""
    slope_ms_per_beat: float | None
    """The steepest rise over five intervals of the mean tachogram. In health it is above 2.5."""
    beats: int
    """The ventricular beats that met the rules. With fewer than five, there are no values."""


def heart_rate_turbulence(rr_ms: ArrayLike, symbols: Sequence[str]) -> Turbulence:
    """Of one array of intervals, in which NaN marks a break.

    `symbols` has WFDB's label for the beat that ends each interval: `N` is a sinus beat, and `V` a premature
    ventricular one. No tachogram spans any other.

    >>> one = [800] * 6 + [500, 1100, 780, 780, 790, 800, 810, 820] + [820] * 9
    >>> heart_rate_turbulence(one * 5, list("NNNNNNV" + "N" * 16) * 5)
    Turbulence(onset_percent=-2.5, slope_ms_per_beat=10.0, beats=5)
    """
    intervals, labels = flatten(rr_ms), np.asarray(symbols, dtype=np.str_)
    if labels.shape != intervals.shape:
        raise InputError("symbols must be a list with one label for each value of rr_ms")
    around = np.arange(-BEFORE - 1, AFTER + 2)  # From the beat that opens the first interval
    at = np.flatnonzero(labels == "V")
    spans = at[(at + around[0] >= 0) & (at + around[-1] < len(labels))][:, None] + around
    alone = (labels[spans] == np.where(around == 0, "V", "N")).all(axis=1)
    tachograms = intervals[spans[alone, 1:]]
    tachograms = tachograms[_meets_the_rules(tachograms)]
    if len(tachograms) < LEAST_BEATS:
        return Turbulence(None, None, len(tachograms))
    before, after = tachograms[:, :BEFORE], tachograms[:, -AFTER:]
    two_before, two_after = before[:, -2:].sum(axis=1), after[:, :2].sum(axis=1)
    onsets = 100 * (two_after - two_before) / two_before
    centred = np.arange(SLOPE_INTERVALS) - (SLOPE_INTERVALS - 1) / 2
    slopes = sliding_window_view(after.mean(axis=0), SLOPE_INTERVALS) @ centred / (centred @ centred)
    return Turbulence(float(onsets.mean()), float(slopes.max()), len(tachograms))


def _meets_the_rules(tachograms: Floats) -> Bools:
    """A NaN meets none."""
    before, after = tachograms[:, :BEFORE], tachograms[:, -AFTER:]
    coupling, pause = tachograms[:, BEFORE], tachograms[:, BEFORE + 1]
    reference, sinus = before.mean(axis=1), np.hstack([before, after])
    steps = np.hstack([np.diff(before), np.diff(after)])
    return np.asarray(
        (coupling <= (1 - MARGIN) * reference)
        & (pause >= (1 + MARGIN) * reference)
        & ((sinus >= SINUS_RANGE_MS[0]) & (sinus <= SINUS_RANGE_MS[1])).all(axis=1)
        & (np.abs(sinus - reference[:, None]) <= MARGIN * reference[:, None]).all(axis=1)
        & (np.abs(steps) <= MOST_STEP_MS).all(axis=1)
    )
