import math
import os
import subprocess
import sys

import numpy as np
import pytest

from hrvstream.compiled import subroutines
from hrvstream.compiled.packed import Packed, array, raw
from hrvstream.compiled.subroutines import copy, entry, scratch, subroutine


class Inner(Packed):
    latest: np.ndarray = array(3, fill=(1, 2, 3))


class Outer(Packed):
    flag: bool
    count: int = 7
    inner: Inner


@subroutine
def push(values: np.ndarray, value: float) -> float:
    """Returns the value that falls out."""
    kept = scratch(2)
    kept[0] += values[-1]
    copy(values, 0, values, 1, len(values) - 1)
    values[0] = value
    return kept[0]


@entry
def push_twice(table, k):
    own = table[k]
    own.flag, own.count = True, own.count + 2
    return push(own.inner.latest, 10), push(own.inner.latest, 0.5), 1 / (own.count - 9)


def test_a_kernel_changes_one_element_of_a_table_in_place_and_its_scratch_starts_as_zeros():
    table = Outer.table(2)
    assert push_twice(table, 1) == (3, 2, math.inf)
    assert table[["flag", "count"]].tolist() == [(False, 7), (True, 9)]
    assert table["inner"]["latest"].tolist() == [[1, 2, 3], [0.5, 10, 1]]


def test_new_tables_are_aligned_and_have_the_same_bytes_padding_included():
    tables = [Outer.table(3) for _ in range(20)]
    assert {table.ctypes.data % 64 for table in tables} == {0}
    assert len({row.tobytes() for table in tables for row in raw(table)}) == 1


@entry
def copy_within(values, first, at, count):
    copy(values, first, values, at, count)


@pytest.mark.parametrize(("first", "at"), [(0, 3), (3, 0), (2, 2)])
def test_a_copy_takes_an_array_as_flat_and_may_overlap_itself(first, at):
    values, expected = np.arange(100.0).reshape(10, 10), list(range(100))
    copy_within(values, first, at, 97)
    expected[at : at + 97] = expected[first : first + 97]
    assert values.ravel().tolist() == expected


@pytest.mark.parametrize(
    "arguments", [(0, 1, 4), (1, 0, 4), (-1, 0, 1), (0, -1, 1), (0, 0, -1), (1, 1, 2**63 - 1)]
)
def test_a_copy_never_goes_past_an_array(arguments):
    values = np.arange(12.0).reshape(6, 2)
    with pytest.raises(IndexError, match="past the end"):
        copy_within(values[2:4], *arguments)
    assert values.ravel().tolist() == list(range(12))


UNTESTED = """
import sys, numba, pytest
numba.__version__ = "0.999.0"
with pytest.warns(UserWarning, match="more slowly with 0.999.0"):
    import hrvstream.compiled.subroutines
failed = pytest.main(sys.argv[1:])
assert not failed and "hrvstream.compiled.internals" not in sys.modules
"""


@pytest.mark.parametrize(
    ("program", "plain"), [(("-c", UNTESTED), "0"), (("-m", "pytest"), "1")], ids=["twins", "plain"]
)
def test_an_untested_numba_and_plain_python_pass_the_same_tests(program, plain, pytestconfig, tmp_path):
    tests = [__file__, "tests/ecg/test_convolution.py", "-k", "not same_tests", "-p", "no:cacheprovider"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": plain, "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, *program, *tests], env=environment, cwd=pytestconfig.rootpath, check=True)


def test_the_pinned_numba_is_the_one_that_the_tricks_are_used_with(pytestconfig):
    assert f"\nnumba=={subroutines.TESTED_NUMBA}." in (pytestconfig.rootpath / "constraints.txt").read_text()
