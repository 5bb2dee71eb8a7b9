"""Surfaces in 3-D, at 6 points per shortest wavelength."""

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt
from scipy.special import ndtr

import wavegpu as wg
from tests import model_grid
from tests.physics.grounds import six_points
from tests.physics.layered import sample
from tests.physics.layered3d import motion
from tests.physics.stacks import SAND, SHALE, WATER, stack
from tests.support import FREE, measured, misfit, reference

MOTION = ("vx", "vy", "vz")
TENSOR = wg.MomentTensor(xx=1, yy=-2, zz=0.5, xy=1, xz=2, yz=-1)


def layered_model(layers, spacing, shape, **properties):
    vp, vs, rho = sample(layers, spacing * np.arange(shape[0])[:, None, None] + np.zeros(shape[1:]))
    return wg.Model(vp, spacing, vs=vs, rho=rho, horizons=[layer.top for layer in layers[1:]], **properties)


@pytest.mark.parametrize("kind", ["force_y", TENSOR], ids=str)
def test_the_exact_solver_in_a_uniform_solid(kind):
    source, time = wg.Source(x=0, y=0, z=50, wavelet=wg.Ricker(10), kind=kind), 0.008 * np.arange(50)
    shot = wg.Shot(source, wg.Receivers(x=[200, -50], y=[100, 120], z=[120, 20], record=MOTION))
    expected = wg.analytic.elastic(shot, time, **dict(zip(("vp", "vs", "rho"), SHALE, strict=True)))
    assert misfit(motion(stack(SHALE, 80, SHALE), shot, time, False), np.array([expected[c] for c in MOTION])) < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layers", "kind", "source", "receivers"),
    [(stack(SAND, 23, SHALE), TENSOR, 12, [0, 23]), (stack(WATER, 41, SHALE), "force_y", 50, [41, 60])],
    ids=["weathered layer", "sea floor"],
)
def test_a_flat_stack(layers, kind, source, receivers):
    model = layered_model(layers, six_points(layers, 10), (15, 22, 30))
    source = wg.Source(x=15, y=20, z=source, wavelet=wg.Ricker(10), kind=kind)
    shot = wg.Shot(source, wg.Receivers(x=[150, 80], y=[50, 105], z=receivers, record=MOTION))
    result = model_grid.simulate(model, shot, 0.45, boundary=FREE)
    for name, expected in zip(MOTION, motion(layers, shot, result.time), strict=True):
        assert measured(misfit(result.traces[name], expected)) <= 0.01


@pytest.mark.slow
def test_a_tilted_half_space_in_three_dimensions():
    """The ground dips along both axes. The reference is level ground, with the points and the components rotated."""
    offset = 200
    h = 1155 / 150
    normal = np.array([1, -0.2, -0.3]) / np.linalg.norm([1, 0.2, 0.3])
    east = np.cross(normal, [0, 1, 0]) / np.linalg.norm(np.cross(normal, [0, 1, 0]))
    turn = np.array([normal, np.cross(east, normal), east])  # rows: the flat model's z, y and x
    places = offset * np.array([[0, 0.1, 1], [0.15, 0.7, 0.6]])
    rim = 0.3 * offset + 60

    def run(basis, slope):
        z, y, x = np.r_[[[6, 0, 0]], places].dot(basis).T
        ys, xs = (np.arange(v.min() - rim, v.max() + rim, h) for v in (y, x))
        ground = slope * (0.2 * ys[:, None] + 0.3 * xs)
        shape, origin = (round((z.max() + 40 - ground.min()) / h), *ground.shape), (ground.min(), ys[0], xs[0])
        shape = (max(shape[0], round(np.ptp(ground) / h) + 3), *shape[1:])
        model = wg.Model(np.full(shape, 2000.0), h, vs=1155, rho=2000, origin=origin, topography=ground)
        source = wg.Source(x=x[0], y=y[0], z=z[0], wavelet=wg.Ricker(10), kind="explosion")
        shot = wg.Shot(source, wg.Receivers(x=x[1:], y=y[1:], z=z[1:], record=("vz", "vy", "vx")))
        traces = model_grid.simulate(model, shot, 0.22 + offset / 1062).traces
        return np.tensordot(basis, list(traces.values()), 1)

    assert measured(misfit(run(turn, 1), run(np.eye(3), 0))) <= 0.015


LOH1 = stack((4000, 2000, 2600), 1000, (6000, 3464, 2700))
TIME = 0.008 * np.arange(1250)
TURN = np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]])  # to radial, transverse and down
PAD = 250  # samples ahead of the record, for the filter's precursor
KEPT = 1126  # the samples of the record's first 9 s


def low_passed(values):
    return sosfiltfilt(butter(4, 2.0, fs=125, output="sos"), values)


def loh1_shot(moment):
    source = wg.Source(x=0, y=0, z=2000, wavelet=wg.Wavelet(moment, TIME[1]), kind=wg.MomentTensor(xy=1e18))
    return wg.Shot(source, wg.Receivers(x=6000, y=8000, z=0, record=MOTION))


@pytest.fixture(scope="module")
def exact_loh1():
    """The velocity from a moment is the displacement from its rate."""
    rate = np.exp(-0.5 * ((TIME[:200] - 0.36) / 0.06) ** 2) / (0.06 * np.sqrt(2 * np.pi))
    return TURN @ motion(LOH1, loh1_shot(rate), TIME, displacement=True)[:, 0]


@pytest.mark.slow
def test_loh1_below_two_hertz(exact_loh1):
    shot = loh1_shot(low_passed(ndtr((TIME[1] * np.arange(-PAD, len(TIME)) - 0.36) / 0.06)))
    model = layered_model(LOH1, 120.0, (21, 75, 58), origin=(0, -400, -400))
    result = model_grid.simulate(model, shot, 11.0, sample_interval=TIME[1], boundary=FREE)
    velocity = TURN @ [result.traces[name][0, PAD:] for name in MOTION]
    assert max(measured(misfit(*pair)) for pair in zip(velocity, low_passed(exact_loh1)[:, :KEPT], strict=True)) <= 0.02


@pytest.mark.slow
def test_the_published_loh1_is_the_exact_one_but_for_its_own_noise(exact_loh1):
    """No wave can arrive before 1.9 s. What the published traces hold there shows how far they can be trusted."""
    published, early = np.loadtxt(reference("loh1/velocity.txt")).T[1:], TIME < 1.8
    assert np.abs(exact_loh1[:, early]).max() < 1e-4
    noise = measured(np.sqrt(np.mean(published[0, : len(TIME)][early] ** 2)))
    for published_trace, exact in zip(low_passed(published)[:, :KEPT], low_passed(exact_loh1)[:, :KEPT], strict=True):
        measured(misfit(published_trace, exact))
        assert np.sqrt(np.mean((published_trace - exact) ** 2)) <= 1.5 * noise
