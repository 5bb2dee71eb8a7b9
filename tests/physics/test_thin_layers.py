"""Sources and receivers of stress and strain inside layers of two or three rows."""

import numpy as np
import pytest

import wavegpu as wg
from tests.physics import layered3d
from tests.physics.layered import Layer, sample, seismograms
from tests.support import FREE, measured, misfit, slow

SOIL, WET_SOIL, COAL, ROCK = (500, 200, 1800), (1500, 200, 1800), (1500, 700, 1400), (3500, 2000, 2400)
ON_ROCK = [Layer(0, *SOIL), Layer(3.4, *ROCK)]
STACKS = {
    "soil": ON_ROCK,
    "wet soil": [Layer(0, *WET_SOIL), Layer(3.4, *ROCK)],
    "coal seam": [Layer(0, *ROCK), Layer(58, *COAL), Layer(63, *ROCK)],
}
RICKER = wg.Ricker(3)


def model_of(layers, shape=(16, 51)):
    vp, vs, rho = sample(layers, 30.0 * np.indices(shape)[0])
    return wg.Model(vp, 30, vs=vs, rho=rho, horizons=[layer.top for layer in layers[1:]])


def within(layers, shares):
    """Return the depths that lie these shares of the way down the thin layer."""
    return layers[-2].top + np.asarray(shares) * (layers[-1].top - layers[-2].top)


@pytest.mark.parametrize("share", [0.2, 0.6, 0.95])
@pytest.mark.parametrize("stack", ["soil", slow("wet soil"), "coal seam"])
def test_a_charge_has_its_true_strength(stack, share):
    """The deepest lies within a hundredth of a cell of the rock, in which it would be 5 to 50 times weaker."""
    layers = STACKS[stack]
    charge = wg.Source(x=100, z=within(layers, share), wavelet=RICKER, kind="explosion")
    shot = wg.Shot(charge, wg.Receivers(x=[400, 800, 1300], z=0, record=("vx", "vz")))
    result = wg.simulate(model_of(layers), shot, 1.6, boundary=FREE)
    exact = seismograms(layers, shot, result.time, free=True)
    assert measured(max(misfit(traces, exact[name]) for name, traces in result.traces.items())) < 0.01


@pytest.mark.slow
def test_a_moment_tensor_in_three_dimensions():
    """Its shear across the layer radiates most, and two rows give that strain as a straight line."""
    tensor = wg.MomentTensor(xx=1, yy=0.3, zz=-0.8, xy=0.5, xz=0.7, yz=-0.6)
    receivers = wg.Receivers(x=[330, 390], y=[90, 210], z=0, record=("vx", "vy", "vz"))
    shot = wg.Shot(wg.Source(x=50, y=70, z=1.3, wavelet=RICKER, kind=tensor), receivers)
    result = wg.simulate(model_of(ON_ROCK, (9, 9, 15)), shot, 1.1, boundary=FREE, sample_interval=0.02)
    assert measured(misfit(list(result.traces.values()), layered3d.motion(ON_ROCK, shot, result.time))) < 0.02


@pytest.mark.parametrize("stack", ["soil", "coal seam"])
def test_pressure_and_vertical_strain_vary_down_the_layer(stack):
    layers = STACKS[stack]
    source = wg.Source(x=100, z=200, wavelet=RICKER, kind="force_z")
    z = within(layers, [0.2, 0.6, 0.95])
    shot = wg.Shot(source, wg.Receivers(x=700, z=z, record=("pressure", "ezz")))
    result = wg.simulate(model_of(layers), shot, 1.6, boundary=FREE, sample_interval=0.002)
    above, below = (
        seismograms(layers, wg.Shot(source, wg.Receivers(x=700, z=z + dz)), result.time, free=True) for dz in (0, 1e-3)
    )
    rate = (below["vz"] - above["vz"]) / 1e-3
    exact = {"pressure": above["pressure"], "ezz": 0.002 * (np.cumsum(rate, axis=1) - rate / 2)}
    assert measured(misfit(result.traces["pressure"], exact["pressure"])) < 0.01
    assert measured(misfit(result.traces["ezz"], exact["ezz"])) < 0.02  # two rows give it as a straight line
