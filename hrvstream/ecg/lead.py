"""One lead's analysis, a hop at a time: what beats it held, and whether it can be believed.

A hop has one condition, the first of these that holds: a fault that has lasted a second, fibrillation,
faults that keep recurring, noise, or none. Only time in a clean signal counts towards an asystole.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from msgspec import Struct

from hrvstream.arrays import Bools, Floats, compiled
from hrvstream.ecg.detector import SETTLE, Detector
from hrvstream.ecg.faults import Fault, Marks
from hrvstream.ecg.fibrillation import Fibrillation
from hrvstream.ecg.noise import NoiseGauge
from hrvstream.ecg.trace import FS_HZ, HOP, LENGTH, Trace

Condition = Literal["clean", "fibrillating", "noisy", "broken", "tiny", "lost", "missing", "rail", "flat"]

HOP_S = HOP / FS_HZ
NORMAL_LIKENESS = 0.8
BROKEN_FAULTS = 4  # In the five seconds of the trace.
RAIL_MV = 1.0
RAIL_OF_LEVEL, RAIL_OF_RANGE = 0.5, 0.25  # Where there are no mV to go by.
JOLT_MV, JOLT_OF_LEVEL = 2.0, 1.3  # A move of the baseline within a second.
JOLT_RECOVERY_S = 5.0  # After a jolt, an amplifier may pass nothing for seconds.
OVERDUE_S = 2.0
TINY_MV, TINY_PROMINENCE = 0.005, 12.0

_SETTLED = LENGTH - SETTLE
_FAULTS: dict[int, Condition] = {
    Fault.LOST: "lost",
    Fault.MISSING: "missing",
    Fault.RAIL: "rail",
    Fault.FLAT: "flat",
}


class Peak(Struct, frozen=True):
    position: float
    """Seconds of signal from the first sample."""
    follows_on: bool
    """The signal was usable all the way from the previous peak."""
    shape_normal: bool


class Hop(Struct, frozen=True):
    peaks: list[Peak]
    condition: Condition
    lasted_s: float
    """For how long a fault or fibrillation has gone on."""
    settled: float
    """No beat before this position is still to come."""
    quiet_s: float
    """Clean signal without a beat, up to `settled` or, if there is one, to the first peak."""
    intact_share: float
    """Of the hop's own samples."""


@dataclass(slots=True)
class Lead:
    trace: Trace
    detector: Detector
    fibrillation: Fibrillation = field(default_factory=Fibrillation)
    gauge: NoiseGauge = field(default_factory=NoiseGauge)
    fault: Condition | None = None
    last_unusable: float = 0.0
    """An index, as are the next two."""
    last_peak: float = -1.0
    last_jolt: float = -float(10 * LENGTH)
    quiet_s: float = 0.0
    baselines: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def empty(cls, fs_hz: float, calibrated: bool, method: str) -> "Lead":
        return cls(Trace.empty(fs_hz), Detector(method, calibrated))

    def step(self, samples: Floats, lost: Bools) -> Hop:
        trace, detector = self.trace, self.detector
        trace.advance(samples, lost, RAIL_MV if detector.calibrated else self._rail_distance())
        start = trace.start
        intact, last_mark, faulty, fault, lasted, onsets, baseline = _survey(trace.marks, trace.resampled)
        if faulty == FS_HZ and trace.hops > 2:
            self.fault = _FAULTS[fault]
        elif not faulty:
            self.fault = None
        moved, self.baselines = abs(baseline - self.baselines[0]), (self.baselines[1], baseline)
        if moved > max(JOLT_MV * detector.calibrated, JOLT_OF_LEVEL * detector.level) > 0:
            self.last_jolt = start + LENGTH

        self.fibrillation.update(trace, detector.calibrated, detector.usual_beats)
        beats = detector.step(trace, learning=not self.fibrillation.active)
        if self.fibrillation.active:
            beats, self.gauge = [], NoiseGauge()
        elif not self.fault:
            self.gauge.update(detector, beats)
        condition = self._condition(onsets, bool(beats))
        if condition in ("fibrillating", "noisy", "tiny"):
            self.last_unusable, self.quiet_s = start + _SETTLED, 0.0

        peaks = []
        for beat in beats:
            broken = (
                last_mark >= 0
                and trace.marks[max(0, int(self.last_peak) - start) : int(beat.index) - start].any()
            )
            follows_on = self.last_peak > self.last_unusable and not broken
            peaks.append(Peak(beat.index / FS_HZ, bool(follows_on), beat.like_usual > NORMAL_LIKENESS))
            self.last_peak = beat.index
        if last_mark >= 0:
            self.last_unusable = max(self.last_unusable, start + last_mark)
        quiet_s = self._count_quiet(peaks, condition, max(0, last_mark - (_SETTLED - HOP) + 1))
        lasted_s = self.fibrillation.lasted_s if condition == "fibrillating" else lasted / FS_HZ
        return Hop(peaks, condition, lasted_s, (start + _SETTLED) / FS_HZ, quiet_s, intact / HOP)

    def _rail_distance(self) -> float:
        recent_range = float(self.trace.wide.max() - self.trace.wide.min())
        return max(RAIL_OF_LEVEL * self.detector.level, RAIL_OF_RANGE * recent_range) or np.inf

    def _condition(self, fault_onsets: int, has_beats: bool) -> Condition:
        if self.fault:
            return self.fault
        if self.fibrillation.active:
            return "fibrillating"
        if fault_onsets >= BROKEN_FAULTS:
            return "broken"
        if self.detector.calibrated and not self.detector.level and _tiny_complexes(self.trace.band):
            return "tiny"
        now = self.trace.start + _SETTLED
        overdue = not has_beats and now - self.last_peak > OVERDUE_S * FS_HZ
        if self.gauge.noisy or (overdue and now - self.last_jolt < JOLT_RECOVERY_S * FS_HZ):
            return "noisy"
        return "clean"

    def _count_quiet(self, peaks: list[Peak], condition: Condition, faulty: int) -> float:
        """A beat may have hidden in a fault, so what came before one counts half, and a long one ends it."""
        settled = (self.trace.start + _SETTLED) / FS_HZ
        if self.fault or self.trace.hops == 1:
            self.quiet_s = 0.0
        elif faulty:
            self.quiet_s /= 2
        elif condition in ("clean", "broken"):
            self.quiet_s += HOP_S
        if not peaks:
            return self.quiet_s
        quiet_s, self.quiet_s = self.quiet_s - (settled - peaks[0].position), settled - peaks[-1].position
        return max(0.0, quiet_s)


def _tiny_complexes(band: Floats) -> bool:
    """Complexes below any amplifier's own noise are an ECG in the wrong unit, and no asystole."""
    magnitudes = np.abs(band)
    return bool(0 < TINY_PROMINENCE * np.median(magnitudes) < magnitudes.max() < TINY_MV)


@compiled
def _survey(marks: Marks, resampled: Floats) -> tuple[int, int, int, int, int, int, float]:
    """What the marks say.

    The intact samples of the newest hop; the offset of the last fault that is settled, or -1; the faulty
    samples of the last settled second, and the last one's kind; how long before the input's end that
    fault began; the faults that began in the trace, gaps aside; and the newest hop's mean.
    """
    intact, last, faulty, onsets, began = 0, -1, 0, 0, 0
    for i in range(1, len(marks)):
        if not marks[i]:
            intact += i >= len(marks) - HOP
        elif i < _SETTLED:
            last = i
            faulty += i >= _SETTLED - FS_HZ
            if not marks[i - 1]:
                began = i
                onsets += marks[i] != Fault.LOST
    return intact, last, faulty, int(marks[last]), len(marks) - began, onsets, resampled[-HOP:].mean()
