"""FIT files from Garmin and other sports watches.

A watch that hears its strap writes intervals, in `hrv` messages. A strap that stores its beats, as in water,
hands over their times afterwards, in `hr` messages.
"""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.recordings.assemble import library_errors, rr_recording
from hrvstream.recordings.beat_timing import MAX_INTERVALS, place_intervals
from hrvstream.recordings.files import Bytes
from hrvstream.recordings.recording import Recording, RoutineNote, SourceOptions

_TIMED = ("record", "event")  # These are written as they happen. Laps and summaries may come at the end.
_MAX_BEATS_A_STAMP = 30
_TICKS_PER_S = 1024
_SHORT_BITS = 12  # Most beats have only so many of their time's lowest bits: four seconds' worth.
_CLOCKS_AGREE_S = 2.0
_RATES_AGREE = 0.15
_NO_BEATS = (
    "it holds no beat-to-beat intervals, and none can be recovered from averaged heart rate; "
    "turn on the device's logging of HRV, and wear a chest strap"
)


def is_fit(start: bytes) -> bool:
    return start[8:12] == b".FIT" and start[0] in (12, 14)


@dataclass(slots=True)
class _StoredBeats:
    """The beats of `hr` messages. The strap counts ticks, and a message with a timestamp dates its count."""

    times_t: "array[float]" = field(default_factory=lambda: array("d"))
    rr_ms: "array[float]" = field(default_factory=lambda: array("d"))
    """The interval that each beat ends, or NaN after a break."""
    rates_bpm: "array[float]" = field(default_factory=lambda: array("d"))
    _ticks: int | None = None
    _zero_t: float = 0.0

    def add(self, message: Any) -> None:
        fields = {one.name: one.raw_value for one in message.fields if one.field_def is not None}
        rates, whole = _listed(fields.get("filtered_bpm")), _listed(fields.get("event_timestamp"))
        if whole and (t := _time(message, "timestamp")):
            zero_t = t + (fields.get("fractional_timestamp") or 0) / 32768 - whole[0] / _TICKS_PER_S
            if self._ticks is None or abs(zero_t - self._zero_t) > _CLOCKS_AGREE_S:
                self._ticks, self._zero_t = None, zero_t
        for ticks in whole:
            self._add_beat(ticks)
        # fitdecode unpacks these too, but does not count them on from the last whole time.
        packed = bytes(fields.get("event_timestamp_12") or ())
        for index in range(min(8 * len(packed) // _SHORT_BITS, len(rates) or len(packed))):
            if self._ticks is not None:
                low = int.from_bytes(packed, "little") >> (_SHORT_BITS * index)
                self._add_beat(self._ticks + (low - self._ticks) % (1 << _SHORT_BITS))
        self.rates_bpm.extend(rates)

    def _add_beat(self, ticks: int) -> None:
        t, step = self._zero_t + ticks / _TICKS_PER_S, None if self._ticks is None else ticks - self._ticks
        self._ticks = ticks
        if not self.times_t or t > self.times_t[-1]:  # Some are handed over twice.
            self.times_t.append(t)
            self.rr_ms.append(1000 * step / _TICKS_PER_S if step and 0 < step < 1 << _SHORT_BITS else np.nan)


def open_fit(name: str, data: Bytes, options: SourceOptions, notes: list[str]) -> Recording:
    if options.kind == "ecg":
        raise InputError("a FIT file is read as RR intervals; leave out --kind ecg")
    rr_s, stamps_s, stored = array("d"), array("d"), _StoredBeats()
    created_t, faults = 0.0, list[str]()
    with library_errors("it is a damaged FIT file", quote=False):
        for message in _messages(data, faults):
            if message.name == "hrv":
                rr_s.extend(filter(None, _listed(message.get_value("time", fallback=None))))
            elif message.name == "hr":
                stored.add(message)
            elif message.name in _TIMED and (t := _time(message, "timestamp")):
                stamps_s.extend([t] * (len(rr_s) - len(stamps_s)))  # Each interval gets the next time.
            elif message.name == "file_id":
                created_t = created_t or _time(message, "time_created")
            if max(len(rr_s), len(stored.rr_ms)) > MAX_INTERVALS:
                raise InputError(f"it holds over {MAX_INTERVALS:,} intervals; split it")
    notes += dict.fromkeys(faults)
    if rr_s:
        if len(stored.rr_ms) > len(rr_s):
            notes.append(f"beats in its hr messages, passed over for its hrv messages: {len(stored.rr_ms):,}")
        return _of_intervals(name, np.array(rr_s), np.array(stamps_s), created_t, notes)
    if np.isfinite(stored.rr_ms).any():
        return _of_stored_beats(name, stored, notes)
    if faults:
        raise InputError("it is a cut or damaged FIT file, and what is left of it holds no intervals")
    raise InputError(_NO_BEATS, "averaged_heart_rate")


def _of_intervals(name: str, rr_s: Floats, stamps_s: Floats, created_t: float, notes: list[str]) -> Recording:
    times_s = None
    if len(set(stamps_s)) * _MAX_BEATS_A_STAMP >= len(rr_s):  # They then show where the timer was paused.
        times_s = np.r_[stamps_s, stamps_s[-1] + np.cumsum(rr_s[len(stamps_s) :])]
        # A watch gathers beats for some seconds before it writes its first time.
        waited = np.argmax(np.r_[stamps_s, np.inf] != stamps_s[0])
        times_s[:waited] -= rr_s[:waited].sum() - np.cumsum(rr_s[:waited])
    notes.append(RoutineNote("intervals from its FIT hrv messages"))
    rr_ms, ends_s, start_t = place_intervals(np.round(rr_s * 1000, 6), times_s, notes)
    return rr_recording(name, rr_ms, ends_s, start_t=start_t or created_t, notes=notes)


def _of_stored_beats(name: str, stored: _StoredBeats, notes: list[str]) -> Recording:
    rr_ms, times_t = np.array(stored.rr_ms), np.array(stored.times_t)
    known = np.isfinite(rr_ms)
    # A sensor that cannot time beats fills these messages by the clock.
    stated_bpm = np.median(stored.rates_bpm) if stored.rates_bpm else None
    disagrees = stated_bpm and abs(stated_bpm * np.median(rr_ms[known]) / 60_000 - 1) > _RATES_AGREE
    if disagrees or np.mean(rr_ms[known] == np.median(rr_ms[known])) > 0.9:
        raise InputError(_NO_BEATS, "averaged_heart_rate")
    notes.append(RoutineNote("the times of beats from its FIT hr messages"))
    if gaps := int((~known[1:]).sum()):
        notes.append(f"gaps in its times: {gaps:,}")
    start_t = float(times_t[0])
    return rr_recording(name, rr_ms[known], times_t[known] - start_t, start_t=start_t, notes=notes)


def _messages(data: Bytes, faults: list[str]) -> Iterator[Any]:
    """As far as the file is whole."""
    import fitdecode

    try:
        for frame in fitdecode.FitReader(_finished(data).stream(), check_crc=fitdecode.CrcCheck.READONLY):
            if frame.frame_type == fitdecode.FIT_FRAME_DATA:
                yield frame
            elif frame.frame_type == fitdecode.FIT_FRAME_CRC and not frame.matched:
                faults.append("its checksum is wrong, so some of its intervals may be too")
    except (fitdecode.FitError, AssertionError):  # As when a watch's battery has run out
        faults.append("it is cut short or damaged; it was read as far as it is whole")


def _finished(data: Bytes) -> Bytes:
    """A watch writes the file's length last, so one that lost power leaves it at 0."""
    if any(data.read(4, 4)):
        return data
    copy = Bytes.scratch()
    copy.append(data.read(0, 4) + b"\xff" * 4)
    for at in range(8, data.size, 1 << 20):
        copy.append(data.read(at, 1 << 20))
    return copy


def _listed(value: Any) -> list[Any]:
    """A field's values, without the padding."""
    return [one for one in (value if isinstance(value, tuple) else (value,)) if one is not None]


def _time(message: Any, field: str) -> float:
    moment = message.get_value(field, fallback=None)
    return moment.timestamp() if isinstance(moment, datetime) else 0.0
