"""What the intervals alone say of the newest beat: how early it is, and how regular the rhythm around it."""

import math

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import scratch, subroutine

KEPT = 64
"""How many intervals are looked at."""
_RECENT = 8
_SPANS = (8, 24, KEPT)

# Where `describe` writes each number. The models were fitted on this order.
_IS_KNOWN, _LOG_INTERVAL, _LOG_COUNT, _RECENT_RATIOS = range(4)
_FIRST_SPAN, _PER_SPAN = _RECENT_RATIOS + _RECENT, 8
# For each span: five of its intervals, each over the newest; two of its steps; and the earliness in steps.
_MEDIAN, _SHORT, _LONG, _MEAN, _USUAL, _SMALL_STEP, _LARGE_STEP, _STEPS_EARLY = range(_PER_SPAN)
DESCRIPTORS = _FIRST_SPAN + len(_SPANS) * _PER_SPAN
EARLINESS = _FIRST_SPAN + _PER_SPAN + _MEDIAN
"""The descriptor that is the log of the recent median interval over the newest."""


@subroutine
def describe(intervals_s: Floats, result: Floats) -> None:
    """Into zeros. The last interval is the one that the beat ends. Alone, it says nothing."""
    count = min(len(intervals_s), KEPT)
    if count < 2:
        return
    logs = scratch(KEPT)  # The newest first.
    for i in range(count):
        logs[i] = math.log(intervals_s[len(intervals_s) - 1 - i])
    result[_IS_KNOWN], result[_LOG_INTERVAL], result[_LOG_COUNT] = 1.0, logs[0], math.log(count / KEPT) / 2
    for i in range(min(_RECENT, count - 1)):
        result[_RECENT_RATIOS + i] = _squashed(logs[i + 1] - logs[0])
    levels, steps, taken = scratch(KEPT), scratch(KEPT), 0
    total = smooth = smooth_total = 0.0
    for k in range(len(_SPANS)):
        while taken < min(_SPANS[k], count - 1):
            level = logs[taken + 1]
            step = abs(level - logs[taken + 2]) if taken + 2 < count else 0.05
            insert(levels, taken, level)
            insert(steps, taken, step)
            total += intervals_s[len(intervals_s) - 2 - taken]
            weight = 1 / (1 + (step / 0.05) ** 4)  # An interval like the one before is probably normal.
            smooth, smooth_total, taken = smooth + weight, smooth_total + weight * level, taken + 1
        into, usual = result[_FIRST_SPAN + k * _PER_SPAN :], smooth_total / smooth - logs[0]
        into[_MEDIAN] = levels[taken // 2] - logs[0]
        into[_SHORT] = _squashed(levels[taken // 5] - logs[0])
        into[_LONG] = _squashed(levels[4 * taken // 5] - logs[0])
        into[_MEAN] = _squashed(math.log(total / taken) - logs[0])
        into[_USUAL] = _squashed(usual)
        into[_SMALL_STEP] = math.log(steps[taken // 4] + 0.015) + 3
        into[_LARGE_STEP] = math.log(steps[2 * taken // 3] + 0.015) + 3
        into[_STEPS_EARLY] = _squashed(0.02 * usual / (steps[taken // 2] + 0.015))


@subroutine
def _squashed(log_ratio: float) -> float:
    """About 1 for a tenth, and 3 for a doubling."""
    return 4 * log_ratio / (0.3 + abs(log_ratio))


@subroutine
def insert(ordered: Floats, count: int, value: float) -> None:
    """Into the first `count` values, which stay in order."""
    while count and ordered[count - 1] > value:
        ordered[count] = ordered[count - 1]
        count -= 1
    ordered[count] = value
