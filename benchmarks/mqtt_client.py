"""Compares the engine's MQTT client with aiomqtt. Needs Mosquitto, and `pip install aiomqtt==2.5.1`."""

import asyncio
import socket
import sys
import tempfile
import time
from pathlib import Path

import aiomqtt

sys.path.insert(0, str(Path(__file__).parents[1]))

from hrvstream.addresses import LOOPBACK, BrokerUrl
from hrvstream.config import MqttSettings
from hrvstream.lifetime import background
from hrvstream.net.mqtt import MAX_IN_FLIGHT, Endpoint, MqttLink
from hrvstream.net.outbox import Message, Outbox
from tests.support.brokers import Mosquitto

PAYLOAD = b"x" * 1500
BATCH = 100
WORK_PER_TURN_S = 0.002


async def with_hrvstream(port, batches):
    endpoint, received = Endpoint(BrokerUrl(LOOPBACK, port)), asyncio.Queue()
    link = MqttLink(endpoint, MqttSettings(), "echo", Outbox(2**30), ["echo"], on_message=received.put_nowait)
    await link.connect()
    for _ in range(batches):
        for _ in range(BATCH):
            link.outbox.put(Message("echo", PAYLOAD))
        for _ in range(BATCH):
            await received.get()
    await link.close(1)


async def with_aiomqtt(port, batches):
    options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client(
        LOOPBACK, port, socket_options=options, max_inflight_messages=MAX_IN_FLIGHT
    ) as client:
        client.pending_calls_threshold = BATCH
        await client.subscribe("echo", 1)
        for _ in range(batches):
            await asyncio.gather(*[client.publish("echo", PAYLOAD, 1) for _ in range(BATCH)])
            for _ in range(BATCH):
                await anext(client.messages)


async def other_work():
    while True:
        until = time.perf_counter() + WORK_PER_TURN_S
        while time.perf_counter() < until:
            pass
        await asyncio.sleep(0)


async def compare(port):
    for echo in (with_aiomqtt, with_hrvstream):
        began = time.process_time()
        await echo(port, 40)
        cpu_us = 1e6 * (time.process_time() - began) / (40 * BATCH)
        async with background(other_work()):
            began = time.perf_counter()
            await echo(port, 5)
            rate = 5 * BATCH / (time.perf_counter() - began)
        print(f"{echo.__name__}: {cpu_us:.0f} µs of CPU per message; {rate:.0f} a second on a busy loop")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        asyncio.run(compare(broker.port))
