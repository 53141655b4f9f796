import json
import shutil

import pytest
import wfdb
from typer.testing import CliRunner

from hrvstream.cli import app
from tests.support.brokers import run


def evaluate(*arguments):
    return run("evaluate", *map(str, arguments))


def evaluate_here(*arguments):
    """Without the seconds that a new process takes."""
    result = CliRunner().invoke(
        app, ["evaluate", "--jobs", "1", *map(str, arguments)], catch_exceptions=False
    )
    assert result.exit_code == 0, result.stderr
    return result


def test_a_folder_is_scored_per_record_and_gross_on_several_cores(shared):
    result = evaluate(shared / "hard-cases", "--json", "--jobs", 2)
    figures = json.loads(result.stdout)
    assert len(figures["records"]) == 17
    gross = figures["gross"]
    assert gross["beats"]["found"] == sum(row["beats"]["found"] for row in figures["records"].values())
    assert (gross["beats"]["f1"], gross["beats_after_5_min"]) == (1, None)
    assert gross["beats_within_1_s_share"] >= 0.99
    asystole = gross["alarms"]["asystole"]
    assert [asystole[name] for name in ("raised", "false", "false_per_hour")] == [2, 0, 0]
    missed = {name for name, row in figures["records"].items() if row["alarms"]["asystole"]["missed"]}
    assert missed == {"missing", "rail"}  # No beat is annotated where there is no signal.
    assert gross["alarms"]["lead_off"]["per_hour"] == pytest.approx(2 / (17 * 90 / 3600), rel=0.01)
    assert "17 of 17" in result.stderr


def test_a_bad_record_is_named_and_costs_the_others_nothing(shared, physionet, tmp_path):
    for suffix in ("hea", "dat"):
        shutil.copy(shared / "hard-cases" / f"small.{suffix}", tmp_path)
    (tmp_path / "small.atr").write_bytes(b"\x01\x04\x01")
    sources = tmp_path / "small", shared / "hard-cases/tall_t.hea", physionet / "nsrdb-10min/16265"
    result = evaluate(*sources, "--jobs", 1)
    rows = {line.split()[0]: line.split()[1:] for line in result.stdout.splitlines()[1:4]}
    assert (rows["tall_t"][:3], rows["16265"][:3], rows["gross"][:3]) == (
        ["118", "0", "0"],
        ["-", "-", "-"],
        ["118", "0", "0"],
    )
    assert result.returncode == 2
    assert "small.atr is cut short" in result.stderr
    assert "1 of 2 records have no annotations" in result.stderr


def test_a_record_without_signal_is_scored_for_rhythm_by_a_model_that_never_saw_it(physionet):
    gross = json.loads(evaluate(physionet / "afdb/07879", "--json").stdout)["gross"]
    assert gross["beats"] is None
    assert gross["af"]["cross_validated_records"] == 1
    assert gross["af"]["sensitivity"] == pytest.approx(1, abs=0.05)


def test_challenge_records_get_a_verdict_each_and_a_score_by_type_and_length(physionet):
    sources = [physionet / "challenge-2015" / name for name in ("t108s", "v253l")]
    result = evaluate_here(*sources, "--json")
    figures = json.loads(result.stdout)
    verdicts = [row["challenge_2015"] for row in figures["records"].values()]
    assert [(one["type"], one["true"], one["long"]) for one in verdicts] == [
        ("tachycardia", True, False),
        ("ventricular_tachycardia", True, True),
    ]
    totals = figures["gross"]["challenge_2015"]
    assert (totals["all"]["all"]["true"], totals["long"]["tachycardia"]["true"]) == (2, 0)
    assert totals["all"]["all"]["true_raised"] == sum(one["raised"] for one in verdicts) == 2
    assert sum(one["share"] for one in figures["gross"]["beats_by_finder"].values()) == pytest.approx(1)
    assert "no annotations" not in result.stderr


def test_the_parts_of_mitdb_are_reported_apart_with_their_beat_kinds(physionet, tmp_path):
    (folder := tmp_path / "mitdb").mkdir()
    for name in ("119", "200", "107"):
        source = str(physionet / "mitdb" / name)
        wfdb.rdrecord(source, sampto=10_800, physical=False).wrsamp(write_dir=folder)
        shutil.copy(f"{source}.atr", folder)
    lines = evaluate_here(folder, "--max-leads", 1).stdout.splitlines()
    for start in ("mitdb DS1: ventricular", "mitdb DS2: ventricular", "mitdb paced: paced"):
        (line,) = (line for line in lines if line.startswith(start))
        found, missed = map(int, line.removeprefix(start).split()[:2])
        assert found + missed >= 5
