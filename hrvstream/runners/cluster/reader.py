"""Reading part of a JetStream stream in order, with nothing missed and nothing twice."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import msgspec
from nats.aio.msg import Msg

from hrvstream.runners.cluster.connection import RETRY_S, TROUBLE, NatsConnection
from hrvstream.runners.cluster.log import nanoseconds, unix_t

BATCH_MESSAGES = 128
PULL_EVERY_S = 1.0  # At multiples of this, so that all partitions' pulls go in one write.
PULL_S = 1.25  # Pulls overlap, or what came between two would wait for a further round.
PATIENCE_S = 2.5  # A pull ends with a status within PULL_S, so a longer wait means that it was lost.
ABANDONED_S = 10.0
CLOCKS_AGREE_S = 1.0
_HEADROOM_BYTES = 65_536
_ORDINARY_ENDS = ("Request Timeout", "Batch Completed", "Message Size Exceeds MaxBytes")

_log = logging.getLogger(__name__)


class Reader:
    """The position is ours to keep, so the server's consumer is disposable: any doubt, and we make another.

    `on_message` gets each message, and the rest of its subject, once `position` and `t` are its own.
    """

    def __init__(
        self,
        connection: NatsConnection,
        stream: str,
        subjects: str,
        on_message: Callable[[str, Msg], None],
        has_room: Callable[[], bool] = lambda: True,
    ) -> None:
        self.position = 0
        self.t = 0.0
        """When the server stored the newest message that has been read, by the server's clock."""
        self.skew_s = 0.0
        """How far the server's clock is ahead of ours."""
        self.pending: int | None = None
        """Messages that are yet to be read, once that is known."""
        self.heard_at = time.monotonic()
        self._connection = connection
        self._stream = stream
        self._subjects = subjects
        self._cut = subjects.count(".")
        self._on_message = on_message
        self._has_room = has_room
        self._from_t: float | None = None
        self._expected = 0
        """The consumer's own number for its next message; 0 once that consumer is not to be trusted."""
        self._pulls: dict[str, float] = {}
        """When each open pull was sent, by the subject to which its status will come."""
        self._must_act = asyncio.Event()

    def start_after(self, position: int, t: float = 0.0) -> None:
        """Call it before `run`."""
        self.position, self.t, self.heard_at = position, t, time.monotonic()

    def jump(self, t: float) -> None:
        """Go on from that time, and not from `position`."""
        self._from_t = t
        self._distrust()

    def stop(self) -> None:
        """Pass on nothing more, even of what has already arrived. Cancel `run` as well."""
        self._expected = 0

    async def run(self) -> None:
        while True:
            try:
                await self._read()
            except TROUBLE as error:
                _log.debug("Reading %s: %r", self._subjects, error)
                await asyncio.sleep(RETRY_S)

    async def _read(self) -> None:
        client = self._connection.client
        consumer = await self._create_consumer()
        inbox = client.new_inbox()
        pull = {
            "batch": BATCH_MESSAGES,
            "expires": nanoseconds(PULL_S),
            "max_bytes": client.max_payload + _HEADROOM_BYTES,
        }
        subject, body = f"$JS.API.CONSUMER.MSG.NEXT.{self._stream}.{consumer}", msgspec.json.encode(pull)
        self._expected, self._pulls, self.heard_at = 1, {}, time.monotonic()
        numbers, due_at = itertools.count(), 0.0
        try:
            async with client.receiving(f"{inbox}.*", self._received):
                while self._expected:
                    now = time.monotonic()
                    lost_at = min(self._pulls.values(), default=now) + PATIENCE_S
                    if now >= lost_at:
                        raise TimeoutError
                    if not self._pulls:
                        self.heard_at = now
                    if not self._has_room():
                        await asyncio.sleep(0.01)
                        continue
                    self._must_act.clear()
                    if now >= due_at or not self._pulls:
                        self._pulls[reply := f"{inbox}.{next(numbers)}"] = now
                        due_at = now - now % PULL_EVERY_S + PULL_EVERY_S
                        await client.publish(subject, body, reply)
                    timer = asyncio.get_running_loop().call_later(
                        min(due_at, lost_at) - now, self._must_act.set
                    )
                    await self._must_act.wait()
                    timer.cancel()
        finally:
            self._expected = 0
            with contextlib.suppress(*TROUBLE):
                await client.publish(f"$JS.API.CONSUMER.DELETE.{self._stream}.{consumer}")

    async def _create_consumer(self) -> str:
        start: dict[str, Any] = {"deliver_policy": "by_start_sequence", "opt_start_seq": self.position + 1}
        if self._from_t is not None:
            moment = datetime.fromtimestamp(self._from_t, UTC).isoformat()
            start = {"deliver_policy": "by_start_time", "opt_start_time": moment}
        config = {
            "filter_subject": self._subjects,
            "ack_policy": "none",
            "inactive_threshold": nanoseconds(ABANDONED_S),
            "mem_storage": True,
            "num_replicas": 1,
        }
        asked_t = time.time()
        info = await self._connection.api(
            f"CONSUMER.CREATE.{self._stream}", {"stream_name": self._stream, "config": config | start}
        )
        server_t, now_t = unix_t(info["ts"]), time.time()
        agree = asked_t - CLOCKS_AGREE_S <= server_t <= now_t + CLOCKS_AGREE_S
        self.skew_s = 0.0 if agree else server_t - now_t
        self.pending = info["num_pending"]
        return str(info["name"])

    def _received(self, message: Msg) -> None:
        if not self._expected:
            return
        if not message.reply:
            if (message.headers or {}).get("Description") not in _ORDINARY_ENDS:
                self._distrust()
            self._pulls.pop(message.subject, None)
            self.heard_at = time.monotonic()
            if not self._pulls:
                self._must_act.set()
            return
        # $JS.ACK.[domain.account.]stream.consumer.deliveries.position.number.time.pending[.token]
        tokens = message.reply.split(".")
        position, number, time_ns, pending = tokens[5:] if len(tokens) == 9 else tokens[7:11]
        if int(number) != self._expected:
            self._distrust()
            return
        self._expected += 1
        self._from_t = None
        self.position, self.t, self.pending = int(position), int(time_ns) / 1e9, int(pending)
        self._on_message(message.subject.split(".", self._cut)[-1], message)

    def _distrust(self) -> None:
        self._expected = 0
        self._must_act.set()
