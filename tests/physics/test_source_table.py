"""Many sources in one shot, each with its own amplitude and delay."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import wavegpu as wg
from tests.support import FREE, misfit
from wavegpu._grid.axis import Axis
from wavegpu._grid.stencils import Stencils, spread
from wavegpu._numerics.mirrors import PERIODIC, Symmetry
from wavegpu._numerics.sinc import Sinc
from wavegpu._scheme import emissions

VP, VS, RHO = 2500.0, 1400.0, 2100.0
SOLID = wg.Model(np.full((70, 90), VP), 10, vs=VS, rho=RHO)
WAVELET = wg.Ricker(10)
KINDS = ("explosion", "force_x", "pressure", wg.MomentTensor(xx=1, zz=-0.4, xz=0.7), wg.MomentTensor(xz=1))
RECEIVERS = wg.Receivers(x=np.linspace(150, 750, 7), z=110, record=("vx", "vz"))


def rupture(kinds, count=12):
    """Return sources along a line that fire one after the other, with amplitudes of either sign."""
    amplitudes = np.random.default_rng(3).uniform(-2, 3, count)
    return [
        wg.Source(
            x=300 + 23 * n, z=400 + 7 * n, wavelet=WAVELET, kind=kinds[n % len(kinds)], amplitude=size, delay=0.011 * n
        )
        for n, size in enumerate(amplitudes)
    ]


def one_by_one(shot, time, solution):
    """Return the sum of each source's exact traces at a strength of 1 and no delay, scaled and shifted here."""
    total = dict.fromkeys(shot.receivers.record, 0)
    for source in shot.sources:
        plain = wg.Shot(replace(source, amplitude=1, delay=0), shot.receivers)
        for name, values in solution(plain, time - source.delay).items():
            total[name] = total[name] + source.amplitude * values
    return total


def full_space(shot, time):
    return wg.analytic.elastic(shot, time, vp=VP, vs=VS, rho=RHO)


@pytest.mark.parametrize("kinds", [KINDS[3:], KINDS[1:2], KINDS[2:3]], ids=["moments", "forces", "charges"])
def test_a_rupture_is_the_sum_of_its_exact_sources(kinds):
    shot = wg.Shot(rupture(kinds), RECEIVERS)
    result = wg.simulate(SOLID, shot, 0.8)
    expected = one_by_one(shot, result.time, full_space)
    for name, values in expected.items():
        assert misfit(result.traces[name], values) < 0.01
        assert misfit(full_space(shot, result.time)[name], values) < 1e-6


def test_a_delayed_source_has_its_near_field_too():
    source = wg.Source(x=452, z=347, wavelet=WAVELET, kind="force_z", amplitude=-3, delay=0.0837)
    shot = wg.Shot(source, wg.Receivers(x=[459, 465], z=350, record="vz"))
    result = wg.simulate(SOLID, shot, 0.5)
    assert misfit(result.traces["vz"], one_by_one(shot, result.time, full_space)["vz"]) < 0.01


def test_a_delay_is_a_later_wavelet_on_every_back_end(backend):
    model = wg.Model(np.full((24, 30), VP), 10, vs=VS, rho=RHO)
    receivers = wg.Receivers(x=[60, 250], z=40, record="vz")
    options = {"backend": backend, "spacing": "model"}
    delayed = wg.Source(x=150, z=130, wavelet=wg.Ricker(10, 0.15), kind="explosion", amplitude=2, delay=0.03)
    later = replace(delayed, wavelet=wg.Ricker(10, 0.18), amplitude=1, delay=0)
    first, second = (wg.simulate(model, wg.Shot(source, receivers), 0.3, **options) for source in (delayed, later))
    assert misfit(first.traces["vz"], 2 * second.traces["vz"]) < 1e-4


def test_sources_give_the_same_traces_however_many_are_placed_at_a_time(monkeypatch):
    z = 10.0 * np.indices((60, 70))[0]
    model = wg.Model(
        VP + z, 10, vs=VS + z / 2, rho=RHO, qp=60 + z / 9, qs=40, topography=12 + 8 * np.sin(np.arange(70) / 9)
    )
    shot = wg.Shot(rupture(KINDS), wg.Receivers(x=[200, 500], depth=0, record="vz"))
    together = wg.simulate(model, shot, 0.4, boundary=FREE, spacing="model")
    monkeypatch.setattr(emissions, "SOURCES_AT_A_TIME", 1)
    singly = wg.simulate(model, shot, 0.4, boundary=FREE, spacing="model")
    assert misfit(singly.traces["vz"], together.traces["vz"]) < 1e-6


def test_a_source_that_wraps_round_periodic_sides_does_not_enlarge_the_others():
    """Stencils as long as the periodic axes would make arrays of 200 x 8 x 120 x 120 numbers, of 184 MB each."""
    axis = Axis(120, 10.0, 0.0, ("periodic", "periodic"))
    x = np.linspace(3, 1103, 200)
    wrapping = Stencils.at(x, axis, Symmetry(False, PERIODIC, PERIODIC), Sinc(radius=4, beta=6.0))
    down = Stencils(np.zeros(len(x), int), np.full((len(x), 8), 1 / 8))
    tracemalloc.start()
    try:
        points, _, weights = spread((down, wrapping, wrapping), (8, 120, 120))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 20e6
    np.testing.assert_allclose(np.bincount(points, weights), 1, atol=0.01)  # each interpolates a constant


def test_the_gradient_is_the_derivative_of_the_misfit_with_amplitudes_and_delays():
    sources = [replace(source, z=source.z - 280, x=source.x - 200) for source in rupture(KINDS[3:], 4)]
    shot = wg.Shot(sources, wg.Receivers(x=[60, 125, 330], z=140, record="vx"))
    model = wg.Model(np.full((30, 40), VP), 10, vs=VS, rho=RHO)
    options = {"dtype": "float64", "plan": wg.FixedPlan(model, {"vs": (1350, 1450)}), "sample_interval": 0.004}
    change = 0.1 * np.exp(-((np.indices(model.shape) - 13.0) ** 2).sum(axis=0) / 30)

    def traces(step):
        return wg.simulate(wg.Model(model.vp, 10, vs=VS + step * change, rho=RHO), shot, 0.4, **options).traces["vx"]

    data = 0.5 * traces(0)
    expected = (np.sum((traces(1) - data) ** 2) - np.sum((traces(-1) - data) ** 2)) / 4
    _, gradient = wg.gradient(
        model, shot, data, options.pop("sample_interval"), parameters=["vs"], exact=True, **options
    )
    assert np.sum(gradient["vs"] * change) == pytest.approx(expected, rel=1e-3)


def test_a_saved_result_keeps_amplitudes_and_delays(tmp_path):
    shot = wg.Shot(rupture(KINDS[:2], 3), RECEIVERS)
    wg.simulate(SOLID, shot, 0.2).save(tmp_path / "rupture.h5")
    assert wg.load_result(tmp_path / "rupture.h5").shot.sources == shot.sources


@pytest.mark.parametrize(
    ("keywords", "message"), [({"delay": -0.1}, "must not be negative"), ({"amplitude": np.nan}, "finite number")]
)
def test_a_bad_amplitude_or_delay_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        wg.Source(x=0, z=0, wavelet=WAVELET, **keywords)
