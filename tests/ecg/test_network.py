import os
import subprocess
import sys

import numpy as np
import pytest

from hrvstream.compiled.subroutines import entry
from hrvstream.ecg import model, network
from hrvstream.ecg.network import (
    COLUMNS,
    DILATIONS,
    FRAME,
    HOP_FRAMES,
    SHIPPED,
    STEM_SAMPLES,
    Activations,
    NetworkState,
)
from hrvstream.ecg.trace import FS_HZ, HOP
from tests.support.signals import beat_times, ecg

SAMPLES = ecg(beat_times(14), 14, FS_HZ)


@entry
def step(state, activations, samples, weights, rows):
    network.step(state[0], activations[0], samples, 1.0, 0.0, weights[0].network, rows)


def streamed(samples, forget_at=None):
    state, activations, weights = (
        NetworkState.table(),
        Activations.table(),
        model.packaged(model.DEFAULT_MODEL),
    )
    rows = np.zeros((len(samples) // HOP, HOP_FRAMES, COLUMNS), np.float32)
    for hop, own in enumerate(samples.reshape(-1, HOP)):
        if hop == forget_at:
            activations = Activations.table()
        step(state, activations, own, weights, rows[hop])
    return rows.reshape(-1, COLUMNS)


def test_hop_by_hop_it_is_the_causal_convolution_of_the_whole_signal():
    weights, channels = model.network_arrays(SHIPPED), np.empty((len(SAMPLES), 2), np.float32)
    network.prepare_signal(SAMPLES, 1.0, 0.0, channels)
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


def test_a_processor_with_narrower_vectors_gives_the_same_rows(tmp_path):
    program = (
        "import sys, numpy; from tests.ecg.test_network import *; numpy.save(sys.argv[1], streamed(SAMPLES))"
    )
    plainest = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program, tmp_path / "rows.npy"], env=plainest, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "rows.npy"), streamed(SAMPLES), atol=1e-3)
