"""A run's events, kept compactly for comparing. They are taken as plain JSON, so any release's will do."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import MAX_T_S, check_stream_id
from hrvstream.recordings import Progress
from hrvstream.recordings.files import open_bytes
from hrvstream.recordings.sources import naming
from hrvstream.recordings.text.lines import read_lines

_NEEDED: dict[str, dict[str, type]] = {
    "beat": {},
    "window": {},
    "alarm": {"name": str, "active": bool},
    "status": {"state": str},
}
_SLOW_BYTES = 10 << 20
_decode = msgspec.json.Decoder().decode


class Table:
    """Beats or windows, with a column for each value, such as `hrv.rmssd_ms`. NaN stands for null."""

    def __init__(self) -> None:
        self.rows: dict[float, int] = {}
        """By time."""
        self.words: dict[str, list[str]] = {}
        """For each column of text, what its numbers stand for."""
        self._columns: dict[str, array[float]] = {}
        self._nulls: set[str] = set()
        self._groups: set[str] = set()

    def add(self, event: dict[str, Any]) -> None:
        """MQTT may deliver a message twice."""
        if event["t"] in self.rows:
            return
        row = self.rows[event["t"]] = len(self.rows)
        for name, value in event.items():
            if name not in ("type", "stream", "t"):
                self._put(name, value, row)

    @property
    def names(self) -> set[str]:
        """Of the values that were ever other than null."""
        return set(self._columns)

    def knows(self, name: str) -> bool:
        """False if the release that wrote these had no such value. A group that is always null may."""
        parts = name.split(".")
        above = {".".join(parts[:length]) for length in range(1, len(parts) + 1)}
        return name in self._columns or bool(above & self._nulls - self._groups)

    def has(self, name: str) -> bool:
        """As a value or as a group."""
        return name in self._groups or self.knows(name)

    def column(self, name: str) -> Floats:
        values, known = np.full(len(self.rows), np.nan), self._columns.get(name, ())
        values[: len(known)] = known
        return values

    def _put(self, name: str, value: object, row: int) -> None:
        if value is None:
            self._nulls.add(name)
        elif isinstance(value, dict | list) and name != "leads":  # Those are named by the device.
            self._groups.add(name)
            for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
                self._put(f"{name}.{key}", inner, row)
        else:
            is_number = type(value) in (int, float)
            if name in self._columns and is_number == (name in self.words):
                raise InputError(f"{name} is a number in some events, and not in others")
            if not is_number:
                text = (
                    value if isinstance(value, str) else msgspec.json.encode(value, order="sorted").decode()
                )
                if text not in (words := self.words.setdefault(name, [])):
                    words.append(text)
                value = words.index(text)
            column = self._columns.setdefault(name, array("d"))
            column.extend([math.nan] * (row - len(column)) + [value])  # type: ignore[list-item]


@dataclass(slots=True)
class KeptEvents:
    """One stream's."""

    beats: Table = field(default_factory=Table)
    windows: Table = field(default_factory=Table)
    alarms: dict[tuple[float, str, bool], dict[str, Any]] = field(default_factory=dict)
    """By time, name and whether it is a raising."""
    states: dict[tuple[float, str], None] = field(default_factory=dict)

    def add(self, event: dict[str, Any]) -> None:
        if event["type"] == "alarm":
            self.alarms[event["t"], event["name"], event["active"]] = event
        elif event["type"] == "status":
            self.states[event["t"], event["state"]] = None
        else:
            (self.beats if event["type"] == "beat" else self.windows).add(event)

    @property
    def times(self) -> list[float]:
        return [
            *self.beats.rows,
            *self.windows.rows,
            *(t for t, _, _ in self.alarms),
            *(t for t, _ in self.states),
        ]


def read_events(source: str, progress: Progress | None = None) -> dict[str, KeptEvents]:
    """By stream: from `analyze`, or from `mosquitto_sub`, whether plain, with `-v` or with `-F %j`."""
    streams: dict[str, KeptEvents] = {}
    with naming(source):
        for number, line in _lines(source, progress):
            try:
                if event := _event(line):
                    if event["stream"] not in streams:
                        streams[check_stream_id(event["stream"])] = KeptEvents()
                    streams[event["stream"]].add(event)
            except (InputError, OverflowError, RecursionError) as error:
                raise InputError(f"line {number}: {error}") from error
        if not streams:
            raise InputError("it holds no beat, window, alarm or status")
    return streams


def _lines(source: str, progress: Progress | None) -> Iterator[tuple[int, str]]:
    notes: list[str] = []
    data = open_bytes(source, notes)
    if notes:
        raise InputError("the compressed file is cut short")
    for block in read_lines(data):
        yield from enumerate(map(str.strip, block.lines), block.first_number)
        if progress and data.size > _SLOW_BYTES:
            progress(f"Reading {source}", block.bytes_read, data.size)


def _event(line: str) -> dict[str, Any] | None:
    """None for an empty message, and for one of another type, such as an acknowledgement."""
    if not line.startswith("{") and "/" in (topic := line.partition(" ")[0]) and "," not in topic:
        line = line.removeprefix(topic).strip()
    if line in ("", "(null)"):
        return None
    try:
        event = _decode(line)
        if isinstance(event, dict) and "topic" in event and "payload" in event:
            event = event["payload"] or {}
            event = _decode(event) if isinstance(event, str) else event
    except msgspec.DecodeError:
        event = None
    if not isinstance(event, dict):
        raise InputError(
            "it is cut short, or is no valid JSON"
            if line.startswith("{")
            else "it is no event; give the JSON Lines of analyze, or recordings with --config"
        )
    if not isinstance(kind := event.get("type"), str) or kind not in _NEEDED:
        return None
    if type(event.get("t")) not in (int, float) or not abs(event["t"]) <= MAX_T_S:
        raise InputError(f"this {kind} has no valid t")
    event["t"] = float(event["t"])
    for name, wanted in ({"stream": str} | _NEEDED[kind]).items():
        if not isinstance(event.get(name), wanted):
            raise InputError(f"this {kind} has no valid {name}")
    return event
