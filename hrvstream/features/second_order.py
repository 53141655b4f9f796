"""The second-order difference plot (SODP).

A point is (x, y) = (d1, d2), the two differences of three consecutive intervals. CTM, CCTM and D are
as Diao and Cai review them in "Temporal Variation Measure Analysis: An Improved Second-Order
Difference Plot" (2022). The paper gives its radii no unit; here they are in ms.
"""

import math

import numpy as np
from msgspec import Struct

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import vectorised
from hrvstream.features.fields import Fields, defined, fields_of
from hrvstream.features.intervals import US_PER_MS, Intervals, differences, share, to_us


class Sodp(Struct, frozen=True):
    ctm: float | None
    """Share of the points inside the CTM radius."""
    cctm: tuple[float, ...] | None
    """The same for quadrants I to IV, each as a share of all points."""
    d_ms: float | None
    """Mean distance from the origin of the points inside the D radius."""
    x_ms: float | None
    y_ms: float | None
    """The newest point."""


_SodpFields = fields_of(Sodp)


def sodp(rr_ms: Intervals, *, ctm_radius_ms: float = 30.0, d_radius_ms: float = 60.0) -> Sodp:
    """SODP measures of intervals in ms. A point on a radius is outside it.

    >>> result = sodp([800, 818, 842, 842, 872])
    >>> round(result.ctm, 3), result.d_ms
    (0.333, 28.0)
    """
    x, y = differences(rr_ms, 2)
    if not len(x):
        return Sodp(None, None, None, None, None)
    squared = x * x + y * y
    central = squared < to_us(ctm_radius_ms) ** 2
    near = squared[squared < to_us(d_radius_ms) ** 2]
    quadrants = ((x > 0) & (y > 0), (x < 0) & (y > 0), (x < 0) & (y < 0), (x > 0) & (y < 0))
    return Sodp(
        ctm=float(central.mean()),
        cctm=tuple(float((central & inside).mean()) for inside in quadrants),
        d_ms=float(np.sqrt(near).mean()) / US_PER_MS if len(near) else None,
        x_ms=int(x[-1]) / US_PER_MS,
        y_ms=int(y[-1]) / US_PER_MS,
    )


@vectorised
def measure(x: Floats, y: Floats, ctm_radius: float, d_radius: float, is_new: bool) -> Fields:
    """`sodp` for a kernel, of points and radii in µs. The last point is given only if it `is_new`."""
    count, distance = len(x), 0.0
    central = first = second = third = fourth = near = 0
    for i in range(count):
        squared = x[i] ** 2 + y[i] ** 2
        inside, is_near = squared < ctm_radius**2, squared < d_radius**2
        right, left, up, down = inside & (x[i] > 0), inside & (x[i] < 0), y[i] > 0, y[i] < 0
        central, near, distance = central + inside, near + is_near, distance + is_near * math.sqrt(squared)
        first, second = first + (right & up), second + (left & up)
        third, fourth = third + (left & down), fourth + (right & down)
    quadrants = share(first, count), share(second, count), share(third, count), share(fourth, count)
    return _SodpFields(
        ctm=defined(share(central, count)),
        cctm=quadrants if count else None,
        d_ms=defined(share(distance, near) / US_PER_MS),
        x_ms=defined(x[count - 1] / US_PER_MS) if is_new else None,
        y_ms=defined(y[count - 1] / US_PER_MS) if is_new else None,
    )[:]
