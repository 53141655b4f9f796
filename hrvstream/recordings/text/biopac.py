"""AcqKnowledge's text export. Above the table stand the rate, and a name and a unit for each channel:

2 msec/sample
2 channels
RSP100C
Volts
ECG100C
mV
min   CH1    CH2
      7500   7500
"""

import re
from dataclasses import replace

from hrvstream.recordings.text.lines import Lines
from hrvstream.recordings.text.preamble import Stated, read_preamble

_PADDING = " \t\xa0,;|\"'"
_COUNT = re.compile(r"(\d{1,3})[\s,;]+channels?", re.IGNORECASE)
_CHANNEL = re.compile(r"\bCH\d+\b", re.IGNORECASE)
_LENGTH = r"[1-9]\d*+(?:[.,' ]\d{3}(?!\d))*+(?:[.,]0++)?+(?: samples)?(?:[\s,;|\"]++|$)"


def find_biopac(head: Lines) -> tuple[Lines, Stated] | None:
    """The lines with that header blanked out, and what it states."""
    lines = [line[:2000].strip(_PADDING).replace("\xa0", " ") for line in head.lines[:1000]]
    at, counted = next(
        ((at, one) for at, line in enumerate(lines) if (one := _COUNT.fullmatch(line))), (0, None)
    )
    if counted is None or not any("/sample" in line.casefold() for line in lines[:at]):
        return None
    count = int(counted[1])
    filled = [index for index in range(at + 1, len(lines)) if lines[index]]
    header = next((i for i in filled[count:] if len(_CHANNEL.findall(lines[i])) == count), None)
    if header is None:
        return None
    described = [lines[index] for index in filled if index < header]
    if len(described) != 2 * count:  # A channel has no unit.
        described = lines[at + 1 : header]
    if len(described) != 2 * count:
        return None
    labels = [f"{name} ({unit})" for name, unit in zip(described[::2], described[1::2], strict=True)]
    timed = not _CHANNEL.match(lines[header])
    following = next((index for index in filled if index > header), header)
    last = following if _are_lengths(lines[following], count) else header
    stated = replace(read_preamble(lines[:at]), labels=("time",) * timed + tuple(labels), exact_rate=True)
    return replace(head, lines=[""] * (last + 1) + head.lines[last + 1 :]), stated


def _are_lengths(line: str, count: int) -> bool:
    """Whether the row under the titles gives each channel's number of samples."""
    return bool(re.fullmatch(rf"(?:{_LENGTH}){{{count}}}", line, re.IGNORECASE))
