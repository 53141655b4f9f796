"""The TVM as it is worked out for each beat. It must equal the plain one in temporal_variation.py."""

import math

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import subroutine
from hrvstream.features.fields import Fields, defined, fields_of
from hrvstream.features.intervals import US_PER_MS, mean
from hrvstream.features.temporal_variation import US_PER_S, Tvm

WORK_ROWS = 6

_TvmFields = fields_of(Tvm)


@subroutine
def measure(x: Floats, y: Floats, bins: int, is_new: bool, work: Floats, grid: Floats) -> Fields:
    """Of points in µs. The last one's height is given only if it `is_new`.

    `work` has WORK_ROWS, each longer than `x`, and `grid` has a place for each cell.
    """
    z, cells, terms = work[0], work[1], work[2]
    point_heights(x, y, z)
    return _TvmFields(
        etv=defined(cell_entropy(x, y, z, bins, cells, terms, grid)),
        etv_quadrants=(
            _quadrant_entropy(x, y, 1.0, 1.0, bins, work, grid),
            _quadrant_entropy(x, y, -1.0, 1.0, bins, work, grid),
            _quadrant_entropy(x, y, -1.0, -1.0, bins, work, grid),
            _quadrant_entropy(x, y, 1.0, -1.0, bins, work, grid),
        ),
        z_ms=defined(z[len(x) - 1] / US_PER_MS) if is_new else None,
    )[:]


@subroutine
def _quadrant_entropy(
    x: Floats, y: Floats, x_sign: float, y_sign: float, bins: int, work: Floats, grid: Floats
) -> float | None:
    z, cells, terms, xs, ys, zs = work[0], work[1], work[2], work[3], work[4], work[5]
    count = 0
    for i in range(len(x)):  # Without a branch, which the processor could not foresee.
        xs[count], ys[count], zs[count] = x[i], y[i], z[i]
        count += (x[i] * x_sign > 0) & (y[i] * y_sign > 0)
    return defined(cell_entropy(xs[:count], ys, zs, bins, cells, terms, grid))


@subroutine
def point_heights(x: Floats, y: Floats, z: Floats) -> None:
    """Equations 4 to 7. Until the second loop, `z` holds LE."""
    for i in range(len(x)):
        z[i] = math.sqrt(x[i] ** 2 + y[i] ** 2)
    mean_distance = mean(z[: len(x)]) or 1.0
    for i in range(len(x)):
        z[i] = (abs(y[i]) - abs(x[i])) / (1 + math.exp(-z[i] / mean_distance))


@subroutine
def cell_entropy(
    x: Floats, y: Floats, z: Floats, bins: int, cells: Floats, terms: Floats, grid: Floats
) -> float:
    """Equation 8, summed point by point so that an empty cell costs nothing. The last three are scratch."""
    if not len(x):
        return math.nan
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
    return entropy / US_PER_S


@subroutine
def _bin(value: float, low: float, high: float, bins: int) -> int:
    """It is an index, so it is in range whatever the value, NaN too."""
    place = (value - low) * bins / (high - low or 1.0)
    return int(place) if 0 <= place < bins else bins - 1
