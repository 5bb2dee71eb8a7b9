"""Imaging under rough ground and across horizons."""

import numpy as np
import pytest

import wavegpu as wg
from tests.imaging.cases import recomputing_within
from tests.physics.grounds import rough_model, undulating
from tests.support import ignoring, measured, misfit, slow

MODEL = rough_model("scalar", (30, 33))
DVP = undulating((30, 33), 0, 20, 1, 5)
SHOT = wg.Shot(wg.Source(x=63, depth=25, wavelet=wg.Ricker(15)), wg.Receivers(x=[3, 150, 300], depth=[9, 60, 220]))
EDGES = {"pml": wg.PML(10), "sponge": wg.Sponge(8), "rigid": "rigid"}


def options(edge, **more):
    return {"boundary": wg.Boundary(sides=EDGES[edge], bottom=EDGES[edge]), "dtype": "float64", **more}


def changed(step):
    return wg.Model(MODEL.vp + step * DVP, 10, topography=MODEL.topography, horizons=MODEL.horizons)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("edge", "spacing"), [*((edge, None) for edge in EDGES), slow("pml", 14.0)])
@ignoring(wg.causes.AbsorbersWarning, wg.causes.SurfacesWarning)
def test_born_is_the_derivative_of_simulate_and_migration_its_transpose(edge, spacing, exact):
    more = options(edge, spacing=spacing)
    plus, minus = (wg.simulate(changed(s), SHOT, 0.4, sample_interval=0.004, **more).traces for s in (1e-3, -1e-3))
    born = wg.born(MODEL, DVP, SHOT, 0.4, sample_interval=0.004, exact=exact, **more).traces["pressure"]
    assert measured(misfit(born, (plus["pressure"] - minus["pressure"]) / 2e-3)) < (1e-7 if exact else 1e-5)
    data = np.random.default_rng(0).normal(size=born.shape)
    image = wg.migrate(MODEL, SHOT, data, 0.004, exact=exact, **more)
    assert np.vdot(image, DVP) == pytest.approx(np.vdot(born, data), rel=1e-10)
    assert not image[10.0 * np.arange(30)[:, None] < MODEL.topography].any()


@pytest.mark.parametrize("compiled", ["cpu", slow("cuda")], indirect=True)
def test_the_back_ends_agree_with_checkpoints_too(compiled):
    more = options("rigid", dtype="float32")
    data = wg.simulate(changed(1), SHOT, 0.12, sample_interval=0.004, **more)

    def born_and_gradient(backend):
        born = wg.born(MODEL, DVP, SHOT, 0.12, backend=backend, **more).traces["pressure"]
        return born, wg.gradient(MODEL, SHOT, data, 0.004, backend=backend, **more)[1]

    with recomputing_within(3e5):
        recomputed = born_and_gradient(compiled)
    for actual, expected in zip(recomputed, born_and_gradient("numpy"), strict=True):
        assert misfit(actual, expected) < 1e-3


def test_a_scatterer_under_hills_is_imaged_in_its_place():
    model, dvp = wg.Model(np.full((40, 70), 2000.0), 10, topography=undulating(70, 50, 20, 7, 1)), np.zeros((40, 70))
    dvp[28, 33] = 100
    spread = wg.Receivers(x=np.arange(0, 690, 15), depth=12)
    shots = [wg.Shot(wg.Source(x=x, depth=15, wavelet=wg.Ricker(15)), spread) for x in (100, 350, 600)]
    data = [wg.born(model, dvp, shot, 0.65, sample_interval=0.004) for shot in shots]
    assert wg.migrate(model, shots, data, 0.004, illumination=True).argmax() == dvp.argmax()


@ignoring(wg.causes.InterfacesWarning, wg.causes.RoughGroundWarning)
def test_an_operator_that_cannot_follow_is_refused():
    with pytest.raises(ValueError, match="cannot with operator='fourier'"):
        wg.born(MODEL, DVP, SHOT, 0.1, operator="fourier")
