"""The guard against a pacemaker that fires with no regard to the heart.

Its pulses hide some beats and pass for others, so the intervals among them are wrong. A heart can't be told
from them beat by beat. But they come at an even pace, and some of them neither are a beat nor cause one.
"""

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.subroutines import scratch, subroutine
from hrvstream.ecg.extremes import furthest
from hrvstream.ecg.faults import NONE
from hrvstream.ecg.guards import SHORTEST_CYCLE, bends_of
from hrvstream.ecg.trace import FS_HZ, LENGTH, Trace

PULSES = 4
LONGEST_CYCLE = FS_HZ * 60 // 48  # Samples. So many pulses must fit in the trace.
OVER_MEAN, OF_SHARPEST = 3.5, 0.5  # The bluntest pulse.
BEAT_BEFORE, BEAT_AFTER = 10, 32  # Samples from a pulse to a beat that goes with it: 0.08 and 0.25 s.
OFF_WHOLE_CYCLES = 0.05
BEATS_KEPT = 16


@subroutine
def has_stray_pulses(trace: Trace, at: int, beats: Floats, start: float) -> bool:
    """Up to the beat at this offset. Less `start`, `beats` are the offsets of that and the ones before it."""
    bends = scratch(LENGTH)
    mean, end = bends_of(trace, bends), min(LENGTH - 1, at + BEAT_BEFORE)
    last = furthest(bends, max(0, end - LONGEST_CYCLE), end, 0.0)
    length, bluntest = 0.0, max(OVER_MEAN * mean, OF_SHARPEST * bends[last])
    for halves in range(2 * SHORTEST_CYCLE, 2 * min(LONGEST_CYCLE, (last - 1) // (PULSES - 1))):
        least = bends[last]
        for k in range(1, PULSES):
            i = last - k * halves // 2
            least = min(least, max(bends[i - 1], bends[i], bends[i + 1]))
        if least > bluntest:
            length, bluntest = halves / 2, least
    strays = 0
    for k in range(PULSES if length else 0):
        pulse = last - k * length
        strays += not (_has_a_beat(start + pulse, beats) or _is_near_a_fault(trace, int(pulse)))
    return strays > 0 and not _spans_whole_cycles(beats, start + last, length)


@subroutine
def _spans_whole_cycles(beats: Floats, pulse: float, length: float) -> bool:
    """Whether the last two beats both follow a pulse. Stray ones have then truly failed to capture."""
    cycles, before = (beats[0] - beats[1]) / length, (beats[1] - beats[2]) / length
    has_failed = cycles > 1.5 or (before > 1.5 and _is_whole(before))
    lag = (beats[0] - pulse + BEAT_BEFORE) % length
    return bool(has_failed and _is_whole(cycles) and lag < BEAT_BEFORE + BEAT_AFTER)


@subroutine
def _is_whole(cycles: float) -> bool:
    return bool(abs((cycles + 0.5) % 1 - 0.5) < OFF_WHOLE_CYCLES)


@subroutine
def _has_a_beat(pulse: float, beats: Floats) -> bool:
    count = 0
    for k in range(len(beats)):
        count += pulse - BEAT_BEFORE < beats[k] < pulse + BEAT_AFTER
    return count > 0


@subroutine
def _is_near_a_fault(trace: Trace, at: int) -> bool:
    """There it may be a beat that could not be read."""
    count = 0
    for i in range(max(0, at - BEAT_AFTER), min(LENGTH, at + BEAT_AFTER)):
        count += trace.marks[i] != NONE
    return count > 0
