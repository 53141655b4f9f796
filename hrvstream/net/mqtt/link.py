"""A client that stays connected."""

import asyncio
import logging
import random
import ssl
import time
from collections.abc import Callable, Container, Sequence

from paho.mqtt.client import Client, ConnectFlags
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from hrvstream.config import MqttSettings
from hrvstream.errors import HrvstreamError
from hrvstream.lifetime import until_round
from hrvstream.net import tls
from hrvstream.net.mqtt.connection import MqttConnection, PahoClient
from hrvstream.net.mqtt.endpoint import FIRST_CONNECT_PATIENCE_S, Endpoint
from hrvstream.net.mqtt.framing import Framer, Publish, publish_packet
from hrvstream.net.outbox import Message, Outbox
from hrvstream.net.rounds import Rounds

CONNECT_TIMEOUT_S = 10.0
MIN_BACKOFF_S = 0.1
MAX_BACKOFF_S = 5.0  # Patients are unmonitored meanwhile, so never wait long.
SHORT_CONNECTION_S = 2 * MAX_BACKOFF_S
DISPLACED_TIMES = 3
ACK_TIMEOUT_S = 15.0  # MQTT 3.1.1 sends a message again only on a new connection.
MAX_IN_FLIGHT = 128  # Enough to hide a round trip; few enough that an alarm is not far back in the line.
LARGEST_PACKET_BYTES = 2**28
FIRST_PACKET_ID, LAST_PACKET_ID = 2**15, 2**16 - 1  # paho numbers its subscriptions from 1.

_log = logging.getLogger(__name__)


class BrokerRefusal(HrvstreamError):
    """The broker answered, and said no."""


class MqttLink:
    """A connection that comes back by itself, and sends what is put in its outbox.

    `await connect()`, keep `run()` going as a task, and end with `await close()`.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        settings: MqttSettings,
        client_id: str,
        outbox: Outbox,
        subscriptions: Sequence[str] = (),
        optional_subscriptions: Sequence[tuple[str, int]] = (),
        *,
        on_message: Callable[[Publish], None] = lambda message: None,
        on_connect: Callable[[], None] = lambda: None,
        may_send: Callable[[], bool] = lambda: True,
        next_endpoint: Callable[[], Endpoint] | None = None,
        will: Message | None = None,
        persistent: bool = False,
        max_payload_bytes: int = LARGEST_PACKET_BYTES,
        max_backoff_s: float = MAX_BACKOFF_S,
        round_s: float = 0.0,
    ) -> None:
        """An optional subscription is a topic and its QoS, and the broker may refuse it.

        While `may_send` is false the outbox waits; call `send_soon` when it has become true.
        `next_endpoint` says where to connect each time, if that can change.
        `persistent` asks the broker to keep the subscriptions, and what they match, while we are away.
        Reading may pause for up to `round_s`, so that one waking serves several messages.
        """
        self.endpoint = endpoint
        self.outbox = outbox
        self.client_id = client_id
        self.session_present = False
        self.connected = False
        self.connections = 0
        self.acknowledged = 0
        self.heard_at = 0.0
        """When the broker last sent anything, by `time.monotonic`."""
        self._on_message = on_message
        self._on_connect = on_connect
        self._may_send = may_send
        self._next_endpoint = next_endpoint
        self._persistent = persistent
        self._max_payload_bytes = max_payload_bytes
        self._max_backoff_s = max_backoff_s
        self._round_s = round_s
        self._settings = settings
        self._required = subscriptions
        self.subscriptions = [
            *((topic, int(settings.qos)) for topic in subscriptions),
            *optional_subscriptions,
        ]
        self._will = will
        self._connection: MqttConnection | None = None
        self._in_flight: dict[int, Message] = {}
        self._packet_id = FIRST_PACKET_ID
        self._send_due = False
        self._gathering: asyncio.TimerHandle | None = None
        self._receiving = True
        self._connected_at = 0.0
        self._short_connections = 0
        """In a row, from a broker that let us straight back in."""
        self._progress = asyncio.Event()
        outbox.attach(self.send_soon)

    @property
    def pending(self) -> int:
        """Messages that the broker has not acknowledged yet."""
        return len(self.outbox) + len(self._in_flight)

    @property
    def is_behind(self) -> bool:
        """Whether the broker seems to have more for us just now."""
        return self._connection is not None and self._connection.rounds.is_behind(time.monotonic())

    @property
    def is_displaced(self) -> bool:
        """Whether another client seems to have our id. MQTT 3.1.1 has no way for the broker to say so."""
        has_lasted = self.connected and time.monotonic() - self._connected_at > SHORT_CONNECTION_S
        return self._short_connections >= DISPLACED_TIMES and not has_lasted

    async def connect(self) -> None:
        """Connect for the first time, or raise: at the start, a missing broker is likely a mistake."""
        deadline = time.monotonic() + FIRST_CONNECT_PATIENCE_S
        while True:
            try:
                return await self._open()
            except OSError as error:
                if time.monotonic() > deadline or isinstance(error, ssl.SSLError):
                    problem = tls.describe(error)
                    raise HrvstreamError(f"cannot reach the broker {self.endpoint.url}: {problem}") from None
            await asyncio.sleep(MIN_BACKOFF_S)

    async def run(self) -> None:
        backoff_s = MIN_BACKOFF_S
        while True:
            await self._keep_alive()
            _log.warning("Lost the broker %s; reconnecting.", self.endpoint.url)
            lasted_s = time.monotonic() - self._connected_at
            self._short_connections = self._short_connections + 1 if lasted_s < SHORT_CONNECTION_S else 0
            # Two clients with one id throw each other out at once; that must not become a tight loop.
            if lasted_s > MAX_BACKOFF_S:
                backoff_s = MIN_BACKOFF_S
            reported = None
            while not self.connected:
                await asyncio.sleep(backoff_s * random.uniform(0.5, 1.0))
                backoff_s = min(2 * backoff_s, self._max_backoff_s)
                try:
                    await self._open()
                except (OSError, BrokerRefusal) as error:
                    problem = tls.describe(error) if isinstance(error, OSError) else str(error)
                    if problem != reported:
                        _log.warning("No connection to %s yet: %s", self.endpoint.url, problem)
                    reported, self._short_connections = problem, 0
            _log.info("Connected to %s again.", self.endpoint.url)

    def subscribe_once(self, topics: Sequence[str]) -> None:
        """Have what is retained on the topics delivered. This lasts only as long as the connection."""
        if topics and self.connected and self._connection:
            self._connection.client.subscribe([(topic, 0) for topic in topics])
            self.send_soon()

    def unsubscribe(self, topics: Sequence[str]) -> None:
        if topics and self.connected and self._connection:
            self._connection.client.unsubscribe(list(topics))
            self.send_soon()

    def stop_receiving(self) -> None:
        """Leave further messages unacknowledged, so that a persistent session gets them again."""
        self._receiving = False

    def forget(self, streams: Container[str]) -> None:
        """Never send these streams' unacknowledged messages again."""
        self._in_flight = {
            mid: one
            for mid, one in self._in_flight.items()
            if one.stream is None or one.stream not in streams
        }

    def undelivered(self) -> list[Message]:
        """Empties the outbox."""
        messages = list(self._in_flight.values())
        return messages + [self.outbox.take() for _ in range(len(self.outbox))]

    async def drain(self, down_to: int = 0) -> None:
        """Wait until no more than that many messages are unacknowledged."""
        while self.pending > down_to:
            self._progress.clear()
            await self._progress.wait()

    async def close(self, timeout_s: float) -> None:
        """Deliver what is waiting, for up to `timeout_s`, and disconnect. Cancel `run()` first."""
        connection = self._connection
        if connection and not connection.closed.is_set():
            try:
                await asyncio.wait_for(self.drain(), timeout_s)
                connection.client.disconnect()
            except TimeoutError:
                pass  # With no DISCONNECT, the broker publishes the will.
            connection.close()
        self.connected = False

    async def _keep_alive(self) -> None:
        assert self._connection
        oldest, oldest_ticks, tick_s = None, 0, min(1.0, self._settings.keepalive_s / 4)
        while not self._connection.closed.is_set():
            try:
                async with asyncio.timeout(until_round(tick_s)):
                    await self._connection.closed.wait()
            except TimeoutError:
                self._connection.client.loop_misc()
                self._connection.flush()
                previous, oldest = oldest, next(iter(self._in_flight), None)
                oldest_ticks = oldest_ticks + 1 if oldest is not None and oldest == previous else 0
                if oldest_ticks * tick_s >= ACK_TIMEOUT_S:
                    self._connection.close()
        self.connected = False
        self.outbox.put_back(self._in_flight.values())
        self._in_flight.clear()

    async def _open(self) -> None:
        if self._next_endpoint:
            self.endpoint = self._next_endpoint()
        url = self.endpoint.url
        client = self._new_client()
        connection = client.connection = MqttConnection(
            client,
            self._received,
            self._delivered,
            self._after_read,
            Framer(self._max_payload_bytes),
            Rounds(self._round_s),
        )
        answers: asyncio.Queue[Sequence[ReasonCode]] = asyncio.Queue()

        def connected(
            _client: Client, _data: object, flags: ConnectFlags, code: ReasonCode, _: object
        ) -> None:
            self.session_present = flags.session_present
            answers.put_nowait([code])

        client.on_connect = connected
        client.on_subscribe = lambda _client, _data, _mid, codes, _properties: answers.put_nowait(codes)
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            loop = asyncio.get_running_loop()
            await loop.create_connection(lambda: connection, url.host, url.port, ssl=self.endpoint.context)
            self._connection = connection
            try:
                client.connect(url.host, url.port, self._settings.keepalive_s)
                (code,) = await _answer(connection, answers)
                if code.is_failure:
                    raise BrokerRefusal(f"the broker {url} refused the connection: {str(code).lower()}")
                if self.subscriptions:
                    client.subscribe(self.subscriptions)
                    codes = await _answer(connection, answers)
                    for (topic, _), code in zip(self.subscriptions, codes, strict=False):
                        if code.is_failure and topic in self._required:
                            raise BrokerRefusal(f"the broker {url} refused the subscription to {topic}")
                        if code.is_failure:
                            _log.warning("The broker refused the subscription to %s.", topic)
            except BaseException:
                connection.close()
                raise
        client.on_subscribe = None
        self.connected, self._connected_at = True, time.monotonic()
        self.connections += 1
        self._on_connect()
        self._send()

    def _new_client(self) -> PahoClient:
        # Without reconnect_on_failure=False, paho answers a refusal by trying MQTT 3.1 on the same socket.
        client = PahoClient(
            CallbackAPIVersion.VERSION2, self.client_id, not self._persistent, reconnect_on_failure=False
        )
        client.username_pw_set(self.endpoint.username, self.endpoint.password)
        if self._will:
            client.will_set(self._will.topic, self._will.payload, 1, self._will.retain)
        return client

    def _received(self, message: Publish) -> bool:
        if self._receiving:
            self._on_message(message)
        return self._receiving

    def _delivered(self, mid: int) -> None:
        message = self._in_flight.get(mid)
        if message is None or not message.confirm:
            self.acknowledged += 1
        elif message.receipt and next(iter(self._in_flight)) == mid:
            message.receipt()
        elif message.receipt:
            asyncio.get_running_loop().call_later(MIN_BACKOFF_S, self.outbox.put, message)
        self._in_flight.pop(mid, None)

    def _after_read(self) -> None:
        self.heard_at = time.monotonic()
        if self.connected and self._connection and self._connection.rounds.is_paused:
            self.send_soon()  # After a slice of analysis, so that one write has its results too.
        else:
            self._send()

    def send_soon(self) -> None:
        if self.connected and not self._send_due:
            self._send_due = True
            asyncio.get_running_loop().call_soon(self._send)

    def gather(self, longest_s: float) -> None:
        """More is about to be put in the outbox, so wait for `end_gathering`. An alarm never waits."""
        if not self._gathering:
            self._gathering = asyncio.get_running_loop().call_later(longest_s, self.end_gathering)

    def end_gathering(self) -> None:
        if self._gathering:
            self._gathering.cancel()
            self._gathering = None
            self.send_soon()

    def _send(self) -> None:
        self._send_due = False
        connection = self._connection
        if connection is None or connection.closed.is_set():
            return
        # QoS 0 has no acknowledgements, so there the socket's own back-pressure keeps the outbox in charge.
        is_open = self.connected and connection.writable and self._may_send()
        if self._gathering and not self.outbox.has_urgent and len(self.outbox) < MAX_IN_FLIGHT // 2:
            is_open = False
        for _ in range(len(self.outbox) if is_open else 0):
            if len(self._in_flight) >= MAX_IN_FLIGHT:
                break
            message = self.outbox.take()
            mid = self._free_id() if message.retain or message.confirm or self._settings.qos else 0
            connection.send(publish_packet(message.topic, message.payload, message.retain, mid))
            if mid:
                self._in_flight[mid] = message
            else:
                self.acknowledged += 1
            if message.receipt:
                connection.rounds.read_on()
        if len(self._in_flight) >= MAX_IN_FLIGHT:
            connection.rounds.read_on()
        connection.flush()
        self._progress.set()

    def _free_id(self) -> int:
        while True:
            self._packet_id = self._packet_id + 1 if self._packet_id < LAST_PACKET_ID else FIRST_PACKET_ID
            if self._packet_id not in self._in_flight:
                return self._packet_id


async def _answer(
    connection: MqttConnection, answers: asyncio.Queue[Sequence[ReasonCode]]
) -> Sequence[ReasonCode]:
    connection.flush()
    while answers.empty():
        if connection.closed.is_set():
            if isinstance(connection.error, ssl.SSLError):
                raise connection.error
            raise ConnectionError("it hung up; does it want TLS (mqtts://) or a client certificate?")
        await asyncio.sleep(0.005)
    return answers.get_nowait()
