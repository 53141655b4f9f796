"""A sensor that nobody wears is not a patient whose heart has stopped."""

import numpy as np
import pytest
from scipy import signal

from hrvstream.monitor import Monitor
from tests.support.signals import Run, beat_times, chunks, during, ecg, fibrillation

T = np.arange(60 * 250) / 250
TECHNICAL = {"lead_off", "poor_signal"}


def hiss(size_mv, seed=0):
    return np.random.default_rng(seed).normal(0, size_mv, len(T))


def sway(size_mv, high_hz, seed):
    noise = signal.sosfilt(signal.butter(2, (0.5, high_hz), "band", fs=250, output="sos"), hiss(1, seed))
    return size_mv * noise / noise.std()


@pytest.mark.parametrize(
    "line",
    [
        pytest.param(hiss(0.001), id="converter noise"),
        pytest.param(hiss(0.008), id="quiet"),
        pytest.param(hiss(0.035) + 100 * np.exp(-T / 0.3), id="switched on"),
        pytest.param(hiss(0.005) + np.sin(2 * np.pi * 50 * T), id="50 Hz"),
        pytest.param(hiss(0.005) + 0.3 * np.sin(2 * np.pi * 60 * T), id="60 Hz"),
    ],
)
def test_before_it_is_put_on_there_is_a_technical_alarm_that_says_so(line):
    times = beat_times(60, start=30.5)
    run = Run(chunks(np.where(T < 30, line, ecg(times, 60))))
    assert run.raised
    assert run.raised <= TECHNICAL
    assert all("is the sensor on?" in alarm.message for alarm in run.alarms if alarm.active)
    assert run.alarms[0].t < 12
    np.testing.assert_allclose(run.times[run.times > 32], times[times > 32], rtol=0, atol=0.004)
    assert all(beat.hr_bpm is None for beat in run.beats if beat.t < 30)
    assert (run.states[-1], run.monitor.alarms) == ("ok", ())


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize(("high_hz", "seed"), [(3, 1), (6, 2), (9, 3)])
def test_loose_wires_that_sway_give_no_rhythm(mains_hz, high_hz, seed):
    line = np.sin(2 * np.pi * mains_hz * T) + sway(0.15, high_hz, seed) * ((T > 15) & (T < 45))
    run = Run(chunks(line))
    assert run.raised
    assert run.raised <= TECHNICAL
    assert not len(run.rr_ms)


def test_a_heart_is_found_under_the_same_hum_and_then_its_fibrillation_too():
    samples = ecg(beat_times(30), 60) + np.sin(2 * np.pi * 50 * T)
    during(samples, 30, 60)[:] += fibrillation(30, 0.3)
    assert Run(chunks(samples)).standing == {"ventricular_fibrillation"}


@pytest.mark.parametrize("quiet_s", [0, 20])
def test_fibrillation_alarms_though_no_beat_has_been_seen(quiet_s):
    samples = hiss(0.008) + 0.2 * np.sin(2 * np.pi * 50 * T)
    during(samples, quiet_s, 60)[:] += fibrillation(60 - quiet_s)
    run = Run(chunks(samples))
    assert run.changes("ventricular_fibrillation") == [pytest.approx(quiet_s + 4, abs=3)]
    assert [alarm.name for alarm in run.monitor.alarms] == ["ventricular_fibrillation"]


@pytest.mark.parametrize(("noise_mv", "alarm"), [(0.001, "lead_off"), (0.005, "asystole")])
def test_after_a_heartbeat_only_converter_noise_is_a_lead_off(noise_mv, alarm):
    assert Run(chunks(np.where(T < 20, ecg(beat_times(20), 60), hiss(noise_mv)))).raised == {alarm}


def test_a_heartbeat_is_remembered_through_a_long_gap_and_a_restart():
    monitor = Monitor.restore(Run(chunks(ecg(beat_times(10), 10))).monitor.save())
    for chunk in chunks(hiss(0.008)[: 10 * 250], t0=500.0):
        monitor.feed(chunk)
    assert [alarm.name for alarm in monitor.alarms] == ["asystole"]
