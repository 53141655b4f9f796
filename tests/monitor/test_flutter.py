import numpy as np
import pytest
from scipy.signal import sawtooth

from hrvstream.monitor.rhythm.flutter import LEAST_LIKENESS, shows_flutter

T = np.arange(8 * 128) / 128
BEATS_T = np.arange(0.4, 8, 0.8)
WAVES = 0.1 * sawtooth(2 * np.pi * 5 * T, 0.8)


@pytest.mark.parametrize(
    ("between", "is_flutter"),
    [
        (WAVES, True),
        (np.random.default_rng(0).normal(0, 0.1, len(T)), False),
        (0.3 * T, False),
        (0 * T, False),
        (np.where(T < 1.5, WAVES, np.nan), False),
    ],
    ids=["sawtooth", "noise", "drift", "flat", "mostly unknown"],
)
def test_only_an_even_wave_between_the_complexes_is_flutter(between, is_flutter):
    complexes = (np.abs(T[:, None] - BEATS_T) < 0.02).any(axis=1)
    assert shows_flutter(between + complexes, 0.0, BEATS_T, LEAST_LIKENESS) == is_flutter
