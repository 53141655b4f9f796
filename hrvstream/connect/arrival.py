"""Times for data that have none of their own.

A relay has to date them itself: after an outage they reach the engine late, and some reach it twice.
"""

from dataclasses import dataclass

DRIFT_PER_MESSAGE_S = 0.001  # A device's clock may run this much slower than ours.
SHORTEST_GAP_S = 1.0  # Long enough that the engine cannot take it for jitter.


@dataclass(slots=True)
class ArrivalClock:
    """Each piece follows on from the last, until one arrives so late that something must have been lost."""

    end_t: float | None = None
    least_delay_s: float = 0.0
    is_broken: bool = False
    """Set it when something is known to be lost."""

    def place(self, length_s: float, now: float, tolerance_s: float) -> float:
        """When the piece that has just arrived ends."""
        end_t = now if self.end_t is None else self.end_t + length_s
        if self.is_broken or now - end_t - self.least_delay_s > tolerance_s:
            end_t = now if self.end_t is None else max(now, end_t + SHORTEST_GAP_S)
            self.least_delay_s, self.is_broken = 0.0, False
        self.least_delay_s = min(self.least_delay_s + DRIFT_PER_MESSAGE_S, now - end_t)
        self.end_t = end_t
        return end_t
