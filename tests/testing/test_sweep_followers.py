"""Whatever is varied, the alarms are exactly those of a monitor that was given those settings."""

from functools import cache
from operator import attrgetter

import numpy as np
import pytest

from hrvstream.config import Settings
from hrvstream.monitor import MonitorSettings, RrChunk
from hrvstream.recordings import open_source
from hrvstream.testing.sweep_followers import alarms_under
from hrvstream.testing.sweep_values import SETTINGS, parse_variants
from tests.support.signals import Run, beat_times, chunks, during, ecg, fibrillation

TRIED = {
    "alarms.asystole_s": "2,9",
    "alarms.bradycardia_bpm": "20,75",
    "alarms.bradycardia_beats": "1,12",
    "alarms.tachycardia_bpm": "70,200",
    "alarms.tachycardia_beats": "2,60",
    "alarms.hysteresis_bpm": "0,50",
    "alarms.poor_signal_s": "0.5,30",
    "alarms.signal_lost_s": "2,60",
    "alarms.ventricular_tachycardia_bpm": "50,250",
    "alarms.ventricular_tachycardia_beats": "3,40",
    "alarms.pause_s": "1.5,5",
    "alarms.frequent_pvcs_per_min": "1,100",
    "alarms.asystole_before_first_beat": "true",
    "alarms.off": "asystole+ventricular_fibrillation,pause+poor_signal+lead_off+signal_lost",
    "profile": "neonatal,exercise",
    "detector": "network",
    "max_leads": "1",
    "mv_per_adc": "0.001",
    "reorder_s": "0",
    "window.min_rr_ms": "450",
    "window.max_rr_ms": "1000",
    "window.max_break_s": "0",
    "window.size": "40",
    "features.every_beats": "0",
}


def varied(setting):
    """One without a row above is tried at half its default, so a new limit needs no change here."""
    default = attrgetter(setting)(MonitorSettings())
    half = {bool: "true", tuple: "4+8"}.get(type(default))
    values = TRIED.get(setting) or half or type(default)(default / 2)
    return [one.settings_for("bed", Settings(), {}) for one in parse_variants([f"{setting}={values}"])]


@cache
def eventful():
    """A sensor not yet worn, a pause, fast and slow beats, VT, P waves alone, VF, and three gaps."""
    run = np.arange(46, 54, 0.36)
    spans = [(8, 16, 0.8), (18.6, 26, 0.8), (26, 34, 0.38), (34, 46, 0.9), (54.5, 66, 0.8), (78, 90, 1.7)]
    beats = np.sort(np.concatenate([*(np.arange(*span) for span in spans), np.arange(102, 170, 0.8)]))
    samples = ecg(beats, 170, ventricular=run, p_waves=np.arange(66, 78, 0.8))
    during(samples, 90, 101)[:] += fibrillation(11)
    sent = chunks({"I": samples, "II": 0.6 * samples})
    return [one for k, one in enumerate(sent) if not (116 <= k < 119 or 126 <= k < 139 or k == 150)]


@cache
def strap():
    """Dropped beats, a fast run, an interval that is too long, and a gap."""
    rr_ms = np.array([800] * 30 + [2400, 800] * 4 + [350] * 40 + [5000] + [1600] * 12 + [800] * 60, float)
    ends_s = np.cumsum(rr_ms) / 1000
    return [RrChunk(rr_ms[k : k + 1], t=t) for k, t in enumerate(ends_s) if not 110 < k < 128]


@cache
def usual(feed):
    return Run(feed()).alarms


def assert_exact(feed, settings):
    played = alarms_under("bed", settings, lambda _: feed)
    assert played.alarms == [Run(feed, one).alarms for one in settings]
    return played


@pytest.mark.parametrize("setting", SETTINGS)
def test_each_setting_gives_the_alarms_of_a_full_run(setting):
    differs = False
    for feed in (eventful, strap):
        played = alarms_under("bed", [MonitorSettings(), *varied(setting)], lambda _, feed=feed: feed())
        assert played.alarms == [usual(feed), *(Run(feed(), one).alarms for one in varied(setting))]
        differs |= any(one != usual(feed) for one in played.alarms)
    assert differs or not (setting in TRIED and setting.startswith("alarms.")), (
        "these signals don't put that limit to the test"
    )


@pytest.mark.parametrize(("record", "from_s"), [("cudb/cu01", 180), ("mitdb/207", 0), ("mitdb/232", 0)])
def test_so_does_each_limit_on_a_real_record(physionet, record, from_s):
    feed = list(open_source(str(physionet / record)).chunks(10))[from_s // 10 :][:8]
    limits = [one for setting in SETTINGS if setting.startswith("alarms.") for one in varied(setting)]
    assert any(assert_exact(feed, [MonitorSettings(), *limits]).alarms)


@pytest.mark.parametrize("setting", ["alarms.tachycardia_bpm", "alarms.bradycardia_bpm", "alarms.pause_s"])
def test_the_beats_are_found_once(setting):
    assert alarms_under("bed", [MonitorSettings(), *varied(setting)], lambda _: eventful()).times == 1


def test_they_are_found_again_for_a_limit_that_changes_them():
    """Once asystole is raised, small, blunt beats are doubted."""
    times = beat_times(60)
    samples = ecg(times[(times < 30) | (times > 36)], 60)
    during(samples, 35, 60)[:] = 0.12 * np.convolve(during(samples, 35, 60), np.ones(9) / 9, "same")
    feed, settings = chunks(samples), [MonitorSettings(), varied("alarms.asystole_s")[1]]
    kinds = [[beat.kind for beat in Run(feed, one).beats] for one in settings]
    assert kinds[0] != kinds[1]
    assert assert_exact(feed, settings).times == 2
