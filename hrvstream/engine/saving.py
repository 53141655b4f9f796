"""Taking streams out of one `Engine` and carrying them on in another, wherever the bytes go meanwhile."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Protocol

from msgspec.structs import replace

from hrvstream.engine.checkpoint import Checkpoint, Waiting, pack, unpack
from hrvstream.engine.commands import LIMITS, Overrides
from hrvstream.engine.engine import Engine
from hrvstream.engine.rate_limits import RateLimit
from hrvstream.engine.stream import Stream
from hrvstream.errors import InputError
from hrvstream.monitor import Chunk, Monitor, MonitorSettings
from hrvstream.monitor.alarm_table import ALARMS
from hrvstream.monitor.saved.envelope import DAMAGED, NEWER

_log = logging.getLogger(__name__)


class CheckpointStore(Protocol):
    """Where checkpoints are kept: a data folder, or a partition's keys on NATS."""

    def load(self) -> AsyncIterator[tuple[str, bytes]]:
        """Each checkpoint, with the name by which `set_aside` knows it."""

    async def save(self, checkpoints: dict[str, bytes]) -> None:
        """By stream id."""

    async def set_aside(self, name: str, data: bytes, why: InputError) -> None:
        """Keep a checkpoint that cannot be read out of the way; or raise, if the engine must not go on."""


class Saver:
    def __init__(self, engine: Engine, delivered: Callable[[], Awaitable[None]]) -> None:
        """`delivered` waits until the broker has acknowledged every result so far."""
        self.written = self.failed = self.unreadable = 0
        self._engine = engine
        self._delivered = delivered
        self._reviving = asyncio.Lock()
        """A migration takes milliseconds. Many in one turn of the loop could cost a worker its lease."""

    async def save(self, store: CheckpointStore, checkpoints: Sequence[Checkpoint]) -> None:
        """Write checkpoints that have only just been captured.

        They wait for the results and the episodes before them, which after a crash would never be made again.
        """
        streams = [self._engine.streams[checkpoint.stream] for checkpoint in checkpoints]
        revisions = [stream.revision for stream in streams]
        packed = {checkpoint.stream: pack(checkpoint) for checkpoint in checkpoints}
        await self._engine.alarm_log.until_written()
        await self._delivered()
        await store.save(packed)
        for stream, revision in zip(streams, revisions, strict=True):
            stream.note_saved(revision)
        self.written += len(packed)

    def count_failure(self) -> None:
        self.failed += 1

    async def set_aside(self, store: CheckpointStore, name: str, data: bytes, why: InputError) -> None:
        await store.set_aside(name, data, why)
        self.unreadable += 1

    async def restore(self, store: CheckpointStore) -> tuple[list[Checkpoint], list[str]]:
        """Give the engine all of the store's streams at once. Returns them, and the names set aside."""
        revived, unreadable = [], []
        stored = [one async for one in store.load()]
        async with self._reviving:
            for name, data in stored:
                try:
                    revived.append(revive(self._engine, data))
                except InputError as error:
                    unreadable.append((name, data, error))
                await asyncio.sleep(0)
        # A store that refuses a newer release's work does so before it has changed anything.
        for name, data, why in sorted(unreadable, key=lambda one: one[2].reason != NEWER):
            await self.set_aside(store, name, data, why)
        for stream, checkpoint in revived:
            self._engine.adopt(stream, checkpoint)
        return [checkpoint for _, checkpoint in revived], [name for name, _, _ in unreadable]


def capture(engine: Engine, name: str, with_waiting: bool = False) -> Checkpoint:
    """The stream as far as it has been analysed; and, if asked, the input that is still in its queue."""
    stream = engine.streams[name]
    items = engine.admission.decode_all(name) if with_waiting else engine.inbox.waiting(name)
    checkpoint = stream.save(engine.unix_time() - engine.clock(), whole=with_waiting)
    if with_waiting:
        checkpoint.clocks = engine.admission.router.clocks.get(name)
        checkpoint.waiting = [
            Waiting.of(item.chunk, item.arrival.t, item.after_gap, item.begun)
            for item in items
            if isinstance(item.chunk, Chunk)
        ]
    elif items:
        checkpoint.missed_input = items[0].after_gap
    return checkpoint


def revive(engine: Engine, data: bytes) -> tuple[Stream, Checkpoint]:
    """A stream under the engine's own settings, ready for `Engine.adopt`. Raises `InputError`."""
    checkpoint = unpack(data, Checkpoint)
    checkpoint.overrides = _known_overrides(checkpoint)
    monitor = Monitor.restore(checkpoint.monitor, _settings_for(engine, checkpoint))
    if monitor.stream != checkpoint.stream:
        raise InputError("its parts are of different streams", DAMAGED)
    now = engine.clock()
    stream = Stream(monitor, RateLimit(engine.settings.limits, now), now)
    try:
        stream.restore(checkpoint, engine.unix_time() - now)
    except ValueError as error:
        raise InputError(f"the checkpoint is damaged: {error}", DAMAGED) from error
    checkpoint.monitor = b""
    return stream, checkpoint


def _known_overrides(checkpoint: Checkpoint) -> Overrides:
    """Without the limits and the alarms that only a later release has."""
    saved = checkpoint.overrides
    limits = {name: value for name, value in saved.limits.items() if name in LIMITS}
    off = saved.off and [name for name in saved.off if name in ALARMS]
    if unknown := {*saved.limits, *(saved.off or ())} - {*limits, *(off or ())}:
        _log.warning(
            "Stream %s has settings that this release does not know, and goes on without them: %s.",
            *(checkpoint.stream, sorted(unknown)),
        )
    return replace(saved, limits=limits, off=off)


def _settings_for(engine: Engine, checkpoint: Checkpoint) -> MonitorSettings | None:
    """None keeps the saved ones. Limits that somebody has set for a patient are never dropped unasked."""
    changes = checkpoint.overrides.table()
    try:
        return engine.settings.monitor_for(checkpoint.stream, changes)
    except InputError as error:
        if not changes:
            raise
        _log.warning(
            "Stream %s keeps its earlier settings, since the new ones contradict its own limits: %s.",
            *(checkpoint.stream, error),
        )
        return None
