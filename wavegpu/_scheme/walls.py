"""How each field continues beyond the ends of the grid."""

from dataclasses import dataclass

from wavegpu._descriptions.boundary import Absorber
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._equations.fields import directions_of, quantity_of
from wavegpu._grid.block import Block, RowKind
from wavegpu._numerics.mirrors import ODD, PERIODIC, ZERO, Symmetry


@dataclass(frozen=True, eq=False)
class Walls:
    """The boundary conditions of one block, as the staggering and the mirror images of each field."""

    discretisation: Discretisation
    block: Block

    def symmetry(self, field: str, axis: int) -> Symmetry:
        """Return whether a field lies between the nodes of an axis, and its parity at either end."""
        name = field.lower()  # capitals mark a value that was moved to the nodes, which keeps its mirror images
        is_half = self.discretisation.equation.is_half(field, axis)
        return Symmetry(is_half, self._parity(name, axis, high=False), self._parity(name, axis, high=True))

    def symmetries(self, field: str) -> list[Symmetry]:
        """Return a field's symmetry along each axis."""
        return [self.symmetry(field, axis) for axis in range(self.block.ndim)]

    def _parity(self, field: str, axis: int, high: bool) -> int:
        """Return how a field continues beyond one end of an axis: EVEN, ODD, ZERO or PERIODIC."""
        equation = self.discretisation.equation
        end = self.block.axes[axis].ends[high]
        if axis == 0 and self.block.row_kind != RowKind.REGULAR:
            # SBP operators need no mirror. A solid's horizontal motion is only held at zero on a rigid wall.
            is_held = end == "rigid" and not self.discretisation.fluid_faces[0][high]
            return ODD if is_held and quantity_of(field).is_motion and directions_of(field)[0] != "z" else ZERO
        if self.block.axes[axis].crowded:
            return ZERO
        if end == "periodic":
            return PERIODIC
        if not isinstance(end, Absorber):
            is_fluid = self.discretisation.fluid_faces[axis][high]
            return equation.parity(field, axis, "free" if end == "free" else "rigid", is_fluid)
        # Behind an absorber zeros are cheapest, but only a mirror keeps an operator along whole lines symmetric.
        return ZERO if self.block.inline_radius else equation.parity(field, axis, equation.wall_behind_absorbers, True)
