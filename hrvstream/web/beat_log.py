"""The recent beat times of the streams that someone is looking at. For the others, nothing is kept."""

import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from hrvstream.arrays import Floats
from hrvstream.engine.engine import Engine
from hrvstream.engine.stream import Stream
from hrvstream.monitor import Beat, Event

LEASE_S = 10.0
KEPT_BEATS = 80  # The length of the strip, at 300 bpm.


class BeatLog:
    """Listens to the engine from the first `recent` until `LEASE_S` after the last."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._beats: dict[str, deque[float]] = {}
        self._until: dict[str, float] = {}
        self._next_expiry = 0.0

    def recent(self, stream: Stream, newest: Beat | None) -> list[float]:
        now = time.monotonic()
        if not self._beats:
            self._engine.listeners = [*self._engine.listeners, self._listen]
            self._next_expiry = now + LEASE_S
        if stream.id not in self._beats:
            self._beats[stream.id] = deque(_leading_up_to(newest, stream), KEPT_BEATS)
        self._until[stream.id] = now + LEASE_S
        return list(self._beats[stream.id])

    def _listen(self, stream: Stream, events: Sequence[Event]) -> None:
        if (beats := self._beats.get(stream.id)) is not None:
            beats.extend(event.t for event in events if isinstance(event, Beat))
        if (now := time.monotonic()) >= self._next_expiry:
            self._until = {name: until for name, until in self._until.items() if until > now}
            self._beats = {name: self._beats[name] for name in self._until}
            self._next_expiry = min(self._until.values(), default=0.0)
            if not self._beats:
                self._engine.listeners = [one for one in self._engine.listeners if one != self._listen]


def last_run(rr_ms: Floats) -> Floats:
    breaks = np.flatnonzero(np.isnan(rr_ms))
    return rr_ms[breaks[-1] + 1 :] if len(breaks) else rr_ms


def _leading_up_to(newest: Beat | None, stream: Stream) -> list[float]:
    """The beats from before anyone looked, as far back as the intervals join up."""
    if newest is None:
        return []
    run_ms = last_run(stream.monitor.intervals()) if newest.rr_ms is not None else np.empty(0)
    return [*(newest.t - np.cumsum(run_ms[::-1])[::-1] / 1000).tolist(), newest.t]
