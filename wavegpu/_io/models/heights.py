"""Whether a surface's values are z, which points down, or elevations. The wrong choice turns a hill into a pit."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.surfaces import ON_SURFACE, checked_surface, require_ground, rows_above
from wavegpu._io.formats import note
from wavegpu._io.models.contents import FileSurface, VerticalSense

_UP = re.compile(r"\b(elev(ations?)?|heights?|altitudes?|dem|m?\.?a\.?m?\.?s\.?l|above (mean )?sea|up(wards?)?)\b")
_DOWN = re.compile(r"\b(depths?|below (mean )?sea|down(wards?)?)\b")


def sense_in(titles: Iterable[str]) -> VerticalSense:
    """Return which way titles or names say that values point. It is unstated if they say both, or neither."""
    text = " ".join(titles).lower().replace("_", " ")
    says_up = bool(_UP.search(text))
    says_down = bool(_DOWN.search(text))
    if says_up == says_down:
        return VerticalSense.UNSTATED
    return VerticalSense.UP if says_up else VerticalSense.DOWN


@dataclass(frozen=True)
class VelocitySection:
    """The P speeds of the model that a surface is to lie in, against which the sign of its values is judged."""

    vp: Array  # (z, x) or (z, y, x), with anything above the ground
    top: float  # the z of its first row, in metres
    step: float  # metres between its rows

    @property
    def bottom(self) -> float:
        return self.top + self.step * (len(self.vp) - 1)

    def z_of(self, surface: FileSurface, advice: str) -> Array:
        """Return the z of a surface in metres.

        One that does not say which way it points, and may hold elevations, is refused with the sentence `advice`.
        """
        values = surface.values * (surface.scale or 1)
        if surface.sense is VerticalSense.UP:
            return -values + 0.0  # adding 0 turns -0.0 into 0.0
        if surface.sense is VerticalSense.DOWN:
            return values
        if not np.isfinite(values).all() or not self._may_be_elevations(values, surface):
            return values
        subject = f"Its {surface.name}" if surface.name else "It"
        message = (
            f"{subject} runs from {values.min():g} to {values.max():g} m, and may hold elevations: the model's z "
            f"points down, from {self.top:g} to {self.bottom:g} m."
        )
        # A file that calls its values z is believed, unless they miss the model, or the model's air ends at minus them.
        if surface.sense is VerticalSense.UNSTATED or not self._contains(values) or self._jump_at(-values) > 0.75:
            raise ValueError(f"{message} {advice}")
        note(f"{message} It is read as z. {advice}")
        return values

    def require_values_under(self, topography: Any) -> None:
        """Refuse a ground that runs through the missing values at the top of a column."""
        ground = checked_surface("topography", topography, self.vp.shape[1:])
        require_ground(ground, self.top, self.step, len(self.vp))
        first_rows = rows_above(ground + ON_SURFACE * self.step, self.top, self.step, len(self.vp) - 1)
        is_missing = np.isnan(np.take_along_axis(self.vp, first_rows[None], 0)[0])
        if is_missing.any():
            column = np.unravel_index(np.argmax(is_missing), is_missing.shape)
            first_missing = ", ".join(map(str, np.unravel_index(np.argmax(np.isnan(self.vp)), self.vp.shape)))
            under_ground = ", ".join(map(str, (first_rows[column], *column)))
            raise ValueError(
                f"The missing values that start at vp[{first_missing}] reach under the ground: at vp[{under_ground}] "
                f"that is at z={ground[column]:g} m. Under it, vp must be positive. Check the topography and the "
                "origin."
            )

    def _may_be_elevations(self, values: Array, surface: FileSurface) -> bool:
        """Return whether the model fails to bear out that a surface's values, in metres, are z."""
        if not values.any():
            return False
        if self._jump_at(values) > 0.05 + 2 * self._jump_at(-values):  # as z, they lie on an interface
            return False
        is_called_z = surface.sense is VerticalSense.CALLED_Z
        fits_as_elevation = self._contains(-values)
        if surface.role == "horizons":
            return fits_as_elevation and not (is_called_z and self._contains(values))
        # The metres of the model that each reading leaves empty, above the highest ground.
        empty_as_z = values.min() - self.top
        empty_as_elevation = -values.max() - self.top
        if is_called_z:
            return fits_as_elevation and abs(empty_as_z) > 2 * (abs(empty_as_elevation) + self.step)
        if values.max() <= 0 and self.top < 0:  # land above the sea, in a model that starts above it
            return False
        return fits_as_elevation or empty_as_z > (self.bottom - self.top) / 4

    def _contains(self, z: Array) -> bool:
        """Return whether most of a surface lies between the first row and the last."""
        return bool(self.top <= np.median(z) <= self.bottom)

    def _jump_at(self, z: Array) -> float:
        """Return by what fraction vp changes across a surface in a typical column. From a missing value, that is 1."""
        row_below = np.ceil((np.broadcast_to(z, self.vp.shape[1:]) - self.top) / self.step)
        rows = np.clip([row_below - 2, row_below + 1], 0, len(self.vp) - 1).astype(int)
        speeds = np.take_along_axis(self.vp, rows, 0).astype(float)
        speeds = np.maximum(np.nan_to_num(speeds, posinf=0), 0)
        return float(np.median(np.ptp(speeds, axis=0) / np.maximum(speeds.max(axis=0), 1e-30)))
