"""Warnings about a fault that recurs with every message."""

import logging
import time
from collections.abc import Hashable

REPEAT_S = 60.0
MAX_PER_PERIOD = 100


class RareWarnings:
    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._said: set[Hashable] = set()
        self._since = time.monotonic()

    def warn(self, subject: Hashable, message: str) -> None:
        """Once a minute for each subject."""
        if time.monotonic() - self._since >= REPEAT_S:
            self._said, self._since = set(), time.monotonic()
        if subject not in self._said and len(self._said) < MAX_PER_PERIOD:
            self._said.add(subject)
            self._log.warning("%s", message)
