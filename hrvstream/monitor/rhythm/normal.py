"""Decides which intervals are normal-to-normal (NN).

An interval is NN if the beats at both ends are normal, and no beat was missed between them. An ECG tells
each beat's kind, and the interval model may overrule a doubtful `normal`. A feed of intervals has the model
alone. Each interval is judged as it ends, and once more when the next one shows what it was.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from hrvstream.arrays import Bools, Floats
from hrvstream.ecg.network import SHIPPED
from hrvstream.monitor.events import BeatKind, IntervalKind
from hrvstream.monitor.rhythm import interval_model
from hrvstream.monitor.rhythm.interval_model import JUDGED, KEPT

# In log-odds. They were set on svdb and mitdb, with weights fitted on the other half of the subjects.
WAVEFORM_WEIGHT, WAVEFORM_BIAS = 1.0, 1.0
MISSED_CHANCE = 0.1  # Low: the databases call many doubled intervals normal, and one would swamp the RMSSD.
_SUREST = 1e-4


class Seen(Struct, frozen=True, array_like=True, gc=False):
    """What an ECG shows of a beat."""

    kind: BeatKind
    normal: float = 1.0
    """The chance that it is. So is the next."""
    ventricular: float = 0.0
    sure: bool = True
    """It was plain in a clean signal, so another before it would hardly have been missed."""


@dataclass(slots=True)
class IntervalJudge:
    logs: Floats = field(default_factory=lambda: np.zeros(KEPT))
    """Of the latest intervals, as the model takes them. They carry on across a short break."""
    count: int = 0
    seen: list[Seen | None] = field(default_factory=lambda: [None] * JUDGED)
    """The latest beats, the newest first."""

    def start_run(self, seen: Seen | None) -> None:
        self.seen = [seen, None, None]

    def forget(self) -> None:
        self.count = 0

    def judge(
        self, rr_ms: float, seen: Seen | None = None, weights: str = SHIPPED
    ) -> tuple[IntervalKind, IntervalKind]:
        """The kind of the interval that has just ended, and the last word on the one before it."""
        self.count, self.seen = min(self.count + 1, KEPT), [seen, *self.seen[:-1]]
        logs = interval_model.advance(self.logs, self.count, rr_ms, interval_model.packaged(weights))
        newest, before, earlier = map(_ended_by, logs.tolist(), self.seen)
        return _between(before, newest), _between(earlier, before)


def nn_intervals(rr_ms: Floats, weights: str = SHIPPED) -> Bools:
    """Which intervals a feed of them would end up taking for NN, if it has no AF. NaN is a break."""
    judge, nn, follows_on = IntervalJudge(), np.zeros(len(rr_ms), np.bool_), False
    for at, value in enumerate(rr_ms.tolist()):
        if value == value:
            newest, before = judge.judge(value, None, weights)
            nn[at] = newest == "nn"
            if follows_on:
                nn[at - 1] = before == "nn"
        follows_on = value == value
    return nn


def _ended_by(log_chances: list[float], seen: Seen | None) -> IntervalKind:
    """What an interval is, by the beat at its end alone."""
    normal, ectopic, extra, after_missed = map(math.exp, log_chances)
    if seen is None:
        if after_missed > MISSED_CHANCE and after_missed > ectopic:
            return "missed_beat"
        if normal > 0.5:
            return "nn"
        return (
            "ectopic"
            if ectopic > max(extra, after_missed)
            else "extra_beat"
            if extra > after_missed
            else "missed_beat"
        )
    if seen.kind != "normal":
        return "paced" if seen.kind == "paced" else "unreadable" if seen.kind == "unknown" else "ectopic"
    timing = math.log((normal + after_missed + _SUREST) / (ectopic + extra + _SUREST))
    waveform = math.log((seen.normal + _SUREST) / (1 - seen.normal + _SUREST))
    if timing + WAVEFORM_WEIGHT * waveform + WAVEFORM_BIAS < 0:
        return "ectopic" if ectopic > extra else "extra_beat"
    return "missed_beat" if after_missed > 0.5 and not seen.sure else "nn"


def _between(start: IntervalKind, end: IntervalKind) -> IntervalKind:
    if end != "nn" or start in ("nn", "missed_beat"):
        return end
    return "after_ectopic" if start == "ectopic" else start
