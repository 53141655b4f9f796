"""Signal as it arrived, in the few bytes that it usually needs."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hrvstream.compiled.arrays import Floats
from hrvstream.monitor.saved.squeezing import expand_rows, squeeze_rows
from hrvstream.monitor.stretch import Stretch

Storage = Literal["<i2", "<i4", "<f8"]

MISSING: dict[Storage, int] = {"<i2": -(2**15), "<i4": -(2**31)}
# Devices send whole counts, a few decimals, or a binary fraction such as a strap's 1/1024 s.
_COUNTS_PER_UNIT = (1.0, 100.0, 1000.0, 10_000.0, 1e6, 2.0**16)
_SAME_T_S = 0.01


class Block(Struct, frozen=True, gc=False):
    """An unbroken run of samples or of intervals."""

    t: float
    end_t: float
    follows_on: bool
    fs_hz: float | None
    """None for intervals."""
    unit: str
    leads: list[str]
    storage: Storage
    counts_per_unit: float
    data: bytes
    """A row for each sample, with a column for each lead."""

    @classmethod
    def of(cls, stretches: Sequence[Stretch], unit: str, mv_per_unit: float) -> Self:
        """From stretches that follow on. Their values are in mV, and go back to the `unit` that was sent."""
        first, end_t = stretches[0], end_of(stretches[-1])
        stored = as_counts(np.concatenate([one.values for one in stretches]), mv_per_unit)
        return cls(first.t, end_t, first.follows_on, first.fs_hz, unit, first.leads, *stored)

    def __len__(self) -> int:
        return len(self.data) // self._row_bytes

    def values(self) -> Floats:
        """In `unit`, with NaN for a missing sample."""
        counts = np.frombuffer(self.data, self.storage).reshape(len(self), -1)
        values = counts / self.counts_per_unit
        if self.storage in MISSING:
            values[counts == MISSING[self.storage]] = np.nan
        return values

    def between(self, from_t: float, to_t: float) -> Self | None:
        """The samples in that time, or the intervals that reach into it."""
        if from_t <= self.t and self.end_t <= to_t:
            return self
        if from_t >= self.end_t or to_t <= self.t:
            return None
        if self.fs_hz:
            step_s = (self.end_t - self.t) / len(self)
            first, stop = (round(min(len(self), max(0, (t - self.t) / step_s))) for t in (from_t, to_t))
            t, end_t = self.t + first * step_s, self.t + stop * step_s
        else:
            edges = self.t + np.r_[0.0, np.cumsum(self.values())] / 1000
            first = int(np.searchsorted(edges[1:], from_t + _SAME_T_S))
            stop = int(np.searchsorted(edges[:-1], to_t))
            t, end_t = edges.item(first), edges.item(stop)
        data = self.data[first * self._row_bytes : stop * self._row_bytes]
        return replace(self, t=t, end_t=end_t, data=data) if data else None

    def squeezed(self) -> Self:
        """For a checkpoint. It is of no use until it is `expanded`."""
        if self.storage not in MISSING:
            return self
        return replace(self, data=squeeze_rows(self.data, self.storage, len(self.leads) or 1))

    def expanded(self) -> Self:
        """Raises `ValueError`."""
        if self.storage not in MISSING:
            return self
        return replace(self, data=expand_rows(self.data, self.storage, len(self.leads) or 1))

    @property
    def _row_bytes(self) -> int:
        return int(self.storage[-1]) * max(1, len(self.leads))


def end_of(stretch: Stretch) -> float:
    values, fs_hz = stretch.values, stretch.fs_hz
    return stretch.t + (len(values) / fs_hz if fs_hz else float(values.sum()) / 1000)


def as_counts(values: Floats, scale: float = 1.0) -> tuple[Storage, float, bytes]:
    """`values / scale` as integers, if that loses nothing, and how many of those make one unit."""
    flat = values.ravel()
    probes = [value for value in flat[:: len(flat) // 7 + 1].tolist() if abs(value) < 1e9]
    with np.errstate(all="ignore"):
        for per_unit in _COUNTS_PER_UNIT:
            if not all(round(value * per_unit / scale) / per_unit * scale == value for value in probes):
                continue
            if exact := _whole(flat, per_unit, scale):
                return exact[0], per_unit, exact[1]
        return "<f8", 1.0, (flat / scale).astype("<f8", copy=False).tobytes()


def _whole(flat: Floats, per_unit: float, scale: float) -> tuple[Storage, bytes] | None:
    counts = np.rint(flat * (per_unit / scale))
    differs = (counts / per_unit if scale == 1 else counts / per_unit * scale) != flat
    if has_missing := differs.any():
        if not np.isnan(flat[differs]).all():
            return None
        counts[differs] = 0
    largest = np.abs(counts).max()
    for storage, missing in MISSING.items():
        if largest < -missing:
            if has_missing:
                counts[differs] = missing
            return storage, counts.astype(storage).tobytes()
    return None
