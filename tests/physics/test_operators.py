"""Every family of operators in a simulation."""

import numpy as np
import pytest

import wavegpu as wg
from benchmarks.operators import misfit_after_30_wavelengths
from tests import model_grid
from tests.support import BOUNDARIES, RIGID, ignoring, late_over_early, measured, misfit, slow, small_model, small_shot
from wavegpu import causes
from wavegpu._discretisation import timestep

OPERATORS = ["taylor-8", "minimax-13", "cgopd-9", "dsc-9", "dsc-21", "recursive-3-1", "recursive-4-2", "fourier"]


@pytest.mark.parametrize("top", ["free", "rigid", "pml", wg.Sponge(100), wg.Cerjan(100)], ids=str)
@pytest.mark.parametrize("operator", OPERATORS)
def test_exact_solution(operator, top):
    shot = wg.Shot(wg.Source(x=303, z=207, wavelet=wg.Ricker(10)), wg.Receivers(x=[455, 702], z=[50, 411]))
    result = model_grid.simulate(
        wg.Model(np.full((41, 61), 2000.0), 13.0), shot, 0.6, operator=operator, boundary=wg.Boundary(top=top)
    )
    direct, ghosted = (wg.analytic.scalar(shot, result.time, vp=2000, free_surface=free) for free in (False, True))
    exact = {"free": ghosted, "rigid": 2 * direct - ghosted}.get(top, direct)
    assert misfit(result.traces["pressure"], exact) <= 0.005


@ignoring(causes.DispersionWarning)
@pytest.mark.parametrize(
    ("operator", "share"), [("recursive-3-1", 0.5), ("minimax-9", 1), ("cgopd-9", 1), ("dsc-9", 1)]
)
def test_fitted_operators_beat_taylor_at_three_points(operator, share):
    assert measured(misfit_after_30_wavelengths(operator, 3)) <= share * misfit_after_30_wavelengths("taylor-8", 3)


@ignoring(causes.AbsorbersWarning, causes.DispersionWarning)
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("operator", [*OPERATORS[:-1], slow("fourier")])
def test_no_growth_in_50000_steps(operator, boundary):
    options = {"operator": operator, "boundary": BOUNDARIES[boundary]}
    dt = model_grid.plan(small_model(), small_shot(), 1.0, **options).dt
    # A closed box keeps its energy, and its peaks come and go.
    assert late_over_early(model_grid.simulate(small_model(), small_shot(), 50_000 * dt, **options)) < (
        1.5 if boundary == "rigid" else 1
    )


@pytest.mark.parametrize("operator", OPERATORS)
def test_the_stability_limit_is_sharp(operator, monkeypatch):
    def run(share):
        monkeypatch.setattr(timestep, "automatic_step", lambda integrator, limit, worst_path: share * limit)
        result = model_grid.simulate(
            wg.Model(np.full((25, 33), 2000.0), 10.0), small_shot(), 6.0, operator=operator, boundary=RIGID
        )
        assert result.plan.dt == pytest.approx(share * result.plan.stability_limit)
        return result

    assert late_over_early(run(0.99)) < 2
    with pytest.raises(FloatingPointError):
        run(1.02)
