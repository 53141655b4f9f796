"""Array types, and the decorators for compiled kernels."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

F = TypeVar("F", bound=Callable[..., object])


def compiled(function: F) -> F:
    """Compile with numba on first use, keeping the machine code on disk where that is possible."""
    return _compile(function)


def vectorised(function: F) -> F:
    """The same with leave to reorder sums, for SIMD. Give it no NaN or infinity, and divide by no zero."""
    return _compile(function, fastmath=True, error_model="numpy")


def _compile(function: F, **options: object) -> F:
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return cast(F, numba.njit(**options)(function))
