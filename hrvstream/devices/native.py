"""The engine's own messages, as JSON or MessagePack."""

import struct

import msgspec
import numpy as np
from msgspec import Raw, Struct

from hrvstream.compiled.arrays import Floats
from hrvstream.devices.payloads import Decoded, Limits, Parser, Remark, known_unit, too_many
from hrvstream.devices.settings import FeedSettings
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import UNNAMED_LEAD, Chunk, EcgChunk, RrChunk, Unit

MISSING_INT16 = -32768
USUAL_BYTES = 65_536

_Samples = list[float | None] | bytes  # In JSON, bytes are base64.
_ABSENT = Raw()


class _Message(Struct, kw_only=True):
    t: float | None = None
    seq: int | None = None
    # Not fields of ours, but easily taken for them.
    timestamp: Raw = _ABSENT
    time: Raw = _ABSENT
    ts: Raw = _ABSENT


class _Ecg(_Message, kw_only=True):
    fs: float
    unit: str
    samples: _Samples | None = None
    leads: Raw = _ABSENT  # Beside `samples` it is not ours, and may hold anything.
    scale: float | None = None
    lead: Raw = _ABSENT
    channel: Raw = _ABSENT


class _Rr(_Message, kw_only=True):
    rr_ms: list[float]
    contact: bool = True


class _UsualEcg(Struct, forbid_unknown_fields=True, gc=False):
    """What nearly every message is. It has no room for anything that needs a remark, or that nests."""

    fs: float
    unit: Unit
    samples: list[float] | None = None
    leads: dict[str, list[float]] | None = None
    t: float | None = None
    seq: int | None = None


_USUAL_DEPTH = 3
_usual_json = msgspec.json.Decoder(_UsualEcg).decode
_usual_msgpack = msgspec.msgpack.Decoder(_UsualEcg).decode


class NativeDecoder:
    """The topic's last level, `ecg` or `rr`, says which message it is."""

    def __init__(self, _: FeedSettings, limits: Limits) -> None:
        self._ecg: Parser[_Ecg] = Parser(_Ecg, limits)
        self._leads: Parser[dict[str, _Samples]] = Parser(dict[str, _Samples], limits)
        self._rr: Parser[_Rr] = Parser(_Rr, limits)
        self._max_samples = limits.max_samples
        # A sample takes a byte at least, so a message of this size is within every limit.
        is_allowed = limits.max_depth >= _USUAL_DEPTH
        self._usual_bytes = min(USUAL_BYTES, limits.max_bytes, limits.max_samples) if is_allowed else 0

    def usual_ecg(self, payload: bytes) -> EcgChunk | None:
        """A short cut for a small, faultless message. With None, call the decoder itself."""
        if not 0 < len(payload) <= self._usual_bytes:
            return None
        try:
            message = _usual_json(payload) if payload[0] < 0x80 else _usual_msgpack(payload)
            samples: Floats | dict[str, Floats]
            if message.leads is None and message.samples is not None:
                samples = _array(message.samples)
            elif message.samples is None and message.leads is not None:
                samples = {name: _array(values) for name, values in message.leads.items()}
            else:
                return None
            return EcgChunk(samples, message.fs, unit=message.unit, t=message.t, seq=message.seq)
        except (ValueError, msgspec.DecodeError):
            return None

    def __call__(self, topic: str, payload: bytes) -> list[Decoded]:
        message: _Ecg | _Rr
        if topic.endswith("/ecg"):
            message = self._ecg(payload)
            decoded: list[Decoded] = [(None, self._ecg_chunk(message))]
        elif topic.endswith("/rr"):
            message = self._rr(payload)
            decoded = [(None, RrChunk(message.rr_ms, t=message.t, seq=message.seq, contact=message.contact))]
        else:
            raise InputError("the topic must end in /ecg or /rr", "unknown_topic")
        if ignored := _ignored_fields(message):
            decoded.append((None, Remark("ignored_field", "; ".join(ignored))))
        return decoded

    def _ecg_chunk(self, message: _Ecg) -> EcgChunk:
        unit, scale = known_unit(message.unit), message.scale
        if scale is not None and not 1e-15 < abs(scale) < 1e15:
            raise InputError(f"scale must be the size of one count in {unit}, not {scale:g}")
        given = {UNNAMED_LEAD: message.samples} if message.samples is not None else self._named(message.leads)
        if sum(len(one) // (1 + isinstance(one, bytes)) for one in given.values()) > self._max_samples:
            raise too_many(self._max_samples, "samples")
        leads = {name: _values(samples, scale) for name, samples in given.items()}
        return EcgChunk(leads, message.fs, unit=unit, t=message.t, seq=message.seq)

    def _named(self, leads: Raw) -> dict[str, _Samples]:
        if not leads:
            raise InputError("the message needs `samples`, or `leads` for several leads")
        try:
            return self._leads(bytes(leads))
        except InputError as error:
            raise InputError(
                f"`leads` must map each lead's name to its samples: {error}", error.reason
            ) from None


def _array(values: list[float]) -> Floats:
    """In half of `np.array`'s time."""
    return np.frombuffer(struct.pack(f"{len(values)}d", *values))


def _values(samples: _Samples, scale: float | None) -> Floats:
    if isinstance(samples, bytes):
        if len(samples) % 2:
            raise InputError("samples has an odd number of bytes, so it is not int16")
        counts = np.frombuffer(samples, "<i2")
        values = np.where(counts == MISSING_INT16, np.nan, counts)
    else:
        values = np.array(samples, dtype=np.float64)
    return values if scale is None else values * scale


def _ignored_fields(message: _Ecg | _Rr) -> list[str]:
    found = []
    if message.t is None:
        times = [name for name in ("timestamp", "time", "ts") if getattr(message, name)]
        found += [f"`{name}` is ignored: send the time as `t`, in Unix seconds" for name in times]
    if isinstance(message, _Ecg) and message.samples is not None:
        if message.lead or message.channel:
            found.append(
                f"`{'lead' if message.lead else 'channel'}` is ignored, so every message is taken as the "
                'same lead: send all leads in one message, as "leads": {"II": [...]}'
            )
        if message.leads and bytes(message.leads) not in (b"null", b"\xc0"):
            found.append("`leads` is ignored beside `samples`: send one of the two")
    return found


def native_topic(prefix: str, stream: str, chunk: Chunk) -> str:
    return f"{prefix}/v1/in/{stream}/{'ecg' if isinstance(chunk, EcgChunk) else 'rr'}"


def encode(chunk: Chunk, *, msgpack: bool = False) -> bytes:
    """The native message for a chunk. Either form decodes to exactly the same values."""
    message: dict[str, object] = {} if chunk.t is None else {"t": chunk.t}
    if chunk.seq is not None:
        message["seq"] = chunk.seq
    if isinstance(chunk, EcgChunk):
        message |= {"fs": chunk.fs_hz, "unit": chunk.unit}
        if list(chunk.leads) == [UNNAMED_LEAD]:
            message["samples"] = chunk.samples.tolist()
        else:
            message["leads"] = {name: samples.tolist() for name, samples in chunk.leads.items()}
    else:
        message["rr_ms"] = chunk.rr_ms.tolist()
        if not chunk.contact:
            message["contact"] = False
    return msgspec.msgpack.encode(message) if msgpack else msgspec.json.encode(message)
