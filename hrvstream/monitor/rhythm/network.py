"""The small network that turns descriptors into the log-odds of AF, and its packaged parameters."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import msgspec
import numpy as np

from hrvstream.compiled.arrays import Singles
from hrvstream.compiled.subroutines import entry
from hrvstream.monitor.rhythm.layers import dense, rectify

FINAL = "final"


class Layer(msgspec.Struct, frozen=True):
    weights: list[list[float]]
    """One row for each input."""
    biases: list[float]


class Parameters(msgspec.Struct, frozen=True):
    """What a file in parameters/ holds. `hrvstream study af` writes them."""

    fitted_on: list[str]
    layers: list[Layer]


@dataclass(frozen=True, slots=True, eq=False)
class AfNetwork:
    """Two rectified linear layers, and a linear output."""

    fitted_on: frozenset[str]
    weights: Singles
    """Of one layer after another, each as `dense` takes it."""
    first: int
    """The size of that hidden layer."""
    second: int

    @classmethod
    def of(cls, parameters: Parameters) -> "AfNetwork":
        layers = parameters.layers
        weights = np.concatenate([row for layer in layers for row in (*layer.weights, layer.biases)])
        first, second, _ = (len(layer.biases) for layer in layers)
        return cls(frozenset(parameters.fitted_on), weights.astype(np.float32), first, second)

    def log_odds(self, descriptors: Singles) -> float:
        """Of AF."""
        return _log_odds(
            descriptors, self.weights, self.first, np.empty(self.first + self.second, np.float32)
        )


@cache
def packaged(name: str) -> AfNetwork:
    """The only file that the monitor reads: once in a process, when it first assesses a rhythm."""
    path = files(__package__) / "parameters" / f"{name}.json"
    return AfNetwork.of(msgspec.json.decode(path.read_bytes(), type=Parameters))


@entry
def _log_odds(values: Singles, weights: Singles, first: int, hidden: Singles) -> float:
    """`hidden` is room for both hidden layers."""
    second, at = len(hidden) - first, (len(values) + 1) * first
    dense(values, len(values), weights, hidden, first)
    rectify(hidden, first)
    dense(hidden, first, weights[at:], hidden[first:], second)
    rectify(hidden[first:], second)
    dense(hidden[first:], second, weights[at + (first + 1) * second :], hidden, 1)
    return float(hidden[0])
