"""A stream's headline values over the last day, in a fixed amount of memory.

Each `window` adds a row to the *recent* rows. When one falls in another five minutes than the one before,
the rows of those five minutes are summed up as one row of the *day*. A row is its own time and a 16-bit float
for each of `NAMES`, with NaN for what is not known. Rows are dropped by their number and never by their time,
so one wrong timestamp from a device costs nothing that is already there.
"""

import math
import struct

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from hrvstream.features import Nonlinear
from hrvstream.monitor import Beat, Window
from hrvstream.monitor.events import WINDOW_S
from hrvstream.monitor.saved.squeezing import expand_rows, squeeze_rows

DAY_STEP_S = 300
ROWS = {WINDOW_S: 180, DAY_STEP_S: 288}
"""For each step in seconds: half an hour, and a day."""
EXTREME_INTERVALS = 4  # As few as raise a bradycardia. Over fewer, each premature beat would be an extreme.

Headline = dict[str, float | None]
_NO_NONLINEAR = Nonlinear()


def headline(beat: Beat | None, window: Window | None) -> Headline:
    """The values that have a trend, but for the heart rate."""
    ectopy = window.ectopy if window else None
    nonlinear = (window and window.nonlinear) or _NO_NONLINEAR
    return {
        "ventricular_per_min": ectopy.ventricular_per_min if ectopy else None,
        "supraventricular_per_min": ectopy.supraventricular_per_min if ectopy else None,
        "rmssd_ms": beat.hrv.rmssd_ms if beat and beat.hrv else None,
        "sdnn_ms": beat.hrv.sdnn_ms if beat and beat.hrv else None,
        "nn_share": beat.hrv.nn_share if beat and beat.hrv else None,
        "dfa_alpha1": nonlinear.dfa_alpha1,
        "sample_entropy": nonlinear.sample_entropy,
        "stress_index": nonlinear.stress_index,
        "ctm": beat.sodp.ctm if beat and beat.sodp else None,
        "etv": beat.tvm.etv if beat and beat.tvm else None,
        "angle_deg": beat.adp.angle_mean_deg if beat and beat.adp else None,
        "lf_hf": window.spectrum.lf_hf if window and window.spectrum else None,
        "sd3": window.frequency_delay.same.sd3 if window and window.frequency_delay else None,
        "breathing_per_min": window.breathing.rate_per_min if window and window.breathing else None,
    }


NAMES = ("hr_min_bpm", "hr_max_bpm", "hr_bpm", *headline(None, None))
_RATES = 3
_ROW = struct.Struct(f"<d{len(NAMES)}e")
_ROW_TYPE = np.dtype([("t", "<f8"), ("values", "<f2", len(NAMES))])
_LARGEST = float(np.finfo(np.float16).max)


class SavedTrends(Struct, frozen=True):
    names: tuple[str, ...]
    """Of the columns, so that a release with other values can still read those that it knows."""
    day: bytes
    unsummed: bytes
    """The recent rows that the day does not have yet. The older ones are not worth their size."""
    rr_ms: list[float | None]
    carried: int
    asystole: bool
    is_squeezed: bool = False
    """Whether `day` and `unsummed` are, as rows of 16-bit words."""


class Series(Struct, frozen=True):
    """The body of `/api/streams/{stream}/trends`. An element whose values are all NaN stands for a gap."""

    step_s: int
    t: list[float]
    values: dict[str, list[float]]


class Trends:
    __slots__ = ("_carried", "_day", "_recent", "_squeezed_day", "_step", "_unsummed", "asystole", "rr_ms")

    def __init__(self, saved: SavedTrends | None = None) -> None:
        self.rr_ms: list[float | None] = list(saved.rr_ms) if saved else []
        """Append each beat's. The next window takes them, so that a beat costs nothing more."""
        self.asystole = saved.asystole if saved else False
        """Set it if the heart has stood still since the last window."""
        self._carried = saved.carried if saved else 0
        """How many of `rr_ms` are the last window's."""
        self._day = bytearray(_in_present_columns(saved.day, saved) if saved else b"")
        self._squeezed_day = b""
        """Empty until it is next needed. The day changes far less often than it is saved."""
        self._recent = bytearray(_in_present_columns(saved.unsummed, saved) if saved else b"")
        self._unsummed = len(self._recent)
        """In bytes, at the end of `_recent`."""
        self._step = _step_of(_ROW.unpack_from(self._recent)[0]) if self._recent else math.nan

    def add(self, window: Window, beat: Beat | None) -> None:
        """`beat` is the newest, if its values still hold."""
        start_t = window.t - WINDOW_S
        if (step := _step_of(start_t)) != self._step or self._unsummed == ROWS[WINDOW_S] * _ROW.size:
            self._day += self._open_step()
            del self._day[: -ROWS[DAY_STEP_S] * _ROW.size]
            self._step, self._unsummed, self._squeezed_day = step, 0, b""
        if beat and beat.t < start_t:
            beat = None
        elif (
            beat and window.hrv
        ):  # With `every_beats`, the groups come with the window and not with each beat.
            beat = replace(beat, hrv=window.hrv, sodp=window.sodp, tvm=window.tvm, adp=window.adp)
        values = headline(beat, window).values()
        known = [math.nan if value is None or abs(value) > _LARGEST else value for value in values]
        self._recent += _ROW.pack(start_t, *self._take_rates(), *known)
        del self._recent[: -ROWS[WINDOW_S] * _ROW.size]
        self._unsummed += _ROW.size

    def series(self, step_s: int) -> Series:
        """What lies within the reach of that step's `ROWS`, back from the newest window."""
        rows = _rows(self._day + self._open_step() if step_s == DAY_STEP_S else self._recent)
        if len(rows):
            age_s = rows["t"][-1] - rows["t"]
            rows = rows[(age_s >= 0) & (age_s <= ROWS[step_s] * step_s)]
        if (np.diff(rows["t"]) <= 0).any():  # The clock went back, so some times have come twice.
            rows = _rows(b"".join(_summed_up(rows[rows["t"] == t], t) for t in np.unique(rows["t"])))
        gaps = np.flatnonzero(np.diff(rows["t"]) > 1.5 * step_s) + 1
        times = np.insert(rows["t"], gaps, rows["t"][gaps - 1] + step_s).round(3)
        columns = np.insert(rows["values"].astype(float), gaps, np.nan, axis=0).round(3).T
        return Series(step_s, times.tolist(), dict(zip(NAMES, columns.tolist(), strict=True)))

    def save(self) -> SavedTrends:
        day = self._squeezed_day = self._squeezed_day or _squeezed(self._day)
        unsummed = _squeezed(self._unsummed_rows())
        return SavedTrends(NAMES, day, unsummed, list(self.rr_ms), self._carried, self.asystole, True)

    def _unsummed_rows(self) -> bytearray:
        return self._recent[len(self._recent) - self._unsummed :]

    def _open_step(self) -> bytes:
        return _summed_up(_rows(self._unsummed_rows()), self._step * DAY_STEP_S) if self._unsummed else b""

    def _take_rates(self) -> tuple[float, float, float]:
        """The lowest, the highest and the mean. The extremes reach back into the window before."""
        run: list[float] = []
        spans_ms = []
        for rr_ms in self.rr_ms:
            if rr_ms is None:
                run = []
                continue
            run.append(rr_ms)
            if len(run) >= EXTREME_INTERVALS:
                spans_ms.append(sum(run[-EXTREME_INTERVALS:]))
        new_ms = [rr_ms for rr_ms in self.rr_ms[self._carried :] if rr_ms is not None]
        self.rr_ms = list(run[1 - EXTREME_INTERVALS :]) if new_ms else []
        self._carried = len(self.rr_ms)
        low = high = mean = 60_000 * len(new_ms) / sum(new_ms) if new_ms else math.nan
        if spans_ms:
            low = min(mean, 60_000 * EXTREME_INTERVALS / max(spans_ms))
            high = max(mean, 60_000 * EXTREME_INTERVALS / min(spans_ms))
        asystole, self.asystole = self.asystole, False
        return 0.0 if asystole else low, high, mean


def _step_of(start_t: float) -> float:
    return (start_t + WINDOW_S / 2) // DAY_STEP_S


def _rows(data: bytes | bytearray) -> NDArray[np.void]:
    return np.frombuffer(bytes(data), _ROW_TYPE)


def _summed_up(rows: NDArray[np.void], t: float) -> bytes:
    """The rate's extremes, and each mean. But for the rate, a value needs half of the rows to know it."""
    values = rows["values"].astype(float)
    counts = np.isfinite(values).sum(axis=0)
    means = np.where(counts > 0, np.nansum(values, axis=0) / np.maximum(counts, 1), np.nan)
    means[_RATES:][2 * counts[_RATES:] < len(rows)] = np.nan
    return _ROW.pack(t, np.fmin.reduce(values[:, 0]), np.fmax.reduce(values[:, 1]), *means[2:])


def _squeezed(rows: bytearray) -> bytes:
    return squeeze_rows(bytes(rows), "<i2", _ROW.size // 2)


def _in_present_columns(data: bytes, trends: SavedTrends) -> bytes:
    names = trends.names
    saved_type = np.dtype([("t", "<f8"), ("values", "<f2", len(names))])
    data = expand_rows(data, "<i2", saved_type.itemsize // 2) if trends.is_squeezed else data
    saved = np.frombuffer(data, saved_type, len(data) // saved_type.itemsize)
    rows = np.empty(len(saved), _ROW_TYPE)
    rows["t"] = saved["t"]
    for column, name in enumerate(NAMES):
        rows["values"][:, column] = saved["values"][:, names.index(name)] if name in names else np.nan
    return rows.tobytes()
