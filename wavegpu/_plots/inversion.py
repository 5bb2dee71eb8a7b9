"""The figure of an inversion."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._plots.figures import Section, Target, finished, new_figure

UNITS = {"vp": " (m/s)", "vs": " (m/s)", "rho": " (kg/m³)"}


def plot_inversion(
    start: Model, model: Model, parameters: Sequence[str], history: Array, bands: Array, path: Target
) -> Figure:
    section = Section(model)
    height = 4.6 * section.aspect + 0.8
    figure = new_figure(path, figsize=(12, height * len(parameters) + 2.8))
    grid = figure.add_gridspec(len(parameters) + 1, 2, height_ratios=[*[height] * len(parameters), 2.8])
    for row, name in enumerate(parameters):
        both = [own._arrays[name] for own in (start, model)]
        shown = np.concatenate([np.ma.masked_invalid(section.cut(own)).compressed() for own in both])
        panels = [figure.add_subplot(grid[row, column]) for column in (0, 1)]
        for axes, values, title in zip(panels, both, ("Start", "Inverted"), strict=True):
            image = section.show(axes, values, title, cmap="viridis", vmin=shown.min(), vmax=shown.max())
        figure.colorbar(image, ax=panels, label=name + UNITS.get(name, " (Pa)" * name.startswith("c")), shrink=0.9)

    axes = figure.add_subplot(grid[-1, :])
    for number, own in enumerate(np.split(np.arange(len(history)), 1 + np.flatnonzero(bands[1:] != bands[:-1]))):
        label = f"below {bands[own[0]]:g} Hz" if np.isfinite(bands[own[0]]) else "whole band"
        axes.plot(own - number, history[own], "o-", ms=3, label=label)
    axes.set(xlabel="iteration", ylabel="misfit", yscale="log" if history.min() > 0 else "linear")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return finished(figure, path)
