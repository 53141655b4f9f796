"""Strips on their way to the store, and back.

One that is still growing is stored every few seconds as `part.ID`, and the finished one as `strip.ID`. With
two keys, a worker that has lost its streams without knowing it cannot put a part over the whole.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

import msgspec

from hrvstream.engine.alarm_log.history import Excerpt
from hrvstream.engine.alarm_log.index import Index
from hrvstream.engine.alarm_log.store import AlarmStore, StoreError
from hrvstream.engine.alarm_log.strips import StoredStrip
from hrvstream.engine.alarm_log.write_queue import WriteQueue

REWRITE_S = 1.5
MAX_WAITING_BYTES = 64 * 1024 * 1024

_log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Unstored:
    cut: Callable[[], Excerpt]
    queued_at: float
    has_grown: bool = False
    finished_bytes: int | None = None
    head: Excerpt | None = None
    """What the store had of it before this worker first wrote, once that is known."""

    def strip(self) -> StoredStrip:
        return StoredStrip(self.cut(), self.finished_bytes is not None).after(self.head or Excerpt())


class StripKeeper:
    def __init__(self, store: AlarmStore, queue: WriteQueue) -> None:
        self.dropped = 0
        self._store = store
        self._queue = queue
        self._unstored: dict[str, _Unstored] = {}
        self._waiting_bytes = 0

    def grow(self, episode_id: str, cut: Callable[[], Excerpt]) -> None:
        """`cut` gives the strip as far as it has come."""
        if strip := self._unstored.get(episode_id):
            strip.cut, strip.has_grown = cut, True
        else:
            self._unstored[episode_id] = _Unstored(cut, time.monotonic())
            self._queue.add(f"part.{episode_id}")

    def finish(self, episode_id: str, excerpt: Excerpt) -> None:
        known, size_bytes = self._unstored.get(episode_id), sum(len(block.data) for block in excerpt.blocks)
        self.forget(episode_id)
        if self._waiting_bytes + size_bytes > MAX_WAITING_BYTES:
            self._drop("too many wait for the store")
            return
        head = known.head if known else None
        self._unstored[episode_id] = _Unstored(lambda: excerpt, 0.0, False, size_bytes, head)
        self._waiting_bytes += size_bytes
        self._queue.add(f"strip.{episode_id}")

    def forget(self, episode_id: str) -> None:
        if strip := self._unstored.pop(episode_id, None):
            self._waiting_bytes -= strip.finished_bytes or 0

    def queue_grown(self, rewrite_s: float = REWRITE_S) -> None:
        now = time.monotonic()
        for episode_id, strip in self._unstored.items():
            if strip.has_grown and now - strip.queued_at >= rewrite_s:
                strip.has_grown, strip.queued_at = False, now
                self._queue.add(f"part.{episode_id}")

    async def read(self, episode_id: str) -> StoredStrip | None:
        if (strip := self._unstored.get(episode_id)) and strip.head is not None:
            return strip.strip()
        try:
            # In this order, since the part is removed once the whole is stored.
            part, whole = [
                _decode(await self._store.read(f"{kind}.{episode_id}")) for kind in ("part", "strip")
            ]
        except StoreError:
            if not strip:
                raise
            part = whole = None
        return whole or (strip.strip().after(part.excerpt if part else Excerpt()) if strip else part)

    async def values(self, keys: list[str], index: Index) -> dict[str, bytes]:
        """What to write for these keys now. A finished strip also removes its part."""
        ids = dict.fromkeys(key.partition(".")[2] for key in keys)
        unknown = [one for one in ids if one in self._unstored and self._unstored[one].head is None]
        heads = await asyncio.gather(*[self._store.read(f"part.{one}") for one in unknown])
        for episode_id, stored in zip(unknown, map(_decode, heads), strict=True):
            if episode_id in self._unstored:
                self._unstored[episode_id].head = stored.excerpt if stored else Excerpt()
        values: dict[str, bytes] = {}
        for episode_id in ids:
            episode, strip = index.episodes.get(episode_id), self._unstored.get(episode_id)
            if episode is None or episode.has_whole_strip:
                self.forget(episode_id)
            elif strip and strip.head is not None:  # Or it has only just come, and is queued again.
                try:
                    values |= self._encode(episode_id, strip.strip())
                except Exception as error:  # A bug of ours must not hold up all that waits behind it.
                    self.forget(episode_id)
                    self._drop(f"the engine failed on it ({error!r})")
        return values

    def _encode(self, episode_id: str, strip: StoredStrip) -> dict[str, bytes]:
        value = msgspec.msgpack.encode(strip)
        if len(value) <= self._store.max_value_bytes:
            part = f"part.{episode_id}"
            return {f"strip.{episode_id}": value, part: b""} if strip.is_complete else {part: value}
        if strip.is_complete:
            self.forget(episode_id)
            self._drop(f"its {len(value):,} bytes are too many for the store")
        return {}

    def _drop(self, why: str) -> None:
        self.dropped += 1
        if self.dropped.bit_count() == 1:  # Ever more rarely, as the count doubles.
            _log.warning("An alarm's strip is not stored whole: %s.", why)


def _decode(value: bytes) -> StoredStrip | None:
    try:
        return msgspec.msgpack.decode(value, type=StoredStrip) if value else None
    except (msgspec.DecodeError, UnicodeDecodeError):
        _log.warning("A strip in the alarm log is damaged.")
        return None
