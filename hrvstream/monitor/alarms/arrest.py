"""Asystole, pause and ventricular fibrillation: the alarms for a heart that doesn't beat.

They stand until an ECG shows beats that are credibly the patient's, or one gives way to another. Gaps between
those beats make no difference, while noise and doubtful beats count against them.
Where one is switched off, the next best stands in: `pause` for asystole, and VT for fibrillation or flutter.
"""

from dataclasses import dataclass

from hrvstream.monitor.settings import AlarmSettings
from hrvstream.monitor.status import StreamStatus

RECOVERY_INTERVALS = 3
INTERVALS_AFTER_FIBRILLATION = 6  # Coarse fibrillation can pass for a few.
PAUSE_STANDS_S = 10.0  # A pause is over when it is known. Its alarm stays long enough to be seen.
_CLEARED_BY_BEATS = ("asystole", "ventricular_fibrillation", "pause")


@dataclass(slots=True)
class ArrestAlarms:
    intervals_since_arrest: float = 0.0
    """Credible ones, less the doubts."""
    since_pause_s: float = 0.0

    def quiet(self, t: float, since: float, ended: bool, limits: AlarmSettings, status: StreamStatus) -> None:
        """The signal has been usable, and without a beat, from `since` to `t`. A beat may have `ended` it."""
        if t - since >= limits.asystole_s:
            self.intervals_since_arrest = 0.0
            status.raise_alarm("asystole", t, since, f"No beat for {limits.asystole_s:g} s")
            for name in ("ventricular_fibrillation", "ventricular_tachycardia"):
                status.give_way(name, "asystole", t, "The waveform has died away")
            if "asystole" in status.off and t - since >= limits.pause_s:
                self.since_pause_s = 0.0
                status.raise_alarm("pause", t, since, f"No beat for {t - since:.1f} s")
        elif ended and t - since >= limits.pause_s:
            self.since_pause_s = since - t  # The interval that is the pause itself is still to be counted.
            if not status.is_raised("asystole"):
                status.raise_alarm("pause", t, since, f"No beat for {t - since:.1f} s")

    def fibrillating(self, t: float, onset: float, status: StreamStatus) -> None:
        self.intervals_since_arrest = 0.0
        message = "The waveform is that of fibrillation or flutter"
        status.raise_alarm("ventricular_fibrillation", t, onset, message)
        stands_in = "ventricular_fibrillation" in status.off
        if stands_in:
            status.raise_alarm("ventricular_tachycardia", t, onset, message)
        for name in ("asystole", "ventricular_tachycardia", "tachycardia"):
            if not (stands_in and name == "ventricular_tachycardia"):
                status.give_way(name, "ventricular_fibrillation", t, "Fibrillation has begun")

    def doubt(self, intervals: float) -> None:
        self.intervals_since_arrest = max(0.0, self.intervals_since_arrest - intervals)

    def interval(
        self, t: float, rr_ms: float, credible: bool, limits: AlarmSettings, status: StreamStatus
    ) -> None:
        if rr_ms >= 1000 * limits.asystole_s:
            return
        self.intervals_since_arrest = min(
            self.intervals_since_arrest + credible, INTERVALS_AFTER_FIBRILLATION
        )
        self.since_pause_s += rr_ms / 1000
        if status.active.keys().isdisjoint(_CLEARED_BY_BEATS):
            return
        if credible and self.intervals_since_arrest >= RECOVERY_INTERVALS:
            status.clear_alarm("asystole", t, "Beats have resumed")
        if credible and self.intervals_since_arrest >= INTERVALS_AFTER_FIBRILLATION:
            status.clear_alarm("ventricular_fibrillation", t, "Beats have resumed")
        if self.since_pause_s >= PAUSE_STANDS_S:
            status.clear_alarm("pause", t, f"No pause for {PAUSE_STANDS_S:g} s")
