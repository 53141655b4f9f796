"""The ADP paper's experiment: do mean angle, direction and position tell heart conditions apart?

It runs twice. Whole records are what the paper used. But databases differ in length, which the mean
position reflects, and in sampling rate, which the angle does; so the second run makes both equal.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.stats import kruskal
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from hrvstream.compiled.arrays import Floats, Ints
from hrvstream.errors import InputError
from hrvstream.features import adp, adp_points
from hrvstream.research.studies.findings import Cell, Figure, Findings, Table, mean_and_sd
from hrvstream.research.studies.groups import Group, Notify, RrRecord, long_enough
from hrvstream.research.studies.panels import Panels
from hrvstream.research.studies.validation import (
    FOLDS,
    REPEATS,
    classes_and_subjects,
    held_out_folds,
    with_enough_subjects,
)

NEIGHBOURS = 3  # The paper doesn't say.
TEST_SHARE = 0.3
SPLITS = 100
COMMON_CLOCK_HZ = 128

CLAIM = (
    "The paper reports that the mean angle, direction and position of the Poincaré plot's points tell four "
    "heart conditions apart, with an accuracy of 96% by nearest neighbours."
)

_FEATURES = ("Angle (°)", "Direction (cross product, s²)", "Position (ms)")
_MAP_BEATS = 300
_MAP_COLOURS = (("Above the line", 1, "#d62728"), ("On it", 0, "#2ca02c"), ("Below it", -1, "#1f5fd6"))


def study(groups: Sequence[Group[RrRecord]], notify: Notify, length: int | None = None) -> Findings:
    groups = with_enough_subjects([_with_angles(group, notify) for group in groups], notify)
    if len(groups) < 2:
        raise InputError(f"the adp study needs two or more groups of at least {FOLDS} subjects")
    length = length or min(record.count for group in groups for record in group.records)
    equal = [
        _with_angles(Group(group.label, [_on_common_clock(r.first(length)) for r in group.records]), notify)
        for group in long_enough(groups, length, notify)
    ]
    findings = Findings("Angle, direction and position", CLAIM)
    _compare(findings, "whole records", groups)
    if len(equal := with_enough_subjects(equal, notify)) > 1:
        _compare(findings, f"first {length} intervals at {COMMON_CLOCK_HZ} Hz", equal)
    findings.figures.append(_maps(groups))
    return findings


def _with_angles(group: Group[RrRecord], notify: Notify) -> Group[RrRecord]:
    steady = [record for record in group.records if adp(record.rr_ms).angle_mean_deg is None]
    if steady:
        notify(f"Left out of {group.label}, having no angle: {', '.join(record.name for record in steady)}")
    return Group(group.label, [record for record in group.records if record not in steady])


def _on_common_clock(record: RrRecord) -> RrRecord:
    ticks = np.round(np.nancumsum(record.rr_ms) * COMMON_CLOCK_HZ / 1000)
    rounded_ms = np.diff(ticks, prepend=0) * 1000 / COMMON_CLOCK_HZ
    return RrRecord(record.name, np.where(np.isnan(record.rr_ms), np.nan, rounded_ms))


def _compare(findings: Findings, scope: str, groups: Sequence[Group[RrRecord]]) -> None:
    labels = [group.label for group in groups]
    names = [record.name for group in groups for record in group.records]
    measures = [adp(record.rr_ms) for group in groups for record in group.records]
    values = np.array([(one.angle_mean_deg, one.cross_mean_s2, one.position_mean_ms) for one in measures])
    classes, subjects = classes_and_subjects(groups)
    columns = [values[classes == index].T for index in range(len(groups))]
    means = [
        [label, one.shape[1], *map(mean_and_sd, one)] for label, one in zip(labels, columns, strict=True)
    ]
    each = [[labels[c], name, *row] for c, name, row in zip(classes, names, values.tolist(), strict=True)]
    everyone = tuple(range(len(groups)))
    tests: list[list[Cell]] = [
        [", ".join(labels[i] for i in some), *(_p_value([columns[i][f] for i in some]) for f in range(3))]
        for some in dict.fromkeys((*combinations(everyone, 2), everyone))
    ]
    classification, accuracy = _classify(scope, labels, values, classes, subjects)
    findings.found = (
        f"{findings.found} {scope[0].upper()}{scope[1:]}: {accuracy:.0f}% of {len(classes)} records "
        f"in {len(groups)} groups are classified rightly when their subject is held out, and always naming "
        f"the largest group gives {np.bincount(classes).max() / len(classes):.0%}."
    ).lstrip()
    findings.tables += [
        Table(f"Means, {scope}", ["Group", "Records", *_FEATURES], means, "Mean ± SD over the records."),
        Table(f"Each record, {scope}", ["Group", "Record", *_FEATURES], each, csv_only=True),
        Table(
            f"Kruskal-Wallis p, {scope}", ["Groups", *_FEATURES], tests, "Not corrected for the many tests."
        ),
        *classification,
    ]
    panels = Panels(f"Means of each record, {scope}", _FEATURES)
    for label, features in zip(labels, columns, strict=True):
        for panel, feature in enumerate(features):
            panels.box(panel, label, feature)
    findings.figures.append(panels.figure)


def _p_value(samples: list[Floats]) -> float | None:
    return float(kruskal(*samples).pvalue) if np.ptp(np.concatenate(samples)) else None


def _fitted(values: Floats, classes: Ints) -> Any:
    return make_pipeline(StandardScaler(), KNeighborsClassifier(NEIGHBOURS)).fit(values, classes)


def _classify(
    scope: str, labels: list[str], values: Floats, classes: Ints, subjects: Ints
) -> tuple[list[Table], float]:
    """With the tables comes the cross-validated accuracy, in percent."""
    _, first_records = np.unique(subjects, return_index=True)
    splits = []
    for seed in range(SPLITS):
        _, chosen = train_test_split(
            subjects[first_records], test_size=TEST_SHARE, stratify=classes[first_records], random_state=seed
        )
        test = np.isin(subjects, chosen)
        splits.append((test, _fitted(values[~test], classes[~test]).predict(values)))
    calls = np.empty((REPEATS, len(classes)), dtype=np.int64)
    for seed in range(REPEATS):
        for fold in held_out_folds(classes, subjects, seed):
            calls[seed, fold] = _fitted(values[~fold], classes[~fold]).predict(values[fold])

    test, called = splits[0]
    of_splits = [100 * np.mean((call == classes)[held]) for held, call in splits]
    accuracy: list[list[Cell]] = [
        ["One 70/30 split, training set", 100 * np.mean((called == classes)[~test])],
        ["One 70/30 split, test set", of_splits[0]],
        [f"{SPLITS} such splits, test sets", f"{mean_and_sd(of_splits)}, best {max(of_splits):.3g}"],
        [f"{FOLDS}-fold by subject, {REPEATS} times", mean_and_sd(100 * (calls == classes).mean(axis=1))],
        ["Always the largest class", 100 * np.bincount(classes).max() / len(classes)],
    ]
    by_class: list[list[Cell]] = [
        [
            label,
            *_rates(classes[test] == c, called[test] == c),
            *_rates(np.tile(classes == c, REPEATS), calls.ravel() == c),
        ]
        for c, label in enumerate(labels)
    ]
    rates = [f"{way} {rate}" for way in ("70/30", "Cross-validated") for rate in ("accuracy", "Se", "Sp")]
    note = f"{NEIGHBOURS} nearest neighbours on the three standardised means."
    return [
        Table(f"Classification, {scope}", ["Method", "Accuracy (%)"], accuracy, note),
        Table(f"Each class against the rest, {scope}", ["Class", *rates], by_class, "In percent."),
    ], 100 * float(np.mean(calls == classes))


def _rates(truth: Any, called: Any) -> list[float]:
    return [100 * float(np.mean(right)) for right in (truth == called, called[truth], ~called[~truth])]


def _maps(groups: Sequence[Group[RrRecord]]) -> Figure:
    panels = Panels("ADP maps", [f"{group.label}: {group.records[0].name}" for group in groups], columns=2)
    for panel, group in enumerate(groups):
        angle, direction, position = adp_points(group.records[0].rr_ms)[:_MAP_BEATS].T
        for name, side, colour in _MAP_COLOURS:
            beats = np.flatnonzero(np.sign(position) == side)
            panels.points(panel, name, beats, (angle * direction)[beats], colour)
        panels.axes(panel, "Beat", "Angle × direction (°)")
    return panels.figure
