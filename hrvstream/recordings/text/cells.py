"""Cells as numbers and times."""

import math
import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import Literal

import numpy as np

from hrvstream.compiled.arrays import Floats

CellKind = Literal["number", "time", "date", "text", "empty"]

# "!" is what the usual AD8232 sketch prints while a lead is off.
MISSING = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "!", "inf", "-inf"))

LIST = re.compile(r"\d[\d.]*+(?:(?:[;|/,\t ] ?)\d[\d.]*+)++")
"""Several intervals in one cell. A number with a comma or a space in it has this form too."""

_WRAPPING = " \t\xa0\"'=[]"
_NUMBER = re.compile(
    r"[+-]?(?:\d+[.,]?\d*|[.,]\d+"
    r"|[1-9]\d{0,2}(?P<g>[.,'’ \xa0\u202f])\d{3}(?:(?P=g)\d{3})*(?:(?!(?P=g))[.,]\d+)?)"
    r"(?:[eE][+-]?\d+)?"
)
_GROUP_SPACE = re.compile(r"['’ \xa0\u202f]")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ",."}
_DATE = (
    r"(?:\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"
    r"|\d{1,2}[ -][^\W\d]{3,9}\.?[ -]\d{2,4}|[^\W\d]{3,9}\.? \d{1,2},? \d{4})"
)
_DATE_ALONE = re.compile(_DATE)
_TIME = re.compile(
    rf"(?:{_DATE},?[ T_/]+)?(?:(?P<h>\d{{1,4}}):)?(?P<m>\d{{1,4}}):(?P<s>\d\d(?:[.,:]\d+)?)"
    rf" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT|[+-]\d\d:?(?:\d\d)?)?(?: {_DATE})?",
    re.IGNORECASE,
)
# As Java and the `date` command print it: Mon Jan 20 10:00:00 UTC 2020
_YEAR_LAST = re.compile(r"[a-z]{3} ([a-z]{3}) +(\d\d?) (\d\d:\d\d:\d\d) (?:UTC |GMT )?(\d{4})", re.IGNORECASE)
_DATED = re.compile(rf"({_DATE}),?[ T_/]+(\d\d?):(.*)", re.IGNORECASE)
# 01/02/2024 could be either of two days, so that form is not among them.
_DATE_FORMATS = ("%Y %m %d", "%d %B %Y", "%d %b %Y", "%d %b %y", "%B %d %Y", "%b %d %Y")


def bare(cell: str) -> str:
    return cell.strip(_WRAPPING)


def cell_kind(cell: str) -> CellKind:
    cell = bare(cell)
    if not cell:
        return "empty"
    if len(cell) > 64:
        return "text"
    if _NUMBER.fullmatch(cell) or cell.casefold() in MISSING:
        return "number"
    return "time" if _TIME.fullmatch(cell) else "date" if _DATE_ALONE.fullmatch(cell) else "text"


class NumberParser:
    """Parses one column, a block at a time. What is not a number becomes NaN.

    A comma or a point is the decimal mark, unless the column shows that it groups thousands: "1,012"
    among values such as "861". Once shown, that holds for the rest of the column.
    """

    def __init__(self) -> None:
        self._group_mark = ""

    def __call__(self, cells: list[str]) -> Floats:
        text = "\n".join(cells)
        self._group_mark = self._group_mark or _group_mark(cells, text)
        if self._group_mark or "," in text:
            plain = (
                (text.replace(self._group_mark, "") if self._group_mark else text)
                .replace(",", ".")
                .split("\n")
            )
        else:
            plain = cells
        try:
            values = np.array(plain, dtype=np.float64)
        except ValueError:
            values = np.array([_number(cell) for cell in plain], dtype=np.float64)
            for index in np.flatnonzero(np.isnan(values)).tolist():
                values[index] = _grouped_number(bare(cells[index]))
        values[np.isinf(values)] = np.nan
        return values


def _group_mark(cells: list[str], text: str) -> str:
    for mark in ",.":
        if text.count(mark) not in (0, len(cells)):
            sample = map(bare, cells[:2000][:-1] + cells[-2000:-1])  # The last cell may be cut short.
            numbers = [cell.lstrip("+-") for cell in sample if cell[-1:].isdigit()]
            marked = [cell for cell in numbers if mark in cell]
            widest = max((len(cell) for cell in numbers if cell.isdigit()), default=0)
            shown = widest == 3 or (widest < 3 and any(cell.count(mark) > 1 for cell in marked))
            # Larger values are reached through the thousands, so 835.938 beside 875 is a decimal.
            gradual = any(cell.index(mark) == 1 for cell in marked)
            if gradual and shown and all(map(_GROUPED[mark].fullmatch, marked)):
                return mark
    return ""


def _number(cell: str) -> float:
    try:
        return float(cell.strip(_WRAPPING))
    except ValueError:
        return math.nan


def _grouped_number(cell: str) -> float:
    match = _NUMBER.fullmatch(cell) if len(cell) <= 64 else None
    if match is None or not match["g"]:
        return math.nan
    return _number(_GROUP_SPACE.sub("", cell.replace(match["g"], "")).replace(",", "."))


def parse_times(cells: list[str]) -> Floats:
    """Unix seconds where the date is certain; otherwise seconds since midnight."""
    if cells and re.match(r"\d{4}-", cells[0]):
        with suppress(ValueError, OverflowError, Warning), warnings.catch_warnings(action="error"):
            stamps = np.array([cell.removesuffix("Z") for cell in cells], dtype="datetime64[us]")
            whole = np.array([":" in cell for cell in cells])
            return np.where(np.isnat(stamps) | ~whole, np.nan, stamps.astype(np.int64) / 1e6)
    return np.array([_time(bare(cell)) if cell else math.nan for cell in cells], dtype=np.float64)


def unix_time(text: str) -> float | None:
    """A date and a time, if the date is certain. With no zone, it is taken as UTC."""
    if year_last := _YEAR_LAST.fullmatch(text):
        text = year_last.expand(r"\1 \2 \4 \3")
    match = _DATED.fullmatch(text)
    if match is None or (day := _iso_date(match[1])) is None:
        return None
    hour, rest = int(match[2]), match[3].upper().removesuffix("UTC").replace(" ", "")
    if rest.endswith(("AM", "PM")):
        hour, rest = hour % 12 + 12 * rest.endswith("PM"), rest[:-2]
    rest = re.sub(r"(?<![\d.,])\d(?!\d)", r"0\g<0>", rest)
    try:
        moment = datetime.fromisoformat(f"{day}T{hour:02}:{rest}")
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=16)
def _iso_date(text: str) -> str | None:
    parts = re.split(r"[-/., ]+", text)
    if re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", text):  # With points, the day comes first everywhere.
        parts.reverse()
    for date_format in _DATE_FORMATS:
        with suppress(ValueError):
            return datetime.strptime(" ".join(parts), date_format).date().isoformat()
    return None


def _time(cell: str) -> float:
    if (t := unix_time(cell)) is not None:
        return t
    match = _TIME.fullmatch(cell) if len(cell) <= 64 else None
    if match is None:
        return math.nan
    hours = int(match["h"] or 0)
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].upper() == "PM")
    return hours * 3600 + int(match["m"]) * 60 + float(re.sub("[,:]", ".", match["s"]))
