"""The alarm log of one worker: the index in memory, and the work of keeping it in the store."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import AsyncIterator, Callable
from typing import TypeVar

import msgspec
from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from hrvstream.config import AlarmLogSettings
from hrvstream.engine.alarm_log.episodes import Episode, Review
from hrvstream.engine.alarm_log.index import Index, size_bytes
from hrvstream.engine.alarm_log.store import INDEXED, REMEMBER_REMOVED_S, AlarmStore, StoreError
from hrvstream.engine.alarm_log.strip_keeper import StripKeeper
from hrvstream.engine.alarm_log.strips import StoredStrip
from hrvstream.engine.alarm_log.write_queue import WriteQueue
from hrvstream.lifetime import background, doze
from hrvstream.net.topics import Acknowledgement

BATCH_KEYS = 256  # A few milliseconds of work,
STRIP_KEYS = 8  # in which a strip counts as this many.
PATIENCE_S = 2.0  # For those who wait for a write.
STORE_TIMEOUT_S = 10.0
RETRY_S = 0.5
TIDY_S = 1.0
REMOVED_AT_ONCE = 500
MAX_REMOVED = 200_000
ABANDONED_S = 30.0

_KINDS = ("part", "strip", "review", "episode")
"""An episode's keys. It is written first and removed last, so that a crash leaves nothing without it."""
_BEHIND = "its store is not keeping up"
_T = TypeVar("_T", Episode, Review)
_log = logging.getLogger(__name__)


class AlarmLog:
    """Methods that are not coroutines act on memory at once. Keep `run` going, and `flush` at the end."""

    def __init__(
        self,
        settings: AlarmLogSettings,
        store: AlarmStore,
        publish: Callable[[Acknowledgement], None],
        is_abandoned: Callable[[Episode], bool],
    ) -> None:
        """`is_abandoned` says that a standing episode is this worker's, and that no stream will clear it."""
        self.index = Index()
        self._woken = asyncio.Event()
        self._queue, self._removals = WriteQueue(self._woken.set), WriteQueue(self._woken.set)
        self.strips = StripKeeper(store, self._queue)
        self._settings = settings
        self._store = store
        self._publish = publish
        self._is_abandoned = is_abandoned
        self._loaded = asyncio.Event()
        self._problems: dict[str, str] = {}
        """Of reading and of writing."""
        self._removed_at: dict[str, float] = {}
        self._abandoned_at: dict[str, float] = {}
        self._discharges: list[tuple[str, float]] = []
        """Those that came before the earlier episodes were loaded."""

    @property
    def trouble(self) -> str | None:
        return next((f"the alarm log is not being kept: {why}" for why in self._problems.values()), None)

    @property
    def is_whole(self) -> bool:
        return self._loaded.is_set() and not self._problems

    def is_acknowledged(self, episode: Episode | None) -> bool:
        return episode is not None and episode.id in self.index.reviews

    def note(self, episode: Episode) -> None:
        """A new episode, or a later version of one."""
        if episode.id not in self._removed_at:
            known = self.index.episodes.get(episode.id)
            if (merged := known.merged(episode) if known else episode) != known:
                self.index.put(merged)
                self._queue.add(f"episode.{episode.id}")

    def acknowledge(
        self, episode: Episode, note: str | UnsetType = UNSET, verdict: bool | UnsetType | None = UNSET
    ) -> None:
        t = round(time.time(), 3)
        old = self.index.reviews.get(episode.id) or Review(t, -math.inf)
        review = Review(
            old.acknowledged,
            max(t, round(old.changed_t + 0.001, 3)),  # Another worker's clock may be ahead.
            old.note if note is UNSET else note,
            old.verdict if verdict is UNSET else verdict,
        )
        self.index.put_review(episode.id, review)
        self._queue.add(f"review.{episode.id}")
        self._publish(
            Acknowledgement(
                *(episode.stream, review.changed_t, episode.id, episode.name, episode.raised),
                *(review.note, review.verdict),
            )
        )

    def discharge(self, stream: str, t: float) -> None:
        """The stream's episodes until then are an earlier patient's."""
        if not self._loaded.is_set():
            self._discharges.append((stream, t))
        for episode in list(self.index.newest_first(stream)):
            if episode.discharged is None and episode.logged_t <= t:
                self.note(replace(episode, discharged=round(t, 3)))

    async def delete(self, stream: str) -> int:
        """All of a stream's episodes that have cleared. Returns how many."""
        doomed = [one.id for one in self.index.newest_first(stream) if one.cleared is not None]
        for number, episode_id in enumerate(doomed, 1):
            self._remove(episode_id)
            if number % REMOVED_AT_ONCE == 0:
                await asyncio.sleep(0)
        return len(doomed)

    async def strip(self, episode_id: str) -> StoredStrip | None:
        """Raises `StoreError`."""
        async with _in_time():
            return await self.strips.read(episode_id)

    async def until_loaded(self, patience_s: float = PATIENCE_S) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(0 if self._problems else patience_s):
                await self._loaded.wait()
        return self._loaded.is_set()

    async def until_written(self, patience_s: float = PATIENCE_S) -> bool:
        """Whether the store has every change so far. It does not wait for a store that is failing."""
        if not self._has_unwritten:
            return True
        if not self._problems:
            try:
                async with asyncio.timeout(patience_s):
                    await self._queue.until_written()
                    await self._removals.until_written()
                return True
            except TimeoutError:
                self._report("writing", self._problems.get("writing", _BEHIND))
        return False

    async def load(self) -> None:
        """One try at reading what is stored. `run` goes on trying."""
        try:
            await self._store.load(self._receive)
        except StoreError as error:
            self._report("reading", str(error))
            return
        self._report("reading", None)
        self._loaded.set()
        while self._discharges:
            self.discharge(*self._discharges.pop(0))

    async def run(self) -> None:
        """It never raises: a job that does would stop the service."""
        while True:
            try:
                async with background(self._keep_reading(), self._keep_tidy()):
                    await self._keep_writing()
            except Exception:
                if not self._problems:
                    _log.exception("The alarm log has failed.")
                self._report("reading", "the engine failed on it; its log has the details")
                await asyncio.sleep(STORE_TIMEOUT_S)

    async def flush(self) -> None:
        """Once `run` has been cancelled."""
        self.strips.queue_grown(0)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_S):
                while self._has_unwritten and self._loaded.is_set() and await self._write_batch():
                    pass
        if self._has_unwritten:
            _log.warning("The newest changes to the alarm log could not be stored.")

    def tidy(self, now_t: float) -> bool:
        """Keep to the retention, and end the episodes whose streams were lost. Says whether more is due."""
        self._end_abandoned(now_t)
        excess_bytes = self.index.size_bytes - self._settings.retention_bytes
        doomed: list[str] = []
        for episode in self.index.longest_kept():
            is_young = episode.logged_t > now_t - self._settings.retention_s
            if (is_young and excess_bytes <= 0) or len(doomed) == REMOVED_AT_ONCE:
                break
            if episode.cleared is not None:
                doomed.append(episode.id)
                excess_bytes -= size_bytes(episode)
        for episode_id in doomed:
            self._remove(episode_id)
        removed, before = self._removed_at, time.monotonic() - REMEMBER_REMOVED_S
        while removed and (removed[oldest := next(iter(removed))] < before or len(removed) > MAX_REMOVED):
            del removed[oldest]
        return len(doomed) == REMOVED_AT_ONCE

    async def _keep_reading(self) -> None:
        while True:
            if "reading" in self._problems or not self._loaded.is_set():
                await self.load()
            if "reading" not in self._problems:
                try:
                    await self._store.follow()
                except StoreError as error:
                    self._report("reading", str(error))
            await asyncio.sleep(RETRY_S)

    async def _keep_writing(self) -> None:
        await self._loaded.wait()
        while True:
            if not self._has_unwritten:
                self._woken.clear()
                await self._woken.wait()
            await asyncio.sleep(0 if await self._write_batch() else RETRY_S)

    async def _keep_tidy(self) -> None:
        while True:
            await doze(TIDY_S)
            while self.tidy(time.time()):  # noqa: ASYNC110
                await asyncio.sleep(0)
            self.strips.queue_grown()

    @property
    def _has_unwritten(self) -> bool:
        return bool(self._queue or self._removals)

    async def _write_batch(self) -> bool:
        """Removals go by themselves, since they may be what makes room for the rest."""
        try:
            async with _in_time():
                await self._write_removals()
                await self._write_changes()
        except StoreError as error:
            self._report("writing", str(error))
            return False
        if not self._has_unwritten or self._problems.get("writing") != _BEHIND:
            self._report("writing", None)
        return True

    async def _write_removals(self) -> None:
        with self._removals.batch(BATCH_KEYS // len(_KINDS)) as ids:
            if ids:
                await self._store.write({f"{kind}.{one}": b"" for one in ids for kind in _KINDS})

    async def _write_changes(self) -> None:
        with self._queue.batch(BATCH_KEYS, lambda key: 1 if key.startswith(INDEXED) else STRIP_KEYS) as keys:
            strips = await self.strips.values(
                [key for key in keys if not key.startswith(INDEXED)], self.index
            )
            records = {key: msgspec.msgpack.encode(record) for key in keys if (record := self._record(key))}
            if records or strips:
                await self._store.write(records | strips)
        for key, value in strips.items():
            self._note_strip(key, value)

    def _record(self, key: str) -> Episode | Review | None:
        kind, _, episode_id = key.partition(".")
        if kind == "episode":
            return self.index.episodes.get(episode_id)
        return self.index.reviews.get(episode_id) if kind == "review" else None

    def _note_strip(self, key: str, value: bytes) -> None:
        kind, _, episode_id = key.partition(".")
        episode, is_whole = self.index.episodes.get(episode_id), kind == "strip"
        if is_whole:
            self.strips.forget(episode_id)
        if episode and value and (is_whole or not episode.strip_bytes):
            self.note(replace(episode, strip_bytes=len(value), has_whole_strip=is_whole))

    def _receive(self, key: str, value: bytes) -> None:
        """From the store. If it lacks something that is known here, a late write has replaced ours."""
        kind, _, episode_id = key.partition(".")
        if not value:
            if kind == "episode":
                self._forget(episode_id)
        elif episode_id in self._removed_at:
            self._removals.add(episode_id)
        elif kind == "episode":
            if episode := self._merge(key, value, Episode, self.index.episodes.get(episode_id)):
                self.index.put(episode)
        elif review := self._merge(key, value, Review, self.index.reviews.get(episode_id)):
            self.index.put_review(episode_id, review)

    def _merge(self, key: str, value: bytes, kind: type[_T], known: _T | None) -> _T | None:
        try:
            stored = msgspec.msgpack.decode(value, type=kind)
        except (msgspec.DecodeError, UnicodeDecodeError):
            _log.warning("The alarm log's record %r is damaged, and is passed over.", key)
            return None
        merged = known.merged(stored) if known else stored
        if merged != stored:
            self._queue.add(key)
        return merged

    def _remove(self, episode_id: str) -> None:
        self._forget(episode_id)
        self._removals.add(episode_id)

    def _forget(self, episode_id: str) -> None:
        self.index.remove(episode_id)
        self.strips.forget(episode_id)
        for kind in _KINDS:
            self._queue.discard(f"{kind}.{episode_id}")
        self._removed_at.setdefault(episode_id, time.monotonic())

    def _end_abandoned(self, now_t: float) -> None:
        """A crash or a damaged checkpoint can leave one. Nobody knows when it really ended."""
        standing = [self.index.episodes[one] for ids in self.index.standing.values() for one in ids]
        self._abandoned_at = {
            one.id: self._abandoned_at.get(one.id, now_t) for one in standing if self._is_abandoned(one)
        }
        for episode_id, since_t in self._abandoned_at.items():
            if now_t - since_t >= ABANDONED_S:
                self.note(self.index.episodes[episode_id].ended_unobserved(since_t))

    def _report(self, activity: str, problem: str | None) -> None:
        had_trouble = bool(self._problems)
        if problem:
            self._problems[activity] = problem
        else:
            self._problems.pop(activity, None)
        if self._problems and not had_trouble:
            _log.error("The alarm log is not being kept: %s. Alarms are not affected.", problem)
        elif had_trouble and not self._problems:
            _log.info("The alarm log is being kept again.")


@contextlib.asynccontextmanager
async def _in_time() -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(STORE_TIMEOUT_S):
            yield
    except TimeoutError:
        raise StoreError("its store does not answer") from None
