"""A file's bytes, whether it is plain, compressed or a pipe; and scratch space for parsed columns."""

import bz2
import gzip
import io
import lzma
import sys
import tempfile
import threading
import weakref
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError

# A day of flat signal shrinks a thousandfold, so only the absolute size tells a file from a bomb.
MAX_UNPACKED_BYTES = 8 << 30
_COPY_BYTES = 1 << 16


class Bytes:
    """An open file that several readers can use at once, each at its own position."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._lock = threading.Lock()
        self.size = file.seek(0, 2)
        weakref.finalize(self, file.close)

    @classmethod
    def scratch(cls) -> "Bytes":
        return cls(tempfile.TemporaryFile())

    def read(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(min(offset, self.size))
            return self._file.read(min(size, self.size))

    def stream(self) -> IO[bytes]:
        """A file object with a position of its own, for a library."""
        return io.BufferedReader(Cursor(self))

    def file(self) -> IO[bytes]:
        """The real file, to map into memory or to hand to another process."""
        self._file.flush()
        return self._file

    def append(self, data: bytes) -> None:
        with self._lock:
            if self._file.tell() != self.size:  # A seek would empty the buffer.
                self._file.seek(self.size)
            self.size += self._file.write(data)


class Cursor(io.RawIOBase):
    """One reader's position in `Bytes`."""

    def __init__(self, data: Bytes) -> None:
        self._data, self._at = data, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = max(0, offset + (0, self._at, self._data.size)[whence])
        return self._at

    def read(self, size: int = -1) -> bytes:
        return super().read(min(size, self._data.size)) or b""  # A damaged header may ask for gigabytes.

    def readinto(self, buffer: Any) -> int:
        block = self._data.read(self._at, len(buffer))
        buffer[: len(block)] = block
        self._at += len(block)
        return len(block)


class Series:
    """A column of numbers kept on disk, so that a file of any length is read in bounded memory."""

    def __init__(self) -> None:
        self._bytes = Bytes.scratch()

    def __len__(self) -> int:
        return self._bytes.size // 8

    def __getitem__(self, span: slice) -> Floats:
        start, stop, _ = span.indices(len(self))
        return np.frombuffer(self._bytes.read(8 * start, 8 * max(0, stop - start)))

    def extend(self, values: Floats) -> None:
        self._bytes.append(values.astype(np.float64).tobytes())


def open_bytes(source: str, notes: list[str]) -> Bytes:
    """The contents of a path, or of standard input for "-", decompressed."""
    if source == "-":
        return decompressed(spooled(sys.stdin.buffer, notes), notes)
    if Path(source).is_file():
        return decompressed(Bytes(Path(source).open("rb")), notes)
    with Path(source).open("rb") as pipe:
        return decompressed(spooled(pipe, notes), notes)


def decompressed(data: Bytes, notes: list[str], limit: int | None = None) -> Bytes:
    for magic, decompress in _DECOMPRESSORS.items():
        if data.read(0, len(magic)) == magic:
            try:
                return spooled(decompress(data.stream()), notes, limit)
            except (OSError, zlib.error, lzma.LZMAError) as error:
                if getattr(error, "errno", None):  # The disk, and not the file
                    raise
                raise InputError("it is compressed, and damaged or encrypted") from error
    return data


def spooled(stream: Any, notes: list[str], limit: int | None = None) -> Bytes:
    copy = Bytes.scratch()
    try:
        while block := stream.read1(_COPY_BYTES):
            copy.append(block)
            if copy.size > (MAX_UNPACKED_BYTES if limit is None else limit):
                raise InputError(
                    f"it holds over {MAX_UNPACKED_BYTES >> 30} GB; name it as a plain file", "too_large"
                )
    except EOFError:
        notes.append("the compressed file is cut short; what it holds was read")
    return copy


_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\0": lzma.open,
}
