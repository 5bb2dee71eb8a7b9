"""What the grid misses of one source's field, at the receivers near it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Source
from wavegpu._equations.anisotropic import Anisotropic
from wavegpu._equations.pseudo_acoustic import PseudoAcoustic
from wavegpu._scheme.near_field import patterns
from wavegpu._scheme.near_field.anisotropic import AnisotropicLayers, AnisotropicReading
from wavegpu._scheme.near_field.exact import exact_response
from wavegpu._scheme.near_field.layers import READINGS, Moduli
from wavegpu._scheme.near_field.patterns import AXES, Term
from wavegpu._scheme.near_field.sloping import LEAST_SLOPE, SlopingReading, SlopingRows
from wavegpu._scheme.near_field.surroundings import P_LOSS, RHO, S_LOSS, VP, VS, Shift, Surroundings
from wavegpu._scheme.near_field.wavenumbers import TABLE, Plane, PolarIntegral
from wavegpu._scheme.scheme import Scheme

# The field is computed at these values of Laplace's s, over the band's top angular frequency. They are real, so no
# wave travels, and a polynomial in s^2 through them continues to the wavelet's band.
LAPLACE = np.array([0.18, 0.36, 0.54])

# The parts of a missed field are that polynomial's coefficients. Then comes what Q adds, times the logarithm of s.
LOSSY = len(LAPLACE)

_shared = lru_cache(8)(lambda plane: plane)  # the shots of a survey have equal planes, which keep their quadratures


def middle_frequency(scheme: Scheme) -> float:
    """Return the angular frequency at which the moduli of an attenuating medium are taken."""
    return np.pi * scheme.discretisation.spectrum.top_frequency


@dataclass(frozen=True, eq=False)
class _Path:
    """From one of the source's terms to one term of a reading. Its weights are (point, node of the table)."""

    source_term: int
    reading: int  # in READINGS
    rows: Array  # (point, row): the receivers' stencils along z
    exact_weights: Array
    grid_weights: Array


@dataclass(frozen=True, eq=False)
class Probed:
    """One field of the solver at some points."""

    levels: Array  # (point, 2): the layer and the depth
    paths: list[_Path]
    sloping: SlopingReading | None  # of the grid's short waves, which the paths then lack
    orders: Array  # for each point: the derivative of the wavelet that the static part follows
    anisotropic: AnisotropicReading | None = None  # which takes the place of the paths and the sloping reading


class NearSource:
    def __init__(self, source: Source, surroundings: Surroundings) -> None:
        self.source, self.surroundings, self.scheme = source, surroundings, surroundings.scheme
        self.plane: Plane = _shared(surroundings.plane)
        layer, self.depth = surroundings.levels(surroundings.source)[0]
        self.layer, self.is_force = int(layer), str(source.kind).startswith("force")
        self.in_fluid = not surroundings.column.stack.solid[self.layer]
        self.anisotropic: AnisotropicLayers | None = None
        self.sloping: SlopingRows | None = None
        if surroundings.anisotropy and isinstance(self.scheme.equation, Anisotropic | PseudoAcoustic):
            self.anisotropic = AnisotropicLayers(source, surroundings, self.scheme.equation)
        elif np.hypot.reduce(np.abs(surroundings.slopes)) > LEAST_SLOPE:
            self.sloping = SlopingRows(source, surroundings)

    @cached_property
    def terms(self) -> list[Term]:
        """Empty for what the solver leaves out of a fluid in part: a moment with shear, and in 2-D a force along y."""
        scheme, rotation, tensor = self.scheme, self.surroundings.rotation, self.source._moment_tensor(AXES)
        if self.is_force:
            terms = patterns.of_vector(rotation[:, AXES.index(str(self.source.kind)[-1])])
        else:
            tensor = tensor if isinstance(self.source.kind, str) else rotation @ tensor @ rotation.T
            terms = patterns.of_moment(tensor, "szz" if scheme.equation.stress_sign > 0 else "p", scheme.ndim)
        along_y = scheme.ndim == 2 and self.source.kind == "force_y"
        if self.in_fluid and (along_y or not isinstance(self.source.kind, str)):
            return []
        return [term for term in terms if patterns.exists(term, scheme.ndim)]

    @cached_property
    def _rows(self) -> list[Array]:
        """The weights of each term on the column's rows."""
        stencils = (self.scheme.points.source_stencils(term.field, self.surroundings.source)[0] for term in self.terms)
        return [self.surroundings.column.weights(down)[0] for down in stencils]

    def _spectra(self, field: str, offsets: Array, sharp: bool) -> Array:
        halves = [self.scheme.equation.is_half(field, axis) for axis in range(1, self.scheme.ndim)]
        return self.plane.spectra(self.surroundings.from_node + offsets, halves, self.scheme.points.filters(sharp)[1:])

    def probed(self, field: str, positions: list[Array], shift: Shift | None, sharp: bool) -> Probed:
        """Return all of the missed field at some points that does not depend on the materials."""
        surroundings, scheme = self.surroundings, self.scheme
        levels, moves = surroundings.levels(positions, field, shift), field[0] in "vu"
        shifted = [x + shift[1] if shift and axis == shift[0] else x for axis, x in enumerate(positions)]
        below, sharp = levels[:, 1] - self.depth, sharp or bool(shift)

        def rows(name: str) -> Array:
            if shift:
                return surroundings.column.weights(scheme.points.shifted_stencils(name, positions, *shift)[0])
            return surroundings.column.weights(scheme.points.receiver_stencils(name, positions, sharp)[0])

        # A fluid's pressure is its inertia: it has two more derivatives than its motion, as a source and as a receiver.
        in_fluid = ~surroundings.column.stack.solid[levels[:, 0].astype(int)]
        pressures = (self.in_fluid and not self.is_force) + (in_fluid & (not moves)).astype(int)
        orders = 2 * (pressures - (in_fluid & self.in_fluid) - (self.source.kind == "pressure")) + (field[0] == "v")
        if self.anisotropic:
            return Probed(levels, [], None, orders, self.anisotropic.reading(field, shifted, below, rows(field), sharp))

        offsets = surroundings.offsets(shifted[1:], below)
        integral = PolarIntegral(offsets, np.linalg.norm([*offsets, below / surroundings.unit], axis=0))
        if moves:
            terms = list(patterns.of_vector(surroundings.rotation[:, AXES.index(field[1])]))
        else:
            terms = patterns.of_pressure(field, -scheme.equation.stress_sign)
        paths: list[_Path] = []
        for term in (term for term in terms if patterns.exists(term, scheme.ndim)):
            spectra = None if self.sloping else self._spectra(term.field, offsets, sharp)
            paths += self._paths(term, rows(term.field), spectra, integral)
        sloping = self.sloping.reading(field, shifted, rows(field), sharp) if self.sloping else None
        return Probed(levels, paths, sloping, orders)

    def _paths(self, term: Term, rows: Array, spectra: Array | None, integral: PolarIntegral) -> Iterator[_Path]:
        """Yield the paths to one term of a reading. Without its `spectra` they lack the grid's short waves."""
        area = self.surroundings.unit ** (self.scheme.ndim - 1)
        for number, fired in enumerate(self.terms):
            if fired.quantity.is_sh == term.quantity.is_sh:
                pattern, odd = partial(_between, fired, term), fired.quantity.is_odd != term.quantity.is_odd
                exact, grid = integral.weights(pattern, odd, self.plane.table_size)
                if spectra is not None:
                    at_source = self._spectra(fired.field, np.zeros((self.scheme.ndim - 1, 1)), False)
                    grid += self.plane.summed(spectra * at_source.conj(), pattern, odd)
                yield _Path(number, READINGS.index(term.quantity), rows, exact / area, grid / area)

    def missed(self, materials: Array, probes: list[Probed]) -> list[Array]:
        """Return the parts of the missed field for each probe, as (set, part, point).

        `materials` are (set, material, layer): one real set, or several that differ only in their imaginary parts.
        """
        top, middle = 2 * np.pi * self.scheme.discretisation.spectrum.top_frequency, middle_frequency(self.scheme)
        fields = np.stack([self._missed_at(s, materials, middle, probes) for s in LAPLACE * top], axis=1)
        parts = np.linalg.solve(np.vander(LAPLACE**2, increasing=True), fields) / top ** (2.0 * np.c_[: len(LAPLACE)])
        if self.scheme.equation.relaxation:
            stiffer = self._missed_at(LAPLACE[0] * top, materials, np.e * middle, probes)
            parts = np.hstack([parts, (stiffer - fields[:, 0])[:, None]])
        return np.split(parts, np.cumsum([len(probe.levels) for probe in probes])[:-1], axis=-1)

    def _missed_at(self, s: float, materials: Array, moduli_frequency: float, probes: list[Probed]) -> Array:
        """Return the missed field for one s, over the power of s that its static part has, as (set, point)."""
        media = [self._moduli(each, moduli_frequency) for each in materials]
        if self.anisotropic:
            dispersion = [self._dispersed(np.ones(each[:2].shape), each, moduli_frequency) for each in materials]
            anisotropic = self.anisotropic.moduli(materials, media, np.stack(dispersion, axis=1))
            levels, readings = (
                np.concatenate([p.levels for p in probes]),
                [p.anisotropic for p in probes if p.anisotropic],
            )
            fields = self.anisotropic.missed(anisotropic, s, levels, readings)
        else:
            fields = np.array([self._along_paths(moduli, s, probes) for moduli in media])
        if self.sloping:
            short_waves = self.sloping.response(media, s)
            fields -= np.hstack([probe.sloping.of(short_waves) for probe in probes if probe.sloping])
        # Rounding down leaves out a velocity's own derivative, which is not in the displacement.
        fields /= s ** (2 * (np.concatenate([probe.orders for probe in probes]) // 2))
        if self.source.kind == "pressure":  # its moment is the wavelet's second integral, times the rest of this
            fields *= [[(moduli.p_wave**2 / (moduli.bulk * moduli.rho))[self.layer] / s**2] for moduli in media]
        return fields

    def _along_paths(self, moduli: Moduli, s: float, probes: list[Probed]) -> Array:
        """Return the exact field less the grid's, as far as the paths have that, at all the probes' points."""
        column, k = self.surroundings.column, TABLE / self.surroundings.unit
        quantities, starts = [term.quantity for term in self.terms], np.cumsum([len(p.levels) for p in probes])[:-1]
        levels, level_of = np.unique(np.concatenate([probe.levels for probe in probes]), axis=0, return_inverse=True)
        exact = exact_response(column.stack, moduli, s, k, (self.layer, self.depth), quantities, levels)
        on_grid = column.response(moduli, s, k[: self.plane.table_size], list(zip(quantities, self._rows, strict=True)))

        fields = np.zeros(len(level_of), exact.dtype)
        for probe, level, field in zip(probes, np.split(level_of, starts), np.split(fields, starts), strict=True):
            for path in probe.paths:
                field += (path.exact_weights * exact[level, :, path.reading, path.source_term]).sum(axis=1)
                field -= (path.grid_weights * (path.rows @ on_grid[:, :, path.reading, path.source_term])).sum(axis=1)
        return fields

    def _moduli(self, materials: Array, frequency: float) -> Moduli:
        """Return the moduli at an angular frequency. Those of an anisotropic solid are along its axis."""
        p_wave, shear = self._dispersed(materials[RHO] * materials[[VP, VS]] ** 2, materials, frequency)
        return Moduli(p_wave, shear, p_wave - (2 - 2 / self.scheme.ndim) * shear, materials[RHO])

    def _dispersed(self, moduli: Array, materials: Array, frequency: float) -> Array:
        """Return a P and a shear modulus at an angular frequency, by Kjartansson's law, without their phase."""
        if not (relaxation := self.scheme.equation.relaxation):
            return moduli
        ratio, losses = frequency / (2 * np.pi * relaxation.reference), materials[[P_LOSS, S_LOSS]]
        return moduli * np.cos(np.pi / 2 * losses) ** 2 * ratio ** (2 * losses)


def _between(fired: Term, read: Term, cos: Array, sin: Array) -> Array:
    return read.pattern(cos, sin) * fired.pattern(cos, sin).conj()
