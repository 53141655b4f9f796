"""From a timestamp on every sample to a sampling rate and unbroken runs.

Timestamps are rounded, jittered, or shared by a whole packet, while the samples under them are even.
So only a lasting shift counts as a gap, and the rate is the slope of one regression over all runs.
Where the shifts are many and small, the sampling itself was uneven, and the samples are resampled.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import MAX_FS_HZ, MIN_FS_HZ
from hrvstream.recordings.assemble import BLOCK_SAMPLES, Block
from hrvstream.recordings.files import Series
from hrvstream.recordings.text.columns import Column
from hrvstream.units import PER_SECOND

MIN_GAP_S = 0.05  # Anything shorter cannot hide a QRS complex.
CATCH_UP_S = 2.0  # Stamps that were only late are back on time within this.
RESET_S = 1.0  # A clock that steps back further has been reset.
# A loop that waits 10 ms runs a little under 100 Hz. It is resampled rather than refused.
MIN_RESAMPLED_HZ = 90.0
_STALLED_S = 0.02  # In all. Less, spread over a recording, distorts no interval by much.
_MIN_RUN = 3  # Fewer samples between two breaks are a damaged timestamp.


@dataclass(frozen=True, slots=True)
class Run:
    first: int
    stop: int
    start_s: float
    """From the first run's start."""


@dataclass(frozen=True, slots=True)
class Sampling:
    fs_hz: float
    runs: list[Run]
    first_stamp_s: float = 0.0
    uneven_stamps: Series | None = None
    """Each sample's true time, if the samples must be resampled."""
    resampled_hz: float | None = None

    @property
    def played_hz(self) -> float:
        return self.resampled_hz or self.fs_hz

    @property
    def duration_s(self) -> float:
        last = self.runs[-1]
        return last.start_s + float(self._times_s(last, last.stop - 1, last.stop)[0]) + 1 / self.fs_hz

    def blocks(self, read: Callable[[int, int], Floats]) -> Iterator[Block]:
        """`read` gives each lead's values from one row up to another."""
        for run in self.runs:
            for first in range(run.first, run.stop, BLOCK_SAMPLES):
                stop = min(first + BLOCK_SAMPLES, run.stop)
                if self.resampled_hz is None:
                    yield run.start_s + (first - run.first) / self.fs_hz, read(first, stop)
                    continue
                stop = min(stop + 1, run.stop)  # Each block reaches to the next one's first sample.
                times_s = self._times_s(run, first, stop)
                ticks = np.arange(*np.ceil(times_s[[0, -1]] * self.resampled_hz - 1e-6))
                if len(ticks):
                    grid_s = ticks / self.resampled_hz
                    rows = np.array([np.interp(grid_s, times_s, lead) for lead in read(first, stop)])
                    yield run.start_s + float(grid_s[0]), rows

    def _times_s(self, run: Run, first: int, stop: int) -> Floats:
        if self.uneven_stamps is None:
            return (np.arange(first, stop, dtype=np.float64) - run.first) / self.fs_hz
        return np.maximum.accumulate(
            self.uneven_stamps[first:stop] - self.uneven_stamps[run.first : run.first + 1]
        )


def clock_unit(clock: Column) -> float | None:
    """Counts per second: as stated, else the only one of s, ms, µs and ns that gives an ECG's rate."""
    if clock.per_second is not None:
        return clock.per_second
    step = abs(_rough_step(clock.head))
    if 1e9 < clock.head[0] < 4e9 and step < 100:
        return 1.0
    return next(
        (count for count in PER_SECOND.values() if 20 * step <= count <= 1.1 * MAX_FS_HZ * step), None
    )


def measure_sampling(stamps_s: Series, notes: list[str], *, even: bool = False) -> Sampling:
    """`even` says that most stamps were filled in, so that they cannot show uneven sampling."""
    head = stamps_s[:BLOCK_SAMPLES]
    step_s = _rough_step(head)
    if not step_s > 1e-6:
        raise InputError(
            "its times run backwards; sort the rows from the oldest"
            if step_s < 0
            else "its times do not advance, so they give no sampling rate; pass --fs"
        )
    edges = pairwise([0, *_breaks(stamps_s, step_s), len(stamps_s)])
    spans = [(first, stop) for first, stop in edges if stop - first >= _MIN_RUN]
    kept = sum(stop - first for first, stop in spans)
    if kept < 0.9 * len(stamps_s) or len(spans) > 2 + len(stamps_s) * step_s * 2:
        raise InputError("its times are too irregular to give a sampling rate; pass --fs")
    step_s, levels_s = _regress(stamps_s, spans, step_s)
    longest = max(spans, key=lambda span: span[1] - span[0])
    stretch = stamps_s[longest[0] : min(longest[1], longest[0] + BLOCK_SAMPLES)]
    uneven = not even and (_wanders(stretch, step_s) or _stalls(stretch))
    fs_hz = 1 / step_s
    resampled_hz = None
    if uneven or MIN_RESAMPLED_HZ <= fs_hz < MIN_FS_HZ - 1e-3:
        resampled_hz = _tidy(1 / _rough_step(stretch), 1.0) if uneven else fs_hz
        resampled_hz = max(resampled_hz, MIN_FS_HZ) if resampled_hz >= MIN_RESAMPLED_HZ else resampled_hz
        notes.append(
            f"its samples come {'unevenly, ' * uneven}at {fs_hz:.5g} Hz on average, and are resampled"
        )
    else:
        fs_hz = _tidy(fs_hz, (longest[1] - longest[0]) * step_s)
    runs, end_s, shift_s = [], -math.inf, None
    for (first, stop), level_s in zip(spans, levels_s, strict=True):
        start_s = float(stamps_s[first : first + 1][0]) if uneven else level_s
        shift_s = -start_s if shift_s is None else shift_s
        if start_s + shift_s < end_s - RESET_S:  # How long the clock was off is unknown.
            shift_s = end_s + RESET_S - start_s
        runs.append(Run(first, stop, max(start_s + shift_s, end_s)))
        length_s = float(stamps_s[stop - 1 : stop][0]) - start_s if uneven else (stop - first - 1) / fs_hz
        end_s = runs[-1].start_s + length_s + 1 / fs_hz
    if len(runs) > 1:
        notes.append(f"gaps in its times: {len(runs) - 1:,}")
    first_stamp_s = float(stamps_s[spans[0][0] : spans[0][0] + 1][0])
    return Sampling(fs_hz, runs, first_stamp_s, stamps_s if uneven else None, resampled_hz)


def _tidy(fs_hz: float, duration_s: float) -> float:
    """A whole number, if over this duration that moves no sample by more than rounding does."""
    whole = round(fs_hz)
    close = abs(whole - fs_hz) < fs_hz * max(min(1e-3, 1e-3 / duration_s), 1e-5 * (whole == MIN_FS_HZ))
    return float(whole) if close else fs_hz


def _rough_step(stamps: Floats) -> float:
    """The usual time between samples, undisturbed by gaps and by packets that share a stamp."""
    steps = np.diff(stamps)
    if not len(steps):
        return 0.0
    reach = max(1, min(2048, len(stamps) // 4))
    overall = float(np.median(stamps[reach:] - stamps[:-reach])) / reach
    median = float(np.median(steps))
    if median > max(0.0, overall / 2) and np.mean(steps < 0.3 * median) < 0.01:
        # Stamps rounded to a unit that is near the step alternate between one and two units.
        rounded = np.mean(steps > 1.6 * median) > 0.15
        return float(steps[(steps > 0) & (steps < (2.5 if rounded else 1.6) * median)].mean())
    return overall


def _breaks(stamps_s: Series, step_s: float) -> list[int]:
    """The first sample after each gap or reset. A stamp is never early, so the lowest ones are trusted."""
    reach = min(max(2, round(CATCH_UP_S / step_s)), BLOCK_SAMPLES)
    least_s = max(MIN_GAP_S, 3 * step_s)
    breaks = [0]
    for block in range(0, len(stamps_s), BLOCK_SAMPLES):
        origin = max(0, block - reach)
        stamps = stamps_s[origin : block + BLOCK_SAMPLES + reach]
        lateness = stamps - np.arange(len(stamps)) * step_s
        jumps = np.diff(lateness)
        for index in (np.flatnonzero((jumps > least_s) | (jumps < -RESET_S)) + 1).tolist():
            if not block <= origin + index < block + BLOCK_SAMPLES:
                continue
            jump = jumps[index - 1]
            before = lateness[max(index - reach, breaks[-1] - origin, 0) : index].min()
            shift = lateness[index : index + reach].min() - before
            # Near the end there is no room to catch up, so only a long silence counts.
            needed = max(least_s, 0.35 * jump) if index + reach <= len(stamps) else max(RESET_S, 0.35 * jump)
            if (shift < -RESET_S if jump < 0 else shift > needed) or abs(jump) > 5 * CATCH_UP_S:
                breaks.append(origin + index)
    return breaks[1:]


def _regress(stamps_s: Series, spans: list[tuple[int, int]], step_s: float) -> tuple[float, list[float]]:
    """The least-squares step that all runs share, and each run's start by it."""
    sxx = sxy = 0.0
    centres = []
    for first, stop in spans:
        origin_s, middle, total_s = float(stamps_s[first : first + 1][0]), (stop - first - 1) / 2, 0.0
        for block in range(first, stop, BLOCK_SAMPLES):
            stamps = stamps_s[block : min(block + BLOCK_SAMPLES, stop)] - origin_s
            x = np.arange(len(stamps)) + (block - first - middle)
            sxx += float((x * x).sum())
            sxy += float((x * stamps).sum())
            total_s += float(stamps.sum())
        centres.append((origin_s + total_s / (stop - first), middle))
    step_s = sxy / sxx if sxy > 0 else step_s
    return step_s, [mean_s - middle * step_s for mean_s, middle in centres]


def _wanders(stamps_s: Floats, step_s: float) -> bool:
    """Whether the stamps' errors add up, as those of uneven sampling do and those of jitter do not."""
    near = max(1, round(0.5 / step_s))
    far = 8 * near
    if len(stamps_s) < 2 * far or np.mean(np.diff(stamps_s) < 0.3 * step_s) > 0.01:
        return False
    near_s, far_s = (float(np.std(stamps_s[lag:] - stamps_s[:-lag])) for lag in (near, far))
    return far_s > max(1.7 * near_s, 0.0015)  # A random walk gives √8 times; jitter gives 1.


def _stalls(stamps_s: Floats) -> bool:
    """Whether sampling pauses for less than a gap and never catches up, as while a logger writes its card."""
    step_s = _rough_step(stamps_s)
    late_s = np.diff(stamps_s) - step_s
    lost_s = late_s[late_s > max(0.9 * step_s, 0.002)].sum()
    made_up_s = -late_s[late_s < -0.5 * step_s].sum()
    return bool(lost_s > _STALLED_S and made_up_s < 0.1 * lost_s)
