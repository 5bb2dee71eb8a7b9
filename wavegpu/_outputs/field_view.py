"""The solver's fields as users see them: by component, on the model's own nodes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import zip_longest

import numpy as np
import scipy.sparse

from wavegpu._backends.decomposition import Decomposition, local_parts
from wavegpu._backends.numpy.curvilinear import CurvilinearDerivatives
from wavegpu._backends.numpy.derivatives import Differentiator
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._equations.fields import is_in_flood
from wavegpu._grid.stencils import Stencils
from wavegpu._numerics.arrays import along, apply_along, row_blocks
from wavegpu._numerics.boxes import Box, Patch, Patches, slices, sum_patches, with_span
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._outputs.void_filling import continued_into_voids
from wavegpu._scheme.conforming_rows import ConformingRows
from wavegpu._scheme.scheme import Scheme


def in_si_units(values: Array, scale: float, dtype: np.dtype) -> Array:
    """Return the solver's values times a program's `scale`. That is a power of two, so the product is exact."""
    exponent = np.frexp(scale)[1] - 1
    with np.errstate(over="ignore"):
        scaled = np.ldexp(values, exponent).astype(dtype, copy=False)
    if not np.isfinite(scaled).all():
        raise FloatingPointError(f"The result overflows {dtype.name}. Scale the wavelet down, or use dtype='float64'.")
    return scaled


class FieldView(Mapping[str, Array]):
    """A mapping from a component's name to its values on the model's nodes, in SI units.

    A component is fetched and interpolated only when it is asked for. All that is done to a field is linear, so each
    subdomain does its own cells, and the results add up.

    Args:
        tiers: The scheme of each tier of the mesh.
        model: The user's model, whose nodes the values are given on.
        decomposition: The subdomains, if the run has any.
        scale: The factor from the solver's units to SI units.
        fetch: A function that returns the `order`-th derivative in time of one of the solver's fields, by tier.
        order: The view has the components that are made of that derivative: 1 for an acceleration.
    """

    def __init__(
        self,
        tiers: Sequence[Scheme],
        model: Model,
        decomposition: Decomposition | None,
        scale: float,
        fetch: Callable[[str], Sequence[Patches]],
        order: int = 0,
    ) -> None:
        self.tiers = tiers
        self.scheme = scheme = tiers[0]
        self.model = model
        self.decomposition = decomposition
        self.scale = scale
        self.fetch = fetch
        self.observables = {
            name: observable for name, observable in scheme.equation.observables.items() if observable.order == order
        }

    def __getitem__(self, component: str) -> Array:
        return self.patches(component).whole()

    def __iter__(self) -> Iterator[str]:
        return iter(self.observables)

    def __len__(self) -> int:
        return len(self.observables)

    def patches(self, component: str) -> Patches:
        """Return this process's share of a component, with one patch for each of its subdomains."""
        observable = self.observables[component]
        sums: dict[int, Patch] = {}
        for (field, weight), derivative_axis in zip_longest(observable.weights.items(), observable.along):
            for scheme, fetched in zip(self.tiers, self.fetch(field), strict=True):
                parts = local_parts(scheme, self.decomposition).items()
                for (number, part), patch in zip(parts, fetched.local_patches, strict=True):
                    box, values = self._to_model_nodes(scheme, part, patch, field, derivative_axis)
                    term = Patch(box, weight * values * self._holds(field, box))
                    sums[number] = sum_patches([sums[number], term]) if number in sums else term
        return Patches(self.model.shape, tuple(map(self._mask_and_scale, sums.values())), fetched.communicator)

    def _holds(self, field: str, nodes: Box) -> Array | bool:
        """Return whether each of some of the model's nodes lies in the medium that a field belongs to."""
        effective = self.scheme.discretisation.effective
        if effective.flooded and is_in_flood(field):
            return np.asarray(effective.flooded.samples[slices(nodes)])
        return True if effective.cavities is None else np.asarray(~effective.cavities[slices(nodes)])

    def _mask_and_scale(self, patch: Patch) -> Patch:
        """Return a patch of the model's nodes in SI units, with zeros above the ground."""
        box, values = patch
        first_rows = self.scheme.discretisation.effective.rows_above
        if first_rows is not None:
            rows = along(np.array(box[0]), 0, self.model.ndim)
            values = values * (rows >= first_rows[slices(box[1:])])
        return Patch(box, in_si_units(values, self.scale, self.scheme.dtype))

    def _to_model_nodes(
        self, scheme: Scheme, part: Scheme, patch: Patch, field: str, derivative_axis: int | None
    ) -> Patch:
        """Return a field in a `part` of a tier, or its derivative in space, on the model's nodes."""
        symmetries = scheme.walls.symmetries(field)
        if derivative_axis is not None:
            patch = self._differentiate(part, patch.within(part.subdomain.window), field, derivative_axis)
            is_staggered = scheme.equation.derivative_kind == "staggered"
            symmetries[derivative_axis] = symmetries[derivative_axis].differentiated(is_staggered)
        if scheme.rows and scheme.has_voids:
            place = scheme.wall_operators.place_of(field)
            place = place if derivative_axis is None else place.shifted(derivative_axis)
            patch = continued_into_voids(scheme.rows.block, place, patch)
        if scheme.rows:
            return rows_to_model_nodes(scheme.rows, scheme.discretisation.effective.model, patch, symmetries)
        nodes = _node_positions(self.model)
        nodes[0] = np.maximum(nodes[0], scheme.discretisation.effective.top)
        for axis, stencils in enumerate(scheme.points.sinc_stencils(symmetries, nodes)):
            patch = interpolate_patch(patch, axis, stencils.matrix(scheme.shape[axis]))
        return patch

    @staticmethod
    def _differentiate(scheme: Scheme, patch: Patch, field: str, axis: int) -> Patch:
        """Return a field's derivative along an axis, by the solver's stencil. In a subdomain it reaches the halo."""
        if scheme.rows:
            return Patch(patch.box, CurvilinearDerivatives(scheme, scheme.rows)(patch.values, field, axis))
        line = scheme.line(field, axis)
        derivative = Differentiator(line, axis)(patch.values)
        if axis == 0:  # the rows may be graded, or finer under a free surface
            derivative = derivative * along(scheme.absorbers.compression(0, line.result_symmetry.half), 0, scheme.ndim)
        return Patch(patch.box, derivative)


def _node_positions(model: Model) -> list[Array]:
    """Return the coordinates of the model's nodes along each axis, in metres."""
    axes = zip(model.origin, model.spacing, model.shape, strict=True)
    return [origin + spacing * np.arange(count) for origin, spacing, count in axes]


def interpolate_patch(patch: Patch, axis: int, matrix: scipy.sparse.csr_array) -> Patch:
    """Apply a (node, cell) matrix along an axis, and return the patch of the nodes that the patch's cells reach."""
    cells = patch.box[axis]
    nodes = range(matrix.shape[0])
    if len(cells) < matrix.shape[1]:
        matrix = matrix[:, cells.start : cells.stop]
        reached = np.flatnonzero(np.diff(matrix.indptr)).tolist() or [0]
        nodes = range(reached[0], reached[-1] + 1)
        matrix = matrix[nodes.start : nodes.stop]
    return Patch(with_span(patch.box, axis, nodes), apply_along(matrix, patch.values, axis))


def rows_to_model_nodes(rows: ConformingRows, model: Model, patch: Patch, symmetries: list[Symmetry]) -> Patch:
    """Interpolate a field from rows that follow surfaces to the model's nodes.

    It goes along the rows to the model's columns first, and then down each column within the layer of each node.
    """
    z, *horizontal = _node_positions(model)
    for axis, positions in enumerate(horizontal, 1):
        stencils = Stencils.at(positions, rows.block.axes[axis], symmetries[axis], rows.block.sincs[axis])
        patch = interpolate_patch(patch, axis, stencils.matrix(rows.block.shape[axis]))

    horizontal = [positions[span] for positions, span in zip(horizontal, slices(patch.box[1:]), strict=True)]
    if rows.layering.is_curved:
        columns = list(np.meshgrid(*horizontal, indexing="ij"))
    else:  # one column stands for all
        columns = [positions[:1] for positions in horizontal]
    parts = []
    for model_rows in row_blocks((len(z), *patch.values.shape[1:])):
        depths = along(z[model_rows], 0, model.ndim) + np.zeros(columns[0].shape)
        values = _interpolate_in_depth(rows, patch, [depths, *columns], symmetries[0].half)
        if values is not None:
            parts.append(Patch(with_span(patch.box, 0, range(model_rows.start, model_rows.stop)), values))
    if not parts:
        return Patch(with_span(patch.box, 0, range(1)), np.zeros_like(patch.values[:1]))
    return sum_patches(parts)


def _interpolate_in_depth(rows: ConformingRows, patch: Patch, points: list[Array], is_half: bool) -> Array | None:
    """Return a patch's values at points in its columns, or None if its rows contribute to none of them."""
    patch_rows = patch.box[0]
    layer, position = rows.conforming.locate(points)
    first_row, weights = rows.layering.weights(layer.ravel(), position.ravel(), is_half)
    taps = (first_row + np.arange(weights.shape[1])[:, None] - patch_rows.start).reshape(-1, *layer.shape)
    weights = weights.T.reshape(taps.shape) * (taps >= 0) * (taps < len(patch_rows))
    if not weights.any():
        return None
    taps = taps.clip(0, len(patch_rows) - 1)
    terms = (weight * np.take_along_axis(patch.values, tap, 0) for weight, tap in zip(weights, taps, strict=True))
    return np.asarray(reduce(np.add, terms)).astype(patch.values.dtype)
