import numpy as np
import pytest

from hrvstream.ecg import network
from hrvstream.ecg.network import DILATIONS, FRAME, HOP_FRAMES, SHIPPED, STEM_SAMPLES, Network, Output
from hrvstream.ecg.trace import FS_HZ, HOP
from tests.support.signals import beat_times, ecg

SAMPLES = ecg(beat_times(14), 14, FS_HZ)


def streamed(samples, forget_at=None):
    state, rows = Network(), np.zeros((len(samples) // FRAME, len(Output)), np.float32)
    for hop, first in enumerate(range(0, len(samples), HOP)):
        if hop == forget_at:
            state.activations = None
        state.step(samples[first : first + HOP], 1.0, 0.0, SHIPPED, rows[hop * HOP_FRAMES :][:HOP_FRAMES])
    return rows


def test_hop_by_hop_it_is_the_causal_convolution_of_the_whole_signal():
    weights, channels = network.packaged(SHIPPED), np.empty((len(SAMPLES), 2), np.float32)
    network.prepare(SAMPLES, 1.0, 0.0, network.first_filter_state(), channels)
    padded = np.pad(channels, ((STEM_SAMPLES - FRAME, 0), (0, 0))).astype(float)
    patches = np.array([padded[at : at + STEM_SAMPLES].ravel() for at in range(0, len(SAMPLES), FRAME)])
    hidden = np.maximum(patches @ weights.stem[:-1] + weights.stem[-1], 0)
    for layer, dilation in zip(weights.layers, DILATIONS, strict=True):
        taps = np.hstack([np.pad(hidden, ((k * dilation, 0), (0, 0)))[: len(hidden)] for k in (2, 1, 0)])
        hidden = hidden + np.maximum(taps @ layer[:-1] + layer[-1], 0)
    np.testing.assert_allclose(streamed(SAMPLES), hidden @ weights.head[:-1] + weights.head[-1], atol=2e-3)


@pytest.mark.parametrize("hop", [1, 5, network.MEMORY_HOPS - 1, network.MEMORY_HOPS, 21])
def test_its_activations_follow_exactly_from_the_input_that_is_saved(hop):
    assert np.array_equal(streamed(SAMPLES, forget_at=hop), streamed(SAMPLES))
