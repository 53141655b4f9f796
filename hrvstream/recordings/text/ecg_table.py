"""A table of ECG samples as a recording: its leads, and the rate that its times, header or options give."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.recordings.assemble import ecg_recording
from hrvstream.recordings.channels import ecg_rate, lead_words
from hrvstream.recordings.leads import Channel, choose_leads
from hrvstream.recordings.recording import Recording, RoutineNote
from hrvstream.recordings.text.body import Clock, Flags, SampleBody
from hrvstream.recordings.text.intervals import unit_name
from hrvstream.recordings.text.lines import Lines
from hrvstream.recordings.text.sampling import Run, Sampling, clock_unit, measure_sampling
from hrvstream.recordings.text.table import Table

RATES_AGREE = 0.02


def open_ecg(name: str, table: Table, blocks: Iterable[Lines]) -> Recording:
    stated, notes = table.stated, table.notes
    known_hz = ecg_rate(stated.rate_hz, table.options.fs_hz, notes) or None
    clock = _clock(table, known_hz)
    if len(table.values.head) > len(table.values.by_row):
        raise InputError("its rows each hold several values; for intervals, pass --kind rr")
    in_counts = stated.uv_per_count and table.options.unit is None and not (table.values.head % 1).any()
    scale = (stated.uv_per_count if in_counts else None) or 1.0
    channels = [
        Channel(column.name, is_flag=True)
        if column.meaning
        else Channel(lead_words(column.name), "uV" if in_counts else column.voltage_unit or stated.unit)
        for column in table.columns
    ]
    leads = choose_leads(channels, table.options, notes, [column.index for column in table.chosen])
    table.note_columns(leads.channels)
    others = [column for column in table.columns if column.index not in leads.channels]
    flags = Flags([column if column in others else replace(column, meaning=None) for column in table.columns])
    body = SampleBody(table.layout, [table.columns[index] for index in leads.channels], flags, clock)
    body.read(blocks, notes)
    sampling = _sampling(table, body, known_hz)

    def read(first: int, stop: int) -> Floats:
        signals = {index: values[first:stop] for index, values in body.series.items()}
        return leads.rows(signals, len(signals[table.values.index])) * scale

    return ecg_recording(
        name,
        lambda: sampling.blocks(read),
        leads=leads.names,
        fs_hz=sampling.played_hz,
        unit=leads.unit,
        start_t=table.start_t(sampling.first_stamp_s, 0.0),
        duration_s=sampling.duration_s if len(body) else 0.0,
        notes=notes,
    )


def _clock(table: Table, known_hz: float | None) -> Clock | None:
    """Whatever can time the samples: a column of times, or a counter of samples at a known rate."""
    clock = table.clock
    if clock is not None and (per_second := clock_unit(clock)):
        return Clock.of_times(clock, per_second)
    if known_hz is None:
        if len(table.stated.rates_hz) > 1:
            cause = "it states several sampling rates"
        elif clock is not None:
            cause = f"the times in column {clock.index} do not step as an ECG's do"
        else:
            cause = "it gives neither a sampling rate nor times"
        other = "" if table.values.role == "ecg" else " for an ECG, or --kind rr for intervals"
        raise InputError(f"{cause}; pass --fs{other}", "unknown_rate")
    counter = next((c for c in table.columns if c.role == "counter" and c is not table.values), None)
    if counter is None:
        return None
    falls = (np.diff(counter.head) < 0).any()
    size = float(counter.head.max() - min(counter.head.min(), 1) + 1) if falls else 2.0**16
    return Clock(counter, known_hz, (size,))


def _sampling(table: Table, body: SampleBody, known_hz: float | None) -> Sampling:
    notes, given, clock = table.notes, table.options.fs_hz is not None, body.clock
    origin = "--fs" if given else "its header"
    measured, found = None, list[str]()
    if clock is not None:
        try:
            measured = measure_sampling(body.stamps, found, even=bool(clock.column.sparse_step))
        except InputError as error:
            if known_hz is None or "backwards" in str(error):
                raise
            notes.append(f"the times in column {clock.column.index} are unusable, and were passed over")
    if measured is not None and clock is not None:
        counts = clock.column.role == "counter"
        agrees = known_hz is not None and abs(measured.played_hz / known_hz - 1) < RATES_AGREE
        if known_hz is not None and agrees and (given or counts):
            notes += [RoutineNote(f"sampling rate from {origin}"), *found]
            if measured.resampled_hz:
                return replace(measured, resampled_hz=known_hz)
            if len(measured.runs) == 1:
                return replace(measured, fs_hz=known_hz)
            return measured
        if known_hz is not None and not agrees:
            notes.append(f"{origin} says {known_hz:g} Hz, but its times say {measured.played_hz:.6g} Hz")
        if not given and not counts:
            unit = unit_name(clock.per_second)
            origin = f"the times in column {clock.column.index}, in {unit}"
            notes += [RoutineNote(f"sampling rate from {origin}"), *found]
            return measured
    assert known_hz is not None
    notes.append(RoutineNote(f"sampling rate from {origin}"))
    return Sampling(known_hz, [Run(0, max(len(body), 1), 0.0)])
