import gzip
import json

import numpy as np
import pytest
import wfdb
from typer.testing import CliRunner

from hrvstream.cli import app
from hrvstream.errors import InputError
from tests.support.brokers import run


def compare(*arguments):
    result = CliRunner().invoke(app, ["compare", *map(str, arguments)], catch_exceptions=False)
    return result.exit_code, [line.strip() for line in result.stdout.splitlines()]


def beat(t, stream="bed", **values):
    usual = {"hr_bpm": 60, "kind": "normal", "hrv": {"rmssd_ms": 30.0}}
    return {"type": "beat", "stream": stream, "t": t} | usual | values


def alarm(name, raised, cleared=None):
    events = [(raised, True)] + [(cleared, False)] * (cleared is not None)
    return [{"type": "alarm", "stream": "bed", "t": t, "name": name, "active": on} for t, on in events]


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


@pytest.fixture
def of(tmp_path):
    def compare_files(a, b, *options):
        for name, one in (("a", a), ("b", b)):
            one = lines(one) if isinstance(one, list) else one
            (tmp_path / name).write_bytes(one.encode() if isinstance(one, str) else one)
        return compare(tmp_path / "a", tmp_path / "b", *options)

    return compare_files


RUN = [beat(1), beat(2), *alarm("pause", 2.5, 9), beat(10)]


def test_a_longer_asystole_limit_moves_that_alarm_in_recordings_and_in_outputs(shared, tmp_path, of):
    (slow := tmp_path / "slow.toml").write_text("[monitor.alarms]\nasystole_s = 8\n")
    (usual := tmp_path / "usual.toml").write_text("")
    record = shared / "hard-cases" / "asystole"
    status, said = compare(record, "--config", usual, "--config", slow)
    assert (status, len(said), said[-1]) == (1, 3, "The runs differ in alarms")
    assert said[1].startswith("alarm asystole moved: raised at 44.")
    assert said[1].endswith("(+4.00 s)")
    assert compare(record, "--config", usual)[0] == 0
    outputs = (
        CliRunner().invoke(app, ["analyze", str(record), "--config", one]).stdout for one in (usual, slow)
    )
    assert of(*outputs) == (1, ["asystole", *said[1:]])


def test_alarms_that_are_gained_lost_or_moved_are_named(of):
    a = [
        *alarm("pause", 10, 20),
        *alarm("asystole", 50, 60),
        *alarm("pause", 100, 110),
        *alarm("lead_off", 200),
    ]
    b = [*alarm("pause", 100, 115), *alarm("tachycardia", 150), *alarm("lead_off", 200, 300)]
    assert of(a, b + alarm("asystole", 50.01, 60))[1][1:-1] == [
        "alarm pause lost: raised at 10.00 s, cleared at 20.00 s",
        "alarm pause moved: raised at 100.00 s as before; cleared at 110.00 s, now at 115.00 s (+5.00 s)",
        "alarm tachycardia gained: raised at 150.00 s, never cleared",
        "alarm lead_off moved: raised at 200.00 s as before; cleared never, now at 300.00 s",
    ]


def test_beats_that_are_gained_lost_moved_or_relabelled_are_counted(of):
    a, b = [beat(1), beat(2), beat(3), beat(4)], [beat(1.1), beat(2.5), beat(3, kind="ventricular"), beat(4)]
    assert of(a, b)[1][1:] == [
        "beat gained: 1, at 2.50 s",
        "beat lost: 1, at 2.00 s",
        "beat moved: 1, at 1.00 s; by up to 0.100 s",
        "beat relabelled: 1, at 3.00 s; 1 from normal to ventricular",
        "The runs differ in beats",
    ]
    assert of(a, b, "--only", "alarms")[0] == 0
    assert of([beat(1)], [beat(1.1)], "--time-tolerance", 0.1)[0] == 0


@pytest.mark.parametrize(
    ("tolerance", "status"), [("1%", 1), ("10%", 0), ("hrv=3", 0), ("hrv.rmssd_ms=2.9", 1), ("hr_bpm=50%", 1)]
)
def test_a_value_may_differ_by_its_tolerance(of, tolerance, status):
    assert of([beat(1)], [beat(1, hrv={"rmssd_ms": 33})], "--tolerance", tolerance)[0] == status


@pytest.mark.parametrize("tolerance", ["hrv.rmsd_ms=1", "-1", "nan", "hrv="])
def test_a_tolerance_that_means_nothing_is_an_error(of, tolerance):
    with pytest.raises(InputError, match="--tolerance"):
        of(RUN, RUN, "--tolerance", tolerance)


@pytest.mark.parametrize("null", [None, {"rmssd_ms": None}])
def test_no_tolerance_lets_null_pass_for_a_number(of, null):
    said = of([beat(1)], [beat(1, hrv=null)], "--tolerance", "1e9")[1]
    assert said[1] == "beat hrv.rmssd_ms changed: 1 from a number to null, first at 1.00 s"
    assert "from null to a number" in of([beat(1, hrv=null)], [beat(1)])[1][1]


def test_a_newer_release_may_add_a_field_but_not_lose_one(of):
    old, new = [beat(1)], [beat(1, hrv={"rmssd_ms": 30, "nn_share": 1})]
    assert of(old, new)[0] == 0
    assert of(new, old)[1][1] == "beat hrv.nn_share lost: the second run has no such field"


def test_streams_are_compared_by_name_and_so_are_their_states(of):
    off = {"type": "status", "stream": "b", "t": 5, "state": "lead_off"}
    assert of([beat(1, "a"), beat(2, "b"), beat(1, "c")], [beat(2, "b"), off, beat(1, "a")])[1] == [
        "b",
        "state lead_off gained: began at 5.00 s, never ended",
        "c: only the first run has this stream",
        "The runs differ in states, streams",
    ]


def test_two_replays_agree_once_they_are_aligned(of):
    later = [event | {"t": event["t"] + 1.7e9, "stream": "other"} for event in RUN]
    status, said = of(RUN, later)
    assert (status, said[-2].endswith("add --align")) == (1, True)
    assert of(RUN, later, "--align")[0] == 0


@pytest.mark.parametrize(
    "saved",
    [
        ("\ufeff" + lines(RUN).replace("\n", "\r\n")),
        lines(RUN).encode("utf-16"),
        gzip.compress(lines(RUN).encode(), mtime=0),
        lines([*RUN[::-1], *RUN, {"type": "error", "stream": "bed"}]) + "\n",
        "".join(f"hrvstream/v1/out/bed/x {text}\n" for text in [*map(json.dumps, RUN), "(null)"]),
        lines({"topic": "a/b", "payload": text} for text in [*map(json.dumps, RUN), None]),
        lines({"topic": "a/b", "payload": event} for event in RUN),
    ],
    ids=["BOM and CRLF", "UTF-16", "gzip", "repeats", "-v", "-F %j", "-F %J"],
)
def test_a_run_agrees_with_itself_however_it_was_saved(of, saved):
    assert of(RUN, saved) == (0, ["The runs agree: 1 stream, 3 beats, 1 alarm"])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "holds no beat"),
        ('{"file": "a summary"}\n', "holds no beat"),
        (lines(RUN)[:-9], "line 5: it is cut short"),
        ("type,stream,t\nbeat,bed,1\n", "line 1: it is no event"),
        (lines([beat(None)]), "no valid t"),
        (lines([beat(1), beat(2, hr_bpm="fast")]), "line 2: hr_bpm is a number in some"),
    ],
)
def test_files_that_are_alike_but_empty_or_unreadable_never_agree(of, text, complaint):
    with pytest.raises(InputError, match=complaint):
        of(text, text)


def test_a_missing_file_is_exit_status_2(tmp_path):
    result = run("compare", tmp_path / "a", tmp_path / "b")
    assert (result.returncode, result.stderr) == (
        2,
        f"hrvstream: {tmp_path / 'a'}: No such file or directory\n",
    )


def test_a_recording_beside_wfdb_records_is_compared_too(tmp_path):
    wfdb.wrsamp("flat", 250, ["mV"], ["II"], np.zeros((500, 1)), fmt=["16"], write_dir=str(tmp_path))
    (tmp_path / "strap.csv").write_text("rr_ms\n" + "400\n403\n398\n" * 10)
    (tmp_path / "LICENSE.txt").write_text("Use it as you like.\n")
    (lax := tmp_path / "lax.toml").write_text("[monitor.alarms]\ntachycardia_bpm = 170\n")
    status, said = compare(tmp_path, "--config", lax)
    assert (status, said[0]) == (1, str(tmp_path / "strap.csv"))


def test_values_do_not_agree_for_want_of_any_to_compare(of):
    only_alarms = alarm("pause", 2.5, 9)
    assert of(RUN, only_alarms, "--only", "values")[0] == of(only_alarms, RUN, "--only", "values")[0] == 1
    for part in ("beats", "values"):
        with pytest.raises(InputError, match=f"neither run has any {part}"):
            of(only_alarms, only_alarms, "--only", part)
