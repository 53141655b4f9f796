import csv

import numpy as np
import pytest

from hrvstream.errors import InputError
from hrvstream.research.studies import adp, screen
from hrvstream.research.studies.findings import Findings, Table
from hrvstream.research.studies.groups import Group, RrRecord, read_ecg, read_groups, read_rr
from hrvstream.research.studies.tvm import clustering_ri
from hrvstream.research.studies.validation import auc, classes_and_subjects, held_out_folds, with_interval


def group(label, names, seed, count=1300, step_ms=30):
    rng = np.random.default_rng(seed)
    return Group(label, [RrRecord(name, rng.normal(800, step_ms, count)) for name in names])


def rows(findings, title):
    return {row[0]: row[1:] for table in findings.tables if table.title == title for row in table.rows}


def test_ri_is_the_share_in_the_right_cluster_whichever_way_round():
    low, high = np.array([1, 2, 3, 101.0]), np.array([100, 102, 103, 104, np.nan])
    assert clustering_ri(low, high) == clustering_ri(high, low) == 7 / 8
    assert clustering_ri(np.ones(3), np.ones(3)) is None


def test_auc_counts_ties_as_half_and_its_interval_narrows_with_more_subjects():
    assert auc(np.array([1, 2]), np.array([2, 3])) == 0.875
    assert with_interval(auc, np.arange(2.0), np.arange(2.0)) == "0.50 (0.00 to 1.00)"
    assert with_interval(auc, np.arange(30.0), np.arange(30.0)).startswith("0.50 (0.3")


def test_no_fold_splits_a_subject():
    paired = group("mi", [f"e00{i}{side}" for i in range(6) for side in "ab"], 0)
    classes, subjects = classes_and_subjects([paired, group("normal", "vwxyz", 1)])
    folds = list(held_out_folds(classes, subjects, seed=3))
    assert (np.sum(folds, axis=0) == 1).all()
    for fold in folds:
        assert not set(subjects[fold]) & set(subjects[~fold])
        assert set(classes[fold]) == {0, 1}


def test_adp_leaves_out_a_small_class_with_a_notice_and_takes_a_full_one(monkeypatch):
    monkeypatch.setattr(adp, "SPLITS", 3)
    three = [
        group(label, "abcdef", seed, 200, 20 * 2**seed) for seed, label in enumerate(("nsr", "chf", "af"))
    ]
    notices = []
    assert list(rows(adp.study([*three, group("mi", "a", 5)], notices.append), "Means, whole records")) == [
        "nsr",
        "chf",
        "af",
    ]
    assert notices == ["Left out mi: a class needs 5 subjects, and it has 1"]
    findings = adp.study([*three, group("mi", "abcde", 5, 200, 5)], notices.append)
    assert "mi" in rows(findings, "Each class against the rest, whole records")
    assert rows(findings, "Kruskal-Wallis p, whole records")["nsr, chf, af, mi"][1] < 0.001


@pytest.mark.parametrize(("step_ms", "least", "most"), [(30, 0, 0.8), (10, 1, 1)])
def test_the_screen_finds_a_real_difference_and_no_other(monkeypatch, step_ms, least, most):
    monkeypatch.setattr(screen, "REPEATS", 1)
    groups = [group("well", "abcdefgh", 0), group("ill", "abcdefgh", 1, 1900, step_ms)]
    findings = screen.study(groups, pytest.fail)
    assert least <= float(rows(findings, "Screen")[screen.ALL][3].split()[0]) <= most
    assert "All but TVM" in rows(findings, "Ablation")


def test_a_damaged_file_is_left_out_with_a_notice(tmp_path):
    (tmp_path / "good.txt").write_text("800\n810\n790\n" * 20 + "5000\n" + "805\n" * 20)
    (tmp_path / "notes.txt").write_text("Nothing to see.\n")
    notices = []
    (read,) = read_groups([f"mine={tmp_path}"], read_rr, notices.append)
    assert (read.label, [record.count for record in read.records]) == ("mine", [80])
    assert np.isnan(read.records[0].rr_ms[60])
    assert len(notices) == 1
    assert "notes.txt" in notices[0]
    with pytest.raises(InputError, match="same records"):
        read_groups([f"a={tmp_path}", f"b={tmp_path}"], read_rr, notices.append)


def test_an_ecg_without_annotations_goes_through_the_detector(shared, physionet):
    record = read_rr(str(physionet / "nsrdb-10min" / "16265"))
    assert np.nansum(record.rr_ms) == pytest.approx(600_000, rel=0.03)


def test_an_ecg_excerpt_never_spans_missing_samples(shared):
    source = str(shared / "hard-cases" / "missing")
    assert np.isfinite(read_ecg(source, 35, 100).ecg_mv).all()
    with pytest.raises(InputError, match="no 45 s of unbroken ECG"):
        read_ecg(source, 45, 100)


def test_names_stay_text_in_the_page_the_spreadsheet_and_the_terminal(tmp_path):
    findings = Findings(
        "T", "<b>", "<script>", [Table("Some", ["Name", "Value"], [["=1+<b>|\x1b[2J", -1.5], ["x", np.nan]])]
    )
    page = findings.write(tmp_path, ["<script>"]).read_text()
    assert "<b>" not in page
    assert "<script>" not in page
    with (tmp_path / "some.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.reader(file))[1:] == [["'=1+<b>|\x1b[2J", "-1.5"], ["x", ""]]
    assert "=1+<b>\\|?[2J" in findings.text()
