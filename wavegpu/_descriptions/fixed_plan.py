"""A plan that stays as it is while the model changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.derived import KeepsDerived
from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import ANGLES, STRENGTHS
from wavegpu._descriptions.model import BASICS, QUALITIES, Model
from wavegpu._descriptions.wavelets import Ricker, Wavelet

VARIABLE = (*BASICS, *QUALITIES, *STRENGTHS)


def check_variable(model: Model, name: Any, others: Sequence[str] = ()) -> str:
    """That a model's array can have a derivative, and bounds."""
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


@dataclass(frozen=True, eq=False, init=False, repr=False)
class FixedPlan(KeepsDerived):
    """Given as `plan=`, it keeps the grid, the step, the operator, the surfaces and the absorbers as they are.

    They suit any model within the bounds, so the traces are a smooth function of the model there.

    Args:
        model: the one whose surfaces, fluids and interfaces are planned for.
        bounds: by parameter, (lowest, highest): numbers, or arrays of the model's shape. The other parameters must stay
            as they are, and so must air, vacuum and the vs of fluids.
        wavelet: if the sources' wavelets change too, one with the band that they keep to.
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
        checked = {
            check_variable(model, name): checked_bounds(model, name, pair) for name, pair in (bounds or {}).items()
        }
        self.__dict__.update(model=model, bounds=checked, wavelet=wavelet)

    def __repr__(self) -> str:
        ranges = (f"{name}={low.min():g}..{high.max():g}" for name, (low, high) in self.bounds.items())
        return f"FixedPlan({', '.join([f'shape={self.model.shape}', *ranges])})"


def checked_bounds(model: Model, name: str, pair: Any) -> tuple[Array, Array]:
    if not isinstance(pair, Sequence | np.ndarray) or isinstance(pair, str) or np.size(pair[:0]) or len(pair) != 2:
        raise ValueError(f"bounds[{name!r}] must be a pair: the lowest value, and the highest.")
    low, high = (checks.real_array(f"bounds[{name!r}]", own, finite=name not in QUALITIES) for own in pair)
    if odd := next((own.shape for own in (low, high) if own.shape not in ((), model.shape)), None):
        raise ValueError(f"bounds[{name!r}] has shape {odd}. Give numbers, or arrays of the model's {model.shape}.")
    if (low > high).any():
        raise ValueError(f"bounds[{name!r}] has its lowest value above its highest. Give (lowest, highest).")
    return low, high
