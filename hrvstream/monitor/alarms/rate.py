"""Bradycardia and tachycardia, by the mean of the last few intervals.

A mean, and not a streak of beats beyond the limit, since fast AF has slower beats among its fast ones. An
alarm clears once the mean has stayed inside the limit by `hysteresis_bpm` for CLEARING_S, so a rate that
hovers raises one alarm. One that comes back within RECURRING_S takes that long to clear, so a series of
bursts raises two. The intervals need not follow on from each other, and unusable signal clears nothing.

A strap that drops beats gives intervals of several whole cycles. So does a heart that blocks them. While they
are few they raise a technical alarm, and if they are most of the intervals or go on, bradycardia.
"""

import math
from operator import itemgetter
from typing import ClassVar, Literal

from msgspec import field

from hrvstream.monitor.alarms.rule import Rule, Watched
from hrvstream.monitor.rhythm.normal import Seen
from hrvstream.monitor.settings import AlarmSettings
from hrvstream.monitor.status import StreamStatus

LONGEST_RATED_MS = 10_000.0  # A longer interval is a pause, not a rate.
CLEARING_S = 5.0
RECURRING_S = 60.0
FORGET_AFTER_S = 20.0
DROPPING_FOR_S = 12.0
OFF_WHOLE_SHARE, MOST_OFF_WHOLE = 0.06, 0.2  # From a whole number of cycles: of it, and at most.
_LENGTH_MS = itemgetter(1)


class RateAlarm(Rule):
    name: ClassVar[Literal["bradycardia", "tachycardia"]]
    intervals: list[tuple[float, float, bool]] = field(default_factory=list)
    """The latest: when each ended, its length in ms, and whether that is only the least that it can be."""
    excused_t: float | None = None
    """When the last pause ended that was left to its own alarm."""
    recovered_s: float = 0.0
    cleared_t: float | None = None
    recurring: bool = False
    dropping_s: float = 0.0
    """For how long only dropped beats have kept the mean under the limit, less the time since."""

    def beat(self, t: float, rr_ms: float | None, seen: Seen | None, stream: Watched) -> None:
        if rr_ms is None:
            return
        limits, status = stream.settings.alarms, stream.status
        if rr_ms >= 1000 * limits.asystole_s and status.is_raised("asystole"):
            self.interrupt()
        elif rr_ms <= LONGEST_RATED_MS and self.observe(t, rr_ms, limits, status, False, seen is not None):
            stream.signal.dropped_beats(t, t - rr_ms / 1000, limits.poor_signal_s, status)

    def observe(
        self,
        t: float,
        rr_ms: float,
        limits: AlarmSettings,
        status: StreamStatus,
        at_least: bool = False,
        from_ecg: bool = True,
    ) -> bool:
        """Returns whether the rate is taken to be slow only for dropped beats, which the caller must say."""
        fast = self.name == "tachycardia"
        limit_bpm = limits.tachycardia_bpm if fast else limits.bradycardia_bpm
        count = limits.tachycardia_beats if fast else limits.bradycardia_beats
        if self.intervals and abs(t - self.intervals[-1][0]) >= FORGET_AFTER_S:
            self.intervals.clear()
        self.intervals.append((t, rr_ms, at_least))
        del self.intervals[:-count]
        if len(self.intervals) < count:
            return False
        span_s = sum(map(_LENGTH_MS, self.intervals)) / 1000
        bpm = 60 * count / span_s
        excess_bpm = bpm - limit_bpm if fast else limit_bpm - bpm
        self.recovered_s = self.recovered_s + rr_ms / 1000 if excess_bpm <= -limits.hysteresis_bpm else 0.0
        if (
            excess_bpm > 0
            and not (fast or from_ecg or self.name in status.active)
            and self._drop_outs(limits)
        ):
            self.dropping_s += rr_ms / 1000
            if self.dropping_s < DROPPING_FOR_S and "poor_signal" not in status.off:
                return True
        else:
            self.dropping_s = max(0.0, self.dropping_s - rr_ms / 1000)
        if excess_bpm > 0 and (fast or not from_ecg or "pause" in status.off or not self._one_pause(limits)):
            side = "above" if fast else "below"
            bound = " or less" * any(is_least for _, _, is_least in self.intervals)
            message = f"{_rounded(bpm, limit_bpm):g} bpm{bound} over {count} beats: {side} {limit_bpm:g}"
            if self.name not in status.active:
                self.recurring = self.cleared_t is not None and 0 <= t - self.cleared_t < RECURRING_S
            status.raise_alarm(self.name, t, self.intervals[0][0] - self.intervals[0][1] / 1000, message)
        elif self.name in status.active and self.recovered_s >= (
            RECURRING_S if self.recurring else CLEARING_S
        ):
            self.cleared_t = t
            status.clear_alarm(self.name, t, f"The rate is back at {bpm:.0f} bpm")
        return False

    def observe_broken(
        self, t: float, watched_ms: float, span_ms: float, limits: AlarmSettings, status: StreamStatus
    ) -> None:
        """For bradycardia: an interval with a gap in it, of which `watched_ms` was seen without a break.

        If that alone is too long, the heart is slow whatever the gap hides. The next spans that are as long
        are then taken to be the same.
        """
        if watched_ms > 60_000 / limits.bradycardia_bpm:
            self.observe(t, watched_ms, limits, status, at_least=True)
        elif self.intervals and self.intervals[-1][2] and span_ms >= self.intervals[-1][1]:
            self.observe(t, self.intervals[-1][1], limits, status, at_least=True)

    def _drop_outs(self, limits: AlarmSettings) -> bool:
        """Whether half of the intervals are cycles of a rate within the limit, and beats are missing."""
        lengths_ms = sorted(map(_LENGTH_MS, self.intervals))
        single_ms = lengths_ms[: (len(lengths_ms) + 1) // 2]
        cycle_ms = sum(single_ms) / len(single_ms)
        if cycle_ms > 60_000 / limits.bradycardia_bpm or round(lengths_ms[-1] / cycle_ms) < 2:
            return False
        return all(
            abs(cycles - round(cycles)) <= min(OFF_WHOLE_SHARE * max(2, cycles), MOST_OFF_WHOLE)
            for cycles in (length_ms / cycle_ms for length_ms in lengths_ms)
        )

    def _one_pause(self, limits: AlarmSettings) -> bool:
        """Whether a single pause, which has its own alarm, is all that is slow. A second is not excused."""
        *others, (t, longest_ms, _) = sorted(self.intervals, key=_LENGTH_MS)
        usual_ms = 60_000 / (limits.bradycardia_bpm + limits.hysteresis_bpm)
        if not others or longest_ms < 1000 * limits.pause_s or others[-1][1] >= usual_ms:
            return False
        earlier_t, self.excused_t = self.excused_t, t
        return earlier_t is None or not 0 < abs(t - earlier_t) < FORGET_AFTER_S


class Bradycardia(RateAlarm):
    name = "bradycardia"


class Tachycardia(RateAlarm):
    name = "tachycardia"

    def interrupt(self) -> None:
        """The heart has stopped or fibrillated, so the fast beats before that are not of the next rhythm."""
        self.intervals.clear()


def _rounded(bpm: float, limit_bpm: float) -> float:
    """Whole, unless that would put it on the limit or across it."""
    if (round(bpm) - limit_bpm) * (bpm - limit_bpm) > 0:
        return round(bpm)
    return (math.ceil if bpm > limit_bpm else math.floor)(10 * bpm) / 10
