"""The sliding RR window, which drives the rolling form of every per-beat feature."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hrvstream.arrays import Floats
from hrvstream.features import Adp, Hrv, Nonlinear, Sodp, Spectrum, Tvm, nonlinear_measures
from hrvstream.features.angle_direction_position import RollingAdp
from hrvstream.features.band_power import MAX_HOLE_S, band_powers
from hrvstream.features.intervals import US_PER_MS, to_us
from hrvstream.features.second_order import RollingSodp
from hrvstream.features.temporal_variation import RollingTvm
from hrvstream.features.time_domain import RollingHrv, Withheld
from hrvstream.monitor.settings import FeatureSettings, WindowSettings

LEAST_PAIRS = 15
LEAST_SHARE_TO_JOIN = 0.5  # For the nonlinear measures, which join the NN intervals up.

Groups = tuple[Hrv, Sodp, Tvm, Adp] | tuple[None, None, None, None]


class Interval(Struct, frozen=True, array_like=True, gc=False):
    """The collector ignores it, or would stop every stream to walk through all their windows."""

    rr_us: int
    nn: bool
    place: int
    """How many intervals of its run came before it."""
    end_s: float
    """On the window's own time axis, which no clock correction moves."""


@dataclass(slots=True)
class RrWindow:
    settings: WindowSettings
    sodp: RollingSodp
    tvm: RollingTvm
    nn_only: bool
    adp: RollingAdp = field(default_factory=RollingAdp)
    hrv: RollingHrv = field(default_factory=RollingHrv)
    intervals: deque[Interval] = field(default_factory=deque)
    run_length: int = 0
    last_t: float = 0.0

    @classmethod
    def empty(cls, settings: WindowSettings, features: FeatureSettings) -> "RrWindow":
        return cls(
            settings,
            RollingSodp(to_us(features.ctm_radius_ms), to_us(features.d_radius_ms)),
            RollingTvm.empty(settings.size, features.tvm_bins),
            features.nn_only,
        )

    @classmethod
    def of(cls, intervals: list[Interval], settings: WindowSettings, features: FeatureSettings) -> "RrWindow":
        """The rolling sums are exactly those of a window that took these intervals one by one."""
        window, kept = cls.empty(settings, features), intervals[-settings.size :]
        window.intervals.extend(kept)
        for at, interval in enumerate(kept):
            window._update(kept[at - min(3, interval.place, at) : at + 1], 1, newest=True)
        return window

    def rebuilt(self, settings: WindowSettings, features: FeatureSettings) -> "RrWindow":
        window = RrWindow.of(list(self.intervals), settings, features)
        window.run_length, window.last_t = self.run_length, self.last_t
        return window

    def __len__(self) -> int:
        return len(self.intervals)

    def admits(self, rr_ms: float) -> bool:
        return self.settings.min_rr_ms <= rr_ms <= self.settings.max_rr_ms

    def add(self, t: float, rr_ms: float, nn: bool) -> None:
        """Continue the run, or start one, with an interval that ends at `t`."""
        end_s = rr_ms / 1000
        if not self.run_length:
            self.expire(t - end_s)
            end_s = max(end_s, t - self.last_t) if self.intervals else 0.0
        if len(self.intervals) == self.settings.size:
            self._drop_oldest()
        end_s += self.intervals[-1].end_s if self.intervals else 0.0
        self.intervals.append(Interval(to_us(rr_ms), nn, self.run_length, end_s))
        self.run_length += 1
        self.last_t = t
        self._update(self._newest(), 1, newest=True)

    def revise(self, nn: bool) -> None:
        """Say anew whether the newest interval of the open run is NN."""
        if self.intervals[-1].nn != nn:
            self._update(self._newest(), -1, newest=True)
            self.intervals[-1] = replace(self.intervals[-1], nn=nn)
            self._update(self._newest(), 1, newest=True)

    def withdraw(self, since_t: float) -> None:
        """No interval that ended since then is NN."""
        taken, run_length = [], self.run_length
        since_s = self.intervals[-1].end_s - (self.last_t - since_t) if self.intervals else 0.0
        while self.intervals and self.intervals[-1].end_s >= since_s:
            self.run_length = self.intervals[-1].place + 1
            self._update(self._newest(), -1, newest=True)
            taken.append(self.intervals.pop())
        for interval in reversed(taken):
            self.intervals.append(replace(interval, nn=False))
            self.run_length = interval.place + 1
            self._update(self._newest(), 1, newest=True)
        self.run_length = run_length

    def end_run(self) -> None:
        self.run_length = 0

    def expire(self, t: float) -> None:
        """Empty the window if, at `t`, its newest interval is too long ago or on another clock."""
        if abs(t - self.last_t) > self.settings.max_break_s and not self.run_length:
            while self.intervals:
                self._drop_oldest()

    def groups(self, withheld: Withheld | None = None) -> Groups:
        """`withheld` is what in the rhythm leaves HRV without meaning."""
        if len(self.intervals) < self.settings.min_intervals:
            return None, None, None, None
        d = self._differences(self._newest(), newest=True)
        return (
            self.hrv.get(len(self.intervals), withheld or self._scarcity()),
            self.sodp.get((d[-2], d[-1]) if len(d) >= 2 else None),
            self.tvm.get(has_newest=len(d) >= 2),
            self.adp.get((d[0], d[1], d[2]) if len(d) == 3 else None),
        )

    def slow_groups(
        self, t: float, withheld: Withheld | None = None
    ) -> tuple[Spectrum, Nonlinear] | tuple[None, None]:
        if len(self.intervals) < self.settings.min_intervals:
            return None, None
        if withheld or self._scarcity():
            return Spectrum(), Nonlinear()
        normal = [interval for interval in self.intervals if interval.nn]
        if not normal or t - self.last_t + self.intervals[-1].end_s - normal[-1].end_s > MAX_HOLE_S:
            return Spectrum(), Nonlinear()
        nn_ms = np.array([interval.rr_us for interval in normal], np.float64) / US_PER_MS
        ends_s = np.array([interval.end_s for interval in normal], np.float64)
        joinable = len(normal) >= LEAST_SHARE_TO_JOIN * len(self.intervals)
        return band_powers(nn_ms, ends_s), nonlinear_measures.measures(nn_ms) if joinable else Nonlinear()

    def as_array(self, nn_only: bool = False) -> Floats:
        """In ms, with NaN between runs, and for each interval that `nn_only` leaves out."""
        values = [x.rr_us / US_PER_MS if x.nn or not nn_only else math.nan for x in self.intervals]
        if self.intervals and self.intervals[-1].place < len(values) - 1:
            starts = [at for at, interval in enumerate(self.intervals) if at and not interval.place]
            return np.insert(values, starts, math.nan)
        return np.array(values, np.float64)

    def _scarcity(self) -> Withheld | None:
        return None if has_enough_pairs(self.hrv, len(self.intervals)) else "few_normal_beats"

    def _newest(self) -> list[Interval]:
        """The last four intervals of the open run, or as many as there are."""
        return [self.intervals[i] for i in range(-min(4, self.run_length, len(self.intervals)), 0)]

    def _drop_oldest(self) -> None:
        chain = [self.intervals.popleft()]
        while len(chain) < 4 and len(chain) <= len(self.intervals) and self.intervals[len(chain) - 1].place:
            chain.append(self.intervals[len(chain) - 1])
        self._update(chain, -1, newest=False)

    def _update(self, chain: list[Interval], weight: int, newest: bool) -> None:
        """Add (1) or take away (-1) all that the chain's `newest` interval completes, or its first begins."""
        own = chain[-1 if newest else 0]
        if own.nn:
            self.hrv.update(own.rr_us, weight)
        if len(chain) >= 2:
            earlier, later = chain[-2:] if newest else chain[:2]
            if earlier.nn and later.nn:
                self.hrv.update_pair(earlier.rr_us, later.rr_us, weight)
        d = self._differences(chain, newest)
        if len(d) >= 2:
            x, y = d[-2:] if newest else d[:2]
            self.sodp.update(x, y, weight)
            if weight > 0:
                self.tvm.push(x, y)
            elif newest:
                self.tvm.drop_newest()
            else:
                self.tvm.drop_oldest()
        if len(d) == 3:
            self.adp.update(d[0], d[1], d[2], weight)

    def _differences(self, chain: list[Interval], newest: bool) -> list[int]:
        """With `nn_only`, just those that reach that end of the chain through NN intervals."""
        if self.nn_only and (others := [at for at, interval in enumerate(chain) if not interval.nn]):
            chain = chain[others[-1] + 1 :] if newest else chain[: others[0]]
        return [chain[i].rr_us - chain[i - 1].rr_us for i in range(1, len(chain))]


def has_enough_pairs(hrv: RollingHrv, intervals: int) -> bool:
    """Of neighbouring NN intervals: LEAST_PAIRS, or a third of a short series' pairs."""
    return hrv.pairs >= min(LEAST_PAIRS, (intervals - 1) / 3)
