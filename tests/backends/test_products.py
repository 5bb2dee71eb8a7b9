"""Products of arrays, with their maxima and shifts, against the same arithmetic in plain NumPy."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

import wavegpu as wg
from tests.support import ANY_GRID_ERROR, RIGID, job_of, small_model
from wavegpu._backends import BACKENDS
from wavegpu._backends.products import check_products
from wavegpu._backends.protocol import Product, SolverArrays
from wavegpu._scheme.program import make_programs

pytestmark = ANY_GRID_ERROR  # only the arrays' arithmetic is compared
PRESSURE = (SolverArrays.FIELDS, "p")
OUT, A, B = ("out", 0), ("a", 0), ("b", 0)


def small_job(shape, backend):
    """Rigid walls fill the ghost cells with mirror images, which a shift must not read."""
    position = dict(zip("zyx" if len(shape) == 3 else "zx", (31, 42, 23), strict=False))
    shot = wg.Shot(wg.Source(wavelet=wg.Ricker(20, delay=0.0), **position), wg.Receivers(**position))
    return job_of(small_model(shape), shot, 0.1, backend=backend, operator="taylor-8", spacing="model", boundary=RIGID)


@contextmanager
def solver_with_a_wave(shape, backend):
    job = small_job(shape, backend)
    program = make_programs([job.scheme], [job.shot], 0.1, "every cell")[0]
    with closing(BACKENDS[backend].solver(program, 1)) as solver:
        solver.advance(program.samples // 2)
        yield solver


def shifted(values, shift):
    """Return values[z, x + shift], with zeros from beyond the grid."""
    margin = max(map(abs, shift))
    window = (slice(margin + by, margin + by + size) for by, size in zip((0, *shift), values.shape, strict=True))
    return np.pad(values, margin)[tuple(window)]


@pytest.mark.parametrize(
    ("shape", "left", "right"), [((13, 37), (-4,), (3,)), ((9, 10, 19), (2, -3), (-4, 1))], ids=["2-D", "3-D"]
)
def test_products_are_those_of_numpy(backend, shape, left, right):
    with solver_with_a_wave(shape, backend) as solver:
        pressure = solver.field("p").copy()
        assert np.abs(pressure[..., 0]).max() > 1e-3 * np.abs(pressure).max() > 0
        start, a, b = np.random.default_rng(0).standard_normal((3, *pressure.shape), np.float32)
        unit = float(1 / np.abs(pressure).max())
        cases = {
            Product(OUT, A, B, -2.0): start - 2 * a * b,
            Product(OUT, PRESSURE, weight=unit, adds=False): unit * pressure,
            Product(OUT, A, B, -2.0, maximum=True): np.maximum(start, -2 * a * b),
            Product(OUT, A, adds=False, maximum=True): np.maximum(0, a),
            Product(OUT, A, B, a_shift=left, b_shift=right): start + shifted(a, left) * shifted(b, right),
            Product(OUT, A, PRESSURE, unit, b_shift=left): start + unit * a * shifted(pressure, left),
            Product(OUT, A, maximum=True, a_shift=right): np.maximum(start, shifted(a, right)),
        }
        solver.keep("a", a)
        solver.keep("b", b)
        keys = [("out", number) for number in range(len(cases))]
        for key in keys:
            solver.keep(key, start.copy())
        solver.combine(tuple(product._replace(out=(key, 0)) for key, product in zip(keys, cases, strict=True)))
        for key, (product, expected) in zip(keys, cases.items(), strict=True):
            np.testing.assert_allclose(solver.collect(key), expected, rtol=1e-5, atol=1e-5, err_msg=str(product))


@pytest.mark.parametrize(
    ("products", "message"),
    [
        ([Product(OUT, A, a_shift=(5,))], "beyond the halo, which is 4 cells"),
        ([Product(OUT, A, a_shift=(1, 1))], "one entry for each"),
        ([Product(OUT, A, b_shift=(1,))], "no operand b"),
        ([Product(OUT, A, a_shift=(1,)), Product(A, B)], "both written and read"),
        ([Product(PRESSURE, A)], "cannot write the field 'p'"),
    ],
    ids=["long", "axes", "no b", "race", "field"],
)
def test_products_without_one_answer_are_refused(backend, products, message):
    with solver_with_a_wave((13, 37), backend) as solver:
        solver.reserve(["out", "a", "b"])
        with pytest.raises(ValueError, match=message):
            solver.combine(tuple(products))


def test_a_shift_may_run_along_a_cut_but_not_across_it():
    scheme = small_job((40, 96), "numpy").scheme
    rows, columns = (range(size) for size in scheme.shape)
    products = [Product(OUT, A, a_shift=(1,))]
    for number in (0, 1):
        check_products(products, scheme.on_subdomain([((rows[:20], columns), (rows[20:], columns))], number))
        with pytest.raises(ValueError, match="across a cut"):
            check_products(products, scheme.on_subdomain([((rows, columns[:64]), (rows, columns[64:]))], number))
