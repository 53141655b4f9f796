"""An engine on Mosquitto is ready only while its results reach somebody."""

import signal
import stat
from pathlib import Path

import pytest

from tests.support.brokers import Mosquitto, Serve, Subscriber, wait_for
from tests.support.inline import Inline

ACL = (Path(__file__).parents[2] / "deploy/mosquitto/acl").read_text()
ENGINE = {"username": "hrvstream.engine"}


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def guarded(tmp_path):
    """With the shipped access list. Any password will do."""
    (tmp_path / "acl").write_text(ACL)
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}") as broker:
        yield broker


class Starting(Serve):
    def is_ready(self):
        return self.get("/readyz")[1] not in ("", "starting\n")


@pytest.mark.parametrize("right", ["read", "write"])
def test_it_is_not_ready_while_its_only_right_to_its_results_is_to(right, guarded, tmp_path, monkeypatch):
    for name, seconds in (("PERIOD_S", 0.2), ("RETRY_S", 0.2), ("PATIENCE_S", 1.0)):
        monkeypatch.setattr(f"hrvstream.runners.echo.{name}", seconds)

    def grant(rights):
        (tmp_path / "acl").write_text(
            ACL.replace("readwrite hrvstream/v1/out/#", f"{rights} hrvstream/v1/out/#")
        )
        guarded.process.send_signal(signal.SIGHUP)

    with Inline(broker=guarded.url, mqtt=ENGINE) as engine:
        grant(right)
        wait_for(lambda: "its own results" in engine.get("/readyz")[1], "the engine to notice")
        assert (engine.get("/readyz")[0], engine.metric("hrvstream_results_heard")) == (503, 0)
        grant("readwrite")
        wait_for(engine.is_ready)


def test_under_a_prefix_that_the_access_list_lacks_it_is_never_ready_and_says_why(guarded, tmp_path):
    with Starting(tmp_path, guarded, config='prefix = "ward"\nmqtt.username = "hrvstream.engine"') as engine:
        assert engine.get("/readyz")[0] == 503
        wait_for(lambda: "write and read ward/v1/out/#" in engine.log)


def test_it_warns_if_no_input_has_ever_arrived(broker, monkeypatch, caplog):
    monkeypatch.setattr("hrvstream.app.service.NO_INPUT_S", 0.1)
    with Inline(broker=broker.url) as engine:
        wait_for(lambda: "No input has arrived on hrvstream/v1/in/" in caplog.text)
        assert engine.is_ready()


def test_two_engines_with_one_id_are_not_ready_and_name_the_cause(broker, tmp_path, caplog):
    with (
        Inline(broker=broker.url, engine_id="twin") as first,
        Starting(tmp_path, broker, config='engine_id = "twin"') as second,
    ):
        cause = "same client id (hrvstream-twin)"
        wait_for(lambda: cause in caplog.text and cause in second.log, "both logs to name the cause")
        assert (first.get("/readyz")[0], second.get("/readyz")[0]) == (503, 503)


def test_a_retained_alarm_that_no_wildcard_delivered_is_found_and_cleared(broker):
    """Published after the engine has subscribed, it is not marked as retained. rabbitmq.py has the real
    case."""
    alarm = {"type": "alarm", "stream": "bed", "t": 1, "name": "bradycardia", "active": True}
    alarm |= {"severity": "critical", "onset": 0, "message": "Slow"}
    with Inline(broker=broker.url) as engine, Subscriber(broker) as seen:
        seen.publish("hrvstream/v1/out/bed/alarm/bradycardia", alarm, retain=True)
        seen.publish("hrvstream/v1/in/bed/rr", {"rr_ms": [800]})
        wait_for(lambda: engine.metric("hrvstream_alarm_active", stream="bed", name="bradycardia"))
        seen.publish("hrvstream/v1/in/bed/rr", {"rr_ms": [800] * 100})
        wait_for(lambda: not seen.last("bed", "alarm/bradycardia")["active"])


@pytest.mark.parametrize("is_listed", [True, False])
def test_the_subscriptions_of_an_earlier_prefix_or_feed_end(is_listed, broker, tmp_path):
    """Release 0.1.0 did not list them in the data folder."""
    data, feeds = tmp_path / "data", [{"format": "native", "topic": "gateway/{stream}/#"}]
    old_topics = ["old/v1/in/bed/rr"] + ["gateway/bed/rr"] * is_listed
    with Inline(broker=broker.url, data_dir=str(data), prefix="old", feeds=feeds):
        wait_for((data / "subscriptions").exists)
    if not is_listed:
        (data / "subscriptions").unlink()
    with Inline(broker=broker.url, data_dir=str(data)) as engine, Subscriber(broker) as seen:
        counts = []
        for lap in (1, 2):
            for topic in (*old_topics, "hrvstream/v1/in/bed/rr"):
                seen.publish(topic, {"rr_ms": [800]})
            wait_for(lambda lap=lap: len(seen.events("bed", "beat")) == lap)
            counts.append(engine.metric("hrvstream_messages_refused_total", reason="unknown_topic"))
    assert counts == ([0, 0] if is_listed else [1, 1])


@pytest.mark.parametrize("is_shared", [False, True])
def test_an_existing_data_folder_is_closed_to_others_unless_it_holds_other_things(
    is_shared, broker, tmp_path
):
    data = tmp_path / "data"
    for folder in (data, data / "checkpoints", *[data / "photos"] * is_shared):
        folder.mkdir()
        folder.chmod(0o755)
    with Inline(broker=broker.url, data_dir=str(data)):
        closed = data / "checkpoints" if is_shared else data
        assert stat.S_IMODE(closed.stat().st_mode) == 0o700
        assert stat.S_IMODE(data.stat().st_mode) == (0o755 if is_shared else 0o700)
