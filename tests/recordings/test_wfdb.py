import random
import shutil

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from hrvstream.errors import InputError
from hrvstream.recordings import list_records, read_annotations
from tests.recordings.reading import leads, read, sample_times, values


@pytest.mark.parametrize(
    ("name", "fs_hz"),
    [
        *(("03700181", 500), ("041s/041s", 500), ("3000003_0003", 125), ("a103l", 250)),
        *(("mixedsignals", 249.89), ("s0010_re", 1000), ("test01_00s", 500), ("v102s", 250)),
    ],
)
def test_every_form_read_in_blocks_equals_the_whole_ecg_at_its_own_rate(physionet, monkeypatch, name, fs_hz):
    monkeypatch.setattr("hrvstream.recordings.wfdb_record.BLOCK_SAMPLES", 50_001)
    path = physionet / "wfdb-formats" / name
    recording = read(path)
    assert (recording.kind, recording.unit, recording.fs_hz) == ("ecg", "mV", pytest.approx(fs_hz))
    np.testing.assert_array_equal(values(recording), wfdb.rdrecord(path, smooth_frames=False).e_p_signal[0])


def write_record(folder, name, labels, length=500):
    signals = np.tile(np.arange(1.0, len(labels) + 1), (length, 1))
    count = len(labels)
    wfdb.wrsamp(
        name,
        250,
        ["mV"] * count,
        labels,
        signals,
        fmt=["16"] * count,
        adc_gain=[200] * count,
        baseline=[0] * count,
        write_dir=folder,
    )
    return folder / name


def test_the_ecg_is_found_among_other_signals_or_named(tmp_path):
    record = write_record(tmp_path, "r", ["ABP", "II", "V"])
    assert [values(read(record, channel=channel))[0] for channel in (None, "v", "0")] == [2, 3, 1]
    with pytest.raises(InputError, match="0 'ABP', 1 'II'"):
        read(record, channel="V9")


def test_a_lead_is_followed_through_segments_that_move_it_or_lack_it(tmp_path):
    for name, labels in (("a", ["II", "ABP"]), ("b", ["ABP"]), ("c", ["V", "II"])):
        write_record(tmp_path, name, labels)
    (tmp_path / "m_layout.hea").write_text("m_layout 1 250 0\n~ 0 200/mV 16 0 0 0 0 II\n")
    (tmp_path / "m.hea").write_text("m/5 1 250 1750\nm_layout 0\na 500\nb 500\n~ 250\nc 500\n")
    recording = read(tmp_path / "m.hea")
    assert values(recording).tolist() == [1] * 500 + [2] * 500
    np.testing.assert_array_equal(leads(recording)["V"], [np.nan] * 500 + [1] * 500)
    assert sample_times(recording)[500] == 5
    assert list_records(str(tmp_path)) == [str(tmp_path / "m")]


def test_a_cut_signal_file_or_an_unstated_length_gives_what_is_there(tmp_path):
    record = write_record(tmp_path, "r", ["II"])
    (tmp_path / "r.dat").write_bytes((tmp_path / "r.dat").read_bytes()[:600])
    assert len(values(read(record))) == 300
    assert "cut short" in read(record).notes[-1]
    (tmp_path / "r.hea").write_text((tmp_path / "r.hea").read_text().replace(" 500", ""))
    assert len(values(read(record))) == 300


@pytest.mark.parametrize(
    ("name", "annotator"),
    [("mitdb/207", "atr"), ("afdb/04015", "atr"), ("cudb/cu01", "atr"), ("nstdb/118e06", "atr")],
)
def test_annotations_equal_those_of_the_wfdb_package(physionet, name, annotator):
    ours, theirs = (
        read_annotations(str(physionet / name), annotator),
        wfdb.rdann(str(physionet / name), annotator),
    )
    np.testing.assert_array_equal(ours.times_s, theirs.sample / theirs.fs)
    assert list(ours.symbols) == theirs.symbol
    assert list(ours.aux_notes) == [note.partition("\0")[0] for note in theirs.aux_note]


def test_an_annotation_files_own_resolution_overrides_the_headers(tmp_path):
    record = write_record(tmp_path, "r", ["II"])
    wfdb.wrann("r", "beats", np.array([100, 900, 90_000]), ["N", "+", "V"], fs=1000, write_dir=tmp_path)
    assert read_annotations(str(record), "beats").beat_times_s.tolist() == [0.1, 90]


def test_a_record_without_its_signal_gives_the_intervals_of_the_annotator_that_holds_beats(physionet):
    recording = read(physionet / "afdb" / "04015")
    beats_s = wfdb.rdann(str(physionet / "afdb" / "04015"), "qrs").sample / 250
    np.testing.assert_allclose(values(recording), np.diff(beats_s) * 1000)
    assert list(recording.chunks(60))[-1].t == beats_s[-1]
    with pytest.raises(InputError, match=r"04015\.atr holds no beats"):
        read(physionet / "afdb" / "04015", annotator="atr")


def test_annotated_beats_are_taken_when_asked_for(physionet):
    record = physionet / "mitdb" / "100"
    for recording in (
        read(record, annotator="atr"),
        read(record, kind="rr"),
        read(record.with_suffix(".atr")),
    ):
        assert len(values(recording)) == 2272


def test_a_missing_record_or_signal_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read(tmp_path / "absent")
    write_record(tmp_path, "r", ["II"]).with_suffix(".dat").unlink()
    with pytest.raises(InputError, match=r"r\.dat is missing"):
        read(tmp_path / "r")


@given(data=st.binary(max_size=60))
def test_any_annotation_bytes_give_intervals_or_a_refusal(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "any.atr"
    try:
        outcome = (values(read(path, data + b"\0\0", annotator="atr", fs_hz=250)) > 0).all()
    except InputError as error:
        outcome = "any.atr" in str(error)
    assert outcome


@pytest.mark.parametrize("name", ["3000003_0003", "041s/041s", "041s/041s01"])
def test_any_damaged_header_gives_data_or_a_refusal(physionet, tmp_path, name):
    source = physionet / "wfdb-formats" / name
    for file in source.parent.glob(f"{source.name[:4]}*.*"):
        shutil.copyfile(file, tmp_path / file.name)
    whole, chance = source.with_suffix(".hea").read_bytes(), random.Random(name)
    for _ in range(40):
        at = chance.randrange(min(len(whole), 100))
        noise = chance.choice([chance.randbytes(1), b"\n", b" ", b"0", b"x0", b"9" * 9, b"/", b""])
        try:
            outcome = (
                len(values(read(tmp_path / f"{source.name}.hea", whole[:at] + noise + whole[at + 1 :]))) > 0
            )
        except InputError as error:
            outcome = str(error).isprintable()
        assert outcome
