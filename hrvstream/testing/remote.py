"""Plays a case to a running service. `app.rehearsals` has the other side, and the topics."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import msgspec

from hrvstream import __version__
from hrvstream.addresses import BrokerUrl
from hrvstream.app.rehearsals import STARTING, Answer, Opening, Request
from hrvstream.config import Settings
from hrvstream.engine.rehearsal import Results, Step
from hrvstream.errors import HrvstreamError, InputError
from hrvstream.lifetime import background
from hrvstream.monitor import MonitorSettings
from hrvstream.net.mqtt import Endpoint, MqttLink, Publish
from hrvstream.net.outbox import Message, Outbox
from hrvstream.net.topics import CHECKER, EngineState, Topics
from hrvstream.simulate.player import CLOSE_TIMEOUT_S, ENGINE_PATIENCE_S
from hrvstream.testing.cases import Case
from hrvstream.testing.playback import Playback, open_playback, stream_of
from hrvstream.testing.runs import Run

BATCH_STEPS, BATCH_BYTES = 100, 200_000  # Well within a NATS server's default megabyte, answers included.
ASK_AGAIN_S = 4.0
OPENING_PATIENCE_S = 15.0

_T = TypeVar("_T")


def play_remotely(
    case: Case, broker: BrokerUrl, on_progress: Callable[[float], None]
) -> tuple[Playback, Run]:
    """Under the service's settings. An `InputError` is of this case, and an `HrvstreamError` of them all."""
    return asyncio.run(_Conversation(case.settings, broker).play(case, on_progress))


class _Conversation:
    def __init__(self, settings: Settings, broker: BrokerUrl) -> None:
        self._topics = topics = Topics(settings.prefix)
        self._id = CHECKER + secrets.token_hex(8)
        self._link = MqttLink(
            Endpoint.from_settings(broker, settings.mqtt),
            settings.mqtt,
            self._id.replace(":", "-"),
            Outbox(2**62),
            [topics.pace_answer(self._id, "+")],
            [(topics.engine("+"), 0)],
            on_message=self._received,
        )
        self._answers: asyncio.Queue[Answer] = asyncio.Queue()
        self._engine: str | None = None
        """The first that answered."""
        self._online: dict[str, str] = {}
        """Each engine's release."""

    async def play(self, case: Case, on_progress: Callable[[float], None]) -> tuple[Playback, Run]:
        opening = Opening(stream_of(case), case.table.bedside)
        await self._link.connect()
        try:
            async with background(self._link.run()):
                settings = await self._open(opening)
                playback = await asyncio.to_thread(open_playback, case, settings.max_leads)
                results, topic = Results(), self._topics.pace(self._id)
                for request in _requests(playback.steps()):
                    answer = await self._ask(topic, request, request.number, ENGINE_PATIENCE_S)
                    results.extend(_content(answer, Results))
                    on_progress(request.steps[-1].due_s / playback.end_s)
        finally:
            await self._link.close(CLOSE_TIMEOUT_S)
        return playback, Run.of(playback, settings, results)

    async def _open(self, opening: Opening) -> MonitorSettings:
        topic, deadline = self._topics.check_opening(self._id), time.monotonic() + ENGINE_PATIENCE_S
        while True:
            answer = await self._ask(topic, opening, 0, OPENING_PATIENCE_S)
            if answer.refusal != STARTING or time.monotonic() > deadline:
                return _content(answer, MonitorSettings)
            await asyncio.sleep(1)

    async def _ask(self, topic: str, question: Opening | Request, number: int, patience_s: float) -> Answer:
        deadline = time.monotonic() + patience_s
        while time.monotonic() < deadline:
            self._link.outbox.put(Message(topic, msgspec.msgpack.encode(question)))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(ASK_AGAIN_S):
                    while (answer := await self._answers.get()).number != number:
                        pass
                    return answer
        raise HrvstreamError(f"no answer through {self._link.endpoint.url}: {self._why_silent()}")

    def _why_silent(self) -> str:
        root = self._topics.root
        rights = f"this account must write {root}/in/# and {root}/pace/+, and read {root}/pace/+/+"
        if self._engine:
            return f"the engine {self._engine} has stopped, is too busy, or does not hear us; {rights}"
        if not self._online:
            return f"no engine is seen under {root}. Is it running, and is the prefix right? Also, {rights}"
        engine, version = min(self._online.items())
        return (
            f"the engine {engine} of release {version} is online, but may be too old for check; or {rights}"
        )

    def _received(self, message: Publish) -> None:
        engine, payload = message.topic.rpartition("/")[2], message.payload or b""
        with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
            if message.topic == self._topics.engine(engine):
                if (state := msgspec.json.decode(payload, type=EngineState)).online:
                    self._online[engine] = state.version
            elif self._engine in (None, engine):
                self._answers.put_nowait(msgspec.msgpack.decode(payload, type=Answer))
                self._engine = engine


def _requests(steps: Iterable[Step]) -> Iterator[Request]:
    number, size_bytes = 1, 0
    batch: list[Step] = []
    for step in steps:
        if len(batch) >= BATCH_STEPS or (batch and size_bytes + len(step.payload) > BATCH_BYTES):
            yield Request(number, batch, False)
            number, batch, size_bytes = number + 1, [], 0
        batch.append(step)
        size_bytes += len(step.payload)
    yield Request(number, batch, True)


def _content(answer: Answer, kind: type[_T]) -> _T:
    if answer.refusal:
        raise InputError(f"the service says: {answer.refusal}")
    try:
        return msgspec.msgpack.decode(answer.content, type=kind)
    except msgspec.DecodeError as error:
        releases = f"it is release {answer.version}, and this is {__version__}"
        raise HrvstreamError(f"the service's answer cannot be read ({error}); {releases}") from None
