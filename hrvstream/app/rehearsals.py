"""The service's side of `check --broker`: it plays each case to a `Rehearsal` under its own settings.

    in/check:ID/open   an `Opening`. It goes the devices' way, and on a cluster it picks the worker
    pace/check:ID      each `Request`, with the next of the signal. No log keeps these
    pace/check:ID/...  an `Answer` to each

A case never is a stream. So no page, metric, alarm log or subscriber to results learns of it, and there is no
flag that could keep a patient's alarms quiet: a stream id has no colon, and `Admission` refuses any that has.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec
from msgspec import Raw, Struct

from hrvstream import __version__
from hrvstream.engine.commands import Change, Overrides
from hrvstream.engine.engine import Engine
from hrvstream.engine.items import Arrival
from hrvstream.engine.rehearsal import Rehearsal, Step
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import check_stream_id
from hrvstream.net.outbox import Message

STARTING = "the service is not ready: starting"
MAX_OPEN, MAX_WAITING = 8, 16
IDLE_S = 120.0
TOO_OLD_S = 30.0  # Such an opening is being read from the log for a second time.
STRIDE_S = 60.0  # Of simulated silence between two turns of the ward.
LONGEST_S = 2 * 86_400.0  # Of simulated time in one request.
GIVE_WAY_S = 0.005

_log = logging.getLogger(__name__)


class Opening(Struct, frozen=True):
    stream: str
    """The id by which the settings are chosen."""
    bedside: Change


class Request(Struct, frozen=True):
    number: int
    """From 1. One that is sent again is answered again, and not played again."""
    steps: list[Step]
    is_last: bool


class Answer(Struct, frozen=True):
    number: int
    version: str
    refusal: str | None = None
    content: Raw = Raw(b"\xc0")
    """The `MonitorSettings` in force for an opening, whose number is 0, and then `Results`."""


@dataclass(slots=True)
class _Open:
    rehearsal: Rehearsal | None
    """None once it is over."""
    answer: Answer
    used_at: float = field(default_factory=time.monotonic)


class Rehearsals:
    def __init__(self, engine: Engine, engine_id: str, why_unready: Callable[[], str | None]) -> None:
        self._engine = engine
        self._engine_id = engine_id
        self._why_unready = why_unready
        self._open: dict[str, _Open] = {}
        self._requests: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue(MAX_WAITING)

    def receive_opening(self, topic: str, payload: bytes, arrival: Arrival) -> None:
        client = self._engine.topics.checker_of(topic)
        if client is None or self._engine.clock() - arrival.at > TOO_OLD_S:
            return
        if client not in self._open:
            settings = self._engine.settings
            try:
                self._require_ready()
                opening = msgspec.msgpack.decode(payload, type=Opening)
                changes = Overrides().after(opening.bedside).table()
                monitor = settings.monitor_for(check_stream_id(opening.stream), changes)
            except (ValueError, msgspec.DecodeError, RecursionError) as error:
                self._send(client, Answer(0, __version__, str(error)))
                return
            if len(self._open) >= MAX_OPEN:
                del self._open[min(self._open, key=lambda one: self._open[one].used_at)]
            self._open[client] = _Open(
                Rehearsal(opening.stream, monitor, settings.limits), _answer(0, monitor)
            )
        self._send(client, self._open[client].answer)

    def receive_request(self, client: str, payload: bytes) -> None:
        """Every worker hears it, and the one that had the opening answers."""
        if client in self._open and not self._requests.full():
            self._requests.put_nowait((client, payload))

    async def run(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(IDLE_S):
                    client, payload = await self._requests.get()
                await self._serve(client, payload)
            before = time.monotonic() - IDLE_S
            self._open = {client: one for client, one in self._open.items() if one.used_at > before}

    async def _serve(self, client: str, payload: bytes) -> None:
        if (case := self._open.get(client)) is None:
            return
        number = case.answer.number + 1
        try:
            request = msgspec.msgpack.decode(payload, type=Request)
            if request.number == number and case.rehearsal:
                await self._play(case.rehearsal, request)
                case.answer = _answer(number, case.rehearsal.take_results())
                case.rehearsal = None if request.is_last else case.rehearsal
        except (InputError, msgspec.DecodeError) as error:
            case.rehearsal, case.answer = None, Answer(number, __version__, str(error))
        except Exception:  # A bug here must cost the check, and not the ward.
            _log.exception("A case of `hrvstream check` could not be played.")
            case.rehearsal, case.answer = None, Answer(number, __version__, "it failed; its log says why")
        case.used_at = time.monotonic()
        self._send(client, case.answer)

    async def _play(self, rehearsal: Rehearsal, request: Request) -> None:
        self._require_ready()
        if not all(step.due_s <= rehearsal.now_s + LONGEST_S for step in request.steps):
            raise InputError(f"the recording has a gap of over {LONGEST_S:g} s")
        for step in request.steps:
            while step.due_s > rehearsal.now_s + STRIDE_S:
                await self._give_way()
                rehearsal.play(Step(rehearsal.now_s + STRIDE_S))
            await self._give_way()
            rehearsal.play(step)
        if request.is_last:
            rehearsal.finish()

    async def _give_way(self) -> None:
        """Patients go first."""
        await asyncio.sleep(0)
        while self._engine.inbox:  # noqa: ASYNC110
            await asyncio.sleep(GIVE_WAY_S)

    def _require_ready(self) -> None:
        if why := self._why_unready():
            raise InputError(f"the service is not ready: {why}")

    def _send(self, client: str, answer: Answer) -> None:
        topic = self._engine.topics.pace_answer(client, self._engine_id)
        self._engine.outbox.put(Message(topic, msgspec.msgpack.encode(answer)))


def _answer(number: int, content: object) -> Answer:
    return Answer(number, __version__, None, Raw(msgspec.msgpack.encode(content)))
