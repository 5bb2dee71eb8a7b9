"""Derivatives on rows that follow surfaces, in plain NumPy. kernels/physics/curvilinear.h has the formulas."""

from wavegpu._backends.numpy.derivatives import midway, stencil
from wavegpu._basics.types import Array
from wavegpu._equations.fields import quantity_of
from wavegpu._numerics.arrays import along, apply_along
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._scheme.conforming_rows import ConformingRows
from wavegpu._scheme.scheme import Scheme


class CurvilinearDerivatives:
    def __init__(self, scheme: Scheme, rows: ConformingRows) -> None:
        self.scheme, self.rows, self.blocks = scheme, rows, rows.layer_of_row
        self.planes = rows.metric_planes(0).astype(scheme.dtype) if rows.layering.is_curved else None
        self.shares = [along(rows.depth_shares(half).astype(scheme.dtype), 0, scheme.ndim) for half in (False, True)]

    def __call__(self, values: Array, field: str, axis: int) -> Array:
        """A strain if the field is a velocity, and else a force."""
        scheme, strain = self.scheme, quantity_of(field).is_motion
        moved = scheme.equation.velocity_axis_of(field, axis)  # type: ignore[attr-defined]
        staggered, same = self.rows.vertical_operators[strain][moved == 0 : 4 : 2]
        if axis == 0:
            found = apply_along(staggered, values, 0)
            return found if self.planes is None else found * self._plane(1, moved, 0)
        symmetry, weights = scheme.symmetry(field, axis), scheme.block.stencil_weights(axis, scheme.dtype)
        compression = along(scheme.absorbers.compression(axis, not symmetry.half), axis, scheme.ndim)
        if self.planes is None:
            return compression * stencil(values, axis, weights, "staggered", symmetry)

        slope = self._plane(2 * axis, moved, axis) + self.shares[moved == 0] * self._plane(2 * axis + 1, moved, axis)
        if strain:
            lean = slope * self._plane(1, moved, axis) * self._midway(apply_along(same, values, 0), axis, symmetry)
            return compression * (stencil(values, axis, weights, "staggered", symmetry) - lean)
        flux = stencil(self._plane(0, moved, axis) * values, axis, weights, "staggered", symmetry)
        leaning = self._midway(slope * values, axis, symmetry.differentiated(False))
        return compression * (flux - apply_along(same, leaning, 0)) * self._plane(1, moved, 0)

    def _plane(self, kind: int, a: int, b: int) -> Array:
        """Where stress (a, b) lies."""
        assert self.planes is not None
        staggering = (
            0 if a == b else sum(1 << (self.scheme.ndim - 1 - axis) for axis in (a, b) if 0 < axis < self.scheme.ndim)
        )
        return self.planes[self.blocks, kind, staggering]

    def thickness(self, a: int, b: int) -> Array | float:
        return 1.0 if self.planes is None else self._plane(0, a, b)

    def _midway(self, values: Array, axis: int, symmetry: Symmetry) -> Array:
        return midway(values, axis, self.scheme.block.midpoints[axis], symmetry)
