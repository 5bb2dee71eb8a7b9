"""Each time integrator has its order and its stability limit, and stays stable over long runs."""

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.support import (
    ANY_GRID_ERROR,
    BOUNDARIES,
    FREE,
    RIGID,
    data,
    ignoring,
    late_over_early,
    measured,
    misfit,
    slow,
    small_problem,
)
from wavegpu import causes
from wavegpu._numerics.integrators import INTEGRATORS


@pytest.mark.parametrize(("name", "limit"), [("leapfrog", 2), ("symplectic3", 2.666), ("rk4", 8**0.5)])
def test_stability_limits(name, limit):
    assert INTEGRATORS[name].stability_limit == pytest.approx(limit, abs=1e-3)


@ignoring(causes.DispersionWarning, causes.TextureWarning)
@pytest.mark.parametrize("equation", ["scalar", "acoustic", "elastic"])
@pytest.mark.parametrize(("integrator", "order"), [("leapfrog", 2), ("symplectic3", 3), ("rk4", 4)])
def test_order_in_time_with_a_source_acting(integrator, order, equation):
    options = {"operator": "taylor-8", "surfaces": "image", "boundary": RIGID, "dtype": "float64"}
    options["dispersion_correction"] = False
    runs = [
        model_grid.simulate(*small_problem(equation), 0.2, integrator=integrator, dt=dt, **options).traces
        for dt in (2e-4, 1e-4, 5e-5)
    ]
    for name in runs[0]:
        coarse, middle, fine = (traces[name] for traces in runs)
        assert measured(np.log2(misfit(coarse, middle) / misfit(middle, fine))) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_scalar_waves_with_each_integrator(integrator):
    shot = wg.Shot(wg.Source(x=303, z=207, wavelet=wg.Ricker(10)), wg.Receivers(x=[655, 1902], z=[150, 611]))
    result = model_grid.simulate(
        wg.Model(np.full((41, 101), 2000.0), 20.0), shot, 1.3, integrator=integrator, boundary=FREE
    )
    assert (
        measured(misfit(result.traces["pressure"], wg.analytic.scalar(shot, result.time, vp=2000, free_surface=True)))
        < 0.005
    )


def test_symplectic_dsc_keeps_its_energy_at_the_papers_courant_number():
    model = wg.Model(np.full((32, 32), 3000.0), 10.0, vs=1732, rho=2400)
    shot = wg.Shot(wg.Source(x=150, z=140, wavelet=wg.Ricker(14), kind="force_z"), wg.Receivers(x=50, z=50))
    dt = 0.684 * 10 / 3000
    options = {"operator": "dsc-9", "integrator": "symplectic3", "staggered": False, "boundary": RIGID, "dt": dt}
    energy = model_grid.simulate(model, shot, 100_000 * dt, energy=True, sample_interval=50 * dt, **options).energy[5:]
    assert measured(abs(energy[-500:].mean() / energy[:500].mean() - 1)) < 1e-3


def long_run(model, shot, steps, **options):
    """Return the late amplitude over the early one, after at least so many steps."""
    plan = model_grid.plan(model, shot, 3.0, **options)
    if "rows: " not in plan.notes.get("surfaces", ""):  # on a rectangular grid, a longer record would change these
        options = {"stretch": plan.stretch, "operator": plan.operator, **options}
    result = model_grid.simulate(model, shot, 1.02 * steps * plan.dt, **options)
    assert result.plan.steps >= steps
    return late_over_early(result, shot.receivers.record[0])


@ANY_GRID_ERROR
@pytest.mark.parametrize("boundary", ["pml", "free", "sponge"])
@pytest.mark.parametrize(
    ("equation", "options"),
    [
        ("scalar", {"integrator": "symplectic3"}),
        ("scalar", {"integrator": "rk4"}),
        ("acoustic", {"operator": "recursive-3-1"}),
        slow("elastic", {"integrator": "symplectic3", "staggered": False}),
        slow("elastic", {"integrator": "rk4"}),
        ("marine", {"operator": "recursive-3-1"}),
    ],
    ids=str,
)
def test_no_growth_in_absorbers(equation, options, boundary):
    options = {"operator": "taylor-8", "surfaces": "image", "boundary": BOUNDARIES[boundary], **options}
    if equation == "scalar":
        assert long_run(*small_problem(equation), 10_000, **options) < 1
    else:  # these coarse grids trap a little for ever, whose peaks come and go
        energy = model_grid.simulate(*small_problem(equation), 15.0, energy=True, sample_interval=0.1, **options).energy
        assert energy[-15:].max() < max(energy[15:30].max(), 1e-9 * energy.max())


def probing(model, frequency, depth):
    """Return a shot with receivers all over the model and along its edges."""
    (_, bottom), (_, right) = model.extent.values()
    receivers = wg.Receivers(x=np.linspace(0, right, 9)[:, None], z=np.linspace(0, bottom, 6), record="vz")
    return wg.Shot(wg.Source(x=right / 2, z=depth, wavelet=wg.Ricker(frequency), kind="force_z"), receivers)


@ANY_GRID_ERROR
@pytest.mark.parametrize("options", [{}, slow({"surfaces": "image", "stretch": None})], ids=["conforming", "mirror"])
def test_a_layered_land_model_runs_50000_steps(options):
    layer = np.searchsorted([4, 12, 25], np.arange(45), side="right")[:, None].repeat(70, axis=1)
    vp, vs, rho = np.array([[900, 2200, 1800, 4000], [350, 1200, 800, 2300], [1700, 2100, 2000, 2500]])[:, layer]
    model = wg.Model(vp, 5.0, vs=vs, rho=rho)
    assert measured(long_run(model, probing(model, 6, 20), 50_000, boundary=FREE, **options)) < 1


@ANY_GRID_ERROR
@pytest.mark.slow
def test_marmousi2_runs_50000_steps():
    arrays = {n: np.fromfile(data(f"marmousi2_12.5m/{n}.f32"), "<f4").reshape(1361, 281).T for n in ("vp", "vs", "rho")}
    model = wg.Model(spacing=12.5, **arrays)
    assert measured(long_run(model, probing(model, 2.5, 440), 50_000, boundary=FREE)) < 1
