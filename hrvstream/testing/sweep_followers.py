"""One recording's alarms under several settings, for little more than the cost of one.

    chunks ─▶ the leader's timeline and detector ─▶ _Overheard ─▶ the leader's Reporter
                                                        └─ steps ─▶ a Reporter for each other setting

Alarms act back on the beats: in an arrest a small wave is doubted, and the detector is told. So the steps are
all that the timeline *asks* of the Reporter, as well as what it tells it. While a follower gives the same
answers, a timeline of its own would have done just the same, and its alarms are exactly those of a full run.
At its first other answer it is dropped, and the recording is played again for those that were.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import is_dataclass
from functools import partial
from operator import attrgetter, methodcaller
from types import MethodType
from typing import Any, NamedTuple, cast

from hrvstream.monitor import Alarm, AlarmSettings, Chunk, Event, Monitor, MonitorSettings
from hrvstream.monitor.reporter import Reporter
from hrvstream.monitor.usual_beats import UsualBeats
from hrvstream.testing.sweep_reporter import Follower, Lender

Step = Callable[[Reporter], object]

_LEADERS_OWN = (
    "counts",
    "rules.frozen",
    "rules.rr_arrival_t",
    "rules.learnt",
    "rules.breathing",
    "status.take_events",
)
"""What the timeline keeps in the Reporter, and no alarm depends on; and the leader's own events."""


class Played(NamedTuple):
    alarms: list[list[Alarm]]
    """For each of the settings."""
    times: int
    """How often the beats had to be found."""


def alarms_under(
    stream: str, settings: Sequence[MonitorSettings], chunks: Callable[[MonitorSettings], Iterable[Chunk]]
) -> Played:
    """`chunks` reads the recording from its start."""
    alarms: dict[MonitorSettings, list[Alarm]] = {}
    times = 0
    while left := [one for one in dict.fromkeys(settings) if one not in alarms]:
        alarms |= _play(stream, left[0], left[1:], chunks(left[0]))
        times += 1
    return Played([alarms[one] for one in settings], times)


def _play(
    stream: str, leader: MonitorSettings, others: list[MonitorSettings], chunks: Iterable[Chunk]
) -> dict[MonitorSettings, list[Alarm]]:
    """Returns the alarms of the leader, and of those that could follow it to the end."""
    monitor, lender = Monitor(stream, leader), Lender()
    followers = {one: Follower.starting(stream, one, lender) for one in others}
    alarms: dict[MonitorSettings, list[Alarm]] = {one: [] for one in (leader, *others)}
    steps: list[Step] = []
    answers: list[object] = []
    if followers:
        monitor._state.reporter.usual_beats = cast(UsualBeats, lender)
        monitor._state.reporter = cast(Reporter, _Overheard(monitor._state.reporter, "", steps, answers))

    def follow(events: list[Event]) -> None:
        alarms[leader] += _alarms_among(events)
        for settings, follower in list(followers.items()):
            if [step(follower) for step in steps] == answers:
                alarms[settings] += _alarms_among(follower.status.take_events())
            else:
                del followers[settings], alarms[settings]
        del steps[:], answers[:]
        lender.start_over()

    for chunk in chunks:
        follow(monitor.feed(chunk))
    follow(monitor.flush())
    return alarms


def _alarms_among(events: list[Event]) -> list[Alarm]:
    return [event for event in events if isinstance(event, Alarm)]


class _Overheard:
    """Stands in for a Reporter, or the part of it at `path`. It notes each use as a step, with its answer."""

    _real: Any
    _path: str
    _steps: list[Step]
    _answers: list[object]

    def __init__(self, *values: object) -> None:
        for name, value in zip(("_real", "_path", "_steps", "_answers"), values, strict=True):
            object.__setattr__(self, name, value)

    def __getattr__(self, name: str) -> object:
        value, path = getattr(self._real, name), f"{self._path}.{name}" if self._path else name
        if path in _LEADERS_OWN:
            return value
        if isinstance(value, MethodType):
            vars(self)[name] = call = partial(self._call, name)  # So that it is looked up only once.
            return call
        if is_dataclass(value) or isinstance(value, MonitorSettings | AlarmSettings):
            return _Overheard(value, path, self._steps, self._answers)
        self._steps.append(attrgetter(path))
        self._answers.append(value)
        return value

    def __setattr__(self, name: str, value: object) -> None:
        self._call("__setattr__", name, value)

    def _call(self, name: str, *arguments: object, **named: object) -> object:
        step: Step
        if self._path or _Overheard in map(type, arguments):
            step = partial(_call_at, self._path, name, arguments, named)
            arguments = tuple(one._real if isinstance(one, _Overheard) else one for one in arguments)
        else:  # The timeline may change its lists before the followers see them.
            step = methodcaller(
                name, *[one.copy() if type(one) is list else one for one in arguments], **named
            )
        answer = getattr(self._real, name)(*arguments, **named)
        self._steps.append(step)
        self._answers.append(answer)
        return answer


def _call_at(
    path: str, name: str, arguments: tuple[object, ...], named: dict[str, object], on: Reporter
) -> object:
    def own(path: str) -> object:
        return attrgetter(path)(on) if path else on

    given = [own(one._path) if isinstance(one, _Overheard) else one for one in arguments]
    return getattr(own(path), name)(*given, **named)
