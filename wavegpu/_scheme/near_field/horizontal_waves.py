"""The waves that the grid holds along its horizontal axes, for the layers whose response depends on their azimuth."""

from collections.abc import Sequence

import numpy as np

from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Source
from wavegpu._equations.equation import Equation
from wavegpu._equations.fields import directions_of, quantity_of
from wavegpu._numerics.sbp import midpoint_response
from wavegpu._scheme.near_field.surroundings import Surroundings
from wavegpu._scheme.near_field.wavenumbers import WavenumberGrid


class HorizontalWaves:
    """The grid's wavenumbers around one source. They are truly horizontal, whatever the slope of its rows."""

    def __init__(self, source: Source, surroundings: Surroundings) -> None:
        self.source = source
        self.surroundings = surroundings
        self.column = surroundings.column
        self.scheme = surroundings.scheme
        self.axes = axis_names(self.scheme.ndim)
        self.cosine = surroundings.dip_cosine  # the column's lengths are across the layers, and those here are vertical
        self.unit = max(axis.spacing for axis in self.scheme.block.axes[1:])  # in metres
        spacings = tuple(axis.spacing / self.unit for axis in self.scheme.block.axes[1:])
        self.wavenumber_grid = WavenumberGrid(spacings, self.scheme.block.derivatives[1:])

        # These arrays are (horizontal axis, wavenumber).
        wavenumbers = np.array([k.ravel() for k in np.meshgrid(*self.wavenumber_grid.wavenumbers, indexing="ij")])
        self.kh = wavenumbers * np.array(spacings)[:, None]
        derivatives = zip(self.wavenumber_grid.derivatives, self.kh, strict=True)
        phase_velocities = [derivative.phase_velocity(kh) for derivative, kh in derivatives]
        self.derivative_responses = wavenumbers / self.unit * phase_velocities  # in radians per metre

    @property
    def midpoint_responses(self) -> Array:
        """The responses of the interpolation between staggered samples, as (horizontal axis, wavenumber)."""
        return np.array(list(map(midpoint_response, self.scheme.block.midpoints[1:], self.kh)))

    def spectra(self, field: str, positions: Sequence[Array], *, sharp: bool) -> Array:
        """Return what points read of each wave in a field, as (point, wavenumber). `sharp` selects their filters."""
        axes = zip(self.scheme.block.axes[1:], positions[1:], self.surroundings.source_position[1:], strict=True)
        from_source_node = [(axis.index(x) - np.rint(axis.index(source))) * axis.spacing for axis, x, source in axes]
        halves = [self.scheme.equation.is_half(field, axis) for axis in range(1, self.scheme.ndim)]
        filters = self.scheme.points.filters(sharp)[1:]
        return self.wavenumber_grid.spectra(np.array(from_source_node) / self.unit, halves, filters)

    def source_spectrum(self, field: str) -> Array:
        """Return how strongly the source excites each wave, when it acts on a field of the solver."""
        return self.spectra(field, self.surroundings.source_position, sharp=False)[0].conj()


def response_read_by(field: str, equation: Equation) -> tuple[str, int]:
    """Return the name of the response that stands for a field of the solver, and the sign of the field in it.

    The name is the axis of a displacement, or "p" for the pressure. A normal stress stands for its share in that.
    """
    if quantity_of(field).is_motion:
        return directions_of(field), 1
    return "p", -equation.stress_sign


def force_axis(source: Source) -> str | None:
    """Return the axis along which a source pushes, or None if it is no force."""
    return {"force_x": "x", "force_y": "y", "force_z": "z"}.get(str(source.kind))
