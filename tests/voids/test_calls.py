"""Models with voids in the calls other than `simulate`."""

from dataclasses import replace

import numpy as np
import pytest

import wavegpu as wg
from tests.physics.stacks import MOTION, shoot
from tests.support import ANY_GRID_ERROR, FREE, measured, misfit, slow
from tests.voids.cases import ALL_FREE

pytestmark = ANY_GRID_ERROR
Z, X = 5.0 * np.indices((45, 64))
IS_CAVITY = np.hypot(X - 160, Z - 110) < 32
ROCK, FILLINGS = (2600, 1400, 2200), {"empty": (0, 0, 0), "flooded": (1500, 0, 1000)}
SHOTS = [shoot("force_z", 12, (x, 190), np.arange(20, 300, 40), 30, MOTION) for x in (40, 270)]
INTERVAL, DURATION = 0.006, 0.36
EACH_FILLING = pytest.mark.parametrize("filling", ["empty", slow("flooded")])


def tunnel(filling, speed_factor=1.0):
    vp, vs, rho = (np.where(IS_CAVITY, *pair) * 1.0 for pair in zip(FILLINGS[filling], ROCK, strict=True))
    return wg.Model(np.where(IS_CAVITY, vp, speed_factor * vp), 5.0, vs=vs, rho=rho)


@EACH_FILLING
def test_verify_measures_the_misfit_of_a_coarse_grid(filling):
    options = {"sample_interval": INTERVAL, "boundary": FREE}
    coarse, fine = (wg.simulate(tunnel(filling), SHOTS[0], DURATION, spacing=h, **options).traces for h in (8, 1.5))
    verification = wg.verify(tunnel(filling), SHOTS[0], DURATION, spacing=8, **options)
    assert 0.5 < measured(verification.misfit / misfit(list(coarse.values()), list(fine.values()))) < 2


@pytest.mark.slow
def test_a_survey_of_a_free_block_is_stored_whole(tmp_path):
    options = {"sample_interval": INTERVAL, "boundary": ALL_FREE, "spacing": 7}
    wg.simulate_survey(tunnel("empty"), SHOTS, DURATION, output=tmp_path / "block.h5", **options)
    resumed = wg.simulate_survey(tunnel("empty"), SHOTS, DURATION, output=tmp_path / "block.h5", **options)
    for shot, stored in zip(SHOTS, resumed, strict=True):
        assert misfit(stored.traces["vz"], wg.simulate(tunnel("empty"), shot, DURATION, **options).traces["vz"]) < 1e-5


@pytest.mark.slow
@EACH_FILLING
def test_an_inversion_finds_the_rock_and_leaves_the_cavity(filling):
    options = {"boundary": FREE, "spacing": 7}
    true = tunnel(filling, 1 + 0.05 * np.exp(-((X - 70) ** 2 + (Z - 110) ** 2) / 40**2))
    data = wg.simulate_survey(true, SHOTS, DURATION, sample_interval=INTERVAL, **options)
    start = tunnel(filling)
    inverted = wg.invert(start, SHOTS, data, INTERVAL, iterations=5, bounds={"vp": (2400, 2900)}, **options)
    assert measured(inverted.history[-1] / inverted.history[0]) < 0.2
    np.testing.assert_array_equal(inverted.model.vp[IS_CAVITY], start.vp[IS_CAVITY])


def test_imaging_refuses_a_receiver_in_a_flooded_cavity_and_the_image_method_takes_it():
    shot = replace(SHOTS[0], receivers=wg.Receivers(x=160, z=110))
    with pytest.raises(ValueError, match="receiver lies in the fluid of a flooded cavity"):
        wg.migrate(tunnel("flooded"), shot, np.ones((1, 30)), INTERVAL, spacing=7)
    assert wg.migrate(tunnel("flooded"), shot, np.ones((1, 30)), INTERVAL, spacing=7, surfaces="image").any()
