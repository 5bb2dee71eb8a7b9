"""Constant-density acoustics: p_tt = v^2 (laplace(p) + w delta)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.equation import Equation, FieldUpdate, Material, Observable, UpdateState, Wall, drift
from wavegpu._equations.law import Modulus, Stored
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
    """Its two halves are the pressure's rate `p_t` and the pressure `p`."""

    name = "scalar"
    spatial_order = 2
    wall_behind_absorbers = "free"  # between rigid walls, a uniform pressure would be free to drift

    @property
    def absorber_radius(self) -> int:
        """The reach of the PML, which applies its short derivative twice."""
        return 2 * PML_RADIUS - 1

    def field_at(self, hook: int) -> str:
        return self.slots[0]

    def acceleration(self, f: UpdateState) -> list[Array]:
        return self.responses(f, [reduce(np.add, (f.second_derivative("p", a) for a in range(self.ndim)))])

    @cached_property
    def moduli(self) -> tuple[Modulus, ...]:
        return (Modulus(((0, 0),), Stored("v2"), Stored(LOSS)),)

    @property
    def derivative_kind(self) -> Kind:
        return "second"

    @property
    def passes(self) -> tuple[tuple[FieldUpdate, ...], tuple[FieldUpdate, ...]]:
        derivatives = tuple(("p", axis) for axis in range(self.ndim))
        kick = FieldUpdate(
            "ScalarRate", ("p",), ("p_t",), tuple(self.materials), derivatives, self.acceleration, relaxed_strains=1
        )
        return (kick,), (drift("p_t", "p"),)

    @property
    def single_pass(self) -> FieldUpdate:
        """Both halves in one pass, where p_t is never stored but taken from the last two values of p."""
        return replace(self.final_passes[0], kernel="Scalar", outputs=("p",))

    @property
    def materials(self) -> Mapping[str, Material]:
        return {"v2": lambda medium: velocity_squared(self.unrelaxed(medium)), **self._loss}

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
