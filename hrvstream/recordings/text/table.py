"""A text table as a recording: decides what it holds, and says how it knew."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hrvstream.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.recordings.assemble import ecg_recording, rr_recording
from hrvstream.recordings.channels import ecg_rate, lead_words
from hrvstream.recordings.leads import Channel, choose_leads
from hrvstream.recordings.recording import Kind, Recording, SourceOptions
from hrvstream.recordings.text import intervals
from hrvstream.recordings.text.body import Body
from hrvstream.recordings.text.columns import (
    Column,
    averaged_heart_rate,
    choose_clock,
    choose_values,
    describe_columns,
)
from hrvstream.recordings.text.layout import Layout, find_layout, is_only_numbers
from hrvstream.recordings.text.lines import Lines
from hrvstream.recordings.text.preamble import Stated, read_preamble
from hrvstream.recordings.text.sampling import Run, Sampling, clock_unit, measure_sampling
from hrvstream.units import PER_SECOND, time_unit, voltage_unit

RATES_AGREE = 0.02
MAX_INTERVALS = 5_000_000  # Over a month. They are held in memory.
_UNIX_RANGE_S = (1e9, 4e9)  # 2001 to 2096. Smaller stamps count from a device's start or its own epoch.
_HEART_RATES_BPM = (25, 250)


@dataclass(frozen=True, slots=True)
class _Table:
    layout: Layout
    stated: Stated
    columns: list[Column]
    chosen: list[Column]
    clock: Column | None
    options: SourceOptions
    notes: list[str]

    @property
    def values(self) -> Column:
        return self.chosen[0]


def open_table(
    name: str,
    head: Lines,
    blocks: Iterable[Lines],
    options: SourceOptions,
    notes: list[str],
    labels: tuple[str, ...] = (),
) -> Recording:
    """`blocks` are all the file's lines, and `head` the first of them. `labels` stand in for a header."""
    layout = find_layout(head.lines)
    stated = read_preamble(layout.preamble)
    labels = next(one for one in (labels, stated.labels, layout.labels) if len(one) == len(layout.kinds))
    if stray := sum(map(is_only_numbers, layout.preamble)):
        notes.append(f"rows that do not fit the table, above line {layout.first_row + 1}: {stray:,}")
    rows = layout.rows(head.lines[layout.first_row :])
    columns = describe_columns(
        labels, layout.kinds, rows[:-1] if head.unterminated and len(rows) > 9 else rows
    )
    chosen = choose_values(columns, labels, options)
    values = chosen[0]
    if not len(values.head):
        raise InputError(f"column {values.index} holds no numbers")
    table = _Table(layout, stated, columns, chosen, choose_clock(columns, values), options, notes)
    return _open_ecg(name, table, blocks) if _kind(table) == "ecg" else _open_intervals(name, table, blocks)


def _kind(table: _Table) -> Kind:
    values, options, clock = table.values, table.options, table.clock
    climbs = values.role in ("time", "counter") and not _holds_beat_times(table)
    if climbs and (np.ptp(values.head) > 2 * abs(values.head[0]) or not intervals.interval_unit(values.head)):
        raise InputError(
            f"column {values.index} only counts upwards, so it holds neither an ECG nor intervals. "
            "If it holds the times of beats, pass --unit s or --unit ms"
        )
    if options.kind is not None:
        return options.kind
    if values.role == "heart rate":
        raise averaged_heart_rate()
    if values.role == "ecg" or values.role == "rr":
        return values.role
    if time_unit(options.unit or ""):
        return "rr"
    if (
        options.fs_hz
        or table.stated.rates_hz
        or voltage_unit(options.unit or table.stated.unit or values.voltage_unit)
    ):
        return "ecg"
    if _holds_beat_times(table):
        return "rr"
    head = values.head
    like_intervals = intervals.interval_unit(head) is not None and not intervals.could_be_ecg(head)
    if clock is not None and like_intervals and intervals.follows_clock(values, clock):
        return "rr"
    low, high = _HEART_RATES_BPM
    like_rates = head.min() >= 0 and low <= np.median(head) <= high and not intervals.could_be_ecg(head)
    if like_rates or any(column.role == "heart rate" for column in table.columns):
        if like_intervals:
            return "rr"
        raise InputError(f"{averaged_heart_rate()}. If it is an ECG, pass --kind ecg", "averaged_heart_rate")
    if clock is None and (like_intervals or values.time_unit):
        return "rr"
    return "ecg"


def _holds_beat_times(table: _Table) -> bool:
    """Whole numbers in no stated unit could as well be sample numbers, so they do not count."""
    values = table.values
    if len(table.columns) > 1 or len(values.head) < 4 or not (np.diff(values.head) > 0).all():
        return False
    unit = intervals.interval_unit(np.diff(values.head))
    settled = (
        values.time_unit or time_unit(table.options.unit or "") or (unit == "s" and values.role != "counter")
    )
    return unit is not None and bool(settled) and (values.role == "time" or len(values.head) > 20)


def _open_ecg(name: str, table: _Table, blocks: Iterable[Lines]) -> Recording:
    stated, notes = table.stated, table.notes
    stated_hz = next(iter(stated.rates_hz)) if len(stated.rates_hz) == 1 else None
    known_hz = ecg_rate(stated_hz, table.options.fs_hz, notes) or None
    in_counts = stated.uv_per_count and table.options.unit is None and not (table.values.head % 1).any()
    scale = (stated.uv_per_count if in_counts else None) or 1.0
    channels = [
        Channel(
            column.name if column.role == "flag" else lead_words(column.name),
            "uV" if in_counts else column.voltage_unit or stated.unit,
        )
        for column in table.columns
    ]
    leads = choose_leads(channels, table.options, notes, [column.index for column in table.chosen])
    _note_columns(table, leads.channels)
    body = _timed_body(table, known_hz)
    body.others = [table.columns[index] for index in leads.needed[1:]]
    body.read(blocks, notes)
    sampling = _sampling(table, body, known_hz)
    series = {table.values.index: body.values, **body.other_values}

    def read(first: int, stop: int) -> Floats:
        signals = {index: values[first:stop] for index, values in series.items()}
        return leads.rows(signals, len(signals[table.values.index])) * scale

    return ecg_recording(
        name,
        lambda: sampling.blocks(read),
        leads=leads.names,
        fs_hz=sampling.played_hz,
        unit=leads.unit,
        start_t=_start_t(table, sampling.first_stamp_s, 0.0),
        duration_s=sampling.duration_s,
        notes=notes,
    )


def _note_columns(table: _Table, indices: Sequence[int]) -> None:
    if len(table.columns) > 1:
        listed = ", ".join(map(str, indices))
        table.notes.append(f"values from column{'s' * (len(indices) > 1)} {listed}, counting from 0")


def _timed_body(table: _Table, known_hz: float | None) -> Body:
    """The body, with whatever can time its samples: a clock, or a counter of samples at a known rate."""
    clock = table.clock
    if clock is not None and (unit := clock_unit(clock)):
        return Body(table.layout, table.values, clock, False, PER_SECOND[unit], _wraps(clock))
    if known_hz is None:
        if len(table.stated.rates_hz) > 1:
            cause = "it states several sampling rates"
        elif clock is not None:
            cause = f"the times in column {clock.index} do not step as an ECG's do"
        else:
            cause = "it gives neither a sampling rate nor times"
        raise InputError(f"{cause}; pass --fs for an ECG, or --kind rr for intervals", "unknown_rate")
    counter = next((c for c in table.columns if c.role == "counter" and c is not table.values), None)
    if counter is None:
        return Body(table.layout, table.values, None, False)
    falls = (np.diff(counter.head) < 0).any()
    size = float(counter.head.max() - min(counter.head.min(), 1) + 1) if falls else 2.0**16
    return Body(table.layout, table.values, counter, False, known_hz, (size,))


def _wraps(clock: Column) -> tuple[float, ...]:
    """An hour and a day for times of day; 32 bits for a microcontroller's micros() and millis()."""
    return (3600.0, 86_400.0) if clock.kind == "time" else (2.0**32,)


def _sampling(table: _Table, body: Body, known_hz: float | None) -> Sampling:
    notes, given = table.notes, table.options.fs_hz is not None
    origin = "--fs" if given else "its header"
    measured, found = None, list[str]()
    if body.clock is not None:
        try:
            measured = measure_sampling(body.stamps, found)
        except InputError as error:
            if known_hz is None or "backwards" in str(error):
                raise
            notes.append(f"the times in column {body.clock.index} are unusable, and were passed over")
    if measured is not None and body.clock is not None:
        agrees = known_hz is not None and abs(measured.played_hz / known_hz - 1) < RATES_AGREE
        if known_hz is not None and agrees and (given or body.clock.role == "counter"):
            notes += [f"sampling rate from {origin}", *found]
            if measured.resampled_hz:
                return replace(measured, resampled_hz=known_hz)
            if len(measured.runs) == 1:
                return replace(measured, fs_hz=known_hz)
            return measured
        if known_hz is not None and not agrees:
            notes.append(f"{origin} says {known_hz:g} Hz, but its times say {measured.played_hz:.6g} Hz")
        if not given and body.clock.role != "counter":
            unit = next(unit for unit, count in PER_SECOND.items() if count == body.per_second)
            notes += [f"sampling rate from the times in column {body.clock.index}, in {unit}", *found]
            return measured
    assert known_hz is not None
    notes.append(f"sampling rate from {origin}")
    return Sampling(known_hz, [Run(0, max(len(body.values), 1), 0.0)])


def _open_intervals(name: str, table: _Table, blocks: Iterable[Lines]) -> Recording:
    clock, notes = table.clock, table.notes
    if len(table.chosen) > 1:
        raise InputError("RR intervals come from one column; give --channel once")
    _note_columns(table, [table.values.index])
    if clock is not None and (np.diff(clock.head) < 0).sum() > (np.diff(clock.head) > 0).sum():
        raise InputError("its times run backwards; sort the rows from the oldest")
    beat_times = _holds_beat_times(table)
    body = Body(table.layout, table.values, clock, not beat_times, wraps=_wraps(clock) if clock else ())
    body.read(blocks, notes)
    if len(body.values) > MAX_INTERVALS:
        raise InputError(f"it holds over {MAX_INTERVALS:,} intervals; split it")
    values = body.values[:]
    if beat_times:
        notes.append("it holds the times of beats")
        values = np.diff(values)
        values[values <= 0] = np.nan
    rr_ms = intervals.intervals_ms(values, table.values.time_unit, table.options.unit, notes)
    stamps_s = None
    if clock is not None:
        stamps = body.stamps[:]
        stamps_s = stamps / (
            PER_SECOND[clock.time_unit] if clock.time_unit else intervals.stamp_scale(stamps, rr_ms)
        )
    rr_ms, ends_s = intervals.place_intervals(rr_ms, stamps_s, notes)
    start_t = _start_t(table, 0.0 if stamps_s is None else float(stamps_s[0]), float(ends_s[0]))
    return rr_recording(name, rr_ms, ends_s, start_t=start_t, notes=notes)


def _start_t(table: _Table, first_stamp_s: float, first_row_s: float) -> float:
    """By a column of dates, the clock, or the preamble. The first row is `first_row_s` into the recording."""
    low, high = _UNIX_RANGE_S
    dates = [float(column.head[0]) for column in table.columns if column.kind == "time" and len(column.head)]
    dated = next((t for t in (*dates, first_stamp_s) if low < t < high), None)
    if dated is not None:
        return round(dated - first_row_s, 6)
    if dates and table.stated.start_t is None:
        table.notes.append("its times have no certain date, so events count from 0")
    return table.stated.start_t or 0.0
