"""Angle, direction and position (ADP): how the Poincaré plot is walked, point after point.

Four intervals give three consecutive Poincaré points, joined by the vectors (d1, d2) and (d2, d3).
The paper's equations are not available, so two readings were chosen to fit its table: the angle is the
interior one at the middle point, not the turning angle, and its mean "direction", which lies outside
±1, is the mean cross product.
"""

import math

import numpy as np
from msgspec import Struct

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import subroutine, vectorised
from hrvstream.features.fields import Fields, defined, fields_of
from hrvstream.features.intervals import US_PER_MS, Intervals, differences, mean, share

_US_PER_POSITION_MS = US_PER_MS * math.sqrt(2)
_US2_PER_S2 = 10**12


class Adp(Struct, frozen=True):
    angle_mean_deg: float | None = None
    angle_sd_deg: float | None = None
    """Over the angles that are defined: both vectors have a length."""
    direction_mean: float | None = None
    cross_mean_s2: float | None = None
    position_mean_ms: float | None = None
    above: float | None = None
    below: float | None = None
    """Shares of the middle points on either side of the line of identity."""
    angle_deg: float | None = None
    direction: int | None = None
    """+1 counter-clockwise, -1 clockwise, 0 straight."""
    position_ms: float | None = None
    """The last three fields describe the newest point."""


_AdpFields = fields_of(Adp)


def adp(rr_ms: Intervals) -> Adp:
    """ADP measures of intervals in ms.

    >>> result = adp([700, 702, 704, 706, 708])
    >>> result.angle_mean_deg, result.direction, result.above
    (180.0, 0, 1.0)
    """
    angle, direction, position = adp_points(rr_ms).T
    if not len(angle):
        return Adp()
    d1, d2, d3 = differences(rr_ms, 3)
    known = angle[~np.isnan(angle)]
    return Adp(
        angle_mean_deg=float(known.mean()) if len(known) else None,
        angle_sd_deg=float(known.std(ddof=1)) if len(known) > 1 else None,
        direction_mean=float(direction.mean()),
        cross_mean_s2=float((d1 * d3 - d2 * d2).mean()) / _US2_PER_S2,
        position_mean_ms=float(d2.mean()) / _US_PER_POSITION_MS,
        above=float((d2 > 0).mean()),
        below=float((d2 < 0).mean()),
        angle_deg=None if np.isnan(angle[-1]) else float(angle[-1]),
        direction=int(direction[-1]),
        position_ms=float(position[-1]),
    )


def adp_points(rr_ms: Intervals) -> Floats:
    """One row (angle in degrees, direction, position in ms) per beat; an undefined angle is NaN.

    The ADP map plots angle × direction against the row number, coloured by the sign of the position.
    """
    d1, d2, d3 = differences(rr_ms, 3)
    cross = d1 * d3 - d2 * d2
    angle = np.degrees(np.arctan2(np.abs(cross), -d2 * (d1 + d3)))
    angle[(d2 == 0) & ((d1 == 0) | (d3 == 0))] = np.nan
    return np.column_stack((angle, np.sign(cross), d2 / _US_PER_POSITION_MS))


@subroutine
def angle_at(d1: float, d2: float, d3: float) -> float:
    """In degrees, or NaN if one of the two vectors has no length."""
    if d2 == 0 and (d1 == 0 or d3 == 0):
        return math.nan
    return math.degrees(math.atan2(abs(d1 * d3 - d2 * d2), -d2 * (d1 + d3)))


@vectorised
def measure(d1: Floats, d2: Floats, d3: Floats, angles: Floats, is_new: bool) -> Fields:
    """`adp` for a kernel, of differences in µs. The last point is given only if it `is_new`."""
    count = len(angles)
    crosses = directions = above = below = known = total = squares = 0.0
    for i in range(count):
        cross = d1[i] * d3[i] - d2[i] * d2[i]
        crosses, directions = crosses + cross, directions + _sign(cross)
        above, below = above + (d2[i] > 0), below + (d2[i] < 0)
        known += 0.0 if math.isnan(angles[i]) else 1.0
        total += 0.0 if math.isnan(angles[i]) else angles[i]
    angle_mean = share(total, known)
    for i in range(count):
        squares += 0.0 if math.isnan(angles[i]) else (angles[i] - angle_mean) ** 2
    last = count - 1
    return _AdpFields(
        angle_mean_deg=defined(angle_mean),
        angle_sd_deg=math.sqrt(squares / (known - 1)) if known > 1 else None,
        direction_mean=defined(share(directions, count)),
        cross_mean_s2=defined(share(crosses, count) / _US2_PER_S2),
        position_mean_ms=defined(mean(d2[:count]) / _US_PER_POSITION_MS),
        above=defined(share(above, count)),
        below=defined(share(below, count)),
        angle_deg=defined(angles[last]) if is_new else None,
        direction=int(_sign(d1[last] * d3[last] - d2[last] * d2[last])) if is_new else None,
        position_ms=defined(d2[last] / _US_PER_POSITION_MS) if is_new else None,
    )[:]


@subroutine
def _sign(value: float) -> float:
    return 1.0 if value > 0 else -1.0 if value < 0 else 0.0
