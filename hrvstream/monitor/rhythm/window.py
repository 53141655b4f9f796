"""The sliding RR window, which the features of each beat and of each `window` event describe."""

import math
from dataclasses import dataclass

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.packed import Table, raw
from hrvstream.features import Nonlinear, Spectrum, nonlinear_measures
from hrvstream.features.band_power import MAX_HOLE_S, band_powers
from hrvstream.features.intervals import US_PER_MS, to_us
from hrvstream.features.time_domain import Withheld
from hrvstream.monitor.rhythm.groups import (
    ANGLE_TO_COME,
    NO_GROUPS,
    Groups,
    Interval,
    groups,
    has_enough_pairs,
)
from hrvstream.monitor.settings import FeatureSettings, WindowSettings

LEAST_SHARE_TO_JOIN = 0.5  # For the nonlinear measures, which join the NN intervals up.

Row = tuple[int, bool, int, float]
"""An `Interval`, as far as it is saved."""


@dataclass(slots=True)
class RrWindow:
    settings: WindowSettings
    features: FeatureSettings
    table: Table
    """Of `Interval`. The window is from `start` to `end`, and is moved back when there is no more room."""
    start: int = 0
    end: int = 0
    run_length: int = 0
    last_t: float = 0.0
    last_end_s: float = 0.0
    last_nn: bool = False
    """The last two are the newest interval's, kept here since a table is slow to read from Python."""

    @classmethod
    def empty(cls, settings: WindowSettings, features: FeatureSettings) -> "RrWindow":
        return cls(settings, features, Interval.table(settings.size + settings.size // 8 + 1))

    @classmethod
    def of(cls, rows: list[Row], settings: WindowSettings, features: FeatureSettings) -> "RrWindow":
        window, kept = cls.empty(settings, features), rows[-settings.size :]
        if kept:
            ends_s = np.array([end_s for *_, end_s in kept])
            if not (np.isfinite(ends_s).all() and (np.diff(ends_s) > 0).all()):
                raise ValueError("the window's intervals are not in order of time")
            window.table[: len(kept)] = [(*row, ANGLE_TO_COME) for row in kept]
            window.end, (_, window.last_nn, _, window.last_end_s) = len(kept), kept[-1]
        return window

    def rebuilt(self, settings: WindowSettings, features: FeatureSettings) -> "RrWindow":
        window = RrWindow.of(self.rows(), settings, features)
        window.run_length, window.last_t = self.run_length, self.last_t
        return window

    def __len__(self) -> int:
        return self.end - self.start

    @property
    def intervals(self) -> Table:
        return self.table[self.start : self.end]

    def rows(self) -> list[Row]:
        rows: list[Row] = self.intervals[["rr_us", "nn", "place", "end_s"]].tolist()
        return rows

    def admits(self, rr_ms: float) -> bool:
        return self.settings.min_rr_ms <= rr_ms <= self.settings.max_rr_ms

    def add(self, t: float, rr_ms: float, nn: bool) -> None:
        """Continue the run, or start one, with an interval that ends at `t`."""
        rr_us = to_us(rr_ms)
        end_s = rr_us / US_PER_MS / 1000
        if not self.run_length:
            self.expire(t - end_s)
            end_s = max(end_s, t - self.last_t) if self else 0.0
        self.last_end_s = end_s + self.last_end_s if self.end > self.start else end_s
        self.start += self.end - self.start == self.settings.size
        if self.end == len(self.table):
            raw(self.table)[: len(self)] = raw(self.intervals)
            self.start, self.end = 0, len(self)
        self.table[self.end] = rr_us, nn, self.run_length, self.last_end_s, ANGLE_TO_COME
        self.end, self.run_length, self.last_t, self.last_nn = self.end + 1, self.run_length + 1, t, nn

    def revise(self, nn: bool) -> None:
        """Say anew whether the newest interval of the open run is NN."""
        if self.last_nn != nn:
            self.last_nn = self.table["nn"][self.end - 1] = nn

    def withdraw(self, since_t: float) -> None:
        """No interval that ended since then is NN."""
        if self:
            intervals = self.intervals
            intervals["nn"][intervals["end_s"] >= self.last_end_s - (self.last_t - since_t)] = False
            self.last_nn = intervals["nn"].item(-1)

    def end_run(self) -> None:
        self.run_length = 0

    def expire(self, t: float) -> None:
        """Empty the window if, at `t`, its newest interval is too long ago or on another clock."""
        if abs(t - self.last_t) > self.settings.max_break_s and not self.run_length:
            self.start = self.end = 0

    def groups(self, withheld: Withheld | None = None) -> Groups:
        """`withheld` is what in the rhythm leaves HRV without meaning."""
        if self.end - self.start < self.settings.min_intervals:
            return NO_GROUPS
        return groups(self.table[self.start : self.end], self.run_length > 0, self.features, withheld)

    def slow_groups(
        self, t: float, withheld: Withheld | None = None
    ) -> tuple[Spectrum, Nonlinear] | tuple[None, None]:
        if len(self) < self.settings.min_intervals:
            return None, None
        intervals = self.intervals
        nn = intervals["nn"].copy()
        pairs = np.count_nonzero(nn[1:] & nn[:-1] & (intervals["place"][1:] > 0))
        if withheld or not has_enough_pairs(int(pairs), len(nn)):
            return Spectrum(), Nonlinear()
        nn_ms, ends_s = intervals["rr_us"][nn] / US_PER_MS, intervals["end_s"][nn]
        if not len(nn_ms) or t - self.last_t + self.last_end_s - ends_s[-1] > MAX_HOLE_S:
            return Spectrum(), Nonlinear()
        joinable = len(nn_ms) >= LEAST_SHARE_TO_JOIN * len(nn)
        nonlinear = nonlinear_measures.measures(nn_ms, self.features.dfa_scales) if joinable else Nonlinear()
        return band_powers(nn_ms, ends_s), nonlinear

    def as_array(self, nn_only: bool = False) -> Floats:
        """In ms, with NaN between runs, and for each interval that `nn_only` leaves out."""
        intervals = self.intervals
        values: Floats = intervals["rr_us"] / US_PER_MS
        if nn_only:
            values[~intervals["nn"]] = math.nan
        starts = np.flatnonzero(intervals["place"][1:] == 0)
        return np.insert(values, starts + 1, math.nan) if len(starts) else values
