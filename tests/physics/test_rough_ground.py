"""Whatever the surfaces, energy is kept, sources and receivers can be swapped, and nothing grows."""

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.physics.grounds import model_of, rough_model, undulating
from tests.physics.stacks import BASALT, CLAY, MOTION, ROCK, SAND, SHALE, SOIL, WATER, flat, shoot, stack, with_warnings
from tests.support import ANY_GRID_ERROR, FREE, ignoring, measured, misfit, slow
from wavegpu import causes

pytestmark = ignoring(causes.SurfacesWarning)  # these grids are small and coarse
BOX = wg.Boundary(top="free", sides="rigid", bottom="rigid")


def for_steps(count, model, shot, **options):
    """Return the result, with its energy, of a run of about `count` steps that does not warn of growth."""
    duration = count * model_grid.plan(model, shot, 1.0, **options).dt
    result, messages = with_warnings(
        model_grid.simulate, model, shot, duration, energy=True, sample_interval=duration / 100, **options
    )
    assert result.plan.steps >= 0.98 * count and "grows" not in messages
    return result


@pytest.mark.parametrize("steps", [4000, slow(100_000)])
@pytest.mark.parametrize("equation", ["marine", "elastic", "acoustic"])
def test_a_closed_box_keeps_its_energy(equation, steps):
    shot = shoot("force_z", 10, (200, 150), 100, 100, MOTION)
    energy = for_steps(steps, rough_model(equation), shot, boundary=BOX, dtype="float64").energy[50:]
    assert measured(np.ptp(energy) / energy.mean()) < 1e-9


def test_the_energy_is_the_work_that_the_force_did():
    shot = shoot("force_z", 10, (200, 150), 200, 150, "vz")
    result = model_grid.simulate(rough_model("marine"), shot, 0.5, boundary=BOX, energy=True, sample_interval=0.001)
    work = result.traces["vz"][0] @ wg.Ricker(10)(result.time) * 0.001
    assert result.energy[-1] == pytest.approx(work, rel=2e-3)


@ANY_GRID_ERROR
@pytest.mark.parametrize("boundary", [BOX, FREE], ids=["box", "absorbers"])
@pytest.mark.parametrize(
    ("equation", "shape"), [("marine", (44, 41)), ("elastic", (44, 41)), slow("marine", (30, 12, 13))]
)
def test_swapping_source_and_receiver_gives_the_same_trace(equation, shape, boundary):
    model = rough_model(equation, shape)
    if len(shape) == 3 and boundary is FREE:
        boundary = wg.Boundary(top="free", sides=wg.PML(8), bottom=wg.Sponge(6))
    one = {"x": 17.0, "depth": 0.0}
    other = {"x": 103.0, "z": 226.0}
    if len(shape) == 3:
        one["y"] = 23.0
        other["y"] = 88.0

    def trace(source, force, receiver, motion):
        fired = wg.Source(wavelet=wg.Ricker(10), kind=f"force_{force}", **source)
        shot = wg.Shot(fired, wg.Receivers(record=f"v{motion}", **receiver))
        return model_grid.simulate(model, shot, 0.35, boundary=boundary, dtype="float64").traces[f"v{motion}"]

    assert measured(misfit(trace(one, "z", other, "x"), trace(other, "x", one, "z"))) < 1e-11


def random_ground(seed):
    """Return a model of three random media, which vary from cell to cell, between rough surfaces that may cross."""
    rng = np.random.default_rng(seed)
    shape = (36, 11, 12) if seed % 5 == 4 else (36, 40)
    media = [(WATER, SOIL, CLAY, SAND, ROCK, BASALT)[n] for n in rng.integers(0, 6, 3)]
    levels = [
        undulating(shape[1:], z, rng.uniform(0, 18), rng.uniform(0.5, 5), rng)
        for z in np.cumsum([60, *rng.uniform(5, 110, 2)])
    ]
    z = 10.0 * np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
    model = model_of(stack(media[0], 1, media[1], 2, media[2]), sum(z >= level for level in levels[1:]), 10)
    speed, rho = np.exp(rng.choice([0, 0.05, 0.3]) * rng.normal(size=(2, *shape)).clip(-2, 2))
    vs = None if model.vs is None else speed * model.vs
    return wg.Model(speed * model.vp, 10, vs=vs, rho=rho * model.rho, topography=levels[0], horizons=levels[1:])


@ANY_GRID_ERROR
@pytest.mark.parametrize("seed", [1, 3, *map(slow, (0, 2, *range(4, 60)))])
def test_the_step_is_stable_on_any_ground(seed):
    """A sharp pulse in float32 feeds every mode, and 1% too long a step would grow 1e100 times."""
    model = random_ground(seed)
    y = {"y": 50} if model.ndim == 3 else {}
    source = wg.Source(x=55, depth=30, wavelet=wg.Ricker(12), kind="force_z", **y)
    boundary = BOX if seed % 2 or y else FREE
    shot = wg.Shot(source, wg.Receivers(x=100, depth=0, record="vz", **y))
    limit = model_grid.plan(model, shot, 1.0, boundary=boundary).stability_limit
    duration = 0.3 + 1500 * limit
    # The stencil is fitted to the duration and the step, and has a limit of its own.
    limit = min(limit, model_grid.plan(model, shot, duration, boundary=boundary, dt=0.98 * limit).stability_limit)
    result = model_grid.simulate(
        model, shot, duration, boundary=boundary, dt=0.9999 * limit, energy=True, sample_interval=0.02
    )
    assert result.energy[-1] <= 1.05 * result.energy[result.time < 0.35].max()


@ignoring(causes.DispersionWarning)
@pytest.mark.parametrize("steps", [5000, slow(100_000)])
@pytest.mark.parametrize(
    "model",
    [
        rough_model("marine"),
        rough_model("elastic"),
        *(flat(stack(solid), 10, 250, 300) for solid in (SHALE, (4000, 500, 2000), (2000, 1350, 2000))),
    ],
    ids=["marine", "elastic", "half-space", "soft half-space", "stiff half-space"],
)
def test_nothing_grows_in_the_absorbers(model, steps):
    energy = for_steps(steps, model, shoot("force_z", 10, (200, 100), 100, 100, MOTION), boundary=FREE).energy
    assert measured(energy[75:].max() / max(energy[25:50].max(), 1e-9 * energy.max())) <= 1


X = 10.0 * np.arange(60)
Z = 10.0 * np.arange(40)[:, None]
# By a part of the warning that each must give: the layers, the ground and the horizons.
UNFOLLOWABLE = {
    "nears or crosses": (stack(SAND, 1, SHALE, 2, ROCK), None, [150 + 0 * X, 260 - 0.3 * X]),
    "a cliff in horizons[0] at x = 29": (stack(SAND, 1, SHALE), None, [np.where(X < 300, 105, 225)]),
    "holds no sample": (stack(SAND, 1, SHALE, 2, ROCK), None, [152 + 0 * X, 157 + 0 * X]),
    "no sample lies under it": (stack(SAND, 1, SHALE), None, [500 + 0 * X]),
}


@pytest.mark.parametrize("message", UNFOLLOWABLE)
def test_what_cannot_be_followed_runs_and_says_so(message):
    layers, ground, horizons = UNFOLLOWABLE[message]
    labels = sum((z <= Z for z in horizons), np.zeros((40, 60), int))
    model = model_of(layers, labels, 10, topography=ground, horizons=horizons)
    shot = wg.Shot(
        wg.Source(x=150, z=300, wavelet=wg.Ricker(6), kind="force_z"), wg.Receivers(x=X, depth=0, record="vz")
    )
    result, messages = with_warnings(
        model_grid.simulate, model, shot, 1.5, boundary=FREE, energy=True, sample_interval=0.05
    )
    assert message in messages and message in str(result.plan) and "not followed" in result.plan.notes["left out"]
    assert result.energy[-1] < 0.5 * result.energy.max()
