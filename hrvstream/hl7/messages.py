"""The syntax of HL7 v2: messages, segments, fields and times.

The `hl7` package makes an object of every component, which for a waveform is every sample, and it cannot
read the times of Mindray's monitors. Here a field stays text until it is asked for.

No error quotes a field: a message with its fields out of place could have a patient's name in any of them.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from hrvstream.errors import InputError

USUAL_DELIMITERS = "|^~\\&"
MAX_SEGMENTS = 10_000

_ESCAPE_LETTERS = "FSRET"  # For each of the delimiters, in their order.
_HEADER = re.compile(rb"(?:\A(?:\xef\xbb\xbf)?|(?<=[\r\n\x0b\x1c]))MSH(?=[!-/:-@\[-`{-~]{3})")
_SEGMENT_ENDS = re.compile("[\r\n\x0b\x1c]+")
_TIME = re.compile(r"(\d{14})(?:\.?(\d{1,9}))?(?:(Z)|([+-])(\d\d):?([0-5]\d)?)?", re.ASCII)


@dataclass(frozen=True, slots=True)
class Segment:
    fields: list[str]
    """Numbered as in the standard: the segment's name is at 0."""
    delimiters: str

    @property
    def name(self) -> str:
        return self.fields[0]

    def raw(self, field: int) -> str:
        return self.fields[field].strip() if field < len(self.fields) else ""

    def text(self, field: int, component: int = 1) -> str:
        """One component of the field's first repetition, or "" if there is none."""
        between, repetition, escape = list(self.delimiters[1:4])
        parts = self.raw(field).partition(repetition)[0].split(between, component)
        text = parts[component - 1].strip() if component <= len(parts) else ""
        if escape in text:
            meaning = dict(zip(_ESCAPE_LETTERS, self.delimiters, strict=True))
            mark = re.escape(escape)
            text = re.sub(f"{mark}([{_ESCAPE_LETTERS}]){mark}", lambda found: meaning[found[1]], text)
        return "" if text == '""' else text


def split_messages(data: bytes) -> list[bytes]:
    """Messages that were run together, with or without their framing. What precedes the first is dropped."""
    starts = [found.end() - 3 for found in _HEADER.finditer(data)]
    return [data[start:end] for start, end in zip(starts, [*starts[1:], len(data)], strict=False)]


def read_segments(message: bytes) -> Iterator[Segment]:
    """Of one message from `split_messages`. The first is its MSH."""
    try:
        text = message.decode()
    except UnicodeDecodeError:  # Numbers and codes are ASCII in every character set that monitors use.
        text = message.decode("latin-1")
    separator = text[3]
    stated = _SEGMENT_ENDS.split(text[4:8])[0].partition(separator)[0]
    delimiters = separator + stated + USUAL_DELIMITERS[1 + len(stated) :]
    lines = _SEGMENT_ENDS.split(text, MAX_SEGMENTS)
    yield Segment(["MSH", separator, *lines[0].split(separator)[1:]], delimiters)
    if len(lines) > MAX_SEGMENTS:
        raise InputError(f"the message has more than {MAX_SEGMENTS:,} segments", "too_large")
    for line in lines[1:]:
        yield Segment(line.lstrip().split(separator), delimiters)


def escaped(text: str, delimiters: str = USUAL_DELIMITERS) -> str:
    """Text as it may stand in one component."""
    escape = delimiters[3]
    codes = {
        mark: f"{escape}{letter}{escape}" for mark, letter in zip(delimiters, _ESCAPE_LETTERS, strict=True)
    }
    return "".join(codes.get(letter, letter if letter.isprintable() else " ") for letter in text)


def time_zone(name: str | None) -> tzinfo | None:
    """None stands for this machine's own."""
    try:
        return None if name is None else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{name!r} is not a time zone; write it like Europe/Berlin or UTC", "bad_setting"
        ) from None


def stated_zone(text: str) -> tzinfo | None:
    """The zone that a time names, if it names one."""
    found = _TIME.fullmatch(text)
    if found is None or not (found[3] or found[4]) or int(found[5] or 0) > 23:
        return None
    offset = timedelta(hours=int(found[5] or 0), minutes=int(found[6] or 0))
    return timezone(-offset if found[4] == "-" else offset)


def read_time(text: str, where: str, zone: tzinfo | None, near_t: float | None = None) -> float:
    """Unix seconds. A time that names no zone is in `zone`, or else in this machine's.

    When summer time ends, an hour's local times occur twice, and the one nearer to `near_t` is taken.

    >>> read_time("19700101010001250+0100", "OBR-7", None), read_time("19700101000001.25", "OBR-7", UTC)
    (1.25, 1.25)
    """
    found = _TIME.fullmatch(text)
    try:
        if found and int(found[5] or 0) < 24:
            year, rest = int(found[1][:4]), (int(found[1][at : at + 2]) for at in range(4, 14, 2))
            month, day, hour, minute, second = rest
            moment = datetime(year, month, day, hour, minute, second, tzinfo=stated_zone(text) or zone)
            first, again = moment.timestamp(), moment.replace(fold=1).timestamp()
            is_again = near_t is not None and abs(again - near_t) < abs(first - near_t)
            return (again if is_again else first) + float(f"0.{found[2] or 0}")
    except (ValueError, OverflowError, OSError):
        pass
    raise InputError(f"{where} is not a time to the second, like 20260301143000.250+0100", "bad_time")


def write_time(t: float) -> str:
    """To a tenth of a millisecond, which is as fine as the standard goes."""
    seconds, fraction = divmod(round(t * 10_000), 10_000)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y%m%d%H%M%S}.{fraction:04}+0000"
