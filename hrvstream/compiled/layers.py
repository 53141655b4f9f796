"""What the small networks are made of, in single or double precision.

A layer's weights are one matrix, with a row for each input and the biases in a last row.
"""

from typing import Any

from numpy.typing import NDArray

from hrvstream.compiled.subroutines import subroutine, vectorised

Values = NDArray[Any]


@subroutine
def put(descriptors: tuple[float, ...], into: Values, at: int) -> int:
    """Writes named descriptors among a network's inputs, and returns where the next go. All are doubles."""
    for i in range(len(descriptors)):
        into[at + i] = descriptors[i]
    return at + len(descriptors)


@vectorised
def dense(values: Values, matrix: Values, into: Values) -> None:
    """A linear layer. `values` and `into` may be longer than it needs."""
    inputs, outputs = matrix.shape[0] - 1, matrix.shape[1]
    for j in range(outputs):
        into[j] = matrix[inputs, j]
    for i in range(0, inputs - 3, 4):  # Four at a time, so that `into` is written less often.
        a, b, c, d = values[i], values[i + 1], values[i + 2], values[i + 3]
        first, second, third, fourth = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        for j in range(outputs):
            into[j] += (a * first[j] + b * second[j]) + (c * third[j] + d * fourth[j])
    for i in range(inputs - inputs % 4, inputs):
        a, first = values[i], matrix[i]
        for j in range(outputs):
            into[j] += a * first[j]


@subroutine
def rectified(values: Values, matrix: Values, into: Values) -> None:
    """A linear layer, with what is below 0 set to 0."""
    dense(values, matrix, into)
    for j in range(matrix.shape[1]):
        into[j] = max(into[j], 0.0)


@subroutine
def perceptron(
    values: Values, first: Values, second: Values, last: Values, hidden: Values, into: Values
) -> None:
    """Two rectified layers and a linear one. `hidden` is room for the outputs of both the first two."""
    later = hidden[first.shape[1] :]
    rectified(values, first, hidden)
    rectified(hidden, second, later)
    dense(later, last, into)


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
