"""From a topic and a payload to streams and their chunks."""

import re
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hrvstream.devices.batches import split_by_stream
from hrvstream.devices.clocks import MAX_STREAMS, Clocks, Stamped
from hrvstream.devices.fhir import FhirDecoder
from hrvstream.devices.heart_rate import heart_rate_decoder
from hrvstream.devices.hl7 import Hl7Decoder
from hrvstream.devices.mapping import MappingDecoder
from hrvstream.devices.movesense import MovesenseDecoder
from hrvstream.devices.native import NativeDecoder
from hrvstream.devices.payloads import Decoded, Decoder, Limits, Remark, too_many
from hrvstream.devices.polar import SensorLoggerDecoder, h10_frame_decoder
from hrvstream.devices.settings import FeedSettings, Format
from hrvstream.devices.topics import STREAM, TopicPattern, covers
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import Chunk, EcgChunk, RrChunk, check_stream_id

_DECODERS: dict[Format, Callable[[FeedSettings, Limits], Decoder | Hl7Decoder]] = {
    "native": NativeDecoder,
    "polar-sensor-logger": SensorLoggerDecoder,
    "polar-h10-ecg": h10_frame_decoder,
    "ble-heart-rate": heart_rate_decoder,
    "movesense": MovesenseDecoder,
    "fhir": FhirDecoder,
    "hl7": Hl7Decoder,
    "json": MappingDecoder,
}
_DEFAULT_LIMITS = Limits()
_BLUETOOTH_ADDRESS = re.compile(r"(?:[0-9A-Fa-f]{2}:){5}[0-9A-Fa-f]{2}")  # How gateways name a strap


class Refusal(InputError):
    """A message, or a part of one, that gives no data. `stream` is its stream, if it named a valid one."""

    def __init__(self, message: str, reason: str = "malformed", stream: str | None = None) -> None:
        super().__init__(message, reason)
        self.stream = stream


Part = tuple[str, Chunk | Remark] | Refusal
"""What one part of a message comes to."""


@dataclass(frozen=True, slots=True)
class _Feed:
    settings: FeedSettings
    pattern: TopicPattern
    decode: Decoder | Hl7Decoder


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
        self._remarked: OrderedDict[tuple[str, Remark], None] = OrderedDict()
        # A broker may deliver a message once for each subscription that matches it.
        filters = list(dict.fromkeys(feed.pattern.filter for feed in self._feeds))
        self.topics = [
            one for one in filters if not any(other != one and covers(other, one) for other in filters)
        ]

    def decode(self, topic: str, payload: bytes, now: float | None = None) -> list[tuple[str, Chunk]]:
        """Only the chunks among the message's `parts`."""
        routed = (part for part in self.parts(topic, payload, now) if not isinstance(part, Refusal))
        return [(stream, chunk) for stream, chunk in routed if not isinstance(chunk, Remark)]

    def parts(self, topic: str, payload: bytes, now: float | None = None) -> list[Part]:
        """All that the message holds, each stream's in order. `now` is when it arrived, if that was earlier.

        A message may speak for several patients, so a bad part is refused alone. If there is nothing else
        to tell, that `Refusal` is raised. Each remark is made once for a stream.
        """
        if topic.startswith(self._own_topics):  # A wide feed would otherwise answer its own errors for ever.
            return []
        feed, named = self._route(topic)
        if feed is None:
            raise Refusal(f"no feed takes the topic {topic[:120]!r}", "unknown_topic")
        stream, now = None, time.time() if now is None else now
        try:
            if named is not None:
                stream = _stream_id(named)
            if len(payload) > self._limits.max_bytes:
                raise too_many(self._limits.max_bytes, "bytes")
            path = feed.settings.stream_field
            shares = [(stream, payload)] if path is None else split_by_stream(payload, path, self._limits)
            with np.errstate(all="ignore"):  # Scaling may overflow; the monitor takes infinity as missing.
                decoded = [one for share in shares for one in self._decode_share(feed, topic, *share, now)]
            if len(shares) == 1 and path is not None:
                stream = _valid_id(shares[0][0])
            self._check_size(decoded)
        except InputError as error:
            raise Refusal(str(error), error.reason, stream) from None
        arrived_t = now if feed.settings.clock == "arrival" else None
        parts = [part for one in decoded if (part := self._part(one, arrived_t)) is not None]
        refusals = [part for part in parts if isinstance(part, Refusal)]
        if len(refusals) == len(parts) and len({refusal.stream for refusal in refusals}) == 1:
            raise refusals[0]
        return parts

    def short_cut(self, topic: str) -> Callable[[bytes], EcgChunk | None] | None:
        """For a topic with a `stream_of`: what gives the one chunk that `parts` would, or else None."""
        feed = self._route(topic)[0]
        if feed is None or not isinstance(feed.decode, NativeDecoder) or not topic.endswith("/ecg"):
            return None
        is_plain = feed.settings.stream_field is None and feed.settings.clock != "arrival"
        return feed.decode.usual_ecg if is_plain else None

    def stream_of(self, topic: str) -> str | None:
        """The valid stream id that the topic alone settles, if there is one."""
        return None if topic.startswith(self._own_topics) else _valid_id(self._route(topic)[1])

    def _route(self, topic: str) -> tuple[_Feed | None, str | None]:
        """The topic's feed, and the stream id that the feed or the topic gives, still unchecked."""
        for feed in self._feeds:
            if match := feed.pattern.match(topic):
                return feed, match["stream"] if feed.pattern.names_stream else feed.settings.stream
        return None, None

    def _decode_share(
        self, feed: _Feed, topic: str, stream: str | None, payload: bytes, now: float
    ) -> Sequence[Decoded]:
        """`stream` is the id that the feed's settings give, which overrules the format's own."""
        if stream is None and (path := feed.settings.stream_field):
            return [(None, InputError(f"the message has no stream id at {path!r}", "bad_stream_id"))]
        try:
            if isinstance(feed.decode, Hl7Decoder):
                decoded: Sequence[Decoded] = feed.decode(topic, payload, now)
            else:
                decoded = feed.decode(topic, payload)
        except InputError as error:
            return [(stream, error)]
        if stream is None:
            return decoded
        if (
            len(decoded) > 1
            and len({name for name, one in decoded if name and isinstance(one, EcgChunk)}) > 1
        ):
            advice = "the message holds several patients; let the format name them, not the feed"
            return [(stream, InputError(advice, "bad_stream_id"))]
        return [(stream, one) for _, one in decoded]

    def _part(self, decoded: Decoded, arrived_t: float | None) -> Part | None:
        """`arrived_t` is given if the stream's clock is to be set by it."""
        device, one = decoded
        if isinstance(one, InputError):
            return Refusal(str(one), one.reason, _valid_id(device))
        try:
            stream = _stream_id(device)
            if isinstance(one, Remark):
                return (stream, one) if self._is_new(stream, one) else None
            chunk = self.clocks.by_phone(stream, one) if isinstance(one, Stamped) else one
            return stream, chunk if arrived_t is None else self.clocks.by_arrival(stream, chunk, arrived_t)
        except InputError as error:
            return Refusal(str(error), error.reason, _valid_id(device))

    def _is_new(self, stream: str, remark: Remark) -> bool:
        if (stream, remark) in self._remarked:
            return False
        self._remarked[stream, remark] = None
        if len(self._remarked) > MAX_STREAMS:
            self._remarked.popitem(last=False)
        return True

    def _check_size(self, decoded: Sequence[Decoded]) -> None:
        samples = intervals = 0
        for _, one in decoded:
            chunk = one.chunk if isinstance(one, Stamped) else one
            if isinstance(chunk, EcgChunk):
                samples += len(chunk.samples) * len(chunk.leads)
            elif isinstance(chunk, RrChunk):
                intervals += len(chunk.rr_ms)
        if samples > self._limits.max_samples:
            raise too_many(self._limits.max_samples, "samples")
        if intervals > self._limits.max_intervals:
            raise too_many(self._limits.max_intervals, "intervals")


def _valid_id(device: str | None) -> str | None:
    try:
        return None if device is None else _stream_id(device)
    except InputError:
        return None


def _stream_id(device: str | None) -> str:
    if device is None:
        raise InputError(f"the message names no device; put {STREAM} in the feed's topic", "bad_stream_id")
    return check_stream_id(device.replace(":", "-") if _BLUETOOTH_ADDRESS.fullmatch(device) else device)
