"""Cut cells and free sides conserve energy, are their own transpose, and give one answer on every back end."""

import numpy as np
import pytest

import wavegpu as wg
from tests.cells.junctions import FILL, SANDSTONE, WATER, bowl
from tests.cells.test_cells_conservation import assert_alike
from tests.imaging.test_physics import assert_derivative
from tests.physics.stacks import growth, shoot
from tests.pieces.test_devices import gpus  # noqa: F401 (a fixture)
from tests.support import ANY_GRID_ERROR, measured, slow
from tests.voids.cases import ALL_FREE, void_case
from tests.voids.random_voids import FIRST_FLOODED, random_voids

pytestmark = ANY_GRID_ERROR
VOLUME = (22, 20, 24)
SH = {"kinds": ("force_y", "force_y"), "record": "vy"}
CASES = {
    "acoustic": ("acoustic", "box", "tunnel", {}),
    "elastic": ("elastic", "box", "tunnel", {"dtype": "float32"}),
    "sh": ("elastic", "hills", "tunnel", SH),
    "scalar": ("scalar", "box", "tunnel", {}),
    "viscoelastic hills": ("viscoelastic", "hills", "tunnel", {}),
    "under the sea": ("elastic", "sea", "deep", {}),
    "pseudo vti": ("pseudo vti", "hills", "tunnel", {}),
    "pseudo tti": ("pseudo tti", "hills", "tunnel", {}),
    "vti": ("vti", "box", "tunnel", {}),
    "tti hills": ("tti", "hills", "tunnel", {}),
    "periodic": ("elastic", "box", "tunnel", {"boundary": wg.Boundary(top="rigid", sides="periodic")}),
    "runge-kutta": ("elastic", "box", "tunnel", {"integrator": "rk4"}),
    "level cliff": ("elastic", "box", "cliff", {}),
    "cliff in hills": ("viscoelastic", "hills", "cliff", {}),
    "block": ("viscoelastic", "box", "block", {}),
    "block of hills": ("tti", "hills", "block", {}),
    "block of water and rock": ("elastic", "sea", "block", {}),
    "tank": ("acoustic", "hills", "block", {}),
    "scalar tank": ("scalar", "box", "block", {}),
    "flooded": ("elastic", "box", "flooded", {"dtype": "float32"}),
    "flooded hills": ("viscoelastic", "hills", "flooded", {}),
    "flooded tti": ("tti", "box", "flooded", {}),
    "flooded runge-kutta": ("elastic", "box", "flooded", {"integrator": "rk4"}),
    "tiers": ("viscoelastic", "hills", "tunnel", {"shape": (80, 50), "tiers": True}),
    "flooded tiers": ("elastic", "box", "flooded", {"shape": (80, 50), "tiers": True}),
    "3-D flooded": ("elastic", "box", "flooded", {"shape": VOLUME}),
    "3-D acoustic": ("acoustic", "box", "tunnel", {"shape": VOLUME}),
    "3-D viscoelastic hills": ("viscoelastic", "hills", "tunnel", {"shape": VOLUME}),
    "3-D cliff": ("elastic", "box", "cliff", {"shape": VOLUME}),
    "3-D block": ("elastic", "hills", "block", {"shape": VOLUME}),
}
EACH_CASE = pytest.mark.parametrize("name", [name if name == "acoustic" else slow(name) for name in CASES])


def case_of(name, **more):
    *kind, options = CASES[name]
    return void_case(*kind, **options | more)


@EACH_CASE
def test_the_kernels_give_what_numpy_does(compiled, name):
    assert_alike(case_of(name), {"backend": compiled}, {"backend": "numpy"})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["acoustic", "viscoelastic hills", "block of hills", "flooded"])
@pytest.mark.parametrize("shape", [(24, 70), (70, 24)])
def test_two_gpus_give_what_one_processor_does(gpus, name, shape):  # noqa: F811
    assert_alike(case_of(name, shape=shape), {"devices": gpus(2)}, {"backend": "cpu"})


@pytest.mark.parametrize(
    "name", [name if name == "acoustic" else slow(name) for name in CASES if "runge-kutta" not in name]
)
class TestDerivatives:
    def test_migration_is_the_transpose_of_born(self, name):
        assert measured(case_of(name, dtype="float64").transposition_error()) <= 1e-10

    def test_born_is_the_derivative_of_simulate(self, name):
        case = case_of(name, dtype="float64")
        assert_derivative(case, {name: case.change(name) for name in case.parameters[:-1]})


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("acoustic", 1000),
        *(slow(name, 100_000) for name in ("elastic", "sh", "under the sea", "vti", "level cliff", "tank", "flooded")),
    ],
)
@pytest.mark.parametrize("walls", ["rigid", slow("free")])
def test_energy_holds_in_a_closed_box(name, steps, walls):
    """The sources are forces, because a charge goes on working with what its wavelet's integral leaves."""
    kinds = CASES[name][3].get("kinds", ("force_x", "force_z"))
    case = case_of(name, kinds=kinds, dtype="float64")
    boundary = ALL_FREE if walls == "free" else wg.Boundary(top="free", sides="rigid", bottom="rigid")
    options = case.options | {"boundary": boundary, "energy": True, "sample_interval": 0.05}
    duration = steps * wg.plan(case.model(), case.shot, 1, **options).dt
    result = wg.simulate(case.model(), case.shot, duration, **options)
    energy = result.energy[result.time > 0.5]
    assert measured(np.ptp(energy) / energy.mean()) <= 1e-10


@pytest.mark.slow
@pytest.mark.parametrize(("cover", "filling"), [(WATER, (0, 0, 0)), (FILL, (0, 0, 0)), (FILL, WATER)])
def test_energy_holds_with_a_basin_a_beach_and_a_cavity(cover, filling):
    """The left one of two bowls holds the `cover`, and the right one holds fill."""
    z, x = 10.0 * np.arange(-3, 60)[:, None], 10.0 * np.arange(120)
    floor = np.maximum(bowl(70, 220)(x - 200), bowl(90, 250)(x - 850))
    places = [(z < floor) & (x < 500), z < floor, np.hypot(x - 520, z - 400) < 70]
    vp, vs, rho = (
        np.select(places, values, rock) for *values, rock in zip(cover, FILL, filling, SANDSTONE, strict=True)
    )
    model = wg.Model(vp, 10.0, vs=vs, rho=rho, origin=(-30, 0), topography=0.0, horizons=[floor])
    shot = shoot("force_z", 2.5, (300, 250), 600, 100, "vz")
    closed = wg.Boundary(top="free", sides="rigid", bottom="rigid")
    options = {"boundary": closed, "energy": True, "sample_interval": 0.1, "spacing": 11, "dtype": "float64"}
    result = wg.simulate(model, shot, 100_000 * wg.plan(model, shot, 1, **options).dt, **options)
    energy = result.energy[result.time > 2]
    assert measured(np.ptp(energy) / energy.mean()) <= 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(210), *range(FIRST_FLOODED, FIRST_FLOODED + 70)])
def test_no_ragged_cavities_grow(seed):
    model, shot, options = random_voids(seed)
    duration = max(2000 * wg.plan(model, shot, 1, **options).dt, 8 / shot.sources[0].wavelet.frequency)
    assert measured(growth(wg.simulate(model, shot, duration, **options))) < 10
