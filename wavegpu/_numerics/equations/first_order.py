"""What the acoustic and the elastic system share: velocities, forces and displacements."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Source
from wavegpu._numerics.equations.equation import EnergyTerm, Equation, Fields, Forcing, Reading, Update, drift
from wavegpu._numerics.medium import Medium
from wavegpu._numerics.operators.derivative import Kind


def density(medium: Medium) -> Array:
    return medium.rho


def buoyancy(f: Fields, axis: int) -> Array:
    return 1 / f.material("rho", axis)


@dataclass(frozen=True)
class FirstOrder(Equation):
    """A field's name ends in the axes that it points along: vx, uz, sxx, szx."""

    staggered: bool = True
    tracked: tuple[str, ...] = ()  # displacements that are kept as fields, for snapshots

    @property
    def axes(self) -> str:
        return axis_names(self.ndim)

    @property
    def velocities(self) -> tuple[str, ...]:
        return tuple(f"v{a}" for a in self.axes)

    @property
    def derivative_kind(self) -> Kind:
        return "staggered" if self.staggered else "regular"

    @property
    def passengers(self) -> tuple[Update, ...]:
        return tuple(drift(f"v{name[1]}", name) for name in self.tracked)

    @property
    @abstractmethod
    def pressure(self) -> Reading: ...

    @property
    def readings(self) -> Mapping[str, Reading]:
        readings = {"pressure": self.pressure}
        for a in sorted(self.axes):
            readings[f"v{a}"] = Reading({f"v{a}": 1.0})
            readings[f"u{a}"] = Reading({f"u{a}": 1.0}) if f"u{a}" in self.tracked else Reading({f"v{a}": 1.0}, True)
        readings["divergence"] = Reading(dict.fromkeys(self.velocities, 1.0), along=tuple(range(self.ndim)))
        curls = {"curl": "zx"} if self.ndim == 2 else {"curl_x": "yz", "curl_y": "zx", "curl_z": "xy"}
        for name, plane in curls.items():
            a, b = plane[0], plane[1]
            readings[name] = Reading({f"v{b}": 1.0, f"v{a}": -1.0}, along=(self.axes.index(a), self.axes.index(b)))
        return readings

    def is_half(self, field: str, axis: int) -> bool:
        return self.staggered and self._flips(field, axis)

    def moved_by(self, field: str, axis: int) -> int:
        """The velocity that a field is, or that its derivative along `axis` accelerates."""
        others = field[1:] if field[0] == "v" else field[1:].replace(self.axes[axis], "", 1)
        return self.axes.index(others) if others else axis

    def _flips(self, field: str, axis: int) -> bool:
        """Whether a mirror across `axis` turns the component round."""
        return field[1:].count(self.axes[axis]) == 1

    def forcings(self, source: Source, local: Medium) -> list[Forcing]:
        if isinstance(source.kind, str) and source.kind.startswith("force"):
            return [Forcing(f"v{source.kind[-1]}", lambda medium: 1 / medium.rho)]
        return self._stress_forcings(source, local)

    @abstractmethod
    def _stress_forcings(self, source: Source, local: Medium) -> list[Forcing]: ...

    @property
    def energy(self) -> list[EnergyTerm]:
        return [EnergyTerm(name, name, lambda medium: medium.rho / 2) for name in self.velocities]
