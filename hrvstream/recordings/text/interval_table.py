"""A table of RR intervals, or of where the beats are, as a recording."""

from collections.abc import Iterable

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.recordings.assemble import rr_recording
from hrvstream.recordings.beat_timing import place_intervals
from hrvstream.recordings.recording import Recording, RoutineNote
from hrvstream.recordings.text import intervals
from hrvstream.recordings.text.body import Clock, Flags
from hrvstream.recordings.text.interval_body import IntervalBody
from hrvstream.recordings.text.lines import Lines
from hrvstream.recordings.text.table import Table


def holds_beat_positions(table: Table) -> bool:
    """Whether the values climb. Intervals that only lengthen for a while do not double."""
    head = table.values.head
    if len(head) < 4 or np.mean(np.diff(head) > 0) < 0.98:
        return False
    return bool(np.ptp(head) > 2 * abs(head[0]) or not intervals.unit_by_size(head))


def open_intervals(name: str, table: Table, blocks: Iterable[Lines]) -> Recording:
    clock, notes = table.clock, table.notes
    if clock is not None and (np.diff(clock.head) < 0).sum() > (np.diff(clock.head) > 0).sum():
        raise InputError("its times run backwards; sort the rows from the oldest")
    table.note_columns([column.index for column in table.chosen])
    reader = Clock.of_times(clock) if clock else None
    body = IntervalBody(table.layout, table.chosen, Flags(table.columns), reader).read(blocks, notes)
    for index in (other.index for other in table.columns if other.may_grade_rows):
        notes.append(f"column {index} may grade the rows, on a scale that is unknown; remove any bad ones")
    stated = _interval_unit(table)
    if body.flagged.all():
        raise InputError("the device has flagged every interval as bad")
    good = np.where(body.flagged, np.nan, body.values)
    stamps_s = shown = None
    if clock is not None and body.stamps is not None:
        shown = intervals.binary_ticks(good, body.stamps, clock.per_second)
    # Flagged rows may hold anything, so they have no say in the unit.
    scaled = intervals.intervals_ms(good, stated, table.options.unit, notes, shown)
    rr_ms = np.where(body.flagged, body.values * np.nanmedian(scaled / good), scaled)
    if clock is not None and body.stamps is not None:
        stamps_s = body.stamps / (clock.per_second or intervals.stamp_scale(body.stamps, scaled))
    rr_ms, ends_s, start_s = place_intervals(rr_ms, stamps_s, notes, body.flagged)
    first_row_s = 0.0 if stamps_s is None or start_s is None else float(stamps_s[0]) - start_s
    start_t = table.start_t(0.0 if stamps_s is None else float(stamps_s[0]), first_row_s)
    return rr_recording(name, rr_ms, ends_s, start_t=start_t, notes=notes)


def open_beat_positions(name: str, table: Table, blocks: Iterable[Lines]) -> Recording:
    per_second = _position_unit(table, np.diff(table.values.head))
    table.note_columns([table.values.index])
    body = IntervalBody(table.layout, table.chosen[:1], Flags(table.columns), None, positions=True)
    beats = body.read(blocks, table.notes)
    beats_s = np.where(beats.flagged, np.nan, beats.values) / per_second
    known = np.flatnonzero(np.isfinite(beats_s))
    steps_s = np.diff(beats_s[known])
    # Across a beat that is unreadable or flagged there is no interval, but time passes.
    usable = (np.diff(known) == 1) & (steps_s > 0)
    ends_s = np.cumsum(np.where(steps_s >= 0, steps_s, np.median(steps_s) if len(steps_s) else 0))
    table.notes.append(RoutineNote(f"it holds the times of beats, in {intervals.unit_name(per_second)}"))
    start_t = table.start_t(float(beats_s[known[0]]) if len(known) else 0.0, 0.0)
    return rr_recording(
        name, np.round(steps_s * 1000, 6)[usable], ends_s[usable], start_t=start_t, notes=table.notes
    )


def _sampling_rate(table: Table) -> float | None:
    return table.options.fs_hz or table.stated.rate_hz


def _interval_unit(table: Table) -> float | None:
    """Counts per second, if the file states them. A title such as "Sample 3" states nothing."""
    column = table.values
    stated = column.per_second or table.stated.per_second
    if stated or not (column.counts_samples or table.stated.counts_samples):
        return stated
    rate_hz = _sampling_rate(table)
    if rate_hz is None and table.options.unit is None:
        if column.states_samples or table.stated.counts_samples:
            raise InputError("its intervals are counted in samples; pass --fs", "unknown_rate")
        table.notes.append("its header mentions samples; if its intervals are counted in them, pass --fs")
    return rate_hz


def _position_unit(table: Table, steps: Floats) -> float:
    """Counts per second. Whole numbers may be ms or sample numbers, and their size cannot tell which."""
    column, options, stated = table.values, table.options, table.stated
    in_samples = column.counts_samples or stated.counts_samples
    wanted = intervals.wanted_unit(options.unit)
    if in_samples and wanted in (1.0, 1000.0) and wanted != _sampling_rate(table):
        raise InputError(f"column {column.index} holds sample numbers; leave out --unit, and pass their --fs")
    in_seconds = (column.head % 1).any() and intervals.like_intervals(steps, 1.0)
    is_clock = column.names_time and not column.marks_beats and np.ptp(steps) < 0.005 * np.median(steps)
    in_seconds = in_seconds and not is_clock
    # A rate above the table may be only the ECG's, while a column called "time" is in ms.
    rate_hz = options.fs_hz or (stated.rate_hz if in_samples or not column.names_time else None)
    per_second = wanted or column.per_second or stated.per_second or (1.0 if in_seconds else rate_hz)
    climbs = f"column {column.index} only counts upwards, so it holds neither an ECG nor intervals"
    if per_second is None and in_samples:
        raise InputError(f"column {column.index} holds sample numbers; pass their --fs", "unknown_rate")
    if per_second is None:
        raise InputError(
            f"{climbs}. If it holds the sample numbers of beats, pass their --fs; "
            "if it holds their times, pass --unit s or --unit ms"
        )
    if not intervals.like_intervals(steps, per_second):
        raise InputError(f"{climbs}, and its steps are no heartbeats in {intervals.unit_name(per_second)}")
    return per_second
