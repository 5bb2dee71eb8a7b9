"""The CUDA kernel on its own, against a dense solve."""

import numpy as np
import pytest

from tests.backends.reduction import CASES, largest_error
from wavegpu.operators import Recursive

NEAR_THE_LIMIT = Recursive(4, 2, band=0.96)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(("shape", "axis"), [*CASES, ((2, 20_011), 1), ((20_011, 3), 0)], ids=str)
def test_lines_of_any_length_on_every_axis(cuda, shape, axis, dtype):
    assert largest_error(shape, axis, dtype) < 30 * np.finfo(dtype).eps


@pytest.mark.parametrize(("shape", "axis"), CASES, ids=str)
def test_in_reverse_thread_order(runtime, shape, axis):
    runtime.reverse = True
    assert largest_error(shape, axis, "float64") < 30 * np.finfo(float).eps


@pytest.mark.parametrize("axis", [0, 1])
def test_poles_that_couple_hundreds_of_cells(cuda, axis):
    assert largest_error((700, 3)[:: 1 - 2 * axis], axis, "float64", [NEAR_THE_LIMIT]) < 1e-12
