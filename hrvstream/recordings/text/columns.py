"""What each column of a table holds, by its name and its first values."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import Literal

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.recordings.channels import is_ecg_label
from hrvstream.recordings.text.cells import LIST, CellKind, NumberParser, bare, cell_kind, parse_times
from hrvstream.recordings.text.flags import Meaning, flag_meaning
from hrvstream.recordings.text.packets import IntervalParser
from hrvstream.units import ticks_per_second, time_unit, voltage_unit

Role = Literal["ecg", "rr", "heart rate", "time", "counter", "flag", "unnamed", "other"]

_WORD = re.compile(r"[^\W\d_]+")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_UNIT_IN_NAME = re.compile(
    r"[(\[]+ ?(?:in )?([^()\[\]]{1,12}?) ?[)\]]+|(?:[_/]| in )(\w{1,12})$|[ ,]([muµμ]v|1/\d+ ?s)$",
    re.IGNORECASE,
)
_NAMES: dict[Role, re.Pattern[str]] = {
    "rr": re.compile(
        r"\b(?:r ?r ?i?s?|rr(?:data|ms|interval\w*)|ibi|nni?|ppi?|intervall?[eos]?|interbeat)\b"
    ),
    "time": re.compile(
        r"\b(?:\w*time\w*|\w*zeit\w*|temp[os]|tiempo|tijd|tid|czas|время|時間|时间|ts?|elapsed|date|datum|epoch)\b"
    ),
    "heart rate": re.compile(r"\b(?:hr|hf|fc|bpm|heart ?rate|herzfrequenz|pulse?|average|avg)\b"),
    "counter": re.compile(r"\b(?:n?seq|index|idx|counter|row|nr|no)\b"),
    "other": re.compile(
        r"\b(?:[xyz]+|acc\w*|gyr\w*|magn?|ppg|pleth|resp\w*|breath\w*|temp\w*|spo|eda|gsr|e[emo]g|abp|hrv|rmssd|sdnn"
        r"|digital|status|quality|marker|event|annotations?|battery|contact|lo|id|ambient|speed|cadence|power)\b"
    ),
}
_BEATS = re.compile(r"\b(?:r ?)?(?:peaks?|beats?|qrs|locs)\b")
_GRADE = re.compile(r"\b(?:quality|status|confidence|sqi|flags?)\b")
_SAMPLES = re.compile(r"\b(?:samples?|index|indices|idx)\b")
_IN_SAMPLES = re.compile(rf"(?:\bin|{_NAMES['rr'].pattern}) (?:samples?|index|indices|idx)$")
_DERIVED = re.compile(r"\b(?:cum\w*|sum|total|mean|avg|average|diff\w*|delta|count)\b")
_QUANTITY = re.compile(r"(?<=\s)\d\d+ \w+")  # "Rest for 300 s" states no unit.
_LONGEST_NAME = 5  # Words. A longer line above a lone column is a title or a comment.
_AVERAGED = (
    "it holds only averaged heart rate, from which no beat-to-beat interval can be recovered; "
    "export RR intervals or the ECG"
)


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    index: int
    label: str
    """It may hold a person's name, so it is never shown."""
    name: str
    """The label without its unit."""
    role: Role
    kind: CellKind
    by_row: Floats
    """For each row in the first block of lines, its number or NaN."""
    head: Floats
    """The numbers among those."""
    voltage_unit: str
    per_second: float | None
    """Its unit of time."""
    meaning: Meaning | None = None
    """That of a flag."""
    sparse_step: float = 0.0
    """For times that stand only on some rows, the usual step from one row to the next."""
    closes_packets: bool = False
    """Such a time stands on the last row of its packet, and not on the first."""

    @property
    def stem(self) -> str:
        return _words(self.name)

    @property
    def marks_beats(self) -> bool:
        return names_beats(self.name)

    @property
    def counts_samples(self) -> bool:
        """Whether its label could mean that."""
        return self.per_second is None and any(map(_SAMPLES.fullmatch, _possible_units(self.label)))

    @property
    def states_samples(self) -> bool:
        """Whether its label can mean nothing else, as "RR (samples)"."""
        return bool(_IN_SAMPLES.search(_words(self.label)))

    @property
    def is_derived(self) -> bool:
        """Whether its name says that it was worked out from another column."""
        return bool(_DERIVED.search(self.stem))

    @property
    def may_grade_rows(self) -> bool:
        """Whether it is a quality or a status in numbers, whose scale only its maker knows."""
        return not self.meaning and bool(_GRADE.search(self.stem) and len(self.head) and np.ptp(self.head))

    @property
    def names_time(self) -> bool:
        return bool(_NAMES["time"].search(self.stem))


def describe_columns(
    labels: tuple[str, ...], kinds: tuple[CellKind, ...], rows: list[list[str]]
) -> list[Column]:
    """`labels` may name more columns than most rows fill."""
    rows = [row for row in rows if any(map(bare, row))]
    columns: list[Column] = []
    for index, label in enumerate(labels):
        kind = kinds[index] if index < len(kinds) else "empty"
        column = _describe(index, label, kind, [row[index] if index < len(row) else "" for row in rows])
        if column.meaning == "contact" and any(other.meaning == "contact" for other in columns):
            column = replace(column, meaning="senses contact")  # Polar Sensor Logger calls both "contact".
        columns.append(column)
    return columns


def label_parts(label: str) -> tuple[str, str, float | None]:
    """A label without its unit; its unit of voltage; and its unit of time, as counts per second."""
    name, voltage, per_second = label, label if len(label) > 1 and voltage_unit(label) else "", None
    for match in _UNIT_IN_NAME.finditer(label):
        unit = next(filter(None, match.groups())).replace(" ", "")
        if voltage_unit(unit) or ticks_per_second(unit):
            name = name.replace(match[0], "")
        voltage = voltage or (unit if voltage_unit(unit) else "")
        # "HR (1/min)" and "rr_min" are in no minutes.
        per_second = per_second or (ticks_per_second(unit) if match[0].lstrip()[0] in "([1" else None)
    words = [word for word in _possible_units(label) if time_unit(word)]
    alone = ticks_per_second(label) if len(label) > 1 else None
    return name.strip(), voltage, per_second or alone or (ticks_per_second(words[-1]) if words else None)


def filled_in(stamps: Floats, step: float, backwards: bool, before: float) -> Floats:
    """Each NaN is counted on by `step` from the stamp above, or back from the one below.

    `before` is the stamp of the row above the first, or NaN.
    """
    if np.isfinite(stamps).all():
        return stamps
    stamps = np.r_[before, stamps]
    rows, known = np.arange(len(stamps)), np.flatnonzero(np.isfinite(stamps))
    nearest = np.searchsorted(known, rows) if backwards else np.searchsorted(known, rows, "right") - 1
    source = known[nearest.clip(0, len(known) - 1)]
    return np.asarray(stamps[source] + step * (rows - source))[1:]


def _describe(index: int, label: str, kind: CellKind, cells: list[str]) -> Column:
    name, voltage, per_second = label_parts(label)
    words = _words(label)
    listed = names_intervals(words) or (not label and "," not in "".join(cells[:200]))
    sample = list(islice(filter(None, map(bare, cells)), 200))
    kinds = Counter[CellKind](map(cell_kind, sample))
    lists = sum(cell_kind(cell) == "text" and bool(LIST.fullmatch(cell)) for cell in sample)
    if lists > len(sample) / 10 and lists + kinds["number"] > len(sample) / 2:
        kind, listed = "number", True
    elif kinds and kind == "empty":
        kind = kinds.most_common(1)[0][0]
    if kind == "time":
        by_row, per_second = parse_times(cells), 1.0
    elif kind != "number":
        by_row = np.full(len(cells), np.nan)
    else:
        by_row = IntervalParser()(cells)[0] if listed and not voltage else NumberParser()(cells)
    rows = np.flatnonzero(np.isfinite(by_row))
    head = by_row[rows]
    meaning = flag_meaning(label, words, cells)
    role = "flag" if meaning else _role(name or label, words, kind, head, per_second)
    column = Column(index, label, name, role, kind, by_row, head, voltage, per_second, meaning)
    if role != "time" or not 1 < len(rows) < 0.6 * len(cells):
        return column
    step = max(0.0, float(np.median(np.diff(head) / np.diff(rows))))
    closes = bool(rows[0] == np.median(np.diff(rows)) - 1 > 0)
    return replace(
        column, head=filled_in(by_row, step, closes, np.nan), sparse_step=step, closes_packets=closes
    )


def _words(label: str) -> str:
    return " ".join(_WORD.findall(_CAMEL_HUMP.sub(" ", label).casefold()))


def _possible_units(label: str) -> list[str]:
    """Any word of a name may be its unit. In a sentence, only one that follows "in" or ends it may."""
    words = _words(_QUANTITY.sub("", label)).split()
    if len(words) <= _LONGEST_NAME:
        return words
    return [word for before, word in pairwise(words[:-1]) if before == "in"] + words[-1:]


def names_intervals(label: str) -> bool:
    return bool(_NAMES["rr"].search(_words(label)))


def names_beats(label: str) -> bool:
    return bool(_BEATS.search(_words(label)))


def averaged_heart_rate() -> InputError:
    return InputError(_AVERAGED, "averaged_heart_rate")


def rises(values: Floats) -> bool:
    """Whether values climb as a clock's do, allowing for bursts and the odd wrap."""
    steps = np.diff(values)
    return bool((steps > 0).sum() >= max(3, 12 * (steps < 0).sum()))


def _is_tally(values: Floats) -> bool:
    return bool(values[0] == 0 and not (values % 1).any() and np.mean(np.diff(values) > 0) < 0.2)


def _role(label: str, words: str, kind: CellKind, values: Floats, unit_of_time: float | None) -> Role:
    if kind == "time":
        return "time"
    if not len(values):
        return "other"
    named = next((role for role, pattern in _NAMES.items() if pattern.search(words)), None)
    # Steps of one in no stated unit could be anything, and must not pass for 1,000 Hz.
    counts = len(values) > 8 and np.mean(np.diff(values) == 1) > 0.85 and not unit_of_time and values[0] < 1e9
    if (_BEATS.search(words) or _SAMPLES.search(words)) and named != "rr" and rises(values) and not counts:
        return "time"
    if named == "rr" and not (rises(values) and _NAMES["time"].search(words)):
        return "rr"
    outline = values[:: max(1, len(values) // 50)]  # Jitter may put neighbouring stamps out of order.
    if named in ("time", "rr") and any(map(rises, (values, outline, -values))):
        return "counter" if counts else "time"
    if is_ecg_label(label) or is_ecg_label(re.sub(r"[(\[].*", "", label)):
        return "counter" if counts and rises(values) else "ecg"
    if counts:
        return "counter"
    if named == "heart rate" and np.median(values) < 250 and np.max(values) > 3:
        return "heart rate"
    if named in ("counter", "other"):
        return "other"
    # A tally, as of artefacts, rises too, but on few rows.
    if rises(values) and (len(values) > 20 or unit_of_time) and not _is_tally(values):
        return "time"
    return "other" if named == "time" else "unnamed"
