"""The frequency-delay paper's steps from an ECG to its attractor. The report and the study both show them."""

from dataclasses import dataclass

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.features import phase_space

MAX_DELAY = 32


@dataclass(frozen=True, slots=True, eq=False)
class Steps:
    name: str
    ecg_mv: Floats
    fs_hz: float
    qq: phase_space.QqComparison
    surrogates: phase_space.SurrogateTest
    ami_delay: int | None
    dimension: int | None
    lyapunov_per_s: float | None
    correlogram: Floats
    """Equation 4.1, with τ2 - 1 as the row and τ1 - 1 as the column. Its diagonal is equation 4.2."""

    @classmethod
    def of(cls, name: str, ecg: Floats, fs_hz: float) -> "Steps":
        delays = range(1, MAX_DELAY + 1)
        surrogates = phase_space.surrogate_test(ecg)
        assert surrogates is not None  # A flat record is never read.
        delay = phase_space.mutual_information_delay(ecg)
        dimension = phase_space.embedding_dimension(ecg, delay) if delay else None
        exponent = phase_space.largest_lyapunov(ecg, delay, dimension) if delay and dimension else None
        grid = [[phase_space.generalised_autocorrelation(ecg, a, b) for a in delays] for b in delays]
        per_s = None if exponent is None else exponent * fs_hz
        return cls(
            name,
            ecg,
            fs_hz,
            phase_space.qq_comparison(ecg),
            surrogates,
            delay,
            dimension,
            per_s,
            np.array(grid, np.float64),
        )

    @property
    def same_delay(self) -> int:
        """The first local minimum of |R|. The paper reads its delays off the plots."""
        rises = np.diff(np.abs(np.diagonal(self.correlogram)), append=np.inf) >= 0
        return int(np.argmax(rises)) + 1

    @property
    def different_delays(self) -> tuple[int, int]:
        """The pair τ1 < τ2 with the least |R|."""
        rows, columns = np.tril_indices(MAX_DELAY, -1)
        least = np.argmin(np.abs(self.correlogram[rows, columns]))
        return int(columns[least]) + 1, int(rows[least]) + 1

    def values(self) -> list[float | None]:
        test = self.surrogates
        nonlinearity = test.ami_bits, float(test.surrogate_ami_bits.mean()), test.p_value
        embedding = self.ami_delay, self.dimension, self.lyapunov_per_s
        return [self.qq.distance, *nonlinearity, *embedding, self.same_delay, *self.different_delays]
