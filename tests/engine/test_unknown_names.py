"""State that a later release has saved, with alarms, states and settings that this one does not have."""

import json

import msgspec
import pytest
from msgspec.structs import replace

from hrvstream.config import Settings
from hrvstream.devices import encode
from hrvstream.engine import checkpoint, saving
from hrvstream.engine.commands import Overrides
from hrvstream.engine.engine import Engine
from hrvstream.monitor import Alarm, Beat, Monitor, MonitorSettings, RrChunk, Status
from hrvstream.monitor.alarm_table import ALARMS
from hrvstream.monitor.saved import schema, snapshot
from hrvstream.monitor.saved.layout import layout
from hrvstream.monitor.saved.names import UNKNOWN_ALARM
from tests.engine.checkpoints import make
from tests.engine.test_checkpoint import moved, results

TOPIC = "hrvstream/v1/in/a/rr"
SLOW = [RrChunk([2000.0 + n % 3], t=1000.0 + 2 * n) for n in range(80)]
LATER = {"name": "torsades", "severity": "dire", "t": 1030.0, "onset": 1020.0, "message": "Twisting"}


def by_a_later_release(saved, **settings):
    tree = msgspec.msgpack.decode(saved[10:])
    tree["status"]["active"].append(LATER)
    tree["status"]["state"] = "calibrating"
    tree["settings"] |= {"ward": "east", "detector": "another"} | settings
    tree["settings"]["alarms"] |= {"torsades_s": 3, "off": ["pause", "bigeminy"]}
    return snapshot._ENVELOPE.seal(msgspec.msgpack.encode(tree), schema.VERSION)


@pytest.fixture
def later_checkpoint():
    engine = Engine(Settings())
    results(engine, *map(encode, SLOW[:20]), topic=TOPIC)
    saved = saving.capture(engine, "a")
    return replace(
        saved,
        monitor=by_a_later_release(saved.monitor),
        status=saved.status.replace(b'"ok"', b'"calibrating"'),
        alarms=[*saved.alarms, json.dumps(LATER | {"type": "alarm", "stream": "a", "active": True}).encode()],
        raised=saved.raised | {"torsades": 1},
        cleared_t={"bigeminy": 1.0},
        beats_by_kind={"fusion": 3},
        recorder=replace(saved.recorder, raised_t={"torsades": 1030.0}),
        overrides=Overrides(limits={"torsades_s": 3, "bradycardia_bpm": 45}, off=["pause", "bigeminy"]),
    )


def test_neither_format_holds_the_name_of_an_alarm_a_state_or_a_setting():
    described = make.schema() + "".join(layout(schema.SavedMonitor))
    for name in (*ALARMS, "warming_up", "critical", "tachycardia_bpm"):
        assert f"'{name}'" not in described
        assert f'"{name}"' not in described


def test_a_monitor_keeps_the_rest_and_says_that_it_ends_the_alarm():
    monitor = Monitor("a")
    for chunk in SLOW[:20]:
        monitor.feed(chunk)
    restored = Monitor.restore(Monitor.restore(by_a_later_release(monitor.save())).save())
    assert (restored.state, restored.settings.alarms.off) == ("warming_up", ("pause",))
    assert restored.alarms == monitor.alarms != ()
    assert restored.intervals().tolist() == monitor.intervals().tolist()
    ended, *rest = restored.feed(SLOW[20])
    assert ended == Alarm("a", ended.t, "torsades", False, "critical", 1020.0, UNKNOWN_ALARM)
    assert ended.t > LATER["t"]
    assert {type(event) for event in rest} >= {Beat, Status}


def test_the_limits_of_an_unknown_profile_stay_in_force():
    saved = Monitor("a", MonitorSettings(profile="neonatal")).save()
    limits = Monitor.restore(by_a_later_release(saved, profile="foetal")).settings.alarms
    assert (limits.bradycardia_bpm, limits.tachycardia_bpm) == (100, 200)


def test_a_limit_beyond_this_releases_range_does_not_cost_the_alarms_and_the_name(later_checkpoint):
    tree = msgspec.msgpack.decode(later_checkpoint.monitor[10:])
    wider = {"asystole_s": 1.5, "tachycardia_beats": 500}
    tree["settings"]["alarms"] |= wider
    monitor = snapshot._ENVELOPE.seal(msgspec.msgpack.encode(tree), schema.VERSION)
    overrides = Overrides(display_name="Ann", limits=wider)
    engine = moved(checkpoint.pack(replace(later_checkpoint, monitor=monitor, overrides=overrides)))
    (summary,) = engine.summaries()
    assert engine.streams["a"].overrides.display_name == "Ann"
    assert "bradycardia" in [alarm.name for alarm in summary.alarms]
    limits = engine.streams["a"].monitor.settings.alarms
    assert (limits.asystole_s, limits.tachycardia_beats) == (2, 300)


@pytest.mark.parametrize("phase", ["live", "dozing"])
def test_an_engine_lets_the_alarm_stand_for_a_minute_of_beats(later_checkpoint, phase, caplog):
    engine = moved(checkpoint.pack(replace(later_checkpoint, phase=phase)))
    assert engine.summaries()[0].state == "warming_up"
    limits = engine.streams["a"].monitor.settings.alarms
    assert (limits.bradycardia_bpm, limits.off) == (45, ("pause",))
    assert "torsades, which this release cannot judge" in caplog.text
    assert "['bigeminy', 'torsades_s']" in caplog.text

    events = results(engine, *map(encode, SLOW[20:40]), topic=TOPIC)
    engine = moved(checkpoint.pack(saving.capture(engine, "a")))
    assert [alarm.name for alarm in engine.summaries()[0].alarms] == ["bradycardia", "torsades"]
    assert engine.streams["a"].recorder.standing.keys() == {"bradycardia", "torsades"}

    events += results(engine, *map(encode, SLOW[40:]), topic=TOPIC)
    alarms = [(one["name"], one["active"], one["message"]) for one in events if one["type"] == "alarm"]
    assert alarms == [("torsades", False, UNKNOWN_ALARM)]
    assert engine.streams["a"].recorder.standing.keys() == {"bradycardia"}


def test_a_retained_alarm_of_a_later_release_does_not_stay_for_ever(later_checkpoint):
    engine = Engine(Settings())
    engine.inherit(checkpoint.read_retained(later_checkpoint.alarms[-1]))
    events = results(engine, *map(encode, SLOW[20:]), topic=TOPIC)
    assert [one["active"] for one in events if one.get("name") == "torsades"] == [False]
