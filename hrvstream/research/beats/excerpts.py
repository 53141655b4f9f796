"""An excerpt is one lead for twelve seconds at the network's rate, with its labels. Here, of real records."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from hrvstream.compiled.arrays import Floats, Ints, Singles
from hrvstream.compiled.kernels import kernel
from hrvstream.ecg.network import FRAME
from hrvstream.ecg.trace import FS_HZ
from hrvstream.research.beats.labelled import FRAME_HZ, STORED_HZ, Labelled, Track, blank_tracks, frames

SECONDS = 12
SAMPLES = SECONDS * FS_HZ
FRAMES = SAMPLES // FRAME
TIMES_S = np.arange(SAMPLES) / FS_HZ
FRAME_TIMES_S = np.arange(FRAMES) / FRAME_HZ


@dataclass(slots=True, eq=False)
class Excerpt:
    signal: Floats
    beats_s: Floats
    kinds: Ints
    tracks: Singles
    spikes_s: Floats = field(default_factory=lambda: np.zeros(0))
    """When a pacemaker fires. Its spikes are drawn once the heart's own size is settled."""
    usual: Floats | None = None
    """The heart's usual complex, for an excerpt that may show none."""
    sized: bool = False
    """Its size in mV is part of what it is, and is not to be varied much."""

    def remove_beats(self, start_s: float, end_s: float) -> None:
        """The signal no longer shows a heart in this stretch."""
        kept = (self.beats_s < start_s) | (self.beats_s > end_s)
        self.beats_s, self.kinds = self.beats_s[kept], self.kinds[kept]
        self.tracks[:, frames(start_s, end_s)] = blank_tracks(1, complete=True)
        for edge_s in (start_s, end_s):
            self.tracks[Track.COMPLETE, frames(edge_s - 0.12, edge_s + 0.12)] = 0


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def mix_of_leads(record: Labelled, rng: Generator) -> Floats:
    """The weight of each: one lead as it is, or a new view of the same heart from two."""
    weights = np.zeros(len(record.leads))
    weights[rng.integers(len(weights))] = 1.0
    if rng.random() < 0.35:
        weights[rng.integers(len(weights))] += rng.normal(0, 0.7) * (len(weights) > 1)
    return weights / max(1e-3, float(np.abs(weights).max()))


def cut(record: Labelled, start_s: float, speed: float, weights: Floats) -> Excerpt:
    """Beyond the record's end, the line is flat."""
    signal = np.zeros(SAMPLES)
    for lead in np.flatnonzero(weights):
        signal += weights[lead] * read(record.leads[lead], start_s * STORED_HZ, speed, SAMPLES)
    first, last = np.searchsorted(record.beats_s, (start_s - 0.2, start_s + speed * SECONDS + 0.2))
    at = ((start_s + speed * FRAME_TIMES_S) * FRAME_HZ).astype(np.int64)
    beats_s = (record.beats_s[first:last] - start_s) / speed
    excerpt = Excerpt(signal, beats_s, record.kinds[first:last], record.tracks.take(at, axis=1, mode="clip"))
    if (end_s := (record.duration_s - start_s) / speed) < SECONDS:
        excerpt.remove_beats(end_s, SECONDS + 1)
    return excerpt


@kernel
def read(stored: Singles, first: float, speed: float, count: int) -> Floats:
    """Samples at FS_HZ, by cubic interpolation. At a high speed, each is the mean of several."""
    step, samples = speed * STORED_HZ / FS_HZ, np.zeros(count)
    parts = max(1, math.ceil(abs(speed) - 0.3))
    for i in range(count):
        for part in range(parts):
            at = min(max(first + step * (i + (part + 0.5) / parts - 0.5), 1.0), len(stored) - 3.0)
            k = int(at)
            u, a, b, c, d = at - k, stored[k - 1], stored[k], stored[k + 1], stored[k + 2]
            samples[i] += b + u * (c - a + u * (2 * a - 5 * b + 4 * c - d + u * (3 * (b - c) + d - a))) / 2
    return samples / parts
