"""Named arrays, from NumPy or MATLAB. Those of one length are the columns of a table, and are read as one."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrvstream.errors import InputError
from hrvstream.recordings.channels import is_ecg_label, mentions
from hrvstream.recordings.recording import Recording, SourceOptions
from hrvstream.recordings.text.columns import label_parts, names_beats, names_intervals
from hrvstream.recordings.text.lines import Lines
from hrvstream.recordings.text.preamble import Stated
from hrvstream.recordings.text.reader import open_table
from hrvstream.units import ticks_per_second, voltage_unit

Array = NDArray[Any]
_Columns = list[tuple[str, Array]]

MAX_COLUMNS = 256
_SHORTEST = 5
_BLOCK_CELLS = 1 << 17
_RATE = re.compile(
    r"fs|sr|srate|sfreq|freq|frequency|f_?samp\w*|sampl\w*(?:rate|freq\w*|hz)|fs_?(?:hz|ecg)|ecg_?fs"
)


def open_variables(
    name: str, variables: Mapping[str, Array], options: SourceOptions, notes: list[str]
) -> Recording:
    """A field of a structure is named `structure.field`."""
    variables = {key: np.squeeze(array) for key, array in variables.items()}
    by_length: dict[int, _Columns] = defaultdict(list)
    for key, array in variables.items():
        for label, column in _columns(key, array, variables):
            by_length[len(column)].append((label, column))
    columns = _choose(list(by_length.values()), options)
    if len(columns) > MAX_COLUMNS:
        raise InputError(f"it has over {MAX_COLUMNS} columns; save one recording's alone")
    stated = replace(_stated(variables), labels=tuple(label for label, _ in columns))
    return open_table(name, _as_lines([column for _, column in columns]), stated, options, notes)


def _field(key: str) -> str:
    return key.rpartition(".")[2]


def _texts(variables: Mapping[str, Array], *fields: str) -> list[str]:
    found = (
        array
        for key, array in variables.items()
        if _field(key).casefold() in fields and array.dtype.kind == "U"
    )
    return [str(text).strip() for text in next(found, np.empty(0)).flat[:MAX_COLUMNS]]


def _columns(key: str, array: Array, variables: Mapping[str, Array]) -> _Columns:
    if array.dtype.names:
        return [one for field in array.dtype.names for one in _columns(field, array[field], variables)]
    if (
        array.dtype.kind not in "biuf"
        or array.ndim not in (1, 2)
        or max(array.shape) < _SHORTEST
        or not array.size
    ):
        return []
    rows = np.atleast_2d(array if array.shape[0] <= array.shape[-1] else array.T)[: MAX_COLUMNS + 1]
    # Only the field's own name says what it holds, unless that is a word like "data".
    generic = _field(key).casefold() in ("data", "signal", "val", "values", "samples")
    stem = key.replace(".", " ") if generic else _field(key)
    labels = _texts(variables, "labels", "channels", "leads")
    if len(labels) != len(rows) or not (generic or len(rows) > 1):
        labels = (
            [stem]
            if len(rows) == 1
            else [f"{stem} {number}".strip() * bool(stem) for number in range(1, len(rows) + 1)]
        )
    units = _texts(variables, "units")
    if len(units) == len(rows) > 1:
        labels = [f"{label} ({unit})" for label, unit in zip(labels, units, strict=True)]
    return list(zip(labels, rows, strict=True))


def _choose(tables: list[_Columns], options: SourceOptions) -> _Columns:
    if not tables:
        raise InputError("it holds no array of numbers with one or two dimensions")
    tests: list[Callable[[str], bool]] = [
        lambda label: any(mentions(label, wanted) for wanted in options.channels if not wanted.isdecimal())
    ]
    tests += [is_ecg_label] if options.kind != "rr" else []
    tests += [names_intervals, names_beats] if options.kind != "ecg" else []
    for test in tests:
        if named := [table for table in tables if any(test(label_parts(label)[0]) for label, _ in table)]:
            tables = named
            break
    if len(tables) > 1:
        lengths = ", ".join(f"{len(table[0][1]):,}" for table in tables[:10])
        raise InputError(
            f"it holds arrays of several lengths ({lengths}); pass the right one's name as --channel"
        )
    return tables[0]


def _stated(variables: Mapping[str, Array]) -> Stated:
    numbers = {
        key.casefold(): float(one)
        for key, one in variables.items()
        if not one.ndim and one.dtype.kind in "iuf"
    }
    rates_hz = {
        number for key, number in numbers.items() if _RATE.fullmatch(_field(key)) and 0 < number < 1e9
    }
    per_second = ticks_per_second("".join(_texts(variables, "isi_units")))
    if (
        per_second and 0 < numbers.get("isi", 0) < 1e9
    ):  # AcqKnowledge's export gives the interval between samples.
        rates_hz.add(per_second / numbers["isi"])
    unit = "".join(_texts(variables, "unit", "units"))
    return Stated(frozenset(rates_hz), unit if voltage_unit(unit) else "")


def _as_lines(columns: list[Array]) -> Iterator[Lines]:
    step = max(2000, _BLOCK_CELLS // len(columns))
    for first in range(0, len(columns[0]), step):
        cells = [map(repr, column[first : first + step].astype(np.float64).tolist()) for column in columns]
        yield Lines(first + 1, list(map("\t".join, zip(*cells, strict=True))), 0, False)
