"""What a synthetic heart looks like on each lead.

Each wave of a beat is a Gaussian, as in the model of McSharry et al. (IEEE Trans. Biomed. Eng. 50(3), 2003),
but placed directly in time, with a QT interval that follows the rate by Bazett's square root.
"""

from typing import NamedTuple

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.simulate.heartbeats import Heartbeats, Origin
from hrvstream.simulate.noise import mix_noise
from hrvstream.simulate.scenario import Episode, Patient


class Wave(NamedTuple):
    offset_s: float
    """From the R-peak, at 60 bpm."""
    width_s: float
    height: float
    """As a share of the R wave."""
    follows_rate: bool = False


def _shapes(
    p: Wave, qrst: tuple[Wave, ...], ventricular: tuple[Wave, ...], paced: tuple[Wave, ...]
) -> dict[Origin, tuple[Wave, ...]]:
    return {
        Origin.SINUS: (p, *qrst),
        Origin.ATRIUM: (p._replace(offset_s=0.8 * p.offset_s, height=-0.7 * p.height), *qrst),
        Origin.FIBRILLATING_ATRIA: qrst,
        Origin.VENTRICLE: ventricular,
        Origin.PACEMAKER: (SPIKE, *paced),
    }


SPIKE = Wave(-0.075, 0.003, 0.9)  # As wide as a monitor's filter leaves it.
# By the lead's position, whatever its name: like II, like V1, and like V5.
SHAPES = (
    _shapes(
        Wave(-0.17, 0.024, 0.11, True),
        (
            Wave(-0.03, 0.008, -0.1),
            Wave(0, 0.01, 1),
            Wave(0.031, 0.009, -0.22),
            Wave(0.23, 0.055, 0.12, True),
            Wave(0.28, 0.036, 0.17, True),
        ),
        (Wave(0, 0.025, 1.35), Wave(0.075, 0.025, -0.35), Wave(0.3, 0.07, -0.45, True)),
        (Wave(0, 0.027, -1), Wave(0.05, 0.022, -0.3), Wave(0.3, 0.065, 0.4, True)),
    ),
    _shapes(
        Wave(-0.17, 0.02, 0.05, True),
        (Wave(-0.022, 0.008, 0.2), Wave(0.008, 0.013, -0.7), Wave(0.26, 0.05, 0.12, True)),
        (Wave(-0.01, 0.028, -1), Wave(0.045, 0.022, -0.3), Wave(0.29, 0.07, 0.35, True)),
        (Wave(0.005, 0.03, -0.8), Wave(0.3, 0.065, 0.3, True)),
    ),
    _shapes(
        Wave(-0.17, 0.024, 0.06, True),
        (
            Wave(-0.028, 0.007, -0.08),
            Wave(0, 0.011, 1.2),
            Wave(0.03, 0.009, -0.15),
            Wave(0.27, 0.045, 0.3, True),
        ),
        (Wave(-0.01, 0.02, 0.8), Wave(0.035, 0.022, 0.7), Wave(0.3, 0.07, -0.4, True)),
        (Wave(0, 0.03, 0.7), Wave(0.3, 0.065, -0.3, True)),
    ),
)
BREATH_HZ = 0.25
BREATH_DEPTH = 0.06  # Breathing turns the heart's axis, and so changes each beat's height.
WANDER_MV = 0.05
AMPLIFIER_NOISE_MV = 0.008
F_WAVE_HZ, F_WAVE_HEIGHT = 6.5, 0.04
VF_HZ, VF_HEIGHT = 5.0, 0.45
DEFAULT_SNR_DB = -6.0
HUM_HZ, HUM_MV = 50.0, 0.15
RESOLUTION_DIGITS = 3  # Whole microvolts, as a device would send.


def draw(
    patient: Patient, beats: Heartbeats, duration_s: float, rng: np.random.Generator
) -> dict[str, Floats]:
    """Each lead in mV, with NaN where it is off."""
    t = np.arange(round(duration_s * patient.fs_hz)) / patient.fs_hz
    return {
        lead: _lead(patient, lead, _beats(patient, beats, shapes, t), beats, rng)
        for lead, shapes in zip(patient.leads, SHAPES, strict=False)
    }


def _beats(patient: Patient, beats: Heartbeats, shapes: dict[Origin, tuple[Wave, ...]], t: Floats) -> Floats:
    """As a share of the R wave."""
    rr_s = np.clip(np.diff(beats.times_s, prepend=beats.times_s[:1] - 60 / patient.hr_bpm), 0.2, 1.5)
    heights = 1 + BREATH_DEPTH * np.sin(2 * np.pi * BREATH_HZ * beats.times_s)
    drawn = list(zip(beats.times_s, (shapes[one] for one in beats.origins), rr_s**0.5, heights, strict=True))
    shape = np.zeros(len(t))
    for time_s, waves, stretch, height in [*drawn, *((s, (SPIKE,), 1.0, 1.0) for s in beats.uncaptured_s)]:
        near = slice(max(0, round((time_s - 0.4) * patient.fs_hz)), round((time_s + 0.8) * patient.fs_hz))
        for wave in waves:
            scale = stretch if wave.follows_rate else 1.0
            distance = (t[near] - time_s - wave.offset_s * scale) / (wave.width_s * scale)
            shape[near] += height * wave.height * np.exp(-(distance**2) / 2)
    return shape


def _lead(patient: Patient, lead: str, shape: Floats, beats: Heartbeats, rng: np.random.Generator) -> Floats:
    """Adds to the beats all else that this lead picks up."""
    fs_hz = patient.fs_hz
    t, duration_s = np.arange(len(shape)) / fs_hz, len(shape) / fs_hz

    def spans(kind: str) -> list[tuple[Episode, slice]]:
        episodes = [one for one in patient.episodes if one.kind == kind and one.lead in (None, lead)]
        return [(one, slice(round(one.start_s * fs_hz), round(one.end_s * fs_hz))) for one in episodes]

    for kind, centre_hz, height in (("af", F_WAVE_HZ, F_WAVE_HEIGHT), ("vf", VF_HZ, VF_HEIGHT)):
        for _, span in spans(kind):
            shape[span] += height * fibrillation(len(t[span]), fs_hz, centre_hz, rng)
    cycles = round(BREATH_HZ * duration_s)  # A whole number, so that a loop has no step.
    ecg = patient.amplitude_mv * shape + WANDER_MV * np.sin(2 * np.pi * cycles * t / duration_s)
    ecg += rng.normal(0, AMPLIFIER_NOISE_MV, len(t))
    clean = ecg.copy()
    for episode, span in spans("noise"):
        snr_db = DEFAULT_SNR_DB if episode.snr_db is None else episode.snr_db
        motion = motion_noise(len(t), fs_hz, rng)
        ecg[span] = mix_noise(clean, fs_hz, beats.times_s, motion, fs_hz, snr_db)[span]
    for _, span in spans("unworn"):
        ecg[span] = HUM_MV * np.sin(2 * np.pi * HUM_HZ * t[span]) + rng.normal(
            0, AMPLIFIER_NOISE_MV, len(t[span])
        )
    for _, span in spans("lead_off"):
        ecg[span] = np.nan
    return np.round(ecg, RESOLUTION_DIGITS)


def motion_noise(length: int, fs_hz: float, rng: np.random.Generator) -> Floats:
    """Electrodes that move, and muscles. Its RMS value is about 1."""
    return _band_noise(length, fs_hz, 0.3, 3, rng) + 0.5 * _band_noise(length, fs_hz, 8, 45, rng)


def fibrillation(length: int, fs_hz: float, centre_hz: float, rng: np.random.Generator) -> Floats:
    """An oscillation that wanders in rate and in size."""
    rate_hz = centre_hz * (1 + 0.12 * _band_noise(length, fs_hz, 0, 2, rng))
    size = np.exp(0.3 * _band_noise(length, fs_hz, 0, 1, rng))
    phase = 2 * np.pi * np.cumsum(rate_hz) / fs_hz
    return np.asarray(size * (np.sin(phase) + 0.2 * np.sin(2 * phase)))


def _band_noise(length: int, fs_hz: float, low_hz: float, high_hz: float, rng: np.random.Generator) -> Floats:
    """Of unit variance."""
    padded = max(length, round(10 * fs_hz))
    frequencies = np.fft.rfftfreq(padded, 1 / fs_hz)
    spectrum = np.fft.rfft(rng.normal(size=padded)) * ((low_hz < frequencies) & (frequencies <= high_hz))
    noise = np.fft.irfft(spectrum, padded)
    return np.asarray(noise[:length] / noise.std())
