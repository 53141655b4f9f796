"""A stretch of ECG at one rate, analysed on a fixed grid of half-second hops.

Samples wait until a hop is full, so the events depend on the samples alone, never on the chunks. A
short gap is filled with samples marked as lost, and keeps the grid. So is a lead that a chunk leaves out.
"""

from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.ecg import candidates
from hrvstream.ecg.detector import HOP_S, Detector, Hop, Peak
from hrvstream.ecg.look_ahead import MOST_HOPS, look_ahead
from hrvstream.ecg.quality import OFF, UNREADABLE, Condition
from hrvstream.ecg.trace import FS_HZ, HOP, samples_before, unfiltered_lag
from hrvstream.features.breathing_rate import SPAN_S
from hrvstream.monitor.alarm_table import ALARMS
from hrvstream.monitor.alarms.signal import DROPPING_OUT
from hrvstream.monitor.breathing import MOST_NOISY_S
from hrvstream.monitor.chunks import MAX_LEADS
from hrvstream.monitor.events import WINDOW_S, LeadState
from hrvstream.monitor.guard import LONGEST_GAP_S
from hrvstream.monitor.reporter import SAME_BEAT_S, Reporter
from hrvstream.monitor.rhythm import flutter
from hrvstream.monitor.rhythm.normal import Seen
from hrvstream.monitor.settings import MonitorSettings
from hrvstream.monitor.timeline.clock import MAX_RATE_ERROR, Clock
from hrvstream.monitor.timeline.delay_tracker import DelayTracker

HOPS_PER_WINDOW = WINDOW_S * FS_HZ // HOP
LONG_CHUNK_S = 3.0  # Such a chunk has enough beats of its own to look ahead for.
ONE_GAP_S = 2.0  # The rest of a gap counts neither for `poor_signal` nor against it.
CLOCK_STEP_S = 0.5  # A step of the clock counts towards that alarm as so much noise.
FORGET_LEAD_S = 60.0  # That chunks have left out for this long.

_CAUSES: dict[Condition, str] = {
    "missing": "The device sends no samples",
    "rail": "The amplifier is at its rail",
    "flat": "The signal is a flat line",
    "still": "The signal is only the converter's noise; is the sensor on?",
    "silent": "The only lead that is left has shown no beats",
    "noisy": "Noise hides the beats",
    "broken": DROPPING_OUT,
    "tiny": "The ECG is a thousand times too small; is its unit right?",
}
# No setting, and no error of a clock, makes an alarm of less.
_SHORTEST_PAUSE_S = ALARMS["pause"].limits[0].least / (1 + MAX_RATE_ERROR)
_UNUSABLE = frozenset((*UNREADABLE, "still", "silent"))
_NO_HEARTBEAT_IN_NOISE = "Noise or hum, and no heartbeat has been seen yet; is the sensor on?"
_LARGEST_QRS_MV = 80.0  # Beyond it the unit is wrong, and so would be anything that needs mV.


@dataclass(slots=True)
class EcgSegment:
    clock: Clock
    fs_hz: float
    calibrated: bool
    detector: Detector
    waiting: Floats
    """The hop that is filling, with a row for each lead. The next four lists are in the same order."""
    waiting_lost: Bools
    names: list[str] = field(default_factory=list)
    recent: list[DelayTracker] = field(default_factory=list)
    sent_until: list[int] = field(default_factory=list)
    """The value of `samples` after the last chunk that held the lead."""
    samples: int = 0
    hops: int = 0
    last_peak: float = -1.0
    usable_hops: float = 0.0

    @classmethod
    def starting(cls, t: float, fs_hz: float, calibrated: bool, detector: Detector) -> "EcgSegment":
        no_leads = (0, int(fs_hz * HOP / FS_HZ) + 2)
        return cls(Clock(t), fs_hz, calibrated, detector, np.zeros(no_leads), np.zeros(no_leads, np.bool_))

    @property
    def position(self) -> float:
        return self.samples / self.fs_hz

    @property
    def lead_states(self) -> dict[str, LeadState]:
        return {
            name: "lead_off" if condition in OFF else "poor_signal" if condition in UNREADABLE else "ok"
            for name, condition in zip(self.names, self.detector.conditions(), strict=True)
        }

    def extend(self, names: list[str], values: Floats, reporter: Reporter) -> None:
        """`values` has a column for each of the leads named."""
        if names != self.names:
            self._admit(names, reporter)
        all_sent, rows, taken = names == self.names, values.T, 0
        filled, size = self._hop_so_far(self.hops)
        ahead = round(MOST_HOPS * HOP / FS_HZ * self.fs_hz)
        foreseen = 0 if all_sent and len(values) >= LONG_CHUNK_S * self.fs_hz else len(values)
        while taken < len(values):
            if taken >= foreseen:
                foreseen = taken + ahead - size
                look_ahead(
                    self.expecting([dict(zip(names, rows[:, taken : taken + ahead], strict=True))], 1.0)
                )
            count = min(size - filled, len(values) - taken)
            into, part = slice(filled, filled + count), rows[:, taken : taken + count]
            self.samples, taken = self.samples + count, taken + count
            if all_sent:
                self.waiting[:, into], self.waiting_lost[:, into] = part, False
                self.sent_until = [self.samples] * len(names)
            else:
                for k, name in enumerate(self.names):
                    self.waiting_lost[k, into] = lost = name not in names
                    self.waiting[k, into] = np.nan if lost else part[names.index(name)]
                    self.sent_until[k] = self.sent_until[k] if lost else self.samples
            if filled + count == size:
                self.hops += 1
                self._report(self.detector.step(self.waiting, self.waiting_lost, size), reporter)
                filled, size = 0, samples_before(self.hops + 1, self.fs_hz) - self.samples

    def expecting(self, parts: list[dict[str, Floats]], scale: float) -> list[tuple[Detector, Floats]]:
        """What `look_ahead` needs if these samples come next, times `scale`. It may be nothing."""
        detector, (filled, size) = self.detector, self._hop_so_far(self.hops)
        if detector.method != candidates.DEFAULT or not self.names:
            return []
        k = detector.reference if len(self.names) > 1 else 0
        name = self.names[k]
        samples = np.concatenate([self.waiting[k, :filled], *[part[name] for part in parts if name in part]])
        if scale != 1:
            with np.errstate(over="ignore"):
                samples[filled:] *= scale
        return [(detector, samples)] if len(samples) >= size else []

    def skip_to(self, t: float, is_unwatched: bool, reporter: Reporter) -> None:
        """Nothing arrived until `t`."""
        end_t = self.clock.time(self.position)
        gap_s = (t - end_t) / self.clock.scale
        if is_unwatched:
            reporter.gap(end_t, t - end_t)
        self.extend([], np.empty((max(1, round(gap_s * self.fs_hz)), 0)), reporter)
        self.clock.resume(self.position, t)

    def set_clock(self, t: float, went_back: bool, reporter: Reporter) -> None:
        """The next sample is at `t`. Flush first."""
        self.clock = Clock(t, self.position, last_position=self.position)
        reporter.resume(t, went_back)
        reporter.pass_time(t, 0.0, CLOCK_STEP_S)
        for recent in () if went_back else self.recent:
            recent.ring[:] = np.nan  # It must not be shown as what came just before.

    def hand_over(self, reporter: Reporter) -> None:
        """Leave what is known of each lead for the next segment that has it."""
        own = {self._key(name): self.detector.learnt(k) for k, name in enumerate(self.names)}
        reporter.rules.learnt = dict([*(reporter.rules.learnt | own).items()][-MAX_LEADS:])

    def flush(self, reporter: Reporter) -> None:
        """Report the beats that are waiting for more signal. It works on a copy, so more may still come."""
        detector = self.detector.copy()
        for hop in (self.hops, self.hops + 1):
            filled, size = self._hop_so_far(hop)
            values, lost = self.waiting.copy(), self.waiting_lost.copy()
            values[:, max(0, filled) :], lost[:, max(0, filled) :] = np.nan, True
            for peak in detector.step(values, lost, size).peaks:
                self._beat(peak, reporter)

    def adopt(self, settings: MonitorSettings) -> None:
        self.detector.method = settings.detector
        while len(self.names) > settings.max_leads:
            self._drop(len(self.names) - 1)
        self.recent = [recent.adapted(settings.features) for recent in self.recent]

    def _key(self, lead: str) -> str:
        return f"{lead} {'mV' if self.calibrated else 'adc'}"

    def _hop_so_far(self, hop: int) -> tuple[int, int]:
        """How many of its samples have come, and how many it takes."""
        first = samples_before(hop, self.fs_hz)
        return self.samples - first, samples_before(hop + 1, self.fs_hz) - first

    def _admit(self, names: list[str], reporter: Reporter) -> None:
        """A new lead takes a free place, or else that of one which this chunk leaves out."""
        settings = reporter.settings
        for name in names:
            if name in self.names:
                continue
            if len(self.names) >= settings.max_leads:
                absent = [k for k, known in enumerate(self.names) if known not in names]
                if not absent:
                    return
                self._drop(absent[-1])
            self.names.append(name)
            self.sent_until.append(self.samples)
            self.recent.append(
                DelayTracker.empty(settings.features, self.hops * HOP, unfiltered_lag(self.fs_hz))
            )
            self.detector.add_lead(self.fs_hz, self.calibrated, self.hops)
            if learnt := reporter.rules.learnt.pop(self._key(name), None):
                self.detector.teach(len(self.names) - 1, learnt)
            self.waiting = np.pad(self.waiting, ((0, 1), (0, 0)), constant_values=np.nan)
            self.waiting_lost = np.pad(self.waiting_lost, ((0, 1), (0, 0)), constant_values=True)

    def _drop(self, k: int) -> None:
        del self.names[k], self.sent_until[k], self.recent[k]
        self.detector.drop_lead(k)
        self.waiting, self.waiting_lost = np.delete(self.waiting, k, 0), np.delete(self.waiting_lost, k, 0)

    def _report(self, hop: Hop, reporter: Reporter) -> None:
        if hop.humming and not reporter.heartbeat_seen:
            hop, peaks = _distrusted(hop), hop.peaks
            if peaks and not hop.peaks:
                self.detector.break_run()
        t, absent_s = self.clock.time(self.position), (self.samples - max(self.sent_until)) / self.fs_hz
        if not (absent_s and reporter.status.state == "offline"):
            self._condition(hop, t, reporter)
        if hop.quiet_s > _SHORTEST_PAUSE_S:
            quiet_t = self.clock.time(hop.peaks[0].position if hop.peaks else hop.settled)
            reporter.quiet(quiet_t, quiet_t - hop.quiet_s * self.clock.scale, ended=bool(hop.peaks))
        for peak in hop.peaks:
            self._beat(peak, reporter)
        if absent_s <= LONGEST_GAP_S:
            reporter.pass_time(t, HOP_S, HOP_S * (1 - hop.watched_share if absent_s <= ONE_GAP_S else 0.5))
        leads, noisy = self.detector.leads, 0 if hop.fibrillating else hop.noisy_leads
        for k, recent in enumerate(self.recent):
            recent.append(leads["unfiltered"][k], noisy >> k & 1)
            if hop.faulty_leads >> k & 1:
                recent.blank(leads["trace"]["marks"][k])
        if hop.fibrillating or hop.condition not in _UNUSABLE:
            self.usable_hops += hop.intact_share
            reporter.atria(hop.af_log_odds, hop.af_weight)
        if self.hops % HOPS_PER_WINDOW == 0:
            self._close_window(reporter)

    def _close_window(self, reporter: Reporter) -> None:
        # The plot differs from lead to lead, so another lead's is never put in the place of the first's.
        in_mv = self.calibrated and self.detector.leads["height"][0] < _LARGEST_QRS_MV
        ellipsoids = self.recent[0].measure() if in_mv else None
        end_t = self.clock.time(self.hops * HOP / FS_HZ)
        states = self.lead_states
        clean = (
            lead.recent(flutter.SECONDS)
            for lead, state in zip(self.recent, states.values(), strict=True)
            if state == "ok"
        )
        strips = [(self.clock.time(position), samples) for position, samples in clean]
        minutes = (lead.recent(SPAN_S) for lead in self.recent if lead.noisy_s(SPAN_S) <= MOST_NOISY_S)
        quality = self.usable_hops / HOPS_PER_WINDOW
        reporter.close_window(end_t, quality, ellipsoids, states, strips, minutes)
        self.usable_hops = 0.0
        for k in reversed(range(len(self.names))):
            if max(self.sent_until) - self.sent_until[k] > FORGET_LEAD_S * self.fs_hz:
                self._drop(k)

    def _condition(self, hop: Hop, t: float, reporter: Reporter) -> None:
        if hop.fibrillating:
            reporter.fibrillating(t, t - hop.lasted_s)
        elif hop.condition == "clean":
            reporter.clean(
                t,
                hop.quiet_s,
                beating=not reporter.heartbeat_seen and any(peak.follows_on for peak in hop.peaks),
            )
        elif hop.condition == "noisy" and not reporter.heartbeat_seen:
            reporter.noisy(t, _NO_HEARTBEAT_IN_NOISE)
        elif hop.condition in UNREADABLE:
            reporter.noisy(t, _CAUSES[hop.condition])
        elif hop.condition != "lost":
            reporter.lead_off(t, t - hop.lasted_s, _CAUSES[hop.condition])

    def _beat(self, peak: Peak, reporter: Reporter) -> None:
        if peak.position < self.last_peak + SAME_BEAT_S:
            return  # A flush has reported it.
        span_ms = 1000 * (peak.position - self.last_peak) * self.clock.scale
        rr_ms = span_ms if peak.follows_on else None
        self.last_peak = peak.position
        t, seen = (
            self.clock.time(peak.position),
            Seen(peak.kind, peak.normal, peak.ventricular, peak.sure, peak.shape),
        )
        if not reporter.admit(self.names, self.calibrated, peak):
            self.detector.break_run()
            rr_ms, seen = None, Seen("unknown", sure=False)
        reporter.beat(t, rr_ms, seen)
        reporter.rules.breathing.observe(peak.position, rr_ms, seen.kind)
        if peak.watched_s and seen.kind != "unknown":
            reporter.broken_interval(t, 1000 * peak.watched_s, span_ms)


def _distrusted(hop: Hop) -> Hop:
    """Loose wires that sway can look like VT or VF. Under hum, only plain other beats count."""
    if hop.fibrillating or any(peak.kind == "ventricular" or not peak.sure for peak in hop.peaks):
        return replace(hop, peaks=[], condition="noisy", fibrillating=False, quiet_s=0.0)
    return hop
