"""What lies above the ground or the sea, and the model that is solved in its place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from wavegpu._basics.derived import derived
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.boundary import Boundary
from wavegpu._descriptions.model import Model, vacuum_rows
from wavegpu._descriptions.surfaces import ON_SURFACE, rows_above
from wavegpu._numerics.surface import Surface
from wavegpu._problem.finding import between_samples

# Air is a fluid with a speed within these, and this many times lighter than what lies under it.
AIR_SPEEDS, AIR_LIGHTER = (280.0, 380.0), 100.0

# Over rough ground, a fluid of this share of the ground's density stands in for the air.
LIGHTNESS = 1e-3


@dataclass(frozen=True, eq=False)
class Horizon:
    surface: Surface
    name: str
    is_given: bool  # or found in the arrays
    strength: float = 1.0


@dataclass(frozen=True, eq=False)
class EffectiveModel:
    model: Model  # without the rows above a flat surface, and with a stand-in above a rough one
    boundary: Boundary
    top: float  # the z of the solver's first row
    rows_above: Array | None = None  # how many samples of each of the user's columns lie above the surface
    cover: str = ""  # "air", "vacuum" or "topography"
    is_flat: bool = False  # whether the surface is level, and the model was cut off at it
    is_conforming: bool = False  # whether the grid follows surfaces: the next two
    surface: Horizon | None = None  # the free one, unless it is the model's first row
    horizons: tuple[Horizon, ...] = ()  # from the top down
    steps: tuple[Callable[[Model], Model], ...] = ()  # that lead from the user's model to this one

    def then(self, step: Callable[[Model], Model]) -> "EffectiveModel":
        return replace(self, model=step(self.model), steps=(*self.steps, step))

    def with_simulated_air(self) -> "EffectiveModel":
        return replace(self, cover="air")

    def applied_to(self, model: Model) -> Model:
        """What becomes of another model in the place of the user's."""
        return reduce(lambda own, step: step(own), self.steps, model)

    @property
    def is_staircase(self) -> bool:
        """Whether the surface is a staircase."""
        return self.rows_above is not None and not self.is_flat and not self.is_conforming

    def top_at(self, across: list[Array]) -> Array:
        return self.surface.surface(across) if self.surface else np.full(np.shape(across[0]), self.top)

    @property
    def steepness(self) -> float:
        followed = (*self.horizons, *filter(None, [self.surface]))
        return max((float(horizon.surface.steepness.max()) for horizon in followed), default=0.0)

    def __str__(self) -> str:
        if self.is_flat:
            return f"the {self.cover} above z = {self.top:g} m is a free surface"
        return f"the rough edge of the {self.cover} is a staircase" if self.is_staircase else ""


def samples_above(model: Model) -> tuple[Array, str] | None:
    """For each column, how many of its samples are air or vacuum; and which of the two."""
    if model.topography is not None:
        return rows_above(model.topography, model.origin[0], model.spacing[0], model.shape[0]), "topography"
    if (vacuum := vacuum_rows(model.vp, model.rho)) is not None:
        return vacuum, "vacuum"
    if model.rho is None or not _sounds_like_air(model, 0).any():
        return None
    depths, still = np.zeros(model.shape[1:], int), np.ones(model.shape[1:], bool)
    for row in range(model.shape[0] - 1):
        still &= _sounds_like_air(model, row)
        if not still.any():
            break
        depths += still
    under = np.take_along_axis(model.rho, depths[None], 0)[0]
    return (depths, "air") if (under > AIR_LIGHTER * model.rho[0])[depths > 0].all() else None


def _sounds_like_air(model: Model, row: int) -> Array:
    assert model.rho is not None
    light = model.rho[row] * AIR_LIGHTER < model.rho[-1]
    fluid = True if model.vs is None else model.vs[row] == 0
    return (model.vp[row] > AIR_SPEEDS[0]) & (model.vp[row] < AIR_SPEEDS[1]) & light & fluid


def divides_at(model: Model, surface: Array, rows: Array) -> bool:
    """Whether a surface has so many samples above it, in nearly all columns."""
    return bool((rows_above(surface, model.origin[0], model.spacing[0], model.shape[0]) == rows).mean() > 0.9)


@derived
def surface_of(model: Model) -> Surface:
    """The ground: the topography, else the edge of the air or the vacuum, else the model's first row."""
    above = samples_above(model)
    if above is None or model.topography is not None:
        return Surface.of(model, model.origin[0] if model.topography is None else model.topography)
    given = (Surface.of(model, z) for z in model.horizons if divides_at(model, z, above[0]))
    return next(given, None) or between_samples(model, above[0])


def in_the_air(model: Model, above: tuple[Array, str] | None, shot: Shot) -> bool:
    """Whether a point is in the air, which then has to be simulated. Above any other surface it is refused."""
    if above is None:
        return False
    (depths, cover), cell = above, model.spacing[0]
    z, *across = coordinates([*shot.sources, shot.receivers], model.ndim)
    level = surface_of(model)(across)
    # Another interpolant of a rough surface, or the true ground on a staircase, can be a little higher.
    highest = level - cell * (ON_SURFACE + (0 if surface_of(model).is_level else 0.25))
    if cover != "topography" and np.ptp(depths):
        nodes = zip(across, model.origin[1:], model.spacing[1:], strict=True)
        steps = depths[tuple(np.rint((x - start) / h).astype(int) for x, start, h in nodes)]
        highest = np.minimum(highest, model.origin[0] + cell * (steps - 1 - ON_SURFACE))
    if cover != "air" and (z < highest).any():
        first, sources = int(np.argmax(z < highest)), len(shot.sources)
        which = f"Source {first}" if first < sources else f"Receiver {first - sources}"
        where = "in the vacuum. The surface lies midway between the last sample of zeros and the next,"
        raise ValueError(
            f"{which} at z={z[first]:g} m is {where if cover == 'vacuum' else 'above the ground. That lies'} at "
            f"z={level[first]:g} m there. Put it on or under that, or give it depth= in place of z."
        )
    return bool((z < highest).any())


def rectangular_model(model: Model, boundary: Boundary, above: tuple[Array, str] | None) -> EffectiveModel:
    """For a rectangular grid."""
    if above is None:
        return EffectiveModel(model, boundary, model.origin[0])
    depths, cover = above
    if surface_of(model).is_level:
        level = EffectiveModel(
            model, replace(boundary, top="free"), float(surface_of(model).z.flat[0]), depths, cover, True
        )
        return level.then(partial(Model._starting_at_row, row=int(depths.flat[0])))
    boundary = replace(boundary, top="free") if cover == "topography" else boundary
    return EffectiveModel(model, boundary, model.origin[0], depths, cover).then(partial(_with_stand_in, depths))


def _with_stand_in(depths: Array, model: Model) -> Model:
    void = np.arange(model.shape[0]).reshape(-1, *[1] * depths.ndim) < depths
    vp, vs, rho = (a if a is None else np.take_along_axis(a, depths[None], 0) for a in (model.vp, model.vs, model.rho))
    assert vp is not None
    arrays: dict[str, Any] = {"vp": np.where(void, vp if rho is None else vp.min(), model.vp)}
    if rho is not None and model.rho is not None:
        arrays["rho"] = np.where(void, LIGHTNESS * rho.min(), model.rho)
    if vs is not None and model.vs is not None:
        arrays["vs"] = np.where(void, 0, model.vs)
    arrays |= {name: np.where(void, np.inf, values) for name, values in model._qualities.items()}
    arrays |= {name: np.where(void, 0, values) for name, values in model._anisotropy.items()}
    if model.stiffness and model._anisotropy:
        fluid = arrays["rho"] * arrays["vp"] ** 2
        arrays |= {name: np.where(void, fluid, arrays[name]) for name in model.stiffness if name[2] < "4"}
    return model._replace_unchecked(**arrays, topography=None, horizons=())
