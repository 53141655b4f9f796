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
from itertools import accumulate

import numpy as np

from hrvstream.compiled.arrays import Singles
from hrvstream.compiled.subroutines import copy, scratch, scratch_singles, subroutine
from hrvstream.ecg.timing import insert
from hrvstream.monitor.rhythm.layers import dense, rectify, squashed, tanh

NORMAL, ECTOPIC, EXTRA, AFTER_MISSED = range(4)
CLASSES = 4
JUDGED = 3
"""How many beats, the newest first."""
KEPT = 48
"""How many intervals the descriptors look at."""

_NEAR, _LEVEL_SPAN = 6, 9
_WHOLE, _PER_INTERVAL, _PER_BEAT = 7, 3, 9
DESCRIPTORS = _WHOLE + _NEAR * _PER_INTERVAL + JUDGED * _PER_BEAT
EMBEDDED, CELLS, HIDDEN = 48, 32, 32
LAYERS = (
    (DESCRIPTORS, EMBEDDED),
    (EMBEDDED + CELLS, 4 * CELLS),  # The gates, in PyTorch's order: input, forget, cell, output.
    (EMBEDDED + CELLS, HIDDEN),
    (HIDDEN, JUDGED * CLASSES),
)
"""The inputs and outputs of each. The weights are one array of them all, each as `dense` takes it."""
_GATES_AT, _HIDDEN_AT, _OUTPUT_AT = accumulate((inputs + 1) * outputs for inputs, outputs in LAYERS[:-1])

# A stream's memory begins with the logarithms of its last intervals, the newest first. All zeros is empty.
_COUNT, _SMOOTH, _SMOOTH_WEIGHT, _MEAN, _LOG_STEP, _INVERSE_STEP, _LEAN, _OUTPUTS = range(KEPT, KEPT + 8)
_STATES = _OUTPUTS + CELLS
MEMORY = _STATES + CELLS
_JOINED, _GATES = EMBEDDED + CELLS, 4 * CELLS

_LEAST_STEP = 0.008  # As a log ratio: about one sample of a coarse clock.
_FIRST_STEP = 0.03
_LARGEST_STATE = 200.0  # A cell may count beats for days, and fitting shows it only minutes.
_DOUBLE = math.log(2)


@cache
def packaged() -> Singles:
    """Read once in a process."""
    with (files(__package__) / "weights" / "intervals.npy").open("rb") as file:
        return np.asarray(np.load(file), np.float32)


@subroutine
def advance(memory: Singles, rr_ms: float, weights: Singles, into: Singles) -> None:
    """Take an interval, and write the log-odds: CLASSES of them for each judged beat, the newest first."""
    values, joined = scratch_singles(_GATES), scratch_singles(_JOINED)
    describe(memory, rr_ms, values)
    dense(values, DESCRIPTORS, weights, joined, EMBEDDED)
    rectify(joined, EMBEDDED)
    copy(memory, _OUTPUTS, joined, EMBEDDED, CELLS)
    dense(joined, _JOINED, weights[_GATES_AT:], values, _GATES)
    for i in range(CELLS):  # The logistic function is (1 + tanh(x / 2)) / 2.
        taken = (1 + tanh(values[i] / 2)) * tanh(values[2 * CELLS + i])
        state = (taken + (1 + tanh(values[CELLS + i] / 2)) * memory[_STATES + i]) / 2
        memory[_STATES + i] = max(-_LARGEST_STATE, min(_LARGEST_STATE, state))
        memory[_OUTPUTS + i] = (1 + tanh(values[3 * CELLS + i] / 2)) * tanh(state) / 2
    copy(memory, _OUTPUTS, joined, EMBEDDED, CELLS)
    dense(joined, _JOINED, weights[_HIDDEN_AT:], values, HIDDEN)
    rectify(values, HIDDEN)
    dense(values, HIDDEN, weights[_OUTPUT_AT:], into, JUDGED * CLASSES)


@subroutine
def describe(memory: Singles, rr_ms: float, into: Singles) -> None:
    """Take an interval, and write the DESCRIPTORS. Before the first interval, all were like it."""
    logs, newest = memory, math.log(rr_ms / 1000)
    count = min(int(memory[_COUNT]) + 1, KEPT)
    copy(logs, 0, logs, 1, KEPT - 1)
    for i in range(1 if count > 1 else KEPT):
        logs[i] = newest
    memory[_COUNT] = count

    step = newest - logs[1] if count > 1 else _FIRST_STEP
    weight = 1 / (1 + (step * step / 0.0025) ** 2) + 0.001  # One like the one before is probably normal.
    quickly, slowly = 1 / min(count, 12), 1 / min(count, 32)
    memory[_SMOOTH_WEIGHT] = 0.8 * memory[_SMOOTH_WEIGHT] + weight
    memory[_SMOOTH] += weight / memory[_SMOOTH_WEIGHT] * (newest - memory[_SMOOTH])
    memory[_MEAN] += quickly * (rr_ms / 1000 - memory[_MEAN])
    memory[_LOG_STEP] += quickly * (math.log(abs(step) + _LEAST_STEP) - memory[_LOG_STEP])
    memory[_INVERSE_STEP] += slowly * (1 / (abs(step) + _LEAST_STEP) - memory[_INVERSE_STEP])
    memory[_LEAN] += slowly * (squashed(step, 0.2) ** 3 - memory[_LEAN])
    ordered = scratch(_LEVEL_SPAN)
    for i in range(min(count, _LEVEL_SPAN)):
        insert(ordered, i, logs[i])
    level, smooth = ordered[min(count, _LEVEL_SPAN) // 2], memory[_SMOOTH]
    scale = 1 / memory[_INVERSE_STEP]  # A harmonic mean, which ectopy hardly moves.
    wide = 4 * scale

    into[0], into[1], into[2], into[3] = level, 1 / math.sqrt(count), math.log(scale), memory[_LOG_STEP]
    into[4], into[5] = squashed(smooth - level, 0.1), squashed(math.log(memory[_MEAN]) - level, 0.1)
    into[6] = squashed(memory[_LEAN], 0.01)
    for i in range(_NEAR):
        at, step = _WHOLE + i * _PER_INTERVAL, logs[i] - logs[i + 1]
        into[at], into[at + 1] = squashed(logs[i] - level, 0.3), squashed(step, 0.3)
        into[at + 2] = squashed(step, wide)
    for i in range(JUDGED):
        at, step = _WHOLE + _NEAR * _PER_INTERVAL + i * _PER_BEAT, logs[i] - logs[i + 1]
        pair = logs[i + 1] + math.log(1 + math.exp(step))
        into[at], into[at + 1] = squashed(logs[i] - level, wide), squashed(logs[i] - smooth, 0.2)
        into[at + 2] = squashed(pair - _DOUBLE - logs[i + 2], wide)  # A compensatory pause.
        into[at + 3] = squashed(abs(pair - logs[i + 2]), wide)  # One interval cut in two.
        into[at + 4] = squashed(abs(abs(step) - _DOUBLE), wide)  # Two joined.
        into[at + 5] = squashed(logs[i] - logs[i + 2], wide)
        alike = between = larger = 0  # How common such an interval is, and such a step.
        for j in range(count - 1):
            along = (logs[j] - logs[j + 1]) * step
            alike += abs(logs[j] - logs[i]) < scale
            between += (along > 0.4 * step * step) & (along < 0.9 * step * step)
            larger += along >= 0.9 * step * step
        into[at + 6], into[at + 7] = math.sqrt(alike / count), math.sqrt(between / count)
        into[at + 8] = math.sqrt(larger / count)
