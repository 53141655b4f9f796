"""Training examples: stretches of real records, varied so that only the rhythm predicts the label.

The databases alone would teach shortcuts. All their AF is timed at 250 Hz and most of the rest at 128 Hz;
their healthy subjects are old, with little sinus arrhythmia; and their AF comes from two dozen hearts. So
each stretch gets another rate and clock, and some get a change of rhythm, sinus arrhythmia, ectopy or a
detector's mistakes. A stretch comes from one subject and is mixed with no other, which keeps the folds apart.
"""

import numpy as np
from numpy.random import Generator

from hrvstream.compiled.arrays import Bools, Floats, Singles
from hrvstream.compiled.subroutines import entry
from hrvstream.monitor import WindowSettings
from hrvstream.monitor.rhythm.descriptors import FAMILY_OF_COLUMN, MIN_ROWS, ROW, SPANS, describe
from hrvstream.research.rhythm import variations
from hrvstream.research.rhythm.reference import LabelledRecord, inside

SCENE_BEATS = 600
BEATS_PER_EXAMPLE = 36
SHORT_EXAMPLES = 2  # From each scene, with as little history as a stream that has just begun.
BEATS_PER_SPLICE = 200
CLOCKS_HZ = (100, 128, 128, 200, 250, 360, 1024, 1e6)

# The share of scenes that get each variation.
SPLICED = 0.3
MODELLED_AF = 0.12
RESCALED = 0.4
ERRATIC, BREATHING = 0.18, 0.1
ECTOPY_IN_AF, ECTOPY = 0.35, 0.2
MISDETECTED = 0.15

_LIMITS = WindowSettings()
_describe = entry(describe)


def examples(record: LabelledRecord, scenes: int, rng: Generator) -> tuple[Singles, Bools]:
    """Descriptors and labels from `scenes` stretches of one record."""
    all_rr, all_af = np.diff(record.beats_s) * 1000, inside(record.af, record.beats_s[1:])
    by_label = {False: all_rr[~all_af], True: all_rr[all_af]}
    histories, labels = [], []
    for start in _starts(all_rr, all_af, scenes, rng):
        rr, af = all_rr[start : start + SCENE_BEATS], all_af[start : start + SCENE_BEATS]
        others = by_label[not af[0]]
        if len(others) > len(rr) and rng.random() < SPLICED:
            at = rng.integers(len(others) - len(rr))
            rr, af = _spliced(rr, af, others[at : at + len(rr)], not af[0], rng)
        elif not af.any() and rng.random() < MODELLED_AF:
            rr, af = _spliced(rr, af, variations.modelled_af(len(rr), rng), True, rng)
        rr, af = _varied(rr, af, rng)
        rr = np.where((rr >= _LIMITS.min_rr_ms) & (rr <= _LIMITS.max_rr_ms), rr, 0.0)
        ends = np.flatnonzero(np.convolve(rr > 0, np.ones(ROW))[: len(rr)] == ROW)
        for count in range(MIN_ROWS + int(rng.integers(BEATS_PER_EXAMPLE)), len(ends) + 1, BEATS_PER_EXAMPLE):
            histories.append(rr[: ends[count - 1] + 1])
            labels.append(af[ends[count - 1]])
        for last in rng.integers(SPANS[3], len(ends), SHORT_EXAMPLES) if len(ends) > SPANS[3] else ():
            count = round(MIN_ROWS * (SPANS[3] / MIN_ROWS) ** rng.random())
            histories.append(rr[ends[last - count] + 1 - ROW : ends[last - 1] + 1])
            labels.append(af[ends[last - 1]])
    descriptors = np.empty((len(histories), len(FAMILY_OF_COLUMN)), np.float32)
    for history, into in zip(histories, descriptors, strict=True):
        _describe(history, into)
    return descriptors, np.array(labels, dtype=np.bool_)


def _starts(rr: Floats, af: Bools, count: int, rng: Generator) -> list[int]:
    """Irregular stretches are drawn more often, and a subject's AF even where there is little of it."""
    starts = np.arange(0, max(1, len(rr) - SCENE_BEATS), SCENE_BEATS // 10)
    jumps = np.abs(np.diff(rr, prepend=rr[0])) > 0.08 * rr
    weights = np.array([0.1 + min(0.5, jumps[at : at + SCENE_BEATS].mean()) for at in starts])
    with_af = np.array([af[at : at + SCENE_BEATS].any() for at in starts])
    if with_af.any() and not with_af.all():
        weights[with_af] *= max(1.0, 0.5 * weights[~with_af].sum() / weights[with_af].sum())
    return [int(start) for start in rng.choice(starts, count, p=weights / weights.sum())]


def _spliced(rr: Floats, af: Bools, other_rr: Floats, other_af: bool, rng: Generator) -> tuple[Floats, Bools]:
    """Alternates with another rhythm. The records hold too few onsets and ends to learn them from."""
    swapped = (np.cumsum(rng.random(len(rr)) < 1 / BEATS_PER_SPLICE) + rng.integers(2)) % 2 == 1
    return np.where(swapped, other_rr, rr), np.where(swapped, other_af, af)


def _varied(rr: Floats, af: Bools, rng: Generator) -> tuple[Floats, Bools]:
    slowing = np.exp(rng.normal(0, 0.15))
    rr = rr * slowing
    if rng.random() < RESCALED:  # AF varies more as it slows.
        rr = variations.rescaled_swings(
            rr, np.where(af, slowing * rng.uniform(0.75, 1.25), rng.uniform(0.7, 1.6))
        )
    if (draw := rng.random()) < ERRATIC + BREATHING:
        factors = variations.erratic_factors if draw < ERRATIC else variations.breathing_factors
        rr = np.where(af, rr, rr * factors(len(rr), rng))
    if rng.random() < (ECTOPY_IN_AF if af.mean() > 0.5 else ECTOPY):
        rr = variations.with_ectopy(rr, af, rng)
    times = np.cumsum(rr)
    if rng.random() < MISDETECTED:
        times, af = variations.with_detector_errors(times, af, rng)
    tick_ms = 1000 / rng.choice(CLOCKS_HZ)
    times = np.round((times + rng.normal(0, rng.exponential(1.5), len(times))) / tick_ms) * tick_ms
    return np.diff(times), af[1:]
