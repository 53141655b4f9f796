import datetime

import edfio
import numpy as np
import pytest

from hrvstream.errors import InputError
from tests.recordings.reading import drawn_ecg, read, sample_times, values

MV = drawn_ecg(np.arange(20 * 256) / 256)


def edf_bytes(label="EKG I", fs_hz=256, samples=MV, bdf=False):
    file, signal = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    return file(
        [
            signal(np.sin(np.arange(20.0)), 1, label="ECG HR", physical_dimension="bpm"),
            signal(np.sin(np.arange(2000.0)), 100, label="EEG Fp1", physical_dimension="uV"),
            signal(samples, fs_hz, label=label, physical_dimension="mV"),
        ],
        patient=edfio.Patient(name="Test_Subject", birthdate=datetime.date(1970, 1, 1)),
        recording=edfio.Recording(startdate=datetime.date(2024, 3, 5)),
        starttime=datetime.time(7, 4, 49, 250_000),
        annotations=[edfio.EdfAnnotation(1, None, "x")],
    ).to_bytes()


@pytest.mark.parametrize("bdf", [False, True])
def test_the_ecg_is_picked_at_its_own_rate_with_its_start(tmp_path, monkeypatch, bdf):
    monkeypatch.setattr("hrvstream.recordings.edf._BLOCK_BYTES", 3000)
    recording = read(tmp_path / "night.rec", edf_bytes(bdf=bdf))
    assert (recording.fs_hz, recording.unit, recording.start_t) == (256, "mV", 1_709_622_289.25)
    np.testing.assert_allclose(values(recording), MV, atol=1e-4)
    assert "Subject" not in repr(recording)


def test_with_no_ecg_label_the_channels_are_listed(tmp_path):
    with pytest.raises(InputError, match=r"--channel.*2 'EXG1'"):
        read(tmp_path / "a.edf", edf_bytes("EXG1"))
    assert read(tmp_path / "a.edf", channel="exg1").fs_hz == 256


def test_a_rate_over_2000_hz_is_averaged_down_without_a_shift(tmp_path):
    recording = read(
        tmp_path / "a.bdf", edf_bytes("ECG", 2048, drawn_ecg(np.arange(20 * 2048) / 2048), bdf=True)
    )
    assert recording.fs_hz == 1024
    np.testing.assert_allclose(values(recording), drawn_ecg(sample_times(recording)), atol=1e-3)


def test_gaps_in_a_discontinuous_file_are_kept(tmp_path):
    data = edf_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(10, 20):
        data = data.replace(b"+%d.25\x14" % second, b"+%d.25\x14" % (second + 50))
    times_s = sample_times(read(tmp_path / "a.edf", data))
    assert (times_s[2559], times_s[2560]) == (pytest.approx(10 - 1 / 256), 60)


def test_a_date_in_the_version_field_is_passed_over(tmp_path):
    np.testing.assert_allclose(values(read(tmp_path / "a.edf", b"20160817" + edf_bytes()[8:])), MV, atol=1e-4)


def test_a_cut_file_gives_its_whole_records(tmp_path):
    recording = read(tmp_path / "a.edf", edf_bytes()[:-100])
    assert len(values(recording)) == 19 * 256
    assert "19 of 20" in recording.notes[-1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "field", [b"0       ", b"-1      ", b"1e308   ", b"nan     ", b"x       ", b"99999999"]
)
def test_any_damaged_header_field_gives_data_or_a_refusal(tmp_path, field):
    whole = edf_bytes()[:4000]
    for at in [
        168,
        176,
        184,
        192,
        236,
        244,
        252,
        *range(256 + 96 * 4, 256 + 136 * 4, 8),
        *range(1120, 1152, 8),
    ]:
        try:
            outcome = len(values(read(tmp_path / "a.edf", whole[:at] + field + whole[at + 8 :]))) > 0
        except InputError as error:
            outcome = "Subject" not in str(error)
        assert outcome
