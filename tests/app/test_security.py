"""TLS and credentials, against real servers on loopback."""

import asyncio
import ssl
import subprocess
from base64 import b64encode

import pytest
from aiohttp import web

from hrvstream.addresses import BrokerUrl, ListenAddress
from hrvstream.app.embedded_broker import EmbeddedBroker
from hrvstream.app.http import listening
from hrvstream.app.service import running
from hrvstream.config import ListenerSettings, MqttSettings, Settings, convert
from hrvstream.errors import HrvstreamError, InputError
from hrvstream.net import mqtt
from hrvstream.net.outbox import Message, Outbox
from tests.support import program
from tests.support.brokers import Mosquitto, http_get
from tests.support.certificates import make_certificates

PASSWORD = 'p$ss "wörd" \\ <&>'


@pytest.fixture(autouse=True)
def _fail_at_once(monkeypatch):
    monkeypatch.setattr(mqtt, "FIRST_CONNECT_PATIENCE_S", 0)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("keys"))


def identity(keys, name):
    return {"ca_file": keys / "ca.crt", "cert_file": keys / f"{name}.crt", "key_file": keys / f"{name}.key"}


async def echo(url, **options):
    """Send a large message to ourselves through the broker."""
    settings, payload = MqttSettings(**options), bytes(range(256)) * 2000
    endpoint = mqtt.Endpoint.from_settings(BrokerUrl.parse(url), settings)
    received = asyncio.Queue()
    link = mqtt.MqttLink(endpoint, settings, "echo", Outbox(2**30), ["echo"], on_message=received.put_nowait)
    await link.connect()
    link.outbox.put(Message("echo", payload))
    assert (await asyncio.wait_for(received.get(), 60)).payload == payload
    await link.close(5)


async def check_only_the_right_client_gets_in(port, keys):
    url, right = (
        f"mqtts://127.0.0.1:{port}",
        identity(keys, "client") | {"username": "me", "password": PASSWORD},
    )
    await echo(url, **right)
    for wrong_url, change, words in (
        (url, {"password": "wrong"}, "refused the connection"),
        (url, {"ca_file": None}, "certificate is not trusted"),
        (url.replace("127.0.0.1", "localhost"), {}, "certificate is not trusted.*made out to"),
        (url, {"cert_file": None, "key_file": None}, "certificate"),
        (url, {"key_file": keys / "absent.key"}, "absent.key"),
        (url.replace("mqtts", "mqtt"), {}, "write mqtts://"),
    ):
        with pytest.raises(HrvstreamError, match=words):
            await echo(wrong_url, **right | change)


def test_mosquitto_is_reached_with_verification_a_client_certificate_and_a_password(keys, tmp_path):
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "me", PASSWORD], check=True)
    config = f"cafile {keys}/ca.crt\ncertfile {keys}/server.crt\nkeyfile {keys}/server.key\n"
    with Mosquitto(tmp_path, f"{config}require_certificate true\npassword_file {tmp_path}/users") as broker:
        asyncio.run(check_only_the_right_client_gets_in(broker.port, keys))


def test_the_services_own_listeners_demand_what_they_are_told_to(keys, caplog):
    caplog.set_level("DEBUG", "hrvstream")
    access = identity(keys, "server") | {"username": "me", "password": PASSWORD}
    table = {"http": 0, "web": access | {"ca_file": None}, "mqtt": identity(keys, "client")}
    settings = convert(table | {"embedded": access | {"mqtt": 0, "nats": 0}}, Settings, "test")
    context = ssl.create_default_context(cafile=keys / "ca.crt")

    async def check():
        async with running(settings) as service:
            await service.until_ready()
            await check_only_the_right_client_gets_in(service.runner.session.link.endpoint.url.port, keys)

            async def status(path, password=None):
                token = b64encode(f"me:{password}".encode()).decode()
                headers = {"Authorization": f"Basic {token}"} if password else {}
                return (await asyncio.to_thread(http_get, service.url + path, headers, context))[0]

            for path in ("/metrics", "/api/streams"):
                assert [await status(path, password) for password in (None, "wrong", PASSWORD)] == [
                    401,
                    401,
                    200,
                ]
            assert await status("/healthz") == 200

    asyncio.run(check())
    assert "wörd" not in caplog.text


def test_an_engine_that_its_own_broker_would_turn_away_says_what_it_lacks(keys):
    table = {"http": 0, "embedded": identity(keys, "server") | {"mqtt": 0, "nats": 0}}
    with pytest.raises(InputError, match=r"needs its own mqtt\.cert_file"):
        asyncio.run(running(convert(table, Settings, "test")).__aenter__())


@pytest.mark.parametrize("listener", ["mqtt", "nats"])
def test_the_embedded_broker_refuses_the_network_without_credentials(listener):
    with pytest.raises(InputError, match=r"embedded\.allow_anonymous"):
        EmbeddedBroker(convert({"embedded": {"nats": 0, listener: "0.0.0.0:1"}}, Settings, "test"))


def test_http_refuses_the_network_without_credentials(monkeypatch):
    monkeypatch.delattr(web, "TCPSite")  # Even if the guard breaks, this test opens nothing.
    everywhere = ListenAddress("0.0.0.0", 1)
    with pytest.raises(InputError, match=r"web\.allow_anonymous"):
        asyncio.run(listening(web.Application(), everywhere, ListenerSettings()).__aenter__())
    ListenerSettings(allow_anonymous=True).check_exposure(everywhere, "web")
    ListenerSettings(username="me", password="secret").check_exposure(everywhere, "web")
