"""All that is needed to carry a stream on in another process, as bytes.

It is a `Checkpoint` in an `Envelope`. It holds none of the engine's working objects: the monitor is as
`Monitor.save` gives it, and events are the JSON messages that were published.

A change to a field or a type is a new format, with a step in `_MIGRATIONS`. A new name is not: see
`monitor.saved.names`. tests/engine/checkpoints holds each format's schema and a sample, and a test fails
until it has them.
"""

from typing import Annotated, Self, TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from hrvstream.devices.clocks import StreamClocks
from hrvstream.engine.alarm_log.recorder import SavedRecorder
from hrvstream.engine.commands import Overrides
from hrvstream.engine.standby import Standby
from hrvstream.engine.trends import SavedTrends
from hrvstream.errors import InputError
from hrvstream.monitor import Alarm, Chunk, EcgChunk, RrChunk, Status
from hrvstream.monitor.chunks import UNNAMED_LEAD
from hrvstream.monitor.saved import names
from hrvstream.monitor.saved.envelope import DAMAGED, Envelope, Migration, Tree
from hrvstream.monitor.saved.schema import SavedAlarm
from hrvstream.net.topics import ChangeEvent

FORMAT = 3

_ENVELOPE = Envelope(b"HRVC", "the checkpoint", checks_version=True)
_T = TypeVar("_T")


class Waiting(Struct, kw_only=True):
    """Input that the broker will not send again, and that a stopping engine had no time to analyse."""

    values: dict[str, bytes]
    """Each lead's samples, or the intervals as `rr_ms`, as little-endian 64-bit floats."""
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
        arrays = chunk.leads if isinstance(chunk, EcgChunk) else {"rr_ms": chunk.rr_ms}
        values = {name: array.astype("<f8").tobytes() for name, array in arrays.items()}
        waiting = cls(
            values=values, t=chunk.t, seq=chunk.seq, arrived_t=arrived_t, after_gap=after_gap, begun=begun
        )
        if isinstance(chunk, EcgChunk):
            waiting.fs_hz, waiting.unit = chunk.fs_hz, chunk.unit
        else:
            waiting.contact = chunk.contact
        return waiting

    def chunk(self) -> Chunk:
        values = {name: np.frombuffer(data, "<f8") for name, data in self.values.items()}
        if self.fs_hz is None:
            return RrChunk(values["rr_ms"], t=self.t, seq=self.seq, contact=self.contact)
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
    missed_input: bool
    long_seq: int | None
    clocks: StreamClocks | None = None
    phase: str
    status: bytes | None
    alarms: list[bytes]
    inherited: list[str]
    raised: dict[str, int]
    cleared_t: dict[str, float]
    beats: int
    beats_by_kind: dict[str, int] = {}
    beat: bytes | None
    beat_t: float
    window: bytes | None
    window_t: float
    confirming_s: float = 0.0
    latest_t: float
    trends: SavedTrends | None = None
    recorder: SavedRecorder = SavedRecorder()
    overrides: Overrides = Overrides()
    standby: Standby | None = None
    changes: list[ChangeEvent] = []


class RetainedAlarm(Struct, tag_field="type", tag="alarm"):
    """An `Alarm` of any release."""

    stream: str
    t: float
    name: Annotated[str, msgspec.Meta(pattern=r"^[a-z][a-z0-9_]{0,63}\Z")]
    active: bool
    severity: str
    onset: float
    message: str


class RetainedStatus(Struct, tag_field="type", tag="status"):
    """A `Status` of any release."""

    stream: str
    t: float
    state: str


_decode_retained = msgspec.json.Decoder(RetainedAlarm | RetainedStatus).decode


def pack(value: Struct) -> bytes:
    return _ENVELOPE.seal(msgspec.msgpack.encode(value), FORMAT)


def unpack(data: bytes, kind: type[_T]) -> _T:
    """Raises `InputError`, with the reason `NEWER` or `DAMAGED`. Only a `Checkpoint` has ever changed."""
    migrations = _MIGRATIONS if kind is Checkpoint else dict.fromkeys(_MIGRATIONS, dict)
    return _ENVELOPE.open(data, FORMAT, migrations, lambda tree: msgspec.convert(tree, kind))


def read_retained(message: bytes) -> Alarm | Status:
    """Raises `InputError`."""
    try:
        one = _decode_retained(message)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"an alarm or a status cannot be read: {error}", DAMAGED) from None
    if isinstance(one, RetainedStatus):
        return Status(one.stream, one.t, names.state_of(one.state))
    saved = SavedAlarm(one.name, one.severity, one.t, one.onset, one.message)
    return names.alarm_of(saved, one.stream, one.active)


def read_latest(message: bytes | None, kind: type[_T]) -> _T | None:
    """The newest beat or window. One that lacks a field of this release is unknown until the next comes."""
    try:
        return msgspec.json.decode(message, type=kind) if message else None
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None


def _from_format_1(tree: Tree) -> Tree:
    """It held events as MessagePack, and one lead without a name."""
    for name in ("status", "beat", "window"):
        tree[name] = tree[name] and msgspec.json.encode(tree[name])
    tree["alarms"] = [msgspec.json.encode(alarm) for alarm in tree["alarms"]]
    tree["missed_input"] = tree.pop("lost_input")
    for waiting in tree["waiting"]:
        waiting["values"] = {"rr_ms" if waiting["fs_hz"] is None else UNNAMED_LEAD: waiting["values"]}
    return tree


def _from_format_2(tree: Tree) -> Tree:
    """It had flags in place of a phase."""
    is_lost, first_t, standby = tree.pop("is_lost"), tree.pop("first_t"), tree.get("standby")
    if not standby:
        return tree | {"phase": "lost" if is_lost else "new" if first_t is None else "live"}
    standby["intervals"] = standby.pop("intervals_in_a_row")
    worn = "discharged" if standby["is_discharged"] else "standby"
    return tree | {"phase": "silent" if is_lost else "away" if standby["has_been_away"] else worn}


_MIGRATIONS: dict[int, Migration] = {1: _from_format_1, 2: _from_format_2}
