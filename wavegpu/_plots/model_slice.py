"""Drawing a plane through a model, or through any array on the model's grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import PlaneWave, Shot
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.surfaces import rows_above
from wavegpu._plots.units import length_unit

# Markers do not change the limits or the layout of the axes, and show whole on their edge.
_MARKERS_ONLY: dict[str, Any] = {"ls": "", "clip_on": False, "scalex": False, "scaley": False, "in_layout": False}


class ModelSlice:
    """A plane through a model, with the coordinates `down` and `across` as the axes of its picture.

    In 2-D it is the whole model. In 3-D it passes through the node nearest to `point`, which has attributes x, y and z,
    or without one through the middle of the model.
    """

    def __init__(self, model: Model, down: str = "z", across: str = "x", point: Any = None) -> None:
        self.model = model
        self.down = down
        self.across = across
        self.unit = length_unit(max(high - low for low, high in model.extent.values()))
        self.title_suffix = ""  # in 3-D, it says where the plane lies
        index: list[Any] = []
        axes = zip(axis_names(model.ndim), model.origin, model.spacing, model.shape, strict=True)
        for name, start, spacing, count in axes:
            if name in (down, across):
                index.append(slice(None))
                continue
            node = count // 2 if point is None else max(round((getattr(point, name) - start) / spacing), 0)
            index.append(node)
            self.title_suffix = f", {name} = {(start + spacing * node) / self.unit.size:.3g} {self.unit.symbol}"
        self.index = tuple(index)  # of the plane, in an array on the model's grid

    @classmethod
    def through(cls, model: Model, point: Any = None) -> list["ModelSlice"]:
        """Return the one plane of a 2-D model, or the three planes through a point of a 3-D model."""
        planes = [("z", "x")] if model.ndim == 2 else [("z", "x"), ("z", "y"), ("y", "x")]
        return [cls(model, down, across, point) for down, across in planes]

    @property
    def aspect(self) -> float:
        """The picture's height over its width. It is true to scale unless the model is very flat or very tall."""
        top, bottom = self._edges(self.down)
        left, right = self._edges(self.across)
        return float(np.clip((bottom - top) / (right - left), 0.15, 1.5))

    def _edges(self, name: str) -> tuple[float, float]:
        """Return the outer edges of the first and the last cell along a coordinate, in the unit of the axes."""
        low, high = self.model.extent[name]
        spacing = self.model.spacing[axis_names(self.model.ndim).index(name)]
        return (low - spacing / 2) / self.unit.size, (high + spacing / 2) / self.unit.size

    def cut(self, values: Array) -> Array:
        """Return this plane of an array on the model's grid, with the nodes above the topography masked."""
        model = self.model
        if model.topography is None:
            return values[self.index]
        rows_in_air = rows_above(model.topography, model.origin[0], model.spacing[0], model.shape[0])
        in_air = np.less.outer(np.arange(model.shape[0])[self.index[0]], rows_in_air[self.index[1:]])
        return np.ma.masked_array(values[self.index], in_air)

    def draw(self, axes: Axes, values: Array, title: str, **style: Any) -> AxesImage:
        """Draw this plane of an array on the model's grid, and the model's surfaces. `style` goes to `imshow`."""
        top, bottom = self._edges(self.down)
        image = axes.imshow(self.cut(values), extent=(*self._edges(self.across), bottom, top), aspect="auto", **style)
        if self.down == "z":
            if self.model.topography is not None:
                self._draw_surface(axes, self.model.topography, line_width=1.2)
            for horizon in self.model.horizons:
                self._draw_surface(axes, horizon, line_width=0.7)
        down = "depth" if self.down == "z" else self.down
        symbol = self.unit.symbol
        axes.set(xlabel=f"{self.across} ({symbol})", ylabel=f"{down} ({symbol})", title=title + self.title_suffix)
        axes.set_box_aspect(self.aspect)
        return image

    def _draw_surface(self, axes: Axes, z: Array, line_width: float) -> None:
        depths = z[self.index[1:]] / self.unit.size
        positions = np.linspace(*self.model.extent[self.across], len(depths)) / self.unit.size
        axes.plot(positions, depths, "k", lw=line_width, scalex=False, scaley=False)

    def draw_velocity(self, axes: Axes, shot: Shot) -> AxesImage:
        """Draw vp, with a shot's receivers and sources projected onto the plane."""
        vp = self.model.vp
        # The colour bar of a uniform model would widen its empty range, but for that bar's panel alone.
        margin = 0 if np.ptp(vp) else 0.05 * vp.max()
        image = self.draw(axes, vp, "Model", cmap="viridis", vmin=vp.min() - margin, vmax=vp.max() + margin)
        self._draw_points(axes, [shot.receivers], marker="v", color="white", ms=2)
        point_sources = [source for source in shot.sources if not isinstance(source, PlaneWave)]
        self._draw_points(axes, point_sources, marker="*", color="red", ms=11)
        for source in shot.sources:
            if isinstance(source, PlaneWave) and self.down == "z":
                axes.axhline(source.z / self.unit.size, color="red")
        return image

    def _draw_points(self, axes: Axes, groups: Sequence[Any], **style: Any) -> None:
        """Mark sources or receivers. Each of the `groups` has a number or an array for each coordinate."""
        if groups:
            across = np.hstack([getattr(group, self.across) for group in groups]) / self.unit.size
            down = np.hstack([getattr(group, self.down) for group in groups]) / self.unit.size
            axes.plot(across, down, **_MARKERS_ONLY, **style)

    def draw_wavefield(self, axes: Axes, values: Array, title: str, clip: float) -> AxesImage:
        """Draw a snapshot, whose colours saturate at `clip`, together with a faint picture of vp."""
        image = self.draw(axes, values, title, cmap="RdBu_r", vmin=-clip, vmax=clip)
        if np.ptp(self.model.vp[self.index]):
            self.draw(axes, self.model.vp, title, cmap="Greys", alpha=0.16)
        return image
