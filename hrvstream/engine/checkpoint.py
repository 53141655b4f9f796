"""All that is needed to carry a stream on in another process, as bytes.

    "HRVC" | CRC-32 of the rest, u32 | format, u16 | body        (little-endian)

Every format keeps that envelope, so that damage is never mistaken for a later release's work. The body of
format 1 is `Checkpoint` as MessagePack, with the fields by name. A field may be added with a default;
any other change is a new format.
"""

import struct
import zlib
from typing import Self, TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from hrvstream.devices.clocks import StreamClocks
from hrvstream.errors import InputError
from hrvstream.monitor import Alarm, Beat, Chunk, EcgChunk, RrChunk, Status, Window
from hrvstream.monitor.alarm_table import AlarmName

FORMAT = 1
NEWER = "newer_state"
DAMAGED = "damaged_state"

_MAGIC = b"HRVC"
_ENVELOPE = struct.Struct("<4sIH")
_CHECKED_FROM = 8
_T = TypeVar("_T")


class Waiting(Struct, kw_only=True):
    """Input that the broker will not send again, and that a stopping engine had no time to analyse."""

    values: bytes
    fs_hz: float | None = None
    """None for RR intervals."""
    unit: str = "mV"
    contact: bool = True
    t: float | None
    seq: int | None
    arrived_t: float
    after_gap: bool
    begun: bool

    @classmethod
    def of(cls, chunk: Chunk, arrived_t: float, after_gap: bool, begun: bool) -> Self:
        values = (chunk.samples if isinstance(chunk, EcgChunk) else chunk.rr_ms).astype("<f8").tobytes()
        waiting = cls(
            values=values, t=chunk.t, seq=chunk.seq, arrived_t=arrived_t, after_gap=after_gap, begun=begun
        )
        if isinstance(chunk, EcgChunk):
            waiting.fs_hz, waiting.unit = chunk.fs_hz, chunk.unit
        else:
            waiting.contact = chunk.contact
        return waiting

    def chunk(self) -> Chunk:
        values = np.frombuffer(self.values, "<f8")
        if self.fs_hz is None:
            return RrChunk(values, t=self.t, seq=self.seq, contact=self.contact)
        return EcgChunk(values, self.fs_hz, unit=self.unit, t=self.t, seq=self.seq)


class Checkpoint(Struct, kw_only=True):
    """`Stream` describes the fields. Its times by the monotonic clock are here in Unix seconds."""

    stream: str
    monitor: bytes
    position: int = 0
    """All of the stream's input up to this place in the log is in the checkpoint."""
    position_t: float = 0.0
    """The log's time there. It tells the place from one with the same number in a log that was rebuilt."""
    waiting: list[Waiting] = []
    heard_position: int
    heard_t: float
    lost_input: bool
    long_seq: int | None
    clocks: StreamClocks | None = None
    is_lost: bool
    status: Status | None
    alarms: list[Alarm]
    inherited: list[AlarmName]
    raised: dict[AlarmName, int]
    cleared_t: dict[AlarmName, float]
    beats: int
    beat: Beat | None
    beat_t: float
    window: Window | None
    window_t: float
    first_t: float | None
    latest_t: float


def pack(value: Struct) -> bytes:
    checked = struct.pack("<H", FORMAT) + msgspec.msgpack.encode(value)
    return _MAGIC + struct.pack("<I", zlib.crc32(checked)) + checked


def unpack(data: bytes, kind: type[_T]) -> _T:
    """Raises `InputError`, with the reason `NEWER` or `DAMAGED`."""
    if len(data) < _ENVELOPE.size:
        raise InputError("it is cut short", DAMAGED)
    magic, checksum, version = _ENVELOPE.unpack_from(data)
    if magic != _MAGIC or checksum != zlib.crc32(memoryview(data)[_CHECKED_FROM:]):
        raise InputError("its checksum is wrong", DAMAGED)
    if version > FORMAT:
        raise InputError(f"it has format {version}, and this release reads up to {FORMAT}", NEWER)
    try:
        return msgspec.msgpack.decode(memoryview(data)[_ENVELOPE.size :], type=kind)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise InputError(f"it cannot be read: {error}", DAMAGED) from None


def refuse_if_newer(error: InputError, where: str) -> None:
    """What a later release wrote is not damage, and must not be set aside or overwritten."""
    if error.reason == NEWER:
        raise InputError(
            f"{where} is from a newer hrvstream ({error}); upgrade, or remove it to start cold", NEWER
        ) from None
