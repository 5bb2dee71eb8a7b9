"""What the grid misses of a source's field in anisotropic layers.

The response depends on the wavenumber's direction, and P, SV and SH waves mix. So `stroh.py` and `anisotropic_rows.py`
solve for all components at once, in the grid's own axes, and the polar integral takes them at many azimuths.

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
from wavegpu._equations.pseudo_acoustic import PseudoAcoustic
from wavegpu._numerics.anisotropy import EXCESS, Stiffness, symmetry_axis
from wavegpu._scheme.near_field import dual
from wavegpu._scheme.near_field.anisotropic_rows import Fired, Rows, elliptic_response, solid_response
from wavegpu._scheme.near_field.layers import AnisotropicModuli, Moduli
from wavegpu._scheme.near_field.sloping import WavesOnTheMap
from wavegpu._scheme.near_field.stroh import StrohLayers
from wavegpu._scheme.near_field.surroundings import ISOTROPIC_MATERIALS, RHO, VP, VS, Surroundings
from wavegpu._scheme.near_field.wavenumbers import TABLE, PolarIntegral, short_wave_share

AZIMUTHS = 12  # in half a turn, in 3-D. The other half has the complex conjugates
LONG_WAVE_NODES = 11  # how many of the table's wavenumbers the grid's long waves need


@dataclass(frozen=True, eq=False)
class AnisotropicReading:
    """How some points read the displacement along an axis, or the pressure under the name "p"."""

    name: str
    rows: Array  # (point, row)
    exact_weights: Array  # (point, wavenumber)
    grid_weights: Array  # the same, for the waves that the grid holds and then for its long ones


class AnisotropicLayers(WavesOnTheMap):
    def __init__(self, source: Source, surroundings: Surroundings, equation: Anisotropic | PseudoAcoustic) -> None:
        super().__init__(source, surroundings)
        self.equation, self.azimuths = equation, AZIMUTHS if self.scheme.ndim == 3 else 1
        turns = np.pi * np.arange(self.azimuths) / self.azimuths
        directions = np.array([np.sin(turns), np.cos(turns)])[1 - self.scheme.ndim :]
        self.polar = np.multiply.outer(directions, TABLE / self.unit)  # (horizontal axis, azimuth, node)
        self._integrals: dict[bytes, tuple[Array, Array]] = {}

    @cached_property
    def _rows(self) -> Rows:
        long_waves = self.polar[..., :LONG_WAVE_NODES].reshape(len(self.polar), -1)
        interpolates = self.equation.tilted or self.surroundings.slopes.any()
        midpoints = self.midpoint_responses if interpolates else np.ones(self.derivative_responses.shape)
        responses = np.hstack([self.derivative_responses, long_waves]), np.hstack([midpoints, 0 * long_waves + 1])
        precise = self.scheme.dtype == np.float64
        return Rows(self.column, self.surroundings.slopes, self.cosine, *responses, precise)

    @cached_property
    def _sizes(self) -> tuple[dict[str, float], dict[str, float]]:
        """The source's force on each velocity, and its moment on each stress."""
        equation, kind = self.equation, str(self.source.kind)
        forces = {f"v{axis}": float(kind == f"force_{axis}") for axis in equation.axes}
        tensor = np.zeros((3, 3)) if any(forces.values()) else self.source._moment_tensor(equation.axes)
        if isinstance(equation, PseudoAcoustic):
            return forces, {"p": tensor[0, 0]}
        return forces, {equation.stress(*pair): tensor[pair] for pair in equation.pairs}

    @cached_property
    def _fired(self) -> Fired:
        fired, place, (forces, moments) = Fired(), self.surroundings.source, self._sizes
        for field, size in (forces | moments).items():
            if size:
                on_rows = self.column.weights(self.scheme.points.source_stencils(field, place)[0])[0]
                long_waves = np.ones(self.azimuths * LONG_WAVE_NODES)
                fired[field] = size * on_rows, np.r_[self.spectra(field, place, False)[0].conj(), long_waves]
        return fired

    def reading(
        self, field: str, positions: Sequence[Array], below: Array, rows: Array, sharp: bool
    ) -> AnisotropicReading:
        """Return how points read a field of the solver. A normal stress stands for its share in the pressure.

        The points lie `below` the source's level by so many metres, across the layers.
        """
        name, sign = (field[1], 1) if field[0] in "vu" else ("p", -self.equation.stress_sign)
        offsets = np.subtract(positions[1:], self.surroundings.source[1:]) / self.unit
        places = np.vstack([offsets, below / self.cosine / self.unit])
        if (key := places.tobytes()) not in self._integrals:  # the components of a receiver share it
            integral = PolarIntegral(offsets, np.linalg.norm(places, axis=0), 2 * self.azimuths)
            self._integrals[key] = integral.weights_by_azimuth(LONG_WAVE_NODES)
        exact, long_waves = self._integrals[key]
        shares = self.plane.weight * short_wave_share(np.linalg.norm(self.derivative_responses, axis=0) * self.unit)
        on_grid, scale = (
            np.hstack([shares * self.spectra(field, positions, sharp), long_waves]),
            self.unit ** len(offsets),
        )
        return AnisotropicReading(name, rows, sign * exact / scale, sign * on_grid / scale)

    def moduli(self, materials: Array, along_axis: list[Moduli], dispersion: Array) -> AnisotropicModuli:
        """Return the moduli at some frequency, for `materials` as (set, material, layer).

        `dispersion` is (P or shear, set, layer): by what factor that frequency changes each modulus. All of a stiffness
        changes as the shear modulus does, and the P modulus adds the difference to the pressure.
        """
        equation, materials = self.equation, materials.swapaxes(0, 1)
        named = zip(self.surroundings.anisotropy, materials[ISOTROPIC_MATERIALS:], strict=True)
        parameters = {name: values[0].real if name in ANGLES else values for name, values in named}
        (p_wave, shear), (p_factor, shear_factor) = (
            materials[RHO] * materials[[VP, VS]] ** 2,
            dispersion[..., None, None],
        )
        components = symmetry_axis(parameters)
        axis = np.column_stack([np.broadcast_to(components[name], shear.shape[1:]) for name in equation.axes])
        if isinstance(equation, PseudoAcoustic):
            return AnisotropicModuli(along_axis, p_wave[..., None, None] * p_factor, parameters[EXCESS], axis)
        strains, normals = [equation.stress(*pair)[1:] for pair in equation.pairs], len(equation.normals)
        stiffness = Stiffness(p_wave, shear, parameters, equation.ndim).matrix(strains) * shear_factor
        stiffness[..., :normals, :normals] += p_wave[..., None, None] * (p_factor - shear_factor)
        return AnisotropicModuli(along_axis, stiffness, 0 * shear, axis)

    def missed(
        self, moduli: AnisotropicModuli, s: float, levels: Array, readings: Sequence[AnisotropicReading]
    ) -> Array:
        """Return the exact field less the grid's at the points of all readings, as (set, point).

        `levels` are the layer and the depth of each point.
        """
        if isinstance(self.equation, PseudoAcoustic):
            on_grid = elliptic_response(
                self._rows, self.equation, moduli, s, self._fired, not self.scheme.discretisation.conforming
            )
        else:
            on_grid = solid_response(self._rows, self.equation, moduli, s, self._fired)
        levels, level_of = np.unique(levels, axis=0, return_inverse=True)
        exact = self._exact(moduli, s, levels, list(dict.fromkeys(reading.name for reading in readings)))
        starts, fields = np.cumsum([len(reading.rows) for reading in readings])[:-1], []
        for reading, level in zip(readings, np.split(level_of, starts), strict=True):
            true = np.einsum("pk,dpk->dp", reading.exact_weights, exact[reading.name][:, level])
            held = np.einsum("pr,drp->dp", reading.rows, on_grid[reading.name] @ reading.grid_weights.T)
            fields.append((true - held).real)
        return dual.to_steps(np.hstack(fields))

    def _exact(self, moduli: AnisotropicModuli, s: float, levels: Array, names: list[str]) -> Mapping[str, Array]:
        ndim, stack = self.scheme.ndim, replace(self.column.stack, faces=self.column.stack.faces / self.cosine)
        normal, wavenumbers = np.zeros(3), np.zeros((self.polar[0].size, 3))
        normal[:ndim], wavenumbers[:, 1:ndim] = [1, *-self.surroundings.slopes], self.polar.reshape(ndim - 1, -1).T
        layers = StrohLayers(self.equation, stack, normal, wavenumbers, moduli, s)
        layer, depth = self.surroundings.levels(self.surroundings.source)[0]
        source = int(layer), depth / self.cosine
        force, moment = (np.array(list(sizes.values())) for sizes in self._sizes)
        return layers.response(source, force, moment, levels / [1, self.cosine], names)
