"""The error that cut cells leave at the walls of voids, and the doubt that samples leave about where those lie.

As at a jump, each piece of a wall scatters a small false wave. That is of second order in k h, and of first order on
the flat faces between corners. A crack that is not two cells wide, or a cavity that rings under a thin roof, is wrong
by far more.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavegpu import causes
from wavegpu._accuracy import constants
from wavegpu._accuracy.estimate import PredictedError, format_misfit
from wavegpu._accuracy.scattering import Scattering, Terms, total_of, worst_place
from wavegpu._accuracy.wall_sites import WallSites
from wavegpu._basics.types import Array
from wavegpu._discretisation.conforming_grid import ConformingGrid


@dataclass(frozen=True, eq=False)
class WallErrors:
    """The errors at the walls that one shot's waves meet, on one grid."""

    scattering: Scattering
    rows: ConformingGrid

    @property
    def errors(self) -> list[PredictedError]:
        worst = worst_place(self.terms, constants.WALLS, self._sites.positions)
        if not worst:
            return []
        misfit, doubt = self.misfit, self.doubt
        of_grid = (
            f"The {self._cells.max():.3g} m grid does not resolve the walls of the model's voids, above all that at "
            f"{worst}. The misfit may be {format_misfit(misfit)}. A finer spacing reduces it."
        )
        of_samples = (
            "The model's samples place the curved walls of its cavities only to part of a cell, which leaves the "
            f"traces unsure by {format_misfit(doubt)}. No finer grid mends that. Sample the model more finely."
        )
        return [
            PredictedError(causes.WallsWarning, misfit, of_grid),
            PredictedError(causes.StaircaseWarning, doubt, of_samples),
        ]

    @property
    def misfit(self) -> float:
        """The misfit that is expected against the voids that the samples define."""
        return total_of(self.terms, constants.WALLS)

    @property
    def doubt(self) -> float:
        """The misfit to be expected between those voids and smooth ones that were sampled."""
        sites = self._sites
        kh = self._wavenumbers * np.array(self.rows.problem.effective.model.spacing)[sites.axis]
        squares = self._energies * sites.is_sampled * ~sites.is_flat * kh**2
        return total_of({"walls": squares}, {"walls": constants.WALLS_DOUBT})

    @cached_property
    def terms(self) -> Terms:
        sites, k, cells = self._sites, self._wavenumbers, self._cells
        kh = k * cells
        strength = np.minimum(k * sites.length, 1)  # a void that is small beside the waves scatters little
        has_two_waves = sites.is_solid * (len(self.rows.problem.equation.velocity_axes) > 1)  # so not in SH motion
        coarseness, shallowness = np.minimum(cells / sites.length, 1), np.exp(-k * sites.cover)
        # A crack that is thinner than a cell only weakens that cell, and lets the waves through.
        slenderness, closure = np.maximum(1 - sites.opening / sites.length, 0) ** 2, cells / sites.opening
        sizes = {
            "cavities": has_two_waves * sites.is_sampled * kh**2 * strength,
            "cliffs": has_two_waves * ~sites.is_sampled * kh**1.5,
            "fluids and SH": ~has_two_waves * kh**2,
            "flat faces": has_two_waves * sites.is_sampled * sites.is_flat * kh * strength,
            "flooded": has_two_waves * sites.is_flooded * kh**1.5 * strength,
            "small voids": has_two_waves * coarseness * strength,
            "bubbles": ~sites.is_solid * closure**6 / (1 + closure**6),
            "cracks": slenderness * closure**4 / (1 + closure**4),
            "flooded cracks": has_two_waves * sites.is_flooded * slenderness * closure / (1 + closure),
            "roofs": has_two_waves * coarseness**2 * shallowness,
            "roofs in fluids and SH": ~has_two_waves * coarseness * shallowness,
        }
        return {name: self._energies * size**2 for name, size in sizes.items()}

    @cached_property
    def _sites(self) -> WallSites:
        return WallSites.of(self.rows)

    @cached_property
    def _wavenumbers(self) -> Array:
        return 2 * np.pi * self.scattering.frequency / self._sites.speed

    @cached_property
    def _cells(self) -> Array:
        """The size of the grid's cells across the wall at each site."""
        return np.array([axis.spacing for axis in self.rows.regular_grid])[self._sites.axis]

    @cached_property
    def _energies(self) -> Array:
        return self.scattering.energies(self._sites.positions, self._sites.area, self._wavenumbers)
