"""An engine that takes its input from the log, and shares the ward with others."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Iterator

from nats.aio.msg import Msg
from nats.js.errors import APIError, NotFoundError

from hrvstream.engine.admission import make_router
from hrvstream.engine.engine import Engine
from hrvstream.engine.items import Silence
from hrvstream.errors import HrvstreamError
from hrvstream.lifetime import Job, background
from hrvstream.net.outbox import Message
from hrvstream.runners.bridge import DEAF_S, MAX_PACE_REQUESTS, MAX_UNSENT, STOP_TIMEOUT_S, Bridge
from hrvstream.runners.cluster import notices, stalled_source
from hrvstream.runners.cluster.bucket import Bucket
from hrvstream.runners.cluster.connection import RETRY_S, TROUBLE, Connection, persist
from hrvstream.runners.cluster.lease import Lease
from hrvstream.runners.cluster.log import Log, Usage
from hrvstream.runners.cluster.ownership import Holdings
from hrvstream.runners.cluster.partition import Context, Partition
from hrvstream.runners.cluster.peers import ClusterPeers
from hrvstream.runners.cluster.subjects import topic_of

OLDEST_SERVER = (2, 14)  # From this release, a stream can reliably take its messages from `$MQTT_msgs`.
SET_UP_PATIENCE_S = 30.0  # A cluster that was started in the same breath has elections to hold.
BEACON_S = 1.0
FULL = 0.95
ROUND_S = 0.03

_log = logging.getLogger(__name__)


class _LogGone(Exception):
    """The server has lost its data, or somebody has deleted the log."""


class Worker(Bridge):
    def __init__(self, engine: Engine, connection: Connection, engine_id: str, is_last: bool = False) -> None:
        """`is_last` says that nothing will carry the streams on: the log goes when this worker does."""
        super().__init__(engine, connection.mqtt_endpoint(), engine_id)
        self.link.relocate = connection.mqtt_endpoint
        self.link.max_backoff_s = RETRY_S * 2  # The other nodes are up, and only need a leader.
        self.peers = ClusterPeers(connection, self._count_others, self._share)
        self._connection = connection
        self._is_last = is_last
        self._context: Context | None = None
        self._holdings: Holdings | None = None
        self._usage: Usage | None = None
        self._gaps = self._beacons = 0
        self._writable_at = time.monotonic()
        self._after_beacons: deque[tuple[int, list[Partition], Message]] = deque(maxlen=MAX_PACE_REQUESTS)
        self._has_left = False
        self._round_began_at = 0.0
        engine.silence.log = self._log_silence
        engine.on_evict = self._evicted
        engine.in_charge = self._in_charge
        self.link.may_send = lambda: self._has_left or not self._held or self._in_charge()

    async def start(self) -> None:
        self._connection.check_version(*OLDEST_SERVER)
        await super().start()  # First, since the server sets up MQTT's streams for its first client.
        deadline = time.monotonic() + SET_UP_PATIENCE_S
        while not self._holdings:
            try:
                await self._set_up()
            except TROUBLE as error:
                if time.monotonic() > deadline:
                    problem = error.description if isinstance(error, APIError) else "it does not answer"
                    raise HrvstreamError(f"JetStream cannot be set up: {problem}") from None
                await asyncio.sleep(RETRY_S)
        assert self._context
        await self.peers.listen()
        # These have too few levels for the log, and would otherwise vanish without a word.
        too_short = f"{self._context.log.input_subject}.*"
        await self._connection.client.subscribe(too_short, "workers", self._refuse_short_topic)

    def describe(self) -> str:
        return f"{super().describe()} and {self._connection.servers}"

    def jobs(self) -> list[Job]:
        return [*super().jobs(), self._connection.until_closed()]

    async def analyse(self) -> None:
        """Only now does it join, so that it never holds a partition that it cannot analyse yet."""
        while self._holdings:
            jobs = [self._keep_lease(), self._holdings.run(), self._beacon(), self._watch_log()]
            jobs += self._watch_sources()
            with contextlib.suppress(_LogGone):
                async with background(*jobs):
                    await super().analyse()
            _log.error("The log is gone. Making it again; streams without a checkpoint start cold.")
            self._holdings.drop_all()
            self._usage, self._gaps = None, self._gaps + 1
            await persist(self._set_up)

    async def close(self, warm: bool) -> None:
        assert self._context
        assert self._holdings
        if self._is_last:
            self._has_left = True
            await super().close(warm)
            return
        if self._held and self._in_charge():
            try:
                async with background(self._keep_lease(), super().analyse()):
                    await asyncio.wait_for(self._holdings.hand_over(), STOP_TIMEOUT_S + 1)
            except TimeoutError:
                _log.warning("%d partitions go on from their last checkpoints.", len(self._held))
        self._holdings.drop_all()
        self._has_left = True
        with contextlib.suppress(*TROUBLE):
            await self._context.lease.give_up()
        await self._disconnect()

    def unready(self) -> str | None:
        settled_at = self._holdings and self._holdings.settled_at
        if not settled_at:
            return self._is_cut_off() or "starting"
        if reason := super().unready():
            return reason
        return "waiting for partitions" if time.monotonic() - settled_at > DEAF_S else None

    def deafness(self) -> str | None:
        if self._held and self.link.connected and not self._in_charge():
            return "the engine cannot renew its lease with the broker"
        if reason := self._is_cut_off():
            return reason
        if any(time.monotonic() - one.reader.heard_at > DEAF_S for one in self._held.values()):
            return "the engine cannot read the broker's log"
        return None if self._is_writable() else "the broker's log is not taking messages"

    def figures(self) -> Iterator[tuple[str, str, float]]:
        due = self._holdings.due if self._holdings else set()
        yield "partitions", "Partitions of the log that this worker holds.", self._share()[0]
        yield (
            "partitions_waiting",
            "Partitions that are due to it and not held.",
            len(due - self._held.keys()),
        )
        yield "workers", "Workers in the cluster.", self._count_others() + 1
        yield "log_writable", "1 while what is sent reaches the log.", self._is_writable()
        yield "log_gaps_total", "Times that input expired or was skipped unread.", self._gaps
        if usage := self._usage:
            yield "log_bytes", "Size of the log.", usage.size_bytes
            yield "log_limit_bytes", "The size at which it drops its oldest messages.", usage.limit_bytes
            yield "log_age_seconds", "Age of its oldest message.", usage.age_s

    @property
    def _held(self) -> dict[int, Partition]:
        return self._holdings.held if self._holdings else {}

    def _in_charge(self) -> bool:
        return self._holdings is not None and self._holdings.in_charge

    def _is_cut_off(self) -> str | None:
        return (
            super().deafness() if self._connection.client.is_connected else "the engine has lost its broker"
        )

    def _is_writable(self) -> bool:
        return not self._held or time.monotonic() - self._writable_at <= DEAF_S

    def _count_others(self) -> int:
        if not (self._holdings and self._context):
            return 0
        return sum(member != self._context.lease.member for member in self._holdings.members)

    def _share(self) -> tuple[int, int]:
        return len(self._held) * self._in_charge(), self._context.log.partitions if self._context else 0

    async def _set_up(self) -> None:
        connection, engine = self._connection, self.engine
        log = await Log.set_up(connection, engine.settings)
        state = await Bucket.open(connection, "state", log.replicas)
        members = await Bucket.open(connection, "workers", log.replicas, engine.settings.cluster.lease_s)
        self._context = Context(
            engine,
            log,
            state,
            Lease(members, self.engine_id),
            make_router(engine.settings, ()),
            self.checkpoints,
            self.delivered,
            on_input=self._arrival.set,
            on_beacon=self._beacon_returned,
            on_cold_start=self._ask_for_retained,
            on_gap=self._count_gap,
        )
        self._holdings = Holdings(self._context, self._release)
        self._holdings.on_confirm = self.link.send_soon

    def _subscriptions(self) -> tuple[list[str], list[tuple[str, int]]]:
        # At QoS 1 the server would have to make a consumer, which it cannot during an election.
        return [], [(self.engine.topics.pace("+"), 0)]

    def _must_wait(self) -> bool:
        """Results are never shed here, since input can wait in the log."""
        is_full = self.engine.outbox.size_bytes > self.engine.outbox.max_bytes / 2
        return bool(self.engine.inbox) and (
            is_full or self.link.pending > MAX_UNSENT or not self._in_charge()
        )

    async def _next_round(self) -> None:
        """The NATS client reads each message as it comes, so here it is the analysis that waits."""
        await self._arrival.wait()
        await asyncio.sleep(self._round_began_at + ROUND_S - time.monotonic())
        self._round_began_at = time.monotonic()

    async def _keep_lease(self) -> None:
        assert self._context
        await self._context.lease.keep(is_fit=lambda: self.link.connected)  # Or it could publish nothing.

    async def _beacon(self) -> None:
        turn = 0
        while True:
            held = list(self._held.values())
            if not held or any(one.reader.pending for one in held):
                self._writable_at = time.monotonic()  # A beacon would be far back in the line.
            if held and self._in_charge():
                turn += 1
                self._send_beacons([held[turn % len(held)]])
            self._answer_after_beacons()
            await asyncio.sleep(BEACON_S)

    async def _watch_log(self) -> None:
        assert self._context
        was_full = False
        while True:
            with contextlib.suppress(*TROUBLE):
                try:
                    usage = await self._context.log.usage()
                except NotFoundError:
                    raise _LogGone from None
                if self._usage and usage.created_t > self._usage.created_t + 1:
                    raise _LogGone  # Another worker was quicker.
                self._usage = usage
                for partition in self._held.values():
                    partition.check_retention(usage)
                if not was_full and (was_full := usage.size_bytes >= FULL * usage.limit_bytes):
                    _log.warning("The log is at its size limit, and holds only %.0f s.", usage.age_s)
            await asyncio.sleep(BEACON_S)

    def _watch_sources(self) -> list[Job]:
        """One worker is enough: whichever holds the first partition."""
        assert self._context
        log = self._context.log
        names = [name for name in (log.name, log.intake) if name and log.is_sourced and log.replicas > 1]
        return [stalled_source.keep_flowing(log.connection, name, lambda: 0 in self._held) for name in names]

    def _send_beacons(self, partitions: list[Partition]) -> None:
        assert self._context
        self._beacons += 1
        for partition in partitions:
            self._post(partition, notices.Beacon(self._context.lease.member, self._beacons))

    def _post(self, partition: Partition, notice: notices.Notice) -> None:
        assert self._context
        topic = self._context.log.notice_topic(partition.number)
        self.engine.outbox.put(Message(topic, notices.encode(notice), confirm=True))

    def _beacon_returned(self) -> None:
        self._writable_at = time.monotonic()
        self._answer_after_beacons()

    def _answer_in_turn(self, answer: Message) -> None:
        held = list(self._held.values())
        self._send_beacons(held)
        self._after_beacons.append((self._beacons, held, answer))
        self._answer_after_beacons()

    def _answer_after_beacons(self) -> None:
        while self._after_beacons:
            number, partitions, answer = self._after_beacons[0]
            if any(one.beacon < number and self._held.get(one.number) is one for one in partitions):
                return
            self._after_beacons.popleft()
            super()._answer_in_turn(answer)
            self._arrival.set()

    def _log_silence(self, silence: Silence) -> None:
        if self._holdings and (partition := self._holdings.partition_with(silence.stream)):
            self._post(partition, silence)

    def _evicted(self, name: str) -> None:
        if self._holdings and (partition := self._holdings.partition_with(name)):
            partition.evicted(name)

    def _release(self, names: set[str]) -> None:
        self.engine.release(names)
        self.link.forget(names)

    def _ask_for_retained(self, name: str) -> None:
        """Without its checkpoint, only the broker knows which of a stream's alarms are active."""
        for leaf in ("alarm/+", "status"):
            self.link.subscribe_once(self.engine.topics.output(name, leaf))

    def _count_gap(self) -> None:
        self._gaps += 1

    async def _refuse_short_topic(self, message: Msg) -> None:
        name = self.engine.admission.stream_of(topic_of(message.subject))
        self.engine.refusals.refuse(name, "unknown_topic", "the topic must end in /ecg or /rr")
