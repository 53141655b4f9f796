"""Ventricular tachycardia and frequent PVCs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import StatisticsError, correlation

from msgspec import field

from hrvstream.monitor.alarms.rule import Rule, Watched
from hrvstream.monitor.rhythm.normal import Seen
from hrvstream.monitor.settings import AlarmSettings
from hrvstream.monitor.status import StreamStatus

# A run is judged as a whole: its first beat is often a fusion, and one doubtful beat must not hide it.
LEAST_CHANCE, MEAN_CHANCE = 0.1, 0.6
EVEN_CHANCE, EVEN_BEATS = 0.45, 15  # A run that is as likely as not raises it too, if it lasts so long.
VT_CLEARING_S = 10.0
SAME_RATE, FAST_OF_LIMIT = 0.9, 1.2
LONGEST_BREAK_S = 4.0  # A run goes on across so much signal that is missing or unreadable.
PVC_CLEARING_SHARE = 0.6  # Of the limit.
SAME_SHAPE, OWN_SHAPE, PLAINLY_CLOSER = 0.9, 0.8, 0.03  # Correlations.
OWN_EVERY = 8  # One beat in so many is kept as the patient's own.


@dataclass(slots=True)
class RunShapes:
    """The guard behind the classifier, which gets used to a VT that lasts, and comes to call it normal."""

    own: Sequence[float] = ()
    """Of a plain beat outside any run."""
    run: Sequence[float] = ()
    """Of the run that raised the alarm, until the patient's own beats are back."""
    plain_beats: int = 0

    def learn(self, shape: Sequence[float]) -> None:
        if not self.plain_beats:
            self.own = shape
        self.plain_beats = (self.plain_beats + 1) % OWN_EVERY

    def judge(self, shape: Sequence[float]) -> tuple[bool, bool]:
        """Whether it is the patient's own, and whether it is that run's. It may be neither."""
        if not self.run:
            return False, False
        like_own, like_run = _likeness(shape, self.own), _likeness(shape, self.run)
        is_own = like_own > max(OWN_SHAPE, like_run - PLAINLY_CLOSER)
        return is_own, not is_own and like_run > SAME_SHAPE


def _likeness(one: Sequence[float], other: Sequence[float]) -> float:
    try:
        return correlation(one, other)
    except StatisticsError:  # One is missing, or flat.
        return 0.0


class VentricularTachycardia(Rule):
    run: list[tuple[float, float | None, float]] = field(default_factory=list)
    """The latest beats that may be ventricular: the time of each, its interval if known, and the chance."""
    recovered_s: float = 0.0
    raised_bpm: float = math.inf
    even_beats: int = 0
    shapes: RunShapes = field(default_factory=RunShapes)

    def beat(self, t: float, rr_ms: float | None, seen: Seen | None, stream: Watched) -> None:
        if seen and seen.kind != "unknown":
            limits = stream.settings.alarms
            self.observe(t, rr_ms, seen.ventricular, seen.shape, seen.sure, limits, stream.status)

    def interrupt(self) -> None:
        self.run.clear()

    def observe(
        self,
        t: float,
        rr_ms: float | None,
        chance: float,
        shape: Sequence[float],
        credible: bool,
        limits: AlarmSettings,
        status: StreamStatus,
    ) -> None:
        """`chance` is that the beat is ventricular. Credible ones that are not, or are slow, clear it."""
        count, limit_bpm = limits.ventricular_tachycardia_beats, limits.ventricular_tachycardia_bpm
        is_own, is_same_shape = self.shapes.judge(shape)
        chance = 1.0 if is_same_shape else chance
        bpm, mean_chance = self._extend(t, rr_ms, chance, count)
        is_even = bpm > limit_bpm and mean_chance >= EVEN_CHANCE
        self.even_beats = min(self.even_beats + 1, EVEN_BEATS) if is_even else max(0, self.even_beats - 2)
        if bpm > limit_bpm and (mean_chance >= MEAN_CHANCE or self.even_beats == EVEN_BEATS):
            self.recovered_s, self.raised_bpm = 0.0, bpm
            if not self.shapes.run or (chance >= MEAN_CHANCE and not is_same_shape):
                self.shapes.run = shape
            message = f"{count} ventricular beats in a row at {bpm:.0f} bpm"
            status.raise_alarm("ventricular_tachycardia", t, self.run[0][0], message)
        elif "ventricular_tachycardia" in status.active:
            slow_bpm, own_bpm = limit_bpm - limits.hysteresis_bpm, 60_000 / rr_ms if rr_ms else 0.0
            # Beats that keep a fast run's rate are more likely that run, whatever they are now taken for.
            is_fast = not is_own and own_bpm > FAST_OF_LIMIT * limit_bpm
            is_same_rate = is_fast and SAME_RATE < own_bpm / self.raised_bpm < 1 / SAME_RATE
            if is_same_rate or (len(self.run) > 1 and chance >= MEAN_CHANCE and own_bpm > slow_bpm):
                self.recovered_s = max(0.0, self.recovered_s - 60 / own_bpm)
            elif credible and bpm <= slow_bpm and (rr_ms or not self.run):
                self.recovered_s += min(rr_ms, 2000) / 1000 if rr_ms else 60 / limit_bpm
                if self.recovered_s >= VT_CLEARING_S:
                    self.recovered_s = 0.0
                    status.clear_alarm("ventricular_tachycardia", t, "The ventricular run has ended")
        elif credible and chance < LEAST_CHANCE:
            self.shapes.run = ()
            self.shapes.learn(shape)

    def _extend(self, t: float, rr_ms: float | None, chance: float, count: int) -> tuple[float, float]:
        """Returns the run's rate and mean chance, or zeros until it has the intervals of `count` beats."""
        run = self.run
        if chance < LEAST_CHANCE or (run and abs(t - run[-1][0]) > LONGEST_BREAK_S):
            run.clear()
        if chance < LEAST_CHANCE:
            return 0.0, 0.0
        run.append((t, rr_ms, chance))
        ends = [k for k in range(1, len(run)) if run[k][1] is not None][1 - count :]
        span_ms = sum(run[k][1] or 0.0 for k in ends)
        del run[: max(ends[0] - 1 if ends else len(run) - 1, len(run) - 4 * count)]
        if len(ends) < count - 1:
            return 0.0, 0.0
        return 60_000 * len(ends) / span_ms, sum(one[2] for one in run) / len(run)


class FrequentPvcs(Rule):
    """It is raised by beats that were counted, and cleared only by readable signal."""

    def window(self, t: float, is_ecg: bool, stream: Watched) -> None:
        limit, ectopy, status = stream.settings.alarms.frequent_pvcs_per_min, stream.ectopy, stream.status
        if not is_ecg:
            status.clear_alarm("frequent_pvcs", t, "The ECG has ended, and intervals don't show PVCs")
        elif (counted := ectopy.ventricular) > limit:
            message = f"{counted} ventricular beats in a minute: over {limit:g}"
            last_end_t = status.last_change_t.get("frequent_pvcs", -math.inf)
            status.raise_alarm("frequent_pvcs", t, max(t - ectopy.span_s, last_end_t), message)
        elif "frequent_pvcs" in status.active:
            rates = ectopy.rates()
            if rates and rates.ventricular_per_min <= PVC_CLEARING_SHARE * limit:
                message = f"{rates.ventricular_per_min:.0f} ventricular beats a minute"
                status.clear_alarm("frequent_pvcs", t, message)
