"""Which stencil beside walls stands for each regular one in an equation's passes."""

from dataclasses import dataclass

from wavegpu._equations.equation import FieldUpdate
from wavegpu._equations.fields import FLOOD_PRESSURE, is_in_flood, quantity_of
from wavegpu._equations.first_order import FirstOrder
from wavegpu._grid.fractions import Lattice, Place
from wavegpu._grid.wall_stencils import WallOperator
from wavegpu._numerics.gated_stencils import Operation

BySlot = dict[tuple[int, int], WallOperator]  # by the number of the array that it is applied to, and the axis


@dataclass(frozen=True, eq=False)
class WallOperators:
    """The operators of one equation, on rows that slope or are level."""

    equation: FirstOrder
    is_sloping: bool

    def place_of(self, field: str) -> Place:
        """Return where a field or a scratch array lies."""
        if is_in_flood(field):
            return Place(self._lattice(field), moves=field == FLOOD_PRESSURE, in_flood=True)
        return self._place(field, self._lattice(field))

    def derivative(self, field: str, axis: int) -> WallOperator:
        if is_in_flood(field):  # a wall lets no fluid through, so there the gradient is what is designed
            pressure, place = self.place_of(FLOOD_PRESSURE), self.place_of(field)
            if place == pressure or place.lattice[axis]:
                return WallOperator(Operation.DERIVATIVE, axis, pressure, pressure.shifted(axis), place != pressure)
            return WallOperator(Operation.DERIVATIVE, axis, place, place.shifted(axis))  # which only a snapshot takes
        velocity = self._velocity(field, axis)
        is_force = not quantity_of(field).is_motion
        has_jacobian = is_force and self.is_sloping and axis > 0
        strain = velocity.shifted(axis)
        return WallOperator(
            Operation.DERIVATIVE, axis, velocity, strain, is_force, "jacobian" if has_jacobian else None
        )

    def flooded_wall(self, field: str, axis: int) -> WallOperator:
        """Return the operator that takes the solid's velocity along an axis to the fluid, or its pressure back."""
        velocity, pressure = self._velocity(field, axis), self.place_of(FLOOD_PRESSURE)
        return WallOperator(Operation.FLOODED_WALL, axis, velocity, pressure, transposed=is_in_flood(field))

    def interpolation(self, field: str, axis: int) -> WallOperator:
        """Return the operator that takes a field to the nodes of an axis, or from them."""
        lattice = self._lattice(field)
        half, on_nodes = ((*lattice[:axis], is_half, *lattice[axis + 1 :]) for is_half in (True, False))
        places = self._place(field, half), self._place(field, on_nodes)
        return WallOperator(Operation.INTERPOLATION, axis, *places, transposed=not lattice[axis])

    def unstaggered_dz(self, field: str, axis: int) -> WallOperator:
        """Return the derivative along z in the slope's term of a field's derivative along a horizontal axis."""
        velocity = self._velocity(field, axis)
        dz = Place(velocity.lattice, mean_along=0)
        return WallOperator(Operation.UNSTAGGERED_DERIVATIVE, 0, velocity, dz, not quantity_of(field).is_motion)

    def slope_interpolation(self, field: str, axis: int) -> WallOperator:
        """Return the interpolation in the same term."""
        velocity, is_force = self._velocity(field, axis), not quantity_of(field).is_motion
        dz, strain = Place(velocity.lattice, mean_along=0), velocity.shifted(axis)
        return WallOperator(Operation.INTERPOLATION, axis, dz, strain, is_force, "slope" if is_force else None)

    def of_inputs(self, update: FieldUpdate) -> BySlot:
        """Return the operators that a pass applies to its inputs."""
        operators = {pair: self.derivative(*pair) for pair in update.derivatives}
        operators |= {pair: self.interpolation(*pair) for pair in update.interpolations if pair[1] < self.equation.ndim}
        return {(update.inputs.index(field), axis): operator for (field, axis), operator in operators.items()}

    def of_flooded_walls(self, update: FieldUpdate) -> BySlot:
        """Return those that it applies to its pointwise inputs."""
        pairs = update.across_flooded_walls
        return {(update.pointwise_inputs.index(field), axis): self.flooded_wall(field, axis) for field, axis in pairs}

    def of_slope_terms(self, update: FieldUpdate) -> tuple[BySlot, BySlot]:
        """Return those that the pass before it applies to the same inputs, and those that it applies to the result."""
        before: BySlot = {}
        after: BySlot = {}
        for field, axis in update.derivatives if self.is_sloping else ():
            if axis == 0:
                continue
            number = update.inputs.index(field)
            dz, interpolation = self.unstaggered_dz(field, axis), self.slope_interpolation(field, axis)
            if quantity_of(field).is_motion:
                before[number, 0], after[number, axis] = dz, interpolation
                continue
            before[number, axis] = interpolation
            velocities = self.equation.velocity_axes
            for system in range(self.equation.strained_vectors):
                after[system * len(velocities) + velocities.index(self.equation.velocity_axis_of(field, axis)), 0] = dz
        return before, after

    def _lattice(self, field: str) -> Lattice:
        return tuple(self.equation.is_half(field, axis) for axis in range(self.equation.ndim))

    def _velocity(self, field: str, axis: int) -> Place:
        """Return the place of the velocity that a field is, or that its derivative along an axis accelerates."""
        along = self.equation.velocity_axis_of(field, axis)
        return Place(tuple(number == along for number in range(self.equation.ndim)), moves=True)

    def _place(self, field: str, lattice: Lattice) -> Place:
        """Return the place of a field that has been moved to a lattice, on its way to the nodes or back."""
        own = self._lattice(field.lower())
        if lattice == own:
            return Place(own, moves=quantity_of(field).is_motion)
        if not any(lattice):
            return Place(lattice)
        return Place(lattice, mean_along=next(axis for axis, half in enumerate(own) if half != lattice[axis]))
