"""Air or vacuum above the ground or the sea, given as samples, and the model that is solved in its place."""

from dataclasses import dataclass, replace

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.boundary import Boundary
from wavegpu._descriptions.model import Model, vacuum_in

ON_SURFACE = 0.01  # of a cell: a point this near to a surface lies on it

# Air is a fluid with a speed within these, and this many times lighter than what lies under it.
AIR_SPEEDS, AIR_LIGHTER = (280.0, 380.0), 100.0

# Over rough ground, a fluid of this share of the ground's density stands in for the air.
LIGHTNESS = 1e-3


@dataclass(frozen=True, eq=False)
class Ground:
    model: Model  # without the rows above a flat surface, and with a stand-in above a rough one
    boundary: Boundary
    top: float  # the z of the solver's first row
    depths: Array | None = None  # how many samples of each of the user's columns lie above the surface
    what: str = ""  # "air" or "vacuum"

    @property
    def flat(self) -> bool:
        return self.top != self.model.origin[0]

    @property
    def rough(self) -> bool:
        return self.depths is not None and not self.flat

    def __str__(self) -> str:
        if self.flat:
            return f"the {self.what} above z = {self.top:g} m is a free surface"
        return f"the rough edge of the {self.what} is a staircase" if self.rough else ""


def samples_above(model: Model) -> tuple[Array, str] | None:
    """For each column, how many of its samples are air or vacuum; and which of the two."""
    if (vacuum := vacuum_in(model.vp, model.rho)) is not None:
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


def heights(model: Model, depths: Array, shot: Shot) -> Array:
    """How many cells each source, and then each receiver, lies above the surface."""
    z, *across = (
        (x - start) / h
        for x, start, h in zip(
            coordinates([*shot.sources, shot.receivers], model.ndim), model.origin, model.spacing, strict=True
        )
    )
    return depths[tuple(np.rint(x).astype(int) for x in across)] - 0.5 - z


def in_the_air(model: Model, above: tuple[Array, str] | None, shot: Shot) -> bool:
    """Whether a point is in the air, which then has to be simulated. A point in a vacuum is refused."""
    if above is None:
        return False
    depths, what = above
    # On a staircase, a point on the true ground can be half a cell above its step.
    height = heights(model, depths, shot)
    aloft = height > ON_SURFACE + (0.5 if np.ptp(depths) else 0)
    if what == "vacuum" and aloft.any():
        first, sources = int(np.argmax(aloft)), len(shot.sources)
        which = f"Source {first}" if first < sources else f"Receiver {first - sources}"
        z = coordinates([*shot.sources, shot.receivers], model.ndim)[0][first]
        raise ValueError(
            f"{which} at z={z:g} m is in the vacuum. The surface lies midway between the last sample of zeros and "
            f"the next, at z={z + height[first] * model.spacing[0]:g} m there. Put it on or under that."
        )
    return bool(aloft.any())


def ground_of(model: Model, boundary: Boundary, above: tuple[Array, str] | None) -> Ground:
    if above is None:
        return Ground(model, boundary, model.origin[0])
    depths, what = above
    if np.ptp(depths) == 0:
        under = model._from_row(int(depths.flat[0]))
        return Ground(under, replace(boundary, top="free"), under.origin[0] - model.spacing[0] / 2, depths, what)

    void = np.arange(model.shape[0]).reshape(-1, *[1] * depths.ndim) < depths
    vp, vs, rho = (a if a is None else np.take_along_axis(a, depths[None], 0) for a in (model.vp, model.vs, model.rho))
    assert vp is not None
    arrays = {"vp": np.where(void, vp if rho is None else vp.min(), model.vp)}
    if rho is not None and model.rho is not None:
        arrays["rho"] = np.where(void, LIGHTNESS * rho.min(), model.rho)
    if vs is not None and model.vs is not None:
        arrays["vs"] = np.where(void, 0, model.vs)
    filled = Model(spacing=model.spacing, origin=model.origin, **arrays)
    return Ground(filled, boundary, model.origin[0], depths, what)
