"""Cliffs, and the free sides and bottom of a model, against spectral elements and exact solutions."""

import numpy as np
import pytest

import wavegpu as wg
from tests.cells.junctions import SANDSTONE, against_stored
from tests.physics import media
from tests.physics.layered import Layer, seismograms
from tests.physics.stacks import MOTION, shoot
from tests.support import ANY_GRID_ERROR, FREE, measured, misfit, slow
from tests.voids.cases import ALL_FREE

pytestmark = ANY_GRID_ERROR
STEEL = {"vp": 5900, "vs": 3200, "rho": 7850}
PLAIN_COURANT_NUMBER = np.sqrt(2) / 2.573  # in 2-D, for a stencil of eighth order


def uniform(shape, spacing, vp, **more):
    return wg.Model(np.full(shape, float(vp)), spacing, **more)


def share_of_the_plain_step(plan, vp):
    return plan.dt * vp / plan.spacing[1] / PLAIN_COURANT_NUMBER


def quarry(height):
    """Return sandstone whose ground steps down at x = 200 m."""
    (vp, vs, rho), x = SANDSTONE, np.arange(0.5, 340)
    topography = np.where(x < 200, 0.0, height)
    return uniform((height + 60, len(x)), 1.0, vp, vs=vs, rho=rho, origin=(0, x[0]), topography=topography)


def test_a_free_block_matches_spectral_elements_and_keeps_the_step():
    plan, misfits = against_stored("block", uniform((41, 61), 2e-4, **STEEL), boundary=ALL_FREE, spacing=1.28e-3 / 6)
    assert measured(max(misfits.values())) < 0.005
    assert measured(share_of_the_plain_step(plan, STEEL["vp"])) > 0.45


@pytest.mark.parametrize(
    ("points", "bound"),
    [
        pytest.param(6, 0.03, marks=pytest.mark.xfail(reason="The foot of the cliff leaves an error of first order.")),
        (9, 0.03),
        slow(18, 0.015),
    ],
)
def test_a_cliff_matches_spectral_elements_and_keeps_the_step(points, bound):
    plan, misfits = against_stored("cliff", quarry(70), boundary=FREE, spacing=26 / points)
    assert measured(share_of_the_plain_step(plan, SANDSTONE[0])) > 0.45
    assert measured(max(misfits.values())) < bound


@pytest.mark.parametrize("face", ["cliff", "side"])
def test_a_free_face_mirrors_sh_waves(face):
    """The foot of the cliff lies too deep to be heard, so the bench is a quarter space."""
    vp, vs, rho = SANDSTONE
    stations = np.array([20, 50, 110, 190])
    model = quarry(220) if face == "cliff" else uniform((70, 151), 4.0, vp, vs=vs, rho=rho, origin=(0, -400))
    boundary = wg.Boundary(top="free", sides="free" if face == "side" else "pml")
    result = wg.simulate(model, shoot("force_y", 20, (80, 0), stations, 0, "uy"), 0.32, boundary=boundary)
    waves = (media.constant_q_pressure(vs, stations - x, 0 * stations, qp=np.inf, q_frequency=1) for x in (80, 320))
    exact = sum(media.seismograms(wave, result.time, 20) for wave in waves) * 2 / (rho * vs**2)
    assert measured(misfit(result.traces["uy"], exact)) < 0.01


@pytest.mark.parametrize("face", ["side", slow("bottom"), slow("zeros")])
def test_any_free_face_carries_rayleigh_waves(face):
    """It is Lamb's problem, turned. The other faces are out of earshot."""
    along, depth, spacing, duration = np.array([0.012, 0.019]), 6e-4, 2e-4, 8e-6
    if face == "bottom":
        model, boundary = uniform((51, 121), spacing, **STEEL), wg.Boundary(bottom="free")
        shot = shoot("force_z", 1e6, (0.004, 0.01 - depth), along, 0.01 - depth, MOTION)
    else:
        model, boundary = uniform((121, 121), spacing, **STEEL), wg.Boundary(sides="free")
        shot = shoot("force_x", 1e6, (depth, 0.004), depth, along, MOTION)
    if face == "zeros":
        vp, vs, rho = (value * (np.arange(-5, 50) >= 0) * np.ones((121, 1)) for value in STEEL.values())
        model, boundary = wg.Model(vp, spacing, vs=vs, rho=rho, origin=(0, -4.5 * spacing)), wg.Boundary()
    result = wg.simulate(model, shot, duration, boundary=boundary)
    upright = shoot("force_z", 1e6, (0.004, depth), along, depth, MOTION)
    exact = seismograms([Layer(0, **STEEL)], upright, result.time, free=True)
    expected = [-exact["vx"], exact["vz"]] if face == "bottom" else [exact["vz"], exact["vx"]]
    assert measured(misfit([result.traces[name] for name in MOTION], expected)) < (0.02 if face == "zeros" else 0.01)


@pytest.mark.parametrize("rho", [None, 1000])
def test_the_free_corner_of_a_fluid_has_three_images(rho):
    source, x, z = np.array([90, 620]), [30, 120, 260], [660, 550, 600]
    model, boundary = uniform((71, 101), 10.0, 1500, rho=rho), wg.Boundary(sides="free", bottom="free")
    result = wg.simulate(model, shoot("pressure", 10, source, x, z, "pressure"), 0.6, boundary=boundary)
    exact = 0
    for signs in np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)]):
        image = shoot("pressure", 10, (0, 700) + signs * (source - (0, 700)), x, z, "pressure")
        exact += signs.prod() * wg.analytic.scalar(image, result.time, vp=1500)
    assert measured(misfit(result.traces["pressure"], exact)) < 0.01


@pytest.mark.parametrize("edge", ["sides", "bottom"])
def test_a_rectangular_grid_refuses_a_solid_with_another_free_edge_than_the_top(edge):
    shot = shoot("force_z", 1e6, (0.002, 0.002), 0.004, 0.002, "vz")
    with pytest.raises(ValueError, match="only the top of a solid can be free"):
        wg.plan(uniform((41, 61), 2e-4, **STEEL), shot, 1e-6, boundary=wg.Boundary(**{edge: "free"}), surfaces="image")


@pytest.mark.parametrize(("edge", "x", "z"), [("sides", 0, 100), ("sides", 400, 100), ("bottom", 100, 300)])
def test_a_hydrophone_on_a_free_face_warns_that_it_is_deaf(edge, x, z):
    shot = shoot("pressure", 10, (200, 150), x, z, "pressure")
    with pytest.warns(wg.causes.DeafReceiverWarning):
        result = wg.simulate(uniform((31, 41), 10.0, 1500), shot, 0.4, boundary=wg.Boundary(**{edge: "free"}))
    assert np.abs(result.traces["pressure"]).max() < 1e-7


@pytest.mark.parametrize("depth", [0, slow(3e-4), slow(1.5e-3)])
def test_geophones_near_a_hammer_at_a_free_side(depth):
    """No near field is added there, so they lie beyond the 2.5 cells that the plan leaves out of its estimate."""
    along = 0.004 + np.array([6e-4, 1e-3, 2e-3])
    shot = shoot("force_x", 1e6, (depth, 0.004), 0, along, MOTION)
    result = wg.simulate(uniform((61, 121), 2e-4, **STEEL), shot, 4e-6, boundary=wg.Boundary(sides="free"))
    upright = shoot("force_z", 1e6, (0.004, depth), along, 0, MOTION)
    exact = seismograms([Layer(0, **STEEL)], upright, result.time, free=True)
    assert measured(misfit([result.traces[name] for name in MOTION], [exact["vz"], exact["vx"]])) < 0.02
