"""What electrodes, amplifiers and pacemakers do to an excerpt, and how unreadable that leaves it."""

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, lfilter, sosfilt

from hrvstream.compiled.arrays import Floats, Singles
from hrvstream.compiled.kernels import kernel
from hrvstream.ecg.network import FRAME
from hrvstream.ecg.trace import FS_HZ
from hrvstream.research.beats import devices
from hrvstream.research.beats.composing import oscillation, wandering
from hrvstream.research.beats.excerpts import FRAMES, SAMPLES, SECONDS, TIMES_S, Excerpt, log_uniform, read
from hrvstream.research.beats.labelled import STORED_HZ, UNKNOWN, Track, blank_tracks, frames

EVEN_NOISE = 0.3
"""The noise's RMS over the complexes' peak, both in the QRS band, that is labelled half unreadable."""
UNSEEN_QRS_MV = 0.2
"""The peak in that band that is assumed where the excerpt has no beat."""
HIDDEN_UNDER_PULSE = 0.15

_QRS_BAND = butter(2, (4, 30), "band", fs=FS_HZ)
_LOW_PASSES = [butter(2, hz, fs=FS_HZ) for hz in (22, 26, 30, 35, 40, 45)]
_BANDS_HZ = (
    (0.3, 3),
    (0.3, 5),
    (0.5, 8),
    (0.5, 20),
    (1, 12),
    (2, 10),
    (4, 20),
    (8, 30),
    (15, 60),
    (0.5, 60),
    (1, 40),
)
_NOISE_SHARES = {"em": 0.38, "ma": 0.16, "bw": 0.06, "band": 0.2, "tremor": 0.08, "pops": 0.12}
_NOISE_NAMES, _NOISE_ODDS = list(_NOISE_SHARES), np.cumsum(list(_NOISE_SHARES.values()))


class Disturber:
    def __init__(self, recorded: dict[str, Singles], rng: Generator) -> None:
        self._recorded, self._rng = recorded, rng
        white = rng.normal(size=600 * STORED_HZ)
        self._bands = [
            sosfilt(butter(order, hz, "band", fs=STORED_HZ, output="sos"), white).astype("f4")
            for hz in _BANDS_HZ
            for order in (2, 6)
        ]

    def disturb(self, excerpt: Excerpt, noisy_share: float) -> tuple[Floats, float, bool]:
        """The signal as a device might send it, the height that a lead would remember or 0, and whether
        the scale is known.

        The labels are changed to suit.
        """
        rng, u = self._rng, self._rng.random
        clean = (excerpt.signal - excerpt.signal[0]) * (1 if u() < 0.6 else -1)
        height, peak = _complex_sizes(clean, lfilter(*_QRS_BAND, clean), excerpt.beats_s)
        remembers, gain = u() < 0.75, float(np.exp(rng.normal(0, 0.35)))
        if excerpt.usual is not None and not (
            len(excerpt.beats_s) or excerpt.tracks[Track.FIBRILLATION].any()
        ):
            height = float(np.ptp(excerpt.usual)) * remembers
            peak = 0.5 * height
        if excerpt.sized:
            gain = 1.0
        elif height and u() < 0.3:
            gain = min(log_uniform(rng, 0.1, 7) / height, 8.0)
        elif not height:
            gain = min(gain, 1.2)
        gains = gain * (1 + 0.1 * u() * wandering(rng, 0.6))
        if height * gain > 0.5 and u() < 0.1 and not excerpt.sized:
            change = np.where(u() * SECONDS > TIMES_S, 1.0, log_uniform(rng, 0.12 / (height * gain), 1))
            gains *= change if u() < 0.6 else change[::-1]
        clean *= gains
        remembered = remembers * height * gain * float(np.exp(rng.normal(0, 0.25)))
        if len(excerpt.beats_s) and u() < 0.08:  # The gain has changed since.
            remembered *= log_uniform(rng, 0.15, 12)
        elif (excerpt.tracks[Track.FIBRILLATION] > 0).any():
            remembered *= log_uniform(rng, 0.5, 4)
        height = height * gain or log_uniform(rng, 0.2, 2)
        peaks = peak * gains[::FRAME] if peak else np.full(FRAMES, UNSEEN_QRS_MV)

        noise = rng.normal(0, min(log_uniform(rng, 0.001, 0.05), height / 25), SAMPLES)
        if u() < 0.3:
            noise += height * log_uniform(rng, 0.05, 2) * np.sin(rng.uniform(0.6, 3) * TIMES_S + 7 * u())
        if (excerpt.tracks[Track.FIBRILLATION] > 0).any():  # Under more, noise alone would be learnt as VF.
            noise += height * self._noise(6) * (u() < noisy_share)
        elif u() < noisy_share:
            for _ in range(1 + (u() < 0.35)):
                noise += height * self._noise(-9 if u() < 0.85 else -18)
        if excerpt.usual is not None and len(excerpt.beats_s) < 8 and u() < 0.3:  # Sway, which is no fine VF.
            noise += log_uniform(rng, 0.02, 0.25) * oscillation(
                rng, rng.uniform(0.5, 2.2), rng.uniform(0.1, 0.3)
            )
        if u() < 0.03:
            noise += self._swing()
        signal = clean + noise
        if u() < 0.06:
            signal = np.clip(signal, *(np.median(signal) + height * rng.uniform(0.45, 3, 2) * (-1, 1)))
        if u() < 0.06:
            step = height / log_uniform(rng, 15, 100)
            signal = np.round(signal / step) * step
        _label_noise(excerpt.tracks, lfilter(*_QRS_BAND, signal - clean), peaks)

        scale_known, paced = bool(remembered) or u() > 0.3, len(excerpt.spikes_s) > 0
        ringing = paced and u() < 0.2
        if ringing:
            signal += devices.ringing_spikes(excerpt.spikes_s, rng)
        if u() < 0.2:
            signal = lfilter(*_LOW_PASSES[rng.integers(len(_LOW_PASSES))], signal)
        if paced and not ringing:
            pulses = devices.pulses(excerpt.spikes_s, scale_known and u() < 0.9, rng)
            signal += pulses
            _doubt_hidden_beats(excerpt, clean, pulses)
        if u() < 0.12:
            mains_hz = rng.choice((50, 60)) + rng.normal(0, 0.15)
            size = log_uniform(rng, 0.02, 1.5) * (1 + 0.15 * u() * wandering(rng, 1))
            signal += size * np.sin(2 * np.pi * mains_hz * TIMES_S + 7 * u())
        if u() < 0.06:
            self._drop_out(signal, excerpt)
        return signal - signal[0], remembered, scale_known

    def loose_leads(self) -> Excerpt:
        """No heart, and wires that are picked up and put down: bursts that swell far beyond any ECG."""
        rng, signal = self._rng, np.zeros(SAMPLES)
        for _ in range(rng.integers(1, 4)):
            stored = self._bands[rng.integers(len(self._bands))]
            noise = read(stored, rng.uniform(20, 570) * STORED_HZ, log_uniform(rng, 0.65, 1.6), SAMPLES)
            away = np.abs(TIMES_S - rng.uniform(-1, SECONDS + 1)) / log_uniform(rng, 0.3, 4)
            swell = np.exp(-(away ** rng.uniform(1, 3)) + rng.uniform(0, 0.5) * wandering(rng, 2))
            signal += log_uniform(rng, 1.5, 40) * swell * noise / noise.std()
        if rng.random() < 0.5:  # They go on swinging.
            swing = oscillation(rng, rng.uniform(0.8, 2.8), rng.uniform(0.05, 0.3))
            signal = signal * (rng.random() < 0.6) + log_uniform(rng, 0.04, 0.4) * swing
        tracks = blank_tracks(FRAMES, complete=True)
        _label_noise(tracks, lfilter(*_QRS_BAND, signal), np.full(FRAMES, UNSEEN_QRS_MV / 2))
        return Excerpt(signal, np.zeros(0), np.zeros(0, np.int64), tracks, usual=np.zeros(1), sized=True)

    def _noise(self, least_snr_db: float) -> Floats:
        """For a complex of unit height, at up to 20 dB as `nst` measures it."""
        rng = self._rng
        name = _NOISE_NAMES[int(np.searchsorted(_NOISE_ODDS[:-1], rng.random()))]
        snr_db = rng.uniform(least_snr_db, 20 if least_snr_db > -15 else 0)
        if name == "tremor":
            noise = oscillation(rng, log_uniform(rng, 1.5, 11), rng.uniform(0.03, 0.25))
            snr_db = rng.uniform(
                max(3, least_snr_db), 18
            )  # The beats show through it. Without them it would be flutter.
        elif name == "pops":
            kicks = rng.normal(size=SAMPLES) * (rng.random(SAMPLES) < log_uniform(rng, 0.3, 5) / FS_HZ)
            noise = lfilter([1], [1, -np.exp(-1 / FS_HZ / log_uniform(rng, 0.08, 2))], kicks)
            noise = lfilter([1], [1, -rng.uniform(0, 0.9)], noise)
        else:
            stored = self._bands[rng.integers(len(self._bands))] if name == "band" else self._recorded[name]
            speed = log_uniform(rng, 0.65, 1.6) * (1 if rng.random() < 0.75 else -1)
            noise = read(stored, rng.uniform(20 * STORED_HZ, len(stored) - 20 * STORED_HZ), speed, SAMPLES)
            if name == "band" and rng.random() < 0.5:  # Whatever moves the electrodes also tenses muscles.
                noise += rng.normal(0, rng.uniform(0.1, 0.7) * noise.std(), SAMPLES)
        noise = noise - noise.mean()
        seconds = noise.reshape(SECONDS, FS_HZ)
        spread = np.sqrt(((seconds - seconds.mean(axis=1, keepdims=True)) ** 2).mean(axis=1)).mean()
        noise *= rng.choice((-1, 1)) * 10 ** (-snr_db / 20) / 8**0.5 / (spread + 1e-9)
        if rng.random() < 0.45:
            start_s, length_s = rng.uniform(-2, SECONDS - 1), log_uniform(rng, 0.7, 10)
            edges_s = np.cumsum((start_s, 0.2, length_s, 0.2))
            noise *= np.interp(TIMES_S, edges_s, (0, 1, 1, 0)) * log_uniform(rng, 1, 2.5)
        return np.asarray(noise)

    def _swing(self) -> Floats:
        """An amplifier thrown far off, as when an electrode is put on."""
        rng = self._rng
        since = (TIMES_S - rng.uniform(-0.3, 1) ** 3 * SECONDS) / log_uniform(rng, 0.05, 0.8)
        shapes = (
            np.exp(-np.abs(since)) * (since > 0),
            np.sin(np.pi * np.clip(since, 0, 1)),
            np.abs(since) < 1,
        )
        return np.asarray(shapes[rng.integers(3)] * rng.choice((-1, 1)) * log_uniform(rng, 2, 200))

    def _drop_out(self, signal: Floats, excerpt: Excerpt) -> None:
        """As `faults.screen` leaves it: held, and then carrying on from that level."""
        first = int(self._rng.integers(SAMPLES - 2)) * (self._rng.random() < 0.8)
        last = min(SAMPLES - 1, first + int(FS_HZ * log_uniform(self._rng, 0.05, 8)))
        signal[last:] += signal[first] - signal[last]
        signal[first:last] = signal[first]
        excerpt.remove_beats(first / FS_HZ, last / FS_HZ)
        excerpt.tracks[Track.NOISE, frames(first / FS_HZ, last / FS_HZ)] = UNKNOWN


def _doubt_hidden_beats(excerpt: Excerpt, heart: Floats, pulses: Floats) -> None:
    """Nobody could say whether a pulse captures, if it dwarfs the complex."""
    for t in excerpt.beats_s[(excerpt.beats_s > 0.1) & (excerpt.beats_s < SECONDS - 0.1)]:
        near = slice(int((t - 0.08) * FS_HZ), int((t + 0.1) * FS_HZ))
        if np.ptp(heart[near]) < HIDDEN_UNDER_PULSE * np.ptp(pulses[near]):
            excerpt.tracks[Track.COMPLETE, frames(t - 0.15, t + 0.15)] = 0


def _label_noise(tracks: Singles, band_noise: Floats, peaks: Floats) -> None:
    """Noise that the record itself holds is not known, so a low value is only a floor."""
    energy = (band_noise**2).reshape(FRAMES, FRAME).mean(axis=1)
    recent = np.convolve(energy, np.full(24, 1 / 24))[8 : 8 + FRAMES]  # From 0.5 s before to 0.25 s after.
    odds = (recent / (EVEN_NOISE * peaks) ** 2) ** 2
    tracks[Track.NOISE] = np.maximum(tracks[Track.NOISE], odds / (1 + odds))


@kernel
def _complex_sizes(signal: Floats, band: Floats, beats_s: Floats) -> tuple[float, float]:
    """The typical height and peak in the QRS band. With no beats listed, of the largest waves, if large."""
    listed = beats_s[(beats_s > 0.1) & (beats_s < SECONDS - 0.1)]
    reach = 8 if len(listed) else FS_HZ
    places = (listed * FS_HZ).astype(np.int64) if len(listed) else np.arange(FS_HZ, SAMPLES, 2 * FS_HZ)
    heights, peaks = np.zeros(len(places)), np.zeros(len(places))
    for k, at in enumerate(places):
        heights[k] = signal[at - reach : at + reach].max() - signal[at - reach : at + reach].min()
        peaks[k] = np.abs(band[at - reach : at + reach]).max()
    height, peak = float(np.median(heights)), float(np.median(peaks))
    return (height, peak) if len(listed) or peak > UNSEEN_QRS_MV else (0.0, 0.0)
