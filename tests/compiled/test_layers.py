import numpy as np
import pytest

from hrvstream.compiled.layers import perceptron, tanh
from hrvstream.compiled.subroutines import entry

compiled_perceptron = entry(perceptron)


@pytest.mark.parametrize("sizes", [(1, 1, 1, 1), (3, 4, 5, 2), (41, 18, 8, 5)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-12)])
def test_a_perceptron_is_its_matrix_products(sizes, dtype, tolerance):
    rng = np.random.default_rng(0)
    values = rng.normal(size=sizes[0]).astype(dtype)
    matrices = [rng.normal(size=(sizes[k] + 1, sizes[k + 1])).astype(dtype) for k in range(3)]
    expected = values
    for matrix in matrices:
        linear = expected @ matrix[:-1] + matrix[-1]
        expected = np.maximum(linear, 0)
    output = np.full(sizes[3] + 1, 7, dtype)
    compiled_perceptron(values, *matrices, np.empty(sizes[1] + sizes[2], dtype), output)
    assert output == pytest.approx([*linear, 7], rel=tolerance, abs=tolerance)


def test_the_quick_tanh_is_within_a_ten_thousandth():
    values = np.linspace(-30, 30, 601)
    assert [tanh(value) for value in values] == pytest.approx(np.tanh(values), abs=1e-4)
