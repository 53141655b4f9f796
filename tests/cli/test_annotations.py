"""`analyze --annotations`, and `evaluate --test`."""

import json
import shutil

import numpy as np
import pytest
import wfdb

from hrvstream.errors import InputError
from tests.cli.test_analyze import analyze, events_of
from tests.cli.test_evaluate import evaluate_here

FS_HZ = 360


@pytest.fixture
def database(physionet, tmp_path):
    """The start of two records: one with flutter of the ventricles, and one with AF."""
    (folder := tmp_path / "mitdb").mkdir()
    for name in ("207", "203"):
        source = str(physionet / "mitdb" / name)
        wfdb.rdrecord(source, sampto=90 * FS_HZ, physical=False).wrsamp(write_dir=folder)
        shutil.copy(f"{source}.atr", folder)
    return folder


def scored(*arguments):
    result = evaluate_here(*arguments, "--json")
    return json.loads(result.stdout)["gross"], result.stderr


def test_wfdb_reads_back_the_beats_kinds_and_rhythms_at_the_whole_records_times(database):
    events = events_of(analyze(database / "207", "--annotations", "hrv2", "--from", 10))
    read = wfdb.rdann(str(database / "207"), "hrv2")
    symbols = {"normal": "N", "ventricular": "V", "supraventricular": "S", "paced": "/", "unknown": "Q"}
    beats = [(round(one["t"] * FS_HZ), symbols[one["kind"]]) for one in events if one["type"] == "beat"]
    labels = list(zip(read.sample, read.symbol, strict=True))
    assert (read.fs, [one for one in labels if one[1] in symbols.values()]) == (FS_HZ, beats)
    raised_t = next(one["t"] for one in events if one.get("name") == "ventricular_fibrillation")
    assert read.sample[read.aux_note.index("(VF")] == round(raised_t * FS_HZ)
    assert (round(raised_t * FS_HZ), "[") in labels
    assert "]" in read.symbol
    assert "fitted on 1 of these" in scored(database / "207", "--test", "hrv2")[1]


def test_our_held_out_annotations_give_the_figures_of_evaluate(database, tmp_path):
    assert (
        analyze(database, "--annotations", "hrv", "--annotations-dir", tmp_path / "new", "--held-out").stdout
        == ""
    )
    (tested, said), (own, _) = (
        scored(database, "--test", "hrv", "--test-dir", tmp_path / "new"),
        scored(database),
    )
    assert (tested["beats"], tested["kinds"]) == (own["beats"], own["kinds"])
    assert own["af"]["sensitivity"] > 0
    for name in ("sensitivity", "specificity", "positive_predictivity"):
        assert tested["af"][name] == pytest.approx(own["af"][name], abs=1e-4)
    assert (tested["alarms"], tested["ok_share"], "fitted" in said) == (None, None, False)


def test_another_detectors_file_is_scored_for_what_it_labels(database):
    reference = wfdb.rdann(str(database / "203"), "atr", sampto=90 * FS_HZ)
    beats = reference.sample[np.isin(reference.symbol, list("NVQFa"))]
    found = np.r_[beats[:5], (beats[7] + beats[8]) // 2, beats[8:]]
    wfdb.wrann("203", "xqrs", found, ["N"] * len(found), write_dir=str(database))
    gross, _ = scored(database / "203", "--test", "xqrs")
    assert [gross["beats"][name] for name in ("found", "missed", "false")] == [len(beats) - 3, 3, 1]
    assert (gross["kinds"], gross["af"]) == (None, None)
    assert "Se %" in evaluate_here(database / "203", "--test", "xqrs").stdout
    with pytest.raises(InputError, match=r"there is no annotation file 207\.xqrs"):
        evaluate_here(database, "--test", "xqrs")


def test_only_a_file_of_ours_is_replaced_and_it_is_never_taken_for_the_reference(database):
    record = database / "203"
    (database / "203.atr").rename(database / "203.man")
    before = {path: path.read_bytes() for path in database.iterdir()}
    for extension in ("man", "atr", "DAT", "hea", "../x"):
        with pytest.raises(InputError):
            analyze(record, "--annotations", extension)
    with pytest.raises(InputError, match="did not write it"):
        analyze(database, "--annotations", "man")
    assert {path: path.read_bytes() for path in database.iterdir()} == before
    for _ in range(2):
        analyze(record, "--annotations", "qrs", "--to", 10)
    assert scored(record, "--test", "man")[0]["beats"] is None
    with pytest.raises(InputError, match="the beats are read from"):
        analyze(record, "--annotator", "qrs", "--annotations", "qrs")


def test_the_intervals_of_any_file_are_read_back_with_their_gaps(tmp_path):
    rows = [f"{beat * 0.8 + 400 * (beat > 20):.1f},800" for beat in range(1, 41)]
    (path := tmp_path / "strap.csv").write_text("\n".join(["time (s),rr (ms)", *rows, ""]))
    analyze(path, "--annotations", "hrv")
    again = events_of(analyze(tmp_path / "strap", "--annotator", "hrv"))
    assert [one["rr_ms"] for one in again if one.get("rr_ms")] == [800] * 38
