"""Results wait for the rest of their round, but not for long, and never with an alarm among them."""

import asyncio

import pytest

from hrvstream.config import MqttSettings
from hrvstream.net.mqtt import MAX_IN_FLIGHT, MqttLink
from hrvstream.net.outbox import Message, Outbox
from tests.support.brokers import DEADLINE_S, Mosquitto
from tests.support.ward import endpoint_of

BEAT, ALARM = Message("out/beat", b"{}"), Message("out/alarm", b"{}", retain=True)
ENDINGS = {
    "the round is over": lambda link: link.end_gathering(),
    "an alarm comes": lambda link: link.outbox.put(ALARM),
    "many are waiting": lambda link: [link.outbox.put(BEAT) for _ in range(MAX_IN_FLIGHT // 2)],
    "the time is up": lambda link: None,
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_gathered_results_leave_when(ending, tmp_path):
    async def gather(endpoint):
        link = MqttLink(endpoint, MqttSettings(), "engine", Outbox(2**20))
        await link.connect()
        link.gather(0.2 if ending == "the time is up" else 3600)
        link.outbox.put(BEAT)
        await asyncio.sleep(0)
        assert len(link.outbox) == 1
        ENDINGS[ending](link)
        await asyncio.wait_for(link.drain(), DEADLINE_S)
        assert link.acknowledged >= 1
        await link.close(1)

    with Mosquitto(tmp_path) as broker:
        asyncio.run(gather(endpoint_of(broker)))
