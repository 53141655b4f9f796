"""FIT files from Garmin and other sports watches: the intervals in their `hrv` messages."""

from array import array
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from hrvstream.errors import InputError
from hrvstream.recordings.assemble import library_errors, rr_recording
from hrvstream.recordings.beat_timing import MAX_INTERVALS, place_intervals
from hrvstream.recordings.files import Bytes
from hrvstream.recordings.recording import Recording, SourceOptions

_TIMED = ("record", "event")  # These are written as they happen. Laps and summaries may come at the end.
_MAX_BEATS_A_STAMP = 30


def is_fit(start: bytes) -> bool:
    return start[8:12] == b".FIT" and start[0] in (12, 14)


def open_fit(name: str, data: Bytes, options: SourceOptions, notes: list[str]) -> Recording:
    if options.kind == "ecg":
        raise InputError("a FIT file is read as RR intervals; leave out --kind ecg")
    rr_s, stamps_s = array("d"), array("d")
    created_t = 0.0
    with library_errors("it is a damaged FIT file", quote=False):
        for message in _messages(data, notes):
            if message.name == "hrv":
                values = message.get_value("time", fallback=None)
                rr_s.extend(one for one in (values if isinstance(values, tuple) else (values,)) if one)
            elif message.name in _TIMED and (t := _time(message, "timestamp")):
                stamps_s.extend([t] * (len(rr_s) - len(stamps_s)))  # Each interval gets the next time.
            elif message.name == "file_id":
                created_t = created_t or _time(message, "time_created")
            if len(rr_s) > MAX_INTERVALS:
                break
    if not rr_s:
        raise InputError(
            "it holds no beat-to-beat intervals, and none can be recovered from averaged heart rate; "
            "turn on the device's logging of HRV, and wear a chest strap",
            "averaged_heart_rate",
        )
    rr_ms = np.round(np.array(rr_s) * 1000, 6)
    stamps = None
    if len(set(stamps_s)) * _MAX_BEATS_A_STAMP >= len(
        rr_ms
    ):  # The times then show where the timer was paused.
        stamps = np.r_[stamps_s, stamps_s[-1] + np.cumsum(rr_s[len(stamps_s) :])]
    notes.append("intervals from its FIT hrv messages")
    rr_ms, ends_s, start_t = place_intervals(rr_ms, stamps, notes)
    return rr_recording(name, rr_ms, ends_s, start_t=start_t or created_t, notes=notes)


def _messages(data: Bytes, notes: list[str]) -> Iterator[Any]:
    import fitdecode

    try:
        for frame in fitdecode.FitReader(data.stream(), check_crc=fitdecode.CrcCheck.RAISE):
            if frame.frame_type == fitdecode.FIT_FRAME_DATA:
                yield frame
    except fitdecode.FitEOFError:  # As when a watch's battery has run out
        notes.append("it is cut short; what it holds was read")


def _time(message: Any, field: str) -> float:
    moment = message.get_value(field, fallback=None)
    return moment.timestamp() if isinstance(moment, datetime) else 0.0
