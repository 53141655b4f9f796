"""How much speaks for a candidate being a beat, in bits: above 0 it is one.

A candidate's own evidence is its size against what surrounds it, and its likeness to this patient's
beats. A link adds what its timing says, given the beat before. In a quiet signal size decides nearly
alone, so that ectopic beats of any shape and timing are found. As the noise grows, shape and timing
take over. The weights are round numbers, set on the MIT-BIH Arrhythmia, CU and Noise Stress Test
databases.
"""

import math

from msgspec import Struct

from hrvstream.ecg.candidates import Candidate
from hrvstream.ecg.surroundings import Surroundings
from hrvstream.ecg.trace import FS_HZ

NEVER = -100.0
REFRACTORY_S = 0.19

# The size at which the evidence is even: multiples of the recent beats, the clutter and the background.
LEAST_OF_LEVEL = 0.1
MOST_OF_LEVEL = 0.45
OVER_CLUTTER = 1.8
OVER_BACKGROUND = 7.5
BULK_OF_LEVEL = 0.35
BULK_OVER_CLUTTER = 2.3
BULK_OVER_BACKGROUND = 15.0
BULK_WEIGHT = 0.75
MOST_FOR_SIZE = 1.5
TIE_BREAK = 0.05  # Of the size beyond that.

EVEN_LIKENESS = 0.85
SURE_LIKENESS = 0.97
SHAPE_WEIGHT = (0.25, 0.5)  # In a quiet signal, and what the worst noise adds.
EARLY_WEIGHT = (0.55, 5.0)
ON_TIME_WEIGHT = (0.5, 2.0)
ON_TIME_WITHIN = 0.2
IRREGULAR = 0.18  # Median departure from the median interval, as in atrial fibrillation.
T_WAVE_S = 0.39
SMALL_T_WAVE, TALL_T_WAVE = (0.36, 2.5), (0.3, 4.5)  # Within so many seconds, and so many Hz blunter.
T_WAVE_BITS = 2.5
P_WAVE_S = 0.32
TOO_EARLY = 0.45  # Of the usual interval.


class Judge(Struct, frozen=True):
    level: float
    """The size of recent beats."""
    around: Surroundings
    noise: float
    """From 0 in a quiet signal to 1 where the clutter is as large as the beats."""
    rr_s: float | None
    irregularity: float

    def own(self, candidate: Candidate, likeness: float) -> float:
        around, level = self.around, self.level
        noise_size = max(OVER_CLUTTER * around.clutter, OVER_BACKGROUND * around.background)
        even_size = max(LEAST_OF_LEVEL * level, min(MOST_OF_LEVEL * level, noise_size))
        if likeness > SURE_LIKENESS:  # The clutter may be these very beats, after a fall in gain.
            even_size = min(even_size, max(LEAST_OF_LEVEL * level, OVER_BACKGROUND * around.background))
        even_bulk = max(
            BULK_OF_LEVEL * level,
            BULK_OVER_CLUTTER * around.clutter_bulk,
            BULK_OVER_BACKGROUND * around.background,
        )
        size = math.log2(candidate.size / even_size)
        if candidate.bulk > 0:
            size = max(size, BULK_WEIGHT * math.log2(candidate.bulk / even_bulk))
        shape = _clamp(math.log2((1 - EVEN_LIKENESS) / (1.001 - likeness)), -1.0, 2.5)
        return (
            min(size, MOST_FOR_SIZE + TIE_BREAK * (size - MOST_FOR_SIZE)) + self._weight(SHAPE_WEIGHT) * shape
        )

    def link(self, before: Candidate | None, candidate: Candidate) -> float:
        if before is None:
            return 0.0
        since_s = (candidate.index - before.index) / FS_HZ
        if since_s < REFRACTORY_S:
            return NEVER
        growth = math.log2(candidate.size / before.size)
        # Close together, the smaller is probably the other's T wave, or its P wave.
        bits = -max(0.0, T_WAVE_S - since_s) * (1 + 6 * max(0.0, -0.3 - growth))
        bits -= max(0.0, P_WAVE_S - since_s) * 4 * _clamp(growth, 0.0, 2.0)
        if is_t_wave(candidate, before):
            bits -= T_WAVE_BITS
        if self.rr_s is None:
            return bits
        share = since_s / self.rr_s
        regularity = max(0.0, 1 - self.irregularity / IRREGULAR)
        early = self._weight(EARLY_WEIGHT) * (1 + regularity) / 2 * max(0.0, 1 - share)
        if since_s < T_WAVE_S:
            early += 2 * max(0.0, 1 - share / TOO_EARLY)
        alike = before.slot == candidate.slot and min(before.likeness, candidate.likeness) > SURE_LIKENESS
        if alike and abs(growth) < 0.5:
            early = min(early, 1.0)  # A sudden doubling of the rate must not be heard as the old one.
        on_time = self._weight(ON_TIME_WEIGHT) * regularity * max(0.0, 1 - abs(share - 1) / ON_TIME_WITHIN)
        return bits - early + on_time

    def best_chain(self, last: Candidate | None, scored: list[tuple[Candidate, float]]) -> list[Candidate]:
        """The run of candidates, after the beat `last`, with the most evidence in all."""
        chains: list[tuple[float, list[Candidate]]] = []  # The best that starts at each later candidate.
        for candidate, bits in reversed(scored):
            more, rest = self._best_after(candidate, chains)
            chains.append((bits + more, [candidate, *rest]))
        return self._best_after(last, chains)[1]

    def _best_after(
        self, before: Candidate | None, chains: list[tuple[float, list[Candidate]]]
    ) -> tuple[float, list[Candidate]]:
        best: tuple[float, list[Candidate]] = 0.0, []
        for bits, chain in chains:
            if (total := bits + self.link(before, chain[0])) > best[0]:
                best = total, chain
        return best

    def _weight(self, weights: tuple[float, float]) -> float:
        return weights[0] + weights[1] * self.noise


def is_t_wave(candidate: Candidate, before: Candidate) -> bool:
    """Soon after `before`, and blunter. So may a ventricular beat be, but it is later or larger."""
    since_s = (candidate.index - before.index) / FS_HZ
    blunter_hz = before.sharpness_hz - candidate.sharpness_hz
    smaller = candidate.size < 0.75 * before.size and candidate.bulk < 1.2 * before.bulk
    within_s, by_hz = SMALL_T_WAVE if smaller else TALL_T_WAVE
    return 0 < since_s < within_s and blunter_hz > by_hz


def _clamp(value: float, low: float, high: float) -> float:
    return min(high, max(low, value))
