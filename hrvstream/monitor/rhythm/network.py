"""The small network that turns descriptors into the log-odds of AF, and its packaged parameters."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import msgspec
import numpy as np

from hrvstream.compiled.arrays import Singles
from hrvstream.compiled.layers import perceptron
from hrvstream.compiled.subroutines import entry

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
    first: Singles
    second: Singles
    last: Singles

    @classmethod
    def of(cls, parameters: Parameters) -> "AfNetwork":
        matrices = (np.array([*layer.weights, layer.biases], np.float32) for layer in parameters.layers)
        return cls(frozenset(parameters.fitted_on), *matrices)

    def log_odds(self, descriptors: Singles) -> float:
        """Of AF."""
        hidden = np.empty(self.first.shape[1] + self.second.shape[1], np.float32)
        output = np.empty(1, np.float32)
        _perceptron(descriptors, self.first, self.second, self.last, hidden, output)
        return output.item()


@cache
def packaged(name: str) -> AfNetwork:
    """The only file that the monitor reads: once in a process, when it first assesses a rhythm."""
    path = files(__package__) / "parameters" / f"{name}.json"
    return AfNetwork.of(msgspec.json.decode(path.read_bytes(), type=Parameters))


_perceptron = entry(perceptron)
