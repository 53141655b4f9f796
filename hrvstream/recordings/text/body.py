"""The one pass over a table's rows, which parses the chosen columns."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from hrvstream.arrays import Floats, Ints
from hrvstream.errors import InputError
from hrvstream.recordings.files import Series
from hrvstream.recordings.text.cells import MISSING, NumberParser, bare, cell_kind, parse_times
from hrvstream.recordings.text.columns import Column
from hrvstream.recordings.text.layout import Layout
from hrvstream.recordings.text.lines import Lines

MAX_UNREADABLE = 0.1  # Of the rows. More is a wrong reading of the layout, not a noisy serial line.
_SEVERAL = re.compile(r"\[?\d+(?:\.\d+)?(?:(?:[ ;|]|, ?)\d+(?:\.\d+)?)+\]?")


@dataclass(slots=True)
class Body:
    """A table's values, NaN where one is missing, and their timestamps if `clock` is given."""

    layout: Layout
    column: Column
    clock: Column | None
    intervals: bool
    """An empty cell is then a row with no beat, and one cell may hold several."""
    per_second: float = 1.0
    wraps: tuple[float, ...] = ()
    """The values at which the clock may start again from zero."""
    others: list[Column] = field(default_factory=list)
    """Further columns to keep, row for row with `column`."""
    values: Series = field(default_factory=Series)
    other_values: dict[int, Series] = field(default_factory=lambda: defaultdict(Series))
    _parsers: dict[int, NumberParser] = field(default_factory=lambda: defaultdict(NumberParser))
    stamps: Series = field(default_factory=Series)
    _parse_values: NumberParser = field(default_factory=NumberParser)
    _parse_stamps: NumberParser = field(default_factory=NumberParser)
    _last_stamp: float | None = None
    _wrapped: float = 0.0
    _missing: int = 0
    _placeholders: int = 0
    _unreadable: int = 0
    _first_unreadable: int = 0

    def read(self, blocks: Iterable[Lines], notes: list[str]) -> None:
        for block in blocks:
            skipped = self.layout.first_row if block.first_number == 1 else 0
            lines = block.lines[skipped:]
            rows = self.layout.rows(lines)
            if block.unterminated and self._is_cut_short(rows):
                notes.append("its last line is cut short, and was left out")
                rows.pop()
            if rows:
                self._take(rows, lines, block.first_number + skipped)
        if self._unreadable > 3 + MAX_UNREADABLE * len(self.values):
            raise InputError(
                f"{self._unreadable:,} of its rows cannot be read, the first on line {self._first_unreadable}"
            )
        if self._placeholders:
            notes.append(f"intervals of 0 or less, left out: {self._placeholders:,}")
        if self._missing:
            notes.append(f"missing values: {self._missing:,}")
        if self._unreadable:
            notes.append(f"unreadable rows: {self._unreadable:,}, the first on line {self._first_unreadable}")

    def _is_cut_short(self, rows: list[list[str]]) -> bool:
        """Many editors end a file with no line end, so the row itself must look short."""
        earlier = [row for row in rows[-51:-1] if len(row) >= len(self.layout.kinds)]
        if len(earlier) < 5 or not any(map(bare, rows[-1])):
            return False
        last = len(rows[-1]) - 1
        if last < max(self.column.index, self.clock.index if self.clock else 0):
            return True
        used = last == self.column.index or (self.clock is not None and last == self.clock.index)
        return used and len(rows[-1][last].strip()) < min(len(row[last].strip()) for row in earlier)

    def _take(self, rows: list[list[str]], lines: list[str], first_number: int) -> None:
        cells = _cells(rows, self.column.index)
        values = self._parse_values(cells)
        if self.intervals:  # "812 798" is two of them, not one in thousands.
            values[[index for index in np.flatnonzero(values >= 1e5) if " " in bare(cells[index])]] = np.nan
        stamps = self._stamps(rows)
        repeats = np.ones(len(rows), dtype=np.int64)  # How many values each row gives
        several: dict[int, list[float]] = {}
        doubtful = np.isnan(values) if stamps is None else np.isnan(values) | np.isnan(stamps)
        last = int(np.flatnonzero(~doubtful).max(initial=-1))
        for index in np.flatnonzero(doubtful).tolist():
            line, cell = lines[index].strip(), bare(cells[index])
            untimed = stamps is not None and bool(np.isnan(stamps[index]))
            if (
                not line.strip(',;|"\t ')
                or line.startswith(("# ", "//"))
                or lines[index] in self.layout.preamble[-50:]
            ):
                repeats[index] = 0
            elif self.intervals and not untimed and _SEVERAL.fullmatch(cell):
                several[index] = [float(part) for part in re.findall(r"[\d.]+", cell)]
            elif untimed or cell.casefold() not in MISSING:
                self._first_unreadable = self._first_unreadable or first_number + index
                self._unreadable += 1
                repeats[index] = not untimed and (index < last or bool(self.clock))
            elif self.intervals and not cell:
                repeats[index] = 0
        if self.intervals:
            repeats[values <= 0] = 0  # Apps write 0 or -1 for a second without a beat.
            self._placeholders += int((values <= 0).sum())
            several |= self._trailing_intervals(rows, values, repeats)
            for index, parts in several.items():
                repeats[index] = len(parts)
        values = np.repeat(values, repeats)
        ends = np.cumsum(repeats)
        for index, parts in several.items():
            values[ends[index] - len(parts) : ends[index]] = parts
        self.values.extend(values)
        for other in self.others:
            parsed = self._parsers[other.index](_cells(rows, other.index))
            self.other_values[other.index].extend(np.repeat(parsed, repeats))
        self._missing += int(np.isnan(values).sum())
        if stamps is not None:
            self.stamps.extend(self._unwrap(np.repeat(stamps, repeats)) / self.per_second)

    def _trailing_intervals(
        self, rows: list[list[str]], values: Floats, repeats: Ints
    ) -> dict[int, list[float]]:
        """Loggers add a cell for each further interval of a packet, beyond the header's last column."""
        width = len(self.layout.kinds)
        if self.column.index != width - 1 or width == 1:
            return {}
        found = {}
        for index, row in enumerate(rows):
            extra = [cell for cell in row[width:] if bare(cell)]
            if extra and repeats[index] and all(cell_kind(cell) == "number" for cell in extra):
                found[index] = [values[index], *NumberParser()(extra)]
        return found

    def _stamps(self, rows: list[list[str]]) -> Floats | None:
        if self.clock is None:
            return None
        cells = _cells(rows, self.clock.index)
        stamps = parse_times(cells) if self.clock.kind == "time" else self._parse_stamps(cells)
        return np.where(np.abs(stamps) < 1e20, stamps, np.nan)

    def _unwrap(self, stamps: Floats) -> Floats:
        if not len(stamps):
            return stamps
        steps = np.diff(stamps, prepend=stamps[0] if self._last_stamp is None else self._last_stamp)
        added = np.zeros(len(stamps))
        for size in self.wraps:
            # A counter is taken to wrap whenever it falls; a clock, only from near its end to near zero.
            slack = size if self.clock and self.clock.role == "counter" else size / 100
            added[(steps < 0) & (steps + size >= 0) & (steps + size < slack)] = size
        offsets = self._wrapped + np.cumsum(added)
        self._last_stamp, self._wrapped = float(stamps[-1]), float(offsets[-1])
        return stamps + offsets


def _cells(rows: list[list[str]], index: int) -> list[str]:
    try:
        return [row[index] for row in rows]
    except IndexError:
        return [row[index] if index < len(row) else "" for row in rows]
