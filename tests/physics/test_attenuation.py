"""Constant Q against Kjartansson's exact solutions."""

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.physics import media
from tests.support import FREE, assert_same, measured, misfit, slow

FREQUENCY, TOP = 10.0, 25.0
ANGLES = np.radians([3, 25, 45, 70])


def fan(model, distance, record, kind="pressure"):
    """Return a shot from near a corner, and the receivers' offsets."""
    x, z = distance * np.cos(ANGLES), distance * np.sin(ANGLES)
    corner = 10.3 * model.spacing[0]
    source = wg.Source(x=corner, z=corner, wavelet=wg.Ricker(FREQUENCY), kind=kind)
    return wg.Shot(source, wg.Receivers(x=corner + x, z=corner + z, record=record)), x, z


def worst_misfit(traces, exact):
    return measured(max(map(misfit, traces, exact)))


@pytest.mark.parametrize("q", [10, 20, 100])
@pytest.mark.parametrize("rho", [None, 1800.0], ids=["scalar", "acoustic"])
def test_pressure_over_15_wavelengths(rho, q):
    model = wg.Model(np.full((205, 215), 2000.0), 2000 / TOP / 5, rho=rho, qp=q, q_frequency=8.0)
    shot, x, z = fan(model, 3000, "pressure")
    result = model_grid.simulate(model, shot, 2.0)
    exact = media.seismograms(media.constant_q_pressure(2000, x, z, qp=q, q_frequency=8.0), result.time, FREQUENCY)
    assert worst_misfit(result.traces["pressure"], exact) < 0.005
    assert f"Q of {q}," in str(result.plan)


@pytest.mark.parametrize(
    ("qp", "qs", "options"),
    [
        (40, 20, {}),
        (100, 100, {}),
        slow(20, 10, {}),
        slow(40, 20, {"integrator": "symplectic3"}),
        slow(40, 20, {"integrator": "rk4", "operator": "recursive-3-1"}),
    ],
    ids=str,
)
def test_a_force_over_15_shear_wavelengths(qp, qs, options):
    model = wg.Model(np.full((205, 215), 3000.0), 1700 / TOP / 5, vs=1700, rho=2200, qp=qp, qs=qs)
    shot, x, z = fan(model, 2550, ("vx", "vz"), "force_z")
    result = model_grid.simulate(model, shot, 2.0, **options)
    response = media.constant_q_force(3000, 1700, 2200, x, z, qp=qp, qs=qs, q_frequency=FREQUENCY)
    velocity = np.array([result.traces["vx"], result.traces["vz"]])
    assert (
        worst_misfit(velocity.swapaxes(0, 1), media.seismograms(response, result.time, FREQUENCY).swapaxes(0, 1))
        < 0.005
    )


def test_pressure_in_three_dimensions():
    model = wg.Model(np.full((30, 30, 70), 2000.0), 16.0, qp=15)
    shot = wg.Shot(wg.Source(x=103, y=207, z=222, wavelet=wg.Ricker(FREQUENCY)), wg.Receivers(x=1003, y=250, z=260))
    result = model_grid.simulate(model, shot, 0.9)
    r = np.linalg.norm([900, 43, 38])

    def response(omega):
        return np.exp(-1j * omega * r / media.complex_speed(2000, 15, FREQUENCY, omega)) / (4 * np.pi * r)

    assert worst_misfit(result.traces["pressure"], [media.seismograms(response, result.time, FREQUENCY)]) < 0.005


@pytest.mark.parametrize("anisotropy", [{}, {"epsilon": 0.2, "delta": 0.05, "tilt": 35}], ids=["isotropic", "tilted"])
def test_one_q_for_all_moduli_turns_the_frequency_complex(anisotropy):
    """The correspondence principle: every speed has the same complex factor."""
    model = wg.Model(np.full((100, 105), 3000.0), 12.0, vs=1700, rho=2200, qp=25, qs=25, **anisotropy)
    shot, x, z = fan(model, 1000, ("vx", "vz"), "force_x")
    result = model_grid.simulate(model, shot, 1.0)
    lossless = media.tti_force(3000, 1700, 2200, x, z, kind="force_x", **{"epsilon": 0, "delta": 0} | anisotropy)

    def response(omega):
        factor = media.complex_speed(1, 25, FREQUENCY, omega)
        return lossless(omega / factor) / factor

    velocity = np.array([result.traces["vx"], result.traces["vz"]])
    assert measured(misfit(velocity, media.seismograms(response, result.time, FREQUENCY))) < 0.005


def test_infinite_q_is_no_attenuation():
    shot = wg.Shot(wg.Source(x=100, z=20, wavelet=wg.Ricker(10), kind="force_z"), wg.Receivers(x=300, z=0, record="vz"))
    plain, infinite = (
        model_grid.simulate(wg.Model(np.full((30, 40), 3000.0), 10.0, vs=1700, rho=2200, **q), shot, 0.4, boundary=FREE)
        for q in ({}, {"qp": np.inf, "qs": np.full((30, 40), np.inf)})
    )
    assert_same(infinite, plain, 0)


def test_a_looser_tolerance_or_a_higher_q_takes_fewer_mechanisms():
    def mechanisms(q, tolerance):
        model = wg.Model(np.full((100, 200), 2000.0), 16.0, qp=q)
        note = model_grid.plan(model, fan(model, 1000, "pressure")[0], 2.0, tolerance=tolerance).notes["attenuation"]
        return int(note.split(" mechanism")[0][-1])

    assert mechanisms(500, 0.05) < mechanisms(20, 0.05) < mechanisms(20, 0.004)


def test_the_step_follows_the_unrelaxed_speed():
    models = [wg.Model(np.full((40, 40), 2000.0), 16.0, qp=q) for q in (np.inf, 10)]
    plain, lossy = (model_grid.plan(m, fan(m, 300, "pressure")[0], 1.0, operator="taylor-8") for m in models)
    # At the band's top the waves are already faster than at the reference frequency.
    assert lossy.stability_limit < plain.stability_limit / (TOP / FREQUENCY) ** (np.arctan(0.1) / np.pi)


@pytest.mark.parametrize(
    ("properties", "message"),
    [
        ({"qp": np.where(np.arange(16).reshape(4, 4) == 6, 0, 50)}, r"qp\[1, 2\] is 0.*Q must be positive"),
        ({"vs": 900, "rho": 2000, "qs": -5}, "qs.*is -5.*Q must be positive"),
        ({"qp": np.nan}, "qp is nan"),
        ({"qs": 30}, "qs needs vs"),
        ({"qp": 30, "q_frequency": 0}, "q_frequency=0 must be positive"),
    ],
)
def test_bad_q_is_refused(properties, message):
    with pytest.raises(ValueError, match=message):
        wg.Model(np.full((4, 4), 2000.0), 10.0, **properties)


def test_a_loss_in_shear_alone_warns_of_growth():
    model = wg.Model(np.full((30, 40), 3000.0), 10.0, vs=1700, rho=2200, qs=20)
    with pytest.warns(wg.causes.NegativeLossWarning, match="compression creates energy"):
        model_grid.simulate(model, fan(model, 150, "vz", "force_z")[0], 0.1, boundary=FREE)
