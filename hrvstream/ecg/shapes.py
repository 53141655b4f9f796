"""The shapes of this patient's QRS complexes, learnt from the beats as they come.

Each shape is a unit vector of the band-passed signal, centred on the deflection that marks its R-peak.
A complex that matches a shape is marked on that same deflection, so the mark doesn't hop between the R
and the S wave as their heights change, and is the same whichever way up the lead is.

Beside each shape stand the whole beat's waveform, and what its beats have been like: how early they come,
and what the network took them for. A PVC and a bundle-branch block may look alike, but not in those.
"""

import math

import numpy as np

from hrvstream.compiled.arrays import Floats, Singles
from hrvstream.compiled.packed import Packed, array
from hrvstream.compiled.subroutines import copy, scratch, subroutine
from hrvstream.ecg.extremes import extent, furthest
from hrvstream.ecg.trace import FS_HZ, LENGTH, Trace

SLOTS = 8
REACH = 13  # Samples on either side of the peak: 100 ms.
WIDTH = 2 * REACH + 1
SHIFT = 7  # How far from a proposed place the peak is looked for: 55 ms.
MARGIN = REACH + 2 * SHIFT + 5

SAME_SHAPE = 0.88
PLAINLY_USUAL, SAME_SIZE = 0.92, 0.6  # The second is in the log of the height.
ALIGNED = 0.7
FORGETTING = 0.99  # Per beat.
LEARNING = 0.1
KNOWN = 6.0  # Weight.
RECENTRE = 0.5
PREFERENCE = 0.02  # Correlation that a shape gains for each e-fold of weight.
TAKEOVER = 1.2  # So that in bigeminy the usual shape doesn't alternate.

_BEFORE, _AFTER = 36, 28  # Samples of a whole beat, from before its P wave to the start of its T wave.
_WHOLE = _BEFORE + _AFTER
_PARTS = ((0, _BEFORE - 9), (_BEFORE - 10, _BEFORE + 11), (_BEFORE + 8, _WHOLE))  # P, QRS, ST.
_VENTRICULAR, _PACED, _EARLINESS, _LOG_HEIGHT, _DISTANCES = range(5)  # The columns of `traits`.
TRAITS = _DISTANCES + len(_PARTS)
_PADDED, _LAGS = LENGTH + MARGIN, 2 * SHIFT + 3

# Where `describe` writes each number. The classifier was fitted on this order.
DESCRIPTORS = 22
_LIKENESS, _LIKE_USUAL, _IS_USUAL, _IS_LAST = range(4)
_PART_DISTANCES, _PART_EXCESSES = range(4, 10, len(_PARTS))  # From the usual beat; and beyond what is usual.
_GROWTH, _SIZE_CHANGE, _BEATS_SEEN, _USUAL_SHARE, _USUAL_VENTRICULAR, _USUAL_PACED = range(10, 16)
_IS_KNOWN, _OWN_SHARE, _OWN_BEATS_SEEN, _OWN_VENTRICULAR, _OWN_PACED, _OWN_EARLINESS = range(16, DESCRIPTORS)


class Complex(Packed):
    """A complex on one lead."""

    at: float
    """An offset into the trace, between samples."""
    slot: int
    """The known shape that it resembles most, or -1."""
    likeness: float
    like_usual: float
    height: float
    """From its lowest point to its highest."""
    sharpness_hz: float
    """Its mean frequency, band-passed. P and T waves lie below most complexes."""


class Shapes(Packed):
    vectors: Floats = array(SLOTS, WIDTH)
    weights: Floats = array(SLOTS)
    """How many recent beats had each shape."""
    waveforms: Singles = array(SLOTS, _WHOLE, dtype=np.float32)
    traits: Floats = array(SLOTS, TRAITS)
    """Running means over the beats of each shape."""
    usual: int
    """The commonest shape, of those that don't look ventricular."""
    last: int = -1


@subroutine
def polarity(shapes: Shapes, trace: Trace) -> float:
    """Which way the usual complex points, or before the first beat, the signal's tallest deflection."""
    height = shapes.vectors[shapes.usual, REACH] or trace.band[furthest(trace.band, 0, LENGTH, 0.0)]
    return 1.0 if height > 0 else -1.0


@subroutine
def is_known_rival(shapes: Shapes, beat: Complex) -> bool:
    """Whether it goes on a run of one ventricular shape, which is already known and is not the usual."""
    if beat.likeness < SAME_SHAPE or beat.slot != shapes.last or beat.slot == shapes.usual:
        return False
    return bool(shapes.weights[beat.slot] > KNOWN and shapes.traits[beat.slot, _VENTRICULAR] > 0.5)


@subroutine
def is_usual_and_unpaced(shapes: Shapes, beat: Complex) -> bool:
    """Whether it has the shape and the size of the patient's conducted beats."""
    usual = shapes.traits[shapes.usual]
    alike = beat.like_usual > PLAINLY_USUAL and abs(math.log(beat.height) - usual[_LOG_HEIGHT]) < SAME_SIZE
    return bool(alike and usual[_PACED] + usual[_VENTRICULAR] < 0.7)


@subroutine
def place(shapes: Shapes, trace: Trace, near: int, beat: Complex) -> None:
    """Fill in `beat`, for the complex near that offset."""
    band, weights = scratch(_PADDED), shapes.weights
    copy(trace.band, near - MARGIN, band, near - MARGIN, min(LENGTH - near, MARGIN) + MARGIN)
    tallest = furthest(band, near - SHIFT, near + SHIFT + 1, 0.0)
    centre, best = tallest, -1.0
    beat.slot, beat.likeness, beat.like_usual = -1, 0.0, 0.0
    for k in range(SLOTS):
        if weights[k] > 0:
            fit, likeness = _align(band, tallest, shapes.vectors[k])
            if k == shapes.usual:
                beat.like_usual = likeness
            # Of two shapes that fit about equally, the commoner one sets the mark.
            merit = likeness + PREFERENCE * math.log(weights[k])
            if merit > best:
                beat.slot, beat.likeness, centre, best = k, likeness, fit, merit
    if beat.likeness < ALIGNED:
        centre, sign = tallest, math.copysign(1.0, band[tallest])
    else:
        sign = math.copysign(1.0, shapes.vectors[beat.slot, REACH])
    centre += _highest(band, centre - 1, 3, sign) - 1
    offset, _ = _vertex(sign * band[centre - 1], sign * band[centre], sign * band[centre + 1])
    beat.at, beat.height = centre + offset, max(extent(trace.wide, centre - 10, centre + 11), 1e-30)
    energy = slopes = 1e-200
    for i in range(tallest - SHIFT, tallest + SHIFT):
        energy, slopes = energy + band[i] ** 2, slopes + (band[i + 1] - band[i]) ** 2
    beat.sharpness_hz = FS_HZ / math.pi * math.asin(min(1.0, math.sqrt(slopes / energy) / 2))


@subroutine
def describe(shapes: Shapes, trace: Trace, beat: Complex, into: Floats) -> None:
    """How the beat compares with the patient's others, for the `classifier`. `into` is zeros."""
    own, usual, weights = beat.slot if beat.likeness >= SAME_SHAPE else -1, shapes.usual, shapes.weights
    into[_LIKENESS] = -math.log(1.005 - beat.likeness) / 2
    into[_LIKE_USUAL] = -math.log(1.005 - beat.like_usual) / 2
    into[_IS_USUAL], into[_IS_LAST] = own == usual, own == shapes.last >= 0
    if not weights[usual]:
        return
    seen, known = scratch(_WHOLE), shapes.traits[usual]
    _cut(trace.wide, beat.at, _BEFORE, seen)
    for part in range(len(_PARTS)):
        distance = _distance(seen, shapes.waveforms[usual], part, math.exp(known[_LOG_HEIGHT]))
        into[_PART_DISTANCES + part] = distance
        into[_PART_EXCESSES + part] = distance - known[_DISTANCES + part]
    growth = max(-2.0, min(2.0, math.log(beat.height) - known[_LOG_HEIGHT]))
    total = 0.0
    for k in range(SLOTS):
        total += weights[k]
    into[_GROWTH], into[_SIZE_CHANGE] = growth, abs(growth)
    into[_BEATS_SEEN], into[_USUAL_SHARE] = math.log(total) / 2, weights[usual] / total
    into[_USUAL_VENTRICULAR], into[_USUAL_PACED] = known[_VENTRICULAR], known[_PACED]
    if own >= 0:
        traits = shapes.traits[own]
        into[_IS_KNOWN], into[_OWN_SHARE] = 1.0, weights[own] / total
        into[_OWN_BEATS_SEEN] = math.log(1 + weights[own]) / 2
        into[_OWN_VENTRICULAR], into[_OWN_PACED] = traits[_VENTRICULAR], traits[_PACED]
        into[_OWN_EARLINESS] = 4 * (traits[_EARLINESS] - known[_EARLINESS])


@subroutine
def learn(
    shapes: Shapes, trace: Trace, beat: Complex, ventricular: float, paced: float, earliness: float
) -> None:
    """The last three are the network's chances, and the log of the usual interval over this one."""
    slot = shapes.last = _learn_shape(shapes, trace.band, beat)
    seen, known, own, weights = scratch(_WHOLE), shapes.waveforms[slot], shapes.traits[slot], shapes.weights
    _cut(trace.wide, beat.at, _BEFORE, seen)
    rate, values = (
        max(LEARNING / 2, 1 / weights[slot]),
        (ventricular, paced, earliness, math.log(beat.height)),
    )
    for i in range(_DISTANCES):
        own[i] += rate * (values[i] - own[i])
    for part in range(len(_PARTS)):
        distance = -3.0 if rate == 1 else _distance(seen, known, part, math.exp(own[_LOG_HEIGHT]))
        own[_DISTANCES + part] += rate * (distance - own[_DISTANCES + part])
    if earliness > own[_EARLINESS] + 0.1 and rate < 1:
        rate /= 4  # An early beat's P wave is probably not the usual one.
    for i in range(_WHOLE):
        known[i] += rate * (seen[i] - known[i])
    merit = weights[slot] * (1.1 - own[_VENTRICULAR]) ** 2
    if merit > TAKEOVER * weights[shapes.usual] * (1.1 - shapes.traits[shapes.usual, _VENTRICULAR]) ** 2:
        shapes.usual = slot


@subroutine
def _highest(values: Floats, first: int, count: int, sign: float) -> int:
    """Which of these values is furthest in the direction `sign`."""
    best, height = 0, -math.inf
    for i in range(count):
        value = sign * values[first + i]
        if value > height:
            best, height = i, value
    return best


@subroutine
def _vertex(before: float, at: float, after: float) -> tuple[float, float]:
    """Offset and height of the top of the parabola through three samples."""
    bend = before - 2 * at + after
    if bend >= 0:
        return 0.0, at
    offset = min(0.5, max(-0.5, (before - after) / (2 * bend)))
    return offset, at + offset * ((after - before) / 2 + offset * bend / 2)


@subroutine
def _align(band: Floats, near: int, vector: Floats) -> tuple[int, float]:
    """Where within SHIFT of `near` the shape fits best, and the correlation there."""
    scores, energies, around = scratch(_LAGS), scratch(_LAGS), band[near - SHIFT - 1 - REACH :]
    for i in range(WIDTH):
        for lag in range(_LAGS):
            scores[lag] += vector[i] * around[lag + i]
            energies[lag] += around[lag + i] ** 2
    for lag in range(_LAGS):
        scores[lag] = scores[lag] / math.sqrt(energies[lag]) if energies[lag] > 0 else 0.0
    lag = 1 + _highest(scores, 1, len(scores) - 2, 1.0)
    _, correlation = _vertex(scores[lag - 1], scores[lag], scores[lag + 1])
    return near - SHIFT - 1 + lag, min(1.0, correlation)


@subroutine
def _cut(signal: Floats, at: float, before: int, seen: Floats) -> None:
    """By cubic interpolation, so that `at` falls on a sample."""
    first, u = int(at) - before, at - int(at)
    for i in range(len(seen)):
        k = min(first + i, LENGTH - 3)
        a, b, c, d = signal[k - 1], signal[k], signal[k + 1], signal[k + 2]
        seen[i] = b + u * (c - a + u * (2 * a - 5 * b + 4 * c - d + u * (3 * (b - c) + d - a))) / 2


@subroutine
def _normalise(vector: Floats) -> None:
    energy = 1e-200
    for i in range(len(vector)):
        energy += vector[i] ** 2
    for i in range(len(vector)):
        vector[i] /= math.sqrt(energy)


@subroutine
def _learn_shape(shapes: Shapes, band: Floats, beat: Complex) -> int:
    """Returns its slot."""
    seen, weights, slot = scratch(WIDTH), shapes.weights, beat.slot
    _cut(band, beat.at, REACH, seen)
    _normalise(seen)
    for k in range(SLOTS):
        weights[k] *= FORGETTING
    if slot < 0 or beat.likeness < SAME_SHAPE:
        slot = _highest(weights, 0, SLOTS, -1.0)
        weights[slot] = 0.0
    weights[slot] += 1
    rate, vector = max(LEARNING, 1 / weights[slot]), shapes.vectors[slot]
    for i in range(WIDTH):
        seen[i] = vector[i] + rate * (seen[i] - vector[i])
    tallest = furthest(seen, 0, WIDTH, 0.0)
    faded = abs(seen[REACH]) < RECENTRE * abs(seen[tallest])  # The marked deflection has.
    for i in range(WIDTH):
        vector[i] = seen[(i + faded * (tallest - REACH)) % WIDTH]
    _normalise(vector)
    return slot


@subroutine
def _distance(seen: Floats, known: Singles, part: int, height: float) -> float:
    """The log of the RMS difference in one part of the beat, less the baseline's slope, over `height`."""
    first, end = _PARTS[part]
    count, total, moment, energy = end - first, 0.0, 0.0, 0.0
    for i in range(first, end):
        difference = (seen[i] - known[i]) / height
        total += difference
        moment += difference * (i - (first + end - 1) / 2)
        energy += difference * difference
    energy -= total * total / count + 12 * moment * moment / (count**3 - count)
    return math.log(1e-5 + min(10.0, max(0.0, energy / count))) / 2
