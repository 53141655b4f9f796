"""Whether the engine's results reach anybody.

Mosquitto acknowledges a publish or a subscription that its access list denies, and then drops it. So the
engine publishes among its own results, and listens. The message is an empty status, which subscribers already
know as "no such stream", and needs no rights beyond those for alarms and states.
"""

import time

from hrvstream.net.outbox import Message, Outbox

PERIOD_S = 5.0
RETRY_S = 1.0
PATIENCE_S = 3.0


class EchoCheck:
    def __init__(self, topic: str, outbox: Outbox) -> None:
        self.topic = topic
        self._outbox = outbox
        self._is_heard = False
        """On this connection."""
        self._asked_at = 0.0
        self._unanswered_since: float | None = None

    @property
    def has_failed(self) -> bool:
        return self._unanswered_since is not None and time.monotonic() - self._unanswered_since > PATIENCE_S

    @property
    def is_heard(self) -> bool:
        return self._is_heard and not self.has_failed

    def note_connection(self) -> None:
        self._is_heard, self._unanswered_since = False, None
        self._ask()

    def note_echo(self) -> None:
        self._is_heard, self._unanswered_since = True, None

    def ask_if_due(self) -> None:
        if time.monotonic() - self._asked_at >= (PERIOD_S if self._unanswered_since is None else RETRY_S):
            self._ask()

    def _ask(self) -> None:
        self._asked_at = time.monotonic()
        self._unanswered_since = self._unanswered_since or self._asked_at
        self._outbox.put(Message(self.topic, b"", confirm=True, is_urgent=True))
