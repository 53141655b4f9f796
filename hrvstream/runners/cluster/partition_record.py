"""A partition's record: who owns it, and from where its next owner must read."""

import asyncio
import logging
from collections.abc import Callable

import msgspec
from msgspec import Struct
from msgspec.structs import replace
from nats.js.errors import KeyWrongLastSequenceError

from hrvstream.devices.clocks import StreamClocks
from hrvstream.runners.cluster.bucket import Bucket
from hrvstream.runners.cluster.lease import FIRST_FORMATS, Formats, Lease, own_formats

_log = logging.getLogger(__name__)


class Taken(Exception):
    """The partition is another worker's."""


class NotDue(Exception):
    """Given the formats that the partition is saved in, it is another worker's to claim."""


class Progress(Struct, frozen=True):
    position: int = 0
    """Everything in the log up to here is in the streams' checkpoints."""
    t: float = 0.0
    relayed: int = 0
    """Everything in the intake up to here is in the log."""
    clocks: dict[str, tuple[float, StreamClocks]] = {}
    """Of the relayed feeds' streams at that point, and when each was last heard."""


class StoredRecord(Struct, frozen=True):
    owner: str | None = None
    progress: Progress = Progress()
    formats: Formats = FIRST_FORMATS
    """Those of the last worker to hold it."""
    is_released: bool = False
    """Anyone may claim it, though it names an owner. That keeps a worker of release 0.1.0 from doing so."""


class PartitionRecord:
    def __init__(self, bucket: Bucket, lease: Lease, partition: int) -> None:
        self.progress = Progress()
        self._bucket = bucket
        self._lease = lease
        self._key = f"partition.{partition}"
        self._revision = 0
        self._is_released = False
        self._lock = asyncio.Lock()

    async def claim(self, is_due: Callable[[Formats], bool]) -> None:
        """Become the owner, or raise `Taken` or `NotDue`."""
        lease = self._lease
        stored, self._revision = await self._read()
        if stored.owner != lease.member and not is_due(stored.formats):
            raise NotDue
        if stored.owner not in (None, lease.member):
            # After an outage every key has expired, and the others get the time to write theirs again.
            if lease.term > 1 and lease.age_s < lease.length_s:
                raise Taken
            # In this order: a list from before the record was read might lack a worker that has just joined.
            if stored.owner in await lease.members():
                raise Taken
        self.progress = stored.progress
        await self.write()

    async def write(
        self, progress: Progress | None = None, release: bool = False, heir: str | None = None
    ) -> None:
        """Succeeds only for the owner, and makes any claim that was under way fail. Or raises `Taken`.

        With `release`, it gives the partition up. `heir` is then any other member that can read it.
        """
        async with self._lock:
            if self._is_released:
                raise Taken
            self.progress = progress or self.progress
            data = msgspec.json.encode(
                StoredRecord(heir if release else self._lease.member, self.progress, own_formats(), release)
            )
            while True:
                try:
                    self._revision = await self._bucket.swap(self._key, data, self._revision)
                    self._is_released = release
                    return
                except KeyWrongLastSequenceError:
                    stored, revision = await self._read()
                    if stored.owner != self._lease.member:
                        raise Taken from None
                    self._revision = revision  # An earlier write of ours got through, though unanswered.

    async def _read(self) -> tuple[StoredRecord, int]:
        data, revision = await self._bucket.get(self._key)
        try:
            stored = msgspec.json.decode(data or b"{}", type=StoredRecord)
        except msgspec.DecodeError:
            _log.warning("The record %s is damaged; its partition is read from the start.", self._key)
            return StoredRecord(), revision
        return replace(stored, owner=None) if stored.is_released else stored, revision
