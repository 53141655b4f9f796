import copy
import pickle
import re

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from hrvstream.monitor import AlarmSettings, EcgChunk, InputError, Monitor, MonitorSettings
from hrvstream.monitor.profiles import PROFILES
from hrvstream.recordings import open_source
from tests.support.signals import Run, chunks, during, ecg, fibrillation, wave

FS = 500.0


def times_at(*stretches):
    """Beats whose rate moves evenly from one (second, bpm) to the next, and swings with breathing."""
    seconds, bpm = zip(*stretches, strict=True)
    times = [0.5]
    while times[-1] < seconds[-1] - 1:
        times.append(
            times[-1] + 60 / np.interp(times[-1], seconds, bpm) * (1 + 0.015 * np.sin(4.5 * times[-1]))
        )
    return np.array(times)


def newborn(times, seconds, ventricular=()):
    """A QRS of about 50 ms with a deep S wave, a PR of 100 ms, and a low T wave."""
    t = np.arange(round(seconds * FS)) / FS
    waves = [(-0.09, 0.013, 0.12), (-0.015, 0.004, -0.1), (0, 0.006, 0.7), (0.017, 0.006, -0.45)]
    drawn = sum(wave(t, times + at, width, mv) for at, width, mv in [*waves, (0.18, 0.03, 0.15)])
    wide = np.asarray(ventricular, dtype=float)
    drawn += wave(t, wide, 0.02, -1.1) + wave(t, wide + 0.14, 0.035, 0.4)
    return drawn + np.random.default_rng(2).normal(0, 0.01, len(t))


def raised(samples, profile, fs=FS):
    return Run(chunks(samples, fs, 5000), MonitorSettings(profile=profile)).raised


def test_a_limit_that_is_given_wins_even_if_it_is_an_adults():
    limits = MonitorSettings(profile="exercise", alarms=AlarmSettings(tachycardia_bpm=140.0)).alarms
    assert (limits.bradycardia_bpm, limits.tachycardia_bpm) == (35, 140)


def test_settings_without_a_profile_are_those_of_the_first_release():
    for limits in (AlarmSettings(), MonitorSettings().alarms):
        assert (limits.asystole_s, limits.bradycardia_bpm, limits.tachycardia_bpm) == (4, 40, 140)


def test_a_profile_outlasts_saving_pickling_and_json():
    settings = MonitorSettings(profile="neonatal", alarms=AlarmSettings(pause_s=3, off=["pause"]))
    assert Monitor.restore(Monitor("cot", settings).save()).settings == settings
    assert pickle.loads(pickle.dumps(settings)) == settings
    assert msgspec.json.decode(msgspec.json.encode(settings), type=MonitorSettings) == settings


@pytest.mark.parametrize(
    "carry",
    [
        copy.copy,
        copy.deepcopy,
        lambda settings: pickle.loads(pickle.dumps(settings)),
        lambda settings: msgspec.json.decode(msgspec.json.encode(settings), type=MonitorSettings),
        lambda settings: Monitor.restore(Monitor("cot", settings).save()).settings,
    ],
    ids=["copy", "deepcopy", "pickle", "json", "restore"],
)
def test_settings_that_have_travelled_still_know_which_limits_were_given(carry):
    settings = carry(MonitorSettings(alarms=AlarmSettings(asystole_s=4)))
    limits = replace(settings, profile="neonatal", alarms=replace(settings.alarms, pause_s=2)).alarms
    assert (limits.bradycardia_bpm, limits.asystole_s, limits.pause_s) == (100, 4, 2)


def test_a_limit_that_is_read_from_other_settings_and_given_wins():
    given = AlarmSettings(tachycardia_bpm=AlarmSettings().tachycardia_bpm)
    assert MonitorSettings(profile="exercise", alarms=given).alarms.tachycardia_bpm == 140
    assert (given != AlarmSettings(), len({given, AlarmSettings()})) == (False, 1)


def test_a_limit_that_crosses_the_profiles_is_refused_with_both_values():
    with pytest.raises(InputError, match="less than tachycardia_bpm, but they are 100 and 95"):
        MonitorSettings(profile="neonatal", alarms=AlarmSettings(tachycardia_bpm=95))
    with pytest.raises(InputError, match="profile must be one of adult, paediatric"):
        MonitorSettings(profile="pediatric")


def test_the_manual_gives_each_profiles_real_limits(pytestconfig):
    page = (pytestconfig.rootpath / "docs/reference/alarms.md").read_text("utf-8")
    rows = re.findall(r"^\| `(\w+)` \| ([\d.| ]+) \|$", page, re.MULTILINE)
    stated = {name: [float(value) for value in values.split("|")] for name, values in rows}
    assert stated == {name: [limits[name] for limits in PROFILES.values()] for name in PROFILES["adult"]}


def test_a_healthy_newborn_is_critical_only_by_an_adults_limits():
    samples = newborn(times_at((0, 120), (40, 170), (80, 170), (120, 120)), 120)
    assert (raised(samples, "neonatal"), raised(samples, "adult")) == (set(), {"tachycardia"})


@pytest.mark.parametrize(
    ("profile", "usual", "bpm", "name"),
    [
        ("neonatal", 140, 75, "bradycardia"),
        ("neonatal", 140, 260, "tachycardia"),
        ("paediatric", 110, 50, "bradycardia"),
        ("paediatric", 110, 220, "tachycardia"),
    ],
)
def test_a_childs_dangerous_rate_is_raised(profile, usual, bpm, name):
    times = times_at((0, usual), (20, usual), (21, bpm), (35, bpm))
    assert raised(newborn(times, 35), profile) == {name}


@pytest.mark.parametrize(("stop_s", "name"), [(1.6, "pause"), (3.2, "asystole")])
def test_a_newborns_heart_may_stop_for_less_long(stop_s, name):
    times = times_at((0, 140), (35, 140))
    samples = newborn(times[(times < 20) | (times > 20 + stop_s)], 35)
    assert raised(samples, "neonatal") == {name}


def test_a_newborns_ventricular_tachycardia_is_raised():
    samples = newborn(times_at((0, 140), (21, 140)), 30, ventricular=np.arange(20.4, 30, 60 / 190))
    assert "ventricular_tachycardia" in raised(samples, "neonatal")


def test_a_real_exercise_test_sped_up_to_a_runners_rate_is_critical_only_by_an_adults_limits(physionet):
    """Record 301 peaks at about 130 bpm. Played 1.35 times as fast, its hardest minutes reach 175."""
    record = open_source(str(physionet / "stdb/301"))
    minutes = list(record.chunks(60))[18:20]
    feed = [EcgChunk(minute.leads, 1.35 * minute.fs_hz) for minute in minutes]
    running = Run(feed, MonitorSettings(profile="exercise"))
    assert 150 < 60_000 / np.median(running.rr_ms) < 180
    assert (running.raised, Run(feed).raised) == (set(), {"tachycardia"})


def test_a_runners_emergencies_are_raised():
    times = times_at((0, 150), (20, 180), (41, 180))
    running, arrest = ecg(times, 40), ecg(times[times < 30], 40)
    fibrillating = arrest.copy()
    during(fibrillating, 30, 40)[:] += fibrillation(10)
    ventricular = ecg(times[times < 30], 40, ventricular=np.arange(30.2, 40, 60 / 185))
    assert raised(running, "exercise", 250) == set()
    assert raised(arrest, "exercise", 250) == {"asystole"}
    assert "ventricular_fibrillation" in raised(fibrillating, "exercise", 250)
    assert "ventricular_tachycardia" in raised(ventricular, "exercise", 250)
    assert raised(ecg(times_at((0, 170), (20, 170), (21, 230), (30, 230)), 30), "exercise", 250) == {
        "tachycardia"
    }
