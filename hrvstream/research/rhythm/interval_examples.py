"""Examples for the interval model: stretches of labelled beats outside AF, varied, with a strap's faults."""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from hrvstream.arrays import Floats, Ints
from hrvstream.monitor.rhythm.interval_model import (
    AFTER_MISSED,
    DESCRIPTORS,
    ECTOPIC,
    EXTRA,
    JUDGED,
    KEPT,
    NORMAL,
    describe,
)
from hrvstream.research.rhythm import variations
from hrvstream.research.rhythm.reference import LabelledRecord, inside
from hrvstream.research.rhythm.scenes import CLOCKS_HZ

SCENE_BEATS = 400
EXAMPLES_PER_SCENE = 80
# The share of scenes that get each variation.
RESCALED, BREATHING, CHANGE_OF_RATE, FAULTY = 0.5, 0.12, 0.1, 0.2
SHORT_HISTORY = 0.08  # Of the examples.


@dataclass(frozen=True, slots=True, eq=False)
class IntervalExamples:
    descriptors: NDArray[np.float32]
    classes: Ints
    """A column for each beat that is judged."""


def interval_examples(record: LabelledRecord, scenes: int) -> IntervalExamples:
    """A record that is paced or in AF throughout gives none."""
    rng = np.random.default_rng(zlib.crc32(record.name.encode()))
    rr, classes = 1000 * np.diff(record.beats_s), np.where(record.normal[1:], NORMAL, ECTOPIC)
    barred = inside(record.af, record.beats_s[1:]) | ~record.judged[1:] | (rr > 3000) | (rr < 200)
    starts = np.arange(0, max(0, len(rr) - SCENE_BEATS), SCENE_BEATS // 8)
    starts = starts[[barred[at : at + SCENE_BEATS].mean() < 0.02 for at in starts]] if len(starts) else starts
    rows, labels = [], []
    if len(starts):
        ectopy = np.array([0.02 + min(0.1, classes[at : at + SCENE_BEATS].mean()) for at in starts])
        for start in rng.choice(starts, scenes, p=ectopy / ectopy.sum()):
            kept = start + np.flatnonzero(~barred[start : start + SCENE_BEATS])
            varied, truth = _varied(rr[kept], classes[kept], rng)
            logs = np.log(varied[::-1] / 1000)
            for at in _telling(varied, truth, rng):
                count = round(KEPT ** rng.random()) if rng.random() < SHORT_HISTORY else KEPT
                rows.append(describe(logs[len(logs) - 1 - at :][:count]))
                labels.append(truth[at + 1 - JUDGED : at + 1][::-1])
    return IntervalExamples(
        np.array(rows, np.float32).reshape(-1, DESCRIPTORS), np.array(labels, np.int64).reshape(-1, JUDGED)
    )


def with_strap_faults(times: Floats, classes: Ints, share: float, rng: Generator) -> tuple[Floats, Ints]:
    """Half of that share of the beats is missed, and the other half has a false beat after it."""
    draws, classes = rng.random(len(times) - 1), classes.copy()
    missed, doubled = np.flatnonzero(draws < share / 2), np.flatnonzero(draws > 1 - share / 2)
    classes[missed + 1] = np.where(classes[missed + 1] == NORMAL, AFTER_MISSED, classes[missed + 1])
    false = times[doubled] + np.diff(times)[doubled] * rng.uniform(0.25, 0.75, len(doubled))
    times = np.concatenate((np.delete(times, missed), false))
    order = np.argsort(times)
    return times[order], np.concatenate((np.delete(classes, missed), np.full(len(false), EXTRA)))[order]


def _varied(rr: Floats, classes: Ints, rng: Generator) -> tuple[Floats, Ints]:
    rr = rr * np.exp(rng.normal(0, 0.12))
    if rng.random() < RESCALED:
        rr = variations.rescaled_swings(rr, np.full(len(rr), rng.uniform(0.7, 1.3)))
    if rng.random() < BREATHING:  # The databases' subjects are old, and a strap's wearers often are not.
        rr = rr * variations.breathing_factors(len(rr), rng)
    if rng.random() < CHANGE_OF_RATE:  # As in exercise.
        rr = rr * np.interp(
            np.arange(len(rr)), np.sort(rng.uniform(0, len(rr), 4)), rng.uniform(0.45, 1.1, 4)
        )
    times = np.cumsum(rr)
    if rng.random() < FAULTY:
        times, classes = with_strap_faults(times, classes, rng.uniform(0.005, 0.06), rng)
    tick_ms = 1000 / rng.choice(CLOCKS_HZ)
    rr = np.diff(np.round(times / tick_ms) * tick_ms)
    return np.clip(rr, 150, 4000), classes[1:]


def _telling(rr: Floats, classes: Ints, rng: Generator) -> list[int]:
    """Where a mistake would move the RMSSD most is drawn most often."""
    steps, normal = np.abs(np.diff(rr, prepend=rr[0])), classes == NORMAL
    between_normal = normal & np.roll(normal, 1) & np.roll(normal, 2)
    usual = np.sqrt((np.sum(steps[between_normal] ** 2) + 400) / (between_normal.sum() + 1))
    sizes = maximum_filter1d(steps / usual, JUDGED, origin=1)
    weights = 0.5 + np.minimum(sizes, 3) ** 2
    weights /= np.sqrt(uniform_filter1d(weights, 30))
    weights[: KEPT // 2] = 0
    return [int(at) for at in rng.choice(len(rr), EXAMPLES_PER_SCENE, False, weights / weights.sum())]
