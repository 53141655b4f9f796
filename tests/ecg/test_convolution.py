import numpy as np
import pytest

from hrvstream.compiled.subroutines import entry
from hrvstream.ecg import convolution
from hrvstream.ecg.convolution import OUTPUTS

convolve = entry(convolution.convolve)
FIT = {"first": 5, "stride": 8, "gap": 16, "width": 8, "rows": 25, "columns": OUTPUTS, "frames": 8}
INPUTS = np.random.default_rng(0).normal(size=101).astype(np.float32)  # The last is the last that is needed.


def convolved(first, stride, gap, width, rows, columns, frames):
    weights = np.random.default_rng(1).normal(size=(rows, columns)).astype(np.float32)
    convolve(INPUTS, first, stride, gap, width, weights, into := np.empty(frames * OUTPUTS, np.float32))
    return weights, into.reshape(frames, OUTPUTS)


def test_each_frame_is_the_weighted_sum_of_its_taps():
    weights, frames = convolved(**FIT)
    for frame, outputs in enumerate(frames):
        taps = np.concatenate([INPUTS[5 + 8 * frame + 16 * tap :][:8] for tap in range(3)])
        np.testing.assert_allclose(outputs, weights[-1] + taps @ weights[:-1], atol=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        {"first": 6},
        {"first": -1},
        {"stride": 9},
        {"gap": -16},
        {"width": 0},
        {"rows": 24},
        {"columns": 32},
        {"frames": 7},
    ],
    ids=str,
)
def test_it_never_goes_past_an_array(change):
    with pytest.raises(IndexError, match="convolution"):
        convolved(**FIT | change)
