"""Figures of models, snapshots and gathers, with axes in physical units.

A figure is saved if it is given a `path`. Without one, it belongs to pyplot, which can show it.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from wavegpu._basics import checks
from wavegpu._basics.files import PathLike, atomic_write
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Receivers, Shot, unit_of
from wavegpu._descriptions.model import Model
from wavegpu._plots.model_slice import ModelSlice
from wavegpu._plots.units import length_unit, time_label, time_unit
from wavegpu._running.result import Result

MAX_WIGGLES = 12  # up to this many traces are drawn as lines, and more as an image


def new_figure(path: PathLike | None, **options: Any) -> Figure:
    """Return an empty figure. Only one that is not going to a file is made through pyplot."""
    if path is not None:
        return Figure(layout="constrained", **options)
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained", **options)


def finish_figure(figure: Figure, path: PathLike | None) -> Figure:
    """Save a figure if there is a `path`, and return it."""
    if path is not None:
        with atomic_write(path) as temporary:
            figure.savefig(temporary, dpi=130, format=temporary.suffix[1:] or "png")
    elif "ipykernel" in sys.modules:  # a notebook shows the returned figure, and pyplot would show it a second time
        sys.modules["matplotlib.pyplot"].close(figure)
    return figure


def figure_for_slices(slices: Sequence[ModelSlice], path: PathLike | None) -> tuple[Figure, list[Axes]]:
    """Return an empty figure, and its row of panels with one for each slice."""
    panel_width = 9.0 if len(slices) == 1 else 4.4  # in inches
    height = 0.78 * panel_width * max(plane.aspect for plane in slices) + 1
    figure = new_figure(path, figsize=(panel_width * len(slices), height))
    return figure, list(figure.subplots(1, len(slices), squeeze=False)[0])


def clip_level(values: Array, percentile: float) -> float:
    """Return the amplitude at which colours saturate, so that weak arrivals show beside the direct wave.

    It is a percentile of the absolute values, but at least 1% of their peak. A large array is sampled.
    """
    stride = max(1, values.size // 1_000_000) | 1
    amplitudes = np.abs(values.ravel()[::stride])
    return float(max(np.percentile(amplitudes, percentile), 0.01 * amplitudes.max()) or 1.0)


def colour_bar(axes: Axes, image: AxesImage, label: str) -> None:
    """Add a colour bar to the right of a panel, as tall as that is."""
    axes.figure.colorbar(image, cax=axes.inset_axes((1.015, 0, 0.025, 1)), label=label)


def label_with_unit(component: str) -> str:
    return f"{component} ({unit_of(component)})"


def plot_image(model: Model, image: Array, path: PathLike | None) -> Figure:
    """Draw a migrated image that lies on a model's grid."""
    slices = ModelSlice.through(model)
    clip = clip_level(image, 99)
    figure, panels = figure_for_slices(slices, path)
    for plane, axes in zip(slices, panels, strict=True):
        plane.draw(axes, image, "Migrated image", cmap="gray", vmin=-clip, vmax=clip)
    return finish_figure(figure, path)


def plot_model(model: Model, shots: Sequence[Shot], path: PathLike | None) -> Figure:
    """Draw a model's vp, with the sources of all shots and the receivers of the first."""
    slices = ModelSlice.through(model, shots[0].sources[0])
    figure, panels = figure_for_slices(slices, path)
    layout = Shot([source for shot in shots for source in shot.sources], shots[0].receivers)
    images = [plane.draw_velocity(axes, layout) for plane, axes in zip(slices, panels, strict=True)]
    colour_bar(panels[-1], images[-1], "vp (m/s)")
    return finish_figure(figure, path)


def plot_array(values: Array, title: str, path: PathLike | None) -> Figure:
    """Draw a 2-D array, (sample, trace), whose axes have no known units. Values of both signs are drawn as seismic."""
    values = np.nan_to_num(values)
    figure = new_figure(path, figsize=(8, 6))
    axes = figure.subplots()
    clip = clip_level(values, 99)
    style: dict[str, Any] = {"cmap": "gray", "vmin": -clip, "vmax": clip} if values.min() < 0 else {}
    colour_bar(axes, axes.imshow(values, aspect="auto", **style), "value")
    axes.set(xlabel="trace", ylabel="sample")
    axes.set_title(title, parse_math=False)
    return finish_figure(figure, path)


def draw_gather(axes: Axes, traces: Array, time: Array, label: str, receivers: Receivers) -> None:
    """Draw traces, (receiver, time), with the time in seconds running down. `label` names their quantity."""
    positions, position_label = _receiver_axis(receivers, len(traces))
    gap = positions[1] - positions[0] if len(positions) > 1 else 1.0
    unit = time_unit(time[-1])
    if len(traces) <= MAX_WIGGLES:
        peak = float(np.abs(traces).max()) or 1.0
        axes.plot(positions + 0.9 * gap * traces.T / peak, time / unit.size, "k", lw=0.8)
        axes.set(xticks=positions, title=f"Traces of {label}, peak {peak:.3g}")
        axes.margins(y=0)
        axes.invert_yaxis()
    else:
        clip = clip_level(traces, 97)
        half_sample = (time[1] - time[0]) / 2 if len(time) > 1 else 0.5
        top = (time[0] - half_sample) / unit.size
        bottom = (time[-1] + half_sample) / unit.size
        extent = (positions[0] - gap / 2, positions[-1] + gap / 2, bottom, top)
        image = axes.imshow(traces.T, extent=extent, aspect="auto", cmap="gray", vmin=-clip, vmax=clip)
        colour_bar(axes, image, label)
        axes.set(title="Gather")
    axes.set(xlabel=position_label, ylabel=f"time ({unit.symbol})")


def _receiver_axis(receivers: Receivers, count: int) -> tuple[Array, str]:
    """Return where each trace of a gather is drawn, and the label of that axis.

    That is the first of x, y and z that rises evenly along the receivers, or else the receivers' numbers.
    """
    for name in "xyz":
        coordinate = getattr(receivers, name)
        if coordinate is None or count < 2:
            continue
        gaps = np.diff(coordinate)
        if gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=1e-3, atol=0):
            unit = length_unit(coordinate[-1] - coordinate[0])
            return coordinate / unit.size, f"receiver {name} ({unit.symbol})"
    return np.arange(count, dtype=float), "receiver"


def plot_result(result: Result, path: PathLike | None, component: str | None) -> Figure:
    """Draw a result: the model at the top left, any last snapshot below it, and the gather at the right.

    The gather and the snapshot each show `component` if they have it, and else their first.
    """
    names = [*result.traces, *result.snapshots]
    component = checks.choice("component", names[0] if component is None else component, dict.fromkeys(names))
    has_snapshots = bool(result.snapshots) and len(result.snapshot_times) > 0
    slices = ModelSlice.through(result.model, result.shot.sources[0])

    rows = 2 if has_snapshots else 1
    panel_width = 6.4 if len(slices) == 1 else 3.7  # in inches
    height = rows * (0.8 * panel_width * max(plane.aspect for plane in slices) + 0.9)
    figure = new_figure(path, figsize=(panel_width * len(slices) + 5.4, max(height, 4.2)))
    grid = figure.add_gridspec(rows, len(slices) + 1, width_ratios=[panel_width] * len(slices) + [4.8])

    for column, plane in enumerate(slices):
        axes = figure.add_subplot(grid[0, column])
        image = plane.draw_velocity(axes, result.shot)
    colour_bar(axes, image, "vp (m/s)")

    if has_snapshots:
        name = component if component in result.snapshots else next(iter(result.snapshots))
        last = int(np.argmax(result.snapshot_times))
        snapshot = result.snapshots[name][last]
        title = f"Snapshot at {time_label(result.snapshot_times[last])}"
        clip = clip_level(snapshot, 99.3)
        for column, plane in enumerate(slices):
            axes = figure.add_subplot(grid[1, column])
            image = plane.draw_wavefield(axes, snapshot, title, clip)
        colour_bar(axes, image, label_with_unit(name))

    name = component if component in result.traces else names[0]
    axes = figure.add_subplot(grid[:, -1])
    draw_gather(axes, result.traces[name], result.time, label_with_unit(name), result.shot.receivers)
    return finish_figure(figure, path)
