"""Decides, as each interval ends, whether it is normal-to-normal (NN).

A beat is not normal if its shape differs from the patient's usual one or if it comes early, and neither
interval that touches it is NN. Nor are a pause and the interval after it. "Early" is measured against
both the last NN interval and the recent median, in units of the patient's own beat-to-beat change, so
that the wide but smooth swings of sinus arrhythmia stay NN.
"""

from dataclasses import dataclass, field
from statistics import median

MIN_PREMATURITY = 0.10
MAX_PREMATURITY = 0.30
FIRST_PREMATURITY = 0.20  # Until the patient's own variability is known.
PREMATURITY_PER_STEP = 4.0
PAUSE_PER_PREMATURITY = 2.5  # Sinus rhythm slows more abruptly than it speeds up.
LEVEL_INTERVALS = 7
STEPS_KEPT = 24
STEPS_NEEDED = 6
NEW_RATE_INTERVALS = 4
NEW_RATE_SPREAD = 1.25


@dataclass(slots=True)
class NnClassifier:
    recent_nn_ms: list[float] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)
    """Relative changes between NN intervals."""
    refused_ms: list[float] = field(default_factory=list)
    """The latest intervals in a row that had normal shapes at both ends, and still weren't NN."""
    last_shape_normal: bool = True
    last_timing_normal: bool = True

    def start_run(self, shape_normal: bool) -> None:
        self.last_shape_normal, self.last_timing_normal = shape_normal, True
        self.refused_ms.clear()

    def classify(self, rr_ms: float, shape_normal: bool) -> bool:
        shapes_normal = shape_normal and self.last_shape_normal
        starts_normal = self.last_shape_normal and self.last_timing_normal
        early, late = self._departure(rr_ms)
        self.last_shape_normal = shape_normal
        self.last_timing_normal = not early and not (late and starts_normal)  # Else it compensates.
        if shapes_normal and starts_normal and not early and not late:
            if self.recent_nn_ms:
                self.steps = [*self.steps[1 - STEPS_KEPT :], abs(rr_ms / self.recent_nn_ms[-1] - 1)]
            self.recent_nn_ms = [*self.recent_nn_ms[1 - LEVEL_INTERVALS :], rr_ms]
            self.refused_ms.clear()
            return True
        self.refused_ms = [*self.refused_ms[1 - NEW_RATE_INTERVALS :], rr_ms] if shapes_normal else []
        steady = len(self.refused_ms) == NEW_RATE_INTERVALS
        if steady and max(self.refused_ms) < NEW_RATE_SPREAD * min(self.refused_ms):
            self.recent_nn_ms, self.refused_ms, self.last_timing_normal = self.refused_ms, [], True
        return False

    def _departure(self, rr_ms: float) -> tuple[bool, bool]:
        if not self.recent_nn_ms:
            return False, False
        margin = FIRST_PREMATURITY
        if len(self.steps) >= STEPS_NEEDED:
            margin = min(MAX_PREMATURITY, max(MIN_PREMATURITY, PREMATURITY_PER_STEP * median(self.steps)))
        shorter, longer = sorted((self.recent_nn_ms[-1], median(self.recent_nn_ms)))
        return rr_ms < shorter * (1 - margin), rr_ms > longer * (1 + PAUSE_PER_PREMATURITY * margin)
