"""The model on a coarser or a finer grid: effective media, no overshoot, and fluids that stay fluid."""

import gc
import weakref

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.support import FREE, measured, misfit
from wavegpu._grid.axis import Axis
from wavegpu._medium import resample as resample_module
from wavegpu._medium.resample import resample


def on_grid(model, spacing):
    ends = (wg.PML(), wg.PML())
    grid = tuple(Axis(int(high / spacing) + 1, spacing, 0.0, ends) for _, high in model.extent.values())
    return resample(model, grid)


def test_fine_layers_average_to_their_effective_medium():
    vp = np.tile([[1500.0], [3000.0]], (100, 50))
    np.testing.assert_allclose(on_grid(wg.Model(vp, 1.0), 8.0).vp[9:-9], np.mean(vp**-2) ** -0.5, rtol=2e-3)


@pytest.mark.parametrize("spacing", [0.6, 3.3])
def test_a_strong_contrast_does_not_overshoot(spacing):
    vp = np.full((80, 80), 340.0)
    vp[30:, 41:] = 6000
    assert on_grid(wg.Model(vp, 1.0), spacing).vp.max() < 1.03 * 6000


@pytest.mark.parametrize("spacing", [0.6, 3.3])
def test_fluids_stay_fluid_and_solids_solid(spacing):
    rock = np.arange(80)[:, None] >= np.full(80, 30)
    medium = on_grid(wg.Model(np.where(rock, 4000, 1500), 1.0, vs=rock * 2300, rho=np.where(rock, 2500, 1000)), spacing)
    np.testing.assert_array_equal(medium.vs[:, 5] > 0, spacing * np.arange(len(medium.vs)) > 29.5)
    assert (medium.vs < 0.866 * medium.vp).all()


def test_the_automatic_grid_keeps_the_seismogram_of_the_built_in_model():
    model = wg.datasets.faulted_layers(8)
    shot = wg.Shot(
        wg.Source(x=3000, z=20, wavelet=wg.Ricker(6)), wg.Receivers(x=np.r_[300:2500:100, 3500:5700:100], z=24)
    )
    coarse, fine = (
        model_grid.pressure(model, shot, 2.5, boundary=FREE, spacing=spacing) for spacing in ("auto", "model")
    )
    assert measured(misfit(coarse, fine)) < 0.01


@pytest.mark.parametrize("options", [{}, {"dt": 0.001}])
def test_a_survey_resamples_once_and_then_frees_the_medium(monkeypatch, options):
    media = []

    def watched(*arguments):
        medium = resample(*arguments)
        media.append(weakref.ref(medium))
        return medium

    monkeypatch.setattr(resample_module, "resample", watched)
    model = wg.Model(np.linspace(1500, 2500, 1200).reshape(30, 40), 10.0)
    shots = [wg.Shot(wg.Source(x=x, z=90, wavelet=wg.Ricker(10)), wg.Receivers(x=300, z=90)) for x in (100, 150)]
    gc.disable()
    try:
        wg.simulate_survey(model, shots, 0.05, spacing=12.0, backend="numpy", threads=1, **options)
        assert [medium() for medium in media] == [None]
    finally:
        gc.enable()
