"""The compiled back ends give what the numpy back end does, to rounding."""

from functools import cache

import numpy as np
import pytest

import wavegpu as wg
from tests.support import (
    AGREEMENT,
    ANY_GRID_ERROR,
    BOUNDARIES,
    COARSE_GRID,
    COARSE_INTERFACES,
    FREE,
    THIN_EDGES,
    assert_same,
    marmousi,
    misfit,
    pressure,
    slow,
    small_model,
    small_problem,
    small_shot,
)

pytestmark = [THIN_EDGES, COARSE_GRID, COARSE_INTERFACES]


def run(backend, model=None, shot=None, **options):
    options = {"operator": "taylor-8", "spacing": "model", "snapshots": [0.13], "duration": 0.22, **options}
    return wg.simulate(model or small_model(), shot or small_shot(), backend=backend, **options)


@cache
def in_numpy(equation="scalar", shape=(23, 37), **options):
    """Both compiled back ends are held to the same run."""
    return run("numpy", *small_problem(equation, shape), **options)


@pytest.mark.parametrize("dtype", AGREEMENT)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_scalar(compiled, boundary, dtype):
    options = {"boundary": BOUNDARIES[boundary], "dtype": dtype}
    assert_same(run(compiled, **options), in_numpy(**options), AGREEMENT[dtype])


@pytest.mark.parametrize("dtype", AGREEMENT)
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("operator", ["cgopd-9", "dsc-9", "dsc-19", "recursive-3-1", "recursive-4-2", "fourier"])
def test_operators(compiled, operator, boundary, dtype):
    options = {"operator": operator, "boundary": BOUNDARIES[boundary], "dtype": dtype}
    assert_same(run(compiled, **options), in_numpy(**options), AGREEMENT[dtype])


def compare(backend, equation, boundary, dtype="float32", shape=(23, 37), **options):
    options = {"boundary": BOUNDARIES[boundary], "dtype": dtype, **options}
    if equation != "scalar":
        derived = ("divergence", "curl" if len(shape) == 2 else "curl_x")
        options |= {"energy": True, "surfaces": "image", "snapshot_fields": ("pressure", "vz", "ux", *derived)}
        options["stretch"] = wg.Stretch(8, 0.5) if boundary == "free" else None
    actual, expected = run(backend, *small_problem(equation, shape), **options), in_numpy(equation, shape, **options)
    assert_same(actual, expected, AGREEMENT[dtype])
    assert equation == "scalar" or misfit(actual.energy, expected.energy) <= AGREEMENT[dtype]


@ANY_GRID_ERROR
@pytest.mark.parametrize("dtype", AGREEMENT)
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("equation", ["acoustic", "elastic", "marine"])
def test_first_order_systems(compiled, equation, boundary, dtype):
    compare(compiled, equation, boundary, dtype)


@ANY_GRID_ERROR
@pytest.mark.parametrize("boundary", ["free", "rigid"])
@pytest.mark.parametrize(
    ("equation", "options"),
    [
        ("scalar", {"integrator": "symplectic3"}),
        ("scalar", {"integrator": "rk4"}),
        ("acoustic", {"operator": "recursive-3-2"}),
        slow("elastic", {"integrator": "rk4", "operator": "recursive-3-1"}),
        slow("elastic", {"integrator": "symplectic3", "operator": "dsc-9", "staggered": False}),
        slow("marine", {"operator": "recursive-3-1", "staggered": False}),
        ("marine", {"operator": "fourier"}),
    ],
    ids=str,
)
def test_integrators_operators_and_grids_combined(compiled, equation, options, boundary):
    compare(compiled, equation, boundary, "float64", (13, 17), **options)


@pytest.mark.parametrize("dtype", AGREEMENT)
def test_lines_cut_into_boxes(dtype):
    """The sources lie where boxes, and the stretches of a line, meet."""
    sources = [wg.Source(x=4900 + 400 * i, z=400 + 90 * i, wavelet=wg.Ricker(20)) for i in range(4)]
    shot, model = wg.Shot(sources, wg.Receivers(x=5500, z=500)), small_model((101, 901))
    actual, again, expected = (
        run(b, model, shot, operator="recursive-4-2", dtype=dtype, threads=n)
        for b, n in (("cpu", 3), ("cpu", 1), ("numpy", 1))
    )
    assert_same(actual, expected, AGREEMENT[dtype])
    assert_same(actual, again, 0)


@pytest.mark.parametrize("shape", [(13, 12), (14, 16), (15, 17), (12, 33), (33, 65)])
def test_widths_around_a_vector_or_a_warp(compiled, shape):
    for boundary in (BOUNDARIES["rigid"], BOUNDARIES["free"]):
        actual, expected = (run(name, small_model(shape), boundary=boundary) for name in (compiled, "numpy"))
        assert_same(actual, expected, 1e-4)


def test_runs_repeat_bit_for_bit(backend):
    assert_same(run(backend), run(backend), 0)


@ANY_GRID_ERROR
@pytest.mark.parametrize("threads", [2, 3, 7])
@pytest.mark.parametrize("equation", ["scalar", "marine"])
def test_thread_count_does_not_change_the_result(equation, threads):
    problem, boundary = small_problem(equation, (331, 283)), wg.Boundary(top="free", bottom="rigid")
    assert_same(*(run("cpu", *problem, threads=n, boundary=boundary, surfaces="image") for n in (threads, 1)), 0)


@pytest.mark.slow
def test_marmousi_on_cuda(cuda):
    shot = wg.Shot(wg.Source(x=4600, z=30, wavelet=wg.Ricker(6)), wg.Receivers(x=np.arange(3000, 6200, 130), z=12))
    actual, expected = (pressure(marmousi(24), shot, 1.2, boundary=FREE, backend=name) for name in ("cuda", "numpy"))
    assert misfit(actual, expected) < 1e-4


def test_two_live_solvers_keep_their_own_weights(compiled):
    inner = []

    def start_another(time, fields):
        if not inner:
            inner.append(run(compiled, operator="minimax-9"))

    assert_same(run(compiled, callback=start_another), run("numpy"), 1e-4)
    assert_same(inner[0], run("numpy", operator="minimax-9"), 1e-4)
