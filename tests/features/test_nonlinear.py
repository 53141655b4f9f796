import neurokit2 as nk
import numpy as np
import pytest

from hrvstream import features
from hrvstream.errors import InputError
from hrvstream.recordings import read_annotations

NOISE = 800 + np.random.default_rng(0).normal(0, 25, 300)


@pytest.mark.parametrize("source", ["mitdb/100", "mitdb/203", "svdb/800", "svdb/845"])
@pytest.mark.parametrize("count", [60, 300])
def test_dfa_and_sample_entropy_agree_with_neurokit(physionet, source, count):
    rr_ms = 1000 * np.diff(read_annotations(str(physionet / source)).beat_times_s)[:count]
    for least, most in (4, 11), (4, 16):
        theirs, _ = nk.fractal_dfa(rr_ms, scale=np.arange(least, most + 1))
        assert features.dfa_alpha1(rr_ms, scales=(least, most)) == pytest.approx(theirs, rel=1e-6)
    for dimension, tolerance in (2, 0.2), (1, 0.15), (3, 0.5):
        theirs, _ = nk.entropy_sample(rr_ms, dimension=dimension, tolerance=tolerance * rr_ms.std(ddof=1))
        ours = features.sample_entropy(rr_ms, dimension=dimension, tolerance=tolerance)
        assert ours == (pytest.approx(theirs, rel=1e-6) if np.isfinite(theirs) else None)


def test_the_stress_index_is_of_the_intervals_less_their_smoothness_priors_trend():
    drifting = NOISE + np.linspace(-100, 100, len(NOISE))
    bends = np.diff(np.eye(len(NOISE)), 2, axis=0) * 500 / (4 * drifting.mean() / 1000) ** 2
    rest = drifting - np.linalg.solve(np.eye(len(NOISE)) + bends.T @ bends, drifting) + drifting.mean()
    amplitude = 100 * np.mean(np.abs(rest - np.median(rest)) < 25)
    expected = np.sqrt(amplitude / (2 * np.median(rest) / 1000 * np.ptp(rest) / 1000))
    assert features.stress_index(drifting) == pytest.approx(expected)
    assert features.stress_index(drifting, detrend=False) < 0.6 * expected


def test_intervals_are_joined_across_a_break():
    each = features.dfa_alpha1(NOISE), features.sample_entropy(NOISE), features.stress_index(NOISE)
    assert features.nonlinear([NOISE[:100], NOISE[100:]]) == features.Nonlinear(*each)


@pytest.mark.parametrize("nn_ms", [[], NOISE[:29], [800.1] * 300])
def test_too_few_or_equal_intervals_give_none(nn_ms):
    assert features.nonlinear(nn_ms) == features.Nonlinear(None, None, None)


def test_settings_that_define_nothing_are_refused():
    with pytest.raises(InputError, match="scales"):
        features.dfa_alpha1(NOISE, scales=(4, 4))
    with pytest.raises(InputError, match="dimension"):
        features.sample_entropy(NOISE, dimension=0)
