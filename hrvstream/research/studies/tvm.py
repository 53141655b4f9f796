"""Diao and Cai's experiment: do CTM, D, CCTM and the entropy tell databases apart?"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from sklearn.cluster import KMeans

from hrvstream.compiled.arrays import Floats
from hrvstream.features import sodp, tvm, tvm_points
from hrvstream.research.studies.findings import Cell, Figure, Findings, Table, mean_and_sd
from hrvstream.research.studies.groups import Group, Notify, RrRecord, long_enough
from hrvstream.research.studies.panels import Panels

EQUAL_LENGTH = 300  # The live window.
RADII_MS = (5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100)

CLAIM = (
    "Diao and Cai report that the temporal variation entropy tells databases apart better than CTM, D and "
    "CCTM do: clustering on it put 85 to 100% of their records with their own database."
)

_QUADRANTS = ("I", "II", "III", "IV")
_RADIAL = ("CTM", "D (ms)", *(f"CCTM {name}" for name in _QUADRANTS))
_ENTROPIES = tuple(f"E {name}" for name in _QUADRANTS)
_INDICATORS = (*_RADIAL, *_ENTROPIES, "Intervals")
_PLOTTED_INTERVALS = 1500


def study(groups: Sequence[Group[RrRecord]], notify: Notify, length: int | None = None) -> Findings:
    length = length or EQUAL_LENGTH
    findings = Findings("Temporal variation measure", CLAIM)
    cut = [
        Group(group.label, [record.first(length) for record in group.records])
        for group in long_enough(groups, length, notify)
    ]
    scopes = (("whole records", groups), (f"first {length} intervals", cut))
    _open(findings, {scope: _compare(findings, scope, chosen) for scope, chosen in scopes if chosen})
    _sweep(findings, groups)
    plots = Panels("The first record of each group: x, y and z in ms", [g.label for g in groups], solid=True)
    for panel, group in enumerate(groups):
        plots.cloud(panel, group.label, tvm_points(group.records[0].rr_ms[:_PLOTTED_INTERVALS]), joined=False)
    findings.figures.append(plots.figure)
    return findings


def clustering_ri(first: Floats, second: Floats) -> float | None:
    """The paper's RI: the share of records that 2-means puts with their own group. It is not Rand's index."""
    first, second = first[np.isfinite(first)], second[np.isfinite(second)]
    values = np.concatenate((first, second))
    if not len(first) or not len(second) or not np.ptp(values):
        return None
    clusters = KMeans(2, n_init=10, random_state=0).fit_predict(values[:, None])
    agreement = float(np.mean(clusters == (np.arange(len(values)) >= len(first))))
    return max(agreement, 1 - agreement)


def _indicators(record: RrRecord) -> list[float | None]:
    plot = sodp(record.rr_ms)
    return [plot.ctm, plot.d_ms, *(plot.cctm or [None] * 4), *tvm(record.rr_ms).etv_quadrants, record.count]


def _open(findings: Findings, scopes: dict[str, dict[str, Floats]]) -> None:
    """`scopes` holds each group's indicators, a row for each."""

    def clustered(values: dict[str, Floats], names: Sequence[str], log: bool = False) -> str:
        with np.errstate(divide="ignore"):
            scaled = [np.log(rows) if log else rows for rows in values.values()]
        pairs = [(a[at], b[at]) for a, b in combinations(scaled, 2) for at in map(_INDICATORS.index, names)]
        shares = [share for pair in pairs if (share := clustering_ri(*pair)) is not None]
        return f"{np.mean(shares):.0%}" if shares else "nothing"

    sentences = []
    panels = Panels("The entropy of quadrant I, and the length of the record", [*map(str.capitalize, scopes)])
    for panel, (scope, values) in enumerate(scopes.items()):
        for label, rows in values.items():
            entropies = rows[_INDICATORS.index(_ENTROPIES[0])]
            if panel:
                panels.box(panel, label, entropies)
            else:
                panels.points(panel, label, rows[-1], entropies)
        panels.axes(panel, "" if panel else "Intervals", "E I", log_x=not panel, log_y=True)
        if len(values) > 1:
            control = (
                "" if panel else f" The number of intervals alone gives {clustered(values, ['Intervals'])}."
            )
            sentences.append(
                f"On {'the ' * panel}{scope}, the entropy gives {clustered(values, _ENTROPIES)}, "
                f"its logarithm {clustered(values, _ENTROPIES, log=True)}, "
                f"and CTM {clustered(values, ['CTM'])}.{control}"
            )
    means = "Each is a mean over the pairs of groups, and chance is 50% or more."
    findings.found = " ".join([*sentences, means]) if sentences else "It takes two groups to test that."
    findings.figures.insert(0, panels.figure)


def _compare(findings: Findings, scope: str, groups: Sequence[Group[RrRecord]]) -> dict[str, Floats]:
    values = {g.label: np.array([_indicators(r) for r in g.records], dtype=np.float64).T for g in groups}
    means: list[list[Cell]] = [["Records", *(len(group.records) for group in groups)]]
    means += [[name, *(mean_and_sd(one[i]) for one in values.values())] for i, name in enumerate(_INDICATORS)]
    each = [
        [group.label, record.name, *row]
        for group in groups
        for record, row in zip(group.records, values[group.label].T.tolist(), strict=True)
    ]
    note = "Mean ± SD. The radius is 30 ms for CTM and CCTM, and 60 ms for D."
    findings.tables.append(Table(f"Indicators, {scope}", ["Indicator", *values], means, note))
    findings.tables.append(
        Table(f"Each record, {scope}", ["Group", "Record", *_INDICATORS], each, csv_only=True)
    )
    if len(groups) > 1:
        findings.tables.append(_clustering(scope, values))
    findings.figures.append(_boxes(scope, values))
    return values


def _clustering(scope: str, values: dict[str, Floats]) -> Table:
    pairs = list(combinations(values.values(), 2))
    rows: list[list[Cell]] = []
    for index, name in enumerate(_INDICATORS):
        rows.append([name, *(clustering_ri(a[index], b[index]) for a, b in pairs)])
        if name in _ENTROPIES:
            with np.errstate(divide="ignore"):
                rows.append(
                    [f"log {name}", *(clustering_ri(np.log(a[index]), np.log(b[index])) for a, b in pairs)]
                )
    rows.append(
        ["Larger group", *(max(a.shape[1], b.shape[1]) / (a.shape[1] + b.shape[1]) for a, b in pairs)]
    )
    note = (
        "The last two rows are controls: clustering on the number of intervals alone, "
        "and putting every record in the larger group."
    )
    return Table(
        f"RI of k-means, {scope}", ["Indicator", *map(", ".join, combinations(values, 2))], rows, note
    )


def _boxes(scope: str, values: dict[str, Floats]) -> Figure:
    panels = Panels(f"Indicators, {scope}", _INDICATORS, columns=4)
    for panel, name in enumerate(_INDICATORS):
        for label, rows in values.items():
            panels.box(panel, label, rows[panel])
        panels.axes(panel, log_y=name in _ENTROPIES)
    return panels.figure


def _sweep(findings: Findings, groups: Sequence[Group[RrRecord]]) -> None:
    panels = Panels("Means over whole records, against the radius", _RADIAL)
    rows: list[list[Cell]] = []
    for group in groups:
        curves = []
        for radius in RADII_MS:
            plots = [sodp(record.rr_ms, ctm_radius_ms=radius, d_radius_ms=radius) for record in group.records]
            values = np.array([[p.ctm, p.d_ms, *(p.cctm or [None] * 4)] for p in plots], dtype=np.float64)
            curves.append(np.ma.masked_invalid(values).mean(axis=0).filled(np.nan).tolist())
            rows.append([group.label, radius, *curves[-1]])
        for panel, curve in enumerate(np.transpose(curves)):
            panels.line(panel, group.label, RADII_MS, curve)
            panels.axes(panel, "Radius (ms)")
    findings.tables.append(
        Table("Sweep over the radius", ["Group", "Radius (ms)", *_RADIAL], rows, csv_only=True)
    )
    findings.figures.append(panels.figure)
