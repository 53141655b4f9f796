"""Finds a restored state that could make a kernel read or write outside its arrays.

A checksum only shows that the bytes are those that were written. These checks are of what they say.
A working part that fails them is learnt again. Only a lasting part that fails is refused.
"""

import numpy as np
from numpy.typing import ArrayLike

from hrvstream.ecg.soundness import check_detector, check_learnt
from hrvstream.ecg.trace import FS_HZ, HOP, samples_before
from hrvstream.monitor.events import WINDOW_S
from hrvstream.monitor.reporter import Rules
from hrvstream.monitor.state import StreamState
from hrvstream.monitor.timeline.ecg_segment import EcgSegment

_LONGEST_S = 1e11  # An interval that is added to such a time still changes it.
_LATEST_T = 1e15  # Its count of samples still fits an integer.
_FINITE = float(np.finfo(np.float32).max)


def check_rules(rules: Rules) -> None:
    """Raises `ValueError`, which names the part."""
    _within(rules.normal.numbers(), -_FINITE, _FINITE, "the interval model's memory")
    _within(rules.breathing.positions, -_LONGEST_S, _LONGEST_S, "the position of a beat")
    _within(rules.waveform.times, -_LATEST_T, _LATEST_T, "the time of a beat")
    for learnt in rules.learnt.values():
        check_learnt(learnt)


def check_restored(state: StreamState) -> None:
    """The same for the lasting part, and for the detector, whose traces are of that part."""
    reporter = state.reporter
    intervals = reporter.window.intervals
    _within(intervals["rr_us"], 1, 1e9, "an interval")
    _within(intervals["end_s"], 0, _LONGEST_S, "the time of an interval")
    _within(np.diff(intervals["end_s"]), 1e-6, _LONGEST_S, "the time from one interval to the next")
    _within(reporter.rhythm.history.rr_ms, 0, _FINITE, "an interval of the rhythm's history")
    if state.rr:  # Or it would close windows without end.
        _within(
            state.rr.position - state.rr.windows * WINDOW_S, -WINDOW_S, 2 * WINDOW_S, "a count of windows"
        )
    if state.ecg and state.ecg.segment:
        _check_segment(state.ecg.segment)


def _check_segment(segment: EcgSegment) -> None:
    check_detector(segment.detector)
    traces, fs_hz, hops = segment.detector.leads["trace"], segment.fs_hz, segment.hops
    if np.any(traces["fs_hz"] != fs_hz) or np.any(traces["hops"] != hops):
        raise ValueError("the leads are not at one rate and one place")
    _within(
        segment.samples,
        samples_before(hops, fs_hz),
        samples_before(hops + 1, fs_hz) - 1,
        "a count of samples",
    )
    for waiting, dtype in ((segment.waiting, np.float64), (segment.waiting_lost, np.bool_)):
        if waiting.dtype != dtype or waiting.ndim != 2 or len(waiting) != len(traces):
            raise ValueError("the waiting samples have the wrong shape")
        _within(waiting.shape[1], samples_before(1, fs_hz), _FINITE, "the room for a hop")
    _within((segment.clock.origin_t, segment.clock.origin_position), -_LATEST_T, _LATEST_T, "the clock")
    _within(segment.clock.scale, 0.5, 2, "the clock's rate")
    if not len(traces) == len(segment.names) == len(segment.recent) == len(segment.sent_until):
        raise ValueError("the lists of leads differ in length")
    for recent in segment.recent:
        ring = recent.ring
        if ring.dtype != np.float64 or ring.shape != (recent.settings.frequency_delay_window_s * FS_HZ,):
            raise ValueError("the recent ECG has the wrong shape")
        _within(recent.written, 0, hops * HOP, "a count of recent samples")
        _within(recent.delays or (), 1, len(ring) // 2 - 1, "a delay")


def _within(values: ArrayLike, least: float, most: float, name: str) -> None:
    if not np.all(np.greater_equal(values, least) & np.less_equal(values, most)):
        raise ValueError(f"{name} is out of range")
