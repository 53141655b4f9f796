"""The kernels' machine code on disk, in place of numba's own cache.

Numba's looks only at the file that a kernel is defined in, so it would go on running an old copy of what
the kernel uses from other files. Here an entry holds a digest of that file and of every file of the
package that it imports, directly or not.

This is the only I/O under the analysis, and it changes no result.
"""

import contextlib
import hashlib
import itertools
import logging
import os
import pickle
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^ *(?:from|import) hrvstream\b([\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)


class KernelCache:
    """What a numba dispatcher asks of its `_cache`."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}".replace("<locals>.", "")
        self._closure = [cell.cell_contents for cell in function.__closure__ or ()]
        # Now, and not at the first call: by then an upgrade may have replaced the files.
        self._sources = _digest_with_imports(Path(function.__code__.co_filename))

    @property
    def cache_path(self) -> Path | None:
        return writable_folder()

    def load_overload(self, signature: object, context: Any) -> Any:
        name = self._file_name(signature, context)
        for folder in _readable_folders():
            if entry := self._read(folder / name):
                # Numba's own cache loads all of the compiler here, and SciPy with it. Only hashing needs any.
                rtsys.initialize(context)
                if b"hashsecret" in entry:
                    context.refresh()
                return CompileResult._rebuild(context, *pickle.loads(entry))
        _say_compiling()
        return None

    def save_overload(self, signature: object, compiled: Any) -> None:
        folder = writable_folder()
        if folder is None or compiled.library.has_dynamic_globals:  # Addresses of this process.
            return
        entry = serialize.dumps(compiled._reduce())
        path = folder / self._file_name(signature, compiled.target_context)
        partial = path.with_suffix(f".{os.urandom(8).hex()}.partial")
        try:
            partial.write_bytes(self._checksum(entry) + entry)
            partial.replace(path)
        except OSError as error:
            _say_unsaved(folder, error.strerror)
            with contextlib.suppress(OSError):
                partial.unlink()

    def _file_name(self, signature: object, context: Any) -> str:
        """It leaves out the sources, so that a new entry replaces a stale one."""
        versions = (sys.version, numba.__version__, np.__version__)
        switches = (numba.config.BOUNDSCHECK, numba.config.OPT)
        variant = repr((signature, context.codegen().magic_tuple(), versions, switches)).encode()
        return f"{self._name}-{_digest(variant + serialize.dumps(self._closure)).hex()[:16]}.kernel"

    def _checksum(self, entry: bytes) -> bytes:
        return _digest(self._sources + entry)

    def _read(self, path: Path) -> bytes | None:
        """The entry, unless it is missing, stale or damaged."""
        try:
            data = path.read_bytes()
        except OSError:
            return None
        checksum, entry = data[: len(self._sources)], data[len(self._sources) :]
        return entry if checksum == self._checksum(entry) else None


@cache
def writable_folder() -> Path | None:
    """Where new entries go."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(0o755 if folder.is_relative_to(_PACKAGE) else 0o700, parents=True, exist_ok=True)
            if _is_safe(folder):
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


@cache
def _readable_folders() -> list[Path]:
    """That folder, and any better one that is read-only: an image may have been built with its kernels."""
    last = writable_folder()
    better = itertools.takewhile(lambda folder: folder != last, _folders())
    return [*filter(_is_safe, better), *filter(None, [last])]


def _folders() -> Iterator[Path]:
    """Where entries may be kept, best first."""
    installation = "kernels-" + _digest(bytes(_PACKAGE)).hex()[:12]
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, installation)
    yield _PACKAGE / "__pycache__" / "kernels"
    home = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    )
    if os.path.isabs(home):
        yield Path(home, "hrvstream", installation)
    if hasattr(os, "geteuid"):
        for shared in filter(None, (os.environ.get("TMPDIR"), "/var/tmp", "/tmp")):
            yield Path(shared, f"hrvstream-{os.geteuid()}-{installation}")


def _is_safe(folder: Path) -> bool:
    """An entry is code, so nobody else may be able to write in its folder, or to put another in its place."""
    if folder.is_relative_to(_PACKAGE) or not hasattr(os, "geteuid"):
        return True  # Whoever can write in the package can change its source too.
    try:
        own, above = folder.lstat(), [parent.stat() for parent in folder.resolve().parents]
    except OSError:
        return False
    if own.st_uid != os.geteuid() or not stat.S_ISDIR(own.st_mode):
        return False
    if numba.config.CACHE_DIR and folder.parent == Path(numba.config.CACHE_DIR):
        return not own.st_mode & stat.S_IWOTH  # The user chose it. A container's volume is often open to all.
    return not own.st_mode & (stat.S_IWGRP | stat.S_IWOTH) and all(map(_keeps_names, above))


def _keeps_names(folder: os.stat_result) -> bool:
    """In a sticky folder, such as /tmp, only the owner of a name can move it."""
    is_open = folder.st_mode & stat.S_IWOTH and not folder.st_mode & stat.S_ISVTX
    return folder.st_uid in (0, os.geteuid()) and not is_open


@cache
def _say_compiling() -> None:
    if writable_folder():
        log.info("compiling the analysis, which is slow only this first time")
    else:
        log.warning(
            "compiling the analysis, as at every start: there is no safe folder to keep it in. "
            "Set NUMBA_CACHE_DIR to one that only this user can write"
        )


@cache
def _say_unsaved(folder: Path, reason: str) -> None:
    log.warning("could not keep the compiled analysis in %s: %s", folder, reason)


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


@cache
def _digest_with_imports(source: Path) -> bytes:
    digests: dict[Path, bytes] = {}
    waiting = [source]
    while waiting:
        if (path := waiting.pop()) not in digests:
            digests[path], imported = _scan(path)
            waiting += imported
    return _digest(b"".join(sorted(digests.values())))


@cache
def _scan(source: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the package's files that it imports. The linter forbids relative imports."""
    try:
        text = source.read_bytes()
    except OSError:  # With no source to go by, no entry is known to be fresh.
        return os.urandom(32), []
    stems = []
    for module, names in _IMPORT.findall(text):
        stem = os.path.join(_PACKAGE, *module.decode().split("."))
        stems += [stem, *(os.path.join(stem, name.decode()) for name in re.findall(rb"\b[a-z_]\w*", names))]
    files = (stem.rstrip(os.sep) + ending for stem in stems for ending in (".py", "/__init__.py"))
    return _digest(text), [Path(file) for file in files if os.path.isfile(file)]
