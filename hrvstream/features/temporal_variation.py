"""The temporal variation measure (TVM), which lifts the SODP into three dimensions.

From Diao and Cai, "Temporal Variation Measure Analysis: An Improved Second-Order Difference Plot"
(2022). The paper leaves the grid open: here each set of points has its own bounding box, cut into
equal bins. The entropy grows with the number of points, so compare it only at equal window size.

This is the plain version, by the paper's equation numbers. temporal_variation_kernel.py is the live one.
"""

import numpy as np
from msgspec import Struct

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.features.intervals import US_PER_MS, Intervals, differences

US_PER_S = 1e6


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
    points = _points_us(rr_ms)
    x, y, z = points.T
    quadrants = ((x > 0) & (y > 0), (x < 0) & (y > 0), (x < 0) & (y < 0), (x > 0) & (y < 0))
    return Tvm(
        etv=_entropy(points, bins),
        etv_quadrants=tuple(_entropy(points[inside], bins) for inside in quadrants),
        z_ms=float(z[-1]) / US_PER_MS if len(z) else None,
    )


def tvm_points(rr_ms: Intervals) -> Floats:
    """The plot itself: one row (x, y, z) in ms per point. The first two columns are the SODP."""
    return _points_us(rr_ms) / US_PER_MS


def _points_us(rr_ms: Intervals) -> Floats:
    x, y = differences(rr_ms, 2).astype(np.float64)  # Equations 1 and 2
    d_co = np.abs(y) - np.abs(x)  # Equation 4
    le = np.sqrt(x**2 + y**2)  # Equation 5
    mean_le = le.mean() if le.any() else 1.0  # With every point at the origin, z is 0.
    z = d_co / (1 + np.exp(-le / mean_le))  # Equation 7: D_co times the L of equation 6
    return np.column_stack((x, y, z))


def _entropy(points_us: Floats, bins: int) -> float | None:
    """Equation 8, with z in seconds. An empty subspace adds nothing, so only the others are listed."""
    m = len(points_us)
    if not m:
        return None
    low, sides = points_us.min(axis=0), np.ptp(points_us, axis=0)
    along_axes = np.minimum(bins - 1, np.floor((points_us - low) * bins / np.where(sides, sides, 1)))
    _, subspace, n = np.unique(along_axes @ (bins**2, bins, 1), return_inverse=True, return_counts=True)
    heights_s = np.bincount(subspace, np.abs(points_us[:, 2])) / US_PER_S
    p = np.abs(n - m / bins**3) / m
    return float(np.sum(-n * heights_s * p * np.log(np.where(p, p, 1)))) + 0.0  # Never -0.0
