"""The embedded broker through a full disk, an abandoned subscriber and a sudden end."""

import json
import os
import resource
import signal
import subprocess
from pathlib import Path

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support import free_port
from tests.support.brokers import Serve, Subscriber, wait_for
from tests.support.clusters import on_nats
from tests.support.inline import Inline
from tests.support.processes import descendants, still_running

SLOW = {"rr_ms": [1800 + 9 * (n % 3) for n in range(40)]}
PATIENT = "monitor.alarms.signal_lost_s = 600"
MIB = 2**20


def own_disk(folder):
    """A command that runs another with a disk of 32 MiB at `folder`, which no other process sees."""
    return ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=32m disk "$0" && exec "$@"', str(folder)]


def test_after_a_full_disk_it_recovers_by_itself_and_the_alarms_stand(tmp_path):
    data = tmp_path / "data"
    data.mkdir()
    service = Serve(tmp_path, None, "--data-dir", data, config=PATIENT)
    can_mount = subprocess.run([*own_disk(data), "true"], capture_output=True).returncode == 0
    service.command = own_disk(data) * can_mount + service.command
    with service:
        with Subscriber(service) as seen:
            seen.publish("hrvstream/v1/in/bed/rr", SLOW)
            wait_for(lambda: len(seen.events("bed", "beat")) == 40)
            filler = Path(f"/proc/{service.process.pid}/root{data}/filler")
            if can_mount:
                assert service.metric("hrvstream_log_limit_bytes") <= 16 * MIB
                with pytest.raises(OSError, match="No space"):
                    filler.write_bytes(bytes(32 * MIB))
            else:  # Writes then fail until the server is started again.
                resource.prlimit(descendants(service.process.pid)[-1], resource.RLIMIT_FSIZE, (1, 1))
            seen.client.publish("hrvstream/v1/in/other/rr", json.dumps(SLOW) + " " * 10_000, 1)
            wait_for(lambda: not service.is_ready(), "the failure to show")
        filler.unlink(missing_ok=True)
        wait_for(service.is_ready, "the service to recover")
        with Subscriber(service) as seen:
            seen.publish("hrvstream/v1/in/bed/rr", {"rr_ms": [1800]})
            assert wait_for(lambda: seen.last("bed", "beat"))["n"] == 41
            assert seen.last("bed", "alarm/bradycardia")["active"]
    assert "cannot write" in service.log
    assert "Traceback" not in service.log


def test_an_abandoned_subscriber_takes_only_so_much_disk_and_can_still_come_back():
    port, nats_port, received = free_port(), free_port(), []
    settings = {"cluster": {"retention_bytes": 8 * MIB}, "limits": {"max_message_bytes": 100_000}}

    def connect():
        client = Client(CallbackAPIVersion.VERSION2, "abandoned", clean_session=False)
        client.on_message = lambda _client, _data, message: received.append(message.payload)
        client.connect("127.0.0.1", port)
        return client

    def queued_bytes():
        info = on_nats(f"nats://127.0.0.1:{nats_port}", lambda nats: nats.api("STREAM.INFO.$MQTT_msgs"))
        return info["state"]["bytes"]

    with Inline(embedded={"mqtt": port, "nats": nats_port}, **settings) as service:
        service.port, client, subscribed = port, connect(), []
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.subscribe("results", 1)
        wait_for(lambda: client.loop(0.1) or subscribed)
        client.disconnect()
        with Subscriber(service) as other:
            for payload in [bytes(100_000)] * 60 + [b"newest"]:
                other.publish("results", payload)
        assert MIB < queued_bytes() <= 2 * MIB
        wait_for(lambda: service.metric("hrvstream_subscriber_queue_bytes") > MIB)
        assert service.metric("hrvstream_subscriber_queue_limit_bytes") == 2 * MIB
        client = connect()
        wait_for(lambda: client.loop(0.1) or b"newest" in received)
        client.disconnect()


def test_an_engine_that_died_with_its_broker_is_marked_offline_by_the_next(tmp_path):
    def online():
        return {
            state["engine"]: state["online"]
            for state in map(json.loads, (m.payload for m in seen.messages[:]))
        }

    data = tmp_path / "data"
    with Serve(tmp_path, None, "--data-dir", data, env={"TMPDIR": str(tmp_path)}) as first:
        watchdog, server = descendants(first.process.pid)
        for pid in (first.process.pid, watchdog):  # Or one of them would see the others go.
            os.kill(pid, signal.SIGSTOP)
        for pid in (server, watchdog):
            os.kill(pid, signal.SIGKILL)
        first.kill()
    wait_for(lambda: not still_running([server]))
    with (
        Serve(tmp_path, None, "--data-dir", data) as second,
        Subscriber(second, "hrvstream/v1/engine/+") as seen,
    ):
        wait_for(lambda: sorted(online().values()) == [False, True], "the first to be marked")
        (living,) = [name for name, is_online in online().items() if is_online]
        assert living.endswith(str(second.http_port))

        seen.messages.clear()
        seen.publish(f"hrvstream/v1/engine/{living}", {"engine": living, "online": False}, retain=True)
        wait_for(lambda: online().get(living), "the living one to put that right")
