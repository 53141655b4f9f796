"""Finds samples that aren't ECG at all, and patches the signal so that the filters ride over them."""

import math

import numpy as np
from numpy.typing import NDArray

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.compiled.subroutines import subroutine

Marks = NDArray[np.uint8]
"""The fault at each sample."""
NONE = 0
LOST = 1
"""The chunk never arrived."""
MISSING = 2
"""The device sent no value."""
RAIL = 3
FLAT = 4

BRIDGED_S = 0.0125  # A hole this short is interpolated: it can't hide a QRS complex.
RAIL_S = 0.2
MIN_FLAT_S = 0.3
MAX_FLAT_S = 2.5  # Longer than any diastole that gives an interval, and shorter than an asystole.
FLAT_PER_USUAL = 4.0
USUAL_MEMORY_S = 10.0
BASELINE_MEMORY_S = 2.0
LARGEST_VALUE = 1e12

_LAST, _OFFSET, _BASELINE, _ABSENT, _CONSTANT, _USUAL_CONSTANT_S, _STUCK = range(7)
FIRST_STATE = (math.nan, 0, 0, 0, 0, MAX_FLAT_S / FLAT_PER_USUAL, 0)


@subroutine
def screen(
    samples: Floats,
    lost: Bools,
    fs_hz: float,
    rail_distance: float,
    state: Floats,
    patched: Floats,
    marks: Marks,
    first_mark: float,
    marks_per_sample: float,
) -> None:
    """Write `samples` to the end of `patched`, and their faults to `marks`, starting at `first_mark`.

    An absent sample repeats the last one, and the signal then resumes from that level, with no step. A
    value that doesn't change is a fault once it has lasted much longer than is usual for this signal
    (a coarse converter stands still between beats), or sooner if it is far from the baseline. Such a
    stretch is marked back to its start.
    """
    base = len(patched) - len(samples)
    state[_USUAL_CONSTANT_S] *= math.exp(-len(samples) / fs_hz / USUAL_MEMORY_S)
    for i in range(len(samples)):
        value, fault, reach = samples[i], NONE, 0.0
        if not abs(value) < LARGEST_VALUE:
            state[_ABSENT] += 1
            patched[base + i] = patched[base + i - 1]
            if lost[i]:
                state[_ABSENT] += fs_hz  # However short, it is not bridged: its length is only estimated.
                fault = LOST
            elif state[_ABSENT] > BRIDGED_S * fs_hz or math.isnan(state[_LAST]):
                fault, reach = MISSING, min(state[_ABSENT] - 1, BRIDGED_S * fs_hz)
        else:
            if value == state[_LAST]:
                state[_CONSTANT] += 1
                fault = _stuck(state, fs_hz, rail_distance)
                if fault != NONE and not state[_STUCK]:
                    state[_STUCK], reach = 1, state[_CONSTANT]
            else:
                if math.isnan(state[_LAST]) or state[_STUCK] or state[_ABSENT] > BRIDGED_S * fs_hz:
                    state[_OFFSET], state[_BASELINE] = patched[base + i - 1] - value, value
                usual = state[_USUAL_CONSTANT_S]
                if usual < state[_CONSTANT] / fs_hz < MAX_FLAT_S:
                    state[_USUAL_CONSTANT_S] = min(state[_CONSTANT] / fs_hz, 2 * usual + 0.02)
                state[_LAST], state[_CONSTANT], state[_STUCK] = value, 0, 0
                state[_BASELINE] += (value - state[_BASELINE]) / (BASELINE_MEMORY_S * fs_hz)
            patched[base + i] = value + state[_OFFSET]
            hole = int(state[_ABSENT])
            if 0 < hole <= BRIDGED_S * fs_hz:
                before = patched[base + i - hole - 1]
                for k in range(1, hole + 1):
                    patched[base + i - hole - 1 + k] = before + (patched[base + i] - before) * k / (hole + 1)
            state[_ABSENT] = 0
        if fault != NONE:
            first = int(first_mark + (i - reach) * marks_per_sample)
            last = int(first_mark + (i + 0.999) * marks_per_sample)
            for at in range(max(first, 0), min(last + 1, len(marks))):
                marks[at] = fault


@subroutine
def _stuck(state: Floats, fs_hz: float, rail_distance: float) -> int:
    lasted_s = state[_CONSTANT] / fs_hz
    if abs(state[_LAST] - state[_BASELINE]) > rail_distance:
        return RAIL if lasted_s >= RAIL_S or state[_STUCK] else NONE
    limit_s = min(MAX_FLAT_S, max(MIN_FLAT_S, FLAT_PER_USUAL * state[_USUAL_CONSTANT_S]))
    return FLAT if lasted_s >= limit_s or state[_STUCK] else NONE
