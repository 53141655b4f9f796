"""What the engine makes of remarks, and of messages that are refused only in part."""

import json

import pytest

from hrvstream.config import Settings
from hrvstream.engine import admission
from hrvstream.engine.engine import Engine
from tests.engine.rig import Rig


def test_a_timestamp_is_remarked_on_once_and_the_run_goes_on_unbroken(monkeypatch):
    monkeypatch.setattr("hrvstream.engine.refusals.REPEAT_S", 0)
    rig = Rig()
    for second in range(5):
        message = {"timestamp": second, "rr_ms": [1000]}
        rig.engine.admission.receive("hrvstream/v1/in/a/rr", json.dumps(message).encode())
    beats, [error] = rig.events("a", "beat"), rig.events("a", "error")
    assert [beat["n"] for beat in beats] == [1, 2, 3, 4, 5]
    assert (error["reason"], "`timestamp`" in error["message"]) == ("ignored_field", True)
    assert not any(rig.engine.refusals.counts.values())


@pytest.mark.parametrize("decoded_ahead", [1000, 1], ids=["at once", "from a long queue"])
def test_a_bad_notification_breaks_the_run_just_where_it_was(monkeypatch, decoded_ahead):
    monkeypatch.setattr(admission, "DECODED_AHEAD", decoded_ahead)
    rig = Rig(feeds=[{"format": "ble-heart-rate", "topic": "gw/{stream}", "data_field": "data.*"}])
    good = "10460004"
    for batch in ([good] * 40, [good, good, "zz", good, good, good, good]):
        rig.engine.admission.receive("gw/a", json.dumps({"data": batch}).encode())
    beats = rig.events("a", "beat")
    assert len(beats) == 46
    assert [n for n, beat in enumerate(beats) if beat["sodp"] and beat["sodp"]["x_ms"] is None and n > 2] == [
        42,
        43,
    ]
    assert [error["reason"] for error in rig.events("a", "error")] == ["malformed"]


def test_what_arrives_is_dated_by_the_engines_own_clock():
    rig = Rig()
    rig.engine = Engine(Settings(), lambda: rig.now, unix_time=lambda: 5000.0)
    rig.engine.admission.receive("hrvstream/v1/in/a/rr", b'{"rr_ms": [800]}')
    rig.engine.admission.receive("hrvstream/v1/in/b/rr", b"{")
    rig.engine.admission.receive_oversized("hrvstream/v1/in/c/rr", 1 << 30)
    events = rig.events("a", "beat") + rig.events("b", "error") + rig.events("c", "error")
    assert [event["t"] for event in events] == [5000.0] * 3
