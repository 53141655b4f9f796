"""Marks a worker as offline when its last will cannot: it died together with its server."""

import time
from collections.abc import Collection

from msgspec.structs import replace

from hrvstream.net.outbox import Outbox
from hrvstream.net.topics import EngineState, Topics
from hrvstream.runners.session import state_message


class DeadWorkers:
    """A worker that is marked wrongly hears it, and says at once that it is online."""

    def __init__(self, topics: Topics, outbox: Outbox) -> None:
        self._topics = topics
        self._outbox = outbox
        self._online: dict[str, EngineState] = {}
        self._starting: set[str] = set()
        """Those that were heard to connect, and may take a minute to become members."""
        self._absent_since: dict[str, float] = {}

    def note_state(self, state: EngineState, retained: bool) -> None:
        self._forget(state.engine)
        if state.online:
            self._online[state.engine] = state
            if not retained:
                self._starting.add(state.engine)

    def review(self, member_ids: Collection[str], patience_s: float) -> None:
        now = time.monotonic()
        self._starting.difference_update(member_ids)
        absent = self._online.keys() - self._starting - set(member_ids)
        self._absent_since = {name: self._absent_since.get(name, now) for name in absent}
        for name in [name for name, since in self._absent_since.items() if now - since >= patience_s]:
            self._outbox.put(state_message(self._topics, replace(self._online[name], online=False)))
            self._forget(name)

    def _forget(self, name: str) -> None:
        self._online.pop(name, None)
        self._starting.discard(name)
        self._absent_since.pop(name, None)
