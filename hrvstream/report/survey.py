"""Plays a recording through a `Monitor`, and keeps what the report needs."""

import math
from array import array
from collections import Counter, deque
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from hrvstream.compiled.arrays import Floats
from hrvstream.engine.trends import Headline, headline
from hrvstream.features.time_domain import Withheld
from hrvstream.monitor import Alarm, Beat, Event, Monitor, MonitorSettings, Window
from hrvstream.monitor.events import WINDOW_S, BeatKind
from hrvstream.recordings import Recording
from hrvstream.recordings.parts import ends_in_gap, extent
from hrvstream.report import excerpts
from hrvstream.report.breathing import WholeBreathing
from hrvstream.report.tachogram import Tachogram
from hrvstream.report.timeline import Timeline

REGULAR_EXCERPTS = 8
LEAST_SPACING_S = 290.0  # About one RR window.
EXCERPTS_PER_ALARM = {"critical": 10, "warning": 3, "technical": 2}


class Survey:
    """Times named `_s` count from the recording's start."""

    def __init__(self, recording: Recording, settings: MonitorSettings) -> None:
        self.recording = recording
        self.monitor = Monitor(
            recording.name, replace(settings, features=replace(settings.features, every_beats=1))
        )
        self.timeline = Timeline(recording.start_t, recording.duration_s)
        self.excerpts: list[excerpts.Excerpt] = []
        self.unbroken: excerpts.Unbroken | None = None
        """The first stretch of ECG that had no fault and was usable throughout."""
        self.kinds: Counter[BeatKind] = Counter()
        self.tachogram = Tachogram()
        self.breathing = WholeBreathing()
        self.withheld: Counter[Withheld] = Counter()
        """How many windows had no HRV, by the cause."""
        self.window_s = array("d")
        self.series: dict[str, array[float]] = {name: array("d") for name in _measures(None, None)}
        """A value, or NaN, for each of `window_s`."""
        self._recent_beats: deque[tuple[float, BeatKind]] = deque(maxlen=excerpts.MOST_BEATS)
        self._beat: Beat | None = None
        self._window: Window | None = None
        self._shown_alarms: Counter[str] = Counter()

    def run(self, progress: Callable[[float], None]) -> None:
        recording = self.recording
        count = max(1, min(REGULAR_EXCERPTS, int(recording.duration_s / LEAST_SPACING_S)))
        due_s = [recording.duration_s * k / count for k in range(1, count)]
        end_t = recording.start_t
        # With chunks of one window, an excerpt's ECG is the very ECG of its `window` event.
        for chunk in recording.chunks(WINDOW_S):
            start_t, end_t = extent(chunk)
            self.timeline.cover(start_t, end_t)
            self._note(self.monitor.feed(chunk), end_t)
            done_s = end_t - recording.start_t
            if due_s and done_s >= due_s[0]:
                due_s = [later_s for later_s in due_s if later_s > done_s]
                self._take_excerpt(end_t)
            progress(done_s)
        if ends_in_gap(recording, end_t):
            self.timeline.cover(recording.start_t + recording.duration_s, math.inf)
        self._note(self.monitor.flush(), end_t)
        self._take_excerpt(end_t)

    def intervals(self) -> Floats:
        """Two rows: when each interval ended, and its length in ms, which is NaN at a break."""
        return np.array([self.tachogram.ends_t - self.recording.start_t, self.tachogram.rr_ms()])

    def _note(self, events: list[Event], end_t: float) -> None:
        for event in events:
            self.tachogram.add(event)
            if isinstance(event, Beat):
                self._add_beat(event)
                continue
            self.timeline.add(event)
            if isinstance(event, Window):
                self._add_window(event)
        for alarm in [event for event in events if isinstance(event, Alarm) and event.active]:
            self._shown_alarms[alarm.name] += 1
            if self._shown_alarms[alarm.name] <= EXCERPTS_PER_ALARM[alarm.severity]:
                self._take_excerpt(end_t, alarm)

    def _add_beat(self, beat: Beat) -> None:
        self._beat = beat
        self._recent_beats.append((beat.t, beat.kind))
        self.kinds[beat.kind] += 1

    def _add_window(self, window: Window) -> None:
        beat = self._beat if self._beat and window.t - self._beat.t <= WINDOW_S else None
        self.window_s.append(window.t - self.recording.start_t)
        for name, value in _measures(beat, window).items():
            self.series[name].append(math.nan if value is None else value)
        if beat and beat.hrv and beat.hrv.withheld:
            self.withheld[beat.hrv.withheld] += 1
        self.breathing.add(window)
        self._window = window
        if self.unbroken is None and list(self.series["quality"][-2:]) == [1, 1]:
            self.unbroken = excerpts.unbroken(self.monitor, self.recording.start_t)

    def _take_excerpt(self, end_t: float, alarm: Alarm | None = None) -> None:
        at_s = (alarm.t if alarm else end_t) - self.recording.start_t
        beats = list(self._recent_beats)
        self.excerpts.append(excerpts.take(self.monitor, at_s, alarm, self._beat, self._window, beats))


def _measures(beat: Beat | None, window: Window | None) -> Headline:
    return headline(beat, window) | {
        "pnn50": beat.hrv.pnn50 if beat and beat.hrv else None,
        "quality": window.quality if window else None,
        "af_probability": window.rhythm.af_probability if window else None,
    }
