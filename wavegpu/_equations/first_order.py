"""What the acoustic and the elastic system share: velocities, forces and displacements."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import STRAINS
from wavegpu._equations.equation import EnergyTerm, Equation, FieldUpdate, Observable, drift
from wavegpu._equations.law import Materials
from wavegpu._equations.sources import Forcing, SourceTable
from wavegpu._medium.medium import Medium
from wavegpu._numerics.operators.derivative import Kind


def density(medium: Medium) -> Array:
    return medium.rho


def buoyancy(f: Materials, axis: int) -> Array:
    return 1 / f.material("rho", axis)


def passing(like: str, array: int, *on_nodes: str) -> str:
    """The name of what one pass leaves for another. It has the images of a field, and lies as that does.

    Along the axes in `on_nodes`, which are written as capitals, it has been moved to the nodes.
    """
    return like[0] + "".join(a.upper() if a in on_nodes else a for a in like[1:]) + str(array)


@dataclass(frozen=True)
class FirstOrder(Equation):
    """A field's name ends in the axes that it points along: vx, uz, sxx, szx."""

    staggered: bool = True
    tracked: tuple[str, ...] = ()  # displacements that are kept as fields, for snapshots

    @property
    def axes(self) -> str:
        """Of the grid; and in 2-D, y after those."""
        return axis_names(self.ndim).ljust(3, "y")

    @property
    def velocities(self) -> tuple[str, ...]:
        return tuple(f"v{self.axes[a]}" for a in self.velocity_axes)

    @property
    def forces(self) -> tuple[str, ...]:
        return tuple(sorted(f"force_{name[1]}" for name in self.velocities))

    @property
    def derivative_kind(self) -> Kind:
        return "staggered" if self.staggered else "regular"

    @property
    def displacement_updates(self) -> tuple[FieldUpdate, ...]:
        return tuple(drift(f"v{name[1]}", name) for name in self.tracked)

    @property
    @abstractmethod
    def pressure(self) -> Observable: ...

    @property
    def observables(self) -> Mapping[str, Observable]:
        moving, grid = sorted(name[1] for name in self.velocities), self.axes[: self.ndim]
        readings = {"pressure": self.pressure} if "z" in moving else {}

        def displaced(weights: Mapping[str, float], along: tuple[int, ...] = ()) -> Observable:
            kept = all(f"u{a}" in self.tracked for a in weights)
            return Observable({"vu"[kept] + a: weight for a, weight in weights.items()}, kept - 1, along)

        for a in moving:
            readings |= {f"v{a}": Observable({f"v{a}": 1.0}), f"u{a}": displaced({a: 1.0})}
            readings[f"a{a}"] = Observable({f"v{a}": 1.0}, 1)
        for name in STRAINS:
            terms = {a: grid.index(b) for a, b in ((name[1], name[2]), (name[2], name[1])) if b in grid}
            if terms and {*terms} <= {*moving}:
                readings[name] = displaced(dict.fromkeys(terms, 1 / len({*name[1:]})), tuple(terms.values()))
        if "z" not in moving:
            return readings
        readings["divergence"] = Observable({f"v{a}": 1.0 for a in grid}, along=tuple(range(self.ndim)))
        curls = {"curl": "zx"} if self.ndim == 2 else {"curl_x": "yz", "curl_y": "zx", "curl_z": "xy"}
        for name, plane in curls.items():
            a, b = plane[0], plane[1]
            readings[name] = Observable({f"v{b}": 1.0, f"v{a}": -1.0}, along=(self.axes.index(a), self.axes.index(b)))
        return readings

    def is_half(self, field: str, axis: int) -> bool:
        return self.staggered and self._flips(field, axis)

    def velocity_axis_of(self, field: str, axis: int) -> int:
        """The velocity that a field is, or that its derivative along `axis` accelerates."""
        others = field[1] if field[0] in "vu" else field[1:].replace(self.axes[axis], "", 1)
        return self.axes.index(others) if others else axis

    def _flips(self, field: str, axis: int) -> bool:
        """Whether a mirror across `axis` turns the component round."""
        return field[1:].count(self.axes[axis]) == 1

    def forcings(self, sources: SourceTable, local: Medium) -> list[Forcing]:
        if sources.kind.startswith("force"):
            across = self.ndim == 2 and sources.kind == "force_y"  # nothing would ever stop a fluid moving that way
            return [Forcing(f"v{sources.kind[-1]}", lambda medium, rows: ((medium.vs > 0) | (not across)) / medium.rho)]
        return self._stress_forcings(sources, local)

    @abstractmethod
    def _stress_forcings(self, sources: SourceTable, local: Medium) -> list[Forcing]: ...

    def _square(self, field: str) -> EnergyTerm:
        return EnergyTerm(field, field, lambda medium: self.inertia(field, medium) / 2)

    @property
    def energy(self) -> list[EnergyTerm]:
        return [*map(self._square, self.velocities)]
