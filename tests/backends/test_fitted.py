"""The back ends agree on grids that follow surfaces."""

from functools import cache

import numpy as np
import pytest

import wavegpu as wg
from tests.physics.grounds import rough_model
from tests.support import AGREEMENT, ANY_GRID_ERROR, assert_same, slow

pytestmark = ANY_GRID_ERROR  # these grids are small and coarse
BOUNDARIES = {
    "absorbers": wg.Boundary(top="free", sides=wg.PML(8), bottom=wg.PML(7)),
    "sponge": wg.Boundary(top="free", sides=wg.Sponge(6), bottom="rigid"),
    "walls": wg.Boundary(top="free", sides="rigid", bottom=wg.Cerjan(5)),
}


def shot_for(equation, ndim, x=63):
    y = [{"y": value} if ndim == 3 else {} for value in (52.0, 3.0, [3.0, 77.0, 91.0])]
    second = {"scalar": "explosion", "acoustic": "force_x"}.get(equation, wg.MomentTensor(xx=3, zz=-8, xz=5))
    sources = [
        wg.Source(x=x, z=75, wavelet=wg.Ricker(20, delay=0.03), **y[0]),
        wg.Source(x=4, z=225, wavelet=wg.Ricker(17, delay=0.03), kind=second, **y[1]),
    ]
    record = "pressure" if equation == "scalar" else ("pressure", "vx", "uz")
    return wg.Shot(sources, wg.Receivers(x=[5, 100, 99], depth=[4, 58, 209], record=record, **y[2]))


@cache
def run(backend, equation, ndim, curved, edges, **options):
    model = rough_model(equation, (27, 37) if ndim == 2 else (26, 11, 13), curved)
    options = {"boundary": BOUNDARIES[edges], "snapshots": [0.04], "backend": backend, "spacing": "model"} | options
    return wg.simulate(model, shot_for(equation, ndim), 0.05, **options)


@pytest.mark.parametrize(
    ("equation", "ndim", "curved", "edges", "options"),
    [
        ("marine", 2, True, "absorbers", {}),
        slow("marine", 2, True, "walls", {}),
        ("marine", 2, False, "absorbers", {}),
        slow("marine", 2, True, "sponge", {}),
        slow("marine", 2, False, "walls", {}),
        slow("elastic", 2, True, "absorbers", {"integrator": "rk4"}),
        ("scalar", 2, True, "walls", {}),
        slow("acoustic", 2, True, "absorbers", {"integrator": "symplectic3"}),
        slow("elastic", 3, True, "walls", {}),
        slow("marine", 3, True, "absorbers", {}),
        slow("marine", 3, False, "absorbers", {}),
        slow("acoustic", 3, True, "sponge", {}),
        slow("acoustic", 2, False, "absorbers", {}),
        slow("marine", 2, True, "walls", {"dtype": "float64"}),
        slow("marine", 2, True, "walls", {"operator": "taylor-4"}),
        slow("marine", 2, True, "walls", {"operator": "minimax-17", "spacing": 7.0}),
    ],
    ids=str,
)
def test_against_numpy(compiled, equation, ndim, curved, edges, options):
    actual, expected = (run(backend, equation, ndim, curved, edges, **options) for backend in (compiled, "numpy"))
    assert "surfaces" in actual.plan.notes
    assert_same(actual, expected, AGREEMENT[options.get("dtype", "float32")])


@pytest.mark.slow
@pytest.mark.parametrize("edges", ["absorbers", "walls"])
def test_threads_and_tiles_change_nothing(edges):
    model, shot = rough_model("marine", (45, 500)), shot_for("marine", 2, 2000)
    one, many = (
        wg.simulate(model, shot, 0.04, boundary=BOUNDARIES[edges], snapshots=[0.04], spacing="model", threads=n)
        for n in (1, 5)
    )
    assert_same(many, one, 0)


@pytest.mark.slow
def test_a_batch_of_shots_on_the_gpu(cuda):
    model, shots = rough_model("marine", (27, 37)), [shot_for("marine", 2, x) for x in (63, 200)]
    options = {"boundary": BOUNDARIES["walls"], "backend": "cuda", "spacing": "model"}
    for actual, shot in zip(wg.simulate_survey(model, shots, 0.02, **options), shots, strict=True):
        assert_same(actual, wg.simulate(model, shot, 0.02, **options), 1e-5)
        assert np.abs(actual.traces["vx"]).max() > 0
