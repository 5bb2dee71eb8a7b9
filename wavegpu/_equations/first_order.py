"""What the acoustic and the elastic system share: velocities, forces, displacements and strains."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import STRAINS
from wavegpu._descriptions.components import directions_of as component_directions
from wavegpu._equations.equation import EnergyTerm, Equation, FieldUpdate, Material, Observable, Wall, drift
from wavegpu._equations.fields import directions_of, quantity_of
from wavegpu._equations.law import StoredMaterial
from wavegpu._equations.sources import Forcing, SourceTable
from wavegpu._medium.medium import Medium, density_name
from wavegpu._numerics.mirrors import EVEN, ODD
from wavegpu._numerics.operators.derivative import Kind


def density(medium: Medium) -> Array:
    return medium.rho


def _density_beyond_nodes(axis: int, medium: Medium) -> Array:
    return medium.extras.get(density_name(axis), medium.rho)  # the motion of SH waves lies on the nodes


def scratch_name(like: str, index: int, on_nodes: str = "") -> str:
    """Return the name of a value that one pass leaves for another in scratch array number `index`, such as "sZx3".

    The value has the mirror images of the field `like`, and lies where that does. But along the axes in `on_nodes`,
    which the name has in capitals, it has been moved to the nodes.
    """
    axes = "".join(axis.upper() if axis in on_nodes else axis for axis in directions_of(like))
    return f"{quantity_of(like).value}{axes}{index}"


@dataclass(frozen=True)
class FirstOrder(Equation):
    """A system of first order in time and space. A field's name ends in the axes that it points along: vx, uz, szx."""

    staggered: bool = True
    tracked: tuple[str, ...] = ()  # the displacements that are kept as fields, for snapshots

    @property
    def axes(self) -> str:
        """The letters of the grid's axes, and in 2-D y after those: "zxy" in 2-D and "zyx" in 3-D."""
        return axis_names(self.ndim).ljust(3, "y")

    @property
    def velocities(self) -> tuple[str, ...]:
        return tuple(f"v{self.axes[a]}" for a in self.velocity_axes)

    def density_at(self, axis: int) -> StoredMaterial:
        return StoredMaterial(density_name(axis)) if self.layered else super().density_at(axis)

    @property
    def _densities(self) -> dict[str, Material]:
        """The densities that the solver stores, as the first entries of `materials`."""
        if not self.layered:
            return {"rho": density}
        return {density_name(axis): partial(_density_beyond_nodes, axis) for axis in self.velocity_axes}

    @property
    def _directions(self) -> list[str]:
        """The letters of the axes along which the ground moves, in alphabetical order."""
        return sorted(map(directions_of, self.velocities))

    @property
    def forces(self) -> tuple[str, ...]:
        """The kinds of force that can act on it, such as "force_z"."""
        return tuple(f"force_{direction}" for direction in self._directions)

    @property
    def derivative_kind(self) -> Kind:
        return "staggered" if self.staggered else "regular"

    @property
    def displacement_updates(self) -> tuple[FieldUpdate, ...]:
        return tuple(drift(f"v{directions_of(name)}", name) for name in self.tracked)

    @property
    @abstractmethod
    def pressure(self) -> Observable:
        """The pressure, in terms of the stresses."""

    @property
    def observables(self) -> Mapping[str, Observable]:
        has_p_waves = "z" in self._directions  # SH waves alone have no pressure, no divergence and no curl in the plane
        observables = {"pressure": self.pressure} if has_p_waves else {}
        for direction in self._directions:
            observables[f"v{direction}"] = Observable({f"v{direction}": 1.0})
            observables[f"u{direction}"] = self._of_displacements({direction: 1.0})
            observables[f"a{direction}"] = Observable({f"v{direction}": 1.0}, order=1)
        observables |= self._strain_observables()
        if has_p_waves:
            observables |= self._divergence_and_curl()
        return observables

    def _of_displacements(self, weights: Mapping[str, float], along: tuple[int, ...] = ()) -> Observable:
        """Return a sum of displacements, weighted by direction. Unless all are tracked, it integrates velocities."""
        if all(f"u{direction}" in self.tracked for direction in weights):
            return Observable({f"u{direction}": weight for direction, weight in weights.items()}, 0, along)
        return Observable({f"v{direction}": weight for direction, weight in weights.items()}, -1, along)

    def _strain_observables(self) -> dict[str, Observable]:
        """Return those of the strains e_ab = (du_a/db + du_b/da) / 2 that this equation has."""
        grid_axes = self.axes[: self.ndim]
        strains = {}
        for name in STRAINS:
            a, b = list(component_directions(name))
            # The axis along which each direction's displacement is differentiated. In 2-D nothing varies along y.
            along = {direction: grid_axes.index(axis) for direction, axis in ((a, b), (b, a)) if axis in grid_axes}
            if along and set(along) <= set(self._directions):
                weights = dict.fromkeys(along, 1.0 if a == b else 0.5)
                strains[name] = self._of_displacements(weights, tuple(along.values()))
        return strains

    def _divergence_and_curl(self) -> dict[str, Observable]:
        """Return the velocity's divergence, and each component of its curl: dv_b/da - dv_a/db in the plane (a, b)."""
        weights = {f"v{axis}": 1.0 for axis in self.axes[: self.ndim]}
        observables = {"divergence": Observable(weights, along=tuple(range(self.ndim)))}
        if self.ndim == 2:
            planes = {"curl": ("z", "x")}
        else:
            planes = {"curl_x": ("y", "z"), "curl_y": ("z", "x"), "curl_z": ("x", "y")}
        for name, (a, b) in planes.items():
            along = (self.axes.index(a), self.axes.index(b))
            observables[name] = Observable({f"v{b}": 1.0, f"v{a}": -1.0}, along=along)
        return observables

    def is_half(self, field: str, axis: int) -> bool:
        return self.staggered and self._changes_sign(field, axis)

    def velocity_axis_of(self, field: str, axis: int) -> int:
        """Return the axis of the velocity that a field is, or that its derivative along `axis` accelerates."""
        directions = directions_of(field)
        if quantity_of(field).is_motion:
            return self.axes.index(directions[0])  # a scratch name goes on with its number
        remaining = directions.replace(self.axes[axis], "", 1)
        return self.axes.index(remaining) if remaining else axis

    def _changes_sign(self, field: str, axis: int) -> bool:
        """Return whether a mirror across `axis` turns the component round."""
        return directions_of(field).count(self.axes[axis]) == 1

    def _mirror_parity(self, field: str, axis: int, wall: Wall) -> int:
        """Return a field's parity at a wall without shear stress: a mirror if it is rigid, and else the opposite."""
        if wall == "rigid":
            return ODD if self._changes_sign(field, axis) else EVEN
        return EVEN if self._changes_sign(field, axis) else ODD

    def forcings(self, sources: SourceTable, local: Medium) -> list[Forcing]:
        if not sources.kind.startswith("force_"):
            return self._stress_forcings(sources, local)
        direction = sources.kind.removeprefix("force_")
        # In 2-D, nothing would ever stop a fluid that moved along y.
        acts_on_fluids = self.ndim == 3 or direction != "y"
        return [Forcing(f"v{direction}", lambda medium, rows: ((medium.vs > 0) | acts_on_fluids) / medium.rho)]

    @abstractmethod
    def _stress_forcings(self, sources: SourceTable, local: Medium) -> list[Forcing]:
        """Return the forcings of pressure sources, explosions or moment tensors."""

    def _energy_of(self, field: str) -> EnergyTerm:
        """Return the energy of a velocity or a pressure: half its inertia times its square."""
        return EnergyTerm(field, field, lambda medium: self.inertia(field, medium) / 2)

    @property
    def kinetic_energy(self) -> list[EnergyTerm]:
        return [self._energy_of(velocity) for velocity in self.velocities]
