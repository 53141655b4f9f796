"""The connection to NATS."""

import asyncio
import contextlib
import logging
import re
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import msgspec
import nats.errors
from nats.aio.client import DEFAULT_BUFFER_SIZE, Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.js.errors import APIError
from nats.protocol.parser import AWAITING_MSG_PAYLOAD, Parser

from hrvstream.addresses import BrokerUrl, NatsUrls
from hrvstream.config import MqttSettings
from hrvstream.errors import HrvstreamError, InputError
from hrvstream.net import mqtt, tls
from hrvstream.net.mqtt import Endpoint
from hrvstream.net.rounds import Rounds

OLDEST_SERVER = (2, 14)  # From this release, a stream can reliably take its messages from `$MQTT_msgs`.
NEWEST_TESTED_SERVER = (2, 15)
REQUEST_TIMEOUT_S = 2.0
RETRY_S = 0.2
PING_S = 1.0
MAX_UNANSWERED_PINGS = 3
ROUND_MESSAGES = 24  # With more, a round and its analysis together could take over 100 ms.
TROUBLE = (nats.errors.Error, TimeoutError)
"""What a request raises while a server is away or a leader is being elected."""

_MQTT_PORT_IN_NAME = re.compile(r"-mqtt-(\d+)$")
_T = TypeVar("_T")
_log = logging.getLogger(__name__)
# nats-py's way of starting TLS makes asyncio say this whenever such a connection ends.
logging.getLogger("asyncio").addFilter(lambda record: "eof_received() has no effect" not in str(record.msg))


@dataclass(frozen=True, slots=True)
class Access:
    """A cluster, and all that is needed to be let in. One account serves for NATS and for MQTT."""

    servers: NatsUrls
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    context: ssl.SSLContext | None = None
    mqtt: Endpoint | None = None
    """Without it, MQTT is looked for on whichever server the NATS connection has reached."""

    @classmethod
    def from_settings(cls, servers: NatsUrls, broker: BrokerUrl | None, settings: MqttSettings) -> Self:
        first = Endpoint.from_settings(servers.urls[0], settings)
        endpoint = None
        if broker:
            endpoint = Endpoint.from_settings(broker, settings)
            if not endpoint.username:
                endpoint = replace(endpoint, username=first.username, password=first.password)
        return cls(servers, first.username, first.password, first.context, endpoint)


class _Client(Client):
    """It reads in rounds, and can hand a message over without the queue and the task of a subscription.

    nats-py can also swallow a cancellation, and so can Python 3.11's `wait_for` under it.
    """

    def __init__(self, round_s: float) -> None:
        super().__init__()
        self._ps = _Parser(self)
        self._rounds = Rounds(round_s, ROUND_MESSAGES)
        self._unanswered = 0
        self._receivers: dict[int, Callable[[Msg], None]] = {}
        self._last_headers: tuple[bytes | None, dict[str, str] | None] = None, None

    @contextlib.asynccontextmanager
    async def receiving(self, subject: str, receive: Callable[[Msg], None]) -> AsyncIterator[None]:
        """`receive` is called as each message is read. It must not change the headers, which are shared."""
        subscription: Subscription = await self.subscribe(subject)
        self._receivers[subscription._id] = receive
        try:
            yield
        finally:
            del self._receivers[subscription._id]
            with contextlib.suppress(*TROUBLE):
                await subscription.unsubscribe()

    def after_read(self, size_bytes: int, is_mid_message: bool) -> None:
        has_more = is_mid_message or size_bytes >= DEFAULT_BUFFER_SIZE
        pause_s = self._rounds.after_read(time.monotonic(), size_bytes, has_more)
        if pause_s and not self._unanswered and (writer := getattr(self._transport, "_io_writer", None)):
            self._rounds.pause(writer.transport, pause_s)

    async def request(self, *arguments: Any, **options: Any) -> Msg:
        self._unanswered += 1
        self._rounds.read_on()
        try:
            return await _cancellable(super().request(*arguments, **options))
        finally:
            self._unanswered -= 1

    async def _process_msg(self, sid: int, subject: bytes, reply: bytes, data: bytes, headers: bytes) -> None:
        if (receive := self._receivers.get(sid)) is None:
            return await super()._process_msg(sid, subject, reply, data, headers)
        self._rounds.count(False)
        if headers != self._last_headers[0]:
            self._last_headers = headers, await self._process_headers(headers)
        try:
            receive(Msg(self, subject.decode(errors="replace"), reply.decode(), data, self._last_headers[1]))
        except Exception:  # It would end the client's reading for good.
            _log.exception("A message from NATS could not be handled.")

    async def _flush_pending(self, force_flush: bool = False) -> Any:
        return await _cancellable(super()._flush_pending(force_flush))


class _Parser(Parser):
    nc: _Client

    async def parse(self, data: bytes = b"") -> None:
        await super().parse(data)
        self.nc.after_read(len(data), self.state == AWAITING_MSG_PAYLOAD)


async def _cancellable(call: Awaitable[_T]) -> _T:
    task = asyncio.current_task()
    assert task
    before = task.cancelling()
    try:
        return await call
    finally:
        if task.cancelling() > before:
            raise asyncio.CancelledError


class NatsConnection:
    """`async with` connects, or raises. After that it comes back by itself."""

    def __init__(self, access: Access, prefix: str, round_s: float = 0.0) -> None:
        """Reading may pause for up to `round_s`, but not while a request waits for its answer."""
        self.name = prefix.replace("/", "_")
        self.root = f"$HRVSTREAM.{self.name}"
        """Of the workers' own subjects. MQTT's `#` does not match what starts with `$`."""
        self.client = _Client(round_s)
        self.jetstream = self.client.jetstream(timeout=REQUEST_TIMEOUT_S)
        self.servers = access.servers
        self._access = access
        self._problem = "no answer"
        self._closed = asyncio.Event()

    async def __aenter__(self) -> Self:
        access = self._access
        try:
            async with asyncio.timeout(mqtt.FIRST_CONNECT_PATIENCE_S + RETRY_S):
                await self.client.connect(
                    [str(url) for url in access.servers.urls],
                    user=access.username,
                    password=access.password,
                    tls=access.context,
                    inbox_prefix=f"{self.root}.inbox",
                    error_cb=self._note_problem,
                    closed_cb=self._note_closed,
                    max_reconnect_attempts=-1,
                    reconnect_time_wait=RETRY_S,  # type: ignore[arg-type]
                    ping_interval=PING_S,  # type: ignore[arg-type]
                    max_outstanding_pings=MAX_UNANSWERED_PINGS,
                    no_echo=True,
                )
        except (OSError, *TROUBLE) as error:
            if not isinstance(error, TimeoutError):
                await self._note_problem(error)
            raise HrvstreamError(f"cannot reach NATS at {access.servers}: {self._problem}") from None
        return self

    async def __aexit__(self, *_exception: object) -> None:
        try:
            await asyncio.wait_for(self.client.close(), REQUEST_TIMEOUT_S)
        except (OSError, *TROUBLE) as error:
            _log.debug("Closing NATS: %r", error)

    async def until_closed(self) -> None:
        """The client gives up only when a server has refused it outright."""
        await self._closed.wait()
        raise HrvstreamError(f"NATS has closed the connection: {self.client.last_error or self._problem}")

    @property
    def is_clustered(self) -> bool:
        return bool(self._server.get("cluster"))

    @property
    def _server(self) -> dict[str, Any]:
        return self.client._server_info  # The client has no accessor for the server's greeting.

    def mqtt_endpoint(self) -> Endpoint:
        """NATS does not tell clients its MQTT port, so a server on an unusual one says it in its name."""
        access, url = self._access, self.client.connected_url
        if access.mqtt:
            return access.mqtt
        secure = access.context is not None
        named = _MQTT_PORT_IN_NAME.search(self._server.get("server_name", ""))
        host = (url and url.hostname) or access.servers.urls[0].host
        port = int(named[1]) if named else BrokerUrl.PORTS[secure]
        return Endpoint(BrokerUrl(host, port, secure), access.username, access.password, access.context)

    def check_version(self) -> None:
        version = self.client.connected_server_version
        if not self._server.get("jetstream") or (version.major, version.minor) < OLDEST_SERVER:
            raise InputError(
                "the NATS server must be {}.{} or later, with JetStream on".format(*OLDEST_SERVER)
            )
        if (version.major, version.minor) > NEWEST_TESTED_SERVER:
            _log.warning(
                "NATS %d.%d is newer than any that this release was tested with (%d.%d). "
                "Workers rely on the server's own stream $MQTT_msgs, which a new version may change.",
                *(version.major, version.minor, *NEWEST_TESTED_SERVER),
            )

    async def api(self, what: str, request: dict[str, Any] | None = None) -> dict[str, Any]:
        """A call to JetStream's JSON interface, which is ahead of the client's own types."""
        body = msgspec.json.encode(request) if request else b""
        reply = await self.client.request(f"$JS.API.{what}", body, REQUEST_TIMEOUT_S)
        answer: dict[str, Any] = msgspec.json.decode(reply.data)
        if "error" in answer:
            APIError.from_error(answer["error"])
        return answer

    async def _note_problem(self, error: Exception) -> None:
        problem = tls.describe(error) if isinstance(error, OSError) else str(error).removeprefix("nats: ")
        self._problem = problem or self._problem
        _log.log(logging.WARNING if "permission" in problem.lower() else logging.DEBUG, "NATS: %s", problem)

    async def _note_closed(self) -> None:
        self._closed.set()


async def persist(attempt: Callable[[], Awaitable[_T]]) -> _T:
    """Try until the cluster answers."""
    while True:
        try:
            return await attempt()
        except TROUBLE as error:
            _log.debug("Trying again after %r", error)
            await asyncio.sleep(RETRY_S)
