"""What kernels are built from: subroutines, scratch arrays, and a block copy.

Each is an ordinary Python function, and Numba is told what to compile in its place. Under a Numba that we
have tested, the tricks in `internals` do that. Under any other, `numba.extending.overload` does.
"""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from hrvstream.compiled.arrays import Floats, Singles
from hrvstream.compiled.kernels import kernel

F = TypeVar("F", bound=Callable[..., object])

TESTED_NUMBA = "0.68"
TRICKS: set[str] = set()
if numba.__version__.startswith(f"{TESTED_NUMBA}."):
    from hrvstream.compiled import internals

    TRICKS = internals.TRICKS
else:
    warnings.warn(
        f"hrvstream is tuned for Numba {TESTED_NUMBA}, and will start and run more slowly with "
        f"{numba.__version__}. To mend that: pip install 'numba=={TESTED_NUMBA}.*'",
        stacklevel=1,
    )

_OPTIONS: dict[str, object] = {"error_model": "numpy", "no_cfunc_wrapper": True}
if "no_heap" in TRICKS:
    _OPTIONS["_nrt"] = False
_ANY_ORDER = frozenset(("reassoc", "contract", "nsz"))
_vectorised: set[object] = set()


def entry(function: F) -> F:
    """A kernel under the rules of a subroutine. Put it above `vectorised` for that function's freedom."""
    return kernel(**_OPTIONS, fastmath=function in _vectorised and set(_ANY_ORDER))(function)


def subroutine(function: F) -> F:
    """Let kernels call it. It may not allocate, and a division by zero gives infinity or NaN.

    Called from Python it is an ordinary function, and slow. `entry(function)` compiles it for that use.
    """
    compile_as(function, function)
    return function


def vectorised(function: F) -> F:
    """A subroutine whose sums may be taken in any order, so that they can use SIMD.

    That freedom turns `math.isfinite(x)` into True. Write `abs(x) < math.inf`.
    """
    _vectorised.add(function)
    return subroutine(function)


def compile_as(function: F, body: F) -> None:
    """Kernels that call `function` get `body`, as a subroutine. So Python can have array expressions."""
    fastmath = body in _vectorised and _ANY_ORDER
    if "translate_once" in TRICKS:
        internals.translate_once(function, body, fastmath)
    else:
        overload(function, _OPTIONS | {"fastmath": fastmath and set(_ANY_ORDER)}, strict=False)(
            lambda *_: body
        )


def scratch(count: int) -> Floats:
    """Zeros, for use until the function returns. The count must be a number, or the name of a constant."""
    return np.zeros(count)


def scratch_singles(count: int) -> Singles:
    return np.zeros(count, np.float32)


if "no_heap" in TRICKS:
    internals.stack_scratch(scratch, numba.float64)
    internals.stack_scratch(scratch_singles, numba.float32)
else:
    subroutine(scratch)
    subroutine(scratch_singles)


def copy(source: NDArray[Any], first: int, into: NDArray[Any], at: int, count: int) -> None:
    """It takes both arrays as flat. They may be one array, but not two views that overlap."""
    _check_room(first, at, count, source.size, into.size)
    into.flat[at : at + count] = source.flat[first : first + count]


def _copy_in_a_loop(source: NDArray[Any], first: int, into: NDArray[Any], at: int, count: int) -> None:
    _check_room(first, at, count, source.size, into.size)
    origin, target = source.flat, into.flat
    if at <= first:
        for i in range(count):
            target[at + i] = origin[first + i]
    else:
        for i in range(count - 1, -1, -1):
            target[at + i] = origin[first + i]


@subroutine
def _check_room(first: int, at: int, count: int, source_size: int, into_size: int) -> None:
    if first < 0 or at < 0 or count < 0 or count > source_size - first or count > into_size - at:
        raise IndexError("a copy goes past the end of an array")


compile_as(copy, _copy_in_a_loop)
