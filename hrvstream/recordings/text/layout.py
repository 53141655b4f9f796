"""Where a table starts, and how its lines divide into cells."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np

from hrvstream.errors import InputError
from hrvstream.recordings.text.cells import LIST, CellKind, NumberParser, bare, cell_kind
from hrvstream.recordings.text.columns import names_intervals, rises
from hrvstream.recordings.text.flags import BAD_WORDS, is_flag_word
from hrvstream.recordings.text.packets import alike
from hrvstream.recordings.text.preamble import is_fact, stated_unit
from hrvstream.units import time_unit, voltage_unit

_WHOLE_LINE = "\n"
_SPACES = " "
_SAMPLE_LINES = 200
_MAX_COLUMNS = 1000
_TWO_INTEGERS = re.compile(r"\s*([+-]?\d+),(\d+)[\s,]*")

# "512 498" and "1.004,512" could each be one number in thousands, but not on most lines of a recording.
_TWO_CELLS = re.compile(r"\s*[+-]?\d+(?:[.,]\d+[., ]|,? )[+-]?\d")
_DIGITS_APART = re.compile(r"\d +[+-]?\d")
_ONLY_NUMBERS = re.compile(r"[\s,;|]*[+-]?\d[\d\s.,;|]*")
_NOTED = re.compile(r'\s*"?([+-]?\d[\d.,]*?)"?((?:[\t;|]|,+"?(?=[^\d\s,"]| [^\d\s])| +#).*[^\W\d].*)')
_NO_TABLE = "it holds no table of numbers: each row needs a plain number, with any unit in the header"

_Shape = tuple[CellKind, ...]


@dataclass(frozen=True, slots=True)
class Layout:
    separator: str
    first_row: int
    """The index of the first line of data."""
    kinds: _Shape
    labels: tuple[str, ...]
    """One for each column, with its unit; empty where there is no header. Few rows may fill the last ones."""
    preamble: tuple[str, ...]
    """The lines above the data, but for blank ones."""
    split_decimals: bool = False
    """The one column had decimal commas, at which a spreadsheet has cut it in two."""

    def rows(self, lines: list[str]) -> list[list[str]]:
        rows = [_split(line, self.separator) for line in lines]
        if self.separator == _WHOLE_LINE and re.search(r"[^\W\d]", "".join(lines)):
            rows = [[_without_note(row[0])] for row in rows]
        return [[".".join(filter(None, map(bare, row[:2])))] for row in rows] if self.split_decimals else rows


def find_layout(lines: list[str]) -> Layout:
    filled = [index for index, line in enumerate(lines) if line.strip(' \t,;|"')]
    if not filled:
        raise InputError("it is empty")
    # From the lower three quarters: a long preamble must not outvote a short table.
    body = filled[len(filled) // 4 :]
    sample = [lines[index] for index in body[:: max(1, len(body) // _SAMPLE_LINES)]]
    first_lines = [lines[index] for index in filled[:50]]
    separator, kinds = _dialect(sample, first_lines)
    kinds = _without_further_intervals(first_lines, separator, kinds)
    first_row = _first_row(lines, filled, separator, kinds)
    preamble = tuple(lines[index] for index in filled if index < first_row)
    if separator == _WHOLE_LINE and _comma_separates(preamble, [lines[i] for i in filled[len(preamble) :]]):
        separator, kinds = ",", ("number", "number")
        first_row = _first_row(lines, filled, separator, kinds)
        preamble = tuple(lines[index] for index in filled if index < first_row)
    titles = [line for line in preamble if not is_only_numbers(line)]
    if separator == _WHOLE_LINE and titles:
        separator = _sparse_separator(titles[-1], lines[first_row : first_row + 5000])
        first_row = _first_row(lines, filled, separator, kinds)
        preamble = tuple(lines[index] for index in filled if index < first_row)
    if preamble and stated_unit(preamble[-1]) and _whole_and_fraction(sample, separator, kinds):
        return Layout(separator, first_row, ("number",), ("",), preamble, split_decimals=True)
    return Layout(separator, first_row, kinds, _labels(preamble, separator, len(kinds)), preamble)


def is_only_numbers(line: str) -> bool:
    return bool(_ONLY_NUMBERS.fullmatch(line))


def split_cells(line: str, separator: str) -> list[str]:
    """A separator inside quotes or square brackets divides nothing."""
    if '"' not in line and "[" not in line:
        return line.split(separator)
    end = rf"(?=[{separator}]|$)"
    cell = re.compile(rf' *"((?:[^"]++|"")*+)"? *{end}|( *\[[^\[\]]*+\] *{end}|[^{separator}]*+)')
    cells, at = [], 0
    while at <= len(line) and (match := cell.match(line, at)):
        cells.append(match[2] if match[1] is None else match[1].replace('""', '"'))
        at = match.end() + 1
    return cells


def _without_further_intervals(first_lines: list[str], separator: str, kinds: _Shape) -> _Shape:
    """Under a header that ends in RR, a packet's second and third intervals are no columns of their own."""
    for cells in (_header_cells(line, separator) for line in first_lines):
        if 1 < len(cells) < len(kinds) and names_intervals(cells[-1]):
            rows = [_split(line, separator) for line in first_lines if "number" in _shape(line, separator)]
            pairs = [
                row[len(cells) - 1 : len(cells) + 1] for row in rows if any(map(bare, row[len(cells) :]))
            ]
            last, further = (NumberParser()([pair[at] for pair in pairs]) for at in (0, 1))
            # After a comma, further cells may be decimals.
            some_fit = separator != "," and len(pairs) < len(rows)
            return kinds[: len(cells)] if some_fit or alike(last, further) else kinds
    return kinds


def _sparse_separator(header: str, lines: list[str]) -> str:
    """What looks like one column may have others that few rows fill, such as a time for each packet."""
    for separator in "\t;|,":
        if _shape(header, separator).count("text") > 1 and not is_fact(header):
            holding = [line for line in lines if separator in line]
            wide = [line for line in holding if len(_shape(line, separator)) > 1]
            no_decimals = len(holding) > 2 * len(wide) or "number" not in map(cell_kind, wide)
            if 2 <= len(wide) < len(lines) / 2 and no_decimals:
                return separator
    return _WHOLE_LINE


def _without_note(cell: str) -> str:
    """A note that calls its row bad leaves it unreadable."""
    noted = _NOTED.fullmatch(cell[:200])
    return noted[1] if noted and not BAD_WORDS.search(noted[2][1:]) else cell


def _split(line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        return line.split()
    if separator == _WHOLE_LINE:
        return [line.rstrip(',;\t| "')]
    return split_cells(line, separator)


def _shape(line: str, separator: str) -> _Shape:
    cells = _split(line, separator)[:_MAX_COLUMNS]
    kinds = [cell_kind(cell) for cell in cells]
    if len(cells) > 1 and "number" not in kinds and "time" in kinds:  # A time, and a packet's intervals
        kinds = [
            "number" if k == "text" and LIST.fullmatch(bare(c)) else k
            for c, k in zip(cells, kinds, strict=True)
        ]
    while kinds and kinds[-1] == "empty":
        kinds.pop()
    return tuple(kinds)


def _dialect(sample: list[str], first_lines: list[str]) -> tuple[str, _Shape]:
    """The first separator that makes a table of the lines, and the shape of its rows."""
    # "1,204 512" divides cleanly at the comma too, but a space on every line is there for a reason.
    spaced = sum(bool(_DIGITS_APART.search(line)) for line in sample) > 0.98 * len(sample)
    order = ("\t", ";", "|", _WHOLE_LINE, *((_SPACES, ",") if spaced else (",", _SPACES)))
    tables = {separator: found for separator in order if (found := _commonest_row(sample, separator))}
    # Under a header of two titles, ",512" is an empty cell and a number, not a decimal.
    sparse = sum(line.startswith(",") for line in sample) > len(sample) / 3
    if sparse and "," in tables and any(_shape(line, ",") == ("text", "text") for line in first_lines):
        tables.pop(_WHOLE_LINE, None)
    if not tables:
        raise InputError(_NO_TABLE)
    for separator, (shape, _) in tables.items():  # What separates a cell's intervals is not in the header.
        headers = (_header_cells(line, separator) for line in first_lines[:10] if separator in ",;\t")
        titled = any(len(cells) == len(shape) > 1 and any(map(names_intervals, cells)) for cells in headers)
        if titled and _WHOLE_LINE not in tables:
            return separator, shape
    most = max(count for _, count in tables.values())
    likely = [(separator, shape) for separator, (shape, count) in tables.items() if count >= 0.8 * most]
    return min(likely, key=lambda option: option[0] not in "\t;|" and "text" in option[1])


def _commonest_row(sample: list[str], separator: str) -> tuple[_Shape, int] | None:
    """Its shape, and how many rows hold numbers; None unless most do."""
    if separator == _WHOLE_LINE and sum(bool(_TWO_CELLS.match(line)) for line in sample) > len(sample) / 2:
        return None
    narrowest = 1 if separator == _WHOLE_LINE else 2
    shapes = (_shape(line, separator) for line in sample)
    numeric = Counter(shape for shape in shapes if "number" in shape and len(shape) >= narrowest)
    if numeric.total() < len(sample) / 2:
        return None
    shape = numeric.most_common(1)[0][0]
    for other, count in numeric.items():  # A sparse column, such as intervals beside a rate, counts too.
        if other[: len(shape)] == shape and count > len(sample) / 5:
            shape = other
    return shape, numeric.total()


def _first_row(lines: list[str], filled: list[int], separator: str, kinds: _Shape) -> int:
    def fits(index: int) -> bool:
        shape = _shape(lines[index], separator)
        agree = all(
            a == b or b in ("text", "empty") or a == "empty" for a, b in zip(shape, kinds, strict=False)
        )
        aligned = len(shape) >= min(2, len(kinds)) and (shape[0] != "empty" or kinds[0] == "empty")
        numeric = "number" in shape and bool(re.search(r"\d", lines[index]))
        return agree and aligned and numeric and not lines[index].lstrip().startswith("#")

    for position, index in enumerate(filled):
        following = filled[position + 1 : position + 4]
        if fits(index) and sum(map(fits, following)) >= len(following) - 1:
            return index
    raise InputError(_NO_TABLE)


def _comma_separates(preamble: tuple[str, ...], rows: list[str]) -> bool:
    """Whether rows such as "3,294" are two whole numbers, and not one with a decimal comma."""
    pairs = [match.groups() for row in islice(rows, 20_000) if (match := _TWO_INTEGERS.fullmatch(row[:64]))]
    if len(pairs) < min(len(rows), 20_000) / 2 or not pairs:
        return False
    if any(whole == "-0" or (len(part) > 1 and part[0] == "0") for whole, part in pairs[1:-1]):
        return False
    wholes = np.array([float(whole) for whole, _ in pairs])
    if len(np.unique(wholes)) > 3 and rises(wholes):
        return True  # The first is a clock or a counter.
    header = preamble[-1] if preamble and not is_fact(preamble[-1]) else ""
    if len(_shape(header, ",")) == 2 and (
        wholes.max() > 3 or ", " not in header
    ):  # A title may hold a comma.
        return True
    # Of two columns, the second may end first. Decimals that are padded have a comma after them too.
    ended = 0 if rows[0].rstrip().endswith(",") else sum(row.rstrip().endswith(",") for row in rows[:20_000])
    on_every_row = len(pairs) + ended >= 0.9 * min(len(rows), 20_000)
    return on_every_row and wholes.max() > 3 and any(len(part) > 1 for _, part in pairs)


def _whole_and_fraction(sample: list[str], separator: str, kinds: _Shape) -> bool:
    """Whether a signed column is followed by one that starts with any digit, as fractions do."""
    if kinds[:2] != ("number", "number") or "number" in kinds[2:]:
        return False
    pairs = [",".join(map(bare, _split(line, separator)[:2]))[:64] for line in sample]
    matches = [match for pair in pairs if (match := _TWO_INTEGERS.fullmatch(pair))]
    signed = any(match[1].startswith("-") for match in matches)
    return len(matches) > 0.9 * len(pairs) and signed and len({match[2][0] for match in matches}) >= 9


def _labels(preamble: tuple[str, ...], separator: str, width: int) -> tuple[str, ...]:
    """The header row, joined with a row of units under it."""
    labels = [""] * width
    above = list(preamble)
    # Rules, and first rows that are incomplete or damaged, may stand between the header and the data.
    while above and not is_fact(above[-1]) and not _could_be_header(above[-1], separator):
        above.pop()
    for line in reversed(above[-2:]):
        cells = _header_cells(line.lstrip("#% "), separator)
        if is_fact(line):
            break
        if len(cells) < width or (separator == _SPACES and len(cells) > width):
            if separator == "," and len(cells) > 1 and ", " not in line:
                raise InputError(
                    "its rows have more cells than its header. If commas are both the separator and "
                    "the decimal mark, export it again with semicolons"
                )
            break
        labels = [
            f"{cell} ({unit})" if unit else cell
            for cell, unit in zip_longest(cells[:_MAX_COLUMNS], labels, fillvalue="")
        ]
        if not any(voltage_unit(cell.strip("()")) or time_unit(cell.strip("()")) for cell in cells):
            break
    return tuple(labels)


def _could_be_header(line: str, separator: str) -> bool:
    cells = _split(line, separator)[:_MAX_COLUMNS]
    if any(map(is_flag_word, cells)):
        return False
    names = sum(cell_kind(cell) == "text" and bool(re.search(r"[^\W\d]", cell)) for cell in cells)
    return names > sum(cell_kind(cell) != "text" and bool(re.search(r"\d", cell)) for cell in cells)


def _header_cells(line: str, separator: str) -> list[str]:
    if separator != _SPACES:
        cells = _split(line, separator)
    elif re.search(r"\S(?: {2,}|\t)\S", line):
        cells = re.split(r" {2,}|\t", line.strip())
    else:
        cells = re.split(r" (?![(\[])", line.strip())
    cells = [cell.strip(" \t\xa0\"'")[:200] for cell in cells]
    while cells and not bare(cells[-1]):
        cells.pop()
    return cells
