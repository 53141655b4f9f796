"""When to stop reading for a moment, so that messages are taken in rounds.

A process that wakes for each message finds its code gone from the caches, and takes twice as long over it.
But a broker sends only so many messages before it waits for their acknowledgements (Mosquitto: 20), and a
pause with that window full would let its queue grow.
"""

import math

ROUND_MESSAGES = 14
RATE_PERIOD_S = 0.2
MIN_PAUSE_S = 0.003  # A timer is late by a millisecond, and by a slice of analysis.
FULL_READ_BYTES = 65_536
REFILL_S = 0.002  # A broker nearby has sent what it was holding within this time.


class Rounds:
    def __init__(self, longest_s: float) -> None:
        self._longest_s = self._length_s = longest_s
        self._began_at = self._counted_from = self._full_at = -math.inf
        self._counted = self._acknowledged = 0
        self._window = 1
        """The most messages at QoS 1 that one read has held."""

    def count(self, is_acknowledged: bool) -> None:
        self._counted += 1
        self._acknowledged += is_acknowledged

    def begin(self, now: float) -> None:
        self._began_at = now

    def after_read(self, now: float, size_bytes: int, is_mid_packet: bool) -> float:
        """How long to pause."""
        acknowledged, self._acknowledged = self._acknowledged, 0
        self._window = max(self._window, acknowledged)
        if (elapsed_s := now - self._counted_from) >= RATE_PERIOD_S:
            self._length_s = min(self._longest_s, ROUND_MESSAGES * elapsed_s / max(1, self._counted))
            self._counted_from, self._counted = now, 0
        if is_mid_packet or size_bytes >= FULL_READ_BYTES or acknowledged > ROUND_MESSAGES:
            self._full_at = now
            return 0.0
        if now - self._began_at > self._length_s:
            self._began_at = now
        pause_s = self._began_at + self._length_s - now
        return pause_s if pause_s >= MIN_PAUSE_S and acknowledged < self._window else 0.0

    def is_behind(self, now: float) -> bool:
        return now - self._full_at < REFILL_S
