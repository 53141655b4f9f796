"""An engine's connection to MQTT: its results and its own state go out, and what it must hear comes in."""

import asyncio
import contextlib
import logging
import re
import time
from collections.abc import Callable, Sequence

import msgspec

from hrvstream import __version__
from hrvstream.engine.checkpoint import read_retained
from hrvstream.engine.engine import Engine
from hrvstream.errors import InputError
from hrvstream.lifetime import ROUND_S, Job, doze
from hrvstream.net.mqtt import Endpoint, MqttLink, Publish
from hrvstream.net.mqtt.link import MAX_BACKOFF_S
from hrvstream.net.outbox import Message
from hrvstream.net.topics import CHECKER, EngineState, Topics
from hrvstream.runners.echo import EchoCheck

LOOK_S = 0.25
PING_S = 1.0  # After this long without a packet, the broker is asked for one.
DEAF_S = 5.0  # After this long, it is taken to be away, though its connection may not have failed yet.
MAX_PACE_BYTES = 64
STOP_TIMEOUT_S = 3.0  # Twice this, and the checkpoints, are within the 10 s that Docker allows.

_log = logging.getLogger(__name__)


def state_message(topics: Topics, state: EngineState) -> Message:
    return Message(topics.engine(state.engine), msgspec.json.encode(state), retain=True)


class Session:
    def __init__(
        self,
        engine: Engine,
        endpoint: Endpoint,
        engine_id: str,
        client_id: str,
        subscriptions: Sequence[str],
        optional_subscriptions: Sequence[tuple[str, int]],
        *,
        on_pace_request: Callable[[Message], None],
        on_input: Callable[[Publish], None] = lambda message: None,
        on_engine_state: Callable[[EngineState, bool], None] = lambda state, retained: None,
        needs_echo: bool = True,
        may_send: Callable[[], bool] = lambda: True,
        next_endpoint: Callable[[], Endpoint] | None = None,
        persistent: bool = False,
        max_backoff_s: float = MAX_BACKOFF_S,
    ) -> None:
        """`on_pace_request` is given the answer, to send when it is due. `MqttLink` describes the rest.

        `needs_echo` is false only for a broker that is known to have no access list.
        """
        topics = engine.topics
        self.engine_id = engine_id
        self._engine = engine
        self.has_heard_retained = False
        self.on_check_request: Callable[[str, bytes], None] = lambda client, payload: None
        self._on_input = on_input
        self._on_engine_state = on_engine_state
        self._echo = EchoCheck(topics.echo(engine_id), engine.outbox) if needs_echo else None
        self._is_leaving = False
        self._on_pace_request = on_pace_request
        self._own_topics = tuple(f"{topics.root}/{level}/" for level in ("out", "engine", "pace"))
        self._pace_topic = re.compile(re.escape(topics.pace("")) + "([A-Za-z0-9_-]{1,64})")
        self._ping = Message(topics.pace_answer(engine_id, engine_id), b"", confirm=True)
        self.link = MqttLink(
            endpoint,
            engine.settings.mqtt,
            client_id,
            engine.outbox,
            subscriptions,
            optional_subscriptions,
            on_message=self._received,
            on_connect=self._connected,
            may_send=may_send,
            next_endpoint=next_endpoint,
            will=self._state(online=False),
            persistent=persistent,
            max_payload_bytes=engine.settings.limits.max_message_bytes,
            max_backoff_s=max_backoff_s,
            round_s=ROUND_S,
        )

    def jobs(self) -> list[Job]:
        return [self.link.run(), self._keep_checking()]

    def why_deaf(self) -> str | None:
        if not self.link.connected:
            return "the engine has lost its broker"
        if time.monotonic() - self.link.heard_at > DEAF_S:
            return "the broker is not answering the engine"
        return None

    @property
    def hears_results(self) -> bool:
        return self.link.connected and (self._echo is None or self._echo.is_heard)

    def why_unheard(self) -> str | None:
        """Why results may be reaching nobody, if they may."""
        if self._echo and self._echo.has_failed:
            return (
                "the engine does not hear its own results: the broker must let it write and read "
                f"{self._engine.topics.root}/out/#, so check its access list and the prefix setting"
            )
        return None if self.hears_results else "starting"

    async def delivered(self) -> None:
        """Wait until the broker has acknowledged every result so far."""
        done = asyncio.Event()
        self._engine.outbox.put(self._ping._replace(receipt=done.set))
        await done.wait()

    async def disconnect(self) -> None:
        self._is_leaving = True
        self._engine.outbox.put(self._state(online=False))
        # A retained message overtakes others, and the broker must have read all that went before we hang up.
        self._engine.outbox.put(self._ping)
        await self.link.close(STOP_TIMEOUT_S)

    async def end(self) -> None:
        """Mark the streams as offline and disconnect, for an engine whose streams nobody will carry on."""
        self._engine.stop()
        await self.disconnect()
        if self.link.pending:
            _log.warning("%d messages were not delivered to the broker.", self.link.pending)

    async def _keep_checking(self) -> None:
        link = self.link
        while True:
            await doze(LOOK_S)
            if self._echo and link.connected:
                self._echo.ask_if_due()
            if link.connected and not link.pending and time.monotonic() - link.heard_at > PING_S:
                self._engine.outbox.put(self._ping)

    def _state(self, online: bool) -> Message:
        return state_message(self._engine.topics, EngineState(self.engine_id, online, __version__))

    def _connected(self) -> None:
        self._engine.outbox.put(self._state(online=True))
        if self._echo:
            self._echo.note_connection()
        if self.link.connections > 1:
            self._engine.reconnected()

    def _received(self, message: Publish) -> None:
        topic, payload, topics = message.topic, message.payload, self._engine.topics
        if not topic.startswith(self._own_topics):
            self._on_input(message)
        elif payload is None:
            return
        elif self._echo and topic == self._echo.topic:
            self._echo.note_echo()
        elif topic.startswith(topics.engine("")):
            self._received_state(topic, payload, message.retained)
        elif message.retained:
            self.has_heard_retained = True
            with contextlib.suppress(InputError):
                event = read_retained(payload)
                if topic == topics.event(event):
                    self._engine.inherit(event)
        elif topic.startswith(topics.pace(CHECKER)):
            self.on_check_request(topic.removeprefix(topics.pace("")), payload)
        elif request := self._pace_topic.fullmatch(topic):
            answer_topic = topics.pace_answer(request[1], self.engine_id)
            self._on_pace_request(Message(answer_topic, payload[:MAX_PACE_BYTES]))

    def _received_state(self, topic: str, payload: bytes, retained: bool) -> None:
        with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            state = msgspec.json.decode(payload, type=EngineState)
            if topic != self._engine.topics.engine(state.engine):
                return
            if state.engine != self.engine_id:
                self._on_engine_state(state, retained)
            elif not (state.online or retained or self._is_leaving):
                # The late will of an earlier connection, or a worker that took this one for dead.
                self._engine.outbox.put(self._state(online=True))
