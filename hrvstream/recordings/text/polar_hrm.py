"""Polar's HRM files: sections in brackets, with intervals in [HRData] if Interval is 238."""

import re
from collections.abc import Iterable

import numpy as np

from hrvstream.errors import InputError
from hrvstream.recordings.assemble import rr_recording
from hrvstream.recordings.beat_timing import place_intervals
from hrvstream.recordings.recording import Recording, SourceOptions
from hrvstream.recordings.text.cells import NumberParser, unix_time
from hrvstream.recordings.text.columns import averaged_heart_rate
from hrvstream.recordings.text.intervals import intervals_ms
from hrvstream.recordings.text.lines import Lines

_BEAT_TO_BEAT = "238"
_PADDING = ' \t\xa0,;"'


def is_hrm(head: Lines) -> bool:
    return any(line.strip(_PADDING).casefold() == "[params]" for line in head.lines[:20])


def open_hrm(name: str, blocks: Iterable[Lines], options: SourceOptions, notes: list[str]) -> Recording:
    if options.kind == "ecg":
        raise InputError("a Polar HRM file holds no ECG")
    section, params, cells = "", {}, []
    for line in (line.strip(_PADDING).casefold() for block in blocks for line in block.lines):
        if line.startswith("["):
            section = line.partition("]")[0]
        elif section == "[params":
            key, _, value = line.partition("=")
            params[key.strip()] = value.strip(_PADDING)
        elif section == "[hrdata" and line and not line.startswith(("#", ";")):
            cells.append(re.split(r"[\s;]", line)[0])  # Speed and altitude may follow.
    if "interval" not in params:
        raise InputError("its [Params] section has no Interval, which says what [HRData] holds")
    if params["interval"] != _BEAT_TO_BEAT:
        raise averaged_heart_rate()
    values = NumberParser()(cells)
    if unreadable := int(np.isnan(values).sum()):
        notes.append(f"unreadable rows: {unreadable:,}")
    rr_ms, ends_s, _ = place_intervals(
        intervals_ms(values[~(values <= 0)], 1000.0, options.unit, notes), None, notes
    )
    date = params.get("date", "")
    start_t = unix_time(f"{date[:4]}-{date[4:6]}-{date[6:]} {params.get('starttime')}")
    return rr_recording(name, rr_ms, ends_s, start_t=start_t or 0.0, notes=notes)
