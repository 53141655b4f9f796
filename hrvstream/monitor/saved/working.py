"""The working part of a saved monitor: kept as it is where that can be read, and otherwise learnt again."""

import zlib
from dataclasses import dataclass, replace
from functools import cache

import msgspec
import numpy as np

from hrvstream.ecg.candidates import NETWORK_ALONE
from hrvstream.ecg.detector import Detector
from hrvstream.ecg.lead import Lead
from hrvstream.ecg.trace import FS_HZ, HOP, Trace
from hrvstream.features.intervals import US_PER_MS
from hrvstream.monitor.reporter import Rules
from hrvstream.monitor.rhythm.interval_model import KEPT
from hrvstream.monitor.rhythm.normal import Seen
from hrvstream.monitor.rhythm.window import RrWindow
from hrvstream.monitor.saved import codec
from hrvstream.monitor.saved.layout import layout
from hrvstream.monitor.timeline.delay_tracker import DelayTracker

REVISION = 1
"""Raise it when a field changes its meaning. A change of name, type, size or default is seen without."""
RELEARNT_S = 30

_NOTHING = np.zeros(0)
_NO_TRACE = Trace(0.0, _NOTHING, 0, _NOTHING, _NOTHING, 0.0, _NOTHING, _NOTHING, np.zeros(0, np.uint8))


@dataclass(slots=True)
class Working:
    rules: Rules
    detector: Detector | None


@cache
def working_layout() -> int:
    """A checksum that differs between two releases if the one can't carry on with the other's objects."""
    blank = pack(Rules(), Detector(NETWORK_ALONE, [Lead(_NO_TRACE, True)]))
    return zlib.crc32(f"{REVISION} {layout(Working)}".encode() + blank) + 1


def pack(rules: Rules, detector: Detector | None) -> bytes:
    if detector:
        leads = [
            replace(x, trace=_NO_TRACE, network=replace(x.network, activations=None)) for x in detector.leads
        ]
        detector = replace(detector, leads=leads)
    return codec.encode(Working(rules, detector))


def unpack(data: bytes, traces: list[Trace]) -> Working:
    working = codec.convert(msgspec.msgpack.decode(data), Working)
    for lead, trace in zip(working.detector.leads if working.detector else [], traces, strict=True):
        lead.trace = trace
    return working


def relearn_rules(window: RrWindow) -> Rules:
    rules = Rules()
    for interval in list(window.intervals)[-KEPT:]:
        rules.normal.judge(interval.rr_us / US_PER_MS)
    if window.run_length and not window.intervals[-1].nn:  # Its timing may not show why.
        rules.normal.seen[0] = Seen("unknown")
    return rules


def relearn_detector(
    traces: list[Trace], recent: list[DelayTracker], calibrated: bool, method: str
) -> Detector:
    """Plays the saved ECG to a new detector, which ends where the saved one stood.

    Its last beats go out with the next hop, where any that the saved one had reported are dropped as repeats.
    """
    now = traces[0].hops
    hops = min(now, RELEARNT_S * FS_HZ // HOP, len(recent[0].ring) // HOP - 1)
    detector = Detector(NETWORK_ALONE, [Lead(Trace.empty(FS_HZ, now - hops), calibrated) for _ in traces])
    signal = np.empty((len(traces), hops * HOP))
    for into, lead in zip(signal, recent, strict=True):
        # The ring trails the input by `lag`. What would come after it reaches no filter's output yet.
        at = np.minimum(np.arange(lead.written - len(into), lead.written) + lead.lag, lead.written - 1)
        into[:] = lead.ring.take(at, mode="wrap")
    peaks = []
    for first in range(0, hops * HOP, HOP):
        samples = signal[:, first : first + HOP].copy()
        peaks = detector.step(samples, np.zeros(samples.shape, np.bool_), HOP).peaks
    for own, trace in zip(detector.leads, traces, strict=True):
        own.continue_on(trace)
    detector.method, detector.unreported = method, peaks
    return detector
