"""`Monitor`: the whole analysis of one stream.

    chunks ─▶ EcgFeed ─▶ sequencer ─▶ segment ─▶ detector (beats, kinds, quality) ─┐
          └─▶ RrFeed ──▶ sequencer ────────────────────────────────────────────────┴▶ Reporter ─▶ events

Every part is a dataclass of plain values and arrays, and `StreamState` is the root of them all. Nothing else
is remembered between calls.
"""

import math
from collections.abc import Iterable

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.ecg.look_ahead import look_ahead
from hrvstream.monitor.alarm_table import ALARMS, SEVERITY
from hrvstream.monitor.alarms.rate import LONGEST_RATED_MS
from hrvstream.monitor.chunks import MV_PER_UNIT, Chunk, EcgChunk, RrChunk, check_stream_id
from hrvstream.monitor.events import Alarm, Event, LeadState, State
from hrvstream.monitor.reporter import Reporter
from hrvstream.monitor.saved import snapshot, squeezing
from hrvstream.monitor.settings import MonitorSettings
from hrvstream.monitor.state import StreamState
from hrvstream.monitor.stretch import Stretch
from hrvstream.monitor.timeline.ecg_feed import EcgFeed
from hrvstream.monitor.timeline.pieces import Piece
from hrvstream.monitor.timeline.rr_feed import RrFeed
from hrvstream.monitor.timeline.sequencer import MOST_RIVAL_S, OLD_S, Sequencer, tally

ECG_GONE_S = 10.0


class Monitor:
    """Takes one stream's chunks and returns its events. It does no I/O and reads no clock.

    The same samples give the same events, however they are cut into chunks. If a stream sends both
    ECG and RR intervals, the intervals are used only while the ECG is away.

    `stream` names it in the events: 1 to 64 letters, digits, `_` or `-`. Make one monitor for each patient,
    `feed` it, and `flush` it at the end. `save` and `restore` carry it across a restart. Use one thread.

    >>> monitor = Monitor("bed-1")
    >>> events = monitor.feed(RrChunk([800, 750], t=100.0))
    >>> [(type(event).__name__, event.t) for event in events]
    [('Status', 98.45), ('Beat', 99.25), ('Beat', 100.0)]
    >>> events[-1].hr_bpm
    80.0
    """

    def __init__(self, stream: str, settings: MonitorSettings | None = None) -> None:
        self._state = StreamState(Reporter.empty(check_stream_id(stream), settings or MonitorSettings()))

    @property
    def stream(self) -> str:
        return self._state.reporter.status.stream

    @property
    def settings(self) -> MonitorSettings:
        return self._state.reporter.settings

    @property
    def state(self) -> State:
        """`warming_up`, `ok`, `poor_signal`, `lead_off` or `offline`: of the signal, not of the patient."""
        return self._state.reporter.status.state or "warming_up"

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """The events that raised the alarms now active."""
        status = self._state.reporter.status
        return tuple(alarm for name, alarm in status.active.items() if name not in status.off)

    @property
    def counts(self) -> dict[str, int]:
        """Running totals of what was wrong with the input, by kind. A kind that never occurred is absent."""
        return dict(self._state.reporter.counts)

    @property
    def reached_t(self) -> float | None:
        """Where the data analysed so far ends. A chunk that only repeats earlier ones doesn't move it."""
        feed = self._state.ecg or self._state.rr
        return feed.sequencer.expected_t if feed else None

    @property
    def leads(self) -> dict[str, LeadState]:
        """The state of each lead that is analysed, by name. It is empty for a feed of RR intervals."""
        segment = self._state.ecg.segment if self._state.ecg else None
        return segment.lead_states if segment else {}

    @property
    def ecg_in_mv(self) -> bool:
        """Whether `recent_ecg` is in mV, and not in a converter's own steps."""
        return self._state.ecg is not None and self._state.ecg.calibrated

    def feed(self, chunk: Chunk, now: float | None = None) -> list[Event]:
        """Analyse the next chunk, and return the `Beat`, `Window`, `Alarm` and `Status` events that follow.

        Chunks may be of any length, and may be repeated, a little out of order, or missing. A beat of an ECG
        comes out once 0.5 to 1 s of signal has followed it, so the list is often empty; `flush` gives the
        last ones. `now`, in Unix seconds, dates a stream whose chunks have no `t`. Without either, time
        starts at 0.
        """
        reporter = self._state.reporter
        guard, kept, waited_s = reporter.guard, self._kept(), 0.0
        if now is not None:
            waited_s, guard.last_arrival_t = now - (guard.last_arrival_t or now), now
            guard.wait(waited_s, _duration_s(chunk), reporter.status)
        if isinstance(chunk, EcgChunk):
            self._feed_ecg(chunk, now)
        else:
            self._feed_rr(chunk, now)
        if now is None and self._kept() == kept:  # Without a clock, it took as long as it lasts.
            guard.wait(waited_s := _duration_s(chunk), waited_s, reporter.status)
        if waited_s > 0:
            reporter.ask_guard(round(self.reached_t or now or 0.0, 3))
        return reporter.status.take_events()

    def flush(self) -> list[Event]:
        """Return what was waiting for more data: call it at the end of a recording."""
        if feed := self._state.ecg or self._state.rr:
            feed.flush(self._state.reporter)
        return self._state.reporter.status.take_events()

    def mark_gap(self) -> list[Event]:
        """Say that chunks may have been lost before the next one. Flushes.

        Timestamps and `seq` show that by themselves. Without them, the next chunk would be joined on.
        """
        events = self.flush()
        if feed := self._state.ecg or self._state.rr:
            feed.sequencer.interrupted = True
        return events

    def lose_signal(self, silent_s: float) -> list[Event]:
        """Say that no data has come for `silent_s`: flushes, raises `signal_lost` and goes `offline`.

        The next chunk clears it. If that chunk carries on where the data stopped, the run does too.
        """
        events, status = self.mark_gap(), self._state.reporter.status
        end_t = status.last_change_t.get("status", 0.0)
        if (feed := self._state.ecg or self._state.rr) and feed.sequencer.expected_t is not None:
            end_t = round(feed.sequencer.expected_t, 3)
        self._state.ecg_cover_s = 0.0
        self._state.reporter.lose_signal(end_t, silent_s)
        return events + status.take_events()

    def change_settings(self, settings: MonitorSettings) -> list[Event]:
        """Carry on under other settings, with the same intervals and active alarms.

        Returns the events of the active alarms that this switches off or on. New limits judge the next beats.
        """
        if settings != self.settings:
            self._state.adopt(settings)
        return self._state.reporter.status.take_events()

    def save(self) -> bytes:
        """The whole state, settings included: versioned, checksummed, and data only."""
        return snapshot.dump(self._state)

    @classmethod
    def restore(cls, data: bytes, settings: MonitorSettings | None = None) -> "Monitor":
        """A monitor that gives the events that the saved one would have.

        With other `settings`, the intervals and active alarms carry over, and the features are worked
        out anew. What `change_settings` would return comes with the next events.
        Raises `InputError`, whose `reason` is `damaged_state` or `newer_state`.
        """
        monitor = cls.__new__(cls)
        monitor._state = snapshot.load(data)
        if settings is not None and settings != monitor.settings:
            monitor._state.adopt(settings)
        return monitor

    def intervals(self, nn_only: bool = False) -> Floats:
        """The RR window in ms, with NaN between runs: what the functions in `hrvstream.features` take.

        With `nn_only`, NaN also stands for each interval that is not NN.
        """
        return self._state.reporter.window.as_array(nn_only)

    def recent_ecg(self, seconds: float, lead: str | None = None) -> tuple[float, Floats] | None:
        """The first sample's time, and up to a minute of the newest ECG, or None for an RR feed.

        It is at 128 Hz and unfiltered, with an arbitrary offset, and NaN where there was no signal. `lead` is
        one of `leads`, by default the first. For any other name the result is None.
        """
        segment = self._state.ecg.segment if self._state.ecg else None
        if segment is None or (lead is not None and lead not in segment.names):
            return None
        position, samples = segment.recent[0 if lead is None else segment.names.index(lead)].recent(seconds)
        return segment.clock.time(position), samples

    def _kept(self) -> tuple[int, int]:
        """This stays the same if a chunk is thrown away."""
        feed = self._state.ecg or self._state.rr
        return self._state.reporter.pieces, len(feed.sequencer.held) if feed else 0

    def _feed_ecg(self, chunk: EcgChunk, now: float | None) -> None:
        state, settings = self._state, self.settings
        if not len(chunk.samples):
            return
        mv_per_unit = _mv_per_unit(chunk, settings)
        calibrated = mv_per_unit is not None
        names = list(chunk.leads)
        values = chunk.samples[:, None] if len(names) == 1 else np.column_stack(list(chunk.leads.values()))
        if mv_per_unit is not None and mv_per_unit != 1:
            with np.errstate(over="ignore"):
                values = values * mv_per_unit
        duration_s = len(values) / chunk.fs_hz
        piece = Piece.of(values, names, duration_s, chunk.t, chunk.seq, now)
        if state.reporter.rules.frozen.holds(values, piece.content, duration_s):
            tally(state.reporter.counts, "repeated_chunks")
            return
        if state.ecg is None or not state.ecg.continues_with(chunk.fs_hz, calibrated):
            if (feed := state.ecg or state.rr) and feed.sequencer.knows(piece):
                tally(state.reporter.counts, "repeated_chunks")
                return
            if state.ecg and _is_backlog(piece, state.ecg.sequencer):
                tally(state.reporter.counts, "late_chunks")
                return
            if state.ecg:
                tally(state.reporter.counts, "rate_changes")
            sequencer = self._hand_over(1 / chunk.fs_hz)
            state.ecg = EcgFeed(chunk.fs_hz, calibrated, sequencer, model=state.model)
        piece.duration_s, pieces = len(values) / state.ecg.fs_hz, state.reporter.pieces
        state.ecg.push(piece, state.reporter)
        if state.reporter.pieces > pieces:
            state.ecg_cover_s = max(ECG_GONE_S, 2 * duration_s, state.ecg_cover_s)

    def _feed_rr(self, chunk: RrChunk, now: float | None) -> None:
        state, rules = self._state, self._state.reporter.rules
        waited_s, rules.rr_arrival_t = (now or 0.0) - (rules.rr_arrival_t or now or 0.0), now
        if state.ecg:
            state.ecg_cover_s -= _duration_s(chunk)
            has_ecg = state.ecg_cover_s >= 0 or state.ecg.sequencer.quiet_s(now) < ECG_GONE_S
            if has_ecg and state.reporter.status.state != "offline":
                tally(state.reporter.counts, "rr_chunks_beside_ecg")
                return
            waited_s = min(waited_s, max(ECG_GONE_S, self.settings.alarms.signal_lost_s))
            if _is_stored(chunk, waited_s, state.ecg.sequencer, now):
                tally(state.reporter.counts, "late_chunks")
                return
        if state.rr is None:
            state.rr = RrFeed(self._hand_over(None))
        state.rr.push(chunk, now, state.reporter)

    def _hand_over(self, sample_s: float | None) -> Sequencer:
        """Finish the present feed, and return the sequencer for the next."""
        state, reorder_s = self._state, self.settings.reorder_s
        if (previous := state.ecg or state.rr) is None:
            is_contested = state.reporter.status.is_contested
            return Sequencer(
                sample_s, reorder_s, rival_s=MOST_RIVAL_S * is_contested, is_contested=is_contested
            )
        previous.flush(state.reporter)
        if state.ecg and state.ecg.segment and not state.ecg.stale:
            state.ecg.segment.hand_over(state.reporter)
        state.ecg = state.rr = None
        return previous.sequencer.successor(sample_s, reorder_s)


def tap(monitor: Monitor, into: list[Stretch]) -> None:
    """From now on, the monitor adds its input to that list. For the engine's alarm log; it is not public."""
    monitor._state.reporter.tap = into


def signs_of_life(monitor: Monitor) -> tuple[int, object]:
    """The first changes with new data, and the second with a heart rate, or while an alarm stands.

    For the engine; it is not public.
    """
    reporter = monitor._state.reporter
    guard, is_guarded = reporter.guard, reporter.status.is_guarded
    return reporter.pieces, (guard.signal_s, guard.arrival_s) if is_guarded else guard.accounted[-1:]


def unvouched_s(monitor: Monitor) -> float:
    """For how long it has had too little of a rate or an alarm. For the engine; it is not public."""
    reporter = monitor._state.reporter
    status = reporter.status
    is_said = status.is_guarded or any(SEVERITY[name] == "technical" for name in status.active)
    return 0.0 if is_said else reporter.guard.unvouched_s


def stop_vouching(monitor: Monitor) -> list[Event]:
    """The guard's patience has run out between two chunks. For the engine; it is not public."""
    reporter = monitor._state.reporter
    reporter.guard.accounted.clear()
    reporter.ask_guard(round(monitor.reached_t or 0.0, 3))
    return reporter.status.take_events()


def afresh(monitor: Monitor, same_patient: bool = True, is_sending: bool = True) -> Monitor:
    """One that knows only the link, and the patient's beats. For the engine; it is not public."""
    old, new = monitor._state, Monitor(monitor.stream, monitor.settings)
    new._state.reporter.rules.frozen = old.reporter.rules.frozen
    new._state.reporter.status.is_contested = is_sending and old.reporter.status.is_contested
    if not same_patient:
        return new
    if old.ecg and old.ecg.segment and not old.ecg.stale:
        old.ecg.segment.hand_over(old.reporter)
    new._state.reporter.usual_beats = old.reporter.usual_beats
    new._state.reporter.rules.learnt = old.reporter.rules.learnt
    new._state.reporter.rules.ventricular_run.shapes = old.reporter.rules.ventricular_run.shapes
    return new


def assume_heartbeat(monitor: Monitor) -> None:
    """An earlier monitor had seen one, so a quiet line is asystole. For the engine; it is not public."""
    monitor._state.reporter.heartbeat_seen = True


def assume_arrest(monitor: Monitor) -> None:
    """An earlier monitor's lethal alarm stands, so beats are doubted. For the engine; it is not public."""
    monitor._state.reporter.usual_beats.trust = 0


def leave_unknown_alarms(monitor: Monitor) -> None:
    """The caller will end those of a later release, so a restored monitor does not. It is not public."""
    status = monitor._state.reporter.status
    status.events = [one for one in status.events if not isinstance(one, Alarm) or one.name in ALARMS]


def expect(coming: Iterable[tuple[Monitor, list[EcgChunk]]]) -> None:
    """Each monitor will probably be fed those chunks next. For the engine; it is not public.

    NeuroKit2 is asked about them all in one call, which saves time and changes no event.
    """
    expected = []
    for monitor, chunks in coming:
        feed, scale = monitor._state.ecg, _mv_per_unit(chunks[0], monitor.settings)
        if feed and feed.segment:
            expected += feed.segment.expecting([chunk.leads for chunk in chunks], scale or 1.0)
    look_ahead(expected)


def _duration_s(chunk: Chunk) -> float:
    if isinstance(chunk, EcgChunk):
        return len(chunk.samples) / chunk.fs_hz
    return float(chunk.rr_ms[(chunk.rr_ms > 0) & (chunk.rr_ms <= LONGEST_RATED_MS)].sum()) / 1000


def _is_backlog(piece: Piece, live: Sequencer) -> bool:
    """A device may store its ECG at another rate or unit than it streams."""
    if piece.start is None or live.expected_t is None or live.quiet_s(piece.arrival) >= ECG_GONE_S:
        return False
    return piece.start + piece.duration_s < live.expected_t - OLD_S


def _is_stored(chunk: RrChunk, waited_s: float, ecg: Sequencer, now: float | None) -> bool:
    """Intervals from before the ECG ended, which come far faster than life, though the ECG did not."""
    is_old = chunk.t is not None and ecg.expected_t is not None and chunk.t < ecg.expected_t - OLD_S
    return is_old and _duration_s(chunk) > 2 * waited_s and math.isfinite(ecg.quiet_s(now))


def _mv_per_unit(chunk: EcgChunk, settings: MonitorSettings) -> float | None:
    return settings.mv_per_adc if chunk.unit == "adc" else MV_PER_UNIT[chunk.unit]


def warm_up(settings: MonitorSettings | None = None) -> None:
    """Load the settings' detector and compile the kernels now, so that the first patient doesn't wait."""
    squeezing.warm_up()  # First, so that a save in another thread never waits for the large kernels.
    t = np.arange(115 * 128) / 128
    beats, hiss = np.exp(-(((t % 0.9 - 0.45) / 0.015) ** 2)), np.sin(100 * t * t)
    beats *= 1 + 0.05 * np.sin(1.5 * t)  # Breathing.
    Monitor("beats", settings).feed(EcgChunk(beats + 0.01 * hiss, 128))
    Monitor("leads", settings).feed(EcgChunk({"I": beats[: 20 * 128], "II": hiss[: 20 * 128]}, 200))
    Monitor("noise", settings).feed(EcgChunk(hiss[: 10 * 128], 128, unit="adc"))
