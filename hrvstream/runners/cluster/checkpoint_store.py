"""One partition's checkpoints, in a key-value bucket."""

import asyncio
import logging

from nats.js.errors import KeyWrongLastSequenceError

from hrvstream.runners.cluster.bucket import Bucket
from hrvstream.runners.cluster.partition_record import Record

AT_ONCE = 8  # Requests. Few enough that a renewal of the lease never waits long behind them.

_log = logging.getLogger(__name__)


class Shelf:
    """Every write is compare-and-set, so that a former owner cannot put an old state over a new one."""

    def __init__(self, bucket: Bucket, record: Record, partition: int) -> None:
        self.revisions: dict[str, int] = {}
        self._bucket = bucket
        self._record = record
        self._root = f"checkpoint.{partition}."

    async def names(self) -> list[str]:
        return [key.removeprefix(self._root) for key in await self._bucket.keys(f"{self._root}*")]

    async def load(self, names: list[str]) -> list[bytes]:
        found = await asyncio.gather(*[self._bucket.get(self._root + name) for name in names])
        self.revisions |= {name: revision for name, (_, revision) in zip(names, found, strict=True)}
        return [data for data, _ in found]

    async def save(self, checkpoints: dict[str, bytes]) -> None:
        """Raises `Taken` if the partition turns out to be another's."""
        for outcome in await asyncio.gather(*map(self._save, checkpoints.items()), return_exceptions=True):
            if outcome is not None:
                raise outcome

    async def remove(self, name: str) -> None:
        await self._bucket.remove(self._root + name, self.revisions[name])
        await self._bucket.remove(f"damaged.{name}")
        del self.revisions[name]

    async def set_aside(self, name: str, data: bytes, why: Exception) -> None:
        await self._bucket.put(f"damaged.{name}", data)
        await self._bucket.remove(self._root + name, self.revisions.pop(name))
        _log.warning(
            "The checkpoint of %s is damaged (%s). It is now damaged.%s, and starts cold.", name, why, name
        )

    async def _save(self, checkpoint: tuple[str, bytes]) -> None:
        name, data = checkpoint
        key = self._root + name
        try:
            self.revisions[name] = await self._bucket.swap(key, data, self.revisions.get(name, 0))
        except KeyWrongLastSequenceError:
            # In this order: if we are the owner after that read, no later owner's write can be lost.
            _, revision = await self._bucket.get(key)
            await self._record.write()
            self.revisions[name] = await self._bucket.swap(key, data, revision)
