import numpy as np
import pytest

from hrvstream.monitor import RrChunk
from tests.support.signals import Run, beat_times, chunks, ecg


def not_nn(rr_ms):
    return [index for index, beat in enumerate(Run([RrChunk(rr_ms, t=1000.0)]).beats) if not beat.nn]


def test_both_intervals_of_a_premature_beat_are_left_out():
    assert not_nn([800] * 20 + [560, 1040] + [800] * 20) == [20, 21]


def test_a_missed_beat_is_left_out():
    assert not_nn([800] * 20 + [1600] + [800] * 20) == [20, 21]


@pytest.mark.parametrize(
    ("mean_ms", "swing_ms", "breath_hz"), [(1000, 150, 0.2), (900, 200, 0.1), (700, 80, 0.3)]
)
def test_sinus_arrhythmia_is_not_ectopy(mean_ms, swing_ms, breath_hz):
    rr_ms = mean_ms + swing_ms * np.sin(2 * np.pi * breath_hz * np.arange(200) * mean_ms / 1000)
    assert [index for index in not_nn(rr_ms) if index > 15] == []


def test_a_sudden_new_rate_becomes_normal():
    assert max(not_nn([900] * 30 + [550] * 30)) < 36


def test_a_ventricular_beat_on_time_is_known_by_its_shape():
    times = beat_times(60)
    run = Run(chunks(ecg(np.delete(times, 40), 60, ventricular=[times[40]])))
    assert [index for index, beat in enumerate(run.beats) if not beat.nn] == [0, 40, 41]


def test_ectopy_reaches_the_rhythm_features_and_not_classic_hrv():
    beat = Run([RrChunk(([800] * 9 + [560, 1040]) * 6, t=100.0)]).beats[-1]
    assert beat.hrv.rmssd_ms == 0
    assert beat.sodp.ctm < 0.7
