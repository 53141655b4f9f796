"""One stream in the engine: its `Monitor`, and what was last said about it."""

import logging
import math
from collections import Counter
from collections.abc import Iterable
from typing import cast

from msgspec import json
from msgspec.structs import replace

from hrvstream.devices.clocks import StreamClocks
from hrvstream.engine.alarm_log.recorder import Recorder
from hrvstream.engine.checkpoint import Checkpoint, read_latest, read_retained
from hrvstream.engine.commands import Action, Overrides, describe
from hrvstream.engine.items import Item
from hrvstream.engine.phases import NOT_WORN, ON_STANDBY, TRANSITIONS, WITHOUT_DATA, Cause, Phase
from hrvstream.engine.rate_limits import RateLimit
from hrvstream.engine.readings import NO_PULSE, Readings, Summary
from hrvstream.engine.standby import AWAY_S, Standby
from hrvstream.engine.trends import Trends
from hrvstream.engine.triage import Triage
from hrvstream.monitor import (
    Alarm,
    Beat,
    Chunk,
    EcgChunk,
    Event,
    Monitor,
    MonitorSettings,
    Status,
    Window,
)
from hrvstream.monitor.alarm_table import ALARMS, LETHAL, SEVERITY, AlarmName
from hrvstream.monitor.events import BeatKind, State
from hrvstream.monitor.guard import RULES_FIRST_S, patience_s
from hrvstream.monitor.monitor import (
    afresh,
    assume_arrest,
    assume_heartbeat,
    leave_unknown_alarms,
    signs_of_life,
    stop_vouching,
    unvouched_s,
)
from hrvstream.monitor.saved.names import UNKNOWN_ALARM
from hrvstream.monitor.status import SWITCHED_OFF
from hrvstream.net.topics import ChangeEvent

CONFIRM_S = 60.0  # Of intervals. By then a new monitor has raised any alarm that still holds, AF included.
RECENT_S = 60.0  # An alarm stays recent for this long after it has cleared: several scrapes.
SELDOM_S = 3.0  # A device that sends so seldom may seem lost while one message waits for the next.
TOO_LITTLE_DATA = "Too little data arrives to give a heart rate"  # A cause that raises `poor_signal`.
KEPT_CHANGES = 50
MAX_UNKNOWN_ALARMS = 16  # Of a later release. Any publisher could retain more.
RETAINED = (Alarm, Status)
_TICK_S = 0.001
_log = logging.getLogger(__name__)


class Stream:
    """Only its own methods change it. Each that returns events has noted them itself.

    Times named `_at` are by `time.monotonic`. An *inherited* alarm is active, but this monitor has not raised
    it. It comes from before a restart, and stands until the monitor has had time to judge. So does one
    that only a later release knows, whose name is none of `ALARMS`.
    """

    def __init__(self, monitor: Monitor, rate: RateLimit, now: float) -> None:
        self.id = monitor.stream
        self.monitor = monitor
        self.rate = rate
        self.beat_topic = ""
        """The engine keeps it here, so as not to build it for each beat."""
        self.triage = Triage(monitor.settings.alarms)
        self.signal_lost_s, self.patience_s = _patience_s(monitor.settings)
        self.phase = Phase.NEW
        self.vouched_at = now
        """When the newest data arrived that gave a heart rate, or kept an alarm standing."""
        self.heard_at = now
        """When the newest data that was new arrived; at first, when the stream became known."""
        self.heard_position = 0
        """Where in the log the newest data that has been analysed is."""
        self.position = 0
        """The same for input of any kind."""
        self.silence_logged_at = -math.inf
        self.announced_at = -math.inf
        """When an alarm, the state or a setting last changed."""
        self.revision = 1
        """Rises with each change that a checkpoint should have."""
        self._saved_revision = 0
        self.analysed_at: float | None = None
        """When the newest data that has been analysed arrived."""
        self._missed_input = False
        self._long_seq: int | None = None
        """The last message's counter, if that message is analysed in pieces, which cannot carry it."""
        self._clocks: StreamClocks | None = None
        """Its feed's, as far as the input has been analysed."""
        self.status: Status | None = None
        self.alarms: dict[AlarmName, Alarm] = {}
        """The retained message of each alarm, whether active or cleared."""
        self.raised: dict[AlarmName, int] = {}
        self.raised_at: dict[AlarmName, float] = {}
        """When this run last published each alarm's raising."""
        self._cleared_at: dict[AlarmName, float] = {}
        self.readings = Readings(now)
        self.recorder = Recorder(monitor)
        self.overrides = Overrides()
        self.standby: Standby | None = None
        """There is one in the phases of standby, and in no other."""
        self.changes: list[ChangeEvent] = []
        """The newest of the present patient's."""
        self._unpublished_changes: list[ChangeEvent] = []
        self._latest_t = 0.0
        self._inherited: set[AlarmName] = set()
        self._confirming_s = 0.0

    @property
    def is_lost(self) -> bool:
        return self.phase in WITHOUT_DATA

    def is_quiet(self, now: float) -> bool:
        """Whether it has gone too long without data, or without a heart rate or an alarm."""
        is_unvouched = now - self.vouched_at >= self.patience_s and not self.standby
        return is_unvouched or now - self.heard_at >= self.signal_lost_s

    @property
    def missed_input(self) -> bool:
        """Whether the engine has missed or dropped a message since the last one that it queued."""
        return self._missed_input

    def miss_input(self) -> None:
        self._missed_input = True
        self.revision += 1

    def take_missed_input(self) -> bool:
        """For the next message to be queued, which carries the gap from here on."""
        missed, self._missed_input = self._missed_input, False
        return missed

    @property
    def is_unsaved(self) -> bool:
        return self.revision > self._saved_revision

    def is_saved_up_to(self, revision: int) -> bool:
        return revision <= self._saved_revision

    def note_saved(self, revision: int) -> None:
        self._saved_revision = max(self._saved_revision, revision)

    def note_silence_logged(self, now: float) -> None:
        self.silence_logged_at = now

    def note_published(self, events: Iterable[Event], now: float) -> bool:
        """Returns whether an alarm or the state was among them."""
        self.revision += 1
        announced = False
        for event in events:
            if isinstance(event, RETAINED):
                self.announced_at, announced = now, True
                if isinstance(event, Alarm):
                    (self.raised_at if event.active else self._cleared_at)[event.name] = now
        return announced

    def ask_for_checkpoint(self, now: float) -> None:
        self.revision, self.announced_at = self.revision + 1, now

    def take_changes(self) -> list[ChangeEvent]:
        """Those that have not been published."""
        changes, self._unpublished_changes = self._unpublished_changes, []
        return changes

    def note_turn(self, item: Item) -> None:
        """The analysis has come to this item, whether or not it turns out to hold anything new."""
        self.position, self._clocks = item.arrival.position, item.clocks or self._clocks

    def analyse(self, item: Item, is_behind: bool = False) -> tuple[Chunk, list[Event], bool] | None:
        """One turn at an item: the piece, its events, and whether it was the last. None for a repeat."""
        chunk, is_first = item.chunk, not item.begun
        assert isinstance(chunk, Chunk)
        if is_first and self._long_seq is not None and chunk.t is None:
            if chunk.seq == self._long_seq:
                return None
            item.after_gap |= chunk.seq != self._long_seq + 1
        piece, arrived_t, finished = item.take_turn()
        events = self.feed(piece, item.arrival.at, arrived_t, item.after_gap, is_behind)
        if is_first:
            self._long_seq = None if finished else chunk.seq
        item.after_gap = False
        return piece, events, finished

    def feed(
        self, chunk: Chunk, arrived_at: float, arrived_t: float, after_gap: bool, is_behind: bool
    ) -> list[Event]:
        if isinstance(chunk, EcgChunk) and chunk.unit != self.recorder.history.unit:
            self.recorder.history.note_unit(chunk.unit)
        # A time shows the gap by itself. Without one, the two sides would be joined.
        events = self.monitor.mark_gap() if after_gap and chunk.t is None else []
        before = signs_of_life(self.monitor)
        events += self.monitor.feed(chunk, arrived_t)
        self.analysed_at, is_new = arrived_at, self._hear(before, arrived_at)
        if self.standby:
            return self._withhold(events, is_new, arrived_at, arrived_t)
        if self.phase is Phase.UNWATCHED:
            events = [event for event in events if not isinstance(event, Status)]
        self._note(events)
        if is_new and not is_behind and self.phase is not Phase.LIVE:
            self._move(Cause.DATA)
            events += self._announce_monitor(self._latest_t)
        return events + self._confirm_inherited(events) if self._inherited else events

    def lose_signal(self, silent_s: float, now_t: float, cause: str | None) -> list[Event]:
        """`cause` replaces the alarm's message where the fault is not the device's."""
        if self.standby:
            self._move(Cause.SILENCE)
            return []
        self.silence_logged_at = -math.inf  # It has come back from the log, so the next need not wait.
        has_spoken = self.monitor.reached_t is not None or self.monitor.state != "warming_up"
        held_at = self.analysed_at or self.heard_at
        try:
            said, before = [], signs_of_life(self.monitor)
            if (
                cause in (None, TOO_LITTLE_DATA)
                and self.phase is Phase.LIVE
                and held_at - self.heard_at > SELDOM_S
            ):
                said = self.monitor.flush()
                if self._hear(before, held_at):
                    self._note(said)
                    return said
            if cause == TOO_LITTLE_DATA and self.phase is Phase.LIVE:
                said += stop_vouching(self.monitor)
                self.vouched_at = self.heard_at + silent_s
                self._note(said)
                return said
            said += self.monitor.lose_signal(silent_s) if has_spoken else []
        except Exception:  # It analyses what was held, and a bug there must not stop the ward's clock.
            _log.exception("The last data of stream %s could not be analysed.", self.id)
            said = []
            self.start_over()
        self._move(Cause.SILENCE)
        events = [
            replace(event, message=cause)
            if cause and isinstance(event, Alarm) and event.name == "signal_lost"
            else event
            for event in said
        ]
        self._note(events)
        return events + self._go_offline(silent_s, now_t, cause)

    def cut_off(self, silent_s: float, now_t: float, cause: str | None) -> list[Event] | None:
        """Say that the engine is not monitoring the stream, and leave its monitor as it is."""
        if self.standby:
            return None
        self._move(Cause.CUT_OFF)
        return self._go_offline(silent_s, now_t, cause) or None

    def stop(self) -> list[Event]:
        """The engine is stopping. Active alarms stay, since nothing says that they are over."""
        events = [] if self.standby else self.monitor.flush()
        self._note(events)
        return events + (self._set_state("offline", self._latest_t + _TICK_S) if self.status else [])

    def start_over(self) -> None:
        """Replace a monitor that has failed. Its alarms stand until the new one has had time to judge."""
        self._use(Monitor(self.id, self.monitor.settings))
        if self.state == "ok":
            assume_heartbeat(self.monitor)
        self._move(Cause.FAILURE)
        self._inherited = set()
        for name in filter(self.is_active, self.alarms):
            self._take_over(name)

    def change(
        self, overrides: Overrides, settings: MonitorSettings, now: float, now_t: float
    ) -> list[Event]:
        """`settings` are those of the file with `overrides` laid over them."""
        old = self.monitor.settings
        if text := describe(old, settings, overrides.display_name != self.overrides.display_name):
            self._log_change("change", text, now_t)
        self.overrides, events = overrides, self._apply(settings)
        if self.standby:
            return []
        self._note(events, from_monitor=False)
        events += self._clear(self._inherited & set(settings.alarms.off), self._t(now_t), SWITCHED_OFF)
        return events + (self._go_offline(now - self.heard_at, now_t, None) if self.is_lost else [])

    def begin_standby(self, now_t: float) -> list[Event]:
        if self.standby:
            return []
        self._log_change("standby", "put on standby", now_t)
        return self._suspend(Cause.STANDBY, now_t, "The stream was put on standby")

    def resume(self, now: float, now_t: float) -> list[Event]:
        return self._end_standby("resumed", now, now_t) if self.standby else []

    def discharge(self, now_t: float) -> list[Event]:
        """Call `forget_patient` once these are published."""
        return self._suspend(Cause.DISCHARGE, now_t, "The patient was discharged")

    def forget_patient(self, settings: MonitorSettings, now_t: float) -> None:
        self._apply(settings)
        self._forget_signal()
        self.readings.forget_patient()
        self.overrides, self.changes = Overrides(), []
        self.alarms, self.raised_at, self._cleared_at = {}, {}, {}
        self._log_change("discharge", "discharged", now_t)

    def inherit(self, event: Alarm | Status) -> None:
        """Take charge of a retained message that an earlier run of the engine left."""
        if isinstance(event, Status):
            if self.status is None and event.state == "ok":  # That run was cut short with a patient on it.
                assume_heartbeat(self.monitor)
            self.status = self.status or event
        elif self.standby and event.t <= self._latest_t:
            return  # Its end is on its way to the broker.
        elif event.name not in ALARMS and len(self.alarms.keys() - ALARMS.keys()) >= MAX_UNKNOWN_ALARMS:
            return
        elif (own := self.alarms.get(event.name)) is None or (event.active > own.active and event.t > own.t):
            self.alarms[event.name] = event
            if event.active:
                self._take_over(event.name)
                self._move(Cause.RESUME)  # Any standby had ended after the checkpoint.

    def save(self, epoch_t: float, whole: bool = False) -> Checkpoint:
        """`epoch_t` is the Unix time at which the monotonic clock read 0. `whole` keeps more signal."""
        readings = self.readings
        return Checkpoint(
            stream=self.id,
            monitor=self.monitor.save(),
            heard_position=self.heard_position,
            heard_t=self.heard_at + epoch_t,
            missed_input=self._missed_input,
            long_seq=self._long_seq,
            clocks=self._clocks,
            phase=self.phase,
            status=json.encode(self.status) if self.status else None,
            alarms=[json.encode(alarm) for alarm in self.alarms.values()],
            inherited=sorted(self._inherited),
            raised=dict(self.raised.items()),
            cleared_t={name: at + epoch_t for name, at in self._cleared_at.items()},
            beats=readings.beats,
            beats_by_kind=dict(readings.beats_by_kind.items()),
            beat=json.encode(readings.beat) if readings.beat else None,
            beat_t=readings.beat_at + epoch_t,
            window=json.encode(readings.window) if readings.window else None,
            window_t=readings.window_at + epoch_t,
            confirming_s=self._confirming_s,
            latest_t=self._latest_t,
            trends=readings.trends.save(),
            recorder=self.recorder.save(whole),
            overrides=self.overrides,
            standby=self.standby and replace(self.standby),
            changes=self.changes,
        )

    def restore(self, saved: Checkpoint, epoch_t: float) -> None:
        """Raises `InputError`."""
        self.heard_at, readings = min(self.heard_at, saved.heard_t - epoch_t), self.readings
        self.position, self.heard_position = saved.position, saved.heard_position
        self._missed_input, self._long_seq = saved.missed_input, saved.long_seq
        # A later release's phase gives way to one in which the stream is monitored.
        self.phase = Phase(saved.phase) if saved.phase in tuple(Phase) else Phase.NEW
        for event in map(read_retained, filter(None, [saved.status, *saved.alarms])):
            if isinstance(event, Status):
                self.status = event
            else:
                self.alarms[event.name] = event
        self.raised, readings.beats = cast(dict[AlarmName, int], saved.raised), saved.beats
        self._inherited = {name for name in self.alarms if name in saved.inherited}
        readings.beats_by_kind = Counter(cast(dict[BeatKind, int], saved.beats_by_kind))
        self._cleared_at = {cast(AlarmName, name): t - epoch_t for name, t in saved.cleared_t.items()}
        readings.beat, readings.beat_at = (
            read_latest(saved.beat, Beat),
            min(self.heard_at, saved.beat_t - epoch_t),
        )
        readings.window, readings.window_at = (
            read_latest(saved.window, Window),
            min(self.heard_at, saved.window_t - epoch_t),
        )
        self._confirming_s, self._latest_t = saved.confirming_s, saved.latest_t
        readings.trends = Trends(saved.trends)
        self.recorder = Recorder(self.monitor, saved.recorder)
        self.overrides, self.changes = saved.overrides, saved.changes
        self.standby = saved.standby if self.phase in ON_STANDBY else None
        self._clocks, self._saved_revision = saved.clocks, self.revision
        leave_unknown_alarms(self.monitor)
        for name in filter(self.is_active, self.alarms.keys() - ALARMS.keys() - self._inherited):
            self._take_over(name)

    @property
    def state(self) -> State:
        if self.status is None or (self.phase is Phase.NEW and self.status.state != "offline"):
            return "warming_up"  # An inherited "ok" is not known to hold.
        return self.status.state

    @property
    def retained(self) -> list[Event]:
        return [*self.alarms.values(), *([self.status] if self.status else [])]

    def summary(self, now: float) -> Summary:
        active = [alarm for alarm in self.alarms.values() if alarm.active]
        return self.readings.summary(self.id, self.state, active, self.monitor.settings, now, self.heard_at)

    def is_active(self, name: AlarmName) -> bool:
        return name in self.alarms and self.alarms[name].active

    def recent_alarms(self, now: float) -> list[AlarmName]:
        """Those that are active, or were a moment ago."""
        return [
            name
            for name, alarm in self.alarms.items()
            if name in ALARMS and (alarm.active or now - self._cleared_at.get(name, -math.inf) < RECENT_S)
        ]

    def _t(self, now_t: float) -> float:
        """The present by the data's clock, if it has one."""
        return round(now_t, 3) if self.status is None else self._latest_t or self.status.t

    def _log_change(self, action: Action, text: str, now_t: float) -> None:
        change = ChangeEvent(self.id, round(now_t, 6), action, text)
        self.changes = [*self.changes[1 - KEPT_CHANGES :], change]
        self._unpublished_changes.append(change)

    def _apply(self, settings: MonitorSettings) -> list[Event]:
        if settings.alarms != self.monitor.settings.alarms:
            self.triage = Triage(settings.alarms)
            self.signal_lost_s, self.patience_s = _patience_s(settings)
        return self.monitor.change_settings(settings)

    def _move(self, cause: Cause) -> None:
        was, self.phase = self.phase, TRANSITIONS[self.phase].get(cause, self.phase)
        if self.phase is was:
            return
        if was is Phase.DISCHARGED:
            self._forget_signal()
        elif self.phase in NOT_WORN and cause is not Cause.DATA:
            # What it made of the sensor coming off must not greet the wearer.
            self._use(afresh(self.monitor, is_sending=self.phase is not Phase.SILENT))
        if self.phase not in ON_STANDBY:
            self.standby = None
        elif cause is not Cause.DATA:
            self.standby = Standby()

    def _use(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.recorder.history.follow(monitor)

    def _forget_signal(self) -> None:
        self.monitor = afresh(self.monitor, same_patient=False)
        self.recorder.forget_signal(self.monitor)
        self.readings.recent_beats.clear()

    def _suspend(self, cause: Cause, now_t: float, message: str) -> list[Event]:
        t, beat_t, reached_t = self._t(now_t), self.recorder.history.last_beat_t, self.monitor.reached_t
        events = self._clear([name for name in self.alarms if self.is_active(name)], t, message)
        events += self._set_state("offline", t)
        self._move(cause)
        if beat_t is None or reached_t is None or abs(reached_t - beat_t) > AWAY_S:
            self._move(Cause.HEARTBEAT_GONE)
        elif self.standby and self.phase not in NOT_WORN:
            self.standby.heard_t = beat_t
        return events

    def _withhold(self, events: list[Event], is_new: bool, now: float, now_t: float) -> list[Event]:
        """A monitor's events on standby. Returns nothing, unless they end it."""
        for beat in events:
            if isinstance(beat, Beat):
                self.recorder.history.add_beat(beat.t, beat.kind)
        self._latest_t = events[-1].t if events else self._latest_t
        if is_new:
            self._move(Cause.DATA)
        assert self.standby
        if self.standby.observe(events, self.monitor, self.phase not in NOT_WORN):
            self._move(Cause.HEARTBEAT_GONE)
        why = self.standby.why_over(self.monitor, self.phase not in NOT_WORN)
        return self._end_standby(f"resumed by itself: {why}", now, now_t) if why else []

    def _end_standby(self, text: str, now: float, now_t: float) -> list[Event]:
        self._log_change("resume", text, now_t)
        self._move(Cause.RESUME)
        self.vouched_at = now
        if self.is_lost:
            return self._go_offline(now - self.heard_at, round(now_t, 3), None)
        return self._announce_monitor(self._t(now_t))

    def _announce_monitor(self, t: float) -> list[Event]:
        """What is published is to be the monitor's word again: its state, and its alarms."""
        events = self._set_state(self.monitor.state, t)
        unsaid = [one for one in self.monitor.alarms if not self.is_active(one.name)]
        raised: list[Event] = [replace(one, t=_after(self.alarms.get(one.name, one), t)) for one in unsaid]
        self._note(raised, from_monitor=False)
        return events + raised + self._clear(self._inherited & {"signal_lost"}, t, "Data is arriving")

    def _go_offline(self, silent_s: float, now_t: float, cause: str | None) -> list[Event]:
        own: list[Event] = [] if self.state == "offline" else [Status(self.id, now_t, "offline")]
        is_off = "signal_lost" in self.monitor.settings.alarms.off
        if unraised := not (is_off or self.is_active("signal_lost")):
            message = cause or f"No usable data for {silent_s:.0f} s"
            own.append(
                Alarm(self.id, now_t, "signal_lost", True, SEVERITY["signal_lost"], now_t - silent_s, message)
            )
        self._note(own, from_monitor=False)
        if unraised:
            self._inherited.add("signal_lost")  # So that it is cleared without the monitor, too.
        return own

    def _take_over(self, name: AlarmName) -> None:
        self._inherited.add(name)
        self._confirming_s = 0.0
        if name in LETHAL:
            assume_arrest(self.monitor)
        elif name not in ALARMS:
            _log.warning("Stream %s has the alarm %s, which this release cannot judge.", self.id, name)

    def _hear(self, before: tuple[int, object], arrived_at: float) -> bool:
        """Note the monitor's signs of life since `before`. Returns whether it has had new data."""
        after = signs_of_life(self.monitor)
        if is_new := after[0] != before[0]:
            self.heard_at, self.heard_position = arrived_at, self.position
        if after[1] != before[1]:
            self.vouched_at = max(self.vouched_at, arrived_at - unvouched_s(self.monitor))
        return is_new

    def _confirm_inherited(self, events: list[Event]) -> list[Event]:
        """Only beats end an inherited alarm about the heart, and only an ECG's end a lethal one."""
        if self.phase is not Phase.LIVE:
            return []
        self._confirming_s += _intervals_s(events)
        over = {name for name in self._inherited if SEVERITY.get(name) == "technical" and self.state == "ok"}
        if self._confirming_s >= CONFIRM_S:
            self._confirming_s = 0.0
            over |= self._inherited if self.monitor.leads else self._inherited - LETHAL
        unknown = self._clear(over - ALARMS.keys(), self._latest_t, UNKNOWN_ALARM)
        return unknown + self._clear(
            over & ALARMS.keys(), self._latest_t, "Not seen since the engine restarted"
        )

    def _set_state(self, state: State, t: float) -> list[Event]:
        if self.status and self.status.state == state:
            return []
        events: list[Event] = [Status(self.id, _after(self.status, t) if self.status else t, state)]
        self._note(events, from_monitor=False)
        return events

    def _clear(self, names: Iterable[AlarmName], t: float, message: str) -> list[Event]:
        cleared: list[Event] = [
            replace(self.alarms[name], t=_after(self.alarms[name], t), active=False, message=message)
            for name in sorted(names)
        ]
        self._note(cleared, from_monitor=False)
        return cleared

    def _note(self, events: list[Event], from_monitor: bool = True) -> None:
        for event in events:
            if isinstance(event, Beat):
                self.readings.note_beat(event, self.analysed_at or 0.0)
                self.recorder.history.add_beat(event.t, event.kind)
            elif isinstance(event, Window):
                in_asystole = self.is_active("asystole") and self.state in ("ok", "warming_up")
                self.readings.note_window(event, self.analysed_at or 0.0, in_asystole)
            elif isinstance(event, Status):
                self.status = event
                if event.state not in ("ok", "warming_up"):
                    self.readings.drop_beat()
            else:
                self.alarms[event.name] = event
                self._inherited.discard(event.name)
                self.raised[event.name] = self.raised.get(event.name, 0) + event.active
                if event.active and event.name in NO_PULSE:
                    self.readings.drop_beat(for_asystole=event.name == "asystole")
        if from_monitor and events:
            self._latest_t = events[-1].t


def _patience_s(settings: MonitorSettings) -> tuple[float, float]:
    """How long a stream may go without data, and how long without a rate or an alarm.

    The monitor's own guard has the second in hand, but only while it is being fed.
    """
    limits = settings.alarms
    return limits.signal_lost_s, max(limits.signal_lost_s + RULES_FIRST_S, patience_s(limits)) + RULES_FIRST_S


def _intervals_s(events: list[Event]) -> float:
    return sum(one.rr_ms or 0.0 for one in events if isinstance(one, Beat)) / 1000


def _after(previous: Event, t: float) -> float:
    """The engine's clock and the data's may disagree, but a change never comes before what it changes."""
    return max(t, round(previous.t + _TICK_S, 6))
