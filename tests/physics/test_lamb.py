"""The free surface of a solid."""

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.support import FREE, measured, misfit, reference, slow

KOSLOFF = {"vp": 2000.0, "vs": 1155.0, "rho": 2000.0}
EX2DDIR = {"vp": 3200.0, "vs": 1847.5, "rho": 2000.0}


def force(z, receivers):
    return wg.Shot(wg.Source(x=200, z=z, wavelet=wg.Ricker(10), kind="force_z"), receivers)


KOSLOFF_SHOT = force(2, wg.Receivers(x=[1600, 1200], z=[2, 675], record=("vx", "vz")))
EX2DDIR_SHOT = force(50, wg.Receivers(x=[900, 1400], z=0, record=("ux", "uz")))


def run(shot, solid, duration, **options):
    model = wg.Model(np.full((80, 181), solid["vp"]), 10.0, vs=solid["vs"], rho=solid["rho"])
    return model_grid.simulate(model, shot, duration, **{"sample_interval": 0.002, "boundary": FREE, **options})


def misfits(traces, expected):
    """Return the misfit of each trace, as (component, receiver)."""
    pairs = zip(traces.values(), expected, strict=True)
    return np.array([list(map(misfit, gather, expected_gather)) for gather, expected_gather in pairs])


def test_cagniard_de_hoop_matches_wavenumber_integration():
    traces = wg.analytic.lamb(KOSLOFF_SHOT, 0.002 * np.arange(1001), **KOSLOFF)
    assert measured(misfits(traces, np.load(reference("lamb_kosloff.npy"))).max()) < 3e-4


def test_cagniard_de_hoop_matches_ex2ddir():
    ux, up = (np.loadtxt(reference(f"lamb_ex2ddir/U{c}_file_ascii")).reshape(2, 3000) for c in "xz")
    traces = wg.analytic.lamb(EX2DDIR_SHOT, 5e-4 * np.arange(1, 3001), **EX2DDIR)
    assert measured(misfits(traces, [ux, -up]).max()) < 1e-3


def against_exact(shot, solid, duration, **options):
    result = run(shot, solid, duration, **options)
    return misfits(result.traces, wg.analytic.lamb(shot, result.time, **solid).values())


@pytest.mark.slow
def test_as_kosloff_set_it():
    errors = against_exact(
        KOSLOFF_SHOT,
        KOSLOFF,
        2.0,
        operator="recursive-3-1",
        integrator="rk4",
        surfaces="image",
        stretch=wg.Stretch(50, 0.1),
    )
    assert measured(errors[:, 0].max()) <= 0.025
    assert measured(errors[:, 1].max()) <= 0.01


@pytest.mark.parametrize(
    ("shot", "solid", "duration"),
    [(KOSLOFF_SHOT, KOSLOFF, 2.0), (EX2DDIR_SHOT, EX2DDIR, 1.5), (KOSLOFF_SHOT, {**KOSLOFF, "vp": 1155 * 6**0.5}, 2.0)],
    ids=["kosloff", "ex2ddir", "poisson-0.4"],
)
@pytest.mark.parametrize(("surfaces", "limit"), [("auto", 0.01), slow("image", 0.03)])
def test_with_defaults(shot, solid, duration, surfaces, limit):
    assert measured(against_exact(shot, solid, duration, surfaces=surfaces).max()) <= limit


@pytest.mark.parametrize("depth", [0.0, 1.7, 23.0])
@pytest.mark.parametrize("kind", ["force_x", "explosion", wg.MomentTensor(xx=1, zz=-2, xz=3)], ids=str)
def test_any_source_at_or_near_the_surface(kind, depth):
    receivers = wg.Receivers(x=[50, 520], z=[0, 31], record=("vx", "vz", "pressure"))
    shot = wg.Shot(wg.Source(x=400, z=depth, wavelet=wg.Ricker(10), kind=kind), receivers)
    assert measured(against_exact(shot, KOSLOFF, 0.7).max()) <= 0.03


def test_snapshots_hide_the_stretch():
    result = run(KOSLOFF_SHOT, KOSLOFF, 0.5, snapshots=[0.5], surfaces="image")
    column = force(2, wg.Receivers(x=560, z=10.0 * np.arange(0, 40, 4), record="vz"))
    assert misfit(result.snapshots["vz"][0, :40:4, 56], wg.analytic.lamb(column, [0.5], **KOSLOFF)["vz"][:, 0]) < 0.02
    assert "times the steps" in str(result.plan)


def test_an_unstretched_surface_is_never_silent():
    with pytest.warns(wg.AccuracyWarning, match="Rayleigh"):
        run(KOSLOFF_SHOT, KOSLOFF, 0.5, surfaces="image", stretch=None)


@pytest.mark.parametrize("spacing", ["model", "auto"])
def test_the_automatic_choices_give_way_to_a_given_step(spacing):
    with pytest.warns(wg.AccuracyWarning, match="Rayleigh"):
        plan = run(KOSLOFF_SHOT, KOSLOFF, 0.1, dt=0.0023, spacing=spacing).plan
    assert plan.dt == 0.0023 < plan.stability_limit < 0.0025
