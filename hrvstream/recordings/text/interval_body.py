"""The one pass over a table of intervals: several to a row, flagged rows, and a second section."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.errors import InputError
from hrvstream.recordings.beat_timing import MAX_INTERVALS
from hrvstream.recordings.text.body import Clock, Flags, Rows, note_unreadable, table_rows
from hrvstream.recordings.text.cells import MISSING, NumberParser, bare, cell_kind
from hrvstream.recordings.text.columns import Column
from hrvstream.recordings.text.layout import Layout
from hrvstream.recordings.text.lines import Lines
from hrvstream.recordings.text.packets import IntervalParser, is_value

_OTHER_VERSION = re.compile(
    r"correct|korrig|corri?g|corregi|filter|edited|clean|interpol|original|\braw\b|\bnn\b", re.IGNORECASE
)
_TOTAL = re.compile(r"\W*(?:total|sum|summe|gesamt|mean|average|median|min|max|sd|count)\b", re.IGNORECASE)
_OPENING = 20  # Intervals
_MAX_BREAKS = 1000  # With more, they divide rows and not sections.


@dataclass(frozen=True, slots=True)
class Intervals:
    values: Floats
    """NaN where one could not be read."""
    stamps: Floats | None
    flagged: Bools


@dataclass(frozen=True, slots=True)
class _Break:
    """A line that is no row."""

    position: int
    number: int
    is_heading: bool
    names_a_version: bool


@dataclass(slots=True)
class IntervalBody:
    layout: Layout
    columns: list[Column]
    """Each row's intervals, from left to right."""
    flags: Flags
    clock: Clock | None
    positions: bool = False
    """The column says where beats are, so 0 is a value."""
    _parser: IntervalParser = field(default_factory=IntervalParser)
    _blocks: list[dict[str, Floats]] = field(default_factory=list)
    _breaks: list[_Break] = field(default_factory=list)
    _count: int = 0
    _placeholders: int = 0

    def read(self, blocks: Iterable[Lines], notes: list[str]) -> Intervals:
        used = {self.columns[0].index, *([self.clock.column.index] if self.clock else [])}
        for rows in table_rows(blocks, self.layout, used, notes):
            self._take(rows)
            if self._count > MAX_INTERVALS:
                raise InputError(f"it holds over {MAX_INTERVALS:,} intervals; split it")
        if not self._count:
            raise InputError("it holds no RR intervals")
        whole = {key: np.concatenate([block[key] for block in self._blocks]) for key in self._blocks[0]}
        if second := self._second_section(whole["values"]):
            notes.append(f"a second section starts on line {second.number}; only the first was read")
            whole = {key: column[: second.position] for key, column in whole.items()}
        values, stamps, unreadable = whole.pop("values"), whole.pop("stamps", None), whole.pop("unreadable")
        if self._placeholders:
            notes.append(f"intervals of 0 or less, left out: {self._placeholders:,}")
        flagged = np.zeros(len(values), dtype=np.bool_)
        for index, bad in whole.items():
            if bad.any() and self.flags.believed(int(index), notes):
                notes.append(f"intervals that column {index} flags as bad, left out: {int(bad.sum()):,}")
                flagged |= bad > 0
        if missing := int((np.isnan(values) & ~flagged & (unreadable == 0)).sum()):
            notes.append(f"missing values: {missing:,}")
        lines = unreadable[(unreadable > 0) & ~flagged]
        note_unreadable(len(lines), int(lines[0]) if len(lines) else 0, int(np.isfinite(values).sum()), notes)
        return Intervals(values, stamps, flagged)

    def _take(self, rows: Rows) -> None:
        cells = rows.column(self.columns[0].index)
        first, further = (NumberParser()(cells), {}) if self.positions else self._parser(cells)
        if not self.positions:
            self._add_further(rows, further)
        stamps = self.clock.parse(rows) if self.clock else None
        flags = self.flags.parse(rows)
        counts = np.ones(len(cells), dtype=np.int64)  # How many values each row gives
        unreadable = np.zeros(len(cells))
        for index in self._totals(rows, stamps):
            first[index], cells[index] = np.nan, "total"
            further.pop(index, None)
        breaks = []
        for index in np.flatnonzero(np.isnan(first)).tolist():
            cell, line = bare(cells[index]), rows.lines[index]
            is_row = cell.casefold() in MISSING - {""} or "number" in map(cell_kind, rows.cells[index])
            is_row = (is_row or (stamps is not None and np.isfinite(stamps[index]))) and not rows.is_comment(
                index
            )
            if not is_row:
                breaks.append(index)
            if (
                rows.is_blank(index)
                or rows.is_comment(index)
                or (is_row and not cell and index not in further)
            ):
                counts[index] = 0
            elif line in self.layout.preamble[-50:]:  # Another recording was appended.
                counts[index] = stamps is None
            elif not is_row or cell.casefold() not in MISSING:
                unreadable[index] = rows.first_number + index
        if not self.positions:
            empty = (first <= 0) | (~is_value(first) & np.isfinite(first) & (len(self.columns) > 1))
            counts[empty] = 0  # Apps write 0 or -1 for a second without a beat.
            self._placeholders += int((first <= 0).sum())
        for bad in flags.values():  # Whatever a flagged row holds, nothing is joined across it.
            counts[bad] = 1
        further = {index: parts for index, parts in further.items() if counts[index] and parts}
        counts[list(further)] += np.array([len(parts) for parts in further.values()], dtype=np.int64)
        ends = np.cumsum(counts)
        by_row: dict[str, Any] = {
            "values": first,
            "unreadable": unreadable,
            **{str(at): bad * 1.0 for at, bad in flags.items()},
        }
        block: dict[str, Floats] = {key: np.repeat(column, counts) for key, column in by_row.items()}
        for index, parts in further.items():
            block["values"][ends[index] - len(parts) : ends[index]] = parts
        if self.clock and stamps is not None:
            block["stamps"] = self.clock.seconds(np.repeat(stamps, counts))
        self._blocks.append(block)
        for index in breaks[: _MAX_BREAKS + 1]:
            words = re.findall(r"[^\W\d]{2,}", rows.lines[index][:200])
            version = len(words) <= 6 and bool(_OTHER_VERSION.search(rows.lines[index][:200]))
            position = self._count + int(ends[index] - counts[index])
            self._breaks.append(_Break(position, rows.first_number + index, bool(words), version))
        self._count += int(ends[-1])

    def _totals(self, rows: Rows, stamps: Floats | None) -> list[int]:
        """Rows whose number is no interval: a word stands where the time should, or calls it a sum."""
        last = range(len(rows.cells))[-_OPENING:]
        found = [index for index in last if _TOTAL.match(rows.lines[index]) and len(rows.cells[index]) > 1]
        if self.clock and stamps is not None:
            found += np.flatnonzero(self.clock.unreadable(rows, stamps)).tolist()
        return found

    def _add_further(self, rows: Rows, further: dict[int, list[float]]) -> None:
        """From the packet's other columns, and from cells that a logger adds beyond the last one."""
        indices = [column.index for column in self.columns[1:]]
        width = len(self.flags.columns)
        if self.columns[-1].index == width - 1 and width > 1:
            indices += range(width, min(max(map(len, rows.cells)), width + 100))
        for column in indices:
            values = NumberParser()(rows.column(column))
            for index in np.flatnonzero(is_value(values)).tolist():
                further.setdefault(index, []).append(float(values[index]))
        for index, parts in further.items():
            further[index] = np.array(parts)[is_value(np.array(parts))].tolist()

    def _second_section(self, values: Floats) -> _Break | None:
        """The break after which the same beats come again, as corrected, or another quantity follows."""
        known = np.flatnonzero(np.isfinite(values))
        breaks = self._breaks if len(self._breaks) <= _MAX_BREAKS else []
        for one in breaks or [one for one in self._breaks if one.is_heading][:_MAX_BREAKS]:
            at = int(np.searchsorted(known, one.position))
            opening, following = (values[known[start : start + _OPENING]] for start in (0, at))
            if at < 5 or len(following) < 5:
                continue
            size = min(at, len(following))
            repeats = (
                len(np.unique(opening[:size])) > size / 3
                and np.mean(opening[:size] == following[:size]) > 0.6
            )
            preceding = values[known[max(0, at - _OPENING) : at]]
            differs = not 1 / 3 < np.median(following) / np.median(preceding) < 3
            if one.names_a_version or repeats or (one.is_heading and differs):
                return one
        return None
