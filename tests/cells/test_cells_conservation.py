"""Layered cells conserve energy, are their own transpose, and give one answer on every back end."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from tests.cells.cases import lens_case
from tests.imaging.test_physics import assert_derivative
from tests.physics.stacks import growth
from tests.pieces.test_devices import gpus  # noqa: F401 (a fixture)
from tests.support import AGREEMENT, ANY_GRID_ERROR, measured, misfit, slow

pytestmark = ANY_GRID_ERROR
VOLUME = (22, 20, 24)
SHORT = 0.12  # seconds, in which waves cross the lens
CASES = {
    "acoustic": ("acoustic", "box", {}),
    "elastic": ("elastic", "box", {"dtype": "float32"}),
    "level bed": ("viscoelastic", "box", {"level": True, "rough": 0}),
    "refined": ("elastic", "box", {"spacing": 6.0}),
    "sh": ("elastic", "hills", {"kinds": ("force_y", "force_y"), "record": "vy"}),
    "scalar hills": ("scalar", "hills", {}),
    "viscoelastic hills": ("viscoelastic", "hills", {}),
    "viscoacoustic sea": ("viscoacoustic", "sea", {}),
    "elastic sea": ("elastic", "sea", {}),
    "pseudo tti": ("pseudo tti", "box", {}),
    "vti": ("vti", "box", {}),
    "tti hills": ("tti", "hills", {}),
    "periodic": ("elastic", "box", {"boundary": wg.Boundary(top="rigid", sides="periodic")}),
    "tiers": ("viscoelastic", "hills", {"shape": (56, 50), "tiers": True}),
    "tiers in a fluid": ("acoustic", "box", {"shape": (56, 50), "tiers": True}),
    "3-D acoustic": ("acoustic", "box", {"shape": VOLUME}),
    "3-D viscoelastic hills": ("viscoelastic", "hills", {"shape": VOLUME}),
}
EACH_CASE = pytest.mark.parametrize("name", [name if name == "acoustic" else slow(name) for name in CASES])


def case_of(name, **more):
    physics, ground, options = CASES[name]
    return lens_case(physics, ground, **options | more)


def assert_alike(case, options, other_options):
    actual, expected = (
        wg.simulate(case.model(), case.shot, SHORT, **case.options | each).traces for each in (options, other_options)
    )
    assert measured(max(misfit(actual[name], expected[name]) for name in expected)) <= AGREEMENT[case.options["dtype"]]


@EACH_CASE
def test_the_kernels_give_what_numpy_does(compiled, name):
    assert_alike(case_of(name), {"backend": compiled}, {"backend": "numpy"})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["acoustic", "viscoelastic hills"])
def test_two_gpus_give_what_one_processor_does(gpus, name):  # noqa: F811
    assert_alike(case_of(name, shape=(24, 120)), {"devices": gpus(2)}, {"backend": "cpu"})


@EACH_CASE
def test_migration_is_the_transpose_of_born(name):
    assert measured(case_of(name, dtype="float64").transposition_error()) <= 1e-10


@EACH_CASE
def test_born_is_the_derivative_of_simulate(name):
    case = case_of(name, dtype="float64")
    assert_derivative(case, {name: case.change(name) for name in case.parameters[:-1]})


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("acoustic", 1000),
        *(slow(name, 100_000) for name in ("elastic", "sh", "elastic sea", "vti", "tiers in a fluid")),
    ],
)
def test_energy_holds_in_a_closed_box(name, steps):
    """The sources are forces, because a charge goes on working with what its wavelet's integral leaves."""
    walls = wg.Boundary(top="rigid" if CASES[name][1] == "box" else "free", sides="rigid", bottom="rigid")
    kinds = CASES[name][2].get("kinds", ("force_x", "force_z"))
    case = case_of(name, kinds=kinds, boundary=walls, dtype="float64")
    options = case.options | {"energy": True, "sample_interval": 0.05}
    duration = steps * wg.plan(case.model(), case.shot, 1, **options).dt
    result = wg.simulate(case.model(), case.shot, duration, **options)
    energy = result.energy[result.time > 0.5]
    assert measured(np.ptp(energy) / energy.mean()) <= 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_no_patchwork_of_strong_contrasts_grows(seed):
    """Shear speeds differ by up to 15 times and densities by 5, in patches of one to six samples."""
    rng = np.random.default_rng(seed)
    shape = (30, 24, 26) if seed % 10 == 9 else (60, 70)
    noise = gaussian_filter(rng.standard_normal(shape), rng.uniform(0.3, 3, len(shape)))
    patches = np.digitize(noise, np.quantile(noise, np.sort(rng.random(2))))
    vs, rho = (np.exp(rng.uniform(*np.log(limits), 3))[patches] for limits in ((200, 3000), (600, 3000)))
    vp = vs * rng.choice([1.5, 1.8, 3, 6], 3)[patches]
    kind, arrays = ("force_y" if seed % 5 == 1 else "force_z"), ({} if seed % 5 == 0 else {"vs": vs})
    if seed % 5 == 2:
        arrays |= {"epsilon": 0.2 * (patches == 1), "delta": 0.1 * (patches == 1), "tilt": 30}
    hills = 20 + 15 * np.sin(np.arange(shape[-1]) / 7) + np.zeros(shape[1:])
    model = wg.Model(vp, 10.0, rho=rho, **arrays, **({"topography": hills} if seed % 3 == 0 else {}))
    y = {"y": 100} if len(shape) == 3 else {}
    source = wg.Source(x=120, z=150, wavelet=wg.Ricker(vs.min() / 100), kind=kind, **y)
    shot = wg.Shot(source, wg.Receivers(x=[50, 200], z=[80, 220], record=f"v{kind[-1]}", **y))
    options = {
        "spacing": rng.choice([7.0, 11.0, 17.0]),
        "surfaces": "given",
        "boundary": wg.Boundary(
            top="free" if seed % 3 < 2 else "rigid", sides="rigid" if seed % 2 else wg.PML(10), bottom="rigid"
        ),
    }
    plan = wg.plan(model, shot, 1, **options)
    duration = max(3000 * plan.dt, 1500 / vs.min())
    assert measured(growth(wg.simulate(model, shot, duration, **options))) < 10
