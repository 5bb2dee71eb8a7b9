"""The model that is solved in place of the user's, whose air or vacuum has become a free surface."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wavegpu._basics.derived import derived
from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Boundary
from wavegpu._descriptions.model import Model, vacuum_rows
from wavegpu._descriptions.surfaces import rows_above
from wavegpu._medium.floors import nearest_outside
from wavegpu._numerics.arrays import along
from wavegpu._numerics.surface import Ground, Surface
from wavegpu._problem.empty_samples import AIR_DENSITY_RATIO, empty_samples, looks_like_air
from wavegpu._problem.surface_detection import between_samples

# Over a staircase, a fluid with this share of the ground's least density stands in for the air.
STAND_IN_DENSITY = 1e-3


class Cover(StrEnum):
    """What marks the samples above the ground or the sea."""

    AIR = "air"
    VACUUM = "vacuum"
    TOPOGRAPHY = "topography"  # the model has `topography=`, and the samples above it may hold anything


class SamplesAbove(NamedTuple):
    """The samples of a model that lie above its free surface."""

    rows: Array  # how many there are in each column
    cover: Cover

    def mask(self, model: Model) -> Array:
        """Return whether each of the model's samples is one of them."""
        return np.asarray(along(np.arange(model.shape[0]), 0, model.ndim) < self.rows)


@dataclass(frozen=True, eq=False)
class Horizon:
    """A surface that the grid is to follow."""

    surface: Surface
    name: str  # as messages call it
    is_given: bool  # by the user. Otherwise it was detected in the arrays
    strength: float = 1.0  # the contrast across it. It is 1 for a fluid-solid contact, and for one that is given


class FloodedCavities(NamedTuple):
    """The samples of a uniform fluid that a solid encloses, and that fluid's properties."""

    samples: Array
    vp: float
    rho: float
    loss: float


@dataclass(frozen=True, eq=False)
class EffectiveModel:
    """The model and the boundary that the solver works on, and the steps that made them from the user's.

    What lies above the ground is treated in one of three ways. A conforming grid ends at the surface. On a rectangular
    grid the model is cut off at a flat surface, and a light fluid stands in above a rough one.
    """

    model: Model
    boundary: Boundary
    top: float  # the z of the solver's first row, in metres
    rows_above: Array | None = None  # how many samples of each of the user's columns lie above the surface
    cover: Cover | None = None
    is_flat: bool = False  # whether the surface is level, and the model was cut off at it
    is_conforming: bool = False  # whether the grid follows `surface` and `horizons`
    surface: Horizon | None = None  # the free surface, unless that is the model's first row
    horizons: tuple[Horizon, ...] = ()  # from the top down
    cavities: Array | None = None  # whether each sample is a void under the ground. The model has matter in their place
    flooded: FloodedCavities | None = None  # those of the `cavities` that hold a fluid
    steps: tuple[Callable[[Model], Model], ...] = ()  # that lead from the user's model to `model`

    def with_step(self, step: Callable[[Model], Model]) -> "EffectiveModel":
        """Return the effective model after one more change to its model."""
        return replace(self, model=step(self.model), steps=(*self.steps, step))

    def with_simulated_air(self) -> "EffectiveModel":
        """Return the effective model with a note that it still holds the air, as a point in the air requires."""
        return replace(self, cover=Cover.AIR)

    def applied_to(self, model: Model) -> Model:
        """Return what the same steps make of another model in the place of the user's."""
        for step in self.steps:
            model = step(model)
        return model

    @property
    def is_staircase(self) -> bool:
        """Whether the surface is rough, and the grid does not follow it."""
        return self.rows_above is not None and not self.is_flat and not self.is_conforming

    def top_at(self, across: list[Array]) -> Array:
        """Return the z of the grid's top at these horizontal coordinates, all in metres."""
        return self.surface.surface(across) if self.surface else np.full(np.shape(across[0]), self.top)

    @property
    def steepness(self) -> float:
        """The tangent of the steepest slope in any surface that the grid follows."""
        followed = (*self.horizons, self.surface) if self.surface else self.horizons
        return max((float(horizon.surface.steepness.max()) for horizon in followed), default=0.0)

    @property
    def has_free_sides_or_bottom(self) -> bool:
        return "free" in (self.boundary.sides, self.boundary.bottom)

    def __str__(self) -> str:
        if self.is_flat:
            return f"the {self.cover} above z = {self.top:g} m is a free surface"
        return f"the rough edge of the {self.cover} is a staircase" if self.is_staircase else ""


def samples_above(model: Model) -> SamplesAbove | None:
    """Return the samples above the topography, or else those of vacuum or of air, or None if there are none."""
    if model.topography is not None:
        return SamplesAbove(rows_above_surface(model, model.topography), Cover.TOPOGRAPHY)
    vacuum = vacuum_rows(model.vp, model.rho)
    if vacuum is not None:
        return _where_there_is_ground(vacuum, Cover.VACUUM, model)
    if model.rho is None:
        return None

    rock_density = float(model.rho[-1].max())
    rows = np.zeros(model.shape[1:], int)
    is_still_air = np.ones(model.shape[1:], bool)
    for row in range(model.shape[0] - 1):
        is_still_air &= np.asarray(looks_like_air(model, row, rock_density))
        if not is_still_air.any():
            break
        rows += is_still_air
    if not rows.any():
        return None
    density_under = np.take_along_axis(model.rho, rows[None], 0)[0]
    is_far_denser = density_under > AIR_DENSITY_RATIO * model.rho[0]
    has_ground = (rows > 0) & (rows < model.shape[0] - 1)
    return _where_there_is_ground(rows, Cover.AIR, model) if is_far_denser[has_ground].all() else None


def _where_there_is_ground(rows: Array, cover: Cover, model: Model) -> SamplesAbove | None:
    """Return the samples above the ground. A column with hardly any under them has the ground of the nearest other."""
    rows = rows[nearest_outside(rows > model.shape[0] - 2)] if (rows <= model.shape[0] - 2).any() else 0 * rows
    return SamplesAbove(rows, cover) if rows.any() else None


@derived
def cavities_of(model: Model) -> Array | None:
    """Return whether each sample is air or vacuum that does not lie above the ground, or None if none is."""
    return _under_the_ground(empty_samples(model, with_air=True), model)


@derived
def vacuum_cavities_of(model: Model) -> Array | None:
    """Return the same for vacuum alone."""
    return _under_the_ground(empty_samples(model, with_air=False), model)


def _under_the_ground(is_empty: Array | None, model: Model) -> Array | None:
    above = None if is_empty is None else samples_above(model)
    if is_empty is not None and above:
        is_empty &= ~above.mask(model)
    return is_empty if is_empty is not None and is_empty.any() else None


def rows_above_surface(model: Model, z: Array) -> Array:
    """Return how many samples of each column lie above a surface, whose z in each column is given in metres."""
    return rows_above(z, model.origin[0], model.spacing[0], model.shape[0])


def has_rows_above(model: Model, z: Array, rows: Array) -> bool:
    """Return whether a surface has this many samples above it, in nearly all columns."""
    return bool((rows_above_surface(model, z) == rows).mean() > 0.9)


@derived
def surface_of(model: Model) -> Ground:
    """Return the ground: the topography, else the edge of the air or the vacuum, else the model's first row.

    If one of the model's horizons runs along that edge, it stands for the edge.
    """
    if model.topography is not None:
        return Ground.of(model, model.topography)
    above = samples_above(model)
    if above is None:
        return Ground.of(model, model.origin[0])
    for z in model.horizons:
        if has_rows_above(model, z, above.rows):
            return Ground.of(model, z)
    return Ground.of(model, between_samples(model, above.rows).z)


def rectangular_model(model: Model, boundary: Boundary, above: SamplesAbove | None) -> EffectiveModel:
    """Return the effective model for a rectangular grid."""
    if above is None:
        return EffectiveModel(model, boundary, model.origin[0])
    with_free_top = replace(boundary, top="free")
    surface = surface_of(model)
    if surface.is_level:
        level = EffectiveModel(model, with_free_top, float(surface.z.flat[0]), above.rows, above.cover, is_flat=True)
        return level.with_step(partial(Model._starting_at_row, row=int(above.rows.flat[0])))
    if above.cover is Cover.TOPOGRAPHY:
        boundary = with_free_top
    staircase = EffectiveModel(model, boundary, model.origin[0], above.rows, above.cover)
    return staircase.with_step(partial(_with_stand_in, above.rows))


def _with_stand_in(rows: Array, model: Model) -> Model:
    """Return the model with a light, lossless and isotropic fluid in the first `rows` samples of each column."""
    is_above = along(np.arange(model.shape[0]), 0, model.ndim) < rows

    def at_surface(values: Array) -> Array:
        return np.take_along_axis(values, rows[None], 0)

    arrays: dict[str, Any] = {}
    if model.rho is None:
        arrays["vp"] = np.where(is_above, at_surface(model.vp), model.vp)
    else:
        arrays["vp"] = np.where(is_above, at_surface(model.vp).min(), model.vp)
        arrays["rho"] = np.where(is_above, STAND_IN_DENSITY * at_surface(model.rho).min(), model.rho)
    if model.vs is not None:
        arrays["vs"] = np.where(is_above, 0, model.vs)
    arrays |= {name: np.where(is_above, np.inf, values) for name, values in model._qualities.items()}
    arrays |= {name: np.where(is_above, 0, values) for name, values in model._anisotropy.items()}
    if model.stiffness and model._anisotropy:
        # In a fluid, the stiffnesses between normal strains (Voigt indices 1 to 3) all equal the bulk modulus.
        bulk_modulus = arrays["rho"] * arrays["vp"] ** 2
        arrays |= {name: np.where(is_above, bulk_modulus, arrays[name]) for name in model.stiffness if name[2] < "4"}
    return model._replace_unchecked(**arrays, topography=None, horizons=())
