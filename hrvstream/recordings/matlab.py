"""MATLAB's .mat files, from version 4 to 7.3.

A damaged file can crash SciPy's reader and HDF5, or make them ask for any amount of memory. So another
process turns the file into plain arrays.
"""

import os
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

from hrvstream.errors import InputError
from hrvstream.recordings.files import Bytes, open_bytes
from hrvstream.recordings.npy import read_array
from hrvstream.recordings.recording import Recording, SourceOptions
from hrvstream.recordings.variables import open_variables

MAX_MEMORY_BYTES = 4 << 30
_PATIENCE_S = 30.0  # And a second for each megabyte
_CONVERTER = Path(__file__).with_name("matlab_converter.py")


def is_mat(start: bytes) -> bool:
    if start.startswith(b"MATLAB") or len(start) < 24:
        return start[126:128] in (b"IM", b"MI")
    # Version 4 has no mark: a type, the numbers of rows and columns, whether complex, and a name's length.
    kind, rows, columns, is_complex, length = struct.unpack("<5i", start[:20])
    named = 1 < length <= 64 and start[20 : 19 + length].decode("latin-1").isidentifier()
    return (
        named and kind in (0, 1, 10, 20, 30, 40, 50, 51) and min(rows, columns) > 0 and is_complex in (0, 1)
    )


def open_mat(name: str, data: Bytes, options: SourceOptions, notes: list[str]) -> Recording:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            converted = subprocess.run(
                [sys.executable, "-P", _CONVERTER, folder, str(MAX_MEMORY_BYTES)],
                stdin=data.file(),
                capture_output=True,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                timeout=_PATIENCE_S + data.size / 1e6,
                check=True,
            )
        except subprocess.SubprocessError:
            raise InputError(
                f"it is a MATLAB file that is damaged, or needs over {MAX_MEMORY_BYTES >> 30} GB of memory"
            ) from None
        variables = {
            key: read_array(open_bytes(str(Path(folder, f"{number}.npy")), notes))
            for number, key in enumerate(converted.stdout.decode("ascii").splitlines())
        }
        return open_variables(name, variables, options, notes)
