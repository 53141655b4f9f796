"""The rhythm, from RR intervals alone, and the `atrial_fibrillation` alarm.

    intervals ─▶ IntervalHistory ─▶ descriptors ─▶ AfNetwork ─▶ Verdict ─▶ label, probability, alarm

The network runs once for each `window` event. docs/evidence/rhythm.md has its accuracy, and how to refit it.
"""

import math
from dataclasses import dataclass, field

from hrvstream.ecg.network import SHIPPED
from hrvstream.monitor.events import WINDOW_S, Rhythm
from hrvstream.monitor.profiles import Profile
from hrvstream.monitor.rhythm.history import FORGET_AFTER_S, IntervalHistory
from hrvstream.monitor.rhythm.network import FINAL, packaged
from hrvstream.monitor.rhythm.sinus_rate import SinusRate
from hrvstream.monitor.rhythm.waveform import WaveformEvidence
from hrvstream.monitor.rhythm.waveform import packaged as waveform_weights
from hrvstream.monitor.status import StreamStatus

NOTICED_AFTER_S = 20.0
"""About how long AF has lasted when it is first labelled."""
MIN_QUALITY = 0.6
LEAST_LEGIBLE = 0.55  # For a verdict of AF: noise hides P waves, and makes intervals uneven.
CLEAN, ROWS_IF_NOT_CLEAN = 0.8, 16  # A few beats in some noise are no evidence either.

# In log-odds. They were set on held-out subjects of the databases that docs/evidence/rhythm.md names.
BIAS = 2.5
CARRIED = (-4.0, 0.0)  # The least and the most that one window's verdict hands on to the next.
BURDEN_WEIGHT = 4.5
CALIBRATION = 0.6  # Windows overlap, so the sum counts evidence twice. This is its slope against the truth.

BURDEN_WINDOWS = 90

# The alarm. Each needs this many windows in a row, whose calibrated log-odds add up to this much.
RAISING_WINDOWS, RAISING_TOTAL = 2, 2.5
CLEARING_WINDOWS, CLEARING_TOTAL = 3, -4.0
DOUBT_WINDOWS = 360
USUAL_DOUBT, LOG_ODDS_PER_DOUBT = 0.1, 30.0
SURE = 4.0  # Such a window halves the doubt: it shows that this patient's doubtful stretches may well be AF.
SUREST_ASKED = 4.6  # A probability of 0.99.
LASTING_TOTAL = 20.0  # This raises it whatever the doubt, or AF that is never sure could go on for hours.


@dataclass(slots=True)
class Verdict:
    """Whether it is AF: the network's evidence, weighed with what went before.

    As in a two-state Markov chain, the last verdict counts up to a limit. So does the patient's recent
    share of AF, since a doubtful stretch amid AF is likelier to be AF than the same stretch amid sinus
    rhythm. An `unknown` window counts neither way: the alarm stands until beats show that it is over.

    Erratic sinus rhythm can hover at the edge of AF for hours, and would cross it again and again. So the
    more doubtful the last hour was, the surer or the longer AF has to be to raise the alarm.
    """

    log_odds: float = 0.0
    burden: float = 0.5
    """The network's mean probability over about BURDEN_WINDOWS."""
    windows: int = 0
    last_t: float = 0.0
    streak: int = 0
    """Windows in a row with the present verdict."""
    onset: float = 0.0
    total: float = 0.0
    """The calibrated log-odds of those windows."""
    doubt: float = 0.0
    """The mean of 4p(1 - p) over about DOUBT_WINDOWS."""

    def is_stale(self, t: float) -> bool:
        return abs(t - self.last_t) > FORGET_AFTER_S + WINDOW_S / 2

    def decide(
        self, t: float, evidence: float, sinus: bool, status: StreamStatus, may_begin: bool = True
    ) -> Rhythm:
        """Unless AF `may_begin`, evidence that it has begun gives no verdict."""
        if self.is_stale(t):
            self.log_odds, self.burden, self.windows, self.streak, self.doubt = 0.0, 0.5, 0, 0, 0.0
        was_af, carried = self.log_odds > 0, min(max(self.log_odds, CARRIED[0]), CARRIED[1])
        log_odds = evidence + BIAS + carried + BURDEN_WEIGHT * (self.burden - 0.5)
        if log_odds > 0 and not (was_af or may_begin):
            return Rhythm()
        self.log_odds = log_odds
        self.last_t, self.windows = t, min(self.windows + 1, BURDEN_WINDOWS - 1)
        self.burden += (_probability(evidence) - self.burden) / (self.windows + 1)
        af = self.log_odds > 0
        if af != was_af or not self.streak:
            self.streak, self.onset, self.total = 0, t - WINDOW_S, 0.0
        calibrated = CALIBRATION * self.log_odds
        self.streak, self.total = self.streak + 1, self.total + calibrated
        asked = min(SUREST_ASKED, LOG_ODDS_PER_DOUBT * (self.doubt - USUAL_DOUBT))
        needed = RAISING_TOTAL if calibrated >= asked else LASTING_TOTAL
        if self.streak >= RAISING_WINDOWS and self.total >= needed:
            status.raise_alarm("atrial_fibrillation", t, self.onset, "The intervals are irregular, as in AF")
        elif self.streak >= CLEARING_WINDOWS and self.total <= CLEARING_TOTAL:
            status.clear_alarm("atrial_fibrillation", t, "The intervals no longer look like AF")
        probability = _probability(calibrated)
        self.doubt += (4 * probability * (1 - probability) - self.doubt) / DOUBT_WINDOWS
        if calibrated > SURE:
            self.doubt /= 2
        return Rhythm("af" if af else "sinus" if sinus else "other", round(probability, 4))


@dataclass(slots=True)
class RhythmTracker:
    parameters: str = FINAL
    """Which packaged network to use. Only evaluation uses another."""
    weights: str = SHIPPED
    """The same for the weighing of an ECG."""
    history: IntervalHistory = field(default_factory=IntervalHistory)
    verdict: Verdict = field(default_factory=Verdict)
    sinus_rate: SinusRate = field(default_factory=SinusRate)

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
        self,
        t: float,
        quality: float,
        status: StreamStatus,
        waveform: WaveformEvidence | None = None,
        profile: Profile = "adult",
    ) -> Rhythm:
        """The rhythm for the `window` event at `t`."""
        arrest = "asystole" in status.active or "ventricular_fibrillation" in status.active
        usable = quality >= MIN_QUALITY and status.state not in ("poor_signal", "lead_off") and not arrest
        self.sinus_rate.close_window(self.history.rr_ms)
        seen = self.history.close_window(usable, with_ecg=waveform is not None)
        if seen is None:
            return Rhythm()
        evidence = packaged(self.parameters).log_odds(seen.descriptors)
        sinus = self.sinus_rate.allows(seen.bpm, profile) and seen.steady
        sinus = sinus and "ventricular_tachycardia" not in status.active
        if waveform:
            weighed = self.weigh(t, waveform.terms(evidence, seen.rows))
            # A fast, even rhythm hides its P waves too.
            evidence = min(evidence, weighed) if seen.even else weighed
            least = LEAST_LEGIBLE if seen.rows >= ROWS_IF_NOT_CLEAN else CLEAN
            if min(waveform.legible, waveform.lately_legible) < least and evidence + BIAS > 0:
                return Rhythm()
            sinus = sinus and not (waveform.paced or waveform.flutter or waveform.ectopic)
        return self.verdict.decide(t, evidence, sinus, status, may_begin=seen.erratic or waveform is not None)

    def weigh(self, t: float, terms: list[float]) -> float:
        """An ECG's evidence of AF. Only fitting needs to know `t`."""
        return sum(a * b for a, b in zip(terms, waveform_weights()[self.weights], strict=True))


def _probability(log_odds: float) -> float:
    return 0.5 + 0.5 * math.tanh(log_odds / 2)
