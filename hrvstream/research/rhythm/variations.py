"""Modelled rhythms, and ways to alter real ones, for the training examples. Intervals are in ms."""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import gammaincinv, ndtr

from hrvstream.compiled.arrays import Bools, Floats


def modelled_af(count: int, rng: Generator) -> Floats:
    """An AV node under random impulses: a refractory period, of either of two pathways, and then a wait."""
    memory = rng.uniform(-0.4, 0.15)
    noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=count))
    shape = rng.uniform(1.5, 10)
    wait = gammaincinv(shape, ndtr(noise)) / np.sqrt(shape)
    if rng.random() < 0.4:
        wait += rng.uniform(1, 5) * (noise > rng.uniform(-0.8, 0.8))
    level_ms = np.exp(rng.uniform(np.log(420), np.log(1100)))
    variation = rng.uniform(0.18, 0.32) * (level_ms / 750) ** 0.5
    return np.asarray(level_ms * np.maximum(0.4, 1 + variation * (wait - wait.mean()) / wait.std()))


def rescaled_swings(rr: Floats, gain: Floats) -> Floats:
    """The same pattern around the same trend, but deeper or shallower."""
    logs = np.log(rr)
    trend = np.convolve(np.pad(logs, 7, mode="edge"), np.full(15, 1 / 15), mode="valid")
    return np.asarray(np.exp(trend + gain * (logs - trend)))


def breathing_factors(count: int, rng: Generator) -> Floats:
    """Sinus arrhythmia as in the young: breaths of 2.4 to 8 beats, uneven in length and depth."""
    knots = np.arange(0, count + 5, 5)
    pace, depth = np.exp([np.interp(np.arange(count), knots, rng.normal(0, 0.25, len(knots))) for _ in "ab"])
    erratic = rng.normal(0, rng.uniform(0, 0.5), count)
    phase = np.cumsum(pace * 2 * np.pi / np.exp(rng.uniform(np.log(2.4), np.log(8))))
    return np.asarray(np.exp(rng.uniform(0.02, 0.14) * (depth * np.sin(phase) + erratic)))


def erratic_factors(count: int, rng: Generator) -> Floats:
    """Sinus arrhythmia as in some of the old: wide swings that come and go, and only loosely keep a pace."""
    damping, turn = rng.uniform(0.5, 0.85), 2 * np.pi / rng.uniform(3.5, 9)
    swings = lfilter([1], [1, -2 * damping * np.cos(turn), damping**2], rng.normal(size=count))
    knots = np.arange(0, count + 20, 20)
    depth = np.exp(np.interp(np.arange(count), knots, rng.normal(0, 0.4, len(knots))))
    return np.asarray(np.exp(rng.uniform(0.04, 0.13) * depth * swings / swings.std()))


def with_ectopy(rr: Floats, af: Bools, rng: Generator) -> Floats:
    """Premature beats from one to three foci: at random or in bigeminy and trigeminy, alone or in runs."""
    rr, level = rr.copy(), float(np.median(rr))
    couplings = rng.uniform(0.5, 0.85, rng.integers(1, 4))
    scatter, chance = rng.uniform(0.01, 0.06), rng.uniform(0.03, 0.45)
    recurs, runs_on = rng.choice([0, 0.5, 0.85]), rng.choice([0, 0, 0.15, 0.4])
    ventricular, period = rng.choice([0, 0.5, 1, 1]), int(rng.integers(2))
    at = 0
    while True:
        at += period if rng.random() < recurs else int(rng.geometric(chance)) - 1
        count = int(rng.geometric(1 - runs_on))
        if at + count >= len(rr):
            return rr
        due = rr[at : at + count + 1].copy()
        early = level * rng.choice(couplings) * np.exp(rng.normal(0, scatter, count))
        if af[at]:  # The focus fires only if no conducted beat comes first, and it delays the next one.
            if early[0] < due[0]:
                rr[at : at + count], rr[at + count] = early, due[-1] * rng.uniform(1.0, 1.4)
            at += 2
        elif early[0] < due[0]:
            rr[at : at + count] = early
            if rng.random() < ventricular:  # The sinus node keeps its time.
                rr[at + count] = (due.sum() - early.sum() - 0.7 * due[-1]) % due[-1] + 0.7 * due[-1]
            else:
                rr[at + count] = due[-1] * rng.uniform(1.0, 1.25)
        at += count + 1


def with_detector_errors(times: Floats, af: Bools, rng: Generator) -> tuple[Floats, Bools]:
    """Missed beats, which is also what a blocked one looks like, and false ones."""
    missed, false = rng.exponential(0.02, 2)
    extra = rng.uniform(times[0], times[-1], rng.binomial(len(times), min(false, 1)))
    seen = np.sort(np.concatenate((times[rng.random(len(times)) > missed], extra)))
    return seen, af[np.searchsorted(times, seen)]
