"""A sweep's figures: a row for each variant, as text, CSV, JSON or a page with a plot."""

import csv
import io
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import jinja2
import msgspec
from msgspec import Struct
from msgspec.structs import asdict, astuple

from hrvstream.monitor.alarm_table import ALARMS
from hrvstream.testing.sweep_scores import Score
from hrvstream.web.assets import plotly_js_inline

DAY_S = 86_400
MOST_FAILURES_TOLD = 3
_HEADINGS = ("alarms", "per bed-day", "true", "true lost", "false", "median delay, s", "longest delay, s")


class Figures(Struct, frozen=True):
    """What needs labels or verdicts is None without them."""

    alarms: int
    alarms_per_bed_day: float | None
    true: int | None = None
    true_lost: int | None = None
    false: int | None = None
    median_delay_s: float | None = None
    longest_delay_s: float | None = None

    @classmethod
    def of(cls, score: Score, names: Collection[str]) -> "Figures":
        def total(counts: Counter[str]) -> int:
            return sum(counts[name] for name in names)

        alarms, true = total(score.raised), total(score.true)
        per_day = round(alarms * DAY_S / score.duration_s, 1) if score.duration_s else None
        if not total(score.judged):
            return cls(alarms, per_day)
        delays_s = [delay_s for name, delay_s in score.delays_s if name in names]
        delay = (round(median(delays_s), 2), round(max(delays_s), 2)) if delays_s else (None, None)
        return cls(alarms, per_day, true, true - len(delays_s), total(score.false), *delay)


class Row(Struct, frozen=True):
    settings: dict[str, Any]
    is_present: bool
    """These are the settings that every source has without `--vary`."""
    all: Figures
    by_alarm: dict[str, Figures]
    cases_passed: tuple[str, ...]
    cases_failed: dict[str, str]

    @classmethod
    def of(cls, settings: dict[str, Any], is_present: bool, score: Score) -> "Row":
        by_alarm: dict[str, Figures] = {name: Figures.of(score, [name]) for name in ALARMS}
        return cls(
            settings, is_present, Figures.of(score, ALARMS), by_alarm, score.passed, dict(score.failed)
        )

    @property
    def label(self) -> str:
        return ", ".join(map(_shown, self.settings.values()))

    @property
    def cases(self) -> int:
        return len(self.cases_passed) + len(self.cases_failed)


class Table(NamedTuple):
    title: str
    headings: list[str]
    cells: list[list[str]]
    figures: list[Figures]


class Sweep(Struct, frozen=True):
    sources: int
    bed_days: float
    full_runs: int
    """How often beats were found: once for each source, unless it needed more."""
    rows: list[Row]
    refused: list[str]

    def as_json(self) -> str:
        return msgspec.json.format(msgspec.json.encode(self).decode()) + "\n"

    def as_csv(self) -> str:
        lines = [
            {setting: _shown(value) for setting, value in row.settings.items()}
            | asdict(row.all)
            | {"cases_passed": len(row.cases_passed), "cases_failed": len(row.cases_failed)}
            | {
                f"{name}.{key}": value
                for name, one in row.by_alarm.items()
                for key, value in asdict(one).items()
            }
            for row in self.rows
        ]
        writer = csv.DictWriter(text := io.StringIO(), lines[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(lines)
        return text.getvalue()

    def as_text(self) -> str:
        parts = [[table.title, *_aligned([table.headings, *table.cells])] for table in self._tables()]
        return "\n\n".join(map("\n".join, [*parts, list(self._remarks())])) + "\n"

    def as_page(self) -> str:
        """It needs no network."""
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
        )
        varied, tables = ", ".join(self.rows[0].settings), self._tables()
        values = [next(iter(row.settings.values())) for row in self.rows]
        is_numeric = len(self.rows[0].settings) == 1 and all(type(one) in (int, float) for one in values)
        return environment.get_template("sweep.html").render(
            varied=varied,
            tables=tables,
            remarks=list(self._remarks()),
            plotly=plotly_js_inline(),
            data={
                "axis": {"title": {"text": varied}, "type": "linear" if is_numeric else "category"},
                "x": values if is_numeric else [row.label for row in self.rows],
                "tables": [[asdict(one) for one in table.figures] for table in tables],
            },
        )

    def _tables(self) -> list[Table]:
        """Of all alarms together, and of each whose figures differ from row to row."""
        each = {kind.title: [row.by_alarm[name] for row in self.rows] for name, kind in ALARMS.items()}
        changing = [self._table(title, figures) for title, figures in each.items() if len(set(figures)) > 1]
        whole = self._table("All alarms", [row.all for row in self.rows])
        if self.rows[0].cases:
            whole.headings.append("cases passed")
            for cells, row in zip(whole.cells, self.rows, strict=True):
                cells.append(f"{len(row.cases_passed)} of {row.cases}")
        return [whole, *changing]

    def _table(self, title: str, figures: list[Figures]) -> Table:
        values = [astuple(one) for one in figures]
        known = [k for k in range(len(_HEADINGS)) if any(one[k] is not None for one in values)]
        cells = [
            [row.label + " (present)" * row.is_present, *(_cell(one[k]) for k in known)]
            for row, one in zip(self.rows, values, strict=True)
        ]
        return Table(
            title, [", ".join(self.rows[0].settings), *(_HEADINGS[k] for k in known)], cells, figures
        )

    def _remarks(self) -> Iterator[str]:
        rows, length = self.rows, timedelta(seconds=round(self.bed_days * DAY_S))
        yield f"{self.sources} source{'s' * (self.sources > 1)}, {length} in all."
        if self.refused:
            yield f"Left out, since they could not be run: {len(self.refused)} more."
        if rows[0].all.true is None and not rows[0].cases:
            yield "No source has labels or verdicts, so it is not known which alarms are true."
        else:
            yield "An alarm that no label or verdict covers is counted, but is neither true nor false."
        if len(rows) > 1 and all(row.by_alarm == rows[0].by_alarm for row in rows):
            yield "Every value gives the same figures."
        if self.full_runs > self.sources:
            yield f"It took {self.full_runs} full runs: cases need them, and so do values that act on beats."
        for row in rows:
            for case, happened in list(row.cases_failed.items())[:MOST_FAILURES_TOLD]:
                yield f"{row.label} fails {case}: {happened}"
            if (untold := len(row.cases_failed) - MOST_FAILURES_TOLD) > 0:
                yield f"{row.label} fails {untold} more; --format json lists them."
        if rows[0].cases:
            passing = "; ".join(row.label for row in rows if not row.cases_failed)
            yield f"Values that pass every case: {passing}" if passing else "No value passes every case."


def _shown(value: object) -> str:
    """As `--vary` takes it."""
    if isinstance(value, tuple):
        return "+".join(map(str, value)) or "none"
    return f"{value:.12g}" if isinstance(value, float) else str(value).lower()


def _cell(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}" if isinstance(value, float) else str(value)


def _aligned(lines: Sequence[Sequence[str]]) -> Iterator[str]:
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for label, *cells in lines:
        yield "  ".join([label.ljust(first), *map(str.rjust, cells, widths)])
