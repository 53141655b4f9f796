"""Publishes a playlist on time, and never faster than it can be taken.

A broker drops what a subscriber has no room for, and tells nobody. So above real time the player asks each
online engine, after every batch, to answer once it has analysed that batch, and stays at most two ahead.
"""

import asyncio
import contextlib
import logging
import secrets
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec

from hrvstream.config import Settings
from hrvstream.devices import encode
from hrvstream.engine.rate_limits import RateLimit
from hrvstream.errors import HrvstreamError
from hrvstream.lifetime import background
from hrvstream.monitor import EcgChunk
from hrvstream.net.mqtt import Endpoint, MqttLink, Publish
from hrvstream.net.outbox import Message, Outbox
from hrvstream.net.topics import EngineState, Topics
from hrvstream.simulate.playlist import Playlist

BATCH_MESSAGES = 200  # Two batches are well within the 1,000 messages that Mosquitto queues.
BATCH_BYTES = 1_000_000
MAX_UNSENT = 100
ENGINE_PATIENCE_S = 90.0  # An engine that is compiling for the first time is silent for a good while.
BROKER_PATIENCE_S = 60.0
CLOSE_TIMEOUT_S = 2.0

_log = logging.getLogger(__name__)


class Outgoing(NamedTuple):
    due_s: float
    stream: str
    leaf: str
    """The end of the topic."""
    payload: bytes


def encoded(playlist: Playlist, start_t: float | None = None) -> Iterator[Outgoing]:
    """The first sample is dated `start_t`, or else when the first message is asked for."""
    for due_s, stream, chunk in playlist.messages(start_t):
        if isinstance(chunk, EcgChunk) and len(chunk.leads) == 1:  # As `samples`, which every release reads.
            chunk = EcgChunk(chunk.samples, chunk.fs_hz, unit=chunk.unit, t=chunk.t, seq=chunk.seq)
        yield Outgoing(due_s, stream, "ecg" if isinstance(chunk, EcgChunk) else "rr", encode(chunk))


class Player:
    def __init__(self, settings: Settings, endpoint: Endpoint, speed: float = 1.0) -> None:
        """`speed` is a multiple of real time, and may be infinite."""
        self.position_s = 0.0
        self.sent = 0
        self._settings = settings
        self._speed = speed
        self._topics = Topics(settings.prefix)
        self._id = f"replay-{secrets.token_hex(4)}"
        self._paced = speed > 1
        feedback = [(self._topics.engine("+"), 1), (self._topics.pace_answer(self._id, "+"), 1)]
        self._link = MqttLink(
            endpoint,
            settings.mqtt,
            self._id,
            Outbox(2**62),
            (),
            feedback if self._paced else (),
            on_message=self._on_message,
            on_connect=self._ask_again,
        )
        self._asked = 0
        self._answered: dict[str, int] = {}
        """The last batch that each online engine has finished."""
        self._answer = asyncio.Event()

    async def play(self, messages: Iterable[Outgoing]) -> None:
        """Returns once all is delivered."""
        await self._link.connect()
        try:
            async with background(self._link.run()):
                await self._send_all(messages)
        finally:
            await self._link.close(CLOSE_TIMEOUT_S)

    async def _send_all(self, messages: Iterable[Outgoing]) -> None:
        began = time.monotonic()
        # Half the burst, since messages that are sent evenly may not arrive so.
        rates = defaultdict[str, RateLimit](lambda: RateLimit(self._settings.limits, began, share=0.5))
        batch_messages = batch_bytes = 0
        for due_s, stream, leaf, payload in messages:
            # Each wait is measured from the start, so that errors never add up.
            if (wait_s := began + due_s / self._speed - time.monotonic()) > 0:
                await asyncio.sleep(wait_s)
            while not rates[stream].allows(len(payload), time.monotonic()):  # noqa: ASYNC110
                await asyncio.sleep(0.01)
            self._link.outbox.put(Message(self._topics.input(stream, leaf), payload))
            self.position_s, self.sent = due_s, self.sent + 1
            batch_messages, batch_bytes = batch_messages + 1, batch_bytes + len(payload)
            if self._link.pending > MAX_UNSENT:
                await self._drain(MAX_UNSENT // 2)
            if batch_messages >= BATCH_MESSAGES or batch_bytes >= BATCH_BYTES:
                batch_messages = batch_bytes = 0
                await self._keep_pace(ahead=1)
        await self._drain(0)
        await self._keep_pace(ahead=0)

    async def _drain(self, down_to: int) -> None:
        try:
            async with asyncio.timeout(BROKER_PATIENCE_S):
                await self._link.drain(down_to)
        except TimeoutError:
            url = self._link.endpoint.url
            raise HrvstreamError(f"the broker {url} has taken nothing for {BROKER_PATIENCE_S:g} s") from None

    async def _keep_pace(self, ahead: int) -> None:
        await asyncio.sleep(0)
        if not (self._paced and self._answered):
            return
        self._asked += 1
        self._ask_again()
        try:
            async with asyncio.timeout(ENGINE_PATIENCE_S):
                while min(self._answered.values(), default=self._asked) < self._asked - ahead:
                    self._answer.clear()
                    await self._answer.wait()
        except TimeoutError:
            for engine in [one for one, batch in self._answered.items() if batch < self._asked - ahead]:
                _log.warning("The engine %r does not answer; going on without waiting for it.", engine)
                del self._answered[engine]

    def _ask_again(self) -> None:
        if self._asked:
            self._link.outbox.put(Message(self._topics.pace(self._id), b"%d" % self._asked))

    def _on_message(self, message: Publish) -> None:
        topic, payload = message.topic, message.payload or b""
        engine = topic.rpartition("/")[2]
        with contextlib.suppress(msgspec.DecodeError, ValueError):
            if topic != self._topics.engine(engine):
                if engine in self._answered:
                    self._answered[engine] = max(self._answered[engine], int(payload))
            elif payload and msgspec.json.decode(payload, type=EngineState).online:
                self._answered.setdefault(engine, self._asked)
                self._ask_again()  # It may have missed the question while it was reconnecting.
            else:
                self._answered.pop(engine, None)
        self._answer.set()
