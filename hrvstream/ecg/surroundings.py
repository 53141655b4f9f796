"""What lies between the beats: the measure of noise, and of what a beat must stand out from."""

import math
from dataclasses import dataclass, field

import numpy as np

from hrvstream.arrays import Floats, compiled
from hrvstream.ecg.candidates import SIZE_REACH, bulk_at, size_at
from hrvstream.ecg.faults import Marks
from hrvstream.ecg.trace import FS_HZ, HOP, LENGTH, Trace

HOPS_KEPT = 8
BEFORE_BEAT, AFTER_BEAT = 19, 22  # Samples that belong to a QRS complex, with the reach of its measures.
CHANGE_WEIGHT = 1.6  # The least of several differences understates the noise.
_BACKGROUND_SPAN = 2 * FS_HZ


@dataclass(slots=True)
class Surroundings:
    background: float = 0.0
    """Median magnitude of the band-passed signal, over the last two seconds."""
    sizes: list[float] = field(default_factory=lambda: [0.0] * HOPS_KEPT)
    bulks: list[float] = field(default_factory=lambda: [0.0] * HOPS_KEPT)
    """The largest thing in each recent hop that was not a beat: a P or T wave, or noise."""
    residues: list[float] = field(default_factory=lambda: [0.0] * HOPS_KEPT)
    """The same, less whatever was there one, two or three beats earlier: noise alone."""
    clutter: float = 0.0
    clutter_bulk: float = 0.0
    residue: float = 0.0
    """The third largest of those, so that one artefact doesn't count."""

    def look(self, trace: Trace) -> None:
        self.background = _background(trace.band, trace.marks)

    def update(self, trace: Trace, end: int, beats: list[float]) -> None:
        """Measure the hop that ends at the offset `end`. `beats` are indices, and include any near it."""
        size, bulk, residue = _largest(trace.band, trace.wide, trace.marks, end, np.array(beats), trace.start)
        self.sizes, self.bulks = [*self.sizes[1:], size], [*self.bulks[1:], bulk]
        self.residues = [*self.residues[1:], residue]
        self.clutter, self.clutter_bulk = sorted(self.sizes)[-3], sorted(self.bulks)[-3]
        self.residue = sorted(self.residues)[-3]

    def forget(self) -> None:
        self.sizes, self.bulks = [0.0] * HOPS_KEPT, [0.0] * HOPS_KEPT
        self.clutter = self.clutter_bulk = 0.0


@compiled
def p_wave_size(band: Floats, beat: int) -> float:
    """The largest size from 150 to 250 ms before a beat."""
    size = 0.0
    for i in range(beat - 32, beat - BEFORE_BEAT + 1, 2):
        size = max(size, size_at(band, i))
    return size


@compiled
def recurs(band: Floats, at: int) -> float:
    """How well the 310 ms around `band[at]` match any earlier stretch: 1 for an exact repeat."""
    first, last = at - 20, min(LENGTH, at + 20)
    best = 0.0
    for lag in range(FS_HZ // 5, min(first, 3 * FS_HZ)):
        product = energy = 0.0
        for i in range(first, last):
            product += band[i] * band[i - lag]
            energy += band[i] * band[i] + band[i - lag] * band[i - lag]
        if energy > 0:
            best = max(best, 2 * product / energy)
    return best


@compiled
def _background(band: Floats, marks: Marks) -> float:
    """0 where there is too little signal to say."""
    first = LENGTH - _BACKGROUND_SPAN
    magnitudes = np.abs(band[first:][marks[first:LENGTH] == 0])
    return max(float(np.median(magnitudes)), 1e-12) if len(magnitudes) > 16 else 0.0


@compiled
def _largest(
    band: Floats, wide: Floats, marks: Marks, end: int, indices: Floats, start: int
) -> tuple[float, float, float]:
    beats = indices - start
    size = bulk = residue = 0.0
    for i in range(end - HOP, end, 2):
        free = not (marks[i - BEFORE_BEAT] or marks[i] or marks[i + BEFORE_BEAT])
        for beat in beats:
            free = free and not -BEFORE_BEAT < i - beat < AFTER_BEAT
        if free:
            here = size_at(band, i)
            size, bulk = max(size, here), max(bulk, bulk_at(wide, i))
            if here > residue:
                residue = max(residue, min(here, CHANGE_WEIGHT * _change(band, i, beats)))
    return size, bulk, residue


@compiled
def _change(band: Floats, at: int, beats: Floats) -> float:
    """The size of the difference from the same place in an earlier cycle, whichever differs least.

    The place is counted from the beat before, as a T wave's is, and from the one after, as a P wave's is.
    """
    least = np.inf
    after = int(np.searchsorted(beats, at))
    for own in range(max(1, after - 1), min(after + 1, len(beats))):
        for earlier in range(max(0, own - 3), own):
            lag = round(beats[own] - beats[earlier])
            if lag + SIZE_REACH <= at:
                energy = 0.0
                for i in range(at - SIZE_REACH, at + SIZE_REACH + 1):
                    energy += (band[i] - band[i - lag]) ** 2
                least = min(least, math.sqrt(energy / 2))
    return least
