"""Ends the subscriptions that a persistent session still has from an earlier `prefix` or feed.

MQTT cannot list a session's subscriptions, so the data folder does.
"""

import logging
import re

from hrvstream.engine.engine import Engine
from hrvstream.net import tls
from hrvstream.net.topics import Topics
from hrvstream.runners.data_dir import DataDir
from hrvstream.runners.session import Session

MAX_GUESSED_PREFIXES = 16

_UNDER_A_PREFIX = re.compile(r"([\w/-]+)/v1/(?:in|out|pace)/", re.ASCII)
_log = logging.getLogger(__name__)


class OldSubscriptions:
    def __init__(self, folder: DataDir, engine: Engine, session: Session) -> None:
        self._folder = folder
        self._session = session
        self._root = f"{engine.topics.root}/"
        self._wanted = {topic for topic, _ in session.link.subscriptions}
        self._guessed: set[str] = set()

    async def end_listed(self) -> None:
        try:
            listed = self._folder.subscriptions()
            self._session.link.unsubscribe(sorted(listed - self._wanted))
            await self._session.delivered()
            if listed != self._wanted:
                self._folder.write_subscriptions(self._wanted)
        except OSError as error:
            _log.warning("Cannot keep the subscriptions in %s: %s.", self._folder.root, tls.describe(error))

    def end_unlisted(self, topic: str) -> None:
        """Call it with each message's topic. Release 0.1.0 kept no list, but a topic shows its prefix."""
        if topic.startswith(self._root) or len(self._guessed) >= MAX_GUESSED_PREFIXES:
            return
        link, found = self._session.link, _UNDER_A_PREFIX.match(topic)
        if found and link.connected and found[1] not in self._guessed:
            self._guessed.add(found[1])
            old = Topics(found[1])
            link.unsubscribe(sorted({old.input("+", "#"), *old.retained("+"), old.pace("+")} - self._wanted))
