"""Every use of what Numba does not document. It is imported only under a Numba that it was tested with.

Each trick has a twin that gives the same results without it. `benchmarks/tricks.py` shows what each buys.
`general_arguments` is a part of `translate_once`.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, get_type_hints

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, compiler, cpu, registry
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, type_callable

Function = Callable[..., object]

TRICKS = {"translate_once", "general_arguments", "no_heap", "vector_convolution"}
"""Those in use. The benchmark takes them out in turn."""

_DECLARED = {float: types.float64, int: types.int64, bool: types.boolean}
_OUTPUTS, _FRAMES_AT_ONCE = 64, 4


def translate_once(function: Function, body: Function, fastmath: bool | frozenset[str]) -> None:
    """Kernels that call `function` get `body`. The twin is `numba.extending.overload`.

    That optimises each function and makes machine code of it, and then does so again inside each of its
    callers. Here it is only translated, and becomes machine code once, inside the kernel that uses it.
    """

    @cache
    def translated(arguments: tuple[Any, ...]) -> Any:
        target, flags = registry.cpu_target, _flags(fastmath)
        library = _Unoptimised(target.target_context.codegen(), function.__name__)
        return compiler.compile_internal(
            target.typing_context, target.target_context, library, body, arguments, None, flags, {}
        )

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            if "general_arguments" in TRICKS:
                declared = (kind for name, kind in get_type_hints(function).items() if name != "return")
                arguments = tuple(map(_general, arguments, declared))
            return translated(tuple(map(types.unliteral, arguments))).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = translated(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, callee.signature, arguments)


def _flags(fastmath: bool | frozenset[str]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model = "no_heap" not in TRICKS, "numpy"
    flags.fastmath = cpu.FastMathOptions(set(fastmath) if isinstance(fastmath, frozenset) else fastmath)
    return flags


class _Unoptimised(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Holds a subroutine's LLVM code as it is, for its callers to take in."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _general(given: Any, declared: Any) -> Any:
    """So that one translation serves a `Packed` class's arrays of every length, and all other arrays."""
    if isinstance(given, types.NestedArray):
        return types.Array(given.dtype, given.ndim, "C")
    return _DECLARED.get(declared, given)


@lower_cast(types.NestedArray, types.Array)  # type: ignore[untyped-decorator]
def _as_any_array(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    return value


def stack_scratch(function: Function, dtype: Any) -> None:
    """Kernels that call `function` with a constant count get zeros on their stack. The twin is `np.zeros`.

    With nothing on the heap, Numba need count no references to arrays, which is where the gain lies.
    """
    kind = types.Array(dtype, 1, "C")
    type_callable(function)(lambda _: lambda count: kind if isinstance(count, types.IntegerLiteral) else None)

    @lower_builtin(function, types.IntegerLiteral)  # type: ignore[untyped-decorator]
    def zeros(context: Any, builder: Any, signature: Any, _: Any) -> Any:
        count = signature.args[0].literal_value
        length, size = (context.get_constant(types.intp, n) for n in (count, dtype.bitwidth // 8))
        data = cgutils.alloca_once(builder, context.get_data_type(dtype), count)
        cgutils.memset(builder, data, builder.mul(length, size), 0)
        result = context.make_array(kind)(context, builder)
        context.populate_array(result, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None)
        return result._getvalue()


def vector_convolution(function: Function) -> None:
    """Kernels that call `function` get LLVM's vector instructions. `ecg.convolution` has the twin.

    Every output is summed in one order, whatever the width of the processor's vectors. No index is checked.
    """

    def typer(inputs: Any, first: Any, stride: Any, gap: Any, width: Any, weights: Any, into: Any) -> Any:
        fit = all(array.layout == "C" and array.dtype == types.float32 for array in (inputs, weights, into))
        return types.void(inputs, *[types.intp] * 4, weights, into) if fit else None

    type_callable(function)(lambda _: typer)
    lower_builtin(function, types.VarArg(types.Any))(_convolve)


def _convolve(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    inputs, weights, into = (
        context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 5, 6)
    )
    first, stride, gap, width = arguments[1:5]
    # As many outputs at once as leave the sums of all the frames in registers.
    lanes = _OUTPUTS if "+avx512f" in context.codegen().magic_tuple()[2] else _OUTPUTS // 4
    vector, number = ir.VectorType(ir.FloatType(), lanes), first.type
    multiply_add = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{lanes}f32"
    )

    word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
    prefetch = builder.module.declare_intrinsic(
        "llvm.prefetch", [pointer], ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
    )
    ahead = cgutils.alloca_once_value(
        builder, builder.bitcast(builder.gep(weights.data, [weights.nitems]), pointer)
    )

    def fetch_a_line() -> None:
        """Of what follows the weights: the next layer's, which other work has pushed out of the cache."""
        builder.call(prefetch, [builder.load(ahead), word(0), word(2), word(1)])
        builder.store(builder.gep(builder.load(ahead), [number(lanes)]), ahead)

    def row(array: Any, index: Any, column: Any) -> Any:
        offset = builder.add(builder.mul(index, number(_OUTPUTS)), column)
        return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

    def in_every_lane(value: Any) -> Any:
        one = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), lanes)(None))

    def steps(end: Any, step: Any) -> Any:
        return cgutils.for_range_slice(builder, number(0), end, step)

    frames = builder.udiv(into.nitems, number(_OUTPUTS))
    last_row = builder.sub(builder.udiv(weights.nitems, number(_OUTPUTS)), number(1))
    sums = [cgutils.alloca_once(builder, vector) for _ in range(_FRAMES_AT_ONCE)]
    with (
        steps(number(_OUTPUTS), number(lanes)) as (column, _),
        steps(frames, number(len(sums))) as (frame, _),
    ):
        these = [builder.add(frame, number(k)) for k in range(len(sums))]
        for total in sums:
            builder.store(builder.load(row(weights, last_row, column), align=4), total)
        with steps(last_row, width) as (first_row, tap), steps(width, number(1)) as (i, _):
            own = builder.load(row(weights, builder.add(first_row, i), column), align=4)
            fetch_a_line()
            at = builder.add(builder.add(first, builder.mul(tap, gap)), i)
            for total, this in zip(sums, these, strict=True):
                value = builder.load(builder.gep(inputs.data, [builder.add(at, builder.mul(this, stride))]))
                builder.store(
                    builder.call(multiply_add, [in_every_lane(value), own, builder.load(total)]), total
                )
        for total, this in zip(sums, these, strict=True):
            builder.store(builder.load(total), row(into, this, column), align=4)
