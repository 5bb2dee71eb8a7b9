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


@dataclass(frozen=True)
class Approach:
    """How waves meet one edge. Lengths are in metres."""

    speeds: tuple[float, float]  # of the slowest and the fastest wave there
    solid: bool
    spacing: float
    along: float  # how far they travel beside it
    away: float  # the source's distance from it plus the receiver's
    heard: bool  # whether anything can return before the record ends
    ground_roll: float | None  # how far above it a Rayleigh wave runs, if one does
    limits: PmlLimits


def reflection(end: Absorber, approach: Approach, spectrum: Spectrum) -> float:
    if not approach.heard:
        return 0.0
    if isinstance(end, SuperGrid):
        return _of_stable_layer(end, approach)
    omega, amplitude = 2 * np.pi * spectrum.frequency[2::4], spectrum.amplitude[2::4]
    each = _of_pml(end, approach, omega, spectrum) if isinstance(end, PML) else _of_sponge(end, approach, omega)
    return float(np.linalg.norm(amplitude * np.minimum(each, 1)) / np.linalg.norm(amplitude))


def _of_pml(end: PML, approach: Approach, omega: Array, spectrum: Spectrum) -> Array:
    """The wall behind a PML mirrors the source to a complex distance. The grid adds an echo of its own."""
    (slowest, fastest), shift, peak = approach.speeds, spectrum.cpml_shift, 0.8 * np.pi * spectrum.top_frequency
    limits, width = approach.limits, approach.limits.width(end)
    damping = (width - limits.start(end)) * limits.peak(end, fastest / approach.spacing) / 4  # the integral of sigma
    thickness = approach.spacing * (width + damping / (shift + 1j * omega))
    image = np.sqrt(approach.along**2 + (approach.away + 2 * thickness) ** 2)
    found = np.exp(omega / fastest * image.imag)
    if approach.ground_roll is not None:  # its tail is mirrored too, which changes its speed
        decay = 0.35 * omega / slowest
        tail = np.exp(-2 * decay * (approach.ground_roll + thickness.real))
        found = np.hypot(found, tail * (1 + 0.3 * decay * approach.along))
    # The echo is fitted to runs. It grows on fine grids, which cannot resolve a near field that is stretched so far.
    cells = 2.5 * fastest / (peak * approach.spacing)
    near = (1 + approach.solid) * (cells / 37) ** 1.5 / (1 + (peak * approach.away / fastest) ** 2)
    return np.hypot(found, (0.12 * (fastest / slowest) ** 0.5 + near) * (3.15 / width) ** 4)


def _of_sponge(end: Absorber, approach: Approach, omega: Array) -> Array:
    """The reflection of a plane wave, through thin slices from the wall inwards."""
    slices, thickness, k = 24, end._cells * approach.spacing, omega / approach.speeds[1]
    depth = approach.away + 0.6 * thickness
    along = k * approach.along / math.hypot(approach.along, depth)
    rates = sponge_rate(end, 1 - np.arange(slices + 1) / slices) / thickness
    normal = np.sqrt((k - 1j * rates[:, None]) ** 2 - along**2)
    normal = np.where(normal.imag > 0, -normal, normal)
    found = np.ones(len(omega), complex)
    for outer, inner in pairwise(normal):
        turn = (outer + inner) * thickness / slices
        local = (inner - outer) / (inner + outer) * (1 - np.exp(-1j * turn)) / (1j * turn)
        passed = found * np.exp(-1j * turn)
        found = (local + passed) / (1 + local * passed)
    spreading = (
        math.hypot(approach.along, approach.away + approach.spacing) / math.hypot(approach.along, depth)
    ) ** 0.5
    # A wave that runs beside the sponge is also damped, by as much of its Fresnel zone as reaches into it.
    widths = np.linspace(0.25, 3.75, 8)[:, None]
    inside = np.clip((widths * np.sqrt(approach.along / (4 * k)) - approach.away / 2) / thickness, 0, 1)
    damped = 0.55 * (np.exp(-(widths**2) / 2) * sponge_rate(end, inside)).sum(axis=0) * approach.along / thickness
    return np.hypot(spreading * np.abs(found), damped)


def _of_stable_layer(end: SuperGrid, approach: Approach) -> float:
    """Fitted to runs in two dimensions. It needs more cells for long waves, and for short ones that graze it."""
    wavelengths = approach.along / (end.shortest * approach.spacing)
    grazing = min(approach.along / (10 * approach.away + approach.spacing), 1) * math.log1p(wavelengths / 10)
    needed = 27 + 2.5 * math.log(max(end.longest / 8, 1)) + 5 * grazing * math.sqrt(4 / max(end.shortest, 4))
    if approach.solid:  # a soft layer on rock rings near its modes' cut-offs, and those need a gentler stretch
        contrast, fine = math.log(end.longest / end.shortest / 2.5), math.log(end.shortest / 5, 3)
        needed += float(np.clip(contrast, 0, 1.4) * (20 - 7 * np.clip(fine, 0, 1)))
    return min(2e-3 * (needed / end._cells) ** 3, 1.0)
