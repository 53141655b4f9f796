"""Turns one stream's alarms into episodes, and cuts their strips as the signal comes."""

import math
from collections.abc import Iterable
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from hrvstream.engine.alarm_log.episodes import Episode
from hrvstream.engine.alarm_log.history import HISTORY_S, Excerpt, RecentSignal
from hrvstream.engine.alarm_log.log import AlarmLog
from hrvstream.monitor import Alarm, Monitor

MARGIN_S = 15.005  # Before the onset and after the raising, with half a sample at the lowest rate.
LAST_BEAT_S = 1.5  # By then the beats up to a strip's end have been found.
SAVED_S = 25.0  # In a routine checkpoint: enough for an onset 10 s back, which covers the critical alarms.
STOPPED_S = 30.0  # A strip is finished once messages have brought no signal for this long.
SAME_EPISODE_S = 120.0
MAX_GROWING = 32


class Growing(Struct, frozen=True):
    """A strip whose end has not come yet."""

    episode_id: str
    from_t: float
    to_t: float


class SavedRecorder(Struct, frozen=True):
    timeline_t: float | None = 0.0
    raised_t: dict[str, float] = {}
    standing: list[Episode] = []
    growing: list[Growing] = []
    history: Excerpt = Excerpt()
    is_squeezed: bool = False
    """Whether the history's blocks are."""


class Recorder:
    """Times named `now_t` are when the input at hand arrived, which is the same on any worker."""

    def __init__(self, monitor: Monitor, saved: SavedRecorder | None = None) -> None:
        saved = saved or SavedRecorder(None)
        blocks = [block.expanded() if saved.is_squeezed else block for block in saved.history.blocks]
        self.history = RecentSignal(monitor, replace(saved.history, blocks=blocks))
        self.standing = {episode.name: episode for episode in saved.standing}
        """The episode of each active alarm."""
        self.growing = list(saved.growing)
        self._timeline_t = saved.timeline_t
        """When the stream began, or its clock was last found to have started again."""
        self._raised_t = dict(saved.raised_t)
        self._grown_to_t, self._grew_t = math.nan, 0.0

    def note_alarms(
        self, alarms: Iterable[Alarm], now_t: float, display_name: str | None, log: AlarmLog
    ) -> None:
        """Call it for a change of state too. An alarm that is raised while it stands is the same episode."""
        if self._timeline_t is None:
            self._timeline_t = now_t
        for alarm in alarms:
            if alarm.active and alarm.name not in self.standing:
                self._begin(alarm, now_t, display_name, log)
            elif not alarm.active and (episode := self.standing.pop(alarm.name, None)):
                log.note(replace(episode, cleared=alarm.t))

    def note_signal(self, now_t: float, log: AlarmLog) -> None:
        """After each piece of analysis."""
        history = self.history
        if not self.growing:
            history.tidy()
            return
        if history.has_gone_back():
            self.finish_strips(log, before_jump=True)
        if (end_t := history.end_t) != self._grown_to_t:
            self._grown_to_t, self._grew_t = end_t, now_t
        has_stopped, growing, self.growing = now_t - self._grew_t > STOPPED_S, self.growing, []
        for one in growing:
            if end_t >= one.to_t + LAST_BEAT_S or has_stopped or one not in growing[-MAX_GROWING:]:
                log.strips.finish(one.episode_id, history.cut(one.from_t, one.to_t))
            else:
                self.growing.append(one)
                log.strips.grow(one.episode_id, partial(history.cut, one.from_t, one.to_t))
        history.tidy(self._needed_from_t)

    def finish_strips(self, log: AlarmLog, before_jump: bool = False) -> None:
        """No more signal will come for them."""
        for one in self.growing:
            log.strips.finish(one.episode_id, self.history.cut(one.from_t, one.to_t, before_jump))
        self.growing = []

    def discharge(self, now_t: float, log: AlarmLog) -> None:
        self.end(now_t, log)
        self._timeline_t, self._raised_t = now_t, {}

    def forget_signal(self, monitor: Monitor) -> None:
        self.history, self.growing = RecentSignal(monitor), []

    def end(self, now_t: float, log: AlarmLog) -> None:
        """The stream is being forgotten, with any alarms that are still active."""
        self.finish_strips(log)
        while self.standing:
            log.note(self.standing.popitem()[1].ended_unobserved(now_t))

    def hand_over(self, log: AlarmLog) -> None:
        """Another worker carries on from the last checkpoint."""
        for one in self.growing:
            log.strips.forget(one.episode_id)

    def resume(self, now_t: float, log: AlarmLog) -> None:
        """After a restore. The store may have been failing when the checkpoint was written."""
        for episode in self.standing.values():
            log.note(episode)
        self.note_signal(now_t, log)
        self._grown_to_t = math.nan  # The time that the engine was away does not count towards STOPPED_S.

    def save(self, whole: bool) -> SavedRecorder:
        history = self.history.save(HISTORY_S if whole else SAVED_S, self._needed_from_t)
        history = replace(history, blocks=[block.squeezed() for block in history.blocks])
        standing, growing = list(self.standing.values()), list(self.growing)
        return SavedRecorder(self._timeline_t, dict(self._raised_t), standing, growing, history, True)

    @property
    def _needed_from_t(self) -> float:
        return min((one.from_t for one in self.growing), default=math.inf)

    def _begin(self, alarm: Alarm, now_t: float, display_name: str | None, log: AlarmLog) -> None:
        if self.history.has_gone_back():
            self.finish_strips(log, before_jump=True)
        if alarm.t <= self._raised_t.get(alarm.name, -math.inf):
            self._timeline_t = now_t
        self._raised_t[alarm.name] = alarm.t
        episode = _left_standing(alarm, now_t, log) or Episode.of(
            alarm, self._timeline_t or 0.0, now_t, display_name, self.history.monitor.settings
        )
        self.standing[alarm.name] = episode
        log.note(episode)
        # An onset can be hours back, and so can the last of the signal.
        from_t = max(episode.onset - MARGIN_S, min(episode.raised, self.history.end_t) - HISTORY_S)
        to_t = min(episode.raised, from_t + HISTORY_S) + MARGIN_S
        self.growing.append(Growing(episode.id, from_t, to_t))
        self._grew_t = now_t


def _left_standing(alarm: Alarm, now_t: float, log: AlarmLog) -> Episode | None:
    """The episode that a crashed run had begun for this alarm, too late for its last checkpoint."""
    for episode in map(log.index.episodes.__getitem__, sorted(log.index.standing.get(alarm.stream, ()))):
        age_s = now_t - episode.logged_t
        is_recent = age_s < SAME_EPISODE_S and episode.raised < alarm.t
        if episode.name == alarm.name and age_s >= 0 and (episode.raised == alarm.t or is_recent):
            return episode
    return None
