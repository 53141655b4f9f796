from pathlib import Path

import numpy as np
import pytest

from hrvstream.errors import InputError
from hrvstream.monitor import Beat, Monitor
from hrvstream.simulate.heartbeats import Origin
from hrvstream.simulate.patient import SyntheticPatient, ward
from hrvstream.simulate.scenario import Episode, Patient, load_scenario


def with_episode(kind, feed="ecg", **options):
    episode = Episode(kind=kind, start_s=30, duration_s=options.pop("duration_s", 25), **options)
    return SyntheticPatient(Patient(name="p", kind=feed, episodes=(episode,)), episode.end_s + 30)


def events_of(patient):
    monitor = Monitor("p")
    return [event for chunk in patient.recording.chunks(1) for event in monitor.feed(chunk)] + monitor.flush()


def test_the_seed_and_the_name_alone_decide_the_signal():
    first, again, reseeded, renamed = (
        SyntheticPatient(Patient(name=name), 10, seed).leads_mv["ECG"]
        for name, seed in zip("aaab", (0, 0, 1, 0), strict=True)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, reseeded)
    assert not np.array_equal(first, renamed)


def test_sinus_rhythm_has_the_rate_and_variability_asked_for_even_across_a_loop():
    times_s = SyntheticPatient(Patient(name="p", hr_bpm=60, sdnn_ms=50), 1800).beats.times_s
    rr_ms = 1000 * np.diff(times_s, append=times_s[0] + 1800)
    assert rr_ms.mean() == pytest.approx(1000, rel=0.01)
    assert rr_ms.std() == pytest.approx(50, rel=0.1)
    assert np.abs(np.diff(rr_ms)).max() < 200


@pytest.mark.parametrize(("fs_hz", "amplitude_mv"), [(130, 1.2), (250, -0.6), (1000, 1.2)])
def test_the_r_peaks_are_at_the_true_beat_times(fs_hz, amplitude_mv):
    patient = SyntheticPatient(Patient(name="p", fs_hz=fs_hz, amplitude_mv=amplitude_mv), 40)
    found_s = np.array([event.t for event in events_of(patient) if isinstance(event, Beat)])
    assert len(patient.beats.times_s) - len(found_s) <= 2
    assert np.abs(found_s[:, None] - patient.beats.times_s).min(axis=1).max() < 0.006


def test_af_is_irregular_from_beat_to_beat_and_ectopy_has_its_pause():
    beats = with_episode("af", duration_s=300).beats
    rr_s = np.diff(beats.times_s[beats.origins == Origin.FIBRILLATING_ATRIA])
    assert 60 / rr_s.mean() == pytest.approx(105, rel=0.05)
    assert rr_s.std() / rr_s.mean() > 0.15
    assert abs(np.corrcoef(rr_s[1:], rr_s[:-1])[0, 1]) < 0.15

    beats = with_episode("ectopy", every=3).beats
    early, rr_s = np.flatnonzero(beats.origins == Origin.VENTRICLE), np.diff(beats.times_s)
    assert set(np.diff(early)) == {3}
    assert (rr_s[early - 1] < rr_s[early] / 2).all()
    assert (rr_s[early - 1] + rr_s[early]).mean() == pytest.approx(2 * 60 / 70, rel=0.05)


def test_runs_pauses_and_early_atrial_beats_have_the_timing_asked_for():
    beats = with_episode("vt", hr_bpm=150, duration_s=10).beats
    run_s = beats.times_s[beats.origins == Origin.VENTRICLE]
    assert (np.diff(run_s).mean(), np.ptp(run_s)) == (
        pytest.approx(0.4, abs=0.01),
        pytest.approx(9.3, abs=0.7),
    )

    rr_s = np.diff(with_episode("pause", duration_s=3.2).beats.times_s)
    assert rr_s[rr_s > 1.5] == pytest.approx([3.2])

    beats = with_episode("supraventricular_ectopy", every=5).beats
    early, rr_s = np.flatnonzero(beats.origins == Origin.ATRIUM), np.diff(beats.times_s)
    assert set(np.diff(early)) == {5}
    assert (rr_s[early - 1] + rr_s[early]).mean() < 1.8 * 60 / 70  # The pause does not compensate.


def test_a_fault_on_one_lead_leaves_the_other_alone():
    faults = (Episode(kind="lead_off", start_s=2, duration_s=3, lead="V1"),)
    patient = SyntheticPatient(Patient(name="p", leads=("II", "V1"), episodes=faults), 10)
    (chunk,) = patient.recording.chunks(10)
    assert {name: np.isnan(mv).sum() for name, mv in chunk.leads.items()} == {"II": 0, "V1": 750}


@pytest.mark.parametrize("path", sorted((Path(__file__).parents[2] / "simulators").glob("*.toml")), ids=str)
def test_each_shipped_scenario_plays(path):
    for patient in ward(load_scenario(path)):
        assert len(list(patient.recording.chunks(10))) > 1


@pytest.mark.parametrize(
    ("episodes", "words"),
    [
        ('{kind = "flutter", start_s = 1, duration_s = 1}', "flutter"),
        ('{kind = "vf", start_s = 299, duration_s = 2}', "ends after duration_s"),
        ('{kind = "vf", start_s = 1, duration_s = 2, every = 2}', "every does not apply"),
        ('{kind = "vf", start_s = 1, duration_s = 2}, {kind = "af", start_s = 2, duration_s = 2}', "overlap"),
        ('{kind = "no_capture", start_s = 1, duration_s = 2}', "needs paced = true"),
        ('{kind = "noise", start_s = 1, duration_s = 2, lead = "V"}', "no lead 'V'; the leads are ECG"),
        ('{kind = "vf", start_s = 1, duration_s = 2}]\nbench = {}\nleads = ["II"', "bench has no vf"),
        (']\nleads = ["II", "II"', "different names"),
        (']\nleads = ["II", ""', "a lead's name must be"),
    ],
)
def test_a_bad_scenario_is_refused_with_the_cause(tmp_path, episodes, words):
    (tmp_path / "bad.toml").write_text(f'[[patients]]\nname = "a"\nepisodes = [{episodes}]')
    with pytest.raises(InputError, match=words):
        load_scenario(tmp_path / "bad.toml")
