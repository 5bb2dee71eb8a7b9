"""The solver's fields as users see them: by component, on the model's own nodes."""

from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from itertools import zip_longest

import numpy as np
import scipy.sparse

from wavegpu._backends.decomposition import Decomposition
from wavegpu._backends.numpy.curvilinear import CurvilinearDerivatives
from wavegpu._backends.numpy.derivatives import Differentiator
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._grid.stencils import Stencils
from wavegpu._numerics.arrays import along, apply_along, row_blocks
from wavegpu._numerics.boxes import Patch, Patches, slices, sum_patches, with_span
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._scheme.conforming_rows import ConformingRows
from wavegpu._scheme.scheme import Scheme


def in_si_units(values: Array, scale: float, dtype: np.dtype) -> Array:
    with np.errstate(over="ignore"):
        scaled = np.ldexp(values, np.frexp(scale)[1] - 1).astype(dtype, copy=False)
    if not np.isfinite(scaled).all():
        raise FloatingPointError(f"The result overflows {dtype.name}. Scale the wavelet down, or use dtype='float64'.")
    return scaled


class FieldView(Mapping[str, Array]):
    """Components by name. Each is fetched and interpolated only when it is asked for.

    `fetch` gives the `order`-th derivative in time of a field. All that is done to it is linear, so each piece of a
    grid does its own cells, and the results add up.
    """

    def __init__(
        self,
        scheme: Scheme,
        model: Model,
        decomposition: Decomposition | None,
        scale: float,
        fetch: Callable[[str], Array | Patches],
        order: int = 0,
    ) -> None:
        self.scheme, self.model, self.decomposition = scheme, model, decomposition
        self.scale, self.fetch = scale, fetch
        self.readings = {
            name: reading for name, reading in scheme.equation.observables.items() if reading.order == order
        }

    def __getitem__(self, component: str) -> Array:
        return self.patches(component).whole()

    def __iter__(self) -> Iterator[str]:
        return iter(self.readings)

    def __len__(self) -> int:
        return len(self.readings)

    def patches(self, component: str) -> Patches:
        reading, totals = self.readings[component], dict[int, Patch]()
        for (field, weight), axis in zip_longest(reading.weights.items(), reading.along):
            fetched = Patches.of(self.fetch(field))
            for number, patch in enumerate(fetched.local_patches):
                box, values = self._on_model(number, patch, field, axis)
                totals[number] = sum_patches([*filter(None, [totals.get(number)]), Patch(box, weight * values)])
        return Patches(self.model.shape, tuple(map(self._as_seen, totals.values())), fetched.communicator)

    def _as_seen(self, patch: Patch) -> Patch:
        box, values = patch
        if (depths := self.scheme.discretisation.effective.rows_above) is not None:
            values = values * (along(np.array(box[0]), 0, self.model.ndim) >= depths[slices(box[1:])])
        return Patch(box, in_si_units(values, self.scale, self.scheme.dtype))

    def _on_model(self, number: int, patch: Patch, field: str, derivative: int | None) -> Patch:
        """A field, or its derivative along an axis."""
        scheme, model, symmetries = self.scheme, self.model, self.scheme.walls.symmetries(field)
        if derivative is not None:
            patch = self._differentiated(number, patch, field, derivative)
            symmetries[derivative] = symmetries[derivative].differentiated(
                scheme.equation.derivative_kind == "staggered"
            )
        if scheme.rows:
            return rows_to_model_nodes(scheme.rows, scheme.discretisation.effective.model, patch, symmetries)
        nodes = _positions(model)
        nodes[0] = np.maximum(nodes[0], scheme.discretisation.effective.top)
        for axis, stencils in enumerate(scheme.points.sinc_stencils(symmetries, nodes)):
            patch = interpolate_patch(patch, axis, stencils.matrix(scheme.shape[axis]))
        return patch

    def _differentiated(self, number: int, patch: Patch, field: str, axis: int) -> Patch:
        scheme = self.scheme
        if self.decomposition and self.decomposition.is_split:
            scheme = piece = self.decomposition.subdomain_scheme(scheme, self.decomposition.local_numbers[number])
            patch = patch.within(piece.subdomain.window)
        if scheme.rows:
            return Patch(patch.box, CurvilinearDerivatives(scheme, scheme.rows)(patch.values, field, axis))
        values = Differentiator(line := scheme.line(field, axis), axis)(patch.values)
        stretch = along(scheme.absorbers.compression(0, line.result_symmetry.half), 0, scheme.ndim)
        return Patch(patch.box, values if axis else values * stretch)


def _positions(model: Model) -> list[Array]:
    return [start + h * np.arange(n) for start, h, n in zip(model.origin, model.spacing, model.shape, strict=True)]


def interpolate_patch(patch: Patch, axis: int, matrix: scipy.sparse.csr_array) -> Patch:
    """To the nodes that it reaches."""
    cells, nodes = patch.box[axis], range(matrix.shape[0])
    if len(cells) < matrix.shape[1]:
        matrix = matrix[:, cells.start : cells.stop]
        reached = np.flatnonzero(np.diff(matrix.indptr)).tolist() or [0]
        nodes, matrix = range(reached[0], reached[-1] + 1), matrix[reached[0] : reached[-1] + 1]
    return Patch(with_span(patch.box, axis, nodes), apply_along(matrix, patch.values, axis))


def rows_to_model_nodes(
    conforming_rows: ConformingRows, model: Model, patch: Patch, symmetries: list[Symmetry]
) -> Patch:
    """Along the rows to the model's columns, and then down each within the layer of its node."""
    z, *across = _positions(model)
    for axis, x in enumerate(across, 1):
        stencils = Stencils.at(x, conforming_rows.block.axes[axis], symmetries[axis], conforming_rows.block.sincs[axis])
        patch = interpolate_patch(patch, axis, stencils.matrix(conforming_rows.block.shape[axis]))
    (held, *box), values, found = patch.box, patch.values, []
    across = [x[span] for x, span in zip(across, slices(patch.box[1:]), strict=True)]
    columns = np.meshgrid(*across, indexing="ij") if conforming_rows.layering.is_curved else [x[:1] for x in across]
    for rows in row_blocks((len(z), *values.shape[1:])):
        depths = along(z[rows], 0, model.ndim) + np.zeros(columns[0].shape)
        block, position = conforming_rows.conforming.locate([depths, *columns])
        start, weights = conforming_rows.layering.weights(block.ravel(), position.ravel(), symmetries[0].half)
        taps = (start + np.arange(weights.shape[1])[:, None] - held.start).reshape(-1, *block.shape)
        if (weights := weights.T.reshape(taps.shape) * (taps >= 0) * (taps < len(held))).any():
            terms = (
                w * np.take_along_axis(values, tap, 0)
                for w, tap in zip(weights, taps.clip(0, len(held) - 1), strict=True)
            )
            found.append(Patch((range(rows.start, rows.stop), *box), reduce(np.add, terms).astype(values.dtype)))
    return sum_patches(found) if found else Patch((range(1), *box), np.zeros_like(values[:1]))
