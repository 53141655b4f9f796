import numpy as np
import pytest
import wfdb

from hrvstream.engine.triage import Triage
from hrvstream.monitor import AlarmSettings, EcgChunk, RrChunk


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
