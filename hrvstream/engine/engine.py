"""Many streams at once: fair analysis, and all that goes by the wall clock.

    admission.receive ─▶ inbox ─▶ work ─▶ Stream.analyse ─▶ Monitor.feed ─▶ outbox, alarm log

The engine knows no transport. Its runner gives each message to `admission`, calls `work` until it returns
False and `tick` a few times a second, and sends what appears in `outbox`.
"""

import logging
import time
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Sequence

import msgspec

from hrvstream.config import Settings
from hrvstream.engine.admission import Admission
from hrvstream.engine.alarm_log.episodes import Episode
from hrvstream.engine.alarm_log.log import AlarmLog
from hrvstream.engine.alarm_log.recorder import STOPPED_S
from hrvstream.engine.alarm_log.store import MAX_BYTES_IN_MEMORY, AlarmStore, MemoryStore
from hrvstream.engine.checkpoint import Checkpoint
from hrvstream.engine.commands import Command, Outcome, Overrides
from hrvstream.engine.inbox import Inbox
from hrvstream.engine.items import Arrival, Item, Silence, Undecoded
from hrvstream.engine.look_ahead import look_ahead
from hrvstream.engine.overload import OverloadWatch
from hrvstream.engine.phases import Phase
from hrvstream.engine.readings import Summary
from hrvstream.engine.refusals import Refusals
from hrvstream.engine.silence import SilenceWatch
from hrvstream.engine.stream import RETAINED, Stream
from hrvstream.errors import InputError
from hrvstream.monitor import Alarm, Beat, EcgChunk, Event, Status
from hrvstream.net.outbox import Message, Outbox
from hrvstream.net.topics import Acknowledgement, ChangeEvent, EngineEvent, Topics

LAG_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300)
KEPT_OUTCOMES = 1000

Listener = Callable[[Stream, Sequence[Event]], None]

_BY_PEOPLE = (Acknowledgement, ChangeEvent)
_log = logging.getLogger(__name__)
_encode = msgspec.json.Encoder().encode


class Engine:
    def __init__(
        self,
        settings: Settings,
        clock: Callable[[], float] = time.monotonic,
        *,
        unix_time: Callable[[], float] = time.time,
        is_compiled: Callable[[], bool] = lambda: True,
        is_in_charge: Callable[[], bool] = lambda: True,
        on_evict: Callable[[str], None] = lambda name: None,
        log_silence: Callable[[Silence], None] | None = None,
        copy_topic: Callable[[str], str] | None = None,
        alarm_store: AlarmStore | None = None,
        save_soon: Callable[[str], None] | None = None,
        has_read: Callable[[str, float], bool] = lambda name, t: True,
    ) -> None:
        """The defaults suit an engine that is alone and keeps nothing.

        Until `is_compiled`, input is only queued: to call a kernel would be to wait for the compiler.
        `is_in_charge` is false while other workers may have taken the streams over.
        `log_silence` is for input that comes from a log: see `silence`.
        With `copy_topic`, each retained message is also published there, and not retained.
        `save_soon` asks for a stream's checkpoint, where there are any.
        `has_read` says that a stream is this engine's, and that its input until that time has been queued.
        """
        limits = settings.limits
        self.settings = settings
        self.topics = Topics(settings.prefix)
        self.streams: dict[str, Stream] = {}
        self.inbox = Inbox(limits, self._input_shed)
        self.outbox = Outbox(limits.max_outbox_bytes, self._output_shed)
        self.refusals = Refusals(self._publish)
        self.admission = Admission(
            settings, self.streams, self.inbox, self.refusals, clock, unix_time, is_compiled
        )
        retention = settings.alarm_log if alarm_store else settings.alarm_log.within(MAX_BYTES_IN_MEMORY)
        self.alarm_log = AlarmLog(retention, alarm_store or MemoryStore(), self._publish, self._is_abandoned)
        self.outcomes: dict[str, Outcome] = {}
        """Of the latest commands, by their ids."""
        self.listeners: list[Listener] = []
        """Each is called after every piece of analysis, with its events, if any. It must not block."""
        self._is_in_charge = is_in_charge
        self._on_evict = on_evict
        self._copy_topic = copy_topic
        self._save_soon = save_soon
        self._has_read = has_read
        self._has_log = log_silence is not None
        self._silence = SilenceWatch(clock(), unix_time, log_silence)
        self.shed_messages = self.shed_events = 0
        self.analysed_samples = self.evicted_streams = 0
        self.lag_counts, self.lag_sum_s = [0] * (len(LAG_BUCKETS_S) + 1), 0.0
        """Of the time from a message's arrival to the end of its analysis."""
        self.clock, self.unix_time = clock, unix_time
        self._overload = OverloadWatch(self.inbox, limits, clock())
        self._lost_output: set[str] = set()

    def skip(self, names: Collection[str], why: str) -> None:
        """Some of these streams' input, after what is queued, will never be read."""
        self._overload.note_shedding(self.clock())
        for name in names:
            self.streams[name].miss_input()
            self.refusals.report(name, "overloaded", f"{why}, which leaves a gap")

    def receive_silence(self, silence: Silence, arrival: Arrival) -> None:
        if silence.stream in self.streams:
            self.inbox.put(silence.stream, Item(silence, arrival))

    def receive_command(self, command: Command, arrival: Arrival) -> None:
        """A change may come before the stream's first message does."""
        name = command.stream
        try:
            if name not in self.streams:
                if command.action != "change":
                    raise InputError("there is no such stream", "not_found")
                self.settings.monitor_for(name, Overrides().after(command.change).table())
            self.admission.admit(name)
        except InputError as error:
            self._note_outcome(command, Outcome(name, refusal=error))
        else:
            self.inbox.put(name, Item(command, arrival))

    def is_saved(self, outcome: Outcome) -> bool:
        """As far as this engine saves anything."""
        stream = self.streams.get(outcome.stream)
        return not (self._save_soon and stream) or stream.is_saved_up_to(outcome.revision)

    def mark_missed(self, name: str) -> None:
        """Input was missed before whatever the stream has not analysed yet."""
        if waiting := self.inbox.waiting(name):
            waiting[0].after_gap = True
        else:
            self.streams[name].miss_input()

    def work(self, budget_s: float, backlog_budget_s: float | None = None) -> bool:
        """Analyse for about that long, or less if only backlogs wait. Returns whether more is waiting."""
        inbox, now, began = self.inbox, self.clock(), time.perf_counter()
        shed_before = self._overload.shed_before(now)
        backlog_budget_s = budget_s if backlog_budget_s is None else backlog_budget_s
        least_s, more = min(budget_s, backlog_budget_s), bool(inbox)
        while more:
            more = inbox.serve(self._turn, now, shed_before)
            spent_s = time.perf_counter() - began
            if spent_s >= least_s and spent_s >= (budget_s if inbox.has_live else backlog_budget_s):
                break
        return more

    def tick(self, deaf_because: str | None = None) -> None:
        """Raise `signal_lost`, and evict idle streams. `deaf_because` says why no message can arrive now.

        A stream with a name or limits of its own has a patient, and stays until that one is discharged.
        """
        now = self.clock()
        if self._overload.is_due(now):
            self._overload.review(now, self._count_live())
        if not self._silence.tick(now, deaf_because):
            return
        for stream in [one for one in self.streams.values() if one.is_quiet(now)]:
            if waiting := self.inbox.waiting(stream.id):
                if events := self._silence.judge_queued(stream, waiting[0].arrival.at):
                    self._emit(stream, events)
                continue
            if not stream.is_lost:
                if (events := self._silence.judge(stream)) is not None:
                    self._emit(stream, events)
                continue
            silent_s = self._silence.listened_s(stream)
            if stream.recorder.growing and silent_s >= stream.signal_lost_s + STOPPED_S:
                stream.recorder.finish_strips(self.alarm_log)
            if silent_s >= self.settings.limits.idle_s and not stream.overrides:
                self._evict(stream)
        if self.outbox.size_bytes < self.outbox.max_bytes / 2:
            while self._lost_output:
                message = "Results were dropped while the broker could not take them; alarms were kept"
                self.refusals.report(self._lost_output.pop(), "overloaded", message)

    def reconnected(self) -> None:
        """The broker is back. Input may have been missed, and it may have forgotten what was retained."""
        self._silence.listen_from(self.clock())
        if not self._has_log:
            for stream in self.streams.values():
                stream.miss_input()
        self.announce_again()

    def announce_again(self) -> None:
        for stream in self.streams.values():
            for event in stream.retained:
                self._publish(event)

    def release(self, names: Collection[str]) -> None:
        """Forget streams that are now another worker's, with their input and results, and say nothing."""
        for name in names:
            if stream := self.streams.pop(name, None):
                stream.recorder.hand_over(self.alarm_log)
            self.admission.router.clocks.put(name, None)
            self.inbox.discard(name)
            self._lost_output.discard(name)
        self.outbox.discard(names)

    def adopt(self, stream: Stream, checkpoint: Checkpoint) -> None:
        """Carry on with a stream that was revived from that checkpoint."""
        self.streams[stream.id] = stream
        self.admission.router.clocks.put(stream.id, checkpoint.clocks)
        stream.recorder.resume(checkpoint.heard_t, self.alarm_log)
        self._record_standing(stream, checkpoint.heard_t)
        epoch_t = self.unix_time() - self.clock()
        for one in checkpoint.waiting:
            arrival = Arrival(one.arrived_t - epoch_t, one.arrived_t)
            self.inbox.put(stream.id, Item(one.chunk(), arrival, one.after_gap, one.begun))

    def inherit(self, event: Alarm | Status) -> None:
        """Take charge of a message that was retained before this run, so that it cannot stay for ever."""
        try:
            stream = self.admission.admit(event.stream)
        except InputError as error:
            _log.debug("Ignoring a retained message: %s", error)
        else:
            stream.inherit(event)
            self._record_standing(stream, self.unix_time())

    def stop(self) -> None:
        for stream in self.streams.values():
            self._emit(stream, stream.stop())

    def watched(self) -> list[Stream]:
        """The streams that this engine, and no other, speaks for."""
        return list(self.streams.values()) if self._is_in_charge() else []

    def summaries(self) -> list[Summary]:
        now = self.clock()
        return [stream.summary(now) for _, stream in sorted(self.streams.items())]

    def has_room(self) -> bool:
        """Whether to read on in a log. Past half of the queues input waits there, where it is safe.

        But once old input is being shed, waiting saves nothing, and would hide a coming alarm from triage.
        """
        is_shedding = self._overload.shed_before(self.clock()) is not None
        return is_shedding or self.inbox.size_bytes < self.settings.limits.max_queue_bytes / 2

    def backlog_s(self) -> float:
        """How long the oldest message that is still waiting has waited."""
        return self.clock() - min(self.inbox.oldest_arrivals(), default=self.clock())

    def overload(self) -> str | None:
        """Why the engine is not keeping up, if it isn't."""
        return self._overload.overload(self.clock(), self._count_live())

    def _count_live(self) -> int:
        return sum(not stream.is_lost for stream in self.streams.values())

    def _turn(self, name: str, item: Item) -> bool:
        stream, chunk = self.streams[name], item.chunk
        if isinstance(chunk, Undecoded):
            self.admission.decode_first(name)
            return True
        stream.note_turn(item)
        if isinstance(chunk, (Silence, Command)):
            self._pass_on_gap(stream, item)
            if isinstance(chunk, Command):
                self._note_outcome(chunk, self._obey(stream, chunk, item.arrival))
            elif chunk.heard_position == stream.heard_position and not stream.is_lost:
                self._emit(stream, stream.lose_signal(chunk.silent_s, chunk.t, chunk.cause), item.arrival.t)
            return True
        if isinstance(chunk, EcgChunk) and not item.is_expected:
            look_ahead(name, self.inbox, self.streams)
        try:
            analysed = stream.analyse(item, stream.phase is Phase.UNWATCHED and self._is_behind(stream, item))
        except Exception:
            self.admission.fail(name, self.admission.refuse)
            stream.start_over()
            return True
        if analysed is None:
            return True
        piece, events, finished = analysed
        self.analysed_samples += len(piece.samples) if isinstance(piece, EcgChunk) else 0
        self._emit(stream, events, item.arrival.t)
        if finished:
            lag_s = self.clock() - item.arrival.at
            self.lag_counts[bisect_left(LAG_BUCKETS_S, lag_s)] += 1
            self.lag_sum_s += lag_s
        return finished

    def _is_behind(self, stream: Stream, item: Item) -> bool:
        """While input is being shed, a stream that has caught up is about to fall behind again."""
        now = self.clock()
        return now - item.arrival.at > stream.signal_lost_s / 2 or self._overload.shed_before(now) is not None

    def _pass_on_gap(self, stream: Stream, item: Item) -> None:
        """From an item that holds no signal, to the next."""
        if item.after_gap:
            if len(waiting := self.inbox.waiting(stream.id)) > 1:
                waiting[1].after_gap = True
            else:
                stream.miss_input()

    def _obey(self, stream: Stream, command: Command, arrival: Arrival) -> Outcome:
        try:
            self._carry_out(stream, command, arrival.at, arrival.t)
        except InputError as error:
            return Outcome(stream.id, refusal=error)
        except Exception:  # It is in the log, and would otherwise stop every worker in turn.
            _log.exception("A command for stream %s failed.", stream.id)
            problem = "the engine failed on this change; its log has the details"
            return Outcome(stream.id, refusal=InputError(problem, "unavailable"))
        self._publish_changes(stream)
        stream.ask_for_checkpoint(self.clock())
        if self._save_soon:
            self._save_soon(stream.id)
        return Outcome(stream.id, stream.revision)

    def _carry_out(self, stream: Stream, command: Command, at: float, t: float) -> None:
        """Raises `InputError`, before it has changed anything."""
        if command.action == "change":
            overrides = stream.overrides.after(command.change)
            settings = self.settings.monitor_for(stream.id, overrides.table())
            self._emit(stream, stream.change(overrides, settings, at, t), t)
        elif command.action == "standby":
            self._emit(stream, stream.begin_standby(t), t)
        elif command.action == "resume":
            self._emit(stream, stream.resume(at, t), t)
        else:
            settings = self.settings.monitor_for(stream.id)
            self._emit(stream, stream.discharge(t), t)
            stream.recorder.discharge(t, self.alarm_log)
            self.alarm_log.discharge(stream.id, t)
            self._delete_retained(stream.alarms.values())
            stream.forget_patient(settings, t)

    def _note_outcome(self, command: Command, outcome: Outcome) -> None:
        self.outcomes[command.id] = outcome
        if len(self.outcomes) > KEPT_OUTCOMES:
            del self.outcomes[next(iter(self.outcomes))]

    def _emit(self, stream: Stream, events: Sequence[Event], arrived_t: float | None = None) -> None:
        """`arrived_t` is of the input behind the events, if there was any."""
        announced = stream.note_published(events, self.clock())
        for event in events:
            if isinstance(event, Beat):  # Nearly all are.
                stream.beat_topic = stream.beat_topic or self.topics.event(event)
                self.outbox.put(Message(stream.beat_topic, _encode(event), False, stream.id))
            else:
                self._publish(event)
        now_t, recorder = self.unix_time() if arrived_t is None else arrived_t, stream.recorder
        try:
            if announced:
                self._publish_changes(stream)
                alarms = [event for event in events if isinstance(event, Alarm)]
                recorder.note_alarms(alarms, now_t, stream.overrides.display_name, self.alarm_log)
            recorder.note_signal(now_t, self.alarm_log)
        except Exception:  # A bug in the alarm log must cost a strip, and not the ward.
            _log.exception("The signal of stream %s could not be kept for the alarm log.", stream.id)
            recorder.hand_over(self.alarm_log)
            recorder.forget_signal(stream.monitor)
        for listener in self.listeners:
            listener(stream, events)

    def _record_standing(self, stream: Stream, now_t: float) -> None:
        """Give an episode to each alarm that was raised before this run, if it has none."""
        recorder = stream.recorder
        if alarms := [
            one for one in stream.alarms.values() if one.active and one.name not in recorder.standing
        ]:
            recorder.note_alarms(alarms, now_t, stream.overrides.display_name, self.alarm_log)
            recorder.note_signal(now_t, self.alarm_log)

    def _is_abandoned(self, episode: Episode) -> bool:
        name = episode.stream
        if stream := self.streams.get(name):
            own, waiting = stream.recorder.standing.get(episode.name), self.inbox.waiting(name)
            if (own and own.id == episode.id) or (waiting and waiting[0].arrival.t <= episode.logged_t):
                return False
        return self._is_in_charge() and self._has_read(name, episode.logged_t)

    def _publish_changes(self, stream: Stream) -> None:
        for change in stream.take_changes():
            _log.info("Stream %s: %s.", stream.id, change.text)
            self._publish(change)

    def _publish(self, event: Event | EngineEvent) -> None:
        retain, confirm = isinstance(event, RETAINED), isinstance(event, _BY_PEOPLE)
        self._send(Message(self.topics.event(event), _encode(event), retain, event.stream, confirm))

    def _delete_retained(self, events: Iterable[Event]) -> None:
        for event in events:
            self._send(Message(self.topics.event(event), b"", True, event.stream))

    def _send(self, message: Message) -> None:
        self.outbox.put(message)
        if message.retain and self._copy_topic:
            topic = self._copy_topic(message.topic)
            self.outbox.put(message._replace(topic=topic, retain=False, confirm=True, is_urgent=True))

    def _evict(self, stream: Stream) -> None:
        del self.streams[stream.id]
        self.admission.router.clocks.put(stream.id, None)
        self.evicted_streams += 1
        stream.recorder.end(self.unix_time(), self.alarm_log)
        self._delete_retained(stream.retained)
        self._on_evict(stream.id)

    def _input_shed(self, name: str, count: int) -> None:
        self.shed_messages += count
        self._overload.note_shedding(self.clock())
        if name not in self.inbox:
            self.streams[name].miss_input()
        self.refusals.report(name, "overloaded", f"{count} waiting messages were dropped, which leaves a gap")

    def _output_shed(self, message: Message) -> None:
        self.shed_events += 1
        self._overload.note_shedding(self.clock())
        if message.stream in self.streams:
            self._lost_output.add(message.stream)
