"""benchmarks/bare_columns.py measures this on every record, each with trees that have not seen it."""

import numpy as np
import pytest
import wfdb

from hrvstream.recordings import read_annotations
from hrvstream.recordings.text.bare_column import could_be_ecg


@pytest.mark.parametrize("database", ["nsr2db", "ltafdb"])
def test_under_one_stretch_of_intervals_in_a_hundred_is_doubted(physionet, database):
    doubted = []
    for header in sorted((physionet / database).glob("*.hea"))[::4]:
        rr_ms = np.round(np.diff(read_annotations(str(header)).beat_times_s) * 1000)
        doubted += [could_be_ecg(rr_ms[at : at + 4000]) for at in range(2000, len(rr_ms) - 4000, 4000)]
    assert len(doubted) > 200
    assert np.mean(doubted) < 0.01


def test_intervals_from_a_simulator_are_not_doubted():
    beats = np.arange(1000)
    for change_ms in (beats % 7 * 10, 40 * np.sin(beats * 0.503)):
        assert not could_be_ecg(np.round(800.0 + change_ms))


@pytest.mark.parametrize("database", ["mitdb", "svdb", "cudb"])
def test_no_ecg_in_counts_or_volts_passes_for_intervals_even_with_hum(physionet, database):
    for header in sorted((physionet / database).glob("*.hea"))[::3]:
        record = wfdb.rdrecord(header.with_suffix(""), sampfrom=5000, sampto=10_000, channels=[0])
        mv = record.p_signal[np.isfinite(record.p_signal)]
        hum = 0.2 * np.sin(2 * np.pi * 50 * np.arange(len(mv)) / record.fs)
        for column in (
            np.round(1024 + 200 * mv),
            np.round(512 + 100 * (mv + hum)),
            np.round(1.65 + 0.3 * mv, 3),
        ):
            assert could_be_ecg(column), header.stem
