"""A stretch of ECG on one clock and one rate, analysed on a fixed grid of half-second hops.

Samples wait until a hop is full, so the events depend on the samples alone, never on the chunks. A
short gap is filled with samples marked as lost, and keeps the grid.
"""

import copy
from dataclasses import dataclass

import numpy as np

from hrvstream.arrays import Bools, Floats
from hrvstream.ecg.lead import Hop, Lead, Peak
from hrvstream.ecg.trace import FS_HZ, HOP
from hrvstream.monitor.reporter import SAME_BEAT_S, WINDOW_S, Heart
from hrvstream.monitor.settings import MonitorSettings
from hrvstream.monitor.timeline.clock import Clock
from hrvstream.monitor.timeline.delay_tracker import DelayTracker

HOPS_PER_WINDOW = WINDOW_S * FS_HZ // HOP

_LEAD_OFF_CAUSES = {
    "missing": "The device sends no samples",
    "rail": "The amplifier is at its rail",
    "flat": "The signal is a flat line",
}
_NOISE_CAUSES = {
    "noisy": "Noise hides the beats",
    "broken": "The signal keeps dropping out",
    "tiny": "The ECG is a thousand times too small; is its unit right?",
}
_LARGEST_QRS_MV = 50.0  # Beyond it the unit is wrong, and so would be anything that needs mV.


@dataclass(slots=True)
class EcgSegment:
    clock: Clock
    lead: Lead
    delays: DelayTracker
    waiting: Floats
    waiting_lost: Bools
    samples: int = 0
    last_peak: float = -1.0
    usable_hops: float = 0.0

    @classmethod
    def starting(cls, t: float, fs_hz: float, calibrated: bool, settings: MonitorSettings) -> "EcgSegment":
        longest_hop = int(fs_hz * HOP / FS_HZ) + 2
        return cls(
            Clock(t),
            Lead.empty(fs_hz, calibrated, settings.detector),
            DelayTracker.empty(settings.features),
            np.zeros(longest_hop),
            np.zeros(longest_hop, dtype=np.bool_),
        )

    @property
    def position(self) -> float:
        return self.samples / self.lead.trace.fs_hz

    def extend(self, values: Floats, heart: Heart, *, lost: bool = False) -> None:
        trace, taken = self.lead.trace, 0
        while taken < len(values):
            first = trace.samples_before(trace.hops)
            filled, size = self.samples - first, trace.samples_before(trace.hops + 1) - first
            count = min(size - filled, len(values) - taken)
            self.waiting[filled : filled + count] = values[taken : taken + count]
            self.waiting_lost[filled : filled + count] = lost
            self.samples += count
            taken += count
            if filled + count == size:
                self._report(self.lead.step(self.waiting[:size], self.waiting_lost[:size]), heart)

    def skip_to(self, t: float, heart: Heart) -> None:
        """Nothing arrived until `t`."""
        gap_s = (t - self.clock.time(self.position)) / self.clock.scale
        self.extend(np.full(max(1, round(gap_s * self.lead.trace.fs_hz)), np.nan), heart, lost=True)
        self.clock.resume(self.position, t)

    def flush(self, heart: Heart) -> None:
        """Report the beats that are waiting for more signal. It works on a copy, so more may still come."""
        lead = copy.deepcopy(self.lead)
        trace = lead.trace
        filled = self.samples - trace.samples_before(trace.hops)
        for _ in range(2):
            size = trace.samples_before(trace.hops + 1) - trace.samples_before(trace.hops)
            values, lost = np.full(size, np.nan), np.ones(size, dtype=np.bool_)
            values[:filled], lost[:filled] = self.waiting[:filled], self.waiting_lost[:filled]
            filled = 0
            for peak in lead.step(values, lost).peaks:
                self._beat(peak, heart)

    def _report(self, hop: Hop, heart: Heart) -> None:
        t = self.clock.time(self.position)
        self._condition(hop, t, heart)
        if hop.quiet_s:
            quiet_t = self.clock.time(hop.peaks[0].position if hop.peaks else hop.settled)
            heart.pause(quiet_t, quiet_t - hop.quiet_s * self.clock.scale)
        for peak in hop.peaks:
            self._beat(peak, heart)
        noisy = hop.condition in _NOISE_CAUSES
        self.delays.append(self.lead.trace, faulty=hop.intact_share < 1, noisy=noisy)
        self.usable_hops += 0.0 if noisy else hop.intact_share
        if self.lead.trace.hops % HOPS_PER_WINDOW == 0:
            in_mv = self.lead.detector.calibrated and self.lead.detector.level < _LARGEST_QRS_MV
            ellipsoids = self.delays.measure() if in_mv else None
            end_t = self.clock.time(self.lead.trace.hops * HOP / FS_HZ)
            heart.close_window(end_t, self.usable_hops / HOPS_PER_WINDOW, ellipsoids)
            self.usable_hops = 0.0

    def _condition(self, hop: Hop, t: float, heart: Heart) -> None:
        if hop.condition == "clean":
            heart.usable(t)
        elif hop.condition == "fibrillating":
            heart.fibrillating(t, t - hop.lasted_s)
        elif hop.condition in _NOISE_CAUSES:
            heart.noisy(t, _NOISE_CAUSES[hop.condition])
        elif hop.condition in _LEAD_OFF_CAUSES:
            heart.lead_off(t, t - hop.lasted_s, _LEAD_OFF_CAUSES[hop.condition])

    def _beat(self, peak: Peak, heart: Heart) -> None:
        if peak.position < self.last_peak + SAME_BEAT_S:
            return  # A flush has reported it.
        rr_ms = 1000 * (peak.position - self.last_peak) * self.clock.scale if peak.follows_on else None
        self.last_peak = peak.position
        heart.beat(self.clock.time(peak.position), rr_ms, peak.shape_normal)
