import edfio
import numpy as np
import pytest
import wfdb

from hrvstream.errors import InputError
from hrvstream.recordings.channels import ecg_channels
from tests.recordings.reading import drawn_ecg, leads, read, table

TIMES_S = np.arange(2500) / 250
MV = np.round(drawn_ecg(TIMES_S), 3)
TWELVE = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]


def signal(label, fs_hz=250, unit="mV", gain=1.0):
    samples = gain * drawn_ecg(np.arange(10 * fs_hz) / fs_hz)
    return edfio.EdfSignal(samples, fs_hz, label=label, physical_dimension=unit)


def edf(tmp_path, *signals, **options):
    return read(tmp_path / "a.edf", edfio.Edf(signals).to_bytes(), **options)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (TWELVE, ["I", "II", "V1", "V5"]),
        (["V5", "MLII"], ["V5", "MLII"]),
        (["ABP", "V", "II"], ["V", "II"]),
        (["V1-V2", "V2-V3", "Resp"], ["V1-V2", "V2-V3"]),
        (["A1", "D1", "D2", "ECG"], ["ECG"]),
        (["D1", "D2", "D3"], ["D1", "D2", "D3"]),
        (["ECG_Raw", "ECG_Clean", "ECG_Rate", "ECG_P_Onsets", "ECG lead off"], ["ECG_Raw"]),
        (["sig 0", "sig 1"], ["sig 0", "sig 1"]),
    ],
)
def test_leads_are_told_from_other_channels_and_put_best_first(labels, expected):
    assert [labels[index] for index in ecg_channels(labels, ())][:4] == expected


def test_a_bank_of_eeg_electrodes_holds_no_lead():
    with pytest.raises(InputError, match="no channel is labelled as an ECG"):
        ecg_channels([f"D{number}" for number in range(1, 33)], ())


def test_as_many_leads_are_read_as_are_allowed_or_named(tmp_path):
    signals = [signal(label) for label in TWELVE]
    assert edf(tmp_path, *signals).leads == ("I", "II", "V1")
    assert edf(tmp_path, *signals, max_leads=1).leads == ("I",)
    assert edf(tmp_path, *signals, channel=["v6", "0", "V2", "avf", "I"]).leads == ("V6", "I", "V2", "aVF")


def test_leads_in_other_units_and_rates_come_in_those_of_the_first(tmp_path, monkeypatch):
    signals = signal("ECG"), signal("ECG", 1000, "uV", 1000), signal("II", 200, "V", -0.001)
    whole = leads(edf(tmp_path, *signals))
    assert list(whole) == ["ECG", "II", "ECG 2"]
    np.testing.assert_allclose([whole["ECG"], whole["ECG 2"], -whole["II"]], [MV] * 3, atol=0.03)
    monkeypatch.setattr("hrvstream.recordings.edf._BLOCK_BYTES", 1)
    np.testing.assert_allclose(list(leads(edf(tmp_path, *signals)).values()), list(whole.values()), atol=1e-9)


@pytest.mark.parametrize(("other", "cause"), [({"fs_hz": 50}, "only 50 Hz"), ({"unit": ""}, "is in adc")])
def test_a_lead_that_cannot_go_with_the_first_is_passed_over_or_if_named_refused(tmp_path, other, cause):
    signals = signal("II"), signal("V1", **other)
    recording = edf(tmp_path, *signals)
    assert recording.leads == ("II",)
    assert cause in " ".join(recording.notes)
    with pytest.raises(InputError, match=cause):
        edf(tmp_path, *signals, channel=["II", "V1"])


@pytest.mark.parametrize(("label", "missing"), [("LEADOFF", [750, 750]), ("V1 lead off", [0, 750])])
def test_a_lead_off_channel_is_believed(tmp_path, label, missing):
    flags = edfio.EdfSignal(np.r_[[7.0] * 3, [0] * 7], 1, label=label)
    found = leads(edf(tmp_path, signal("II"), signal("V1"), flags))
    assert [np.isnan(lead).sum() for lead in found.values()] == missing
    assert not np.isnan(found["V1"][750:]).any()


def test_a_record_gives_both_its_leads(physionet):
    found = leads(read(physionet / "mitdb" / "100"))
    assert list(found) == ["MLII", "V5"]
    np.testing.assert_array_equal(list(found.values()), wfdb.rdrecord(physionet / "mitdb" / "100").p_signal.T)


def test_a_table_gives_its_leads_in_one_unit_and_believes_its_lead_off_column(tmp_path):
    off = (TIMES_S < 1).astype(int)
    text = table("time,ECG of Ada Test [mV],V5 (uV),LO+", TIMES_S, MV, np.round(-1000 * MV), off)
    found = leads(read(tmp_path / "a.csv", text))
    assert list(found) == ["ECG", "V5"]
    np.testing.assert_allclose([found["ECG"], -found["V5"]], [np.where(off, np.nan, MV)] * 2, atol=1e-9)


def test_columns_without_names_are_leads_in_the_order_given(tmp_path):
    found = leads(read(tmp_path / "a.csv", table("", TIMES_S, MV, -MV), channel=["2", "1"]))
    np.testing.assert_array_equal(list(found.values()), [-MV, MV])
