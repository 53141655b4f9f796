"""`serve --workers N`: the first worker starts the others, and speaks for them over HTTP."""

import asyncio
import logging
import os
import pickle
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from hrvstream.app.metrics import Metrics
from hrvstream.config import Settings
from hrvstream.lifetime import background
from hrvstream.runners.cluster.peers import ClusterPeers

RESTART_DELAY_S = 1.0
STOP_TIMEOUT_S = 9.0
ROLL_CALL_S = 0.5
SCRAPE_PATIENCE_S = 3.0

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Role:
    group: str
    """Tells these workers from those of other machines."""
    index: int = 0

    def report(self, peers: ClusterPeers, metrics: Metrics, unready: Callable[[], str | None]) -> None:
        """Answer the first worker's questions."""

        async def scrape() -> bytes:
            return b"".join(await metrics.render())

        peers.answer_slowly(f"metrics-{self.group}", scrape)
        peers.answer(f"ready-{self.group}", lambda _: (unready() or "").encode())


class OtherWorkers:
    """The other workers, as the first sees them."""

    def __init__(self, settings: Settings, group: str, peers: ClusterPeers) -> None:
        self.why_unready: str | None = "starting"
        self._settings = settings
        self._group = group
        self._peers = peers
        self._count = settings.workers - 1
        self._children: dict[int, asyncio.subprocess.Process] = {}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            async with background(self._call_roll(), *map(self._supervise, range(1, self._count + 1))):
                yield
        finally:
            self.ask_to_stop()
            await asyncio.gather(*map(_wait_or_kill, self._children.values()))

    def ask_to_stop(self) -> None:
        self._count = 0
        for child in self._children.values():
            if child.stdin:
                child.stdin.close()

    async def scrapes(self) -> list[bytes]:
        replies = await self._peers.ask_others(f"metrics-{self._group}", b"", self._count, SCRAPE_PATIENCE_S)
        return [body for body, _ in replies]

    async def _call_roll(self) -> None:
        while True:
            replies = await self._peers.ask_others(f"ready-{self._group}", b"", self._count)
            reasons = [body.decode() for body, _ in replies if body]
            missing = "a worker is starting or does not answer" if len(replies) < self._count else None
            self.why_unready = next(iter(reasons), missing)
            await asyncio.sleep(ROLL_CALL_S)

    async def _supervise(self, index: int) -> None:
        while self._count:
            child = self._children[index] = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "hrvstream.app.worker_process"),
                stdin=asyncio.subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,
            )
            assert child.stdin
            # Down a private pipe, to our own child; a command line would show the passwords.
            child.stdin.write(pickle.dumps((self._settings, Role(self._group, index))))
            status = await child.wait()
            if self._count:
                _log.error("Worker %d has ended with status %d; starting it again.", index, status)
                await asyncio.sleep(RESTART_DELAY_S)


async def _wait_or_kill(child: asyncio.subprocess.Process) -> None:
    try:
        await asyncio.wait_for(child.wait(), STOP_TIMEOUT_S)
    except TimeoutError:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()
