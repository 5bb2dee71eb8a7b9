"""The solver's fields as users see them: by component, on the model's own nodes."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from wavegpu._model import Model
from wavegpu._planning.points import apply_along
from wavegpu._planning.scheme import Scheme
from wavegpu._types import Array


def in_si_units(values: Array, scale: float, dtype: np.dtype) -> Array:
    with np.errstate(over="ignore"):
        scaled = np.ldexp(values, np.frexp(scale)[1] - 1).astype(dtype, copy=False)
    if not np.isfinite(scaled).all():
        raise FloatingPointError(f"The result overflows {dtype.name}. Scale the wavelet down, or use dtype='float64'.")
    return scaled


class FieldView(Mapping[str, Array]):
    """Components by name. Each is fetched and interpolated only when it is asked for."""

    def __init__(self, scheme: Scheme, model: Model, scale: float, fetch: Callable[[str], Array]) -> None:
        self.scheme, self.model, self.scale, self.fetch = scheme, model, scale, fetch

    def __getitem__(self, component: str) -> Array:
        weights = self.scheme.equation.readings[component].weights
        total = sum(weight * self._on_model(self.fetch(field), field) for field, weight in weights.items())
        return in_si_units(np.asarray(total), self.scale, self.scheme.dtype)

    def __iter__(self) -> Iterator[str]:
        return iter(self.scheme.equation.readings)

    def __len__(self) -> int:
        return len(self.scheme.equation.readings)

    def _on_model(self, values: Array, field: str) -> Array:
        model = self.model
        nodes = [start + h * np.arange(n) for start, h, n in zip(model.origin, model.spacing, model.shape, strict=True)]
        for axis, stencils in enumerate(self.scheme.stencils(field, nodes)):
            values = apply_along(stencils.matrix(values.shape[axis]), values, axis)
        return values
