"""The latest intervals, which the rhythm is judged from, and what they show at each `window` event."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hrvstream.compiled.arrays import Floats, Singles
from hrvstream.compiled.subroutines import entry, scratch
from hrvstream.ecg.timing import insert
from hrvstream.features.intervals import share
from hrvstream.monitor.rhythm.descriptors import (
    FAMILY_OF_COLUMN,
    MIN_ROWS,
    ROUNDING_MS,
    ROW,
    SPANS,
    describe,
    ends_row,
    quantile,
)

KEPT = SPANS[-1] + 24  # With room for the breaks.
FORGET_AFTER_S = 60.0
ENOUGH_ROWS, ENOUGH_MS = 12, 15_000.0  # Either will do. An ECG needs only MIN_ROWS.
MIN_FRESH_ROWS = 2  # Since the last window, or the verdict would be about the past.
EVEN_INTERVALS, EVEN_STEP, EVEN_SHARE = 24, 0.02, 0.75
MOST_EVEN_IN_AF, LEAST_TURNS_IN_AF = 0.45, 0.35  # Shares. Intervals drawn at random turn two times in three.

_RATE_ROWS, _JOLT_ROWS, _SINUS_JOLTS = 10, 24, 2
_PREMATURE, _PAUSE, _DROPPED = 0.85, 1.3, 1.7  # Ratios of neighbouring intervals.


class Described(NamedTuple):
    descriptors: Singles
    rows: int
    bpm: float
    steady: bool
    """Few beats are premature or dropped."""
    even: bool
    """Most of the latest intervals all but equal the one before, as they never do in AF."""
    erratic: bool
    """They keep jumping up and down, as they don't in a smooth slowing, or around a burst of false beats."""


class _Survey(NamedTuple):
    rows: int
    """0 if there is too little to go by."""
    bpm: float
    jolts: int
    """Premature or dropped beats."""
    even_share: float
    turn_share: float


@dataclass(slots=True)
class IntervalHistory:
    rr_ms: list[float] = field(default_factory=list)
    """The latest intervals, with 0 between runs."""
    last_t: float = 0.0
    fresh: int = 0
    """How many of them came since the last window."""

    def add(self, t: float, rr_ms: float | None) -> None:
        """A beat at `t`. `rr_ms` is None where a run ends, or the interval was not usable."""
        kept = self.rr_ms
        if rr_ms is not None:
            if abs(t - self.last_t) > FORGET_AFTER_S:
                kept.clear()
            self.last_t = t
        elif not kept or not kept[-1]:
            return
        kept.append(rr_ms or 0.0)
        self.fresh += 1
        del kept[:-KEPT]

    def end_run(self) -> None:
        self.add(self.last_t, None)

    def close_window(self, usable: bool, with_ecg: bool = False) -> Described | None:
        """None if there is too little to go by."""
        fresh, self.fresh = self.fresh, 0
        if not usable:
            return None
        descriptors = np.empty(len(FAMILY_OF_COLUMN), np.float32)
        found = _survey(np.array(self.rr_ms, np.float64), fresh, with_ecg, descriptors)
        if not found.rows:
            return None
        return Described(
            descriptors,
            found.rows,
            found.bpm,
            steady=found.jolts <= _SINUS_JOLTS,
            even=found.even_share > EVEN_SHARE,
            erratic=found.even_share <= MOST_EVEN_IN_AF and found.turn_share >= LEAST_TURNS_IN_AF,
        )


@entry
def _survey(rr_ms: Floats, fresh: int, with_ecg: bool, descriptors: Singles) -> _Survey:
    """It also writes the descriptors."""
    latest, rows, fresh_rows, jolts = scratch(_RATE_ROWS), 0, 0, 0
    for end in range(len(rr_ms) - 1, ROW - 2, -1):
        if not ends_row(rr_ms, end):
            continue
        before, middle, after = rr_ms[end - 2], rr_ms[end - 1], rr_ms[end]
        if rows < _RATE_ROWS:
            insert(latest, rows, after)
        if rows < _JOLT_ROWS:
            premature = middle < _PREMATURE * before and middle * _PAUSE < after
            jolts += premature or middle > _DROPPED * max(before, after)
        rows, fresh_rows = rows + 1, fresh_rows + (end >= len(rr_ms) - fresh)
    total_ms, previous_ms, step_ms, recent, even_steps, turns = 0.0, 0.0, 0.0, 0, 0, 0
    for i in range(len(rr_ms)):
        total_ms += rr_ms[i]
        if rr_ms[i] > 0 and i >= len(rr_ms) - EVEN_INTERVALS:
            even_steps += abs(rr_ms[i] - previous_ms) < max(EVEN_STEP * previous_ms, ROUNDING_MS)
            turns += recent >= 2 and step_ms * (rr_ms[i] - previous_ms) <= 0
            previous_ms, step_ms, recent = rr_ms[i], rr_ms[i] - previous_ms, recent + 1
    enough = with_ecg or rows >= ENOUGH_ROWS or total_ms >= ENOUGH_MS
    if rows < MIN_ROWS or fresh_rows < MIN_FRESH_ROWS or not enough:
        return _Survey(rows=0, bpm=0.0, jolts=0, even_share=0.0, turn_share=0.0)
    describe(rr_ms, descriptors)
    bpm = 60_000 / quantile(latest, min(rows, _RATE_ROWS), 0.5)
    return _Survey(
        rows, bpm, jolts, even_share=share(even_steps, recent), turn_share=share(turns, recent - 2)
    )
