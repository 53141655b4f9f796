"""The four groups of features that a beat carries, from the RR window in one compiled call.

All are worked out afresh each time. The TVM must be, since every height depends on the window's mean, and the
others then add little. So nothing can drift, and a beat that publishes none costs nothing.
"""

import math
from typing import Any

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
    temporal_variation,
    time_domain,
)
from hrvstream.features.intervals import US_PER_MS
from hrvstream.features.time_domain import Withheld
from hrvstream.monitor.settings import FeatureSettings

Groups = tuple[Hrv, Sodp, Tvm, Adp] | tuple[None, None, None, None]
NO_GROUPS = None, None, None, None
LEAST_PAIRS = 15
ANGLE_TO_COME = -1.0

# Where each part of the kernel's result starts.
_HRV, _NN_SHARE, _PAIRS, _SODP, _POINT, _TVM, _HEIGHT, _ADP, _TURN, _END = 0, 6, 7, 8, 14, 16, 21, 22, 29, 32
_WORK_ROWS = 1 + temporal_variation.WORK_ROWS + 9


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
    work = np.empty((_WORK_ROWS, count + _END))
    ctm_ms, d_ms = float(settings.ctm_radius_ms), float(settings.d_radius_ms)
    _measure(intervals, run_is_open, settings.nn_only, ctm_ms, d_ms, bins, work, np.empty(bins**3))
    v: list[Any] = work[0, :_END].tolist()
    if math.isnan(sum(v)):
        v = [value if value == value else None for value in v]
    if withheld or not has_enough_pairs(v[_PAIRS], count):
        hrv = Hrv(None, None, None, None, None, None, v[_NN_SHARE], withheld or "few_normal_beats")
    else:
        hrv = Hrv(*v[_HRV:_PAIRS])
    cctm = None if v[_SODP] is None else tuple(v[_SODP + 1 : _POINT - 1])
    if v[_TURN + 1] is not None:
        v[_TURN + 1] = int(v[_TURN + 1])
    return (
        hrv,
        Sodp(v[_SODP], cctm, v[_POINT - 1], v[_POINT], v[_POINT + 1]),
        Tvm(v[_TVM], tuple(v[_TVM + 1 : _HEIGHT]), v[_HEIGHT]),
        Adp(*v[_ADP:]),
    )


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
) -> None:
    """Sorts the intervals into each family's points, and writes the measures to `work[0]`."""
    result, nn, steps, sums, x, y = work[0], work[1], work[2], work[3], work[4], work[5]
    d1, d2, d3, angles = work[6], work[7], work[8], work[9]
    normal = pairs = points = turns = chain = 0
    last = first_step = second_step = step = 0.0
    for i in range(len(intervals)):
        own: Interval = intervals[i]
        rr, follows_on = float(own.rr_us), i > 0 and own.place > 0
        first_step, second_step, step = second_step, step, rr - last
        chain = 0 if nn_only and not own.nn else chain + 1 if follows_on else 1
        nn[normal], steps[pairs], sums[pairs], x[points], y[points] = rr, step, rr + last, second_step, step
        normal, points, last = normal + own.nn, points + (chain >= 3), rr
        pairs += follows_on and own.nn and intervals[i - 1].nn
        if chain >= 4:
            if own.angle == ANGLE_TO_COME:
                own.angle = angle_direction_position.angle_at(first_step, second_step, step)
            d1[turns], d2[turns], d3[turns], angles[turns] = first_step, second_step, step, own.angle
            turns += 1

    time_domain.measure(nn[:normal], steps[:pairs], sums[:pairs], result[_HRV:])
    second_order.measure(x[:points], y, round(ctm_ms * US_PER_MS), round(d_ms * US_PER_MS), result[_SODP:])
    temporal_variation.measure(x[:points], y, bins, work[10:], grid, result[_TVM:])
    angle_direction_position.measure(d1, d2, d3, angles[:turns], result[_ADP:])
    result[_NN_SHARE], result[_PAIRS] = normal / len(intervals), pairs
    if run_is_open and chain >= 3:  # Otherwise the newest beat has completed no point.
        result[_POINT], result[_POINT + 1] = second_step / US_PER_MS, step / US_PER_MS
        result[_HEIGHT] = work[10, points - 1] / US_PER_MS
    else:
        result[_POINT] = result[_POINT + 1] = result[_HEIGHT] = math.nan
    if not (run_is_open and chain >= 4):
        result[_TURN] = result[_TURN + 1] = result[_TURN + 2] = math.nan
