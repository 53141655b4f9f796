"""The small dense networks that say what a beat is."""

import math
from importlib.resources import files

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import copy, scratch, subroutine

Layers = tuple[Floats, Floats, Floats]
"""Each matrix has a row for each input, and its biases in the last. The first two are rectified."""
HIDDEN = (64, 32)
_WIDEST = max(HIDDEN)


def packaged(name: str) -> Layers:
    """From the folder `weights`."""
    with (files(__package__) / "weights" / f"{name}.npz").open("rb") as file, np.load(file) as arrays:
        first, second, last = (arrays[f"layer_{k}"].astype(np.float64, order="C") for k in range(3))
    return first, second, last


@subroutine
def log_odds(inputs: Floats, first: Floats, second: Floats, last: Floats, into: Floats) -> None:
    one, two = scratch(_WIDEST), scratch(_WIDEST)
    _layer(inputs, -math.inf, first, one)
    _layer(one, 0.0, second, two)
    _layer(two, 0.0, last, into)


@subroutine
def _layer(inputs: Floats, least: float, matrix: Floats, into: Floats) -> None:
    count, width = len(matrix) - 1, matrix.shape[1]
    copy(matrix, count * width, into, 0, width)
    for i in range(count):
        value = max(inputs[i], least)
        if value:
            for j in range(width):
                into[j] += value * matrix[i, j]


@subroutine
def log_softmax(values: Floats, first: int, count: int) -> None:
    """Of these values, in place."""
    top, total = -math.inf, 0.0
    for i in range(first, first + count):
        top = max(top, values[i])
    for i in range(first, first + count):
        total += math.exp(values[i] - top)
    for i in range(first, first + count):
        values[i] -= top + math.log(total)
