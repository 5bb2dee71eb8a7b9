"""Empty and flooded cavities, against exact series."""

from dataclasses import replace

import numpy as np
import pytest

import wavegpu as wg
from tests.cells import circles, spheres
from tests.cells.circles import WATER, WAVELENGTH, Circle
from tests.physics.stacks import MOTION, shoot, warnings_by_cause
from tests.support import ANY_GRID_ERROR, measured, misfit, slow

pytestmark = ANY_GRID_ERROR
EMPTY, FLOODED = circles.CASES["cavity"], circles.CASES["flooded"]
CIRCLES = {"empty": EMPTY, "flooded": FLOODED, "bubble": Circle(WATER, EMPTY.body)}
COARSE = WAVELENGTH / 6


@pytest.mark.parametrize(
    ("name", "points", "bound"),
    [
        ("empty", 6, 0.015),
        ("flooded", 6, 0.03),
        slow("bubble", 6, 0.01),
        slow("empty", 12, 0.005),
        slow("flooded", 12, 0.01),
    ],
)
def test_a_round_cavity_needs_no_fine_grid(name, points, bound):
    traces = circles.run(CIRCLES[name], spacing=WAVELENGTH / points).traces
    assert measured(circles.misfits(CIRCLES[name], traces)["around"]) < bound


@pytest.mark.parametrize("name", ["empty", slow("flooded"), slow("bubble")])
def test_the_automatic_spacing_reaches_the_tolerance(name):
    result, warnings = warnings_by_cause(circles.run, CIRCLES[name])
    assert measured(WAVELENGTH / min(result.plan.spacing)) < 24
    assert measured(circles.misfits(CIRCLES[name], result.traces)["around"]) < 0.01
    assert not warnings


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cavity", "flooded"])
def test_the_misfit_around_a_sphere_falls_with_the_spacing(name):
    sphere = spheres.CASES[name]
    coarse, fine = (spheres.misfit(sphere, spheres.run(sphere, spacing=WAVELENGTH / n).traces) for n in (6, 12))
    assert measured(fine) < min(0.01, measured(coarse) / 2)


def test_a_coarse_grid_warns_of_the_walls():
    result, warnings = warnings_by_cause(circles.run, FLOODED, spacing=WAVELENGTH / 4.5)
    assert "finer spacing" in warnings[wg.causes.WallsWarning]
    assert 1 / 3 < measured(result.plan.predicted_misfit / circles.misfits(FLOODED, result.traces)["around"]) < 3


def vacuum_model():
    with_air = circles.model(EMPTY, 2.5)
    vp, vs, rho = (np.where(with_air.vs > 0, values, 0) for values in (with_air.vp, with_air.vs, with_air.rho))
    return wg.Model(vp, 2.5, vs=vs, rho=rho)


def test_air_and_vacuum_are_the_same_void():
    shot, time = circles.survey(EMPTY)
    models = circles.model(EMPTY, 2.5), vacuum_model()
    air, vacuum = (wg.simulate(model, shot, time[80], spacing=COARSE).traces["vz"] for model in models)
    assert misfit(vacuum, air) < 1e-6


@pytest.mark.slow
def test_hydrophones_and_geophones_in_a_flooded_cavity():
    shot, time = circles.survey(FLOODED)
    places = FLOODED.x + 1j * FLOODED.z + np.array([20, 60j, -90, 110 * np.exp(-0.7j)])
    shot = wg.Shot(shot.sources, wg.Receivers(x=places.real, z=places.imag, record=("pressure", *MOTION)))
    model = circles.model(FLOODED, circles.FINE)
    traces = wg.simulate(model, shot, time[-1], sample_interval=time[1], spacing=WAVELENGTH / 12).traces
    exact = circles.seismograms(FLOODED, shot, time)
    assert measured(max(misfit(traces[name], exact[name]) for name in traces)) < 0.02


@pytest.mark.slow
def test_a_force_in_a_flooded_cavity_is_reciprocal_to_a_geophone_there():
    inside, outside = (FLOODED.x + 40, FLOODED.z - 70), (44.0, 116.0)
    time = circles.survey(FLOODED)[1]
    frequency = 1 / (16 * time[1])
    shot = shoot("force_x", frequency, inside, *outside, "vz")
    model = circles.model(FLOODED, circles.FINE)
    result = wg.simulate(model, shot, time[-1], sample_interval=time[1], spacing=WAVELENGTH / 12)
    exact = circles.seismograms(FLOODED, shoot("force_z", frequency, outside, *inside, "vx"), time)
    assert measured(misfit(result.traces["vz"], exact["vx"])) < 0.02


@pytest.mark.parametrize("name", ["empty", slow("flooded")])
def test_a_snapshot_is_right_up_to_the_wall(name):
    circle = CIRCLES[name]
    (shot, time), moment = circles.survey(circle), 60
    model = circles.model(circle, 2.5)
    result = wg.simulate(model, shot, time[moment], spacing=WAVELENGTH / 10, snapshots=[time[moment]])
    z, x = 2.5 * np.indices(model.shape)
    gap = np.hypot(x - circle.x, z - circle.z) - circle.radius
    is_seen = (np.abs(gap) > 2.5) & (np.abs(gap) < 15) & (np.arange(gap.size).reshape(gap.shape) % 37 == 0)
    seen = wg.Shot(shot.sources, wg.Receivers(x=x[is_seen], z=z[is_seen]))
    exact = circles.seismograms(circle, seen, time)["vz"][:, moment]
    snapshot = result.snapshots["vz"][0]
    assert measured(misfit(snapshot[is_seen], exact)) < 0.04
    assert snapshot[gap < 0].any() == (name == "flooded")


class TestRefusals:
    shot, time = circles.survey(EMPTY)
    in_the_cavity = wg.Receivers(x=[100, EMPTY.x], z=EMPTY.z, record="vz")

    def test_a_receiver_in_a_vacuum(self):
        with pytest.raises(ValueError, match=r"Receiver 1 at .* is in a vacuum"):
            wg.plan(vacuum_model(), replace(self.shot, receivers=self.in_the_cavity), 1)

    def test_a_receiver_in_air_has_the_air_simulated(self):
        shot = replace(self.shot, receivers=self.in_the_cavity)
        _, warnings = warnings_by_cause(wg.simulate, circles.model(EMPTY, 5), shot, 0.1, spacing="model")
        assert wg.causes.AirWarning in warnings

    @pytest.mark.parametrize("options", [{"surfaces": "image"}, {"operator": "recursive-3-1"}, {"staggered": False}])
    def test_a_vacuum_on_a_rectangular_grid(self, options):
        with pytest.raises(ValueError, match="vacuum under the ground"):
            wg.plan(vacuum_model(), self.shot, 1, **options)
