"""Decides which intervals are normal-to-normal (NN), and whether too many of them are in doubt.

An interval is NN if the beats at both ends are normal, and no beat was missed between them. An ECG tells
each beat's kind, and the interval model may overrule a doubtful `normal`. A feed of intervals has the model
alone. Behind both stands the guard, which takes out what doesn't fit. Each interval is judged as it ends, and
once more when the next one shows what it was.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from msgspec import Struct

from hrvstream.compiled.arrays import Bools, Floats, Singles
from hrvstream.compiled.subroutines import entry, scratch_singles, subroutine
from hrvstream.monitor.events import BeatKind, IntervalKind
from hrvstream.monitor.rhythm.interval_guard import IntervalGuard
from hrvstream.monitor.rhythm.interval_model import (
    AFTER_MISSED,
    CLASSES,
    ECTOPIC,
    EXTRA,
    JUDGED,
    MEMORY,
    NORMAL,
    advance,
    packaged,
)

# These were set with svdb and mitdb in view, which the model is not fitted on.
LEANING = 0.3  # Log-odds towards normal. Without it, more of mitdb's windows are withheld, for no gain.
WAVEFORM_WEIGHT = 0.5
WAVEFORM_CALIBRATION = 0.7  # A beat's kind already depends on its timing, so the sum counts that twice.
# A beat's doubt is p(1 - p), for the chance p that it is normal. It is averaged with a fading memory.
DOUBT_BEATS = 150  # So that the mean is about that of the default window.
DOUBTFUL, NO_LONGER_DOUBTFUL = 0.033, 0.028  # They differ so that the value doesn't flicker.
PLAINLY_NORMAL = 0.9  # A chance, by the ECG.
LEAST_MISSED = 1.75  # Cycles.
_SUREST = 1e-4
_LOG_ODDS = JUDGED * CLASSES

_KINDS: tuple[IntervalKind, ...] = (
    "nn",
    "missed_beat",
    "ectopic",
    "extra_beat",
    "paced",
    "unreadable",
    "after_ectopic",
)
_NN, _MISSED_BEAT, _ECTOPIC, _EXTRA_BEAT, _PACED, _UNREADABLE, _AFTER_ECTOPIC = range(len(_KINDS))
_VERDICTS = tuple(product(_KINDS, _KINDS, (False, True)))

# What an ECG shows of a beat, as a number. That of a beat which is not normal is the kind of its interval.
_UNSEEN, _SURE, _UNSURE = 0, -1, -2
_SHOWN = {"supraventricular": _ECTOPIC, "ventricular": _ECTOPIC, "paced": _PACED, "unknown": _UNREADABLE}

# After the model's own, the memory holds that number and the chance of normal for each judged beat, and
# then the mean doubt.
_SHOWN_AT, _CHANCE_AT, _DOUBT = MEMORY, MEMORY + JUDGED, MEMORY + 2 * JUDGED


class Seen(Struct, frozen=True, array_like=True, gc=False):
    """What an ECG shows of a beat."""

    kind: BeatKind
    normal: float = 1.0
    """The chance that it is. So is the next."""
    ventricular: float = 0.0
    sure: bool = True
    """It was plain in a clean signal, so another before it would hardly have been missed."""
    shape: Sequence[float] = ()


@dataclass(slots=True)
class IntervalJudge:
    memory: Singles = field(default_factory=lambda: np.zeros(_DOUBT + 1, np.float32))
    """What the model knows of the patient carries on across a short break."""
    doubtful: bool = False
    """So many recent beats might be either normal or ectopic that HRV would be a guess."""
    guard: IntervalGuard = field(default_factory=IntervalGuard)
    seems_nn: bool | None = None
    """The model's first word on the newest interval. None once the guard has had its last."""

    def start_run(self, seen: Seen | None) -> None:
        if self.seems_nn is not None:
            self.guard.settle(self.seems_nn, None)
        self.seems_nn = None
        self.memory[_SHOWN_AT:_DOUBT] = 0
        if seen is not None:
            self.memory[_SHOWN_AT], self.memory[_CHANCE_AT] = _shown(seen), seen.normal

    def forget(self) -> None:
        self.memory[:MEMORY], self.guard, self.seems_nn = 0, IntervalGuard(), None
        self.drop_doubts()

    def drop_doubts(self) -> None:
        self.memory[_DOUBT], self.doubtful = 0, False

    def judge(self, rr_ms: float, seen: Seen | None = None) -> tuple[IntervalKind, IntervalKind]:
        """The kind of the interval that has just ended, and the last word on the one before it."""
        shown, normal = (_UNSEEN, 0.0) if seen is None else (_shown(seen), seen.normal)
        verdict = _judge(self.memory, packaged(), rr_ms, shown, normal, self.doubtful)
        newest, previous, self.doubtful = _VERDICTS[verdict]
        if self.seems_nn is not None and not self.guard.settle(previous == "nn", rr_ms):
            previous = self._not_nn(previous)
        self.guard.add(rr_ms, is_plain=shown == _SURE and normal > PLAINLY_NORMAL)
        self.seems_nn = newest == "nn"
        return newest if self.guard.fits() else self._not_nn(newest), previous

    def _not_nn(self, by_model: IntervalKind) -> IntervalKind:
        """The kind of the guard's newest interval, which is not NN."""
        if by_model != "nn":
            return by_model
        is_long = 0 < LEAST_MISSED * self.guard.level_ms <= self.guard.newest_ms
        return "missed_beat" if is_long and not self.guard.is_plain else "unreadable"


def nn_intervals(rr_ms: Floats) -> Bools:
    """Which intervals a feed of them would end up taking for NN, if it has no AF. NaN is a break."""
    judge, nn, follows_on = IntervalJudge(), np.zeros(len(rr_ms), np.bool_), False
    for at, value in enumerate(rr_ms.tolist()):
        if value == value:
            newest, before = judge.judge(value)
            nn[at] = newest == "nn"
            if follows_on:
                nn[at - 1] = before == "nn"
        else:
            judge.start_run(None)
        follows_on = value == value
    return nn


def _shown(seen: Seen) -> int:
    return _SHOWN.get(seen.kind, _SURE if seen.sure else _UNSURE)


@entry
def _judge(memory: Singles, weights: Singles, rr_ms: float, shown: int, normal: float, doubtful: bool) -> int:
    """Returns an index of _VERDICTS."""
    for i in range(JUDGED - 1, 0, -1):
        memory[_SHOWN_AT + i], memory[_CHANCE_AT + i] = memory[_SHOWN_AT + i - 1], memory[_CHANCE_AT + i - 1]
    memory[_SHOWN_AT], memory[_CHANCE_AT] = shown, normal
    log_odds = scratch_singles(_LOG_ODDS)
    advance(memory, rr_ms, weights, log_odds)
    newest, _ = _ended_by(log_odds, memory[_SHOWN_AT], memory[_CHANCE_AT])
    before, chance = _ended_by(log_odds[CLASSES:], memory[_SHOWN_AT + 1], memory[_CHANCE_AT + 1])
    earlier, _ = _ended_by(log_odds[2 * CLASSES :], memory[_SHOWN_AT + 2], memory[_CHANCE_AT + 2])
    newest, before = _between(before, newest), _between(earlier, before)

    memory[_DOUBT] += (chance * (1 - chance) - memory[_DOUBT]) / DOUBT_BEATS
    doubtful = memory[_DOUBT] > (NO_LONGER_DOUBTFUL if doubtful else DOUBTFUL)
    return 2 * (len(_KINDS) * newest + before) + doubtful


@subroutine
def _ended_by(log_odds: Singles, shown: float, by_waveform: float) -> tuple[int, float]:
    """What an interval is by the beat at its end alone, and the chance that this beat is a normal one."""
    if shown >= _PACED:
        return int(shown), 0.0
    top = max(log_odds[NORMAL], log_odds[ECTOPIC], log_odds[EXTRA], log_odds[AFTER_MISSED])
    normal, after_missed = math.exp(log_odds[NORMAL] - top), math.exp(log_odds[AFTER_MISSED] - top)
    ectopic, extra = math.exp(log_odds[ECTOPIC] - top), math.exp(log_odds[EXTRA] - top)
    odds = math.log((normal + after_missed + _SUREST) / (ectopic + extra + _SUREST)) + LEANING
    if shown != _UNSEEN:
        odds += WAVEFORM_WEIGHT * math.log((by_waveform + _SUREST) / (1 - by_waveform + _SUREST))
        odds *= WAVEFORM_CALIBRATION
    if shown == _ECTOPIC:
        kind = _ECTOPIC
    elif odds < 0:
        kind = _ECTOPIC if ectopic > extra else _EXTRA_BEAT
    else:
        kind = _MISSED_BEAT if after_missed > normal and shown != _SURE else _NN
    return kind, 1 / (1 + math.exp(-odds))


@subroutine
def _between(start: int, end: int) -> int:
    if end != _NN or start <= _MISSED_BEAT:
        return end
    return _AFTER_ECTOPIC if start == _ECTOPIC else start
