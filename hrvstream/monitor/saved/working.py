"""The working part of a saved monitor: kept as it is where that can be read, and otherwise learnt again."""

import zlib
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cache

import msgspec
import numpy as np

from hrvstream.compiled.packed import raw
from hrvstream.ecg import hop, lead
from hrvstream.ecg.candidates import NETWORK_ALONE
from hrvstream.ecg.detector import Detector, Peak
from hrvstream.ecg.model import ModelName
from hrvstream.ecg.soundness import check_detector
from hrvstream.ecg.trace import FS_HZ, HOP, patched_length, refilter, samples_before
from hrvstream.features.intervals import US_PER_MS
from hrvstream.monitor.reporter import Rules
from hrvstream.monitor.rhythm.interval_model import KEPT
from hrvstream.monitor.rhythm.normal import Seen
from hrvstream.monitor.rhythm.window import RrWindow
from hrvstream.monitor.saved import codec
from hrvstream.monitor.saved.layout import layout
from hrvstream.monitor.saved.schema import SavedTrace
from hrvstream.monitor.saved.soundness import check_rules
from hrvstream.monitor.timeline.delay_tracker import DelayTracker

REVISION = 1
"""Raise it when a field changes its meaning. A change of name, type, size or default is seen without."""
RELEARNT_S = 30


@dataclass(slots=True)
class _PackedDetector:
    """A `Detector`, with what is saved of each table as bytes."""

    method: str
    model: ModelName
    leads: bytes
    joint: bytes
    last_unusable: float
    last_unreadable: float
    quiet_s: float
    beatless_s: float
    unreported: list[Peak]
    proposed: int
    added: int


@dataclass(slots=True)
class _Working:
    rules: Rules
    detector: _PackedDetector | None


@cache
def working_layout() -> int:
    """A checksum that differs between two releases if the one can't carry on with the other's objects."""
    detector = Detector(NETWORK_ALONE, leads=lead.Lead.table())
    described = f"{REVISION} {layout(_Working)} {detector.leads.dtype.descr} {detector.joint.dtype.descr}"
    return zlib.crc32(described.encode() + pack(Rules(), detector)) + 1


def pack(rules: Rules, detector: Detector | None) -> bytes:
    packed = None
    if detector:
        packed = _PackedDetector(*(getattr(detector, one.name) for one in fields(_PackedDetector)))
        packed.leads = raw(detector.leads)[:, : lead.SAVED_BYTES].tobytes()
        packed.joint = raw(detector.joint)[:, : hop.SAVED_BYTES].tobytes()
    return codec.encode(_Working(rules, packed))


def sound_parts(data: bytes, traces: list[SavedTrace]) -> tuple[Rules | None, Detector | None]:
    """None for each that must be learnt again. To refuse the whole would lose the patient's alarms."""
    sound_rules = sound_detector = None
    with suppress(msgspec.MsgspecError, TypeError, ValueError):
        rules, detector = _unpack(data, traces)
        with suppress(ValueError):
            check_rules(rules)
            sound_rules = rules
        if detector:
            check_detector(detector)
            sound_detector = detector
    return sound_rules, sound_detector


def _unpack(data: bytes, traces: list[SavedTrace]) -> tuple[Rules, Detector | None]:
    working = codec.convert(msgspec.msgpack.decode(data), _Working)
    if (packed := working.detector) is None:
        return working.rules, None
    detector = Detector(*(getattr(packed, one.name) for one in fields(_PackedDetector)))
    detector.leads, detector.joint = lead.Lead.table(len(traces)), hop.Joint.table()
    raw(detector.leads)[:, : lead.SAVED_BYTES] = np.frombuffer(packed.leads, np.uint8).reshape(
        len(traces), -1
    )
    raw(detector.joint)[:, : hop.SAVED_BYTES] = np.frombuffer(packed.joint, np.uint8)
    _put_traces(detector, traces)
    return working.rules, detector


def traces_of(detector: Detector) -> list[SavedTrace]:
    traces = []
    for trace in detector.leads["trace"]:
        own = dict(zip(trace.dtype.names, trace.item(), strict=True))
        fs_hz, hops = own["fs_hz"], own["hops"]
        pushed_out = samples_before(hops + 1, fs_hz) - samples_before(hops, fs_hz)
        own["patched"] = own["patched"][pushed_out : patched_length(fs_hz)]
        own["oldest_wide"] = own["wide"].item(0)
        traces.append(SavedTrace(*map(own.__getitem__, SavedTrace.__struct_fields__)))
    return traces


def _put_traces(detector: Detector, traces: list[SavedTrace]) -> None:
    for into, trace in zip(detector.leads["trace"], traces, strict=True):
        for name in ("fs_hz", "hops", "screening", "marks"):
            into[name] = getattr(trace, name)
        into["patched"][: patched_length(trace.fs_hz)][-len(trace.patched) :] = trace.patched
        into["resampled"][-len(trace.resampled) :] = trace.resampled
        into["wide"], into["band"], into["last_low_passed"] = refilter(into["resampled"], trace.oldest_wide)


def relearn_rules(window: RrWindow) -> Rules:
    rules = Rules()
    for rr_us in window.intervals["rr_us"][-KEPT:].tolist():
        rules.normal.judge(rr_us / US_PER_MS)
    rules.normal.drop_doubts()  # An ECG may have settled them.
    if window.run_length and not window.last_nn:  # Its timing may not show why.
        rules.normal.start_run(Seen("unknown"))
    return rules


def relearn_detector(
    traces: list[SavedTrace], recent: list[DelayTracker], calibrated: bool, method: str
) -> Detector:
    """Plays the saved ECG to a new detector, which ends where the saved one stood.

    Its last beats go out with the next hop, where any that the saved one had reported are dropped as repeats.
    """
    now = traces[0].hops
    hops = min(now, RELEARNT_S * FS_HZ // HOP, len(recent[0].ring) // HOP - 1)
    detector = Detector(NETWORK_ALONE)
    for _ in traces:
        detector.add_lead(FS_HZ, calibrated, now - hops)
    signal = np.empty((len(traces), hops * HOP))
    for into, own in zip(signal, recent, strict=True):
        # The ring trails the input by `lag`. What would come after it reaches no filter's output yet.
        at = np.minimum(np.arange(own.written - len(into), own.written) + own.lag, own.written - 1)
        into[:] = own.ring.take(at, mode="wrap")
    peaks = []
    for first in range(0, hops * HOP, HOP):
        samples = signal[:, first : first + HOP].copy()
        peaks = detector.step(samples, np.zeros(samples.shape, np.bool_), HOP).peaks
    # The saved traces are of the same signal, but have another offset, and may have another rate.
    leads = detector.leads
    offsets = np.array([trace.resampled[-1] for trace in traces]) - leads["trace"]["resampled"][:, -1]
    for levels in (
        leads["network"]["filters"][:, 0],
        leads["quality"]["baseline"],
        leads["quality"]["baseline_before"],
    ):
        levels += offsets
    leads["trace"]["resampled"] += offsets[:, None]  # For what an earlier release did not keep of it.
    _put_traces(detector, traces)
    detector.method, detector.unreported = method, peaks
    return detector
