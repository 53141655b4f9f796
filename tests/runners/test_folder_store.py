"""An engine with a data folder, on Mosquitto."""

import json

import pytest

from hrvstream.engine import checkpoint
from hrvstream.runners.data_dir import DataDir
from tests.support.brokers import Mosquitto, Serve, Subscriber, run, wait_for
from tests.support.ward import Ward, endpoint_of

ROOMY = "allow_anonymous true\nmax_queued_messages 100000"
SETTINGS = "checkpoint_s = 600\nmonitor.alarms.signal_lost_s = 600"


def test_a_clean_restart_loses_nothing_and_a_crash_leaves_a_gap_and_the_alarms(sources, tmp_path):
    data = tmp_path / "data"
    with (
        Mosquitto(tmp_path, ROOMY) as broker,
        Serve(tmp_path, broker, "--data-dir", data, config=SETTINGS) as engine,
        Subscriber(broker) as seen,
    ):
        untimed = {"rr_ms": [1800 + 9 * (n % 3) for n in range(40)]}
        seen.publish("hrvstream/v1/in/slow/rr", untimed)
        seen.client.publish("hrvstream/v1/in/unkept/rr", json.dumps(untimed), 0)
        wait_for(lambda: len(seen.events("unkept", "beat")) == 40)
        with Ward(sources, 6, endpoint_of(broker), speed=4) as ward:
            ward.until_current()
            assert (
                "another hrvstream is using"
                in run("serve", "--broker", broker.url, "--data-dir", data).stderr
            )
            assert engine.stop() == 0
            seen.publish("hrvstream/v1/in/slow/rr", untimed)
            engine.start()
            ward.until_current()
            outcome = ward.finish()
        assert (outcome.lost, outcome.wrong, outcome.repeats) == ([], [], 0)
        assert seen.events("slow", "beat")[40]["sodp"]["x_ms"] is not None
        seen.publish("hrvstream/v1/in/unkept/rr", untimed)
        wait_for(lambda: len(seen.events("unkept", "beat")) == 80)
        assert seen.events("unkept", "beat")[40]["sodp"]["x_ms"] is None  # At QoS 0, some may have been lost.
        assert [alarm["name"] for alarm in engine.streams()["slow"]["alarms"]] == ["bradycardia"]

        for stream in ("fresh", "torn"):
            seen.publish(f"hrvstream/v1/in/{stream}/rr", untimed)
            path = DataDir(data).path_of(stream)
            wait_for(lambda path=path: path.exists() and b"bradycardia" in path.read_bytes(), "a checkpoint")
        engine.kill()
        path.write_bytes(path.read_bytes()[:-100])
        engine.start()
        assert "did not stop cleanly" in engine.log
        assert f"{path} is damaged" in engine.log
        assert (
            len(list((data / "damaged").iterdir()))
            == engine.metric("hrvstream_checkpoints_damaged_total")
            == 1
        )
        for stream in ("fresh", "torn"):
            wait_for(
                lambda stream=stream: engine.metric(
                    "hrvstream_alarm_active", stream=stream, name="bradycardia"
                )
            )
            seen.publish(f"hrvstream/v1/in/{stream}/rr", {"rr_ms": [2100]})
            wait_for(lambda stream=stream: len(seen.events(stream, "beat")) == 41)
        assert (seen.last("fresh", "beat")["n"], seen.last("torn", "beat")["n"]) == (41, 1)
        assert seen.last("fresh", "beat")["sodp"]["x_ms"] is None
    assert "Traceback" not in engine.log


def test_a_checkpoint_from_a_newer_release_stops_the_engine_and_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "FORMAT", checkpoint.FORMAT + 1)
    folder, data = DataDir(tmp_path), checkpoint.pack({"unheard of": True})
    folder.checkpoints()
    folder.write({folder.path_of("bed"): data})
    with Mosquitto(tmp_path) as broker:
        result = run("serve", "--broker", broker.url, "--http", 0, "--data-dir", tmp_path)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "newer hrvstream" in result.stderr
    assert folder.path_of("bed").read_bytes() == data


def test_a_write_that_fails_leaves_the_old_checkpoint_whole(tmp_path, monkeypatch):
    folder = DataDir(tmp_path)
    folder.checkpoints()
    folder.write({folder.path_of("bed"): b"old"})

    def full(_descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        folder.write({folder.path_of("bed"): b"new"})
    assert [path.read_bytes() for path in (tmp_path / "checkpoints").iterdir()] == [b"old"]
    assert folder.path_of("bed").stat().st_mode & 0o077 == 0
