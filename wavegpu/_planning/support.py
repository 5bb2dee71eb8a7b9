"""The one place where a problem that does not hold together is refused."""

import numpy as np

from wavegpu._acquisition import Shot, names_of
from wavegpu._equations.equation import Equation
from wavegpu._equations.scalar import Scalar
from wavegpu._grid import Grid
from wavegpu._model import Model
from wavegpu._planning.settings import Settings
from wavegpu._types import axis_names
from wavegpu.operators import Derivative, Operator


def equation_for(model: Model, shot: Shot, settings: Settings) -> Equation:
    if model.rho is not None:
        raise ValueError("rho is not supported: only the constant-density equation is available.")
    return Scalar(model.ndim)


def snapshot_fields(equation: Equation, shot: Shot, settings: Settings) -> tuple[str, ...]:
    if settings.snapshot_fields is None:
        return shot.receivers.record
    return names_of("snapshot_fields", settings.snapshot_fields, equation.readings)


def check_positions(model: Model, shot: Shot) -> None:
    points = [("source" if len(shot.sources) == 1 else f"source {i}", s) for i, s in enumerate(shot.sources)]
    for label, point in [*points, ("receiver", shot.receivers)]:
        if (getattr(point, "y") is None) != (model.ndim == 2):  # noqa: B009
            advice = "Leave y out" if model.ndim == 2 else "Give x, y and z"
            raise ValueError(f"The model is {model.ndim}-D, which does not match the {label}'s y. {advice}.")
        for name, (low, high) in model.extent.items():
            values = np.atleast_1d(getattr(point, name))
            slack = 1e-7 * (high - low)  # positions in float32 are this far off
            outside = np.flatnonzero((values < low - slack) | (values > high + slack))
            if len(outside):
                which = f"receiver {outside[0]}" if label == "receiver" else label
                others = f", as are {len(outside) - 1} more" if len(outside) > 1 else ""
                raise ValueError(
                    f"{which.capitalize()} at {name}={values[outside[0]]:g} m is outside the model{others}: "
                    f"{name} runs from {low:g} to {high:g} m. Positions are metres, not indices, and z points down."
                )


def check_stencil(grid: Grid, operator: Operator, derivative: Derivative) -> None:
    needed = 2 * derivative._radius + 1
    for name, axis in zip(axis_names(len(grid)), grid, strict=True):
        if axis.nodes < needed:
            raise ValueError(
                f"The grid is too small for the stencil: it has {axis.nodes} nodes along {name}, and "
                f"operator={operator.name!r} needs {needed}. Use a larger model, a finer spacing or a shorter operator."
            )
