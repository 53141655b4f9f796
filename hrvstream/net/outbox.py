"""Messages that wait for the broker."""

from collections import deque
from collections.abc import Callable, Container, Iterable
from typing import NamedTuple

_OVERHEAD_BYTES = 200  # The tuple, and its strings' headers.


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    """Retained messages are alarms and states. They leave first, are shed last, and always go at QoS 1."""
    stream: str | None = None
    confirm: bool = False
    """Send at QoS 1 whatever the setting."""
    receipt: Callable[[], None] | None = None
    """Called once the broker has acknowledged this message and all before it. Such a one is never shed."""
    is_urgent: bool = False
    """Take its place in the queue as if it were retained."""

    @property
    def size_bytes(self) -> int:
        return len(self.payload) + _OVERHEAD_BYTES


class Outbox:
    """A bounded queue in which retained messages overtake the rest. When full, it sheds the oldest."""

    def __init__(self, max_bytes: int, on_shed: Callable[[Message], None] = lambda message: None) -> None:
        self.max_bytes = max_bytes
        self.size_bytes = 0
        self._on_shed = on_shed
        self._wake_sender: Callable[[], None] | None = None
        self._urgent: deque[Message] = deque()
        self._ordinary: deque[Message] = deque()

    def __len__(self) -> int:
        return len(self._urgent) + len(self._ordinary)

    @property
    def has_urgent(self) -> bool:
        return bool(self._urgent)

    def attach(self, wake_sender: Callable[[], None]) -> None:
        """For the one `MqttLink` that empties this outbox."""
        assert self._wake_sender is None
        self._wake_sender = wake_sender

    def put(self, message: Message) -> None:
        (self._urgent if message.retain or message.is_urgent else self._ordinary).append(message)
        self.size_bytes += len(message.payload) + _OVERHEAD_BYTES
        if self.size_bytes > self.max_bytes:
            self._shed()
        if self._wake_sender:
            self._wake_sender()

    def discard(self, streams: Container[str]) -> None:
        for queue in (self._urgent, self._ordinary):
            for _ in range(len(queue)):
                if queue[0].stream is not None and queue[0].stream in streams:
                    self._take_from(queue)
                else:
                    queue.rotate(-1)

    def take(self) -> Message:
        return self._take_from(self._urgent or self._ordinary)

    def put_back(self, messages: Iterable[Message]) -> None:
        """Return messages that were taken but never acknowledged to the front, in their order."""
        for message in reversed(list(messages)):
            (self._urgent if message.retain or message.is_urgent else self._ordinary).appendleft(message)
            self.size_bytes += len(message.payload) + _OVERHEAD_BYTES

    def _shed(self) -> None:
        kept = []
        while self.size_bytes > self.max_bytes:
            message = self._take_from(self._ordinary or self._urgent)
            if message.receipt:
                kept.append(message)
            else:
                self._on_shed(message)
        self.put_back(kept)

    def _take_from(self, queue: deque[Message]) -> Message:
        message = queue.popleft()
        self.size_bytes -= len(message.payload) + _OVERHEAD_BYTES
        return message
