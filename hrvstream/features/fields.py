"""How a kernel gives a feature's result: with the names and in the order of its `Struct`.

A kernel can't make a `Struct`, but it can make a named tuple. It hands `fields[:]` to Python, since a plain
tuple crosses over several times faster, and `Hrv(*fields)` is then the result.
"""

import math
from collections import namedtuple
from collections.abc import Callable
from typing import Any

from msgspec import Struct

from hrvstream.compiled.subroutines import subroutine

Fields = tuple[Any, ...]


def fields_of(result: type[Struct]) -> Callable[..., Fields]:
    """A named tuple with the same fields."""
    return namedtuple(f"{result.__name__}Fields", result.__struct_fields__, module=result.__module__)


@subroutine
def defined(value: float) -> float | None:
    """Within a kernel, NaN stands for what is undefined. In a result, None does."""
    return None if math.isnan(value) else float(value)
