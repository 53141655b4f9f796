"""What Prometheus would have scraped from the service while a recording played, made from the run's events.

The events are noted by the engine's own `Stream`, and the text is written by the code behind `/metrics`.
Each event counts from its own `t`, though the service would have had it up to a second later.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache

from hrvstream.app.metrics import stream_families
from hrvstream.config import Settings
from hrvstream.engine.alarm_log.log import AlarmLog
from hrvstream.engine.alarm_log.store import MemoryStore
from hrvstream.engine.rate_limits import RateLimit
from hrvstream.engine.stream import Stream
from hrvstream.monitor import Alarm, Event, Monitor, Status, Window
from hrvstream.monitor.events import LeadState, State

TARGET = 'instance="recording",job="hrvstream"'
"""The labels that Prometheus adds to all that it scrapes."""
SOUND_ENGINE = ("up", "hrvstream_ready", "hrvstream_broker_connected", "hrvstream_results_heard")
"""The only series about the engine itself that a recording has. Each is 1, or it would seem to be down."""


@dataclass(frozen=True, slots=True)
class Run:
    """One stream's events, in the order in which its `Monitor` gave them."""

    stream: str
    events: Iterable[Event]
    start_t: float
    duration_s: float
    settings: Settings
    counts: Callable[[], dict[str, int]] = dict
    """The monitor's `counts` as far as `events` has been read. No event holds them."""


@dataclass(frozen=True, slots=True)
class Family:
    name: str
    help: str
    kind: str
    samples: dict[str, str]
    """Each value as text, by its series: the name with its labels."""


def scrapes(run: Run, interval_s: float) -> Iterator[list[Family]]:
    """One at the start and one after each interval, until the end is covered. Memory is bounded."""
    events, stream = iter(run.events), _RecordedStream(run, run.start_t)
    engine = [
        Family(name, "1 in a recording.", "gauge", {f"{name}{{{TARGET}}}": "1"}) for name in SOUND_ENGINE
    ]
    event = next(events, None)
    for count in range(math.ceil(run.duration_s / interval_s) + 1):
        now = run.start_t + count * interval_s
        while event and event.t <= now:
            if stream.is_evicted(event.t):
                stream = _RecordedStream(run, event.t)
            stream.take(event)
            event = next(events, None)
        yield engine + stream.scrape(now)


@cache
def family_names() -> frozenset[str]:
    """Of every family that a recording can have."""
    return frozenset(family.name for family in next(scrapes(Run("any", (), 0.0, 0.0, Settings()), 1.0)))


class _RecordedMonitor(Monitor):
    """It is never fed. It answers for the one that made the events."""

    def __init__(self, run: Run) -> None:
        super().__init__(run.stream, run.settings.monitor_for(run.stream))
        self.newest_leads: dict[str, LeadState] = {}
        self._counts = run.counts

    @property
    def leads(self) -> dict[str, LeadState]:
        return self.newest_leads

    @property
    def counts(self) -> dict[str, int]:
        return self._counts()


class _RecordedStream(Stream):
    """Its clock is the recording's. Data arrives unless it is offline, and nobody acknowledges an alarm."""

    def __init__(self, run: Run, now: float) -> None:
        self._recorded, self._idle_s = _RecordedMonitor(run), run.settings.limits.idle_s
        self._log = AlarmLog(run.settings.alarm_log, MemoryStore(), lambda _: None, lambda _: False)
        super().__init__(self._recorded, RateLimit(run.settings.limits, now), now)

    @property
    def state(self) -> State:
        return self.status.state if self.status else "warming_up"

    def take(self, event: Event) -> None:
        self.analysed_at = event.t
        self._note([event])
        self.note_published([event], event.t)
        if isinstance(event, Status):
            self.heard_at = event.t
        elif isinstance(event, Window):
            self._recorded.newest_leads = event.leads or {}
        elif isinstance(event, Alarm):
            self.recorder.note_alarms([event], event.t, None, self._log)

    def is_evicted(self, now: float) -> bool:
        return self.state == "offline" and now - self.heard_at >= self._idle_s

    def scrape(self, now: float) -> list[Family]:
        if self.is_evicted(now):
            return []
        if self.state != "offline":
            self.heard_at = now
        self.recorder.forget_signal(self.monitor)  # It would keep every beat, for strips that nobody reads.
        return [_parse(text) for text in stream_families([self], [self.summary(now)], now, self._log)]


def _parse(text: str) -> Family:
    described, typed, *lines = text.splitlines()
    _, _, name, help_text = described.split(" ", 3)
    samples = (line.rsplit("} ", 1) for line in lines)
    return Family(name, help_text, typed.split()[-1], {f"{one},{TARGET}}}": value for one, value in samples})
