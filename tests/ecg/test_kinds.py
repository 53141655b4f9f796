"""What each beat is, on signals made here. The figures on real records come from `hrvstream evaluate`."""

from collections import Counter

import numpy as np
import pytest

from hrvstream.monitor import RrChunk
from tests.support.signals import Run, beat_times, chunks, during, ecg, wave

TIMES = beat_times(60)
T = np.arange(60 * 250) / 250
EARLY = np.arange(len(TIMES)) % 9 == 8


def kinds(samples):
    return [beat.kind for beat in Run(chunks(samples)).beats]


@pytest.mark.parametrize("sign", [1, -1])
def test_early_broad_beats_are_ventricular_and_no_interval_beside_one_is_nn(sign):
    run = Run(chunks(sign * ecg(TIMES[~EARLY], 60, ventricular=TIMES[EARLY] - 0.3)))
    assert [beat.kind for beat in run.beats] == np.where(EARLY, "ventricular", "normal").tolist()
    assert [beat.nn for beat in run.beats[1:]] == (~EARLY[1:] & ~EARLY[:-1]).tolist()


def test_early_beats_of_the_usual_shape_are_supraventricular():
    run = Run(chunks(ecg(TIMES - 0.27 * np.cumsum(EARLY), 59 - 0.27 * EARLY.sum() + 1)))
    assert [beat.kind for beat in run.beats] == np.where(EARLY, "supraventricular", "normal").tolist()
    assert run.windows[-1].ectopy.supraventricular_per_min == pytest.approx(8, abs=1)


@pytest.mark.parametrize("bpm", [70, 115])
def test_bundle_branch_block_is_normal(bpm):
    times = beat_times(60, bpm)
    broad = wave(T, times - 0.02, 0.02, 0.8) + wave(T, times + 0.03, 0.02, 0.7)
    run = Run(chunks(ecg([], 60, p_waves=times - 0.19) + broad + wave(T, times + 0.24, 0.05, -0.25)))
    assert [beat.kind for beat in run.beats[5:]] == ["normal"] * (len(times) - 5)
    assert not run.raised


def test_broad_beats_that_follow_a_spike_are_paced():
    times = np.arange(0.6, 59, 0.85)
    samples = ecg([], 60, ventricular=times)
    samples[np.round((times - 0.07) * 250).astype(int)] += 2
    assert kinds(samples)[2:] == ["paced"] * (len(times) - 2)


def test_a_beat_in_heavy_noise_or_from_a_strap_is_of_unknown_kind():
    samples = ecg(TIMES, 60)
    during(samples, 20, 40)[:] += np.random.default_rng(0).normal(0, 0.6, 5000)
    assert Counter(beat.kind for beat in Run(chunks(samples)).beats if 23 < beat.t < 39).keys() == {"unknown"}
    run = Run([RrChunk([800] * 80, t=100.0)])
    assert {beat.kind for beat in run.beats} == {"unknown"}
    assert {(window.ectopy, window.leads) for window in run.windows} == {(None, None)}
