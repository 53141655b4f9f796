import math

import numpy as np
import pytest
from numba.core.errors import TypingError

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


def test_a_copy_between_types_is_refused_when_it_is_compiled():
    def mixed(doubles, singles):
        copy(doubles, 0, singles, 0, 1)

    with pytest.raises(TypingError):
        entry(mixed)(np.zeros(1), np.zeros(1, np.float32))
