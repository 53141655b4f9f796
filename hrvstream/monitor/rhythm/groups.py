"""The four groups of features that a beat carries, from the RR window in one compiled call.

All are worked out afresh each time. The TVM must be, since every height depends on the window's mean, and the
others then add little. So nothing can drift, and a beat that publishes none costs nothing.
"""

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.packed import Packed, Table
from hrvstream.compiled.subroutines import entry
from hrvstream.features import (
    Adp,
    Hrv,
    Sodp,
    Tvm,
    angle_direction_position,
    second_order,
    temporal_variation_kernel,
    time_domain,
)
from hrvstream.features.fields import Fields
from hrvstream.features.intervals import US_PER_MS
from hrvstream.features.time_domain import Withheld
from hrvstream.monitor.settings import FeatureSettings

Groups = tuple[Hrv, Sodp, Tvm, Adp] | tuple[None, None, None, None]
NO_GROUPS = None, None, None, None
LEAST_PAIRS = 15
ANGLE_TO_COME = -1.0

_SERIES = 9  # That `_measure` sorts the intervals into. The other rows of `work` are the TVM's.
_WORK_ROWS = _SERIES + temporal_variation_kernel.WORK_ROWS


class Interval(Packed):
    rr_us: int
    nn: bool
    place: int
    """How many intervals of its run came before it."""
    end_s: float
    """On the window's own time axis, which no clock correction moves."""
    angle: float
    """That of the ADP point which it completes, once that has been asked for."""


def groups(
    intervals: Table, run_is_open: bool, settings: FeatureSettings, withheld: Withheld | None
) -> Groups:
    """`withheld` is what in the rhythm leaves HRV without meaning."""
    count, bins = len(intervals), settings.tvm_bins
    ctm_ms, d_ms = float(settings.ctm_radius_ms), float(settings.d_radius_ms)
    work, grid = np.empty((_WORK_ROWS, count + 1)), np.empty(bins**3)
    pairs, of_hrv, of_sodp, of_tvm, of_adp = _measure(
        intervals, run_is_open, settings.nn_only, ctm_ms, d_ms, bins, work, grid
    )
    hrv = Hrv(*of_hrv)
    if withheld or not has_enough_pairs(pairs, count):
        hrv = Hrv(None, None, None, None, None, None, hrv.nn_share, withheld or "few_normal_beats")
    return hrv, Sodp(*of_sodp), Tvm(*of_tvm), Adp(*of_adp)


def has_enough_pairs(pairs: int, intervals: int) -> bool:
    """Of neighbouring NN intervals: LEAST_PAIRS, or a third of a short series' pairs."""
    return pairs >= LEAST_PAIRS or pairs >= (intervals - 1) / 3


@entry
def _measure(
    intervals: Table,
    run_is_open: bool,
    nn_only: bool,
    ctm_ms: float,
    d_ms: float,
    bins: int,
    work: Floats,
    grid: Floats,
) -> tuple[int, Fields, Fields, Fields, Fields]:
    """Sorts the intervals into each family's points. Returns the count of NN pairs, and the four groups."""
    nn, steps, sums = work[0], work[1], work[2]
    x, y = work[3], work[4]
    d1, d2, d3, angles = work[5], work[6], work[7], work[8]
    normal = pairs = points = turns = 0
    chain = 0  # How many intervals in a row, up to this one, may be used together.
    last = first_step = second_step = step = 0.0
    for i in range(len(intervals)):
        own: Interval = intervals[i]
        rr, follows_on = float(own.rr_us), i > 0 and own.place > 0
        first_step, second_step, step = second_step, step, rr - last
        chain = 0 if nn_only and not own.nn else chain + 1 if follows_on else 1
        # Each is written in any case, and kept by counting it: the processor could not foresee a branch.
        nn[normal], steps[pairs], sums[pairs], x[points], y[points] = rr, step, rr + last, second_step, step
        normal, points, last = normal + int(own.nn), points + (chain >= 3), rr
        pairs += int(follows_on and own.nn and intervals[i - 1].nn)
        if chain >= 4:
            if own.angle == ANGLE_TO_COME:
                own.angle = angle_direction_position.angle_at(first_step, second_step, step)
            d1[turns], d2[turns], d3[turns], angles[turns] = first_step, second_step, step, own.angle
            turns += 1

    is_new_point, is_new_turn = run_is_open and chain >= 3, run_is_open and chain >= 4
    ctm_radius, d_radius = round(ctm_ms * US_PER_MS), round(d_ms * US_PER_MS)
    return (
        pairs,
        time_domain.measure(nn[:normal], steps[:pairs], sums[:pairs], normal / len(intervals)),
        second_order.measure(x[:points], y, ctm_radius, d_radius, is_new_point),
        temporal_variation_kernel.measure(x[:points], y, bins, is_new_point, work[_SERIES:], grid),
        angle_direction_position.measure(d1, d2, d3, angles[:turns], is_new_turn),
    )
