"""Where the alarm log is kept."""

from collections.abc import Callable, Mapping
from typing import Protocol

from hrvstream.lifetime import forever

REMEMBER_REMOVED_S = 3600.0  # Long after any worker could still be repeating the input behind an episode.
MAX_BYTES_IN_MEMORY = 128 * 1024 * 1024
INDEXED = ("episode.", "review.")
"""The keys that every worker holds in memory. The others are of strips, and are read when asked for."""

Receiver = Callable[[str, bytes], None]


class StoreError(Exception):
    """Its text completes "the alarm log is not being kept: "."""


class AlarmStore(Protocol):
    """Values by key. An empty value stands for a removal, and is kept for `REMEMBER_REMOVED_S`."""

    max_value_bytes: int

    async def load(self, receive: Receiver) -> None:
        """Pass on every value whose key is `INDEXED`. This and the next three raise `StoreError`."""

    async def follow(self) -> None:
        """Go on passing on what other workers write. After an error, `load` is called again."""

    async def write(self, values: Mapping[str, bytes]) -> None:
        """In that order."""

    async def read(self, key: str) -> bytes: ...


class MemoryStore:
    """For an engine that keeps nothing."""

    max_value_bytes = 2**30

    def __init__(self) -> None:
        self._strips: dict[str, bytes] = {}

    async def load(self, receive: Receiver) -> None:
        pass

    async def follow(self) -> None:
        await forever()

    async def write(self, values: Mapping[str, bytes]) -> None:
        for key, value in values.items():
            if not value:
                self._strips.pop(key, None)
            elif not key.startswith(INDEXED):
                self._strips[key] = value

    async def read(self, key: str) -> bytes:
        return self._strips.get(key, b"")
