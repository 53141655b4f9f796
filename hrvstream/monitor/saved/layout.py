"""Describes a tree of annotated classes, so that any change to what it can hold is seen."""

import dataclasses
import typing
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np


def layout(root: type) -> list[str]:
    """A line for each class, with every field's name and type."""
    lines: dict[str, str] = {}

    def spelt(kind: Any) -> str:
        origin, parts = get_origin(kind), get_args(kind)
        if origin is Literal:
            return " | ".join(sorted(map(repr, parts)))
        if origin in (Union, UnionType):
            return " | ".join(map(spelt, parts))
        if origin is np.ndarray or getattr(origin, "__name__", "") == "NDArray":
            return f"array[{np.dtype((get_args(parts[-1]) or parts)[-1]).name}]"
        if origin:
            return f"{origin.__name__}[{', '.join(map(spelt, parts))}]"
        name = str(getattr(kind, "__name__", kind))
        if (dataclasses.is_dataclass(kind) or hasattr(kind, "__struct_fields__")) and name not in lines:
            lines[name] = ""
            hints = typing.get_type_hints(kind).items()
            lines[name] = f"{name}: " + "; ".join(
                f"{field} {spelt(hint)}" for field, hint in hints if field[0] != "_"
            )
        return name

    spelt(root)
    return sorted(lines.values())
