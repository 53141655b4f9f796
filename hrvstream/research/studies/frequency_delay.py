"""Mukherjee and Palit's experiment: do the frequency-delay ellipsoid's axes tell heart failure from normal?

The paper takes 7,680 samples of each record as it comes, though its two databases are sampled at 128 and
250 Hz. That is repeated here, beside 60 s of each at 128 Hz.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.stats import mannwhitneyu

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.features import FrequencyDelay, frequency_delay
from hrvstream.features.delay_plot import FS_HZ, autocorrelation, fourier_bins, plot_points
from hrvstream.research.studies import preliminaries
from hrvstream.research.studies.findings import Cell, Figure, Findings, Table, mean_and_sd
from hrvstream.research.studies.groups import EcgRecord, Group, Notify
from hrvstream.research.studies.panels import Panels
from hrvstream.research.studies.validation import auc, with_interval

SAMPLES = 7680
SECONDS = SAMPLES / FS_HZ

CLAIM = (
    "Mukherjee and Palit report that SD3, the third axis of the frequency-delay plot's ellipsoid, is about "
    "twice as long in heart failure as in a normal subject, and so tells the two apart."
)

_KINDS = ("same", "different")
_AXES = ("SD1", "SD2", "SD3", "SD3/SD1")
_MEASURES = tuple(f"{axis}, {kind}" for kind in _KINDS for axis in _AXES)


def study(groups: Sequence[Group[EcgRecord]], preliminary: int | None, say: Notify) -> Findings:
    """`preliminary` is how many records of each group go through the slow first steps; None is all."""
    findings = Findings("Frequency-delay plot", CLAIM)
    _compare(findings, "native rates", groups, native=True)
    _open(findings, _compare(findings, f"{FS_HZ} Hz", groups, native=False))
    findings.figures += _examples(groups)
    if preliminary != 0:
        excerpts = [
            Group(g.label, [EcgRecord(r.name, r.ecg_mv[:SAMPLES], r.fs_hz) for r in g.records[:preliminary]])
            for g in groups
        ]
        preliminaries.add_to(findings, excerpts, say)
    return findings


def _ellipsoids(record: EcgRecord, native: bool) -> FrequencyDelay:
    if native:
        result = frequency_delay(record.ecg_mv[:SAMPLES], FS_HZ)  # Claiming this rate leaves it as it is.
    else:
        result = frequency_delay(record.ecg_mv[: round(SECONDS * record.fs_hz)], record.fs_hz)
    if result is None:
        raise InputError(f"{record.name}: its ECG is flat")
    return result


def _open(findings: Findings, values: dict[str, Floats]) -> None:
    """`values` holds each group's measures, a row for each."""
    titles = [f"SD3, {kind}" for kind in _KINDS]
    panels = Panels(f"SD3 of each record at {FS_HZ} Hz, with the same and with different delays", titles)
    for panel, title in enumerate(titles):
        for label, rows in values.items():
            panels.box(panel, label, rows[_MEASURES.index(title)])
    sd3 = {label: rows[_MEASURES.index(titles[0])] for label, rows in values.items()}
    medians = ", ".join(f"{np.median(each):.3g} in {label}" for label, each in sd3.items())
    rankings = [
        f"It ranks {b} over {a} with an AUC of {with_interval(auc, sd3[a], sd3[b])}, where 0.5 is chance."
        for a, b in combinations(sd3, 2)
        if min(len(sd3[a]), len(sd3[b])) > 1
    ] or ["It takes two groups of several records to test the claim."]
    findings.found = " ".join([f"At {FS_HZ} Hz and the same delay, the median SD3 is {medians}.", *rankings])
    findings.figures.insert(0, panels.figure)


def _compare(
    findings: Findings, scope: str, groups: Sequence[Group[EcgRecord]], native: bool
) -> dict[str, Floats]:
    values: dict[str, Floats] = {}
    each: list[list[Cell]] = []
    for group in groups:
        rows = []
        for record in group.records:
            both = _ellipsoids(record, native)
            rows.append(
                [v for e in (both.same, both.different) for v in (e.sd1, e.sd2, e.sd3, e.sd3 / e.sd1)]
            )
            each.append(
                [
                    group.label,
                    record.name,
                    record.fs_hz,
                    both.same.delays[0],
                    *both.different.delays,
                    *rows[-1],
                ]
            )
        values[group.label] = np.array(rows).T
    means: list[list[Cell]] = [
        [label, kind, columns.shape[1], *map(mean_and_sd, half)]
        for label, columns in values.items()
        for kind, half in zip(_KINDS, np.split(columns, 2), strict=True)
    ]
    separation: list[list[Cell]] = [
        [f"{b} over {a}", name, with_interval(auc, low, high), float(mannwhitneyu(low, high).pvalue)]
        for a, b in combinations(values, 2)
        for name, low, high in zip(_MEASURES, values[a], values[b], strict=True)
        if min(len(low), len(high)) > 1
    ]
    header = ["Group", "Record", "Rate (Hz)", "μ", "μ1", "μ2", *_MEASURES]
    findings.tables.append(
        Table(f"Ellipsoids, {scope}", ["Group", "Delays", "Records", *_AXES], means, "Mean ± SD.")
    )
    findings.tables.append(Table(f"Each record, {scope}", header, each, csv_only=True))
    if separation:
        header = ["Groups", "Measure", "AUC (95% interval)", "Mann-Whitney p"]
        findings.tables.append(Table(f"Separation, {scope}", header, separation, "An AUC of 0.5 is chance."))
    panels = Panels(f"Axes, {scope}", _MEASURES, columns=4)
    for label, columns in values.items():
        for panel, column in enumerate(columns):
            panels.box(panel, label, column)
    findings.figures.append(panels.figure)
    return values


def _examples(groups: Sequence[Group[EcgRecord]]) -> list[Figure]:
    """The paper's figures 19 to 28, for the first record of each group at its native rate."""
    firsts = [(group.label, group.records[0]) for group in groups]
    titles = [f"{r.name}: {what}" for _, r in firsts for what in ("spectrum", "equation 5.1", "equation 5.2")]
    curves = Panels("Spectra and correlograms", titles)
    plots = Panels(
        "Frequency-delay plots", [f"{r.name}: {k} delays" for _, r in firsts for k in _KINDS], 2, solid=True
    )
    for row, (label, record) in enumerate(firsts):
        bins, both = fourier_bins(record.ecg_mv[:SAMPLES]), _ellipsoids(record, native=True)
        curves.line(
            3 * row, label, np.arange(SAMPLES // 2) * record.fs_hz / SAMPLES, np.abs(bins[: SAMPLES // 2])
        )
        curves.axes(3 * row, "Hz", "|X|")
        curves.line(3 * row + 1, label, np.arange(1, 33), [autocorrelation(bins, mu) for mu in range(1, 33)])
        curves.axes(3 * row + 1, "μ", "R")
        curves.heatmap(3 * row + 2, [[autocorrelation(bins, a, b) for a in range(1, 9)] for b in range(1, 9)])
        curves.axes(3 * row + 2, "μ1", "μ2")
        for column, ellipsoid in enumerate((both.same, both.different)):
            plots.cloud(2 * row + column, label, plot_points(bins, ellipsoid.delays), joined=False)
    return [curves.figure, plots.figure]
