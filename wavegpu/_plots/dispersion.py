"""The dispersion plot."""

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


def plot_dispersion(
    operators: Iterable[str | Operator],
    path: PathLike | None = None,
    *,
    kind: Literal["second", "staggered", "regular"] = "second",
) -> "Figure":
    """Draw phase velocity, its error and group velocity against wavenumber, for one `kind` of derivative."""
    from wavegpu._plots.figures import finished, new_figure  # Matplotlib is slow to import

    checks.choice("kind", kind, KINDS)
    figure = new_figure(path, figsize=(14, 4.4))
    phase, error, group = figure.subplots(1, 3, sharex=True)
    band = np.linspace(0, 1, 801)
    for operator in map(as_operator, operators):
        derivative = operator._design(kind, None)
        velocity = derivative.phase_velocity(np.pi * band)
        phase.plot(band, velocity, label=operator.name)
        error.semilogy(band, np.abs(velocity - 1) + 1e-12)
        group.plot(band, derivative.group_velocity(np.pi * band))
    phase.set(ylim=(0.96, 1.015), ylabel="phase velocity / true", xlim=(0, 1))
    error.set(ylim=(1e-5, 0.3), ylabel="size of the phase error")
    group.set(ylim=(0.8, 1.1), ylabel="group velocity / true")
    for axes in (phase, error, group):
        axes.set_xlabel("wavenumber / Nyquist")
        axes.grid(alpha=0.3)
        top = axes.secondary_xaxis("top")
        top.set_ticks([2 / n for n in (10, 5, 4, 3, 2.5, 2)], ["10", "5", "4", "3", "2.5", "2"])
        top.set_xlabel("points per wavelength")
    phase.legend(loc="lower left")
    return finished(figure, path)
