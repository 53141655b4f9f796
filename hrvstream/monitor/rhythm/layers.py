"""The parts of a small network, for kernels: a layer, and two soft signs."""

from hrvstream.compiled.arrays import Singles
from hrvstream.compiled.subroutines import copy, subroutine, vectorised


@vectorised
def dense(values: Singles, inputs: int, weights: Singles, into: Singles, outputs: int) -> None:
    """A linear layer. `weights` has `outputs` for each input in turn, and then the biases."""
    copy(weights, inputs * outputs, into, 0, outputs)
    for i in range(0, inputs - 3, 4):  # Four at a time, so that `into` is written less often.
        a, b, c, d = values[i], values[i + 1], values[i + 2], values[i + 3]
        first, second = weights[i * outputs :], weights[(i + 1) * outputs :]
        third, fourth = weights[(i + 2) * outputs :], weights[(i + 3) * outputs :]
        for j in range(outputs):
            into[j] += (a * first[j] + b * second[j]) + (c * third[j] + d * fourth[j])
    for i in range(inputs - inputs % 4, inputs):
        a, first = values[i], weights[i * outputs :]
        for j in range(outputs):
            into[j] += a * first[j]


@subroutine
def rectify(values: Singles, count: int) -> None:
    for i in range(count):
        values[i] = max(values[i], 0.0)


@subroutine
def squashed(value: float, half: float) -> float:
    """A soft sign, which is a half at `half`."""
    return value / (half + abs(value))


@subroutine
def tanh(value: float) -> float:
    """Lambert's continued fraction, good to 0.0001. Unlike `math.tanh`, it can be done several at a time."""
    x = max(-4.97, min(4.97, value))
    square = x * x
    return (
        x
        * (135135 + square * (17325 + square * (378 + square)))
        / (135135 + square * (62370 + square * (3150 + square * 28)))
    )
