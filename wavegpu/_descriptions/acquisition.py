"""Sources, receivers and shots."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavegpu._basics import checks, limits
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.components import STRAIN_RATE, Quantity, directions_of
from wavegpu._descriptions.frozen import set_attributes
from wavegpu._descriptions.wavelets import Ricker, Wavelet

SOURCE_KINDS = ("pressure", "explosion", "force_x", "force_y", "force_z")
MOMENT_TENSOR = "wg.MomentTensor"  # what messages call that kind of source
STRAINS = ("exx", "eyy", "ezz", "exy", "exz", "eyz")
COMPONENTS = ("pressure", "vx", "vy", "vz", "ux", "uy", "uz", "ax", "ay", "az", *STRAINS)
UNSET: Any = None  # the z of a point with a depth, until it is placed in a model

_UNITS = {
    Quantity.PRESSURE: "Pa",
    Quantity.DISPLACEMENT: "m",
    Quantity.VELOCITY: "m/s",
    Quantity.ACCELERATION: "m/s2",
    Quantity.STRAIN: "m/m",
    Quantity.STRAIN_RATE: "1/s",
}


def unit_of(component: str) -> str:
    """Return the SI unit of a recorded component or of a snapshot's field. Files of traces may name others."""
    if component in (*COMPONENTS, STRAIN_RATE):
        return _UNITS[Quantity.of(component)]
    return "1/s" if component.startswith(("curl", "divergence")) else "unknown unit"


class Datum(Enum):
    """The level that the z of a source or of receivers counts from.

    Points that a user makes count from `ORIGIN`. The other two come from files, which are read before the model is
    known. Placing such a point in a model turns its z into a coordinate.
    """

    ORIGIN = auto()  # z = 0, so z is the coordinate itself
    TOPOGRAPHY = auto()  # the model's topography, or z = 0 if it has none: a table's column "depth"
    GROUND = auto()  # the topography, else the edge of the air, else the first row, as `depth=` counts


def _vertical_argument(role: str, z: object, depth: object) -> str:
    """Return which of "z" and "depth" the user gave. It must be just one."""
    if z is None and depth is None:
        raise ValueError(f"Give the {role} either z, or depth in metres below the ground.")
    if z is not None and depth is not None:
        raise ValueError(f"Give the {role} either z, or depth in metres below the ground, not both.")
    return "z" if depth is None else "depth"


@dataclass(frozen=True, kw_only=True)
class MomentTensor:
    """A symmetric moment tensor, as the `kind` of a `Source`. The source's wavelet is its time function.

    The components are in N m, or N m per metre in 2-D, with z down. At least one must not be zero.

    Args:
        xx: the dipole along x.
        yy: the dipole along y.
        zz: the dipole along z.
        xy: the double couple in the plane of x and y. It stands for yx as well.
        xz: the double couple in the plane of x and z. It stands for zx as well.
        yz: the double couple in the plane of y and z. It stands for zy as well.
    """

    xx: float = 0.0
    yy: float = 0.0
    zz: float = 0.0
    xy: float = 0.0
    xz: float = 0.0
    yz: float = 0.0

    def __post_init__(self) -> None:
        names = [component.name for component in fields(self)]
        components = {name: checks.finite(name, getattr(self, name)) for name in names}
        if not any(components.values()):
            raise ValueError("The moment tensor is zero. Give at least one component, such as xz=1e15.")
        set_attributes(self, **components)


@dataclass(frozen=True, kw_only=True)
class Source:
    """A point source, on or off the grid.

    Args:
        x: its position along x in metres.
        z: its position along z in metres, downwards. Give this or `depth`.
        y: its position along y in metres, for a 3-D model.
        wavelet: its time function w(t).
        kind: how it acts. A "pressure" source solves p_tt / v^2 - laplace(p) = w(t) delta(x - xs) around it. "force_x",
            "force_y" and "force_z" are forces of w(t) newtons (per metre in 2-D). "explosion" is the identity times
            w(t) as a moment tensor, and a `MomentTensor` is any other.
        depth: its depth below the ground in metres, in the place of `z`.
        amplitude: a factor on its wavelet.
        delay: the seconds by which its wavelet starts later, so that many sources can share one wavelet.
    """

    x: float
    z: float = UNSET
    y: float | None = None
    wavelet: Ricker | Wavelet
    kind: str | MomentTensor = "pressure"
    depth: float | None = None
    amplitude: float = 1.0
    delay: float = 0.0
    _datum: Datum = field(default=Datum.ORIGIN, repr=False, compare=False)  # a field, so that `replace` keeps it

    def __post_init__(self) -> None:
        horizontal = ["x"] if self.y is None else ["x", "y"]
        for name in (*horizontal, _vertical_argument("source", self.z, self.depth)):
            object.__setattr__(self, name, checks.finite(f"source {name}", getattr(self, name)))
        object.__setattr__(self, "amplitude", checks.finite("source amplitude", self.amplitude))
        object.__setattr__(self, "delay", checks.finite("source delay", self.delay))
        if self.delay < 0:
            raise ValueError(f"source delay={self.delay:g} must not be negative: recording starts at t = 0.")
        if not isinstance(self.wavelet, Ricker | Wavelet):
            raise ValueError(
                f"wavelet must be a wg.Ricker or a wg.Wavelet, not {type(self.wavelet).__name__}. "
                "Wrap an array as wg.Wavelet(samples, sample_interval)."
            )
        if not isinstance(self.kind, MomentTensor):
            checks.choice("kind", self.kind, SOURCE_KINDS)

    @property
    def _mechanism(self) -> str | MomentTensor:
        """How the source acts: all that tells it from another with the same position and wavelet."""
        return self.kind

    def _moment_tensor(self, axes: str) -> Array:
        """Return the moment tensor as a matrix over the named axes, such as "zx". It is zero for a force."""
        if isinstance(self.kind, MomentTensor):
            return np.array([[getattr(self.kind, min(a, b) + max(a, b)) for b in axes] for a in axes])
        if self.kind.startswith("force"):
            return np.zeros((len(axes), len(axes)))
        return np.eye(len(axes))


@dataclass(frozen=True, kw_only=True)
class PlaneWave(Source):
    """A source of two plane waves, which leave a level straight up and straight down.

    It needs `Boundary(sides="periodic")`. Its x and y become the middle of the model, and its `kind` follows from the
    component.

    Args:
        z: the level in metres, downwards.
        wavelet: the wave's `component` at that level before any echo, in that component's SI unit.
        component: "pressure", a velocity such as "vx", a displacement such as "ux" or an acceleration such as "ax".
    """

    x: float = 0.0
    component: str = "vx"

    def __post_init__(self) -> None:
        checks.choice("component", self.component, (name for name in COMPONENTS if name not in STRAINS))
        kind = f"force_{directions_of(self.component)}" if Quantity.of(self.component).is_motion else "pressure"
        if self.kind not in ("pressure", kind) or self.z is None:
            raise ValueError("A plane wave takes z, wavelet and component, such as component='vx' for an S wave.")
        set_attributes(self, kind=kind)
        super().__post_init__()

    @property
    def _mechanism(self) -> str:
        return f"plane wave of {self.component}"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Receivers:
    """Point receivers, on or off the grid.

    The coordinates are numbers or arrays. They broadcast against each other, and are flattened in C order.

    Args:
        x: their positions along x in metres.
        z: their positions along z in metres, downwards. Give this or `depth`.
        y: their positions along y in metres, for a 3-D model.
        record: the components that each of them records: "pressure" in Pa, the velocities "vx", "vy" and "vz" in m/s,
            the displacements "ux" and so on in m, the accelerations "ax" and so on in m/s^2, or components of the
            strain tensor, such as "exx" and "exz".
        depth: their depths below the ground in metres, in the place of `z`.
    """

    x: Array
    y: Array | None
    z: Array
    record: tuple[str, ...]
    depth: Array | None
    _datum = Datum.ORIGIN

    def __init__(
        self,
        *,
        x: ArrayLike,
        z: ArrayLike | None = None,
        y: ArrayLike | None = None,
        record: str | Iterable[str] = ("pressure",),
        depth: ArrayLike | None = None,
    ) -> None:
        arguments = {"x": x} if y is None else {"x": x, "y": y}
        arguments[_vertical_argument("receivers", z, depth)] = z if z is not None else np.asarray(depth)
        arrays = {name: checks.real_array(f"receiver {name}", values, np.float64) for name, values in arguments.items()}
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise ValueError(f"Receiver coordinates do not broadcast: {shapes}. Give equal lengths.") from None
        if 0 in shape:
            raise ValueError("There are no receivers: a coordinate array is empty. Give at least one.")
        limits.require(math.prod(shape), limits.RECEIVERS, "receivers", "For a whole field, take snapshots.")

        positions = {name: np.broadcast_to(array, shape).flatten() for name, array in arrays.items()}
        for array in positions.values():
            array.flags.writeable = False
        set_attributes(self, **{name: positions.get(name) for name in ("x", "y", "z", "depth")})
        set_attributes(self, record=names_of("record", record, COMPONENTS))

    @classmethod
    def _below(cls, datum: Datum, **arguments: Any) -> "Receivers":
        """Make receivers whose z counts from `datum`."""
        receivers = cls(**arguments)
        set_attributes(receivers, _datum=datum)
        return receivers

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return f"Receivers({len(self)} positions, record={self.record})"


@dataclass(frozen=True, eq=False, init=False)
class Shot:
    """One experiment: sources that are fired together, and the receivers that record them.

    Args:
        sources: a `Source`, or a sequence of them.
        receivers: `Receivers`, or a `Fibre`.
    """

    sources: tuple[Source, ...]
    receivers: Receivers

    def __init__(self, sources: Source | Sequence[Source], receivers: Receivers) -> None:
        # An endless iterator is cut off just beyond the limit.
        sources = tuple(islice(sources, limits.SOURCES + 1)) if isinstance(sources, Iterable) else (sources,)
        if not sources:
            raise ValueError("sources is empty. A shot needs at least one wg.Source.")
        limits.require(len(sources), limits.SOURCES, "sources or more", "Fire them in several shots.")
        set_attributes(
            self,
            sources=tuple(checks.instance("sources", source, Source) for source in sources),
            receivers=checks.instance("receivers", receivers, Receivers),
        )


def names_of(argument: str, value: str | Iterable[str], options: Iterable[str]) -> tuple[str, ...]:
    """Return the user's one name or several as a tuple without repeats. Each must be among `options`."""
    names = (value,) if isinstance(value, str) or not isinstance(value, Iterable) else tuple(value)
    if not names:
        raise ValueError(f"{argument} is empty. Name at least one of {', '.join(map(repr, options))}.")
    return tuple(dict.fromkeys(checks.choice(argument, name, options) for name in names))


def coordinates(points: Iterable[Source | Receivers], ndim: int) -> list[Array]:
    """Return the positions of all the points in metres, as one array for each of the model's axes, z first."""
    points = list(points)
    if any(point.z is None for point in points):
        raise ValueError("A point with depth= has no z outside a model. Give z=, or use the shot of a result.")
    only_sources = all(isinstance(point, Source) for point in points)
    join: Any = np.array if only_sources else np.hstack  # hstack is slow for many single numbers
    return [join([getattr(point, name) for point in points]) for name in axis_names(ndim)]
