"""A program of its own, which matlab.py runs with a folder and a limit on memory as its arguments.

It saves each array of the .mat file on standard input as 0.npy, 1.npy and so on, and prints their names.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

MAX_ARRAYS = 200
_MAX_DEPTH = 4
_Named = Iterator[tuple[str, Any]]


def main(folder: Path, max_bytes: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # Not every system can set such a limit.
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (max_bytes, max_bytes))
        resource.setrlimit(resource.RLIMIT_FSIZE, (max_bytes, max_bytes))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    file = sys.stdin.buffer
    file.seek(0)
    is_hdf5 = file.read(10) == b"MATLAB 7.3"
    file.seek(0)
    for number, (name, array) in enumerate(islice((_from_hdf5 if is_hdf5 else _from_mat)(file), MAX_ARRAYS)):
        max_bytes -= array.nbytes
        if max_bytes < 0:
            raise MemoryError
        np.save(folder / f"{number}.npy", array, allow_pickle=False)
        print(re.sub(r"[^\w.]", "_", name, flags=re.ASCII))


def _from_mat(file: BinaryIO) -> _Named:
    from scipy.io import loadmat

    for name, value in loadmat(file, simplify_cells=True).items():
        if not name.startswith("__"):
            yield from _flattened(name, value)


def _flattened(name: str, value: Any) -> _Named:
    if isinstance(value, dict):
        for field, inner in value.items() if name.count(".") < _MAX_DEPTH else ():
            yield from _flattened(f"{name}.{field}", inner)
    elif isinstance(value, np.ndarray | np.generic | str | int | float):
        array = np.asarray(value)
        if array.dtype.kind == "O" and all(isinstance(cell, str) for cell in array.flat):
            array = array.astype(str)
        if array.dtype.kind in "biufU":
            yield name, array


def _from_hdf5(file: BinaryIO) -> _Named:
    """Links, and data that lies in other files, are not followed."""
    import h5py

    found: list[tuple[str, Any]] = []
    h5py.File(file, "r").visititems(lambda name, item: found.append((name, item)))
    for name, item in found:
        plain = isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)
        if plain and item.dtype.kind in "biuf" and not name.startswith("#"):
            array = np.asarray(item[()]).T
            if item.attrs.get("MATLAB_class") == b"char":
                array = np.array(["".join(map(chr, row)) for row in np.atleast_2d(array)])
            yield name.replace("/", "."), array


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
