"""From a topic and a payload to streams and their chunks."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hrvstream.devices.clocks import Clocks, Stamped
from hrvstream.devices.fhir import FhirDecoder
from hrvstream.devices.heart_rate import HeartRateDecoder
from hrvstream.devices.mapping import MappingDecoder
from hrvstream.devices.movesense import MovesenseDecoder
from hrvstream.devices.native import NativeDecoder
from hrvstream.devices.payloads import Decoder, Limits, Parser, too_many, value_at
from hrvstream.devices.polar import H10FrameDecoder, SensorLoggerDecoder
from hrvstream.devices.settings import FeedSettings, Format
from hrvstream.devices.topics import STREAM, TopicPattern, covers
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import Chunk, EcgChunk, check_stream_id

_DECODERS: dict[Format, Callable[[FeedSettings, Limits], Decoder]] = {
    "native": NativeDecoder,
    "polar-sensor-logger": SensorLoggerDecoder,
    "polar-h10-ecg": H10FrameDecoder,
    "ble-heart-rate": HeartRateDecoder,
    "movesense": MovesenseDecoder,
    "fhir": FhirDecoder,
    "json": MappingDecoder,
}
_DEFAULT_LIMITS = Limits()
_BLUETOOTH_ADDRESS = re.compile(r"(?:[0-9A-Fa-f]{2}:){5}[0-9A-Fa-f]{2}")  # How gateways name a strap


class Refusal(InputError):
    """A message that gives no data. `stream` is its stream, if it named a valid one."""

    def __init__(self, message: str, reason: str = "malformed", stream: str | None = None) -> None:
        super().__init__(message, reason)
        self.stream = stream


@dataclass(frozen=True, slots=True)
class _Feed:
    settings: FeedSettings
    pattern: TopicPattern
    decode: Decoder


class Router:
    """Decodes each message by the first feed whose topic matches. The native topics come last."""

    def __init__(
        self, prefix: str, feeds: Sequence[FeedSettings] = (), limits: Limits = _DEFAULT_LIMITS
    ) -> None:
        native = FeedSettings(format="native", topic=f"{prefix}/v1/in/{STREAM}/#")
        self._feeds = [
            _Feed(feed, TopicPattern(feed.topic), _DECODERS[feed.format](feed, limits))
            for feed in (*feeds, native)
        ]
        self._limits = limits
        self.clocks = Clocks()
        self._own_topics = (f"{prefix}/v1/out/", f"{prefix}/v1/engine/")
        self._document: Parser[Any] = Parser(Any, limits)
        # A broker may deliver a message once for each subscription that matches it.
        filters = list(dict.fromkeys(feed.pattern.filter for feed in self._feeds))
        self.topics = [
            one for one in filters if not any(other != one and covers(other, one) for other in filters)
        ]

    def decode(self, topic: str, payload: bytes, now: float | None = None) -> list[tuple[str, Chunk]]:
        """The message's chunks, or a `Refusal`. `now` is when it arrived, if that was earlier."""
        if topic.startswith(self._own_topics):  # A wide feed would otherwise answer its own errors for ever.
            return []
        feed, named = self._route(topic)
        if feed is None:
            raise Refusal(f"no feed takes the topic {topic[:120]!r}", "unknown_topic")
        stream = None
        try:
            if named is not None:
                stream = _stream_id(named)
            if len(payload) > self._limits.max_bytes:
                raise too_many(self._limits.max_bytes, "bytes")
            if feed.settings.stream_field is not None:
                stream = self._stream_at(feed.settings.stream_field, payload)
            with np.errstate(all="ignore"):  # Scaling may overflow; the monitor takes infinity as missing.
                decoded = feed.decode(topic, payload)
            routed = [self._dated(stream or _stream_id(device), chunk) for device, chunk in decoded]
            self._check_size([chunk for _, chunk in routed])
            if feed.settings.clock == "arrival":
                now = time.time() if now is None else now
                routed = [(name, self.clocks.by_arrival(name, chunk, now)) for name, chunk in routed]
        except InputError as error:
            raise Refusal(str(error), error.reason, stream) from None
        return routed

    def stream_of(self, topic: str) -> str | None:
        """The valid stream id that the topic alone settles, if there is one."""
        named = None if topic.startswith(self._own_topics) else self._route(topic)[1]
        try:
            return None if named is None else _stream_id(named)
        except InputError:
            return None

    def _dated(self, stream: str, chunk: Chunk | Stamped) -> tuple[str, Chunk]:
        return stream, self.clocks.by_phone(stream, chunk) if isinstance(chunk, Stamped) else chunk

    def _route(self, topic: str) -> tuple[_Feed | None, str | None]:
        """The topic's feed, and the stream id that the feed or the topic gives, still unchecked."""
        for feed in self._feeds:
            if match := feed.pattern.match(topic):
                return feed, match["stream"] if feed.pattern.names_stream else feed.settings.stream
        return None, None

    def _stream_at(self, path: str, payload: bytes) -> str:
        value = value_at(self._document(payload), path)
        if isinstance(value, bool) or not isinstance(value, str | int):
            raise InputError(f"the message has no stream id at {path!r}", "bad_stream_id")
        return _stream_id(str(value))

    def _check_size(self, chunks: list[Chunk]) -> None:
        samples = intervals = 0
        for chunk in chunks:
            if isinstance(chunk, EcgChunk):
                samples += len(chunk.samples)
            else:
                intervals += len(chunk.rr_ms)
        if samples > self._limits.max_samples:
            raise too_many(self._limits.max_samples, "samples")
        if intervals > self._limits.max_intervals:
            raise too_many(self._limits.max_intervals, "intervals")


def _stream_id(device: str | None) -> str:
    if device is None:
        raise InputError(f"the message names no device; put {STREAM} in the feed's topic", "bad_stream_id")
    return check_stream_id(device.replace(":", "-") if _BLUETOOTH_ADDRESS.fullmatch(device) else device)
