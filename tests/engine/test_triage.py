import numpy as np
import pytest
import wfdb

from hrvstream.engine.triage import Triage
from hrvstream.monitor import AlarmSettings, EcgChunk, RrChunk
from hrvstream.simulate.patient import SyntheticPatient
from hrvstream.simulate.scenario import Episode, Patient


def urgent_by_second(record):
    lead = wfdb.rdrecord(str(record), channels=[0])
    triage, size = Triage(AlarmSettings()), round(lead.fs)
    chunks = (EcgChunk(lead.p_signal[at : at + size, 0], size) for at in range(0, lead.sig_len, size))
    return np.array([triage.is_urgent(chunk) for chunk in chunks])


def test_most_real_fibrillation_is_urgent_within_8_s_and_most_other_time_is_not(physionet):
    seen = []
    for header in sorted(physionet.glob("cudb/*.hea")):
        urgent, notes = (
            urgent_by_second(header.with_suffix("")),
            wfdb.rdann(str(header.with_suffix("")), "atr"),
        )
        onsets_s = notes.sample[np.array(notes.symbol) == "["] // 250
        seen += [urgent[onset_s : onset_s + 8].any() for onset_s in onsets_s]
    assert (len(seen), np.mean(seen) > 0.9) == (47, True)
    assert np.mean([urgent_by_second(one.with_suffix("")) for one in physionet.glob("mitdb/*.hea")]) < 0.1


def test_most_true_ventricular_tachycardia_is_urgent_when_the_bedside_monitor_alarms(physionet):
    headers = [one for one in physionet.glob("challenge-2015/v*.hea") if "True alarm" in one.read_text()]
    records = (wfdb.rdrecord(str(header.with_suffix("")), sampto=75_000) for header in headers)
    chunks = (EcgChunk(dict(zip("ab", record.p_signal.T, strict=False)), 250) for record in records)
    seen = [Triage(AlarmSettings()).is_urgent(chunk) for chunk in chunks]
    assert (len(seen), np.mean(seen) > 0.85) == (49, True)


def urgent_from_s(*episodes, chunk_s=1.0, **patient):
    """The ends of the chunks at which a synthetic patient becomes urgent."""
    recording = SyntheticPatient(Patient(name="p", episodes=episodes, **patient), 200).recording
    triage = Triage(AlarmSettings())
    urgent = [False, *(triage.is_urgent(chunk) for chunk in recording.chunks(chunk_s))]
    return (chunk_s * (1 + np.flatnonzero(np.diff(np.array(urgent, int)) > 0))).tolist()


@pytest.mark.parametrize("chunk_s", [1.0, 0.02])
@pytest.mark.parametrize("resting_bpm", [70, 98])
def test_a_run_of_wide_beats_is_urgent_by_its_sixth_though_it_is_not_tachycardia(chunk_s, resting_bpm):
    run = Episode(kind="vt", start_s=60, duration_s=10, hr_bpm=105)
    (at_s,) = urgent_from_s(run, chunk_s=chunk_s, hr_bpm=resting_bpm, sdnn_ms=10)
    assert 60 < at_s <= 64


def test_single_ectopic_beats_are_not_urgent_and_a_pause_is():
    ectopy = Episode(kind="ectopy", start_s=20, duration_s=100, every=3)
    (at_s,) = urgent_from_s(ectopy, Episode(kind="pause", start_s=150, duration_s=3.2))
    assert 150 < at_s <= 153


@pytest.mark.parametrize("fault", [{"kind": "lead_off"}, {"kind": "noise", "snr_db": -12}])
@pytest.mark.parametrize("lead", ["II", "V1"])
@pytest.mark.parametrize("danger", ["asystole", "vt"])
def test_a_bad_lead_hides_nothing_and_does_not_stay_urgent(fault, lead, danger):
    bad = Episode(start_s=10, duration_s=190, lead=lead, **fault)
    *before_s, at_s = urgent_from_s(bad, Episode(kind=danger, start_s=170, duration_s=15), leads=("II", "V1"))
    assert max(before_s, default=0) < 100
    assert 170 < at_s <= 173


@pytest.mark.parametrize("rr_ms", [380, 1700, 5000])
def test_a_change_of_rate_is_urgent_for_a_while(rr_ms):
    triage = Triage(AlarmSettings())
    assert not triage.is_urgent(RrChunk([800] * 30))
    assert triage.is_urgent(RrChunk([rr_ms] * min(12, 20_000 // rr_ms)))
    triage.is_urgent(RrChunk([800] * 5))
    assert not triage.is_urgent(RrChunk([800] * 40))


def test_samples_that_are_no_numbers_do_not_blind_it():
    triage, second = Triage(AlarmSettings()), np.exp(-(((np.arange(250) - 125) / 3) ** 2))
    for samples in [second] * 10 + [np.tile([np.inf, 0, np.nan, 1e300], 50)] + [second] * 80:
        urgent = triage.is_urgent(EcgChunk(samples, 250))
    assert not urgent
    assert triage.is_urgent(EcgChunk(np.zeros(750), 250))
