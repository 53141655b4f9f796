"""One TCP connection: a protocol to asyncio, and a socket to paho.

paho-mqtt connects, subscribes and pings, `framing` reads and writes messages, and asyncio owns the socket
and TLS. paho is handed a stand-in socket over memory buffers, so that one system call reads or writes a whole
batch of packets, where paho alone makes one or more for each.

aiomqtt is not used, because it reads too few packets in a turn of the loop. A busy engine would leave its
backlog with the broker, to be dropped. benchmarks/mqtt_client.py compares the two.
"""

import asyncio
import contextlib
import io
import time
from collections.abc import Callable
from typing import Any, cast

from paho.mqtt.client import Client

from hrvstream.net.mqtt.framing import BadPacket, Framer, Publish
from hrvstream.net.rounds import Rounds


class PahoClient(Client):
    connection: "MqttConnection"

    def _create_socket(self) -> Any:
        return self.connection


class MqttConnection(asyncio.Protocol):
    def __init__(
        self,
        client: Client,
        on_message: Callable[[Publish], bool],
        on_acknowledged: Callable[[int], None],
        after_read: Callable[[], None],
        framer: Framer,
        rounds: Rounds,
    ) -> None:
        """`on_message` returns whether to acknowledge."""
        self.client = client
        self.rounds = rounds
        self.closed = asyncio.Event()
        self.error: Exception | None = None
        self.writable = True
        self._on_message = on_message
        self._on_acknowledged = on_acknowledged
        self._after_read = after_read
        self._framer = framer
        self._transport: asyncio.Transport
        self._received = io.BytesIO()
        self._unsent: list[bytes] = []

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)  # asyncio has set TCP_NODELAY.

    def data_received(self, data: bytes) -> None:
        try:
            for packet in self._framer.feed(data):
                if self.closed.is_set():
                    break
                if isinstance(packet, Publish):
                    self.rounds.count(bool(packet.acknowledgement))
                    if self._on_message(packet):
                        self._unsent.append(packet.acknowledgement)
                elif isinstance(packet, int):
                    self._on_acknowledged(packet)
                else:
                    self._received = io.BytesIO(packet)
                    if self.client.loop_read():
                        self.close()
        except BadPacket:
            self.close()
        if pause_s := self.rounds.after_read(time.monotonic(), len(data), self._framer.is_mid_packet):
            self.rounds.pause(self._transport, pause_s)
        self._after_read()

    def pause_writing(self) -> None:
        self.writable = False

    def resume_writing(self) -> None:
        self.writable = True
        self._after_read()

    def connection_lost(self, exc: Exception | None) -> None:
        self.error = exc
        self.closed.set()

    def flush(self) -> None:
        if self.client.want_write():
            self.client.loop_write()
        self._write()

    def _write(self) -> None:
        if self._unsent and not self._transport.is_closing():
            self._transport.write(b"".join(self._unsent))
        self._unsent.clear()

    def recv(self, size: int) -> bytes:
        if data := self._received.read(size):
            return data
        raise BlockingIOError

    def send(self, data: bytes) -> int:
        self._unsent.append(data)
        return len(data)

    def setblocking(self, flag: bool) -> None:
        """It never blocks."""

    def close(self) -> None:
        if not self.closed.is_set():
            self._write()
            with contextlib.suppress(
                RuntimeError
            ):  # paho calls this as it is collected, when the loop may be gone.
                self._transport.abort()
            self.closed.set()
