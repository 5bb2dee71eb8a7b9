"""Whether a surface's values are z, which points down, or elevations. The wrong choice turns a hill into a pit."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.surfaces import ON_SURFACE, checked_surface, require_ground, rows_above
from wavegpu._io.formats import note
from wavegpu._io.models.field import Surface

_UP = re.compile(r"\b(elev(ations?)?|heights?|altitudes?|dem|m?\.?a\.?m?\.?s\.?l|above (mean )?sea|up(wards?)?)\b")
_DOWN = re.compile(r"\b(depths?|below (mean )?sea|down(wards?)?)\b")


def direction_in(titles: Iterable[str]) -> str:
    """ "up" or "down" if the words say that alone of the values, and otherwise ""."""
    text = " ".join(titles).lower().replace("_", " ")
    up, down = bool(_UP.search(text)), bool(_DOWN.search(text))
    return "" if up == down else "up" if up else "down"


@dataclass(frozen=True)
class Section:
    """The model that a surface is to lie in."""

    vp: Array  # (z, x) or (z, y, x), with anything above the ground
    top: float  # the z of its first row, in metres
    step: float  # between its rows

    @property
    def bottom(self) -> float:
        return self.top + self.step * (len(self.vp) - 1)

    def z_of(self, surface: Surface, way_out: str) -> Array:
        """The z of a surface in metres. One that does not say which it is, and may be elevations, is refused."""
        values = surface.values * (surface.scale or 1)
        if surface.direction == "up":
            return -values + 0.0
        if surface.direction == "down" or not np.isfinite(values).all() or not self._may_be_elevations(values, surface):
            return values
        doubt = (
            f"{f'Its {surface.name}' if surface.name else 'It'} runs from {values.min():g} to {values.max():g} m, and "
            f"may hold elevations: the model's z points down, from {self.top:g} to {self.bottom:g} m."
        )
        # A file that calls its values z is believed, unless they miss the model, or the model's sky ends at minus them.
        if surface.direction != "z" or not self._holds(values) or self._jump_at(-values) > 0.75:
            raise ValueError(f"{doubt} {way_out}")
        note(f"{doubt} It is read as z. {way_out}")
        return values

    def require_values_under(self, topography: Any) -> None:
        """Refuse a ground that runs through the missing values at the top of a column."""
        ground = checked_surface("topography", topography, self.vp.shape[1:])
        require_ground(ground, self.top, self.step, len(self.vp))
        rows = rows_above(ground + ON_SURFACE * self.step, self.top, self.step, len(self.vp) - 1)
        if (is_missing := np.isnan(np.take_along_axis(self.vp, rows[None], 0)[0])).any():
            column = np.unravel_index(np.argmax(is_missing), is_missing.shape)
            first = np.unravel_index(np.argmax(np.isnan(self.vp)), self.vp.shape)
            first_index, index = (", ".join(map(str, node)) for node in (first, (rows[column], *column)))
            raise ValueError(
                f"The missing values that start at vp[{first_index}] reach under the ground: at vp[{index}] that is at "
                f"z={ground[column]:g} m. Under it, vp must be positive. Check the topography and the origin."
            )

    def _may_be_elevations(self, values: Array, surface: Surface) -> bool:
        if not values.any() or self._jump_at(values) > 0.05 + 2 * self._jump_at(-values):
            return False
        fits_as_z, fits_as_elevation = (self._holds(z) for z in (values, -values))
        if surface.role == "horizons":
            return fits_as_elevation and not (fits_as_z and surface.direction == "z")
        # How much of the model each reading leaves empty, above the highest ground.
        empty_as_z, empty_as_elevation = values.min() - self.top, -values.max() - self.top
        if surface.direction == "z":
            return fits_as_elevation and abs(empty_as_z) > 2 * (abs(empty_as_elevation) + self.step)
        if values.max() <= 0 and self.top < 0:  # land above the sea, in a model that starts above it
            return False
        return fits_as_elevation or empty_as_z > (self.bottom - self.top) / 4

    def _holds(self, z: Array) -> bool:
        """Whether most of a surface lies between the first row and the last."""
        return bool(self.top <= np.median(z) <= self.bottom)

    def _jump_at(self, z: Array) -> float:
        """By what fraction vp changes across a surface in a typical column. From a missing value, that is 1."""
        below = np.ceil((np.broadcast_to(z, self.vp.shape[1:]) - self.top) / self.step)
        rows = np.clip([below - 2, below + 1], 0, len(self.vp) - 1).astype(int)
        speeds = np.maximum(np.nan_to_num(np.take_along_axis(self.vp, rows, 0).astype(float), posinf=0), 0)
        return float(np.median(np.ptp(speeds, axis=0) / np.maximum(speeds.max(axis=0), 1e-30)))
