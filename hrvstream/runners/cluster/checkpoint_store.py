"""One partition's checkpoints, in a key-value bucket."""

import asyncio
import logging
from collections.abc import AsyncIterator, Container

from nats.js.errors import KeyWrongLastSequenceError

from hrvstream.errors import InputError
from hrvstream.monitor.saved.envelope import NEWER
from hrvstream.runners.cluster.bucket import Bucket
from hrvstream.runners.cluster.partition_record import PartitionRecord

AT_ONCE = 8  # Requests. Few enough that a renewal of the lease never waits long behind them.
MARK = b"HRVK"
"""Before each checkpoint. A worker of release 0.1.0 exits at a newer format, but takes this for damage: if
all newer workers die during an upgrade, it sets their checkpoints aside and goes on monitoring."""

_log = logging.getLogger(__name__)


class NatsCheckpointStore:
    """Every write is compare-and-set, so a former owner cannot put old state over new."""

    def __init__(self, bucket: Bucket, record: PartitionRecord, partition: int) -> None:
        self._revisions: dict[str, int] = {}
        self._bucket = bucket
        self._record = record
        self._root = f"checkpoint.{partition}."

    async def load(self) -> AsyncIterator[tuple[str, bytes]]:
        keys = await self._bucket.keys(f"{self._root}*")
        for start in range(0, len(keys), AT_ONCE):
            batch = keys[start : start + AT_ONCE]
            found = await asyncio.gather(*map(self._bucket.get, batch))
            for key, (data, revision) in zip(batch, found, strict=True):
                name = key.removeprefix(self._root)
                self._revisions[name] = revision
                yield name, data.removeprefix(MARK)

    async def save(self, checkpoints: dict[str, bytes]) -> None:
        """Raises `Taken` if the partition turns out to be another's."""
        for outcome in await asyncio.gather(*map(self._save, checkpoints.items()), return_exceptions=True):
            if outcome is not None:
                raise outcome

    async def remove_all_but(self, names: Container[str]) -> None:
        for name in [name for name in self._revisions if name not in names]:
            await self._bucket.remove(self._root + name, self._revisions[name])
            await self._bucket.remove(f"damaged.{name}")
            del self._revisions[name]

    async def set_aside(self, name: str, data: bytes, why: InputError) -> None:
        """A newer release's too. A worker is dealt that only when no newer worker is left to monitor it."""
        await self._bucket.put(f"damaged.{name}", data)
        await self._bucket.remove(self._root + name, self._revisions.pop(name))
        kind = "from a newer hrvstream" if why.reason == NEWER else "damaged"
        _log.warning(
            "The checkpoint of %s is %s (%s). It is now damaged.%s, and starts cold.", name, kind, why, name
        )

    async def _save(self, checkpoint: tuple[str, bytes]) -> None:
        name, data = checkpoint
        key, data = self._root + name, MARK + data
        try:
            self._revisions[name] = await self._bucket.swap(key, data, self._revisions.get(name, 0))
        except KeyWrongLastSequenceError:
            # In this order: if we are the owner after that read, no later owner's write can be lost.
            _, revision = await self._bucket.get(key)
            await self._record.write()
            self._revisions[name] = await self._bucket.swap(key, data, revision)
