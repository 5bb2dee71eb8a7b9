"""Each call that an array on the GPU answers gives NumPy's values, type and shape, and stays off the host."""

import pickle
from functools import partial

import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
import scipy.sparse

from wavegpu._backends.cuda import device
from wavegpu._backends.cuda.arrays import CupyArray
from wavegpu._basics.resident import is_resident, sparse_product, with_dispatch, zeros_on

RNG = np.random.default_rng(0)
A, B = RNG.uniform(0.1, 0.9, (2, 7, 5))
ROWS = np.array([3, 0, 3, -1])
SPARSE = scipy.sparse.csr_array(np.triu(RNG.normal(size=(4, 7))))
correlate = with_dispatch(scipy.ndimage.correlate1d)
UFUNCS = (
    "add subtract multiply divide negative sign absolute square sqrt maximum minimum exp log floor power logical_and "
    "arctan2 hypot isfinite equal less invert bitwise_and radians"
)


@pytest.fixture
def place(cuda):
    return CupyArray.place()


def on_a_copy(write):
    """Turn a function that writes into its argument into one that returns a changed copy."""

    def call(x):
        copy = x.copy()
        write(copy)
        return copy

    return call


def call_ufunc(ufunc, x):
    takes_bools = "bitwise" in ufunc.__name__ or ufunc is np.invert
    operands = [x > 0.5 if takes_bools else x, x[::-1] > 0.3]
    return ufunc(*operands[: ufunc.nin])


def as_tuple(results):
    return results if isinstance(results, tuple) else (results,)


CALLS = {
    "promotion": lambda x: (
        x * 2.5,
        x * np.float64(2.5),
        B - x,
        3 / x,
        (x > 0.5) * 2,
        x**-0.5,
        1j * x,
        np.ldexp(x, -70),
    ),
    "masks": lambda x: (~(x > 0.5) | (B > 0.5), (x > 0.5) & True, x[x > 0.5], x * (B > 0.5)),
    "indices": lambda x: (x[ROWS], x[ROWS, ROWS], x[::-1], x[::-1, 1:], x[:, None], x[2, 3], x[1::2], x.take(ROWS, 1)),
    "reductions": lambda x: (x.min(), x.max(axis=(1,), keepdims=True), x.sum(0), np.ptp(x), (x > 0.2).all(axis=0)),
    "masked": lambda x: (np.min(x, where=x > 0.5, initial=np.inf), np.min(x, where=x > 1, initial=7), x.argmin(0)),
    "choices": lambda x: (np.where(x > 0.5, x, np.inf), np.where(B > 0.5, 0, x), np.where(x > 0.5, np.float32(1), 0.0)),
    "bounds": lambda x: (x.clip(0.3, 0.6), np.isclose(x, B, 0.1, 0.05), np.nan_to_num(x / (B > 0.5), posinf=0)),
    "joins": lambda x: (np.concatenate([x, B]), np.stack([x, x], -1), np.hstack([B, x]), np.vstack([x[:1], x])),
    "shapes": lambda x: (x.T, np.moveaxis(x[None], 0, 2), np.expand_dims(x, 1), x.reshape(-1, 7), x.ravel(), x.flat[0]),
    "pads": lambda x: tuple(np.pad(x, [(2, 0), (1, 7)], mode) for mode in ("constant", "edge", "wrap")),
    "gathers": lambda x: (np.take_along_axis(x, B.argsort(0)[:2], 0), np.take_along_axis(x, ROWS[:, None] % 7, 0)),
    "products": lambda x: (
        sparse_product(SPARSE, x),
        sparse_product(1j * SPARSE, x),
        sparse_product(SPARSE, 1j * x.T, 1),
    ),
    "searches": lambda x: np.searchsorted(np.sort(B[0]), x, "right"),
    "spectra": lambda x: (
        with_dispatch(scipy.fft.fft)(x, axis=0).conj().real,
        with_dispatch(scipy.fft.rfft)(x, axis=0),
    ),
    "synthesis": lambda x: with_dispatch(scipy.fft.irfft)((1 + 1j) * x, 20, axis=0),
    "filters": lambda x: tuple(correlate(x, np.array([1.0, 2, 4, 8]), 1, mode="nearest", origin=k) for k in (0, -1)),
    "mean": lambda x: with_dispatch(scipy.ndimage.uniform_filter)(x, size=3),
    "setting": on_a_copy(lambda x: x.__setitem__(ROWS[1:], B[:3])),
    "adding": on_a_copy(lambda x: x[1:].__iadd__(B[1:])),
    "adding twice": on_a_copy(lambda x: np.add.at(x, (ROWS, slice(1, 3)), B[:4, :2])),
    "copying": on_a_copy(lambda x: np.copyto(x[2], B[0], where=B[1] > 0.5)),
    "zeros": lambda x: zeros_on(x, (2, 3), np.float32),
} | {name: partial(call_ufunc, getattr(np, name)) for name in UFUNCS.split()}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", CALLS)
def test_it_answers_as_numpy_does(place, name, dtype):
    with np.errstate(divide="ignore"):
        from_array = as_tuple(CALLS[name](A.astype(dtype)))
        from_gpu = as_tuple(CALLS[name](place.adopt(A.astype(dtype))))
    for actual, expected in zip(from_gpu, from_array, strict=True):
        assert is_resident(actual) == (expected.ndim > 0)
        np.testing.assert_allclose(np.asarray(actual), expected, 0, 50 * np.finfo(dtype).eps, strict=True)


def test_a_broadcast_constant_stays_one(place):
    constant = place.adopt(np.broadcast_to(np.float32(3), (1000, 1000)))
    assert constant.strides == (0, 0) and constant.flat[0] == 3


def test_any_other_call_is_answered_on_the_host(place):
    x = place.adopt(A)
    np.testing.assert_array_equal(np.sort(x, 0), np.sort(A, 0))
    np.testing.assert_array_equal(np.pad(x, 1, constant_values=3), np.pad(A, 1, constant_values=3))
    np.testing.assert_array_equal(x @ B[0], A @ B[0])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(x)), A)


def test_nothing_is_written_into_a_copy(place):
    x = place.adopt(A)
    total = np.zeros((7, 5))
    total += x
    np.add.at(total, np.arange(7), x)
    np.copyto(total[0], x[0])
    np.testing.assert_array_equal(total, np.r_[A[:1], 2 * A[1:]])
    with pytest.raises(ValueError, match="read-only"):
        np.put(x, 0, 1.0)
    with pytest.raises(TypeError, match="cannot write"):
        np.multiply.at(x, [0], 2.0)
    with pytest.raises(ValueError, match="read-only"):
        np.add(x, 1, out=x, where=B > 0.5)


@pytest.mark.parametrize("columns", [1, 45, 68])
def test_a_sparse_matrix_leaves_an_infinite_compliance_infinite(place, columns):
    means = scipy.sparse.csr_array(np.eye(45, 46) + np.eye(45, 46, 1)) / 2
    compliance = np.where(np.arange(46)[:, None] < 20, np.ones(columns), np.inf)
    assert np.array_equal(np.asarray(sparse_product(means, place.adopt(compliance))), means @ compliance)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_sparse_product_has_scipys_bits_along_any_axis(place, axis):
    values = RNG.normal(size=(7, 7, 7)).astype(np.float32)
    matrix = SPARSE.astype(np.float32)
    product = sparse_product(matrix, place.adopt(values), axis)
    np.testing.assert_array_equal(np.asarray(product), sparse_product(matrix, values, axis), strict=True)


def test_the_pool_is_as_empty_after_the_last_array_as_before_the_first(cuda):
    pool = device.cupy().get_default_memory_pool()
    before = pool.total_bytes()
    squares = CupyArray.place().adopt(np.ones(1 << 16)) ** 2
    assert pool.total_bytes() >= before + squares.nbytes
    del squares
    assert pool.total_bytes() == before
