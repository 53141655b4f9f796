"""What the intervals alone say of the last three beats: normal, ectopic, false, or late for a missed one.

    interval ─▶ descriptors ─▶ dense layer ─┬▶ LSTM ─┐
                                            └────────┴▶ dense layer ─▶ log-odds

The descriptors give the latest intervals, both as they are and in units of the patient's own beat-to-beat
change. The LSTM remembers what this patient's ectopy and this strap's faults have been like. Each beat is
judged three times, with none, one and two intervals after it. docs/evidence/hrv.md says how it is fitted.
"""

import math
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from hrvstream.compiled.arrays import Singles
from hrvstream.compiled.layers import dense, put, rectified, squashed, tanh
from hrvstream.compiled.packed import Packed, Table, array
from hrvstream.compiled.subroutines import copy, scratch, scratch_singles, subroutine
from hrvstream.ecg.timing import insert

NORMAL, ECTOPIC, EXTRA, AFTER_MISSED = range(4)
CLASSES = 4
JUDGED = 3
"""How many beats, the newest first."""
KEPT = 48
"""How many intervals the descriptors look at."""

_NEAR, _LEVEL_SPAN = 6, 9


class _Whole(NamedTuple):
    """The descriptors of the patient. Here and below, an interval is the logarithm of its seconds."""

    level: float
    """The median of the last few."""
    newness: float
    log_scale: float
    log_step: float
    smooth_from_level: float
    mean_from_level: float
    lean: float


class _NearInterval(NamedTuple):
    """Those of each of the last _NEAR intervals. A scaled one is in units of the patient's own step."""

    from_level: float
    step: float
    scaled_step: float


class _JudgedBeat(NamedTuple):
    """Those of each judged beat, by the interval that it ends."""

    scaled_from_level: float
    from_smooth: float
    unlike_pause: float
    """From a compensatory pause."""
    unlike_halves: float
    """From one interval cut in two."""
    unlike_double: float
    """From two joined."""
    two_apart: float
    alike: float
    """How common such an interval is. The last two say how common a step is that is near it, or beyond."""
    between: float
    larger: float


DESCRIPTORS = len(_Whole._fields) + _NEAR * len(_NearInterval._fields) + JUDGED * len(_JudgedBeat._fields)
EMBEDDED, CELLS, HIDDEN = 48, 32, 32
_JOINED, _GATES = EMBEDDED + CELLS, 4 * CELLS

_LEAST_STEP = 0.008  # As a log ratio: about one sample of a coarse clock.
_FIRST_STEP = 0.03
_LARGEST_STATE = 200.0  # A cell may count beats for days, and fitting shows it only minutes.
_DOUBLE = math.log(2)


class Weights(Packed):
    """The file holds them one after another."""

    embed: Singles = array(DESCRIPTORS + 1, EMBEDDED, dtype=np.float32)
    gates: Singles = array(_JOINED + 1, _GATES, dtype=np.float32)
    """In PyTorch's order: input, forget, cell, output."""
    hidden: Singles = array(_JOINED + 1, HIDDEN, dtype=np.float32)
    output: Singles = array(HIDDEN + 1, JUDGED * CLASSES, dtype=np.float32)


class Memory(Packed):
    """Of one stream. All zeros is empty."""

    logs: Singles = array(KEPT, dtype=np.float32)
    """Of the last intervals, the newest first."""
    count: float
    smooth: float
    """A fading mean of the logarithms, in which an interval counts for less the larger its step."""
    smooth_weight: float
    mean_s: float
    log_step: float
    inverse_step: float
    lean: float
    """Whether the large steps are up or down. Like the three before, it is a fading mean."""
    outputs: Singles = array(CELLS, dtype=np.float32)
    states: Singles = array(CELLS, dtype=np.float32)
    """The last two are the LSTM's."""


@cache
def packaged() -> Table:
    """One `Weights`. It is read once in a process."""
    weights = Weights.table()
    with (files(__package__) / "weights" / "intervals.npy").open("rb") as file:
        weights.view(np.float32)[:] = np.load(file)
    return weights


@subroutine
def advance(memory: Memory, rr_ms: float, weights: Weights, into: Singles) -> None:
    """Take an interval, and write the log-odds: CLASSES of them for each judged beat, the newest first."""
    values, joined = scratch_singles(_GATES), scratch_singles(_JOINED)
    describe(memory, rr_ms, values)
    rectified(values, weights.embed, joined)
    copy(memory.outputs, 0, joined, EMBEDDED, CELLS)
    dense(joined, weights.gates, values)
    opens, keeps, cells, shows = values, values[CELLS:], values[2 * CELLS :], values[3 * CELLS :]
    states, outputs = memory.states, memory.outputs
    for i in range(CELLS):  # The logistic function is (1 + tanh(x / 2)) / 2.
        taken = (1 + tanh(opens[i] / 2)) * tanh(cells[i])
        state = (taken + (1 + tanh(keeps[i] / 2)) * states[i]) / 2
        states[i] = max(-_LARGEST_STATE, min(_LARGEST_STATE, state))
        outputs[i] = (1 + tanh(shows[i] / 2)) * tanh(state) / 2
    copy(memory.outputs, 0, joined, EMBEDDED, CELLS)
    rectified(joined, weights.hidden, values)
    dense(values, weights.output, into)


@subroutine
def describe(memory: Memory, rr_ms: float, into: Singles) -> None:
    """Take an interval, and write the DESCRIPTORS."""
    count, logs = _remember(memory, rr_ms), memory.logs
    ordered = scratch(_LEVEL_SPAN)
    for i in range(min(count, _LEVEL_SPAN)):
        insert(ordered, i, logs[i])
    level, smooth = ordered[min(count, _LEVEL_SPAN) // 2], memory.smooth
    scale = 1 / memory.inverse_step  # A harmonic mean, which ectopy hardly moves.
    wide = 4 * scale
    whole = _Whole(
        level=level,
        newness=1 / math.sqrt(count),
        log_scale=math.log(scale),
        log_step=np.float64(memory.log_step),
        smooth_from_level=squashed(smooth - level, 0.1),
        mean_from_level=squashed(math.log(memory.mean_s) - level, 0.1),
        lean=squashed(memory.lean, 0.01),
    )
    at = put(whole, into, 0)
    for i in range(_NEAR):
        step = logs[i] - logs[i + 1]
        near = _NearInterval(
            from_level=squashed(logs[i] - level, 0.3),
            step=squashed(step, 0.3),
            scaled_step=squashed(step, wide),
        )
        at = put(near, into, at)
    for i in range(JUDGED):
        step = logs[i] - logs[i + 1]
        pair = logs[i + 1] + math.log(1 + math.exp(step))
        alike = between = larger = 0
        for j in range(count - 1):
            along = (logs[j] - logs[j + 1]) * step
            alike += abs(logs[j] - logs[i]) < scale
            between += (along > 0.4 * step * step) & (along < 0.9 * step * step)
            larger += along >= 0.9 * step * step
        beat = _JudgedBeat(
            scaled_from_level=squashed(logs[i] - level, wide),
            from_smooth=squashed(logs[i] - smooth, 0.2),
            unlike_pause=squashed(pair - _DOUBLE - logs[i + 2], wide),
            unlike_halves=squashed(abs(pair - logs[i + 2]), wide),
            unlike_double=squashed(abs(abs(step) - _DOUBLE), wide),
            two_apart=squashed(logs[i] - logs[i + 2], wide),
            alike=math.sqrt(alike / count),
            between=math.sqrt(between / count),
            larger=math.sqrt(larger / count),
        )
        at = put(beat, into, at)


@subroutine
def _remember(memory: Memory, rr_ms: float) -> int:
    """Returns how many intervals it now holds. Before the first, all were like it."""
    logs, newest = memory.logs, math.log(rr_ms / 1000)
    count = int(memory.count) + 1 if 0 <= memory.count < KEPT else KEPT
    copy(logs, 0, logs, 1, KEPT - 1)
    for i in range(1 if count > 1 else KEPT):
        logs[i] = newest
    memory.count = count

    step = newest - logs[1] if count > 1 else _FIRST_STEP
    weight = 1 / (1 + (step * step / 0.0025) ** 2) + 0.001  # One like the one before is probably normal.
    quickly, slowly = 1 / min(count, 12), 1 / min(count, 32)
    memory.smooth_weight = 0.8 * memory.smooth_weight + weight
    memory.smooth += weight / memory.smooth_weight * (newest - memory.smooth)
    memory.mean_s += quickly * (rr_ms / 1000 - memory.mean_s)
    memory.log_step += quickly * (math.log(abs(step) + _LEAST_STEP) - memory.log_step)
    memory.inverse_step += slowly * (1 / (abs(step) + _LEAST_STEP) - memory.inverse_step)
    memory.lean += slowly * (squashed(step, 0.2) ** 3 - memory.lean)
    return count
