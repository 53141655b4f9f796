"""Heart failure against normal, from long RR recordings. A research result, never an alarm.

Each record is sampled in windows of the live size, so its length tells the model nothing, and NN intervals
are chosen as the live engine would, without the annotators' beat labels. The frequency-delay plot needs
the ECG, so it has no part here. Nothing is tuned: the model is a logistic regression at its defaults.
"""

from collections.abc import Sequence

import numpy as np
from scipy.stats import binomtest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_curve
from sklearn.preprocessing import StandardScaler

from hrvstream.compiled.arrays import Bools, Floats, Ints
from hrvstream.errors import InputError
from hrvstream.features import adp, hrv, sodp, spectrum, tvm
from hrvstream.monitor.rhythm.normal import nn_intervals
from hrvstream.research.studies.findings import Cell, Findings, Table
from hrvstream.research.studies.groups import Group, Notify, RrRecord, long_enough
from hrvstream.research.studies.panels import Panels
from hrvstream.research.studies.validation import (
    FOLDS,
    REPEATS,
    auc,
    classes_and_subjects,
    held_out_folds,
    with_enough_subjects,
    with_interval,
)

WINDOW = 300
MOST_WINDOWS = 96  # One for each quarter of an hour in a day.
LEAST_WINDOWS = 4

CLAIM = (
    "The three papers offer their features as a way to tell diseased hearts from normal ones. If that holds, "
    "adding the SODP, TVM and ADP to classic HRV should pick out heart failure better than classic HRV alone."
)

CLASSIC = "Classic HRV"
FAMILIES = (CLASSIC, "SODP", "TVM", "ADP")
ALL = "All families"
_MODELS = {
    CLASSIC: {CLASSIC},
    ALL: set(FAMILIES),
    **{f"{family} alone": {family} for family in FAMILIES[1:]},
    **{f"Classic and {family}": {CLASSIC, family} for family in FAMILIES[1:]},
    **{f"All but {family}": set(FAMILIES) - {family} for family in FAMILIES},
}


def study(groups: Sequence[Group[RrRecord]], notify: Notify) -> Findings:
    groups = with_enough_subjects(long_enough(groups, WINDOW * LEAST_WINDOWS, notify), notify)
    if len(groups) != 2:
        raise InputError(
            f"the screen needs two groups of at least {FOLDS} subjects: normal, then heart failure"
        )
    records = [record for group in groups for record in group.records]
    classes, subjects = classes_and_subjects(groups)
    profiles = [_profile(record) for record in records]
    _, first_records = np.unique(subjects, return_index=True)
    ill = classes[first_records] == 1
    scores = {}
    for name, families in _MODELS.items():
        values = np.array([np.concatenate([one[f] for f in FAMILIES if f in families]) for one in profiles])
        scores[name] = np.bincount(subjects, _held_out_scores(values, classes, subjects)) / np.bincount(
            subjects
        )

    header = ["Features", "Accuracy (%)", "Se (%)", "Sp (%)", "AUC", "AUC less classic's"]
    rows = [[name, *_performance(score, scores[CLASSIC], ill)] for name, score in scores.items()]
    note = (
        f"{ill.sum()} subjects of {groups[1].label} against {(~ill).sum()} of {groups[0].label}. "
        f"Each is scored by the mean of {REPEATS} models that never saw them. The 95% intervals are Wilson's "
        "for shares and bootstrapped for the AUC; they leave out the variation that other training subjects "
        "would bring."
    )
    each = [
        [groups[classes[at]].label, records[at].name, *(float(score[subject]) for score in scores.values())]
        for subject, at in enumerate(first_records)
    ]
    panels = Panels("Held-out scores", ["ROC", CLASSIC, ALL])
    panels.reference(0, (0, 1), (0, 1))
    panels.axes(0, "1 − specificity", "Sensitivity")
    for panel, name in enumerate((CLASSIC, ALL), 1):
        panels.line(0, name, *roc_curve(ill, scores[name])[:2])
        panels.box(panel, groups[0].label, scores[name][~ill])
        panels.box(panel, groups[1].label, scores[name][ill])
    tables = [
        Table("Screen", header, rows[:2], note),
        Table("Ablation", header, rows[2:]),
        Table("Each subject", ["Group", "Record", *scores], each, csv_only=True),
    ]
    found = (
        f"On {len(ill)} held-out subjects, the AUC is {rows[0][4]} with classic HRV, and {rows[1][4]} with "
        f"all families. The gain is {rows[1][5]}. Brackets hold 95% intervals."
    )
    return Findings("Heart-failure screen (research only)", CLAIM, found, tables, [panels.figure])


def _profile(record: RrRecord) -> dict[str, Floats]:
    """For each family, the median and the interquartile range of each measure over the windows."""
    count = min(MOST_WINDOWS, len(record.rr_ms) // WINDOW)
    starts = np.linspace(0, len(record.rr_ms) - WINDOW, count).astype(np.int64)
    windows = [_measures(record.rr_ms[start : start + WINDOW]) for start in starts]
    profile = {}
    for family, rows in zip(FAMILIES, zip(*windows, strict=True), strict=True):
        known = [column[np.isfinite(column)] for column in np.transpose(rows)]
        low, middle, high = np.transpose(
            [np.quantile(c if len(c) else [np.nan], (0.25, 0.5, 0.75)) for c in known]
        )
        profile[family] = np.concatenate((middle, high - low))
    return profile


def _measures(rr_ms: Floats) -> tuple[Floats, ...]:
    """One array for each of FAMILIES. Sizes that span decades are logarithms."""
    nn_ms = np.where(nn_intervals(rr_ms), rr_ms, np.nan)
    known = np.isfinite(rr_ms)
    time, power = hrv(nn_ms), spectrum(nn_ms[known], np.nancumsum(rr_ms)[known] / 1000)
    plot, entropy, walk = sodp(rr_ms), tvm(rr_ms), adp(rr_ms)

    def plain(*values: float | None) -> Floats:
        return np.array(values, dtype=np.float64)

    spreads = plain(
        time.sdnn_ms, time.rmssd_ms, time.sd1_ms, time.sd2_ms, power.lf_ms2, power.hf_ms2, power.lf_hf
    )
    with np.errstate(divide="ignore"):
        return (
            np.concatenate((plain(time.mean_nn_ms, time.pnn50), np.log(spreads))),
            plain(plot.ctm, plot.d_ms, *(plot.cctm or [None] * 4)),
            np.log(plain(entropy.etv, *entropy.etv_quadrants)),
            plain(walk.angle_mean_deg, walk.angle_sd_deg, walk.direction_mean, walk.above, walk.below),
        )


def _held_out_scores(values: Floats, classes: Ints, subjects: Ints) -> Floats:
    scores = np.zeros(len(classes))
    for seed in range(REPEATS):
        for fold in held_out_folds(classes, subjects, seed):
            usable = values[:, np.isfinite(values[~fold]).any(axis=0)]
            scaled = np.nan_to_num(
                StandardScaler().fit(usable[~fold]).transform(usable)
            )  # Unknown is average.
            model = LogisticRegression(class_weight="balanced", max_iter=1000).fit(
                scaled[~fold], classes[~fold]
            )
            scores[fold] += model.predict_proba(scaled[fold])[:, 1] / REPEATS
    return scores


def _performance(score: Floats, classic: Floats, ill: Bools) -> list[Cell]:
    def share(right: Bools) -> str:
        low, high = binomtest(int(right.sum()), len(right)).proportion_ci(method="wilson")
        return f"{100 * right.mean():.0f} ({100 * low:.0f} to {100 * high:.0f})"

    def gain(well: Floats, unwell: Floats) -> float:
        return auc(well[:, 0], unwell[:, 0]) - auc(well[:, 1], unwell[:, 1])

    right, paired = (score >= 0.5) == ill, np.column_stack((score, classic))
    return [
        share(right),
        share(right[ill]),
        share(right[~ill]),
        with_interval(auc, score[~ill], score[ill]),
        None if score is classic else with_interval(gain, paired[~ill], paired[ill]),
    ]
