import contextlib

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hrvstream.compiled.arrays import Floats
from hrvstream.monitor.saved import codec, squeezing

WALK = np.random.default_rng(0).integers(-30, 30, 1000).cumsum()


def there_and_back(array):
    data = codec.encode(array)
    back = codec.convert(msgspec.msgpack.decode(data), Floats)
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())
    return len(data)


@given(arrays(np.int64, st.integers(0, 50), elements=st.integers(-squeezing.LARGEST, squeezing.LARGEST)))
def test_any_whole_numbers_come_back_with_what_follows_them(values):
    back, rest = squeezing.expand_integers(squeezing.squeeze_integers(values) + b"rest")
    assert (back.tolist(), rest) == (values.tolist(), b"rest")


@pytest.mark.parametrize("dtype", ["<f8", "<f4"])
@given(per_unit=st.sampled_from([1, 200, 1000, 1024, 1e6]), data=st.data())
def test_a_signal_takes_few_bytes_and_every_odd_value_in_it_keeps_its_bits(dtype, per_unit, data):
    signal = (WALK / per_unit).astype(dtype)
    odd = st.floats(width=8 * signal.itemsize) | st.sampled_from([-0.0, np.nan, -np.nan])
    for at, value in data.draw(st.dictionaries(st.integers(0, len(WALK) - 1), odd, max_size=4)).items():
        signal[at] = value
    assert there_and_back(signal.reshape(-1, 2)) < 2.4 * len(signal)


@pytest.mark.parametrize(
    ("array", "most_bytes"),
    [
        (WALK / 1000, 900),
        (np.full(7680, np.nan), 600),
        (WALK / np.pi, 8020),
        (WALK.astype(np.int32) << 20, 3500),
        (WALK > 0, 200),
        (np.zeros((0, 3)), 20),
    ],
)
def test_each_kind_of_array_comes_back(array, most_bytes):
    assert there_and_back(array) <= most_bytes


@given(st.data())
def test_damaged_bytes_are_refused_or_give_some_numbers(data):
    per_unit, whole = squeezing.squeeze_floats(WALK / 1000)
    at = data.draw(st.integers(0, 70))
    with pytest.raises(ValueError, match=r"cut short|buffer"):
        squeezing.expand_floats(per_unit, whole[: 1 + 10 * at], "<f8")
    with contextlib.suppress(ValueError, IndexError):
        damaged = whole[:at] + data.draw(st.binary(min_size=1, max_size=1)) + whole[at + 1 :]
        assert squeezing.expand_floats(per_unit, damaged, "<f8").size <= 16 * len(whole)
