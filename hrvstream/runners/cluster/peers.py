"""Questions to all the workers, as plain NATS messages."""

import asyncio
import contextlib
import secrets
from collections.abc import Awaitable, Callable

from nats.aio.msg import Msg

from hrvstream.runners.cluster.connection import TROUBLE, NatsConnection
from hrvstream.runners.peers import Answers, Peers

PATIENCE_S = 1.0
PIECE_BYTES = 512 * 1024  # Within the server's default max_payload.


class ClusterPeers(Peers):
    def __init__(
        self, connection: NatsConnection, others: Callable[[], int], share: Callable[[], tuple[int, int]]
    ) -> None:
        """`others` counts the other workers. `share` gives the partitions that are here, and in all."""
        super().__init__()
        self._client = connection.client
        self._root = f"{connection.root}.ask."
        self._others = others
        self._share = share
        self._slow_handlers: dict[str, Callable[[], Awaitable[bytes]]] = {}

    @property
    def is_alone(self) -> bool:
        return not self._others()

    def answer_slowly(self, subject: str, handler: Callable[[], Awaitable[bytes]]) -> None:
        """For `ask_others` alone."""
        self._slow_handlers[subject] = handler

    async def listen(self) -> None:
        await self._client.subscribe(f"{self._root}*", cb=self._reply)

    async def ask(self, subject: str, question: bytes = b"") -> Answers:
        replies = await self.ask_others(subject, question, self._others())
        own, (held, partitions) = self._handlers[subject](question), self._share()
        held += sum(count for _, count in replies)
        return Answers([own, *(body for body, _ in replies)], complete=0 < partitions <= held)

    async def ask_others(
        self, subject: str, question: bytes, expected: int, patience_s: float = PATIENCE_S
    ) -> list[tuple[bytes, int]]:
        """Each answer that came in time, and how many partitions its worker holds."""
        if not (expected and self._client.is_connected):
            return []
        pieces: dict[str, list[bytes]] = {}
        replies: list[tuple[bytes, int]] = []
        enough = asyncio.Event()

        async def collect(message: Msg) -> None:
            headers = message.headers or {}
            sender = headers.get("Answer", "")
            pieces.setdefault(sender, []).append(message.data)
            if headers.get("Pieces") == str(len(pieces[sender])):
                replies.append((b"".join(pieces.pop(sender)), int(headers["Partitions"])))
                if len(replies) >= expected:
                    enough.set()

        with contextlib.suppress(*TROUBLE):
            inbox = self._client.new_inbox()
            subscription = await self._client.subscribe(inbox, cb=collect)
            try:
                await self._client.publish(self._root + subject, question, inbox)
                async with asyncio.timeout(patience_s):
                    await enough.wait()
            finally:
                await subscription.unsubscribe()
        return replies

    async def _reply(self, message: Msg) -> None:
        subject = message.subject.removeprefix(self._root)
        if subject in self._handlers:
            body = self._handlers[subject](message.data)
        elif subject in self._slow_handlers:
            body = await self._slow_handlers[subject]()
        else:
            return
        starts = range(0, max(1, len(body)), PIECE_BYTES)
        headers = {
            "Answer": secrets.token_hex(8),
            "Pieces": str(len(starts)),
            "Partitions": str(self._share()[0]),
        }
        for start in starts:
            await self._client.publish(message.reply, body[start : start + PIECE_BYTES], headers=headers)
