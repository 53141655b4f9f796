"""The beat network's one heavy operation, written in LLVM's vector instructions.

Numba's own loops take ten times as long. A BLAS library needs the taps copied into one matrix first, is
imported with SciPy, and may change the order of its sums with its version or its threads. Here every output
is summed in one order, whatever the width of the processor's vectors.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from hrvstream.compiled.arrays import Singles

OUTPUTS = 64
_FRAMES_AT_ONCE = 4


def _convolve(
    _: Any, inputs: Any, first: Any, stride: Any, gap: Any, width: Any, weights: Any, into: Any
) -> Any:
    if not all(array.layout == "C" and array.dtype == types.float32 for array in (inputs, weights, into)):
        return None
    return types.void(inputs, types.intp, types.intp, types.intp, types.intp, weights, into), _generate


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    inputs, weights, into = (
        context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 5, 6)
    )
    first, stride, gap, width = arguments[1:5]
    # As many outputs at once as leave the sums of all the frames in registers.
    lanes = OUTPUTS if "+avx512f" in context.codegen().magic_tuple()[2] else OUTPUTS // 4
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
        offset = builder.add(builder.mul(index, number(OUTPUTS)), column)
        return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

    def in_every_lane(value: Any) -> Any:
        one = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), lanes)(None))

    def steps(end: Any, step: Any) -> Any:
        return cgutils.for_range_slice(builder, number(0), end, step)

    frames = builder.udiv(into.nitems, number(OUTPUTS))
    last_row = builder.sub(builder.udiv(weights.nitems, number(OUTPUTS)), number(1))
    sums = [cgutils.alloca_once(builder, vector) for _ in range(_FRAMES_AT_ONCE)]
    with steps(number(OUTPUTS), number(lanes)) as (column, _), steps(frames, number(len(sums))) as (frame, _):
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


convolve = cast(Callable[[Singles, int, int, int, int, Singles, Singles], None], intrinsic(_convolve))
"""`convolve(inputs, first, stride, gap, width, weights, into)`, for use in a kernel:

    into[frame] = weights[-1] + Σ inputs[first + frame·stride + tap·gap + i] · weights[tap·width + i]

The sum is over each `i` below `width`, and as many taps as `weights` has rows for. `inputs` is taken as flat.
The rows of `weights` and `into` are OUTPUTS long, and `into` has a multiple of four of them.
"""

if config.DISABLE_JIT:

    def convolve(
        inputs: Singles, first: int, stride: int, gap: int, width: int, weights: Singles, into: Singles
    ) -> None:
        values, rows = inputs.reshape(-1), into.reshape(-1, OUTPUTS)
        tap, i = np.divmod(np.arange(len(weights) - 1), width)
        for frame in range(len(rows)):
            rows[frame] = weights[-1] + values[first + frame * stride + tap * gap + i] @ weights[:-1]
