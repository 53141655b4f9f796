import io
import json
import subprocess

import pandas as pd
from typer.testing import CliRunner

from hrvstream.cli import app
from hrvstream.recordings import open_source
from tests.recordings.reading import beats
from tests.support.brokers import HRVSTREAM, run

INTERVALS = "800\n810\n790\n820\n780\n" * 100


def analyze(*arguments, stdin=None):
    result = CliRunner().invoke(app, ["analyze", *map(str, arguments)], stdin, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


def events_of(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_events_are_the_monitors_and_everything_else_goes_to_standard_error(shared):
    path = shared / "exports" / "apple-watch.csv"
    result = analyze(path)
    expected = beats(open_source(str(path)))
    assert [event["t"] for event in events_of(result) if event["type"] == "beat"] == [
        beat.t for beat in expected
    ]
    assert "apple-watch: ECG at 512.508 Hz in uV, 0:00:30" in result.stderr
    assert f"Beats            {len(expected)}\n" in result.stderr
    assert "Subject" not in result.output


def test_standard_input_is_read_and_summarised():
    result = analyze("-", stdin=INTERVALS)
    assert sum(event["type"] == "beat" for event in events_of(result)) == 500
    assert "75.0 bpm" in result.stderr


def test_alarms_are_summarised_and_the_settings_file_applies(tmp_path):
    (config := tmp_path / "a.toml").write_text("[monitor.alarms]\ntachycardia_bpm = 60\n")
    assert "tachycardia 1 (first at 0:00:0" in analyze("-", "--config", config, stdin=INTERVALS).stderr


def test_a_gap_in_a_file_is_not_summarised_as_good_signal():
    rows = [f"{beat * 0.8 + 400 * (beat > 250):.1f},800" for beat in range(1, 501)]
    assert "no data 50.0%" in analyze("-", stdin="\n".join(["time (s),rr (ms)", *rows, ""])).stderr


def test_a_long_run_logs_its_progress(monkeypatch):
    monkeypatch.setattr("hrvstream.cli.sources.LOG_EVERY_S", 0)
    assert "Analysing: 100%, 0:06:40 of 0:06:40" in analyze("-", stdin=INTERVALS).stderr


def flattened(value, path=""):
    if path == "leads" and value:
        return {path: json.dumps(value, separators=(",", ":"))}
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value, 1)
        return {k: v for key, item in items for k, v in flattened(item, f"{path}_{key}".lstrip("_")).items()}
    return {} if value is None else {path: value}


def test_csv_holds_every_value_of_the_json(shared):
    record = shared / "hard-cases" / "rate_206"
    table = pd.read_csv(io.StringIO(analyze(record, "--format", "csv").stdout), float_precision="round_trip")
    rows = [row.dropna().to_dict() for _, row in table.iterrows()]
    assert rows == [flattened(event) for event in events_of(analyze(record))]
    assert set(table["type"]) == {"beat", "window", "alarm", "status"}


def test_a_files_name_is_never_a_formula_in_the_csv(tmp_path):
    (path := tmp_path / "-A1+cmd.txt").write_text(INTERVALS)
    assert analyze(path, "--format", "csv").stdout.splitlines()[1].split(",")[1] == "'-A1_cmd"


def test_uncalibrated_samples_give_beats_but_no_value_in_millivolts(shared):
    def windows(*options):
        events = events_of(analyze(shared / "hard-cases" / "small", *options))
        assert sum(event["type"] == "beat" for event in events) > 100
        return [event["frequency_delay"] for event in events if event["type"] == "window"]

    assert any(windows())
    assert not any(windows("--unit", "adc"))


def test_a_missing_file_is_one_line_and_exit_status_2(tmp_path):
    result = run("analyze", tmp_path / "absent.csv")
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr == f"hrvstream: {tmp_path / 'absent.csv'}: no such file or record\n"


def test_a_reader_that_stops_early_causes_no_traceback(tmp_path):
    (path := tmp_path / "rr.txt").write_text(INTERVALS * 10)
    with subprocess.Popen(
        [*HRVSTREAM, "analyze", path], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        assert json.loads(child.stdout.readline())["stream"] == "rr"
        child.stdout.close()
        assert b"Error" not in child.stderr.read()
