"""One recording played to an engine of its own, on a simulated clock.

It is the service's own `Engine`, so silence and late arrivals are judged as on a ward, yet the result does
not depend on how fast it is played. Nothing is published, stored or counted anywhere.
"""

import math
from collections.abc import Iterable, Sequence

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from hrvstream.config import Limits, Settings
from hrvstream.devices import encode
from hrvstream.engine.engine import Engine
from hrvstream.engine.items import Arrival
from hrvstream.engine.stream import Stream
from hrvstream.errors import InputError
from hrvstream.monitor import Chunk, EcgChunk, Event, MonitorSettings
from hrvstream.monitor.monitor import expect
from hrvstream.monitor.timeline.lateness import LATE_S
from hrvstream.net.topics import ErrorEvent

TICK_S = 0.25
EARLY_S = 1.0  # Jitter and drift may date an event a little after it came out.


class Step(Struct, frozen=True, array_like=True):
    """A device's message, or with no payload just the passing of time."""

    due_s: float
    leaf: str = ""
    payload: bytes = b""
    length_s: float = 0.0
    """Of the signal in it."""

    @classmethod
    def of(cls, due_s: float, chunk: Chunk) -> "Step":
        payload = encode(chunk, msgpack=True)
        if isinstance(chunk, EcgChunk):
            return cls(due_s, "ecg", payload, len(chunk.samples) / chunk.fs_hz)
        return cls(due_s, "rr", payload, float(chunk.rr_ms[chunk.rr_ms > 0].sum()) / 1000)


class Results(Struct):
    events: list[Event] = []
    """One whose own time is not about when it came out, as after a stall, is dated when it came out."""
    heard: list[tuple[float, float]] = []
    """The spans in which new signal was arriving."""
    heard_ecg: list[tuple[float, float]] = []
    """Those of them in which it was an ECG."""
    counts: list[tuple[float, dict[str, int]]] = []
    """The monitor's, each time that they changed."""

    def extend(self, later: "Results") -> None:
        self.events += later.events
        self.heard += later.heard
        self.heard_ecg += later.heard_ecg
        self.counts += later.counts


class Rehearsal:
    """The clock starts at 0, and so should the times of the signal."""

    def __init__(self, stream: str, monitor: MonitorSettings, limits: Limits) -> None:
        self.now_s = 0.0
        self._stream = stream
        self._ticks = 0
        self._results = Results()
        self._counts: dict[str, int] = {}
        self._engine = Engine(Settings(monitor=monitor, limits=limits), self._now, unix_time=self._now)
        self._engine.listeners.append(self._note)

    def play(self, step: Step) -> None:
        """Raises `InputError` if the engine refuses the message, or fails on it."""
        engine = self._engine
        while (self._ticks + 1) * TICK_S <= step.due_s:
            self._ticks += 1
            self.now_s = self._ticks * TICK_S
            engine.tick()
        self.now_s = now_s = max(self.now_s, step.due_s)
        if step.payload:
            topic = engine.topics.input(self._stream, step.leaf)
            engine.admission.receive(topic, step.payload, Arrival(now_s, now_s))
            engine.work(math.inf)
            if (stream := engine.streams.get(self._stream)) and stream.heard_at == now_s:
                self._results.heard.append(span := (now_s - step.length_s, now_s))
                if step.leaf == "ecg":
                    self._results.heard_ecg.append(span)
        while engine.outbox:
            if (message := engine.outbox.take()).topic.endswith("/error"):
                error = msgspec.json.decode(message.payload, type=ErrorEvent)
                raise InputError(f"the engine refused the message at {now_s:g} s: {error.message}")

    def expect(self, chunks: Iterable[Chunk]) -> None:
        """These will be played next. To know that saves time, and changes no event."""
        stream = self._engine.streams.get(self._stream)
        if stream and (coming := [one for one in chunks if isinstance(one, EcgChunk)]):
            expect([(stream.monitor, coming)])

    def finish(self) -> None:
        """The recording is over, which is no loss of signal."""
        if stream := self._engine.streams.get(self._stream):
            self._note(stream, stream.monitor.flush())

    def take_results(self) -> Results:
        """Since it was last called."""
        results, self._results = self._results, Results()
        return results

    def _now(self) -> float:
        return self.now_s

    def _note(self, stream: Stream, events: Sequence[Event]) -> None:
        now_s = round(self.now_s, 3)
        if (counts := stream.monitor.counts) != self._counts:
            self._counts = counts
            self._results.counts.append((now_s, counts))
        self._results.events += [
            one if -EARLY_S <= now_s - one.t <= LATE_S else replace(one, t=now_s) for one in events
        ]
