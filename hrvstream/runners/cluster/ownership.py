"""The partitions that this worker holds: taking those that are due to it, and giving up the rest."""

import asyncio
import contextlib
import logging
import time

from hrvstream.lifetime import background
from hrvstream.runners.cluster.connection import TROUBLE, persist
from hrvstream.runners.cluster.lease import deal
from hrvstream.runners.cluster.partition import Context, Partition
from hrvstream.runners.cluster.partition_record import Taken

LOOK_S = 0.2
CLAIM_S = 0.1

_log = logging.getLogger(__name__)


class Ownership:
    def __init__(self, context: Context) -> None:
        self.held: dict[int, Partition] = {}
        """Those whose streams are in the engine."""
        self.due: set[int] = set()
        self.members: list[str] = []
        self.settled_at: float | None = None
        """When this worker last held all that was due to it."""
        self._context = context
        self._lease = context.lease
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._claimed: dict[int, Partition] = {}
        self._confirmed_term = -1

    @property
    def in_charge(self) -> bool:
        """Whether it is certain that nobody else has any of these partitions."""
        return self._lease.is_valid and self._confirmed_term == self._lease.term

    async def run(self) -> None:
        """If this is cancelled, the partitions stay as they are, for `hand_over`."""
        try:
            async with asyncio.TaskGroup() as group:
                while True:
                    with contextlib.suppress(*TROUBLE):
                        await self._look(group)
                    await asyncio.sleep(LOOK_S if self.in_charge else CLAIM_S)
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from failures.exceptions[0].__cause__

    async def hand_over(self) -> None:
        async def one(partition: Partition) -> None:
            with contextlib.suppress(Taken):
                await persist(partition.hand_over)
            self._drop(partition)

        await asyncio.gather(*map(one, list(self.held.values())))

    def drop_all(self) -> None:
        for partition in list(self.held.values()):
            self._drop(partition)

    def partition_with(self, stream: str) -> Partition | None:
        return next((one for one in self.held.values() if stream in one.names), None)

    async def _look(self, group: asyncio.TaskGroup) -> None:
        lease = self._lease
        if lease.is_valid and not self.in_charge:
            await self._confirm()
        if not self.in_charge:
            return
        members = await lease.members()
        if members != self.members and lease.member in members:
            self._deal(members)
        for number in self.due:
            if number not in self._tasks or self._tasks[number].done():
                self._tasks[number] = group.create_task(self._hold(Partition(self._context, number)))
        if self.members and self.due <= self.held.keys():
            self.settled_at = time.monotonic()

    def _deal(self, members: list[str]) -> None:
        lease = self._lease
        if lease.term > 1 and lease.age_s < lease.length_s and set(self.members) - set(members):
            return  # The outage that we have just come through may have been everybody's.
        dealt = deal(members, self._context.log.partitions)
        self.members = members
        self.due = {number for number, member in enumerate(dealt) if member == lease.member}
        _log.info(
            "Workers: %d. Partitions due to this one: %d of %d.", len(members), len(self.due), len(dealt)
        )
        # A worker that was frozen in the act of sending may just have put an old alarm over a new one.
        self._context.engine.announce_again()

    async def _confirm(self) -> None:
        term = self._lease.term

        async def confirm(partition: Partition) -> None:
            try:
                await partition.record.write()
            except Taken:
                if self._claimed.get(partition.number) is partition:
                    _log.warning("Partition %d was taken over while this worker was away.", partition.number)
                    self._tasks[partition.number].cancel()
                    self._drop(partition)

        await asyncio.gather(*map(confirm, list(self._claimed.values())))
        self._confirmed_term = term
        self._context.session.link.send_soon()

    async def _hold(self, partition: Partition) -> None:
        number = partition.number
        if not await self._claim(partition):
            return
        self._claimed[number] = partition
        try:
            await persist(partition.load)
            self.held[number] = partition
            _log.debug("Partition %d: %d streams taken up.", number, len(partition.names))
            async with background(*partition.jobs()):
                while number in self.due:  # noqa: ASYNC110
                    await asyncio.sleep(LOOK_S)
            await persist(partition.hand_over)
        except Taken:
            _log.debug("Partition %d is another worker's now.", number)
        self._drop(partition)

    async def _claim(self, partition: Partition) -> bool:
        # A claim that went unanswered may have succeeded, and then nobody else can have the partition.
        in_doubt = False
        while in_doubt or partition.number in self.due:
            term = self._lease.term
            try:
                if self.in_charge:
                    in_doubt = True
                    await partition.record.claim()
                    if self.in_charge and term == self._lease.term:
                        return True
            except Taken:
                in_doubt = False
            except TROUBLE as error:
                _log.debug("Claiming partition %d: %r", partition.number, error)
            await asyncio.sleep(CLAIM_S)
        return False

    def _drop(self, partition: Partition) -> None:
        self._claimed.pop(partition.number, None)
        self.held.pop(partition.number, None)
        partition.reader.stop()
        self._context.engine.release(partition.names)
        self._context.session.link.forget(partition.names)
