"""The frequency-delay paper's sections 3 and 4: stationarity, nonlinearity, and the attractors."""

from collections.abc import Sequence

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.features import phase_space
from hrvstream.report.reconstruction import MAX_DELAY, Steps
from hrvstream.research.studies.findings import Cell, Figure, Findings, Table
from hrvstream.research.studies.groups import EcgRecord, Group, Notify
from hrvstream.research.studies.panels import Panels

SIGNIFICANCE = 0.01
_PLOTTED_DELAYS = np.arange(1, 65)
_COLUMNS = (
    "KS distance of the halves",
    "AMI at delay 1 (bits)",
    "Surrogates' mean AMI (bits)",
    "Surrogate test p",
    "Delay by AMI",
    "Embedding dimension",
    "Lyapunov exponent (1/s)",
    "τ by equation 4.2",
    "τ1 by equation 4.1",
    "τ2 by equation 4.1",
)


def add_to(findings: Findings, groups: Sequence[Group[EcgRecord]], say: Notify) -> None:
    steps: dict[str, list[Steps]] = {group.label: [] for group in groups}
    for label, record in ((group.label, record) for group in groups for record in group.records):
        say(f"Preliminary steps: {record.name}")
        steps[label].append(Steps.of(record.name, record.ecg_mv, record.fs_hz))
    columns = [np.array([one.values() for one in group], dtype=np.float64).T for group in steps.values()]
    rows: list[list[Cell]] = [
        [name, *(_spread(one[i]) for one in columns)] for i, name in enumerate(_COLUMNS)
    ]
    for name, holds in (
        (f"Nonlinear at p ≤ {SIGNIFICANCE}", lambda one: one.surrogates.p_value <= SIGNIFICANCE),
        ("Dimension above 3", lambda one: (one.dimension or 0) > 3),
        ("Exponent above 0", lambda one: (one.lyapunov_per_s or 0) > 0),
    ):
        rows.append([name, *(f"{sum(map(holds, group))} of {len(group)}" for group in steps.values())])
    each = [[label, one.name, *one.values()] for label, group in steps.items() for one in group]
    note = "Median (least to greatest), at the native rates. Delays are in samples."
    findings.tables.append(Table("Preliminary steps", ["Measure", *steps], rows, note))
    findings.tables.append(
        Table("Each record, preliminary steps", ["Group", "Record", *_COLUMNS], each, csv_only=True)
    )
    firsts = {label: group[0] for label, group in steps.items()}
    findings.figures += [_tests(firsts), _correlograms(firsts), _attractors(firsts)]


def _spread(values: Floats) -> str | None:
    known = values[np.isfinite(values)]
    return f"{np.median(known):.3g} ({known.min():.3g} to {known.max():.3g})" if len(known) else None


def _titles(firsts: dict[str, Steps], *parts: str) -> list[str]:
    return [f"{steps.name}: {part}" for steps in firsts.values() for part in parts]


def _tests(firsts: dict[str, Steps]) -> Figure:
    panels = Panels(
        "Stationarity and nonlinearity", _titles(firsts, "ECG", "QQ plot", "surrogates (dotted: the ECG)")
    )
    for row, (label, steps) in enumerate(firsts.items()):
        strip, qq, test = steps.ecg_mv[: round(5 * steps.fs_hz)], steps.qq, steps.surrogates
        panels.line(3 * row, label, np.arange(len(strip)) / steps.fs_hz, strip)
        panels.axes(3 * row, "s", "mV")
        panels.points(3 * row + 1, label, qq.first, qq.second)
        panels.reference(3 * row + 1, qq.first[[0, -1]], qq.first[[0, -1]])
        panels.axes(3 * row + 1, "First half (mV)", "Second half (mV)")
        count = len(test.surrogate_ami_bits)
        panels.points(3 * row + 2, label, np.arange(1, count + 1), test.surrogate_ami_bits)
        panels.reference(3 * row + 2, (1, count), (test.ami_bits, test.ami_bits))
        panels.axes(3 * row + 2, "Surrogate", "AMI at delay 1 (bits)")
    return panels.figure


def _correlograms(firsts: dict[str, Steps]) -> Figure:
    panels = Panels(
        "Choosing the delays", _titles(firsts, "mutual information", "equation 4.2", "equation 4.1")
    )
    for row, (label, steps) in enumerate(firsts.items()):
        curve = [phase_space.average_mutual_information(steps.ecg_mv, int(d)) for d in _PLOTTED_DELAYS]
        panels.line(3 * row, label, _PLOTTED_DELAYS, curve)
        panels.axes(3 * row, "τ", "AMI (bits)")
        panels.line(3 * row + 1, label, _PLOTTED_DELAYS[:MAX_DELAY], np.diagonal(steps.correlogram))
        panels.axes(3 * row + 1, "τ", "R")
        panels.heatmap(3 * row + 2, steps.correlogram)
        panels.axes(3 * row + 2, "τ1", "τ2")
    return panels.figure


def _attractors(firsts: dict[str, Steps]) -> Figure:
    titles = _titles(firsts, "delay by AMI", "by equation 4.2", "by equation 4.1")
    panels = Panels("Reconstructed attractors, in mV", titles, solid=True)
    for row, (label, steps) in enumerate(firsts.items()):
        choices = (steps.ami_delay, None), (steps.same_delay, None), steps.different_delays
        for column, (first, second) in enumerate(choices):
            if first:
                points = phase_space.attractor(steps.ecg_mv, first, second)
                panels.cloud(3 * row + column, label, points, joined=True)
    return panels.figure
