"""On a real RabbitMQ, which the ordinary run leaves out. It needs Debian's rabbitmq-server.

pytest tests/runners/rabbitmq.py
"""

import contextlib
import os
import shutil
import signal

import pytest

from tests.support import free_port, program
from tests.support.brokers import Process, Serve, Subscriber, is_listening, wait_for
from tests.support.processes import descendants

SCRIPT = "/usr/lib/rabbitmq/bin/rabbitmq-server"  # The one on PATH would change to the system's own user.
ERLANG = "+S 1:1 +sbwt none -kernel inet_dist_use_interface {127,0,0,1}"
PATIENT = "monitor.alarms.signal_lost_s = 600"


class RabbitMq(Process):
    def __init__(self, folder, epmd_port):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        (folder / "plugins").write_text("[rabbitmq_mqtt].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            "distribution.listener.interface = 127.0.0.1\n"
        )
        env = {
            "HOME": folder,
            "ERL_EPMD_PORT": epmd_port,
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": ERLANG,
            "RABBITMQ_NODENAME": f"test{self.port}@localhost",
            "RABBITMQ_DIST_PORT": free_port(),
            "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins",
            "RABBITMQ_MNESIA_BASE": folder / "mnesia",
            "RABBITMQ_LOG_BASE": folder / "log",
        }
        command = [shutil.which(SCRIPT) or program("rabbitmq-server")]
        super().__init__(folder / "rabbitmq.log", command, {name: str(value) for name, value in env.items()})

    def is_ready(self):
        return is_listening(self.port)

    def kill(self):
        for pid in descendants(self.process.pid):  # The script's child is the server.
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        super().kill()


@pytest.fixture
def broker(tmp_path):
    port = free_port()  # Erlang would otherwise start a name server of its own, and leave it running.
    with Process(tmp_path / "epmd.log", [program("epmd"), "-address", "127.0.0.1", "-port", port]):
        wait_for(lambda: is_listening(port))
        with RabbitMq(tmp_path, port) as broker:
            yield broker


def test_an_alarm_from_before_a_restart_is_cleared_once_it_is_over(broker, tmp_path):
    topic = "hrvstream/v1/out/bed/alarm/bradycardia"
    with Subscriber(broker) as seen, Serve(tmp_path, broker, config=PATIENT) as engine:
        seen.publish("hrvstream/v1/in/bed/rr", {"rr_ms": [1800 + 9 * (n % 3) for n in range(40)]})
        wait_for(lambda: seen.last("bed", "alarm/bradycardia").get("active"))
        assert engine.stop() == 0
        engine.start()
        assert engine.streams() == {}  # The wildcard was given nothing.

        def is_cleared():
            seen.publish("hrvstream/v1/in/bed/rr", {"rr_ms": [800, 810]})
            return not seen.last("bed", "alarm/bradycardia")["active"]

        wait_for(is_cleared, "the alarm to be cleared")
    with Subscriber(broker, topic) as late:
        assert wait_for(lambda: late.last("bed", "alarm/bradycardia"))["active"] is False
        assert late.messages[0].retained
