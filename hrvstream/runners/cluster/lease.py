"""Who the workers are, and which partitions are due to each."""

import asyncio
import hashlib
import logging
import secrets
import time
from collections.abc import Callable, Sequence

import numpy as np

from hrvstream.runners.cluster.bucket import Bucket
from hrvstream.runners.cluster.connection import RETRY_S, TROUBLE

RENEWALS = 5  # Within the life of a key.
MARGIN = 0.1  # Of that life, for clocks that differ and messages on their way.

_log = logging.getLogger(__name__)


class Lease:
    """This worker's key, in a bucket where the server deletes any key that is not written again in time."""

    def __init__(self, bucket: Bucket, engine_id: str) -> None:
        assert bucket.ttl_s
        self.member = f"{engine_id}.{secrets.token_hex(4)}"
        self.length_s = bucket.ttl_s
        self.term = 0
        """Rises each time that the key is written after it may have been absent."""
        self._term_began_at = 0.0
        self._bucket = bucket
        self._safe_until = 0.0

    @property
    def is_valid(self) -> bool:
        return time.monotonic() < self._safe_until

    @property
    def age_s(self) -> float:
        """Of the present term."""
        return time.monotonic() - self._term_began_at

    async def keep(self, is_fit: Callable[[], bool]) -> None:
        while True:
            sent_at = time.monotonic()
            try:
                if is_fit():
                    async with asyncio.timeout(self.length_s):
                        await self._bucket.put(self.member, b"")
                    if not self.is_valid:
                        self.term, self._term_began_at = self.term + 1, time.monotonic()
                    self._safe_until = sent_at + (1 - MARGIN) * self.length_s
            except TROUBLE as error:
                _log.debug("Renewing the lease: %r", error)
            pause_s = self.length_s / RENEWALS if self.is_valid else RETRY_S
            await asyncio.sleep(max(0.0, sent_at + pause_s - time.monotonic()))

    async def members(self) -> list[str]:
        return await self._bucket.keys(">")

    async def give_up(self) -> None:
        self._safe_until = 0.0
        await self._bucket.remove(self.member)


def deal(members: Sequence[str], partitions: int) -> list[str]:
    """Each partition's worker. Shares differ by one at most, and few move when a worker comes or goes.

    This is rendezvous hashing with bounded loads. It is only advice: the partitions' records decide.
    """
    members = sorted(members)
    digests = b"".join(hashlib.shake_128(member.encode()).digest(4 * partitions) for member in members)
    preferences = np.frombuffer(digests, "<u4").reshape(len(members), partitions).T.argsort(kind="stable")
    share, spare = divmod(partitions, len(members))
    loads = [0] * len(members)
    dealt = []
    for ranking in preferences:
        chosen = next(int(index) for index in ranking if loads[index] < share + (spare > 0))
        loads[chosen] += 1
        spare -= loads[chosen] > share
        dealt.append(members[chosen])
    return dealt
