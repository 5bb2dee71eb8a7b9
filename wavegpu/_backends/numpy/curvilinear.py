"""Derivatives on rows that follow surfaces, in plain NumPy. kernels/physics/curvilinear.h has the formulas."""

from wavegpu._backends.numpy.derivatives import midway, stencil
from wavegpu._basics.types import Array
from wavegpu._numerics.arrays import along, apply_along
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._scheme.curvilinear import FittedScheme


class FittedDerivatives:
    def __init__(self, scheme: FittedScheme) -> None:
        self.scheme, self.blocks = scheme, scheme.block_of
        self.planes = scheme.planes(0).astype(scheme.dtype) if scheme.layering.is_curved else None
        self.shares = [along(scheme.depth_shares(half).astype(scheme.dtype), 0, scheme.ndim) for half in (False, True)]

    def __call__(self, values: Array, field: str, axis: int) -> Array:
        """A strain if the field is a velocity, and else a force."""
        scheme, strain = self.scheme, field[0] in "vu"
        moved = scheme.equation.moved_by(field, axis)  # type: ignore[attr-defined]
        staggered, same = scheme.downward[strain][moved == 0 : 4 : 2]
        if axis == 0:
            found = apply_along(staggered, values, 0)
            return found if self.planes is None else found * self._plane(1, moved, 0)
        symmetry, weights = scheme.symmetry(field, axis), scheme.weights(axis)
        compression = along(scheme.metric(axis, not symmetry.half), axis, scheme.ndim)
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
        return midway(values, axis, self.scheme.midpoints[axis], symmetry)
