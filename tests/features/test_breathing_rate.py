import numpy as np
import pytest

from hrvstream.features.breathing_rate import breathing

BPM = 60.0
BEATS_S = np.arange(0.5, 60, 60 / BPM)
UNMARKED = np.zeros((1, len(BEATS_S)))


def swings(per_min, depth=10.0):
    """Nine series, each with its own lag behind the breath and its own noise."""
    rng = np.random.default_rng(0)
    breath = depth * np.sin(2 * np.pi * per_min / 60 * BEATS_S + rng.uniform(0, 6, (9, 1)))
    return breath + rng.normal(size=(9, len(BEATS_S)))


@pytest.mark.parametrize(("per_min", "outside_hf"), [(7, True), (15, False)])
def test_the_rate_is_that_of_the_swing_which_the_series_share(per_min, outside_hf):
    found = breathing(BEATS_S, swings(per_min), BPM, UNMARKED)
    assert (found.rate_per_min, found.outside_hf) == (pytest.approx(per_min, abs=0.3), outside_hf)


@pytest.mark.parametrize(
    "series",
    [swings(15, 0.0), np.zeros((9, len(BEATS_S))), swings(15, 10.0 * (BEATS_S < 40)), swings(27)],
    ids=["noise", "flat", "held", "may be an alias"],
)
def test_what_is_in_doubt_gives_none(series):
    assert breathing(BEATS_S, series, BPM, UNMARKED) is None


def test_marked_beats_that_keep_time_with_the_rate_may_be_its_cause():
    marks = (np.arange(len(BEATS_S)) % 12 == 0)[None].astype(float)
    assert breathing(BEATS_S, swings(15), BPM, marks) is None
    assert breathing(BEATS_S, swings(17), BPM, marks).rate_per_min == pytest.approx(17, abs=0.3)
