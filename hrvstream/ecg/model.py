"""The fitted weights, from the files in weights/ to one block of memory that the kernels take."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from hrvstream.compiled.arrays import Singles
from hrvstream.compiled.packed import Packed, Table
from hrvstream.ecg import perceptron
from hrvstream.ecg.classifier import ClassifierWeights
from hrvstream.ecg.network import SHIPPED, NetworkWeights


class Model(Packed):
    network: NetworkWeights
    classifier: ClassifierWeights


class ModelName(NamedTuple):
    """Which of the packaged weights to use. Only evaluation and fitting use others than these."""

    network: str = SHIPPED
    classifier: str | None = SHIPPED
    """With None, the network's opinion is not corrected."""


DEFAULT_MODEL = ModelName()


class NetworkArrays(NamedTuple):
    """What a network's file holds: `NetworkWeights`, without the padding."""

    stem: Singles
    layers: Singles
    head: Singles


def network_arrays(name: str) -> NetworkArrays:
    with (files(__package__) / "weights" / f"network-{name}.npz").open("rb") as file, np.load(file) as arrays:
        return NetworkArrays(*(arrays[key].astype(np.float32) for key in NetworkArrays._fields))


@cache
def packaged(name: ModelName) -> Table:
    """One `Model`. It is read once in a process, when its first ECG arrives."""
    model = Model.table()
    network, classifier = model["network"], model["classifier"]
    for key, values in network_arrays(name.network)._asdict().items():
        network[key][..., : values.shape[-1]] = values
    for key, matrix in zip(("first", "second", "last"), perceptron.packaged("timing"), strict=True):
        classifier[f"timing_{key}"] = matrix
    if name.classifier:
        layers = perceptron.packaged(f"classifier-{name.classifier}")
        classifier["first"], classifier["second"], classifier["last"] = layers
    return model
