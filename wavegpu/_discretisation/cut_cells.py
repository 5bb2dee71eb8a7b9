"""The cells that voids cut, with masses that are heavy enough for the grid's time step."""

import math
from collections.abc import Sequence
from dataclasses import replace

from wavegpu._discretisation.conforming_grid import ConformingGrid
from wavegpu._discretisation.stability import Stability
from wavegpu._discretisation.tiers import Tiers
from wavegpu._equations.equation import Equation
from wavegpu._equations.flood import FloodSystem
from wavegpu._equations.pseudo_acoustic import PseudoAcoustic
from wavegpu._grid.fractions import CellFractions
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.quantising import quantise

# In an anisotropic solid, a shear strain may be this many times as stiff as along the axis of symmetry.
ANISOTROPIC_SHEAR = 2.0
# Factors on a fluid's highest frequency: for its walls and its unrelaxed speed, and along rows that crowd to a surface.
FLOOD_MARGIN, CROWDED_ROWS = 1.15, 3.0


def fractions_of(
    tiers: Tiers, equation: Equation, fastest: BlockMedium, stability: Stability
) -> tuple[CellFractions | None, CellFractions | None]:
    """Return the shares of matter in the top tier's cells, and those of any fluid in its cavities.

    The first is None if there are no voids. No other tier has any.
    """
    rows = tiers.conforming_of(0)
    if not (rows and rows.voids):
        return None, None
    medium, flood = fastest.on_nodes, equation.flood
    (_, vp), (_, vs) = fastest.range_of(medium.bounds.vp), fastest.range_of(medium.vs)
    normal, shear = vp**2, vs**2 * (ANISOTROPIC_SHEAR if medium.is_anisotropic else 1)
    pushed = flood.modulus / fastest.range_of(medium.rho)[0] if flood else 0.0  # the fluid's stiffness on rock's mass

    layers = rows.layers_with_voids or rows.layering.layers
    thicknesses = [layer.bottom.z - layer.top.z for layer in layers]
    dz = min(layer.spacing_at(high=False) * t.min() / t.max() for layer, t in zip(layers, thicknesses, strict=True))
    slope = max(float(surface.steepness.max()) for layer in layers for surface in (layer.top, layer.bottom))
    spacings = (dz, *(axis.spacing for axis in rows.grid[1:]))

    def least_mass(square: float, spacing: float, pairs: int) -> float:
        """Return Gershgorin's bound for a cell that so many pairs of velocities strain, given its squared speed.

        It is rounded, so that small changes of the model leave the masses alone.
        """
        return quantise(4 * pairs * square / (spacing * stability.frequency) ** 2, 0.1, math.ceil) if square else 0.0

    # A velocity that is brought back from the nodes has to weigh as much as they do.
    least = float(isinstance(equation, PseudoAcoustic) and equation.tilted)
    masses = []
    for axis, h in enumerate(spacings):
        across = slope**2 * (axis == 0)  # on sloping rows, a change along z strains the rock along x too
        for_normal = least_mass(normal + across * shear + pushed, h, equation.ndim)
        masses.append((max(for_normal, least), least_mass(shear + across * normal, h, 2)))
    of_solid = CellFractions(rows.voids, rows.layering, rows.grid, tuple(masses))
    flooded = rows.problem.effective.flooded
    if not (flood and flooded):
        return of_solid, None
    volumes = tuple((0.0, least_mass(flood.modulus / flood.rho + pushed, h, 2)) for h in spacings)
    of_fluid = replace(rows.voids, samples=flooded.samples, ground=None)
    return of_solid, CellFractions(of_fluid, rows.layering, rows.grid, volumes, is_flood=True)


def with_flood(
    stability: Stability, flood: FloodSystem, rows: ConformingGrid, derivatives: Sequence[Derivative]
) -> Stability:
    """Return a stability limit that also holds in the fluid, which may be faster than the rock."""
    spacings = (
        min(layer.spacing_at(high=False) for layer in rows.layers_with_voids),
        *(a.spacing for a in rows.grid[1:]),
    )
    wavenumbers = [derivative.max_wavenumber / h for derivative, h in zip(derivatives, spacings, strict=True)]
    wavenumbers[0] *= CROWDED_ROWS if rows.ends_near_voids else 1
    frequency = FLOOD_MARGIN * flood.vp * math.hypot(*wavenumbers)
    if frequency <= stability.frequency:
        return stability
    return replace(stability, frequency=quantise(frequency, 0.005, math.ceil))
