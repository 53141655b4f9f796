"""NumPy's .npy files. The array stays on disk, and nothing is unpickled."""

import math

import numpy as np

from hrvstream.errors import InputError
from hrvstream.recordings.assemble import library_errors
from hrvstream.recordings.files import Bytes
from hrvstream.recordings.recording import Recording, SourceOptions
from hrvstream.recordings.variables import Array, open_variables


def is_npy(start: bytes) -> bool:
    return start.startswith(np.lib.format.MAGIC_PREFIX)


def open_npy(name: str, data: Bytes, options: SourceOptions, notes: list[str]) -> Recording:
    return open_variables(name, {"": read_array(data)}, options, notes)


def read_array(data: Bytes) -> Array:
    stream, npy = data.stream(), np.lib.format
    with library_errors("its NumPy header is damaged", quote=False):
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        )
        shape, fortran_order, dtype = read_header(stream)
        if dtype.hasobject:
            raise InputError("it holds pickled objects, which could run code; save it as an array of numbers")
        size = math.prod(shape) * dtype.itemsize
        if stream.tell() + size > data.size:
            raise InputError("it is cut short: it holds less than its NumPy header says")
        if size <= 0:
            return np.empty(0)
        return np.memmap(data.file(), dtype, "r", stream.tell(), shape or (1,), "F" if fortran_order else "C")
