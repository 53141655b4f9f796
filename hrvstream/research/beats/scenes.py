"""The signals that the classifier is fitted on. Each is long enough to learn a patient from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from hrvstream.compiled.arrays import Floats, Singles
from hrvstream.ecg.network import FRAME
from hrvstream.ecg.trace import FS_HZ
from hrvstream.research.beats.batches import Batches
from hrvstream.research.beats.excerpts import log_uniform, read
from hrvstream.research.beats.labelled import FRAME_HZ, STORED_HZ, VENTRICULAR, Labelled, Track
from hrvstream.simulate.noise import mix_noise

VARIED_S, NOISY_S, NOISY_SCENES = 600.0, 150.0, 6
ALARM_FROM_S = 200.0  # Of a Challenge 2015 record: enough to learn the patient before the alarm.
TRUE_VT_WEIGHT = 3.0  # Such runs are few, and are what matters most.
LONGEST_VT_S = 120.0
COMPOSED_SCENES, REPEATS = 350, 5
HEARTLESS_SCENES, SIMULATOR_SCENES = 1000, 500


@dataclass(frozen=True, slots=True, eq=False)
class Scene:
    record: Labelled
    start_s: float
    speed: float
    signal: Floats
    """A row for each lead, at the network's rate."""
    ventricular_weight: float = 1.0

    @classmethod
    def cut(
        cls, record: Labelled, start_s: float, length_s: float, speed: float = 1.0, weight: float = 1.0
    ) -> "Scene":
        count = int(min(length_s, record.duration_s - start_s) / speed * FS_HZ)
        signal = np.array([read(lead, start_s * STORED_HZ, speed, count) for lead in record.leads])
        return cls(record, start_s, speed, signal, weight)


def of(
    records: list[Labelled], noise: dict[str, Singles], taught: Callable[[Labelled], Labelled], rng: Generator
) -> Iterator[Scene]:
    for record in records:
        if record.database in ("mitdb", "svdb"):
            yield Scene.cut(record, 0.0, record.duration_s)
            yield _varied(record, VARIED_S, len(record.leads), rng.uniform(6, 18), noise, rng)
            for _ in range(NOISY_SCENES):
                yield _varied(record, NOISY_S, 1 + (rng.random() < 0.2), rng.uniform(-7, 8), noise, rng)
        elif record.database == "challenge-2015":
            yield Scene.cut(taught(record), ALARM_FROM_S, record.duration_s, weight=TRUE_VT_WEIGHT)
        elif record.database == "vfdb":
            yield from _tachycardias(taught(record))
    batches = Batches(records, noise, rng)
    for _ in range(COMPOSED_SCENES):
        if scene := _repeated(batches):
            yield scene
    yield from of_machines(batches)


def of_machines(batches: Batches) -> Iterator[Scene]:
    """Pulses, so that a steady rhythm is no proof of a beat; and triangles, which are like them."""
    yield from filter(None, (_repeated(batches, "simulator") for _ in range(SIMULATOR_SCENES)))
    for _ in range(HEARTLESS_SCENES):
        excerpt, signal = batches.heartless()
        leads, tracks = np.zeros((1, 0), np.float32), np.tile(excerpt.tracks, 2)
        record = Labelled("composed", "", leads, excerpt.beats_s, excerpt.kinds, tracks)
        yield Scene(record, 0.0, 1.0, np.append(signal, signal + signal[-1])[None])


def _varied(
    record: Labelled, length_s: float, leads: int, snr_db: float, noise: dict[str, Singles], rng: Generator
) -> Scene:
    """New views of the heart, at another speed, with noise that comes and goes or is there throughout."""
    start_s, speed = rng.uniform(0, record.duration_s - length_s), log_uniform(rng, 0.75, 1.4)
    cut = Scene.cut(record, start_s, length_s, speed)
    signal = (np.eye(2)[rng.permutation(2)[:leads]] + rng.normal(0, 0.4, (leads, 2))) @ cut.signal
    beats_s, count = (record.beats_s - start_s) / speed, signal.shape[1]
    for lead in signal:
        stored = noise["em" if rng.random() < 0.7 else "ma"]
        added = read(stored, rng.uniform(0, 0.5 * len(stored)), log_uniform(rng, 0.8, 1.1), count)
        on = np.repeat(rng.random(count // (30 * FS_HZ) + 1) < rng.uniform(0.4, 1.3), 30 * FS_HZ)[:count]
        mixed = mix_noise(lead, FS_HZ, beats_s, added, FS_HZ, snr_db)
        lead += np.convolve(on, np.full(64, 1 / 64), "same") * (mixed - lead)
    return Scene(record, start_s, speed, signal)


def _tachycardias(record: Labelled) -> Iterator[Scene]:
    """Each long episode of VT: from a minute before it, and as if the patient were connected during it."""
    edges = np.flatnonzero(np.diff(record.tracks[Track.KINDS] == VENTRICULAR, prepend=False, append=False))
    for onset_s, end_s in (edges.reshape(-1, 2) / FRAME_HZ).tolist():
        if end_s - onset_s > 15:
            for start_s in (max(0.0, onset_s - 60), onset_s + 2):
                yield Scene.cut(record, start_s, min(end_s, onset_s + LONGEST_VT_S) - start_s, weight=0.3)


def _repeated(batches: Batches, source: str = "") -> Scene | None:
    """A composed excerpt several times over, cut just after two of its beats so that the rhythm runs on."""
    excerpt, signal = batches.composed(source)
    inner = np.flatnonzero((excerpt.beats_s > 0) & (excerpt.beats_s < len(signal) / FS_HZ - 0.3))
    if len(inner) < 3:
        return None
    first, last = (int((excerpt.beats_s[at] + 0.15) * FRAME_HZ) for at in (inner[0], inner[-1]))
    once = signal[first * FRAME : last * FRAME]
    once = once - np.linspace(0, signal[last * FRAME] - once[0], len(once))
    starts_s = ((last - first) * np.arange(REPEATS) - first) / FRAME_HZ
    beats_s = np.add.outer(starts_s, excerpt.beats_s[inner[1:]]).ravel()
    kinds, tracks = (
        np.tile(excerpt.kinds[inner[1:]], REPEATS),
        np.tile(excerpt.tracks[:, first:last], REPEATS),
    )
    record = Labelled("composed", "", np.zeros((1, 0), np.float32), beats_s, kinds, tracks)
    return Scene(record, 0.0, 1.0, np.tile(once, REPEATS)[None], 0.4)
