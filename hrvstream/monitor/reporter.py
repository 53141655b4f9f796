"""From beats, whichever feed they came from, to `beat` and `window` events and the stream's state."""

from dataclasses import dataclass, field

from hrvstream.features import FrequencyDelay
from hrvstream.monitor.alarms.rate import RateAlarm
from hrvstream.monitor.alarms.status import Board
from hrvstream.monitor.events import Beat, State, Window
from hrvstream.monitor.rhythm.af import RhythmTracker
from hrvstream.monitor.rhythm.normal import NnClassifier
from hrvstream.monitor.rhythm.window import RrWindow
from hrvstream.monitor.settings import MonitorSettings

WINDOW_S = 10
LONGEST_RATED_MS = 10_000.0  # A longer interval is a pause, not a rate.
SAME_BEAT_S = 0.1
OTHER_CLOCK_S = 3600.0  # A feed that starts this long before the last beat isn't repeating it.
RECOVERY_BEATS = 3
BEATS_AFTER_FIBRILLATION = 6  # In one run. Coarse fibrillation can pass for a few.
WARM_INTERVALS = 4


@dataclass(slots=True)
class Heart:
    settings: MonitorSettings
    board: Board
    window: RrWindow
    rate_alarms: list[RateAlarm]
    normal: NnClassifier = field(default_factory=NnClassifier)
    rhythm: RhythmTracker = field(default_factory=RhythmTracker)
    counts: dict[str, int] = field(default_factory=dict)
    last_beat_t: float | None = None
    beats_since_pause: int = 0
    noisy_since: float | None = None

    @classmethod
    def empty(cls, stream: str, settings: MonitorSettings) -> "Heart":
        window = RrWindow.empty(settings.window, settings.features)
        return cls(settings, Board(stream), window, RateAlarm.both(settings.alarms))

    def beat(self, t: float, rr_ms: float | None, shape_normal: bool = True) -> None:
        """A beat at `t`. `rr_ms` is None unless the signal was usable since the beat before."""
        if self.last_beat_t is not None and t < self.last_beat_t + SAME_BEAT_S:
            self.interrupt()  # The stream's other feed has already reported this time.
            return
        self.last_beat_t = t
        admitted = rr_ms if rr_ms is not None and self.window.admits(rr_ms) else None
        nn = False
        if admitted is None:
            self.window.end_run()
            self.window.expire(t)
            self.normal.start_run(shape_normal)
        else:
            nn = self.normal.classify(admitted, shape_normal)
            self.window.add(t, admitted, nn)
            admitted = round(admitted, 3)
        hr_bpm = None if admitted is None else 60_000 / admitted
        self.board.events.append(
            Beat(self.board.stream, t, admitted, hr_bpm, nn, len(self.window), *self.window.groups())
        )
        self._rate_alarms(t, rr_ms)
        self.rhythm.observe(t, admitted, self.board)
        if self.board.state in ("ok", "warming_up"):
            self.usable(t)

    def interrupt(self) -> None:
        """What comes next doesn't follow on from the last beat."""
        self.window.end_run()
        self.normal.start_run(shape_normal=True)
        self.rhythm.interrupt()
        for alarm in self.rate_alarms:
            alarm.interrupt(at_a_beat=False)

    def resume(self, t: float, clock_went_back: bool) -> None:
        """A new timeline starts at `t`."""
        self.interrupt()
        self.window.expire(t)
        if clock_went_back or (self.last_beat_t is not None and self.last_beat_t - t > OTHER_CLOCK_S):
            self.last_beat_t = self.noisy_since = None
            self.board.restart_clock()
        if self.board.state in (None, "offline", "ok"):
            self.usable(t)

    def close_window(self, t: float, quality: float, frequency_delay: FrequencyDelay | None) -> None:
        if abs(t - self.window.last_t) > self.settings.window.max_break_s + WINDOW_S:
            self.interrupt()
        self.window.expire(t)
        quality = round(min(1.0, quality), 3)
        rhythm = self.rhythm.assess(t, quality, self.board)
        self.board.events.append(
            Window(self.board.stream, t, quality, frequency_delay, self.window.spectrum(t), rhythm)
        )

    def pause(self, t: float, since: float) -> None:
        """The signal has been usable, and without a beat, from `since` to `t`."""
        if t - since >= self.settings.alarms.asystole_s:
            self.beats_since_pause = 0
            self.board.sound("asystole", t, since, f"No beat for {self.settings.alarms.asystole_s:g} s")
            self.board.clear("ventricular_fibrillation", t, "The waveform has died away")

    def fibrillating(self, t: float, onset: float) -> None:
        """The alarm stands until beats return or the trace goes quiet: noise and lead faults don't end it."""
        self.interrupt()
        self.usable(t)
        self.beats_since_pause = 0
        self.board.sound(
            "ventricular_fibrillation", t, onset, "The waveform is that of fibrillation or flutter"
        )
        self.board.clear("asystole", t, "Fibrillation has begun")

    def usable(self, t: float) -> None:
        self.noisy_since = None
        state: State = "ok" if len(self.window) >= WARM_INTERVALS else "warming_up"
        if state == self.board.state and not self.board.active:
            return
        self._set_state(t, state)
        self.board.clear("lead_off", t, "The signal is back")
        self.board.clear("poor_signal", t, "The signal is usable")

    def noisy(self, t: float, message: str, lasting: bool = False) -> None:
        if self.noisy_since is None:
            self.noisy_since = t
        self._set_state(t, "poor_signal")
        self.board.clear("lead_off", t, "The signal is back")
        if lasting or t - self.noisy_since >= self.settings.alarms.poor_signal_s:
            self.board.sound("poor_signal", t, self.noisy_since, message)

    def lead_off(self, t: float, onset: float, message: str) -> None:
        self.noisy_since = None
        self._set_state(t, "lead_off")
        self.board.clear("poor_signal", t, "The lead is off")
        self.board.sound("lead_off", t, onset, message)

    def _set_state(self, t: float, state: State) -> None:
        self.board.clear("signal_lost", t, "Data is arriving again")
        self.board.set_state(t, state)

    def _rate_alarms(self, t: float, rr_ms: float | None) -> None:
        for alarm in self.rate_alarms:
            if rr_ms is None or rr_ms > LONGEST_RATED_MS:
                alarm.interrupt(at_a_beat=True)
            else:
                alarm.observe(t, rr_ms, self.board)
        if rr_ms is not None and rr_ms < 1000 * self.settings.alarms.asystole_s:
            self.beats_since_pause += 1
            if self.beats_since_pause >= RECOVERY_BEATS:
                self.board.clear("asystole", t, "Beats have resumed")
            if self.window.run_length >= BEATS_AFTER_FIBRILLATION:
                self.board.clear("ventricular_fibrillation", t, "Beats have resumed")
