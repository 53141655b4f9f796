"""The rhythm, from RR intervals alone, and the `atrial_fibrillation` alarm.

    intervals ─▶ History ─▶ descriptors ─▶ network ─▶ log-odds ─▶ Verdict ─▶ label, probability, alarm

The network runs once for each `window` event. docs/rhythm.md has its accuracy, and how to refit it.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hrvstream.arrays import Floats
from hrvstream.ecg.network import SHIPPED
from hrvstream.monitor.events import WINDOW_S, Rhythm
from hrvstream.monitor.rhythm.descriptors import (
    MIN_ROWS,
    ROUNDING_MS,
    SPANS,
    describe,
    looks_like_sinus,
    row_ends,
)
from hrvstream.monitor.rhythm.network import FINAL, packaged
from hrvstream.monitor.rhythm.waveform import WaveformEvidence
from hrvstream.monitor.rhythm.waveform import packaged as waveform_weights
from hrvstream.monitor.status import StreamStatus

KEPT = SPANS[-1] + 24  # With room for the breaks.
FORGET_AFTER_S = 60.0
NOTICED_AFTER_S = 20.0
"""About how long AF has lasted when it is first labelled."""
EVEN_INTERVALS, EVEN_STEP, EVEN_SHARE = 24, 0.02, 0.75
MIN_QUALITY = 0.6
LEAST_LEGIBLE = 0.55  # For a verdict of AF: noise hides P waves, and makes intervals uneven.
ENOUGH_ROWS, ENOUGH_MS = 12, 15_000.0  # Either will do. An ECG needs only MIN_ROWS.
MIN_FRESH_ROWS = 2  # Since the last window, or the verdict would be about the past.

# In log-odds. They were set on held-out subjects of the databases that docs/rhythm.md names.
BIAS = 2.5
CARRIED = (-4.0, 0.0)  # The least and the most that one window's verdict hands on to the next.
BURDEN_WEIGHT = 4.5
CALIBRATION = 0.6  # Windows overlap, so the sum counts evidence twice. This is its slope against the truth.

BURDEN_WINDOWS = 90
RAISING_WINDOWS = 3
RAISING_PROBABILITY = 0.8  # In the last of them, or a later one.
CLEARING_WINDOWS = 3


class Described(NamedTuple):
    descriptors: Floats
    rows: int
    like_sinus: bool


@dataclass(slots=True)
class History:
    rr_ms: list[float] = field(default_factory=list)
    """The latest intervals, with 0 between runs."""
    last_t: float = 0.0
    fresh: int = 0
    """How many of them came since the last window."""

    def add(self, t: float, rr_ms: float | None) -> None:
        if rr_ms is None:
            self.end_run()
            return
        if abs(t - self.last_t) > FORGET_AFTER_S:
            self.rr_ms.clear()
        self.last_t = t
        self._append(rr_ms)

    def end_run(self) -> None:
        if self.rr_ms and self.rr_ms[-1]:
            self._append(0.0)

    def is_even(self) -> bool:
        """Whether most of the latest intervals all but equal the one before, as they never do in AF."""
        recent = [rr_ms for rr_ms in self.rr_ms[-EVEN_INTERVALS:] if rr_ms]
        return sum(
            abs(b - a) < max(EVEN_STEP * a, ROUNDING_MS) for a, b in pairwise(recent)
        ) > EVEN_SHARE * len(recent)

    def close_window(self, usable: bool, with_ecg: bool = False) -> Described | None:
        """None if there is too little to go by."""
        fresh, self.fresh = self.fresh, 0
        if not usable:
            return None
        rr_ms = np.array(self.rr_ms, dtype=np.float64)
        ends = row_ends(rr_ms)
        if len(ends) < MIN_ROWS or ends[-MIN_FRESH_ROWS] < len(rr_ms) - fresh:
            return None
        if not with_ecg and len(ends) < ENOUGH_ROWS and sum(self.rr_ms) < ENOUGH_MS:
            return None
        return Described(describe(rr_ms, ends), len(ends), looks_like_sinus(rr_ms, ends))

    def _append(self, value: float) -> None:
        self.rr_ms.append(value)
        self.fresh += 1
        if len(self.rr_ms) > KEPT:
            del self.rr_ms[0]


@dataclass(slots=True)
class Verdict:
    """Whether it is AF: the network's evidence, weighed with what went before.

    As in a two-state Markov chain, the last verdict counts up to a limit. So does the patient's recent
    share of AF, since a doubtful stretch amid AF is likelier to be AF than the same stretch amid sinus
    rhythm. An `unknown` window counts neither way: the alarm stands until beats show that it is over.
    """

    log_odds: float = 0.0
    burden: float = 0.5
    """The network's mean probability over about BURDEN_WINDOWS."""
    windows: int = 0
    last_t: float = 0.0
    streak: int = 0
    """Windows in a row with the present verdict."""
    onset: float = 0.0

    def is_stale(self, t: float) -> bool:
        return abs(t - self.last_t) > FORGET_AFTER_S + WINDOW_S / 2

    def decide(self, t: float, evidence: float, sinus: bool, status: StreamStatus) -> Rhythm:
        if self.is_stale(t):
            self.log_odds, self.burden, self.windows, self.streak = 0.0, 0.5, 0, 0
        was_af, carried = self.log_odds > 0, min(max(self.log_odds, CARRIED[0]), CARRIED[1])
        self.log_odds = evidence + BIAS + carried + BURDEN_WEIGHT * (self.burden - 0.5)
        self.last_t, self.windows = t, min(self.windows + 1, BURDEN_WINDOWS - 1)
        self.burden += (_probability(evidence) - self.burden) / (self.windows + 1)
        af = self.log_odds > 0
        if af != was_af or not self.streak:
            self.streak, self.onset = 0, t - WINDOW_S
        self.streak += 1
        probability = _probability(CALIBRATION * self.log_odds)
        if probability >= RAISING_PROBABILITY and self.streak >= RAISING_WINDOWS:
            status.raise_alarm("atrial_fibrillation", t, self.onset, "The intervals are irregular, as in AF")
        elif not af and self.streak >= CLEARING_WINDOWS:
            status.clear_alarm("atrial_fibrillation", t, "The intervals no longer look like AF")
        return Rhythm("af" if af else "sinus" if sinus else "other", round(probability, 4))


@dataclass(slots=True)
class RhythmTracker:
    parameters: str = FINAL
    """Which packaged network to use. Only evaluation uses another."""
    weights: str = SHIPPED
    """The same for the interval model, and for the weighing of an ECG."""
    history: History = field(default_factory=History)
    verdict: Verdict = field(default_factory=Verdict)

    def observe(self, t: float, rr_ms: float | None) -> None:
        """A beat at `t`. `rr_ms` is None where a run starts, or the interval was not usable."""
        self.history.add(t, rr_ms)

    def interrupt(self) -> None:
        """The next interval doesn't follow on from the last."""
        self.history.end_run()

    def in_af(self, t: float) -> bool:
        """By the last verdict, which stands through `unknown` windows until it is forgotten."""
        return self.verdict.log_odds > 0 and not self.verdict.is_stale(t)

    def assess(
        self, t: float, quality: float, status: StreamStatus, waveform: WaveformEvidence | None = None
    ) -> Rhythm:
        """The rhythm for the `window` event at `t`."""
        arrest = "asystole" in status.active or "ventricular_fibrillation" in status.active
        usable = quality >= MIN_QUALITY and status.state not in ("poor_signal", "lead_off") and not arrest
        seen = self.history.close_window(usable, with_ecg=waveform is not None)
        if seen is None:
            return Rhythm()
        evidence, sinus = (
            float(packaged(self.parameters).log_odds(seen.descriptors[None])[0]),
            seen.like_sinus,
        )
        if waveform:
            weighed = self.weigh(t, waveform.terms(evidence, seen.rows))
            # A fast, even rhythm hides its P waves too.
            evidence = min(evidence, weighed) if self.history.is_even() else weighed
            if waveform.legible < LEAST_LEGIBLE and evidence + BIAS > 0:
                return Rhythm()
            sinus = sinus and not waveform.rules_out_sinus()
        return self.verdict.decide(t, evidence, sinus, status)

    def weigh(self, t: float, terms: list[float]) -> float:
        """An ECG's evidence of AF. Only fitting needs to know `t`."""
        return sum(a * b for a, b in zip(terms, waveform_weights()[self.weights], strict=True))


def _probability(log_odds: float) -> float:
    return 0.5 + 0.5 * math.tanh(log_odds / 2)
