"""One worker at a time, on a real server. Each test has a prefix, and so a log, of its own."""

import json
import re
import time

import pytest

from hrvstream.engine import checkpoint
from hrvstream.errors import InputError
from hrvstream.runners.cluster.subjects import partition_of, subject_of, topic_of
from tests.support.brokers import Embedded, Subscriber, run, wait_for
from tests.support.clusters import on_nats
from tests.support.inline import Inline

SLOW = {"rr_ms": [1800 + 9 * (n % 3) for n in range(40)]}


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Embedded(tmp_path_factory.mktemp("broker")) as broker:
        wait_for(lambda: "Ready" in broker.log)
        yield broker


class Rig:
    def __init__(self, broker, prefix, seen):
        self.broker, self.prefix, self.seen = broker, prefix, seen

    def worker(self, **settings):
        usual = {"monitor": {"alarms": {"signal_lost_s": 600}}, "cluster": {"partitions": 3}}
        return Inline(nats=self.broker.nats_url, prefix=self.prefix, **usual | settings)

    def send(self, stream, payload, leaf="rr"):
        self.seen.publish(f"{self.prefix}/v1/in/{stream}/{leaf}", payload)

    def beats(self, stream, count):
        def distinct():
            return list({beat["t"]: beat for beat in self.seen.events(stream, "beat")}.values())

        wait_for(lambda: len(distinct()) >= count, f"{count} beats")
        return distinct()

    def state(self, job):
        async def on_bucket(connection):
            return await job(await connection.jetstream.key_value(f"{self.prefix}-state"))

        return on_nats(self.broker.nats_url, on_bucket)

    def api(self, what, request=None):
        return on_nats(self.broker.nats_url, lambda connection: connection.api(what, request))


@pytest.fixture
def rig(broker, request):
    name = re.sub(r"\W", "", request.node.name)
    prefix = name[5:30] + name[-10:]  # Its end tells a test's cases apart.
    with Subscriber(broker, f"{prefix}/v1/out/#") as seen:
        yield Rig(broker, prefix, seen)


def key_of(stream):
    return f"checkpoint.{partition_of(stream, 3)}.{stream}"


def test_what_is_sent_while_no_worker_runs_is_analysed_without_a_gap_or_a_repeat(rig):
    with rig.worker():
        rig.send("bed", SLOW)
        rig.beats("bed", 40)
    rig.send("bed", SLOW)
    with rig.worker(cluster={"partitions": 5}) as worker:
        assert rig.beats("bed", 80)[40]["sodp"]["x_ms"] is not None
        assert len(rig.seen.events("bed", "beat")) == 80
        assert worker.metric("hrvstream_alarms_raised_total", stream="bed", name="bradycardia") == 1
        assert worker.partitions() == 3


def test_a_silence_is_repeated_exactly_by_a_worker_that_reads_the_log_again(rig):
    with rig.worker(monitor={"alarms": {"signal_lost_s": 1}}):
        rig.send("bed", SLOW)
        wait_for(lambda: rig.seen.last("bed", "alarm/signal_lost").get("active"))
        rig.send("bed", b"{not json")
        rig.send("bed", SLOW)
        wait_for(lambda: len({alarm["t"] for alarm in rig.seen.events("bed", "alarm/signal_lost")}) == 3)
    first_time = {message.payload for message in rig.seen.messages}
    rig.api(f"STREAM.PURGE.KV_{rig.prefix}-state")
    rig.seen.messages.clear()
    with rig.worker():
        wait_for(lambda: {message.payload for message in rig.seen.messages} >= first_time, "the same events")
    assert {message.payload for message in rig.seen.messages} == first_time


def test_a_damaged_checkpoint_is_set_aside_and_its_alarm_is_not_forgotten(rig, caplog):
    with rig.worker():
        rig.send("bed", SLOW)
        rig.beats("bed", 40)
    rig.state(lambda bucket: bucket.put(key_of("bed"), b"rubbish"))
    with rig.worker() as worker:
        wait_for(lambda: worker.metric("hrvstream_alarm_active", stream="bed", name="bradycardia"))
        rig.send("bed", {"rr_ms": [800], "t": 5})
        assert rig.beats("bed", 41)[-1]["n"] == 1
        assert worker.metric("hrvstream_checkpoints_damaged_total") == 1
    assert "checkpoint of bed is damaged" in caplog.text
    assert rig.state(lambda bucket: bucket.get("damaged.bed")).value == b"rubbish"


def test_a_newer_checkpoint_that_nobody_can_read_is_kept_and_its_stream_is_monitored(
    rig, monkeypatch, caplog
):
    with rig.worker():
        rig.send("bed", SLOW)
        rig.beats("bed", 40)
    stored = rig.state(lambda bucket: bucket.get(key_of("bed"))).value
    with pytest.raises(InputError) as refusal:  # As release 0.1.0 reads it.
        checkpoint.unpack(stored, checkpoint.Checkpoint)
    assert refusal.value.reason == "damaged_state"
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT", checkpoint.FORMAT + 1)
        data = checkpoint.pack({})
    rig.state(lambda bucket: bucket.put(key_of("bed"), data))
    with rig.worker() as worker:
        wait_for(lambda: worker.metric("hrvstream_alarm_active", stream="bed", name="bradycardia"))
        rig.send("bed", {"rr_ms": [800], "t": 5})
        assert rig.beats("bed", 41)[-1]["n"] == 1
    assert "checkpoint of bed is from a newer" in caplog.text
    assert rig.state(lambda bucket: bucket.get("damaged.bed")).value == data


def test_a_server_newer_than_those_tested_is_named(rig, monkeypatch, caplog):
    with rig.worker():
        assert "newer than any" not in caplog.text
    monkeypatch.setattr("hrvstream.runners.cluster.connection.NEWEST_TESTED_SERVER", (2, 14))
    with rig.worker():
        assert "newer than any that this release was tested with (2.14)" in caplog.text


def test_an_evicted_stream_leaves_no_checkpoint(rig):
    def keys():
        return rig.api(f"STREAM.INFO.KV_{rig.prefix}-state", {"subjects_filter": ">"})["state"]["subjects"]

    with rig.worker():
        rig.send("bed", SLOW)
        rig.beats("bed", 40)
    assert [key for key in keys() if key.endswith(key_of("bed"))]
    with rig.worker(monitor={"alarms": {"signal_lost_s": 0.5}}, limits={"idle_s": 1}):
        wait_for(lambda: not [key for key in keys() if "bed" in key], "the checkpoint to go")
    with rig.worker() as worker:
        assert worker.streams() == {}


@pytest.mark.parametrize("cause", ["full", "late"])
def test_unread_input_is_a_gap_when(cause, rig, broker):
    """The log has overflowed, or the worker has been away for too long."""
    cluster = {"partitions": 1} | ({"retention_bytes": 2**20} if cause == "full" else {"max_catch_up_s": 4})
    with rig.worker(cluster=cluster):
        rig.send("bed", SLOW)
        rig.beats("bed", 40)
    rig.send("bed", {"rr_ms": [1000]})
    if cause == "full":
        for _ in range(110):
            rig.send("filler", b" " * 10_000)
    else:
        time.sleep(4.5)
    with rig.worker(cluster=cluster) as worker:
        wait_for(lambda: worker.metric("hrvstream_log_gaps_total"))
        rig.send("bed", {"rr_ms": [1810, 1800]})
        last = rig.beats("bed", 42)[40]
        assert (last["rr_ms"], last["sodp"]["x_ms"]) == (1810, None)
        assert rig.seen.events("bed", "error")[0]["reason"] == "overloaded"
        if cause == "full":
            wait_for(lambda: worker.metric("hrvstream_log_limit_bytes") == 2**20)
            assert worker.metric("hrvstream_log_bytes") > 0.95 * 2**20


def test_a_worker_makes_the_log_again_if_the_server_loses_it(rig):
    with rig.worker() as worker:
        for stream in ("KV_{}-workers", "KV_{}-state", "{}-log"):
            rig.api(f"STREAM.DELETE.{stream.format(rig.prefix)}")
        wait_for(lambda: worker.metric("hrvstream_log_gaps_total") and worker.partitions() == 3)
        rig.send("bed", SLOW)
        rig.beats("bed", 40)


def test_other_formats_reach_the_worker_that_has_their_stream(rig):
    feeds = [
        {"format": "json", "topic": "gate.way/#", "stream_field": "who", "rr_field": "rr"},
        {"format": "ble-heart-rate", "topic": f"{rig.prefix}/v1/in/{{stream}}/2a37"},
    ]
    names = [f"strap-{n}" for n in range(6)]
    with rig.worker(feeds=feeds) as first, rig.worker(feeds=feeds) as second:
        wait_for(lambda: first.partitions() + second.partitions() == 3)
        for name in names:
            rig.seen.publish("gate.way/a/b", {"who": name, "rr": [800]})
            rig.beats(name, 1)
            rig.send(name, b"103c0004", leaf="2a37")
            assert [(beat["rr_ms"], beat["n"]) for beat in rig.beats(name, 2)] == [(800, 1), (1000, 2)]
        rig.seen.publish("gate.way", {"who": "strap-0", "rr": "fast"})
        rig.seen.publish(f"{rig.prefix}/v1/in/strap-1", SLOW)
        for name, reason in (("strap-0", "malformed"), ("strap-1", "unknown_topic")):
            assert wait_for(lambda name=name: rig.seen.last(name, "error"))["reason"] == reason
    with pytest.raises(InputError, match="level of its own"), rig.worker(feeds=[feeds[0] | {"topic": "#"}]):
        pass


def test_each_part_of_a_relayed_message_reaches_its_stream(rig):
    feeds = [
        {"format": "ble-heart-rate", "topic": "batch/+", "stream_field": "*.id", "data_field": "*.value"},
        {"format": "native", "topic": "own/{stream}/rr"},
    ]
    batch = [{"id": name, "value": value} for value in ("103c0004", "zz") for name in "ab"]
    with rig.worker(feeds=feeds):
        rig.seen.publish("batch/1", batch)
        rig.seen.publish("own/c/rr", {"timestamp": 1, "rr_ms": [1000]})
        for name, reason in (("a", "malformed"), ("b", "malformed"), ("c", "ignored_field")):
            assert rig.beats(name, 1)[0]["rr_ms"] == 1000
            assert wait_for(lambda name=name: rig.seen.last(name, "error"))["reason"] == reason


@pytest.mark.parametrize("relayed", [False, True])
def test_a_straps_clocks_carry_over_to_the_next_worker(relayed, rig):
    topic = f"psl-{rig.prefix}/{{stream}}/hr" if relayed else f"{rig.prefix}/v1/in/{{stream}}/hr"
    feeds = [{"format": "polar-sensor-logger", "topic": topic, "clock": "arrival"}]
    for lap in range(2):
        with rig.worker(feeds=feeds):
            for number in range(5 * lap, 5 * lap + 5):
                report = {"timeStamp": 5000 + 800 * number + 170 * (number % 3), "hr": 75, "rr": [800]}
                rig.seen.publish(topic.format(stream="strap"), report)
            beats = rig.beats("strap", 5 * lap + 5)
    assert abs(beats[0]["t"] - time.time()) < 100
    assert [beat["t"] - beats[0]["t"] for beat in beats] == pytest.approx(
        [0.8 * n for n in range(10)], abs=1e-4
    )


def test_replay_reruns_a_streams_stored_input_under_other_settings(rig):
    def replay(*arguments):
        return run("replay", *arguments, "--nats", rig.broker.nats_url, env={"HRVSTREAM_PREFIX": rig.prefix})

    with rig.worker(streams={"*-rerun": {"alarms": {"bradycardia_bpm": 20}}}):
        rig.send("bed", {"rr_ms": [900], "t": 10})
        rig.beats("bed", 1)
        since = time.time()
        for t in (1000, 1072.351):
            rig.send("bed", SLOW | {"t": t})
            rig.send("other", SLOW)
        original, names = rig.beats("bed", 81)[1:], set()
        for _ in range(2):  # The second is no repeat of the first.
            result = replay("log:bed", "--since", since, "--speed", 0)
            name = re.search(r" as (bed-\w+-rerun)\n", result.stderr)[1]
            assert rig.beats(name, 80)[-1]["n"] == 80
            assert [beat["t"] for beat in rig.beats(name, 80)] == [beat["t"] for beat in original]
            assert not rig.seen.events(name, "alarm/bradycardia")
            names.add(name)
        assert len(names) == 2
        assert rig.seen.events("bed", "alarm/bradycardia")
    too_early = replay("log:bed", "--since", since - 3600, "--duration", 600)
    assert too_early.returncode == 2
    assert "nothing of bed in that time; the next is at" in too_early.stderr
    absent = replay("log:nobody")
    assert (absent.returncode, absent.stderr) == (2, "hrvstream: the log holds nothing of nobody\n")


def test_the_server_partitions_and_spells_topics_as_we_reckon(rig):
    with rig.worker():
        pass
    topics = [f"bed-{n}/ecg" for n in range(20)] + ["A:B/x.y//z", "é/rr"]
    for topic in topics:
        rig.seen.publish(f"{rig.prefix}/v1/in/{topic}", json.dumps({}).encode())
    root = f"$HRVSTREAM.{rig.prefix}.log"
    expected = {f"{root}.{partition_of(topic.split('/')[0], 3)}.{subject_of(topic)}" for topic in topics}

    def stored():
        state = rig.api(f"STREAM.INFO.{rig.prefix}-log", {"subjects_filter": f"{root}.*.*.>"})["state"]
        return state.get("subjects", {}).keys()

    wait_for(lambda: len(stored()) == len(topics))
    assert stored() == expected
    assert [topic_of(subject_of(topic)) for topic in topics] == topics
