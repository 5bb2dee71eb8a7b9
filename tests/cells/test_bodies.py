"""Layered cells around closed bodies and in thin beds, against exact solutions."""

from functools import partial

import numpy as np
import pytest

import wavegpu as wg
from tests.cells import circles, spheres
from tests.cells.circles import SEDIMENT, WAVELENGTH
from tests.physics.layered import Layer, sample, seismograms
from tests.physics.stacks import against_exact, shoot, warnings_by_cause
from tests.support import ANY_GRID_ERROR, FREE, doubt_of, measured, misfit, slow

pytestmark = ANY_GRID_ERROR
UNFOLLOWED = {"spacing": 10, "surfaces": "given"}  # six points per wavelength


def test_the_series_gives_the_free_field_around_a_body_of_the_hosts_material():
    """Receivers within the body get the source only through its expansion and the wall's system."""
    time, record = np.linspace(0, 0.9, 91), ("vx", "vz")
    source = {"wavelet": wg.Ricker(5), "kind": "force_z"}
    flat = wg.Shot(wg.Source(x=44, z=116, **source), wg.Receivers(x=[300, 560], z=[250, 330], record=record))
    receivers = wg.Receivers(x=[130, 260], y=[170, 90], z=[140, 110], record=record)
    solid = wg.Shot(wg.Source(x=151.7, y=148.3, z=30, **source), receivers)
    for series, body, shot in ((circles, circles.Circle, flat), (spheres, spheres.Sphere, solid)):
        actual = series.seismograms(body(SEDIMENT, SEDIMENT), shot, time)
        expected = wg.analytic.elastic(shot, time, **SEDIMENT._asdict())
        assert max(misfit(actual[name], expected[name]) for name in record) < 1e-4


@pytest.mark.parametrize(
    ("name", "points", "bound"),
    [("acoustic", 6, 0.01), ("salt", 6, 0.01), slow("soft", 8, 0.02), slow("salt", 12, 0.005), slow("soft", 16, 0.01)],
)
def test_a_finely_sampled_circle_needs_no_fine_grid(name, points, bound):
    circle = circles.CASES[name]
    traces = circles.run(circle, spacing=WAVELENGTH / points).traces
    assert measured(circles.misfits(circle, traces)["around"]) < bound


@pytest.mark.slow
@pytest.mark.parametrize(("name", "points", "bound"), [("acoustic", 6, 0.01), ("salt", 8, 0.01), ("soft", 8, 0.015)])
def test_nor_does_a_sphere(name, points, bound):
    sphere = spheres.CASES[name]
    assert measured(spheres.misfit(sphere, spheres.run(sphere, spacing=WAVELENGTH / points).traces)) < bound


@pytest.mark.parametrize("name", ["acoustic", slow("salt"), slow("soft")])
def test_the_automatic_spacing_reaches_the_tolerance_on_a_coarse_grid(name):
    circle = circles.CASES[name]
    result = circles.run(circle)
    assert min(result.plan.spacing) >= WAVELENGTH / 14
    assert measured(circles.misfits(circle, result.traces)["around"]) < 0.01


def test_a_body_that_is_only_a_staircase_warns_of_the_doubt():
    """Its place is unsure by a good part of a cell, which no grid can mend."""
    circle = circles.CASES["acoustic"]
    result, warnings = warnings_by_cause(circles.run, circle, sampled=WAVELENGTH / 6)
    assert "finely" in warnings[wg.causes.StaircaseWarning]
    assert 1 / 3 < measured(doubt_of(result.plan) / circles.misfits(circle, result.traces)["around"]) < 3
    assert result.plan.predicted_misfit < 0.015


def beds(thickness, top, count):
    """Return sediment with some beds of a stiffer rock in it."""
    media = [(3000, 1450, 2300), SEDIMENT] * count
    return [Layer(0, *SEDIMENT), *(Layer(top + number * thickness, *rock) for number, rock in enumerate(media))]


def assert_far_better_than_isotropic(misfit_of_a_run, monkeypatch):
    layered = measured(misfit_of_a_run())
    monkeypatch.setattr("wavegpu._discretisation.cells._may_be_layered", lambda *arguments: False)
    assert layered < min(0.025, measured(misfit_of_a_run()) / 4)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", [wg.Boundary(), FREE], ids=["buried", "under the ground"])
def test_beds_that_are_thinner_than_the_cells_make_the_rock_anisotropic(boundary, monkeypatch):
    layers = beds(3.0, 59.5, 10)
    vp, vs, rho = sample(layers, np.arange(200.0)[:, None] + np.zeros(600))
    shot = shoot("force_z", 6.5, (50, 30), [250, 400, 550, 550], [30, 160, 30, 160], ("vx", "vz"))
    run = partial(wg.simulate, wg.Model(vp, 1.0, vs=vs, rho=rho), shot, 1.0, boundary=boundary, **UNFOLLOWED)
    assert_far_better_than_isotropic(lambda: against_exact(run(), layers), monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("dip", [8, 25, 45])
def test_so_do_dipping_beds(dip, monkeypatch):
    """The model is so wide that its edges are hardly heard, and the exact traces are turned with them."""
    layers, angle = beds(3.0, 60, 10), np.radians(dip)
    z, x = np.mgrid[-330:480:0.5, -400:700:0.5]
    vp, vs, rho = sample(layers, np.maximum(z * np.cos(angle) - x * np.sin(angle), 0))
    along, across = np.array([0, 150, 250, 280]), np.array([30, 150, 30, 150])
    x, z = along * np.cos(angle) - across * np.sin(angle), along * np.sin(angle) + across * np.cos(angle)
    shot = shoot("explosion", 6.5, (x[0], z[0]), x[1:], z[1:], ("vx", "vz"))
    model = wg.Model(vp, 0.5, vs=vs, rho=rho, origin=(-330, -400))
    run = partial(wg.simulate, model, shot, 0.6, sample_interval=0.01, **UNFOLLOWED)
    level = shoot("explosion", 6.5, (0, 30), along[1:], across[1:], ("vx", "vz"))
    exact = seismograms(layers, level, np.linspace(0, 0.6, 61))
    turned = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    expected = np.tensordot(turned, [exact["vx"], exact["vz"]], 1)
    assert_far_better_than_isotropic(lambda: misfit(list(run().traces.values()), expected), monkeypatch)
