"""What the intervals alone say of the newest beat: how early it is, and how regular the rhythm around it."""

import math

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import scratch, subroutine

KEPT = 64
"""How many intervals are looked at."""
_RECENT = 8
_SPANS = (8, 24, KEPT)
_PER_SPAN = 8
DESCRIPTORS = 3 + _RECENT + len(_SPANS) * _PER_SPAN
EARLINESS = 3 + _RECENT + _PER_SPAN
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
    result[0], result[1], result[2] = 1.0, logs[0], math.log(count / KEPT) / 2
    for i in range(min(_RECENT, count - 1)):
        result[3 + i] = _squashed(logs[i + 1] - logs[0])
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
        into, usual = result[3 + _RECENT + k * _PER_SPAN :], smooth_total / smooth - logs[0]
        into[0] = levels[taken // 2] - logs[0]
        into[1] = _squashed(levels[taken // 5] - logs[0])
        into[2] = _squashed(levels[4 * taken // 5] - logs[0])
        into[3] = _squashed(math.log(total / taken) - logs[0])
        into[4] = _squashed(usual)
        into[5] = math.log(steps[taken // 4] + 0.015) + 3
        into[6] = math.log(steps[2 * taken // 3] + 0.015) + 3
        into[7] = _squashed(0.02 * usual / (steps[taken // 2] + 0.015))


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
