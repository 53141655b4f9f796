import neurokit2
import numpy as np
import pytest
import wfdb
from scipy import interpolate, signal

from hrvstream import features
from hrvstream.monitor import InputError
from tests.support.signals import Run, beat_times, chunks, ecg


@pytest.mark.filterwarnings("ignore")
def test_classic_hrv_agrees_with_neurokit():
    rr_ms = np.round(800 + np.random.default_rng(0).normal(0, 45, 300))
    peaks = np.cumsum(np.append(100, rr_ms)).astype(int)
    theirs = neurokit2.hrv_time(peaks, sampling_rate=1000).iloc[0]
    ours = features.hrv(rr_ms)
    assert (ours.mean_nn_ms, ours.sdnn_ms, ours.rmssd_ms, ours.pnn50) == pytest.approx(
        tuple(theirs[f"HRV_{name}"] for name in ("MeanNN", "SDNN", "RMSSD", "pNN50"))
    )
    theirs = neurokit2.hrv_nonlinear(peaks, sampling_rate=1000).iloc[0]
    assert (ours.sd1_ms, ours.sd2_ms) == pytest.approx((theirs["HRV_SD1"], theirs["HRV_SD2"]))


def test_band_powers_are_those_of_the_waves_put_in():
    t = np.arange(400) * 0.8
    result = features.spectrum(800 + 30 * np.sin(2 * np.pi * 0.1 * t) + 15 * np.sin(2 * np.pi * 0.25 * t), t)
    assert (result.lf_ms2, result.hf_ms2, result.lf_hf) == pytest.approx((450, 112.5, 4), rel=0.03)


def test_band_powers_agree_with_scipy_on_a_real_record(physionet):
    labels = wfdb.rdann(str(physionet / "mitdb/122"), "atr")
    t = labels.sample[1:400] / 360
    t = t[t < t[1] + 250]
    t, nn_ms = t[1:], 1000 * np.diff(t)
    even = interpolate.CubicSpline(t, nn_ms, bc_type="natural")(t[0] + np.arange(1000) / 4)
    f, density = signal.welch(even, 4, nperseg=400, detrend="linear")
    result = features.spectrum(nn_ms, t)
    expected = np.trapezoid(density[4:16], f[4:16]), np.trapezoid(density[15:41], f[15:41])
    assert (result.lf_ms2, result.hf_ms2) == pytest.approx(expected, rel=0.02)


def test_a_spectrum_needs_a_hundred_seconds_with_few_holes():
    t = np.arange(1, 301) * 0.8
    nn_ms = 800 + 20 * np.sin(t)
    assert features.spectrum(nn_ms[:100]).lf_ms2 is None
    assert features.spectrum(np.where(np.arange(300) % 3, nn_ms, np.nan), t).lf_ms2 is None


def test_the_live_ellipsoid_at_another_rate_is_the_plain_one():
    samples = ecg(beat_times(60), 60, 500)
    live, plain = (
        Run(chunks(samples, 500)).windows[-1].frequency_delay,
        features.frequency_delay(samples, 500),
    )
    for name in ("sd1", "sd2", "sd3"):
        assert getattr(live.same, name) == pytest.approx(getattr(plain.same, name), rel=0.02)


@pytest.mark.parametrize("function", [features.sodp, features.tvm, features.adp, features.hrv])
def test_no_difference_is_taken_across_a_break(function):
    first, second = [800, 820, 790, 850, 845], [400, 410, 405, 420]
    assert function([first, second]) == function([*first, np.nan, *second]) != function(first + second)


def test_too_few_intervals_give_none_and_not_zero():
    assert features.sodp([800, 810]).ctm is None
    assert features.tvm([]).etv is None
    assert features.adp([800, 810, 820]).angle_mean_deg is None
    assert features.hrv([800]).sdnn_ms is None
    assert features.frequency_delay(np.ones(7680)) is None


@pytest.mark.parametrize("rr_ms", [[800, 0, 810], [800, np.inf], ["fast"], [0.8, 0.82], np.ones((2, 2, 2))])
def test_what_cannot_be_intervals_is_refused(rr_ms):
    with pytest.raises(InputError, match="rr_ms"):
        features.sodp(rr_ms)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones((2, 500)),), "one lead"),
        (([np.nan] * 500,), "missing"),
        ((np.arange(500), 0), "fs_hz"),
        ((np.arange(60),), "too short"),
    ],
)
def test_what_has_no_frequency_delay_plot_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        features.frequency_delay(*arguments)
