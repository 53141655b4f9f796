import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hrvstream.features import delay_plot as plain
from hrvstream.features import delay_plot_kernel as kernel

delays = st.integers(1, 12)


@st.composite
def signals(draw):
    """Of odd and even lengths: pulses, an offset, and noise from slight to overwhelming."""
    rng, length = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(60, 2000))
    pulses = np.arange(length) % draw(st.integers(5, 200)) == 0
    return pulses + rng.normal(draw(st.floats(-5, 5)), draw(st.floats(0.01, 10)), length)


@settings(max_examples=40)
@given(signals(), delays, delays)
def test_the_autocorrelations_equal_equations_5_1_and_5_2(ecg, first, second):
    bins = plain.fourier_bins(ecg)
    for stages in (first,), (first, second):
        live = kernel.autocorrelation(bins.real.copy(), bins.imag.copy(), *stages)
        assert live == pytest.approx(plain.autocorrelation(bins, *stages), rel=1e-10)


@settings(max_examples=40)
@given(signals(), delays, delays, st.integers(0, 50))
def test_the_axes_equal_those_of_the_rotated_plot_wherever_the_ring_begins(ecg, first, second, start):
    pairs = (first, first), (first, second)
    live = kernel.ellipsoids(kernel.magnitudes(np.roll(ecg, start)), *pairs)
    for ours, pair in zip((live.same, live.different), pairs, strict=True):
        theirs = plain.ellipsoid(np.fft.fft(ecg - ecg.mean()), pair)
        assert ours.delays == pair
        assert (ours.sd1, ours.sd2, ours.sd3) == pytest.approx(
            (theirs.sd1, theirs.sd2, theirs.sd3), rel=1e-10
        )


@settings(max_examples=15)
@given(signals())
def test_the_delays_chosen_are_as_good_as_the_plain_choice(ecg):
    """The spectrum is symmetric, so two pairs may all but tie."""
    bins = plain.fourier_bins(ecg)
    r = partial(plain.autocorrelation, bins)
    (same, different), (plain_same, plain_different) = (
        kernel.choose_delays(bins, 12, 5),
        plain.best_delays(r, 12, 5),
    )
    assert same == plain_same
    assert r(*different) == pytest.approx(r(*plain_different), rel=1e-10)


def test_with_no_local_minimum_the_same_delay_is_that_of_the_least_value():
    assert plain.best_delays(lambda *mu: -sum(mu), 6, 4) == ((6, 6), (3, 4))
    assert plain.best_delays(lambda *mu: sum(mu), 6, 4) == ((1, 1), (1, 2))


def test_bins_that_do_not_vary_have_an_infinite_autocorrelation():
    ones = np.ones(20)
    assert kernel.autocorrelation(ones, ones, 2) == plain.autocorrelation(ones + 1j, 2) == math.inf


@pytest.mark.parametrize("pair", [(0, 1), (-5, 2), (3, -9), (60, 40), (1, 2**70)])
def test_delays_that_do_not_fit_the_bins_are_refused(pair):
    with pytest.raises(ValueError, match="do not fit"):
        kernel.ellipsoids(np.ones(100), (1, 1), pair)
