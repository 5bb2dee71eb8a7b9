"""The grid follows the ground and the horizons: exact and reference seismograms at 6 points per wavelength."""

from typing import Any, NamedTuple

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.physics.grounds import Specfem, Tilted, six_points
from tests.physics.layered import Layer, seismograms
from tests.physics.stacks import (
    AIR,
    BASALT,
    CLAY,
    CONCRETE,
    MOTION,
    ROCK,
    SALT,
    SAND,
    SHALE,
    SOIL,
    WATER,
    against_exact,
    flat,
    shoot,
    stack,
    with_warnings,
    worst_misfit,
)
from tests.support import FREE, doubt_of, measured, misfit

ALL = ("pressure", *MOTION)
POISSON = (2000, 1155, 2000)


class TwoMedia(NamedTuple):
    """A shot beside one flat horizon."""

    upper: tuple
    lower: tuple
    frequency: float
    rows_above: int  # the whole rows above the horizon
    depth: float  # of the model
    width: float
    kind: str  # of the source
    source_below: Any  # its metres under the horizon, or None for 20 m under the model's top
    receivers_below: Any  # likewise
    record: Any
    free_top: bool


PAIRS = {
    "two solids": (SAND, ROCK, 10, 30, 350, 700, "force_z", -80, [-100, -100, 90], MOTION, False),
    "two fluids": (WATER, SALT, 10, 15, 400, 1200, "pressure", None, None, "pressure", True),
    "weathered layer": (SOIL, SHALE, 12, 6, 150, 400, "force_z", -15, -15, MOTION, True),
    "sea-floor node": (WATER, SAND, 8, 22, 400, 750, "pressure", None, 0, ALL, True),
    "Scholte wave": (WATER, SAND, 8, 22, 400, 750, "force_z", 30, 30, MOTION, True),
    "hard sea floor": (WATER, BASALT, 10, 10, 500, 1500, "pressure", None, None, "pressure", True),
    "ice on water": ((3800, 1900, 920), WATER, 10, 4, 300, 900, "explosion", 25, 0, ALL, True),
    "ground under air": (AIR, SAND, 8, 10, 220, 500, "force_z", 15, 0, MOTION, False),
}


@pytest.mark.parametrize("part", [0.5, 0.2, 0.9])
@pytest.mark.parametrize("name", PAIRS)
def test_a_horizon_anywhere_in_a_cell(name, part):
    """A horizon that lies midway between two samples need not be given, since the arrays show it."""
    case = TwoMedia(*PAIRS[name])
    h = six_points(stack(case.upper, 1, case.lower), case.frequency)
    level = (case.rows_above + part) * h
    layers = stack(case.upper, level, case.lower)
    surfaces = {} if part == 0.5 else {"horizons": [level]}
    model = flat(layers, h, case.depth, case.width, **surfaces)
    source_z, receivers_z = (
        20 if below is None else level + np.array(below) for below in (case.source_below, case.receivers_below)
    )
    receivers_x = case.width * np.array([0.35, 0.6, 0.9])
    shot = shoot(case.kind, case.frequency, (100, source_z), receivers_x, receivers_z, case.record)
    result = model_grid.simulate(model, shot, 1.2, boundary=FREE if case.free_top else wg.Boundary())
    assert measured(against_exact(result, layers, case.free_top)) <= 0.005


@pytest.mark.parametrize("degrees", [0, 15, 30])
def test_lambs_problem_on_a_slope(degrees):
    tilted = Tilted(stack(POISSON), degrees, 1155 / 150, -900, 2200, 250)
    result, traces, exact = tilted.run("explosion", 10, (0, 2), [1400], 0, MOTION, 1.6)
    assert measured(worst_misfit(traces, exact)) <= 0.01
    unbounded = wg.Model(tilted.model.vp, tilted.model.spacing, vs=1155, rho=2000)
    assert measured(result.plan.dt / model_grid.plan(unbounded, shoot("explosion", 10, (0, 2), 1400, 0), 1.6).dt) >= 0.5


@pytest.mark.parametrize(
    ("layers", "kind", "source", "below", "record"),
    [
        (stack((2000, 0, 1)), "pressure", 30, [15, 60], "pressure"),
        (stack((1500, 0, 1), 90, (2500, 0, 1)), "explosion", 30, [15, 120], "pressure"),
        (stack(WATER, 90, SALT), "pressure", 30, [15, 120], ALL),
        (stack(WATER, 90, SHALE), "pressure", 30, [90, 90], ALL),
        (stack(WATER, 90, SHALE), "explosion", 93, [88, 92], ALL),
        (stack(SAND, 23, SHALE), "explosion", 0, [0, 23], MOTION),
        (stack(SHALE, 70, SAND, 78, SHALE), "explosion", 73, [40, 75], ALL),
    ],
    ids=["scalar", "scalar layers", "two fluids", "node", "beside a sea floor", "weathered layer", "thin seam"],
)
def test_a_dipping_stack_is_the_flat_one_turned(layers, kind, source, below, record):
    tilted = Tilted(layers, 20, six_points(layers, 10), -750, 1100, 250)
    _, traces, exact = tilted.run(kind, 10, (0, source), [200, 380], below, record, 0.72)
    assert measured(worst_misfit(traces, exact)) <= 0.005


@pytest.mark.parametrize("name", ["topo_a", "seafloor_a"])
def test_against_spectral_elements(name):
    case = Specfem(name)
    result = model_grid.simulate(case.model(), case.shot, **case.options)
    assert max(map(measured, case.misfits(result.traces).values())) <= 0.005


@pytest.mark.parametrize("name", ["topo_a", "seafloor_a"])
def test_a_staircase_is_smoothed_and_is_no_worse_than_its_warning_says(name):
    case = Specfem(name)
    result, messages = with_warnings(model_grid.simulate, case.model(with_surface=False), case.shot, **case.options)
    assert max(map(measured, case.misfits(result.traces).values())) <= measured(doubt_of(result.plan)) <= 0.25
    assert "staircase" in messages and "horizons=" in messages


@pytest.mark.parametrize(
    ("layers", "rows"),
    [
        (stack(SAND, 0, (900, 300, 1500), 0, SAND), (9.95, 10.05)),
        (stack(CONCRETE, 0, SOIL), (0.4,)),
        (stack(SHALE, 0, WATER, 0, SHALE), (9.7, 10.2)),
    ],
    ids=["soft seam", "pavement", "crack full of water"],
)
def test_layers_that_are_a_fraction_of_a_cell(layers, rows):
    h = six_points(layers[:: len(rows)], 10)
    layers = [layer._replace(top=h * top) for layer, top in zip(layers, (0, *rows), strict=True)]
    model = flat(layers, h, 30 * h, 70 * h, horizons=h * np.array(rows))
    shot = shoot("force_z", 10, (10 * h, 5 * h), h * np.array([35, 60]), h * np.array([0, 15]), MOTION)
    result = model_grid.simulate(model, shot, 0.7, boundary=FREE)
    assert measured(against_exact(result, layers)) <= 0.01


def test_a_gradient_is_continued_to_the_ground():
    """The exact solution takes the gradient as 24 thin layers."""
    h = 5.0
    ground = 1.0

    def medium(z):
        vs = 800 + 12 * np.minimum(z - ground, 39)
        return 1.9 * vs, vs, 1900 + 0 * vs

    vp, vs, rho = medium(h * np.arange(40)[:, None] + np.zeros(90))
    shot = shoot("force_z", 10, (50, ground), [250, 400], ground, MOTION)
    result = model_grid.simulate(wg.Model(vp, h, vs=vs, rho=rho, topography=ground), shot, 0.65)
    tops = ground + 39 * np.linspace(0, 1, 25) ** 1.3
    layers = [Layer(top, *medium(middle)) for top, middle in zip(tops, [*(tops[1:] + tops[:-1]) / 2, 99], strict=True)]
    assert measured(worst_misfit(result.traces, seismograms(layers, shot, result.time, True))) <= 0.01


@pytest.mark.parametrize("kind", ["force_x", "explosion", "pressure", wg.MomentTensor(xx=1, zz=-2, xz=3)], ids=str)
@pytest.mark.parametrize("depth", [0.0, 2.0])
def test_any_source_on_soft_ground(kind, depth):
    h = 200 / 150
    solid = dict(zip(("vp", "vs", "rho"), CLAY, strict=True))
    model = wg.Model(np.full((40, 110), CLAY[0]), h, vs=CLAY[1], rho=CLAY[2])
    shot = shoot(kind, 10, (20, depth), [80, 120], [0, 7], ALL)
    result, messages = with_warnings(model_grid.simulate, model, shot, 0.9, boundary=FREE)
    sheared = depth == 0 and not isinstance(kind, str)
    assert ("shears soft ground" in messages) == bool(messages) == sheared
    error = measured(worst_misfit(result.traces, wg.analytic.lamb(shot, result.time, **solid)))
    assert error <= (result.plan.predicted_misfit if sheared else 0.01)


def test_snapshots_lie_on_the_models_grid_and_are_zero_above_the_ground():
    layers = stack(WATER, 90, SHALE)
    tilted = Tilted(layers, 20, six_points(layers, 10), -500, 600, 250)
    fields = (*ALL, "ux", "divergence", "curl")
    model = tilted.model
    column = 68
    z = model.origin[0] + model.spacing[0] * np.arange(model.shape[0])
    under = z >= model.topography[column]
    shot = shoot("pressure", 10, tilted.turned(0, 30), -500 + column * model.spacing[1], z[under], (*ALL, "ux"))
    result = model_grid.simulate(
        model, shot, 0.31, sample_interval=0.01, snapshots=[0.29, 0.3, 0.31], snapshot_fields=fields
    )
    for name in shot.receivers.record:
        assert misfit(result.snapshots[name][1, under, column], result.traces[name][:, 30]) < 2e-3
    assert not any(frames[:, z[:, None] < model.topography].any() for frames in result.snapshots.values())
    # In water there is no curl, and the pressure falls by the modulus times the divergence.
    water = under & (model.vs[:, column] == 0)
    divergence, curl, pressure = (
        result.snapshots[name][:, water, column] for name in ("divergence", "curl", "pressure")
    )
    assert np.abs(curl).max() < 0.03 * np.abs(divergence).max()
    assert misfit(-2.25e9 * 0.02 * np.dot([1, 4, 1], divergence) / 6, pressure[2] - pressure[0]) < 0.03
