"""Elastic and acoustic waves against exact solutions, reciprocity and the balance of energy."""

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.support import COARSE_INTERFACES, FREE, RIGID, ignoring, measured, misfit, small_problem

SOLID = {"vp": 2000.0, "vs": 1155.0, "rho": 2000.0}
RICKER = wg.Ricker(10)
KINDS = ["force_x", "force_z", "explosion", "pressure", wg.MomentTensor(xx=1e9, zz=-5e8, xz=2e9)]


def uniform(shape, spacing, vp, **properties):
    return wg.Model(np.full(shape, vp), spacing, **properties)


def worst_misfit(traces, exact):
    return max(misfit(traces[name], exact[name]) for name in exact)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_full_space_at_five_points_per_s_wavelength(kind):
    receivers = wg.Receivers(x=[1411, 1203, 333], z=[350, 1102, 1399], record=("vx", "vz", "ux", "uz", "pressure"))
    shot = wg.Shot(wg.Source(x=103, z=97, wavelet=RICKER, kind=kind), receivers)
    result = model_grid.simulate(uniform((155, 155), 1155 / 25 / 5, **SOLID), shot, 1.7)
    assert measured(worst_misfit(result.traces, wg.analytic.elastic(shot, result.time, **SOLID))) <= 0.005


NEAR = wg.Shot(
    wg.Source(x=103, z=97, wavelet=RICKER, kind="force_z"),
    wg.Receivers(x=[333, 401], z=[150, 311], record=("vx", "uz")),
)


@pytest.mark.parametrize(
    "options",
    [
        *({"operator": name} for name in ("taylor-8", "cgopd-9", "dsc-9", "recursive-3-1", "fourier")),
        *({"operator": name, "staggered": False} for name in ("auto", "recursive-3-1", "fourier")),
        *({"integrator": name} for name in ("symplectic3", "rk4")),
        {"spacing": "auto"},
        {"spacing": (6.0, 9.0)},
        {"boundary": wg.Boundary(top=wg.Sponge(120), sides=wg.Cerjan(120))},
    ],
    ids=str,
)
def test_every_discretisation_gives_the_exact_solution(options):
    result = model_grid.simulate(uniform((46, 56), 8.0, **SOLID), NEAR, 0.7, **options)
    assert worst_misfit(result.traces, wg.analytic.elastic(NEAR, result.time, **SOLID)) <= 0.005


@pytest.mark.parametrize("integrator", ["leapfrog", "symplectic3", "rk4"])
def test_snapshots_lie_on_the_models_nodes(integrator):
    names = ("vx", "uz", "pressure", "divergence", "curl")
    result = model_grid.simulate(
        uniform((46, 56), 8.0, **SOLID), NEAR, 0.4, snapshots=[0.37], snapshot_fields=names, integrator=integrator
    )

    def exact(dz=0.0, dx=0.0):
        receivers = wg.Receivers(x=8.0 * np.arange(56) + dx, z=240 + dz, record=("vx", "vz", "uz", "pressure"))
        return {k: v[:, 0] for k, v in wg.analytic.elastic(wg.Shot(NEAR.sources, receivers), [0.37], **SOLID).items()}

    expected, down, up, right, left = exact(), exact(dz=0.05), exact(dz=-0.05), exact(dx=0.05), exact(dx=-0.05)
    expected["divergence"] = (right["vx"] - left["vx"] + down["vz"] - up["vz"]) / 0.1
    expected["curl"] = (down["vx"] - up["vx"] - right["vz"] + left["vz"]) / 0.1
    assert max(misfit(result.snapshots[name][0, 30], expected[name]) for name in names) < 0.005


@pytest.mark.parametrize("kind", ["pressure", "explosion"])
@pytest.mark.parametrize("boundary", [FREE, RIGID], ids=["free", "rigid"])
def test_a_fluid_gives_the_same_pressure_in_all_three_solvers(boundary, kind):
    z, x = np.mgrid[:61, :81]
    vp = 1500 + 600 * np.sin(z / 25) ** 2 + 3 * x
    shot = wg.Shot(wg.Source(x=203, z=17, wavelet=RICKER, kind=kind), wg.Receivers(x=[90, 700], z=[5, 433]))
    scalar, acoustic, elastic = (
        model_grid.pressure(wg.Model(vp, 10.0, **properties), shot, 0.9, boundary=boundary)
        for properties in ({}, {"rho": 1030}, {"rho": 1030, "vs": 0})
    )
    assert measured(max(misfit(acoustic, scalar), misfit(elastic, scalar))) <= 0.005


@pytest.mark.parametrize("properties", [{}, {"vs": 0}], ids=["acoustic", "elastic"])
def test_a_density_contrast_reflects_with_the_exact_coefficient(properties):
    """With equal speeds that is (rho2 - rho1) / (rho2 + rho1) at every angle, so an image source is exact."""
    rho = np.where(np.arange(121)[:, None] < 80, 1000, np.full(161, 3000))
    shot = wg.Shot(wg.Source(x=100, z=100, wavelet=RICKER), wg.Receivers(x=[150, 700], z=[200, 120]))
    result = model_grid.simulate(wg.Model(np.full(rho.shape, 2000), 5.0, rho=rho, **properties), shot, 0.8)
    image = wg.Shot(wg.Source(x=100, z=2 * 397.5 - 100, wavelet=RICKER), shot.receivers)
    direct, mirrored = (wg.analytic.scalar(s, result.time, vp=2000) for s in (shot, image))
    assert measured(misfit(result.traces["pressure"] - direct, 0.5 * mirrored)) < 0.01


def sea_floor(spacing=8.0):
    z, x = spacing * np.mgrid[: round(400 / spacing) + 1, : round(600 / spacing) + 1]
    rock = z > 150 + 0.1 * x
    return wg.Model(np.where(rock, 2600, 1500), spacing, vs=rock * 1400, rho=np.where(rock, 2200, 1000))


def one_trace(model, kind, start, component, end, wavelet=RICKER, **options):
    shot = wg.Shot(wg.Source(wavelet=wavelet, kind=kind, **start), wg.Receivers(record=component, **end))
    return model_grid.simulate(model, shot, 0.8, boundary=FREE, **options).traces[component]


@COARSE_INTERFACES
@ignoring(wg.causes.StaircaseWarning)
def test_reciprocity_across_a_sea_floor():
    water, rock = {"x": 111.0, "z": 63.0}, {"x": 477.0, "z": 305.0}
    down = one_trace(sea_floor(), "force_z", water, "vx", rock)
    assert measured(misfit(down, one_trace(sea_floor(), "force_x", rock, "vz", water))) < 1e-3


@COARSE_INTERFACES
def test_resampling_density_keeps_the_seismogram():
    fine = sea_floor(2.5)
    trace = (
        wg.Model(fine.vp, 2.5, rho=fine.rho),
        "pressure",
        {"x": 111.0, "z": 63.0},
        "pressure",
        {"x": 477.0, "z": 40.0},
    )
    assert measured(misfit(one_trace(*trace, spacing=7.0), one_trace(*trace))) < 0.02


@pytest.mark.parametrize(("integrator", "dt"), [("leapfrog", None), ("symplectic3", None), ("rk4", 0.001)])
@pytest.mark.parametrize("vs", [None, 1155.0], ids=["acoustic", "elastic"])
def test_energy_is_the_work_that_the_force_has_done(vs, integrator, dt):
    """At its longest step RK4 damps the near field, which does work that is never stored."""
    shot = wg.Shot(NEAR.sources, wg.Receivers(x=103, z=97, record="vz"))
    model = uniform((46, 56), 8.0, vp=2000.0, vs=vs, rho=2000.0)
    result = model_grid.simulate(
        model, shot, 0.7, boundary=RIGID, energy=True, integrator=integrator, dt=dt, sample_interval=0.002
    )
    work = 0.002 * result.traces["vz"][0] @ RICKER(result.time)
    np.testing.assert_allclose(result.energy[result.time > 0.3], work, rtol=2e-3)


@COARSE_INTERFACES
def test_energy_leaves_through_the_absorbers():
    energy = model_grid.simulate(*small_problem("marine"), 1.5, energy=True, spacing=6.0).energy
    assert energy[-1] < 1e-4 * energy.max()


@ignoring(wg.causes.AirWarning, wg.causes.DispersionWarning, wg.causes.InterfacesWarning, wg.causes.SurfacesWarning)
@pytest.mark.parametrize("operator", ["taylor-8", "recursive-3-1"])
def test_the_time_step_allows_for_air_over_water(operator):
    """A receiver in the air keeps it in the model."""
    air = np.arange(40)[:, None] < np.full(50, 15)
    model = wg.Model(np.where(air, 340, 1500), 10.0, rho=np.where(air, 1.2, 1000))
    shot = wg.Shot(wg.Source(x=200, z=250, wavelet=RICKER), wg.Receivers(x=300, z=[50, 300]))
    energy = model_grid.simulate(model, shot, 4.0, boundary=RIGID, energy=True, operator=operator).energy
    assert energy[-1] == pytest.approx(energy[len(energy) // 2], rel=1e-3)
