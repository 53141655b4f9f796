"""An engine on an ordinary MQTT broker that carries on after a restart.

The broker keeps the session, and with it the input that comes while the engine is away. The data folder
keeps the streams. A clean stop takes no more input, and then saves everything that it has acknowledged.
After a crash the checkpoints are a little old and the broker will not repeat itself, which leaves a gap.
"""

import asyncio
import heapq
import logging
import math
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from msgspec import Struct

from hrvstream.engine import resume
from hrvstream.engine.checkpoint import pack, refuse_if_newer, unpack
from hrvstream.engine.engine import Engine
from hrvstream.errors import HrvstreamError, InputError
from hrvstream.lifetime import Job
from hrvstream.net import tls
from hrvstream.net.mqtt import Endpoint
from hrvstream.net.outbox import Message
from hrvstream.runners.bridge import TICK_S, Bridge
from hrvstream.runners.data_dir import DataDir

BATCH_STREAMS = 16  # A few milliseconds of saving, between beats.
CATCH_UP = 1.25  # Times the even pace, so that streams that fall due together soon do not.
MIN_PERIOD_S = 1.0
STOP_WRITERS = 8

_log = logging.getLogger(__name__)


class _Stopped(Struct):
    undelivered: list[tuple[str, bytes, bool, str]]


class DurableBridge(Bridge):
    def __init__(self, engine: Engine, endpoint: Endpoint, engine_id: str, folder: DataDir) -> None:
        super().__init__(engine, endpoint, engine_id)
        self.link.persistent = True
        self.link.on_qos_0 = self._note_qos_0
        self._at_qos_0: set[str | None] = set()
        """Streams whose input the broker will not keep. None stands for a topic that carries any of them."""
        self._folder = folder
        self._saved_at: dict[str, float] = {}
        self._evicted: set[str] = set()
        self._writer = ThreadPoolExecutor(1)  # One thread, so that an older write never lands on a newer.
        engine.on_evict = self._evicted.add

    async def start(self) -> None:
        try:
            was_clean = self._load()
            await super().start()
            self._folder.stopped.unlink(missing_ok=True)
        except OSError as error:
            raise HrvstreamError(f"cannot use {error.filename}: {tls.describe(error)}") from None
        if self._saved_at and not (was_clean and self.link.session_present):
            why = "The broker has not kept the session" if was_clean else "The last run did not stop cleanly"
            _log.warning("%s: each stream carries on after a gap.", why)
            for name in self._saved_at:
                self.engine.mark_missed(name)

    def jobs(self) -> list[Job]:
        return [*super().jobs(), self._keep()]

    async def close(self, warm: bool) -> None:
        self.link.stop_receiving()
        await self._finish_analysis(warm)
        # The streams are not marked offline: the next run takes them up as if nothing had happened.
        await self._disconnect()
        await asyncio.to_thread(self._writer.shutdown)
        engine, folder = self.engine, self._folder
        for name, stream in engine.streams.items():
            stream.lost_input |= not self._at_qos_0.isdisjoint((name, None))
        files = [
            {folder.path_of(name): pack(resume.capture(engine, name, with_waiting=True))}
            for name in engine.streams
        ]
        undelivered = [(m.topic, m.payload, m.retain, m.stream) for m in self.link.undelivered() if m.stream]
        try:
            self._write({}, self._evicted - engine.streams.keys())
            with ThreadPoolExecutor(STOP_WRITERS) as writers:
                list(writers.map(folder.write, files))
            folder.write({folder.stopped: pack(_Stopped(undelivered))})
        except OSError as error:
            problem = tls.describe(error)
            raise HrvstreamError(f"the streams could not be saved in {folder.root}: {problem}") from None
        _log.info("Saved %d streams and %d undelivered results.", len(files), len(undelivered))

    def _note_qos_0(self, topic: str) -> None:
        if not topic.startswith(self._own_topics):
            name = self.engine.admission.stream_of(topic)
            if name is None or name in self.engine.streams:
                self._at_qos_0.add(name)

    def _load(self) -> bool:
        """Returns whether the last run stopped cleanly."""
        engine, folder = self.engine, self._folder
        damaged: list[tuple[Path, InputError]] = []
        stopped = None
        for path in (*folder.checkpoints(), *([folder.stopped] if folder.stopped.exists() else [])):
            try:
                if path == folder.stopped:
                    stopped = unpack(path.read_bytes(), _Stopped)
                else:
                    resume.adopt(engine, *resume.revive(engine, path.read_bytes()))
            except InputError as error:
                refuse_if_newer(error, str(path))
                damaged.append((path, error))
        for path, why in damaged:
            folder.set_aside(path, why)
            self.checkpoints.damaged += 1
        for message in stopped.undelivered if stopped else ():
            engine.outbox.put(Message(*message))
        self._saved_at = dict.fromkeys(engine.streams, time.monotonic() - engine.settings.checkpoint_s)
        if engine.streams:
            _log.info("Carrying on with %d streams from %s.", len(engine.streams), folder.root)
        return stopped is not None

    async def _keep(self) -> None:
        # By now the broker has sent what it retains, which after a crash may be newer than the checkpoints.
        await self.delivered()
        self.engine.announce_again()
        failing, looked_at = False, time.monotonic()
        while True:
            await asyncio.sleep(TICK_S)
            due, looked_at = self._due(time.monotonic() - looked_at), time.monotonic()
            try:
                while due or self._evicted:
                    batch, due = due[:BATCH_STREAMS], due[BATCH_STREAMS:]
                    await self._save(batch)
                    failing = False
            except OSError as error:
                self.checkpoints.failed += 1
                if not failing:
                    _log.error("Cannot write checkpoints in %s: %s.", self._folder.root, tls.describe(error))
                failing = True
                await asyncio.sleep(1.0)

    def _due(self, elapsed_s: float) -> list[str]:
        """A changed alarm or state is saved at once, so that a crash leaves the broker nothing newer."""
        now, period_s = time.monotonic(), self.engine.settings.checkpoint_s
        changed, routine = [], []
        for name, stream in self.engine.streams.items():
            saved_at = self._saved_at.get(name, -math.inf)
            if (
                stream.announced_at > saved_at
                and stream.unsaved
                and now - saved_at >= min(period_s, MIN_PERIOD_S)
            ):
                changed.append(name)
            elif now - saved_at >= period_s and stream.unsaved:
                routine.append((saved_at, name))
        share = math.ceil(CATCH_UP * len(self.engine.streams) * elapsed_s / period_s)
        return changed + [name for _, name in heapq.nsmallest(share, routine)]

    async def _save(self, names: list[str]) -> None:
        engine, now = self.engine, time.monotonic()
        streams = [engine.streams[name] for name in names if name in engine.streams]
        gone = self._evicted - engine.streams.keys()
        self._evicted &= gone
        files = {self._folder.path_of(one.id): pack(resume.capture(engine, one.id)) for one in streams}
        try:
            await self.delivered()
            await asyncio.get_running_loop().run_in_executor(self._writer, self._write, files, gone)
        except OSError:
            for stream in streams:
                stream.unsaved = True
            raise
        self.checkpoints.written += len(files)
        self._saved_at |= {stream.id: now for stream in streams}
        self._evicted -= gone
        self._at_qos_0 -= gone
        for name in gone:
            self._saved_at.pop(name, None)

    def _write(self, files: dict[Path, bytes], evicted: set[str]) -> None:
        for name in evicted:
            self._folder.path_of(name).unlink(missing_ok=True)
        self._folder.write(files)
