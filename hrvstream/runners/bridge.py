"""Runs an `Engine` on an MQTT broker."""

import asyncio
import contextlib
import logging
import re
import time
from collections import deque
from collections.abc import Iterator

import msgspec

from hrvstream import __version__
from hrvstream.engine.engine import Engine
from hrvstream.engine.resume import Tally
from hrvstream.lifetime import Job
from hrvstream.monitor import Alarm, Status
from hrvstream.net.mqtt import MAX_IN_FLIGHT, Endpoint, MqttLink
from hrvstream.net.outbox import Message
from hrvstream.net.topics import EngineState

SLICE_S = 0.005  # Mosquitto sends 20 messages and waits, so this lets 4,000 a second in.
SHORT_SLICE_S = 0.001  # While the broker has more for us, and for a backlog.
BACKLOG_WAIT_S = 0.02  # At most, so that it never starves.
ROUND_S = 0.05
TICK_S = 0.25
PROBE_S = 1.0  # After this long without a packet, the broker is asked for one.
DEAF_S = 5.0  # After this long, it is taken to be away, though its connection may not have failed yet.
MAX_UNSENT = 2000  # Analysis waits for a slow broker, so that a backlog is shed last and fairly.
MAX_PACE_REQUESTS = 1000
MAX_PACE_BYTES = 64
STOP_TIMEOUT_S = 3.0  # Twice this, and the checkpoints, are within the 10 s that Docker allows.

_log = logging.getLogger(__name__)
_decode_retained = msgspec.json.Decoder(Alarm | Status).decode


class Bridge:
    """`await start()`, keep `jobs()` going, add `analyse()` once the code is compiled, and `await close()`.

    This one keeps nothing between runs. `DurableBridge` and `cluster.Worker` do.
    """

    def __init__(self, engine: Engine, endpoint: Endpoint, engine_id: str) -> None:
        topics = engine.topics
        self.engine = engine
        self.engine_id = engine_id
        self.checkpoints = Tally()
        self.link = MqttLink(
            endpoint,
            engine.settings.mqtt,
            f"hrvstream-{engine_id}",
            engine.outbox,
            *self._subscriptions(),
            will=self._state(online=False),
        )
        self.link.round_s = ROUND_S
        self.link.max_payload_bytes = engine.settings.limits.max_message_bytes
        self.link.on_oversized = self._on_oversized
        self.link.on_message = self._on_message
        self.link.on_connect = self._on_connect
        self._own_topics = tuple(f"{topics.root}/{level}/" for level in ("out", "engine", "pace"))
        self._pace_topic = re.compile(re.escape(topics.pace("")) + "([A-Za-z0-9_-]{1,64})")
        self._pace_requests: deque[tuple[float, Message]] = deque(maxlen=MAX_PACE_REQUESTS)
        self._arrival = asyncio.Event()
        self._probe = Message(topics.pace_answer(engine_id, engine_id), b"", confirm=True)

    async def start(self) -> None:
        await self.link.connect()

    def describe(self) -> str:
        return str(self.link.endpoint.url)

    def jobs(self) -> list[Job]:
        return [self.link.run(), self._keep_time()]

    def unready(self) -> str | None:
        return self.deafness() or self.engine.overload()

    def figures(self) -> Iterator[tuple[str, str, float]]:
        """The name, help text and value of each metric that only this kind of bridge has."""
        yield from ()

    def deafness(self) -> str | None:
        """Why messages cannot be arriving, if they cannot."""
        if not self.link.connected:
            return "the engine has lost its broker"
        if time.monotonic() - self.link.heard_at > DEAF_S:
            return "the broker is not answering the engine"
        return None

    async def analyse(self) -> None:
        worked_at = 0.0
        while True:
            self._arrival.clear()
            if self._must_wait() or (time.monotonic() - worked_at < BACKLOG_WAIT_S and self._must_give_way()):
                await asyncio.sleep(SHORT_SLICE_S)
                continue
            more = self.engine.work(SHORT_SLICE_S if self.link.is_behind else SLICE_S, SHORT_SLICE_S)
            worked_at = time.monotonic()
            self._answer_pace_requests()
            await (asyncio.sleep(0) if more else self._next_round())

    async def delivered(self) -> None:
        """Wait until the broker has acknowledged every result so far."""
        done = asyncio.Event()
        self.engine.outbox.put(self._probe._replace(receipt=done.set))
        await done.wait()

    async def close(self, warm: bool) -> None:
        """Finish what has arrived, mark the streams and the engine as offline, and disconnect."""
        await self._finish_analysis(warm)
        self.engine.stop()
        await self._disconnect()
        if self.link.pending:
            _log.warning("%d messages were not delivered to the broker.", self.link.pending)

    def _subscriptions(self) -> tuple[list[str], list[tuple[str, int]]]:
        """Those that the broker must allow, and those that it may refuse."""
        topics = self.engine.topics
        # At QoS 1, Mosquitto would drop all but the first 1,020 retained messages.
        retained = [(topics.output("+", "alarm/+"), 0), (topics.output("+", "status"), 0)]
        return self.engine.admission.router.topics, [*retained, (topics.pace("+"), 1)]

    def _must_wait(self) -> bool:
        return self.link.pending > MAX_UNSENT and not self.deafness()

    def _must_give_way(self) -> bool:
        """A backlog must hold up neither the reading of live input, nor the sending of its results."""
        link, inbox = self.link, self.engine.inbox
        is_busy = link.is_behind or (link.pending > MAX_IN_FLIGHT and not self.deafness())
        return is_busy and bool(inbox) and not inbox.has_live

    async def _next_round(self) -> None:
        await self._arrival.wait()

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            link = self.link
            if link.connected and not link.pending and time.monotonic() - link.heard_at > PROBE_S:
                self.engine.outbox.put(self._probe)
            self.engine.tick(self.deafness())

    async def _finish_analysis(self, more: bool) -> None:
        deadline = time.monotonic() + STOP_TIMEOUT_S
        while more and time.monotonic() < deadline:
            await asyncio.sleep(0)
            more = self.engine.work(SLICE_S)

    async def _disconnect(self) -> None:
        self.engine.outbox.put(self._state(online=False))
        # A retained message overtakes others, and the broker must have read all that went before we hang up.
        self.engine.outbox.put(self._probe)
        await self.link.close(STOP_TIMEOUT_S)

    def _state(self, online: bool) -> Message:
        state = EngineState(self.engine_id, online, __version__)
        return Message(self.engine.topics.engine(self.engine_id), msgspec.json.encode(state), retain=True)

    def _on_connect(self) -> None:
        self.engine.outbox.put(self._state(online=True))
        if self.link.connections > 1:
            self.engine.resume()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if not topic.startswith(self._own_topics):
            # A device's retained message is old, and would revive its stream at each connection.
            if not retained:
                self.engine.admission.receive(topic, payload)
        elif retained:
            with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                event = _decode_retained(payload)
                if topic == self.engine.topics.event(event):
                    self.engine.inherit(event)
        elif request := self._pace_topic.fullmatch(topic):
            answer = Message(
                self.engine.topics.pace_answer(request[1], self.engine_id), payload[:MAX_PACE_BYTES]
            )
            self._answer_in_turn(answer)
        self._arrival.set()

    def _on_oversized(self, topic: str, size_bytes: int, retained: bool) -> None:
        if not (retained or topic.startswith(self._own_topics)):
            self.engine.admission.receive_oversized(topic, size_bytes)

    def _answer_in_turn(self, answer: Message) -> None:
        """Send it once all that has been received so far is analysed."""
        self._pace_requests.append((time.monotonic(), answer))

    def _answer_pace_requests(self) -> None:
        if self._pace_requests:
            analysed_until = time.monotonic() - self.engine.backlog_s()
            while self._pace_requests and self._pace_requests[0][0] <= analysed_until:
                self.engine.outbox.put(self._pace_requests.popleft()[1])
