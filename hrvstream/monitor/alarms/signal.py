"""The stream's state, and the technical alarms that go with it."""

from dataclasses import dataclass

from hrvstream.monitor.events import State
from hrvstream.monitor.status import StreamStatus


@dataclass(slots=True)
class SignalAlarms:
    noisy_since: float | None = None

    def usable(self, t: float, warm: bool, status: StreamStatus) -> None:
        self.noisy_since = None
        state: State = "ok" if warm else "warming_up"
        if state == status.state and not status.active:
            return
        _enter(t, state, status)
        status.clear_alarm("lead_off", t, "The signal is back")
        status.clear_alarm("poor_signal", t, "The signal is usable")

    def noisy(self, t: float, message: str, patience_s: float, status: StreamStatus) -> None:
        if self.noisy_since is None:
            self.noisy_since = t
        _enter(t, "poor_signal", status)
        status.clear_alarm("lead_off", t, "The signal is back")
        if t - self.noisy_since >= patience_s:
            status.raise_alarm("poor_signal", t, self.noisy_since, message)

    def lead_off(self, t: float, onset: float, message: str, status: StreamStatus) -> None:
        self.noisy_since = None
        _enter(t, "lead_off", status)
        status.clear_alarm("poor_signal", t, "The lead is off")
        status.raise_alarm("lead_off", t, onset, message)

    def restart_clock(self) -> None:
        self.noisy_since = None


def _enter(t: float, state: State, status: StreamStatus) -> None:
    status.clear_alarm("signal_lost", t, "Data is arriving again")
    status.set_state(t, state)
