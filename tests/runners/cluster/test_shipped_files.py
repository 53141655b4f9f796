"""deploy/nats, on three real servers."""

import json
import re

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.brokers import Mosquitto, Subscriber, wait_for
from tests.support.clusters import DEPLOY, ThreeNodes, Worker

PATIENT = {"HRVSTREAM_MONITOR_ALARMS_SIGNAL_LOST_S": "600"}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ThreeNodes(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def worker(cluster, tmp_path):
    with Worker(tmp_path, cluster, PATIENT | {"HRVSTREAM_ENGINE_ID": "a"}) as worker:
        yield worker


def send_rr(client, rr_ms):
    client.publish("hrvstream/v1/in/bed/rr", {"rr_ms": [rr_ms + 9 * (n % 3) for n in range(40)]})


def test_a_device_that_gives_the_engines_id_does_not_displace_it(cluster, worker):
    for node in cluster.nodes:
        device = Client(CallbackAPIVersion.VERSION2, "hrvstream-a")
        device.username_pw_set("bed-1", cluster.passwords["bed-1"])
        device.tls_set_context(cluster.context)
        device.connect("127.0.0.1", node.port)
        wait_for(lambda device=device: device.loop(0.1) or device.is_connected())
        assert device.is_connected()
        device.disconnect()
    with Subscriber(cluster.nodes[0], **cluster.login("gateway")) as seen:
        seen.publish("hrvstream/v1/in/other/rr", {"rr_ms": [800]})
        wait_for(lambda: seen.events("other", "beat"))
    assert worker.metric("hrvstream_broker_reconnects_total") == 0


def test_a_bridge_carries_alarms_and_the_engines_state_and_leaves_nothing_retained(cluster, worker, tmp_path):
    bridge = (DEPLOY / "nats/mosquitto-bridge.conf").read_text()
    bridge = re.sub(r"NODE_(\d):8883", lambda n: f"127.0.0.1:{cluster.nodes[int(n[1]) - 1].port}", bridge)
    bridge = bridge.replace("CA_FILE", str(cluster.ca_file)).replace(
        "GATEWAY_PASSWORD", cluster.passwords["gateway"]
    )
    with Subscriber(cluster.nodes[0], **cluster.login("gateway")) as seen:
        send_rr(seen, 1800)
        wait_for(lambda: seen.last("bed", "alarm/bradycardia").get("active"))
    with Mosquitto(tmp_path, f"allow_anonymous true\n{bridge}") as old, Subscriber(old) as there:
        wait_for(lambda: there.on("/engine/a"), "the engine's state to cross the bridge")
        send_rr(there, 800)
        wait_for(lambda: there.last("bed", "alarm/bradycardia").get("active") is False)
        wait_for(lambda: len(there.events("bed", "beat")) >= 40)
        with Subscriber(old) as late:
            there.publish("hrvstream/v1/out/end", b"x")
            wait_for(lambda: late.on("/end"))
        assert [message.topic for message in late.messages if message.retained] == []

        worker.kill()
        wait_for(lambda: not json.loads(there.on("/engine/a")[-1].payload)["online"], "the last will")
