"""The beat network: a small causal convolutional network that reads one lead, a hop at a time.

    128 Hz samples ─▶ prepare ─▶ two channels ─▶ stem ─▶ ten residual layers ─▶ a row of log-odds per frame

A *frame* is four samples. The row that comes out with a frame is about the moment LAG samples before it, so
the network has seen the whole complex, and about five seconds before. Of anything older it is told only the
usual beat's height. The rest is kept in `shapes` and `classifier`. docs/evidence/model.md has its data.
"""

import math
from enum import IntEnum

import numpy as np

from hrvstream.compiled.arrays import Floats, Singles
from hrvstream.compiled.packed import Packed, array
from hrvstream.compiled.subroutines import copy, entry, scratch_singles, subroutine
from hrvstream.ecg.convolution import OUTPUTS, convolve
from hrvstream.ecg.trace import FS_HZ, HOP

FRAME = 4
HOP_FRAMES = HOP // FRAME
LAG = 48
CHANNELS = 2
STEM_SAMPLES = 16
WIDTH = OUTPUTS
DILATIONS = (1, 2, 4, 8, 16, 32, 1, 3, 9, 2)
MEMORY_HOPS = math.ceil((2 * sum(DILATIONS) * FRAME + STEM_SAMPLES) / HOP) + 1
"""No input from longer ago reaches the newest hop's output."""

SHIPPED = "all"


class Output(IntEnum):
    """The columns of a row."""

    BEAT = 0
    NORMAL = 1
    """With the next three: a softmax over what the beat is, if there is one."""
    SUPRAVENTRICULAR = 2
    VENTRICULAR = 3
    PACED = 4
    FIBRILLATION = 5
    """Ventricular fibrillation or flutter."""
    NOISE = 6
    """That a beat here could be missed or made up."""
    ATRIAL_FIBRILLATION = 7


COLUMNS = len(Output)
KNEE_MV = 0.1  # Where the first channel turns from linear to logarithmic.
LARGEST_MV = 5.0  # A larger signal is scaled down to this.
SMALLEST_MV = 0.02  # The second channel magnifies nothing smaller.
TALLEST_MV, PEAK_OF_HEIGHT = 2.5, 0.6  # A height that was learnt from artefact must not hide the beats.
PEAK_HOPS = 6
_HIGH_PASS = math.exp(-2 * math.pi * 0.7 / FS_HZ)
_NOTCH_RADIUS = 0.8
_NOTCHES = np.cos(2 * np.pi * np.array([50.0, 60.0]) / FS_HZ)
# The filters' state: two values for the high-pass and for each notch. The peaks of the last hops follow.
LAST_SAMPLE, _HIGH_PASSED, _NOTCH_LAST, _NOTCH_BEFORE = range(4)
_FILTERS = _NOTCH_LAST + 2 * len(_NOTCHES)
_IN_MV, _OF_PEAK = range(CHANNELS)


@subroutine
def prepare(samples: Floats, mv_per_unit: float, height: float, state: Floats, channels: Singles) -> None:
    """Fill `channels` from whole hops of `samples`, with the baseline and the mains filtered out.

    The first channel keeps the size in mV, compressed. The second is the signal over its peak of the last
    three seconds, or over the usual beat's if that is larger, so that P waves stay small when the beats stop.
    `height` is that beat's, or 0. If `mv_per_unit` is 0, for not known, the peak is taken for 1 mV.
    """
    peaks = state[_FILTERS:]
    for first in range(0, len(samples), HOP):
        peak = 1e-30
        for k in range(PEAK_HOPS - 1):
            peaks[k] = peaks[k + 1]
            peak = max(peak, peaks[k])
        peaks[-1] = 0.0
        for i in range(first, first + HOP):
            value = state[_HIGH_PASSED] = _HIGH_PASS * (state[_HIGH_PASSED] + samples[i] - state[LAST_SAMPLE])
            state[LAST_SAMPLE] = samples[i]
            for k in range(2):
                twice_cos, r = 2 * _NOTCHES[k], _NOTCH_RADIUS
                last, before = state[_NOTCH_LAST + 2 * k], state[_NOTCH_BEFORE + 2 * k]
                inner = value + r * twice_cos * last - r * r * before
                value = (inner - twice_cos * last + before) * (1 - r * twice_cos + r * r) / (2 - twice_cos)
                state[_NOTCH_LAST + 2 * k], state[_NOTCH_BEFORE + 2 * k] = inner, last
            peaks[-1] = max(peaks[-1], abs(value))
            peak = max(peak, abs(value))
            gain = min(mv_per_unit, LARGEST_MV / peak) if mv_per_unit else 1 / peak
            knees = abs(value) * gain / KNEE_MV
            asinh = math.log(knees + math.sqrt(knees * knees + 1))
            channels[i, _IN_MV] = math.copysign(asinh, value)
            channels[i, _OF_PEAK] = value / max(
                peak, SMALLEST_MV / gain, PEAK_OF_HEIGHT * min(height, TALLEST_MV / gain)
            )
    for k in range(_HIGH_PASSED, _FILTERS):  # On a flat line they would decay to slow, denormal numbers.
        if abs(state[k]) < 1e-25:
            state[k] = 0.0


_prepare = entry(prepare)


def prepare_signal(samples: Floats, mv_per_unit: float, height: float, channels: Singles) -> None:
    """The same for a whole signal, from Python."""
    _prepare(samples, mv_per_unit, height, NetworkState.blank["filters"].copy(), channels)


class NetworkWeights(Packed):
    """Each matrix has a row for each input, and its biases in the last."""

    stem: Singles = array(STEM_SAMPLES * CHANNELS + 1, WIDTH, dtype=np.float32)
    layers: Singles = array(len(DILATIONS), 3 * WIDTH + 1, WIDTH, dtype=np.float32)
    head: Singles = array(WIDTH + 1, WIDTH, dtype=np.float32)
    """Only its first COLUMNS are used."""


class NetworkState(Packed):
    """The network's state on one lead."""

    hops: int
    filters: Floats = array(_FILTERS + PEAK_HOPS)
    channels: Singles = array(MEMORY_HOPS * HOP, CHANNELS, dtype=np.float32)
    """The newest input."""


class Activations(Packed):
    """What each layer still needs of its earlier inputs. It follows from `channels`, so it isn't saved."""

    known: bool
    earlier: Singles = array(2 * sum(DILATIONS), WIDTH, dtype=np.float32)


_DILATIONS = np.array(DILATIONS)
_HOP_VALUES = HOP_FRAMES * WIDTH
_NOW = 2 * max(DILATIONS) * WIDTH  # Where this hop's values start, after room for the earlier ones.
_ALL_VALUES = _NOW + _HOP_VALUES


@subroutine
def step(
    network: NetworkState,
    activations: Activations,
    samples: Floats,
    mv_per_unit: float,
    height: float,
    weights: NetworkWeights,
    rows: Singles,
) -> None:
    """Take a hop of samples, and append its frames to `rows`."""
    channels, outputs = network.channels, scratch_singles(_HOP_VALUES)
    for ago in range(0 if activations.known else min(network.hops, MEMORY_HOPS - 1), -1, -1):
        if not ago:
            copy(channels, HOP * CHANNELS, channels, 0, (len(channels) - HOP) * CHANNELS)
            prepare(samples, mv_per_unit, height, network.filters, channels[-HOP:])
        _forward(channels, len(channels) - max(ago, 1) * HOP, activations.earlier, weights, outputs)
    network.hops, activations.known = network.hops + 1, True
    kept = len(rows) - HOP_FRAMES
    copy(rows, HOP_FRAMES * COLUMNS, rows, 0, kept * COLUMNS)
    for frame in range(HOP_FRAMES):
        copy(outputs, frame * WIDTH, rows, (kept + frame) * COLUMNS, COLUMNS)


@subroutine
def _forward(channels: Singles, first: int, earlier: Singles, weights: NetworkWeights, into: Singles) -> None:
    """The hop that starts at `channels[first]`. `into` holds each layer's change in turn, then the rows."""
    hidden, at = scratch_singles(_ALL_VALUES), 0
    patch = (first + FRAME - STEM_SAMPLES) * CHANNELS
    convolve(channels, patch, FRAME * CHANNELS, 0, STEM_SAMPLES * CHANNELS, weights.stem, into)
    for layer in range(len(_DILATIONS) + 1):
        for i in range(_HOP_VALUES):
            hidden[_NOW + i] += into[i] if into[i] > 0 else np.float32(0)
        if layer < len(_DILATIONS):
            gap = _DILATIONS[layer] * WIDTH
            copy(earlier, at, hidden, _NOW - 2 * gap, 2 * gap)
            convolve(hidden, _NOW - 2 * gap, WIDTH, gap, WIDTH, weights.layers[layer], into)
            copy(hidden, _ALL_VALUES - 2 * gap, earlier, at, 2 * gap)
            at += 2 * gap
    convolve(hidden, _NOW, WIDTH, 0, WIDTH, weights.head, into)
