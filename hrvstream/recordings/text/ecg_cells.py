"""A whole ECG in one cell, and one row for each ECG, as Fitbit and Withings export them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.recordings.assemble import MAX_DURATION_S, Block, ecg_recording
from hrvstream.recordings.channels import ecg_rate
from hrvstream.recordings.files import Series
from hrvstream.recordings.leads import Channel, choose_leads
from hrvstream.recordings.recording import Recording, RoutineNote, SourceOptions
from hrvstream.recordings.text.bare_column import judge_column
from hrvstream.recordings.text.cells import NumberParser, bare, unix_time
from hrvstream.recordings.text.columns import label_parts, names_intervals
from hrvstream.recordings.text.intervals import unit_by_size
from hrvstream.recordings.text.layout import split_cells
from hrvstream.recordings.text.lines import Lines

_SHORTEST = 300  # Samples
_SAMPLES = re.compile(r"[-+\d.,;|\seE]+")
_RATE = re.compile(r"frequen|sampl\w*[ _]?rate|\bfs\b|hz\b", re.IGNORECASE)
_WAVEFORM = re.compile(r"e[ck]g|signal|wave|sample", re.IGNORECASE)
_APART_S = 60.0  # Between ECGs whose dates are of no use


@dataclass(frozen=True, slots=True)
class EcgCells:
    separator: str
    labels: list[str]
    index: int
    """The column of samples."""
    first_row: int


@dataclass(frozen=True, slots=True)
class _Row:
    span: slice
    fs_hz: float
    t: float | None


def find_ecg_cells(head: Lines) -> EcgCells | None:
    filled = [at for at, line in enumerate(head.lines[:200]) if line.strip(' \t,;|"')]
    first = next((at for at in filled if len(head.lines[at]) > 2 * _SHORTEST), None)
    if first is None:
        return None
    for separator in "\t;|,":
        cells = split_cells(head.lines[first], separator)
        index = max(range(len(cells)), key=lambda at: len(cells[at]))
        if len(cells) < 100 and len(_samples(cells[index])) >= _SHORTEST:
            above = (split_cells(head.lines[at], separator) for at in reversed(filled) if at < first)
            header = next(
                (one for one in above if len(one) > index and re.search(r"[^\W\d]{2}", one[index])), None
            )
            if header is not None and (len(cells) > 1 or separator == ","):
                is_ecg = not _are_intervals(header[index], _samples(cells[index]))
                return EcgCells(separator, header, index, first) if is_ecg else None
    return None


def _are_intervals(label: str, values: Floats) -> bool:
    if names_intervals(label) or _WAVEFORM.search(label):
        return names_intervals(label)
    return bool(unit_by_size(values)) and judge_column(values) != "ecg"


def open_ecg_cells(
    name: str, table: EcgCells, blocks: Iterable[Lines], options: SourceOptions, notes: list[str]
) -> Recording:
    if options.kind == "rr":
        raise InputError(f"column {table.index} holds an ECG; leave out --kind rr")
    series = Series()
    rows = list(_rows(table, blocks, series, options.fs_hz, notes))
    fs_hz = rows[0].fs_hz
    leads = choose_leads([Channel("", label_parts(table.labels[table.index])[1])], options, notes, [0])
    notes.append(RoutineNote(f"ECGs in the cells of column {table.index}, counting from 0: {len(rows):,}"))
    dates = [row.t for row in rows if row.t is not None]
    dated = len(dates) == len(rows)
    if dated:
        rows.sort(key=lambda row: row.t or 0.0)
    spaced = dated and max(dates) - min(dates) < 0.99 * MAX_DURATION_S
    if len(rows) > 1 and not spaced:
        notes.append(
            "their dates are unknown or over a year apart, so they follow one another a minute apart"
        )
    starts_s, end_s = list[float](), 0.0
    for row in rows:
        own_s = (row.t or 0.0) - min(dates) if spaced else -1.0
        starts_s.append(own_s if own_s >= end_s else end_s + _APART_S * bool(starts_s))
        end_s = starts_s[-1] + (row.span.stop - row.span.start) / row.fs_hz

    def samples() -> Iterator[Block]:
        for start_s, row in zip(starts_s, rows, strict=True):
            values = series[row.span]
            yield start_s, leads.rows({0: values}, max(1, round(len(values) * fs_hz / row.fs_hz)))

    start_t = min(dates) if dated else 0.0
    return ecg_recording(
        name, samples, fs_hz=fs_hz, unit=leads.unit, start_t=start_t, duration_s=end_s, notes=notes
    )


def _rows(
    table: EcgCells, blocks: Iterable[Lines], series: Series, wanted_hz: float | None, notes: list[str]
) -> Iterator[_Row]:
    rate_at = next((at for at, label in enumerate(table.labels) if _RATE.search(label)), None)
    rate_notes: list[str] = []
    empty = 0
    for block in blocks:
        for number, line in enumerate(block.lines, block.first_number):
            cells = split_cells(line, table.separator)
            if number <= table.first_row or not any(map(bare, cells)):
                continue
            cells += [""] * (len(table.labels) - len(cells))
            values = _samples(cells[table.index])
            if len(values) < _SHORTEST:
                empty += 1
                continue
            stated = np.nan if rate_at is None else NumberParser()([re.sub("(?i)hz", "", cells[rate_at])])[0]
            fs_hz = ecg_rate(float(stated) if 50 <= stated <= 1e5 else None, wanted_hz, rate_notes)
            if not fs_hz:
                raise InputError(
                    f"line {number} gives no sampling rate for its ECG; pass --fs", "unknown_rate"
                )
            t = next(filter(None, (unix_time(bare(cell)) for cell in cells if len(cell) < 64)), None)
            series.extend(values)
            yield _Row(slice(len(series) - len(values), len(series)), fs_hz, t)
    if not len(series):
        raise InputError("it holds no samples")
    notes += rate_notes[:1]
    if empty:
        notes.append(f"rows without an ECG: {empty:,}")


def _samples(cell: str) -> Floats:
    cell = bare(cell)
    if not _SAMPLES.fullmatch(cell):
        return np.empty(0)
    return NumberParser()(re.split(r"[;|\s]+|,\s+" if re.search(r"[;|\s]", cell) else ",", cell))
