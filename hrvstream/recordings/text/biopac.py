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
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?", re.IGNORECASE)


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
    if len(described) < 2 * count:  # A channel has no unit.
        described = lines[at + 1 : header]
    if len(described) < 2 * count:
        return None
    channels = [f"{described[2 * number]} ({described[2 * number + 1]})" for number in range(count)]
    titles = [
        title.strip(_PADDING)
        for title in re.split(r"[\t,;|]| +(?=CH)", head.lines[header][:2000].rstrip(_PADDING))
    ]
    order = sorted(
        (at for at, title in enumerate(titles) if _CHANNEL.search(title)),
        key=lambda at: (len(titles[at]), titles[at]),
    )
    labels = dict(zip(order, channels, strict=False))
    first_row = next((index for index in filled if index > header and _NUMBER.search(lines[index])), header)
    last = first_row if _holds_lengths(lines[first_row]) else header
    stated = read_preamble(lines[:at])
    stated = replace(
        stated, labels=tuple(labels.get(at, "time") for at in range(len(titles))), exact_rate=True
    )
    return replace(head, lines=[""] * (last + 1) + head.lines[last + 1 :]), stated


def _holds_lengths(line: str) -> bool:
    """Whether the row under the titles gives each channel's number of samples. A mistake costs one sample."""
    grouped = re.search(r"(?<![\d.,])[1-9]\d{0,2}[.,' ]\d{3}(?![\d.])", line)
    return bool(grouped) or any(float(number) >= 100 for number in _NUMBER.findall(line))
