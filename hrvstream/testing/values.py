"""The values that a case can name: the fields of `beat` and `window` messages, as in `hrv.rmssd_ms`."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec import inspect

from hrvstream.monitor import Beat, Window

Scalar = bool | float | str


class Field(NamedTuple):
    message: type[Beat] | type[Window]
    """A field that both have is the beat's."""
    choices: tuple[bool | str, ...] | None
    """None for a number."""


def _fields(kind: inspect.Type, path: str) -> Iterator[tuple[str, tuple[bool | str, ...] | None]]:
    if isinstance(kind, inspect.UnionType):
        for member in kind.types:
            yield from _fields(member, path)
    elif isinstance(kind, inspect.StructType | inspect.DataclassType):
        for field in kind.fields:
            yield from _fields(field.type, f"{path}.{field.name}".lstrip("."))
    elif isinstance(kind, inspect.LiteralType):
        yield path, tuple(map(str, kind.values))
    elif isinstance(kind, inspect.BoolType):
        yield path, (True, False)
    elif isinstance(kind, inspect.IntType | inspect.FloatType) and path != "t":
        yield path, None


FIELDS = {
    path: Field(message, choices)
    for message in (Window, Beat)
    for path, choices in _fields(inspect.type_info(message), "")
}


def read(event: Beat | Window, path: str) -> Scalar | None:
    value: object = event
    for name in path.split("."):
        value = getattr(value, name, None)
    return value if isinstance(value, int | float | str) else None
