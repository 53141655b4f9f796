import csv
import json

import numpy as np
import pytest
import wfdb
from typer.testing import CliRunner

from hrvstream.cli import app
from hrvstream.errors import InputError
from hrvstream.research.rhythm import fitting
from hrvstream.research.studies import af


def study(*arguments):
    result = CliRunner().invoke(app, ["study", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def linked(source, target, count):
    target.mkdir()
    for header in sorted(source.glob("*.hea"))[:count]:
        for path in source.glob(f"{header.stem}.*"):
            (target / path.name).symlink_to(path)
    return target


def paroxysms(folder, names):
    """Records of sinus rhythm and then AF."""
    folder.mkdir()
    for name in names:
        rng = np.random.default_rng(ord(name))
        beats = np.cumsum(np.concatenate((rng.normal(220, 4, 800), rng.lognormal(5, 0.2, 800)))).astype(int)
        (folder / f"{name}.hea").write_text(f"{name} 0 250\n")
        wfdb.wrann(name, "qrs", beats, ["N"] * len(beats), write_dir=str(folder))
        wfdb.wrann(name, "atr", beats[[0, 800]], ["+"] * 2, aux_note=["(N", "(AFIB"], write_dir=str(folder))
    return folder


def test_tvm_shows_that_the_entropy_follows_the_length(physionet, tmp_path):
    days, short = (
        linked(physionet / "nsr2db", tmp_path / "days", 2),
        linked(physionet / "mitdb", tmp_path / "m", 3),
    )
    result = study("tvm", days, f"short={short}", "--length", 1500, "-o", tmp_path / "out")
    whole = table(tmp_path / "out" / "each-record-whole-records.csv")
    cut = table(tmp_path / "out" / "each-record-first-1500-intervals.csv")
    assert [row["Group"] for row in whole] == ["days"] * 2 + ["short"] * 3
    assert {float(row["Intervals"]) for row in cut} == {1500}
    assert float(whole[0]["E I"]) > 100 * float(cut[0]["E I"])
    assert "## RI of k-means, first 1500 intervals" in result.stdout
    page = (tmp_path / "out" / "index.html").read_text()
    assert page.count("Plotly.newPlot(") >= 4
    opening = [
        "Diao and Cai report",
        "The number of intervals alone gives 100%",
        "The entropy of quadrant I",
        "<table>",
    ]
    assert [page.index(text) for text in opening] == sorted(page.index(text) for text in opening)


def test_frequency_delay_changes_only_the_records_that_it_resamples(physionet, tmp_path):
    folders = [linked(physionet / name, tmp_path / name, 2) for name in ("nsrdb-10min", "chfdb-10min")]
    study("frequency-delay", *folders, "--preliminary", 0, "-o", tmp_path)
    native, common = (table(tmp_path / f"each-record-{scope}.csv") for scope in ("native-rates", "128-hz"))
    assert [a == b for a, b in zip(native, common, strict=True)] == [True, True, False, False]


def test_the_preliminary_steps_find_an_ecg_nonlinear(physionet, tmp_path):
    study(
        "frequency-delay",
        linked(physionet / "nsrdb-10min", tmp_path / "n", 2),
        "--preliminary",
        1,
        "-o",
        tmp_path,
    )
    (row,) = table(tmp_path / "each-record-preliminary-steps.csv")
    assert float(row["Surrogate test p"]) == 0.01
    assert float(row["Embedding dimension"]) >= 3


def test_af_refits_scores_by_fold_and_ablates(tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "SCENES_WITH_AF", 25)
    monkeypatch.setattr(af, "_VARIANTS", {"classic": {"classic"}})
    fitted, other = paroxysms(tmp_path / "fit", "abcde"), paroxysms(tmp_path / "other", "z")
    study("af", fitted, "--test", other, "--ablation", "--parameters", tmp_path / "p", "-o", tmp_path)
    subjects = {path.stem: json.loads(path.read_text())["fitted_on"] for path in (tmp_path / "p").iterdir()}
    assert subjects.pop("final") == list("abcde")
    assert sorted(name for some in subjects.values() for name in set("abcde") - set(some)) == list("abcde")
    for row in table(tmp_path / "held-out-subjects.csv"):
        assert min(float(row["Se (%)"]), float(row["Sp (%)"])) > 90
    assert [row["Descriptors"] for row in table(tmp_path / "ablation.csv")] == ["classic"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["tvm", "{0}/absent"], "no such folder"),
        (["tvm", "{0}/empty"], "holds no record"),
        (["tvm", "{0}/few", "--ablation"], "--ablation is for study af"),
        (["tvm", "{0}/few", "-o", "{0}/few/a.hea"], "cannot write"),
        (["adp", "{0}/few"], "two or more groups"),
        (["screen", "{0}/few"], "two groups"),
        (["frequency-delay", "{0}/few"], "holds no record"),
        (["af", "{0}/few"], "needs 5 subjects"),
    ],
)
def test_what_cannot_be_studied_is_refused_with_the_cause(tmp_path, arguments, cause):
    (tmp_path / "empty").mkdir()
    paroxysms(tmp_path / "few", "ab")
    with pytest.raises(InputError, match=cause):
        study(*(argument.format(tmp_path) for argument in arguments))
