"""How much an absorber sends back, as a share of the wave that goes straight from the source to the receiver."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import PML, Absorber
from wavegpu._grid.absorber_profiles import PmlLimits, sponge_rate
from wavegpu._grid.super_grid import SuperGrid
from wavegpu._problem.spectrum import Spectrum

SPONGE_SLICES = 24  # of constant damping, which stand for its profile


@dataclass(frozen=True, kw_only=True)
class Approach:
    """How waves meet one edge of the grid. Lengths are in metres, and speeds in m/s."""

    slowest: float  # the speed of the slowest wave there
    fastest: float
    is_solid: bool
    spacing: float  # of the grid, across the edge
    along: float  # how far they travel beside it
    away: float  # the source's distance from it plus the receiver's
    is_heard: bool  # whether anything can return before the record ends
    rayleigh_height: float | None  # how far above it a Rayleigh wave runs, if one does
    limits: PmlLimits


def reflection(end: Absorber, approach: Approach, spectrum: Spectrum) -> float:
    """Return the expected echo of an absorber over the wavelet's band, as a share of the direct wave."""
    if not approach.is_heard:
        return 0.0
    if isinstance(end, SuperGrid):
        return _super_grid_reflection(end, approach)
    omega = 2 * np.pi * spectrum.frequency[2::4]
    amplitude = spectrum.amplitude[2::4]
    if isinstance(end, PML):
        by_frequency = _pml_reflection(end, approach, omega, spectrum)
    else:
        by_frequency = _sponge_reflection(end, approach, omega)
    return float(np.linalg.norm(amplitude * np.minimum(by_frequency, 1)) / np.linalg.norm(amplitude))


def _pml_reflection(end: PML, approach: Approach, omega: Array, spectrum: Spectrum) -> Array:
    """Return a PML's echo at these angular frequencies.

    The wall behind it mirrors the source to a complex distance. The grid adds an echo from the discrete profile.
    """
    slowest, fastest, limits = approach.slowest, approach.fastest, approach.limits
    width = limits.width(end)
    damping = (width - limits.start(end)) * limits.peak(end, fastest / approach.spacing) / 4  # the integral of sigma
    thickness = approach.spacing * (width + damping / (spectrum.cpml_shift + 1j * omega))
    image_distance = np.sqrt(approach.along**2 + (approach.away + 2 * thickness) ** 2)
    from_wall = np.exp(omega / fastest * image_distance.imag)
    if approach.rayleigh_height is not None:  # the wave's evanescent tail is mirrored too, which changes its speed
        decay = 0.35 * omega / slowest  # per metre of depth
        tail = np.exp(-2 * decay * (approach.rayleigh_height + thickness.real))
        from_wall = np.hypot(from_wall, tail * (1 + 0.3 * decay * approach.along))

    # The grid's echo is fitted to runs. It grows on fine grids, which cannot resolve a near field stretched so far.
    peak_omega = 0.8 * np.pi * spectrum.top_frequency
    cells_per_wavelength = 2.5 * fastest / (peak_omega * approach.spacing)
    strength = 2 if approach.is_solid else 1
    of_near_field = strength * (cells_per_wavelength / 37) ** 1.5 / (1 + (peak_omega * approach.away / fastest) ** 2)
    from_grid = (0.12 * (fastest / slowest) ** 0.5 + of_near_field) * (3.15 / width) ** 4
    return np.hypot(from_wall, from_grid)


def _sponge_reflection(end: Absorber, approach: Approach, omega: Array) -> Array:
    """Return a sponge's echo at these angular frequencies, from a plane wave's reflection coefficient."""
    thickness = end._cells * approach.spacing
    wavenumber = omega / approach.fastest
    path_length = math.hypot(approach.along, approach.away + 0.6 * thickness)
    tangential = wavenumber * approach.along / path_length
    rates = sponge_rate(end, 1 - np.arange(SPONGE_SLICES + 1) / SPONGE_SLICES) / thickness
    normal = np.sqrt((wavenumber - 1j * rates[:, None]) ** 2 - tangential**2)
    normal = np.where(normal.imag > 0, -normal, normal)

    # The coefficient is 1 at the wall, and is carried inwards through one slice after another.
    coefficient = np.ones(len(omega), complex)
    for outer, inner in pairwise(normal):
        two_way_phase = (outer + inner) * thickness / SPONGE_SLICES
        of_slice = (inner - outer) / (inner + outer) * (1 - np.exp(-1j * two_way_phase)) / (1j * two_way_phase)
        from_behind = coefficient * np.exp(-1j * two_way_phase)
        coefficient = (of_slice + from_behind) / (1 + of_slice * from_behind)
    spreading = (math.hypot(approach.along, approach.away + approach.spacing) / path_length) ** 0.5

    # A wave that runs beside the sponge is also damped, by as much of its Fresnel zone as reaches into it.
    zone_widths = np.linspace(0.25, 3.75, 8)[:, None]
    fresnel_radius = np.sqrt(approach.along / (4 * wavenumber))
    depth_in_sponge = np.clip((zone_widths * fresnel_radius - approach.away / 2) / thickness, 0, 1)
    weighted_rates = np.exp(-(zone_widths**2) / 2) * sponge_rate(end, depth_in_sponge)
    damped = 0.55 * weighted_rates.sum(axis=0) * approach.along / thickness
    return np.hypot(spreading * np.abs(coefficient), damped)


def _super_grid_reflection(end: SuperGrid, approach: Approach) -> float:
    """Return a super-grid layer's echo, by a formula that is fitted to runs in two dimensions.

    The layer needs more cells for long waves, and for short ones that graze it.
    """
    wavelengths = approach.along / (end.shortest * approach.spacing)
    grazing = min(approach.along / (10 * approach.away + approach.spacing), 1) * math.log1p(wavelengths / 10)
    needed_cells = 27 + 2.5 * math.log(max(end.longest / 8, 1)) + 5 * grazing * math.sqrt(4 / max(end.shortest, 4))
    if approach.is_solid:  # a soft layer on rock rings near its modes' cut-offs, and those need a gentler stretch
        contrast = math.log(end.longest / end.shortest / 2.5)
        fineness = math.log(end.shortest / 5, 3)
        needed_cells += float(np.clip(contrast, 0, 1.4) * (20 - 7 * np.clip(fineness, 0, 1)))
    return min(2e-3 * (needed_cells / end._cells) ** 3, 1.0)
