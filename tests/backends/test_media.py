"""The back ends agree on attenuation, anisotropy, SH waves and periodic sides."""

from contextvars import copy_context
from functools import cache

import pytest

import wavegpu as wg
from tests.physics.grounds import rough_model, with_properties
from tests.support import AGREEMENT, ANY_GRID_ERROR, BOUNDARIES, assert_same, misfit, slow, small_model
from wavegpu._backends.tuning import AS_IF_LARGE

pytestmark = ANY_GRID_ERROR  # these grids are small and coarse
EDGES = BOUNDARIES | {"periodic": wg.Boundary(top="free", sides="periodic", bottom=wg.PML(6))}
EDGES["thin"] = wg.Boundary(top="free", sides=wg.PML(4), bottom=wg.Sponge(2))
EDGES["thin for a tilt"] = wg.Boundary(top="free", sides=wg.PML(4), bottom=wg.Sponge(4))


@cache
def run(backend, equation, kinds, edges, shape=(27, 37), **options):
    """`kinds` are those of `with_properties`; or "hills", "sh" for SH waves alone, and "both" for them as well."""
    # On larger grids, steep slopes and a long wavelet take more steps than the emulator has time for.
    relief, pace = (0.2, 4) if shape != (27, 37) and "hills" in kinds else (1, 1)
    plain = rough_model(equation, shape, relief) if "hills" in kinds else small_model(shape, equation)
    model = with_properties(plain, kinds)
    y = [{"y": value} if len(shape) == 3 else {} for value in (52.0, 3.0, [91.0, 57.0, 5.0])]
    fired, record = ("pressure", "force_x"), ("pressure", "ax", "exz")
    if equation == "scalar":
        fired, record = ("pressure", "explosion"), "pressure"
    elif "sh" in kinds.split() or "both" in kinds:
        fired, record = ("force_y", wg.MomentTensor(xy=2, yz=1, zz=3 * ("both" in kinds))), ("vy", "exy")
    sources = [
        wg.Source(x=x, z=z, wavelet=wg.Ricker(20 * pace, delay=0.03 / pace), kind=kind, **y_position)
        for x, z, kind, y_position in zip((63, 4), (65, 195), fired, y, strict=False)
    ]
    shot = wg.Shot(sources, wg.Receivers(x=[5, 72, 11], z=[54, 78, 188], record=record, **y[2]))
    options = {
        "boundary": EDGES[edges],
        "snapshots": [0.04 / pace],
        "operator": "taylor-8",
        "spacing": "model",
    } | options
    if "hills" not in kinds:
        options["surfaces"] = "image"
    return wg.simulate(model, shot, 0.05 / pace, backend=backend, **options)


SOLID = {"shape": (26, 11, 13)}
CASES = [
    ("scalar", "lossy", "periodic", {}),
    slow("marine", "tilted lossy hills", "free", {}),
    slow("acoustic", "tilted lossy hills", "periodic", {}),
    slow("scalar", "lossy", "pml", {"integrator": "rk4", **SOLID}),
    slow("scalar", "lossy hills", "free", {}),
    slow("acoustic", "lossy", "pml", {"operator": "recursive-3-1"}),
    slow("marine", "lossy", "free", {"dtype": "float64"}),
    slow("marine", "lossy hills", "periodic", SOLID),
    slow("elastic", "sh", "pml", {}),
    slow("elastic", "sh lossy hills", "free", {}),
    slow("elastic", "sh tilted hills", "periodic", {}),
    slow("marine", "both tilted lossy", "rigid", {"energy": True}),
    slow("marine", "upright lossy", "free", {"integrator": "rk4"}),
    slow("marine", "upright hills", "thin", SOLID),
    slow("marine", "tilted lossy hills", "periodic", SOLID),
    slow("marine", "tilted", "periodic", SOLID | {"dtype": "float64"}),
    slow("elastic", "tilted", "free", {"operator": "recursive-3-1", "integrator": "rk4"}),
    ("elastic", "tilted", "sponge", {"operator": "taylor-4"}),
    slow("elastic", "tilted", "rigid", {"operator": "dsc-9", "staggered": False}),
    slow("scalar", "upright", "pml", {}),
    slow("scalar", "upright lossy hills", "thin", SOLID),
    slow("acoustic", "tilted", "rigid", {"energy": True, "dtype": "float64"}),
    slow("acoustic", "tilted lossy hills", "thin for a tilt", SOLID),
    slow("acoustic", "tilted", "sponge", {"operator": "fourier"}),
    slow("acoustic", "tilted", "free", {"staggered": False, "integrator": "symplectic3"}),
]


def name_of(value):
    return str(value).replace(str(SOLID)[1:-1], "3-D")


@pytest.mark.parametrize(("equation", "kinds", "edges", "options"), CASES, ids=name_of)
def test_against_numpy(compiled, equation, kinds, edges, options):
    actual, expected = (run(backend, equation, kinds, edges, **options) for backend in (compiled, "numpy"))
    allowed = AGREEMENT[options.get("dtype", "float32")]
    assert_same(actual, expected, allowed)
    assert expected.energy is None or misfit(actual.energy, expected.energy) <= allowed


@pytest.mark.slow
@pytest.mark.parametrize("edges", ["free", "periodic"])
@pytest.mark.parametrize(
    ("equation", "kinds"), [("marine", "tilted lossy hills"), ("acoustic", "tilted"), ("marine", "lossy")]
)
def test_large_grids_and_threads_change_nothing(compiled, equation, kinds, edges):
    context = copy_context()
    context.run(AS_IF_LARGE.set, True)
    large = context.run(run, compiled, equation, kinds, edges, (45, 500), threads=5)
    one, many = (run("cpu", equation, kinds, edges, (45, 500), threads=n) for n in (1, 4))
    assert_same(many, one, 0)
    assert_same(large, one, AGREEMENT["float32"])
