"""When a synthetic heart beats."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hrvstream.compiled.arrays import Floats, Ints
from hrvstream.simulate.scenario import DEFAULT_BPM, Patient

FIRST_BEAT_S = 0.5
# The sinus node's variability: (centre in Hz, width in Hz, share of the variance). Slow drift, the
# baroreflex and breathing, at the frequencies where short recordings show them.
BANDS = ((0.02, 0.008, 0.3), (0.1, 0.015, 0.35), (0.25, 0.015, 0.35))
TONES_PER_BAND = 12
RATE_INERTIA = 0.55  # The sinus rate moves the rest of the way to a new target with each beat.
AF_VARIATION = 0.22  # Of successive intervals, which are independent in AF.
VT_VARIATION = 0.015
REFRACTORY_S = 0.21
COUPLING = 0.62  # A premature beat comes at this share of the sinus interval.
RESET = 1.1  # An early atrial beat restarts the sinus node, whose next interval is this much longer.
DEFAULT_EVERY = 4
SEAM_BEATS = 24


class Origin(IntEnum):
    SINUS = 0
    FIBRILLATING_ATRIA = 1
    VENTRICLE = 2
    ATRIUM = 3
    PACEMAKER = 4


_ORIGINS: dict[str | None, Origin] = {"af": Origin.FIBRILLATING_ATRIA, "vt": Origin.VENTRICLE}
_PREMATURE = {"ectopy": Origin.VENTRICLE, "supraventricular_ectopy": Origin.ATRIUM}


@dataclass(frozen=True, slots=True, eq=False)
class Heartbeats:
    times_s: Floats
    origins: Ints
    uncaptured_s: Floats
    """When a paced beat would have come, had the heart answered its spike."""


def beat(patient: Patient, duration_s: float, rng: np.random.Generator) -> Heartbeats:
    """The beats, arranged so that the first would follow the last naturally if they were looped."""
    centres, widths, shares = np.repeat(np.array(BANDS), TONES_PER_BAND, axis=0).T
    radians_per_s = 2 * np.pi * rng.normal(centres, widths)
    phases = rng.uniform(0, 2 * np.pi, len(centres))
    amplitudes_s = patient.sdnn_ms / 1000 * np.sqrt(2 * shares / TONES_PER_BAND)
    rhythms = [episode for episode in patient.episodes if episode.is_rhythm]

    resting_s = sinus_s = 60 / patient.hr_bpm
    beats: list[tuple[float, Origin]] = []
    uncaptured_s: list[float] = []
    t, sinus_run = FIRST_BEAT_S, 0
    while t < duration_s:
        episode = next((one for one in rhythms if one.start_s <= t < one.end_s), None)
        kind = episode.kind if episode else None
        if episode and kind in ("asystole", "vf"):
            t = episode.end_s + FIRST_BEAT_S
            continue
        if kind == "no_capture":
            uncaptured_s.append(t)
            t += resting_s
            continue
        bpm = episode and (episode.hr_bpm or DEFAULT_BPM.get(episode.kind))
        target_s = 60 / bpm if bpm else resting_s
        usual = Origin.PACEMAKER if patient.paced and not bpm else Origin.SINUS
        beats.append((t, _ORIGINS.get(kind, usual)))
        if episode and kind == "pause":
            rr_s = episode.duration_s
        elif episode and kind == "vt":
            rr_s = target_s * rng.normal(1, VT_VARIATION)
            rr_s = rr_s if t + rr_s < episode.end_s else resting_s
        elif usual == Origin.PACEMAKER:
            rr_s = resting_s
        elif kind == "af":
            rr_s = target_s * rng.lognormal(-(AF_VARIATION**2) / 2, AF_VARIATION)
        else:
            sinus_s = target_s + RATE_INERTIA * (sinus_s - target_s)
            swing_s = float(amplitudes_s @ np.sin(radians_per_s * t + phases))
            rr_s = sinus_s + swing_s * min(1.0, sinus_s / resting_s) ** 2  # A fast heart varies less.
        rr_s = max(rr_s, REFRACTORY_S)
        sinus_run += 1
        if episode and kind in _PREMATURE and sinus_run >= (episode.every or DEFAULT_EVERY) - 1:
            early_s = max(COUPLING * rr_s, REFRACTORY_S)
            beats.append((t + early_s, _PREMATURE[kind]))
            # After a ventricular beat the sinus node keeps time, and its next beat is blocked.
            rr_s, sinus_run = 2 * rr_s if kind == "ectopy" else early_s + RESET * rr_s, 0
        t += rr_s

    times_s = np.array([time for time, _ in beats], dtype=np.float64)
    if all(episode.end_s < duration_s - 2 * SEAM_BEATS * resting_s for episode in rhythms):
        times_s = _close_seam(np.append(times_s, t), duration_s + FIRST_BEAT_S)
    origins = np.array([origin for _, origin in beats], dtype=np.int64)[: len(times_s)]
    inside = times_s < duration_s
    return Heartbeats(np.round(times_s[inside], 6), origins[inside], np.array(uncaptured_s))


def _close_seam(times_s: Floats, next_first_s: float) -> Floats:
    """Ease the last beats so that one falls on `next_first_s`, and return those before it."""
    last = int(np.argmin(np.abs(times_s - next_first_s)))
    count = min(SEAM_BEATS, last)
    easing = (1 - np.cos(np.linspace(0, math.pi, count + 1))) / 2
    times_s[last - count : last + 1] += easing * (next_first_s - times_s[last])
    return times_s[:last]
