import numpy as np
import pytest

from hrvstream.monitor import AlarmSettings, Ectopy, Monitor, MonitorSettings, RrChunk
from tests.support.signals import Run, beat_times, chunks, during, ecg, fibrillation


def rr_run(*stretches, settings=None):
    """Each stretch is a rate in bpm and a number of beats. The first beat is at 0."""
    rr_ms = np.concatenate([np.full(count, 60_000 / bpm) for bpm, count in stretches])
    return Run([RrChunk(rr_ms, t=rr_ms.sum() / 1000)], settings)


def arrest(start_s=30, end_s=50, seconds=70):
    times = beat_times(seconds)
    return ecg(times[(times < start_s) | (times > end_s)], seconds)


@pytest.mark.parametrize(("name", "bpm", "beats"), [("bradycardia", 38, 4), ("tachycardia", 150, 8)])
def test_a_rate_alarm_goes_by_the_mean_of_its_number_of_beats(name, bpm, beats):
    assert name not in rr_run((70, 20), (bpm, beats - 1), (70, 20)).raised
    run = rr_run((60, 20), (bpm, beats), (60, 20))
    raised, cleared = (alarm for alarm in run.alarms if alarm.name == name)
    assert (raised.onset, raised.t) == pytest.approx((20, 20 + beats * 60 / bpm), abs=0.001)
    assert (raised.severity, cleared.active) == ("critical", False)
    assert 5 <= round(cleared.t - raised.t) <= 7


@pytest.mark.parametrize(
    ("bpm", "message"),
    [
        (39.97, "39.9 bpm over 4 beats: below 40"),
        (39.3, "39 bpm over 4 beats: below 40"),
        (140.02, "140.1 bpm over 8 beats: above 140"),
    ],
)
def test_a_rate_is_not_rounded_onto_the_limit_that_it_has_passed(bpm, message):
    monitor = Monitor("bed")
    monitor.feed(RrChunk([60_000 / bpm] * 10))
    assert [alarm.message for alarm in monitor.alarms] == [message]


def test_a_fast_irregular_rhythm_raises_one_tachycardia_though_many_beats_are_under_the_limit():
    rr_ms = np.random.default_rng(0).uniform(270, 520, 600)
    assert (rr_ms > 60_000 / 140).mean() > 0.3
    assert Run([RrChunk(rr_ms, t=rr_ms.sum() / 1000)]).changes("tachycardia") == [pytest.approx(4, abs=2)]


def test_a_rate_that_hovers_at_the_limit_raises_one_alarm():
    assert len(rr_run((150, 20), *[(138, 10), (143, 20)] * 4).changes("tachycardia")) == 1


def test_bursts_of_a_fast_rate_raise_two_alarms_and_the_second_clears_a_minute_after_the_last():
    run = rr_run(*[(170, 17), (60, 20)] * 6, (60, 60))
    assert run.changes("tachycardia") == pytest.approx([3, 11, 29, 6 * 26 - 20 + 60], abs=1.1)


def test_limits_are_settings():
    settings = MonitorSettings(alarms=AlarmSettings(bradycardia_bpm=50, tachycardia_bpm=180))
    assert rr_run((45, 10), (170, 40), settings=settings).raised - {"atrial_fibrillation"} == {"bradycardia"}


def test_a_long_interval_from_a_strap_is_no_asystole():
    assert rr_run((70, 20), (6, 1), (70, 20)).raised == {"poor_signal"}


def test_intervals_in_seconds_raise_an_alarm_that_says_so():
    (alarm,) = Run([RrChunk([0.812])] * 12, now=100.0).alarms
    assert (alarm.name, "in seconds" in alarm.message) == ("poor_signal", True)


def test_a_strap_off_the_skin_is_a_lead_off():
    run = Run([RrChunk([800] * 9, t=10.0), RrChunk([700], t=11.0, contact=False), RrChunk([800] * 9, t=30.0)])
    assert run.states == ["warming_up", "ok", "lead_off", "ok"]
    assert 700 not in run.rr_ms


@pytest.mark.parametrize(
    ("pause_s", "raised"),
    [(2.8, set()), (3.2, {"pause"}), (3.7, {"pause"}), (4.3, {"asystole"})],
)
def test_a_pause_is_three_seconds_without_a_beat_and_asystole_four(pause_s, raised):
    times = np.append(np.arange(0.5, 20, 0.8), 19.7 + pause_s + np.arange(0, 10, 0.8))
    run = Run(chunks(ecg(times, 34)))
    assert run.raised == raised
    assert run.rr_ms.max() <= 3000


def test_pause_after_pause_is_a_bradycardia():
    times = np.append(np.arange(0.5, 20, 0.8), np.arange(23, 40, 3.3))
    assert Run(chunks(ecg(times, 40))).standing == {"pause", "bradycardia"}


def test_a_pause_is_raised_when_it_ends_and_stands_for_ten_seconds():
    times = np.append(np.arange(0.5, 20, 0.8), 22.2 + np.arange(0, 20, 0.8))
    run = Run(chunks(ecg(times, 42)), MonitorSettings(alarms=AlarmSettings(pause_s=2)))
    raised, cleared = run.alarms
    assert (raised.name, raised.severity, raised.message) == ("pause", "warning", "No beat for 2.5 s")
    assert (raised.onset, raised.t, cleared.t) == pytest.approx((19.7, 22.2, 32.6), abs=0.02)


def ventricular_run(count, bpm, settings=None):
    run_s = 20.2 + np.arange(count) * 60 / bpm
    normal = np.append(np.arange(0.5, 20, 0.8), np.arange(run_s[-1] + 1, 59, 0.8))
    return Run(chunks(ecg(normal, 60, ventricular=run_s)), settings)


@pytest.mark.parametrize("bpm", [110, 150, 200])
def test_five_fast_ventricular_beats_are_a_tachycardia(bpm):
    assert "ventricular_tachycardia" not in ventricular_run(4, bpm).raised
    raised, cleared = (alarm for alarm in ventricular_run(5, bpm).alarms if alarm.name != "tachycardia")
    assert (raised.name, raised.severity) == ("ventricular_tachycardia", "critical")
    assert (raised.onset, raised.t) == pytest.approx((20.2, 20.2 + 240 / bpm), abs=0.05)
    assert 10 <= cleared.t - raised.t < 12


def test_a_slow_ventricular_run_or_a_fast_narrow_one_is_no_ventricular_tachycardia():
    assert not ventricular_run(8, 85).raised
    times = np.append(np.arange(0.5, 20, 0.8), np.arange(20.2, 39.5, 0.35))
    assert Run(chunks(ecg(times, 40))).raised == {"tachycardia"}


def test_the_limits_of_ventricular_tachycardia_are_settings():
    alarms = AlarmSettings(ventricular_tachycardia_bpm=80, ventricular_tachycardia_beats=3)
    assert ventricular_run(3, 90, MonitorSettings(alarms=alarms)).raised == {"ventricular_tachycardia"}


def test_a_sustained_ventricular_tachycardia_never_becomes_the_patients_normal():
    run = Run(chunks(ecg(np.arange(0.5, 20, 0.8), 320, ventricular=np.arange(20.2, 319.7, 0.46))))
    assert run.changes("ventricular_tachycardia") == [pytest.approx(22, abs=0.5)]
    assert {beat.kind for beat in run.beats if beat.t > 20} == {"ventricular"}


@pytest.mark.parametrize(("every", "limit", "expected"), [(9, 10, 0), (5, 10, 2), (5, 20, 0)])
def test_frequent_pvcs_are_more_than_the_limit_in_a_minute(every, limit, expected):
    times = np.arange(0.5, 159.5, 0.8)
    early = (np.arange(len(times)) % every == every - 1) & (times < 90)
    samples = ecg(times[~early], 160, ventricular=times[early] - 0.3)
    run = Run(chunks(samples), MonitorSettings(alarms=AlarmSettings(frequent_pvcs_per_min=limit)))
    assert len(run.changes("frequent_pvcs")) == len(run.alarms) == expected
    assert run.windows[1].ectopy is None
    assert run.windows[7].ectopy.ventricular_per_min == pytest.approx(75 / every, abs=1)
    assert run.windows[-1].ectopy == Ectopy(0.0, 0.0)


def test_an_onset_of_frequent_pvcs_does_not_reach_into_the_episode_before():
    times = np.arange(0.5, 129.5, 0.8)
    early = (np.arange(len(times)) % 3 == 2) & ((times < 30) | (times > 100))
    run = Run(chunks(ecg(times[~early], 130, ventricular=times[early] - 0.3)))
    _, cleared, again = [alarm for alarm in run.alarms if alarm.name == "frequent_pvcs"]
    assert again.t - 60 < cleared.t == again.onset


def test_an_alarm_stands_through_a_lead_fault_and_a_lost_signal():
    samples = arrest(20, 70)
    during(samples, 30, 70)[:] = np.nan
    monitor = Run(chunks(samples)).monitor
    monitor.lose_signal(10)
    assert {alarm.name for alarm in monitor.alarms} == {"asystole", "lead_off", "signal_lost"}


def test_a_lost_signal_goes_offline_until_the_next_chunk():
    feed, monitor = chunks(ecg(beat_times(40), 40)), Monitor("bed")
    for chunk in feed[:20]:
        monitor.feed(chunk)
    alarm = monitor.lose_signal(10)[-1]
    assert (alarm.name, alarm.onset, alarm.t, monitor.state) == ("signal_lost", 20, 30, "offline")
    later = [event for chunk in feed[32:] for event in monitor.feed(chunk)]
    assert [(event.name, event.active) for event in later if hasattr(event, "name")] == [
        ("signal_lost", False)
    ]
    assert monitor.state == "ok"


@pytest.mark.parametrize("height_mv", [0.15, 0.5, 2.0])
@pytest.mark.parametrize("noise_mv", [0.0, 0.02])
def test_fibrillation_is_never_dismissed_as_noise(height_mv, noise_mv):
    samples = arrest()
    during(samples, 30, 50)[:] += fibrillation(20, height_mv) + np.random.default_rng(0).normal(
        0, noise_mv, 5000
    )
    run = Run(chunks(samples))
    raised, cleared = run.changes("ventricular_fibrillation")
    assert 30 < raised < 38
    assert 50 < cleared < 60
    assert "poor_signal" not in run.raised
    assert not ((run.times > raised) & (run.times < 50)).any()


def test_fibrillation_from_the_first_sample_is_found():
    run = Run(chunks(fibrillation(10)))
    assert run.standing == {"ventricular_fibrillation"}
    assert run.changes("ventricular_fibrillation")[0] < 6


def test_fibrillation_that_dies_away_becomes_asystole_with_no_moment_unalarmed():
    samples = arrest(20, 70)
    during(samples, 20, 40)[:] += fibrillation(20)
    run = Run(chunks(samples))
    assert [alarm.name for alarm in run.monitor.alarms] == ["asystole"]
    assert run.changes("asystole")[0] <= run.changes("ventricular_fibrillation")[1]


@pytest.mark.parametrize(
    ("intervals", "raised"),
    [
        ([900, 2700, 900, 2700], ["poor_signal"]),
        ([2700, 1800], ["poor_signal"]),
        ([900, 2250, 2250], ["bradycardia"]),
        ([2700] * 3, ["poor_signal", "bradycardia"]),
        ([900, 2700] * 6, ["poor_signal", "bradycardia"]),
    ],
)
def test_a_straps_drop_outs_are_technical_unless_they_go_on_as_a_heart_block_does(intervals, raised):
    run = Run([RrChunk([900] * 30 + intervals + [900] * 30)])
    assert [alarm.name for alarm in run.alarms if alarm.active and alarm.severity != "warning"] == raised
    assert not run.monitor.alarms


def test_an_interval_as_long_as_an_asystole_is_not_passed_over():
    run = Run([RrChunk([800] * 30 + [6400] + [800] * 30)])
    assert run.raised == {"poor_signal"}
    assert run.changes("poor_signal") == [pytest.approx(30.4), pytest.approx(35, abs=1)]


def test_a_single_pause_on_an_rr_feed_is_not_left_to_an_alarm_that_only_an_ecg_raises():
    run = Run([RrChunk([400] * 30 + [2200] + [400] * 4)], MonitorSettings(profile="neonatal"))
    assert [alarm.name for alarm in run.alarms] == ["bradycardia"]


@pytest.mark.parametrize(("profile", "from_ms", "to_ms"), [("adult", 1300, 1560), ("neonatal", 420, 630)])
def test_a_heart_that_slows_smoothly_past_the_limit_has_dropped_no_beats(profile, from_ms, to_ms):
    dip = [*np.linspace(from_ms, to_ms, 12), to_ms, to_ms, *np.linspace(to_ms, from_ms, 12)]
    run = Run([RrChunk([from_ms] * 40 + dip + [from_ms] * 40)], MonitorSettings(profile=profile))
    assert run.raised == {"bradycardia"}
