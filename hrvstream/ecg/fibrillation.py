"""Ventricular fibrillation and flutter: the network's evidence, summed over hops, which gives hysteresis."""

import math
from dataclasses import dataclass

from hrvstream.arrays import Floats, compiled
from hrvstream.ecg.trace import FS_HZ, HOP, LENGTH, Trace

EVEN_LOG_ODDS, SURE_LOG_ODDS = 0.0, 1.5  # The second counts from the first.
RAISING_CREDIT, MOST_CREDIT = 4.0, 10.0  # In hops of sure evidence.
ONSET_S = 1.5  # How much fibrillation the network has seen by the time that it says so.

FINEST_MV = 0.05  # A mean magnitude. Finer fibrillation is reported as asystole.
SLOWEST_HZ, COARSE_MV = 3.0, 0.3  # A slower wave is the baseline's sway, unless it is this large.
_MEASURED = 2 * FS_HZ


@dataclass(slots=True)
class Fibrillation:
    credit: float = 0.0
    active: bool = False
    lasted_s: float = 0.0
    """Since the waveform that began the present credit."""

    def update(self, log_odds: float) -> None:
        evidence = max(-2.0, min(1.0, (log_odds - EVEN_LOG_ODDS) / SURE_LOG_ODDS))
        self.lasted_s = self.lasted_s + HOP / FS_HZ if self.credit else ONSET_S
        self.credit = max(0.0, min(MOST_CREDIT, self.credit + evidence))
        self.active = self.credit >= RAISING_CREDIT or (self.active and self.credit > 0)


def could_fibrillate(trace: Trace, calibrated: bool) -> bool:
    """Whether the last two seconds are large and fast enough."""
    magnitude, mean_hz = _measure(trace.wide)
    if not calibrated:
        return mean_hz >= SLOWEST_HZ
    return magnitude >= (FINEST_MV if mean_hz >= SLOWEST_HZ else COARSE_MV)


@compiled
def _measure(wide: Floats) -> tuple[float, float]:
    magnitude = slope = 0.0
    for i in range(LENGTH - _MEASURED, LENGTH):
        magnitude += abs(wide[i])
        slope += abs(wide[i] - wide[i - 1])
    return magnitude / _MEASURED, FS_HZ / (2 * math.pi) * slope / magnitude if magnitude else 0.0
