"""Examples for the interval model: stretches of labelled beats, varied, and some with a strap's faults.

They come from ltafdb, incartdb and chf2db outside AF, so HRV scored on those three flatters the model. svdb,
mitdb and nsr2db are left out: with half of them added, it did worse on the other half.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from hrvstream.compiled.arrays import Floats, Ints, Singles
from hrvstream.compiled.packed import Table
from hrvstream.compiled.subroutines import entry
from hrvstream.monitor.rhythm.interval_model import (
    AFTER_MISSED,
    DESCRIPTORS,
    ECTOPIC,
    EXTRA,
    JUDGED,
    NORMAL,
    Memory,
    describe,
)
from hrvstream.research.rhythm import variations
from hrvstream.research.rhythm.reference import LabelledRecord, inside
from hrvstream.research.rhythm.scenes import CLOCKS_HZ

UNJUDGED = -1
"""The class of a beat in AF, of a paced one, and of one that the annotators could not name."""
PIECE_BEATS = 200
MOST_PIECES = 4  # In a scene.
MOST_UNJUDGED = 0.25  # Of a scene's first piece.
# The share of scenes that get each variation.
RESCALED, BREATHING, CHANGE_OF_RATE, BLOCKED, FAULTY = 0.5, 0.1, 0.08, 0.15, 0.15
LONGEST_PAUSE = 1.9  # Cycles. A blocked atrial beat resets the sinus node, so its pause is less than two.
REVIEWED = ("ltafdb", "chf2db")
"""Their beats were found by machine and only then reviewed, so an interval of two cycles is a missed beat."""


@dataclass(frozen=True, slots=True, eq=False)
class Source:
    """A record's intervals, with the class of the beat that ends each."""

    rr_ms: Floats
    classes: Ints
    starts: Ints
    """Where a scene may begin. There are none in a record that is paced or in AF throughout."""
    chances: Floats
    """Of each start. Stretches with ectopy are drawn more often."""

    @classmethod
    def of(cls, database: str, record: LabelledRecord) -> "Source":
        rr, classes = 1000 * np.diff(record.beats_s), np.where(record.normal[1:], NORMAL, ECTOPIC)
        if database in REVIEWED:
            cycles = 2 * rr / (np.roll(rr, 1) + np.roll(rr, -1))
            classes[(cycles > LONGEST_PAUSE) & (classes == NORMAL) & (np.roll(classes, 1) == NORMAL)] = (
                AFTER_MISSED
            )
        classes[inside(record.af, record.beats_s[1:]) | ~record.judged[1:] | (rr > 3000) | (rr < 200)] = (
            UNJUDGED
        )
        starts = np.arange(0, max(0, len(rr) - 2 * PIECE_BEATS), PIECE_BEATS // 8)
        unjudged, ectopic = (
            (sums[starts + PIECE_BEATS] - sums[starts]) / PIECE_BEATS
            for sums in (np.cumsum(classes == UNJUDGED), np.cumsum(classes == ECTOPIC))
        )
        usable = unjudged < MOST_UNJUDGED
        weights = 0.02 + np.minimum(0.1, ectopic[usable])
        return cls(rr, classes, starts[usable], weights / weights.sum())


@dataclass(frozen=True, slots=True, eq=False)
class Piece:
    """PIECE_BEATS of a scene, with a row for each."""

    first: bool
    descriptors: Singles
    rr_ms: Floats
    classes: Ints
    """A column for each beat that is judged."""


def pieces(sources: Sequence[Source], chances: Floats, rng: Generator) -> Iterator[Piece]:
    """One scene after another, for ever."""
    while True:
        source = sources[rng.choice(len(sources), p=chances)]
        start = rng.choice(source.starts, p=source.chances)
        taken = slice(start, start + rng.integers(1, MOST_PIECES + 1) * PIECE_BEATS + PIECE_BEATS // 8)
        rr_ms, classes = _varied(source.rr_ms[taken], source.classes[taken], rng)
        descriptors = np.empty((len(rr_ms), DESCRIPTORS), np.float32)
        _describe_all(rr_ms, Memory.table(), descriptors)
        judged = np.full((len(rr_ms), JUDGED), UNJUDGED)
        for lag in range(JUDGED):
            judged[lag:, lag] = classes[: len(classes) - lag]
        for at in range(0, len(rr_ms) + 1 - PIECE_BEATS, PIECE_BEATS):
            rows = slice(at, at + PIECE_BEATS)
            yield Piece(at == 0, descriptors[rows], rr_ms[rows], judged[rows])


def with_strap_faults(times: Floats, classes: Ints, share: float, rng: Generator) -> tuple[Floats, Ints]:
    """Half of that share of the beats is missed, and the other half has a false beat after it."""
    draws, classes = rng.random(len(times) - 1), classes.copy()
    missed, doubled = np.flatnonzero(draws < share / 2), np.flatnonzero(draws > 1 - share / 2)
    classes[missed + 1] = np.where(classes[missed + 1] == NORMAL, AFTER_MISSED, classes[missed + 1])
    false = times[doubled] + np.diff(times)[doubled] * rng.uniform(0.25, 0.75, len(doubled))
    times = np.concatenate((np.delete(times, missed), false))
    order = np.argsort(times)
    return times[order], np.concatenate((np.delete(classes, missed), np.full(len(false), EXTRA)))[order]


@entry
def _describe_all(rr_ms: Floats, memory: Table, into: Singles) -> None:
    for i in range(len(rr_ms)):
        describe(memory[0], rr_ms[i], into[i])


def _varied(rr: Floats, classes: Ints, rng: Generator) -> tuple[Floats, Ints]:
    rr = np.clip(rr, 200, 3000) * np.exp(rng.normal(0, 0.12))
    if rng.random() < RESCALED:
        rr = variations.rescaled_swings(rr, np.full(len(rr), rng.uniform(0.85, 1.15)))
    if rng.random() < BREATHING:  # The databases' subjects are old, and a strap's wearers often are not.
        rr = rr * variations.breathing_factors(len(rr), rng)
    if rng.random() < CHANGE_OF_RATE:  # As in exercise.
        rr = rr * np.interp(
            np.arange(len(rr)), np.sort(rng.uniform(0, len(rr), 4)), rng.uniform(0.45, 1.1, 4)
        )
    if rng.random() < BLOCKED:
        blocked = (rng.random(len(rr)) < rng.uniform(0.002, 0.02)) & (classes == NORMAL)
        cycles = np.minimum(rng.normal(rng.uniform(1.35, 1.85), 0.05, len(rr)), LONGEST_PAUSE)
        rr = np.where(blocked & (np.roll(classes, 1) == NORMAL), rr * cycles, rr)
    times = np.cumsum(rr)
    if rng.random() < FAULTY:
        times, classes = with_strap_faults(times, classes, 0.003 * 20 ** rng.random(), rng)
    tick_ms = 1000 / rng.choice(CLOCKS_HZ)
    rr = np.diff(np.round(times / tick_ms) * tick_ms)
    return np.clip(rr, 150, 4000), classes[1:]
