"""The names of recorded components and of the solver's fields, such as "vx", "exz" and "pressure", taken apart."""

from enum import Enum

STRAIN_RATE = "strain_rate"  # what a fibre records


class Quantity(Enum):
    """The physical quantity that a component or a field is of. The value is the letter that its name starts with."""

    PRESSURE = "p"
    DISPLACEMENT = "u"
    VELOCITY = "v"
    ACCELERATION = "a"
    STRAIN = "e"
    STRESS = "s"
    STRAIN_RATE = STRAIN_RATE

    @classmethod
    def of(cls, name: str) -> "Quantity":
        """Return the quantity of a recorded component, or of one of the solver's fields."""
        return cls(name if name == STRAIN_RATE else name[0])

    @property
    def is_motion(self) -> bool:
        """Whether it is a vector of the ground's motion: a displacement, a velocity or an acceleration."""
        return self in (Quantity.DISPLACEMENT, Quantity.VELOCITY, Quantity.ACCELERATION)

    @property
    def is_strain(self) -> bool:
        """Whether it is a derivative of the motion in space: a strain or its rate."""
        return self in (Quantity.STRAIN, Quantity.STRAIN_RATE)

    @property
    def time_derivatives(self) -> int:
        """How many more derivatives in time it has than a velocity, a pressure or a strain: -1, 0 or 1."""
        return {Quantity.DISPLACEMENT: -1, Quantity.ACCELERATION: 1, Quantity.STRAIN_RATE: 1}.get(self, 0)


def directions_of(name: str) -> str:
    """Return the axes that a vector's or a tensor's component points along: "x" for "vx", and "xz" for "sxz"."""
    return "" if Quantity.of(name) in (Quantity.PRESSURE, Quantity.STRAIN_RATE) else name[1:]
