"""Bytes as lines of text, whatever the encoding and the line ends."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass

from hrvstream.errors import InputError
from hrvstream.recordings.files import Bytes

_BLOCK_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = {
    "\r\n": "\n",
    "\r": "\n",
    "−": "-",
    **dict.fromkeys("\0\x1a\ufeff\u200b\u200e", ""),
    "Âµ": "µ",  # UTF-8 that was once taken for a code page
}
_FULL_WIDTH = re.compile("[\uff01-\uff5e]")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")


@dataclass(frozen=True, slots=True)
class Lines:
    first_number: int
    lines: list[str]
    bytes_read: int
    unterminated: bool
    """The last line ends the file with no line end, so it may have been cut short."""


def read_lines(data: Bytes) -> Iterator[Lines]:
    """Blocks of whole lines. There is at least one."""
    decoder = codecs.getincrementaldecoder(_encoding(data.read(0, _BLOCK_BYTES)))("replace")
    number, rest = 1, ""
    for offset in range(0, max(data.size, 1), _BLOCK_BYTES):
        last = offset + _BLOCK_BYTES >= data.size
        text = rest + decoder.decode(data.read(offset, _BLOCK_BYTES), last)
        if offset == 0 and len(_CONTROL.findall(text[:8192])) > min(len(text), 8192) / 100:
            raise InputError(
                "it is not text, nor in any format that hrvstream reads; export it as CSV or EDF"
            )
        held = "\r" if text.endswith("\r") and not last else ""  # It may be half of a CRLF.
        text = text.removesuffix(held)
        for odd, plain in _PLAIN.items():
            text = text.replace(odd, plain)
        if not text.isascii():
            text = _FULL_WIDTH.sub(lambda match: chr(ord(match[0]) - 0xFEE0), text)
        *lines, rest = text.split("\n")
        if not lines and not last:
            raise InputError(
                f"line {number} is over {_BLOCK_BYTES >> 20} MB long; put one sample on each line"
            )
        unterminated = last and bool(rest.strip())
        yield Lines(
            number,
            [*lines, rest] if unterminated else lines,
            min(offset + _BLOCK_BYTES, data.size),
            unterminated,
        )
        number, rest = number + len(lines), rest + held


def read_text(data: Bytes) -> str:
    """A whole small file, for a format whose lines may be of any length."""
    return (
        data.read(0, data.size).decode(_encoding(data.read(0, _BLOCK_BYTES)), "replace").strip("\ufeff\x1a\0")
    )


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:4096:2], start[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # Digits, separators and µ are the same in nearly every legacy code page.
    return "utf-8"
