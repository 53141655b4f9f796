"""A glance at each message as it arrives, to tell which streams may be about to raise a critical alarm.

It costs a small part of the analysis, and is crude to match: steep slopes are beats, and a stream is urgent
for a while after they stop, become too slow or too fast, or come in a fast run that is wider or earlier than
usual. Each lead is watched alone, and any of them makes the stream urgent, unless it keeps doing so while
another stays calm. That only decides who goes first when the engine is behind. No result depends on it, so it
is not saved.
"""

import math

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.kernels import kernel
from hrvstream.monitor import AlarmSettings, Chunk, EcgChunk, RrChunk
from hrvstream.monitor.chunks import MAX_LEADS

URGENT_S = 30.0  # Of signal: longer than any critical alarm takes.
LEARNING_S = 8.0
SLOPE_S = 0.016
SWING_S = 0.048  # A beat's width is its largest change in this time, over its largest in SLOPE_S.
REFRACTORY_S = 0.22
BEAT_OF_LEVEL = 0.45
LEVEL_SMOOTHING, USUAL_SMOOTHING = 0.1, 0.04
MARGIN = 0.95  # A rate or a pause this near its limit counts as past it.
ABSENT_OF_ASYSTOLE = 0.5
# These three are a trade between the true VT alarms of Challenge 2015 and the time that mitdb is urgent.
WIDE_OF_USUAL, EARLY_OF_USUAL = 1.2, 0.8
RUN_BEATS = 4
RESTLESS_S = 300.0  # A lead's restlessness is the share of about this time in which it was not calm.
OVERRULED_BY = 0.15  # A calm lead overrules one that is this much more restless.

_KEPT_INTERVALS = 8
_KEPT_SAMPLES = 128  # A power of two, and more than SWING_S at the highest rate.
_FAST_S, _FAST_BEATS, _SLOW_S, _SLOW_BEATS, _RUN_S, _RUN_BEATS, _ABSENT_S = range(7)
_LEVEL, _PEAK, _SWING, _WIDTH, _USUAL_S, _RUN, _SINCE_S = range(7)
_KIND, _URGENT_S, _LEARNING_S, _RESTLESS, _POSITION, _INTERVALS = range(7, 13)
_SAMPLES = _INTERVALS + _KEPT_INTERVALS
_ORDINARY, _FAST, _SLOW, _ABSENT, _IN_RUN = range(5)


class Triage:
    def __init__(self, limits: AlarmSettings) -> None:
        self._limits = np.zeros(7)
        self._limits[_FAST_S] = 60 / limits.tachycardia_bpm / MARGIN
        self._limits[_FAST_BEATS] = min(limits.tachycardia_beats, _KEPT_INTERVALS)
        self._limits[_SLOW_S] = 60 / limits.bradycardia_bpm * MARGIN
        self._limits[_SLOW_BEATS] = min(limits.bradycardia_beats, _KEPT_INTERVALS)
        self._limits[_RUN_S] = 60 / limits.ventricular_tachycardia_bpm / MARGIN
        self._limits[_RUN_BEATS] = min(limits.ventricular_tachycardia_beats - 1, RUN_BEATS)
        self._limits[_ABSENT_S] = min(ABSENT_OF_ASYSTOLE * limits.asystole_s, MARGIN * limits.pause_s)
        self._states: dict[str | None, Floats] = {}

    def is_urgent(self, chunk: Chunk) -> bool:
        """Give it the stream's chunks in order."""
        if not isinstance(chunk, EcgChunk):
            return _glance_at_intervals(self._state(None), self._limits, chunk.rr_ms)
        if len(chunk.leads) == 1:
            (only,) = chunk.leads
            return _glance_at_ecg(self._state(only), self._limits, chunk.samples, chunk.fs_hz)
        urgent, calm = math.inf, math.inf  # The least restless lead of each sort.
        for lead, samples in chunk.leads.items():
            state = self._state(lead)
            if _glance_at_ecg(state, self._limits, samples, chunk.fs_hz):
                urgent = min(urgent, state.item(_RESTLESS))
            elif state.item(_KIND) == _ORDINARY:
                calm = min(calm, state.item(_RESTLESS))
        return urgent < calm + OVERRULED_BY

    def _state(self, lead: str | None) -> Floats:
        if lead not in self._states:
            if len(self._states) > MAX_LEADS:
                del self._states[next(iter(self._states))]
            state = self._states[lead] = np.full(_SAMPLES + _KEPT_SAMPLES, np.nan)
            state[:_INTERVALS] = 0.0
            state[_INTERVALS:_SAMPLES] = (self._limits[_FAST_S] + self._limits[_SLOW_S]) / 2
            state[_LEARNING_S] = LEARNING_S
        return self._states[lead]


def warm_up() -> None:
    for chunk in (EcgChunk([], 250), RrChunk([])):
        Triage(AlarmSettings()).is_urgent(chunk)


@kernel
def _glance_at_ecg(state: Floats, limits: Floats, samples: Floats, fs_hz: float) -> bool:
    short, long, at = round(SLOPE_S * fs_hz), round(SWING_S * fs_hz), int(state[_POSITION])
    kept, mask, step_s = state[_SAMPLES:], _KEPT_SAMPLES - 1, 1 / fs_hz
    for sample in samples:
        at = (at + 1) & mask
        kept[at] = sample
        slope, swing = abs(sample - kept[(at - short) & mask]), abs(sample - kept[(at - long) & mask])
        state[_SINCE_S] += step_s
        _pass(state, step_s)
        if BEAT_OF_LEVEL * state[_LEVEL] < slope < np.inf:
            if state[_SINCE_S] > REFRACTORY_S:
                _begin_beat(state, limits, slope)
            state[_PEAK] = max(state[_PEAK], slope)
        elif state[_SINCE_S] > URGENT_S:
            state[_LEVEL] = 0.0  # The gain may have changed.
        elif state[_SINCE_S] > limits[_ABSENT_S]:
            _note_kind(state, _ABSENT)
        if state[_SINCE_S] <= REFRACTORY_S and state[_SWING] < swing < np.inf:
            state[_SWING] = swing
    state[_POSITION] = at
    return bool(state[_URGENT_S] > 0)


@kernel
def _glance_at_intervals(state: Floats, limits: Floats, rr_ms: Floats) -> bool:
    for interval_ms in rr_ms:
        if 0 < interval_ms < np.inf:
            _pass(state, interval_ms / 1000)
            _note_interval(state, limits, interval_ms / 1000)
            if interval_ms / 1000 > limits[_ABSENT_S]:
                _note_kind(state, _ABSENT)
    return bool(state[_URGENT_S] > 0)


@kernel
def _pass(state: Floats, seconds: float) -> None:
    state[_URGENT_S] -= seconds
    state[_LEARNING_S] -= seconds
    restless = 1.0 if state[_URGENT_S] > 0 or state[_KIND] != _ORDINARY else 0.0
    state[_RESTLESS] += min(1.0, seconds * (1 / RESTLESS_S)) * (restless - state[_RESTLESS])


@kernel
def _begin_beat(state: Floats, limits: Floats, slope: float) -> None:
    """The beat before this one is now whole, and can be measured."""
    level = state[_LEVEL] or slope
    width = min(state[_SWING] / state[_PEAK], SWING_S / SLOPE_S) if state[_PEAK] > 0 else 0.0
    if state[_LEARNING_S] > 0:
        level = max(level, state[_PEAK] / 2)
    # One artefact must not raise the level so far that the beats after it go unseen.
    state[_LEVEL] = level + LEVEL_SMOOTHING * (min(state[_PEAK], 4 * level) - level)
    interval_s = state[_SINCE_S]
    unusual = width > WIDE_OF_USUAL * state[_WIDTH] or interval_s < EARLY_OF_USUAL * state[_USUAL_S]
    state[_RUN] = state[_RUN] + 1 if unusual and interval_s < limits[_RUN_S] else 0
    smoothing = 0.5 if state[_LEARNING_S] > 0 else USUAL_SMOOTHING
    state[_WIDTH] += smoothing * (width - state[_WIDTH])
    state[_USUAL_S] += smoothing * (min(interval_s, limits[_ABSENT_S]) - state[_USUAL_S])
    _note_interval(state, limits, interval_s)
    state[_SINCE_S] = state[_PEAK] = state[_SWING] = 0.0


@kernel
def _note_interval(state: Floats, limits: Floats, interval_s: float) -> None:
    for i in range(_SAMPLES - 1, _INTERVALS, -1):
        state[i] = state[i - 1]
    state[_INTERVALS] = interval_s
    if state[_RUN] >= limits[_RUN_BEATS]:
        _note_kind(state, _IN_RUN)
    elif _mean_s(state, limits[_FAST_BEATS]) < limits[_FAST_S]:
        _note_kind(state, _FAST)
    else:
        _note_kind(state, _SLOW if _mean_s(state, limits[_SLOW_BEATS]) > limits[_SLOW_S] else _ORDINARY)


@kernel
def _mean_s(state: Floats, newest: float) -> float:
    total_s = 0.0
    for i in range(int(newest)):
        total_s += state[_INTERVALS + i]
    return total_s / newest


@kernel
def _note_kind(state: Floats, kind: int) -> None:
    if state[_LEARNING_S] > 0:
        return
    if _ORDINARY < kind != state[_KIND]:
        state[_URGENT_S] = URGENT_S
    state[_KIND] = kind
