"""A lethal rhythm must raise its alarm also when the signal keeps breaking off."""

import numpy as np
import pytest

from hrvstream.monitor import RrChunk
from tests.support.signals import Run, beat_times, chunks, ecg

T = np.arange(80 * 250) / 250


def lossy(samples, size, every):
    return [chunk for at, chunk in enumerate(chunks(samples, size=size)) if at % every != every - 1]


INTERRUPTIONS = {
    "short messages lost": lambda samples: lossy(samples, 25, 20),
    "long messages lost": lambda samples: lossy(samples, 250, 5),
    "samples missing": lambda samples: chunks(np.where(T % 2 < 0.02, np.nan, samples)),
    "bursts of noise": lambda samples: chunks(
        samples + (T % 5 > 3) * np.random.default_rng(0).normal(0, 0.5, len(T))
    ),
}


@pytest.mark.parametrize("name", INTERRUPTIONS)
def test_an_asystole_that_is_seen_only_in_pieces_is_raised(name):
    assert 24 <= Run(INTERRUPTIONS[name](ecg(beat_times(21), 80))).changes("asystole")[0] < 45


@pytest.mark.parametrize("name", INTERRUPTIONS)
@pytest.mark.parametrize("bpm", [47, 72])
def test_the_same_breaks_raise_no_alarm_about_a_beating_heart(name, bpm):
    assert Run(INTERRUPTIONS[name](ecg(beat_times(80, bpm), 80))).raised <= {"poor_signal"}


def test_a_slow_heart_alarms_though_no_four_of_its_intervals_come_in_a_row():
    assert Run(lossy(ecg(beat_times(80, 25), 80), 250, 10)).changes("bradycardia")[0] < 25


def test_slow_intervals_from_a_strap_end_a_ventricular_tachycardia_that_the_ecg_showed():
    feed = chunks(ecg(beat_times(10), 20, ventricular=np.arange(10.2, 19.8, 0.4)))
    assert "ventricular_tachycardia" in Run([*feed, RrChunk([400] * 100, t=60.0)]).standing
    assert not Run([*feed, RrChunk([800] * 50, t=60.0)]).standing
