"""The small dense networks that say what a beat is."""

import math
from importlib.resources import files

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.layers import perceptron
from hrvstream.compiled.subroutines import scratch, subroutine

Layers = tuple[Floats, Floats, Floats]
"""As `perceptron` takes them."""
HIDDEN = (64, 32)
_ALL_HIDDEN = sum(HIDDEN)


def packaged(name: str) -> Layers:
    """From the folder `weights`."""
    with (files(__package__) / "weights" / f"{name}.npz").open("rb") as file, np.load(file) as arrays:
        first, second, last = (arrays[f"layer_{k}"].astype(np.float64, order="C") for k in range(3))
    return first, second, last


@subroutine
def log_odds(inputs: Floats, first: Floats, second: Floats, last: Floats, into: Floats) -> None:
    perceptron(inputs, first, second, last, scratch(_ALL_HIDDEN), into)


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
