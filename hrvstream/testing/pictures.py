"""The signal around a failure, as it arrived, laid out for an SVG. Across, the unit is a second."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.engine.alarm_log.history import SYMBOLS
from hrvstream.monitor import Beat, Chunk, EcgChunk
from hrvstream.monitor.alarm_table import ALARMS
from hrvstream.testing.expectations import OverSpan
from hrvstream.testing.judging import Verdict
from hrvstream.testing.playback import Playback
from hrvstream.testing.runs import Run

BEFORE_S, SHOWN_S = 13.0, 20.0
LATE_S = 1.0  # A chunk whose own time is further from its arrival is drawn where it arrived.
MAX_MESSAGE_S = 600.0
JOINED_S = 0.02
INTERVALS = "RR intervals, ms"


@dataclass(frozen=True, slots=True)
class Trace:
    label: str
    path: str
    """From 0 at the top of its range to 1 at the bottom."""


@dataclass(frozen=True, slots=True)
class Picture:
    from_s: float
    to_s: float
    traces: list[Trace]
    beats: list[tuple[float, str]]
    alarms: list[tuple[str, float, float]]
    expected: tuple[float, float] | None
    """The part of the expectation's span that is in view."""


def draw(playback: Playback, run: Run, verdicts: Sequence[Verdict]) -> list[Picture]:
    """The recording is read again, once for them all."""
    if not verdicts:
        return []
    starts_s = [max(0, round(min(one.at_s - BEFORE_S, run.end_s - SHOWN_S))) for one in verdicts]
    pieces: list[dict[str, list[tuple[Floats, Floats]]]] = [defaultdict(list) for _ in verdicts]
    for due_s, chunk in playback.chunks():
        if due_s > max(starts_s) + SHOWN_S + MAX_MESSAGE_S:
            break
        for label, times_s, values in _placed(due_s, chunk) if due_s >= min(starts_s) else ():
            for from_s, own in zip(starts_s, pieces, strict=True):
                if (inside := (from_s <= times_s) & (times_s <= from_s + SHOWN_S)).any():
                    own[label].append((times_s[inside], values[inside]))
    return [_picture(run, *each) for each in zip(verdicts, starts_s, pieces, strict=True)]


def _placed(due_s: float, chunk: Chunk) -> list[tuple[str, Floats, Floats]]:
    if not isinstance(chunk, EcgChunk):
        return [(INTERVALS, due_s + (np.cumsum(chunk.rr_ms) - chunk.rr_ms.sum()) / 1000, chunk.rr_ms)]
    start_s = due_s - len(chunk.samples) / chunk.fs_hz
    start_s = chunk.t if chunk.t is not None and abs(chunk.t - start_s) <= LATE_S else start_s
    times_s = start_s + np.arange(len(chunk.samples)) / chunk.fs_hz
    return [(f"{name}, {chunk.unit}", times_s, values) for name, values in chunk.leads.items()]


def _picture(
    run: Run, verdict: Verdict, from_s: float, pieces: dict[str, list[tuple[Floats, Floats]]]
) -> Picture:
    to_s, expected = from_s + SHOWN_S, verdict.expectation
    first_s, last_s = expected.span if isinstance(expected, OverSpan) else (expected.at_s, expected.at_s)
    return Picture(
        from_s,
        to_s,
        [_trace(label, own) for label, own in pieces.items()],
        [
            (one.t, SYMBOLS[one.kind])
            for one in run.events
            if isinstance(one, Beat) and from_s <= one.t <= to_s
        ],
        [
            (ALARMS[name].title, max(from_s, one.start_s), min(to_s, one.end_s))
            for name in ALARMS
            for one in run.alarms(name)
            if one.start_s <= to_s and one.end_s >= from_s
        ],
        (max(from_s, first_s), min(to_s, last_s)) if first_s <= to_s and last_s >= from_s else None,
    )


def _trace(label: str, pieces: list[tuple[Floats, Floats]]) -> Trace:
    times_s, values = (np.concatenate(part) for part in zip(*pieces, strict=True))
    if not (is_known := np.isfinite(values)).any():
        return Trace(f"{label}: no samples", "")
    times_s, values = times_s[is_known], values[is_known]
    low, high = values.min(), values.max()
    heights = (high - values) / (high - low) if high > low else np.full(len(values), 0.5)
    steps_s = np.diff(times_s, prepend=-np.inf)
    is_joined = (steps_s > 0) & (steps_s < (values / 1000 if label == INTERVALS else 0) + JOINED_S)
    points = zip(is_joined.tolist(), times_s.tolist(), heights.tolist(), strict=True)
    path = "".join(f"{'L' if joined else 'M'}{t:.4f} {height:.3f}" for joined, t, height in points)
    return Trace(f"{label}: {low:.4g} to {high:.4g}", path)
