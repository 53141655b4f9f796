"""Adding noise to an ECG at a signal-to-noise ratio, measured as WFDB's `nst` measures it.

Mean squares would make the ratio depend on the heart rate and on baseline wander. Instead, the signal's power
is that of a sine wave as tall as the QRS, and the noise's is taken over single seconds, each about its own
mean. Both are trimmed means of the first 300 measurements.
"""

from fractions import Fraction

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError

MEASUREMENTS = 300
TRIMMED_SHARE = 0.05  # At each end.
QRS_HALF_WIDTH_S = 0.05


def mix_noise(
    ecg: Floats, fs_hz: float, beat_times_s: Floats, noise: Floats, noise_fs_hz: float, snr_db: float
) -> Floats:
    """`ecg` with `noise` added throughout, resampled and repeated as needed. Their units need not agree.

    `beat_times_s` count from the first sample; `nst` uses the normal beats only.
    """
    scaled = scale_noise(ecg, fs_hz, beat_times_s, noise, noise_fs_hz, snr_db)
    return ecg + np.resize(scaled, len(ecg))


def scale_noise(
    ecg: Floats, fs_hz: float, beat_times_s: Floats, noise: Floats, noise_fs_hz: float, snr_db: float
) -> Floats:
    """All of `noise`, at the ECG's rate and at the size that gives the ratio."""
    noise = np.nan_to_num(noise - np.nanmean(noise))
    if noise_fs_hz != fs_hz:
        from scipy.signal import resample_poly

        ratio = Fraction(fs_hz / noise_fs_hz).limit_denominator(1000)
        noise = resample_poly(noise, ratio.numerator, ratio.denominator)
    wanted_power = signal_power(ecg, fs_hz, beat_times_s) / 10 ** (snr_db / 10)
    return noise * float(np.sqrt(wanted_power / noise_power(noise, fs_hz)))


def signal_power(ecg: Floats, fs_hz: float, beat_times_s: Floats) -> float:
    reach = round(QRS_HALF_WIDTH_S * fs_hz)
    peaks = np.round(np.asarray(beat_times_s) * fs_hz).astype(np.int64)
    peaks = peaks[(peaks >= reach) & (peaks < len(ecg) - reach)]
    heights = np.ptp(ecg[peaks[:, None] + np.arange(-reach, reach + 1)], axis=1)
    return _trimmed_mean(heights, "the ECG has no beats to measure the noise against") ** 2 / 8


def noise_power(noise: Floats, fs_hz: float) -> float:
    second = round(fs_hz)
    seconds = noise[: len(noise) // second * second].reshape(-1, second)
    return _trimmed_mean(seconds.std(axis=1), "the noise is flat, or shorter than a second") ** 2


def _trimmed_mean(values: Floats, problem: str) -> float:
    values = np.sort(values[np.isfinite(values)][:MEASUREMENTS])
    trim = int(TRIMMED_SHARE * len(values))
    kept = values[trim : len(values) - trim]
    if not kept.any():
        raise InputError(problem)
    return float(kept.mean())
