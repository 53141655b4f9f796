"""Runs an engine that takes its input from the log, and shares the ward with other workers."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Callable, Iterator

from nats.aio.msg import Msg
from nats.js.errors import APIError, NotFoundError

from hrvstream.config import Settings
from hrvstream.engine.admission import make_router
from hrvstream.engine.commands import Command
from hrvstream.engine.engine import Engine
from hrvstream.engine.items import Silence
from hrvstream.engine.saving import Saver
from hrvstream.errors import HrvstreamError, InputError
from hrvstream.lifetime import Job, background, doze
from hrvstream.net.outbox import Message
from hrvstream.runners.cluster import stalled_source
from hrvstream.runners.cluster.alarm_store import NatsAlarmStore
from hrvstream.runners.cluster.beacons import Beacons
from hrvstream.runners.cluster.bridge_feed import BridgeFeed
from hrvstream.runners.cluster.bucket import Bucket
from hrvstream.runners.cluster.connection import RETRY_S, TROUBLE, NatsConnection, persist
from hrvstream.runners.cluster.dead_workers import DeadWorkers
from hrvstream.runners.cluster.lease import Lease, engine_id_of
from hrvstream.runners.cluster.log import Log, Usage
from hrvstream.runners.cluster.ownership import Ownership
from hrvstream.runners.cluster.partition import Context, Partition
from hrvstream.runners.cluster.peers import ClusterPeers
from hrvstream.runners.cluster.subjects import partition_of, topic_of
from hrvstream.runners.cluster.subscriber_queue import SubscriberQueue
from hrvstream.runners.scheduler import MAX_UNSENT, Scheduler
from hrvstream.runners.session import DEAF_S, STOP_TIMEOUT_S, Session

SET_UP_PATIENCE_S = 30.0  # A cluster that was started in the same breath has elections to hold.
WATCH_S = 1.0
REJOIN_S = 3.0  # After an outage, a living worker is a member again within its lease and this.
FULL = 0.95

_log = logging.getLogger(__name__)


class _LogGone(Exception):
    """The server has lost its data, or somebody has deleted the log."""


class Worker:
    """`Runner` describes the methods."""

    def __init__(
        self,
        settings: Settings,
        connection: NatsConnection,
        engine_id: str,
        is_compiled: Callable[[], bool],
        is_last: bool = False,
    ) -> None:
        """`is_last` says that nothing will carry the streams on: the log goes when this worker does."""
        # NATS lets any account give any client id, and so throw its holder off. This one cannot be guessed.
        client_id = f"hrvstream-{engine_id}-{secrets.token_hex(12)}"
        self._bridge_feed = BridgeFeed(settings, connection, engine_id, client_id)
        engine = self.engine = Engine(
            settings,
            is_compiled=is_compiled,
            is_in_charge=self._is_in_charge,
            on_evict=self._evicted,
            log_silence=self._log_silence,
            copy_topic=self._bridge_feed.copy_topic,
            alarm_store=NatsAlarmStore(connection, settings.alarm_log, self._count_replicas),
            save_soon=self._save_soon,
            has_read=self._has_read,
        )
        topics = engine.topics
        self._dead_workers = DeadWorkers(topics, engine.outbox)
        self.session = Session(
            engine,
            connection.mqtt_endpoint(),
            engine_id,
            client_id,
            [],
            # At QoS 1 the server would have to make a consumer, which it cannot during an election.
            [(topic, 0) for topic in (topics.pace("+"), topics.engine("+"), topics.echo(engine_id))],
            on_pace_request=self._answer_pace_request,
            on_engine_state=self._dead_workers.note_state,
            needs_echo=settings.nats is not None,
            may_send=self._may_send,
            next_endpoint=connection.mqtt_endpoint,
            max_backoff_s=RETRY_S * 2,  # The other nodes are up, and only need a leader.
        )
        self.saver = Saver(engine, self.session.delivered)
        self.peers = ClusterPeers(connection, self._count_others, self._share)
        self._link = self.session.link
        self._scheduler = Scheduler(engine, self._link, self.why_deaf, self._must_wait)
        self._subscriber_queue = SubscriberQueue(connection, settings.cluster)
        self._connection = connection
        self._is_compiled = is_compiled
        self._is_last = is_last
        self._has_left = False
        self._gaps = 0
        self._usage: Usage | None = None
        # These three belong to one log, and are made again with it.
        self._context: Context | None = None
        self._ownership: Ownership | None = None
        self._beacons: Beacons | None = None

    async def start(self) -> None:
        self._connection.check_version()
        await self._link.connect()  # First, since the server sets up MQTT's streams for its first client.
        deadline = time.monotonic() + SET_UP_PATIENCE_S
        while not self._context:
            try:
                await self._set_up()
            except TROUBLE as error:
                if time.monotonic() > deadline:
                    problem = error.description if isinstance(error, APIError) else "it does not answer"
                    raise HrvstreamError(f"JetStream cannot be set up: {problem}") from None
                await asyncio.sleep(RETRY_S)
        await self._bridge_feed.connect()
        await self.peers.listen()
        # These have too few levels for the log, and would otherwise vanish without a word.
        too_short = f"{self._context.log.input_subject}.*"
        await self._connection.client.subscribe(too_short, "workers", self._refuse_short_topic)

    def jobs(self) -> list[Job]:
        return [
            *self.session.jobs(),
            self._scheduler.keep_time(),
            self.engine.alarm_log.run(),
            self._connection.until_closed(),
            self._bridge_feed.run(),
            self._subscriber_queue.run(),
            self._watch_for_dead_workers(),
        ]

    async def analyse(self) -> None:
        """Only now does it join, so that it never holds a partition that it cannot analyse yet."""
        while self._ownership and self._beacons:
            jobs = [self._keep_lease(), self._ownership.run(), self._beacons.run(), self._watch_log()]
            with contextlib.suppress(_LogGone):
                async with background(*jobs, *self._watch_sources()):
                    await self._scheduler.analyse()
            _log.error("The log is gone. Making it again; streams without a checkpoint start cold.")
            self._ownership.drop_all()
            self._usage = None
            self._count_gap()
            await persist(self._set_up)

    async def close(self) -> None:
        if self._is_last:
            self._has_left = True
            if self._is_compiled():
                await self._scheduler.finish(STOP_TIMEOUT_S)
            await self.session.end()
        else:
            await self._leave()
        await self._bridge_feed.close()

    async def submit(self, command: Command) -> None:
        assert self._context
        log = self._context.log
        try:
            await asyncio.wait_for(persist(lambda: log.append(command)), DEAF_S)
        except TimeoutError:
            problem = "the broker's log has not confirmed the change; it may still take effect"
            raise InputError(problem, "unavailable") from None

    def describe(self) -> str:
        return f"{self._link.endpoint.url} and {self._connection.servers}"

    def why_unready(self) -> str | None:
        settled_at = self._ownership and self._ownership.settled_at
        if not settled_at:
            return self._why_cut_off() or self.session.why_unheard() or "starting"
        if reason := self.why_deaf() or self.session.why_unheard() or self.engine.overload():
            return reason
        return "waiting for partitions" if time.monotonic() - settled_at > DEAF_S else None

    def why_deaf(self) -> str | None:
        if self._held and self._link.connected and not self._is_in_charge():
            return "the engine cannot renew its lease with the broker"
        if reason := self._why_cut_off():
            return reason
        if any(time.monotonic() - one.reader.heard_at > DEAF_S for one in self._held.values()):
            return "the engine cannot read the broker's log"
        return None if self._is_log_writable() else "the broker's log is not taking messages"

    def extra_metrics(self) -> Iterator[tuple[str, str, float]]:
        waiting = len(self._ownership.waiting) if self._ownership else 0
        yield "partitions", "Partitions of the log that this worker holds.", self._share()[0]
        yield "partitions_waiting", "Partitions that are due to it and not held.", waiting
        yield "workers", "Workers in the cluster.", self._count_others() + 1
        yield "log_writable", "1 while what is sent reaches the log.", self._is_log_writable()
        yield "log_gaps_total", "Times that input expired or was skipped unread.", self._gaps
        if usage := self._usage:
            yield "log_bytes", "Size of the log.", usage.size_bytes
            yield "log_limit_bytes", "The size at which it drops its oldest messages.", usage.limit_bytes
            yield "log_age_seconds", "Age of its oldest message.", usage.age_s
        if queue := self._subscriber_queue.usage:
            yield "subscriber_queue_bytes", "What the broker keeps for MQTT subscribers.", queue.size_bytes
            yield "subscriber_queue_limit_bytes", "The size at which it drops the oldest.", queue.limit_bytes

    async def _set_up(self) -> None:
        connection, settings = self._connection, self.engine.settings
        log = await Log.set_up(connection, settings)
        state = await Bucket.open(connection, "state", log.replicas)
        members = await Bucket.open(connection, "workers", log.replicas, settings.cluster.lease_s)
        self._context = Context(
            self.engine,
            self.session,
            self._scheduler,
            self.saver,
            log,
            state,
            Lease(members, self.session.engine_id),
            make_router(settings, ()),
            is_in_charge=self._is_in_charge,
            on_beacon=self._beacon_returned,
            on_gap=self._count_gap,
        )
        self._ownership = Ownership(self._context)
        self._beacons = Beacons(self._context, self._ownership)

    async def _leave(self) -> None:
        assert self._context
        assert self._ownership
        if self._held and self._is_in_charge():
            try:
                async with background(
                    self._keep_lease(), self._scheduler.analyse(), self.engine.alarm_log.run()
                ):
                    await asyncio.wait_for(self._ownership.hand_over(), STOP_TIMEOUT_S + 1)
            except TimeoutError:
                _log.warning("%d partitions go on from their last checkpoints.", len(self._held))
        self._ownership.drop_all()
        self._has_left = True
        with contextlib.suppress(*TROUBLE):
            await self._context.lease.give_up()
        await self.engine.alarm_log.flush()
        await self.session.disconnect()

    async def _keep_lease(self) -> None:
        assert self._context
        await self._context.lease.keep(is_fit=lambda: self._link.connected)  # Or it could publish nothing.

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
            await doze(WATCH_S)

    async def _watch_for_dead_workers(self) -> None:
        while True:
            await doze(WATCH_S)
            if self._ownership and self._context and self._ownership.members and self._is_in_charge():
                members = [engine_id_of(member) for member in self._ownership.members]
                self._dead_workers.review(members, self._context.lease.length_s + REJOIN_S)

    def _watch_sources(self) -> list[Job]:
        """One worker is enough: whichever holds the first partition."""
        assert self._context
        log = self._context.log
        names = [name for name in (log.name, log.intake) if name and log.is_sourced and log.replicas > 1]
        return [stalled_source.keep_flowing(log.connection, name, lambda: 0 in self._held) for name in names]

    @property
    def _held(self) -> dict[int, Partition]:
        return self._ownership.held if self._ownership else {}

    def _is_in_charge(self) -> bool:
        return self._ownership is not None and self._ownership.in_charge

    def _is_log_writable(self) -> bool:
        return self._beacons is None or self._beacons.is_log_writable

    def _why_cut_off(self) -> str | None:
        if not self._connection.client.is_connected:
            return "the engine has lost its broker"
        return self.session.why_deaf()

    def _may_send(self) -> bool:
        return self._has_left or not self._held or self._is_in_charge()

    def _must_wait(self) -> bool:
        """Results are never shed here, since input can wait in the log."""
        is_full = self.engine.outbox.size_bytes > self.engine.outbox.max_bytes / 2
        return bool(self.engine.inbox) and (
            is_full or self._link.pending > MAX_UNSENT or not self._is_in_charge()
        )

    def _count_others(self) -> int:
        if not (self._ownership and self._context):
            return 0
        return sum(member != self._context.lease.member for member in self._ownership.members)

    def _share(self) -> tuple[int, int]:
        """The partitions that are here, and in all."""
        return len(self._held) * self._is_in_charge(), self._context.log.partitions if self._context else 0

    def _answer_pace_request(self, answer: Message) -> None:
        (self._beacons or self._scheduler).send_once_analysed(answer)

    def _beacon_returned(self) -> None:
        assert self._beacons
        self._beacons.note_return()

    def _log_silence(self, silence: Silence) -> None:
        if self._ownership and (partition := self._ownership.partition_with(silence.stream)):
            partition.post(silence)

    def _evicted(self, name: str) -> None:
        if self._ownership and (partition := self._ownership.partition_with(name)):
            partition.evicted(name)

    def _save_soon(self, name: str) -> None:
        if self._ownership and (partition := self._ownership.partition_with(name)):
            partition.save_soon()

    def _has_read(self, name: str, t: float) -> bool:
        partition = self._context and self._held.get(partition_of(name, self._context.log.partitions))
        return bool(partition and partition.reader.t > t)

    def _count_replicas(self) -> int:
        assert self._context
        return self._context.log.replicas

    def _count_gap(self) -> None:
        self._gaps += 1

    async def _refuse_short_topic(self, message: Msg) -> None:
        name = self.engine.admission.stream_of(topic_of(message.subject))
        self.engine.refusals.refuse(name, "unknown_topic", "the topic must end in /ecg or /rr")
