"""ECG exports that are not one plain row for each sample."""

import gzip
import json

import numpy as np
import pytest

from hrvstream.errors import InputError
from tests.recordings.reading import drawn_ecg, read, sample_times, table, values

TIMES_S = np.arange(1500) / 250
MV = np.round(drawn_ecg(TIMES_S) - 0.2, 3)
UV = np.round(1000 * MV).astype(int)
START_T = 1_709_622_289
BIOPAC = "study.acq\n4 msec/sample\n2 channels\nRSP100C\nVolts\nECG (.05 - 35 Hz)\nmV\n"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "export.csv"


@pytest.mark.parametrize(
    "text",
    [
        table(BIOPAC + "milliSec\tCH1\tCH2\t\n\t1500\t1500\t", TIMES_S * 1000, -MV, MV, separator="\t"),
        table(BIOPAC + "min,CH1,CH2,\n,1500 samples,1500 samples,", (TIMES_S / 60).round(4), -MV, MV),
        table(BIOPAC + "CH1\tCH2\t\n1500\t1500\t", -MV, MV, separator="\t"),
        table(BIOPAC.replace("Volts", "") + "CH1,CH2", -MV, MV),
    ],
    ids=["ms", "minutes", "no times", "no unit or lengths"],
)
def test_biopac_text_is_read_by_its_header(file, text):
    recording = read(file, text)
    assert (recording.fs_hz, recording.unit) == (250, "mV")
    np.testing.assert_array_equal(values(recording), MV)


def test_a_whole_ecg_in_brackets_needs_only_its_rate(file):
    row = f"7,Tue Mar 05 07:04:49 UTC 2024,75,[{'  '.join(map(str, UV))}]"
    text = table("id,time,heart_rate,waveform_samples", [row])
    with pytest.raises(InputError, match="pass --fs"):
        read(file, text)
    recording = read(file, text, fs_hz=250)
    assert recording.start_t == START_T
    np.testing.assert_array_equal(values(recording), UV)


def test_one_ecg_to_a_row_gives_them_all_in_order_at_their_dates(file):
    rows = [
        f'2024-03-05T{at}:04:49+01:00,250,"{",".join(map(str, uv))}",' for at, uv in (("09", -UV), ("08", UV))
    ]
    recording = read(file, table("date,frequency,signal,doctor_name", rows))
    assert (recording.start_t, recording.fs_hz, sample_times(recording)[1500]) == (START_T, 250, 3600)
    np.testing.assert_array_equal(values(recording), np.r_[UV, -UV])


@pytest.mark.parametrize("sidecar", ["sub-01/func/sub-01_task-rest_physio.json", "task-rest_physio.json"])
def test_a_bids_table_is_described_by_its_sidecar(tmp_path, sidecar):
    (folder := tmp_path / "sub-01" / "func").mkdir(parents=True)
    described = {"SamplingFrequency": 250, "Columns": ["trigger", "cardiac"], "cardiac": {"Units": "mV"}}
    (tmp_path / sidecar).write_text(json.dumps(described))
    (tmp_path / "task-other_physio.json").write_text('{"SamplingFrequency": 999}')
    content = gzip.compress(table("", -MV, MV, separator="\t").encode())
    recording = read(folder / "sub-01_task-rest_physio.tsv.gz", content)
    assert (recording.fs_hz, recording.unit) == (250, "mV")
    np.testing.assert_array_equal(values(recording), MV)


@pytest.mark.parametrize("time_first", [True, False])
@pytest.mark.parametrize("on_row", [0, 72])
def test_a_time_on_every_73rd_row_gives_the_rate_and_shows_a_lost_packet(file, time_first, on_row):
    rows = np.r_[: 73 * 30, 73 * 31 : 73 * 60]
    stamps = [f"{START_T + row / 130:.3f}" if row % 73 == on_row else "" for row in rows]
    uv = np.round(1000 * drawn_ecg(rows / 130)).astype(int)
    recording = read(
        file, table("timestamp,ecg", stamps, uv) if time_first else table("ecg,timestamp", uv, stamps)
    )
    assert (recording.fs_hz, recording.start_t) == (130, pytest.approx(START_T, abs=0.002))
    np.testing.assert_array_equal(values(recording), uv)
    np.testing.assert_allclose(sample_times(recording), rows / 130, atol=0.002)


def test_samples_without_contact_are_missing(file):
    off = TIMES_S < 2
    recording = read(file, table("time,ecg,contact", TIMES_S, MV, np.where(off, "false", "true")))
    np.testing.assert_array_equal(values(recording), np.where(off, np.nan, MV))


@pytest.mark.parametrize("options", [{}, {"channel": "1", "fs_hz": 250}])
def test_several_samples_to_a_row_are_never_played_as_one(file, options):
    with pytest.raises(InputError, match="one sample on each line"):
        read(file, table("", *np.tile(MV, 4).reshape(-1, 5).T), **options)


def test_a_toolboxs_derived_columns_are_no_leads(file):
    recording = read(file, table("ECG_Rate,ECG_Raw,ECG_Clean", [75.0] * 1500, MV, MV - 0.1), fs_hz=250)
    assert len(recording.leads) == 1
    np.testing.assert_array_equal(values(recording), MV)
