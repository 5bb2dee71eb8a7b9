"""Derivatives on rows that follow surfaces, in plain NumPy. kernels/physics/curvilinear.h has the formulas."""

from typing import Any

from wavegpu._backends.numpy.derivatives import midway, stencil
from wavegpu._backends.numpy.wall_stencils import WallMatrices
from wavegpu._basics.types import Array
from wavegpu._equations.fields import quantity_of
from wavegpu._numerics.arrays import along, apply_along
from wavegpu._numerics.mirrors import ZERO, Symmetry
from wavegpu._scheme.conforming_rows import ConformingRows
from wavegpu._scheme.scheme import Scheme

# The planes of `ConformingRows.metric_planes`. After these, each horizontal axis has the slope of a layer's top and
# the slope of its thickness.
THICKNESS, INVERSE_THICKNESS = 0, 1


class CurvilinearDerivatives:
    """Cartesian derivatives of fields that are sampled on conforming rows."""

    def __init__(self, scheme: Scheme, rows: ConformingRows) -> None:
        self.scheme = scheme
        self.rows = rows
        self.walls = WallMatrices(scheme)
        self.operators = scheme.wall_operators
        self.layer_of_row = rows.layer_of_row
        self.planes = rows.metric_planes(0).astype(scheme.dtype) if rows.layering.is_curved else None
        self.depth_shares = {
            half: along(rows.depth_shares(half).astype(scheme.dtype), 0, scheme.ndim) for half in (False, True)
        }

    def __call__(self, values: Array, field: str, axis: int, for_slope: Array | None = None) -> Array:
        """Return a field's derivative along an axis: a strain rate if it is a velocity, and else a term of a force.

        `for_slope` is what `for_slope_term` gave for it, if that was worked out before.
        """
        scheme = self.scheme
        is_strain = quantity_of(field).is_motion
        velocity_axis = self._velocity_axis(field, axis)
        staggered, _ = self._matrices(field, axis)
        symmetry = scheme.symmetry(field, axis)
        derivative = self.operators.derivative(field, axis)
        if axis == 0:
            down = self.walls.mended(apply_along(staggered, values, 0), derivative, values, symmetry)
            return down if self.planes is None else down * self._plane(INVERSE_THICKNESS, velocity_axis, 0)

        # A force is the transpose of a strain, in conservative form.
        flux = values if is_strain or self.planes is None else self._plane(THICKNESS, velocity_axis, axis) * values
        along_rows = stencil(flux, axis, scheme.block.stencil_weights(axis, scheme.dtype), "staggered", symmetry)
        along_rows = self.walls.mended(along_rows, derivative, values, symmetry)
        compression = self._compression(field, axis)
        if self.planes is None:
            return compression * along_rows

        if for_slope is None:
            for_slope = self.for_slope_term(values, field, axis)
        if is_strain:  # the derivative along a row, less the part of it that comes from the row's dip
            interpolation = self.operators.slope_interpolation(field, axis)
            dz = self.walls.mended(self._midway(for_slope, axis, symmetry), interpolation, for_slope, symmetry)
            slope = self._slope(field, axis) * self._plane(INVERSE_THICKNESS, velocity_axis, axis)
            return compression * (along_rows - slope * dz)
        force = compression * along_rows - self._unstaggered_dz(for_slope, field, axis)
        return force * self._plane(INVERSE_THICKNESS, velocity_axis, 0)

    def for_slope_term(self, values: Array, field: str, axis: int) -> Array:
        """Return the first half of the slope's term in a horizontal derivative, as a pass of the kernels stores it.

        For a strain it is a derivative along z. For a force it is an interpolation along the axis.
        """
        if quantity_of(field).is_motion:
            return self._unstaggered_dz(values, field, axis)
        symmetry = self.scheme.symmetry(field, axis)
        regular = self._midway(self._slope(field, axis) * values, axis, symmetry.differentiated(False))
        interpolation = self.operators.slope_interpolation(field, axis)
        return self._compression(field, axis) * self.walls.mended(regular, interpolation, values, symmetry)

    def _unstaggered_dz(self, values: Array, field: str, axis: int) -> Array:
        _, matrix = self._matrices(field, axis)
        operator = self.operators.unstaggered_dz(field, axis)
        return self.walls.mended(apply_along(matrix, values, 0), operator, values, Symmetry(False, ZERO, ZERO))

    def _velocity_axis(self, field: str, axis: int) -> int:
        return self.scheme.equation.velocity_axis_of(field, axis)  # type: ignore[attr-defined]

    def _matrices(self, field: str, axis: int) -> tuple[Any, Any]:
        """Return the staggered and the unstaggered derivative along z that act in a field's derivative."""
        matrices = self.rows.vertical_operators[1 if quantity_of(field).is_motion else 0]
        return (matrices[1], matrices[3]) if self._velocity_axis(field, axis) == 0 else (matrices[0], matrices[2])

    def _compression(self, field: str, axis: int) -> Array:
        scheme = self.scheme
        return along(scheme.absorbers.compression(axis, not scheme.equation.is_half(field, axis)), axis, scheme.ndim)

    def _slope(self, field: str, axis: int) -> Array:
        """Return the rows' slope along an axis, where the stress lies that belongs to a field's derivative."""
        velocity_axis = self._velocity_axis(field, axis)
        of_top, of_thickness = (self._plane(2 * axis + kind, velocity_axis, axis) for kind in (0, 1))
        return of_top + self.depth_shares[velocity_axis == 0] * of_thickness

    def thickness(self, a: int, b: int) -> Array | float:
        """Return the rows' relative thickness at the points of the stress with axes a and b."""
        return 1.0 if self.planes is None else self._plane(THICKNESS, a, b)

    def _plane(self, kind: int, a: int, b: int) -> Array:
        """Return a metric plane for every row, at the points of the stress with axes a and b."""
        assert self.planes is not None
        ndim = self.scheme.ndim
        half_axes = [] if a == b else [axis for axis in (a, b) if 0 < axis < ndim]
        staggering = sum(1 << (ndim - 1 - axis) for axis in half_axes)
        return self.planes[self.layer_of_row, kind, staggering]

    def _midway(self, values: Array, axis: int, symmetry: Symmetry) -> Array:
        return midway(values, axis, self.scheme.block.midpoints[axis], symmetry)
