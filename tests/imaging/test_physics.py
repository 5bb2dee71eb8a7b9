"""Every physics: migration is the transpose of Born modelling, and that is the derivative of `simulate`."""

from dataclasses import replace

import numpy as np
import pytest

import wavegpu as wg
from tests.imaging.cases import INTERVAL, PHYSICS, WAVELET, Case, smooth
from tests.support import AGREEMENT, ANY_GRID_ERROR, ignoring, measured, misfit, slow
from wavegpu._backends import structs
from wavegpu._equations import born_hooks

THIN_ABSORBERS = ignoring(wg.causes.AbsorbersWarning)
THIN = wg.PML(8)
SPONGES = wg.Boundary(top=wg.Sponge(5), sides=wg.Cerjan(6), bottom=THIN)
WALLS = wg.Boundary(top="free", sides="rigid", bottom="rigid")
FREE = wg.Boundary(top="free", sides=THIN, bottom=THIN)
PERIODIC = wg.Boundary(top="free", sides="periodic", bottom=THIN)
AIR = {"vp": 340, "vs": 0, "rho": 1.2}
SOLID = (16, 13, 15)


def with_fibre(case):
    fibre = wg.Fibre(x=[20, 120, 250], z=[30, 140, 200], gauge_length=10, channel_spacing=40)
    return replace(case, shot=wg.Shot(case.shot.sources, fibre))


def sideways(case):
    kinds = ("force_y", wg.MomentTensor(xy=1, yz=2))
    sources = [replace(source, kind=kind) for source, kind in zip(case.shot.sources, kinds, strict=True)]
    return replace(case, shot=wg.Shot(sources, wg.Receivers(x=[5, 100], z=[124, 188], record=("vy", "exy"))))


def with_plane_wave(case, component):
    arrays = {name: np.repeat(values[:, :1], values.shape[1], 1) for name, values in case.arrays.items()}
    return replace(
        case,
        arrays=arrays,
        shot=wg.Shot(wg.PlaneWave(z=180, wavelet=WAVELET, component=component), case.shot.receivers),
    )


def unmarked(case):
    """Return the case with its surfaces only in its arrays."""
    return replace(case, surfaces={})


def blocky(case):
    """Return the case with blocks of Q, whose loss rings when it is resampled to the grid's rows."""
    factor = np.where(smooth(case.arrays["qp"].shape, 7) > 0.1, 0.4, 2.0)
    return replace(case, arrays=case.arrays | {name: factor * case.arrays[name] for name in ("qp", "qs")})


def under(air, case):
    sky = 10.0 * np.arange(24)[:, None] < case.surfaces["topography"] + 5
    return replace(
        case, arrays={name: np.where(sky, air[name], rock) for name, rock in case.arrays.items()}, surfaces={}
    )


CASES = {f"{physics}, {ground}": Case.of(physics, ground) for physics in PHYSICS for ground in ("box", "hills", "sea")}
CASES |= {
    "uniform solid in a PML": Case.of("viscoelastic", rough=0),
    "uniform layers under a sea": Case.of("viscoelastic", "sea", rough=0),
    "uniform tilted layers": Case.of("tti", "hills", rough=0),
    "sponges": Case.of("viscoelastic", boundary=SPONGES),
    "sponges, tilted": Case.of("tti", boundary=SPONGES),
    "sponges, pseudo-acoustic": Case.of("pseudo tti", boundary=SPONGES),
    "sponges, scalar": Case.of("viscoscalar", boundary=SPONGES, kinds=("explosion", "pressure")),
    "walls": Case.of("tti", "hills", boundary=WALLS),
    "mirrored surface": Case.of("viscoelastic", boundary=FREE, surfaces="image"),
    "mirrored surface, tilted": Case.of("tti", boundary=FREE, surfaces="image"),
    "sea floor that is found": unmarked(Case.of("elastic", "sea")),
    "air": under(AIR, Case.of("elastic", "hills")),
    "air, staircase": under(AIR, Case.of("acoustic", "hills", surfaces="image")),
    "vacuum": under({"vp": 0}, Case.of("scalar", "hills")),
    "vacuum, staircase": under({"vp": 0}, Case.of("scalar", "hills", surfaces="image")),
    "staircase, resampled": unmarked(Case.of("viscoelastic", "sea", surfaces="image", spacing=7.0)),
    "chosen spacing": Case.of("viscoelastic", "sea", spacing="auto"),
    "coarser, tilted": Case.of("tti", spacing=13.0),
    "coarser, sea": Case.of("viscoelastic", "sea", spacing=14.0),
    "blocky Q, hills": blocky(Case.of("viscoelastic", "hills", spacing=7.0)),
    "recursive": Case.of("elastic", operator="recursive-3-1"),
    "fourier": Case.of("acoustic", operator="fourier"),
    "regular": Case.of("tti", staggered=False),
    "regular, pseudo-acoustic": Case.of("pseudo tti", staggered=False),
    "fibre": with_fibre(Case.of("viscoelastic", "sea")),
    "strain": Case.of("elastic", "hills", record=("exx", "exz", "az"), kinds=("explosion", "force_x")),
    "SH": sideways(Case.of("viscoelastic", "hills")),
    "SH, tilted": sideways(Case.of("tti")),
    "plane S wave": with_plane_wave(Case.of("tti", boundary=PERIODIC), "vx"),
    "plane P wave": with_plane_wave(Case.of("viscoacoustic", record=("pressure", "uz"), boundary=PERIODIC), "pressure"),
}
SOLIDS = {
    "elastic in a PML": Case.of("elastic", shape=SOLID, rough=0, record="pressure"),
    "elastic, sea": Case.of("elastic", "sea", SOLID, boundary=WALLS, record=("pressure", "vy")),
    "tti, hills": Case.of("tti", "hills", SOLID, boundary=WALLS, record="vz"),
    "pseudo tti, sea": Case.of("pseudo tti", "sea", SOLID, boundary=WALLS, record="pressure"),
}
QUICK = ("viscoscalar, box", "acoustic, box", "elastic, sea", "pseudo vti, box", "sponges")


def each(cases):
    """Return a mark that runs a test on each case. All but those in QUICK are slow."""
    parameters = [
        pytest.param(case, id=name, marks=() if name in QUICK else pytest.mark.slow) for name, case in cases.items()
    ]
    return pytest.mark.parametrize("case", parameters)


@each(CASES | {f"3-D {name}": case for name, case in SOLIDS.items()})
@ANY_GRID_ERROR
def test_migration_is_the_transpose_of_born(case):
    assert measured(case.transposition_error()) <= 1e-10


def fixed_plan_for(case, name):
    """Return the keywords that fix the plan if `name` is the wavelet, whose change would change the plan a little."""
    return {"plan": wg.FixedPlan(case.model(), wavelet=WAVELET)} if name == "wavelet" else {}


def assert_derivative(case, changes, **more):
    above, below = (case.traces(changes, step, **more) for step in (1e-5, -1e-5))
    for component, scattered in case.born(changes, **more).items():
        difference = (above[component] - below[component]) / 2e-5
        error = np.linalg.norm(scattered - difference) / (np.linalg.norm(difference) or 1)
        assert measured(error) <= 1e-5, (*changes, component)


@each(CASES)
@ANY_GRID_ERROR
def test_born_is_the_derivative_of_simulate_by_each_parameter(case):
    for name in case.parameters:
        assert_derivative(case, {name: case.change(name)}, **fixed_plan_for(case, name))


@each({f"3-D {name}": case for name, case in SOLIDS.items()})
@ANY_GRID_ERROR
def test_born_is_the_derivative_of_simulate_by_all_of_the_medium_at_once(case):
    assert_derivative(case, {name: case.change(name) for name in case.parameters[:-1]})


@each({name: case for name, case in CASES.items() if name.endswith((", hills", ", sea", "uniform tilted layers"))})
@ANY_GRID_ERROR
def test_the_gradient_leaves_a_remainder_of_second_order(case):
    ranges = {name: case.arrays[name] * np.array([0.9, 1.1])[:, None, None] for name in case.parameters[:-1]}
    data = case.traces({name: case.change(name, 9) for name in ranges}, 0.5)
    weights = {name: 1 / np.abs(values).max() for name, values in data.items()}
    plan = wg.FixedPlan(case.model(), ranges, WAVELET)
    arguments = {"parameters": case.parameters, "weights": weights, "plan": plan, **case.options}
    value, gradients = wg.gradient(case.model(), case.shot, data, **arguments)
    for name in (name for name in case.parameters if np.any(gradients[name]) or name != "gamma"):
        steps, change = 0.05 * 0.3 ** np.arange(3), case.change(name)
        runs = (case.traces({name: change}, step, plan=plan) for step in steps)
        values = [sum(0.5 * np.sum((weights[c] * (traces[c] - data[c])) ** 2) for c in data) for traces in runs]
        remainders = np.abs(values - (value + steps * np.vdot(gradients[name], change)))
        assert measured(np.polyfit(np.log(steps), np.log(remainders), 1)[0]) == pytest.approx(2, abs=0.05), name


@pytest.mark.parametrize(
    "name", ["acoustic, box", slow("viscoscalar, box"), slow("tti, sea"), slow("pseudo tti, hills")]
)
@ANY_GRID_ERROR
def test_exact_born_has_its_transpose_and_is_close_to_the_default(name):
    case = CASES[name]
    assert measured(case.transposition_error(exact=True)) <= 1e-10
    changes = {name: case.change(name) for name in case.parameters[:-1]}
    for traces, expected in zip(case.born(changes).values(), case.born(changes, exact=True).values(), strict=True):
        assert measured(misfit(traces, expected)) <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("physics", "ground"), [("viscoelastic", "sea"), ("elastic", "box"), ("viscoscalar", "box"), ("pseudo tti", "box")]
)
@ANY_GRID_ERROR
def test_the_default_leaves_cells_and_steps_out_and_is_as_good_as_exact(physics, ground):
    case = Case.of(physics, ground, (40, 110))
    spread = wg.Receivers(x=np.arange(500, 1050, 50), z=60, record=case.shot.receivers.record)
    shot, options = wg.Shot(case.shot.sources, spread), {"sample_interval": INTERVAL, "parameters": case.parameters}
    data = wg.simulate(case.model({"vp": case.change("vp")}, 1), shot, 0.55, sample_interval=INTERVAL).traces
    options["weights"] = {name: 1 / np.abs(values).max() for name, values in data.items()}
    _, default = wg.gradient(case.model(), shot, data, **options)
    _, exact = wg.gradient(case.model(), shot, data, **options, exact=True, dtype="float64")
    for name in case.parameters[:-1]:
        assert measured(misfit(default[name], exact[name])) <= 1e-3, name


@pytest.mark.slow
@ANY_GRID_ERROR
def test_the_stiffnesses_are_parameters():
    case = Case.of("elastic", "hills")
    vp, vs, rho = case.arrays.values()
    modulus, mu = rho * vp**2, rho * vs**2
    entries = {"c11": 1.3 * modulus, "c13": 1.1 * modulus - 2 * mu, "c33": modulus, "c55": mu, "c15": 0.05 * modulus}
    arrays = entries | {"rho": rho}

    def model(name="rho", step=0.0):
        changed = arrays | {name: arrays[name] * (1 + step * smooth(vp.shape, 5))}
        return wg.Model(spacing=10.0, rho=changed.pop("rho"), stiffness=changed, **case.surfaces)

    data = {"vx": np.zeros((3, 60))}
    gradients = wg.gradient(model(), case.shot, data, parameters=arrays, **case.options)[1]
    for name, values in arrays.items():
        above, below = (
            wg.gradient(model(name, s), case.shot, data, parameters=name, **case.options)[0] for s in (1e-6, -1e-6)
        )
        assert np.vdot(gradients[name], values * smooth(vp.shape, 5)) == pytest.approx((above - below) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("physics", ["acoustic", slow("elastic")])
@ANY_GRID_ERROR
def test_anisotropy_has_a_gradient_where_there_is_none_yet(physics):
    case = Case.of(physics)
    case = replace(case, arrays=case.arrays | {"epsilon": np.zeros((24, 29)), "delta": np.zeros((24, 29))})
    change, plan = 1 + smooth((24, 29), 4), wg.FixedPlan(case.model(), dict.fromkeys(("epsilon", "delta"), (0, 0.1)))
    changes = {"epsilon": change, "delta": 0.5 * change}
    before, after = (case.traces(changes, step, plan=plan)["vx"] for step in (0, 1e-8))
    assert measured(misfit(case.born(changes, plan=plan)["vx"], (after - before) / 1e-8)) <= 1e-4


@pytest.mark.slow
@ANY_GRID_ERROR
def test_the_cell_of_lowest_q_counts_no_more_than_others():
    """A hair's change of one far cell makes it that one. The gradient of a smooth function stays as it was."""
    case = blocky(Case.of("viscoelastic", "hills", rough=0, spacing=7.0, record="pressure"))
    nudge = np.zeros(case.arrays["qp"].shape)
    nudge.flat[np.flatnonzero(case.arrays["qp"] == case.arrays["qp"][12:].min())[-1]] = -1e-3
    data = {"pressure": 0 * case.traces()["pressure"]}
    before, after = (
        wg.gradient(case.model({"qp": nudge}, step), case.shot, data, parameters="qp", **case.options)[1]["qp"]
        for step in (0, 1)
    )
    assert measured(misfit(after, before)) < 1e-3


@THIN_ABSORBERS
def test_rounding_in_q_is_not_amplified_at_a_source():
    case = Case.of("viscoelastic", record="pressure")
    data, names = {"pressure": 0 * case.traces()["pressure"]}, ("qp", "qs")
    models = (case.model({name: case.arrays[name] for name in names}, step) for step in (0, 1e-14))
    before, after = (wg.gradient(model, case.shot, data, parameters=names, **case.options)[1] for model in models)
    assert measured(max(misfit(after[name], before[name]) for name in names)) < 2e-13


@ignoring(wg.causes.AbsorbersWarning, wg.causes.SurfacesWarning)
def test_fluids_and_the_sky_have_no_gradient():
    case = CASES["elastic, sea"]
    gradients = wg.gradient(case.model(), case.shot, {"vx": np.ones((3, 60))}, parameters=("vp", "vs"), **case.options)[
        1
    ]
    assert (gradients["vp"] != 0).all()
    np.testing.assert_array_equal(gradients["vs"] != 0, case.arrays["vs"] > 0)


def test_a_ricker_wavelet_is_differentiated_at_the_times_of_the_data():
    case, time = CASES["acoustic, box"], INTERVAL * np.arange(60)
    shot = wg.Shot(wg.Source(x=63, z=37, wavelet=wg.Ricker(18)), case.shot.receivers)
    data = {"pressure": np.zeros((3, 60))}
    value, gradients = wg.gradient(case.model(), shot, data, parameters="wavelet", **case.options)
    # The misfit is quadratic in the wavelet.
    assert gradients["wavelet"] @ wg.Ricker(18)(time) == pytest.approx(2 * value, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        ("sponges", "float64"),
        *(slow(name, "float32") for name in ("viscoscalar, box", "viscoacoustic, sea", "uniform solid in a PML")),
        *(slow(name, "float32") for name in ("tti, sea", "pseudo tti, hills", "vti, box", "recursive")),
        slow("3-D", "float32"),
    ],
)
@ANY_GRID_ERROR
def test_the_back_ends_agree(compiled, name, dtype):
    case = CASES.get(name) or Case.of(
        "elastic", shape=(14, 12, 14), rough=0, boundary=replace(WALLS, top=wg.PML(4)), operator="taylor-4"
    )
    options, changes = case.options | {"dtype": dtype}, {name: case.change(name) for name in case.parameters}

    def traces_and_images(backend):
        traces = wg.born(case.model(), changes, case.shot, 0.1, backend=backend, **options).traces
        data = {name: values / np.sum(values.astype(float) ** 2) for name, values in traces.items()}
        images = wg.migrate(case.model(), case.shot, data, parameters=changes, backend=backend, **options)
        return [array for array in (*traces.values(), *images.values()) if np.any(array)]

    for actual, expected in zip(traces_and_images(compiled), traces_and_images("numpy"), strict=True):
        assert misfit(actual, expected) <= 10 * AGREEMENT[dtype]


def test_the_kernels_number_the_hooks_as_the_equations_do():
    for name in ("Acceleration", "Velocity", "Gradient", "Across", "Strain"):
        assert structs.constant(f"k{name}") == getattr(born_hooks, name.upper())
