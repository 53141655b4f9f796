"""MLLP, the framing of HL7 v2 on TCP: 0x0B, the message, 0x1C 0x0D."""

import re
from typing import NamedTuple

START, END = b"\x0b", b"\x1c"
HEAD_BYTES = 1024  # Of a frame that is too large, enough is kept to say which one it was.

_MARK = re.compile(b"[\x0b\x1c]")


class Frame(NamedTuple):
    content: bytes
    fault: str | None = None
    """Why it is not whole. Its content is then only good for addressing the refusal."""


def framed(message: bytes) -> bytes:
    return START + message + END + b"\r"


class FrameReader:
    """Bytes in, frames out: the same frames however the bytes are cut. It holds at most `max_bytes`."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._content = bytearray()
        self._started = self._too_large = False

    def feed(self, data: bytes) -> list[Frame]:
        frames, position = [], 0
        for mark in _MARK.finditer(data):
            self._keep(data[position : mark.start()])
            position = mark.end()
            if frame := self._finish(ended=mark[0] == END):
                frames.append(frame)
            self._started = mark[0] == START
        self._keep(data[position:])
        return frames

    def _keep(self, data: bytes) -> None:
        if not self._too_large:
            self._content += data if self._content else data.lstrip(b"\r\n\t \0")
        if len(self._content) > self._max_bytes:
            del self._content[min(HEAD_BYTES, self._max_bytes) :]
            self._too_large = True

    def _finish(self, ended: bool) -> Frame | None:
        """An empty frame is a sign of life, and what lies between frames is noise: neither is a message."""
        content, too_large = bytes(self._content), self._too_large
        self._content.clear()
        self._too_large = False
        if not content or not (self._started or ended):
            return None
        if too_large:
            return Frame(content, f"the frame is larger than {self._max_bytes:,} bytes")
        if not self._started:
            return Frame(content, "the frame does not begin with 0x0B")
        return Frame(content, None if ended else "the frame was cut short by the next one")
