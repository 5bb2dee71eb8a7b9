"""A model means one medium, however its arrays say it and whichever shots are fired in it."""

import numpy as np
import pytest

import wavegpu as wg
from tests.physics import media
from tests.physics.layered import Layer, seismograms
from tests.support import FREE, measured, misfit, pressure

UNIFORM = np.full((26, 30), 2000.0)
WELL = wg.Receivers(x=420, z=[50, 200, 350])


def shot_with(wavelet):
    return wg.Shot(wg.Source(x=15, z=200, wavelet=wavelet), WELL)


def reference_frequency(wavelet, duration, **options):
    """Return the frequency in Hz at which the plan says that the model's speeds hold."""
    plan = wg.plan(wg.Model(UNIFORM, 15, qp=40), shot_with(wavelet), duration, backend="numpy", **options)
    return float(plan.notes["attenuation"].split("those at")[1].split()[0])


@pytest.mark.parametrize("shear", [{"vs": 0}, {"vs": 0 * UNIFORM, "gamma": 0.1, "qs": 0}], ids=["number", "array"])
def test_anisotropy_with_no_shear_speed_gives_pseudo_acoustic_waves(shear):
    """In an elliptic medium the field is the isotropic one, with x shrunk by the root of 1 + 2 epsilon."""
    model = wg.Model(UNIFORM, 15, rho=2000, epsilon=0.22, delta=0.22, **shear)
    result = wg.simulate(model, shot_with(wg.Ricker(10)), 0.5)
    response = media.constant_q_pressure(2000, (WELL.x - 15) / 1.2, WELL.z - 200, qp=np.inf, q_frequency=1)
    assert measured(misfit(result.traces["pressure"], media.seismograms(response, result.time, 10) / 1.2)) < 0.01


@pytest.mark.parametrize("quality", [1e5, 1e7, 1e9, 1e16, 1e30, 1e300])
def test_a_huge_q_is_no_attenuation(quality):
    shot = shot_with(wg.Ricker(10))
    result = wg.simulate(wg.Model(UNIFORM, 15, qp=quality), shot, 0.5, backend="numpy")
    assert misfit(result.traces["pressure"], wg.analytic.scalar(shot, result.time, vp=2000)) < 0.01


def test_a_huge_q_beside_a_low_one_is_no_attenuation_there():
    lossy = np.indices(UNIFORM.shape)[1] > 12
    huge, infinite = (wg.Model(UNIFORM, 15, qp=np.where(lossy, 30, quality)) for quality in (1e30, np.inf))
    traces = (pressure(model, shot_with(wg.Ricker(10)), 0.5, backend="numpy") for model in (huge, infinite))
    assert misfit(*traces) < 1e-5


@pytest.mark.parametrize("duration", [2, 7])
@pytest.mark.parametrize(
    ("moment", "peak"),
    [
        # The second derivatives have the spectra f exp(-(0.1 pi f)^2), f / (1 + (f / 2)^2) and sin(0.4 pi f).
        (lambda t: np.cumsum(np.exp(-(((t - 0.5) / 0.1) ** 2))), 10 / np.pi / np.sqrt(2)),
        (lambda t: 1 - (1 + 4 * np.pi * t) * np.exp(-4 * np.pi * t), 2.0),
        (lambda t: np.clip(t / 0.4, 0, 1), 1.25),
    ],
    ids=["Gaussian", "Brune", "ramp"],
)
def test_the_speeds_of_a_step_moment_hold_where_its_ground_velocity_peaks(moment, peak, duration):
    wavelet = wg.Wavelet(moment(np.arange(0, 8, 0.004)), 0.004)
    assert reference_frequency(wavelet, duration, spacing="model") == pytest.approx(peak, rel=0.02)


def test_a_band_limit_leaves_the_medium_as_it_is():
    assert reference_frequency(wg.Ricker(10), 0.5, max_frequency=8) == 10


class TestShotsWithDifferentWavelets:
    shots = (shot_with(wg.Ricker(5)), shot_with(wg.Ricker(10)))

    @pytest.mark.parametrize(
        "call",
        [
            lambda model, shots: wg.simulate_survey(model, shots, 0.1),
            lambda model, shots: wg.gradient(model, shots, np.ones((2, 3, 26)), 0.004),
            lambda model, shots: wg.migrate(model, shots, np.ones((2, 3, 26)), 0.004),
        ],
        ids=["survey", "gradient", "migration"],
    )
    def test_they_need_the_frequency_of_the_speeds(self, call):
        with pytest.raises(ValueError, match=r"shot 0 peaks at 5 Hz.*q_frequency=, such as 7.07"):
            call(wg.Model(UNIFORM, 15, qp=20), self.shots)

    def test_with_it_they_see_one_medium(self):
        results = wg.simulate_survey(wg.Model(UNIFORM, 15, qp=20, q_frequency=7), self.shots, 0.9)
        response = media.constant_q_pressure(2000, WELL.x - 15, WELL.z - 200, qp=20, q_frequency=7)
        for result, frequency in zip(results, (5, 10), strict=True):
            assert misfit(result.traces["pressure"], media.seismograms(response, result.time, frequency)) < 0.01

    def test_a_delay_changes_no_medium(self):
        shots = [shot_with(wg.Ricker(10, delay=delay)) for delay in (0.15, 0.2)]
        results = wg.simulate_survey(wg.Model(UNIFORM, 15, qp=20), shots, 0.1)
        assert all("those at 10 Hz" in result.plan.notes["attenuation"] for result in results)


@pytest.mark.parametrize("above", [np.less, np.less_equal], ids=["z < floor", "z <= floor"])
@pytest.mark.parametrize("upper", [(1500, 0, 1000), (1600, 700, 1800)], ids=["water", "soil"])
def test_samples_on_a_horizon_may_be_those_of_either_layer(above, upper):
    lower, z = (2700, 1500, 2100), 10.0 * np.indices((20, 40))[0]
    vp, vs, rho = (np.where(above(z, 100), *values) for values in zip(upper, lower, strict=True))
    shot = wg.Shot(wg.Source(x=30, z=40, wavelet=wg.Ricker(10)), wg.Receivers(x=[250, 380], z=70))
    result = wg.simulate(wg.Model(vp, 10, vs=vs, rho=rho, horizons=[100]), shot, 0.7, boundary=FREE)
    exact = seismograms([Layer(0, *upper), Layer(100, *lower)], shot, result.time, free=True)
    assert measured(misfit(result.traces["pressure"], exact["pressure"])) < 0.01
