"""Plain reasoning behind the network. Each guard looks at the signal alone, and none of them makes a beat.

Two rest on one idea. A heart or a pacemaker that keeps time draws the same line in every cycle, so taking
each cycle from the next leaves only what does not keep that time, whatever shape the pulses have.
"""

from typing import NamedTuple

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import scratch, subroutine
from hrvstream.ecg.extremes import extent, furthest, tallest
from hrvstream.ecg.trace import FS_HZ, HOP, LENGTH, Trace

SHORTEST_CYCLE, LONGEST_CYCLE = FS_HZ * 60 // 180, FS_HZ * 60 // 40  # Samples.
PULSE_OVER_MEAN, ON_TIME = 3.0, 2.5  # The second is in samples.
HEAVE_SHARE, HEAVE_SWINGS_PER_S = 0.5, 4.0
HEAVE_OF_PULSE = 0.075  # Tall beats that are a little uneven leave this much.
PLAIN_QRS_MV, PLAIN_OF_HEIGHT, PLAIN_NOISE_SHARE = 0.45, 0.5, 0.15  # No P wave is so tall.
PLAIN_WIDTH_S, PLAIN_LOPSIDED = (0.032, 0.09), 1.5  # At half height. A pulse is narrower, or has a tail.
T_WAVE_SHARE, T_OVER_P = 0.4, 1.5
SLOW_OF_COMPLEX = 0.6  # In the QRS band. What is sharper is the next pulse, and no T wave.
BUSY_OF_PEAK, ROOM_BETWEEN = 0.2, 80  # A mean over a peak, in the QRS band; and samples, so under 96 bpm.
T_OVER_ROUGHNESS, _SHORTEST_WITH_T = 7.0, 50
TWIN_DIFFERENCE = 0.25  # Of the energy.
WILD_MV, WILDEST_MV = 3.0, 20.0  # The first is in the QRS band.
_QRS, _T_START, _T_END = 15, 18, 54  # Samples from a complex's peak: 0.12, 0.14 and 0.42 s.


class Cycle(NamedTuple):
    at: int
    """The offset of the sharpest recent peak."""
    length: int
    """In samples: that at which the peak best repeats."""
    stands_out: bool


@subroutine
def bends_of(trace: Trace, into: Floats) -> float:
    """How sharply the line turns at each offset. Returns the mean."""
    wide, mean = trace.wide, 0.0
    for i in range(2, LENGTH - 2):
        into[i] = abs(wide[i - 2] - 2 * wide[i] + wide[i + 2])
        mean += into[i] / LENGTH
    return mean


@subroutine
def cycle(trace: Trace) -> Cycle:
    bends = scratch(LENGTH)
    mean = bends_of(trace, bends)
    at, length, least = furthest(bends, LENGTH - _QRS - LONGEST_CYCLE, LENGTH - _QRS, 0.0), 0, -1.0
    for tried in range(SHORTEST_CYCLE, LONGEST_CYCLE + 1):
        first, second = at - 2 * tried, at - tried
        both = min(
            max(bends[first - 1], bends[first], bends[first + 1]), max(bends[second], bends[second + 1])
        )
        if both > least:
            length, least = tried, both
    return Cycle(at, length, least > PULSE_OVER_MEAN * mean)


@subroutine
def is_on_time(since: float, length: int) -> bool:
    """Whether two complexes, this many samples apart, fall on a cycle of that length."""
    return abs((since + length / 2) % length - length / 2) < ON_TIME


@subroutine
def heaves(trace: Trace, at: int, length: int, least_mv: float, mv_per_unit: float) -> bool:
    """Whether waves that don't keep this cycle's time fill the line between its pulses."""
    wide, side, away, swings, count = trace.wide, 0.0, 0, 0, 0
    least = max(mv_per_unit and least_mv / mv_per_unit, HEAVE_OF_PULSE * extent(wide, at - _QRS, at + _QRS))
    for i in range(LENGTH - 3 * FS_HZ, LENGTH):
        if (i - at + _QRS // 2) % length > _QRS:
            left, count = wide[i] - wide[i - length], count + 1
            if abs(left) > least:
                side, away, swings = left, away + 1, swings + (left * side < 0)
    return away > HEAVE_SHARE * count and swings > HEAVE_SWINGS_PER_S * count / FS_HZ


@subroutine
def has_plain_complexes(trace: Trace, height: float) -> bool:
    """Whether something regular stands well above the noise, and can be neither P waves nor pacing.

    The trace is in mV, and `height` is that of the patient's beats, or 0.
    """
    wide, least_mv = trace.wide, max(PLAIN_QRS_MV, PLAIN_OF_HEIGHT * height)
    if extent(wide, LENGTH - LONGEST_CYCLE, LENGTH) < least_mv:
        return False
    at, length, _ = cycle(trace)
    for peak in (at - length, at - 2 * length):
        if not _is_broad_and_even(wide, peak, least_mv):
            return False
    noise = 0.0
    for i in range(at - length, at):
        noise += abs(wide[i] - wide[i - length]) / length
    return noise < PLAIN_NOISE_SHARE * extent(wide, at - _QRS, at + _QRS)


@subroutine
def has_t_wave(trace: Trace, at: int, height: float) -> bool:
    """Whether a slow wave follows the complex at this offset. Nothing follows a P wave that is blocked."""
    wide, band, end = trace.wide, trace.band, min(LENGTH, at + _T_END)
    after, before = extent(wide, at + _QRS, end), extent(wide, 2 * at - end, at - _QRS)
    slow = extent(band, at + _QRS, end) < extent(band, at - _QRS, at + _QRS)
    return slow and after > max(T_WAVE_SHARE * height, T_OVER_P * before)


@subroutine
def t_wave_height(trace: Trace, at: int, since: float) -> float:
    """How far the line both rises and falls between the complex at this offset and the one before.

    A pulse's tail only fades. It is 0 if the two leave no room for a T wave, or the first is out of view.
    """
    if not _SHORTEST_WITH_T <= since < at:
        return 0.0
    wide, band, before, height = trace.wide, trace.band, at - int(since), 0.0
    first, end = _t_window(before, at)
    if extent(band, first, end) > SLOW_OF_COMPLEX * extent(band, before - _QRS, before + _QRS):
        return 0.0
    for sign in (-1.0, 1.0):
        top = furthest(wide, first, end, -sign * extent(wide, first, end) + wide[first])
        height = max(height, min(extent(wide, first, top + 1), extent(wide, top, end)))
    return height


@subroutine
def follows_a_t_wave(trace: Trace, at: int, since: float, height: float) -> bool:
    """Whether the wave, whose `t_wave_height` this is, stands out from the noise."""
    if not height:
        return False
    wide, roughness = trace.wide, 0.0
    first, end = _t_window(at - int(since), at)
    for i in range(first, end):
        roughness += abs(wide[i - 1] - 2 * wide[i] + wide[i + 1]) / (end - first)
    return height > T_OVER_ROUGHNESS * roughness


@subroutine
def _t_window(at: int, next_at: int) -> tuple[int, int]:
    """Where a T wave may start and end, between two complexes."""
    return at + _T_START, min(at + FS_HZ // 2, next_at - _QRS // 2)


@subroutine
def is_busy_before(trace: Trace, at: int, since: float) -> bool:
    """Whether waves much like the complex at this offset fill the line since the one before it."""
    if since < ROOM_BETWEEN:
        return False
    band, first, total = trace.band, max(0, at - int(since) + _T_START), 0.0
    for i in range(first, at - _QRS):
        total += abs(band[i])
    peak = tallest(band, at - _QRS // 2, at + _QRS // 2 + 1)
    return bool(total > BUSY_OF_PEAK * peak * (at - _QRS - first))


@subroutine
def has_a_twin_half_way(trace: Trace, at: int, since: float) -> bool:
    """Whether the complex at this offset also stands midway between itself and the one before."""
    band, middle = trace.band, int(at - since / 2 + 0.5)
    if since < ROOM_BETWEEN or middle < _QRS:
        return False
    for twin in range(middle - 1, middle + 2):
        energy = difference = 0.0
        for i in range(-_QRS // 2, _QRS // 2 + 1):
            energy, difference = energy + band[at + i] ** 2, difference + (band[at + i] - band[twin + i]) ** 2
        if difference < TWIN_DIFFERENCE * energy:
            return True
    return False


@subroutine
def wild_swing_mv(trace: Trace) -> float:
    """The size of the last second, if it swung throughout as no heart can. Otherwise 0."""
    band, middle = trace.band, LENGTH - HOP
    wild = min(extent(band, middle - HOP, middle), extent(band, middle, LENGTH)) > WILD_MV
    return min(WILDEST_MV, newest_range(trace)) if wild else 0.0


@subroutine
def newest_range(trace: Trace) -> float:
    return extent(trace.wide, LENGTH - FS_HZ, LENGTH)


@subroutine
def _is_broad_and_even(wide: Floats, near: int, least: float) -> bool:
    level = (wide[near - _QRS] + wide[near + _QRS]) / 2
    at = furthest(wide, near - _QRS // 2, near + _QRS // 2 + 1, level)
    height, width, rise, fall = wide[at] - level, 0.0, 0.0, 0.0
    for i in range(at - _QRS, at + _QRS):
        step = (wide[i + 1] - wide[i]) / height
        width += max(0.0, min(1.0, 0.5 + ((wide[i] - level) / height - 0.5) / abs(step)))
        rise, fall = max(rise, step), max(fall, -step)
    even = max(rise, fall) < PLAIN_LOPSIDED * min(rise, fall)
    return bool(abs(height) > least and even and PLAIN_WIDTH_S[0] < width / FS_HZ < PLAIN_WIDTH_S[1])
