"""From a device's message to its stream's queue: the limits, decoding, and refusals."""

import logging
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import zip_longest

from hrvstream import devices
from hrvstream.config import Settings
from hrvstream.devices.payloads import too_many
from hrvstream.engine.inbox import Inbox
from hrvstream.engine.items import Arrival, Item, Undecoded
from hrvstream.engine.rate_limits import LARGE_BYTES, RateLimit, WasteLimit
from hrvstream.engine.refusals import Refusals
from hrvstream.engine.stream import Stream
from hrvstream.errors import InputError
from hrvstream.monitor import Chunk, EcgChunk, Monitor
from hrvstream.net.topics import Topics

MAX_CACHED_TOPIC = 256
DECODED_AHEAD = 1000  # Messages of one stream.

_Refuse = Callable[[str | None, str, str, float | None], None]
_Routed = tuple[str, Chunk] | devices.Refusal
_Route = tuple[str | None, Callable[[bytes], EcgChunk | None] | None]
"""A topic's stream, and its short cut to a chunk."""
_log = logging.getLogger(__name__)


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


class Admission:
    def __init__(
        self,
        settings: Settings,
        streams: dict[str, Stream],
        inbox: Inbox,
        refusals: Refusals,
        clock: Callable[[], float],
        unix_time: Callable[[], float],
        is_compiled: Callable[[], bool],
    ) -> None:
        self.router = make_router(settings, settings.feeds)
        self.messages = self.size_bytes = 0
        self._is_compiled = is_compiled
        self._settings = settings
        self._streams = streams
        self._inbox = inbox
        self._refusals = refusals
        self._clock, self._unix_time = clock, unix_time
        self._cached_route = lru_cache(2 * settings.limits.max_streams)(self._route)
        self._waste = WasteLimit()
        self._check_openings = Topics(settings.prefix).check_openings
        self.on_check_opening: Callable[[str, bytes, Arrival], None] = lambda topic, payload, arrival: None

    def stream_of(self, topic: str) -> str | None:
        """The stream that the topic alone names, if it does."""
        return (self._cached_route if len(topic) <= MAX_CACHED_TOPIC else self._route)(topic)[0]

    def receive(
        self, topic: str, payload: bytes, arrival: Arrival | None = None, router: devices.Router | None = None
    ) -> None:
        """Queue a device's message, or refuse it. Never raises. By default it has arrived just now."""
        arrival = arrival or Arrival(self._clock(), self._unix_time())
        if topic.startswith(self._check_openings):
            self.on_check_opening(topic, payload, arrival)
            return
        size_bytes = len(payload)
        self.messages += 1
        self.size_bytes += size_bytes
        name, short_cut = (self._cached_route if len(topic) <= MAX_CACHED_TOPIC else self._route)(topic)
        # A known stream pays before its message is decoded, so that refusing a flood is cheap.
        fits = size_bytes <= self._settings.limits.max_message_bytes
        prepaid = self._streams.get(name) if name and fits else None
        try:
            if size_bytes > LARGE_BYTES:
                self._waste.check(topic, arrival.at)
            if prepaid and not prepaid.rate.allows(size_bytes, arrival.at):
                raise self._too_fast()
        except InputError as error:
            self.refuse(name, error.reason, str(error), arrival.t)
            return
        if prepaid and self._is_flooding(prepaid.id):
            self._queue(prepaid, Undecoded(topic, payload, router or self.router), arrival)
            return
        if prepaid and short_cut and router is None and (usual := short_cut(payload)):
            self._queue(prepaid, usual, arrival)
            return
        message = Undecoded(topic, payload, router or self.router)
        routed = self._decode(message, name, arrival, self.refuse) or []
        for part in routed:
            if isinstance(part, devices.Refusal):
                self.refuse(part.stream, part.reason, str(part), arrival.t)
                continue
            name, chunk = part
            try:
                stream = self.admit(name)
                if stream is not prepaid and not stream.rate.allows(size_bytes // len(routed), arrival.at):
                    raise self._too_fast()
            except InputError as error:
                self.refuse(name, error.reason, str(error), arrival.t)
            else:
                self._queue(stream, chunk, arrival)

    def receive_oversized(self, topic: str, size_bytes: int) -> None:
        """Refuse a message whose payload was not kept."""
        self.messages += 1
        self.size_bytes += size_bytes
        error = too_many(self._settings.limits.max_message_bytes, "bytes")
        self.refuse(self.stream_of(topic), error.reason, str(error))

    def admit(self, name: str) -> Stream:
        """The stream, which may be new. Raises `InputError`."""
        if name not in self._streams:
            limits, now = self._settings.limits, self._clock()
            monitor = Monitor(name, self._settings.monitor_for(name))
            if len(self._streams) >= limits.max_streams:
                raise InputError(
                    f"the engine already has {limits.max_streams} streams (limits.max_streams)",
                    "too_many_streams",
                )
            self._streams[name] = Stream(monitor, RateLimit(limits, now), now)
        return self._streams[name]

    def decode_first(self, name: str) -> None:
        """The turn of an item that is `Undecoded`: what it holds is put behind it."""
        waiting = self._inbox.waiting(name)
        following = waiting[1] if len(waiting) > 1 else None
        self._inbox.put_second(name, self._decode_late(name, waiting[0], following))

    def decode_all(self, name: str) -> list[Item]:
        """All that waits for a stream, for an engine that will analyse no more."""
        waiting = list(self._inbox.waiting(name))
        return [one for pair in zip_longest(waiting, waiting[1:]) for one in self._decode_late(name, *pair)]

    def refuse(self, name: str | None, reason: str, message: str, t: float | None = None) -> None:
        self._refusals.refuse(name, reason, message, self._unix_time() if t is None else t)
        if name in self._streams:
            self._streams[name].miss_input()

    def remark(self, name: str, reason: str, message: str, t: float) -> None:
        """Publish an error about a message that was accepted all the same."""
        self._refusals.remark(name, reason, message, t)

    def fail(self, name: str | None, refuse: _Refuse) -> None:
        """Call it while handling an exception. A bug of ours must cost one message, not the ward."""
        if self._refusals.counts["internal"].bit_count() <= 1:  # Ever more rarely, as the count doubles.
            _log.exception("A message of stream %s could not be analysed.", name)
        refuse(name, "internal", "the engine failed on this message; its log has the details", None)

    def _route(self, topic: str) -> _Route:
        return self.router.stream_of(topic), self.router.short_cut(topic)

    def _too_fast(self) -> InputError:
        rate = self._settings.limits.max_messages_per_s
        return InputError(f"more than {rate:g} messages a second (limits.max_messages_per_s)", "rate_limited")

    def _is_flooding(self, name: str) -> bool:
        """Once one message is undecoded, so are those behind it: a feed's clock needs them in order."""
        waiting = self._inbox.waiting(name)
        return bool(waiting) and (len(waiting) >= DECODED_AHEAD or isinstance(waiting[-1].chunk, Undecoded))

    def _decode(
        self, message: Undecoded, name: str | None, arrival: Arrival, refuse: _Refuse
    ) -> list[_Routed] | None:
        began = time.perf_counter()
        try:
            return self._without_remarks(
                message.router.parts(message.topic, message.payload, arrival.t), arrival
            )
        except InputError as error:
            self._waste.add(message.topic, len(message.payload), time.perf_counter() - began, arrival.at)
            refuse(getattr(error, "stream", None) or name, error.reason, str(error), arrival.t)
        except Exception:
            self.fail(name, refuse)
        return None

    def _without_remarks(self, parts: list[devices.Part], arrival: Arrival) -> list[_Routed]:
        routed: list[_Routed] = []
        for part in parts:
            if isinstance(part, devices.Refusal):
                routed.append(part)
            elif isinstance(part[1], devices.Remark):
                self.remark(part[0], part[1].reason, part[1].message, arrival.t)
            else:
                routed.append((part[0], part[1]))
        return routed

    def _decode_late(self, name: str, item: Item, following: Item | None) -> list[Item]:
        if not isinstance(item.chunk, Undecoded):
            return [item]
        routed = self._decode(item.chunk, name, item.arrival, self._refusals.refuse)
        items, after_gap = [], item.after_gap or routed is None
        for part in routed or ():
            if isinstance(part, devices.Refusal):
                self._refusals.refuse(name, part.reason, str(part), item.arrival.t)
            else:
                items.append(Item(part[1], item.arrival, after_gap, clocks=self.router.clocks.get(name)))
            after_gap = isinstance(part, devices.Refusal)
        if after_gap:
            if following:
                following.after_gap = True
            else:
                self._streams[name].miss_input()
        return items

    def _queue(self, stream: Stream, chunk: Chunk | Undecoded, arrival: Arrival) -> None:
        if isinstance(chunk, Undecoded):
            clocks, is_urgent = None, False
        else:
            clocks = self.router.clocks.get(stream.id)
            is_urgent = self._is_compiled() and stream.triage.is_urgent(chunk)
        item = Item(chunk, arrival, stream.take_missed_input(), False, clocks)
        self._inbox.put(stream.id, item, is_urgent, self._clock() - arrival.at)
