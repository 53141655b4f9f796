import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hrvstream import features
from hrvstream.compiled.subroutines import entry
from hrvstream.features.temporal_variation_kernel import cell_entropy
from hrvstream.monitor import FeatureSettings, WindowSettings
from hrvstream.monitor.rhythm.window import RrWindow
from tests.support.signals import assert_close


def test_two_points_give_what_the_equations_give_by_hand():
    """They are (30, 40) and (40, -30), so both LE are their mean, and D_co is 10 and -10."""
    height_ms, p = 10 / (1 + math.exp(-1)), 1 - 1 / 125
    alone = -height_ms / 1000 * p * math.log(p)
    p = (1 - 2 / 125) / 2
    result = features.tvm([800, 830, 870, 840])
    assert result.z_ms == pytest.approx(-height_ms)
    assert result.etv == pytest.approx(-2 * height_ms / 1000 * p * math.log(p))
    assert result.etv_quadrants == (pytest.approx(alone), None, None, pytest.approx(alone))


def test_equal_intervals_have_no_height_and_no_entropy():
    assert repr(features.tvm([800] * 5)) == repr(features.Tvm(0.0, (None,) * 4, 0.0))


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(3, 400), st.integers(1, 9), st.sampled_from([0.001, 1, 1000 / 128]))
def test_the_kernel_equals_the_plain_version_on_fine_and_coarse_clocks(seed, count, bins, tick_ms):
    rng = np.random.default_rng(seed)
    rr_ms = tick_ms * np.round(rng.normal(900, rng.choice([3, 30, 120]), count) / tick_ms)
    window = RrWindow.empty(WindowSettings(size=400, min_intervals=1), FeatureSettings(tvm_bins=bins))
    for value in rr_ms.tolist():
        window.add(0.0, value, nn=True)
    (_, _, live, _), plain = window.groups(), features.tvm(rr_ms, bins=bins)
    for name in plain.__struct_fields__:
        assert_close(getattr(live, name), getattr(plain, name), name)


@pytest.mark.parametrize("odd", [math.nan, math.inf, -math.inf])
def test_a_point_that_is_no_number_is_counted_inside_the_grid(odd):
    x, memory = np.array([odd, 1.0, 2.0]), np.full(24, 7.0)
    entry(cell_entropy)(x, x, x, 2, np.empty(3), np.empty(3), memory[8:16])
    assert memory[8:16][memory[8:16] != 7].sum() == 3
    assert (np.delete(memory, range(8, 16)) == 7).all()
