"""Alarms and states for a bridge to another broker, on topics where nothing is retained.

MQTT 3.1.1 marks a message as retained only when it is sent for a new subscription. A bridge that subscribed
to the results themselves would retain those of the moment when it connected, and never replace them.
deploy/nats/mosquitto-bridge.conf takes these copies, and gives them their usual topics again.
"""

import asyncio

from hrvstream import __version__
from hrvstream.config import Settings
from hrvstream.lifetime import background
from hrvstream.net.mqtt import MqttLink
from hrvstream.net.outbox import Message, Outbox
from hrvstream.net.topics import EngineState, Topics
from hrvstream.runners.cluster.connection import NatsConnection
from hrvstream.runners.cluster.subjects import topic_of
from hrvstream.runners.session import state_message

REPEAT_S = 5.0  # Since it is not retained, the engine's state is repeated for those who come late.
CLOSE_TIMEOUT_S = 0.5
_OUTBOX_BYTES = 4096


class BridgeFeed:
    """The engine copies its own results. Its state needs a second connection, for a second last will."""

    def __init__(
        self, settings: Settings, connection: NatsConnection, engine_id: str, client_id: str
    ) -> None:
        self._topics = Topics(settings.prefix)
        self._root = f"{topic_of(connection.root)}/live"
        self._engine_id = engine_id
        self._link: MqttLink = MqttLink(
            connection.mqtt_endpoint(),
            settings.mqtt,
            f"{client_id}-state",
            Outbox(_OUTBOX_BYTES),
            on_connect=lambda: self._link.outbox.put(self._state(online=True)),
            next_endpoint=connection.mqtt_endpoint,
            will=self._state(online=False),
        )

    def copy_topic(self, topic: str) -> str:
        return self._root + topic.removeprefix(self._topics.root)

    async def connect(self) -> None:
        await self._link.connect()

    async def run(self) -> None:
        async with background(self._link.run()):
            while True:
                await asyncio.sleep(REPEAT_S)
                if self._link.connected and not self._link.pending:
                    self._link.outbox.put(self._state(online=True))

    async def close(self) -> None:
        self._link.outbox.put(self._state(online=False))
        await self._link.close(CLOSE_TIMEOUT_S)

    def _state(self, online: bool) -> Message:
        message = state_message(self._topics, EngineState(self._engine_id, online, __version__))
        return Message(self.copy_topic(message.topic), message.payload, confirm=True)
