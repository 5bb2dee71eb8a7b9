"""What the grid misses of one source's field, at the receivers near it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Source
from wavegpu._descriptions.components import Quantity
from wavegpu._equations.anisotropic import Anisotropic
from wavegpu._equations.fields import directions_of, quantity_of
from wavegpu._equations.pseudo_acoustic import PseudoAcoustic
from wavegpu._scheme.near_field import patterns
from wavegpu._scheme.near_field.anisotropic import AnisotropicLayers, AnisotropicReading
from wavegpu._scheme.near_field.exact import exact_response
from wavegpu._scheme.near_field.horizontal_waves import force_axis
from wavegpu._scheme.near_field.layers import READINGS, Moduli
from wavegpu._scheme.near_field.patterns import AXES, PatternTerm
from wavegpu._scheme.near_field.sloping import LEAST_SLOPE, SlopingReading, SlopingRows
from wavegpu._scheme.near_field.surroundings import P_LOSS, RHO, S_LOSS, VP, VS, PointShift, Surroundings
from wavegpu._scheme.near_field.wavenumbers import TABLE, PolarIntegral, WavenumberGrid
from wavegpu._scheme.scheme import Scheme

# The field is computed at these values of the Laplace variable s, over the band's top angular frequency. They are real,
# so no wave travels, and a polynomial in s^2 through them continues to the wavelet's band.
LAPLACE = np.array([0.18, 0.36, 0.54])

# The first parts of a missed field are that polynomial's coefficients. This part is what Q adds, times ln(s).
LOSSY_PART = len(LAPLACE)


@lru_cache(8)
def _shared(grid: WavenumberGrid) -> WavenumberGrid:
    """Return an equal grid of an earlier source if there is one, so that the shots of a survey share quadratures."""
    return grid


def middle_frequency(scheme: Scheme) -> float:
    """Return the angular frequency at which the moduli of an attenuating medium are taken."""
    return np.pi * scheme.discretisation.spectrum.top_frequency


@dataclass(frozen=True, eq=False)
class _TermPair:
    """The weights with which one term of the receivers reads the response to one term of the source."""

    source_term: int
    reading: int  # the index in READINGS
    rows: Array  # (point, row): the receivers' stencils along z
    exact_weights: Array  # (point, node of the table)
    grid_weights: Array  # (point, node of the table)


@dataclass(frozen=True, eq=False)
class FieldReading:
    """How some points read one field of the solver. None of this depends on the materials."""

    levels: Array  # (point, 2): the layer and the depth
    orders: Array  # for each point: the derivative of the wavelet that the static part follows
    pairs: list[_TermPair]
    sloping: SlopingReading | None = None  # of the grid's short waves, which the pairs then lack
    anisotropic: AnisotropicReading | None = None  # which takes the place of the pairs and the sloping reading


class MissedField:
    """The exact field of one source of unit amplitude, less the field that the grid gives it."""

    def __init__(self, source: Source, surroundings: Surroundings) -> None:
        self.source = source
        self.surroundings = surroundings
        self.scheme = surroundings.scheme
        self.wavenumber_grid = _shared(surroundings.wavenumber_grid)
        self.layer, _ = surroundings.source_level
        self.in_fluid = not surroundings.column.stack.solid[self.layer]
        self.anisotropic: AnisotropicLayers | None = None
        self.sloping: SlopingRows | None = None
        if surroundings.anisotropy and isinstance(self.scheme.equation, Anisotropic | PseudoAcoustic):
            self.anisotropic = AnisotropicLayers(source, surroundings, self.scheme.equation)
        elif np.hypot.reduce(np.abs(surroundings.slopes)) > LEAST_SLOPE:
            self.sloping = SlopingRows(source, surroundings)

    @cached_property
    def terms(self) -> list[PatternTerm]:
        """The source's terms in the axes of the layers.

        There are none for what the solver leaves out of a fluid in part: a moment tensor, and in 2-D a force along y.
        """
        scheme, rotation = self.scheme, self.surroundings.rotation
        axis = force_axis(self.source)
        is_tensor = not isinstance(self.source.kind, str)
        if self.in_fluid and (is_tensor or (scheme.ndim == 2 and axis == "y")):
            return []
        if axis:
            terms = patterns.vector_terms(rotation[:, AXES.index(axis)])
        else:
            tensor = self.source._moment_tensor(AXES)
            if is_tensor:  # an explosion is the same in all axes
                tensor = rotation @ tensor @ rotation.T
            terms = patterns.moment_terms(tensor, "szz" if scheme.equation.stress_sign > 0 else "p", scheme.ndim)
        return [term for term in terms if term.exists_in(scheme.ndim)]

    @cached_property
    def _term_rows(self) -> list[Array]:
        """The weights of each of the source's terms on the column's rows."""
        return [self.surroundings.source_rows(term.field) for term in self.terms]

    def _spectra(self, field: str, offsets: Array, *, sharp: bool) -> Array:
        """Return what points at `offsets` from the source read of each wave in a field, as (point, wavenumber)."""
        halves = [self.scheme.equation.is_half(field, axis) for axis in range(1, self.scheme.ndim)]
        filters = self.scheme.points.filters(sharp)[1:]
        return self.wavenumber_grid.spectra(self.surroundings.offset_from_node + offsets, halves, filters)

    def reading(self, field: str, positions: list[Array], shift: PointShift | None, *, sharp: bool) -> FieldReading:
        """Return how points read a field of the solver, after any `shift`. `sharp` selects their filters."""
        surroundings, scheme = self.surroundings, self.scheme
        levels = surroundings.levels(positions, field, shift)
        below = surroundings.below_source(levels[:, 1])
        orders = self._static_orders(field, levels[:, 0].astype(int))
        shifted = list(positions)
        if shift:
            shifted[shift.axis] = positions[shift.axis] + shift.metres
            sharp = True

        def rows_of(name: str) -> Array:
            """Return the points' stencils along z for a field, as (point, row)."""
            if shift:
                stencils = scheme.points.shifted_stencils(name, positions, shift.axis, shift.metres)
            else:
                stencils = scheme.points.receiver_stencils(name, positions, sharp)
            return surroundings.column.weights(stencils[0])

        if self.anisotropic:
            anisotropic = self.anisotropic.reading(field, shifted, below, rows_of(field), sharp=sharp)
            return FieldReading(levels, orders, pairs=[], anisotropic=anisotropic)

        offsets = surroundings.offsets(shifted[1:], below)
        integral = PolarIntegral(offsets, np.linalg.norm([*offsets, below / surroundings.unit], axis=0))
        pairs: list[_TermPair] = []
        for term in self._receiver_terms(field):
            spectra = None if self.sloping else self._spectra(term.field, offsets, sharp=sharp)
            pairs += self._term_pairs(term, rows_of(term.field), spectra, integral)
        sloping = self.sloping.reading(field, shifted, rows_of(field), sharp=sharp) if self.sloping else None
        return FieldReading(levels, orders, pairs, sloping)

    def _static_orders(self, field: str, layers: Array) -> Array:
        """Return the derivative of the wavelet that the static part of a field follows, at points in some layers."""
        quantity = quantity_of(field)
        receiver_in_fluid = ~self.surroundings.column.stack.solid[layers]
        orders = np.zeros(len(layers), int)
        # A fluid's pressure is its inertia: it has two more derivatives than its motion, as a source and as a receiver.
        if self.in_fluid and not force_axis(self.source):
            orders += 2
        if not quantity.is_motion:
            orders[receiver_in_fluid] += 2
        if self.in_fluid:  # nothing but inertia resists a force there
            orders[receiver_in_fluid] -= 2
        if self.source.kind == "pressure":  # its moment is the wavelet's second integral
            orders -= 2
        if quantity is Quantity.VELOCITY:
            orders += 1
        return orders

    def _receiver_terms(self, field: str) -> list[PatternTerm]:
        """Return the terms of a field of the solver in the axes of the layers."""
        if quantity_of(field).is_motion:
            terms = patterns.vector_terms(self.surroundings.rotation[:, AXES.index(directions_of(field))])
        else:
            terms = patterns.pressure_terms(field, -self.scheme.equation.stress_sign)
        return [term for term in terms if term.exists_in(self.scheme.ndim)]

    def _term_pairs(
        self, receiver_term: PatternTerm, rows: Array, spectra: Array | None, integral: PolarIntegral
    ) -> Iterator[_TermPair]:
        """Yield the pairs that a term of the receivers makes. Without its `spectra` they lack the short waves."""
        horizontal_axes = self.scheme.ndim - 1
        unit_area = self.surroundings.unit**horizontal_axes
        reading = READINGS.index(receiver_term.quantity)
        for number, source_term in enumerate(self.terms):
            if source_term.quantity.is_sh != receiver_term.quantity.is_sh:
                continue
            pattern = partial(_joint_pattern, source_term, receiver_term)
            odd = source_term.quantity.is_odd != receiver_term.quantity.is_odd
            exact, grid = integral.weights(pattern, self.wavenumber_grid.table_size, odd=odd)
            if spectra is not None:
                at_source = self._spectra(source_term.field, np.zeros((horizontal_axes, 1)), sharp=False)
                grid += self.wavenumber_grid.short_wave_weights(spectra * at_source.conj(), pattern, odd=odd)
            yield _TermPair(number, reading, rows, exact / unit_area, grid / unit_area)

    def parts(self, materials: Array, readings: list[FieldReading]) -> list[Array]:
        """Return the parts of the missed field for each reading, as (set, part, point).

        The parts are the coefficients of 1, s^2 and s^4, and with Q then the LOSSY_PART. `materials` are
        (set, material, layer): one real set, or several that differ only in their imaginary parts.
        """
        top = 2 * np.pi * self.scheme.discretisation.spectrum.top_frequency
        middle = middle_frequency(self.scheme)
        fields = np.stack([self._field_at(s, materials, middle, readings) for s in LAPLACE * top], axis=1)
        powers = 2.0 * np.arange(len(LAPLACE))[:, None]
        parts = np.linalg.solve(np.vander(LAPLACE**2, increasing=True), fields) / top**powers
        if self.scheme.equation.relaxation:  # at e times the frequency, its logarithm has risen by 1
            stiffer = self._field_at(LAPLACE[0] * top, materials, np.e * middle, readings)
            parts = np.hstack([parts, (stiffer - fields[:, 0])[:, None]])
        return np.split(parts, _starts(readings), axis=-1)

    def _field_at(self, s: float, materials: Array, moduli_frequency: float, readings: list[FieldReading]) -> Array:
        """Return the missed field for one s, over the power of s that its static part has, as (set, point)."""
        media = [self._moduli(each, moduli_frequency) for each in materials]
        levels = np.concatenate([reading.levels for reading in readings])
        if self.anisotropic:
            factors = [self._disperse(np.ones(each[[VP, VS]].shape), each, moduli_frequency) for each in materials]
            anisotropic_moduli = self.anisotropic.moduli(materials, media, np.stack(factors, axis=1))
            anisotropic_readings = [reading.anisotropic for reading in readings if reading.anisotropic]
            fields = self.anisotropic.missed_field(anisotropic_moduli, s, levels, anisotropic_readings)
        else:
            fields = np.array([self._sum_over_pairs(moduli, s, levels, readings) for moduli in media])
        if self.sloping:
            short_waves = self.sloping.response(media, s)
            fields -= np.hstack([reading.sloping.values(short_waves) for reading in readings if reading.sloping])
        # Rounding down leaves out the derivative that makes a velocity, since the responses are displacements.
        orders = np.concatenate([reading.orders for reading in readings])
        fields /= s ** (2 * (orders // 2))
        if self.source.kind == "pressure":  # its moment is the wavelet's second integral, times the rest of this
            fields *= [[(moduli.p_wave**2 / (moduli.bulk * moduli.rho))[self.layer] / s**2] for moduli in media]
        return fields

    def _sum_over_pairs(self, moduli: Moduli, s: float, levels: Array, readings: list[FieldReading]) -> Array:
        """Return the exact field less the grid's, as far as the pairs of terms have that, at all the points."""
        column = self.surroundings.column
        k = TABLE / self.surroundings.unit
        quantities = [term.quantity for term in self.terms]
        distinct_levels, level_of_point = np.unique(levels, axis=0, return_inverse=True)
        exact = exact_response(column.stack, moduli, s, k, self.surroundings.source_level, quantities, distinct_levels)
        sources = list(zip(quantities, self._term_rows, strict=True))
        on_grid = column.response(moduli, s, k[: self.wavenumber_grid.table_size], sources)

        fields = np.zeros(len(levels), exact.dtype)
        starts = _starts(readings)
        by_reading = zip(readings, np.split(level_of_point, starts), np.split(fields, starts), strict=True)
        for reading, level, field in by_reading:
            for pair in reading.pairs:
                field += (pair.exact_weights * exact[level, :, pair.reading, pair.source_term]).sum(axis=1)
                field -= (pair.grid_weights * (pair.rows @ on_grid[:, :, pair.reading, pair.source_term])).sum(axis=1)
        return fields

    def _moduli(self, materials: Array, frequency: float) -> Moduli:
        """Return the moduli at an angular frequency. Those of an anisotropic solid are along its axis."""
        p_wave, shear = self._disperse(materials[RHO] * materials[[VP, VS]] ** 2, materials, frequency)
        bulk = p_wave - (2 - 2 / self.scheme.ndim) * shear
        return Moduli(p_wave, shear, bulk, materials[RHO])

    def _disperse(self, moduli: Array, materials: Array, frequency: float) -> Array:
        """Return a P and a shear modulus at an angular frequency, by Kjartansson's law, without their phase."""
        relaxation = self.scheme.equation.relaxation
        if not relaxation:
            return moduli
        ratio = frequency / (2 * np.pi * relaxation.reference)
        losses = materials[[P_LOSS, S_LOSS]]
        return moduli * np.cos(np.pi / 2 * losses) ** 2 * ratio ** (2 * losses)


def _starts(readings: list[FieldReading]) -> Array:
    """Return where the points of each reading but the first start among those of all."""
    return np.cumsum([len(reading.levels) for reading in readings])[:-1]


def _joint_pattern(source_term: PatternTerm, receiver_term: PatternTerm, cos: Array, sin: Array) -> Array:
    return receiver_term.pattern(cos, sin) * source_term.pattern(cos, sin).conj()
