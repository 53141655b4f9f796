import json
from dataclasses import replace

import numpy as np
import pytest

from hrvstream.errors import InputError
from hrvstream.monitor import EcgChunk
from hrvstream.simulate.faults import Faults, LeadOff, check_leads, with_noise
from hrvstream.simulate.patient import SyntheticPatient
from hrvstream.simulate.player import encoded
from hrvstream.simulate.playlist import Playlist
from hrvstream.simulate.scenario import Patient

ECG = SyntheticPatient(Patient(name="a", fs_hz=100), 10).recording


def sent(recording=ECG, seed=0, **faults):
    playlist = Playlist([recording], loop=True, duration_s=1000, faults=Faults(**faults), seed=seed)
    return [chunk for _, _, chunk in playlist.messages(start_t=0)]


def times(**faults):
    return np.array([chunk.t for chunk in sent(**faults)])


def test_messages_are_lost_repeated_and_reordered_at_the_rates_asked_for():
    assert times().tolist() == list(range(1000))
    assert len(times(loss=0.1)) == pytest.approx(900, abs=30)
    assert np.sum(np.diff(times(repeat=0.1)) == 0) == pytest.approx(100, abs=30)
    assert np.sum(np.diff(times(reorder=0.1)) < 0) == pytest.approx(91, abs=30)
    assert sorted(times(reorder=0.1)) == list(range(1000))


def test_the_seed_decides_the_faults():
    assert times(loss=0.1).tolist() == times(loss=0.1).tolist() != times(loss=0.1, seed=1).tolist()


def test_jitter_and_drift_move_only_the_timestamps():
    errors_s = times(jitter_ms=50) - np.arange(1000)
    assert (errors_s.min(), errors_s.max()) == pytest.approx((-0.05, 0.05), abs=0.001)
    assert times(drift_ppm=1000) == pytest.approx(np.arange(1000) * 1.001)
    assert np.array_equal(sent(jitter_ms=50, drift_ppm=1000)[7].samples, sent()[7].samples)


def test_a_lead_off_blanks_exactly_its_samples_or_drops_a_straps_contact():
    samples = np.concatenate([chunk.samples for chunk in sent(lead_off=((12.5, 3.0),))])
    assert np.flatnonzero(np.isnan(samples)).tolist() == list(range(1250, 1550))
    strap = SyntheticPatient(Patient(name="a", kind="rr"), 60).recording
    chunks = sent(strap, lead_off=((20, 10),))
    assert [chunk.contact for chunk in chunks] == [not 20 <= chunk.t < 30 for chunk in chunks]


def test_a_looped_rr_feed_keeps_its_intervals_and_timestamps_in_step():
    chunks = sent(SyntheticPatient(Patient(name="a", kind="rr"), 60).recording)
    assert np.diff([c.t for c in chunks]) == pytest.approx(
        [c.rr_ms.sum() / 1000 for c in chunks[1:]], abs=1e-5
    )


def test_streams_get_distinct_ids_and_each_chunk_is_due_once_it_has_been_recorded():
    playlist = Playlist([ECG, replace(ECG, name="synthetic-a-1")], streams=3)
    assert playlist.names == ["synthetic-a-2", "synthetic-a-1", "synthetic-a-3"]
    messages = list(playlist.messages(start_t=500))
    assert [due_s for due_s, _, _ in messages] == pytest.approx(1 + np.arange(30) / 3)
    assert messages[-1][2].t == 509


def two_leads(seconds=30):
    one = SyntheticPatient(Patient(name="a", fs_hz=100), seconds).recording

    def chunks(chunk_s):
        for chunk in one.chunks(chunk_s):
            yield EcgChunk({"II": chunk.samples, "V": chunk.samples / 4}, 100, t=chunk.t)

    return replace(one, chunks=chunks)


def lead(chunks, name):
    return np.concatenate([chunk.leads[name] for chunk in chunks])


def test_every_fault_keeps_all_leads_and_a_lead_off_can_be_aimed_at_one():
    spans = (LeadOff(2, 1, "V"), LeadOff(5, 0.5))
    chunks = sent(two_leads(), lead_off=spans, jitter_ms=5, drift_ppm=100)
    assert np.flatnonzero(np.isnan(lead(chunks, "II"))).tolist() == list(range(500, 550))
    assert np.flatnonzero(np.isnan(lead(chunks, "V"))).tolist() == [*range(200, 300), *range(500, 550)]
    with pytest.raises(InputError, match="no lead 'V5'; the leads are II, V"):
        check_leads([two_leads()], ["V", "V5"], "--lead-off")


def test_each_lead_gets_its_own_noise_at_its_own_size_unless_the_noise_is_aimed():
    hiss = EcgChunk(np.random.default_rng(0).normal(size=3000), 100, t=0)
    clean, noise = two_leads(), replace(ECG, chunks=lambda _: iter([hiss]))

    def added(*leads):
        noisy = list(with_noise(clean, noise, 6, leads).chunks(1))
        return [lead(noisy, name) - lead(clean.chunks(1), name) for name in ("II", "V")]

    first, second = added()
    assert first.std() / second.std() == pytest.approx(4)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1
    first, only = added("V")
    assert not first.any()
    assert np.array_equal(only, second)


def test_several_leads_are_sent_as_leads_and_a_single_one_as_samples():
    named = replace(ECG, chunks=lambda _: iter([EcgChunk({"II": [0.5]}, 100, t=0)]))
    several, single = (json.loads(next(encoded(Playlist([one]))).payload) for one in (two_leads(), named))
    assert (list(several["leads"]), "samples" in several) == (["II", "V"], False)
    assert (single["samples"], "leads" in single) == ([0.5], False)
