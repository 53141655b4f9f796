"""The guard behind all the rules: a patient is either being monitored, or an alarm says that they are not.

Time is *accounted for* by an interval whose rate is within the limits, or by a critical or technical alarm.
A critical one accounts for nothing in a gap or noise, or while beats come that give no intervals, since it
could not clear. Nor does a rate that an alarm of arrest contradicts.
If less than NEEDED_S of the last SPAN_S is, the guard raises `poor_signal`, and no rule can clear that.
It sees only what is published. It keeps its own two clocks, which no timestamp can set: one counts the signal
that was analysed, and the other the time between arrivals, which passes when input is held or thrown away.
"""

from dataclasses import dataclass, field
from operator import itemgetter

from hrvstream.monitor.alarm_table import SEVERITY, Severity
from hrvstream.monitor.settings import AlarmSettings
from hrvstream.monitor.status import StreamStatus

SPAN_S, NEEDED_S, CLEARING_S = 16.0, 4.0, 6.0
RULES_FIRST_S = 2.0  # A rule that was given longer than the guard gets its time, and this much more.
LONGEST_GAP_S = 8.0  # No more counts of a gap that is a matter for `signal_lost`, nor of a long chunk.
BEATLESS_S = 2.0
SPARE_S = 1.0  # The engine, which allows two seconds more than the guard, needs only one of them.

_LENGTH_S = itemgetter(2)


def patience_s(limits: AlarmSettings) -> float:
    """For how long nothing may be accounted for: 12 s, unless the settings give some rule longer."""
    slow_s = 60 * limits.bradycardia_beats / limits.bradycardia_bpm
    fast_s = 60 * limits.tachycardia_beats / limits.tachycardia_bpm
    return max(
        SPAN_S - NEEDED_S, RULES_FIRST_S + max(limits.asystole_s, limits.poor_signal_s, slow_s, fast_s)
    )


@dataclass(slots=True)
class Guard:
    signal_s: float = 0.0
    arrival_s: float = 0.0
    last_arrival_t: float | None = None
    accounted: list[tuple[float, float, float]] = field(default_factory=lambda: [(-3.0, -3.0, NEEDED_S)])
    """When, by each clock, and how much. A new stream starts with enough for 13 s."""
    last_interval_s: float = 0.0
    last_beat_s: float = 0.0
    critical_alarms: int = 0
    outside_bpm: float | None = None
    """The newest rate, if it was outside the limits."""
    is_lacking: bool = False

    def beat(self, rr_ms: float | None, limits: AlarmSettings, status: StreamStatus) -> None:
        """Its interval is judged with the one before, since in bigeminy each may be outside the limits."""
        self.last_beat_s = self.signal_s
        if rr_ms is None:
            return
        before_s, self.last_interval_s = self.last_interval_s or rr_ms / 1000, rr_ms / 1000
        bpm, longest_s = 120 / (before_s + self.last_interval_s), 60 / limits.bradycardia_bpm
        self.outside_bpm = None if limits.bradycardia_bpm <= bpm <= limits.tachycardia_bpm else bpm
        if "asystole" in status.active or "ventricular_fibrillation" in status.active:
            return
        if self.outside_bpm is None and self.last_interval_s <= longest_s:
            self._account(self.last_interval_s + before_s * (before_s > longest_s))
        elif _count("critical", status):
            self._account(self.last_interval_s)

    def wait(self, waited_s: float, brought_s: float, status: StreamStatus) -> None:
        """A chunk of that length has come, so long after the last."""
        missing_s = waited_s - brought_s if LONGEST_GAP_S < waited_s < SPAN_S else 0.0
        self.pass_time(0.0, max(0.0, min(waited_s, LONGEST_GAP_S), missing_s), status)

    def pass_time(self, signal_s: float, arrival_s: float, status: StreamStatus, blind_s: float = 0) -> None:
        """Gaps or noise have hidden `blind_s` of the signal."""
        self.signal_s, self.arrival_s = self.signal_s + signal_s, self.arrival_s + arrival_s
        if self.last_arrival_t is None:  # Without times of arrival, signal takes as long as it lasts.
            self.arrival_s += signal_s
        before, self.critical_alarms = self.critical_alarms, _count("critical", status)
        if self.critical_alarms > before:
            self._account(CLEARING_S)
        elif _count("technical", status):
            self._account(signal_s + arrival_s)
        elif self.critical_alarms and self.signal_s - self.last_beat_s >= BEATLESS_S:
            self._account(signal_s - blind_s)

    @property
    def unvouched_s(self) -> float:
        """How much of its patience was already used up when the newest input arrived."""
        total_s, newest_s = 0.0, self.accounted[-1][1] if self.accounted else self.arrival_s - SPAN_S
        for _, at_s, seconds in reversed(self.accounted):
            if (total_s := total_s + seconds) >= NEEDED_S:
                newest_s = min(newest_s, at_s + NEEDED_S - SPARE_S)
                break
        return self.arrival_s - newest_s

    def judge(self, limits: AlarmSettings, status: StreamStatus, late_s: float) -> str | None:
        """Why the stream is not being monitored, unless it is, or another alarm says so."""
        accounted, span_s = self.accounted, patience_s(limits) + NEEDED_S
        is_starved = False
        while accounted and (
            self.signal_s - accounted[0][0] >= span_s or self.arrival_s - accounted[0][1] >= span_s
        ):
            is_starved = self.signal_s - accounted.pop(0)[0] < span_s - NEEDED_S
        self.is_lacking = sum(map(_LENGTH_S, accounted)) < (CLEARING_S if self.is_lacking else NEEDED_S)
        if not (self.is_lacking or late_s) or _count("technical", status):
            return None
        if late_s:
            return f"No present heart rate: the signal arrives {late_s:.0f} s late; is the link too slow?"
        if is_starved:
            return "No heart rate: what arrives is repeated, late or too little"
        if self.outside_bpm:
            return (
                f"No heart rate within the limits; the last that could be read was {self.outside_bpm:.0f} bpm"
            )
        return "No heart rate: too few beats in a row can be read"

    def _account(self, seconds: float) -> None:
        if seconds > 0:
            self.accounted.append((self.signal_s, self.arrival_s, seconds))


def _count(severity: Severity, status: StreamStatus) -> int:
    """The rules' active alarms. One that is switched off counts too: somebody has chosen not to hear it."""
    count = 0
    for name in status.active:
        count += SEVERITY[name] == severity and not (status.is_guarded and name == "poor_signal")
    return count
