"""The temporal variation measure (TVM), which lifts the SODP into three dimensions.

From Diao and Cai, "Temporal Variation Measure Analysis: An Improved Second-Order Difference Plot"
(2022). The paper leaves the grid open: here each set of points has its own bounding box, cut into
equal bins. The entropy grows with the number of points, so compare it only at equal window size.
"""

import math

import numpy as np
from msgspec import Struct

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import entry, subroutine
from hrvstream.errors import InputError
from hrvstream.features.intervals import US_PER_MS, Intervals, differences, mean

WORK_ROWS = 6


class Tvm(Struct, frozen=True):
    etv: float | None
    """Temporal variation entropy of all points."""
    etv_quadrants: tuple[float | None, ...]
    """The same for the points of quadrants I to IV alone."""
    z_ms: float | None
    """Height of the newest point."""


def tvm(rr_ms: Intervals, *, bins: int = 5) -> Tvm:
    """TVM of intervals in ms, with `bins` bins along each axis.

    >>> round(tvm([800, 820, 790, 850, 845]).etv, 6)
    0.025991
    """
    if bins < 1:
        raise InputError("bins must be at least 1")
    x, y = differences(rr_ms, 2).astype(np.float64)
    entropies, z = _of_points(x, y, bins)
    etv, *quadrants = (None if math.isnan(value) else value for value in entropies.tolist())
    return Tvm(etv, tuple(quadrants), z.item(-1) / US_PER_MS if len(z) else None)


def tvm_points(rr_ms: Intervals) -> Floats:
    """The plot itself: one row (x, y, z) in ms per point. The first two columns are the SODP."""
    x, y = differences(rr_ms, 2).astype(np.float64)
    return np.column_stack((x, y, _of_points(x, y, 1)[1])) / US_PER_MS


def _of_points(x: Floats, y: Floats, bins: int) -> tuple[Floats, Floats]:
    entropies, work = np.empty(5), np.empty((WORK_ROWS, len(x) + 1))
    _measure(x, y, bins, work, np.empty(bins**3), entropies)
    return entropies, work[0, : len(x)]


@subroutine
def measure(x: Floats, y: Floats, bins: int, work: Floats, grid: Floats, into: Floats) -> None:
    """For a kernel. Writes E of all points and of each quadrant, and leaves their heights in `work[0]`.

    The points are in µs. `work` has WORK_ROWS, each longer than `x`, and `grid` has a place for each cell.
    """
    z, xs, ys, zs = work[0], work[1], work[2], work[3]
    point_heights(x, y, z)
    for part in range(5):
        x_sign, y_sign, count = (0, 1, -1, -1, 1)[part], (0, 1, 1, -1, -1)[part], 0
        for i in range(len(x)):  # Without a branch, which the processor could not foresee.
            xs[count], ys[count], zs[count] = x[i], y[i], z[i]
            count += (part == 0) | ((x[i] * x_sign > 0) & (y[i] * y_sign > 0))
        into[part] = cell_entropy(xs[:count], ys, zs, bins, work[4], work[5], grid) if count else math.nan


_measure = entry(measure)


@subroutine
def point_heights(x: Floats, y: Floats, z: Floats) -> None:
    """z = (|y| - |x|) / (1 + exp(-LE / mean LE)), where LE is the distance from the origin."""
    for i in range(len(x)):
        z[i] = math.sqrt(x[i] ** 2 + y[i] ** 2)
    mean_distance = mean(z[: len(x)]) or 1.0
    for i in range(len(x)):
        z[i] = (abs(y[i]) - abs(x[i])) / (1 + math.exp(-z[i] / mean_distance))


@subroutine
def cell_entropy(
    x: Floats, y: Floats, z: Floats, bins: int, cells: Floats, terms: Floats, grid: Floats
) -> float:
    """E = Σ over cells of -n · Σ|z| · p · ln p, with z in seconds and p = |n - M/N| / M.

    It is summed point by point, so an empty cell costs nothing. The last three are room to work in.
    """
    x_low, x_high, y_low, y_high, z_low, z_high = x[0], x[0], y[0], y[0], z[0], z[0]
    for i in range(len(x)):
        x_low, y_low, z_low = min(x_low, x[i]), min(y_low, y[i]), min(z_low, z[i])
        x_high, y_high, z_high = max(x_high, x[i]), max(y_high, y[i]), max(z_high, z[i])
    for i in range(len(x)):
        column, row = _bin(x[i], x_low, x_high, bins), _bin(y[i], y_low, y_high, bins)
        cells[i], terms[i] = (column * bins + row) * bins + _bin(z[i], z_low, z_high, bins), math.nan
    for i in range(len(x)):
        grid[int(cells[i])] = 0.0
    for i in range(len(x)):
        grid[int(cells[i])] += 1
    entropy = 0.0
    for i in range(len(x)):
        n = int(grid[int(cells[i])])
        if math.isnan(terms[n - 1]):  # It is the same for every cell of that many points.
            p = abs(n - len(x) / bins**3) / len(x)
            terms[n - 1] = -n * p * math.log(p) if p else 0.0
        entropy += abs(z[i]) * terms[n - 1]
    return entropy / 1e6


@subroutine
def _bin(value: float, low: float, high: float, bins: int) -> int:
    return min(bins - 1, int((value - low) * bins / (high - low or 1.0)))
