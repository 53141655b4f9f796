"""Three NATS servers on loopback under the shipped configuration, and workers for any NATS."""

import asyncio
import json
import re
import secrets
import ssl
from pathlib import Path

from hrvstream.addresses import BrokerUrl, NatsUrls
from hrvstream.app.embedded_broker import find_server
from hrvstream.net.mqtt import Endpoint
from hrvstream.runners.cluster.connection import TROUBLE, Access, NatsConnection
from tests.support import free_port
from tests.support.brokers import HRVSTREAM, Process, Serve, is_listening, wait_for
from tests.support.certificates import make_certificates

DEPLOY = Path(__file__).parents[2] / "deploy"
LED_FROM = r"(\S+ \S+) \[INF\] Self is new JetStream cluster metadata leader"


def on_nats(access, job):
    """Run `await job(connection)`. `access` may be a plain URL."""

    async def run():
        reach = Access(NatsUrls.parse(access)) if isinstance(access, str) else access
        async with NatsConnection(reach, "hrvstream") as connection:
            return await job(connection)

    return asyncio.run(run())


class Worker(Serve):
    """`hrvstream serve --nats`, on an `Embedded` broker or a `ThreeNodes`."""

    def __init__(self, folder, cluster, env=None):
        self.http_port = free_port()
        self.http_url = f"http://127.0.0.1:{self.http_port}"
        command = [*HRVSTREAM, "serve", "--http", self.http_port, "--nats", cluster.nats_url]
        env = getattr(cluster, "worker_env", {}) | (env or {})
        Process.__init__(self, folder / f"worker-{self.http_port}.log", command, env)


class Node(Process):
    def __init__(self, folder, route_port, shared):
        self.port, self.nats_port = free_port(), free_port()
        self.name = f"node-mqtt-{self.port}"
        own = {
            "NAME": self.name,
            "LISTEN": f"127.0.0.1:{self.nats_port}",
            "MQTT_LISTEN": f"127.0.0.1:{self.port}",
            "CLUSTER_LISTEN": f"127.0.0.1:{route_port}",
            "STORE_DIR": str(folder / self.name),
        }
        env = {f"NATS_{name}": json.dumps(value) for name, value in (shared | own).items()}
        super().__init__(folder / f"{self.name}.log", [find_server(), "-c", DEPLOY / "nats/nats.conf"], env)

    def is_ready(self):
        return "Server is ready" in self.log and is_listening(self.nats_port)


class ThreeNodes:
    def __init__(self, folder):
        self.ca_file = make_certificates(folder) / "ca.crt"
        self.context = ssl.create_default_context(cafile=self.ca_file)
        users = ("route", "engine", "gateway", "dashboard", "bed-1")
        self.passwords = {user: secrets.token_hex(8) for user in users}
        route_ports = [free_port() for _ in range(3)]
        shared = {f"{user.upper().replace('-', '_')}_PASSWORD": self.passwords[user] for user in users} | {
            "CERT_FILE": str(folder / "server.crt"),
            "KEY_FILE": str(folder / "server.key"),
            "CA_FILE": str(self.ca_file),
            "ROUTES": [f"nats://route:{self.passwords['route']}@127.0.0.1:{port}" for port in route_ports],
        }
        self.nodes = [Node(folder, port, shared) for port in route_ports]
        self.nats_url = ",".join(f"tls://127.0.0.1:{node.nats_port}" for node in self.nodes)
        self.access = Access(NatsUrls.parse(self.nats_url), "engine", self.passwords["engine"], self.context)
        self.worker_env = {
            "HRVSTREAM_MQTT_USERNAME": "engine",
            "HRVSTREAM_MQTT_PASSWORD": self.passwords["engine"],
            "HRVSTREAM_MQTT_CA_FILE": str(self.ca_file),
        }

    def __enter__(self):
        try:
            for node in self.nodes:
                node.start()
            wait_for(lambda: self._api("INFO"), "the cluster to elect a leader")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        for node in self.nodes:
            if node.process:
                node.kill()

    def login(self, user):
        return {"username": user, "password": self.passwords[user], "context": self.context}

    def endpoint(self, node, user):
        return Endpoint(BrokerUrl("127.0.0.1", node.port, tls=True), **self.login(user))

    def leader_of(self, stream):
        name = wait_for(lambda: self._api(f"STREAM.INFO.{stream}").get("cluster", {}).get("leader"))
        return next(node for node in self.nodes if node.name == name)

    def most_needed(self):
        """The node that leads the cluster, once it has been made to lead the log as well."""
        node = max(self.nodes, key=lambda one: max(re.findall(LED_FROM, one.log), default=""))

        def leads_the_log():
            if self.leader_of("hrvstream-log") is node:
                return True
            self._api("STREAM.LEADER.STEPDOWN.hrvstream-log", {"placement": {"preferred": node.name}})
            return False

        wait_for(leads_the_log, "the log's leader to change")
        return node

    def _api(self, what, request=None):
        try:
            return on_nats(self.access, lambda connection: connection.api(what, request))
        except TROUBLE:
            return {}
