"""Each test runs a copy of the decorator in a small package of its own, in new processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hrvstream

SCRIPT = """
import logging, sys
logging.basicConfig(level="INFO", format="%(message)s")
from hrvstream.compiled import kernel_cache
folders = kernel_cache._folders  # Keep to the test's own.
kernel_cache._folders = lambda: (one for one in folders() if one.is_relative_to(sys.argv[1]))
from hrvstream.outer import outer
print(outer(1))
"""
SOURCES = {
    "__init__.py": "",
    "constants.py": "STEP = 10\n",
    "unrelated.py": "",
    "inner.py": "from hrvstream.constants import STEP\nfrom hrvstream.compiled.kernels import kernel\n"
    "@kernel(inline='never')\ndef inner(x): return x + STEP\n",
    "outer.py": "from hrvstream import (\n    inner,\n)\nfrom hrvstream.compiled.kernels import kernel\n"
    "@kernel\ndef outer(x): return 2 * inner.inner(x)\n",
}


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "site" / "hrvstream"
    shutil.copytree(
        Path(hrvstream.__file__).with_name("compiled"),
        folder / "compiled",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for name, text in SOURCES.items():
        (folder / name).write_text(text)
    return folder


def run(package, first="", **environment):
    """The kernel's result, and the lines that were logged."""
    command = [sys.executable, "-B", "-c", first + SCRIPT, str(package.parents[1])]
    done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return int(done.stdout), done.stderr.splitlines()


def test_kernels_are_compiled_again_just_when_something_that_they_import_changes(package):
    result, said = run(package)
    assert (result, len(said)) == (22, 1)
    assert said[0].startswith("compiling")

    (package / "unrelated.py").write_text("changed = True")
    for source in package.glob("*.py"):
        os.utime(source, (0, 0))
    assert run(package) == (22, [])

    (package / "constants.py").write_text("STEP = 20\n")
    assert run(package) == (42, said)
    entries = list(package.rglob("*.nb[ic]"))
    assert len(entries) == 4  # An index and the code, for each. The stale ones are gone.

    for entry in entries:
        entry.write_bytes(entry.read_bytes()[: -100 if entry.suffix == ".nbc" else 0])
    assert run(package) == (42, said)

    for entry in package.rglob("*.nbc"):
        whole = entry.read_bytes()
        entry.write_bytes(whole[:200] + bytes(512) + whole[712:])
    assert [run(package), run(package)] == [(42, said), (42, [])]


def test_checked_kernels_are_kept_apart_from_unchecked_ones(package):
    said = [run(package, NUMBA_BOUNDSCHECK=check)[1] for check in "010"]
    assert list(map(len, said)) == [1, 1, 0]


def test_kernels_in_a_folder_that_can_no_longer_be_written_are_still_used(package, tmp_path):
    run(package)
    full = "import shutil; usage = shutil.disk_usage\n"
    full += "shutil.disk_usage = lambda at: usage(at)._replace(free=0) if 'site' in at.parts else usage(at)"
    assert run(package, full, XDG_CACHE_HOME=str(tmp_path / "home")) == (22, [])
    assert list((tmp_path / "home").rglob("*.nbc"))


def test_a_read_only_installation_with_no_home_caches_only_where_nobody_else_can_write(package, tmp_path):
    (package / "__pycache__").touch()  # No folder can be made there, even by root.
    (shared := tmp_path / "shared").mkdir()
    shared.chmod(0o1777)
    environment = {"HOME": str(package / "__pycache__"), "TMPDIR": str(shared)}
    run(package, **environment)
    (folder,) = shared.iterdir()
    assert folder.stat().st_mode & 0o777 == 0o700
    assert run(package, **environment) == (22, [])

    folder.chmod(0o777)
    result, (said,) = run(package, **environment)
    assert result == 22
    assert "no safe folder" in said
