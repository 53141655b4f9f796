"""From a position in the signal to a time, for a device whose timestamps jitter and whose rate is off.

A position is seconds of signal at the stated rate. Intervals are differences of positions times
`scale`, so no single timestamp ever reaches one. The timestamps only feed a slow regression, whose
slope is the true rate and whose level the published times are eased towards. Exact timestamps change
nothing at all, which keeps events the same however the samples are cut into chunks.
"""

import math
from dataclasses import dataclass

MAX_RATE_ERROR = 0.05
MEMORY_S = 300.0
MIN_RATE_ERROR = 1e-4  # Less moves an interval by under 0.1 ms, and is left to the easing.
MIN_OFFSET_S = 0.002
MAX_EASING = 0.05  # Seconds of correction per second of signal.
MAX_STEP_S = 0.15  # Less than any interval, so that beat times keep rising.


@dataclass(slots=True)
class Clock:
    origin_t: float
    origin_position: float = 0.0
    scale: float = 1.0
    """True seconds per second of position."""
    # A weighted regression of (timestamp - position) on position. The means are those of the current
    # unbroken stretch, while the sums are pooled over stretches, so a gap doesn't lose the rate.
    last_position: float = 0.0
    weight: float = 0.0
    freedom: float = -1.0
    mean_x: float = 0.0
    mean_y: float = 0.0
    sxx: float = 0.0
    sxy: float = 0.0
    syy: float = 0.0

    def time(self, position: float) -> float:
        return self.origin_t + (position - self.origin_position) * self.scale

    def resume(self, position: float, t: float) -> None:
        """After a gap, `position` is at `t`."""
        self.weight = 0.0
        if abs(self.time(position) - t) > 1e-5:
            self.origin_t, self.origin_position = t, position

    def observe(self, position: float, t: float) -> None:
        """The device says that `position` is at `t`."""
        elapsed, self.last_position = max(position - self.last_position, 0.0), position
        keep = math.exp(-elapsed / MEMORY_S)
        if not self.weight:
            self.weight, self.mean_x, self.mean_y = 1.0, position, t - position
            return
        self.weight = self.weight * keep + 1
        self.freedom = self.freedom * keep + 1
        dx, dy = position - self.mean_x, t - position - self.mean_y
        self.mean_x += dx / self.weight
        self.mean_y += dy / self.weight
        share = 1 - 1 / self.weight
        self.sxx = self.sxx * keep + dx * dx * share
        self.sxy = self.sxy * keep + dx * dy * share
        self.syy = self.syy * keep + dy * dy * share
        if self.freedom >= 1 and self.sxx > 0:
            self._steer(position, elapsed)

    def _steer(self, position: float, elapsed: float) -> None:
        slope = self.sxy / self.sxx
        jitter = math.sqrt(max(self.syy - slope * self.sxy, 0.0) / self.freedom)
        # Standard errors that the slope must reach: many while the jitter itself is poorly known.
        sigmas = 2.0 if self.scale != 1 else 4.0 + 60 / self.freedom**2
        if not max(MIN_RATE_ERROR, sigmas * jitter / math.sqrt(self.sxx)) < abs(slope) <= MAX_RATE_ERROR:
            slope = 0.0
        now = self.time(position)
        offset = position + self.mean_y + slope * (position - self.mean_x) - now
        if abs(offset) <= max(MIN_OFFSET_S, 3 * jitter / math.sqrt(self.weight)):
            offset = 0.0
        if offset or 1 + slope != self.scale:
            limit = min(MAX_EASING * elapsed, MAX_STEP_S)
            self.origin_t = now + max(-limit, min(limit, offset))
            self.origin_position, self.scale = position, 1 + slope
