"""Asking every worker about its streams, so that any one of them can show the whole ward."""

from collections.abc import Callable
from typing import NamedTuple

Handler = Callable[[bytes], bytes]


class Answers(NamedTuple):
    bodies: list[bytes]
    """One from each worker that answered, in no order."""
    complete: bool
    """Whether those workers hold every stream between them."""


class Peers:
    """An engine that is alone. `cluster.peers` asks the others too."""

    def __init__(self) -> None:
        self._handlers: dict[str, Handler] = {}

    @property
    def is_alone(self) -> bool:
        return True

    def answer(self, subject: str, handler: Handler) -> None:
        """Every worker registers the same handlers. One runs between two beats, so it must be quick."""
        self._handlers[subject] = handler

    async def ask(self, subject: str, question: bytes = b"") -> Answers:
        return Answers([self._handlers[subject](question)], complete=True)
