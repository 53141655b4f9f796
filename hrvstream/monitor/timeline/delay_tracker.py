"""Keeps the last minute of unfiltered ECG, and the frequency-delay ellipsoids of it."""

from dataclasses import dataclass, field

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.ecg.faults import Marks
from hrvstream.ecg.trace import FS_HZ, HOP
from hrvstream.features import FrequencyDelay
from hrvstream.features.delay_plot import Delays, fourier_bins
from hrvstream.features.delay_plot_kernel import choose_delays, ellipsoids, magnitudes
from hrvstream.monitor.settings import FeatureSettings

_REMARKED = 4 * FS_HZ  # How far back a fault may still be marked.
MOST_NOISY = 0.25  # Of the window. The plot is of the raw signal, so noise goes straight into it.


@dataclass(slots=True)
class DelayTracker:
    settings: FeatureSettings
    ring: Floats
    """At 128 Hz; NaN where there was a fault."""
    written: int = 0
    lag: int = 0
    """By how many samples it trails the input."""
    delays: tuple[Delays, Delays] | None = None
    chosen_at: int = 0
    noisy_at: list[int] = field(default_factory=list)
    """The values of `written` after each noisy hop that is still in the ring."""

    @classmethod
    def empty(cls, settings: FeatureSettings, written: int, lag: int) -> "DelayTracker":
        return cls(settings, np.full(settings.frequency_delay_window_s * FS_HZ, np.nan), written, lag)

    def adapted(self, settings: FeatureSettings) -> "DelayTracker":
        """With as much of the signal as fits. The delays are chosen again."""
        if settings == self.settings:
            return self
        tracker = DelayTracker.empty(settings, self.written, self.lag)
        tracker.noisy_at = [at for at in self.noisy_at if at > self.written - len(tracker.ring)]
        kept = np.arange(self.written - min(len(self.ring), len(tracker.ring)), self.written)
        tracker.ring.put(kept, self.ring.take(kept, mode="wrap"), mode="wrap")
        return tracker

    def append(self, samples: Floats, noisy: int) -> None:
        at = self.written % len(self.ring)
        self.ring[at : at + HOP] = samples
        self.written += HOP
        if noisy:
            self.noisy_at.append(self.written)
        if self.noisy_at and self.noisy_at[0] <= self.written - len(self.ring):
            del self.noisy_at[0]

    def blank(self, marks: Marks) -> None:
        """Put NaN where the trace has faults."""
        indices = (
            np.flatnonzero(marks[-_REMARKED - self.lag : len(marks) - self.lag]) + self.written - _REMARKED
        )
        self.ring[indices[indices >= self.lag] % len(self.ring)] = np.nan

    def recent(self, seconds: float) -> tuple[float, Floats]:
        """The newest samples, and the position of the first of them."""
        count = max(0, min(round(seconds * FS_HZ), len(self.ring), self.written - self.lag))
        first = self.written - count
        at = first % len(self.ring)
        wrapped = self.ring[: max(0, at + count - len(self.ring))]
        return (first - self.lag) / FS_HZ, np.concatenate((self.ring[at : at + count], wrapped))

    def noisy_s(self, seconds: float) -> float:
        """How much of the newest signal was noisy."""
        return sum(at > self.written - seconds * FS_HZ for at in self.noisy_at) * HOP / FS_HZ

    def measure(self) -> FrequencyDelay | None:
        """None until the window is full of unbroken signal, and while much of it is noisy."""
        if not self.ring.min() < self.ring.max():
            self.delays = None
            return None
        if len(self.noisy_at) * HOP > MOST_NOISY * len(self.ring):
            return None
        if self.delays is None or self.written - self.chosen_at >= self.settings.delay_refresh_s * FS_HZ:
            bins = fourier_bins(np.roll(self.ring, -self.written))
            self.delays = choose_delays(bins, self.settings.max_same_delay, self.settings.max_different_delay)
            self.chosen_at = self.written
        return ellipsoids(magnitudes(self.ring), *self.delays)
