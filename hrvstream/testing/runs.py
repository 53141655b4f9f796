"""What came of playing a case. Times count from the recording's start."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hrvstream.engine.rehearsal import Rehearsal
from hrvstream.monitor import Alarm, Event, MonitorSettings
from hrvstream.testing.cases import Case
from hrvstream.testing.playback import Playback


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
    end_s: float
    has_ecg: bool = True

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


def play(case: Case, playback: Playback, on_progress: Callable[[float], None] = lambda share: None) -> Run:
    """In this process."""
    settings = case.monitor_for(playback.stream)
    rehearsal = Rehearsal(playback.stream, settings, case.settings.limits)
    for step in playback.steps():
        rehearsal.play(step)
        on_progress(step.due_s / playback.end_s)
    rehearsal.finish()
    results, has_ecg = rehearsal.take_results(), playback.recording.kind == "ecg"
    return Run(playback.stream, settings, results.events, results.heard, playback.end_s, has_ecg)
