"""Where Numba keeps the kernels' machine code, and how it knows that the code is stale.

By itself it looks only at the file that a kernel is defined in, so it would go on running an old copy of what
the kernel uses from other files. Our locator gives it a digest of that file and of every file of the package
that it imports, directly or not.

This is the only I/O under the analysis, and it changes no result.
"""

import contextlib
import gc
import hashlib
import itertools
import logging
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^ *(?:from|import) hrvstream\b([\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)
_ROOM_BYTES = 20_000_000  # Several times what all kernels take. Numba raises if it can't write one.
_kernels: set[object] = set()
_written: set[Path] = set()
"""The folders whose new files are still to be sealed."""


def cached_njit(function: Callable[..., object], options: dict[str, object]) -> Any:
    """Numba chooses a locator as it decorates, so the program's other uses of Numba keep their own."""
    others, numba.config.CACHE_LOCATOR_CLASSES = numba.config.CACHE_LOCATOR_CLASSES, f"{__name__}.Locator"
    try:
        dispatcher = numba.njit(cache=writable_folder() is not None, **options)(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = others
    _kernels.add(dispatcher)
    return dispatcher


class Locator:
    """What Numba asks of a class in NUMBA_CACHE_LOCATOR_CLASSES. Each kernel has a folder."""

    def __init__(self, function: Callable[..., object], source: str) -> None:
        switches = _digest(repr((np.__version__, numba.config.BOUNDSCHECK, numba.config.OPT)).encode())
        name = f"{function.__module__}.{function.__name__}-{switches.hex()[:8]}"
        self._folder = Path(writable_folder() or "", name)
        # Now, and not at the first call: by then an upgrade may have replaced the files.
        self._sources = _digest_with_imports(Path(source)).hex()[:24]
        self._py_file = source  # Numba's warnings name it.
        for better in _read_only_folders():
            if not any(self._folder.glob(f"*{self._sources}*")):
                with contextlib.suppress(OSError):
                    self._folder.mkdir(0o755, parents=True, exist_ok=True)
                    for file in (better / name).iterdir():
                        shutil.copyfile(file, self._folder / file.name)
        self._remove(_is_unsealed)

    @classmethod
    def from_function(cls, function: Callable[..., object], source: str) -> "Locator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._sources

    def get_disambiguator(self) -> str:
        """Part of each file's name. Numba writes an index before the code, which must not find old code."""
        return self._sources

    def ensure_cache_path(self) -> None:
        """Numba calls it before it saves."""
        self._folder.mkdir(0o755, parents=True, exist_ok=True)
        self._remove(lambda file: self._sources not in file.name)
        _written.add(self._folder)

    def _remove(self, is_unwanted: Callable[[Path], bool]) -> None:
        for file in self._folder.glob("*.nb[ic]"):
            with contextlib.suppress(OSError):  # Another process may have done so.
                if is_unwanted(file):
                    file.unlink()


def _seal(folder: Path) -> None:
    (folder / "digests").write_bytes(b"".join(_digest(file.read_bytes()) for file in folder.glob("*.nb[ic]")))


def _is_unsealed(file: Path) -> bool:
    """It is damaged, as by a power cut. Numba checks nothing, and would raise or crash at every start."""
    digests = file.with_name("digests")
    return not digests.exists() or _digest(file.read_bytes()) not in digests.read_bytes()


class _WhileCompiling(event.Listener):  # type: ignore[misc]
    """Says so, and pauses the garbage collector, which would walk the compiler's millions of objects."""

    def __init__(self) -> None:
        self._was_collecting: list[bool] = []  # One kernel may be compiled within another.

    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] in _kernels:
            _say_compiling()
            self._was_collecting.append(gc.isenabled())
            gc.disable()

    def on_end(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] in _kernels and self._was_collecting.pop():
            gc.enable()


class _AfterSaving(event.Listener):  # type: ignore[misc]
    """Numba has saved a kernel by the time that it lets go of its compiler altogether."""

    def __init__(self) -> None:
        self._holders: list[None] = []  # A count that threads can share.

    def on_start(self, _: Any) -> None:
        self._holders.append(None)

    def on_end(self, _: Any) -> None:
        del self._holders[-1:]
        while _written and not self._holders:
            with contextlib.suppress(KeyError, OSError):
                _seal(_written.pop())


event.register("numba:compile", _WhileCompiling())
event.register("numba:compiler_lock", _AfterSaving())


@cache
def writable_folder() -> Path | None:
    """Where the machine code goes."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(0o755 if folder.is_relative_to(_PACKAGE) else 0o700, parents=True, exist_ok=True)
            if _is_safe(folder) and shutil.disk_usage(folder).free > _ROOM_BYTES:
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


@cache
def _read_only_folders() -> list[Path]:
    """Any that are better than that one, to copy from: an image may have been built with its kernels."""
    return [*filter(_is_safe, itertools.takewhile(lambda folder: folder != writable_folder(), _folders()))]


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
