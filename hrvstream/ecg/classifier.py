"""Whether a complex is a beat, and what kind. The network's opinion is weighed against what it can't see.

    each lead: the network's opinion, and its shapes' ─▶ pooled by trust ─┐
    the intervals ─▶ timing descriptors ─▶ the timing model's opinion ────┴▶ classifier ─▶ correction

The classifier knows the patient's other beats. It only adds a correction to the network's log-odds.
"""

import math
from typing import Literal

from hrvstream.compiled.arrays import Floats, Singles
from hrvstream.compiled.packed import Packed, array
from hrvstream.compiled.subroutines import copy, scratch, subroutine
from hrvstream.ecg import perceptron, shapes, timing
from hrvstream.ecg.network import Output
from hrvstream.ecg.perceptron import HIDDEN, log_softmax

Kind = Literal["normal", "supraventricular", "ventricular", "paced", "unknown"]
KINDS: tuple[Kind, ...] = ("normal", "supraventricular", "ventricular", "paced")
"""In the order of the network's outputs."""
NORMAL, SUPRAVENTRICULAR, VENTRICULAR, PACED, BEAT = range(5)
OUTPUTS = BEAT + 1
"""The classifier corrects this many of its first inputs: the kinds, and then that it is a beat at all."""

OPINION = OUTPUTS + 1
PER_LEAD = OPINION + shapes.DESCRIPTORS
_TIMING_KINDS = 3
_EARLIER_BEATS = 3
CONTEXT = timing.DESCRIPTORS + _TIMING_KINDS + 1 + 2 * _EARLIER_BEATS
INPUTS = 2 * PER_LEAD + 1 + CONTEXT
_AF_INPUT = INPUTS - 2 * _EARLIER_BEATS - 1

AF_SMOOTHING = 0.04  # Per hop.
LONGEST_INTERVAL_S = 6.0
_SUREST = 7.0  # Log-odds.
_NORMAL, _NOISE, _BEAT = int(Output.NORMAL), int(Output.NOISE), int(Output.BEAT)


class ClassifierWeights(Packed):
    """Its own layers, and the timing model's."""

    first: Floats = array(INPUTS + 1, HIDDEN[0])
    second: Floats = array(HIDDEN[0] + 1, HIDDEN[1])
    last: Floats = array(HIDDEN[1] + 1, OUTPUTS)
    timing_first: Floats = array(timing.DESCRIPTORS + 1, HIDDEN[0])
    timing_second: Floats = array(HIDDEN[0] + 1, HIDDEN[1])
    timing_last: Floats = array(HIDDEN[1] + 1, _TIMING_KINDS)


class Classifier(Packed):
    intervals_s: Floats = array(timing.KEPT)
    count: int
    """How many of them there are. The place after the last is for the interval that is being judged."""
    af_log_odds: float
    """The network's, smoothed."""
    earlier: Floats = array(2 * _EARLIER_BEATS)
    """The network's chances that the beats before were supraventricular, and ventricular."""


@subroutine
def opinion(rows: Singles, frame: int, into: Floats) -> None:
    """Write, into zeros, what the network makes of the complex at `frame`: its kinds, a beat, and noise."""
    for near in range(frame - 1, frame + 2):
        for k in range(BEAT):
            into[k] += rows[near, _NORMAL + k] / 3
    log_softmax(into, 0, BEAT)
    into[BEAT], into[OUTPUTS] = rows[frame, _BEAT], rows[frame, _NOISE]
    for k in range(OPINION):
        into[k] = max(-_SUREST, min(_SUREST, into[k]))
    into[OUTPUTS] /= 3


@subroutine
def context(state: Classifier, since_s: float, weights: ClassifierWeights, into: Floats) -> None:
    """Into zeros: what is the same for all leads, this long after the last beat. The timing comes first."""
    rest = into[timing.DESCRIPTORS :]
    if state.count and since_s < LONGEST_INTERVAL_S:
        state.intervals_s[state.count] = since_s
        timing.describe(state.intervals_s[: state.count + 1], into)
        perceptron.log_odds(into, weights.timing_first, weights.timing_second, weights.timing_last, rest)
        log_softmax(rest, 0, _TIMING_KINDS)
        for k in range(_TIMING_KINDS):
            rest[k] = max(rest[k], -_SUREST) / 2
    rest[_TIMING_KINDS] = max(-2.0, min(2.0, state.af_log_odds / 2))
    copy(state.earlier, 0, rest, _TIMING_KINDS + 1, 2 * _EARLIER_BEATS)


@subroutine
def pool(chance: float, leads: Floats, trusts: Floats, context: Floats, inputs: Floats) -> None:
    """Into zeros: the leads' mean and spread, how many leads that amounts to, and the context.

    `chance` is the network's for all leads together. `leads` is flat, with PER_LEAD numbers for each: the
    network's opinion, then its shapes'.
    """
    total = best = 0.0
    for lead in range(len(trusts)):
        total, best = total + trusts[lead] ** 3, max(best, trusts[lead] ** 3)
    for i in range(PER_LEAD):
        for lead in range(len(trusts)):
            inputs[i] += leads[lead * PER_LEAD + i] * trusts[lead] ** 3 / total
        for lead in range(len(trusts)):
            inputs[PER_LEAD + i] += abs(leads[lead * PER_LEAD + i] - inputs[i]) * trusts[lead] ** 3 / total
    inputs[BEAT] = min(_SUREST, math.log(chance / (1.0001 - chance)))
    inputs[2 * PER_LEAD] = min(1.0, total / best - 1)
    copy(context, 0, inputs, 2 * PER_LEAD + 1, CONTEXT)


@subroutine
def judge(inputs: Floats, weights: ClassifierWeights, chances: Floats) -> None:
    """Write the chance of each kind, and of a beat."""
    log_odds = scratch(OUTPUTS)
    perceptron.log_odds(inputs, weights.first, weights.second, weights.last, log_odds)
    for k in range(OUTPUTS):
        log_odds[k] += inputs[k]
    if inputs[_AF_INPUT] > 0:  # In AF no beat is early, though every other one looks it.
        log_odds[SUPRAVENTRICULAR] -= 2 * _SUREST
    log_softmax(log_odds, 0, BEAT)
    for k in range(BEAT):
        chances[k] = math.exp(log_odds[k])
    chances[BEAT] = 1 / (1 + math.exp(-max(-30.0, log_odds[BEAT])))


@subroutine
def remember(state: Classifier, since_s: float, inputs: Floats) -> None:
    """What was judged on these inputs was a beat."""
    if since_s < LONGEST_INTERVAL_S:
        state.intervals_s[state.count] = since_s
        if state.count < timing.KEPT - 1:
            state.count += 1
        else:
            copy(state.intervals_s, 1, state.intervals_s, 0, state.count)
    copy(state.earlier, 0, state.earlier, 2, 2 * _EARLIER_BEATS - 2)
    state.earlier[0], state.earlier[1] = math.exp(inputs[SUPRAVENTRICULAR]), math.exp(inputs[VENTRICULAR])
