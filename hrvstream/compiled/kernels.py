"""The decorator for compiled kernels."""

from collections.abc import Callable
from typing import TypeVar, cast, overload

import numba

from hrvstream.compiled.kernel_cache import cached_njit
from hrvstream.compiled.plain import interpreted

F = TypeVar("F", bound=Callable[..., object])


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: object) -> Callable[[F], F]: ...
def kernel(function: F | None = None, /, **options: object) -> F | Callable[[F], F]:
    """Compile with numba on first use, and keep the machine code on disk. `options` are `numba.njit`'s.

    A kernel may use kernels and constants of any module of this package: it is compiled again when one of
    those changes. What is read from a data file must be passed as an argument, as the cache can't see it.
    """

    def decorate(function: F) -> F:
        if numba.config.DISABLE_JIT:
            return cast(F, interpreted(function))
        # The C wrapper is only for passing a function as a pointer, and takes time to compile.
        return cast(F, cached_njit(function, {"no_cfunc_wrapper": True, **options}))

    return decorate if function is None else decorate(function)
