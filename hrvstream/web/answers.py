"""One worker's answers to the page's questions, read from its engine."""

import math
import time
from collections.abc import Callable

import msgspec
import numpy as np
from msgspec import Raw
from msgspec.structs import asdict

from hrvstream.compiled.arrays import Floats
from hrvstream.engine.alarm_log.log import AlarmLog
from hrvstream.engine.engine import Engine
from hrvstream.engine.readings import Summary
from hrvstream.engine.stream import Stream
from hrvstream.monitor.alarm_table import AlarmName
from hrvstream.web import care, plot_data
from hrvstream.web.questions import (
    Answer,
    Census,
    CommandResult,
    Entry,
    Item,
    Patient,
    Question,
    Row,
    SettingsOf,
    Summaries,
    Tiles,
    Trend,
    WhatCameOf,
)

# What is drawn, and a few seconds more: the sweep trails the data, and its filter has to settle.
TILE_ECG_S = 8.0
PATIENT_ECG_S = 15.0
TILE_INTERVALS = 60
RATE_INTERVALS = 8
RATE_SPAN_MS = 6000.0
LEAST_SOUND_S = 5.0  # The wait for a page's next request, and then the critical pattern's pulses.
NEVER_S = 1e9
_BEST_FIRST = ("ok", "poor_signal", "lead_off")

_decode = msgspec.json.Decoder(Question).decode
_encode = msgspec.json.Encoder().encode


class Answerer:
    def __init__(self, engine: Engine, unready: Callable[[], str | None]) -> None:
        self._engine = engine
        self._unready = unready

    def answer(self, question: bytes) -> bytes:
        try:
            asked = _decode(question)
        except msgspec.DecodeError:  # From a worker of another release, which takes this as no answer.
            return b""
        return _encode(
            Answer(self._items(asked, time.monotonic()), self._unready(), self._engine.alarm_log.trouble)
        )

    def _items(self, question: Question, now: float) -> list[Item]:
        streams = {stream.id: stream for stream in self._engine.watched()}
        log = self._engine.alarm_log
        match question:
            case Census():
                return [_row(stream, now, log) for stream in streams.values()]
            case Summaries():
                return [_entry(s, now, asdict(s.summary(now)) | care.of(s, log)) for s in streams.values()]
            case Tiles():
                present = [streams[name] for name in question.streams if name in streams]
                return [_entry(stream, now, _tile(stream, now) | care.of(stream, log)) for stream in present]
            case Patient():
                stream = streams.get(question.stream)
                return [_entry(stream, now, self._patient(stream, now, question))] if stream else []
            case Trend():
                stream = streams.get(question.stream)
                return [_entry(stream, now, stream.readings.trends.series(question.step_s))] if stream else []
            case SettingsOf():
                stream = streams.get(question.stream)
                return [_entry(stream, now, care.settings(stream, self._engine.settings))] if stream else []
            case WhatCameOf():
                result = self._result(question, streams.get(question.stream))
                return [Entry(question.stream, 0.0, Raw(_encode(result)))] if result else []

    def _result(self, question: WhatCameOf, stream: Stream | None) -> CommandResult | None:
        engine, outcome = self._engine, self._engine.outcomes.get(question.command_id)
        if outcome and outcome.refusal:
            return CommandResult((str(outcome.refusal), outcome.refusal.reason))
        if outcome and stream:
            return CommandResult(None, care.settings(stream, engine.settings), engine.is_saved(outcome))
        return None

    def _patient(self, stream: Stream, now: float, question: Patient) -> dict[str, object]:
        summary, monitor = stream.summary(now), stream.monitor
        return _basics(stream, summary, monitor.intervals(), now) | {
            **care.of(stream, self._engine.alarm_log),
            "ecg": plot_data.ecg(monitor, PATIENT_ECG_S, monitor.leads),
            "beats": list(stream.readings.recent_beats),
            "cleared": [alarm for alarm in stream.alarms.values() if not alarm.active],
            "rr_plots": plot_data.rr_plots(monitor),
            "window": summary.window,
            "cloud": plot_data.cloud(monitor, summary.window) if question.with_cloud else None,
        }


def _tile(stream: Stream, now: float) -> dict[str, object]:
    """It has room for one lead, and for the marks of ectopic and paced beats."""
    rr_ms, leads = stream.monitor.intervals(), stream.monitor.leads
    best = sorted(leads, key=lambda lead: _BEST_FIRST.index(leads[lead]))[:1]
    ecg = plot_data.ecg(stream.monitor, TILE_ECG_S, best)
    since_t = ecg[0].start_t if ecg else math.inf
    return _basics(stream, stream.summary(now), rr_ms, now) | {
        "ecg": ecg,
        "beats": [
            (t, k) for t, k in stream.readings.recent_beats if t >= since_t and k not in ("normal", "unknown")
        ],
        "rr_ms": plot_data.pack(rr_ms[-TILE_INTERVALS:]),
    }


def _basics(stream: Stream, summary: Summary, rr_ms: Floats, now: float) -> dict[str, object]:
    rate = {"hr_bpm": None if summary.hr_bpm is None else _mean_rate_bpm(rr_ms)}
    return {
        "stream": stream.id,
        "state": summary.state,
        "age_s": None if stream.analysed_at is None else _age_s(stream, now),
        "beat_t": summary.beat and summary.beat.t,
        "rhythm": summary.rhythm,
        "alarms": summary.alarms,
        "leads": list(stream.monitor.leads.items()) if summary.state != "offline" else [],
        "values": rate | plot_data.values(summary.beat, summary.window),
    }


def _mean_rate_bpm(rr_ms: Floats) -> float | None:
    """Over a few beats, as bedside monitors do: from beat to beat, an irregular rate cannot be read."""
    newest = rr_ms[-RATE_INTERVALS:]
    breaks = np.flatnonzero(np.isnan(newest))
    newest_ms = (newest[breaks[-1] + 1 :] if len(breaks) else newest).tolist()
    while len(newest_ms) > 2 and sum(newest_ms) > RATE_SPAN_MS:
        del newest_ms[0]
    return 60_000 * len(newest_ms) / sum(newest_ms) if newest_ms else None


def _entry(stream: Stream, now: float, content: object) -> Entry:
    return Entry(stream.id, _age_s(stream, now), Raw(_encode(content)))


def _row(stream: Stream, now: float, log: AlarmLog) -> Row:
    row, standby = Row(stream.id, _age_s(stream, now), stream.state, ()), stream.standby
    if stream.alarms:
        row.alarms = tuple([name for name, alarm in stream.alarms.items() if alarm.active])
        row.acknowledged = tuple(
            [name for name in row.alarms if log.is_acknowledged(stream.recorder.standing.get(name))]
        )
        row.fleeting = _fleeting(stream, now, log)
    if standby:
        row.is_on_standby, row.has_heartbeat_on_standby = True, standby.has_heartbeat
    row.has_unseen, row.display_name = stream.id in log.index.unseen, stream.overrides.display_name
    return row


def _fleeting(stream: Stream, now: float, log: AlarmLog) -> tuple[AlarmName, ...]:
    """One long message, or a backlog, can raise and clear an alarm between two requests of a page."""
    names = []
    for name, raised_at in stream.raised_at.items():
        if now - raised_at < LEAST_SOUND_S and not stream.is_active(name):
            episodes = (one for one in log.index.newest_first(stream.id) if one.name == name)
            if not log.is_acknowledged(next(episodes, None)):
                names.append(name)
    return tuple(names)


def _age_s(stream: Stream, now: float) -> float:
    return NEVER_S if stream.analysed_at is None else now - stream.analysed_at
