"""Graded rows and tiers against exact solutions."""

import numpy as np
import pytest
from scipy.special import ndtr

import wavegpu as wg
from tests.physics import test_three_dimensions as loh
from tests.physics.layered import sample
from tests.physics.layered3d import motion
from tests.physics.stacks import MOTION, WATER, against_exact, flat, shoot, stack
from tests.physics.test_three_dimensions import exact_loh1  # noqa: F401 (a fixture)
from tests.support import FREE, measured, misfit, slow
from tests.tiers.meshes import in_one_layer
from wavegpu._discretisation import coarsening, tier_costs
from wavegpu._problem.options import ChosenSpacing

ROCK, MUD = (3500, 2000, 2400), (1600, 200, 1800)
GOAL = 0.003
NEAR_AND_FAR = np.array([200, 380])


@pytest.fixture
def free_cuts(monkeypatch):
    """Makes "auto" cut wherever its rules allow. In models this small, a cut would cost more than it saves."""
    for name, value in {"CUT_ROWS": {2: 0, 3: 0}, "TIER_CELLS": 0, "SIDE_CELLS": 0}.items():
        monkeypatch.setattr(tier_costs, name, value)
    monkeypatch.setattr(coarsening, "LEAST_GAIN", 1)


def tiered(model, shot, duration, least=2, **options):
    """Return the result of a run, which must have so many tiers."""
    result = wg.simulate(model, shot, duration, **{"boundary": FREE, **options})
    assert len(result.plan.tiers) >= least
    return result


@pytest.mark.parametrize("ratio", [slow(1), 1.5, slow(2), slow(3), slow(4)])
def test_a_cut_in_a_half_space_leaves_no_trace(ratio):
    """The lower tier has 6 points per shortest wavelength. Receivers lie on the ground, on the cut and under it."""
    layers, spacing = stack((2000, 1155, 2000)), 1155 / 150
    fine = ChosenSpacing((spacing, spacing / ratio), in_one_layer(spacing, 2, [0.31], (1, ratio)).coarsening)
    for z in (0, 62, 160):
        shot = shoot("force_z", 10, (20, 30), [300, 570], z, MOTION)
        result = tiered(flat(layers, 10, 200, 600), shot, 0.85, spacing=fine)
        assert measured(against_exact(result, layers)) <= GOAL


@pytest.mark.parametrize(("thickness", "vp", "tolerance"), [(30, 600, 0.01), slow(30, 1500, 0.01), slow(9, 600, GOAL)])
def test_soil_on_rock(free_cuts, thickness, vp, tolerance):
    """At the default tolerance the thin soil is 0.35% off, with tiers or without."""
    layers = stack((vp, 200, 1800), thickness, ROCK)
    for z in (0, 130):
        shot = shoot("force_z", 5, (20, 2), NEAR_AND_FAR, z, MOTION)
        result = tiered(flat(layers, 2, 250, 400, horizons=[thickness]), shot, 3, tolerance=tolerance)
        assert measured(against_exact(result, layers)) <= GOAL


@pytest.mark.slow
@pytest.mark.parametrize(("z", "record"), [(15, "pressure"), (200, "pressure"), (200, MOTION)])
def test_water_over_mud(free_cuts, z, record):
    layers = stack(WATER, 200, MUD, 240, ROCK)
    shot = shoot("pressure", 5, (20, 195), NEAR_AND_FAR, z, record)
    result = tiered(flat(layers, 2, 400, 400, horizons=[200, 240]), shot, 3, least=3)
    assert measured(against_exact(result, layers)) <= GOAL


@pytest.mark.parametrize("equation", [slow("scalar"), "acoustic"])
def test_a_slow_fluid_under_a_fast_one(equation):
    layers = stack((4000, 0, 1000), 1601, (1000, 0, 1000))
    model = flat(layers, 2, 1700, 4000)
    model = model if equation == "acoustic" else wg.Model(model.vp, 2, horizons=[1601])
    result = tiered(model, shoot("pressure", 15, (100, 1650), [700, 1400], [40, 1680]), 1.6, boundary=wg.Boundary())
    assert result.plan.tiers[0].spacing > result.plan.tiers[-1].spacing
    assert measured(against_exact(result, layers)) <= 0.01


@pytest.mark.slow
def test_soil_on_rock_in_three_dimensions(free_cuts):
    layers = stack((600, 200, 1800), 30, ROCK)
    vp, vs, rho = sample(layers, 4.0 * np.arange(60)[:, None, None] + np.zeros((61, 71)))
    source = wg.Source(x=20, y=20, z=2, wavelet=wg.Ricker(3), kind="force_z")
    shot = wg.Shot(source, wg.Receivers(x=[220, 120, 200], y=[100, 140, 60], z=[0, 0, 130], record=("vx", "vy", "vz")))
    result = tiered(wg.Model(vp, 4, vs=vs, rho=rho, horizons=[30]), shot, 1.8)
    for traces, expected in zip(result.traces.values(), motion(layers, shot, result.time), strict=True):
        assert measured(misfit(traces, expected)) <= 0.01


@pytest.mark.slow
def test_loh1_below_two_hertz(free_cuts, exact_loh1):  # noqa: F811
    shot = loh.loh1_shot(loh.low_passed(ndtr((loh.TIME[1] * np.arange(-loh.PAD, len(loh.TIME)) - 0.36) / 0.06)))
    model = loh.layered_model(loh.LOH1, 120.0, (40, 75, 58), origin=(0, -400, -400))
    result = tiered(model, shot, 11.0, sample_interval=loh.TIME[1])
    velocity = loh.TURN @ [traces[0, loh.PAD :] for traces in result.traces.values()]
    for traces, expected in zip(velocity, loh.low_passed(exact_loh1)[:, : loh.KEPT], strict=True):
        assert measured(misfit(traces, expected)) <= 0.01


def gradient_model(shape=(121, 301), **properties):
    vs = (2200 - 1700 * np.exp(-10 * np.arange(shape[0]) / 350))[:, None] * np.ones(shape[1])
    return wg.Model(400 + 1.7 * vs, 10, vs=vs, rho=1700 + 0.3 * vs, **properties)


HILLS = 40 + 30 * np.sin(np.arange(301) / 25)
KINDS = {
    "level": {},
    "hills": {"topography": HILLS},
    "Q": {"qp": 60, "qs": 30},
    "tilted": {"epsilon": 0.15, "delta": 0.05, "tilt": 25},
}


TILT_MISSES = pytest.mark.xfail(strict=True, reason="vz is 1.2% from one spacing, and 0.98% from a finer grid.")


@pytest.mark.parametrize(
    "kind", ["level", slow("hills"), slow("Q"), pytest.param("tilted", marks=[pytest.mark.slow, TILT_MISSES])]
)
def test_in_a_gradient_tiers_give_what_one_spacing_does(kind):
    model = gradient_model(**KINDS[kind])
    shot = shoot("force_z", 3, (400, 150), [900, 1700, 2700, 2000], [80, 80, 80, 900], MOTION)
    options = {"boundary": FREE, "sample_interval": 0.01, "snapshots": [1.5], "snapshot_fields": "vz", "energy": True}
    result = tiered(model, shot, 4, **options)
    expected = wg.simulate(model, shot, 4, spacing=result.plan.spacing, **options)
    assert not expected.plan.tiers
    for name in MOTION:
        assert measured(misfit(result.traces[name], expected.traces[name])) <= 0.01
    assert measured(misfit(result.snapshots["vz"], expected.snapshots["vz"])) <= 0.01
    assert measured(misfit(result.energy, expected.energy)) <= 0.01
