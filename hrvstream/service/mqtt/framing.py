"""Cuts the bytes from a broker into whole packets, and lets an oversized payload go by unkept.

paho would gather a message of up to 256 MiB and copy it several times, while every other stream waited.
"""

from collections.abc import Iterator

_PUBLISH = 3
_LONGEST_LENGTH = 4  # Bytes, of seven bits each.


class Framer:
    def __init__(self, max_payload_bytes: int) -> None:
        self._max_payload_bytes = max_payload_bytes
        self._parts: list[bytes] = []
        self._missing = 0
        """Bytes that must come before there is more to do."""
        self._cut: tuple[bytes, int] | None = None
        """What `feed` will give once the payload that is going by has ended."""

    @property
    def is_mid_packet(self) -> bool:
        return self._missing > 0

    def feed(self, data: bytes) -> Iterator[tuple[bytes, int]]:
        """Runs of whole packets, with 0; or one PUBLISH without its payload, with that payload's size."""
        if len(data) < self._missing:
            self._missing -= len(data)
            if not self._cut:
                self._parts.append(data)
            return
        if self._cut:
            yield self._cut
            data, self._cut = data[self._missing :], None
        elif self._parts:
            data = b"".join([*self._parts, data])
        self._parts, self._missing = [], 0
        first = at = 0
        while at < len(data):
            end, payload_at = self._bounds(data, at)
            if payload_at is not None:
                yield data[first:at], 0
                cut = _without_payload(data[at:payload_at]), end - payload_at
                if end > len(data):
                    self._cut, self._missing = cut, end - len(data)
                    return
                yield cut
                first = end
            elif end > len(data):
                self._parts, self._missing = [data[at:]], end - len(data)
                break
            at = end
        yield data[first:at], 0

    def _bounds(self, data: bytes, at: int) -> tuple[int, int | None]:
        """Where the packet ends, or how far one must read to know; and where an oversized payload starts."""
        body, length = at + 1, 0
        for place in range(_LONGEST_LENGTH):
            if body >= len(data):
                return body + 1, None
            length |= (data[body] & 0x7F) << 7 * place
            body += 1
            if data[body - 1] < 0x80:
                break
        else:
            return body, None  # No length at all, as paho will find.
        if length <= self._max_payload_bytes or data[at] >> 4 != _PUBLISH:
            return body + length, None
        if body + 2 > len(data):
            return body + 2, None
        has_id = data[at] & 0b110 != 0
        payload_at = body + 2 + int.from_bytes(data[body : body + 2]) + 2 * has_id
        if body + length - payload_at <= self._max_payload_bytes:
            return body + length, None
        return (body + length, payload_at) if payload_at <= len(data) else (payload_at, None)


def _without_payload(head: bytes) -> bytes:
    """`head` is a packet up to its payload."""
    body = head[next(i for i in range(1, len(head)) if head[i] < 0x80) + 1 :]
    length, digits = len(body), bytearray()
    while length >= 0x80:
        digits.append(length & 0x7F | 0x80)
        length >>= 7
    return head[:1] + digits + bytes([length]) + body
