"""The beat network's one heavy operation: NumPy for Python, and loops or vector instructions for kernels.

A BLAS library would need the taps copied into one matrix first, and may change the order of its sums with its
version or its threads.
"""

import numpy as np

from hrvstream.compiled import subroutines
from hrvstream.compiled.arrays import Singles
from hrvstream.compiled.subroutines import compile_as, copy, subroutine, vectorised

OUTPUTS = 64
_BLOCK = 4


@subroutine
def convolve(
    inputs: Singles, first: int, stride: int, gap: int, width: int, weights: Singles, into: Singles
) -> None:
    """into[frame] = weights[-1] + Σ inputs[first + frame·stride + tap·gap + i] · weights[tap·width + i]

    The sum is over each `i` below `width`, and as many taps as `weights` has rows for. `inputs` is taken as
    flat. `into` is flat, with OUTPUTS for each frame. The frames and `width` are multiples of four.
    """
    if width <= 0 or width % _BLOCK or len(into) % (_BLOCK * OUTPUTS):
        raise IndexError("a convolution is not of whole blocks")
    if weights.shape[1] != OUTPUTS or (len(weights) - 1) % width:
        raise IndexError("a convolution's weights have the wrong shape")
    end = first + (len(into) // OUTPUTS - 1) * stride + (len(weights) // width - 1) * gap + width
    if first < 0 or stride < 0 or gap < 0 or end > inputs.size:
        raise IndexError("a convolution goes past the end of its inputs")
    _convolve(inputs, first, stride, gap, width, weights, into)


def _convolve(
    inputs: Singles, first: int, stride: int, gap: int, width: int, weights: Singles, into: Singles
) -> None:
    tap, i = np.divmod(np.arange(len(weights) - 1), width)
    frame = np.arange(len(into) // OUTPUTS)[:, None]
    into[:] = (weights[-1] + inputs.take(first + frame * stride + tap * gap + i) @ weights[:-1]).ravel()


@vectorised
def _convolve_in_loops(
    inputs: Singles, first: int, stride: int, gap: int, width: int, weights: Singles, into: Singles
) -> None:
    values, rows = inputs.flat, len(weights) - 1
    for frame in range(len(into) // OUTPUTS):
        sums = into[frame * OUTPUTS :]
        copy(weights, rows * OUTPUTS, sums, 0, OUTPUTS)
        for tap in range(rows // width):
            for i in range(0, width, _BLOCK):  # Four at a time, so that the sums are written less often.
                at, own = first + frame * stride + tap * gap + i, weights[tap * width + i :]
                a, b, c, d = values[at], values[at + 1], values[at + 2], values[at + 3]
                for j in range(OUTPUTS):
                    sums[j] += a * own[0, j] + b * own[1, j] + c * own[2, j] + d * own[3, j]


if "vector_convolution" in subroutines.TRICKS:
    from hrvstream.compiled import internals

    internals.vector_convolution(_convolve)
else:
    compile_as(_convolve, _convolve_in_loops)
