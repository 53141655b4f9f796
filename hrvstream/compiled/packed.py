"""State that kernels work on in place: a class of annotated fields, laid out as one NumPy structure.

    class Mean(Packed):
        count: int = 0
        latest: Floats = array(8)

`Mean.table(2)` is an array of two. A kernel takes `table[0]`, and reads and writes its fields by name, as if
it were a `Mean`. Python goes by columns: `table["count"]`. A table is one block of memory, so it is quick to
pass, to copy and to save.
"""

from typing import Any, ClassVar, get_type_hints

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Table = NDArray[Any]

_SCALARS = {int: np.int64, float: np.float64, bool: np.bool_}
_CACHE_LINE = 64  # Bytes. A vector instruction that straddles two is slower.


def array(*shape: int, dtype: DTypeLike = np.float64, fill: ArrayLike = 0) -> Any:
    """The default of a field that is an array."""
    return np.full(shape, fill, dtype)


class Packed:
    """A field is an `int`, a `float`, a `bool`, an `array`, or another `Packed`. The default is 0."""

    blank: ClassVar[Table]

    def __init_subclass__(cls) -> None:
        defaults = {}
        for name, kind in get_type_hints(cls).items():
            if isinstance(kind, type) and issubclass(kind, Packed):
                defaults[name] = kind.blank
            elif name != "blank":
                defaults[name] = np.asarray(getattr(cls, name, 0), _SCALARS.get(kind))
        fields = [(name, value.dtype, value.shape) for name, value in defaults.items()]
        cls.blank = np.zeros((), np.dtype(fields, align=True))
        for name, value in defaults.items():
            cls.blank[name] = value

    @classmethod
    def table(cls, count: int = 1) -> Table:
        size = cls.blank.nbytes
        memory = np.empty(count * size + _CACHE_LINE, np.uint8)
        rows = memory[-memory.ctypes.data % _CACHE_LINE :][: count * size]
        rows.reshape(count, size)[:] = np.frombuffer(cls.blank.data, np.uint8)
        return rows.view(cls.blank.dtype)


def raw(table: Table) -> NDArray[np.uint8]:
    """Its bytes, a row for each element. It is a view."""
    return table.view(np.uint8).reshape(len(table), table.itemsize)
