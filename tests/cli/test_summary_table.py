import csv
import io
import json

import numpy as np
import pytest
import wfdb
from typer.testing import CliRunner

from hrvstream import features
from hrvstream.cli import app
from hrvstream.errors import InputError
from tests.monitor.test_rhythm import af, ectopic, sinus
from tests.support.signals import ecg


def analyze(*arguments):
    return CliRunner().invoke(app, ["analyze", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def study(tmp_path):
    (tmp_path / "rest").mkdir()
    for name, rr_ms in {"=af": af(300), "ectopy": ectopic(600, 20), "rest/sinus": sinus(600)}.items():
        np.savetxt(tmp_path / f"{name}.txt", rr_ms, "%.3f", header="RR (ms)", comments="")
    (tmp_path / "damaged.edf").write_bytes(b"\0\1")
    (tmp_path / ".hidden").write_text("x")
    return tmp_path


def test_a_folder_becomes_one_table_and_a_damaged_file_a_row_with_its_cause(study, monkeypatch):
    monkeypatch.chdir(study)
    fibrillating, damaged, premature, steady = map(json.loads, analyze("--summary", ".").stdout.splitlines())
    assert (damaged["file"], damaged["beats"], bool(damaged["error"])) == ("damaged.edf", None, True)
    assert (fibrillating["withheld"], fibrillating["rmssd_ms"], fibrillating["af_burden"]) == ("af", None, 1)
    assert steady["nn_intervals"] == steady["intervals"] == len(sinus(600))
    assert steady["sdnn_ms"] == pytest.approx(features.hrv(sinus(600)).sdnn_ms, rel=1e-4)
    assert steady["dfa_alpha1"] == pytest.approx(features.dfa_alpha1(sinus(600)), rel=0.1)
    assert premature["rmssd_ms"] == pytest.approx(steady["rmssd_ms"], rel=0.05)
    assert (premature["ectopic_share"], premature["ventricular_beats"]) == (
        pytest.approx(0.05, abs=0.003),
        None,
    )

    rows = list(csv.DictReader(io.StringIO(analyze("--summary", "--format", "csv", ".").stdout)))
    assert rows[0]["file"] == "'=af.txt"
    assert rows[3] == {name: "" if value is None else str(value) for name, value in steady.items()}


def test_half_a_minute_at_50_bpm_has_an_hrv_and_a_rhythm(tmp_path):
    rr_ms = sinus(29, 1200)
    samples = ecg(0.5 + np.cumsum([0, *rr_ms]) / 1000, 30.2)[:, None]
    wfdb.wrsamp("watch", 250, ["mV"], ["I"], samples, fmt=["16"], write_dir=str(tmp_path))
    (tmp_path / "LICENCE").write_text("Free to use.")
    row = json.loads(analyze("--summary", tmp_path).stdout)
    assert (row["nn_intervals"], row["af_burden"], row["ventricular_beats"]) == (len(rr_ms), 0, 0)
    assert row["rmssd_ms"] == pytest.approx(features.hrv(rr_ms).rmssd_ms, rel=0.02)
    assert f"RMSSD {row['rmssd_ms']:.1f} ms" in analyze(tmp_path / "watch").stderr


def test_nothing_readable_is_an_error_and_events_are_of_one_source(study):
    with pytest.raises(InputError, match="no recording that can be read"):
        analyze("--summary", study / "damaged.edf")
    with pytest.raises(InputError, match="--summary takes several"):
        analyze(study / "ectopy.txt", study / "=af.txt")
