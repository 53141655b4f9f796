"""Events as one flat table. A column is a field's path joined by "_", and is empty where it doesn't apply."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import get_args

import msgspec
from msgspec import inspect

from hrvstream.monitor import Event

_LIST_LENGTHS = {"sodp_cctm": 4, "tvm_etv_quadrants": 4}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _columns(field_type: inspect.Type, path: str) -> Iterator[str]:
    match field_type:
        case inspect.UnionType(types):
            yield from _columns(next(t for t in types if not isinstance(t, inspect.NoneType)), path)
        case inspect.StructType(fields=fields):
            for field in fields:
                yield from _columns(field.type, f"{path}_{field.encode_name}".lstrip("_"))
        case inspect.TupleType(items):
            yield from (f"{path}_{number}" for number in range(1, len(items) + 1))
        case inspect.VarTupleType():
            yield from (f"{path}_{number}" for number in range(1, _LIST_LENGTHS[path] + 1))
        case _:
            yield path


COLUMNS = (
    "type",
    *dict.fromkeys(name for kind in get_args(Event) for name in _columns(inspect.type_info(kind), "")),
)
HEADER = ",".join(COLUMNS).encode() + b"\n"
_POSITIONS = {name: position for position, name in enumerate(COLUMNS)}


def encode_rows(events: Iterable[Event]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for event in events:
        row: list[object] = [None] * len(COLUMNS)
        for name, value in msgspec.to_builtins(event).items():
            _fill(row, name, value)
        writer.writerow(row)
    return text.getvalue().encode()


def _fill(row: list[object], path: str, value: object) -> None:
    if isinstance(value, dict) and path in _POSITIONS:  # Its keys are the user's, so it is one cell of JSON.
        row[_POSITIONS[path]] = msgspec.json.encode(value).decode()
    elif isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            _fill(row, f"{path}_{key}", item)
    elif value is not None:
        row[_POSITIONS[path]] = inert(value)


def inert(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a quote before it."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
