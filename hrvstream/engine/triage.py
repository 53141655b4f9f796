"""A glance at each message as it arrives, to tell which streams may be about to raise a critical alarm.

It costs a hundredth of the analysis, and is crude to match: steep slopes are beats, and a stream is urgent
for a while after they stop, or become too slow or too fast. That only decides who goes first when the engine
is behind. No result depends on it, so it is not saved.
"""

import numpy as np

from hrvstream.arrays import Floats, compiled
from hrvstream.monitor import AlarmSettings, Chunk, EcgChunk

URGENT_S = 30.0  # Of signal: longer than any critical alarm takes.
LEARNING_S = 8.0
SLOPE_S = 0.016
REFRACTORY_S = 0.22
BEAT_OF_LEVEL = 0.45
LEVEL_SMOOTHING, RATE_SMOOTHING = 0.1, 0.3
MARGIN = 0.95  # A rate this near its limit counts as past it.
ABSENT_OF_ASYSTOLE = 0.5

_LEVEL, _PEAK, _SINCE_S, _MEAN_S, _KIND, _URGENT_S, _FAST_S, _SLOW_S, _ABSENT_S, _LEARNING_S = range(10)
_ORDINARY, _FAST, _SLOW, _ABSENT = range(4)


class Triage:
    def __init__(self, limits: AlarmSettings) -> None:
        self._state = np.zeros(10)
        self._state[_LEARNING_S] = LEARNING_S
        self._state[_FAST_S] = fast_s = 60 / limits.tachycardia_bpm / MARGIN
        self._state[_SLOW_S] = slow_s = 60 / limits.bradycardia_bpm * MARGIN
        self._state[_MEAN_S] = (fast_s + slow_s) / 2
        self._state[_ABSENT_S] = ABSENT_OF_ASYSTOLE * limits.asystole_s

    def is_urgent(self, chunk: Chunk) -> bool:
        """Give it the stream's chunks in order."""
        if isinstance(chunk, EcgChunk):
            return _glance_at_ecg(self._state, chunk.samples, chunk.fs_hz)
        return _glance_at_intervals(self._state, chunk.rr_ms)


def warm_up() -> None:
    _glance_at_ecg(np.zeros(10), np.zeros(0), 250.0)
    _glance_at_intervals(np.zeros(10), np.zeros(0))


@compiled
def _glance_at_ecg(state: Floats, samples: Floats, fs_hz: float) -> bool:
    lag = round(SLOPE_S * fs_hz)
    for i in range(len(samples)):
        slope = abs(samples[i] - samples[max(0, i - lag)])
        state[_SINCE_S] += 1 / fs_hz
        _pass(state, 1 / fs_hz)
        if BEAT_OF_LEVEL * state[_LEVEL] < slope < np.inf:
            if state[_SINCE_S] > REFRACTORY_S:
                level = state[_LEVEL] or slope
                if state[_LEARNING_S] > 0:
                    level = max(level, state[_PEAK] / 2)
                # One artefact must not raise the level so far that the beats after it go unseen.
                state[_LEVEL] = level + LEVEL_SMOOTHING * (min(state[_PEAK], 4 * level) - level)
                _note_interval(state, state[_SINCE_S])
                state[_SINCE_S] = state[_PEAK] = 0.0
            state[_PEAK] = max(state[_PEAK], slope)
        elif state[_SINCE_S] > URGENT_S:
            state[_LEVEL] = 0.0  # The gain may have changed.
        elif state[_SINCE_S] > state[_ABSENT_S]:
            _note_kind(state, _ABSENT)
    return bool(state[_URGENT_S] > 0)


@compiled
def _glance_at_intervals(state: Floats, rr_ms: Floats) -> bool:
    for interval_ms in rr_ms:
        if 0 < interval_ms < np.inf:
            _pass(state, interval_ms / 1000)
            _note_interval(state, interval_ms / 1000)
            if interval_ms / 1000 > state[_ABSENT_S]:
                _note_kind(state, _ABSENT)
    return bool(state[_URGENT_S] > 0)


@compiled
def _pass(state: Floats, seconds: float) -> None:
    state[_URGENT_S] -= seconds
    state[_LEARNING_S] -= seconds


@compiled
def _note_interval(state: Floats, interval_s: float) -> None:
    state[_MEAN_S] += RATE_SMOOTHING * (min(interval_s, 2 * state[_SLOW_S]) - state[_MEAN_S])
    mean_s = state[_MEAN_S]
    _note_kind(state, _FAST if mean_s < state[_FAST_S] else _SLOW if mean_s > state[_SLOW_S] else _ORDINARY)


@compiled
def _note_kind(state: Floats, kind: int) -> None:
    if state[_LEARNING_S] > 0:
        return
    if _ORDINARY < kind != state[_KIND]:
        state[_URGENT_S] = URGENT_S
    state[_KIND] = kind
