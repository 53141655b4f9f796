"""Runs a kernel as plain Python, under NUMBA_DISABLE_JIT=1, so that a debugger or coverage can enter it."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from hrvstream.compiled.packed import Table


def interpreted(function: Callable[..., object]) -> Callable[..., object]:
    """As when it is compiled, it sees a table's fields as attributes, and returns Python's own numbers.

    NumPy's numbers are divided by zero in silence. Python's, and the functions of `math`, still raise.
    """

    @wraps(function)
    def call(*arguments: object, **named: object) -> object:
        with np.errstate(all="ignore"):
            return _returned(function(*map(_passed, arguments), **named))

    return call


class Row:
    """One element of a table."""

    record: np.void

    def __init__(self, record: np.void) -> None:
        vars(self)["record"] = record

    def __getattr__(self, name: str) -> Any:
        if name not in (self.record.dtype.names or ()):
            raise AttributeError(name)
        value = _passed(self.record[name])
        if isinstance(value, np.ndarray | Row):  # A view, which stays true.
            vars(self)[name] = value
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        self.record[name] = value.record if isinstance(value, Row) else value

    def __repr__(self) -> str:
        return repr({name: getattr(self, name) for name in self.record.dtype.names or ()})


class Rows:
    """A table."""

    def __init__(self, table: Table) -> None:
        self.table = table

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, at: int | slice) -> Any:
        return _passed(self.table[at])

    def __setitem__(self, at: int, row: Row) -> None:
        self.table[at] = row.record


def _passed(value: Any) -> Any:
    if isinstance(value, np.void):
        return Row(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return Rows(value)
    if isinstance(value, np.bool_):  # Two of NumPy's add up to True.
        return bool(value)
    return np.float64(value) if type(value) is float else value


def _returned(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_returned, value))
    return value.item() if isinstance(value, np.generic) else value
