"""MessagePack with arrays in it. It is decoded against type annotations, so it can hold nothing but data.

An array is its type, its shape and its bytes. One that is squeezed also has how many counts make a unit.
"""

from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from hrvstream.monitor.saved import squeezing

T = TypeVar("T")

_DTYPES = ("<f8", "<f4", "<i8", "<i4", "|u1", "|b1")
_NAMES = {np.dtype(name): name for name in _DTYPES}
_WORTH_SQUEEZING_BYTES = 256


def _to_plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        array = np.ascontiguousarray(value, None if value.dtype in _NAMES else value.dtype.newbyteorder("<"))
        if name := _NAMES.get(array.dtype):
            if squeezed := _squeezed(array):
                return name, array.shape, squeezed[1], squeezed[0]
            return name, array.shape, array.data  # The encoder copies it from there.
    elif isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a monitor's state cannot hold {value!r}")


def _squeezed(array: NDArray[Any]) -> tuple[float, bytes] | None:
    if array.nbytes < _WORTH_SQUEEZING_BYTES:
        return None
    if array.dtype.kind == "f":
        return squeezing.squeeze_floats(array)
    return (1.0, squeezing.squeeze_integers(array)) if array.itemsize < 8 else None


def _from_plain(_: Any, value: Any) -> object:
    dtype, shape, data, *per_unit = value
    if dtype not in _DTYPES:
        raise ValueError(f"unknown array type {dtype!r}")
    if not per_unit:
        return np.frombuffer(data, dtype).reshape(shape).copy()
    if np.dtype(dtype).kind == "f":
        return squeezing.expand_floats(per_unit[0], data, dtype).reshape(shape)
    return squeezing.expand_integers(data)[0].astype(dtype).reshape(shape)


encode = msgspec.msgpack.Encoder(enc_hook=_to_plain).encode


def convert(tree: object, kind: type[T]) -> T:
    """From what `msgspec.msgpack.decode` gives."""
    return msgspec.convert(tree, kind, dec_hook=_from_plain)
