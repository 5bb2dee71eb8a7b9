"""Basins and seas whose floors end against the ground, so that the top layer thins to a skin."""

from dataclasses import replace

import numpy as np
import pytest

import wavegpu as wg
from tests.cells.junctions import FILL, GRANITE, JUNCTIONS, SANDSTONE, WATER, bowl, random_junction, random_outcrop
from tests.cells.random_models import WAVELENGTH, random_ground, traces_of
from tests.cells.test_cells_conservation import assert_alike
from tests.imaging.cases import Case, recomputing_within
from tests.physics.layered import Layer
from tests.physics.stacks import MOTION, against_exact, growth, shoot
from tests.pieces.test_devices import gpus  # noqa: F401 (a fixture)
from tests.support import ANY_GRID_ERROR, FREE, doubt_of, ignoring, job_of, measured, misfit, slow
from tests.tiers.meshes import at_random

pytestmark = ANY_GRID_ERROR


@pytest.mark.parametrize(
    ("name", "points", "bound"),
    [
        ("beach", 6, 0.005),
        *(slow(name, 6, 0.005) for name in ("shallow", "basin", "soft_beach")),
        *(slow(name, 8, 0.02) for name in ("dipping", "steep")),
    ],
)
def test_a_given_floor_matches_spectral_elements_and_keeps_the_step(name, points, bound):
    junction = JUNCTIONS[name]
    plan, misfits = junction.misfits(junction.model(), spacing=junction.wavelength / points)
    assert measured(max(misfits.values())) < bound
    without_surfaces = np.sqrt(2) * plan.spacing[1] / junction.rock[0] / 2.573  # for a stencil of eighth order
    assert measured(plan.dt / without_surfaces) > 0.45


@pytest.mark.slow
@pytest.mark.parametrize("name", JUNCTIONS)
def test_the_defaults_meet_the_tolerance_and_keep_the_step(name):
    plan, misfits = JUNCTIONS[name].misfits(JUNCTIONS[name].model())
    assert measured(max(misfits.values())) < 0.01
    assert measured(plan.dt * JUNCTIONS[name].rock[0] / plan.spacing[1]) > 0.2


@pytest.mark.parametrize("name", ["beach", slow("basin")])
def test_a_floor_is_found_in_the_arrays(name):
    junction = JUNCTIONS[name]
    plan, misfits = junction.misfits(junction.model(48, given=False), spacing=junction.wavelength / 6)
    assert "floor down to" in plan.notes["surfaces"] and "; not" not in plan.notes["surfaces"]
    assert measured(max(misfits.values())) < 3 * measured(doubt_of(plan)) < 0.1


@pytest.mark.parametrize("seed", [2077, *map(slow, (2030, 2054, 2081))])
def test_the_tip_of_a_steep_wedge_does_not_ring_on_rock_that_is_hardly_faster(seed):
    """With links of the rock's own time step, these basins are 7% to 35% wrong."""
    ground = random_ground(seed, ("basin",))
    result, fine = (ground.run(spacing=WAVELENGTH / points) for points in (6, 18))
    assert "floor down to" in result.plan.notes["surfaces"]
    assert measured(misfit(traces_of(result), traces_of(fine))) < 0.02


def coast(x, floor, z):
    vp, vs, rho = (np.where((z[:, None] < floor) & (floor > 0), *pair) for pair in zip(WATER, SANDSTONE, strict=True))
    return wg.Model(vp, 10.0, vs=vs, rho=rho, origin=(z[0], 0), topography=np.minimum(floor, 0), horizons=[floor])


@pytest.mark.slow
@pytest.mark.parametrize("place", ["sea", "land"])
def test_a_shore_out_of_earshot_leaves_the_traces_exact(place):
    x = np.arange(0, 2001, 10.0)
    rise = 140 * (1 + np.sin(np.clip((x - 1500) / 350, -1, 1) * np.pi / 2)) / 2
    if place == "sea":
        floor, layers = 103 - rise, [Layer(0, *WATER), Layer(103, *SANDSTONE)]
        shot = shoot("pressure", 10, (100, 20), np.arange(200, 601, 100), 103, ("pressure", *MOTION))
    else:  # where the skin lies on the ground, over a hammer and its nearest geophone
        floor, layers = rise, [Layer(0, *SANDSTONE)]
        shot = shoot("force_z", 10, (100, 0), [110, 200, 400, 600], 0, MOTION)
    result = wg.simulate(coast(x, floor, np.arange(-60, 301, 10.0)), shot, 0.65)
    assert measured(against_exact(result, layers, free=True)) < 0.01


def basin_model(floor, spacing=25.0):
    z = np.arange(0, 500, spacing).reshape(-1, *[1] * floor.ndim)
    vp, vs, rho = (np.where(z < floor, *pair) for pair in zip(FILL, GRANITE, strict=True))
    origin = (0, *(-spacing * (count - 1) / 2 for count in floor.shape))
    return wg.Model(vp, spacing, vs=vs, rho=rho, origin=origin, horizons=[floor])


@pytest.mark.slow
def test_a_basin_that_is_constant_along_y_equals_its_profile():
    floor = bowl(100, 400)(25.0 * np.arange(-24, 25))
    options = {"boundary": wg.Boundary(top="free", sides="periodic"), "spacing": 25, "sample_interval": 0.05}
    wave = wg.PlaneWave(z=400, wavelet=wg.Ricker(0.8), component="vx")
    x = np.arange(-500, 501, 100)
    flat = wg.simulate(basin_model(floor), wg.Shot(wave, wg.Receivers(x=x, z=0, record=MOTION)), 6, **options)
    shot = wg.Shot(wave, wg.Receivers(x=x, y=10, z=0, record=MOTION))
    solid = wg.simulate(basin_model(floor + np.zeros((8, 1))), shot, 6, **options)
    assert measured(misfit(traces_of(solid), traces_of(flat))) < 0.002


@pytest.mark.slow
def test_a_round_basin_equals_itself_turned_by_30_degrees():
    y, x = 25.0 * np.mgrid[-18:19, -18:19]
    model = basin_model(bowl(80, 330)(np.hypot(x, y)))
    runs = []
    for turn in np.exp(1j * np.radians([0, 30])):
        at, start = turn * np.array([0, 150, 200j, -280, 400]), turn * -380
        source = wg.Source(x=start.real, y=start.imag, z=200, wavelet=wg.Ricker(0.8), kind="force_z")
        shot = wg.Shot(source, wg.Receivers(x=at.real, y=at.imag, z=0, record=("vx", "vy", "vz")))
        edges = wg.Boundary(top="free", sides=wg.PML(20), bottom=wg.PML(20))
        vx, vy, vz = traces_of(wg.simulate(model, shot, 4, spacing=25, boundary=edges, sample_interval=0.05))
        horizontal = (vx + 1j * vy) / turn
        runs.append([horizontal.real, horizontal.imag, vz])
    assert measured(misfit(*runs)) < 0.01


CLOSED = wg.Boundary(top="free", sides="rigid", bottom="rigid")
CASES = {
    "acoustic": ("acoustic", "hills", {}),
    "scalar": ("scalar", "hills", {}),
    "elastic": ("elastic", "hills", {"dtype": "float32"}),
    "sh": ("elastic", "hills", {"kinds": ("force_y", "force_y"), "record": "vy"}),
    "viscoelastic": ("viscoelastic", "hills", {}),
    "viscoacoustic": ("viscoacoustic", "hills", {}),
    "shore": ("viscoelastic", "sea", {}),
    "vti": ("vti", "hills", {}),
    "pseudo tti": ("pseudo tti", "hills", {}),
    "over a lens": ("viscoelastic", "hills", {"lens": True, "spacing": 11.0}),
    "rigid sides": ("elastic", "sea", {"boundary": wg.Boundary(top="free", sides="rigid")}),
    "tiers": ("acoustic", "hills", {"shape": (56, 50), "tiers": True}),
    "3-D": ("viscoelastic", "hills", {"shape": (22, 20, 24), "boundary": CLOSED}),
}
EACH_CASE = pytest.mark.parametrize("name", [name if name == "acoustic" else slow(name) for name in CASES])


def case_of(name, **more):
    """Return an imaging `Case` whose horizon crops out."""
    physics, ground, options = CASES[name]
    options = options | more
    has_lens, has_tiers, shape = options.pop("lens", False), options.pop("tiers", False), options.pop("shape", (24, 29))
    case = Case.of(physics, ground, shape, **options)
    z, *across = 10.0 * np.indices(shape)
    top = case.surfaces.get("topography", 0)
    floor = top + np.maximum(70 * np.cos((across[-1][0] - 60) / 90) * np.cos(across[0][0] / 400), 0)
    lens = np.where(has_lens & (np.hypot(z - 150, across[-1] - 140) < 35), 0.7, 1)
    arrays = {name: np.where(z < floor, values[:1], values[-1:] * lens) for name, values in case.arrays.items()}
    case = replace(case, arrays=arrays, surfaces=case.surfaces | {"horizons": [floor]})
    if has_tiers:
        case.options["spacing"] = at_random(case.model(), case.shot, 0, **case.options)
    assert job_of(case.model(), case.shot, 0.1, **case.options).scheme.links
    return case


@EACH_CASE
def test_the_kernels_give_what_numpy_does(compiled, name):
    assert_alike(case_of(name), {"backend": compiled}, {"backend": "numpy"})


@pytest.mark.slow
def test_two_gpus_give_what_one_processor_does(gpus):  # noqa: F811
    assert_alike(case_of("shore", shape=(24, 120)), {"devices": gpus(2)}, {"backend": "cpu"})


@pytest.mark.parametrize("name", ["acoustic", slow("tiers")])
def test_threads_change_no_bit(name, monkeypatch):
    monkeypatch.setattr("wavegpu._backends.cpu.tiling.CELLS_PER_THREAD", 1)
    case = case_of(name)
    one, several = (case.traces(backend="cpu", threads=threads)["vx"] for threads in (1, 3))
    np.testing.assert_array_equal(several, one)


@EACH_CASE
def test_migration_is_the_transpose_of_born(name):
    assert measured(case_of(name, dtype="float64").transposition_error()) <= 1e-10


@EACH_CASE
def test_born_is_the_derivative_of_simulate(name):
    """It takes the links as they are, although they follow the medium. That is as slight as all that they change."""
    case = case_of(name, dtype="float64", spacing=10.0 if name == "3-D" else 5.0)
    changes = {name: case.change(name) for name in case.parameters[:-1]}
    above, below = (case.traces(changes, step) for step in (1e-5, -1e-5))
    for component, scattered in case.born(changes).items():
        assert measured(misfit(scattered, (above[component] - below[component]) / 2e-5)) < 0.01


def test_checkpoints_hold_what_the_links_remember():
    case = case_of("acoustic")
    arguments = (case.model(), case.shot, case.traces())
    expected = wg.migrate(*arguments, **case.options)
    with recomputing_within(1e6):
        assert misfit(wg.migrate(*arguments, **case.options), expected) <= 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("name", ["acoustic", "elastic", "rigid sides", "vti"])
def test_energy_holds_in_a_closed_box(name):
    """In a fluid the energy that is reported lacks the little that the links hold."""
    case = case_of(name, kinds=("force_x", "force_z"), boundary=CLOSED, dtype="float64")
    options = case.options | {"energy": True, "sample_interval": 0.05}
    duration = 100_000 * wg.plan(case.model(), case.shot, 1, **options).dt
    result = wg.simulate(case.model(), case.shot, duration, **options)
    energy = result.energy[result.time > 0.5]
    assert measured(np.ptp(energy) / energy.mean()) <= (0.003 if name == "acoustic" else 1e-10)
    assert measured(abs(np.divide(*(half.mean() for half in np.array_split(energy, 2))) - 1)) <= 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_no_random_basin_or_shore_grows(seed):
    model, shot, spacing = random_junction(seed)
    duration = 15 / shot.sources[0].wavelet.frequency
    assert measured(growth(wg.simulate(model, shot, duration, spacing=spacing, boundary=FREE))) < 3


@pytest.mark.slow
@ignoring(wg.causes.GrowthWarning)  # between walls, waves that gather in a wedge set it off
@pytest.mark.parametrize("seed", range(1000, 1230))
def test_nor_does_an_outcrop_on_a_hillside(seed):
    model, shot, spacing = random_outcrop(seed)
    assert measured(growth(wg.simulate(model, shot, 3, spacing=spacing, boundary=CLOSED))) < 10


@pytest.mark.parametrize("density_ratio", [2.8, slow(10), slow(0.5)])
@pytest.mark.parametrize("is_solid", [False, slow(True)])
def test_nor_does_a_skin_on_far_heavier_rock(is_solid, density_ratio):
    """The rock is so fast that its rows are coarse, and the skin alone limits the time step."""
    z, x = 2.0 * np.indices((40, 120))
    is_fill = z < bowl(12, 40)(x - 120)
    vp, rho = np.where(is_fill, 500.0, 3000), np.where(is_fill, 1700, 1700 * density_ratio)
    model = wg.Model(vp, 2.0, vs=vp / 2 if is_solid else None, rho=rho, horizons=[bowl(12, 40)(x[0] - 120)])
    shot = shoot("force_z", 8, (40, 30), 200, 10, "vz")
    assert measured(growth(wg.simulate(model, shot, 1.5, spacing=2.5, boundary=CLOSED))) < 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [59, *range(100, 140)])
def test_nor_does_the_edge_of_a_found_floor_on_a_fine_grid(seed):
    ground = random_ground(seed, ("lenses", "faults", "basin") if seed == 59 else ("basin",))
    options = ground.options(spacing=WAVELENGTH / (26 if seed == 59 else 6 + seed % 13))
    assert measured(growth(wg.simulate(ground.model(), ground.shot, ground.duration, **options))) < 3
