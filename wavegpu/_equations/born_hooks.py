"""The places in an update where a linearised run reads or adds values. kernels/physics/program.h has the same numbers.

A forward run notes what the materials act on. A scattered run gains what changed materials make of that. An adjoint run
offers what those gains are weighed by. All three are the one scheme, and differ only in their open ports.
"""

from dataclasses import dataclass

# Each is the first of three, for the axes; STRAIN is the first of nine, for the slots of the material law.
ACCELERATION, VELOCITY, GRADIENT, ACROSS, STRAIN = 0, 3, 6, 9, 12


@dataclass(frozen=True)
class BornHooks:
    """Velocities and sums are multiplied by the product of the PML's stretches, which is a filter in time."""

    saved: tuple[int, ...] = ()  # written in the first step of each sample
    injected: tuple[int, ...] = ()  # added in that step, to what the law makes of the port's value
    integrated: tuple[int, ...] = ()  # strain rates that are integrated over time
    imposed: int = 0  # how many of the first strains can have a source
    in_saved_wavefield: bool = False  # whether their arrays are a frame's, and not the solver's own

    @property
    def active(self) -> tuple[int, ...]:
        """In the order of their arrays."""
        return (*self.saved, *self.injected, *self.integrated)

    @property
    def filtered(self) -> tuple[int, ...]:
        return (*(hook for hook in self.saved if VELOCITY <= hook < GRADIENT), *self.integrated)
