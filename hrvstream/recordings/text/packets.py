"""Several intervals to a cell or to a row, as a strap sends them: one packet a second, with all its beats."""

import re
from collections.abc import Sequence

import numpy as np

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.recordings.text.cells import LIST, NumberParser, bare

_PADDING = (65_535, 65.535)  # The "no value" of 16 bits, in ms and in s
_APART = re.compile(r"[;|/\t ]+|, +")
_PLAIN = re.compile(r"\d{1,20}\.?\d{0,20}")
_SETTLED = 20  # Cells


class IntervalParser:
    """Parses one column of intervals, a block at a time.

    "812,798" may be two intervals, a decimal or a number in thousands. It is two where, all down the
    column, the second part is about as long as the first.
    """

    def __init__(self) -> None:
        self._numbers = NumberParser()
        self._lists: bool | None = None

    def __call__(self, cells: list[str]) -> tuple[Floats, dict[int, list[float]]]:
        """Each cell's first value, and the further values of the cells that have any."""
        plain = NumberParser()(cells)
        candidates = (
            range(len(cells)) if self._lists is not False else np.flatnonzero(np.isnan(plain)).tolist()
        )
        lists = {at: _parts(cell) for at in candidates if LIST.fullmatch(cell := bare(cells[at]))}
        doubtful = [at for at, parts in lists.items() if np.isfinite(plain[at])]
        if doubtful and not self._lists:
            pairs = np.array([(*lists[at], 0.0)[:2] for at in doubtful])
            are_lists = alike(pairs[:, 0], pairs[:, 1])
            self._lists = are_lists if len(doubtful) >= _SETTLED else None
            for at in () if are_lists else doubtful:
                del lists[at]
        values = self._numbers(["" if at in lists else cell for at, cell in enumerate(cells)])
        values[list(lists)] = [parts[0] for parts in lists.values()]
        return values, {at: parts[1:] for at, parts in lists.items()}


def is_value(values: Floats) -> Bools:
    """False for what fills a packet's unused places."""
    return (values > 0) & ~np.isin(values, _PADDING)


def alike(first: Floats, second: Floats) -> bool:
    """Whether each second value could be the interval that follows the first."""
    return bool(len(first) and np.mean((first > 0) & (first <= 2 * second) & (second <= 2 * first)) >= 0.85)


def are_packets(columns: Sequence[Floats]) -> bool:
    """Whether each row holds the next few intervals: filled from the left, as far as there were beats."""
    filled = is_value(np.array(columns))
    counts = filled.sum(axis=0)
    from_the_left = np.mean((filled[1:] & ~filled[:-1]).any(axis=0)) < 0.02
    padded = np.isin(columns, _PADDING).any()
    # Recordings side by side also leave cells empty, but only below the end of each.
    ragged = padded or (np.diff(counts[counts > 0]) > 0).any()
    pairs = filled[0] & filled[1]
    follow = alike(columns[0][pairs], columns[1][pairs]) or (padded and not pairs.any())
    return bool(from_the_left and follow and (ragged or rows_continue(columns)))


def rows_continue(columns: Sequence[Floats]) -> bool:
    """Whether the columns are one series, wrapped: a row starts nearer the end of the one above."""
    first, last = columns[0], columns[-1]
    known = np.isfinite(first[1:] + first[:-1] + last[:-1])
    wrapped, down = (np.abs(first[1:] - above[:-1])[known] for above in (last, first))
    along = np.abs(columns[1] - first)[:-1][known]
    margin = 1 - 0.15 - 2 / np.sqrt(max(len(wrapped), 1))  # Few rows prove little.
    return bool(known.any() and max(wrapped.mean(), along.mean()) < margin * down.mean())


def _parts(cell: str) -> list[float]:
    """Where anything else separates the parts, a comma is a decimal mark."""
    parts = _APART.split(cell) if _APART.search(cell) else cell.split(",")
    return [float(part) if _PLAIN.fullmatch(part := one.replace(",", ".")) else np.nan for one in parts]
