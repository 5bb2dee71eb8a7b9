"""The figure of an inversion: the models before and after, and the history of the misfit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import STIFFNESSES
from wavegpu._descriptions.model import Model
from wavegpu._plots.figures import finish_figure, new_figure
from wavegpu._plots.model_slice import ModelSlice

_UNITS = {"vp": "m/s", "vs": "m/s", "rho": "kg/m³"} | dict.fromkeys(STIFFNESSES, "Pa")
_HISTORY_HEIGHT = 2.8  # in inches


def plot_inversion(
    start: Model, model: Model, parameters: Sequence[str], history: Array, bands: Array, path: PathLike | None
) -> Figure:
    """Draw each parameter of the starting and the inverted model side by side, above the history of the misfit.

    `history` holds the misfits, and `bands` the upper frequency in Hz at which each was measured.
    """
    plane = ModelSlice(model)
    row_height = 4.6 * plane.aspect + 0.8
    figure = new_figure(path, figsize=(12, row_height * len(parameters) + _HISTORY_HEIGHT))
    heights = [row_height] * len(parameters) + [_HISTORY_HEIGHT]
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    for row, name in enumerate(parameters):
        arrays = {"Start": start._arrays[name], "Inverted": model._arrays[name]}
        visible = np.concatenate([np.ma.masked_invalid(plane.cut(values)).compressed() for values in arrays.values()])
        panels = [figure.add_subplot(grid[row, column]) for column in (0, 1)]
        for axes, (title, values) in zip(panels, arrays.items(), strict=True):
            image = plane.draw(axes, values, title, cmap="viridis", vmin=visible.min(), vmax=visible.max())
        figure.colorbar(image, ax=panels, label=f"{name} ({_UNITS[name]})" if name in _UNITS else name, shrink=0.9)
    _draw_history(figure.add_subplot(grid[-1, :]), history, bands)
    return finish_figure(figure, path)


def _draw_history(axes: Axes, history: Array, bands: Array) -> None:
    """Draw the misfit against the iteration, with a line for each frequency band."""
    band_starts = 1 + np.flatnonzero(bands[1:] != bands[:-1])
    for earlier_bands, entries in enumerate(np.split(np.arange(len(history)), band_starts)):
        frequency = bands[entries[0]]
        label = f"below {frequency:g} Hz" if np.isfinite(frequency) else "whole band"
        # A band's first misfit is that of the model with which the band before it ended, so it is no new iteration.
        axes.plot(entries - earlier_bands, history[entries], "o-", ms=3, label=label)
    axes.set(xlabel="iteration", ylabel="misfit", yscale="log" if history.min() > 0 else "linear")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
