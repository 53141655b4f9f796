"""The last seconds of a lead at one fixed rate, filtered two ways.

Whatever the device's rate, the signal is resampled to 128 Hz, so everything downstream has one set of
constants and one cost. Both filters are FIR with linear phase: their delay is exact and is taken out,
and a wave's peak stays where it was. They have deep nulls at 50 and 60 Hz.

An *index* counts 128 Hz samples from the first input sample. The input advances by one hop at a time.
"""

import math
from itertools import pairwise

import numpy as np

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.compiled.packed import Packed, array
from hrvstream.compiled.subroutines import copy, scratch, subroutine, vectorised
from hrvstream.ecg import faults, spikes
from hrvstream.ecg.faults import Marks
from hrvstream.ecg.spikes import Spikes

FS_HZ = 128
HOP = 64
LENGTH = 5 * FS_HZ
MAX_FS_HZ = 2000.0
MOST_HOPS_IN_ALL = 2**36  # A thousand years. A sample's place is still exact in a float.
COUNTS_PER_MV = 1000.0  # The unfiltered signal is kept to a microvolt, which is below any ECG's own noise.

_FINER = 1000.0  # What the detector sees is kept to a nanovolt.
_LEAST_COUNTS = 200
_SINC_REACH = 6
_SINC_STEPS = 256
_FIR_REACH = 12
FILTER_DELAY = _FIR_REACH
"""By how many samples the filtered signals trail the resampled one."""
DELAY = _SINC_REACH + FILTER_DELAY
"""By how many samples the filtered signals trail the input."""

_HIGH_PASS = math.exp(-2 * math.pi * 0.7 / FS_HZ)


def _design(passes_hz: tuple[float, float], stops_hz: tuple[float, float]) -> Floats:
    """Least-squares FIR that passes one band, and stops what is below and above `stops_hz`."""
    f = np.arange(0, FS_HZ / 2 + 0.01, 0.125)
    wanted = (f >= passes_hz[0]) & (f <= passes_hz[1])
    weight = 1.0 * (wanted | (f <= stops_hz[0]) | (f >= stops_hz[1]))
    weight[(np.abs(f - 50) <= 0.5) | (np.abs(f - 60) <= 0.5)] = 100
    weight[0] = 1e4
    basis = np.cos(2 * np.pi * np.outer(f, np.arange(_FIR_REACH + 1)) / FS_HZ)
    half = np.linalg.lstsq(basis * weight[:, None], wanted * weight, rcond=None)[0]
    return np.round(np.concatenate((half[:0:-1] / 2, half[:1], half[1:] / 2)), 12)


_BAND_TAPS = _design((10, 22), (2.5, 32))
_WIDE_TAPS = _design((0, 28), (-1, 38))
_TAPER = np.append(np.kaiser(2 * _SINC_REACH * _SINC_STEPS + 1, 5.0)[_SINC_REACH * _SINC_STEPS :], 0.0)
_SINC = np.sinc(np.arange(len(_TAPER)) / _SINC_STEPS)
_TAPERED_SINC = _TAPER * _SINC


@subroutine
def samples_before(hops: int, fs_hz: float) -> int:
    """How many input samples that many hops take."""
    return math.ceil(hops * fs_hz * HOP / FS_HZ - 1e-9)


@subroutine
def patched_length(fs_hz: float) -> int:
    return math.ceil(fs_hz * (HOP + 2 * _SINC_REACH) / FS_HZ) + 4


def unfiltered_lag(fs_hz: float) -> int:
    """By how many samples the unfiltered signal trails the input."""
    return 0 if fs_hz == FS_HZ else _SINC_REACH


class Trace(Packed):
    fs_hz: float
    hops: int
    screening: Floats = array(len(faults.FIRST_STATE), fill=faults.FIRST_STATE)
    resampled: Floats = array(LENGTH + 2 * _FIR_REACH)
    """As much as `wide` and `band` were made from, so that they need not be saved: see `refilter`."""
    last_low_passed: float
    wide: Floats = array(LENGTH)
    """0.7 to 33 Hz: the waveform as it looks."""
    band: Floats = array(LENGTH)
    """6 to 27 Hz: mostly QRS complexes."""
    marks: Marks = array(LENGTH + DELAY, dtype=np.uint8, fill=faults.LOST)
    """They start where `wide` and `band` do, and run on to the input's end."""
    patched: Floats = array(patched_length(MAX_FS_HZ))
    """The newest input samples, with their faults patched. Only the first `patched_length` are used."""


@subroutine
def start_of(hops: int) -> int:
    """The index of the first element of `wide`, `band` and `marks`, after that many hops."""
    return hops * HOP - DELAY - LENGTH


@subroutine
def advance(
    trace: Trace,
    samples: Floats,
    lost: Bools,
    rail_distance: float,
    calibrated: bool,
    pacing: Spikes,
    unfiltered: Floats,
) -> None:
    """Take the next hop's input samples. `unfiltered` gets them at 128 Hz, in whole counts."""
    trace.hops += 1
    fs_hz, marks, count = trace.fs_hz, trace.marks, len(samples)
    patched = trace.patched[: patched_length(fs_hz)]
    end, per_sample = samples_before(trace.hops, fs_hz), FS_HZ / fs_hz
    copy(patched, count, patched, 0, len(patched) - count)
    copy(marks, HOP, marks, 0, len(marks) - HOP)
    for i in range(len(marks) - HOP, len(marks)):
        marks[i] = faults.NONE
    first_mark = (end - count) * per_sample - start_of(trace.hops)
    faults.screen(
        samples, lost, fs_hz, rail_distance, trace.screening, patched, marks, first_mark, per_sample
    )
    if calibrated:
        spikes.limit(pacing, patched, count, fs_hz)

    first = ((trace.hops - 1) * HOP - _SINC_REACH) / per_sample - (end - len(patched))
    for k in range(HOP):
        unfiltered[k] = _interpolate(patched, first + k / per_sample, per_sample)
    per_unit = COUNTS_PER_MV if calibrated else _counts_per_unit(trace.wide, unfiltered)
    _round(unfiltered, _FINER * per_unit, False)
    _filter(trace, unfiltered)
    if fs_hz == FS_HZ:
        copy(patched, len(patched) - HOP, unfiltered, 0, HOP)
    _round(unfiltered, per_unit, fs_hz == FS_HZ)


@subroutine
def _counts_per_unit(wide: Floats, newest: Floats) -> float:
    """Without mV to go by: the power of ten that gives the tallest deflection 200 to 2,000 counts."""
    tallest, per_unit = 0.0, 1.0
    for value in wide:
        tallest = max(tallest, abs(value))
    for value in newest:
        tallest = max(tallest, abs(value - newest[0]))
    while tallest * per_unit < _LEAST_COUNTS and per_unit < 1e20:
        per_unit *= 10
    return per_unit


@subroutine
def _round(samples: Floats, per_unit: float, is_as_sent: bool) -> None:
    """Whole counts are saved in far less room. Samples that are as sent lose only rounding errors."""
    for k in range(len(samples)):
        rounded = np.rint(samples[k] * per_unit) / per_unit + 0.0  # The sum is never -0.0.
        if not is_as_sent or abs(rounded - samples[k]) * per_unit < 1e-9:
            samples[k] = rounded


@subroutine
def _filter(trace: Trace, newest: Floats) -> None:
    """Append one hop to `resampled`, `wide` and `band`."""
    resampled, wide, band = trace.resampled, trace.wide, trace.band
    copy(resampled, HOP, resampled, 0, len(resampled) - HOP)
    copy(newest, 0, resampled, len(resampled) - HOP, HOP)
    latest, low_passed, band_passed = resampled[LENGTH - HOP :], scratch(HOP), scratch(HOP)
    for tap in range(2 * _FIR_REACH + 1):
        for k in range(HOP):
            low_passed[k] += _WIDE_TAPS[tap] * latest[k + tap]
            # Differences from the centre, so that an offset of any size leaves nothing behind.
            band_passed[k] += _BAND_TAPS[tap] * (latest[k + tap] - latest[k + _FIR_REACH])
    copy(band, HOP, band, 0, LENGTH - HOP)
    copy(band_passed, 0, band, LENGTH - HOP, HOP)
    copy(wide, HOP, wide, 0, LENGTH - HOP)
    for k in range(HOP):
        at = LENGTH - HOP + k
        wide[at] = _HIGH_PASS * (wide[at - 1] + low_passed[k] - trace.last_low_passed)
        trace.last_low_passed = low_passed[k]


def refilter(resampled: Floats, oldest_wide: float) -> tuple[Floats, Floats, float]:
    """A trace's `wide`, `band` and `last_low_passed`. These are the sums of `_filter`, in the same order."""
    low_passed, band = np.zeros(LENGTH), np.zeros(LENGTH)
    for tap in range(2 * _FIR_REACH + 1):
        low_passed += _WIDE_TAPS[tap] * resampled[tap:][:LENGTH]
        band += _BAND_TAPS[tap] * (resampled[tap:][:LENGTH] - resampled[_FIR_REACH:][:LENGTH])
    wide = [oldest_wide]
    for before, value in pairwise(low_passed.tolist()):
        wide.append(_HIGH_PASS * (wide[-1] + value - before))
    return np.array(wide), band, low_passed.item(-1)


@vectorised
def _interpolate(samples: Floats, at: float, per_sample: float) -> float:
    """Windowed-sinc interpolation, limited to the lower of the two Nyquist frequencies."""
    reach = _SINC_REACH / per_sample
    total = weights = 0.0
    for i in range(max(0, math.ceil(at - reach)), min(len(samples), math.floor(at + reach) + 1)):
        distance = abs(i - at) * _SINC_STEPS
        if per_sample <= 1:
            weight = _look_up(_TAPERED_SINC, distance * per_sample)
        else:
            weight = _look_up(_TAPER, distance * per_sample) * _look_up(_SINC, distance)
        total += weight * samples[i]
        weights += weight
    return total / weights


@subroutine
def _look_up(table: Floats, at: float) -> float:
    whole = np.uint32(at)  # Unsigned, so that the compiler need not allow for counting from the end.
    below, above = table[whole], table[whole + np.uint32(1)]
    return float(below + (at - whole) * (above - below))
