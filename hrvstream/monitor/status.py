"""The stream's state and alarms: what is active, and the events that say when that changes."""

from dataclasses import dataclass, field

from hrvstream.monitor.alarm_table import SEVERITY, AlarmName
from hrvstream.monitor.events import Alarm, Event, State, Status

_TICK_S = 0.001


@dataclass(slots=True)
class StreamStatus:
    """Collects the events of one stream, in order, until they are taken."""

    stream: str
    state: State | None = None
    active: dict[AlarmName, Alarm] = field(default_factory=dict)
    last_change_t: dict[str, float] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)

    def take_events(self) -> list[Event]:
        events, self.events = self.events, []
        return events

    def set_state(self, t: float, state: State) -> None:
        if state != self.state:
            self.state = state
            self.events.append(Status(self.stream, self._after_last("status", t), state))

    def raise_alarm(self, name: AlarmName, t: float, onset: float, message: str) -> None:
        if name not in self.active:
            t = self._after_last(name, t)
            self.active[name] = Alarm(self.stream, t, name, True, SEVERITY[name], min(onset, t), message)
            self.events.append(self.active[name])

    def clear_alarm(self, name: AlarmName, t: float, message: str) -> None:
        if raised := self.active.pop(name, None):
            t = self._after_last(name, t)
            self.events.append(Alarm(self.stream, t, name, False, raised.severity, raised.onset, message))

    def restart_clock(self) -> None:
        """Times are about to go backwards, and rightly so."""
        self.last_change_t.clear()

    def _after_last(self, key: str, t: float) -> float:
        """An event is identified by its time, so two changes of one thing never share it."""
        last = self.last_change_t.get(key)
        self.last_change_t[key] = t if last is None or t > last else last + _TICK_S
        return self.last_change_t[key]
