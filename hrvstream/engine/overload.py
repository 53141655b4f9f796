"""Whether the engine keeps up; and if it does not, whether it will by itself.

A backlog that is shrinking, after a restart or a ward's upload, is analysed whole. One that is growing
would make every alarm later and later, so its old input is shed.
"""

import statistics
from typing import NamedTuple

from hrvstream.config import Limits
from hrvstream.engine.inbox import Inbox

SHOWN_S = 30.0  # Shedding shows for this long, so that no scrape or probe misses it.
PERIOD_S = 5.0
LOSING_PERIODS = 2
STEADY_AGE = 0.1  # Seconds a second.


class _Reading(NamedTuple):
    at: float
    offered_s: float = 0.0
    served_s: float = 0.0
    arrivals: int = 0
    ages_s: float = 0.0
    age_s: float = 0.0
    """The mean, in the period that ended here."""


class OverloadWatch:
    def __init__(self, inbox: Inbox, limits: Limits, now: float) -> None:
        self._shed_at: float | None = None
        self._inbox = inbox
        self._limits = limits
        self._last = _Reading(now)
        self._losing_periods = 0

    def note_shedding(self, now: float) -> None:
        self._shed_at = now

    def overload(self, now: float, live_streams: int) -> str | None:
        if self._shed_at is not None and now - self._shed_at < SHOWN_S:
            return "overloaded: data was shed"
        if (wait_s := self._typical_wait_s(now, live_streams)) > self._limits.max_lag_s:
            return f"overloaded: most streams are {wait_s:.0f} s behind"
        return None

    def is_due(self, now: float) -> bool:
        return now - self._last.at >= PERIOD_S

    def review(self, now: float, live_streams: int) -> None:
        inbox, last = self._inbox, self._last
        arrivals = inbox.arrivals - last.arrivals
        age_s = (inbox.ages_s - last.ages_s) / arrivals if arrivals else last.age_s
        self._last = _Reading(now, inbox.offered_s, inbox.served_s, inbox.arrivals, inbox.ages_s, age_s)
        served_s, ageing = inbox.served_s - last.served_s, (age_s - last.age_s) / (now - last.at)
        is_losing = inbox.offered_s - last.offered_s > served_s
        is_late = self._typical_wait_s(now, live_streams) > self._limits.max_lag_s
        if self._losing_periods >= LOSING_PERIODS:
            is_losing = is_losing or is_late  # What has gaps already is not worth staying late for.
        else:
            # A log is read as fast as there is room, so there it is the input's age that tells.
            is_losing = is_late and (ageing > 0 if abs(ageing) > STEADY_AGE else is_losing)
        # An engine that is starting, or was frozen, has not shown what it can do.
        was_working = served_s > 0 and now - last.at < 2 * PERIOD_S
        self._losing_periods = self._losing_periods + 1 if is_losing and was_working else 0

    def shed_before(self, now: float) -> float | None:
        return now - self._limits.max_delay_s if self._losing_periods >= LOSING_PERIODS else None

    def _typical_wait_s(self, now: float, live_streams: int) -> float:
        """One stream's own backlog does not count."""
        waits_s = [now - arrived_at for arrived_at in self._inbox.oldest_arrivals()]
        return statistics.median_low(waits_s + [0.0] * max(1, live_streams - len(waits_s)))
