"""Fits the AF network, once on every subject and once for each fold without that fold's subjects."""

import warnings
import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.monitor.rhythm.descriptors import FAMILY_OF_COLUMN, FAMILY_SIZES
from hrvstream.monitor.rhythm.network import Layer, Parameters
from hrvstream.research.rhythm.reference import LabelledRecord
from hrvstream.research.rhythm.scenes import examples

SCENES_WITH_AF = 400  # For each record. Those with AF are few, and hold both classes.
SCENES_WITHOUT_AF = 90
DAY_LONG_S = 15 * 3600  # ltafdb's records are. With as many scenes as afdb's, they cost a point of afdb's Se.
SCENES_WITH_A_DAY_OF_AF = 80
MEMBERS = 3
HIDDEN = (32, 16)
SCHEDULE = ((3e-3, 6), (1e-3, 2), (2e-4, 2))  # Adam's step, and the passes over the examples.
PENALTY = 0.2
BATCH = 512
DECIMALS = 4


@dataclass(frozen=True, slots=True, eq=False)
class Examples:
    descriptors: NDArray[np.float32]
    af: Bools
    subjects: NDArray[np.str_]

    @classmethod
    def of(cls, records: Sequence[LabelledRecord]) -> "Examples":
        """Each record has its own seed, so the order makes no difference."""
        parts = []
        for record in sorted(records, key=lambda record: record.name):
            with_af = SCENES_WITH_A_DAY_OF_AF if record.beats_s[-1] > DAY_LONG_S else SCENES_WITH_AF
            scenes = with_af if record.af else SCENES_WITHOUT_AF
            descriptors, af = examples(
                record, scenes, np.random.default_rng(zlib.crc32(record.name.encode()))
            )
            parts.append((descriptors, af, np.full(len(af), record.subject)))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def without(self, subjects: Collection[str]) -> "Examples":
        return self.chosen(~np.isin(self.subjects, list(subjects)))

    def chosen(self, rows: Bools | slice) -> "Examples":
        return Examples(self.descriptors[rows], self.af[rows], self.subjects[rows])


def deal_folds(records: Sequence[LabelledRecord], count: int) -> list[set[str]]:
    """The subjects that each fold holds out. They are dealt in order of their AF, so each gets its share."""
    af_s: dict[str, float] = {}
    for record in records:
        af_s[record.subject] = af_s.get(record.subject, 0.0) + sum(end - onset for onset, end in record.af)
    ordered = sorted(af_s, key=lambda subject: (-af_s[subject], subject))
    return [set(ordered[fold::count]) for fold in range(count)]


def fit(
    data: Examples, families: Collection[str] = FAMILY_SIZES, members: int = MEMBERS, seed: int = 0
) -> Parameters:
    """Several networks, laid side by side as one that averages their log-odds.

    The standardisation is folded into the first layer, where the families left out have weights of 0.
    """
    used = np.isin(FAMILY_OF_COLUMN, list(families))
    values = np.ascontiguousarray(data.descriptors[:, used])
    mean, scale = values.mean(axis=0, dtype=np.float64), values.std(axis=0, dtype=np.float64) + 1e-6
    values = (values - mean.astype(np.float32)) / scale.astype(np.float32)
    models = [_fit_one(values, data.af, seed + member) for member in range(members)]
    inputs, hidden, outputs = zip(*(model.coefs_ for model in models), strict=True)
    biases = [np.concatenate(layer) for layer in zip(*(model.intercepts_ for model in models), strict=True)]
    first = np.zeros((len(used), members * HIDDEN[0]))
    first[used] = _rounded(np.hstack(inputs) / scale[:, None])
    layers = (
        (first, biases[0] - mean @ first[used]),
        (block_diag(*hidden), biases[1]),
        (np.vstack(outputs) / members, biases[2].mean(keepdims=True)),
    )
    return Parameters(
        np.unique(data.subjects).tolist(),
        [Layer(_rounded(w).tolist(), _rounded(b).tolist()) for w, b in layers],
    )


def _fit_one(values: NDArray[np.float32], af: Bools, seed: int) -> Any:
    shuffling = np.random.RandomState(seed)
    batch = min(BATCH, len(values))
    model = MLPClassifier(HIDDEN, alpha=PENALTY, batch_size=batch, random_state=shuffling, warm_start=True)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for rate, passes in SCHEDULE:
            model.set_params(learning_rate_init=rate, max_iter=passes).fit(values, af)
    return model


def _rounded(values: Floats) -> Floats:
    return np.asarray(np.round(values.astype(np.float64), DECIMALS) + 0.0)  # The sum turns -0.0 into 0.0.
