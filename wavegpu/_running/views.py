"""The solver's fields as users see them: by component, on the model's own nodes."""

from collections.abc import Callable, Iterator, Mapping
from itertools import zip_longest

import numpy as np

from wavegpu._backends.numpy_derivatives import Differentiator
from wavegpu._backends.numpy_fitted import FittedDerivatives
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.fitted import FittedScheme
from wavegpu._discretisation.points import Stencils, apply_along
from wavegpu._discretisation.scheme import Scheme
from wavegpu._numerics.grid import along
from wavegpu._numerics.images import Symmetry
from wavegpu._numerics.medium import row_blocks


def in_si_units(values: Array, scale: float, dtype: np.dtype) -> Array:
    with np.errstate(over="ignore"):
        scaled = np.ldexp(values, np.frexp(scale)[1] - 1).astype(dtype, copy=False)
    if not np.isfinite(scaled).all():
        raise FloatingPointError(f"The result overflows {dtype.name}. Scale the wavelet down, or use dtype='float64'.")
    return scaled


class FieldView(Mapping[str, Array]):
    """Components by name. Each is fetched and interpolated only when it is asked for.

    `fetch` gives the `order`-th derivative in time of a field.
    """

    def __init__(
        self, scheme: Scheme, model: Model, scale: float, fetch: Callable[[str], Array], order: int = 0
    ) -> None:
        self.scheme, self.model, self.scale, self.fetch = scheme, model, scale, fetch
        self.readings = {name: reading for name, reading in scheme.equation.readings.items() if reading.order == order}

    def __getitem__(self, component: str) -> Array:
        reading = self.readings[component]
        terms = zip_longest(reading.weights.items(), reading.along)
        total = sum(weight * self._on_model(field, axis) for (field, weight), axis in terms)
        if (depths := self.scheme.ground.depths) is not None:
            total = total * (along(np.arange(self.model.shape[0]), 0, self.model.ndim) >= depths)
        return in_si_units(np.asarray(total), self.scale, self.scheme.dtype)

    def __iter__(self) -> Iterator[str]:
        return iter(self.readings)

    def __len__(self) -> int:
        return len(self.readings)

    def _on_model(self, field: str, derivative: int | None) -> Array:
        """A field, or its derivative along an axis."""
        scheme, model = self.scheme, self.model
        values, symmetries = self.fetch(field), scheme.symmetries(field)
        if isinstance(scheme, FittedScheme):
            if derivative is not None:
                values = FittedDerivatives(scheme)(values, field, derivative)
                symmetries[derivative] = symmetries[derivative].differentiated(True)
            return on_nodes(scheme, values, symmetries)
        if derivative is not None:
            line = scheme.line(field, derivative)
            values, symmetries[derivative] = Differentiator(line, derivative)(values), line.result_symmetry
            if derivative == 0:
                values = values * along(scheme.metric(0, line.result_symmetry.half), 0, scheme.ndim)
        nodes = [start + h * np.arange(n) for start, h, n in zip(model.origin, model.spacing, model.shape, strict=True)]
        nodes[0] = np.maximum(nodes[0], scheme.ground.top)
        for axis, stencils in enumerate(scheme.stencils(symmetries, nodes)):
            values = apply_along(stencils.matrix(values.shape[axis]), values, axis)
        return values


def on_nodes(scheme: FittedScheme, values: Array, symmetries: list[Symmetry]) -> Array:
    """Along the rows to the model's columns, and then down each within the layer of its node."""
    model = scheme.ground.model
    z, *across = (
        start + h * np.arange(n) for start, h, n in zip(model.origin, model.spacing, model.shape, strict=True)
    )
    for axis, x in enumerate(across, 1):
        stencils = Stencils.at(x, scheme.grid[axis], symmetries[axis], scheme.sincs[axis])
        values = apply_along(stencils.matrix(values.shape[axis]), values, axis)
    found = np.empty(model.shape, values.dtype)
    columns = np.meshgrid(*across, indexing="ij") if scheme.layering.is_curved else [x[:1] for x in across]
    for rows in row_blocks(model.shape):
        depths = along(z[rows], 0, model.ndim) + np.zeros(columns[0].shape)
        block, position = scheme.following.locate([depths, *columns])
        start, weights = scheme.layering.weights(block.ravel(), position.ravel(), symmetries[0].half)
        taps = (np.take_along_axis(values, start.reshape(block.shape) + k, 0) for k in range(weights.shape[1]))
        found[rows] = sum(weight.reshape(block.shape) * tap for weight, tap in zip(weights.T, taps, strict=True))
    return found
