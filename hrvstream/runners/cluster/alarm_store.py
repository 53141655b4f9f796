"""The alarm log on NATS: a JetStream stream that keeps the newest message of each subject."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator, Mapping

from nats.aio.msg import Msg
from nats.js.errors import APIError, NotFoundError

from hrvstream.config import MIB, AlarmLogSettings
from hrvstream.engine.alarm_log.store import INDEXED, REMEMBER_REMOVED_S, Receiver, StoreError
from hrvstream.lifetime import background, doze
from hrvstream.runners.cluster.connection import TROUBLE, NatsConnection
from hrvstream.runners.cluster.log import unix_t
from hrvstream.runners.cluster.reader import Reader

HEADROOM, HEADROOM_BYTES = 1.25, 16 * MIB  # The workers keep to the retention. This limit is only a backstop.
AT_ONCE = 16  # Requests. Few enough that a renewal of the lease never waits long behind them.
WATCH_S = 5.0
STALLED_S = 3.0
_REMOVED = {"Nats-TTL": f"{REMEMBER_REMOVED_S:.0f}s"}


class NatsAlarmStore:
    """An `alarm_log.store.AlarmStore`."""

    def __init__(
        self, connection: NatsConnection, settings: AlarmLogSettings, replicas: Callable[[], int]
    ) -> None:
        self._connection = connection
        self._name = f"{connection.name}-alarms"
        self._root = f"{connection.root}.alarms"
        self._max_bytes = int(HEADROOM * settings.retention_bytes) + HEADROOM_BYTES
        self._replicas = replicas
        self._reader: Reader | None = None
        self._created_t = 0.0
        # It is read back as Base64.
        self.max_value_bytes = connection.client.max_payload * 3 // 4 - 4096

    async def load(self, receive: Receiver) -> None:
        def received(key: str, message: Msg) -> None:
            if not is_by_mqtt(message):
                receive(key, message.data)

        with _as_store_error():
            await self._set_up()
        reader = self._reader = Reader(self._connection, self._name, f"{self._root}.index.>", received)
        async with background(reader.run()):
            position, moved_at = 0, time.monotonic()
            while reader.pending != 0 and time.monotonic() - moved_at < STALLED_S:
                await asyncio.sleep(0.02)
                if reader.position != position:
                    position, moved_at = reader.position, time.monotonic()
        if reader.pending != 0:
            raise StoreError("NATS does not answer")

    async def follow(self) -> None:
        assert self._reader
        async with background(self._reader.run()):
            while not await self._is_gone():
                await doze(WATCH_S)
        raise StoreError(f"NATS has lost the stream {self._name}, which is being made again")

    async def write(self, values: Mapping[str, bytes]) -> None:
        publish, pairs = self._connection.jetstream.publish, list(values.items())
        with _as_store_error():
            for start in range(0, len(pairs), AT_ONCE):
                requests = [
                    publish(self._subject(key), value, headers=None if value else dict(_REMOVED))
                    for key, value in pairs[start : start + AT_ONCE]
                ]
                for outcome in await asyncio.gather(*requests, return_exceptions=True):
                    if isinstance(outcome, BaseException):
                        raise outcome

    async def read(self, key: str) -> bytes:
        with _as_store_error():
            try:
                message = await self._connection.jetstream.get_last_msg(self._name, self._subject(key))
            except NotFoundError:
                return b""
        return message.data or b""

    def _subject(self, key: str) -> str:
        return f"{self._root}.{'index' if key.startswith(INDEXED) else 'strips'}.{key}"

    async def _set_up(self) -> None:
        config = {
            "name": self._name,
            "subjects": [f"{self._root}.>"],
            "num_replicas": self._replicas(),
            "max_msgs_per_subject": 1,
            "max_bytes": self._max_bytes,
            "discard": "new",
            "allow_msg_ttl": True,
        }
        try:
            info = await self._connection.api(f"STREAM.INFO.{self._name}")
        except NotFoundError:
            info = await self._connection.api(f"STREAM.CREATE.{self._name}", config)
        # A lower limit would make the server drop records blindly, so it waits until the workers have.
        config["max_bytes"] = max(self._max_bytes, info["state"]["bytes"] + HEADROOM_BYTES)
        if config["max_bytes"] != info["config"]["max_bytes"]:
            await self._connection.api(f"STREAM.UPDATE.{self._name}", config)
        self._created_t = unix_t(info["created"])

    async def _is_gone(self) -> bool:
        try:
            info = await self._connection.api(f"STREAM.INFO.{self._name}")
        except TROUBLE as error:
            return isinstance(error, NotFoundError)
        return unix_t(info["created"]) > self._created_t + 1


def is_by_mqtt(message: Msg) -> bool:
    """The server marks what an MQTT client has published, and such a client can set no header itself."""
    return "Nmqtt-Pub" in (message.headers or {})


@contextlib.contextmanager
def _as_store_error() -> Iterator[None]:
    try:
        yield
    except APIError as error:
        raise StoreError(f"NATS refuses it ({error.description})") from None
    except TROUBLE:
        raise StoreError("NATS does not answer") from None
