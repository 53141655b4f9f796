"""The bytes of Bluetooth notifications, however a gateway wrapped them."""

import base64
import re
from collections.abc import Callable
from typing import Any

from hrvstream.devices.paths import list_path, value_at, values_at
from hrvstream.devices.payloads import Decoded, Limits, Parser, too_many
from hrvstream.devices.settings import FeedSettings
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import Chunk

MAX_NOTIFICATION_BYTES = 1 << 16  # Bluetooth allows 512; a gateway's own frames may be longer.
MAX_BATCH = 10_000

# Neither format can start with a printable byte, so hexadecimal text is never mistaken for it.
_HEX_TEXT = re.compile(rb"[0-9A-Fa-f]{2}|0[xX]")
_HEX_FILLER = re.compile(rb"0[xX]|[\s:,-]")


class NotificationDecoder:
    """Hands each notification in a message to `read`. In a batch, a bad one costs only itself."""

    def __init__(self, settings: FeedSettings, limits: Limits, read: Callable[[bytes], Chunk | None]) -> None:
        self._field, self._encoding, self._read = settings.data_field, settings.encoding, read
        self._parse: Parser[Any] = Parser(Any, limits)

    def __call__(self, _: str, payload: bytes) -> list[Decoded]:
        if not payload:
            raise InputError("the message is empty, as a gateway's may be when its strap has disconnected")
        decoded: list[Decoded] = []
        for value in self._values(payload):
            try:
                if (chunk := self._read(self._bytes(value))) is not None:
                    decoded.append((None, chunk))
            except InputError as error:
                decoded.append((None, error))
        return decoded

    def _values(self, payload: bytes) -> list[object]:
        if self._field is None:
            is_text = self._encoding is not None or _HEX_TEXT.match(payload)
            return [payload.decode("latin-1") if is_text else payload]
        document, batch = self._parse(payload), list_path(self._field)
        if batch is not None and not isinstance(value_at(document, batch), list):
            raise InputError(f"the message has no list of notifications at {batch!r}")
        values = values_at(document, self._field)
        if len(values) > MAX_BATCH:
            raise too_many(MAX_BATCH, "notifications")
        return values

    def _bytes(self, value: object) -> bytes:
        if not isinstance(value, str | list | bytes):
            raise InputError(f"the message has no notification at {self._field!r}")
        if len(value) > 8 * MAX_NOTIFICATION_BYTES:
            raise too_many(MAX_NOTIFICATION_BYTES, "bytes")
        try:
            if not isinstance(value, str):
                return bytes(value)
            if self._encoding == "base64":
                return base64.b64decode(value.strip(), validate=True)
            return bytes.fromhex(_HEX_FILLER.sub(b"", value.encode()).decode())
        except (ValueError, TypeError):
            raise InputError(
                f"the notification is neither bytes nor {self._encoding or 'hex'} text"
            ) from None
