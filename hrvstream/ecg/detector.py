"""Decides which of NeuroKit2's candidates are beats, and learns the patient from those that are.

Each hop, the new candidates pass three steps:

1. Gates that no timing can overrule. They keep noise and P waves from being taken for beats when the
   heart stops, which is when the rhythm would most expect one.
2. The evidence for each, and the best chain through them (see `evidence`).
3. Those of the chain that are SETTLE samples old are final. The younger ones were only a look ahead.

Little is learnt while the signal is noisy, so that noise doesn't become the patient's normal.
"""

from dataclasses import dataclass, field
from statistics import median

from hrvstream.ecg import candidates, shapes
from hrvstream.ecg.candidates import Candidate
from hrvstream.ecg.evidence import BULK_OF_LEVEL, REFRACTORY_S, SURE_LIKENESS, Judge, is_t_wave
from hrvstream.ecg.shapes import Shapes
from hrvstream.ecg.surroundings import AFTER_BEAT, Surroundings, p_wave_size, recurs
from hrvstream.ecg.trace import FS_HZ, HOP, LENGTH, Trace

SETTLE = 44
"""With the filters' delay and the hop, this puts every beat out within a second of its R-peak."""
SECOND_CHANCE = 25  # Samples before a hop in which NeuroKit2 may now see what it didn't before.

FLOOR_MV = 0.04  # A size. It takes a QRS complex of about 0.06 mV.
BLUNT_FLOOR_MV = 0.25  # A bulk: the tallest normal P wave.
SHARP_HZ = 13.0
SMALL_OF_LEVEL = 0.35
PROMINENT = 9.0  # Times the background. Gaussian noise alone stays under it.
OVER_P_WAVE = 1.5
RECURRING = 0.93
RELEARN_S = 1.5

P_WAVE_REACH_S, P_WAVE_OF_BEAT = 0.26, 0.6

QUIET_RESIDUE = 0.08  # Of the level.
QUIET_UNLIKENESS, NOISE_PER_UNLIKENESS, UNLIKENESS_SMOOTHING = 0.03, 4.0, 0.15
LEARNING_NOISE = 0.4
TRUSTED_LIKENESS = 0.95
IDLE_NOISE, IDLE_CLUTTER = 0.1, 1.4
IDLE_SIZE = (0.1, 0.18)  # Of the level: the least, and the most that clutter may make it.
WRONG_WAVE_BEATS = 6
SIZES_KEPT = 9
INTERVALS_KEPT = 15
LONGEST_RR_S = 3.0


@dataclass(slots=True)
class Detector:
    method: str
    calibrated: bool
    shapes: Shapes = field(default_factory=Shapes)
    around: Surroundings = field(default_factory=Surroundings)
    last: Candidate | None = None
    decided: float = 0.0
    """The index of the last candidate that was accepted or refused for good."""
    recent: list[float] = field(default_factory=lambda: [-float(LENGTH)])
    """Indices of the latest beats."""
    sizes: list[float] = field(default_factory=list)
    level: float = 0.0
    p_wave: float = 0.0
    intervals_s: list[float] = field(default_factory=list)
    rr_s: float | None = None
    irregularity: float = 0.0
    stray: Candidate | None = None
    """The last candidate that looked like a QRS complex but was too small for one."""
    refused: Candidate | None = None
    """The last candidate that passed the gates and was still no beat."""
    t_waves_in_a_row: int = 0
    """Beats that look like the T wave of a refused candidate."""
    usual_in_a_row: int = 0
    unlikeness: float = 0.0
    """How far recent beats were from any known shape. Noise that is taken for beats shows here."""

    @property
    def usual_beats(self) -> bool:
        return self.usual_in_a_row >= 3

    @property
    def noise(self) -> float:
        if not self.level:
            return 0.0
        hidden = NOISE_PER_UNLIKENESS * max(0.0, self.unlikeness - QUIET_UNLIKENESS)
        return min(1.0, max(0.0, self.around.residue / self.level - QUIET_RESIDUE) + hidden)

    def likeness(self, candidate: Candidate) -> float:
        """To any shape that this patient's beats are known to have."""
        known = candidate.likeness if self.shapes.established(candidate.slot) else 0.0
        return max(known, candidate.like_usual)

    def step(self, trace: Trace, learning: bool) -> list[Candidate]:
        """The beats that have become final with the trace's newest hop."""
        self.around.look(trace)
        frontier = trace.start + LENGTH - SETTLE
        beats: list[Candidate] = []
        after = max(self.decided + 3, frontier - HOP - SECOND_CHANCE)
        if self.around.background and self._may_hold_a_beat(trace, after, frontier):
            found = candidates.find(trace, self.shapes, self.method, after)
            passed = [c for c in found if self._passes_gates(c, trace, final=c.index < frontier)]
            if not self.shapes.established(self.shapes.usual):  # The first thing seen may be a T wave.
                passed = [c for c in passed if not any(is_t_wave(c, before) for before in passed)]
            if len(passed) > 1:
                passed = [c for c in passed if not any(_overshadows(later, c) for later in passed)]
            if passed:
                level = self.level or max(candidate.size for candidate in passed)
                judge = Judge(level, self.around, self.noise, self.rr_s, self.irregularity)
                chain = judge.best_chain(self.last, [(c, judge.own(c, self.likeness(c))) for c in passed])
                beats = [candidate for candidate in chain if candidate.index < frontier]
                self._watch_for_t_waves([c for c in passed if c.index < frontier], beats)
            for candidate in found:
                if candidate.index < frontier:
                    self.decided = candidate.index
        for beat in beats:
            self._accept(beat, trace, learning)
        if self.t_waves_in_a_row >= WRONG_WAVE_BEATS:  # It has learnt the wrong wave: start again.
            self.shapes, self.sizes, self.level, self.t_waves_in_a_row = Shapes(), [], 0.0, 0
            self.intervals_s, self.rr_s, self.p_wave = [], None, 0.0
            self.around.forget()
        if frontier - self.recent[-1] > RELEARN_S * FS_HZ:
            self.usual_in_a_row = 0
            self.unlikeness *= 1 - UNLIKENESS_SMOOTHING
        self.around.update(trace, LENGTH - SETTLE - AFTER_BEAT, self.recent)
        return beats

    def _may_hold_a_beat(self, trace: Trace, after: float, frontier: int) -> bool:
        """In a quiet signal, a hop with no more than the usual P and T waves saves the call to NeuroKit2."""
        if not self.level or self.noise > IDLE_NOISE or frontier - self.recent[-1] > RELEARN_S * FS_HZ:
            return True
        first = int(max(after, self.recent[-1] + REFRACTORY_S * FS_HZ)) - trace.start
        size = max(
            IDLE_SIZE[0] * self.level, min(IDLE_SIZE[1] * self.level, IDLE_CLUTTER * self.around.clutter)
        )
        bulk = max(BULK_OF_LEVEL * self.level, IDLE_CLUTTER * self.around.clutter_bulk)
        return candidates.any_larger(trace.band, trace.wide, first, frontier - trace.start + 2, size, bulk)

    def _watch_for_t_waves(self, final: list[Candidate], beats: list[Candidate]) -> None:
        for candidate in final:
            if candidate not in beats:
                self.refused = candidate
            elif self.refused and is_t_wave(candidate, self.refused):
                self.t_waves_in_a_row += 1
            else:
                self.t_waves_in_a_row = 0

    def _passes_gates(self, candidate: Candidate, trace: Trace, final: bool) -> bool:
        sharp = candidate.sharpness_hz >= SHARP_HZ
        if self.calibrated and candidate.size < FLOOR_MV:
            return False
        if self.level and candidate.size >= SMALL_OF_LEVEL * self.level:
            return True
        if (
            self.calibrated
            and not sharp
            and candidate.bulk < BLUNT_FLOOR_MV
            and candidate.like_usual <= SURE_LIKENESS
        ):
            return False
        prominent = candidate.size >= PROMINENT * self.around.background
        if self.level and prominent and candidate.size >= max(OVER_P_WAVE * self.p_wave, 0.1 * self.level):
            return True
        if self.level and self.last and candidate.index - self.last.index < RELEARN_S * FS_HZ:
            return prominent and sharp and candidate.like_usual > SURE_LIKENESS
        if not prominent and recurs(trace.band, int(candidate.index - trace.start)) < RECURRING:
            return False
        if self.level and final and (sharp or not self.shapes.established(self.shapes.usual)):
            self._relearn_if_repeated(candidate)
        return not self.level

    def _relearn_if_repeated(self, candidate: Candidate) -> None:
        """The beats have stopped, but two small complexes like each other say that they only shrank."""
        stray, self.stray = self.stray, candidate
        if (
            stray
            and candidate.index - stray.index < LONGEST_RR_S * FS_HZ
            and 0.7 < candidate.size / stray.size < 1.4
        ):
            self.p_wave *= candidate.size / self.level
            self.sizes, self.level = [], 0.0
            self.around.forget()

    def _accept(self, beat: Candidate, trace: Trace, learning: bool) -> None:
        at = beat.index - trace.start
        since_s = (beat.index - self.last.index) / FS_HZ if self.last else LONGEST_RR_S
        familiar = self.likeness(beat) > TRUSTED_LIKENESS and beat.size < 1.5 * self.level
        trusted = familiar or self.noise < LEARNING_NOISE
        self.usual_in_a_row = self.usual_in_a_row + 1 if beat.like_usual > TRUSTED_LIKENESS else 0
        self.last, self.recent = beat, [*self.recent[-4:], beat.index]
        if not learning:
            return
        if beat.slot >= 0:
            self.unlikeness += UNLIKENESS_SMOOTHING * (1 - beat.likeness - self.unlikeness)
        if since_s < LONGEST_RR_S and (trusted or not self.rr_s):
            self.intervals_s = [*self.intervals_s[1 - INTERVALS_KEPT :], since_s]
            self.rr_s = rr_s = median(self.intervals_s)
            self.irregularity = median([abs(interval / rr_s - 1) for interval in self.intervals_s])
        if trusted or self.shapes.weights[self.shapes.usual] < 10:
            self.sizes = [*self.sizes[1 - SIZES_KEPT :], beat.size]
            self.level = sorted(self.sizes)[len(self.sizes) // 2]
            self.shapes.learn(trace.band, at, beat.slot if beat.likeness >= shapes.SAME_SHAPE else -1)
            self.p_wave += 0.2 * (min(p_wave_size(trace.band, int(at)), 0.3 * beat.size) - self.p_wave)


def _overshadows(later: Candidate, candidate: Candidate) -> bool:
    """Whether `candidate` is the P wave of `later`."""
    near = 0 < later.index - candidate.index < P_WAVE_REACH_S * FS_HZ
    return near and later.like_usual > TRUSTED_LIKENESS and candidate.size < P_WAVE_OF_BEAT * later.size
