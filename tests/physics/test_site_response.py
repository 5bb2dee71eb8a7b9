"""SH and Love waves, plane waves and periodic sides."""

import numpy as np
import pytest
from scipy.optimize import brentq

import wavegpu as wg
from tests import model_grid
from tests.physics import media
from tests.support import FREE, assert_same, ignoring, measured, misfit, slow, small_model, small_shot
from wavegpu import causes

PERIODIC = wg.Boundary(top="free", sides="periodic")
SOIL = {"vp": 600.0, "vs": 200.0, "rho": 1800.0, "q": 25}
ROCK = {"vp": 2000.0, "vs": 1000.0, "rho": 2300.0, "q": 200}


def two_layers(upper, lower, depth, shape, spacing, lossy=False):
    above = spacing * np.indices(shape)[0] < depth
    vp, vs, rho, q = (np.where(above, upper[name], lower[name]) for name in ("vp", "vs", "rho", "q"))
    qualities = {"qp": q, "qs": q} if lossy else {}
    return wg.Model(vp, spacing, vs=vs, rho=rho, horizons=[depth], **qualities)


def test_sh_waves_under_a_free_surface():
    model = wg.Model(np.full((50, 110), 3000.0), 12.0, vs=1500, rho=2200)
    x, z = np.array([600.0, 1200]), np.array([0.0, 400])
    shot = wg.Shot(wg.Source(x=103, z=51, wavelet=wg.Ricker(10), kind="force_y"), wg.Receivers(x=x, z=z, record="uy"))
    result = model_grid.simulate(model, shot, 1.1, boundary=FREE)
    waves = (media.constant_q_pressure(1500, x - 103, z - depth, qp=np.inf, q_frequency=1) for depth in (51, -51))
    exact = sum(media.seismograms(wave, result.time, 10) for wave in waves) / (2200 * 1500**2)
    assert measured(misfit(result.traces["uy"], exact)) < 0.005


def test_love_waves_follow_their_dispersion_curve():
    """The frequencies lie below the first overtone, which starts at 12.5 Hz."""
    upper, lower = ROCK | {"vs": 600.0, "rho": 1900.0}, ROCK
    x = np.arange(1500.0, 2500, 10)
    source = wg.Source(x=50, z=0, wavelet=wg.Ricker(7), kind="force_y")
    model = two_layers(upper, lower, 30.0, (60, 430), 6.0)
    result = model_grid.simulate(model, wg.Shot(source, wg.Receivers(x=x, z=0, record="vy")), 6.0, boundary=FREE)

    def balance(c, omega):
        inner, outer = np.sqrt(600.0**-2 - c**-2), np.sqrt(c**-2 - 1000.0**-2)
        return omega * 30 * inner - np.arctan(2300 * 1000**2 * outer / (1900 * 600**2 * inner))

    errors = []
    for omega in 2 * np.pi * np.arange(4, 11.1):
        phase = np.unwrap(np.angle(result.traces["vy"] @ np.exp(-1j * omega * result.time)))
        errors.append(-omega / np.polyfit(x, phase, 1)[0] / brentq(balance, 600.01, 999.99, (omega,)) - 1)
    assert measured(np.abs(errors).max()) < 0.002


def column(component, depth, lossy):
    """Return the transfer function from a wave that starts upward at `depth` to the surface (Kramer 1996)."""
    speed = "vp" if component[1] == "z" else "vs"

    def response(omega):
        soil, rock = (
            media.complex_speed(layer[speed], layer["q"] if lossy else np.inf, 5, omega) for layer in (SOIL, ROCK)
        )
        phase = omega * 30.7 / soil
        ratio = SOIL["rho"] * soil / (ROCK["rho"] * rock)
        return 2 * np.exp(-1j * omega * (depth - 30.7) / rock) / (np.cos(phase) + 1j * ratio * np.sin(phase))

    return response


@pytest.mark.parametrize(
    ("component", "shape", "lossy", "options"),
    [
        ("vx", (50, 4), False, {}),
        ("ay", (50, 2), True, {}),
        ("uz", (50, 23), True, {"spacing": "auto"}),
        slow("vy", (50, 3, 4), True, {}),
    ],
    ids=str,
)
def test_a_soil_column_has_its_transfer_function(component, shape, lossy, options):
    model = two_layers(SOIL, ROCK, 30.7, shape, 2.5, lossy)
    receivers = wg.Receivers(x=1.3, y=2 if len(shape) == 3 else None, z=0, record=component)
    shot = wg.Shot(wg.PlaneWave(z=90.3, wavelet=wg.Ricker(5), component=component), receivers)
    result = model_grid.simulate(model, shot, 10.0, boundary=PERIODIC, **options)
    response = column(component, 90.3, lossy)
    trace = result.traces[component][0]
    assert measured(misfit(trace, media.seismograms(response, result.time, 5))) < 0.01
    omega = 2 * np.pi * np.linspace(1, 10, 91)
    transform = np.exp(-1j * np.outer(omega, result.time))
    ratio = np.abs(transform @ trace / (transform @ wg.Ricker(5)(result.time)))
    assert measured(np.abs(ratio / np.abs(response(omega)) - 1).max()) < 0.01


@pytest.mark.parametrize("properties", [{}, {"qp": 20}, {"rho": 1000}, {"rho": 1000, "vs": 0, "qp": 20}], ids=str)
def test_a_plane_wave_of_pressure(properties):
    shot = wg.Shot(
        wg.PlaneWave(z=503, wavelet=wg.Ricker(10), component="pressure"), wg.Receivers(x=[0, 77], z=[103, 703])
    )
    result = model_grid.simulate(
        wg.Model(np.full((70, 9), 1500.0), 12.0, **properties), shot, 0.7, boundary=wg.Boundary(sides="periodic")
    )

    def response(omega):
        return np.exp(
            -1j * omega * np.array([400, 200]) / media.complex_speed(1500, properties.get("qp", np.inf), 10, omega)
        )

    assert measured(misfit(result.traces["pressure"], media.seismograms(response, result.time, 10))) < 0.005


def test_a_plane_wave_splits_in_a_tilted_solid():
    shape = {"epsilon": 0.25, "delta": 0.0, "tilt": 35}
    model = wg.Model(np.full((80, 3), 3000.0), 12.0, vs=1500, rho=2200, **shape)
    shot = wg.Shot(wg.PlaneWave(z=803, wavelet=wg.Ricker(10)), wg.Receivers(x=5, z=103, record=("vx", "vz")))
    result = model_grid.simulate(model, shot, 0.9, boundary=wg.Boundary(sides="periodic"))
    speeds, waves = media.plane_waves(3000, 1500, 2200, angle=np.array(0.0), **shape)
    exact = waves * waves[0] @ wg.Ricker(10)(result.time - 700 / speeds[:, None])
    assert measured(misfit(np.vstack(list(result.traces.values())), exact)) < 0.005


@pytest.mark.parametrize("spacing", ["model", 13.0])
def test_periodic_sides_repeat_a_source(spacing):
    receivers = wg.Receivers(x=[3, 200, 380], z=[100, 300, 20])
    shot = wg.Shot(wg.Source(x=17, z=203, wavelet=wg.Ricker(10)), receivers)
    result = model_grid.simulate(
        wg.Model(np.full((30, 25), 2000.0), 16.0), shot, 0.8, boundary=PERIODIC, spacing=spacing
    )
    images = wg.Shot([wg.Source(x=17 + 400 * n, z=203, wavelet=wg.Ricker(10)) for n in range(-5, 6)], receivers)
    exact = wg.analytic.scalar(images, result.time, vp=2000, free_surface=True)
    assert measured(misfit(result.traces["pressure"], exact)) < 0.005


@ignoring(causes.TextureWarning)  # the model is rough
@pytest.mark.parametrize("hills", [False, True])
def test_periodic_sides_have_no_seam(hills):
    """Rolling the model and the points round changes nothing."""
    model = small_model((30, 37), "elastic")
    ground = 10 + 8 * np.sin(2 * np.pi * np.arange(37) / 37)

    def run(cells):
        arrays = {name: np.roll(getattr(model, name), cells, 1) for name in ("vp", "vs", "rho")}
        rolled = wg.Model(spacing=model.spacing, topography=np.roll(ground, cells) if hills else None, **arrays)
        source = wg.Source(x=63 + 12 * cells, z=67, wavelet=wg.Ricker(10), kind="force_z")
        shot = wg.Shot(source, wg.Receivers(x=np.array([5, 100]) + 12 * cells, z=[34, 88], record="vx"))
        return model_grid.simulate(
            rolled, shot, 0.5, boundary=wg.Boundary(top="free", sides="periodic", bottom="rigid"), dt=5e-4
        )

    assert_same(run(18), run(0), 1e-3 if hills else 1e-5)


WAVE = wg.Shot(wg.PlaneWave(z=150, wavelet=wg.Ricker(10)), wg.Receivers(x=5, z=0, record="vx"))
UNIFORM = wg.Model(np.full((23, 37), 3000.0), 10, vs=1700, rho=2000)


@pytest.mark.parametrize(
    ("model", "shot", "options", "message"),
    [
        (UNIFORM, WAVE, {"boundary": FREE}, "A plane wave has no ends"),
        (small_model(equation="elastic"), WAVE, {}, "the same in every column"),
        (wg.Model(UNIFORM.vp, 10, rho=1000), WAVE, {}, "an S wave needs a solid"),
        (UNIFORM, WAVE, {"operator": "fourier"}, "Periodic sides need an explicit operator"),
        (UNIFORM, small_shot(2, ("force_y",) * 2, "vx"), {}, "never mix"),
    ],
)
def test_what_does_not_hold_together_is_refused(model, shot, options, message):
    with pytest.raises(ValueError, match=message):
        model_grid.simulate(model, shot, 0.1, **{"boundary": PERIODIC} | options)
