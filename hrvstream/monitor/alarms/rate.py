"""Bradycardia and tachycardia.

An alarm is raised by a streak of beats beyond its limit, and cleared by a streak back inside the limit
by `hysteresis_bpm`. Unusable signal ends a streak but clears nothing: the alarm stands until beats show
that it is over.
"""

from dataclasses import dataclass
from typing import Literal

from hrvstream.monitor.alarms.status import Board
from hrvstream.monitor.settings import AlarmSettings

CLEARING_BEATS = 5


@dataclass(slots=True)
class RateAlarm:
    name: Literal["bradycardia", "tachycardia"]
    limit_bpm: float
    beats: int
    hysteresis_bpm: float
    streak: int = 0
    """Beats beyond the limit. The first beat of a run has no rate of its own, and counts with them."""
    onset: float = 0.0
    intervals: int = 0
    total_ms: float = 0.0
    strayed: bool = False
    recovered: int = 0

    @classmethod
    def both(cls, settings: AlarmSettings) -> list["RateAlarm"]:
        return [
            cls("bradycardia", settings.bradycardia_bpm, settings.bradycardia_beats, settings.hysteresis_bpm),
            cls("tachycardia", settings.tachycardia_bpm, settings.tachycardia_beats, settings.hysteresis_bpm),
        ]

    def same_limits(self, other: "RateAlarm") -> bool:
        return all(getattr(self, n) == getattr(other, n) for n in ("limit_bpm", "beats", "hysteresis_bpm"))

    def interrupt(self, at_a_beat: bool) -> None:
        self._end_streak()
        self.streak, self.recovered = int(at_a_beat), 0

    def observe(self, t: float, rr_ms: float, board: Board) -> None:
        excess = self._excess_bpm(rr_ms)
        if not self.intervals:
            self.onset = t - rr_ms / 1000
        self.intervals += 1
        self.total_ms += rr_ms
        mean_ms = self.total_ms / self.intervals
        if excess > 0:
            self.streak, self.strayed = self.streak + 1, False
        elif self.strayed or self._excess_bpm(mean_ms) <= 0:
            self._end_streak()
        else:  # One stray beat is let pass, uncounted, or a rapid irregular rhythm might never alarm.
            self.strayed = True
        self.recovered = self.recovered + 1 if excess <= -self.hysteresis_bpm else 0
        if self.streak >= self.beats:
            side = "over" if self.name == "tachycardia" else "under"
            message = f"{60_000 / mean_ms:.0f} bpm: {side} {self.limit_bpm:g} for {self.beats} beats"
            board.sound(self.name, t, self.onset, message)
        if self.recovered >= CLEARING_BEATS:
            board.clear(self.name, t, f"The rate is back at {60_000 / rr_ms:.0f} bpm")

    def _excess_bpm(self, rr_ms: float) -> float:
        above = 60_000 / rr_ms - self.limit_bpm
        return above if self.name == "tachycardia" else -above

    def _end_streak(self) -> None:
        self.streak, self.intervals, self.total_ms, self.strayed = 0, 0, 0.0, False
