"""What a study returns: tables and plots, as text for a terminal or as files."""

import csv
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hrvstream.web.assets import plotly_js_inline

Cell = str | int | float | None
Figure = dict[str, Any]
"""The `data` and `layout` that plotly.js takes."""

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430 }
body { max-width: 1100px; margin: 2em auto; padding: 0 1em }
h2 { font-size: 1.1em; margin: 1.8em 0 .3em } p { color: #4a5565; margin: .3em 0 } .table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .7em; border-bottom: 1px solid #dde2e8; text-align: right }
p.lead { color: inherit; font-size: 1.1em; margin: .6em 0; max-width: 50em }
td { white-space: nowrap } th:first-child, td:first-child { text-align: left }
"""


@dataclass(frozen=True, slots=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    csv_only: bool = False
    """Too long for a terminal or the page, so it goes only to its CSV file."""


@dataclass(slots=True)
class Findings:
    """It opens with the `claim`, what this run `found`, and the first figure, which shows that."""

    title: str
    claim: str
    found: str = ""
    tables: list[Table] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)

    def text(self) -> str:
        """Markdown, aligned so that it also reads as it is."""
        parts = [f"# {self.title}", *(f"{name}: {printable(text)}" for name, text in self._opening())]
        for table in self.tables:
            if not table.csv_only:
                parts += [f"## {table.title}", _markdown(table), table.note]
        return "\n\n".join(filter(None, parts))

    def write(self, folder: Path, notices: Sequence[str]) -> Path:
        """One CSV file for each table, and a page that needs no network. Returns the page."""
        plots = [_plot(figure, f"figure-{number}") for number, figure in enumerate(self.figures, 1)]
        body = [f"<h1>{escape(self.title)}</h1>"]
        body += [
            f'<p class="lead"><strong>{name}:</strong> {escape(text)}</p>' for name, text in self._opening()
        ]
        body += [*plots[:1], *(f"<p>{escape(notice)}</p>" for notice in notices)]
        for table in self.tables:
            name = re.sub(r"\W+", "-", table.title.lower()).strip("-")
            with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8-sig") as file:
                csv.writer(file).writerows([map(_inert, row) for row in (table.header, *table.rows)])
            if not table.csv_only:
                body.append(_html(table))
        body += plots[1:]
        head = f'<meta charset="utf-8"><title>{escape(self.title)}</title><style>{_STYLE}</style>'
        head += f"<script>{plotly_js_inline()}</script>" if plots else ""
        page = folder / "index.html"
        page.write_text(f'<!doctype html><html lang="en">{head}{"".join(body)}</html>', encoding="utf-8")
        return page

    def _opening(self) -> list[tuple[str, str]]:
        return [("The claim", self.claim), ("This run", self.found)]


def mean_and_sd(values: ArrayLike) -> str | None:
    """Of the values that are defined."""
    known = np.asarray(values, dtype=np.float64)
    known = known[~np.isnan(known)]
    if len(known) < 2:
        return f"{known[0]:.3g}" if len(known) else None
    return f"{known.mean():.3g} ± {known.std(ddof=1):.3g}"


def printable(text: str) -> str:
    """A file's name may hold codes that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in text)


def _shown(cell: Cell) -> str:
    if cell is None or cell != cell:
        return "–"
    return f"{cell:.3g}" if isinstance(cell, float) else printable(str(cell))


def _inert(cell: Cell) -> Cell:
    """A spreadsheet would run text that opens like a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return None if cell != cell else cell


def _markdown(table: Table) -> str:
    rows = [[_shown(cell).replace("|", "\\|") for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)


def _plot(figure: Figure, name: str) -> str:
    settings = figure | {"config": {"displaylogo": False, "responsive": True}}
    argument = json.dumps(settings).replace("<", r"\u003c")  # No name may end the script.
    return f'<div id="{name}"></div><script>Plotly.newPlot("{name}", {argument})</script>'


def _html(table: Table) -> str:
    def row(tag: str, cells: Sequence[Cell]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(_shown(cell))}</{tag}>" for cell in cells) + "</tr>"

    rows = row("th", table.header) + "".join(row("td", cells) for cells in table.rows)
    return (
        f'<h2>{escape(table.title)}</h2><div class="table"><table>{rows}</table></div>'
        f"<p>{escape(table.note)}</p>"
    )
