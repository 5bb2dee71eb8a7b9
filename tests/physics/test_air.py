"""Air and vacuum, given as samples."""

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.physics.layered import seismograms
from tests.physics.stacks import (
    AIR,
    MOTION,
    SAND,
    SHALE,
    VACUUM,
    WATER,
    against_exact,
    flat,
    growth,
    shoot,
    stack,
    with_warnings,
    worst_misfit,
)
from tests.support import AGREEMENT, assert_same, measured, misfit


def test_air_over_the_ground_barely_changes_its_motion():
    layers = stack(AIR, 42, SHALE)
    result = model_grid.simulate(
        flat(layers, 12, 400, 800), shoot("force_z", 8, (100, 60), [400, 700], 42, MOTION), 1.0
    )
    assert measured(against_exact(result, layers)) <= 0.02
    assert "follows the ground at z = 42 m" in str(result.plan)


@pytest.mark.parametrize("spacing", ["model", "auto", 7.0])
def test_air_over_water_makes_a_ghost(spacing):
    layers = stack(AIR, 41, WATER)
    shot = shoot("pressure", 10, (100, 55), [300, 500], 61)
    assert (
        measured(against_exact(model_grid.simulate(flat(layers, 2, 150, 600), shot, 0.7, spacing=spacing), layers))
        <= 0.005
    )


@pytest.mark.parametrize("nothing", [VACUUM, (0, 0, 1000), (1500, 0, 0)], ids=str)
@pytest.mark.parametrize("medium", [WATER, SHALE], ids=["water", "ground"])
def test_vacuum_is_a_free_surface_midway_between_samples(medium, nothing):
    layers = stack(nothing, 25, medium)
    result = model_grid.simulate(
        flat(layers, 10, 200, 600), shoot("explosion", 10, (100, 60), [300, 500], 45, MOTION), 0.7
    )
    assert measured(against_exact(result, layers[1:], free=True)) <= 0.01


@pytest.mark.parametrize("ndim", [2, 3])
def test_zeros_are_a_free_surface_for_the_scalar_equation(ndim):
    vp = np.full((20, 16, 30)[:: 4 - ndim], 2000.0)
    vp[:3] = 0
    y = {"y": 70} if ndim == 3 else {}
    shot = wg.Shot(wg.Source(x=50, z=40, wavelet=wg.Ricker(10), **y), wg.Receivers(x=[150, 270], z=[12, 90], **y))
    result = model_grid.simulate(wg.Model(vp, 10.0, origin=(-25, 0, 0)[:ndim]), shot, 0.45, snapshots=[0.2])
    assert misfit(result.traces["pressure"], wg.analytic.scalar(shot, result.time, vp=2000, free_surface=True)) <= 0.005
    snapshot = result.snapshots["pressure"][0]
    assert snapshot.shape == vp.shape and not snapshot[:3].any()
    column = wg.Shot(shot.sources, wg.Receivers(x=150, z=5 + 10 * np.arange(17), **y))
    exact = wg.analytic.scalar(column, [0.2], vp=2000, free_surface=True)[:, 0]
    assert misfit(snapshot[3:, 7, 15] if y else snapshot[3:, 15], exact) <= 0.005


def test_the_sea_floor_stays_in_place_under_air():
    layers = stack(AIR, 21, WATER, 121, SAND)
    result, _ = with_warnings(
        model_grid.simulate, flat(layers, 2, 220, 500), shoot("pressure", 8, (100, 41), [300, 450], 51), 0.7
    )
    assert measured(against_exact(result, layers)) <= 0.005


def hills(nothing, medium):
    """Return a model of one medium under a sinusoidal surface, with `nothing` (air or vacuum) above it."""
    z, x = 10.0 * np.mgrid[:24, :33]
    vp, vs, rho = (np.where(z < 45 + 20 * np.sin(x / 40), a, b) for a, b in zip(nothing, medium, strict=True))
    return wg.Model(vp, 10.0, vs=vs if vs.any() else None, rho=rho if rho.any() else None)


@pytest.mark.parametrize(
    ("nothing", "medium"), [(AIR, SHALE), (VACUUM, SHALE), (VACUUM, WATER), (VACUUM, (2000, 0, 0))], ids=str
)
def test_rough_ground_runs_and_warns(nothing, medium):
    shot = shoot("pressure", 10, (100, 100), [200, 300], 90)
    result, warned = with_warnings(
        model_grid.simulate, hills(nothing, medium), shot, 3.0, snapshots=[0.2], operator="taylor-8", surfaces="image"
    )
    assert "is not flat" in warned and "rough ground" in str(result.plan)
    assert growth(result) <= 1.5
    assert not result.snapshots["pressure"][0, :2].any()


@pytest.mark.parametrize("medium", [WATER, (1500, 0, 0)], ids=["acoustic", "scalar"])
def test_a_rough_edge_still_reflects_as_a_free_surface(medium):
    """A single step, far from the points, makes the edge rough."""
    vp = np.where(np.arange(60)[:, None] < 6 + (np.arange(110) == 109), 0, 1500.0)
    model = wg.Model(vp, 2.0, rho=medium[2] * (vp > 0) if medium[2] else None, origin=(-11, 0))
    shot = shoot("pressure", 10, (20, 40), [60, 120], 50)
    result, _ = with_warnings(model_grid.simulate, model, shot, 0.35)
    assert measured(worst_misfit(result.traces, seismograms(stack(WATER), shot, result.time, free=True))) <= 0.1


@pytest.mark.parametrize("medium", [SHALE, (2000, 0, 0)], ids=["elastic", "scalar"])
def test_back_ends_agree_under_rough_ground(compiled, medium):
    shot = shoot("pressure", 20, (100, 100), [200, 300], 90)
    options = {"operator": "taylor-8", "surfaces": "image", "snapshots": [0.1]}
    results = (
        with_warnings(model_grid.simulate, hills(VACUUM, medium), shot, 0.15, backend=b, **options)[0]
        for b in (compiled, "numpy")
    )
    assert_same(*results, AGREEMENT["float32"])


def test_a_microphone_keeps_the_air():
    layers, shot = stack(AIR, 21, SHALE), shoot("force_z", 10, (20, 30), [60, 110], 8)
    result = model_grid.simulate(flat(layers, 2, 60, 130), shot, 0.5)
    assert result.plan.points_per_wavelength == 340 / 25 / 2
    assert measured(against_exact(result, layers)) <= 0.01
    assert "is in the air" in with_warnings(model_grid.plan, result.model, shot, 0.5, surfaces="image")[1]


def test_a_point_in_a_vacuum_is_refused():
    with pytest.raises(ValueError, match=r"Receiver 1 at z=20 m is in the vacuum.* at z=42 m"):
        model_grid.plan(
            flat(stack(VACUUM, 42, SHALE), 4, 100, 200), shoot("force_z", 8, (100, 60), 150, [42, 20], "vz"), 0.5
        )


def test_air_without_a_density_is_pointed_out():
    model = wg.Model(flat(stack(AIR, 41, WATER), 2, 100, 200).vp, 2.0)
    assert "like air" in with_warnings(model_grid.plan, model, shoot("pressure", 10, (100, 55), 150, 61), 0.5)[1]


def test_zero_offset_migration_refuses_a_vacuum():
    model = hills(VACUUM, (2000, 0, 0))
    with pytest.raises(ValueError, match="does not take a vacuum"):
        wg.migrate_zero_offset(model, np.ones((model.shape[1], 9)), 0.004)
