"""What the examples share. Each writes its figures to output/ and prints its numbers."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import wavegpu as wg


def misfit(values: np.ndarray, expected: np.ndarray) -> float:
    """Return the relative L2 difference, with no fitted scale or shift."""
    return float(np.linalg.norm(values.astype(float) - expected) / np.linalg.norm(expected.astype(float)))


def smooth_slowness(speed: np.ndarray, cells: float) -> np.ndarray:
    """Return speeds whose slowness is smoothed by a Gaussian that is so many cells wide. That keeps travel times."""
    return 1 / gaussian_filter(1 / speed, cells, mode="nearest")


def band_limited_ricker(peak: float, start: float, cut: float, delay: float) -> wg.Wavelet:
    """Return a Ricker wavelet whose spectrum falls along a cosine from `start` to nothing at `cut` Hz.

    It is centred on `delay` seconds, and is twice that long.
    """
    interval = 0.1 / cut
    count = 4096
    middle = count // 2
    ricker = wg.Ricker(peak, delay=0)(interval * (np.arange(count) - middle))
    frequency = np.fft.rfftfreq(count, interval)
    low_pass = np.cos(np.pi / 2 * np.clip((frequency - start) / (cut - start), 0, 1)) ** 2
    samples = np.fft.irfft(np.fft.rfft(ricker) * low_pass)

    half = round(delay / interval)
    from_centre = np.abs(np.arange(-half, half + 1))
    end_taper = np.sin(np.pi / 2 * np.clip(2 - 2 * from_centre / half, 0, 1)) ** 2
    return wg.Wavelet(samples[middle - half : middle + half + 1] * end_taper, interval)


def panels(rows: int, columns: int, width: float = 4.0, height: float = 3.6) -> tuple[Figure, np.ndarray]:
    """Return a figure and its (rows, columns) array of axes. The width and the height are each panel's, in inches."""
    return plt.subplots(rows, columns, figsize=(columns * width, rows * height), layout="constrained", squeeze=False)


def show(axes: Axes, model: wg.Model, values: np.ndarray, title: str, clip: float | None = None) -> None:
    """Draw an array on the model's grid: a property in colour, or with `clip` a wavefield or an image in grey."""
    top, bottom = np.array(model.extent["z"]) / 1000
    left, right = np.array(model.extent["x"]) / 1000
    if clip is None:
        image = axes.imshow(values, extent=(left, right, bottom, top))
        axes.figure.colorbar(image, ax=axes, shrink=0.8)
    else:
        axes.imshow(values, extent=(left, right, bottom, top), cmap="gray", vmin=-clip, vmax=clip)
    axes.set(title=title, xlabel="x (km)", ylabel="depth (km)")


def show_gather(axes: Axes, result: wg.Result, traces: np.ndarray, title: str, clip: float) -> None:
    """Draw (receiver, time) traces at the receivers and the times of `result`."""
    x = result.shot.receivers.x / 1000
    axes.imshow(traces.T, extent=(x[0], x[-1], result.time[-1], 0), aspect="auto", cmap="gray", vmin=-clip, vmax=clip)
    axes.set(title=title, xlabel="x (km)", ylabel="time (s)")


def save(figure: Figure, name: str) -> None:
    path = Path("output", f"{name}.png")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)
    print(f"Wrote {path}")


def print_misfit_reduction(inversion: wg.Inversion, shots: list[wg.Shot], data: Any, **keywords: Any) -> None:
    """Print how far an inversion lowered each component's misfit over the whole band. `data` is the true survey."""
    interval = data[0].time[1]
    duration = data[0].time[-1]
    before = wg.simulate_survey(inversion.start, shots, duration, sample_interval=interval, **keywords)
    after = wg.simulate_survey(inversion.model, shots, duration, sample_interval=interval, **keywords)

    def squared_residual(survey: Any, component: str) -> float:
        total = 0.0
        for simulated, observed in zip(survey, data, strict=True):
            total += np.sum(np.square(simulated.traces[component] - observed.traces[component], dtype=float))
        return total

    for component in data[0].traces:
        reduction = squared_residual(before, component) / squared_residual(after, component)
        print(f"The misfit of {component} falls {reduction:.1f} times.")


def compare_models(name: str, true: wg.Model, inversion: wg.Inversion) -> None:
    """Draw each parameter at the start, after the inversion and in truth, and print how far its error fell."""
    models = {"Start": inversion.start, "Inverted": inversion.model, "True": true}
    rows, columns = true.shape
    figure, axes = panels(len(models), len(inversion.parameters), width=2.2 * columns / rows + 1.5, height=2.8)
    for column, parameter in enumerate(inversion.parameters):
        truth = getattr(true, parameter)
        for row, (title, model) in enumerate(models.items()):
            show(axes[row, column], true, getattr(model, parameter), f"{title}, {parameter} (m/s)")
            axes[row, column].images[0].set_clim(truth.min(), truth.max())
        before = misfit(getattr(inversion.start, parameter), truth)
        after = misfit(getattr(inversion.model, parameter), truth)
        print(f"The error of {parameter} falls from {before:.2%} to {after:.2%}.")
    save(figure, name)
    inversion.plot(Path("output", f"{name}_history.png"))
