"""The medium between a model's samples is smooth where they are, and jumps midway where they jump."""

import numpy as np
import pytest

import wavegpu as wg
from benchmarks.graded_cases import FREE, basin, basin_model
from tests.cells.random_models import traces_of
from tests.support import ANY_GRID_ERROR, measured, misfit, slow
from wavegpu._grid.axis import Axis
from wavegpu._medium.jump_steps import jump_steps
from wavegpu._medium.resample import resample

FINER = 8


def refined(speeds, ends):
    """Return the places, in samples, and the speeds of a profile along x on a far finer grid."""
    nodes = FINER * len(speeds) - (0 if ends[0] == "periodic" else FINER - 1)
    grid = (Axis(4, 1.0, 0.0, (wg.PML(), wg.PML())), Axis(nodes, 1 / FINER, 0.0, ends))
    return np.arange(nodes) / FINER, resample(wg.Model(speeds + np.zeros((4, 1)), 1.0), grid).vp[1]


@pytest.mark.parametrize("ends", [(wg.PML(), wg.PML()), ("rigid", "rigid"), ("periodic", "periodic")], ids=str)
def test_a_jump_lies_midway_and_does_not_ring_between_the_samples(ends):
    samples = np.repeat([2000.0, 3000, 2200, 2000], [2, 9, 1, 8])
    places, speeds = refined(samples, ends)
    is_clear = np.abs(places % 1 - 0.5) > 0.3
    assert measured(np.abs(speeds / samples[np.rint(places).astype(int) % 20] - 1)[is_clear].max()) < 0.04
    within = places <= 19
    assert np.trapezoid(speeds[within] ** -2, places[within]) == pytest.approx(np.trapezoid(samples**-2), rel=1e-3)


@pytest.mark.parametrize(("period", "amplitude"), [(8, 0.2), (20, 0.5)])
def test_smooth_samples_are_interpolated_although_they_vary_much(period, amplitude):
    def profile(x):
        return 2000 * (1 + amplitude * np.sin(2 * np.pi * x / period)) ** -0.5

    places, speeds = refined(profile(np.arange(40)), ("periodic", "periodic"))
    assert measured(np.abs(speeds / profile(places) - 1).max()) < 0.003


@pytest.mark.parametrize("ratio", [0.8, 1.2])
def test_a_steep_gradient_that_ends_has_no_jump(ratio):
    speeds = 2000 * ratio ** np.arange(-6, 14).clip(0, 6)
    jumps = jump_steps(speeds**-2, 0, periodic=False)
    assert np.abs(jumps).max() == 0


@pytest.mark.parametrize("share", [0, 0.2, 1 / 3, 0.5, 0.8])
def test_a_jump_stays_one_if_a_sample_on_it_has_some_of_both_sides(share):
    softness = np.r_[np.ones(8), 1 + share, 2 * np.ones(8)]
    assert jump_steps(softness, 0, periodic=False).max() == pytest.approx(max(share, 1 - share))


def ground_roll(samples, has_a_bed, **options):
    """Return a shot in a steep gradient. The bed lies far below, and serves only to make the cells layered."""
    source = wg.Source(x=2000, z=2000, wavelet=wg.Ricker(0.4), kind=wg.MomentTensor(xz=1e15))
    shot = wg.Shot(source, wg.Receivers(x=[15e3, 20e3, 25e3], z=0, record=("vx", "vz")))
    smooth = basin_model((7e3, 28e3), samples)
    z = samples * np.indices(smooth.shape)[0]
    model = wg.Model(smooth.vp, samples, vs=smooth.vs, rho=smooth.rho * np.where(has_a_bed & (z > 6045), 1.1, 1))
    return wg.simulate(model, shot, 50, boundary=FREE, sample_interval=0.1, surfaces="given", **options)


@pytest.mark.parametrize(("has_a_bed", "spacing"), [(True, "auto"), slow(True, 60), slow(False, "auto")])
def test_ground_roll_in_a_steep_gradient_needs_no_fine_samples(has_a_bed, spacing):
    """From the first sample to the next, vs grows by a fifth. In a plain mirror image the misfit is 8% to 13%."""
    coarse = ground_roll(100, has_a_bed, spacing=spacing)
    assert ("layered" in coarse.plan.notes["grid"]) == has_a_bed
    assert measured(misfit(traces_of(coarse), traces_of(ground_roll(20, has_a_bed, tolerance=0.003)))) < 0.01


@ANY_GRID_ERROR
@pytest.mark.parametrize("names", [(), slow(("rho",)), slow(("vs", "rho"))], ids=["scalar", "acoustic", "elastic"])
def test_finer_grids_converge_to_the_medium_of_blocks(names):
    """A body that is a staircase gives what the same blocks do when each is sampled five times."""
    inside = np.hypot(*(np.indices((25, 31)) - [[[12.3]], [[15.6]]])) < 6
    values = {"vp": (3000.0, 2000), "vs": (1700.0, 1100), "rho": (2400.0, 1900)}
    arrays = {name: np.where(inside, *values[name]) for name in ("vp", *names)}
    blocks = {name: np.kron(array, np.ones((5, 5)))[2:-2, 2:-2] for name, array in arrays.items()}
    wavelet = wg.Ricker(8 if "vs" in names else 14)
    shot = wg.Shot(wg.Source(x=20, z=30, wavelet=wavelet), wg.Receivers(x=[40, 150, 290, 290], z=[230, 10, 20, 220]))
    expected = traces_of(wg.simulate(wg.Model(spacing=2.0, **blocks), shot, 0.5, spacing=1.5))
    coarse, fine = (
        measured(misfit(traces_of(wg.simulate(wg.Model(spacing=10.0, **arrays), shot, 0.5, spacing=h)), expected))
        for h in ("model", 2.7)
    )
    assert fine < min(0.003, coarse / 2)


def test_a_smooth_gradient_has_no_layered_cells_and_no_error_at_interfaces():
    plan = basin().plan()
    assert "layered" not in plan.notes["grid"] and "interfaces" not in plan.notes["misfit"]
    assert plan.predicted_misfit < 0.01
