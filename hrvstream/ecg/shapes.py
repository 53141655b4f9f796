"""The shapes of this patient's QRS complexes, learnt from the beats as they come.

Each shape is a unit vector of the band-passed signal, centred on the deflection that marks its R-peak.
A complex that matches a shape is marked on that same deflection, so the mark doesn't hop between the R
and the S wave as their heights change, and is the same whichever way up the lead is.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from hrvstream.arrays import Floats, compiled

SLOTS = 8
REACH = 13  # Samples on either side of the peak: 100 ms.
WIDTH = 2 * REACH + 1
SHIFT = 7  # How far from a proposed place the peak is looked for: 55 ms.
MARGIN = REACH + 2 * SHIFT + 5

SAME_SHAPE = 0.88
ALIGNED = 0.7
FORGETTING = 0.99  # Per beat.
LEARNING = 0.1
ESTABLISHED = 2.5  # Weight: about three recent beats.
RECENTRE = 0.5
PREFERENCE = 0.02  # Correlation that a shape gains for each e-fold of weight.
TAKEOVER = 1.2  # So that in bigeminy the usual shape doesn't alternate.


@dataclass(slots=True)
class Shapes:
    vectors: Floats = field(default_factory=lambda: np.zeros((SLOTS, WIDTH)))
    weights: Floats = field(default_factory=lambda: np.zeros(SLOTS))
    """How many recent beats had each shape."""
    usual: int = 0
    """The slot with the most weight."""

    @property
    def polarity(self) -> float:
        """Which way the usual complex points; 0 before the first beat."""
        height = self.vectors.item(self.usual, REACH)
        return math.copysign(1.0, height) if height else 0.0

    def established(self, slot: int) -> bool:
        return slot >= 0 and self.weights.item(slot) > ESTABLISHED

    def learn(self, band: Floats, at: float, slot: int) -> None:
        """Take in the beat at `band[at]`, which matched `slot`, or nothing if that is -1."""
        self.usual = _learn(self.vectors, self.weights, self.usual, band, at, slot)


@compiled
def place(
    band: Floats, tallest: int, vectors: Floats, weights: Floats, usual: int
) -> tuple[float, int, float, float]:
    """Place the complex around `band[tallest]` between samples, and compare it with the known shapes.

    Returns its place, the slot that it resembles most (-1 if none is in use), that
    correlation, and its correlation with the usual shape.
    """
    slot, centre, best, like_usual = -1, tallest, -1.0, 0.0
    for k in range(SLOTS):
        if weights[k] > 0:
            fit, likeness = _align(band, tallest, vectors[k])
            if k == usual:
                like_usual = likeness
            # Of two shapes that fit about equally, the commoner one sets the mark.
            merit = likeness + PREFERENCE * math.log(weights[k])
            if merit > best:
                slot, centre, best = k, fit, merit
    likeness = best - PREFERENCE * math.log(weights[slot]) if slot >= 0 else 0.0
    if likeness < ALIGNED:
        centre, sign = tallest, np.sign(band[tallest])
    else:
        sign = np.sign(vectors[slot, REACH])
    centre += int(np.argmax(sign * band[centre - 1 : centre + 2])) - 1
    at = centre + _vertex(sign * band[centre - 1], sign * band[centre], sign * band[centre + 1])[0]
    return at, slot, likeness, like_usual


@compiled
def _vertex(before: float, at: float, after: float) -> tuple[float, float]:
    """Offset and height of the top of the parabola through three samples."""
    bend = before - 2 * at + after
    if bend >= 0:
        return 0.0, at
    offset = min(0.5, max(-0.5, (before - after) / (2 * bend)))
    return offset, at + offset * ((after - before) / 2 + offset * bend / 2)


@compiled
def _align(band: Floats, near: int, vector: Floats) -> tuple[int, float]:
    """Where within SHIFT of `near` the shape fits best, and the correlation there."""
    scores = np.empty(2 * SHIFT + 3)
    for lag in range(len(scores)):
        first = near - SHIFT - 1 + lag - REACH
        product = energy = 0.0
        for i in range(WIDTH):
            product += vector[i] * band[first + i]
            energy += band[first + i] * band[first + i]
        scores[lag] = product / math.sqrt(energy) if energy > 0 else 0.0
    lag = 1 + int(np.argmax(scores[1:-1]))
    return near - SHIFT - 1 + lag, min(1.0, _vertex(scores[lag - 1], scores[lag], scores[lag + 1])[1])


@compiled
def _learn(vectors: Floats, weights: Floats, usual: int, band: Floats, at: float, slot: int) -> int:
    whole = int(at)
    u, seen = at - whole, np.empty(WIDTH)
    for i in range(WIDTH):  # Cubic interpolation, so that the peak falls on the middle sample.
        a, b, c, d = band[whole - REACH + i - 1 : whole - REACH + i + 3]
        seen[i] = b + u * (c - a + u * (2 * a - 5 * b + 4 * c - d + u * (3 * (b - c) + d - a))) / 2
    seen /= math.sqrt((seen * seen).sum())
    weights *= FORGETTING
    if slot < 0:
        slot = int(np.argmin(weights))
        vectors[slot], weights[slot] = seen, 1.0
    else:
        weights[slot] += 1
        rate = max(LEARNING, 1 / weights[slot])
        vector = vectors[slot] + rate * (seen - vectors[slot])
        tallest = int(np.argmax(np.abs(vector)))
        if abs(vector[REACH]) < RECENTRE * abs(vector[tallest]):  # The marked deflection has faded.
            vector = np.roll(vector, REACH - tallest)
        vectors[slot] = vector / math.sqrt((vector * vector).sum())
    return slot if weights[slot] > TAKEOVER * weights[usual] else usual
