"""Figures and films. Matplotlib is slow to import, so these entry points load it only when they are called."""

from typing import TYPE_CHECKING

from wavegpu._basics.files import PathLike
from wavegpu._running.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: Result, path: PathLike | None, component: str | None) -> "Figure":
    """Draw a result's model, last snapshot and gather, and save the figure if there is a `path`."""
    from wavegpu._plots.figures import plot_result

    return plot_result(result, path, component)


def film(result: Result, path: PathLike, component: str | None, fps: int) -> None:
    """Write a result's snapshots as a film."""
    from wavegpu._plots.animation import animate

    animate(result, path, component, fps)
