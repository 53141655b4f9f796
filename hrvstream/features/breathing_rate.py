"""The rate of breathing, from several series that swing with it, each with a value for every beat.

The series share much of their noise, so they are first made uncorrelated and of equal power. What breathing
does to any mix of them then stands out in the sum of their spectra. See docs/evidence/breathing.md.
"""

import math

import numpy as np
from msgspec import Struct

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import entry, scratch, subroutine, vectorised
from hrvstream.features.band_power import HF_HZ
from hrvstream.features.intervals import share

SPAN_S = 60
SLOWEST_PER_MIN, FASTEST_PER_MIN = 4.0, 80.0
MOST_PER_BEAT = 0.4
"""Sampled once a beat, 0.6 breaths a beat look like 0.4. A rate between the two may be either."""
QRS_SERIES = 5
"""The first so many are of the QRS complex. The others also swing with movement and blood pressure."""
LEAST_PEAK, LEAST_IN_QRS = 0.25, 0.12
"""Above the level of noise, at 80 beats a minute. One series that is a pure wave gives 0.6."""
SLOW_PER_MIN, SLOW_PER_BEAT = 10.5, 0.1
LEAST_PEAK_IF_SLOW, LEAST_IN_QRS_IF_SLOW = 0.43, 0.26
"""Movement and the waves of blood pressure are as slow, and sway several series together."""
LEAST_CONTRAST = 2.6
"""The peak over the spectrum to either side of it."""
MOST_RIVAL, MOST_RIVAL_IN_QRS = 0.7, 0.8
"""Any other peak but its harmonic, as a share of it."""
SAME_PER_MIN, EASED = 1.5, 0.6
"""A peak so near the last window's rate is not just the highest of many, and needs less proof."""
HOLD_S, LEAST_DEPTH = 15.0, 0.3
"""Breathing has stopped if for so long its depth is under that share of its greatest."""
LEAST_MARKS, MOST_IN_TIME = 5, 0.7
"""So many marked beats that keep such time with the rate may be its cause. Slow, deep breaths cause marks."""

_STEP_PER_MIN = 0.5
_PER_MIN = np.arange(SLOWEST_PER_MIN, FASTEST_PER_MIN, _STEP_PER_MIN)
_BINS = len(_PER_MIN)
_HIGH_PASS = _PER_MIN**2 / (_PER_MIN**2 + SLOWEST_PER_MIN**2)
_DRIFTS = 6  # Cosines of up to 2.5 cycles a minute.
_CLIP = 1.5  # Of the mean distance from the usual beat. One odd beat would spread over the whole spectrum.
_LEAST_FUNDAMENTAL = 0.6  # A peak with so much at half its rate is a harmonic.


class Breathing(Struct, frozen=True):
    """Over the last minute. `outside_hf` says that the rate is under 9 or over 24, where LF/HF misleads."""

    rate_per_min: float
    outside_hf: bool


def breathing(
    beats_s: Floats, series: Floats, beats_per_min: float, marks: Floats, last: Breathing | None = None
) -> Breathing | None:
    """None when in doubt. `beats_s` lie from 0 to `SPAN_S`, and `series` has a row of values for them.

    Each row is in units of the least swing that means anything. Each row of `marks` is 1 for the beats that
    differ for some other reason, and 0 for the rest. `last` is what the window before gave.
    """
    rows = np.concatenate((np.empty((_DRIFTS, len(beats_s))), marks, series))
    swings, work = rows[-len(series) :], np.empty((4, len(beats_s)))
    _whiten(beats_s, rows, len(series), work)
    last_per_min = last.rate_per_min if last else math.inf
    rate = round(_rate(beats_s, swings, beats_per_min, last_per_min, work), 1)
    if not rate <= MOST_PER_BEAT * beats_per_min or _least_depth(beats_s, swings, rate, work) < LEAST_DEPTH:
        return None
    if rate >= SLOW_PER_MIN and _keeps_time(beats_s, marks, rate, work):
        return None
    return Breathing(rate, not 60 * HF_HZ[0] <= rate <= 60 * HF_HZ[1])


@entry
def _whiten(beats_s: Floats, rows: Floats, series: int, work: Floats) -> None:
    """Makes the last rows uncorrelated, with each other and the rest, and of a power of at most 1."""
    beats, first, distances = len(beats_s), len(rows) - series, work[0]
    for beat in range(beats):
        rows[0, beat], rows[1, beat] = 1.0, math.cos(math.pi * beats_s[beat] / SPAN_S)
        for row in range(2, _DRIFTS):
            rows[row, beat] = 2 * rows[1, beat] * rows[row - 1, beat] - rows[row - 2, beat]
        distances[beat] = 0.0
    for row in range(len(rows)):
        power = _orthogonalise(rows, row) + beats
        for beat in range(beats if row >= first else 0):
            distances[beat] += rows[row, beat] ** 2 / power
    limit = 0.0
    for beat in range(beats):
        distances[beat] = math.sqrt(distances[beat])
        limit += _CLIP * distances[beat] / beats
    for row in range(first, len(rows)):
        for beat in range(beats):
            if distances[beat] > limit:
                rows[row, beat] *= limit / distances[beat]
        scale = 1 / math.sqrt(_orthogonalise(rows, row) + beats)
        for beat in range(beats):
            rows[row, beat] *= scale


@subroutine
def _orthogonalise(rows: Floats, row: int) -> float:
    """Takes from it all that the rows before it explain, and returns the power that is left."""
    values = rows[row]
    for earlier in range(row):
        other = rows[earlier]
        explained = _dot(values, other) / (_dot(other, other) + 1e-12)
        for beat in range(len(values)):
            values[beat] -= explained * other[beat]
    return _dot(values, values)


@vectorised
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@entry
def _rate(beats_s: Floats, swings: Floats, beats_per_min: float, last_per_min: float, work: Floats) -> float:
    """That of the spectrum's peak, or NaN if it is in doubt."""
    bins = min(_BINS, int((beats_per_min / 2 - SLOWEST_PER_MIN) / _STEP_PER_MIN))
    power, in_qrs = scratch(_BINS), scratch(_BINS)
    noise, qrs_noise = _spectra(beats_s, swings, power[:bins], in_qrs[:bins], work)
    peak = 0
    for i in range(bins):
        if power[i] * _HIGH_PASS[i] > power[peak] * _HIGH_PASS[peak]:
            peak = i
    half_per_min, least = _PER_MIN[peak] / 2, _LEAST_FUNDAMENTAL * (power[peak] - noise)
    for i in range(bins):
        if abs(_PER_MIN[i] - half_per_min) <= 0.75 and power[i] - noise > least:
            peak, least = i, power[i] - noise
    moment = mass = beside = count = rival = qrs_rival = 0.0
    for i in range(bins):
        if abs(_PER_MIN[i] - _PER_MIN[peak]) <= 2 and power[i] > noise:
            moment, mass = moment + (power[i] - noise) * _PER_MIN[i], mass + power[i] - noise
    rate = share(moment, mass)
    for i in range(bins):
        if 2.5 < abs(_PER_MIN[i] - rate) < 8:
            beside, count = beside + power[i], count + 1
        if abs(_PER_MIN[i] - rate) > 4 and abs(_PER_MIN[i] - 2 * rate) > 3:
            rival = max(rival, power[i] * _HIGH_PASS[i] - noise)
            qrs_rival = max(qrs_rival, in_qrs[i] * _HIGH_PASS[i] - qrs_noise)
    ease = EASED if abs(rate - last_per_min) < SAME_PER_MIN else 1.0
    scale = ease * math.sqrt(80 / len(beats_s))
    slow = rate < max(SLOW_PER_MIN, SLOW_PER_BEAT * beats_per_min)
    is_sure = (
        power[peak] - noise > scale * (LEAST_PEAK_IF_SLOW if slow else LEAST_PEAK)
        and in_qrs[peak] - qrs_noise > scale * (LEAST_IN_QRS_IF_SLOW if slow else LEAST_IN_QRS)
        and power[peak] > math.sqrt(ease) * share(LEAST_CONTRAST * beside, count)
        and rival < MOST_RIVAL * (power[peak] - noise)
        and qrs_rival < MOST_RIVAL_IN_QRS * (in_qrs[peak] - qrs_noise)
    )
    return rate if is_sure else math.nan


@subroutine
def _spectra(
    beats_s: Floats, swings: Floats, power: Floats, in_qrs: Floats, work: Floats
) -> tuple[float, float]:
    """Summed over all rows and over those of the QRS, and smoothed. Returns what white noise gives in each.

    They are taken at the beats' own times, so nothing is made up where a beat is missing.
    """
    beats, cosine, sine, step_cosine, step_sine = len(beats_s), work[0], work[1], work[2], work[3]
    _wave(beats_s, SLOWEST_PER_MIN - _STEP_PER_MIN, cosine, sine)
    _wave(beats_s, _STEP_PER_MIN, step_cosine, step_sine)
    for i in range(-1, len(power) + 1):
        total = of_qrs = 0.0
        for row in range(len(swings)):
            total += (_dot(swings[row], cosine) ** 2 + _dot(swings[row], sine) ** 2) * 2 / beats
            of_qrs = total if row < QRS_SERIES else of_qrs
        for k in range(max(0, i - 1), min(len(power), i + 2)):
            power[k], in_qrs[k] = power[k] + total / 3, in_qrs[k] + of_qrs / 3
        for k in range(beats):
            cosine[k], sine[k] = (
                cosine[k] * step_cosine[k] - sine[k] * step_sine[k],
                sine[k] * step_cosine[k] + cosine[k] * step_sine[k],
            )
    total = of_qrs = 0.0
    for row in range(len(swings)):
        total += _dot(swings[row], swings[row]) * 2 / beats
        of_qrs = total if row < QRS_SERIES else of_qrs
    return total, of_qrs


@subroutine
def _wave(beats_s: Floats, per_min: float, cosine: Floats, sine: Floats) -> None:
    for beat in range(len(beats_s)):
        angle = 2 * math.pi * per_min / 60 * beats_s[beat]
        cosine[beat], sine[beat] = math.cos(angle), math.sin(angle)


@entry
def _least_depth(beats_s: Floats, swings: Floats, rate_per_min: float, work: Floats) -> float:
    """The least amplitude at that rate in `HOLD_S` over the greatest, in the mix that shows it best."""
    beats, cosine, sine, real, imaginary = len(beats_s), work[0], work[1], work[2], work[3]
    _wave(beats_s, rate_per_min, cosine, sine)
    for beat in range(beats):
        real[beat] = imaginary[beat] = 0.0
    for row in range(len(swings)):
        a, b = _dot(swings[row], cosine), _dot(swings[row], sine)
        for beat in range(beats):
            real[beat] += swings[row, beat] * (a * cosine[beat] + b * sine[beat])
            imaginary[beat] += swings[row, beat] * (a * sine[beat] - b * cosine[beat])
    least, most = math.inf, 0.0
    for start_s in range(SPAN_S - int(HOLD_S) + 1):
        a = b = count = 0.0
        for beat in range(beats):
            if start_s <= beats_s[beat] < start_s + HOLD_S:
                a, b, count = a + real[beat], b + imaginary[beat], count + 1
        depth = math.sqrt(a * a + b * b) / max(1.0, count)
        least, most = min(least, depth), max(most, depth)
    return share(least, most)


@entry
def _keeps_time(beats_s: Floats, marks: Floats, rate_per_min: float, work: Floats) -> bool:
    """Whether the beats of some mark all come at much the same point of a breath."""
    cosine, sine = work[0], work[1]
    _wave(beats_s, rate_per_min, cosine, sine)
    for row in range(len(marks)):
        count, a, b = _dot(marks[row], marks[row]), _dot(marks[row], cosine), _dot(marks[row], sine)
        if count >= LEAST_MARKS and math.sqrt(a * a + b * b) > MOST_IN_TIME * count:
            return True
    return False
