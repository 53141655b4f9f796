"""Gives an engine its turns, between the reading of input and the sending of results."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

from hrvstream.engine.engine import Engine
from hrvstream.lifetime import doze
from hrvstream.net.mqtt import MAX_IN_FLIGHT, MqttLink
from hrvstream.net.outbox import Message

SLICE_S = 0.005  # Mosquitto sends 20 messages and waits, so this lets 4,000 a second in.
SHORT_SLICE_S = 0.001  # While the broker has more for us, and for a backlog.
BACKLOG_WAIT_S = 0.02  # At most, so that it never starves.
GATHER_S = 0.025  # A round's results go in one write. Each write costs a broker more than the results in it.
TICK_S = 0.25
MAX_UNSENT = 2000  # Analysis waits for a slow broker, so that a backlog is shed last and fairly.
MAX_PACE_REQUESTS = 1000


class Scheduler:
    def __init__(
        self,
        engine: Engine,
        link: MqttLink,
        why_deaf: Callable[[], str | None],
        must_wait: Callable[[], bool],
    ) -> None:
        """Nothing is analysed while `must_wait`."""
        self._engine = engine
        self._link = link
        self._why_deaf = why_deaf
        self._must_wait = must_wait
        self._woken = asyncio.Event()
        self._pace_answers: deque[tuple[float, Message]] = deque(maxlen=MAX_PACE_REQUESTS)

    def wake(self) -> None:
        """There may be something new in the engine's inbox."""
        self._woken.set()

    def send_once_analysed(self, answer: Message) -> None:
        """Send it once all that has been received so far is analysed."""
        self._pace_answers.append((time.monotonic(), answer))
        self.wake()

    async def keep_time(self) -> None:
        while True:
            await doze(TICK_S)
            self._engine.tick(self._why_deaf())

    async def analyse(self) -> None:
        worked_at = 0.0
        while True:
            self._woken.clear()
            if self._must_wait() or (time.monotonic() - worked_at < BACKLOG_WAIT_S and self._must_give_way()):
                await asyncio.sleep(SHORT_SLICE_S)
                continue
            more = self._engine.work(SHORT_SLICE_S if self._link.is_behind else SLICE_S, SHORT_SLICE_S)
            worked_at = time.monotonic()
            self._send_pace_answers()
            if more:
                self._link.gather(GATHER_S)
                await asyncio.sleep(0)
                continue
            self._link.end_gathering()
            await self._woken.wait()

    async def finish(self, timeout_s: float) -> None:
        """Analyse what has arrived."""
        deadline, more = time.monotonic() + timeout_s, True
        while more and time.monotonic() < deadline:
            await asyncio.sleep(0)
            more = self._engine.work(SLICE_S)

    def _must_give_way(self) -> bool:
        """A backlog must hold up neither the reading of live input, nor the sending of its results."""
        link, inbox = self._link, self._engine.inbox
        is_busy = link.is_behind or (link.pending > MAX_IN_FLIGHT and not self._why_deaf())
        return is_busy and bool(inbox) and not inbox.has_live

    def _send_pace_answers(self) -> None:
        if self._pace_answers:
            analysed_until = time.monotonic() - self._engine.backlog_s()
            while self._pace_answers and self._pace_answers[0][0] <= analysed_until:
                self._engine.outbox.put(self._pace_answers.popleft()[1])
