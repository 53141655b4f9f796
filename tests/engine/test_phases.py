"""The engine's part in the promise that a patient is either being monitored, or an alarm says so."""

import msgspec
import numpy as np
import pytest

from hrvstream.devices import encode
from hrvstream.engine import checkpoint
from hrvstream.engine.items import Arrival
from hrvstream.engine.phases import ON_STANDBY, TRANSITIONS, Cause, Phase
from hrvstream.monitor import Alarm, EcgChunk, Monitor, RrChunk, Status
from tests.engine.rig import Rig
from tests.support.signals import T0, arrests, chunks


def names(rig):
    return [alarm.name for alarm in rig.summary().alarms]


def live(rig, feed, each_s=1.0):
    for chunk in feed:
        rig.send("bed", chunk)
        rig.engine.work(60)
        rig.wait(each_s)
    return rig


@pytest.mark.parametrize("phase", Phase)
def test_no_phase_is_a_trap_and_only_a_person_begins_a_standby(phase):
    moves = TRANSITIONS[phase]
    if phase in ON_STANDBY:
        assert moves[Cause.RESUME] not in ON_STANDBY
    else:
        assert {cause for cause in moves if moves[cause] in ON_STANDBY} == {Cause.STANDBY, Cause.DISCHARGE}
        assert (moves.get(Cause.DATA, phase), moves.get(Cause.SILENCE, phase)) == (Phase.LIVE, Phase.LOST)


@pytest.mark.parametrize(
    "message",
    [
        lambda t: RrChunk([], t=t, contact=False),
        lambda t: RrChunk([3500], t=t),
        lambda t: EcgChunk([None] * 25, 250, t=t),
    ],
    ids=["off the skin", "unusable intervals", "a moment of nulls"],
)
def test_what_is_held_or_thrown_away_keeps_no_stream_alive(message):
    rig, alarmed = live(Rig(), chunks(arrests(20), t0=T0)), []
    for k in range(1, 20):
        alarmed.append(bool(names(live(rig, [message(T0 + 20 + 3.5 * k)], 3.5))))
    assert all(any(alarmed[k : k + 4]) for k in range(len(alarmed) - 3))
    assert alarmed[-1]


def test_unreadable_signal_and_then_silence_do_not_add_up_to_more_than_the_promise(monkeypatch):
    monkeypatch.setattr("hrvstream.monitor.alarms.arrest.ArrestAlarms.quiet", lambda *_: None)
    rig = live(Rig(), chunks(arrests(29, (20, 29)), t0=T0))
    assert names(rig) == []
    rig.wait(5.5)
    assert names(rig) == ["poor_signal"]
    rig.wait(5)
    assert "signal_lost" in names(rig)


def test_an_engine_that_has_fallen_behind_says_so_until_it_has_caught_up():
    feed = chunks(arrests(60), t0=T0)
    rig = live(Rig(), feed[:20])
    for chunk in feed[20:40]:
        rig.send("bed", chunk)
        rig.wait(1)
    for _ in range(10):
        rig.engine.work(0)
    (alarm,) = rig.events("bed", "alarm/signal_lost", work=False)
    assert "fallen behind" in alarm["message"]
    assert (names(rig), rig.summary().state) == ([], "ok")


def test_the_next_patient_ends_a_standby_though_no_eight_intervals_come_in_a_row():
    rig = live(Rig(), chunks(arrests(20), t0=T0))
    rig.command("bed", "discharge")
    rig.wait(30)
    feed = chunks(arrests(40, (30, 40)), size=125, t0=T0 + 50)
    assert names(live(rig, [chunk for k, chunk in enumerate(feed) if k % 10], 0.5)) == ["asystole"]


def test_an_inherited_lethal_alarm_outlasts_noise_silence_and_intervals():
    rig = Rig()
    rig.engine.inherit(Alarm("bed", T0, "ventricular_fibrillation", True, "critical", T0, "old"))
    rig.send(
        "bed",
        *chunks(np.random.default_rng(0).normal(0, 1, 70 * 250), t0=T0),
        RrChunk([800] * 99, t=T0 + 150),
    )
    assert names(rig) == ["ventricular_fibrillation"]
    rig.wait(20)
    assert names(rig) == ["ventricular_fibrillation", "signal_lost"]
    rig.send("bed", *chunks(arrests(70), t0=T0 + 170))
    assert names(rig) == []


def test_after_a_crash_a_quiet_line_is_asystole_if_the_stream_was_ok():
    rig = Rig()
    rig.engine.inherit(Status("bed", T0, "ok"))
    assert names(live(rig, chunks(arrests(8, (0, 8)), t0=T0))) == ["asystole"]


def test_a_failure_while_a_silence_is_judged_still_raises_its_alarm(monkeypatch):
    rig = live(Rig(), [RrChunk([800] * 9)])
    monkeypatch.setattr(Monitor, "lose_signal", lambda *_: 1 / 0)
    rig.wait(10)
    assert names(rig) == ["signal_lost"]


@pytest.mark.parametrize(
    ("is_lost", "standby", "phase"),
    [
        (False, None, Phase.LIVE),
        (True, None, Phase.LOST),
        (False, (False, False), Phase.STANDBY),
        (False, (True, False), Phase.DISCHARGED),
        (False, (True, True), Phase.AWAY),
        (True, (False, True), Phase.SILENT),
    ],
)
def test_the_flags_of_format_2_become_a_phase(is_lost, standby, phase, monkeypatch):
    saved = checkpoint.unpack(live(Rig(), [RrChunk([800] * 9)]).checkpoint("bed"), checkpoint.Checkpoint)
    tree = msgspec.msgpack.decode(msgspec.msgpack.encode(saved)) | {"is_lost": is_lost, "first_t": T0}
    del tree["phase"], tree["confirming_s"]
    tree["standby"] = standby and dict(
        zip(("is_discharged", "has_been_away"), standby, strict=True), intervals_in_a_row=8
    )
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT", 2)
        old = checkpoint.pack(tree)
    stream = Rig().take_over(old).engine.streams["bed"]
    assert (stream.phase, stream.standby and stream.standby.has_heartbeat) == (phase, standby and True)


@pytest.mark.parametrize("every", [4, 5, 7])
@pytest.mark.parametrize("stops", [(), [(25, 90)]], ids=["a beating heart", "an arrest"])
def test_a_link_that_passes_only_the_odd_message_has_an_alarm_that_stands(every, stops):
    rig, alarmed = Rig(), []
    for k, chunk in enumerate(chunks(arrests(90, *stops), t0=T0)):
        if k < 20 or k % every == 0:
            rig.engine.admission.receive("hrvstream/v1/in/bed/ecg", encode(chunk), Arrival(rig.now, T0 + k))
        rig.engine.work(60)
        rig.wait(1)
        alarmed.append(bool(names(rig)))
    assert not any(alarmed[:25])
    assert all(alarmed[36:])


def test_two_devices_are_forgotten_once_both_have_fallen_silent_on_standby():
    own, other = chunks(arrests(60), t0=T0), chunks(-arrests(20), t0=T0 - 3.3)
    rig = live(Rig(), [one for pair in zip(own[:20], other, strict=True) for one in pair], 0.5)
    assert names(rig) == ["poor_signal"]
    rig.command("bed", "standby")
    rig.wait(20)
    rig.command("bed", "resume")
    assert names(live(rig, own[40:43])) == []


def test_a_silence_that_raises_nothing_does_not_hold_up_the_next_on_its_way_through_the_log():
    logged = []
    rig, alarmed = Rig(log_silence=logged.append), []
    for k, chunk in enumerate(chunks(arrests(45, (20, 45)), t0=T0)):
        if k < 20 or k in (25, 30):
            rig.engine.admission.receive("hrvstream/v1/in/bed/ecg", encode(chunk), Arrival(rig.now, T0 + k))
        rig.engine.work(60)
        rig.wait(1)
        while logged:
            rig.engine.receive_silence(logged.pop(), Arrival(rig.now, T0 + k))
        alarmed.append(bool(names(rig)))
    assert alarmed.index(True) <= 35
