"""What the last minute's normal beats show of breathing.

As the chest moves, the heart turns against the electrodes: each QRS complex changes a little, and the
baseline shifts. The intervals swing too. The complexes are read from the ECG that a stream keeps anyway.
"""

import math
from bisect import bisect
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.compiled.subroutines import entry, subroutine, vectorised
from hrvstream.ecg.trace import FS_HZ
from hrvstream.features.breathing_rate import QRS_SERIES, SAME_PER_MIN, SPAN_S, Breathing, breathing
from hrvstream.monitor.events import BeatKind

LEAST_COVERED = 0.6  # Of the minute's beats. In bigeminy, a rate could not be told from its alias.
LEAST_BEATS = 35
LONGEST_HOLE_S = 6.0
MOST_NOISY_S = 6.0
LARGEST_STEP = 1.3  # From one interval to the next. A larger one is of an early or a dropped beat.
STEADY_S = 0.002  # The standard deviation of the intervals.
# Less than this may come of sampling alone, and repeats itself when the heart is very steady.
LEAST_OF_HEIGHT, LEAST_SWING_S = 0.003, 0.001

_SPANS = np.array([(-4, -4), (-2, -2), (0, 0), (2, 2), (4, 4), (10, 16), (24, 32), (-12, -8)])
"""In samples from the R-peak: five points of the QRS complex, the ST segment, the T wave, the baseline."""
_FIRSTS, _LASTS = _SPANS.T.copy()
_EARLIEST, _LATEST = int(_SPANS.min()), int(_SPANS.max())
_TIME, _AFTER_BREAK, _BEFORE_BREAK, _SHORTENED, _SHAPE = range(5)  # The rows of a table of beats.
_INTERVAL = _SHAPE + len(_SPANS)
_PHASES, _REACH = 64, 8
_DISTANCES = np.arange(1 - _REACH, _REACH + 1) - np.arange(_PHASES)[:, None] / _PHASES
_TAPS = np.sinc(0.5 * _DISTANCES) * np.cos(np.pi * _DISTANCES / (2 * _REACH)) ** 2
_TAPS /= _TAPS.sum(axis=1, keepdims=True)
"""For each fraction of a sample, a filter that reads the signal there, without the mains' hum."""


@dataclass(slots=True)
class BreathingBeats:
    positions: list[float] = field(default_factory=list)
    """In seconds of signal, of each beat."""
    intervals_s: list[float] = field(default_factory=list)
    """The one before each, or 0 if it is not known."""
    are_normal: list[bool] = field(default_factory=list)
    last: Breathing | None = None

    def __post_init__(self) -> None:
        if not len(self.positions) == len(self.intervals_s) == len(self.are_normal):
            raise ValueError("the beats that breathing is read from are incomplete")

    def observe(self, position: float, rr_ms: float | None, kind: BeatKind) -> None:
        self.positions.append(position)
        self.intervals_s.append((rr_ms or 0.0) / 1000)
        self.are_normal.append(kind == "normal")

    def close_window(self, leads: Iterable[tuple[float, Floats]]) -> Breathing | None:
        """From the first lead that is whole enough. Each is a position, and the minute from there."""
        old = bisect(self.positions, self.positions[-1] - SPAN_S) if self.positions else 0
        del self.positions[:old], self.intervals_s[:old], self.are_normal[:old]
        last, self.last = self.last, None
        if not (known_s := sum(self.intervals_s)):
            return None
        bpm = 60 * (len(self.intervals_s) - self.intervals_s.count(0.0)) / known_s
        positions, intervals_s = np.array(self.positions), np.array(self.intervals_s)
        are_normal = np.array(self.are_normal)
        for start, samples in leads:
            table = np.empty((_INTERVAL + 1, len(self.positions)))
            count, hole_s = _measure(samples, positions - start, intervals_s, are_normal, table)
            if count >= max(LEAST_BEATS, LEAST_COVERED * bpm) and hole_s <= LONGEST_HOLE_S:
                table = table[:, :count].copy()
                found = breathing(table[_TIME], table[_SHAPE:], bpm, table[_AFTER_BREAK:_SHAPE], last)
                if found and not _is_of_sampling(found.rate_per_min, bpm, table[_INTERVAL]):
                    self.last = found
                break
        return self.last


def _is_of_sampling(rate_per_min: float, bpm: float, intervals: Floats) -> bool:
    """The beats of a very steady heart slip past the samples at a rate of their own."""
    slips_per_min = bpm * abs(math.remainder(FS_HZ * 60 / bpm, 1))
    return abs(rate_per_min - slips_per_min) < SAME_PER_MIN and intervals.std() * LEAST_SWING_S < STEADY_S


@entry
def _measure(
    samples: Floats, beats_s: Floats, intervals_s: Floats, are_normal: Bools, table: Floats
) -> tuple[int, float]:
    """Fills in a column for each normal beat that is whole. Returns how many, and the longest time with none.

    Beats next to a break in the rhythm are marked, since breaks can recur as evenly as breaths.
    """
    count, hole_s, last_s, heights, steady_s = 0, 0.0, 0.0, 0.0, 0.0
    for beat in range(len(beats_s)):
        at_s = beats_s[beat]
        if not (are_normal[beat] and _read_shape(samples, at_s, table[_SHAPE:_INTERVAL], count)):
            continue
        after_break = _is_break(intervals_s, are_normal, beat)
        shortened = not after_break and intervals_s[beat] * LARGEST_STEP < intervals_s[max(0, beat - 1)]
        steady_s = steady_s if after_break or shortened else intervals_s[beat]
        table[_TIME, count], table[_INTERVAL, count] = at_s, steady_s / LEAST_SWING_S
        table[_AFTER_BREAK, count], table[_SHORTENED, count] = after_break, shortened
        table[_BEFORE_BREAK, count] = beat + 1 < len(beats_s) and _is_break(intervals_s, are_normal, beat + 1)
        low = high = 0.0
        for row in range(_SHAPE, _SHAPE + QRS_SERIES):
            low, high = min(low, table[row, count]), max(high, table[row, count])
        count, heights, hole_s, last_s = count + 1, heights + high - low, max(hole_s, at_s - last_s), at_s
    for column in range(count - 1, -1, -1):
        for row in range(_SHAPE, _INTERVAL):
            table[row, column] /= LEAST_OF_HEIGHT * heights / count
        if not table[_INTERVAL, column] and column + 1 < count:  # Before the first steady interval.
            table[_INTERVAL, column] = table[_INTERVAL, column + 1]
    return count, max(hole_s, SPAN_S - last_s) if heights else math.inf


@subroutine
def _is_break(intervals_s: Floats, are_normal: Bools, beat: int) -> bool:
    """Whether the interval before it is unknown, has an end that is not normal, or is suddenly longer."""
    before = max(0, beat - 1)
    is_even = 0 < intervals_s[beat] < LARGEST_STEP * intervals_s[before]
    return not (is_even and are_normal[beat] and are_normal[before])


@vectorised
def _read_shape(samples: Floats, at_s: float, shapes: Floats, column: int) -> bool:
    """The level in each of `_SPANS`, the others from the baseline's. Returns whether all are known."""
    index, phase = divmod(round(at_s * FS_HZ * _PHASES), _PHASES)
    if index + _EARLIEST < _REACH or index + _LATEST + _REACH >= len(samples):
        return False
    total = 0.0
    for row in range(len(_SPANS)):
        level, offsets = 0.0, range(_FIRSTS[row], _LASTS[row] + 1, 2)
        for offset in offsets:
            around = samples[index + offset + 1 - _REACH :]
            for k in range(2 * _REACH):
                level += _TAPS[phase, k] * around[k]
        shapes[row, column], total = level / len(offsets), total + level
    for row in range(len(_SPANS) - 1):
        shapes[row, column] -= shapes[-1, column]
    return abs(total) < math.inf  # Where sums may be reordered, `isfinite` is compiled to True.
