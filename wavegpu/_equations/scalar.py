"""Acoustics with a constant density, for a wavelet w at the position xs.

p_tt = vp^2 (laplace(p) + w(t) delta(x - xs))
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from wavegpu._basics.traced import plain
from wavegpu._basics.types import Array
from wavegpu._equations.born_hooks import STRAIN, VELOCITY
from wavegpu._equations.equation import Equation, FieldUpdate, Material, Observable, UpdateState, Wall, drift
from wavegpu._equations.law import Coefficient, MaterialLookup, Modulus, StoredMaterial
from wavegpu._equations.relaxation import SourceFilter
from wavegpu._equations.sources import Forcing, SourceTable
from wavegpu._grid.absorber_profiles import PML_RADIUS
from wavegpu._medium.medium import LOSS, Medium
from wavegpu._numerics.mirrors import EVEN, ODD
from wavegpu._numerics.operators.derivative import Kind


def velocity_squared(medium: Medium) -> Array:
    return medium.vp**2


@dataclass(frozen=True)
class Scalar(Equation):
    """The scalar wave equation, of second order. All its fields lie on the nodes.

    The pressure's rate `p_t` stands where a system has its velocities, and the Laplacian where it has its strain rates.
    """

    name = "scalar"
    spatial_order = 2
    wall_behind_absorbers = "free"  # between rigid walls, a uniform pressure would be free to drift

    def acceleration(self, state: UpdateState) -> list[Array]:
        """Return p_tt = vp^2 laplace(p)."""
        laplacian = reduce(np.add, (state.second_derivative("p", axis) for axis in range(self.ndim)))
        return self.apply_law(state, [laplacian])

    @cached_property
    def moduli(self) -> tuple[Modulus, ...]:
        return (Modulus(((0, 0),), StoredMaterial("v2"), StoredMaterial(LOSS)),)

    @property
    def derivative_kind(self) -> Kind:
        return "second"

    @property
    def absorber_radius(self) -> int:
        """The stencil radius of the PML, which applies its short derivative twice."""
        return 2 * PML_RADIUS - 1

    @property
    def passes(self) -> tuple[tuple[FieldUpdate, ...], tuple[FieldUpdate, ...]]:
        rate_pass = FieldUpdate(
            "ScalarRate",
            inputs=("p",),
            outputs=("p_t",),
            materials=tuple(self.materials),
            derivatives=tuple(("p", axis) for axis in range(self.ndim)),
            rates=self.acceleration,
            relaxed_strains=1,
        )
        return (rate_pass,), (drift("p_t", "p"),)

    @property
    def single_pass(self) -> FieldUpdate:
        """Both halves of a step in one pass, where p_t is never stored but taken from the last two values of p."""
        return replace(self.final_passes[0], kernel="Scalar", outputs=("p",))

    @property
    def materials(self) -> Mapping[str, Material]:
        return {"v2": lambda medium: velocity_squared(self.unrelaxed(medium)), **self._loss_material}

    @property
    def observables(self) -> Mapping[str, Observable]:
        return {"pressure": Observable({"p": 1.0})}

    @property
    def source_kinds(self) -> tuple[str, ...]:
        return ("pressure", "explosion")

    def is_half(self, field: str, axis: int) -> bool:
        return False

    def parity(self, field: str, axis: int, wall: Wall, fluid: bool) -> int:
        return ODD if wall == "free" else EVEN

    def forcings(self, sources: SourceTable, local: Medium) -> list[Forcing]:
        if sources.kind == "explosion":
            return [Forcing("p_t", lambda medium, rows: 1.0, order=2)]
        filters = SourceFilter.of_each(self.relaxation, local, self.ndim)
        return [Forcing("p_t", lambda medium, rows: velocity_squared(medium), filters=filters)]

    # Born modelling and its adjoint. A Born source is weighted by the adjoint run's Laplacian, integrated twice over
    # time. Without attenuation that is the adjoint pressure over vp^2. So the pressure is saved instead, through the
    # hook of a velocity, and the equation is driven as a velocity is, with an inertia of 1 / vp^2.

    adjoint_force_delay = 0
    illuminates_by_pressure = True

    def field_at(self, hook: int) -> str:
        return "p"

    def source_hook(self, field: str) -> int:
        return STRAIN

    def adjoint_hook(self, hook: int) -> int:
        return STRAIN if self.relaxation else VELOCITY

    def adjoint_hooks(self, hooks: Collection[int]) -> list[int]:
        if self.relaxation:
            return [STRAIN, STRAIN + 1]  # the second holds the first of the two integrals
        return super().adjoint_hooks(hooks)

    def adjoint_strain_sources(self, record: Sequence[str]) -> int:
        return 1 if self.relaxation else 0

    @property
    def has_adjoint_forces(self) -> bool:
        return not self.relaxation

    def response_to_force(self, medium: Medium) -> Array:
        return velocity_squared(medium)

    def hook_inertia(self, hook: int, materials: MaterialLookup) -> Array | None:
        if self.relaxation:
            return None
        vp_squared = plain(materials.material("v2"))
        return 1 / np.where(vp_squared > 0, vp_squared, np.inf)

    def source_inertia(self, hook: int, medium_at: Callable[[str], Medium]) -> tuple[Array | float, Array | float]:
        return 1.0, (1.0 if self.relaxation else velocity_squared(medium_at("p")))

    def illumination(self, squares: Array, dt: float, evaluate: Callable[[Coefficient], Array]) -> Array:
        return squares / dt  # the pressure's change in a step is its rate times dt
