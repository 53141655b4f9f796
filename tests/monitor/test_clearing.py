"""A lethal alarm clears only on an ECG's beats that are credible as this patient's."""

import numpy as np
import pytest
from msgspec.structs import replace

from hrvstream.ecg.detector import Peak
from hrvstream.monitor import AlarmSettings, EcgChunk, MonitorSettings, RrChunk
from hrvstream.monitor.alarms.ventricular import VentricularTachycardia
from hrvstream.monitor.status import StreamStatus
from hrvstream.monitor.usual_beats import UsualBeats
from tests.support.signals import Run, arrests, beat_times, chunks, ecg, fibrillation, wave

T = np.arange(90 * 250) / 250
ARRESTS = {
    "asystole": arrests(40, (20, 40)),
    "ventricular_fibrillation": np.r_[arrests(20), fibrillation(20)],
    "ventricular_tachycardia": ecg(beat_times(20), 40, ventricular=np.arange(20.2, 39.8, 0.4)),
}
STANDSTILL = 3 * ecg(beat_times(30), 90) + wave(T, beat_times(90, start=30.5), 0.017, 0.45)


@pytest.mark.parametrize("alarm", ARRESTS)
def test_a_devices_own_intervals_clear_nothing_and_the_ecg_then_does(alarm):
    feed = [*chunks(ARRESTS[alarm]), *(RrChunk([800], t=40.8 + 0.8 * k) for k in range(50))]
    assert alarm in Run(feed).standing
    assert not Run(feed + chunks(arrests(30), t0=80)).standing


def at_double_the_rate(chunk):
    return EcgChunk(np.interp(np.arange(500) / 2, np.arange(250), chunk.samples), 500, t=chunk.t)


BREAKS = {
    "clock back": lambda rest: [EcgChunk(chunk.samples, 250, t=chunk.t - 30) for chunk in rest],
    "long gap": lambda rest: [EcgChunk(chunk.samples, 250, t=chunk.t + 600) for chunk in rest],
    "another rate": lambda rest: list(map(at_double_the_rate, rest)),
    "intervals meanwhile": lambda rest: [RrChunk([800] * 15, t=57.0), *rest[12:]],
}


@pytest.mark.parametrize("name", BREAKS)
def test_what_is_known_of_the_beats_outlasts_a_break_so_p_waves_clear_nothing(name):
    feed = chunks(STANDSTILL)
    run = Run(feed[:45] + BREAKS[name](feed[45:]))
    assert run.changes("asystole") == [pytest.approx(34, abs=1.5)]
    assert sum(beat.kind != "unknown" for beat in run.beats) <= 37 + 15


def test_a_ventricular_tachycardia_does_not_become_the_usual_beat_when_the_clock_steps_back():
    feed = chunks(ecg(beat_times(20), 90, ventricular=np.arange(20.2, 89.8, 0.48)))
    run = Run(feed[:45] + BREAKS["clock back"](feed[45:]))
    assert len(run.changes("ventricular_tachycardia")) == 1


def peak(height, sharpness_hz):
    return Peak(0.0, True, "normal", 0.0, True, 1.0, 0, height, sharpness_hz, [], [], 0.0)


@pytest.mark.parametrize(
    ("height", "sharpness_hz", "is_credible"),
    [(1.0, 15, True), (0.2, 15, True), (0.9, 9, True), (0.2, 10, False)],
    ids=["the same", "a moved electrode", "an escape beat", "a P wave"],
)
def test_in_an_arrest_a_beat_is_compared_with_those_before_it(height, sharpness_hz, is_credible):
    usual = UsualBeats()
    assert usual.admit(["II"], True, peak(1.0, 15), in_arrest=False)
    assert [usual.admit(["II"], True, peak(height, sharpness_hz), in_arrest=True) for _ in range(99)] == [
        is_credible
    ] * 99


@pytest.mark.parametrize("in_mv", [True, False])
def test_on_a_lead_that_is_new_in_an_arrest_only_plain_complexes_count(in_mv):
    usual = UsualBeats()
    usual.admit(["II"], in_mv, peak(1.0, 15), in_arrest=False)
    p_waves = [peak(0.25, 14 if k % 3 == 2 else 10) for k in range(30)]  # Some look sharp, by chance.
    assert not any(usual.admit(["I"], in_mv, one, in_arrest=True) for one in p_waves)
    assert [usual.admit(["I"], in_mv, peak(0.9, 11), in_arrest=True) for _ in range(9)][-2:] == [True, True]


def test_small_beats_that_turn_far_blunter_are_doubted_before_any_alarm():
    usual = UsualBeats()
    assert usual.admit(["II"], True, peak(0.2, 14), in_arrest=False)
    assert not usual.admit(["II"], True, peak(0.18, 9), in_arrest=False)


def test_a_short_run_clears_when_the_patients_own_rate_is_as_fast():
    own = beat_times(60, 128, swing=0.01)
    run = Run(chunks(ecg(own[(own < 20) | (own > 24)], 60, ventricular=np.arange(20.2, 23.8, 0.44))))
    assert run.changes("ventricular_tachycardia") == [pytest.approx(22, abs=1), pytest.approx(35, abs=3)]


def test_a_run_stands_by_its_shape_when_its_beats_come_to_be_called_normal():
    rule, status, limits = VentricularTachycardia(), StreamStatus("bed"), AlarmSettings()
    offsets = np.arange(-12, 13)
    narrow, broad = np.exp(-((offsets / 2) ** 2)).tolist(), (-np.exp(-((offsets / 6) ** 2))).tolist()
    beats = [(0.0, narrow)] * 10 + [(0.9, broad)] * 6 + [(0.0, broad)] * 200 + [(0.0, narrow)] * 30
    for k, (chance, shape) in enumerate(beats):
        rule.observe(0.52 * k, 520, chance, shape, True, limits, status)
    assert [round(alarm.t / 0.52) for alarm in status.events] == [14, 235]


def test_in_an_arrest_small_complexes_that_keep_a_pacemakers_time_are_pulses():
    usual, small = UsualBeats(), peak(0.2, 16)
    usual.admit(["II"], True, peak(0.5, 12), in_arrest=False)
    assert usual.admit(["II"], True, small, in_arrest=True)
    assert not usual.admit(["II"], True, replace(small, keeps_time=True), in_arrest=True)


def test_a_broad_beat_with_a_t_wave_ends_an_arrest_though_nothing_is_known_of_the_patient():
    broad = peak(300, 10)
    assert not UsualBeats().admit(["II"], False, broad, in_arrest=True)
    assert UsualBeats().admit(["II"], False, replace(broad, follows_a_t_wave=True), in_arrest=True)


@pytest.mark.parametrize("counts_per_mv", [50, 200])
def test_p_waves_are_no_beats_though_counts_are_sent_as_millivolts(counts_per_mv):
    run = Run(
        chunks(counts_per_mv * (ecg(beat_times(30), 60) + wave(T[:15000], np.arange(30.5, 60), 0.02, 0.08)))
    )
    assert run.standing & {"asystole", "poor_signal"}
    assert run.alarms[0].t < 45


def test_an_infants_tachycardia_ends_an_asystole_however_fast_it_is():
    beats = np.r_[np.arange(0.3, 20, 0.4), np.arange(26, 50, 60 / 250)]
    run = Run(chunks(ecg(beats, 50)), MonitorSettings(profile="neonatal"))
    assert "asystole" in run.raised
    assert run.standing == {"tachycardia"}
