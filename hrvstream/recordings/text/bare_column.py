"""Whether a column with no name, unit or times holds an ECG or intervals.

An ECG in counts or volts has the range of RR intervals, so only its shape tells it from them: it has steep
complexes, each several samples wide, that come again and again. benchmarks/bare_columns.py scores the rule.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hrvstream.compiled.arrays import Floats

SHORTEST_ECG = 300  # Samples: three seconds at the lowest rate
_STRETCH = 5000
_MAX_STRETCHES = 7
_BEAT_LAGS = slice(25, 1200)  # From 240 bpm at 100 Hz to 50 bpm at 1,000 Hz

Verdict = Literal["ecg", "doubtful", "intervals"]


class Shape(NamedTuple):
    steepness: float
    """How many times steeper than the mean its steepest hundredth is."""
    recurrence: float
    """How evenly the steep places recur, in multiples of what chance gives at this length."""
    sharpness: float
    """Like `steepness`, but from one value to the next."""
    width: float
    """The correlation of each step with the next. An early beat is one step out and one back, so below 0."""
    brevity: float
    """How much more a steep place foretells another 3 values on than 20. A complex is soon over."""
    drift: float
    """How many times more the values differ over 128 than over 32. An ECG returns to its baseline."""


def judge_column(values: Floats) -> Verdict:
    """The reader refuses a clear ECG, and warns of a doubtful one."""
    shape = shape_of(values)
    if shape is None:
        return "intervals"
    steepness, recurrence, sharpness, width, brevity, drift = shape
    has_beat = steepness > 3.1 and recurrence > 19 and width > -0.25  # Ectopy may recur evenly too.
    has_complexes = sharpness > 5 and recurrence > 12 and width > 0.4 and brevity > 0.3
    may_be_workout = drift > 2.7  # Its bouts recur, and begin steeply.
    if ((has_beat or has_complexes) and not may_be_workout) or (sharpness > 5 and width > 0.7):
        return "ecg"
    may_have_beat = sharpness > 3.25 and recurrence > 11 and width > -0.45 and drift < 2.3
    may_have_complexes = steepness > 5.3 and recurrence > 6 and width > -0.45 and brevity > 0.4
    may_be_fibrillation = sharpness > 2.8 and width > 0.7
    return "doubtful" if may_have_beat or may_have_complexes or may_be_fibrillation else "intervals"


def shape_of(values: Floats) -> Shape | None:
    """The median over a few stretches, or None for too few values to be an ECG."""
    changed = np.diff(values, prepend=np.nan) != 0
    if changed.mean() < 0.5:  # A saturated amplifier, or a pacemaker
        values = values[changed]
    if len(values) < SHORTEST_ECG:
        return None
    stretches = np.array_split(values, max(1, len(values) // _STRETCH))
    shapes = [_shape(one) for one in stretches[:: len(stretches) // _MAX_STRETCHES + 1]]
    return Shape(*np.median(shapes, axis=0).tolist())


def _shape(values: Floats) -> Shape:
    # The median of three takes out ectopic and missed beats, and the smoothing takes out noise and most hum.
    smooth = np.convolve(np.median(sliding_window_view(values, 3), axis=1), np.hanning(7), "valid")
    slopes = np.abs(smooth[3:] - smooth[:-3])
    steepest = np.quantile(slopes, 0.99)
    capped = np.minimum(slopes, steepest)
    likeness, nearby = _autocorrelation(capped**2), _autocorrelation(capped)
    revival = (likeness - np.minimum.accumulate(likeness))[_BEAT_LAGS].max()
    steps = _without_hum(np.diff(values))
    return Shape(
        steepest / (slopes.mean() + 1e-12),
        revival * np.sqrt(len(values)),
        np.quantile(np.abs(steps), 0.99) / (np.abs(steps).mean() + 1e-12),
        _autocorrelation(steps)[1],
        nearby[2:5].mean() - nearby[15:25].mean(),
        np.abs(values[128:] - values[:-128]).mean() / (np.abs(values[32:] - values[:-32]).mean() + 1e-12),
    )


def _without_hum(steps: Floats) -> Floats:
    """Less the strongest fast wave, which may also be breathing."""
    spectrum = np.fft.rfft(steps)
    slowest, reach = len(spectrum) // 12, 3 + len(spectrum) // 50
    peak = slowest + int(np.abs(spectrum[slowest:]).argmax())
    spectrum[peak - reach : peak + reach + 1] = 0
    return np.fft.irfft(spectrum)


def _autocorrelation(series: Floats) -> Floats:
    power = np.abs(np.fft.rfft(series - series.mean(), 1 << (2 * len(series)).bit_length())) ** 2
    products = np.fft.irfft(power)[: len(series)]
    return np.asarray(products / (products[0] + 1e-24))
