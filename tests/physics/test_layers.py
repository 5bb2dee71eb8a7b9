"""Layered models are right, or say that they are not. Expected traces come from layered.py."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from tests import model_grid
from tests.physics.layered import seismograms
from tests.physics.stacks import (
    BASALT,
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
    warnings_by_cause,
    with_warnings,
    worst_misfit,
)
from tests.support import FREE, data, measured, misfit, slow


@pytest.mark.parametrize("kind", ["force_x", "force_z", "explosion", "pressure"])
def test_the_layered_solver_gives_a_full_space_and_lambs_problem(kind):
    shot = shoot(kind, 10, (0, 40), [200, 350], [0, 90], ("pressure", *MOTION))
    time = 0.008 * np.arange(90)
    solid = dict(zip(("vp", "vs", "rho"), SHALE, strict=True))
    for free, exact in ((False, wg.analytic.elastic), (True, wg.analytic.lamb)):
        assert worst_misfit(seismograms(stack(SHALE, 60, SHALE), shot, time, free), exact(shot, time, **solid)) < 1e-3


COARSE = {
    "hard sea floor": (
        stack(WATER, 105, BASALT),
        (10, 500, 1500),
        shoot("pressure", 10, (100, 30), [600, 1000, 1400], 40),
        1.6,
    ),
    "layered soil": (
        stack(SOIL, 10.5, SAND, 31.5, SHALE),
        (3, 180, 550),
        shoot("force_z", 12, (50, 0), [200, 350, 500], 0, MOTION),
        1.6,
    ),
    "salt": (stack(WATER, 105, SALT), (10, 400, 1200), shoot("pressure", 10, (100, 30), [500, 800, 1100], 40), 1.3),
}


@pytest.mark.parametrize("name", ["hard sea floor", slow("layered soil"), "salt"])
def test_a_coarse_grid_names_the_interface(name):
    layers, size, shot, duration = COARSE[name]
    with pytest.warns(wg.causes.InterfacesWarning, match=r"the model's interfaces, above all .* at z = \d"):
        result = model_grid.simulate(flat(layers, *size), shot, duration, boundary=FREE, surfaces="image")
    assert 0.01 < measured(against_exact(result, layers)) <= 2 * result.plan.predicted_misfit


AUTOMATIC = {
    "sea floor": (stack(WATER, 101, SAND), (2, 400, 1000), shoot("pressure", 8, (100, 20), [400, 700, 900], 30), 1.2),
    "weathering": (
        stack(SOIL, 12.5, SHALE),
        (1, 150, 400),
        shoot("force_z", 12, (50, 0), [150, 250, 350], 0, MOTION),
        1.2,
    ),
    "salt": (
        stack(WATER, 202, (2000, 0, 2000), 362, SALT, 522, (2400, 0, 2300)),
        (4, 700, 1400),
        shoot("pressure", 10, (100, 20), [500, 900, 1300], 20),
        1.5,
    ),
    "two solids": (
        stack(SHALE, 101, ROCK),
        (2, 250, 500),
        shoot("explosion", 10, (50, 40), [250, 450], 30, MOTION),
        0.7,
    ),
}


def gives_up(warned, tolerance):
    """Return whether a warning says that the automatic grid misses the tolerance."""
    return any(f"cannot meet tolerance={tolerance}" in message for message in warned.values())


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [("sea floor", 0.1), ("salt", 0.03), ("two solids", 0.05), *(slow(name, 0.01) for name in AUTOMATIC)],
)
def test_automatic_spacing_meets_the_tolerance_or_says_that_it_cannot(name, tolerance):
    layers, size, shot, duration = AUTOMATIC[name]
    result, warned = warnings_by_cause(
        model_grid.simulate, flat(layers, *size), shot, duration, boundary=FREE, spacing="auto", tolerance=tolerance
    )
    assert measured(against_exact(result, layers)) <= tolerance or gives_up(warned, tolerance)
    assert tolerance == 0.01 or not warned


def test_a_tighter_tolerance_takes_a_finer_grid():
    layers, size, shot, duration = AUTOMATIC["two solids"]
    options = {"spacing": "auto", "surfaces": "image"}
    plans = [model_grid.plan(flat(layers, *size), shot, duration, tolerance=t, **options) for t in (0.05, 0.005, 0.002)]
    assert plans[0].spacing > plans[1].spacing > plans[2].spacing


@pytest.mark.slow
def test_automatic_spacing_on_elastic_marmousi2():
    files = (data(f"marmousi2_20m/marmousi_II_marine.{name}") for name in ("vp", "vs", "rho"))
    vp, vs, rho = (np.fromfile(file, "<f4").reshape(500, 174).T[:80, 200:350] for file in files)
    shot = shoot("pressure", 2.5, (500, 40), np.arange(1000, 2800, 200), 300)
    options = {"sample_interval": 0.008, "boundary": FREE}
    result, warned = warnings_by_cause(
        model_grid.simulate, wg.Model(vp, 20, vs=vs, rho=rho), shot, 3.5, spacing="auto", **options
    )
    vp, vs, rho = (a.repeat(3, 0).repeat(3, 1)[1:-1, 1:-1] for a in (vp, vs, rho))  # the same blocks
    fine, _ = with_warnings(model_grid.simulate, wg.Model(vp, 20 / 3, vs=vs, rho=rho), shot, 3.5, **options)
    assert measured(worst_misfit(result.traces, fine.traces)) <= 0.01 or gives_up(warned, 0.01)


@pytest.mark.parametrize(("spacing", "limit"), [(3, 0.02), slow(1, 0.005)])
def test_a_finer_grid_is_no_worse(spacing, limit):
    layers = stack(SAND, 31.5, SHALE)
    shot = shoot("force_z", 6, (50, 10), [150, 250], 10, MOTION)
    result, _ = with_warnings(model_grid.simulate, flat(layers, spacing, 120, 300), shot, 1.0, boundary=FREE)
    assert measured(against_exact(result, layers)) <= limit


SEA = stack(WATER, 53, SAND)


@pytest.mark.parametrize(
    ("kind", "source", "receiver", "record"),
    [
        ("pressure", 20, 53, ("pressure", *MOTION)),
        ("pressure", 20, 53.7, MOTION),
        ("pressure", 20, 52.4, ("pressure", *MOTION)),
        ("pressure", 52.5, 20, "pressure"),
        ("force_x", 53, 20, "pressure"),
        ("explosion", 54, 80, MOTION),
    ],
    ids=str,
)
def test_a_point_beside_a_sea_floor_keeps_to_its_own_side(kind, source, receiver, record):
    """On a rectangular grid the floor's own error is 3%, for a point that is well clear of it too."""

    def error(kind, source, receiver, record, surfaces="image"):
        shot = shoot(kind, 8, (20, source), [120, 220], receiver, record)
        result, _ = with_warnings(
            model_grid.simulate, flat(SEA, 2, 100, 240), shot, 0.55, boundary=FREE, surfaces=surfaces
        )
        return against_exact(result, SEA)

    assert measured(error(kind, source, receiver, record, "auto")) <= 0.005
    assert measured(error(kind, source, receiver, record)) <= 1.5 * error("pressure", 20, 80, MOTION)


def test_a_node_records_the_solids_motion_and_the_waters_pressure():
    layers = stack(WATER, 153, SAND)
    shot = shoot("pressure", 8, (100, 20), [250, 450, 650], 153, ("pressure", *MOTION))
    result, _ = with_warnings(model_grid.simulate, flat(layers, 2, 220, 700), shot, 0.9, boundary=FREE)
    assert measured(against_exact(result, layers)) <= 0.02


def test_a_receiver_beside_a_wall_of_water_keeps_to_its_own_side():
    model = flat(SEA, 2, 100, 240)
    turned = wg.Model(model.vp.T, 2, vs=model.vs.T, rho=model.rho.T)

    def traces_in(model, x, z):
        shot = shoot("pressure", 8, (20, 20), x, z, ("pressure", *MOTION))
        result, _ = with_warnings(model_grid.simulate, model, shot, 0.55, surfaces="image")
        return result.traces

    level = traces_in(model, x=[120, 220], z=53)
    upright = traces_in(turned, x=53, z=[120, 220])
    assert measured(worst_misfit(upright, {**level, "vx": level["vz"], "vz": level["vx"]})) <= 0.003


@pytest.mark.parametrize(("record", "z", "warns"), [("vx", 70, True), ("pressure", 70, False), ("vx", 120, False)])
def test_a_geophone_on_a_dipping_sea_floor_is_warned_of(record, z, warns):
    depth, x = 2.0 * np.mgrid[:70, :120]
    vp, vs, rho = (np.where(depth < 50 + 0.1 * x, a, b) for a, b in zip(WATER, SAND, strict=True))
    plan, warned = warnings_by_cause(
        model_grid.plan,
        wg.Model(vp, 2, vs=vs, rho=rho),
        shoot("pressure", 8, (20, 20), 200, z, record),
        0.5,
        surfaces="image",
    )
    assert (wg.causes.DippingSeaFloorWarning in warned) == ("dipping sea floor" in str(plan)) == warns


@pytest.mark.parametrize("properties", [{"rho": 2000}, {"rho": 2000, "vs": 1150}], ids=["acoustic", "elastic"])
@pytest.mark.parametrize("smoothing", [0, 6])
def test_a_rough_medium_warns_and_a_smooth_one_does_not(properties, smoothing):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(30, 80)), smoothing)
    factor = np.exp(0.12 * noise / noise.std())
    model = wg.Model(2000 * factor, 10, **{name: value * factor for name, value in properties.items()})
    shot = shoot("force_z", 6, (53, 141), [400, 700], 63, "vz")
    plan, warned = warnings_by_cause(model_grid.plan, model, shot, 1.0)
    assert bool(warned) == (not smoothing)
    assert measured(model_grid.verify(model, shot, 1.0).misfit) <= max(2 * plan.predicted_misfit, 0.01)


def test_a_node_in_three_dimensions_moves_with_the_sea_floor():
    """The normal motion is continuous, the tangential one is not, and just inside the solid it barely differs."""
    vp, vs, rho = (
        np.where(4 * np.arange(20)[:, None, None] < 38, a, np.full((20, 12, 22), b))
        for a, b in zip(WATER, SAND, strict=True)
    )
    receivers = wg.Receivers(x=70, y=30, z=[37.5, 38, 38.5], record=("vx", "vz"))
    shot = wg.Shot(wg.Source(x=10, y=20, z=10, wavelet=wg.Ricker(12, 0.09)), receivers)
    boundary = wg.Boundary(sides=wg.PML(12), top=wg.PML(8), bottom=wg.PML(8))
    result, _ = with_warnings(model_grid.simulate, wg.Model(vp, 4, vs=vs, rho=rho), shot, 0.22, boundary=boundary)
    vx, vz = result.traces.values()
    assert max(misfit(vz[0], vz[1]), misfit(vz[2], vz[1]), misfit(vx[2], vx[1])) < 0.1
    assert misfit(vx[0], vx[1]) > 0.5
