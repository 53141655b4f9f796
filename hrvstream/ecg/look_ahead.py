"""Asks NeuroKit2 about many hops in one call, before the detector comes to them.

What NeuroKit2 will be shown depends on little but the samples, so it can be foreseen by filtering them on a
copy of the trace. The answers are kept by the excerpt that they are for. A wrong guess finds no answer there,
and the detector then asks by itself. So looking ahead saves time, and can change no event.
"""

from collections.abc import Iterable

import numpy as np

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.compiled.packed import Table
from hrvstream.compiled.subroutines import entry, scratch
from hrvstream.ecg import candidates, shapes
from hrvstream.ecg.candidates import EXCERPT, SPAN
from hrvstream.ecg.detector import Detector
from hrvstream.ecg.extremes import tallest
from hrvstream.ecg.fusion import SETTLED
from hrvstream.ecg.lead import Lead, rail_distance
from hrvstream.ecg.spikes import Spikes
from hrvstream.ecg.trace import HOP, LENGTH, Trace, advance, samples_before

MOST_HOPS = 32
"""Of one stream at a time. The reference lead or its polarity may change, which spoils the rest."""
_LIKELY_SHARE = 0.3  # Of the tallest deflection in the excerpt.
_SLACK = 4  # Samples.

# A compiled kernel holds the interpreter's lock, so threads can share them.
_spare = Trace.table(), Spikes.table()
_NONE_LOST = np.zeros(Trace.blank["patched"].shape, np.bool_)
_ROW_BYTES = EXCERPT * np.dtype(np.float64).itemsize


def look_ahead(coming: Iterable[tuple[Detector, Floats]]) -> None:
    """Each detector comes with its reference lead's next samples, from the start of a hop."""
    asking: list[tuple[Detector, bytes]] = []
    for detector, samples in coming:
        detector.foreseen = {}
        rows = np.zeros((min(MOST_HOPS, len(samples) // 50 + 1), EXCERPT))  # A hop is 50 samples at least.
        count = _foresee(detector.joint, detector.leads, samples, _NONE_LOST, *_spare, rows)
        data = rows.tobytes()
        asking += [(detector, data[k * _ROW_BYTES : (k + 1) * _ROW_BYTES]) for k in range(count)]
    if asking:
        answers = candidates.propose([excerpt for _, excerpt in asking], candidates.DEFAULT)
        for (detector, excerpt), offsets in zip(asking, answers, strict=True):
            detector.foreseen[excerpt] = offsets


@entry
def _foresee(
    joint: Table, leads: Table, samples: Floats, lost: Bools, spare: Table, spikes: Table, into: Floats
) -> int:
    """Writes an excerpt for each whole hop in which a beat seems likely, and returns how many."""
    lead: Lead = leads[joint[0].finder.reference]
    spare[0] = lead.trace
    spikes[0] = lead.spikes
    trace: Trace = spare[0]
    first = count = 0
    for _ in range(len(into)):
        end = first + samples_before(trace.hops + 1, trace.fs_hz) - samples_before(trace.hops, trace.fs_hz)
        if end > len(samples):
            break
        advance(
            trace, samples[first:end], lost, rail_distance(lead), lead.calibrated, spikes[0], scratch(HOP)
        )
        first = end
        newest = tallest(trace.band, SETTLED - HOP - _SLACK, SETTLED)
        if newest > _LIKELY_SHARE * tallest(trace.band, LENGTH - SPAN, LENGTH):
            candidates.excerpt(trace.band, shapes.polarity(lead.shapes, trace), into[count])
            count += 1
    return count
