"""Many streams at once: admission, fair analysis, and all that goes by the wall clock.

The engine knows no transport. Its owner calls `receive` with each message, `work` until it returns False,
and `tick` a few times a second, and sends what appears in `outbox`.
"""

import logging
import time
from bisect import bisect_left
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache

import msgspec

from hrvstream import devices
from hrvstream.config import Settings
from hrvstream.devices.payloads import too_many
from hrvstream.errors import InputError
from hrvstream.monitor import Alarm, Chunk, EcgChunk, Event, Monitor, Status
from hrvstream.service.inbox import Inbox
from hrvstream.service.items import Arrival, Item, Silence
from hrvstream.service.outbox import Message, Outbox
from hrvstream.service.pressure import Pressure
from hrvstream.service.rates import RateLimit, WasteLimit
from hrvstream.service.refusals import Refusals
from hrvstream.service.silence import SilenceWatch
from hrvstream.service.stream import Stream, Summary
from hrvstream.service.topics import ErrorEvent, Topics

MAX_CACHED_TOPIC = 256
LAG_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300)

Listener = Callable[[Stream, Sequence[Event]], None]

_RETAINED = (Alarm, Status)
_log = logging.getLogger(__name__)
_encode = msgspec.json.Encoder().encode


def make_router(settings: Settings, feeds: Sequence[devices.FeedSettings]) -> devices.Router:
    limits = settings.limits
    return devices.Router(
        settings.prefix,
        feeds,
        devices.Limits(
            max_samples=limits.max_chunk_samples,
            max_intervals=limits.max_chunk_intervals,
            max_depth=limits.max_nesting,
            max_bytes=limits.max_message_bytes,
        ),
    )


class Engine:
    def __init__(self, settings: Settings, clock: Callable[[], float] = time.monotonic) -> None:
        limits = settings.limits
        self.settings = settings
        self.topics = Topics(settings.prefix)
        self.router = make_router(settings, settings.feeds)
        self._stream_of = lru_cache(2 * limits.max_streams)(self.router.stream_of)
        self.streams: dict[str, Stream] = {}
        self.inbox = Inbox(limits, self._input_shed)
        self.outbox = Outbox(limits.max_outbox_bytes)
        self.outbox.on_shed = self._output_shed
        self.refusals = Refusals(self._publish)
        self.listeners: list[Listener] = []
        """Each is called after every piece of analysis, with its events, if any. It must not block."""
        self.on_evict: Callable[[str], None] = lambda name: None
        self.silence = SilenceWatch(clock())
        self.in_charge: Callable[[], bool] = lambda: True
        """False while other workers may have taken the streams over."""
        self.received_messages = self.received_bytes = self.shed_messages = self.shed_events = 0
        self.analysed_samples = self.evicted_streams = 0
        self.lag_counts, self.lag_sum_s = [0] * (len(LAG_BUCKETS_S) + 1), 0.0
        """Of the time from a message's arrival to the end of its analysis."""
        self.is_compiled = True
        """While it is not, input is only queued: to call a kernel would be to wait for the compiler."""
        self.clock = clock
        self._waste = WasteLimit()
        self._pressure = Pressure(self.inbox, limits, clock())
        self._lost_output: set[str] = set()

    def stream_of(self, topic: str) -> str | None:
        """The stream that the topic alone names, if it does."""
        return self._stream_of(topic) if len(topic) <= MAX_CACHED_TOPIC else self.router.stream_of(topic)

    def receive(
        self, topic: str, payload: bytes, arrival: Arrival | None = None, router: devices.Router | None = None
    ) -> None:
        """Queue a device's message, or refuse it. Never raises. By default it has arrived just now."""
        self.received_messages += 1
        self.received_bytes += len(payload)
        arrival = arrival or Arrival(self.clock(), time.time())
        now, name = arrival.at, self.stream_of(topic)
        began = time.perf_counter()
        try:
            self._waste.check(topic, len(payload), now)
            # A known stream pays before its message is decoded, so that refusing a flood is cheap.
            prepaid = self.streams.get(name) if name else None
            if prepaid and len(payload) <= self.settings.limits.max_message_bytes:
                self._charge(prepaid, len(payload), now)
            routed = (router or self.router).decode(topic, payload, arrival.t)
        except InputError as error:
            if error.reason != "rate_limited":
                self._waste.add(topic, len(payload), time.perf_counter() - began, now)
            self.refuse(getattr(error, "stream", None) or name, error.reason, str(error), arrival.t)
            return
        except Exception:
            self._fail(name)
            return
        for name, chunk in routed:
            try:
                stream = self.streams.get(name) or self._admit(name)
                if stream is not prepaid:
                    self._charge(stream, len(payload) // len(routed), now)
            except InputError as error:
                self.refuse(name, error.reason, str(error), arrival.t)
            else:
                self._queue(stream, chunk, arrival)

    def receive_oversized(self, topic: str, size_bytes: int) -> None:
        """Refuse a message whose payload was not kept."""
        self.received_messages += 1
        self.received_bytes += size_bytes
        error = too_many(self.settings.limits.max_message_bytes, "bytes")
        self.refuse(self.stream_of(topic), error.reason, str(error))

    def skip(self, names: Collection[str], why: str) -> None:
        """Some of these streams' input, after what is queued, will never be read."""
        self._pressure.shed_at = self.clock()
        for name in names:
            self.streams[name].lost_input = self.streams[name].unsaved = True
            self.refusals.report(name, "overloaded", f"{why}, which leaves a gap")

    def receive_silence(self, silence: Silence, arrival: Arrival) -> None:
        if silence.stream in self.streams:
            self.inbox.put(silence.stream, Item(silence, arrival))

    def mark_missed(self, name: str) -> None:
        """Input was missed before whatever the stream has not analysed yet."""
        if waiting := self.inbox.waiting(name):
            waiting[0].after_gap = True
        else:
            self.streams[name].lost_input = True

    def work(self, budget_s: float, backlog_budget_s: float | None = None) -> bool:
        """Analyse for about that long, or less if only backlogs wait. Returns whether more is waiting."""
        inbox, now, began = self.inbox, self.clock(), time.perf_counter()
        inbox.shed_before = self._pressure.shed_before(now)
        backlog_budget_s = budget_s if backlog_budget_s is None else backlog_budget_s
        while inbox:
            inbox.serve(self._turn, now)
            if time.perf_counter() - began >= (budget_s if inbox.has_live else backlog_budget_s):
                break
        return bool(inbox)

    def tick(self, deaf_because: str | None = None) -> None:
        """Raise `signal_lost`, and evict idle streams. `deaf_because` says why no message can arrive now."""
        now = self.clock()
        if self._pressure.is_due(now):
            self._pressure.review(now, self._count_live())
        if not self.silence.tick(now, deaf_because):
            return
        for stream in [one for one in self.streams.values() if now - one.heard_at >= one.signal_lost_s]:
            if stream.id in self.inbox:
                continue
            if not stream.is_lost:
                if (events := self.silence.judge(stream)) is not None:
                    self._emit(stream, events)
            elif self.silence.listened_s(stream) >= self.settings.limits.idle_s:
                self._evict(stream)
        if self.outbox.size_bytes < self.outbox.max_bytes / 2:
            while self._lost_output:
                message = "Results were dropped while the broker could not take them; alarms were kept"
                self.refusals.report(self._lost_output.pop(), "overloaded", message)

    def resume(self) -> None:
        """The broker is back. Input may have been missed, and it may have forgotten what was retained."""
        self.silence.listening_since = self.clock()
        if not self.silence.log:
            for stream in self.streams.values():
                stream.lost_input = True
        self.announce_again()

    def announce_again(self) -> None:
        for stream in self.streams.values():
            for event in stream.retained:
                self._publish(event)

    def release(self, names: Collection[str]) -> None:
        """Forget streams that are now another worker's, with their input and results, and say nothing."""
        for name in names:
            self.streams.pop(name, None)
            self.inbox.discard(name)
            self._lost_output.discard(name)
        self.outbox.discard(names)

    def inherit(self, event: Alarm | Status) -> None:
        """Take charge of a message that was retained before this run, so that it cannot stay for ever."""
        try:
            (self.streams.get(event.stream) or self._admit(event.stream)).inherit(event)
        except InputError as error:
            _log.debug("Ignoring a retained message: %s", error)

    def stop(self) -> None:
        for stream in self.streams.values():
            self._emit(stream, stream.stop())

    def watched(self) -> list[Stream]:
        """The streams that this engine, and no other, speaks for."""
        return list(self.streams.values()) if self.in_charge() else []

    def summaries(self) -> list[Summary]:
        now = self.clock()
        return [stream.summary(now) for _, stream in sorted(self.streams.items())]

    def backlog_s(self) -> float:
        """How long the oldest message that is still waiting has waited."""
        return self.clock() - min(self.inbox.oldest_arrivals(), default=self.clock())

    def overload(self) -> str | None:
        """Why the engine is not keeping up, if it isn't."""
        return self._pressure.overload(self.clock(), self._count_live())

    def _count_live(self) -> int:
        return sum(not stream.is_lost for stream in self.streams.values())

    def _admit(self, name: str) -> Stream:
        limits = self.settings.limits
        monitor = Monitor(name, self.settings.monitor_for(name))
        if len(self.streams) >= limits.max_streams:
            raise InputError(
                f"the engine already has {limits.max_streams} streams (limits.max_streams)",
                "too_many_streams",
            )
        now = self.clock()
        self.streams[name] = Stream(monitor, RateLimit(limits, now), now)
        return self.streams[name]

    def _charge(self, stream: Stream, size_bytes: int, now: float) -> None:
        if not stream.rate.allows(size_bytes, now):
            rate = self.settings.limits.max_messages_per_s
            raise InputError(
                f"more than {rate:g} messages a second (limits.max_messages_per_s)", "rate_limited"
            )

    def _queue(self, stream: Stream, chunk: Chunk, arrival: Arrival) -> None:
        item = Item(chunk, arrival, stream.lost_input)
        stream.lost_input = False
        self._pressure.note_arrival(self.clock() - arrival.at)
        self.inbox.put(stream.id, item, self.is_compiled and stream.triage.is_urgent(chunk))

    def _turn(self, name: str, item: Item) -> bool:
        stream, chunk = self.streams[name], item.chunk
        stream.position = item.arrival.position
        if isinstance(chunk, Silence):
            if chunk.heard_position == stream.heard_position and not stream.is_lost:
                self._emit(stream, stream.lose_signal(chunk.silent_s, chunk.t, chunk.cause))
            return True
        is_first = not item.begun
        if is_first and stream.long_seq is not None and chunk.t is None:
            if chunk.seq == stream.long_seq:
                return True  # A repeat.
            item.after_gap |= chunk.seq != stream.long_seq + 1
        try:
            piece, arrived_t, finished = item.take_turn()
            events = stream.feed(piece, item.arrival.at, arrived_t, item.after_gap)
        except Exception:
            self._fail(name)
            stream.start_over()
            return True
        if is_first:
            stream.long_seq = None if finished else chunk.seq
        item.after_gap = False
        self.analysed_samples += len(piece.samples) if isinstance(piece, EcgChunk) else 0
        self._emit(stream, events)
        if finished:
            lag_s = self.clock() - item.arrival.at
            self.lag_counts[bisect_left(LAG_BUCKETS_S, lag_s)] += 1
            self.lag_sum_s += lag_s
        return finished

    def _emit(self, stream: Stream, events: Sequence[Event]) -> None:
        stream.unsaved = True
        for event in events:
            if isinstance(event, _RETAINED):
                stream.announced_at = self.clock()
                if isinstance(event, Alarm) and not event.active:
                    stream.cleared_at[event.name] = stream.announced_at
            self._publish(event)
        for listener in self.listeners:
            listener(stream, events)

    def _publish(self, event: Event | ErrorEvent) -> None:
        retain = isinstance(event, _RETAINED)
        self.outbox.put(Message(self.topics.event(event), _encode(event), retain, event.stream))

    def _evict(self, stream: Stream) -> None:
        del self.streams[stream.id]
        self.evicted_streams += 1
        for event in stream.retained:
            self.outbox.put(Message(self.topics.event(event), b"", True, stream.id))
        self.on_evict(stream.id)

    def refuse(self, name: str | None, reason: str, message: str, t: float | None = None) -> None:
        self.refusals.refuse(name, reason, message, t)
        if name in self.streams:
            self.streams[name].lost_input = self.streams[name].unsaved = True

    def _fail(self, name: str | None) -> None:
        """A bug of ours must cost one message, not the ward."""
        if self.refusals.counts["internal"].bit_count() <= 1:  # Ever more rarely, as the count doubles.
            _log.exception("A message of stream %s could not be analysed.", name)
        self.refuse(name, "internal", "the engine failed on this message; its log has the details")

    def _input_shed(self, name: str, count: int) -> None:
        self.shed_messages += count
        self._pressure.shed_at = self.clock()
        self.streams[name].lost_input |= name not in self.inbox
        self.refusals.report(name, "overloaded", f"{count} waiting messages were dropped, which leaves a gap")

    def _output_shed(self, message: Message) -> None:
        self.shed_events += 1
        self._pressure.shed_at = self.clock()
        if message.stream in self.streams:
            self._lost_output.add(message.stream)
