"""Accelerations, strains and fibres, against differences of exact solutions."""

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.support import FREE, measured, misfit, slow

ROCK = {"vp": 3000.0, "vs": 1700.0, "rho": 2200.0}
SOURCE = wg.Source(x=203, z=111, wavelet=wg.Ricker(10), kind="force_z")
MODEL = wg.Model(np.full((60, 80), 3000.0), 13.6, vs=1700, rho=2200)  # 5 points per shortest wavelength


def gradient(points, time, quantity, source=SOURCE, solution=wg.analytic.elastic, step=0.05):
    """Return the exact motion's gradient, (component, direction, point, time), at `points`, which are (axis, point)."""
    axes = "xz" if len(points) == 2 else "xyz"

    def at(places):
        receivers = wg.Receivers(**dict(zip(axes, places, strict=True)), record=[quantity + a for a in axes])
        return np.array(list(solution(wg.Shot(source, receivers), time, **ROCK).values()))

    shifts = step * np.eye(len(axes))[..., None]
    return np.stack([(at(points + shift) - at(points - shift)) / (2 * step) for shift in shifts], axis=1)


def along_cable(corners, gauge, spacing, count, time, source=SOURCE):
    """Return the exact strain rate along a polyline, averaged over each gauge by Gauss's rule on each segment."""
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners), axis=0))]
    nodes, weights = np.polynomial.legendre.leggauss(4)
    channels = []
    for start in spacing * np.arange(count):
        cuts = np.unique(np.clip(np.r_[start, lengths, start + gauge], start, start + gauge))
        s = ((cuts[1:] + cuts[:-1])[:, None] + np.outer(np.diff(cuts), nodes)).ravel() / 2
        tangents = (np.diff(corners) / np.diff(lengths))[:, np.searchsorted(lengths, s) - 1]
        rates = gradient(np.array([np.interp(s, lengths, x) for x in corners]), time, "v", source)
        channels.append(
            np.einsum("ip,jp,ijpt,p->t", tangents, tangents, rates, np.outer(np.diff(cuts), weights).ravel())
        )
    return np.array(channels) / (2 * gauge)


def test_strains_and_accelerations_in_a_full_space():
    points = np.array([[800.0, 517, 300], [150, 604, 700]])
    shot = wg.Shot(SOURCE, wg.Receivers(x=points[0], z=points[1], record=("exx", "ezz", "exz", "ax", "az")))
    result = model_grid.simulate(MODEL, shot, 0.7)
    du = gradient(points, result.time, "u")
    exact = {"exx": du[0, 0], "ezz": du[1, 1], "exz": (du[0, 1] + du[1, 0]) / 2}
    exact |= wg.analytic.elastic(
        wg.Shot(SOURCE, wg.Receivers(x=points[0], z=points[1], record=("ax", "az"))), result.time, **ROCK
    )
    assert measured(max(misfit(result.traces[name], traces) for name, traces in exact.items())) < 0.005


ARC = np.radians(np.arange(0, 130, 12))
CABLES = {
    "straight": np.array([[300.0, 1000], [500, 620]]),
    "borehole": np.array([[700.0, 700, 900], [0, 400, 750]]),
    "curved": np.array([600 + 200 * np.cos(ARC), 450 + 200 * np.sin(ARC)]),
}


@pytest.mark.parametrize("gauge", [2.0, 50.0])
@pytest.mark.parametrize("cable", CABLES)
def test_a_fibre(cable, gauge):
    x, z = CABLES[cable]
    fibre = wg.Fibre(x=x, z=z, gauge_length=gauge, channel_spacing=97.0)
    result = model_grid.simulate(MODEL, wg.Shot(SOURCE, fibre), 0.8)
    exact = along_cable(CABLES[cable], gauge, 97.0, len(fibre), result.time)
    assert measured(max(map(misfit, result.traces["strain_rate"], exact))) < 0.005


def test_a_helix_in_three_dimensions():
    turn = np.linspace(0, 6 * np.pi, 25)
    corners = np.array([300 + 9 * np.cos(turn), 150 + 9 * np.sin(turn), 100 + 8 * turn])
    source = wg.Source(x=53, y=71, z=111, wavelet=wg.Ricker(10), kind="force_x")
    fibre = wg.Fibre(**dict(zip("xyz", corners, strict=True)), gauge_length=30, channel_spacing=60)
    result = model_grid.simulate(
        wg.Model(np.full((22, 17, 27), 3000.0), 13.6, vs=1700, rho=2200), wg.Shot(source, fibre), 0.45
    )
    assert (
        measured(misfit(result.traces["strain_rate"], along_cable(corners, 30, 60, len(fibre), result.time, source)))
        < 0.005
    )


@pytest.mark.parametrize("slope", [0.0, slow(0.3)])
def test_a_fibre_on_the_ground_records_ground_roll(slope):
    c, s = np.array([1, slope]) / np.hypot(1, slope)
    margin = 90 if slope else 0  # beyond the model the ground is level, and that bend must not be heard
    x = 11.0 * np.arange(-margin, 110 + margin)
    origin = (slope * x[0], x[0])
    shape = (85 + margin, len(x))
    model = wg.Model(np.full(shape, 3000.0), 11.0, vs=1700, rho=2200, origin=origin, topography=5 + slope * x)
    source = wg.Source(x=200 - 30 * s, z=5 + 200 * slope + 30 * c, wavelet=wg.Ricker(10), kind="explosion")
    fibre = wg.Fibre(x=[200 + 400 * c, 200 + 900 * c], depth=0, gauge_length=10, channel_spacing=120)
    result = model_grid.simulate(model, wg.Shot(source, fibre), 0.9)
    level = wg.Source(x=0, z=30, wavelet=wg.Ricker(10), kind="explosion")
    starts = 400 + 120 * np.arange(5)
    before, after = (
        wg.analytic.lamb(wg.Shot(level, wg.Receivers(x=x, z=0, record="vx")), result.time, **ROCK)["vx"]
        for x in (starts, starts + 10)
    )
    assert measured(misfit(result.traces["strain_rate"], (after - before) / 10)) < 0.005


def test_channels_lie_along_the_cable():
    fibre = wg.Fibre(x=[0, 30, 30], z=[0, 0, 40], gauge_length=10, channel_spacing=20)
    assert (fibre.x.tolist(), fibre.z.tolist()) == ([5, 25, 30, 30], [0, 0, 15, 35])


def test_vertical_strain_on_a_mirror_warns():
    shot = wg.Shot(SOURCE, wg.Receivers(x=500, z=0, record="ezz"))
    with pytest.warns(wg.AccuracyWarning, match="Vertical strain is recorded within two cells"):
        model_grid.simulate(MODEL, shot, 0.05, boundary=FREE, surfaces="image")


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (MODEL, {"x": [0, 5]}, "5 m long, and gauge_length=10 m does not fit"),
        (MODEL, {"x": [0, 5000]}, "A point of the fibre at x=5000 m is outside"),
        (MODEL, {"channel_spacing": 0}, "channel_spacing=0 must be positive"),
        (wg.Model(MODEL.vp, 13.6), {}, "wg.Fibre does not exist in the 2-D scalar equation"),
    ],
)
def test_bad_fibres_are_refused(model, keywords, message):
    source = wg.Source(x=203, z=111, wavelet=wg.Ricker(10))
    keywords = {"x": [0, 100], "z": 5, "gauge_length": 10, "channel_spacing": 5} | keywords
    with pytest.raises(ValueError, match=message):
        model_grid.simulate(model, wg.Shot(source, wg.Fibre(**keywords)), 0.1)
