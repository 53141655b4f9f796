"""What all decoders share: their interface, and parsing within limits."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Generic, Protocol, TypeVar

import msgspec
import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.devices.census import msgpack_census
from hrvstream.devices.clocks import Stamped
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import Chunk, EcgChunk, Unit
from hrvstream.units import voltage_unit

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Remark:
    """Something in an accepted message that its sender should hear about, once."""

    reason: str
    message: str


Decoded = tuple[str | None, Chunk | Stamped | Remark | InputError]
"""One part of a message, and the device's id if the payload has one. An error refuses only that part."""

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_MAX_CONTAINERS = 200_000  # Each becomes a Python object, at tens of times its size on the wire.
_OTHER_FIELDS = 1000


@dataclass(frozen=True, slots=True)
class Limits:
    max_samples: int = 2_000_000
    """In one message, over all its leads. Ten minutes at 2,000 Hz are 1,200,000."""
    max_intervals: int = 20_000
    """In one message. Each costs a beat's features; this is over an hour at the fastest rate."""
    max_depth: int = 32
    """Of JSON. MessagePack is held to the interpreter's own limit."""
    max_bytes: int = 64 << 20


class Decoder(Protocol):
    def __call__(self, topic: str, payload: bytes, /) -> Sequence[Decoded]: ...


class Parser(Generic[T]):
    """Parses JSON or MessagePack as one type, refusing hostile sizes before it builds anything."""

    def __init__(self, message_type: type[T] | Any, limits: Limits) -> None:
        self._json: msgspec.json.Decoder[T] = msgspec.json.Decoder(message_type)
        self._msgpack: msgspec.msgpack.Decoder[T] = msgspec.msgpack.Decoder(message_type)
        self._limits = limits

    def __call__(self, payload: bytes) -> T:
        decode: Callable[[bytes], T]
        if is_msgpack(payload):
            self._check_msgpack(payload)
            decode = self._msgpack.decode
        else:
            self._check_json(payload)
            # Some publishers lead with a byte-order mark, and C ones send the string's terminator.
            decode, payload = self._json.decode, payload.removeprefix(b"\xef\xbb\xbf").rstrip(b"\0")
        try:
            return decode(payload)
        except RecursionError:
            raise self._too_deep() from None
        except (ValueError, TypeError, OverflowError, msgspec.DecodeError) as error:
            hint = "; write a missing value as null" if b"NaN" in payload or b"nan" in payload else ""
            raise InputError(f"{str(error)[:200]}{hint}") from None

    def _check_msgpack(self, payload: bytes) -> None:
        if len(payload) <= _MAX_CONTAINERS:
            return
        values, containers = msgpack_census(payload)
        if containers > _MAX_CONTAINERS:
            raise too_many(_MAX_CONTAINERS, "lists and objects")
        if values > self._limits.max_samples + _OTHER_FIELDS:
            raise too_many(self._limits.max_samples, "values")

    def _check_json(self, payload: bytes) -> None:
        limits = self._limits
        if len(payload) > limits.max_samples and payload.count(b",") > limits.max_samples + _OTHER_FIELDS:
            raise too_many(limits.max_samples, "values")
        containers = payload.count(b"[") + payload.count(b"{")
        if containers <= limits.max_depth:
            return
        if containers > _MAX_CONTAINERS:
            self._check_depth(payload[:_MAX_CONTAINERS])
            raise too_many(_MAX_CONTAINERS, "lists and objects")
        if payload.count(b'"') > 10 * _MAX_CONTAINERS:
            raise too_many(5 * _MAX_CONTAINERS, "strings")
        self._check_depth(payload)

    def _check_depth(self, payload: bytes) -> None:
        brackets = np.frombuffer(_STRING.sub(b"", payload).translate(None, _NOT_BRACKETS), np.uint8)
        opens = (brackets == ord("[")) | (brackets == ord("{"))
        if np.cumsum(np.where(opens, 1, -1)).max(initial=0) > self._limits.max_depth:
            raise self._too_deep()

    def _too_deep(self) -> InputError:
        return InputError(f"the message is nested over {self._limits.max_depth} deep", "too_deep")


def is_msgpack(payload: bytes) -> bool:
    """Whether it starts as a MessagePack map or array, which no JSON text does."""
    return bool(payload) and (0x80 <= payload[0] <= 0x9F or 0xDC <= payload[0] <= 0xDF)


def too_many(limit: int, what: str) -> InputError:
    return InputError(f"the message holds more than {limit:,} {what}; send it in parts", "too_large")


def words(text: str, limits: Limits) -> list[str]:
    found = text.split(maxsplit=limits.max_samples)
    if len(found) > limits.max_samples:
        raise too_many(limits.max_samples, "values")
    return found


def known_unit(text: str) -> Unit:
    unit = voltage_unit(text)
    if unit is None:
        raise InputError(f"unknown unit {text[:20]!r}: use mV, uV, V or adc", "unknown_unit")
    return unit


def convert(document: object, message_type: type[T]) -> T:
    try:
        return msgspec.convert(document, message_type)
    except msgspec.ValidationError as error:
        raise InputError(str(error)[:200]) from None


def ecg_ending_at(
    last_t: float | None,
    samples: Floats | Mapping[str, Floats],
    fs_hz: float,
    unit: Unit,
    seq: int | None = None,
) -> EcgChunk:
    """For devices that stamp a packet with its last sample's time."""
    count = max(map(len, samples.values()), default=0) if isinstance(samples, Mapping) else len(samples)
    t = None if last_t is None or not fs_hz else last_t - max(count - 1, 0) / fs_hz
    return EcgChunk(samples, fs_hz, unit=unit, t=t, seq=seq)


def iso_time(text: str) -> float:
    """With no zone, the time is taken as UTC."""
    try:
        if ":" in text:
            moment = datetime.fromisoformat(text)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{text[:40]!r} is not an ISO 8601 date and time", "bad_time")
