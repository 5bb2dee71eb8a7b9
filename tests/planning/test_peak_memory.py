"""A call on the host takes no more memory than its plan says."""

import tracemalloc

import numpy as np
import pytest

import wavegpu as wg
from tests.support import ANY_GRID_ERROR, FREE, measured, slow

WAVELET = wg.Ricker(12)


def points(count, low, high):
    return dict(zip("zx", np.random.default_rng(count).uniform(low, high, (2, count)), strict=True))


def many_sources():
    places = points(2000, 30, 460)
    tensor = wg.MomentTensor(xx=1, xz=2, zz=3)
    sources = [wg.Source(z=z, x=x, wavelet=WAVELET, kind=tensor) for z, x in zip(*places.values(), strict=True)]
    return wg.Model(np.full((50, 50), 3000), 10, vs=1700, rho=2000), wg.Shot(sources, wg.Receivers(x=99, z=99))


def many_delays():
    places = zip(*points(2000, 30, 460).values(), strict=True)
    sources = [wg.Source(z=z, x=x, wavelet=WAVELET, delay=x / 1e4) for z, x in places]
    return wg.Model(np.full((50, 50), 3000), 10), wg.Shot(sources, wg.Receivers(x=99, z=99))


def receivers_between(count, low, high):
    shot = wg.Shot(wg.Source(x=40, z=40, wavelet=WAVELET), wg.Receivers(**points(count, low, high)))
    return wg.Model(np.full((50, 50), 3000), 10), shot


def graded(spacing):
    vs = (2200 - 1700 * np.exp(-np.arange(0, 2000, spacing) / 350))[:, None] * np.ones(round(6000 / spacing))
    shot = wg.Shot(wg.Source(x=400, z=150, wavelet=wg.Ricker(6)), wg.Receivers(x=900, z=0, record="vz"))
    return wg.Model(400 + 1.7 * vs, spacing, vs=vs, rho=1700 + 0.3 * vs), shot


def cave(shape, filling):
    z, *across = np.indices(shape) - np.reshape(shape, (-1, *[1] * len(shape))) / 2
    is_void = z**2 + sum(x**2 for x in across) < (shape[0] / 4) ** 2
    vp, vs, rho = (np.where(is_void, *pair) for pair in zip(filling, (3000, 1700, 2300), strict=True))
    y = {"y": 30} if len(shape) == 3 else {}
    shot = wg.Shot(wg.Source(x=20, z=30, wavelet=WAVELET, **y), wg.Receivers(x=200, z=0, record="vz", **y))
    return wg.Model(vp, 4, vs=vs, rho=rho), shot


CASES = {
    "a tunnel": lambda: cave((400, 600), (0, 0, 0)),
    "a flooded cave": lambda: cave((70, 70, 70), (1500, 0, 1000)),
    "many sources": many_sources,
    "many delays": many_delays,
    "many receivers": lambda: receivers_between(50_000, 300, 460),
    "many near receivers": lambda: receivers_between(4000, 10, 100),
    "tiers from a fine model": lambda: graded(4),
    "tiers from a coarse model": lambda: graded(25),
}


@ANY_GRID_ERROR
@pytest.mark.parametrize("name", [name if name == "many receivers" else slow(name) for name in CASES])
def test_the_peak_is_within_the_plan(name, monkeypatch):
    monkeypatch.setattr("wavegpu._backends.cpu.store.HUGE_PAGE", 1 << 50)  # so that tracemalloc sees the fields
    model, shot = CASES[name]()
    wg.simulate(model, shot, 0.01, boundary=FREE, backend="cpu")  # which imports what it needs
    tracemalloc.start()
    try:
        plan = wg.simulate(model, shot, 0.2, boundary=FREE, backend="cpu").plan
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 1 <= measured(plan.memory_bytes / peak) <= 4
