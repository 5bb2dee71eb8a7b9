"""Derivatives on rows that follow surfaces, in plain NumPy. kernels/physics/curvilinear.h has the formulas."""

from wavegpu._backends.numpy.derivatives import midway, stencil
from wavegpu._basics.types import Array
from wavegpu._equations.fields import quantity_of
from wavegpu._numerics.arrays import along, apply_along
from wavegpu._numerics.mirrors import Symmetry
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
        self.layer_of_row = rows.layer_of_row
        self.planes = rows.metric_planes(0).astype(scheme.dtype) if rows.layering.is_curved else None
        self.depth_shares = {
            half: along(rows.depth_shares(half).astype(scheme.dtype), 0, scheme.ndim) for half in (False, True)
        }

    def __call__(self, values: Array, field: str, axis: int) -> Array:
        """Return a field's derivative along an axis: a strain rate if it is a velocity, and else a term of a force."""
        scheme = self.scheme
        is_strain = quantity_of(field).is_motion
        velocity_axis = scheme.equation.velocity_axis_of(field, axis)  # type: ignore[attr-defined]
        is_vertical = velocity_axis == 0
        matrices = self.rows.vertical_operators[1 if is_strain else 0]
        staggered, unstaggered = (matrices[1], matrices[3]) if is_vertical else (matrices[0], matrices[2])
        if axis == 0:
            down = apply_along(staggered, values, 0)
            return down if self.planes is None else down * self._plane(INVERSE_THICKNESS, velocity_axis, 0)

        symmetry = scheme.symmetry(field, axis)
        weights = scheme.block.stencil_weights(axis, scheme.dtype)
        compression = along(scheme.absorbers.compression(axis, not symmetry.half), axis, scheme.ndim)
        if self.planes is None:
            return compression * stencil(values, axis, weights, "staggered", symmetry)

        def plane(kind: int) -> Array:
            return self._plane(kind, velocity_axis, axis)

        slope = plane(2 * axis) + self.depth_shares[is_vertical] * plane(2 * axis + 1)
        if is_strain:  # the derivative along a row, less the part of it that comes from the row's dip
            slope_term = slope * plane(INVERSE_THICKNESS)
            slope_term = slope_term * self._midway(apply_along(unstaggered, values, 0), axis, symmetry)
            return compression * (stencil(values, axis, weights, "staggered", symmetry) - slope_term)
        # A force is the transpose of that, in conservative form.
        flux = stencil(plane(THICKNESS) * values, axis, weights, "staggered", symmetry)
        slope_flux = self._midway(slope * values, axis, symmetry.differentiated(False))
        return (
            compression
            * (flux - apply_along(unstaggered, slope_flux, 0))
            * self._plane(INVERSE_THICKNESS, velocity_axis, 0)
        )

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
