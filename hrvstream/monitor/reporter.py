"""From beats and the signal's condition, whichever feed they came from, to a stream's events.

The feeds tell the `Reporter` what they have found. It passes that to the RR window, the rhythm and each rule
that `alarm_table` names. Each owns its state, and raises and clears its alarms on the `StreamStatus`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import cast

from hrvstream.compiled.arrays import Floats
from hrvstream.ecg.detector import Peak
from hrvstream.features import FrequencyDelay
from hrvstream.features.intervals import US_PER_MS, to_us
from hrvstream.features.time_domain import Withheld
from hrvstream.monitor.alarm_table import LETHAL
from hrvstream.monitor.alarms.arrest import ArrestAlarms
from hrvstream.monitor.alarms.from_table import AnyRule, fresh_rules
from hrvstream.monitor.alarms.rate import LONGEST_RATED_MS, Bradycardia
from hrvstream.monitor.alarms.signal import SignalAlarms
from hrvstream.monitor.alarms.ventricular import VentricularTachycardia
from hrvstream.monitor.breathing import BreathingBeats
from hrvstream.monitor.events import WINDOW_S, Beat, IntervalKind, LeadState, Window
from hrvstream.monitor.frozen import FrozenBuffer
from hrvstream.monitor.guard import Guard, patience_s
from hrvstream.monitor.rhythm.af import NOTICED_AFTER_S, RhythmTracker
from hrvstream.monitor.rhythm.early_beats import EarlyBeats
from hrvstream.monitor.rhythm.ectopy import EctopyCounter
from hrvstream.monitor.rhythm.groups import NO_GROUPS
from hrvstream.monitor.rhythm.normal import IntervalJudge, Seen
from hrvstream.monitor.rhythm.waveform import Strip, WaveformEvidence
from hrvstream.monitor.rhythm.window import RrWindow
from hrvstream.monitor.settings import MonitorSettings
from hrvstream.monitor.status import StreamStatus
from hrvstream.monitor.stretch import Stretch
from hrvstream.monitor.usual_beats import UsualBeats

SAME_BEAT_S = 0.1
FLUTTER_BPM = 230.0  # Waves so fast do not end fibrillation, whatever they are taken for.
OTHER_CLOCK_S = 5.0  # A feed that starts this long before the last beat isn't repeating it.
WARM_INTERVALS = 4
HEARTBEAT_IN_A_ROW, HEARTBEAT_IN_ALL = 3, 8  # Intervals. Putting a sensor on can make a beat or two.
HEARTBEAT_BEATS = 12  # On a link so poor that it gives no intervals.
NOISE_DOUBT = 0.25  # Intervals that a second of noise takes from the evidence that an arrest is over.
TWO_DEVICES = "Two signals arrive for the same moments; do two devices send to this stream?"
NOT_WORN = "No heartbeat has been seen yet; is the sensor on?"


@dataclass(slots=True)
class Rules:
    """What the rules remember of the last few beats. An upgrade may start it afresh."""

    signal: SignalAlarms = field(default_factory=SignalAlarms)
    arrest: ArrestAlarms = field(default_factory=ArrestAlarms)
    alarms: dict[str, AnyRule] = field(default_factory=fresh_rules)
    ectopy: EctopyCounter = field(default_factory=EctopyCounter)
    early_beats: EarlyBeats = field(default_factory=EarlyBeats)
    normal: IntervalJudge = field(default_factory=IntervalJudge)
    waveform: WaveformEvidence = field(default_factory=WaveformEvidence)
    breathing: BreathingBeats = field(default_factory=BreathingBeats)
    intervals_in_a_row: int = 0
    plain_beats: int = 0
    """Before the first heartbeat: those since the line was last quiet, less those in noise."""
    beats_since_groups: int = 0
    late_s: float = 0.0
    """Of the last piece that was placed. A new feed's sequencer knows none until it has placed one."""
    rr_arrival_t: float | None = None
    """When the last chunk of intervals came, whether or not it was used."""
    frozen: FrozenBuffer = field(default_factory=FrozenBuffer)
    learnt: dict[str, bytes] = field(default_factory=dict)
    """What an earlier detector knew of each lead, by its name and whether it was in mV."""

    @property
    def ventricular_run(self) -> VentricularTachycardia:
        return cast(VentricularTachycardia, self.alarms["ventricular_tachycardia"])


@dataclass(slots=True)
class Reporter:
    settings: MonitorSettings
    status: StreamStatus
    window: RrWindow
    rules: Rules = field(default_factory=Rules)
    rhythm: RhythmTracker = field(default_factory=RhythmTracker)
    counts: dict[str, int] = field(default_factory=dict)
    last_beat_t: float | None = None
    heartbeat_seen: bool = False
    """Until then, a quiet line is more likely a sensor that nobody wears than a heart that has stopped."""
    guard: Guard = field(default_factory=Guard)
    usual_beats: UsualBeats = field(default_factory=UsualBeats)
    pieces: int = 0
    """How many the feeds have placed. Whatever else arrives is no sign of life. It is not saved."""
    tap: list[Stretch] | None = None
    """If there is one, the feeds add their input to it as they place it. It is not saved."""

    @classmethod
    def empty(cls, stream: str, settings: MonitorSettings) -> "Reporter":
        status = StreamStatus(stream, off=settings.alarms.off)
        return cls(settings, status, RrWindow.empty(settings.window, settings.features))

    def beat(self, t: float, rr_ms: float | None, seen: Seen | None = None) -> None:
        """A beat at `t`. `rr_ms` is None unless the signal was usable since the beat before.

        An ECG also tells what it has `seen` of the beat.
        """
        if self.last_beat_t is not None and t < self.last_beat_t + SAME_BEAT_S:
            self.interrupt()  # The stream's other feed has already reported this time.
            return
        self.last_beat_t, rules, status = t, self.rules, self.status
        rr_ms = None if status.is_contested else rr_ms
        admitted = rr_ms if rr_ms is not None and self.window.admits(rr_ms) else None
        seen = seen and rules.early_beats.corrected(rr_ms, seen)
        nn, previous, kind = False, None, seen.kind if seen else "unknown"
        if admitted is None:
            self.window.end_run()
            self.window.expire(t)
            rules.normal.start_run(seen)
        else:
            nn, previous = self._add_interval(t, admitted, seen)
            admitted = to_us(admitted) / US_PER_MS
        rules.waveform.observe_beat(t, seen)
        hr_bpm = None if admitted is None else 60_000 / admitted
        every = self.settings.features.every_beats
        rules.beats_since_groups = every and (rules.beats_since_groups + 1) % every
        due = every and not rules.beats_since_groups
        hrv, sodp, tvm, adp = self.window.groups(self._withheld(t)) if due else NO_GROUPS
        n = len(self.window)
        status.events.append(
            Beat(status.stream, t, admitted, hr_bpm, nn, n, hrv, sodp, tvm, adp, kind, previous)
        )
        self._check_beat(t, rr_ms, seen)
        if rr_ms is not None or (seen and seen.kind != "unknown"):
            self.guard.beat(rr_ms, self.settings.alarms, status)
        self.rhythm.observe(t, admitted)
        if status.state in ("ok", "warming_up"):
            self.usable(t)

    def close_window(
        self,
        t: float,
        quality: float,
        frequency_delay: FrequencyDelay | None = None,
        leads: dict[str, LeadState] | None = None,
        strips: Sequence[Strip] = (),
        minutes: Iterable[tuple[float, Floats]] = (),
    ) -> None:
        """Publish a `window`. Only an ECG has `leads`, and `strips` of those that are clean.

        Breathing is read from the first of `minutes` that shows it.
        """
        if abs(t - self.window.last_t) > self.settings.window.max_break_s + WINDOW_S:
            self.interrupt()
        self.window.expire(t)
        quality, status, ectopy = round(min(1.0, quality), 3), self.status, self.rules.ectopy
        readable = leads is not None and "ventricular_fibrillation" not in status.active
        ectopy.close_window(readable * quality * WINDOW_S)
        for rule in self.rules.alarms.values():
            rule.window(t, leads is not None, self)
        was_af, waveform = self.rhythm.in_af(t), self.rules.waveform
        waveform.close_window(strips)
        rhythm = self.rhythm.assess(
            t, quality, status, None if leads is None else waveform, self.settings.profile
        )
        if rhythm.label == "af" and not was_af:
            self.window.withdraw(t - NOTICED_AFTER_S)
        if was_af or rhythm.label == "af":
            ectopy.drop_supraventricular()
            self.rules.normal.drop_doubts()
        withheld, comes_with_beats = self._withheld(t), self.settings.features.every_beats == 1
        spectrum, nonlinear = self.window.slow_groups(t, withheld)
        hrv, sodp, tvm, adp = NO_GROUPS if comes_with_beats else self.window.groups(withheld)
        rates = ectopy.rates() if readable else None
        if waveform.paced or status.is_contested or self.in_arrest:
            breathing, self.rules.breathing = None, BreathingBeats()
        else:
            breathing = None if leads is None else self.rules.breathing.close_window(minutes)
        slow = quality, frequency_delay, spectrum, rhythm, rates, leads, nonlinear
        status.events.append(Window(status.stream, t, *slow, hrv, sodp, tvm, adp, breathing))

    def admit(self, leads: list[str], in_mv: bool, peak: Peak) -> bool:
        """Whether it could be a beat of this patient's."""
        return self.usual_beats.admit(leads, in_mv, peak, self.in_arrest)

    def atria(self, af_log_odds: float, weight: float) -> None:
        """What a hop of ECG shows of AF, and how far that can be trusted."""
        self.rules.waveform.observe_hop(af_log_odds, weight)

    def interrupt(self) -> None:
        """What comes next doesn't follow on from the last beat."""
        self.window.end_run()
        self.rules.normal.start_run(None)
        self.rhythm.interrupt()

    def broken_interval(self, t: float, watched_ms: float, span_ms: float) -> None:
        """A gap lies in the interval that ends at `t`, but `watched_ms` of it was seen without a break."""
        if not (self.status.is_raised("asystole") or self.status.is_contested):
            slow = cast(Bradycardia, self.rules.alarms["bradycardia"])
            slow.observe_broken(t, watched_ms, span_ms, self.settings.alarms, self.status)

    def pass_time(self, t: float, seconds: float, blind_s: float = 0.0) -> None:
        """So much signal, or so much of a gap, ends at `t`. All that it held has been reported."""
        signal, limits = self.rules.signal, self.settings.alarms
        if signal.noise:
            self.rules.arrest.doubt(NOISE_DOUBT * seconds)
        self.guard.pass_time(seconds, 0.0, self.status, seconds if signal.noise else blind_s)
        self.ask_guard(t)
        signal.pass_time(t, seconds, blind_s, limits.poor_signal_s, self.status)

    def note_link(self, is_contested: bool, late_s: float) -> None:
        """Of the piece that is about to be analysed."""
        self.status.is_contested, self.rules.late_s = is_contested, late_s

    def ask_guard(self, t: float) -> None:
        limits = self.settings.alarms
        why = self.guard.judge(limits, self.status, self.rules.late_s)
        if self.status.is_contested and self.status.state != "lead_off":
            self.status.guard(t, t, TWO_DEVICES)
        elif why or self.status.is_guarded:
            self.status.guard(t, t - patience_s(limits), why)

    def lose_signal(self, end_t: float, silent_s: float) -> None:
        """The data ended at `end_t`, and none came for so long."""
        self.status.set_state(end_t, "offline")
        self.status.raise_alarm("signal_lost", end_t + silent_s, end_t, f"No data for {silent_s:.0f} s")

    def gap(self, end_t: float, gap_s: float) -> None:
        """In input that has no times of arrival, so that nobody could call `lose_signal` as it happened."""
        if gap_s >= self.settings.alarms.signal_lost_s and self.status.state != "lead_off":
            self.lose_signal(round(end_t, 3), self.settings.alarms.signal_lost_s)

    @property
    def signal(self) -> SignalAlarms:
        return self.rules.signal

    @property
    def ectopy(self) -> EctopyCounter:
        return self.rules.ectopy

    @property
    def in_arrest(self) -> bool:
        return not LETHAL.isdisjoint(self.status.active)

    def resume(self, t: float, clock_went_back: bool) -> None:
        """A new timeline starts at `t`."""
        self.interrupt()
        self.window.expire(t)
        self.rules.ectopy, self.rules.waveform = EctopyCounter(), WaveformEvidence()
        self.rules.breathing = BreathingBeats()
        if clock_went_back or (self.last_beat_t is not None and self.last_beat_t - t > OTHER_CLOCK_S):
            self.last_beat_t = None
            self.status.restart_clock()
        if self.status.state in (None, "offline", "ok"):
            self.usable(t)

    def clean(self, t: float, quiet_s: float, beating: bool) -> None:
        """An ECG is readable at `t`, and has been so without a beat for `quiet_s`.

        Before the first heartbeat, a technical alarm ends only when an interval shows that it is `beating`.
        """
        if self._expects_beats or beating:
            self.usable(t)
        elif quiet_s >= self.settings.alarms.asystole_s and not self.status.is_raised("poor_signal"):
            self.lead_off(t, t - quiet_s, NOT_WORN)
        elif not {"lead_off", "poor_signal"} & self.status.active.keys():
            self.usable(t)

    def quiet(self, t: float, since: float, ended: bool) -> None:
        """An ECG has been readable, and without a beat, from `since` to `t`. A beat may have `ended` it."""
        if self._expects_beats:
            self.rules.arrest.quiet(t, since, ended, self.settings.alarms, self.status)
        elif t - since >= self.settings.alarms.asystole_s:
            self.rules.plain_beats = 0

    def fibrillating(self, t: float, onset: float) -> None:
        self.heartbeat_seen = True
        self.interrupt()
        for rule in self.rules.alarms.values():
            rule.interrupt()
        self.usable(t)
        self.rules.arrest.fibrillating(t, onset, self.status)

    def usable(self, t: float) -> None:
        self.rules.signal.usable(t, len(self.window) >= WARM_INTERVALS, self.status)

    def noisy(self, t: float, message: str, lasting: bool = False) -> None:
        off = self.status.is_raised("lead_off") and self.status.active["lead_off"]
        if off and off.message == NOT_WORN and not self.heartbeat_seen and not lasting:
            return  # A sensor that lies about is quiet and noisy by turns. One alarm is enough.
        self.rules.signal.noisy(t, message, self.status)
        if lasting:
            self.status.raise_alarm("poor_signal", t, t, message)

    def lead_off(self, t: float, onset: float, message: str) -> None:
        self.rules.signal.lead_off(t, onset, message, self.status)

    @property
    def _expects_beats(self) -> bool:
        return self.heartbeat_seen or self.settings.alarms.asystole_before_first_beat

    def _add_interval(self, t: float, rr_ms: float, seen: Seen | None) -> tuple[bool, IntervalKind | None]:
        """Returns whether it is NN, and what the one before it turned out to be."""
        window, judge, follows_on = self.window, self.rules.normal, self.window.run_length > 0
        if not window:
            judge.forget()
        newest, previous = judge.judge(rr_ms, seen)
        if self.rhythm.in_af(t):
            newest = previous = "af"
        if follows_on:
            window.revise(previous == "nn")
        window.add(t, rr_ms, newest == "nn")
        return newest == "nn", previous if follows_on else None

    def _withheld(self, t: float) -> Withheld | None:
        if self.rhythm.in_af(t):
            return "af"
        return (
            "paced" if self.rules.waveform.paced else "doubtful_beats" if self.rules.normal.doubtful else None
        )

    def _look_for_heartbeat(self, rr_ms: float | None, credible: bool) -> None:
        rules = self.rules
        rules.intervals_in_a_row = (
            0 if rr_ms is None or rr_ms > LONGEST_RATED_MS else rules.intervals_in_a_row + 1
        )
        rules.plain_beats = max(0, rules.plain_beats + (1 if credible else -2))
        self.heartbeat_seen = (
            rules.intervals_in_a_row >= HEARTBEAT_IN_A_ROW
            or len(self.window) >= HEARTBEAT_IN_ALL
            or rules.plain_beats >= HEARTBEAT_BEATS
        )

    def _check_beat(self, t: float, rr_ms: float | None, seen: Seen | None) -> None:
        rules, limits, status = self.rules, self.settings.alarms, self.status
        credible = seen is not None and seen.sure and seen.kind != "unknown"
        if not self.heartbeat_seen:
            self._look_for_heartbeat(rr_ms, credible)
        if seen:
            rules.ectopy.observe(seen.kind)
        for rule in rules.alarms.values():
            rule.beat(t, rr_ms, seen, self)
        if seen and seen.kind == "unknown" and not rules.signal.noise:
            rules.arrest.doubt(1.0)
        if rr_ms is not None:
            # A fast ventricular run ends an arrest only once it has an alarm of its own.
            bpm, is_run = 60_000 / rr_ms, len(rules.ventricular_run.run) > 1
            is_flutter = bpm > FLUTTER_BPM and "ventricular_fibrillation" in status.active
            is_fast = is_flutter or (is_run and bpm > limits.ventricular_tachycardia_bpm)
            is_recovery = credible and (not is_fast or "ventricular_tachycardia" in status.active)
            rules.arrest.interval(t, rr_ms, is_recovery, limits, status)
