"""When the signal was in each state, the heart in each rhythm, and each alarm active."""

from dataclasses import dataclass
from itertools import pairwise

from hrvstream.monitor import Alarm, Status, Window
from hrvstream.monitor.events import WINDOW_S

GAP_S = 1.0  # Less, between two chunks, is a clock's jitter.
NO_DATA = "no_data"

Span = tuple[float, float]
"""From and to, in seconds since the recording's start."""


@dataclass(slots=True)
class Episode:
    alarm: Alarm
    onset_s: float
    raised_s: float
    cleared_s: float | None = None


class Timeline:
    def __init__(self, start_t: float, duration_s: float) -> None:
        self.episodes: list[Episode] = []
        self._start_t = start_t
        self._duration_s = duration_s
        self._covered_s = 0.0
        self._gaps: list[Span] = []
        self._changes: list[tuple[float, str]] = [(0.0, "warming_up")]
        self._windows: list[tuple[float, str]] = []
        self._lead_states: dict[str, list[tuple[float, str]]] = {}
        self._open: dict[str, Episode] = {}

    def cover(self, start_t: float, end_t: float) -> None:
        """There are data for this time. No event marks a gap in a file, which would pass for good signal."""
        if self._since(start_t) - self._covered_s > GAP_S:
            self._gaps.append((self._covered_s, self._since(start_t)))
        self._covered_s = max(self._covered_s, self._since(end_t))

    def add(self, event: Window | Alarm | Status) -> None:
        at_s = self._since(event.t)
        if isinstance(event, Status):
            self._changes.append((max(at_s, self._changes[-1][0]), event.state))
        elif isinstance(event, Window):
            self._windows.append((at_s, event.rhythm.label))
            for lead, state in (event.leads or {}).items():
                self._lead_states.setdefault(lead, []).append((at_s, state))
        elif event.active:
            self._open[event.name] = Episode(event, self._since(event.onset), at_s)
            self.episodes.append(self._open[event.name])
        else:
            self._open.pop(event.name).cleared_s = at_s

    def states(self) -> dict[str, list[Span]]:
        """Every moment is in exactly one span."""
        edges = [(at_s, 0, state) for at_s, state in self._changes]
        edges += [edge for start_s, end_s in self._gaps for edge in ((start_s, 1, ""), (end_s, -1, ""))]
        edges.sort(key=lambda edge: edge[0])
        spans: dict[str, list[Span]] = {}
        state, in_gap = "", 0
        for (at_s, step, changed_to), (until_s, *_) in pairwise([*edges, (self._duration_s, 0, "")]):
            state, in_gap = changed_to or state, in_gap + step
            _extend(spans, NO_DATA if in_gap else state, at_s, until_s)
        return _longest_first(spans)

    def rhythms(self) -> dict[str, list[Span]]:
        """A label stands for the window that it closes. Time in no window is unknown."""
        return self._by_window(self._windows)

    def leads(self) -> dict[str, dict[str, list[Span]]]:
        """Each lead's states, if there are several leads. They are known only at each window's end."""
        several = len(self._lead_states) > 1
        return {lead: self._by_window(states) for lead, states in self._lead_states.items() if several}

    def alarms(self) -> dict[str, list[Span]]:
        spans: dict[str, list[Span]] = {}
        for one in self.episodes:
            end_s = self._duration_s if one.cleared_s is None else one.cleared_s
            spans.setdefault(one.alarm.name, []).append((one.onset_s, end_s))
        return spans

    def _by_window(self, labels: list[tuple[float, str]]) -> dict[str, list[Span]]:
        spans: dict[str, list[Span]] = {}
        done_s = 0.0
        for end_s, label in labels:
            start_s = done_s if end_s - done_s < WINDOW_S + GAP_S else end_s - WINDOW_S
            _extend(spans, "unknown", done_s, start_s)
            _extend(spans, label, start_s, end_s)
            done_s = max(done_s, end_s)
        _extend(spans, "unknown", done_s, self._duration_s)
        return _longest_first(spans)

    def _since(self, t: float) -> float:
        return min(max(0.0, t - self._start_t), self._duration_s)


def total_s(spans: list[Span]) -> float:
    """Time in any of the spans, which are in order of their ends and may overlap."""
    ends = [0.0, *(end_s for _, end_s in spans)]
    return sum(
        end_s - max(start_s, before_s) for (start_s, end_s), before_s in zip(spans, ends, strict=False)
    )


def _longest_first(spans: dict[str, list[Span]]) -> dict[str, list[Span]]:
    return dict(sorted(spans.items(), key=lambda item: -total_s(item[1])))


def _extend(spans: dict[str, list[Span]], name: str, start_s: float, end_s: float) -> None:
    if end_s > start_s:
        own = spans.setdefault(name, [])
        own.append((own.pop()[0] if own and own[-1][1] == start_s else start_s, end_s))
