"""Decides which intervals are normal-to-normal (NN), and whether too many of them are in doubt.

An interval is NN if the beats at both ends are normal, and no beat was missed between them. An ECG tells
each beat's kind, and the interval model may overrule a doubtful `normal`. A feed of intervals has the model
alone. Behind both stands the guard, which takes out what doesn't fit. Each interval is judged as it ends, and
once more when the next one shows what it was.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.lib.recfunctions import structured_to_unstructured

from hrvstream.compiled.arrays import Bools, Floats, Singles
from hrvstream.compiled.packed import Packed, Table, array
from hrvstream.compiled.subroutines import entry, scratch_singles, subroutine
from hrvstream.monitor.events import BeatKind, IntervalKind
from hrvstream.monitor.rhythm.interval_guard import IntervalGuard
from hrvstream.monitor.rhythm.interval_model import (
    AFTER_MISSED,
    CLASSES,
    ECTOPIC,
    EXTRA,
    JUDGED,
    NORMAL,
    Memory,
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

# What an ECG shows of a beat, as a number. That of a beat which is not normal is the kind of its interval.
_UNSEEN, _SURE, _UNSURE = 0, -1, -2
_SHOWN = {"supraventricular": _ECTOPIC, "ventricular": _ECTOPIC, "paced": _PACED, "unknown": _UNREADABLE}


class _Known(Packed):
    model: Memory
    shown: Singles = array(JUDGED, dtype=np.float32)
    """That number for each judged beat, the newest first."""
    chances: Singles = array(JUDGED, dtype=np.float32)
    """That each is normal, by the ECG."""
    doubt: float


_KNOWN = _Known.blank.dtype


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
    memory: Singles = field(default_factory=lambda: _Known.table().view(np.float32))
    """A `_Known`, in a form that can be saved. It carries on across a short break."""
    doubtful: bool = False
    """So many recent beats might be either normal or ectopic that HRV would be a guess."""
    guard: IntervalGuard = field(default_factory=IntervalGuard)
    seems_nn: bool | None = None
    """The model's first word on the newest interval. None once the guard has had its last."""

    def __post_init__(self) -> None:
        if self.memory.dtype != np.float32 or self.memory.shape != (_KNOWN.itemsize // 4,):
            raise ValueError("the interval model's memory has the wrong size")
        if not all(_UNSURE <= shown <= _UNREADABLE for shown in self._known["shown"].tolist()):
            raise ValueError("the interval model's memory holds an unknown kind of beat")

    def numbers(self) -> Floats:
        """Each one in `memory`. Some are doubles, and half of a sound one can look like a NaN."""
        return np.asarray(structured_to_unstructured(np.frombuffer(self.memory, _KNOWN), np.float64))

    @property
    def _known(self) -> Any:
        return np.frombuffer(self.memory, _KNOWN)[0]

    def start_run(self, seen: Seen | None) -> None:
        if self.seems_nn is not None:
            self.guard.settle(self.seems_nn, None)
        self.seems_nn = None
        known = self._known
        known["shown"] = known["chances"] = 0
        if seen is not None:
            known["shown"][0], known["chances"][0] = _shown(seen), seen.normal

    def forget(self) -> None:
        self._known["model"], self.guard, self.seems_nn = Memory.blank, IntervalGuard(), None
        self.drop_doubts()

    def drop_doubts(self) -> None:
        self._known["doubt"], self.doubtful = 0, False

    def judge(self, rr_ms: float, seen: Seen | None = None) -> tuple[IntervalKind, IntervalKind]:
        """The kind of the interval that has just ended, and the last word on the one before it."""
        shown, normal = (_UNSEEN, 0.0) if seen is None else (_shown(seen), seen.normal)
        of_newest, of_previous, doubt = _judge(
            np.frombuffer(self.memory, _KNOWN), packaged(), rr_ms, shown, normal
        )
        newest, previous = _KINDS[of_newest], _KINDS[of_previous]
        self.doubtful = doubt > (NO_LONGER_DOUBTFUL if self.doubtful else DOUBTFUL)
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
def _judge(memory: Table, weights: Table, rr_ms: float, shown: int, normal: float) -> tuple[int, int, float]:
    """The places in _KINDS of the newest interval and of the one before, and the mean doubt."""
    known: _Known = memory[0]
    for i in range(JUDGED - 1, 0, -1):
        known.shown[i], known.chances[i] = known.shown[i - 1], known.chances[i - 1]
    known.shown[0], known.chances[0] = shown, normal
    log_odds = scratch_singles(_LOG_ODDS)
    advance(known.model, rr_ms, weights[0], log_odds)
    newest, _ = _ended_by(log_odds, known.shown[0], known.chances[0])
    before, chance = _ended_by(log_odds[CLASSES:], known.shown[1], known.chances[1])
    earlier, _ = _ended_by(log_odds[2 * CLASSES :], known.shown[2], known.chances[2])
    known.doubt += (chance * (1 - chance) - known.doubt) / DOUBT_BEATS
    return _between(before, newest), _between(earlier, before), known.doubt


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
