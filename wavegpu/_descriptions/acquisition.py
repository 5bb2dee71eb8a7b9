"""Sources and receivers."""

import gc
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavegpu._basics import checks, limits
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.wavelets import Ricker, Wavelet

SOURCE_KINDS = ("pressure", "explosion", "force_x", "force_y", "force_z")
MOMENT_TENSOR = "wg.MomentTensor"
STRAINS = ("exx", "eyy", "ezz", "exy", "exz", "eyz")
COMPONENTS = ("pressure", *(quantity + axis for quantity in "vua" for axis in "xyz"), *STRAINS)
UNSET: Any = None  # the z of a point with a depth, until it is placed in a model


def unit_of(component: str) -> str:
    return {"p": "Pa", "v": "m/s", "u": "m", "a": "m/s2", "e": "m/m"}.get(component[0], "1/s")


@dataclass(frozen=True, kw_only=True)
class MomentTensor:
    """A symmetric moment tensor in N m (N m per metre in 2-D), with z down. The wavelet is its time function."""

    xx: float = 0.0
    yy: float = 0.0
    zz: float = 0.0
    xy: float = 0.0
    xz: float = 0.0
    yz: float = 0.0

    def __post_init__(self) -> None:
        self.__dict__.update({name: checks.finite(name, value) for name, value in vars(self).items()})
        if not any(vars(self).values()):
            raise ValueError("The moment tensor is zero. Give at least one component, such as xz=1e15.")


class Depth(float):
    """A z from a table that calls it a depth. In a model with topography it counts from the ground."""


def _vertical(role: str, z: object, depth: object) -> str:
    if (z is None) == (depth is None):
        raise ValueError(
            f"Give the {role} either z, or depth in metres below the ground{', not both' * (z is not None)}."
        )
    return "z" if depth is None else "depth"


@dataclass(frozen=True, kw_only=True)
class Source:
    """A point source at (x, z) or (x, y, z) metres, on or off the grid. `depth` below the ground may stand for z.

    A "pressure" source solves p_tt / v^2 - laplace(p) = w(t) delta(x - xs) around it. "force_x", "force_y" and
    "force_z" are forces of w(t) newtons (per metre in 2-D). "explosion" is the identity times w(t) as a moment
    tensor, and a `MomentTensor` is any other.
    """

    x: float
    z: float = UNSET
    y: float | None = None
    wavelet: Ricker | Wavelet
    kind: str | MomentTensor = "pressure"
    depth: float | None = None

    def __post_init__(self) -> None:
        for name in ("x", *"y" * (self.y is not None), _vertical("source", self.z, self.depth)):
            number = checks.finite(f"source {name}", given := getattr(self, name))
            object.__setattr__(self, name, given if isinstance(given, Depth) else number)
        if not isinstance(self.wavelet, Ricker | Wavelet):
            raise ValueError(
                f"wavelet must be a wg.Ricker or a wg.Wavelet, not {type(self.wavelet).__name__}. "
                "Wrap an array as wg.Wavelet(samples, sample_interval)."
            )
        if not isinstance(self.kind, MomentTensor):
            checks.choice("kind", self.kind, SOURCE_KINDS)

    @property
    def _mechanism(self) -> str | MomentTensor:
        """All that it is, beside its place and its wavelet."""
        return f"plane wave of {self.component}" if isinstance(self, PlaneWave) else self.kind

    def _moment_tensor(self, axes: str) -> Array:
        """The moment tensor along the named axes; zero for a force."""
        if isinstance(self.kind, MomentTensor):
            return np.array([[getattr(self.kind, min(a + b, b + a)) for b in axes] for a in axes])
        return np.eye(len(axes)) * (not self.kind.startswith("force"))


@dataclass(frozen=True, kw_only=True)
class PlaneWave(Source):
    """A wave that leaves the level z straight up, and straight down. It needs `Boundary(sides="periodic")`.

    Its `component` there is the wavelet, before any echo: "pressure", a velocity such as "vx", a displacement such as
    "ux" or an acceleration such as "ax". x and y are the middle of the model, and `kind` follows from the component.
    """

    x: float = 0.0
    component: str = "vx"

    def __post_init__(self) -> None:
        checks.choice("component", self.component, (name for name in COMPONENTS if name not in STRAINS))
        kind = "pressure" if self.component == "pressure" else f"force_{self.component[1]}"
        if self.kind not in ("pressure", kind) or self.z is None:
            raise ValueError("A plane wave takes z, wavelet and component, such as component='vx' for an S wave.")
        object.__setattr__(self, "kind", kind)
        super().__post_init__()


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Receivers:
    """Receivers at (x, z) or (x, y, z) metres, on or off the grid. `depth` below the ground may stand for z.

    The coordinates broadcast against each other and are flattened in C order. `record` names what each
    of them records: "pressure", the velocities "vx", "vy" and "vz", the displacements "ux" and so on, the
    accelerations "ax" and so on, or components of the strain tensor, such as "exx" and "exz".
    """

    x: Array
    y: Array | None
    z: Array
    record: tuple[str, ...]
    depth: Array | None
    _called_depth = False
    _buried = False  # whether z counts from the ground in every model, and not only in one with topography

    def __init__(
        self,
        *,
        x: ArrayLike,
        z: ArrayLike | None = None,
        y: ArrayLike | None = None,
        record: str | Iterable[str] = ("pressure",),
        depth: ArrayLike | None = None,
    ) -> None:
        given = {"x": x} if y is None else {"x": x, "y": y}
        given[_vertical("receivers", z, depth)] = z if z is not None else np.asarray(depth)
        arrays = {name: checks.real_array(f"receiver {name}", v, np.float64) for name, v in given.items()}
        try:
            shape = np.broadcast_shapes(*(a.shape for a in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {a.shape}" for name, a in arrays.items())
            raise ValueError(f"Receiver coordinates do not broadcast: {shapes}. Give equal lengths.") from None
        if 0 in shape:
            raise ValueError("There are no receivers: a coordinate array is empty. Give at least one.")
        limits.require(math.prod(shape), limits.RECEIVERS, "receivers", "For a whole field, take snapshots.")
        flat = {name: np.broadcast_to(a, shape).flatten() for name, a in arrays.items()}
        for array in flat.values():
            array.flags.writeable = False
        self.__dict__.update(
            {"y": None, "z": None, "depth": None, **flat, "record": names_of("record", record, COMPONENTS)}
        )

    def _at(self, z: Array, called_depth: bool = False, buried: bool = False) -> "Receivers":
        """`called_depth` is to them what a `Depth` is to a source."""
        other = Receivers(x=self.x, y=self.y, z=z, record=self.record)
        other.__dict__.update(_called_depth=called_depth, _buried=buried)
        return other

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return f"Receivers({len(self)} positions, record={self.record})"


@dataclass(frozen=True, eq=False, init=False)
class Shot:
    """One source, or several fired together, and the receivers that record them."""

    sources: tuple[Source, ...]
    receivers: Receivers

    def __init__(self, sources: Source | Sequence[Source], receivers: Receivers) -> None:
        listed = tuple(islice(sources, limits.SOURCES + 1)) if isinstance(sources, Iterable) else (sources,)
        if not listed:
            raise ValueError("sources is empty. A shot needs at least one wg.Source.")
        limits.require(len(listed), limits.SOURCES, "sources or more", "Fire them in several shots.")
        self.__dict__.update(
            sources=tuple(checks.instance("sources", source, Source) for source in listed),
            receivers=checks.instance("receivers", receivers, Receivers),
        )


@contextmanager
def _uncollected() -> Iterator[None]:
    """Searches for cycles take most of the time of making many small objects, and these have none."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_uncollected()
def shots_at(
    like: Source, positions: Mapping[str, Array], counts: Iterable[int], spreads: Iterable[Receivers]
) -> list[Shot]:
    """Shots of `counts` sources each, which are `like` but for their positions. They are checked all at once."""
    x, y, z = (
        checks.real_array(f"source {a}", positions[a], np.float64).tolist() if a in positions else None for a in "xyz"
    )
    assert x and z
    z = list(map(Depth, z)) if isinstance(like.z, Depth) else z
    wavelet, kind, fill = like.wavelet, like.kind, object.__setattr__
    sources, shots, done = [], [], 0
    for place in zip(x, z, y or [None] * len(x), strict=True):
        sources.append(source := object.__new__(Source))
        fill(
            source,
            "__dict__",
            {"x": place[0], "z": place[1], "y": place[2], "wavelet": wavelet, "kind": kind, "depth": None},
        )
    for source in sources if like.depth is not None else ():
        source.__dict__.update(z=None, depth=source.z)
    for count, receivers in zip(counts, spreads, strict=True):
        shots.append(shot := object.__new__(Shot))
        fill(shot, "__dict__", {"sources": tuple(sources[done : (done := done + count)]), "receivers": receivers})
    return shots


def names_of(argument: str, value: str | Iterable[str], options: Iterable[str]) -> tuple[str, ...]:
    """One name or several, each checked, without repeats."""
    names = (value,) if isinstance(value, str) or not isinstance(value, Iterable) else tuple(value)
    if not names:
        raise ValueError(f"{argument} is empty. Name at least one of {', '.join(map(repr, options))}.")
    return tuple(dict.fromkeys(checks.choice(argument, name, options) for name in names))


def coordinates(points: Iterable[Source | Receivers], ndim: int) -> list[Array]:
    """Of all the points, along each axis."""
    points = list(points)
    if any(point.z is None for point in points):
        raise ValueError("A point with depth= has no z outside a model. Give z=, or use the shot of a result.")
    joined: Any = np.array if all(isinstance(point, Source) for point in points) else np.hstack
    return [joined([getattr(point, name) for point in points]) for name in axis_names(ndim)]
