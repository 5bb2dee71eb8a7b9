"""The cells that voids cut, with masses that are heavy enough for the grid's time step."""

import math

from wavegpu._discretisation.stability import Stability
from wavegpu._discretisation.tiers import Tiers
from wavegpu._equations.equation import Equation
from wavegpu._equations.pseudo_acoustic import PseudoAcoustic
from wavegpu._grid.fractions import CellFractions
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._numerics.quantising import quantise

# In an anisotropic solid, a shear strain may be this many times as stiff as along the axis of symmetry.
ANISOTROPIC_SHEAR = 2.0


def fractions_of(tiers: Tiers, equation: Equation, fastest: BlockMedium, stability: Stability) -> CellFractions | None:
    """Return the shares of matter in the top tier's cells, or None if there are no voids. No other tier has any."""
    rows = tiers.conforming_of(0)
    if not (rows and rows.voids):
        return None
    medium = fastest.on_nodes
    (_, vp), (_, vs) = fastest.range_of(medium.bounds.vp), fastest.range_of(medium.vs)
    normal, shear = vp**2, vs**2 * (ANISOTROPIC_SHEAR if medium.is_anisotropic else 1)

    layers = rows.layers_with_voids or rows.layering.layers
    thicknesses = [layer.bottom.z - layer.top.z for layer in layers]
    dz = min(layer.spacing_at(high=False) * t.min() / t.max() for layer, t in zip(layers, thicknesses, strict=True))
    slope = max(float(surface.steepness.max()) for layer in layers for surface in (layer.top, layer.bottom))
    # On sloping rows, a change along z strains the rock along x too.
    squares = [((normal + slope**2 * shear) / dz**2, (shear + slope**2 * normal) / dz**2)]
    squares += [(normal / axis.spacing**2, shear / axis.spacing**2) for axis in rows.grid[1:]]

    def least_mass(square: float, pairs: int) -> float:
        """Return Gershgorin's bound for a cell that so many pairs of velocities strain.

        It is rounded, so that small changes of the model leave the masses alone.
        """
        return quantise(4 * pairs * square / stability.frequency**2, 0.1, math.ceil) if square else 0.0

    # A velocity that is brought back from the nodes has to weigh as much as they do.
    least = float(isinstance(equation, PseudoAcoustic) and equation.tilted)
    masses = (
        (max(least_mass(of_normal, equation.ndim), least), least_mass(of_shear, 2)) for of_normal, of_shear in squares
    )
    return CellFractions(rows.voids, rows.layering, rows.grid, tuple(masses))
