"""Figures and films. Matplotlib is slow to import, so this module loads it only when one is asked for."""

from typing import TYPE_CHECKING

from wavegpu._basics.files import PathLike
from wavegpu._running.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: Result, path: PathLike | None, component: str | None) -> "Figure":
    from wavegpu._plots.figures import plot_result

    return plot_result(result, path, component)


def film(result: Result, path: PathLike, component: str | None, fps: int) -> None:
    from wavegpu._plots.animation import animate

    animate(result, path, component, fps)
