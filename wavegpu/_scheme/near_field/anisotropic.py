"""What the grid misses of a source's field in anisotropic layers.

The response depends on the wavenumber's direction, and P, SV and SH waves mix. So `stroh.py` and `anisotropic_rows.py`
solve for all components at once, in the axes of the grid, and the polar integral takes them at many azimuths.

Pseudo-acoustic waves are taken as elliptic. Their second pressure makes a false shear wave, whose short waves travel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Source
from wavegpu._descriptions.anisotropy import ANGLES
from wavegpu._equations.anisotropic import Anisotropic
from wavegpu._equations.fields import directions_of
from wavegpu._equations.pseudo_acoustic import PseudoAcoustic
from wavegpu._numerics.anisotropy import EXCESS, Stiffness, symmetry_axis
from wavegpu._scheme.near_field import dual
from wavegpu._scheme.near_field.anisotropic_rows import AnisotropicRows, FieldSource, elliptic_response, solid_response
from wavegpu._scheme.near_field.horizontal_waves import HorizontalWaves, force_axis, response_read_by
from wavegpu._scheme.near_field.layers import AnisotropicModuli, Moduli
from wavegpu._scheme.near_field.stroh import StrohLayers
from wavegpu._scheme.near_field.surroundings import ISOTROPIC_MATERIALS, RHO, VP, VS, Surroundings
from wavegpu._scheme.near_field.wavenumbers import TABLE, PolarIntegral, short_wave_share

AZIMUTHS = 12  # in half a turn, in 3-D. The other half has the complex conjugates
LONG_WAVE_NODES = 11  # how many of the table's wavenumbers the grid's long waves need


@dataclass(frozen=True, eq=False)
class AnisotropicReading:
    """How some points read the displacement along an axis, or the pressure under the name "p"."""

    name: str
    rows: Array  # (point, row): their stencils along z
    exact_weights: Array  # (point, wavenumber of the polar integral)
    grid_weights: Array  # (point, wavenumber): the grid's short waves, and then its long ones


class AnisotropicLayers(HorizontalWaves):
    """The exact field of one source in anisotropic layers, less the field that the grid gives it."""

    def __init__(self, source: Source, surroundings: Surroundings, equation: Anisotropic | PseudoAcoustic) -> None:
        super().__init__(source, surroundings)
        self.equation = equation
        self.azimuth_count = AZIMUTHS if self.scheme.ndim == 3 else 1
        azimuths = np.pi * np.arange(self.azimuth_count) / self.azimuth_count
        directions = np.array([np.sin(azimuths), np.cos(azimuths)] if self.scheme.ndim == 3 else [np.cos(azimuths)])
        self.polar_wavenumbers = np.multiply.outer(directions, TABLE / self.unit)  # (horizontal axis, azimuth, node)
        self._polar_weights: dict[bytes, tuple[Array, Array]] = {}  # by the points' offsets

    @cached_property
    def _rows(self) -> AnisotropicRows:
        """The grid's rows, for its short waves and then for the long ones, to which its stencils are exact."""
        long_waves = self.polar_wavenumbers[..., :LONG_WAVE_NODES].reshape(len(self.polar_wavenumbers), -1)
        interpolates = self.equation.tilted or self.surroundings.slopes.any()
        midpoints = self.midpoint_responses if interpolates else np.ones(self.derivative_responses.shape)
        return AnisotropicRows(
            self.column,
            self.surroundings.slopes,
            self.cosine,
            derivative_responses=np.hstack([self.derivative_responses, long_waves]),
            midpoint_responses=np.hstack([midpoints, np.ones(long_waves.shape)]),
            precise=self.scheme.dtype == np.float64,
        )

    @cached_property
    def _forces(self) -> dict[str, float]:
        """The source's force on each velocity."""
        return {f"v{axis}": float(axis == force_axis(self.source)) for axis in self.equation.axes}

    @cached_property
    def _moments(self) -> dict[str, float]:
        """The source's moment on each stress."""
        tensor = self.source._moment_tensor(self.equation.axes)
        if isinstance(self.equation, PseudoAcoustic):
            return {"p": tensor[0, 0]}
        return {self.equation.stress(*pair): tensor[pair] for pair in self.equation.pairs}

    @cached_property
    def _field_sources(self) -> dict[str, FieldSource]:
        long_waves = np.ones(self.azimuth_count * LONG_WAVE_NODES)
        sources = {}
        for field, size in (self._forces | self._moments).items():
            if size:
                spectrum = np.r_[self.source_spectrum(field), long_waves]
                sources[field] = FieldSource(size * self.surroundings.source_rows(field), spectrum)
        return sources

    def reading(
        self, field: str, positions: Sequence[Array], below: Array, rows: Array, *, sharp: bool
    ) -> AnisotropicReading:
        """Return how points read a field of the solver. `rows` are their stencils along z, as (point, row).

        The points lie `below` the source's level by so many metres, across the layers.
        """
        name, sign = response_read_by(field, self.equation)
        offsets = np.subtract(positions[1:], self.surroundings.source_position[1:]) / self.unit
        with_depth = np.vstack([offsets, below / self.cosine / self.unit])
        key = with_depth.tobytes()
        if key not in self._polar_weights:  # the components of a receiver share them
            integral = PolarIntegral(offsets, np.linalg.norm(with_depth, axis=0), 2 * self.azimuth_count)
            self._polar_weights[key] = integral.weights_by_azimuth(LONG_WAVE_NODES)
        exact, long_waves = self._polar_weights[key]

        lengths = np.linalg.norm(self.derivative_responses, axis=0) * self.unit
        quadrature = self.wavenumber_grid.weight * short_wave_share(lengths)
        on_grid = np.hstack([quadrature * self.spectra(field, positions, sharp=sharp), long_waves])
        unit_area = self.unit ** len(offsets)
        return AnisotropicReading(name, rows, sign * exact / unit_area, sign * on_grid / unit_area)

    def moduli(self, materials: Array, along_axis: list[Moduli], dispersion: Array) -> AnisotropicModuli:
        """Return the moduli at some frequency, for `materials` as (set, material, layer).

        `dispersion` is (P or shear, set, layer): by what factor that frequency changes each modulus. All of a stiffness
        changes as the shear modulus does, and the P modulus adds the difference to the pressure.
        """
        equation = self.equation
        materials = materials.swapaxes(0, 1)
        by_name = zip(self.surroundings.anisotropy, materials[ISOTROPIC_MATERIALS:], strict=True)
        parameters = {name: values[0].real if name in ANGLES else values for name, values in by_name}
        p_wave, shear = materials[RHO] * materials[[VP, VS]] ** 2
        p_factor, shear_factor = dispersion[..., None, None]
        components = symmetry_axis(parameters)
        axis = np.column_stack([np.broadcast_to(components[name], shear.shape[1:]) for name in equation.axes])
        if isinstance(equation, PseudoAcoustic):
            return AnisotropicModuli(along_axis, p_wave[..., None, None] * p_factor, parameters[EXCESS], axis)

        strains = [directions_of(equation.stress(*pair)) for pair in equation.pairs]
        normals = slice(len(equation.normals))
        stiffness = Stiffness(p_wave, shear, parameters, equation.ndim).matrix(strains) * shear_factor
        stiffness[..., normals, normals] += p_wave[..., None, None] * (p_factor - shear_factor)
        return AnisotropicModuli(along_axis, stiffness, excess=0 * shear, axis=axis)

    def missed_field(
        self, moduli: AnisotropicModuli, s: float, levels: Array, readings: Sequence[AnisotropicReading]
    ) -> Array:
        """Return the exact field less the grid's at the points of all readings, as (set, point).

        `levels` are the layer and the depth of each point.
        """
        on_grid = self._grid_response(moduli, s)
        distinct_levels, level_of_point = np.unique(levels, axis=0, return_inverse=True)
        names = list(dict.fromkeys(reading.name for reading in readings))
        exact = self._exact_response(moduli, s, distinct_levels, names)

        starts = np.cumsum([len(reading.rows) for reading in readings])[:-1]
        differences = []
        for reading, level in zip(readings, np.split(level_of_point, starts), strict=True):
            exact_field = np.einsum("pk,dpk->dp", reading.exact_weights, exact[reading.name][:, level])
            grid_field = np.einsum("pr,drp->dp", reading.rows, on_grid[reading.name] @ reading.grid_weights.T)
            differences.append((exact_field - grid_field).real)
        return dual.to_steps(np.hstack(differences))

    def _grid_response(self, moduli: AnisotropicModuli, s: float) -> Mapping[str, Array]:
        """Return the grid's displacements and pressure by name, as (dual, row, wavenumber)."""
        if isinstance(self.equation, PseudoAcoustic):
            mirrored = not self.scheme.discretisation.conforming
            return elliptic_response(self._rows, self.equation, moduli, s, self._field_sources, mirrored=mirrored)
        return solid_response(self._rows, self.equation, moduli, s, self._field_sources)

    def _exact_response(
        self, moduli: AnisotropicModuli, s: float, levels: Array, names: list[str]
    ) -> Mapping[str, Array]:
        """Return the named exact displacements or pressure, as (dual, level, wavenumber)."""
        ndim = self.scheme.ndim
        normal = np.zeros(3)
        normal[:ndim] = [1, *-self.surroundings.slopes]
        wavenumbers = np.zeros((self.polar_wavenumbers[0].size, 3))
        wavenumbers[:, 1:ndim] = self.polar_wavenumbers.reshape(ndim - 1, -1).T
        force = np.array(list(self._forces.values()))
        moment = np.array(list(self._moments.values()))

        # Stroh's layers have vertical depths.
        stack = replace(self.column.stack, faces=self.column.stack.faces / self.cosine)
        layer, depth = self.surroundings.source_level
        layers = StrohLayers(self.equation, stack, normal, wavenumbers, moduli, s)
        return layers.response((layer, depth / self.cosine), force, moment, levels / [1, self.cosine], names)
