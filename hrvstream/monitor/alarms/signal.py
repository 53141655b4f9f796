"""The stream's state, and the technical alarms that go with it."""

from dataclasses import dataclass

from hrvstream.monitor.events import State
from hrvstream.monitor.status import StreamStatus

CLEARING_S = 4.0
DROPPING_OUT = "The signal keeps dropping out, or its timestamps keep jumping"
DROPPED_BEATS = "Whole beats are missing: the sensor drops them, or the heart does"


@dataclass(slots=True)
class SignalAlarms:
    noise: str | None = None
    """Why the signal can't be read at present."""
    unread_s: float = 0.0
    """By how much time in noise and gaps has outweighed the rest."""

    def usable(self, t: float, warm: bool, status: StreamStatus) -> None:
        self.noise = None
        state: State = "ok" if warm else "warming_up"
        if state != status.state or "lead_off" in status.active or "signal_lost" in status.active:
            _enter(t, state, status)
            status.clear_alarm("lead_off", t, "The signal is back")

    def noisy(self, t: float, message: str, status: StreamStatus) -> None:
        self.noise = message
        _enter(t, "poor_signal", status)
        status.clear_alarm("lead_off", t, "The signal is back")

    def lead_off(self, t: float, onset: float, message: str, status: StreamStatus) -> None:
        self.noise, status.is_guarded = None, False
        _enter(t, "lead_off", status)
        status.clear_alarm("poor_signal", t, "The lead is off")
        status.raise_alarm("lead_off", t, onset, message)

    def dropped_beats(self, t: float, onset: float, patience_s: float, status: StreamStatus) -> None:
        self.unread_s = patience_s
        status.raise_alarm("poor_signal", t, onset, DROPPED_BEATS)

    def pass_time(
        self, t: float, seconds: float, blind_s: float, patience_s: float, status: StreamStatus
    ) -> None:
        """That long has passed in the condition that was last reported. Gaps have hidden `blind_s` of it."""
        unread_s = seconds if self.noise else blind_s * (status.state not in ("lead_off", "offline"))
        self.unread_s = max(0.0, min(self.unread_s + 2 * unread_s - seconds, patience_s))
        if self.unread_s >= patience_s:
            status.raise_alarm("poor_signal", t, t - patience_s, self.noise or DROPPING_OUT)
        if self.noise:
            return
        if "poor_signal" in status.active and self.unread_s <= max(patience_s - CLEARING_S, 0.0):
            self.unread_s = 0.0
            if status.state != "offline":
                status.clear_alarm("poor_signal", t, "The signal is usable")


def _enter(t: float, state: State, status: StreamStatus) -> None:
    status.clear_alarm("signal_lost", t, "Data is arriving again")
    status.set_state(t, state)
