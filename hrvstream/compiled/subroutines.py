"""What kernels are built from: subroutines, scratch arrays on the stack, and a block copy.

Numba would optimise each function and turn it into machine code by itself, and then again inside each of its
callers. A subroutine is only translated, and becomes machine code once, inside the kernel that uses it. With
no memory to allocate or to count references to, there is also far less to translate.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast, get_type_hints

import numpy as np
from numba import config, types
from numba.core import cgutils, codegen, compiler, cpu, registry
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast
from numpy.typing import NDArray

from hrvstream.compiled.arrays import Floats, Singles
from hrvstream.compiled.kernels import kernel

F = TypeVar("F", bound=Callable[..., object])

_DECLARED = {float: types.float64, int: types.int64, bool: types.boolean}


def entry(function: F) -> F:
    """A kernel under the rules of a subroutine. Put it above `vectorised` for that function's freedom."""
    return kernel(_nrt=False, error_model="numpy", fastmath=getattr(function, "fastmath", False))(function)


def subroutine(function: F) -> F:
    """Let kernels call it. It may not allocate, and a division by zero gives infinity or NaN.

    Called from Python it is an ordinary function, and slow. `entry(function)` compiles it for that use.
    """
    return _register(function, False)


def vectorised(function: F) -> F:
    """A subroutine whose sums may be taken in any order, so that they can use SIMD."""
    return _register(function, {"reassoc", "contract", "nsz"})


class _Unoptimised(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Holds a subroutine's LLVM code as it is, for its callers to take in."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _register(function: F, fastmath: bool | set[str]) -> F:
    @cache
    def translated(arguments: tuple[Any, ...]) -> Any:
        flags, target = compiler.Flags(), registry.cpu_target
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.fastmath = False, "numpy", cpu.FastMathOptions(fastmath)
        library = _Unoptimised(target.target_context.codegen(), function.__name__)
        return compiler.compile_internal(
            target.typing_context, target.target_context, library, function, arguments, None, flags, {}
        )

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            declared = (kind for name, kind in get_type_hints(function).items() if name != "return")
            return translated(tuple(map(_general, arguments, declared))).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = translated(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, callee.signature, arguments)

    function.fastmath = fastmath  # type: ignore[attr-defined]
    return function


def _general(given: Any, declared: Any) -> Any:
    """So that one translation serves every constant, and arrays of every length."""
    if isinstance(given, types.NestedArray):
        return types.Array(given.dtype, given.ndim, "C")
    return _DECLARED.get(declared) or types.unliteral(given)


@lower_cast(types.NestedArray, types.Array)  # type: ignore[untyped-decorator]
def _as_any_array(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    return value


def _on_the_stack(dtype: Any) -> Any:
    def typer(_: Any, count: Any) -> Any:
        if not isinstance(count, types.IntegerLiteral):
            return None
        kind = types.Array(dtype, 1, "C")

        def generate(context: Any, builder: Any, *_: Any) -> Any:
            length, size = (
                context.get_constant(types.intp, n) for n in (count.literal_value, dtype.bitwidth // 8)
            )
            data = cgutils.alloca_once(builder, context.get_data_type(dtype), count.literal_value)
            cgutils.memset(builder, data, builder.mul(length, size), 0)
            result = context.make_array(kind)(context, builder)
            context.populate_array(
                result, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None
            )
            return result._getvalue()

        return kind(count), generate

    return intrinsic(prefer_literal=True)(typer)


scratch: Callable[[int], Floats] = _on_the_stack(types.float64)
"""Zeros, for use until the function returns. The count must be a number, or the name of a constant."""
scratch_singles: Callable[[int], Singles] = _on_the_stack(types.float32)


def _copy(_: Any, source: Any, first: Any, into: Any, at: Any, count: Any) -> Any:
    if not source.layout == into.layout == "C" or source.dtype != into.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        origin, target = (
            builder.gep(
                context.make_array(signature.args[k])(context, builder, arguments[k]).data, [arguments[k + 1]]
            )
            for k in (0, 2)
        )
        cgutils.raw_memmove(builder, target, origin, arguments[4], source.dtype.bitwidth // 8)

    return types.void(source, types.intp, into, types.intp, types.intp), generate


copy = cast(Callable[[NDArray[Any], int, NDArray[Any], int, int], None], intrinsic(_copy))
"""`copy(source, first, into, at, count)` takes both arrays as flat. They may overlap."""


if config.DISABLE_JIT:

    def scratch(count: int) -> Floats:
        return np.zeros(count)

    def scratch_singles(count: int) -> Singles:
        return np.zeros(count, np.float32)

    def copy(source: NDArray[Any], first: int, into: NDArray[Any], at: int, count: int) -> None:
        if min(first, at, count) < 0 or first + count > source.size or at + count > into.size:
            raise IndexError("a copy goes past the end of an array")
        into.reshape(-1)[at : at + count] = source.reshape(-1)[first : first + count]
