"""Whether a feed arrives as it is recorded, sooner, or ever later.

The device's clock need not agree with ours, so the least lag that has been seen stands for none. A link that
is slow, or that is working off a queue, has a lag that keeps changing. A lag that holds steady is that of a
clock which has paused or drifted, and becomes the new least. But so is that of a full queue, which
loses signal.
"""

from dataclasses import dataclass, replace

from hrvstream.monitor.timeline.clock import MAX_RATE_ERROR

LATE_S = 5.0
LONGEST_BACKLOG_S = 86_400.0  # Signal that seems older is on another clock.
CATCHING_UP_S = 2.0  # A batch, or a queue that empties at once, is over by then.
SPAN_S = 10.0  # Of arrivals. The lag is steady if the least of one span is about that of the one before.


@dataclass(slots=True)
class Lateness:
    least_s: float | None = None
    is_hurried: bool = True
    """The newest signal came faster than life, as a replay's may, or nothing says when it came."""
    heard_t: float = 0.0
    """When it came."""
    span: tuple[float, float] = (0.0, 0.0)
    """When it began, and its least lag."""
    before_s: float = 0.0
    is_losing: bool = False
    """The span has a gap in it."""
    late_since_t: float | None = None
    late_s: float = 0.0
    """How late the signal is, once that has lasted. Otherwise 0."""

    def handed_over(self) -> "Lateness":
        """To another feed of the stream. If that begins in the past, it is late from its first piece."""
        return Lateness() if self.is_hurried else replace(self, late_since_t=self.heard_t - CATCHING_UP_S)

    def observe(self, arrival_t: float, end_t: float) -> None:
        lag_s, self.heard_t = arrival_t - end_t, arrival_t
        if self.least_s is None or lag_s - self.least_s > LONGEST_BACKLOG_S:
            self.least_s, self.before_s, self.span = lag_s, lag_s, (arrival_t, lag_s)
        self.is_hurried = lag_s <= self.least_s and lag_s < self.before_s - CATCHING_UP_S
        began_t, lowest_s = self.span
        if (span_s := abs(arrival_t - began_t)) >= SPAN_S:
            is_steady = abs(lowest_s - self.before_s) <= MAX_RATE_ERROR * min(span_s, 2 * SPAN_S)
            if is_steady and not (self.late_s and self.is_losing):
                self.least_s = lowest_s
            self.before_s, self.span, self.is_losing = lowest_s, (arrival_t, lag_s), False
        else:
            self.span = began_t, min(lowest_s, lag_s)
        self.least_s = min(self.least_s, lag_s)
        if lag_s - self.least_s <= (LATE_S / 2 if self.late_s else LATE_S):
            self.late_since_t, self.late_s = None, 0.0
        elif self.late_since_t is None:
            self.late_since_t = arrival_t
        elif arrival_t - self.late_since_t >= CATCHING_UP_S:
            self.late_s = lag_s - self.least_s
