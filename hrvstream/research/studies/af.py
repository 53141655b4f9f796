"""Refits the live AF detector, and scores it on subjects that it was not fitted on."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import msgspec

from hrvstream.errors import InputError
from hrvstream.monitor.rhythm.descriptors import FAMILY_SIZES
from hrvstream.monitor.rhythm.network import FINAL, AfNetwork, Parameters
from hrvstream.research.rhythm import calibration
from hrvstream.research.rhythm.fitting import Examples, deal_folds, fit
from hrvstream.research.rhythm.held_out import FOLDS
from hrvstream.research.rhythm.reference import LabelledRecord
from hrvstream.research.rhythm.reference import read_labelled as read
from hrvstream.research.rhythm.replay import Replay
from hrvstream.research.rhythm.scoring import RhythmScore
from hrvstream.research.studies.findings import Cell, Findings, Table
from hrvstream.research.studies.groups import Group, Notify
from hrvstream.research.studies.panels import Panels

__all__ = ["read", "save", "study"]

CLAIM = "RR intervals alone show atrial fibrillation, in subjects that the detector was not fitted on."
LIVE = "live"
THINNING = 3  # The ablation fits single networks, on every third example.
_PAPERS = ("sodp", "tvm", "adp")
_VARIANTS: dict[str, Collection[str]] = {
    "all": FAMILY_SIZES,
    "all, another seed": FAMILY_SIZES,
    "classic": {"classic"},
    **{f"classic + {name}": {"classic", name} for name in FAMILY_SIZES if name != "classic"},
    **{f"all but {name}": set(FAMILY_SIZES) - {name} for name in FAMILY_SIZES},
    "sodp + tvm + adp": _PAPERS,
    "all but sodp, tvm, adp": set(FAMILY_SIZES) - set(_PAPERS),
}
_COLUMNS = (
    "Hours",
    "AF hours",
    "Se (%)",
    "Sp (%)",
    "Called AF (%)",
    "Unknown (%)",
    "Episodes found",
    "True alarms",
    "Median delay (s)",
)

Scores = dict[str, list[RhythmScore]]
"""For each group's label, the score of each record."""


def study(
    fitted_on: Sequence[Group[LabelledRecord]],
    tested_on: Sequence[Group[LabelledRecord]],
    ablation: bool,
    say: Notify,
) -> tuple[Findings, dict[str, Parameters]]:
    """The findings, and the parameters under the names of their files."""
    records = [record for group in fitted_on for record in group.records]
    with_af = {record.subject for record in records if record.af}
    if len(with_af) < len(FOLDS):
        raise InputError(
            f"fitting needs {len(FOLDS)} subjects with (AFIB in their atr files, and there are {len(with_af)}"
        )
    say("Drawing the examples")
    data = Examples.of(records)
    folds = deal_folds(records, len(FOLDS))
    held_out = {FINAL: set[str](), **dict(zip(FOLDS, folds, strict=True))}
    fitted = {}
    for name, subjects in held_out.items():
        say(f"Fitting {name}")
        fitted[name] = fit(data.without(subjects))
    networks = {LIVE: [AfNetwork.of(parameters) for parameters in fitted.values()]}
    thinned = data.chosen(slice(None, None, THINNING))
    for seed, (name, families) in enumerate(_VARIANTS.items() if ablation else ()):
        say(f"Ablation: {name}")
        networks[name] = [
            AfNetwork.of(fit(thinned.without(subjects), families, members=1, seed=seed)) for subjects in folds
        ]
    groups = [*fitted_on, *tested_on]
    scores = _score(groups, networks, say)
    findings = _findings(groups, len(fitted_on), scores.pop(LIVE))
    if scores:
        findings.tables.append(_ablation(scores))
    return findings, fitted


def save(fitted: Mapping[str, Parameters], folder: Path) -> None:
    for name, parameters in fitted.items():
        (folder / f"{name}.json").write_bytes(msgspec.json.encode(parameters) + b"\n")


def _score(
    groups: Sequence[Group[LabelledRecord]], networks: Mapping[str, list[AfNetwork]], say: Notify
) -> dict[str, Scores]:
    scores: dict[str, Scores] = {name: {group.label: [] for group in groups} for name in networks}
    for group in groups:
        say(f"Scoring {group.label}")
        for record in group.records:
            replay = Replay.of(record)
            for name, choices in networks.items():
                stranger = next(network for network in choices if record.subject not in network.fitted_on)
                scores[name][group.label].append(replay.score(stranger))
    return scores


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{100 * share:.2f}"


def _cells(score: RhythmScore) -> list[Cell]:
    shares = score.sensitivity, score.specificity, score.called_af_share, score.unknown_share
    return [
        score.duration_s / 3600,
        score.af_s / 3600,
        *map(_percent, shares),
        f"{score.detected_episodes} of {score.episodes}",
        f"{score.true_alarms} of {score.alarms}",
        score.median_delay_s,
    ]


def _findings(groups: Sequence[Group[LabelledRecord]], fitted: int, scores: Scores) -> Findings:
    totals = {label: sum(each, RhythmScore()) for label, each in scores.items()}
    rows: list[list[Cell]] = [
        [label, "by fold" if index < fitted else "never fitted on", *_cells(total)]
        for index, (label, total) in enumerate(totals.items())
    ]
    each: list[list[Cell]] = [
        [group.label, record.name, *_cells(score)]
        for group in groups
        for record, score in zip(group.records, scores[group.label], strict=True)
    ]
    note = "A label holds from its window event to the next. Episodes are those of 30 s or more."
    panels = Panels(
        "How much AF is found, and how soon", ["Each record's share of AF", "From onset to alarm"]
    )
    panels.reference(0, (0, 100), (0, 100))
    panels.axes(0, "Labelled AF (%)", "Called AF (%)")
    panels.axes(1, y="Seconds", log_y=True)
    for label, records in scores.items():
        labelled = [100 * score.af_s / score.duration_s for score in records]
        panels.points(0, label, labelled, [100 * score.called_af_s / score.duration_s for score in records])
        panels.box(1, label, totals[label].delays_s)
    tables = [
        Table("Held-out subjects", ["Group", "Held out", *_COLUMNS], rows, note),
        Table(
            "Calibration",
            calibration.HEADER,
            sum(totals.values(), RhythmScore()).calibration.rows(),
            "All groups together.",
        ),
        Table("Each record", ["Group", "Record", *_COLUMNS], each, csv_only=True),
    ]
    found = [
        f"In {label}, Se is {_percent(total.sensitivity)}% and Sp {_percent(total.specificity)}%."
        for label, total in totals.items()
        if total.af_s
    ]
    called = [f"{_percent(one.called_af_share)}% of {label}" for label, one in totals.items() if not one.af_s]
    if called:
        found.append(f"Where no AF is labelled, this much is called AF: {', '.join(called)}.")
    return Findings("Atrial fibrillation", CLAIM, " ".join(found), tables, [panels.figure])


def _ablation(scores: Mapping[str, Scores]) -> Table:
    rows: list[list[Cell]] = []
    for name, groups in scores.items():
        cells: dict[str, float | None] = {}
        for label, each in groups.items():
            total = sum(each, RhythmScore())
            if total.af_s:
                cells |= {f"{label} Se": total.sensitivity, f"{label} Sp": total.specificity}
            else:
                cells[f"{label} called AF"] = total.called_af_share
        rows.append([name, *map(_percent, cells.values())])
    note = (
        "In percent, at the live thresholds. Each row is one network for each fold, fitted on a third of the "
        "examples. The first two rows differ only by chance."
    )
    return Table("Ablation", ["Descriptors", *cells], rows, note)
