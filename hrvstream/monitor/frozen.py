"""A buffer that has frozen is known by its samples alone: a living signal's noise never comes twice."""

from dataclasses import dataclass, field

import numpy as np

from hrvstream.compiled.arrays import Floats

REMEMBERED = 4
LIVING_S = 5.0  # A signal that repeats itself before then is a test signal. No chunk counts for over 1 s.
FEWEST_TURNS, TURNS_PER_S = 8, 20.0  # A flat line has fewer, and so has a drawn one.
BRIEF_S, FEWEST_SAMPLES = 0.4, 20  # Few test signals repeat so soon, and so many samples not by chance.

SEAM_SAMPLES, SEAM_OVER_STEPS, SEAM_OF_RANGE = 4, 2.0, 0.02  # The last is more than a converter's step.


@dataclass(slots=True)
class FrozenBuffer:
    contents: list[int] = field(default_factory=list)
    """Checksums of the latest chunks' samples."""
    living_s: float = 0.0
    end: list[list[float]] = field(default_factory=list)
    """The last samples of the newest chunk, whether or not it was a repeat."""

    def holds(self, values: Floats, content: int, duration_s: float) -> bool:
        """`values` has a column for each lead, and `content` is their checksum."""
        is_known, before, self.end = content in self.contents, self.end, values[-SEAM_SAMPLES:].tolist()
        if is_known and self.living_s >= LIVING_S:
            is_last = content == self.contents[-1]
            is_brief = is_last and duration_s < BRIEF_S and len(values) >= FEWEST_SAMPLES
            fewest_turns = 1 if is_brief else max(FEWEST_TURNS, TURNS_PER_S * duration_s)
            return _turns(values) >= fewest_turns or _jumps_at_the_seam(np.array(before), values)
        self.living_s = 0.0 if is_known else min(LIVING_S, self.living_s + min(duration_s, 1.0))
        self.contents = [*self.contents[1 - REMEMBERED :], content]
        return False


def _jumps_at_the_seam(before: Floats, values: Floats) -> bool:
    """Whether a lead fails to carry on from the samples before, as a test signal's would."""
    if len(values) < FEWEST_SAMPLES or before.shape != values[:SEAM_SAMPLES].shape:
        return False
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.abs(np.diff(np.vstack((before, values[:SEAM_SAMPLES])), axis=0))
        beside = np.delete(steps, SEAM_SAMPLES - 1, 0).max(0)
        least = np.maximum(SEAM_OVER_STEPS * beside, SEAM_OF_RANGE * np.ptp(values, axis=0))
        return bool((steps[SEAM_SAMPLES - 1] > least).any())


def _turns(values: Floats) -> int:
    """From rising to falling or back, on the lead that has most."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.sign(np.diff(values, axis=0)).T
    return max(int(np.count_nonzero(np.diff(lead[np.abs(lead) == 1]))) for lead in steps)
