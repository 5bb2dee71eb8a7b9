"""Devito and Deepwave on a Marmousi shot with a free surface, at order 8 and in the model that wavegpu resampled.

Each function prepares a run and returns one that gives its seconds and its result.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

import wavegpu as wg
from wavegpu._planning.planner import plan_alone
from wavegpu._problem.options import Options

SOURCE = (8.0, 4600.0)  # (z, x)
WAVELET = wg.Ricker(10)
RECEIVERS = np.column_stack([np.full(80, 12.0), np.r_[200:4200:100, 5100:9100:100]])  # (z, x)
SHOT = wg.Shot(wg.Source(z=SOURCE[0], x=SOURCE[1], wavelet=WAVELET), wg.Receivers(z=RECEIVERS[:, 0], x=RECEIVERS[:, 1]))
DURATION = 3.0
INTERVAL = 0.004
FREE = wg.Boundary(top="free")
TIME = INTERVAL * np.arange(751)
Run = Callable[[], tuple[float, Any]]


def timed(function: Callable[[], Any]) -> Run:
    """Return a function that calls another, and returns its seconds and its result."""

    def run() -> tuple[float, Any]:
        start = time.perf_counter()
        result = function()
        return time.perf_counter() - start, result

    return run


def resampled(spacing: float) -> np.ndarray:
    """Return Marmousi's vp as wavegpu resamples it to a spacing in metres."""
    job = plan_alone(wg.datasets.marmousi(), SHOT, Options(duration=DURATION, spacing=spacing, boundary=FREE))
    return np.array(job.scheme.medium.on_nodes.vp, np.float32)


def devito_shot(spacing: float) -> Run:
    """Prepare Devito's acoustic solver with OpenMP, sinc interpolation and a sponge of 1000 m.

    It works in ms and km/s. A sponge of 400 m leaves a misfit of 10%, from the bottom.
    """
    from examples.seismic import AcquisitionGeometry, SeismicModel
    from examples.seismic.acoustic import AcousticWaveSolver

    vp = resampled(spacing).T / 1000
    model = SeismicModel((0.0, 0.0), (spacing,) * 2, vp.shape, 8, vp, nbl=round(1000 / spacing), bcs="damp", fs=True)
    points = (RECEIVERS[:, ::-1], np.array([SOURCE[::-1]]))
    geometry = AcquisitionGeometry(
        model, *points, 0.0, 1000 * DURATION + 5, f0=0.01, src_type="Ricker", interpolation="sinc"
    )
    solver = AcousticWaveSolver(model, geometry, space_order=8)
    source = geometry.src
    seconds = geometry.time_axis.time_values / 1000
    source.data[:, 0] = WAVELET(seconds) / spacing**2
    run = timed(lambda: solver.forward(src=source)[0].data)

    def sampled() -> tuple[float, np.ndarray]:
        elapsed, traces = run()
        return elapsed, CubicSpline(seconds, np.array(traces))(TIME).T

    return sampled


class Deepwave:
    """Deepwave's shot, with its largest stable step, its sinc interpolation and its correction of time dispersion."""

    def __init__(self, spacing: float, device: str) -> None:
        import torch

        torch.set_flush_denormal(True)
        self.spacing = spacing
        # Its free surface lies one cell above its first row.
        self.vp = torch.tensor(resampled(spacing)[1:], device=device)
        self.dt = 0.77 * spacing / np.sqrt(2) / float(self.vp.max())
        self.stride = int(0.011 / self.dt)  # between a gradient's saved wavefields; it must divide the steps
        self.time = self.dt * np.arange(self.stride * round((DURATION + 0.1) / (self.stride * self.dt)))
        self.wavelet = self.vp.new_tensor(-WAVELET(self.time) / spacing**2)[None, None]
        # Without a taper past the end, its correction wraps late arrivals around to the start.
        self.taper = self.vp.new_tensor(np.cos(np.pi / 2 * np.clip((self.time - DURATION) / 0.1, 0, 1)) ** 2)
        self.source = self._points(SOURCE)
        self.receivers = self._points(RECEIVERS)

    def _points(self, places: Any) -> Any:
        import deepwave

        cells = self.vp.new_tensor(np.reshape(places, (1, -1, 2)) / self.spacing - (1, 0))
        return deepwave.Hicks(cells, 6, free_surfaces=[True, False, False, False], model_shape=self.vp.shape)

    def traces(self, vp: Any, **options: Any) -> Any:
        import deepwave
        from deepwave import time_dispersion

        source = time_dispersion.correct_source(self.wavelet, self.dt)
        fields = deepwave.scalar(
            vp,
            self.spacing,
            self.dt,
            sources={"u": (source, self.source)},
            receivers={"u": self.receivers},
            accuracy=8,
            boundary=["free", "pml", "pml", "pml"],
            pml_width=[0, 6, 6, 6],  # wider is no more accurate here
            pml_freq=WAVELET.frequency,
            courant_number=0.775,
            **options,
        )
        return time_dispersion.correct_receivers(fields.receivers["u"] * self.taper, self.dt)[0]


def deepwave_shot(spacing: float, device: str) -> Run:
    peer = Deepwave(spacing, device)
    return timed(lambda: CubicSpline(peer.time, peer.traces(peer.vp).cpu().numpy(), axis=1)(TIME))


def deepwave_gradient(spacing: float, device: str) -> Run:
    """Prepare Deepwave's gradient. Like wavegpu, it saves the wavefield only as often as the band needs."""
    peer = Deepwave(spacing, device)

    def gradient() -> np.ndarray:
        vp = peer.vp.clone().requires_grad_()
        (peer.traces(vp, model_gradient_sampling_interval=peer.stride) ** 2).sum().backward()
        return vp.grad.cpu().numpy()

    return timed(gradient)
