"""Figures of models, snapshots and gathers, with axes in physical units."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wavegpu._basics import checks
from wavegpu._basics.files import PathLike, atomic_write
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import PlaneWave, Receivers, Shot, unit_of
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.surfaces import rows_above
from wavegpu._running.result import Result

Target = PathLike | None

WIGGLES = 12  # up to this many traces are drawn as lines


def new_figure(path: Target, **options: Any) -> Figure:
    """One that pyplot shows if it is not going to a file."""
    if path is not None:
        return Figure(layout="constrained", **options)
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained", **options)


def finished(figure: Figure, path: Target) -> Figure:
    if path is not None:
        with atomic_write(path) as temporary:
            figure.savefig(temporary, dpi=130, format=temporary.suffix[1:] or "png")
    elif "ipykernel" in sys.modules:  # a notebook shows the returned figure, and would show it twice
        sys.modules["matplotlib.pyplot"].close(figure)
    return figure


def _unit(size: float, base: str) -> tuple[float, str]:
    prefixes = ((1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "µ"))[base == "s" :]
    scale, prefix = next((p for p in prefixes if size >= (2 if base == "m" else 0.5) * p[0]), prefixes[-1])
    return scale, prefix + base


def clip_level(values: Array, percentile: float) -> float:
    """Where colours saturate, so that weak arrivals show beside the direct wave."""
    size = np.abs(values.ravel()[:: max(1, values.size // 1_000_000) | 1])
    return float(max(np.percentile(size, percentile), 0.01 * size.max()) or 1.0)


class Section:
    """A plane through a model: all of it in 2-D, a slice through `point` in 3-D."""

    def __init__(self, model: Model, down: str = "z", across: str = "x", point: Any = None) -> None:
        self.model, self.down, self.across, self.where = model, down, across, ""
        self.scale, self.unit = _unit(max(high - low for low, high in model.extent.values()), "m")
        index: list[Any] = []
        for name, start, h, n in zip(axis_names(model.ndim), model.origin, model.spacing, model.shape, strict=True):
            if name in (down, across):
                index.append(slice(None))
            else:
                index.append(n // 2 if point is None else max(round((getattr(point, name) - start) / h), 0))
                self.where = f", {name} = {(start + h * index[-1]) / self.scale:.3g} {self.unit}"
        self.index = tuple(index)

    @classmethod
    def through(cls, model: Model, point: Any = None) -> list["Section"]:
        return [cls(model, plane[0], plane[1], point) for plane in (["zx"] if model.ndim == 2 else ["zx", "zy", "yx"])]

    @property
    def aspect(self) -> float:
        (top, bottom), (left, right) = self._edges(self.down), self._edges(self.across)
        return float(np.clip((bottom - top) / (right - left), 0.15, 1.5))

    def _edges(self, name: str) -> tuple[float, float]:
        (low, high), h = self.model.extent[name], self.model.spacing[axis_names(self.model.ndim).index(name)]
        return (low - h / 2) / self.scale, (high + h / 2) / self.scale

    def cut(self, values: Array) -> Array:
        """The plane's own, blank above the ground."""
        model = self.model
        if model.topography is None:
            return values[self.index]
        rows = rows_above(model.topography, model.origin[0], model.spacing[0], model.shape[0])
        sky = np.less.outer(np.arange(model.shape[0])[self.index[0]], rows[self.index[1:]])
        return np.ma.masked_array(values[self.index], sky)

    def show(self, axes: Axes, values: Array, title: str, **style: Any) -> Any:
        extent = (*self._edges(self.across), *self._edges(self.down)[::-1])
        image = axes.imshow(self.cut(values), extent=extent, aspect="auto", **style)
        places = np.linspace(*self.model.extent[self.across], values[self.index].shape[1]) / self.scale
        for z, width in ((self.model.topography, 1.2), *((z, 0.7) for z in self.model.horizons)):
            if z is not None and self.down == "z":
                axes.plot(places, z[self.index[1:]] / self.scale, "k", lw=width, scalex=False, scaley=False)
        down = "depth" if self.down == "z" else self.down
        axes.set(xlabel=f"{self.across} ({self.unit})", ylabel=f"{down} ({self.unit})", title=title + self.where)
        axes.set_box_aspect(self.aspect)
        return image

    def velocity(self, axes: Axes, shot: Shot | None = None) -> Any:
        vp = self.model.vp
        # A colour bar would widen an empty range, for its own panel alone.
        margin = 0 if np.ptp(vp) else 0.05 * vp.max()
        image = self.show(axes, vp, "Model", cmap="viridis", vmin=vp.min() - margin, vmax=vp.max() + margin)
        if shot is not None:
            styles: Any = ({"marker": "v", "color": "white", "ms": 2}, {"marker": "*", "color": "red", "ms": 11})
            for points, style in zip(([shot.receivers], shot.sources), styles, strict=True):
                x, z = (np.hstack([getattr(p, name) for p in points]) / self.scale for name in (self.across, self.down))
                spread = np.hstack([np.full(np.size(getattr(p, self.down)), isinstance(p, PlaneWave)) for p in points])
                placed: Any = {"ls": "", "clip_on": False, "scalex": False, "scaley": False, "in_layout": False}
                axes.plot(x[~spread], z[~spread], **placed, **style)
                for level in z[spread] if self.down == "z" else ():
                    axes.axhline(level, color="red")
        return image

    def wavefield(self, axes: Axes, values: Array, title: str, level: float) -> Any:
        """Over a faint picture of the model."""
        image = self.show(axes, values, title, cmap="RdBu_r", vmin=-level, vmax=level)
        if np.ptp(self.model.vp[self.index]):
            self.show(axes, self.model.vp, title, cmap="Greys", alpha=0.16)
        return image


def row_of(sections: list[Section], path: Target) -> tuple[Figure, list[Axes]]:
    width = 9.0 if len(sections) == 1 else 4.4
    figure = new_figure(path, figsize=(width * len(sections), 0.78 * width * max(s.aspect for s in sections) + 1))
    return figure, list(figure.subplots(1, len(sections), squeeze=False)[0])


def plot_image(model: Model, image: Array, path: Target) -> Figure:
    sections, level = Section.through(model), clip_level(image, 99)
    figure, panels = row_of(sections, path)
    for section, axes in zip(sections, panels, strict=True):
        section.show(axes, image, "Migrated image", cmap="gray", vmin=-level, vmax=level)
    return finished(figure, path)


def plot_model(model: Model, shots: Sequence[Shot], path: Target) -> Figure:
    """With every source, and the first shot's receivers."""
    sections = Section.through(model, shots[0].sources[0])
    figure, panels = row_of(sections, path)
    everything = Shot([source for shot in shots for source in shot.sources], shots[0].receivers)
    images = [section.velocity(axes, everything) for section, axes in zip(sections, panels, strict=True)]
    colour_bar(panels[-1], images[-1], "vp (m/s)")
    return finished(figure, path)


def plot_array(values: Array, title: str, path: Target) -> Figure:
    """Samples whose axes have no units."""
    figure, values = new_figure(path, figsize=(8, 6)), np.nan_to_num(values)
    axes, level = figure.subplots(), clip_level(values, 99)
    style: Any = {"cmap": "gray", "vmin": -level, "vmax": level} if values.min() < 0 else {}
    colour_bar(axes, axes.imshow(values, aspect="auto", **style), "value")
    axes.set(xlabel="trace", ylabel="sample")
    axes.set_title(title, parse_math=False)
    return finished(figure, path)


def colour_bar(axes: Axes, image: Any, label: str) -> None:
    axes.figure.colorbar(image, cax=axes.inset_axes((1.015, 0, 0.025, 1)), label=label)


def labelled(component: str) -> str:
    return f"{component} ({unit_of(component)})"


def time_label(time: float) -> str:
    scale, unit = _unit(time, "s") if time else (1.0, "s")
    return f"{time / scale:.3g} {unit}"


def gather(axes: Axes, traces: Array, time: Array, label: str, receivers: Receivers | None = None) -> None:
    """Against position if the receivers are evenly spaced along a line, else against their number."""
    places, title = np.arange(len(traces), dtype=float), "receiver"
    for name in "zyx" if receivers is not None and len(traces) > 1 else "":
        values = getattr(receivers, name)
        if (
            values is not None
            and values[1] > values[0]
            and np.allclose(np.diff(values), values[1] - values[0], 1e-3, 0)
        ):
            scale, unit = _unit(values[-1] - values[0], "m")
            places, title = values / scale, f"receiver {name} ({unit})"
    gap = places[1] - places[0] if len(places) > 1 else 1.0
    scale, unit = _unit(time[-1], "s")
    if len(traces) <= WIGGLES:
        peak = float(np.abs(traces).max()) or 1.0
        axes.plot(places + 0.9 * gap * traces.T / peak, time / scale, "k", lw=0.8)
        axes.set(xticks=places, title=f"Traces of {label}, peak {peak:.3g}")
        axes.margins(y=0)
        axes.invert_yaxis()
    else:
        level, half = clip_level(traces, 97), (time[1] - time[0]) / 2 if len(time) > 1 else 0.5
        extent = (places[0] - gap / 2, places[-1] + gap / 2, (time[-1] + half) / scale, (time[0] - half) / scale)
        colour_bar(
            axes, axes.imshow(traces.T, extent=extent, aspect="auto", cmap="gray", vmin=-level, vmax=level), label
        )
        axes.set(title="Gather")
    axes.set(xlabel=title, ylabel=f"time ({unit})")


def plot_result(result: Result, path: Target, component: str | None) -> Figure:
    names = [*result.traces, *result.snapshots]
    component = checks.choice("component", names[0] if component is None else component, dict.fromkeys(names))
    recorded = component if component in result.traces else names[0]
    shown = component if component in result.snapshots else next(iter(result.snapshots), "")
    rows = 2 if shown and len(result.snapshot_times) else 1
    sections = Section.through(result.model, result.shot.sources[0])

    width = 6.4 if len(sections) == 1 else 3.7
    height = rows * (0.8 * width * max(s.aspect for s in sections) + 0.9)
    figure = new_figure(path, figsize=(width * len(sections) + 5.4, max(height, 4.2)))
    cells = figure.add_gridspec(rows, len(sections) + 1, width_ratios=[width] * len(sections) + [4.8])
    for column, section in enumerate(sections):
        panels = [figure.add_subplot(cells[row, column]) for row in range(rows)]
        images = [section.velocity(panels[0], result.shot)]
        if rows == 2:
            last = int(np.argmax(result.snapshot_times))
            values, title = (result.snapshots[shown][last], f"Snapshot at {time_label(result.snapshot_times[last])}")
            images.append(section.wavefield(panels[1], values, title, clip_level(values, 99.3)))
    for row, (panel, image) in enumerate(zip(panels, images, strict=True)):
        colour_bar(panel, image, labelled(shown) if row else "vp (m/s)")
    gather(
        figure.add_subplot(cells[:, -1]),
        result.traces[recorded],
        result.time,
        labelled(recorded),
        result.shot.receivers,
    )
    return finished(figure, path)
