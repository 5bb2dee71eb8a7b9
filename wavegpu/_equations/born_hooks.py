"""The Born hooks: the places in an update where a linearised run reads values or adds to them.

The forward run saves what the materials act on, such as strain rates and accelerations. The scattered run injects the
Born sources, which are those values times the changes of the materials. The adjoint run saves or integrates what the
Born sources are weighted by. All three run the one scheme, and differ only in which hooks are active.

A hook is known by its number. kernels/physics/program.h has the same numbers.
"""

from dataclasses import dataclass

# A vector has three hooks. The number of each is that below plus the component's axis.
HOOKS_PER_VECTOR = 3
ACCELERATION = 0
VELOCITY = 3
GRADIENT = 6  # of the pressure, in the pseudo-acoustic equation
ACROSS = 9  # the part of the velocity that lies across the axis of symmetry, in the same equation
STRAIN = 12  # the first of nine, one for each slot of the material law


@dataclass(frozen=True)
class BornHooks:
    """The hooks that are active in a run.

    Saved velocities and integrated strains are multiplied by the product of the PML's stretches, a filter in time.
    """

    saved: tuple[int, ...] = ()  # their values are written out in the first step of each sample
    injected: tuple[int, ...] = ()  # in that step, a Born source is added to what the law makes of their values
    integrated: tuple[int, ...] = ()  # strain rates that are integrated over time
    imposed: int = 0  # how many of the first slots can have a source of strain, as a recorded pressure's adjoint is
    in_saved_wavefield: bool = False  # whether they write straight into a saved wavefield, and have no arrays

    @property
    def active(self) -> tuple[int, ...]:
        """All the hooks in use, in the order of their arrays."""
        return (*self.saved, *self.injected, *self.integrated)

    @property
    def filtered(self) -> tuple[int, ...]:
        """The hooks that are multiplied by the PML's stretches, and so have CPML memory variables."""
        velocities = (hook for hook in self.saved if VELOCITY <= hook < GRADIENT)
        return (*velocities, *self.integrated)
