"""The last step of every reader: blocks of samples, or intervals, become a `Recording`."""

import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, pairwise

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import MAX_FS_HZ, MAX_T_S, MIN_FS_HZ, UNNAMED_LEAD, EcgChunk, RrChunk, Unit
from hrvstream.recordings.recording import Recording, RoutineNote

Block = tuple[float, Floats]
"""A time in seconds from the recording's start, and the samples from then on, with a row for each lead."""

BLOCK_SAMPLES = 1 << 18  # 2 MB at a time: large enough that the cost of each read is lost in it.
MAX_FILE_FS_HZ = 50_000.0  # A sound card's rate. Above it, the header or the time unit is wrong.
MAX_DURATION_S = 400 * 86_400.0
_CHUNKS_TO_A_GAP = 4
"""A monitor takes a gap for a device's jitter until most chunks have followed on exactly, so a block before a
gap is cut into this many. `Monitor.mark_gap` would not do: times overrule it, and a replay cannot send it."""


def stream_name(file_stem: str) -> str:
    plain = unicodedata.normalize("NFKD", file_stem).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9_-]+", "_", plain)[:64] or "recording"


def ecg_recording(
    name: str,
    blocks: Callable[[], Iterable[Block]],
    *,
    leads: Sequence[str] = (UNNAMED_LEAD,),
    fs_hz: float,
    unit: Unit,
    start_t: float,
    duration_s: float,
    notes: Iterable[str],
) -> Recording:
    if not MIN_FS_HZ <= fs_hz <= MAX_FILE_FS_HZ:
        raise InputError(
            f"a sampling rate of {fs_hz:.6g} Hz is not supported: "
            f"an ECG file needs {MIN_FS_HZ:g} to {MAX_FILE_FS_HZ:g} Hz",
            "unsupported_rate",
        )
    if duration_s <= 0:
        raise InputError("it holds no samples")
    start_t = _checked_start(start_t, duration_s)
    factor = math.ceil(fs_hz / MAX_FS_HZ)
    played_hz = fs_hz / factor
    if factor > 1:
        notes = [*notes, RoutineNote(f"{fs_hz:g} Hz is averaged down to {played_hz:g} Hz")]

    def chunks(seconds: float) -> Iterator[EcgChunk]:
        played = blocks() if factor == 1 else _averaged(blocks(), factor, fs_hz)
        for (offset_s, samples), (next_s, _) in pairwise(chain(played, [(0.0, np.empty(0))])):
            size = max(1, round(seconds * played_hz))
            if (next_s - offset_s) * played_hz > samples.shape[1] + 0.5:
                size = max(1, min(size, samples.shape[1] // _CHUNKS_TO_A_GAP))
            for first in range(0, samples.shape[1], size):
                t = start_t + offset_s + first / played_hz
                named = dict(zip(leads, samples[:, first : first + size], strict=True))
                yield EcgChunk(named, played_hz, unit=unit, t=t)

    return Recording(name, "ecg", start_t, duration_s, chunks, played_hz, unit, tuple(notes), tuple(leads))


def rr_recording(
    name: str, rr_ms: Floats, ends_s: Floats, *, start_t: float, notes: Iterable[str]
) -> Recording:
    """`ends_s` is when each interval ended, from the recording's start."""
    if not len(rr_ms):
        raise InputError("it holds no RR intervals")
    duration_s = float(ends_s.max())
    start_t = _checked_start(start_t, duration_s)
    after_gap = np.r_[False, np.abs(np.diff(ends_s) - rr_ms[1:] / 1000) > 1e-3]
    # A monitor takes gaps that keep coming for a device's late timestamps. It does believe a `seq` that skips
    # after a chunk of one interval.
    skips = np.cumsum(after_gap)
    edges = after_gap | np.r_[after_gap[1:] & (skips[-1] > 1), False]

    def chunks(seconds: float) -> Iterator[RrChunk]:
        cuts = np.flatnonzero(edges[1:] | (np.diff(ends_s // max(seconds, 1e-3)) != 0)) + 1
        for count, (first, stop) in enumerate(pairwise([0, *cuts.tolist(), len(rr_ms)])):
            seq = count + int(skips[first]) if skips[-1] > 1 else None
            yield RrChunk(rr_ms[first:stop], t=start_t + float(ends_s[stop - 1]), seq=seq)

    return Recording(name, "rr", start_t, duration_s, chunks, notes=tuple(notes))


@contextmanager
def library_errors(what: str, *, quote: bool = True) -> Iterator[None]:
    """A format's library meets a damaged file with whatever exception its parsing happens to reach.

    `quote=False` withholds its message, where that might repeat a patient's name.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{what} ({str(error)[:120]!r})" if quote else what) from error


def _checked_start(start_t: float, duration_s: float) -> float:
    if not duration_s <= MAX_DURATION_S:
        raise InputError(
            f"it would last {duration_s / 86_400:.3g} days, so its times or its header are damaged"
        )
    # De-identified records are dated centuries ahead, beyond what a chunk's time can hold.
    return start_t if abs(start_t) + duration_s < MAX_T_S else 0.0


def _averaged(blocks: Iterable[Block], factor: int, fs_hz: float) -> Iterator[Block]:
    """Replace each `factor` samples by their mean, timed at their middle."""
    rest, next_s = np.empty((0, 0)), math.inf
    for offset_s, samples in blocks:
        if abs(offset_s - next_s) > factor / fs_hz:
            rest = samples[:, :0]
        next_s = offset_s + samples.shape[1] / fs_hz
        first_s = offset_s + ((factor - 1) / 2 - rest.shape[1]) / fs_hz
        joined = np.hstack([rest, samples])
        count = joined.shape[1] // factor
        rest = joined[:, count * factor :]
        yield first_s, joined[:, : count * factor].reshape(len(joined), count, factor).mean(axis=2)
