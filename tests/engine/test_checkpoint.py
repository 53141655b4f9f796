import json
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.service import sizes
from hrvstream.config import Settings, convert
from hrvstream.devices import encode
from hrvstream.engine import checkpoint, saving
from hrvstream.engine.engine import Engine
from hrvstream.engine.items import Arrival, Item
from hrvstream.errors import InputError
from hrvstream.monitor import EcgChunk, RrChunk
from tests.engine.checkpoints import make

SAMPLES = Path(make.__file__).parent
NOW = time.time()  # So that a busy machine makes no message late.


def moved(data, **table):
    engine = Engine(convert(table, Settings, "test"))
    engine.adopt(*saving.revive(engine, data))
    return engine


def results(engine, *payloads, topic=make.TOPIC, work=True):
    for payload in payloads:
        engine.admission.receive(topic, payload, Arrival(time.monotonic(), NOW))
    if work:
        engine.work(600)
    return [json.loads(engine.outbox.take().payload) for _ in range(len(engine.outbox))]


@pytest.fixture(scope="module")
def packed():
    return make.make()


@pytest.mark.parametrize("version", range(1, checkpoint.FORMAT + 1))
def test_the_sample_of_every_released_format_opens_and_carries_on(version):
    engine = moved((SAMPLES / f"format-{version}.checkpoint").read_bytes())
    assert [alarm.name for alarm in engine.summaries()[0].alarms] == ["bradycardia"]
    events = results(engine, *make.messages()[make.ANALYSED_S + make.WAITING_S :])
    beats = [event for event in events if event["type"] == "beat"]
    assert beats[0]["n"] > 80
    assert all(beat["rr_ms"] and beat["hrv"] for beat in beats)
    assert [(e["name"], e["active"]) for e in events if e["type"] == "alarm"] == [("bradycardia", False)]


def test_what_is_stored_does_not_change_without_a_new_format():
    """If this fails: raise `checkpoint.FORMAT`, add a migration, and run tests.engine.checkpoints.make."""
    assert make.schema() == (SAMPLES / f"format-{checkpoint.FORMAT}.schema").read_text()


def test_every_lead_of_waiting_input_is_saved_and_analysed_in_pieces():
    leads = {"II": np.arange(7500.0), "V": -np.arange(7500.0)}
    first = Engine(Settings())
    first.admission.admit("a")
    first.inbox.put("a", Item(EcgChunk(leads, 250, t=0), Arrival(0, 0)))
    assert first.inbox.size_bytes > 2 * 7500 * 8
    (item,) = moved(checkpoint.pack(saving.capture(first, "a", with_waiting=True))).inbox.waiting("a")
    pieces = [item.take_turn()[0] for _ in range(2)]
    for name, samples in leads.items():
        assert np.concatenate([piece.leads[name] for piece in pieces]).tolist() == samples.tolist()


@settings(max_examples=12)
@given(st.integers(0, 12), st.booleans())
def test_a_stop_halfway_through_a_backlog_changes_no_event(turns, timed):
    topic, rr_ms = "hrvstream/v1/in/a/rr", [1700.0 + n % 7 for n in range(100)]
    ends = [1000 + n * sum(rr_ms) / 1000 if timed or not n else None for n in range(4)]
    payloads = [encode(RrChunk(rr_ms, t=t, seq=seq)) for seq, t in enumerate(ends)]
    payloads.insert(2, payloads[1])
    first = Engine(Settings())
    results(first, *payloads[:-1], topic=topic, work=False)
    for _ in range(turns):
        first.work(0)
    before = results(first, work=False)
    second = moved(checkpoint.pack(saving.capture(first, "a", with_waiting=True)))
    after, undisturbed = (results(engine, payloads[-1], topic=topic) for engine in (second, first))
    assert after == undisturbed
    assert sum(event["type"] == "beat" for event in before + after) >= 400


@pytest.mark.parametrize("analysed", [3, 12, 50])
def test_messages_that_are_read_again_get_the_same_times_from_a_feeds_clock(analysed):
    feeds = [{"format": "polar-sensor-logger", "topic": "psl/{stream}/hr", "clock": "arrival"}]

    def read(engine, numbers):
        for n in numbers:
            report = {"timeStamp": 5000 + 800 * n + 170 * (n % 3), "hr": 75, "rr": [800]}
            arrival = Arrival(engine.clock(), 1e9 + 0.8 * n + n % 2, n)
            engine.admission.receive("psl/a/hr", json.dumps(report).encode(), arrival)

    first = Engine(convert({"feeds": feeds}, Settings, "test"))
    read(first, range(100))
    for _ in range(analysed):
        first.work(0)
    results(first, work=False)
    second = moved(checkpoint.pack(saving.capture(first, "a")), feeds=feeds)
    read(second, range(analysed, 100))
    again = results(second)
    assert again == results(first)
    assert sum(event["type"] == "beat" for event in again) == 100 - analysed


def test_a_long_queue_is_saved_whole_though_its_end_was_not_decoded(monkeypatch):
    monkeypatch.setattr("hrvstream.engine.admission.DECODED_AHEAD", 3)
    payloads = [encode(RrChunk([800 + n] * 8, t=None if n else 1000)) for n in range(10)]
    payloads[6] = b"{"
    topic, (first, other) = "hrvstream/v1/in/a/rr", (Engine(Settings()) for _ in range(2))
    for engine in (first, other):
        for payload in payloads:
            engine.admission.receive(topic, payload, Arrival(0, 1000))
    assert first.refusals.counts["malformed"] == 0
    second = moved(checkpoint.pack(saving.capture(first, "a", with_waiting=True)))
    saved, direct = ([e for e in results(engine) if e["type"] == "beat"] for engine in (second, other))
    assert [beat["rr_ms"] for beat in saved] == [800 + n for n in range(10) if n != 6 for _ in range(8)]
    assert [n for n, beat in enumerate(saved) if beat["sodp"] and beat["sodp"]["x_ms"] is None] == [48, 49]
    assert saved == direct
    assert first.refusals.counts["malformed"] == other.refusals.counts["malformed"] == 1


def test_new_settings_apply_at_once_and_the_window_and_alarms_carry_over(packed):
    engine = moved(packed, streams={"sample": {"window": {"size": 40}}})
    assert [alarm.name for alarm in engine.summaries()[0].alarms] == ["bradycardia"]
    events = results(engine, *make.messages()[make.ANALYSED_S + make.WAITING_S :][:10])
    assert {event["n"] for event in events if event["type"] == "beat"} == {40}


@given(st.data())
def test_any_changed_or_missing_byte_is_damage_and_never_a_newer_format(packed, data):
    at = data.draw(st.integers(0, 12) | st.integers(0, len(packed) - 1))
    flipped = packed[:at] + bytes([packed[at] ^ data.draw(st.integers(1, 255))]) + packed[at + 1 :]
    for damaged in (flipped, packed[:at]):
        with pytest.raises(InputError) as refusal:
            moved(damaged)
        assert refusal.value.reason == "damaged_state"


def test_a_checkpoint_with_full_windows_and_a_day_of_trends_is_small(physionet):
    size_bytes, _, stream = sizes.largest_checkpoint(sizes.messages_of(physionet, "mitdb/100"))
    assert size_bytes + sizes.day_bytes(stream.readings.trends._recent) <= 55_000


def test_the_signal_before_an_alarm_comes_back_as_it_was_sent():
    first = Engine(Settings())
    results(first, *make.messages()[:40])
    second = moved(checkpoint.pack(saving.capture(first, "sample")))
    end_t = first.streams["sample"].recorder.history.end_t
    before, after = (one.streams["sample"].recorder.history.cut(end_t - 25, end_t) for one in (first, second))
    assert [block.data for block in after.blocks] == [block.data for block in before.blocks] != []
    assert after.beats_t == before.beats_t
