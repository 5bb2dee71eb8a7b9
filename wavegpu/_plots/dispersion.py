"""The figure that compares the dispersion of operators."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.files import PathLike
from wavegpu._numerics.operators.derivative import KINDS
from wavegpu._numerics.operators.names import as_operator
from wavegpu._numerics.operators.operator import Operator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLING_TICKS = (10, 5, 4, 3, 2.5, 2)  # in points per wavelength


def plot_dispersion(
    operators: Iterable[str | Operator],
    path: PathLike | None = None,
    *,
    kind: Literal["second", "staggered", "regular"] = "second",
) -> "Figure":
    """Draw phase velocity, its error and group velocity against wavenumber, for one `kind` of derivative.

    `operators` holds names, such as "taylor-8", or objects. The figure is saved if there is a `path`.
    """
    from wavegpu._plots.figures import finish_figure, new_figure  # Matplotlib is slow to import

    checks.choice("kind", kind, KINDS)
    figure = new_figure(path, figsize=(14, 4.4))
    phase, error, group = figure.subplots(1, 3, sharex=True)
    wavenumber = np.linspace(0, 1, 801)  # as a fraction of Nyquist
    for operator in map(as_operator, operators):
        derivative = operator._design(kind, None)
        velocity = derivative.phase_velocity(np.pi * wavenumber)
        phase.plot(wavenumber, velocity, label=operator.name)
        error.semilogy(wavenumber, np.abs(velocity - 1) + 1e-12)
        group.plot(wavenumber, derivative.group_velocity(np.pi * wavenumber))
    phase.set(ylim=(0.96, 1.015), ylabel="phase velocity / true", xlim=(0, 1))
    error.set(ylim=(1e-5, 0.3), ylabel="size of the phase error")
    group.set(ylim=(0.8, 1.1), ylabel="group velocity / true")
    for axes in (phase, error, group):
        axes.set_xlabel("wavenumber / Nyquist")
        axes.grid(alpha=0.3)
        top = axes.secondary_xaxis("top")
        top.set_ticks([2 / points for points in _SAMPLING_TICKS], [f"{points:g}" for points in _SAMPLING_TICKS])
        top.set_xlabel("points per wavelength")
    phase.legend(loc="lower left")
    return finish_figure(figure, path)
