"""Cuts down a pacemaker's tallest spikes, before the filters spread them over the complexes around them.

A spike can be hundreds of times as tall as a QRS. It is known by its edge, which is steeper than any heart's.
"""

import math

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.packed import Packed
from hrvstream.compiled.subroutines import subroutine

EDGE_MV, EDGE_S = 4.0, 0.004  # At a low rate, within one sample.
EDGE_OVER_USUAL, USUAL_MEMORY_S = 60.0, 1.0  # So that a signal in the wrong unit keeps its complexes.
TALLEST_MV, RINGING_S = 2.0, 0.05  # A 40 Hz filter rings for this long.
SWAMPING_MV = 5.0


class Spikes(Packed):
    last: float
    """The newest sample, as it came."""
    usual_step: float
    """The mean change from one sample to the next, over this long."""
    seen_s: float
    level: float
    """Of the signal before the latest spike."""
    ringing: int
    """For how many more samples."""
    swamped: bool
    """One of the newest spikes had a tail so tall that nobody could see a beat in it."""


@subroutine
def limit(spikes: Spikes, samples: Floats, count: int, fs_hz: float) -> None:
    """Among the last `count` samples, which are in mV."""
    steep, edge = EDGE_MV / max(1.0, EDGE_S * fs_hz), math.ceil(EDGE_S * fs_hz)
    last, usual, spikes.swamped = spikes.last, spikes.usual_step, False
    spikes.seen_s = min(USUAL_MEMORY_S, spikes.seen_s + count / fs_hz)
    share, ready = 1 / (spikes.seen_s * fs_hz), spikes.seen_s >= USUAL_MEMORY_S
    for i in range(len(samples) - count, len(samples)):
        step, last = abs(samples[i] - last), samples[i]
        if not spikes.ringing:
            if step > steep and step > EDGE_OVER_USUAL * usual and ready:
                spikes.level, spikes.ringing = samples[max(0, i - edge)], math.ceil(RINGING_S * fs_hz)
            usual += share * (min(step, steep + EDGE_OVER_USUAL * usual) - usual)
        if spikes.ringing:
            samples[i] = min(spikes.level + TALLEST_MV, max(spikes.level - TALLEST_MV, last))
            spikes.ringing -= 1
            spikes.swamped |= not spikes.ringing and abs(last - spikes.level) > SWAMPING_MV
    spikes.last, spikes.usual_step = last, usual if usual > 1e-25 else 0.0  # Denormal numbers are slow.
