"""The small network that turns descriptors into the log-odds of AF, and its packaged parameters."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import msgspec
import numpy as np

from hrvstream.arrays import Floats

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
class Network:
    """Rectified linear layers, and a linear output."""

    fitted_on: frozenset[str]
    layers: tuple[tuple[Floats, Floats], ...]

    @classmethod
    def of(cls, parameters: Parameters) -> "Network":
        layers = tuple((np.array(layer.weights), np.array(layer.biases)) for layer in parameters.layers)
        return cls(frozenset(parameters.fitted_on), layers)

    def log_odds(self, descriptors: Floats) -> Floats:
        """Of AF, for each row."""
        values = descriptors
        for weights, biases in self.layers[:-1]:
            values = np.maximum(values @ weights + biases, 0.0)
        weights, biases = self.layers[-1]
        return np.asarray(values @ weights + biases)[:, 0]


@cache
def packaged(name: str) -> Network:
    """The only file that the monitor reads: once in a process, when it first assesses a rhythm."""
    path = files(__package__) / "parameters" / f"{name}.json"
    return Network.of(msgspec.json.decode(path.read_bytes(), type=Parameters))
