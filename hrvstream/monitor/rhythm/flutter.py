"""Whether an ECG has the waves of atrial flutter: an even sawtooth that runs on between the QRS complexes.

Regular flutter has the intervals of sinus rhythm, so only the waveform can tell. The slope of the signal
outside the complexes is compared with itself one, two and three flutter cycles later.
"""

import math

import numpy as np

from hrvstream.compiled.arrays import Floats, Singles
from hrvstream.compiled.subroutines import entry, scratch_singles, vectorised
from hrvstream.ecg.trace import FS_HZ

SECONDS = 8.0
LEAST_LIKENESS, SURE_LIKENESS = 0.5, 0.8  # Sinus rhythm in mitdb reaches the first, and hardly the second.
_SAMPLES = round(SECONDS * FS_HZ)
# A cycle, in samples: 350 to 230 a minute. Any slower, and a T wave and a P wave can be a cycle apart.
_SHORTEST, _LONGEST = 22, 33
_REPEATS = 3
_BEFORE_R, _AFTER_R = 9, 12  # The QRS complex, in samples.
_SLOPE = 4


@entry
def shows_flutter(samples: Floats, start_t: float, beats_t: Floats, least: float) -> bool:
    """Whether the likeness, from 0 to 1, is over `least`. `samples` are at 128 Hz, and NaN where unknown."""
    reported = (beats_t[-1] - start_t) * FS_HZ  # Later beats are still to come.
    if not reported > 0:
        return False
    length = round(min(reported, len(samples), _SAMPLES))
    slopes, used = scratch_singles(_SAMPLES), scratch_singles(_SAMPLES)
    for i in range(_SLOPE, length - _SLOPE):
        slope = 0.0
        for k in range(1, _SLOPE + 1):
            slope += samples[i + k] - samples[i - k]
        if slope == slope:
            slopes[i], used[i] = slope, 1.0
    for beat in range(len(beats_t)):
        at = (beats_t[beat] - start_t) * FS_HZ
        if abs(at) < 2 * _SAMPLES:  # Or it might be too large for an integer.
            for i in range(max(0, round(at) - _BEFORE_R), min(length, round(at) + _AFTER_R)):
                slopes[i] = used[i] = 0.0
    size = count = 0.0
    for i in range(length):
        size, count = size + abs(slopes[i]), count + used[i]
    if count < length / 3 or not 0 < size < math.inf:
        return False
    for i in range(length):  # So that T waves don't outweigh the rest.
        slopes[i] /= abs(slopes[i]) + size / count
    for halves in range(2 * _SHORTEST, 2 * _LONGEST + 1):
        repeats = 0
        while repeats < _REPEATS and _correlation(slopes, used, length, (repeats + 1) * halves // 2) > least:
            repeats += 1
        # Half a cycle later a wave is its opposite, which a drift is not.
        if repeats == _REPEATS and 0.4 - _correlation(slopes, used, length, halves // 4) > least:
            return True
    return False


@vectorised
def _correlation(slopes: Singles, used: Singles, length: int, lag: int) -> float:
    both, first, second = np.float32(0), np.float32(1e-9), np.float32(1e-9)
    later, later_used = slopes[lag:], used[lag:]
    for i in range(length - lag):
        both += slopes[i] * later[i]
        first += slopes[i] * slopes[i] * later_used[i]
        second += later[i] * later[i] * used[i]
    return float(both / math.sqrt(first * second))
