"""What came of playing a case. Times count from the recording's start."""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Self

from msgspec.structs import replace

from hrvstream.config import Settings
from hrvstream.engine.rehearsal import Rehearsal, Results, Step
from hrvstream.monitor import Alarm, Event, MonitorSettings
from hrvstream.testing import scrapes
from hrvstream.testing.alerts import AlertRules
from hrvstream.testing.cases import Case
from hrvstream.testing.playback import Playback

LOOK_AHEAD = 16  # Messages: at a second each, as far as the detector looks.


class Standing(NamedTuple):
    """An alarm or an alert, from when it began to when it ended, which may be infinity."""

    start_s: float
    end_s: float
    message: str = ""


@dataclass(frozen=True, slots=True)
class Run:
    stream: str
    settings: MonitorSettings
    events: Sequence[Event]
    heard: Sequence[tuple[float, float]]
    """The spans in which new signal was arriving, in order."""
    heard_ecg: Sequence[tuple[float, float]]
    end_s: float
    counts: Sequence[tuple[float, dict[str, int]]] = ()

    @classmethod
    def of(cls, playback: Playback, settings: MonitorSettings, results: Results) -> Self:
        heard = results.heard, results.heard_ecg
        return cls(playback.stream, settings, results.events, *heard, playback.end_s, results.counts)

    def alarms(self, name: str) -> list[Standing]:
        found: list[Standing] = []
        for event in self.events:
            if isinstance(event, Alarm) and event.name == name:
                stands = bool(found) and found[-1].end_s == math.inf
                if event.active and not stands:
                    found.append(Standing(event.t, math.inf, event.message))
                elif stands and not event.active:
                    found[-1] = found[-1]._replace(end_s=max(event.t, found[-1].start_s))
        return found

    def alerts(
        self, rules: AlertRules, names: Collection[str], settings: Settings
    ) -> dict[str, list[Standing]]:
        """Each time that Prometheus would have fired those alerts."""
        counts: dict[str, int] = {}

        def events() -> Iterator[Event]:
            changes = deque(self.counts)
            for event in self.events:
                while changes and changes[0][0] <= event.t:
                    counts.update(changes.popleft()[1])
                yield event

        in_force = replace(settings, monitor=self.settings, streams={})
        scraped = scrapes.Run(self.stream, events(), 0.0, self.end_s, in_force, counts.copy)
        fired: dict[str, list[Standing]] = {name: [] for name in names}
        for one in rules.firings(scraped, names):
            fired[one.alert].append(Standing(one.from_s, math.inf if one.to_s is None else one.to_s))
        return fired


def play(case: Case, playback: Playback, on_progress: Callable[[float], None] = lambda share: None) -> Run:
    """In this process."""
    settings = case.monitor_for(playback.stream)
    rehearsal = Rehearsal(playback.stream, settings, case.settings.limits)
    chunks = playback.chunks()
    while batch := list(islice(chunks, LOOK_AHEAD)):
        rehearsal.expect(chunk for _, chunk in batch)
        for due_s, chunk in batch:
            rehearsal.play(Step.of(due_s, chunk))
        on_progress(due_s / playback.end_s)
    rehearsal.play(Step(playback.end_s))
    rehearsal.finish()
    return Run.of(playback, settings, rehearsal.take_results())
