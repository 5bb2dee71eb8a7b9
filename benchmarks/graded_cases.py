"""Shots in ground that gets faster with depth, where one spacing wastes most of its cells."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import wavegpu as wg
from benchmarks import marmousi_peers

FREE = wg.Boundary(top="free")
MOTION = ("vx", "vz")


class Case(NamedTuple):
    model: wg.Model
    shot: wg.Shot
    duration: float

    def simulate(self, **options: Any) -> wg.Result:
        options = {"boundary": FREE, "sample_interval": self.duration / 1000, "progress": False, **options}
        return wg.simulate(self.model, self.shot, self.duration, **options)

    def plan(self, **options: Any) -> wg.Plan:
        return wg.plan(self.model, self.shot, self.duration, boundary=FREE, **options)


def basin_model(lengths: tuple[float, ...], spacing: float, attenuates: bool = False) -> wg.Model:
    """Return ground in which vs = 3500 - 3100 exp(-z / 4 km) m/s, with so many metres along each axis."""
    shape = tuple(round(length / spacing) + 1 for length in lengths)
    z = spacing * np.arange(shape[0], dtype=np.float32).reshape(-1, *[1] * (len(shape) - 1))
    vs = (3500 - 3100 * np.exp(-z / 4000)) + np.zeros(shape, np.float32)
    losses = {"qs": vs / 10, "qp": vs / 5} if attenuates else {}
    return wg.Model(1000 + 1.45 * vs, spacing, vs=vs, rho=1700 + 0.3 * vs, **losses)


def basin() -> Case:
    source = wg.Source(x=10e3, z=2000, wavelet=wg.Ricker(0.4), kind=wg.MomentTensor(xz=1e15))
    receivers = wg.Receivers(x=np.arange(15e3, 96e3, 5e3), z=0, record=MOTION)
    return Case(basin_model((30e3, 100e3), 100), wg.Shot(source, receivers), 60)


def basin_3d() -> Case:
    source = wg.Source(x=3000, y=3000, z=2000, wavelet=wg.Ricker(0.2), kind=wg.MomentTensor(xz=1e15, xy=1e15))
    along = np.arange(5e3, 12e3, 1e3)
    receivers = wg.Receivers(x=along, y=0.7 * along, z=0, record=MOTION)
    return Case(basin_model((20e3, 20e3, 30e3), 200), wg.Shot(source, receivers), 10)


def soil() -> Case:
    """Return 30 m of soil, with vs = 200 m/s, on rock that is ten times as fast."""
    is_rock = 2.0 * np.indices((151, 1001))[0] >= 30
    vp, vs, rho = (np.where(is_rock, *values) for values in ((3500, 600), (2000, 200), (2400, 1800)))
    receivers = wg.Receivers(x=np.arange(200, 2000, 100), z=0, record=MOTION)
    shot = wg.Shot(wg.Source(x=100, z=2, wavelet=wg.Ricker(5), kind="force_z"), receivers)
    return Case(wg.Model(vp, 2.0, vs=vs, rho=rho, horizons=[30]), shot, 6)


def marmousi2() -> Case:
    """Return the elastic Marmousi2, from marmousi2_12.5m in the folder named by WAVEGPU_DATA."""
    folder = Path(os.environ["WAVEGPU_DATA"], "marmousi2_12.5m")
    vp, vs, rho = (np.fromfile(folder / f"{name}.f32", "<f4").reshape(1361, 281).T for name in ("vp", "vs", "rho"))
    receivers = wg.Receivers(x=np.arange(4500, 12600, 100), z=12)
    shot = wg.Shot(wg.Source(x=4000, z=8, wavelet=wg.Ricker(5)), receivers)
    return Case(wg.Model(vp, 12.5, vs=vs, rho=rho), shot, 4)


def marmousi() -> Case:
    return Case(wg.datasets.marmousi(), marmousi_peers.SHOT, marmousi_peers.DURATION)


CASES: dict[str, Callable[[], Case]] = {case.__name__: case for case in (basin, basin_3d, soil, marmousi2, marmousi)}
