"""Whether a column with no name, unit or times holds an ECG or intervals.

An ECG in counts or volts has the range of RR intervals, so only its texture tells it from them. Boosted
decision trees weigh that. benchmarks/bare_columns.py fits and scores them.
"""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrvstream.arrays import Floats

SHORTEST_ECG = 300  # Samples: three seconds at the lowest rate
TREES_FILE = "bare_column.json"
_LONGEST_PATTERN = 50  # A drawn ECG at 100 Hz and up to 119 bpm repeats more slowly.
_PURE_WAVES = 2
_STRETCH = 4000
_MAX_STRETCHES = 8
_DOUBT = -4.0  # In log odds. A wrong yes only makes the reader ask, and a wrong no gives false results.

Trees = Mapping[str, NDArray[Any]]
"""One table of nodes. Each compares a `measure` with its `number`; a leaf leads to itself, and gives that."""


def could_be_ecg(values: Floats, trees: Trees | None = None) -> bool:
    if len(values) < SHORTEST_ECG or _is_generated(values[:_STRETCH]):
        return False
    scores = [log_odds(row, trees or _fitted()) for row in textures(values)]
    return bool(scores and np.mean(scores) > _DOUBT)


def _is_generated(values: Floats) -> bool:
    """A short pattern, or a few pure waves with no noise but rounding: a simulator's, and no converter's."""
    levels = np.unique(values)
    if len(levels) == 1:
        return False
    if any(np.array_equal(values[lag:], values[:-lag]) for lag in range(1, _LONGEST_PATTERN + 1)):
        return True
    window = np.hanning(len(values)) ** 2
    power = np.abs(np.fft.rfft((values - np.average(values, weights=window)) * window)) ** 2
    whole = power.sum()
    for _ in range(_PURE_WAVES):
        peak = int(power.argmax())
        power[max(0, peak - 3) : peak + 4] = 0
    # The window hides both ends, so they must keep within the waves' range.
    middle = values[len(values) // 4 : -len(values) // 4]
    return bool(power.sum() < 1e-3 * whole and np.ptp(values) < 1.2 * np.ptp(middle))


def log_odds(texture: Floats, trees: Trees) -> float:
    at, before = trees["roots"], np.empty(0)
    while not np.array_equal(at, before):
        is_low = texture[trees["measure"][at]] <= trees["number"][at]
        at, before = np.where(is_low, trees["low"][at], trees["high"][at]), at
    return float(trees["number"][at].sum())


def textures(values: Floats) -> Floats:
    """A row of measures for each of a few stretches; none for too few values to be an ECG."""
    changed = np.diff(values, prepend=np.nan) != 0
    if changed.mean() < 0.5:  # A saturated amplifier, or a pacemaker
        values = values[changed]
    stretches = np.array_split(values, max(1, len(values) // _STRETCH)) if len(values) >= SHORTEST_ECG else []
    return np.array([_texture(one) for one in stretches[:: len(stretches) // _MAX_STRETCHES + 1]])


def _texture(values: Floats) -> list[float]:
    values = values / max(float(np.median(np.abs(values))), 1e-12)
    apart = [np.abs(values[lag:] - values[:-lag]) for lag in (1, 2, 4, 8, 16, 32, 64)]
    roughness = np.log([np.minimum(sizes, 0.3).mean() + 1e-4 for sizes in apart])
    steps, sizes = np.diff(values), apart[0]
    # A QRS complex climbs for several samples, while an early beat is one step out and one back.
    steep = np.flatnonzero(sizes[1:-1] > np.quantile(sizes, 0.95)) + 1
    carried_on = np.maximum(steps[steep - 1] / steps[steep], steps[steep + 1] / steps[steep]) > 0.4
    levels = np.unique(values)
    return [
        roughness[0],
        *np.diff(roughness),
        # The same between the peaks, which a pacemaker's spikes would hide
        *(np.log(np.sort(sizes)[: len(sizes) * 3 // 4].mean() + 2e-4) for sizes in apart[::2]),
        float(np.mean(np.sign(steps[1:] * steps[:-1]))),
        carried_on.sum() / max(len(steep), 1),
        float(np.mean(sizes == 0)),
        *np.log(np.quantile(np.diff(levels, append=levels[-1] + 0.1), (0.05, 0.5)) + 5e-4),
        *np.log(np.abs(np.quantile(values, (0.01, 0.25, 0.75, 0.99)) - 1) + 2e-3),
        *_rhythm(steps),
        *_rhythm(_unpredicted(values)),
    ]


def _rhythm(changes: Floats) -> list[float]:
    """How far the largest changes stand out, whether they come in bursts, and whether they recur evenly."""
    sizes = np.abs(changes)
    top = np.quantile(sizes, 0.99)
    signed, unsigned = _autocorrelation(changes), _autocorrelation(np.minimum(sizes, top))
    return [
        np.log((top + 1e-4) / (sizes.mean() + 1e-4)),
        signed[1],
        signed[20:100].max(),
        unsigned[2:5].mean() - unsigned[15:25].mean(),
        unsigned[30:1200].max(),
    ]


def _unpredicted(values: Floats) -> Floats:
    """Changes over three values, less the strongest steady wave: mains hum, or breathing."""
    changes = values[3:] - values[:-3]
    spectrum = np.fft.rfft(changes - changes.mean())
    peak, reach = int(np.abs(spectrum).argmax()), 3 + len(spectrum) // 50
    spectrum[max(0, peak - reach) : peak + reach + 1] = 0
    return np.fft.irfft(spectrum)


def _autocorrelation(series: Floats) -> Floats:
    power = np.abs(np.fft.rfft(series - series.mean(), 1 << (2 * len(series)).bit_length())) ** 2
    products = np.fft.irfft(power)[: len(series)]
    return np.asarray(products / (products[0] + 1e-12))


@cache
def _fitted() -> Trees:
    stored = json.loads(files("hrvstream.recordings.text").joinpath(TREES_FILE).read_text())
    return {name: np.array(numbers) for name, numbers in stored.items()}
