"""Moves one partition of the intake into the log, where each message is under its stream's id."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from nats.aio.msg import Msg

from hrvstream import devices
from hrvstream.devices.clocks import StreamClocks
from hrvstream.engine.admission import make_router
from hrvstream.engine.engine import Engine
from hrvstream.lifetime import background
from hrvstream.monitor import EcgChunk
from hrvstream.runners.cluster import notices
from hrvstream.runners.cluster.connection import persist
from hrvstream.runners.cluster.log import ACKNOWLEDGED, DECODED, NOTICE, Log
from hrvstream.runners.cluster.partition_record import Progress
from hrvstream.runners.cluster.reader import Reader
from hrvstream.runners.cluster.subjects import partition_of, topic_of

MAX_WAITING = 64
MAX_CLOCKS = 400  # So that the partition's record stays within the server's default max_payload.
_HEADER_ROOM_BYTES = 1024

_log = logging.getLogger(__name__)


class _Entry(NamedTuple):
    position: int
    subject: str
    payload: bytes
    headers: dict[str, str]
    stream: str
    clocks: StreamClocks | None


class Relay:
    def __init__(
        self, engine: Engine, log: Log, partition: int, progress: Progress, is_in_charge: Callable[[], bool]
    ) -> None:
        assert log.intake
        self._engine = engine
        self._log = log
        self._waiting: deque[_Entry] = deque()
        self._more = asyncio.Event()
        self._reader = Reader(
            log.connection,
            log.intake,
            log.intake_subject(partition, ">"),
            self._received,
            lambda: len(self._waiting) < MAX_WAITING and is_in_charge(),
        )
        self._reader.start_after(progress.relayed)
        self._router = make_router(engine.settings, engine.settings.feeds)
        self._clocks = dict(progress.clocks)
        """As of `position`, the least recently heard first."""
        for stream, (_, clocks) in self._clocks.items():
            self._router.clocks.put(stream, clocks)

    @property
    def position(self) -> int:
        """Up to which the intake is in the log."""
        return self._waiting[0].position - 1 if self._waiting else self._reader.position

    def clocks(self) -> dict[str, tuple[float, StreamClocks]]:
        """What a next owner needs, to date the messages after `position` as they would be dated here."""
        since_t = time.time() - self._engine.settings.limits.idle_s
        self._clocks = {
            name: one for name, one in list(self._clocks.items())[-MAX_CLOCKS:] if one[0] > since_t
        }
        return dict(self._clocks)

    async def run(self) -> None:
        async with background(self._reader.run()):
            while True:
                await self._more.wait()
                self._more.clear()
                batch = list(self._waiting)
                await persist(lambda batch=batch: self._write(batch))  # type: ignore[misc]
                for entry in batch:
                    self._waiting.popleft()
                    if entry.clocks:
                        self._clocks.pop(entry.stream, None)
                        self._clocks[entry.stream] = time.time(), entry.clocks

    async def _write(self, batch: list[_Entry]) -> None:
        publish = self._log.connection.jetstream.publish
        await asyncio.gather(*[publish(one.subject, one.payload, headers=one.headers) for one in batch])

    def _received(self, subject: str, message: Msg) -> None:
        if subject.startswith(ACKNOWLEDGED):
            subject = subject.removeprefix(ACKNOWLEDGED)
        elif self._log.is_sourced and (message.headers or {}).get("Nmqtt-Pub", "0") != "0":
            return  # Sent at QoS 1 or 2, so it comes by way of the server's own store.
        native = subject.removeprefix(f"{self._log.input_subject}.")
        if native != subject:
            self._queue(native.partition(".")[0], native, message.data)
        else:
            self._decode(topic_of(subject), message.data)

    def _decode(self, topic: str, payload: bytes) -> None:
        try:
            parts = self._router.parts(topic, payload, self._reader.t)
        except devices.Refusal as refusal:
            self._refuse(refusal.stream, refusal.reason, str(refusal))
            return
        except Exception:
            _log.exception("A message could not be decoded.")
            self._refuse(None, "internal", "the engine failed on this message; its log has the details")
            return
        for number, part in enumerate(parts):
            if isinstance(part, devices.Refusal):
                self._refuse(part.stream, part.reason, str(part), number)
                continue
            stream, one = part
            if isinstance(one, devices.Remark):
                self._queue(
                    stream, NOTICE, notices.encode(notices.Remarked(stream, one.reason, one.message)), number
                )
            else:
                leaf = "ecg" if isinstance(one, EcgChunk) else "rr"
                self._queue(
                    stream, f"{stream}.{leaf}", devices.encode(one, msgpack=True), number, decoded=True
                )

    def _refuse(self, stream: str | None, reason: str, message: str, part: int = 0) -> None:
        if stream is None:
            self._engine.admission.refuse(None, reason, message)
        else:
            self._queue(stream, NOTICE, notices.encode(notices.Refused(stream, reason, message)), part)

    def _queue(self, key: str, rest: str, payload: bytes, part: int = 0, decoded: bool = False) -> None:
        reader, log = self._reader, self._log
        if len(payload) > log.connection.client.max_payload - _HEADER_ROOM_BYTES:
            stream = (
                key if decoded else self._engine.admission.stream_of(topic_of(f"{log.input_subject}.{rest}"))
            )
            self._refuse(
                stream, "too_large", "the message is too large for the NATS server's max_payload", part
            )
            return
        # By this id the server drops what a previous owner has relayed in the last two minutes.
        headers = {"Nats-Msg-Id": f"{reader.position}.{part}.{reader.t:.3f}"} | (
            {DECODED: "1"} if decoded else {}
        )
        subject = log.subject(partition_of(key, log.partitions), rest)
        self._waiting.append(
            _Entry(reader.position, subject, payload, headers, key, self._router.clocks.get(key))
        )
        self._more.set()
