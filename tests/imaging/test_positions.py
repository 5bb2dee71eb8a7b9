"""Images of sections and gathers made by ray theory."""

import numpy as np
import pytest
from scipy.signal import hilbert

import wavegpu as wg
from tests.support import FREE, measured, misfit

SPEED, SPACING, INTERVAL = 3000.0, 10.0, 0.004
MODEL = wg.Model(np.full((70, 141), SPEED), SPACING)
X, TIME = SPACING * np.arange(141), INTERVAL * np.arange(200)
PULSE = wg.Ricker(14, delay=0)


def brightest(image):
    return SPACING * np.array(np.unravel_index(np.argmax(image), image.shape))


def envelope(image):
    return np.abs(hilbert(image, axis=0))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"operator": "recursive-3-1"},
        {"operator": "fourier"},
        {"boundary": FREE},
        {"integrator": "symplectic3"},
        {"integrator": "rk4"},
        {"spacing": 7.0},
    ],
    ids=str,
)
def test_a_flat_event_becomes_its_own_wavelet_at_its_depth(options):
    section = np.tile(PULSE(TIME - 2 * 403 / SPEED), (141, 1))
    image = wg.migrate_zero_offset(MODEL, section, INTERVAL, **options)
    assert measured(misfit(image[:, 70], PULSE(2 * (SPACING * np.arange(70) - 403) / SPEED))) <= 0.01


def test_a_hyperbola_collapses_to_its_diffractor():
    distance = np.hypot(X - 623, 377)[:, None]
    image = wg.migrate_zero_offset(MODEL, PULSE(TIME - 2 * distance / SPEED) / np.sqrt(distance), INTERVAL)
    assert np.abs(brightest(envelope(image)) - (377, 623)).max() <= SPACING


def test_a_diffractor_in_three_dimensions():
    y, x = SPACING * np.indices((41, 45))[..., None]
    distance = np.sqrt((x - 232) ** 2 + (y - 181) ** 2 + 168**2)
    section = PULSE(TIME[:90] - 2 * distance / SPEED) / distance
    image = wg.migrate_zero_offset(wg.Model(np.full((32, 41, 45), SPEED), SPACING), section, INTERVAL)
    assert np.abs(brightest(envelope(image)) - (168, 181, 232)).max() <= SPACING


def test_back_ends_agree(compiled):
    model, section = wg.Model(MODEL.vp[:21, :25], SPACING), PULSE(TIME[:50] - 0.09 - X[:25, None] / 2e4)
    image, expected = (wg.migrate_zero_offset(model, section, INTERVAL, backend=name) for name in (compiled, "numpy"))
    assert misfit(image, expected) <= 1e-4


def test_a_section_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"shape \(200, 141\). It must be \(141, time\)"):
        wg.migrate_zero_offset(MODEL, np.ones((200, 141)), INTERVAL)


WAVELET = wg.Ricker(25)
SHOTS = [wg.Shot(wg.Source(x=x, z=15, wavelet=WAVELET), wg.Receivers(x=X[1::2], z=15)) for x in (400, 700, 1000)]


def exact(source_x, source_z, receivers):
    return wg.analytic.scalar(wg.Shot(wg.Source(x=source_x, z=source_z, wavelet=WAVELET), receivers), TIME, vp=SPEED)


@pytest.mark.parametrize("filters", [{}, {"laplacian": True, "illumination": True}], ids=str)
def test_shots_image_a_flat_reflector_under_their_direct_wave(filters):
    data = [
        exact(shot.sources[0].x, 15, shot.receivers) + 0.1 * exact(shot.sources[0].x, 2 * 452 - 15, shot.receivers)
        for shot in SHOTS
    ]
    image = wg.migrate(MODEL, SHOTS, data, INTERVAL, mute=SPEED, **filters)
    assert np.abs(SPACING * np.argmax(envelope(image)[:, 50:90], axis=0) - 452).max() <= SPACING


def test_shots_image_a_point_diffractor():
    data = []
    for shot in SHOTS:
        path = np.hypot(shot.sources[0].x - 623, 362) + np.hypot(shot.receivers.x - 623, 362)
        data.append(WAVELET(TIME - path[:, None] / SPEED))
    assert np.abs(brightest(envelope(wg.migrate(MODEL, SHOTS, data, INTERVAL))) - (377, 623)).max() <= SPACING


def test_illumination_evens_out_equal_scatterers_at_two_depths():
    dvp = np.zeros(MODEL.shape)
    dvp[[15, 55]] = 50
    data = [wg.born(MODEL, dvp, shot, TIME[-1], sample_interval=INTERVAL) for shot in SHOTS]
    plain, even = (wg.migrate(MODEL, SHOTS, data, INTERVAL, illumination=on)[:, 40:100].mean(1) for on in (False, True))
    assert abs(np.log(even[55] / even[15])) < 0.7 * abs(np.log(plain[55] / plain[15]))
