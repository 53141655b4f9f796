"""The one pass over a table's rows: what its ECG and its intervals have in common, and the ECG's own part."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.errors import InputError
from hrvstream.recordings.files import Series
from hrvstream.recordings.text.cells import MISSING, NumberParser, bare, cell_kind, parse_times
from hrvstream.recordings.text.columns import Column, filled_in
from hrvstream.recordings.text.flags import bad_rows
from hrvstream.recordings.text.layout import Layout
from hrvstream.recordings.text.lines import Lines

MAX_UNREADABLE = 0.1  # Of the rows. More is a wrong reading of the layout, not a noisy serial line.


@dataclass(frozen=True, slots=True)
class Rows:
    cells: list[list[str]]
    lines: list[str]
    first_number: int

    def column(self, index: int) -> list[str]:
        try:
            return [row[index] for row in self.cells]
        except IndexError:
            return [row[index] if index < len(row) else "" for row in self.cells]

    def is_blank(self, index: int) -> bool:
        return not self.lines[index].strip(',;|"\t \xa0')

    def is_comment(self, index: int) -> bool:
        return self.lines[index].lstrip().startswith(("# ", "//"))


def table_rows(blocks: Iterable[Lines], layout: Layout, used: set[int], notes: list[str]) -> Iterator[Rows]:
    """`used` are the columns that a last row needs in full."""
    for block in blocks:
        skipped = layout.first_row if block.first_number == 1 else 0
        lines = block.lines[skipped:]
        cells = layout.rows(lines)
        if block.unterminated and _is_cut_short(cells, len(layout.kinds), used):
            notes.append("its last line is cut short, and was left out")
            cells.pop()
        if cells:
            yield Rows(cells, lines, block.first_number + skipped)


def _is_cut_short(rows: list[list[str]], width: int, used: set[int]) -> bool:
    """Many editors end a file with no line end, so the row itself must look short."""
    earlier = [row for row in rows[-51:-1] if len(row) >= width]
    if len(earlier) < 5 or not any(map(bare, rows[-1])):
        return False
    last = len(rows[-1]) - 1
    used = {index for index in used if index < width}
    if last < max(used, default=0):
        return True
    return last in used and len(rows[-1][last].strip()) < min(len(row[last].strip()) for row in earlier)


def note_unreadable(count: int, first_line: int, readable: int, notes: list[str]) -> None:
    if count > 3 + MAX_UNREADABLE * readable:
        raise InputError(f"{count:,} of its rows cannot be read, the first on line {first_line}")
    if count:
        notes.append(f"unreadable rows: {count:,}, the first on line {first_line}")


@dataclass(slots=True)
class Clock:
    """Reads a column of times or a counter, a block at a time."""

    column: Column
    per_second: float = 1.0
    wraps: tuple[float, ...] = ()
    """The values at which it may start again from zero."""
    _numbers: NumberParser = field(default_factory=NumberParser)
    _last: float | None = None
    _wrapped: float = 0.0

    @classmethod
    def of_times(cls, column: Column, per_second: float = 1.0) -> "Clock":
        """Times of day wrap after an hour or a day; a microcontroller's micros() and millis() at 32 bits."""
        return cls(column, per_second, (3600.0, 86_400.0) if column.kind == "time" else (2.0**32,))

    def parse(self, rows: Rows) -> Floats:
        cells = rows.column(self.column.index)
        stamps = parse_times(cells) if self.column.kind == "time" else self._numbers(cells)
        return np.where(np.abs(stamps) < 1e20, stamps, np.nan)

    def unreadable(self, rows: Rows, stamps: Floats) -> Bools:
        """Where `parse` found no time, although the cell is not empty. Such a row may be a total."""
        found = np.isnan(stamps)
        if found.any():
            found &= np.array(
                [bare(cell).casefold() not in MISSING for cell in rows.column(self.column.index)]
            )
        return found

    def seconds(self, stamps: Floats, step: float = 0.0) -> Floats:
        """The stamps of the rows that are kept. A row without one is `step` after the row above."""
        if not len(stamps):
            return stamps
        before = np.nan if np.isfinite(stamps).any() else self.column.head[0] - step
        stamps = filled_in(
            stamps, step, self.column.closes_packets, before if self._last is None else self._last
        )
        steps = np.diff(stamps, prepend=stamps[0] if self._last is None else self._last)
        added = np.zeros(len(stamps))
        for size in self.wraps:
            # A counter is taken to wrap whenever it falls; a clock, only from near its end to near zero.
            slack = size if self.column.role == "counter" else size / 100
            added[(steps < 0) & (steps + size >= 0) & (steps + size < slack)] = size
        offsets = self._wrapped + np.cumsum(added)
        self._last, self._wrapped = float(stamps[-1]), float(offsets[-1])
        return (stamps + offsets) / self.per_second


@dataclass(slots=True)
class Flags:
    """Reads the columns that mark bad rows."""

    columns: list[Column]
    """All of the table's."""
    _has_contact: set[int] = field(default_factory=set)

    def parse(self, rows: Rows) -> dict[int, Bools]:
        verdicts = {c: bad_rows(c.meaning, rows.column(c.index)) for c in self.columns if c.meaning}
        unable = np.zeros(len(rows.cells), dtype=np.bool_)
        contacts = {column.index for column in verdicts if column.meaning == "contact"}
        for column in [column for column in verdicts if column.meaning == "senses contact"]:
            unable |= verdicts.pop(column) == 1
            self._has_contact |= contacts
        self._has_contact |= {c.index for c, bad in verdicts.items() if (bad == 0).any()}
        return {c.index: (bad == 1) & ~(unable & (c.index in contacts)) for c, bad in verdicts.items()}

    def believed(self, index: int, notes: list[str]) -> bool:
        """Once all rows are read. A strap that cannot sense the skin, such as a Polar H10, reports none."""
        if self.columns[index].meaning == "contact" and index not in self._has_contact:
            notes.append(f"column {index} never shows contact, so the sensor is taken not to report it")
            return False
        return True


@dataclass(slots=True)
class SampleBody:
    """A table's leads, NaN where a sample is missing; its flags; and its times if there is a clock."""

    layout: Layout
    leads: list[Column]
    flags: Flags
    clock: Clock | None
    series: dict[int, Series] = field(default_factory=lambda: defaultdict(Series))
    """By column."""
    stamps: Series = field(default_factory=Series)
    _parsers: dict[int, NumberParser] = field(default_factory=lambda: defaultdict(NumberParser))
    _flagged: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    _missing: int = 0
    _unreadable: int = 0
    _first_unreadable: int = 0

    def __len__(self) -> int:
        return len(self.series[self.leads[0].index])

    def read(self, blocks: Iterable[Lines], notes: list[str]) -> None:
        timed = [self.clock.column] if self.clock and not self.clock.column.sparse_step else []
        for rows in table_rows(blocks, self.layout, {c.index for c in (*self.leads, *timed)}, notes):
            self._take(rows)
        if self._missing:
            notes.append(f"missing values: {self._missing:,}")
        note_unreadable(self._unreadable, self._first_unreadable, len(self), notes)
        for index, count in self._flagged.items():
            if count and self.flags.believed(index, notes):
                notes.append(f"rows that column {index} flags as bad, taken as missing: {count:,}")
            else:
                del self.series[index]

    def _take(self, rows: Rows) -> None:
        values = {lead.index: self._parsers[lead.index](rows.column(lead.index)) for lead in self.leads}
        stamps = self.clock.parse(rows) if self.clock else None
        step = self.clock.column.sparse_step if self.clock else 0.0
        untimed = np.zeros(len(rows.cells), dtype=np.bool_)
        if self.clock and stamps is not None:
            untimed = self.clock.unreadable(rows, stamps) if step else np.isnan(stamps)
        kept = self._kept(rows, np.logical_and.reduce(np.isnan(list(values.values()))), untimed)
        self._missing += int(np.isnan(values[self.leads[0].index][kept]).sum())
        for index, column in values.items():
            self.series[index].extend(column[kept])
        for index, bad in self.flags.parse(rows).items():
            self.series[index].extend(bad[kept].astype(np.float64))
            self._flagged[index] += int(bad[kept].sum())
        if self.clock and stamps is not None:
            self.stamps.extend(self.clock.seconds(stamps[kept], step))

    @staticmethod
    def _is_missing(cell: str, row: list[str]) -> bool:
        """An empty cell is a missing sample only in a row that has some other value."""
        return bare(cell).casefold() in MISSING and any(cell_kind(one) in ("number", "time") for one in row)

    def _kept(self, rows: Rows, valueless: Bools, untimed: Bools) -> Bools:
        """The rows that take a sample's place."""
        kept = np.ones(len(rows.cells), dtype=np.bool_)
        all_timed = self.clock is not None and not self.clock.column.sparse_step
        cells, last = rows.column(self.leads[0].index), np.flatnonzero(~(valueless | untimed)).max(initial=-1)
        for index in np.flatnonzero(valueless | untimed).tolist():
            if (
                rows.is_blank(index)
                or rows.is_comment(index)
                or rows.lines[index] in self.layout.preamble[-50:]
            ):
                kept[index] = False
            elif untimed[index] or not self._is_missing(cells[index], rows.cells[index]):
                self._first_unreadable = self._first_unreadable or rows.first_number + index
                self._unreadable += 1
                kept[index] = not untimed[index] and (index < last or all_timed)
        return kept
