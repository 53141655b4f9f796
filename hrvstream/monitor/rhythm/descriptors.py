"""What the AF network sees: six families of descriptors, each over five lengths of recent history.

The history is rows of four consecutive intervals of one run, so no difference crosses a break. The SODP,
TVM and ADP families depart from the published fields in two ways. Intervals are divided by their median, so
that a pattern looks the same at any rate. And nothing counts ties or takes the sign of a small difference,
since that would measure the sensor's rounding: edges are soft, and small steps carry little weight.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hrvstream.compiled.arrays import Floats, Singles
from hrvstream.compiled.layers import put, squashed
from hrvstream.compiled.subroutines import scratch, scratch_singles, subroutine, vectorised
from hrvstream.ecg.timing import insert
from hrvstream.features.temporal_variation_kernel import cell_entropy, point_heights

ROW = 4
MIN_ROWS = 4
SPANS = (4, 10, 24, 56, 120)  # The short ones notice a change, and the long ones tell ectopy from AF.


class Classic(NamedTuple):
    """Logarithms. All but the first are shares of the median, and a number in a name is a percentile."""

    median_s: float
    spread: float
    below_10: float
    below_30: float
    above_70: float
    above_90: float
    step_25: float
    step_50: float
    one_apart: float
    """The mean difference of intervals so far apart, over the spread. So are the next two."""
    two_apart: float
    three_apart: float


class SecondOrder(NamedTuple):
    tight_ctm: float
    middle_ctm: float
    wide_ctm: float
    log_distance: float
    monotone: float
    """Quadrants I and III, against II and IV."""
    long_short: float
    """Quadrant IV against II."""


class TemporalVariation(NamedTuple):
    log_entropy: float
    log_height: float
    flat: float
    """The share of points with hardly any height."""
    lean: float
    """Those above the plane against those below."""


class AngleDirectionPosition(NamedTuple):
    angle_mean: float
    """In radians, from 60°."""
    angle_sd: float
    direction: float
    cross: float
    position: float


class Recurrence(NamedTuple):
    """The first six are the logarithms of how often two rows end alike, the next three of a row's distance
    from the nearest other, by percentile."""

    one: float
    wide_one: float
    two: float
    """In two intervals, against what chance would give. The same holds for the next three."""
    wide_two: float
    wide_three: float
    sums: float
    nearest_25: float
    nearest_50: float
    nearest_80: float
    resumed: float
    compensated: float


class Oscillation(NamedTuple):
    log_peak: float
    """Of the strongest pace of breathing, over the mean of all."""
    breaths_per_beat: float
    rises: float
    falls: float


FAMILY_SIZES = {
    "classic": len(Classic._fields),
    "sodp": len(SecondOrder._fields),
    "tvm": len(TemporalVariation._fields),
    "adp": len(AngleDirectionPosition._fields),
    "recurrence": len(Recurrence._fields),
    "breathing": len(Oscillation._fields),
}
"""In the order of the network's inputs."""
FAMILY_OF_COLUMN = tuple(name for _ in SPANS for name, size in FAMILY_SIZES.items() for _ in range(size))

ROUNDING_MS = 10.0  # One sample at 100 Hz, the coarsest clock that is accepted.
_LONGEST = SPANS[-1]
_TABLE = ROW * _LONGEST
_TVM_BINS = 5
_TVM_CELLS = _TVM_BINS**3
_PACES = 16
_BREATHS_PER_BEAT = np.linspace(0.1, 0.46, _PACES)
_BREATH_MEMORY = 0.88  # Per beat: breathing keeps its phase for only a few breaths.
_COS = _BREATH_MEMORY * np.cos(2 * np.pi * _BREATHS_PER_BEAT)
_SIN = _BREATH_MEMORY * np.sin(2 * np.pi * _BREATHS_PER_BEAT)
_NOISE_POWERS = np.sin(np.pi * _BREATHS_PER_BEAT) ** 2  # So that the steps of white noise come out flat.

Rows = tuple[Singles, Singles, Singles, Singles]
"""A column for each interval of a row, the oldest first. The newest row comes first."""


@subroutine
def describe(rr_ms: Floats, into: Singles) -> None:
    """Write a value for each entry of FAMILY_OF_COLUMN. `rr_ms` needs MIN_ROWS, and has 0 for a break."""
    ends, found = scratch(_LONGEST), 0
    for end in range(len(rr_ms) - 1, ROW - 2, -1):
        if found < _LONGEST and ends_row(rr_ms, end):
            ends[found], found = end, found + 1
    # Each span takes the rows of the one before, and more. These two stay in order as it does so.
    intervals_ms, steps_ms, taken = scratch(_LONGEST), scratch(_LONGEST), 0
    table = scratch_singles(_TABLE)
    rows = table, table[_LONGEST:], table[2 * _LONGEST :], table[3 * _LONGEST :]
    at = 0
    for k in range(len(SPANS)):
        count = min(SPANS[k], found)
        while taken < count:
            end = int(ends[taken])
            insert(intervals_ms, taken, rr_ms[end])
            insert(steps_ms, taken, abs(rr_ms[end] - rr_ms[end - 1]))
            taken += 1
        level_ms = quantile(intervals_ms, count, 0.5)
        for i in range(count):
            for j in range(ROW):
                table[j * _LONGEST + i] = rr_ms[int(ends[i]) + 1 - ROW + j] / level_ms
        floor = ROUNDING_MS / level_ms
        at = put(_classic(rows, count, level_ms, intervals_ms, steps_ms), into, at)
        at = put(_sodp(rows, count, floor), into, at)
        at = put(_tvm(rows, count, floor), into, at)
        at = put(_adp(rows, count, floor), into, at)
        at = put(_recurrence(rows, count, floor), into, at)
        at = put(_breathing(rows, count, floor), into, at)


@subroutine
def ends_row(rr_ms: Floats, at: int) -> bool:
    return bool(min(rr_ms[at - 3], rr_ms[at - 2], rr_ms[at - 1], rr_ms[at]) > 0)


@subroutine
def quantile(ordered: Floats, count: int, share: float) -> float:
    """Of the first `count` values."""
    at = share * (count - 1)
    below = int(at)
    return float(ordered[below] + (at - below) * (ordered[min(below + 1, count - 1)] - ordered[below]))


@vectorised
def _near(distance: Any, radius: Any) -> Any:
    """A soft "inside the radius": 1 at the centre, a half on the edge. Both are squared, in any precision."""
    return radius * radius / (radius * radius + distance * distance)


@subroutine
def _classic(rows: Rows, count: int, level_ms: float, intervals_ms: Floats, steps_ms: Floats) -> Classic:
    """The rate, the spread and shape of the intervals, and the sizes of their steps."""
    floor = ROUNDING_MS / level_ms
    spread = one_apart = two_apart = three_apart = floor
    for i in range(count):
        spread += abs(rows[3][i] - 1) / count
        one_apart += abs(rows[3][i] - rows[2][i]) / count
        two_apart += abs(rows[3][i] - rows[1][i]) / count
        three_apart += abs(rows[3][i] - rows[0][i]) / count
    return Classic(
        median_s=_log(level_ms / 1000),
        spread=_log(spread),
        below_10=_log(1 - quantile(intervals_ms, count, 0.1) / level_ms + floor),
        below_30=_log(1 - quantile(intervals_ms, count, 0.3) / level_ms + floor),
        above_70=_log(quantile(intervals_ms, count, 0.7) / level_ms - 1 + floor),
        above_90=_log(quantile(intervals_ms, count, 0.9) / level_ms - 1 + floor),
        step_25=_log(quantile(steps_ms, count, 0.25) / level_ms + floor),
        step_50=_log(quantile(steps_ms, count, 0.5) / level_ms + floor),
        one_apart=_log(one_apart / spread),
        two_apart=_log(two_apart / spread),
        three_apart=_log(three_apart / spread),
    )


@subroutine
def _log(value: float) -> float:
    """In single precision, as the network was fitted on it."""
    return np.float64(math.log(np.float32(value)))


@subroutine
def _sodp(rows: Rows, count: int, floor: float) -> SecondOrder:
    """CTM at three radii, D, and how the points divide between the quadrants."""
    tight = middle = wide = distance = monotone = long_short = 0.0
    for i in range(count):
        x, y = np.float64(rows[2][i] - rows[1][i]), np.float64(rows[3][i] - rows[2][i])
        squared = x * x + y * y
        tight += _near(squared, 0.03**2 + 4 * floor * floor)
        middle += _near(squared, 0.1**2)
        wide += _near(squared, 0.25**2)
        distance += math.sqrt(squared)
        soft = squared + 9 * floor * floor
        monotone += x * y / soft
        long_short += (x - y) * max(0.0, -x * y) / (soft * math.sqrt(soft))
    return SecondOrder(
        tight_ctm=tight / count,
        middle_ctm=middle / count,
        wide_ctm=wide / count,
        log_distance=math.log(distance / count + floor),
        monotone=monotone / count,
        long_short=long_short / count,
    )


@subroutine
def _tvm(rows: Rows, count: int, floor: float) -> TemporalVariation:
    """The entropy, freed of its growth with the count and the height, and the heights' distribution."""
    x, y, z = scratch(_LONGEST)[:count], scratch(_LONGEST), scratch(_LONGEST)
    for i in range(count):  # The measure takes whole µs, and gives seconds.
        x[i], y[i] = round(1e6 * (rows[2][i] - rows[1][i])), round(1e6 * (rows[3][i] - rows[2][i]))
    point_heights(x, y, z)
    size, flat, lean = floor, 0.0, 0.0
    for i in range(count):
        size += abs(z[i]) / 1e6 / count
        flat += _near(z[i] * z[i] / 1e12, 0.02**2 + floor * floor)
    for i in range(count):
        lean += squashed(z[i] / 1e6, size)
    entropy = cell_entropy(x, y, z, _TVM_BINS, scratch(_LONGEST), scratch(_LONGEST), scratch(_TVM_CELLS))
    entropy /= count * count * size
    return TemporalVariation(
        log_entropy=math.log(entropy + 0.002), log_height=math.log(size), flat=flat / count, lean=lean / count
    )


@subroutine
def _adp(rows: Rows, count: int, floor: float) -> AngleDirectionPosition:
    """The angle's mean and SD, direction, cross product and position, weighted by the steps' lengths."""
    weights, angles, squares, direction, crosses, lengths, position = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(count):
        d1, d2, d3 = rows[1][i] - rows[0][i], rows[2][i] - rows[1][i], rows[3][i] - rows[2][i]
        cross, product = d1 * d3 - d2 * d2, math.sqrt((d1 * d1 + d2 * d2) * (d2 * d2 + d3 * d3))
        soft = product + 9 * floor * floor
        angle, weight = math.atan2(abs(cross), -d2 * (d1 + d3)) - math.pi / 3, product / soft
        weights += weight
        angles += weight * angle
        squares += weight * angle * angle
        direction += cross / soft
        crosses += cross
        lengths += soft
        position += d2 / (abs(d2) + 3 * floor)
    mean = angles / weights
    return AngleDirectionPosition(
        angle_mean=mean,
        angle_sd=math.sqrt(max(0.0, squares / weights - mean * mean)),
        direction=direction / count,
        cross=crosses / lengths,
        position=position / count,
    )


@vectorised
def _recurrence(rows: Rows, count: int, floor: float) -> Recurrence:
    """Whether patterns repeat. Ectopy is irregular but does; in AF one interval says little of the next."""
    tight, wide = np.float32(0.02**2 + floor * floor), np.float32(0.06**2 + floor * floor)
    first, second, third, last = rows
    # Soft counts of the pairs of rows that end alike. In single precision, twice as many are done at a time.
    one = two = wide_one = wide_two = wide_three = sums = np.float32(0.5)
    resumed = compensated = 0.0
    least, nearest = scratch_singles(_LONGEST), scratch(_LONGEST)  # Each row's least distance² from another.
    for i in range(count):
        least[i] = 1
    for i in range(count):
        w, x, y, z = first[i], second[i], third[i], last[i]
        for j in range(i):
            a, b, c = z - last[j], y - third[j], x - second[j]
            match, wide_match = _near(a * a, tight), _near(a * a, wide)
            one += match
            two += match * _near(b * b, tight)
            wide_one += wide_match
            wide_match *= _near(b * b, wide)
            wide_two += wide_match
            wide_three += wide_match * _near(c * c, wide)
            sums += _near((a + b) * (a + b), tight + tight)
        own = least[i]
        for j in range(count):
            a, b, c = z - last[j], y - third[j], x - second[j]
            least[j] = min(least[j], a * a + b * b + c * c)
        least[i] = own
        # After a premature beat the sinus node takes up its old pace, or never left it.
        a, b = min(abs(z - w), abs(z - x), abs(z - y)), x + y - w - z
        resumed += _near(a * a, tight)
        compensated += _near(b * b, np.float32(4 * tight)) * (1 - _near((x - y) * (x - y), wide))
    for i in range(count):
        insert(nearest, i, least[i])
    pairs = count * (count - 1) / 2
    single, wide_single = math.log(one / pairs), math.log(wide_one / pairs)
    return Recurrence(
        one=single,
        wide_one=wide_single,
        two=math.log(two / pairs) - 2 * single,
        wide_two=math.log(wide_two / pairs) - 2 * wide_single,
        wide_three=math.log(wide_three / pairs) - 3 * wide_single,
        sums=math.log(sums / pairs) - single,
        nearest_25=math.log(math.sqrt(quantile(nearest, count, 0.25)) + floor),
        nearest_50=math.log(math.sqrt(quantile(nearest, count, 0.5)) + floor),
        nearest_80=math.log(math.sqrt(quantile(nearest, count, 0.8)) + floor),
        resumed=resumed / count,
        compensated=compensated / count,
    )


@subroutine
def _breathing(rows: Rows, count: int, floor: float) -> Oscillation:
    """How far one oscillation explains the steps. Deep sinus arrhythmia is otherwise much like AF."""
    usual, rises, falls = floor, 0.0, 0.0
    for i in range(count):
        usual += abs(rows[3][i] - rows[2][i]) / count
    # The steps excite a damped resonator at each pace of breathing.
    reals, imaginaries, energies = scratch(_PACES), scratch(_PACES), scratch(_PACES)
    for i in range(count - 1, -1, -1):
        step = squashed(rows[3][i] - rows[2][i], 2 * usual)
        for k in range(_PACES):
            a, b = reals[k], imaginaries[k]
            real, imaginary = a * _COS[k] - b * _SIN[k] + step, a * _SIN[k] + b * _COS[k]
            reals[k], imaginaries[k] = real, imaginary
            energies[k] += real * real + imaginary * imaginary
        # An interval's size, set against the sizes before and after it.
        rises += squashed(rows[2][i] - 1.0, 0.125) * squashed(abs(rows[3][i] - rows[1][i]), 0.125)
        falls += step * step * step
    total = most = pace = 0.0
    for k in range(_PACES):
        power = energies[k] / (count * _NOISE_POWERS[k]) + 0.1
        total += power
        if power > most:
            most, pace = power, _BREATHS_PER_BEAT[k]
    return Oscillation(
        log_peak=math.log(_PACES * most / total),
        breaths_per_beat=pace,
        rises=rises / count,
        falls=falls / count,
    )
