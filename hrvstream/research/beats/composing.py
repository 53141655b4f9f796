"""Rhythms that the databases hold too few of, composed from single beats, real or drawn.

They give the network runs of ventricular beats, extreme rates, standstill with P waves, and pacemakers with
and without capture, each with labels that are exact.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.kernels import kernel
from hrvstream.ecg.trace import FS_HZ
from hrvstream.research.beats.excerpts import (
    FRAMES,
    SAMPLES,
    SECONDS,
    TIMES_S,
    Excerpt,
    log_uniform,
    mix_of_leads,
)
from hrvstream.research.beats.labelled import (
    NORMAL,
    PACED,
    STORED_HZ,
    SUPRAVENTRICULAR,
    UNKNOWN,
    VENTRICULAR,
    Labelled,
    Track,
    blank_tracks,
    frames,
)

_BEFORE, _AFTER = 80, 140  # Stored samples of a single beat, on either side of its R-peak.
_T = np.arange(-_BEFORE, _AFTER) / STORED_HZ
_P_PART = np.interp(_T, (-0.31, -0.26, -0.1, -0.07), (0, 1, 1, 0))
_QRST_PART = np.interp(_T, (-0.1, -0.07, 0.42, 0.53), (0, 1, 1, 0))
_BROAD_PART = np.interp(_T, (-0.16, -0.1, 0.42, 0.53), (0, 1, 1, 0))
_ALONE_S = 0.62  # A beat is cut out only if its neighbours are this far.


@dataclass(frozen=True, slots=True, eq=False)
class Waves:
    """One heart's waves, at a rate of about 70."""

    p: Floats
    normal: Floats
    ventricular: Floats


def separate_beats(record: Labelled, kind: int) -> Floats:
    """The times of the beats of this kind that can be cut out whole."""
    gaps_s = np.diff(record.beats_s)
    alone = (gaps_s[:-1] > (_ALONE_S if kind == NORMAL else 0.45)) & (gaps_s[1:] > _ALONE_S)
    return np.asarray(record.beats_s[1:-1][alone & (record.kinds[1:-1] == kind)])


def real_waves(
    normal: tuple[Labelled, Floats], ventricular: tuple[Labelled, Floats], rng: Generator
) -> Waves:
    """Each argument is a record, and its separate beats. From two records, the sizes are made to agree."""
    weights = mix_of_leads(normal[0], rng)
    usual = np.mean([_beat(normal[0], t, weights) for t in _neighbours(normal[1], rng)], axis=0)
    own = ventricular[0] is normal[0]
    weights = weights if own else mix_of_leads(ventricular[0], rng)
    broad = _beat(ventricular[0], ventricular[1][rng.integers(len(ventricular[1]))], weights) * _BROAD_PART
    if not own:
        broad *= log_uniform(rng, 0.6, 2.5) * np.ptp(usual) / (np.ptp(broad) + 1e-6) * rng.choice((-1, 1))
    p = usual * _P_PART
    return Waves(p * min(1.0, 0.3 * np.ptp(usual) / (np.ptp(p) + 1e-6)), usual * _QRST_PART, broad)


def with_narrow_ectopy(waves: Waves, other: tuple[Labelled, Floats], rng: Generator) -> Waves:
    """A ventricular beat may be hardly broad, only unlike the others. Here it is another heart's."""
    beat = _beat(other[0], other[1][rng.integers(len(other[1]))], mix_of_leads(other[0], rng)) * _QRST_PART
    beat = _widened(beat, rng.uniform(1.15, 1.7)) * rng.choice((-1, 1))
    return Waves(
        waves.p, waves.normal, beat * log_uniform(rng, 0.7, 2) * np.ptp(waves.normal) / (np.ptp(beat) + 1e-6)
    )


def _widened(wave: Floats, factor: float) -> Floats:
    inner_s = np.clip(_T, -0.06 * factor, 0.06 * factor)
    return np.interp(inner_s / factor + _T - inner_s, _T, wave) * _BROAD_PART


def _wave(centre_s: float, width_s: float, height: float) -> Floats:
    return np.asarray(height * np.exp(-(((_T - centre_s) / width_s) ** 2) / 2))


def _notched(rng: Generator) -> Floats:
    """A complex whose two ventricles follow each other."""
    u, apart_s = rng.uniform, rng.uniform(0.018, 0.035)
    wave = _wave(-apart_s, u(0.011, 0.022), u(0.4, 1)) + _wave(apart_s, u(0.014, 0.026), u(-0.6, 1))
    return wave + _wave(u(0.22, 0.32), u(0.04, 0.065), -u(0.05, 0.4))


def drawn_waves(rng: Generator) -> Waves:
    """Sums of Gaussians."""
    u = rng.uniform
    width_s, t_height = log_uniform(rng, 0.0065, 0.017), u(-0.4, 0.5) if u() < 0.75 else u(-2, 2)
    normal = _wave(0, width_s, 1) + _wave(-2.7 * width_s, 0.8 * width_s, u(-0.25, 0))
    normal += _wave(u(2.2, 3.4) * width_s, width_s, -(u() ** 2)) + _wave(
        u(0.2, 0.33), u(0.026, 0.065), t_height
    )
    width_s, height = u(0.022, 0.042), rng.choice((-1, 1)) * u(0.6, 2.2)
    broad = _wave(0, width_s, height) + _wave(u(0.05, 0.09), u(0.02, 0.035), -height * u(0, 0.6))
    broad += _wave(u(0.22, 0.32), u(0.045, 0.08), -height * u(0.15, 0.6))
    return Waves(_wave(u(-0.21, -0.13), u(0.016, 0.03), u(0.03, 0.24)), normal, broad * _BROAD_PART)


def small_waves(rng: Generator) -> Waves:
    """As a wearable sees them, in mV: a QRS that is small and often notched, before a taller T wave."""
    u, drawn = rng.uniform, drawn_waves(rng)
    normal = _wave(0, u(0.007, 0.013), 1) + _wave(
        rng.choice((-1, 1)) * u(0.02, 0.04), u(0.007, 0.014), u(-0.8, 0.9)
    )
    t_height = rng.choice((-1, 1), p=(0.3, 0.7)) * u(0.5, 2.2)
    normal += _wave(u(0.24, 0.37), u(0.03, 0.06), t_height) + _wave(0.2, u(0.06, 0.1), t_height * u(0, 0.3))
    mv = log_uniform(rng, 0.09, 0.4)
    return Waves(mv * drawn.p * (u() < 0.6), mv * normal, mv * drawn.ventricular)


@dataclass(frozen=True, slots=True)
class Plan:
    """A rhythm, and usually an episode of another within it."""

    rr_s: float
    irregular: bool
    pacing: str
    episode: str
    start_s: float
    end_s: float
    run_rr_s: float
    ectopic: int
    ectopic_share: float

    @classmethod
    def random(cls, rng: Generator) -> "Plan":
        u = rng.uniform
        rr_s = 60 / (log_uniform(rng, 45, 150) if u() < 0.75 else log_uniform(rng, 20, 305))
        episode = str(rng.choice(("", "vt", "svt", "standstill", "vf"), p=(0.2, 0.32, 0.1, 0.3, 0.08)))
        paced = rr_s > 0.45 and u() < (0.5 if episode == "standstill" else 0.16)
        pacing = str(rng.choice(("atrial", "ventricular", "both"), p=(0.16, 0.44, 0.4))) if paced else ""
        start_s = u(1, SECONDS - 2) if u() < (0.6 if episode == "standstill" else 0.78) else -1.0
        end_s = start_s + (log_uniform(rng, 1.2, 16) if start_s > 0 else u(5, 25))
        # With nothing to compare it with, a broad rhythm under 135 bpm is far more often a block than VT.
        run_bpm = u(100 if start_s > 0 else 135, 250) if episode == "svt" or u() < 0.92 else u(35, 100)
        irregular = u() < 0.12
        ectopic = SUPRAVENTRICULAR if u() < 0.35 and not (irregular or pacing) else VENTRICULAR
        ectopic_share = u(0, 0.5) if u() < 0.35 and rr_s > 0.5 else 0.0
        return cls(rr_s, irregular, pacing, episode, start_s, end_s, 60 / run_bpm, ectopic, ectopic_share)

    @classmethod
    def slow(cls, rng: Generator) -> "Plan":
        plan = replace(
            cls.random(rng), rr_s=60 / log_uniform(rng, 30, 100), irregular=rng.random() < 0.4, pacing=""
        )
        return replace(plan, episode="", ectopic=VENTRICULAR) if rng.random() < 0.8 else cls.random(rng)

    @classmethod
    def paced(cls, rng: Generator) -> "Plan":
        """Pacing that captures, and mostly then fails to."""
        return replace(
            cls.random(rng),
            rr_s=60 / rng.uniform(45, 125),
            irregular=False,
            pacing=str(rng.choice(("atrial", "ventricular", "both"), p=(0.1, 0.6, 0.3))),
            episode=str(rng.choice(("", "standstill", "vf"), p=(0.2, 0.7, 0.1))),
            ectopic=VENTRICULAR,
            end_s=rng.uniform(8, 25),
        )

    def cycles(self, rng: Generator) -> Iterator[tuple[float, int, bool]]:
        """Each one's time, its kind, and whether it is within the episode."""
        u = rng.uniform
        t, kind, spread = -u(0, self.rr_s), NORMAL, u(0.12, 0.25) if self.irregular else u(0, 0.04)
        sudden = self.start_s > 0 and self.run_rr_s < 0.7 * self.rr_s and not self.irregular
        run = {"vt": VENTRICULAR, "svt": SUPRAVENTRICULAR if sudden else NORMAL | SUPRAVENTRICULAR}
        while t < SECONDS + 0.3:
            within = bool(self.episode) and self.start_s <= t < self.end_s
            kind = run.get(self.episode, NORMAL) if within else kind
            yield t, kind, within
            step_s = self.rr_s * math.exp(rng.normal(0, spread))
            premature = kind == NORMAL and not within and u() < self.ectopic_share
            if self.episode in run and self.start_s <= t + self.run_rr_s < self.end_s:
                step_s = self.run_rr_s * math.exp(rng.normal(0, 0.04))
            elif premature:
                step_s *= u(0.5, 0.85)
            elif kind != NORMAL:
                step_s *= u(1, 1.4)
            t, kind = t + max(0.195, step_s), self.ectopic if premature else NORMAL


def compose(waves: Waves, plan: Plan, rng: Generator) -> Excerpt:
    u = rng.uniform
    usual, broad = waves.normal, waves.ventricular
    if plan.rr_s > 0.42 and u() < (0.45 if plan.rr_s < 0.6 else 0.15):  # A bundle-branch block.
        usual = _widened(usual, u(1.3, 2.1)) if u() < 0.7 else _notched(rng) * np.ptp(usual)
    if plan.episode == "vt" and u() < 0.3:
        broad = _widened(broad, u(1, 1.7))
    p_goes_on, spikes_go_on, delay_s, ectopic_p = (
        u() < (0.45 if plan.pacing else 0.8),
        u() < 0.9,
        u(0.03, 0.09),
        u(-1, 1.2),
    )
    signal, beats, spikes_s, atrial_s = np.zeros(SAMPLES), [], [], u(0.18, 0.3)
    for t, kind, within in plan.cycles(rng):
        silent = within and plan.episode in ("standstill", "vf")
        stretch = min(1.15, math.sqrt((plan.run_rr_s if within and not silent else plan.rr_s) / 0.85))
        if kind == NORMAL and (not silent or spikes_go_on):
            if plan.pacing in ("atrial", "both"):
                spikes_s.append(t - atrial_s)
            if plan.pacing in ("ventricular", "both"):
                spikes_s.append(t - delay_s)
                kind = PACED
        if kind != VENTRICULAR and not plan.irregular and (p_goes_on or not silent):
            _add_wave(signal, waves.p, t, stretch, ectopic_p if kind & SUPRAVENTRICULAR else 1.0)
        if not silent:
            _add_wave(
                signal, broad if kind in (VENTRICULAR, PACED) else usual, t, stretch, rng.normal(1, 0.04)
            )
            beats.append((t, kind | SUPRAVENTRICULAR if kind == NORMAL and plan.rr_s < 0.42 else kind))

    times_s, kinds = np.array(beats).reshape(-1, 2).T
    excerpt = Excerpt(signal, times_s, kinds.astype(np.int64), blank_tracks(FRAMES, complete=True))
    excerpt.spikes_s, excerpt.usual = np.array(spikes_s), waves.normal
    if plan.episode == "vf":
        _fibrillate(excerpt, plan.start_s, plan.end_s, float(np.ptp(waves.normal)), rng)
    elif plan.episode == "vt" and plan.run_rr_s < 0.3:  # So fast that it may be called flutter.
        excerpt.tracks[Track.FIBRILLATION, frames(plan.start_s, plan.end_s + 1)] = UNKNOWN
    return excerpt


def wandering(rng: Generator, knots_per_s: float) -> Floats:
    """A random line of about unit size."""
    knots = round(SECONDS * knots_per_s) + 2
    return np.interp(TIMES_S, np.linspace(0, SECONDS, knots), rng.normal(size=knots))


def oscillation(rng: Generator, rate_hz: float, unsteadiness: float) -> Floats:
    phase = 2 * np.pi * np.cumsum(rate_hz * (1 + unsteadiness * wandering(rng, 3))) / FS_HZ
    wave = np.sin(phase) + rng.uniform(0, 0.4) * np.sin(2 * phase + rng.uniform(0, 6.3))
    return np.asarray(wave * np.exp(2.5 * unsteadiness * wandering(rng, 1.5)))


def _fibrillate(excerpt: Excerpt, start_s: float, end_s: float, height: float, rng: Generator) -> None:
    during = np.interp(TIMES_S, (start_s, start_s + 0.1, end_s - 0.1, end_s), (0, 1, 1, 0))
    wave = oscillation(rng, rng.uniform(2.8, 7.5), rng.uniform(0.02, 0.2))
    excerpt.signal += during * height * log_uniform(rng, 0.1, 2) * wave
    excerpt.tracks[Track.COMPLETE, frames(start_s, end_s)] = 0
    excerpt.tracks[Track.KINDS, frames(start_s, end_s)] = VENTRICULAR
    excerpt.tracks[Track.FIBRILLATION, frames(start_s, end_s + 1)] = UNKNOWN
    excerpt.tracks[Track.FIBRILLATION, frames(start_s + 1, end_s)] = 1


def _neighbours(times_s: Floats, rng: Generator) -> Floats:
    first = rng.integers(len(times_s))
    return times_s[first : first + 3]


def _beat(record: Labelled, t: float, weights: Floats) -> Floats:
    at = min(max(round(t * STORED_HZ), _BEFORE), record.leads.shape[1] - _AFTER)
    beat = weights @ record.leads[:, at - _BEFORE : at + _AFTER]
    return np.asarray(beat - np.linspace(beat[:16].mean(), beat[-16:].mean(), len(beat)))


@kernel
def _add_wave(signal: Floats, wave: Floats, at_s: float, stretch: float, size: float) -> None:
    """The P and T waves move with the rate, by `stretch`. The QRS complex keeps its width."""
    for i in range(max(0, int((at_s - 0.4) * FS_HZ)), min(len(signal), int((at_s + 0.65) * FS_HZ))):
        since_s = i / FS_HZ - at_s
        inner_s = min(0.06, max(-0.06, since_s))
        at = (inner_s + (since_s - inner_s) / stretch) * STORED_HZ + _BEFORE
        if 0 <= at < len(wave) - 1:
            k = int(at)
            signal[i] += size * (wave[k] + (at - k) * (wave[k + 1] - wave[k]))
