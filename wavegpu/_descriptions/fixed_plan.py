"""A plan that stays as it is while the model changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.derived import KeepsDerived
from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import ANGLES, STRENGTHS
from wavegpu._descriptions.frozen import set_attributes
from wavegpu._descriptions.model import BASICS, QUALITIES, Model
from wavegpu._descriptions.wavelets import Ricker, Wavelet

VARIABLE = (*BASICS, *QUALITIES, *STRENGTHS)  # the properties that can be parameters, beside a model's stiffnesses


@dataclass(frozen=True, eq=False, init=False, repr=False)
class FixedPlan(KeepsDerived):
    """A plan that suits every model within some bounds. Pass it as `plan=`.

    It keeps the grid, the time step, the operator, the surfaces and the absorbers as they are, so that the traces are a
    smooth function of the model within the bounds.

    Args:
        model: the model whose surfaces, fluids and interfaces are planned for.
        bounds: (lowest, highest) for each parameter that changes, such as `{"vp": (1400, 5000)}`. Each is a number or
            an array of the model's shape, in the parameter's unit. The other parameters must stay as they are, and so
            must air, vacuum and the vs of fluids.
        wavelet: if the sources' wavelets change too, a wavelet whose band they all keep to.
    """

    model: Model
    bounds: Mapping[str, tuple[Array, Array]]
    wavelet: Ricker | Wavelet | None

    def __init__(
        self, model: Model, bounds: Mapping[str, Any] | None = None, wavelet: Ricker | Wavelet | None = None
    ) -> None:
        checks.instance("model", model, Model)
        if not isinstance(bounds, Mapping | None):
            raise ValueError(f"bounds={checks.brief(bounds)} must be a dict, such as {{'vp': (1400, 5000)}}.")
        if not isinstance(wavelet, Ricker | Wavelet | None):
            raise ValueError(f"wavelet must be a wg.Ricker or a wg.Wavelet, not {type(wavelet).__name__}.")
        pairs = (bounds or {}).items()
        bounds = {check_variable(model, name): checked_bounds(model, name, pair) for name, pair in pairs}
        set_attributes(self, model=model, bounds=bounds, wavelet=wavelet)

    def __repr__(self) -> str:
        ranges = (f"{name}={low.min():g}..{high.max():g}" for name, (low, high) in self.bounds.items())
        return f"FixedPlan({', '.join([f'shape={self.model.shape}', *ranges])})"


def check_variable(model: Model, name: Any, others: Sequence[str] = ()) -> str:
    """Return the name of a parameter, if that property of the model can have a derivative and bounds.

    `others` are further names that the caller allows.
    """
    if isinstance(name, str) and name in ANGLES:
        raise ValueError(f"{name} cannot be a parameter: the axis stays as the model has it.")
    name = checks.choice("parameter", name, (*VARIABLE, *(model.stiffness or ()), *others))
    if model.stiffness and name in ("vp", "vs", *STRENGTHS):
        raise ValueError(
            f"This model is given by its stiffness, so {name} is no parameter. Use {', '.join(model.stiffness)}."
        )
    if name not in (*model._arrays, *others):
        raise ValueError(
            f"The model has no {name}, so that is no parameter. Give wg.Model {name}=, if only as one number."
        )
    return name


def checked_bounds(model: Model, name: str, pair: Any) -> tuple[Array, Array]:
    """Return the user's lowest and highest values of a parameter. Each has no dimensions, or the model's shape."""
    argument = f"bounds[{name!r}]"
    if isinstance(pair, np.ndarray):
        is_pair = pair.shape[:1] == (2,)
    else:
        is_pair = isinstance(pair, Sequence) and not isinstance(pair, str | bytes) and len(pair) == 2
    if not is_pair:
        raise ValueError(f"{argument} must be a pair: the lowest value, and the highest.")
    low, high = (checks.real_array(argument, bound, finite=name not in QUALITIES) for bound in pair)
    for bound in (low, high):
        if bound.shape not in ((), model.shape):
            raise ValueError(
                f"{argument} has shape {bound.shape}. Give numbers, or arrays of the model's {model.shape}."
            )
    if (low > high).any():
        raise ValueError(f"{argument} has its lowest value above its highest. Give (lowest, highest).")
    return low, high
