"""One lead, a hop at a time: its filtered signal, the network's reading of it, its quality and its shapes."""

import math
from dataclasses import dataclass, field

import numpy as np

from hrvstream.arrays import Bools, Floats
from hrvstream.ecg import classifier, fibrillation, fusion
from hrvstream.ecg.network import Network, Output, Singles
from hrvstream.ecg.quality import Condition, Quality, has_complexes_under
from hrvstream.ecg.shapes import Complex, Shapes
from hrvstream.ecg.trace import HOP, Trace

RAIL_MV = 1.0
RAIL_OF_HEIGHT, RAIL_OF_RANGE = 0.3, 0.25  # Where there are no mV to go by.
ASSUMED_HEIGHT_MV = 1.3  # Of the beats, for the network's sake, where there are no mV to go by.
SHRUNK_OF_HEIGHT = 0.04  # Smaller than any P wave.
SMALLEST_COMPLEX_MV, TALLEST_P_WAVE_MV, SHARP_HZ = 0.05, 0.25, 13.0
HEIGHTS_KEPT, HEIGHTS_NEEDED = 9, 3
SURE_CHANCE, SURE_TRUST = 0.8, 0.5  # Only such beats are learnt from, so that noise never becomes the usual.
RUN_INTERVAL_S, RUN_CHANCE = 0.65, 0.1
RECENT_HOPS = 6
UNSEEN_CHANCE, SILENT_AFTER_UNSEEN = 0.2, 3


@dataclass(slots=True)
class Lead:
    trace: Trace
    calibrated: bool
    """Whether the samples are in mV."""
    network: Network = field(default_factory=Network)
    rows: Singles = field(default_factory=lambda: np.zeros((fusion.FRAMES, len(Output)), np.float32))
    quality: Quality = field(default_factory=Quality)
    shapes: Shapes = field(default_factory=Shapes)
    heights: list[float] = field(default_factory=list)
    height: float = 0.0
    """That of recent beats, or 0 until a few have been seen."""
    unseen: int = 0
    """How many more of the latest beats, plain on another lead, this one has missed than it has shown."""
    hops_since_complex: int = RECENT_HOPS
    lag: float | None = None
    """By how many samples its R-peaks follow the published ones, once that is known."""

    @property
    def silent(self) -> bool:
        return self.unseen >= SILENT_AFTER_UNSEEN

    @property
    def shows_complexes(self) -> bool:
        return self.hops_since_complex < RECENT_HOPS

    @property
    def condition(self) -> Condition:
        condition = self.quality.condition
        return "silent" if self.silent and condition == "clean" else condition

    def step(
        self, samples: Floats, lost: Bools, weights: str, overdue: bool, opinions: Floats
    ) -> tuple[float, float]:
        """Fills in `opinions`, as `fusion.weigh` does. Returns the log-odds of VF and of AF."""
        trace, mv_per_unit = self.trace, 1.0
        trace.advance(samples, lost, RAIL_MV if self.calibrated else self._rail_distance(), self.calibrated)
        if not self.calibrated:
            if overdue and self.height and self._has_shrunk():
                self.heights, self.height = [], 0.0
            mv_per_unit = self.height and ASSUMED_HEIGHT_MV / self.height
        self.network.step(trace.resampled[-HOP:], mv_per_unit, self.height, weights, self.rows)
        noise, vf, af, plainest = fusion.weigh(self.rows, trace.marks, opinions)
        self.hops_since_complex = 0 if plainest > 0.5 else self.hops_since_complex + 1
        self.quality.update(trace, noise, self.calibrated, self.height, overdue)
        return fibrillation.checked(vf, self.quality.noise, trace, self.calibrated), af

    def place(self, near: int) -> Complex:
        return self.shapes.place(self.trace.band, self.trace.wide, near)

    def describe(self, beat: Complex, frame: int, into: Floats) -> None:
        """Write this lead's row of the classifier's input."""
        classifier.opinion(self.rows, frame, into)
        self.shapes.describe(self.trace.wide, beat, into[classifier.OPINION :])

    def learn(self, beat: Complex, described: Floats, since_s: float, earliness: float) -> None:
        ventricular, paced = (
            math.exp(described[classifier.VENTRICULAR]),
            math.exp(described[classifier.PACED]),
        )
        if since_s < RUN_INTERVAL_S and ventricular > RUN_CHANCE and self.shapes.is_known_rival(beat):
            return  # However long a ventricular tachycardia lasts, it must not become the usual.
        self.shapes.learn(self.trace.band, self.trace.wide, beat, ventricular, paced, earliness)
        self.heights = [*self.heights[1 - HEIGHTS_KEPT :], beat.height]
        if len(self.heights) >= HEIGHTS_NEEDED:
            self.height = sorted(self.heights)[len(self.heights) // 2]

    def could_be_a_complex(self, beat: Complex) -> bool:
        """Floors that the network can't overrule, so that neither hiss nor P waves hide a standstill.

        Once it has been told the height of this patient's beats, it knows P waves better than a rule does.
        """
        if not self.calibrated:
            return True
        p_wave = not self.height and beat.height < TALLEST_P_WAVE_MV and beat.sharpness_hz < SHARP_HZ
        return beat.height >= SMALLEST_COMPLEX_MV and not p_wave

    def compare_with_others(self, chance: float) -> None:
        """A beat is plain on some lead, and has this chance on this one."""
        if chance < UNSEEN_CHANCE:
            self.unseen = min(self.unseen + 1, SILENT_AFTER_UNSEEN + 1)
        elif chance > SURE_CHANCE:
            self.unseen = max(self.unseen - 2, 0)

    def continue_on(self, trace: Trace) -> None:
        """Take over a trace of the same signal, which has another offset and may have another rate."""
        offset = float(trace.resampled[-1] - self.trace.resampled[-1])
        self.network.shift_input(offset)
        self.quality.baselines = (self.quality.baselines[0] + offset, self.quality.baselines[1] + offset)
        self.trace = trace

    def _has_shrunk(self) -> bool:
        """Far smaller complexes keep coming: the scale has changed, or was learnt from artefact."""
        halves = np.split(self.trace.band, 2)
        return all(has_complexes_under(half, SHRUNK_OF_HEIGHT * self.height) for half in halves)

    def _rail_distance(self) -> float:
        recent_range = float(self.trace.wide.max() - self.trace.wide.min())
        return max(RAIL_OF_HEIGHT * self.height, RAIL_OF_RANGE * recent_range) or np.inf
