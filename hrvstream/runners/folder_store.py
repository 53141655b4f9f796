"""Keeps an engine's streams in its data folder, from one run to the next."""

import asyncio
import heapq
import logging
import math
import time
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from msgspec import Struct

from hrvstream.engine.checkpoint import pack, unpack
from hrvstream.engine.engine import Engine
from hrvstream.engine.saving import Saver, capture
from hrvstream.errors import HrvstreamError, InputError
from hrvstream.lifetime import doze
from hrvstream.monitor.saved.envelope import NEWER
from hrvstream.net import tls
from hrvstream.net.outbox import Message
from hrvstream.runners.data_dir import DataDir
from hrvstream.runners.scheduler import TICK_S
from hrvstream.runners.session import Session

BATCH_STREAMS = 16  # A few milliseconds of saving, between beats.
CATCH_UP = 1.25  # Times the even pace, so that streams that fall due together soon do not.
MIN_PERIOD_S = 1.0
GATHER = 0.1  # Of the period: a small ward's routine checkpoints are written this seldom, and together.
STOP_WRITERS = 8

_log = logging.getLogger(__name__)


class Stopped(Struct):
    """What a clean stop leaves. It is stored in a checkpoint's envelope."""

    undelivered: list[tuple[str, bytes, bool, str]]
    """Of each result: its topic, payload, whether it is retained, and its stream."""


class FolderStore:
    """A `CheckpointStore`. Call `restore`, connect, `begin_run`, `keep_saving`, disconnect, `end_run`."""

    def __init__(self, folder: DataDir, engine: Engine, session: Session, saver: Saver) -> None:
        self._folder = folder
        self._engine = engine
        self._session = session
        self._saver = saver
        self._stopped_cleanly = False
        self._saved_at: dict[str, float] = {}
        """Of every stream that may have a file."""
        self._at_qos_0: set[str | None] = set()
        """Streams whose input the broker will not keep. None stands for a topic that carries any of them."""
        self._routine_at = 0.0
        self._writer = ThreadPoolExecutor(1)  # One thread, so that an older write never lands on a newer.

    async def restore(self) -> None:
        engine, folder = self._engine, self._folder
        with _naming_the_file():
            await self._saver.restore(self)
            if folder.stopped.exists():
                data = folder.stopped.read_bytes()
                try:
                    for message in unpack(data, Stopped).undelivered:
                        engine.outbox.put(Message(*message))
                    self._stopped_cleanly = True
                except InputError as error:
                    await self._saver.set_aside(self, str(folder.stopped), data, error)
        self._saved_at = dict.fromkeys(engine.streams, time.monotonic() - engine.settings.checkpoint_s)
        if engine.streams:
            _log.info("Carrying on with %d streams from %s.", len(engine.streams), folder.root)

    def begin_run(self) -> None:
        with _naming_the_file():
            self._folder.stopped.unlink(missing_ok=True)
        was_clean = self._stopped_cleanly
        if self._saved_at and not (was_clean and self._session.link.session_present):
            why = "The broker has not kept the session" if was_clean else "The last run did not stop cleanly"
            _log.warning("%s: each stream carries on after a gap.", why)
            for name in self._saved_at:
                self._engine.mark_missed(name)

    async def keep_saving(self) -> None:
        engine = self._engine
        # By now the broker has sent what it retains, which after a crash may be newer than the checkpoints.
        await self._session.delivered()
        engine.announce_again()
        failing, self._routine_at = False, time.monotonic()
        while True:
            await doze(TICK_S)
            due = self._due()
            try:
                while due or self._evicted():
                    batch, due = due[:BATCH_STREAMS], due[BATCH_STREAMS:]
                    names, now = [name for name in batch if name in engine.streams], time.monotonic()
                    await self._saver.save(self, [capture(engine, name) for name in names])
                    self._saved_at |= dict.fromkeys(names, now)
                    failing = False
            except OSError as error:
                self._saver.count_failure()
                if not failing:
                    _log.error("Cannot write checkpoints in %s: %s.", self._folder.root, tls.describe(error))
                failing = True
                await asyncio.sleep(1.0)

    async def end_run(self) -> None:
        """Save every stream with its waiting input, and the results that were not delivered."""
        await asyncio.to_thread(self._writer.shutdown)
        engine, folder = self._engine, self._folder
        for name, stream in engine.streams.items():
            if not self._at_qos_0.isdisjoint((name, None)):
                stream.miss_input()
        files = [
            {folder.path_of(name): pack(capture(engine, name, with_waiting=True))} for name in engine.streams
        ]
        undelivered = [
            (m.topic, m.payload, m.retain, m.stream) for m in self._session.link.undelivered() if m.stream
        ]
        try:
            self._write({}, self._evicted())
            with ThreadPoolExecutor(STOP_WRITERS) as writers:
                list(writers.map(folder.write, files))
            folder.write({folder.stopped: pack(Stopped(undelivered))})
        except OSError as error:
            problem = tls.describe(error)
            raise HrvstreamError(f"the streams could not be saved in {folder.root}: {problem}") from None
        _log.info("Saved %d streams and %d undelivered results.", len(files), len(undelivered))

    def note_qos_0(self, topic: str) -> None:
        name = self._engine.admission.stream_of(topic)
        if name is None or name in self._engine.streams:
            self._at_qos_0.add(name)

    async def load(self) -> AsyncIterator[tuple[str, bytes]]:
        for path in self._folder.checkpoints():
            yield str(path), path.read_bytes()

    async def save(self, checkpoints: dict[str, bytes]) -> None:
        evicted = self._evicted() - checkpoints.keys()
        for name in checkpoints:
            self._saved_at.setdefault(name, -math.inf)
        await asyncio.get_running_loop().run_in_executor(self._writer, self._write, checkpoints, evicted)
        self._at_qos_0 -= evicted - self._engine.streams.keys()
        for name in evicted:
            del self._saved_at[name]

    async def set_aside(self, name: str, data: bytes, why: InputError) -> None:
        if why.reason == NEWER:  # It is not damage, and must not be moved or overwritten.
            raise InputError(
                f"{name} is from a newer hrvstream ({why}); upgrade, or remove it to start cold", NEWER
            )
        self._folder.set_aside(Path(name), why)

    def _evicted(self) -> set[str]:
        return self._saved_at.keys() - self._engine.streams.keys()

    def _due(self) -> list[str]:
        """A changed alarm or state is saved at once, so that a crash leaves the broker nothing newer."""
        now, period_s, streams = time.monotonic(), self._engine.settings.checkpoint_s, self._engine.streams
        saved_at, never, calm_from = self._saved_at, -math.inf, now - min(period_s, MIN_PERIOD_S)
        changed = [
            name
            for name, stream in streams.items()
            if stream.announced_at > (at := saved_at.get(name, never))
            and at <= calm_from
            and stream.is_unsaved
        ]
        elapsed_s = now - self._routine_at
        share = math.ceil(CATCH_UP * len(streams) * elapsed_s / period_s)
        if share < BATCH_STREAMS and elapsed_s < GATHER * period_s - TICK_S / 2:
            return changed
        self._routine_at = now
        # Half a look early, or each would miss the look that comes a period after its own.
        old_from, taken = now - period_s + min(elapsed_s, GATHER * period_s) / 2, set(changed)
        routine = [
            (at, name)
            for name, stream in streams.items()
            if (at := saved_at.get(name, never)) <= old_from and stream.is_unsaved and name not in taken
        ]
        return changed + [name for _, name in heapq.nsmallest(share, routine)]

    def _write(self, checkpoints: dict[str, bytes], evicted: set[str]) -> None:
        for name in evicted:
            self._folder.path_of(name).unlink(missing_ok=True)
        self._folder.write({self._folder.path_of(name): data for name, data in checkpoints.items()})


@contextmanager
def _naming_the_file() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HrvstreamError(f"cannot use {error.filename}: {tls.describe(error)}") from None
