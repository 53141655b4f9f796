"""The versioned, checksummed envelope around a saved monitor, and around the engine's checkpoint.

    "HRVS" | version, u16 | CRC-32 of the body, u32 | body           (little-endian)
    "HRVC" | CRC-32 of all that follows, u32 | version, u16 | body

Each keeps its header for good, so that any release can tell damage from a later release's work.
The body is MessagePack, with the fields by name.
"""

import struct
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec

from hrvstream.errors import InputError

NEWER = "newer_state"
DAMAGED = "damaged_state"

Tree = dict[str, Any]
Migration = Callable[[Tree], Tree]
"""From the plain tree of one version to that of the next."""

_HEADER_BYTES = 10
_VERSION = struct.Struct("<H")
_CHECKSUM = struct.Struct("<I")
_T = TypeVar("_T")


@dataclass(frozen=True, slots=True)
class Envelope:
    magic: bytes
    subject: str
    """What an error calls it."""
    checks_version: bool
    """Whether the version comes after the checksum, which then covers it."""

    def seal(self, body: bytes, version: int) -> bytes:
        return self._header(body, version) + body

    def open(
        self, data: bytes, newest: int, migrations: Mapping[int, Migration], build: Callable[[Tree], _T]
    ) -> _T:
        """What `build` makes of the newest version's tree. Raises `InputError`: `NEWER` or `DAMAGED`."""
        if len(data) < _HEADER_BYTES or not data.startswith(self.magic):
            raise InputError(f"{self.subject} is cut short, or is something else", DAMAGED)
        (version,) = _VERSION.unpack_from(data, len(self.magic) + _CHECKSUM.size * self.checks_version)
        body = memoryview(data)[_HEADER_BYTES:]
        if version < 1 or not data.startswith(self._header(body, version)):
            raise InputError(f"{self.subject} is damaged: its checksum is wrong", DAMAGED)
        if version > newest:
            raise InputError(
                f"{self.subject} has format {version}, and this release reads up to {newest}", NEWER
            )
        try:
            tree = msgspec.msgpack.decode(body)
            for older in range(version, newest):
                tree = migrations[older](tree)
            return build(tree)
        except (
            msgspec.MsgspecError,
            ArithmeticError,
            AttributeError,
            LookupError,
            RecursionError,
            TypeError,
            ValueError,
        ) as error:
            raise InputError(f"{self.subject} is damaged: {error}", DAMAGED) from error

    def _header(self, body: bytes | memoryview, version: int) -> bytes:
        stated = _VERSION.pack(version)
        if self.checks_version:
            return self.magic + _CHECKSUM.pack(zlib.crc32(body, zlib.crc32(stated))) + stated
        return self.magic + stated + _CHECKSUM.pack(zlib.crc32(body))
