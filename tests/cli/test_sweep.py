import csv
import io
import json
from collections import Counter

import numpy as np
import pytest
import wfdb
from typer.testing import CliRunner

from hrvstream.cli import app
from hrvstream.errors import InputError
from hrvstream.testing.sweep_tasks import RecordingTask
from tests.support.browser import chromium, tab
from tests.support.signals import ecg

LIMIT = "alarms.tachycardia_bpm"
CASES = """
[[cases]]
name = "150 is this patient's <b>usual</b> rate"
source = "fast"
bedside = { limits = { tachycardia_bpm = 130 } }
expect = [{ no_alarm = "tachycardia", from_s = 15, to_s = 45 }]

[[cases]]
name = "190 is not"
source = "fast"
expect = [{ alarm = "tachycardia", from_s = 60, to_s = 75 }]
"""


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def sweep(*arguments):
    return command("sweep", "--jobs", 1, *arguments)


def rows(*arguments):
    return json.loads(sweep(*arguments, "--format", "json"))["rows"]


def column(found, key, alarm="tachycardia"):
    return [row["by_alarm"][alarm][key] for row in found]


@pytest.fixture
def record(tmp_path):
    """From 20 s at 150 bpm, and from 60 s at 190."""
    spans = (0.6, 20, 0.8), (20.2, 32, 0.4), (32.6, 60, 0.8), (60.2, 72, 60 / 190), (72.6, 90, 0.8)
    beats = np.concatenate([np.arange(*span) for span in spans])
    signal = ecg(beats, 90, t_wave=(0.03, 0.18))[:, None]
    wfdb.wrsamp("fast", 250, ["mV"], ["II"], signal, fmt=["16"], write_dir=tmp_path)
    wfdb.wrann("fast", "atr", (250 * beats).round().astype(int), ["N"] * len(beats), write_dir=tmp_path)
    return tmp_path / "fast"


def test_a_higher_limit_gives_fewer_alarms_later_and_loses_true_ones(record):
    found = rows(record.parent, "--vary", f"{LIMIT}=100,140,170,220")
    assert [row["settings"] for row in found] == [{LIMIT: value} for value in (100, 140, 170, 220)]
    assert [row["is_present"] for row in found] == [False, True, False, False]
    assert column(found, "alarms") == [2, 2, 1, 0]
    assert column(found, "alarms_per_bed_day") == [1920, 1920, 960, 0]
    assert (column(found, "true"), column(found, "true_lost")) == ([2] * 4, [0, 0, 1, 2])
    early, _, late, never = column(found, "longest_delay_s")
    assert (early, late > 0.2, never) == (0, True, None)


def test_a_rate_over_a_lower_limit_is_no_false_alarm_and_one_that_is_not_annotated_is(record):
    assert column(rows(record, "--vary", f"{LIMIT}=60"), "false") == [0]
    wfdb.wrann("fast", "slow", np.arange(100, 22_400, 200), ["N"] * 112, write_dir=record.parent)
    found = rows(record, "--reference", "slow", "--vary", f"{LIMIT}=140,170")
    assert (column(found, "false"), column(found, "true")) == ([2, 1], [0, 0])


def test_the_counts_are_those_of_analyze_and_at_present_limits_those_of_evaluate(physionet, tmp_path):
    source, config = physionet / "cudb/cu02", tmp_path / "ward.toml"
    present, other = rows(source, "--vary", "alarms.ventricular_tachycardia_beats=5,12")
    config.write_text("[monitor.alarms]\nventricular_tachycardia_beats = 12")
    events = map(json.loads, command("analyze", source, "--config", config).splitlines())
    raised = Counter(event["name"] for event in events if event.get("active"))
    assert Counter({name: one["alarms"] for name, one in other["by_alarm"].items()}) == raised
    assert other["all"]["alarms"] == raised.total() != present["all"]["alarms"]
    scored = json.loads(command("evaluate", source, "--json"))["gross"]["alarms"]
    assert {name: (one["true"], one["true_lost"]) for name, one in present["by_alarm"].items()} == {
        name: (one["annotated"], one["missed"]) for name, one in scored.items()
    }


@pytest.mark.parametrize(("label", "lost", "false"), [("True", [0, 1], [0, 0]), ("False", [0, 0], [1, 0])])
def test_the_label_of_a_bedside_alarm_is_a_verdict(tmp_path, label, lost, false):
    signal = ecg(np.concatenate([np.arange(0.6, 290, 0.8), np.arange(290.4, 300, 0.38)]), 300)[:, None]
    comments = ["Tachycardia", f"{label} alarm"]
    wfdb.wrsamp("t1", 250, ["mV"], ["II"], signal, fmt=["16"], comments=comments, write_dir=tmp_path)
    found = rows(tmp_path, "--vary", f"{LIMIT}=140,200")
    assert (column(found, "true_lost"), column(found, "false")) == (lost, false)
    if label == "True":
        assert -8 < column(found, "median_delay_s")[0] < -5


def test_it_says_which_values_pass_the_cases_and_overrides_their_own_limits(record):
    (record.parent / "case.toml").write_text(CASES)
    found = rows(record.parent, "--vary", f"{LIMIT}=140,170,220")
    assert [len(row["cases_passed"]) for row in found] == [1, 2, 1]
    assert (column(found, "false"), column(found, "true_lost")) == ([1, 0, 0], [0, 0, 1])
    text = sweep(record.parent / "case.toml", "--vary", f"{LIMIT}=140,170")
    assert "Values that pass every case: 170\n" in text
    assert "140 fails" in text


def test_the_page_plots_the_rows_with_no_network_and_keeps_a_cases_name_as_text(record):
    (cases := record.parent / "case.toml").write_text(CASES)
    found = rows(cases, "--vary", f"{LIMIT}=220,140", "--html", out := record.parent / "sweep.html")
    with chromium() as browser, tab(browser, offline=True) as page:
        page.goto(out.as_uri())
        page.wait_for_selector(".trace .point")
        drawn = page.evaluate("document.querySelector('.js-plotly-plot').data[0]")
        assert "<b>usual</b>" in page.inner_text("main")
    assert drawn["x"] == [140, 220]
    assert drawn["y"] == [row["all"]["alarms_per_bed_day"] for row in reversed(found)]


def test_without_labels_nothing_is_called_true_or_false(tmp_path):
    (source := tmp_path / "strap.csv").write_text("rr_ms\n" + "800\n" * 30 + "400\n" * 30)
    arguments = source, "--vary", f"{LIMIT}=140,160", "--vary", "alarms.off=none,tachycardia+pause"
    table = list(csv.DictReader(io.StringIO(sweep(*arguments, "--format", "csv"))))
    assert [(row[LIMIT], row["alarms.off"], row["tachycardia.alarms"]) for row in table] == [
        ("140", "none", "1"),
        ("140", "tachycardia+pause", "0"),
        ("160", "none", "0"),
        ("160", "tachycardia+pause", "0"),
    ]
    assert {row[key] for row in table for key in ("true", "true_lost", "false", "median_delay_s")} == {""}
    assert "No source has labels" in sweep(*arguments)


@pytest.mark.parametrize(
    ("vary", "problem"),
    [
        ("alarms.tachycardia_bmp=120", "is it 'alarms.tachycardia_bpm'"),
        ("pause_s=2", "is it 'alarms.pause_s'"),
        (f"{LIMIT}=120,400", "tachycardia_bpm=400: .*must be from 10 to 300"),
        (f"{LIMIT}=30", "bradycardia_bpm must be less than tachycardia_bpm"),
        (f"{LIMIT}=nan", "must be from 10 to 300"),
        (f"{LIMIT}=fast", "Expected `float`"),
        (f"{LIMIT}=120,,140", "takes a setting and its values"),
        (LIMIT, "takes a setting and its values"),
        ("alarms.off=paws", "paws"),
        ("profile=pediatric", "pediatric"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_is_played(record, monkeypatch, vary, problem):
    monkeypatch.setattr(RecordingTask, "__call__", lambda *_: pytest.fail("it was played"))
    with pytest.raises(InputError, match=problem):
        sweep(record, "--vary", vary)


def test_a_source_that_cannot_be_read_is_an_error_and_the_others_are_still_swept(record):
    result = CliRunner().invoke(app, ["sweep", str(record), f"{record}-absent.csv", "--vary", f"{LIMIT}=140"])
    assert isinstance(result.exception, InputError)
    assert "fast-absent.csv" in str(result.exception)
    assert "140 (present)" in result.stdout


def test_a_misspelt_file_of_cases_is_not_left_out_of_every_case(tmp_path):
    (tmp_path / "good.toml").write_text(CASES)
    (tmp_path / "misspelt.toml").write_text(CASES.replace("[[cases]]", "[[case]]"))
    with pytest.raises(InputError, match=r"misspelt\.toml"):
        sweep(tmp_path, "--vary", f"{LIMIT}=140,170")
