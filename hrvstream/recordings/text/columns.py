"""What each column of a table holds, by its name and its first values, and which of them to read."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hrvstream.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.recordings.channels import best_first, find_channel, is_ecg_label, is_lead_off_label
from hrvstream.recordings.recording import SourceOptions
from hrvstream.recordings.text.cells import CellKind, NumberParser, parse_times
from hrvstream.units import TimeUnit, time_unit, voltage_unit

Role = Literal["ecg", "rr", "heart rate", "time", "counter", "flag", "unnamed", "other"]

_WORD = re.compile(r"[^\W\d_]+")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_UNIT_IN_NAME = re.compile(
    r"[(\[]+ ?(?:in )?([^()\[\]]{1,12}?) ?[)\]]+|(?:[_/]| in )(\w{1,12})$|[ ,]([muµμ]v)$", re.IGNORECASE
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
_OTHER_WAVEFORM = re.compile(r"(?:ppg|pleth|resp|e[emo]g|eda|abp)\b.{0,10}", re.IGNORECASE)
_AVERAGED = (
    "it holds only averaged heart rate, from which no beat-to-beat interval can be recovered; "
    "export RR intervals or the ECG"
)


@dataclass(frozen=True, slots=True)
class Column:
    index: int
    name: str
    """Its label without the unit. It may hold a person's name, so it is never shown."""
    role: Role
    kind: CellKind
    head: Floats
    """The numbers in the first block of lines."""
    voltage_unit: str
    time_unit: TimeUnit | None


def describe_columns(
    labels: tuple[str, ...], kinds: tuple[CellKind, ...], rows: list[list[str]]
) -> list[Column]:
    columns = []
    for index, (label, kind) in enumerate(zip(labels, kinds, strict=True)):
        cells = [row[index] for row in rows if index < len(row)]
        values = parse_times(cells) if kind == "time" else NumberParser()(cells if kind == "number" else [])
        values = values[np.isfinite(values)]
        units = [unit.replace(" ", "") for match in _UNIT_IN_NAME.findall(label) for unit in match if unit]
        voltage = next(filter(voltage_unit, [*units, label if len(label) > 1 else ""]), "")
        words = _WORD.findall(_CAMEL_HUMP.sub(" ", label).casefold())
        unit_of_time: TimeUnit | None = (
            "s" if kind == "time" else next(filter(None, map(time_unit, reversed(words))), None)
        )
        role = _role(label, " ".join(words), kind, values, unit_of_time)
        columns.append(
            Column(index, _UNIT_IN_NAME.sub("", label).strip(), role, kind, values, voltage, unit_of_time)
        )
    return columns


def choose_values(columns: list[Column], labels: tuple[str, ...], options: SourceOptions) -> list[Column]:
    """The columns of samples, best first, or those of intervals."""
    if options.channels:
        return list({c.index: c for c in (_named(columns, labels, one) for one in options.channels)}.values())
    leads = best_first(
        [c.name or labels[c.index] for c in columns], [c.index for c in columns if c.role == "ecg"]
    )
    if leads and options.kind != "rr":
        return [columns[index] for index in leads]
    return [_only_values(columns, labels, options)]


def _named(columns: list[Column], labels: tuple[str, ...], wanted: str) -> Column:
    try:
        column = columns[find_channel(labels, wanted)]
    except InputError:
        raise InputError(f"--channel {wanted!r} names none of its columns: {_listing(columns)}") from None
    if column.kind != "number":
        raise InputError(f"column {column.index} does not hold numbers")
    return column


def _only_values(columns: list[Column], labels: tuple[str, ...], options: SourceOptions) -> Column:
    by_role: dict[Role, list[Column]] = {}
    for column in columns:
        by_role.setdefault(column.role, []).append(column)
    if "rr" in by_role and options.kind != "ecg":
        return by_role["rr"][0]
    for column, label in zip(columns, labels, strict=True):
        if column.kind != "number" and (is_ecg_label(label) or names_intervals(label)):
            raise InputError(f"column {column.index} does not hold plain numbers")
    # The line above a lone column may be only a title, so few names rule it out.
    ruled_out = columns[0].role == "heart rate" or _OTHER_WAVEFORM.fullmatch(labels[0])
    if len(columns) == 1 and (options.kind or not ruled_out):
        return columns[0]
    unnamed = by_role.get("unnamed", [])
    unnamed = [column for column in unnamed if np.ptp(column.head)] or unnamed
    unnamed = [column for column in unnamed if not np.isin(column.head, (0, 1)).all()] or unnamed  # Flags
    unnamed = [column for column in unnamed if column.voltage_unit] or unnamed
    if len(unnamed) == 1:
        return unnamed[0]
    if "heart rate" in by_role and not unnamed:
        raise averaged_heart_rate()
    wanted = {None: "the ECG or the RR intervals", "ecg": "the ECG", "rr": "the RR intervals"}[options.kind]
    raise InputError(f"no column is named as {wanted}; pass --channel with one of: {_listing(columns)}")


def choose_clock(columns: list[Column], values: Column) -> Column | None:
    """Of the columns of times, the first that is as steady as any: a sensor's clock before a phone's."""
    clocks = [c for c in columns if c.role == "time" and c is not values and len(c.head) > 1]

    def unsteadiness(column: Column) -> float:
        steps = np.diff(column.head)
        typical = float(np.median(steps))
        return round(float(np.quantile(np.abs(steps / typical - 1), 0.9)), 2) if typical > 0 else np.inf

    return min(clocks, key=lambda c: (unsteadiness(c), -len(np.unique(c.head)) // 16), default=None)


def names_intervals(label: str) -> bool:
    return bool(_NAMES["rr"].search(label.casefold()))


def averaged_heart_rate() -> InputError:
    return InputError(_AVERAGED, "averaged_heart_rate")


def rises(values: Floats) -> bool:
    """Whether values climb as a clock's do, allowing for bursts and the odd wrap."""
    steps = np.diff(values)
    return bool((steps > 0).sum() >= max(3, 12 * (steps < 0).sum()))


def _role(label: str, words: str, kind: CellKind, values: Floats, unit_of_time: TimeUnit | None) -> Role:
    if kind == "time":
        return "time"
    if not len(values):
        return "other"
    if is_lead_off_label(label) and len(np.unique(values)) <= 16:
        return "flag"
    named = next((role for role, pattern in _NAMES.items() if pattern.search(words)), None)
    # Steps of one in no stated unit could be anything, and must not pass for 1,000 Hz.
    counts = len(values) > 8 and np.mean(np.diff(values) == 1) > 0.85 and not unit_of_time and values[0] < 1e9
    if named == "rr" and not (rises(values) and _NAMES["time"].search(words)):
        return "rr"
    outline = values[:: max(1, len(values) // 50)]  # Jitter may put neighbouring stamps out of order.
    if named in ("time", "rr") and any(map(rises, (values, outline, -values))):
        return "counter" if counts else "time"
    if is_ecg_label(_UNIT_IN_NAME.sub("", label)) or is_ecg_label(label):
        return "counter" if counts and rises(values) else "ecg"
    if counts:
        return "counter"
    if named == "heart rate" and np.median(values) < 250 and np.max(values) > 3:
        return "heart rate"
    if named in ("counter", "other"):
        return "other"
    if rises(values) and (len(values) > 20 or unit_of_time):
        return "time"
    return "other" if named == "time" else "unnamed"


def _listing(columns: list[Column]) -> str:
    return ", ".join(f"{column.index} ({column.role})" for column in columns[:40])
