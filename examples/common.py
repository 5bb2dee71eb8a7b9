"""What the examples share. Each writes its figures to output/ and prints its numbers."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import wavegpu as wg


def misfit(found: np.ndarray, expected: np.ndarray) -> float:
    """Relative L2 difference, with no fitted scale or shift."""
    return float(np.linalg.norm(found.astype(float) - expected) / np.linalg.norm(expected.astype(float)))


def band_limited_ricker(peak: float, start: float, cut: float, delay: float) -> wg.Wavelet:
    """A Ricker wavelet whose spectrum falls along a cosine from `start` to nothing at `cut` Hz."""
    interval, count = 0.1 / cut, 4096
    frequency = np.fft.rfftfreq(count, interval)
    taper = np.cos(np.pi / 2 * np.clip((frequency - start) / (cut - start), 0, 1)) ** 2
    time = interval * (np.arange(count) - count // 2)
    samples = np.fft.irfft(np.fft.rfft(wg.Ricker(peak, delay=0)(time)) * taper)
    half = round(delay / interval)
    ends = np.sin(np.pi / 2 * np.clip(2 - 2 * np.abs(np.arange(-half, half + 1)) / half, 0, 1)) ** 2
    return wg.Wavelet(samples[count // 2 - half : count // 2 + half + 1] * ends, interval)


def panels(rows: int, columns: int, width: float = 4.0, height: float = 3.6) -> tuple[Figure, np.ndarray]:
    return plt.subplots(rows, columns, figsize=(columns * width, rows * height), layout="constrained", squeeze=False)


def show(axes: Axes, model: wg.Model, values: np.ndarray, title: str, clip: float | None = None) -> None:
    """A property of the model, or with `clip` a wavefield or an image on its grid."""
    (top, bottom), (left, right) = (np.array(model.extent[name]) / 1000 for name in "zx")
    style = {} if clip is None else {"cmap": "gray", "vmin": -clip, "vmax": clip}
    image = axes.imshow(values, extent=(left, right, bottom, top), **style)
    axes.set(title=title, xlabel="x (km)", ylabel="depth (km)")
    if clip is None:
        axes.figure.colorbar(image, ax=axes, shrink=0.8)


def show_gather(axes: Axes, result: wg.Result, traces: np.ndarray, title: str, clip: float) -> None:
    x = result.shot.receivers.x / 1000
    axes.imshow(traces.T, extent=(x[0], x[-1], result.time[-1], 0), aspect="auto", cmap="gray", vmin=-clip, vmax=clip)
    axes.set(title=title, xlabel="x (km)", ylabel="time (s)")


def save(figure: Figure, name: str) -> None:
    path = Path("output", f"{name}.png")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)
    print(f"Wrote {path}")


def compare_models(
    name: str, true: wg.Model, inverted: wg.Inversion, shots: list[wg.Shot], data: list[wg.Result], **options: object
) -> None:
    """How far an inversion lowered each component's misfit, over the whole band, and each parameter's error."""
    models = {"Start": inverted.start, "Inverted": inverted.model}
    interval, duration = data[0].time[[1, -1]]
    runs = [wg.simulate_survey(own, shots, duration, sample_interval=interval, **options) for own in models.values()]
    for component in data[0].traces:
        before, after = (
            sum(
                np.sum(np.square(a.traces[component] - b.traces[component], dtype=float))
                for a, b in zip(run, data, strict=True)
            )
            for run in runs
        )
        print(f"The misfit of {component} falls {before / after:.1f} times.")
    figure, axes = panels(3, len(inverted.parameters), 2.2 * true.shape[1] / true.shape[0] + 1.5, 2.8)
    for column, parameter in zip(axes.T, inverted.parameters, strict=True):
        exact = getattr(true, parameter)
        for panel, (title, model) in zip(column, (models | {"True": true}).items(), strict=True):
            show(panel, true, getattr(model, parameter), f"{title}, {parameter} (m/s)")
            panel.images[0].set_clim(exact.min(), exact.max())
        before, after = (misfit(getattr(own, parameter), exact) for own in models.values())
        print(f"The error of {parameter} falls from {before:.2%} to {after:.2%}.")
    save(figure, name)
    inverted.plot(Path("output", f"{name}_history.png"))
