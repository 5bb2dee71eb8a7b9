"""Born modelling, migration and the gradient against each other, and against differences of `simulate`."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import lsqr

import wavegpu as wg
from tests.imaging.cases import recomputing_within
from tests.support import (
    AGREEMENT,
    BOUNDARIES,
    COARSE_GRID,
    COARSE_INTERFACES,
    FREE,
    THIN_EDGES,
    measured,
    misfit,
    pressure,
    slow,
    small_model,
    small_shot,
)

DURATION, INTERVAL = 0.25, 0.004
SAMPLES = 63

pytestmark = [THIN_EDGES, COARSE_GRID]


def noise(shape, seed=1):
    return np.random.default_rng(seed).standard_normal(shape)


def transposition_error(model, shot, duration=DURATION, sample_interval=INTERVAL, **options):
    options = {"spacing": "model", "sample_interval": sample_interval, "dtype": "float64"} | options
    dvp = noise(model.shape)
    scattered = wg.born(model, dvp, shot, duration, **options).traces["pressure"]
    data = noise(scattered.shape, 2)
    return abs(np.vdot(dvp, wg.migrate(model, [shot], [data], **options)) / np.vdot(scattered, data) - 1)


@pytest.mark.parametrize("operator", ["auto", "cgopd-9", "dsc-9", "recursive-3-1", "recursive-4-2", "fourier"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_migration_is_the_transpose_of_born(boundary, operator):
    error = transposition_error(small_model(), small_shot(), boundary=BOUNDARIES[boundary], operator=operator)
    assert measured(error) <= 1e-10


@pytest.mark.parametrize(
    "options",
    [
        {"exact": True},
        {"dispersion_correction": False, "dt": 0.0008},
        {"sample_interval": 0.013},
        {"sample_interval": 0.0007},
        {"spacing": 7.0},
        {"spacing": 13.0},
        pytest.param({"spacing": "auto"}, marks=COARSE_INTERFACES),
        {"mute": 2500},
        {"backend": "numpy"},
    ],
    ids=str,
)
def test_transpose_with_each_option(options):
    assert transposition_error(small_model(), small_shot(), boundary=FREE, **options) <= 1e-10


@pytest.mark.parametrize("operator", ["taylor-8", "recursive-3-1"])
def test_transpose_in_three_dimensions(operator):
    options = {"boundary": BOUNDARIES["free"], "operator": operator}
    assert transposition_error(small_model((14, 13, 15)), small_shot(3), 0.2, **options) <= 1e-10


def changed(model, dvp):
    return wg.Model(model.vp + dvp, model.spacing)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("exact", "tolerance"), [(True, 1e-7), (False, 1e-5)])
def test_born_is_the_derivative_of_simulate(boundary, exact, tolerance):
    model, shot, dvp = small_model(), small_shot(), noise((23, 37))
    options = {"duration": 0.248, "sample_interval": INTERVAL, "boundary": BOUNDARIES[boundary], "dtype": "float64"}
    options["spacing"] = "model"
    above, below = (pressure(changed(model, step * dvp), shot, **options) for step in (0.02, -0.02))
    scattered = wg.born(model, dvp, shot, exact=exact, **options).traces["pressure"]
    assert measured(misfit(scattered, (above - below) / 0.04)) <= tolerance


def salt():
    """A contrast at which the resampler's guard against ringing acts."""
    vp = small_model().vp
    return wg.Model(np.where(np.indices(vp.shape)[0] > 9, 2.4 * vp, vp), (10, 11))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (small_model(), {}),
        (small_model(), {"boundary": BOUNDARIES["free"], "operator": "recursive-3-1", "mute": 4000}),
        (salt(), {"boundary": FREE, "spacing": 8.0}),
    ],
)
@COARSE_INTERFACES
def test_the_gradient_leaves_a_remainder_of_second_order(model, options):
    shots, dvp = [small_shot()], noise(model.shape)
    options = {"spacing": "model", "sample_interval": INTERVAL, "dtype": "float64"} | options
    data = [0.003 * noise((3, SAMPLES), 3)]
    value, gradient = wg.gradient(model, shots, data, **options)
    steps = 0.4 ** np.arange(1, 6)
    values = [wg.gradient(changed(model, step * dvp), shots, data, **options)[0] for step in steps]
    remainders = np.abs(values - (value + steps * np.vdot(gradient, dvp)))
    assert measured(np.polyfit(np.log(steps), np.log(remainders), 1)[0]) == pytest.approx(2, abs=0.05)


def test_the_misfit_is_half_the_sum_of_squared_residuals():
    model, shot, data = small_model(), small_shot(), 0.01 * noise((3, SAMPLES))
    traces = pressure(model, shot, 0.248, sample_interval=INTERVAL)
    expected = 2 * 0.5 * np.sum((traces - data) ** 2)
    assert wg.gradient(model, [shot, shot], [data, data], INTERVAL)[0] == pytest.approx(expected, rel=1e-5)


@COARSE_INTERFACES
def test_the_default_is_within_a_thousandth_of_the_exact_gradient():
    true = wg.datasets.faulted_layers(20)
    smooth = wg.Model(gaussian_filter(true.vp, 6), 20)
    shot = wg.Shot(wg.Source(x=1500, z=15, wavelet=wg.Ricker(7)), wg.Receivers(x=np.arange(0, 3500, 45), z=22))
    data = pressure(true, shot, 2.2, sample_interval=INTERVAL)
    data += 0.01 * data.std() * noise(data.shape)
    _, exact = wg.gradient(smooth, shot, data, INTERVAL, exact=True, dtype="float64")
    assert measured(misfit(wg.gradient(smooth, shot, data, INTERVAL)[1], exact)) <= 1e-3


def image(shape=(23, 37), **options):
    options = {"boundary": BOUNDARIES["free"], "operator": "taylor-8", "spacing": "model", **options}
    return wg.migrate(small_model(shape), small_shot(len(shape)), noise((3, 45)), INTERVAL, **options)


@pytest.mark.parametrize(
    ("shape", "operator", "dtype"),
    [
        ((23, 37), "taylor-8", "float32"),
        ((23, 37), "recursive-3-1", "float64"),
        slow((12, 11, 13), "taylor-8", "float64"),
    ],
)
def test_back_ends_agree(compiled, shape, operator, dtype):
    options = {"operator": operator, "dtype": dtype, "illumination": True}
    assert (
        misfit(image(shape, backend=compiled, **options), image(shape, backend="numpy", **options)) <= AGREEMENT[dtype]
    )


def test_back_ends_agree_on_born(compiled):
    scattered, expected = (
        wg.born(small_model(), noise((23, 37)), small_shot(), 0.2, boundary=BOUNDARIES["free"], backend=name)
        for name in (compiled, "numpy")
    )
    assert misfit(scattered.traces["pressure"], expected.traces["pressure"]) <= AGREEMENT["float32"]


@pytest.mark.parametrize("room", [3.5e4, 1.3e5, 3e5])
def test_the_image_does_not_depend_on_how_much_is_recomputed(backend, room):
    with recomputing_within(room):
        recomputed = image(backend=backend)
    np.testing.assert_array_equal(recomputed, image(backend=backend))


def test_graphs_replay_the_steps_and_the_imaging_condition(runtime):
    image(backend="cuda")
    saves = runtime.launched.count("combine")
    assert (
        saves < runtime.launched.count("aim") < 1.25 * saves
    )  # one for each saved wavefield, and one before each graph
    assert runtime.calls.count("cuLaunchKernel") < len(runtime.launched) / 2


def test_least_squares_migration_fits_the_data():
    model, shots = small_model(), [small_shot(), small_shot()]
    operator = wg.born_operator(model, shots, DURATION, sample_interval=INTERVAL, boundary=FREE)
    assert operator.shape == (2 * 3 * SAMPLES, model.vp.size)
    data = operator @ gaussian_filter(noise(model.shape), 2).ravel()
    assert misfit(operator @ lsqr(operator, data, atol=0, btol=0, iter_lim=8)[0], data) < 0.2


GOOD = np.zeros((3, SAMPLES))


@pytest.mark.parametrize("function", [wg.migrate, wg.gradient])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": [GOOD]}, "1 gathers for 2 shots"),
        ({"data": [GOOD, GOOD.T]}, r"data\[1\] has shape \(63, 3\), but shot 1 has 3 receivers.*Transpose"),
        ({"data": [GOOD, GOOD[:, :9]]}, r"data\[0\] has 63 samples"),
        ({"data": [GOOD, GOOD + np.nan]}, r"data\[1\]\[0, 0\] is nan"),
        ({"data": 3.0}, "one .* array per shot"),
        ({"parameters": ("vp", "vs")}, "The model has no vs"),
        ({"parameters": "velocity"}, "parameter='velocity' is not one of"),
        ({"parameters": "tilt"}, "tilt cannot be a parameter"),
        ({"parameters": ()}, "must name at least one"),
        ({"data": [{"vz": GOOD}] * 2}, r"data\[0\] has vz, but shot 0 records pressure"),
        (
            {"model": small_model(equation="acoustic"), "shots": [small_shot(record=("vx", "vz"))] * 2},
            "records vx, vz, so data.0. must be a dict",
        ),
        ({"weights": np.ones(3)}, "does not broadcast.*is a column"),
        ({"weights": [1, 2, 3]}, "3 entries for 2 shots"),
        ({"weights": {"vz": 1}}, "weights has 'vz'"),
        ({"memory": "a lot"}, "a size such as '4 GB'"),
        ({"memory": "5 kB"}, "cannot hold two solvers, the images and one frame"),
        ({"memory": "4 parsecs"}, "a size such as '4 GB'"),
        ({"memory": "-4 GB"}, "a size such as '4 GB'"),
        ({"memory": "0 GB"}, "memory.* must be .*positive"),
        ({"integrator": "rk4"}, "needs integrator='leapfrog'"),
        ({"snapshots": [0.1]}, "snapshots= is not available"),
        ({"memory": 100}, "cannot hold two solvers, the images and one frame"),
        ({"client": "tcp://localhost"}, "must be a dask.distributed.Client"),
    ],
)
def test_bad_input_is_named(function, changes, message):
    arguments = {"model": small_model(), "shots": [small_shot()] * 2, "data": [GOOD] * 2, "sample_interval": INTERVAL}
    with pytest.raises(ValueError, match=message):
        function(**arguments | changes)


def test_a_misspelt_keyword_gets_a_suggestion():
    with pytest.raises(TypeError, match="Did you mean 'boundary'"):
        image(boundry=FREE)
