"""One partition of the log, in the hands of this worker: its streams' input, and their checkpoints."""

import asyncio
import contextlib
import logging
import random
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace
from nats.aio.msg import Msg

from hrvstream.devices import Router
from hrvstream.engine.checkpoint import Checkpoint
from hrvstream.engine.engine import Engine
from hrvstream.engine.items import Arrival, Silence
from hrvstream.engine.saving import Saver, capture
from hrvstream.engine.stream import CONFIRM_S, Stream
from hrvstream.lifetime import Job, until_round
from hrvstream.net.outbox import Message
from hrvstream.runners.cluster import notices
from hrvstream.runners.cluster.alarm_store import is_by_mqtt
from hrvstream.runners.cluster.bucket import Bucket
from hrvstream.runners.cluster.checkpoint_store import AT_ONCE, NatsCheckpointStore
from hrvstream.runners.cluster.connection import TROUBLE
from hrvstream.runners.cluster.lease import Lease
from hrvstream.runners.cluster.log import COMMAND, DECODED, NOTICE, Log, Usage
from hrvstream.runners.cluster.partition_record import PartitionRecord, Progress
from hrvstream.runners.cluster.reader import Reader
from hrvstream.runners.cluster.relay import Relay
from hrvstream.runners.cluster.subjects import topic_of
from hrvstream.runners.scheduler import Scheduler
from hrvstream.runners.session import Session

SETTLE_S = 1.0  # At a handover, what has been read gets this long to be analysed, so as not to be done twice.
RETRY_SAVE_S = 1.0
RELAY_SAVE_S = 30.0  # Well within the two minutes for which the server knows a repeat.

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Context:
    """What a worker's partitions share."""

    engine: Engine
    session: Session
    scheduler: Scheduler
    saver: Saver
    log: Log
    state: Bucket
    lease: Lease
    native: Router
    """For messages that a relay has already decoded."""
    is_in_charge: Callable[[], bool]
    on_beacon: Callable[[], None]
    on_gap: Callable[[], None]


class Partition:
    def __init__(self, context: Context, number: int) -> None:
        self.number = number
        self.names: set[str] = set()
        """Its streams."""
        self.beacon = 0
        """The number of this worker's newest beacon that has come back."""
        self.record = PartitionRecord(context.state, context.lease, number)
        self.reader = Reader(
            context.log.connection,
            context.log.name,
            context.log.subject(number, ">"),
            self._read,
            self._has_room,
        )
        self._context = context
        self._engine = context.engine
        self._input_root = f"{topic_of(context.log.input_subject)}/"
        self._store = NatsCheckpointStore(context.state, self.record, number)
        self._relay: Relay | None = None
        self._restored: dict[str, tuple[int, float]] = {}
        """The place in the log, and its time, up to which each stream's checkpoint has the input."""
        self._save_now = asyncio.Event()
        self._gap_after = 0

    async def load(self) -> None:
        """Take up the streams where the previous owner's checkpoints leave them."""
        context, progress = self._context, self.record.progress
        usage = await context.log.usage()
        restored, set_aside = await context.saver.restore(self._store)
        self._restored = {one.stream: (one.position, one.position_t) for one in restored}
        self.names = {*self._restored, *set_aside}
        for name in set_aside:  # Only the broker still knows which of their alarms are active.
            context.session.link.subscribe_once(self._engine.topics.retained(name))
        self.reader.start_after(progress.position, progress.t)
        if progress.position and (progress.position > usage.last_position or progress.t < usage.created_t):
            progress = Progress()
            self.reader.start_after(0, self.reader.t)
            self._skip("The log has been replaced")
        self.check_retention(usage)
        if context.log.intake:
            self._relay = Relay(self._engine, context.log, self.number, progress, context.is_in_charge)

    def jobs(self) -> list[Job]:
        return [self.reader.run(), self._keep_saving(), *([self._relay.run()] if self._relay else [])]

    async def hand_over(self, heir: Callable[[], str | None]) -> None:
        """Call it once the jobs have ended. `heir` is as for `PartitionRecord.write`."""
        deadline = time.monotonic() + SETTLE_S
        while any(name in self._engine.inbox for name in self.names) and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        progress = await self._save_streams()
        await self.record.write(progress, release=True, heir=heir())

    def post(self, notice: notices.Notice) -> None:
        topic = self._context.log.notice_topic(self.number)
        self._engine.outbox.put(Message(topic, notices.encode(notice), confirm=True))

    def evicted(self, name: str) -> None:
        self.names.discard(name)
        self.save_soon()

    def save_soon(self) -> None:
        self._save_now.set()

    def check_retention(self, usage: Usage) -> None:
        reader = self.reader
        if self._gap_after < reader.position < usage.first_position - 1 and reader.pending != 0:
            self._gap_after = reader.position
            self._skip("The log has dropped input that had not been read")

    def _has_room(self) -> bool:
        return self._engine.has_room() and self._context.is_in_charge()

    def _read(self, subject: str, message: Msg) -> None:
        engine, reader = self._engine, self.reader
        age_s = max(0.0, time.time() + reader.skew_s - reader.t)
        arrival = Arrival(engine.clock() - age_s, reader.t, reader.position)
        if subject == NOTICE:
            if COMMAND in (message.headers or ()) and not is_by_mqtt(message):
                self._read_command(message.data, arrival)
            else:
                self._read_notice(message.data, arrival)
        else:
            topic = self._input_root + topic_of(subject)
            router = self._context.native if message.headers and DECODED in message.headers else None
            name = router.stream_of(topic) if router else engine.admission.stream_of(topic)
            if self._is_restored(name):
                return
            if age_s > (limit_s := engine.settings.cluster.max_catch_up_s):
                # Patients now matter more than patients then. A minute is enough to raise any alarm again.
                reader.jump(reader.t + age_s - min(CONFIRM_S, limit_s / 2))
                self._skip(f"Input that had waited over {limit_s:g} s was skipped")
                return
            engine.admission.receive(topic, message.data, arrival, router)
            if name in engine.streams:
                self.names.add(name)
        self._context.scheduler.wake()

    def _read_command(self, payload: bytes, arrival: Arrival) -> None:
        if (command := notices.decode_command(payload)) and not self._is_restored(command.stream):
            self._engine.receive_command(command, arrival)
            if command.stream in self._engine.streams:
                self.names.add(command.stream)

    def _read_notice(self, payload: bytes, arrival: Arrival) -> None:
        match notices.decode(payload):
            case notices.Beacon(member, number) if member == self._context.lease.member:
                self.beacon = max(self.beacon, number)
                self._context.on_beacon()
            case Silence(stream=name) as silence if name in self.names and not self._is_restored(name):
                self._engine.receive_silence(silence, arrival)
            case notices.Refused(name, reason, message) if not self._is_restored(name):
                self._engine.admission.refuse(name, reason, message, arrival.t)
            case notices.Remarked(name, reason, message) if not self._is_restored(name):
                self._engine.admission.remark(name, reason, message, arrival.t)

    def _is_restored(self, name: str | None) -> bool:
        """Whether the stream's checkpoint already has the message that is being read."""
        if name not in self._restored:
            return False
        position, t = self._restored[name]
        if self.reader.position <= position and self.reader.t <= t:
            return True
        del self._restored[name]
        return False

    def _skip(self, why: str) -> None:
        _log.warning("Partition %d: %s.", self.number, why)
        self._engine.skip(self.names & self._engine.streams.keys(), why)
        self._context.on_gap()

    async def _keep_saving(self) -> None:
        period_s = self._engine.settings.checkpoint_s
        period_s = min(period_s, RELAY_SAVE_S) if self._relay else period_s
        pause_s = period_s * random.random()  # So that partitions taken together don't save together.
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(until_round(pause_s)):
                    await self._save_now.wait()
            self._save_now.clear()
            try:
                await self.record.write(await self._save_streams())
                pause_s = period_s
            except TROUBLE as error:
                if pause_s != RETRY_SAVE_S:
                    _log.warning("Partition %d: checkpoints could not be written: %s.", self.number, error)
                self._context.saver.count_failure()
                pause_s = RETRY_SAVE_S

    async def _save_streams(self) -> Progress:
        """Returns how far the checkpoints reach."""
        engine = self._engine
        position, progress = self.reader.position, replace(self.record.progress, t=self.reader.t)
        if self._relay:
            progress = replace(progress, relayed=self._relay.position, clocks=self._relay.clocks())
        todo = deque(self.names)
        while todo:
            batch: list[Checkpoint] = []
            for _ in range(len(todo)):
                stream = engine.streams.get(name := todo.popleft())
                if stream and self._is_mid_message(stream):
                    todo.append(name)  # It has no place in the log just now, so it comes round again.
                elif stream and (stream.is_unsaved or name in engine.inbox):
                    batch.append(self._capture(name))
                    position = min(position, batch[-1].position)
                    if len(batch) == AT_ONCE:
                        break
            await self._context.saver.save(self._store, batch)
        await engine.alarm_log.until_written()
        await self._context.session.delivered()
        await self._store.remove_all_but(engine.streams)
        return replace(progress, position=position)

    def _is_mid_message(self, stream: Stream) -> bool:
        waiting = self._engine.inbox.waiting(stream.id)
        return bool(waiting) and waiting[0].arrival.position == stream.position

    def _capture(self, name: str) -> Checkpoint:
        checkpoint, waiting = capture(self._engine, name), self._engine.inbox.waiting(name)
        position = waiting[0].arrival.position - 1 if waiting else self.reader.position
        checkpoint.position, checkpoint.position_t = position, self.reader.t
        restored = self._restored.get(name)
        if restored and restored[0] > position and restored[1] >= self.reader.t:
            checkpoint.position, checkpoint.position_t = restored
        return checkpoint
