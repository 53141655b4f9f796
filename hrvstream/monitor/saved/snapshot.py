"""Between a monitor's objects and the saved schema."""

import math
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hrvstream.ecg.trace import unfiltered_lag
from hrvstream.features.intervals import US_PER_MS
from hrvstream.monitor.alarm_table import ALARMS
from hrvstream.monitor.events import Alarm
from hrvstream.monitor.guard import Guard
from hrvstream.monitor.reporter import Reporter
from hrvstream.monitor.rhythm.af import RhythmTracker, Verdict
from hrvstream.monitor.rhythm.history import IntervalHistory
from hrvstream.monitor.rhythm.window import RrWindow
from hrvstream.monitor.saved import codec, names, schema, working
from hrvstream.monitor.saved.envelope import Envelope
from hrvstream.monitor.saved.migrations import MIGRATIONS
from hrvstream.monitor.saved.schema import VERSION, SavedMonitor
from hrvstream.monitor.saved.soundness import check_restored
from hrvstream.monitor.settings import MonitorSettings
from hrvstream.monitor.state import StreamState
from hrvstream.monitor.status import StreamStatus
from hrvstream.monitor.timeline.clock import Clock
from hrvstream.monitor.timeline.delay_tracker import DelayTracker
from hrvstream.monitor.timeline.ecg_feed import EcgFeed
from hrvstream.monitor.timeline.ecg_segment import EcgSegment
from hrvstream.monitor.timeline.jitter import Jitter
from hrvstream.monitor.timeline.lateness import Lateness
from hrvstream.monitor.timeline.pieces import Piece
from hrvstream.monitor.timeline.rr_feed import RrFeed
from hrvstream.monitor.timeline.sequencer import Sequencer
from hrvstream.monitor.usual_beats import UsualBeats

S = TypeVar("S", bound=Struct)
T = TypeVar("T")

_TICK_S = 0.001
_ENVELOPE = Envelope(b"HRVS", "the saved monitor", checks_version=False)


def dump(state: StreamState) -> bytes:
    return _ENVELOPE.seal(codec.encode(_to_schema(state)), VERSION)


def load(data: bytes) -> StreamState:
    return _ENVELOPE.open(
        data, VERSION, MIGRATIONS, lambda tree: _from_schema(codec.convert(tree, SavedMonitor))
    )


def _saved(kind: type[S], source: object, **given: Any) -> S:
    """The schema's fields, each from the attribute of that name unless it is given."""
    return kind(*(given[name] if name in given else getattr(source, name) for name in kind.__struct_fields__))


def _live(kind: type[T], saved: Struct, *left_out: str, **given: Any) -> T:
    fields = {name: getattr(saved, name) for name in saved.__struct_fields__ if name not in left_out}
    return kind(**fields | given)


def _to_schema(state: StreamState) -> SavedMonitor:
    reporter, ecg, rr = state.reporter, state.ecg, state.rr
    status, window, segment = reporter.status, reporter.window, ecg.segment if ecg else None
    saved_segment = segment and _saved(
        schema.SavedSegment,
        segment,
        clock=_saved(schema.SavedClock, segment.clock),
        recent=[_saved(schema.SavedRecent, recent) for recent in segment.recent],
        traces=working.traces_of(segment.detector),
    )
    history = reporter.rhythm.history
    rr_clock = rr and rr.clock and _saved(schema.SavedClock, rr.clock)
    alarms = [_saved(schema.SavedAlarm, alarm) for alarm in status.active.values()]
    untaken = [
        (_saved(schema.SavedAlarm, one), one.active) for one in status.events if isinstance(one, Alarm)
    ]
    return _saved(
        SavedMonitor,
        reporter,
        settings=msgspec.to_builtins(reporter.settings),
        status=_saved(schema.SavedStatus, status, active=alarms, untaken=untaken),
        window=_saved_window(window),
        history=_saved(schema.SavedHistory, history, rr_ms=np.array(history.rr_ms, np.float64)),
        verdict=_saved(schema.SavedVerdict, reporter.rhythm.verdict),
        ecg=ecg
        and _saved(
            schema.SavedEcgFeed, ecg, sequencer=_saved_sequencer(ecg.sequencer), segment=saved_segment
        ),
        rr=rr and _saved(schema.SavedRrFeed, rr, sequencer=_saved_sequencer(rr.sequencer), clock=rr_clock),
        sudden_over_bpm=reporter.rhythm.sinus_rate.sudden_over_bpm,
        ecg_cover_s=state.ecg_cover_s,
        guard=_saved(schema.SavedGuard, reporter.guard),
        usual_beats=_saved(schema.SavedUsualBeats, reporter.usual_beats),
        working_layout=working.working_layout(),
        working=working.pack(reporter.rules, segment.detector if segment else None),
    )


def _saved_window(window: RrWindow) -> schema.SavedWindow:
    rr_us, nn, place, end_s = (window.intervals[name].copy() for name in ("rr_us", "nn", "place", "end_s"))
    end_s[1:][end_s[1:] == end_s[:-1] + rr_us[1:] / US_PER_MS / 1000] = np.nan
    return schema.SavedWindow(
        rr_us.astype(np.int32), nn, place.astype(np.int32), end_s, window.run_length, window.last_t
    )


def _live_window(saved: schema.SavedWindow, settings: MonitorSettings) -> RrWindow:
    rows, last_s = [], 0.0
    columns = saved.rr_us, saved.nn, saved.place, saved.end_s
    for rr_us, nn, place, end_s in zip(*(column.tolist() for column in columns), strict=True):
        last_s = last_s + rr_us / US_PER_MS / 1000 if math.isnan(end_s) else end_s
        rows.append((rr_us, nn, place, last_s))
    window = RrWindow.of(rows, settings.window, settings.features)
    window.run_length, window.last_t = saved.run_length, saved.last_t
    return window


def _saved_sequencer(sequencer: Sequencer) -> schema.SavedSequencer:
    return _saved(
        schema.SavedSequencer,
        sequencer,
        jitter=_saved(schema.SavedJitter, sequencer.jitter),
        lateness=_saved(schema.SavedLateness, sequencer.lateness),
        held=[_saved(schema.SavedPiece, piece) for piece in sequencer.held],
        old=[_saved(schema.SavedPiece, piece) for piece in sequencer.old],
        checksums=bytes(sequencer.checksums),
        history=np.frombuffer(bytes(sequencer.history), np.float32),
    )


def _from_schema(saved: SavedMonitor) -> StreamState:
    settings = names.settings_of(saved.settings)
    window = _live_window(saved.window, settings)

    saved_segment = saved.ecg.segment if saved.ecg else None
    traces = saved_segment.traces if saved_segment else []
    rules, detector = None, None
    if saved.working_layout == working.working_layout():
        rules, detector = working.sound_parts(saved.working, traces)
    rules = rules or working.relearn_rules(window)
    segment = None
    if saved_segment:
        lag = unfiltered_lag(saved_segment.fs_hz)  # The saved one may be unset, before a hop.
        recent = [
            _live(DelayTracker, one, settings=settings.features, lag=lag) for one in saved_segment.recent
        ]
        detector = detector or working.relearn_detector(
            traces, recent, saved_segment.calibrated, settings.detector
        )
        clock = _live(Clock, saved_segment.clock)
        segment = _live(EcgSegment, saved_segment, "traces", clock=clock, recent=recent, detector=detector)

    rhythm = RhythmTracker(
        history=_live(IntervalHistory, saved.history, rr_ms=saved.history.rr_ms.tolist()),
        verdict=_live(Verdict, saved.verdict),
    )
    rhythm.sinus_rate.sudden_over_bpm = saved.sudden_over_bpm
    status = _live_status(saved.status, settings)
    reporter = Reporter(
        settings, status, window, rules, rhythm, saved.counts, saved.last_beat_t, saved.heartbeat_seen
    )
    reporter.guard = _live(Guard, saved.guard) if saved.guard else Guard()
    reporter.usual_beats = _live(UsualBeats, saved.usual_beats) if saved.usual_beats else UsualBeats()
    state = StreamState(reporter, ecg_cover_s=saved.ecg_cover_s)
    if saved.ecg:
        state.ecg = _live(EcgFeed, saved.ecg, sequencer=_live_sequencer(saved.ecg.sequencer), segment=segment)
    if saved.rr:
        rr_clock = saved.rr.clock and _live(Clock, saved.rr.clock)
        state.rr = _live(RrFeed, saved.rr, sequencer=_live_sequencer(saved.rr.sequencer), clock=rr_clock)
    check_restored(state)
    return state


def _live_status(saved: schema.SavedStatus, settings: MonitorSettings) -> StreamStatus:
    stream, state = saved.stream, None if saved.state is None else names.state_of(saved.state)
    active = {alarm.name: alarm for alarm in (names.alarm_of(one, stream, True) for one in saved.active)}
    events = [names.alarm_of(alarm, stream, raises) for alarm, raises in saved.untaken]
    status = _live(
        StreamStatus, saved, "untaken", state=state, active=active, events=events, off=settings.alarms.off
    )
    for name in [name for name in active if name not in ALARMS]:
        alarm = active.pop(name)
        t = max([alarm.t, *saved.last_change_t.values()]) + _TICK_S
        status.events.append(replace(alarm, t=t, active=False, message=names.UNKNOWN_ALARM))
    return status


def _live_sequencer(saved: schema.SavedSequencer) -> Sequencer:
    held, old = ([_live(Piece, piece) for piece in pieces] for pieces in (saved.held, saved.old))
    checksums, history = bytearray(saved.checksums), bytearray(saved.history.data)
    jitter, lateness = (
        _live(Jitter, saved.jitter),
        _live(Lateness, saved.lateness) if saved.lateness else Lateness(),
    )
    return _live(
        Sequencer,
        saved,
        jitter=jitter,
        lateness=lateness,
        held=held,
        old=old,
        checksums=checksums,
        history=history,
    )
