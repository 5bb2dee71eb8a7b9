"""`plan.seconds` beside the time that `simulate` then takes on `cpu`, once its kernels are compiled."""

import time
import warnings
from typing import Any

import numpy as np

import wavegpu as wg
from benchmarks.harness import header, row

SPACING = 10.0

# The equation, the model's shape, the record's length in seconds, the model's other properties and the run's keywords.
CASES: dict[str, tuple[str, tuple[int, ...], float, dict[str, Any], dict[str, Any]]] = {
    "scalar, small": ("scalar", (60, 100), 1.0, {}, {}),
    "scalar": ("scalar", (300, 900), 4.0, {}, {}),
    "scalar, float64": ("scalar", (300, 900), 2.0, {}, {"dtype": "float64"}),
    "scalar, Fourier": ("scalar", (200, 600), 0.6, {}, {"operator": "fourier"}),
    "scalar, 3-D": ("scalar", (120, 120, 120), 0.6, {}, {}),
    "acoustic": ("acoustic", (300, 900), 3.0, {}, {}),
    "elastic": ("elastic", (300, 900), 2.5, {}, {}),
    "elastic, hills": ("elastic", (200, 600), 2.0, {"topography": 30 + 25 * np.sin(np.arange(600) / 20)}, {}),
    "elastic, Q": ("elastic", (200, 600), 2.0, {"qp": 50, "qs": 30}, {}),
    "elastic, tilted": ("elastic", (200, 600), 1.5, {"epsilon": 0.2, "delta": 0.1, "tilt": 30}, {}),
    "elastic, 3-D": ("elastic", (70, 70, 70), 0.4, {}, {}),
}


def problem(equation: str, shape: tuple[int, ...], properties: dict[str, Any]) -> tuple[wg.Model, wg.Shot]:
    """Return a model with a vertical gradient, and a shot with five points per shortest wavelength in it."""
    vp = 2000 + 1000 * np.indices(shape, np.float32)[0] / shape[0]
    rho = None if equation == "scalar" else 0.9 * vp
    vs = 0.55 * vp if equation == "elastic" else None
    wavelet = wg.Ricker(float((vp if vs is None else vs).min()) / SPACING / 5 / 2.5)
    middle: dict[str, Any] = {"y": SPACING * shape[1] / 2} if len(shape) == 3 else {}
    source = wg.Source(x=SPACING * shape[-1] / 2, z=100, wavelet=wavelet, **middle)
    receivers = wg.Receivers(x=np.linspace(0, SPACING * (shape[-1] - 1), 50), z=200, **middle)
    return wg.Model(vp, SPACING, vs=vs, rho=rho, **properties), wg.Shot(source, receivers)


if __name__ == "__main__":
    warnings.simplefilter("ignore", wg.AccuracyWarning)
    header("Case", "Expected (s)", "Taken (s)", "Ratio")
    for name, (equation, shape, duration, properties, options) in CASES.items():
        model, shot = problem(equation, shape, properties)
        for _ in range(2):  # the first call compiles
            start = time.perf_counter()
            plan = wg.simulate(model, shot, duration, spacing="model", backend="cpu", progress=False, **options).plan
            taken = time.perf_counter() - start
        assert plan.seconds
        row([name, plan.seconds, f"{taken:.2g}", f"{plan.seconds / taken:.2f}"])
