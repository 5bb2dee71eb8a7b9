"""The error that layered cells leave at jumps, and the doubt that a model's samples leave about where those lie.

Each piece of a jump scatters a small false wave, and those of different pieces add up at random. A source or a receiver
within a cell or two of a jump has an error of its own, since its filter spans a kink. Each term is a fitted constant
times a power of the jump's size and of k h. docs/accuracy.md says how well the estimate does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavegpu._accuracy import constants
from wavegpu._accuracy.jump_sites import JumpSites
from wavegpu._accuracy.scattering import Scattering, Terms, total_of, worst_place
from wavegpu._accuracy.shots import involves_motion, is_force
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.components import Quantity
from wavegpu._discretisation.tiers import Tiers
from wavegpu._medium.layers import Layer, remembered_by_layers
from wavegpu._problem.problem import Problem

SURFACE_RADIANS = 1.3  # k times the depth over which a jump's effect on surface waves falls by e. It is not fitted


@dataclass(frozen=True, eq=False)
class JumpErrors:
    """The errors at the jumps that one shot's waves meet, on any grid that follows the surfaces of some `layers`."""

    scattering: Scattering
    sites: JumpSites  # throughout the model
    layers: Sequence[Layer]

    @classmethod
    def of(cls, problem: Problem, tiers: Tiers, shot: Shot) -> "JumpErrors":
        return cls(
            Scattering.of(problem, tiers, shot), _sites_throughout(problem.effective.model, tiers.layers), tiers.layers
        )

    @property
    def problem(self) -> Problem:
        return self.scattering.problem

    def misfit(self, tiers: Tiers) -> float:
        """Return the misfit that is expected on a mesh, against the medium that the samples define."""
        return total_of(self.terms(tiers), constants.LAYERED_CELLS)

    def terms(self, tiers: Tiers) -> Terms:
        return self._scattering_terms(tiers) | self._terms_at_points(tiers)

    @property
    def doubt(self) -> float:
        """The misfit to be expected between that medium and ground whose sloping jumps were sampled."""
        return total_of(self.doubt_terms, constants.DOUBT)

    @property
    def doubt_terms(self) -> Terms:
        sites = self.sites
        kh = self._wavenumbers(sites) * self._sample_sizes
        squares = self._weights * ~sites.is_level * kh**2
        return {
            "solids": squares * sites.shear**2,
            "solids, at the surface": squares * (sites.shear * self._in_surface_waves) ** 2,
            "fluids": squares * ~sites.is_solid * (sites.modulus**2 + sites.density**2),
        }

    def describe_worst(self, tiers: Tiers) -> str:
        """Return the words by which a message names the jump that scatters most."""
        place = worst_place(self._scattering_terms(tiers), constants.LAYERED_CELLS, self.sites.positions)
        return f"the jump at {place}" if place else "those beside the sources and the receivers"

    # How the waves meet the jumps, whatever the grid.

    def _wavenumbers(self, sites: JumpSites) -> Array:
        return 2 * np.pi * self.scattering.frequency / sites.speed

    @property
    def _sample_sizes(self) -> Array:
        return np.array(self.problem.effective.model.spacing)[self.sites.axis]

    @cached_property
    def _weights(self) -> Array:
        """The energy of the wave that each site scatters, for a unit error, over that of the direct wave."""
        sites = self.sites
        weights = self.scattering.energies(sites.positions, sites.area, self._wavenumbers(sites))
        return np.asarray(weights * np.where(sites.is_solid & self._is_in_a_fluid, constants.FROM_A_FLUID**2, 1))

    @property
    def _is_in_a_fluid(self) -> bool:
        """Whether the sources and the receivers all are. They then feel a solid mostly through its P waves."""
        model = self.problem.effective.model
        nodes = model._nearest_node(list(self.scattering.points))
        return model.vs is None or not (model.vs[nodes].any() or involves_motion(self.scattering.shot))

    def _depths(self, positions: Array) -> Array:
        """Return how far points lie under a free surface. Without one that is infinite."""
        effective = self.problem.effective
        depths = np.maximum(positions[0] - effective.top_at(list(positions[1:])), 0)
        return depths if effective.boundary.top == "free" else depths + np.inf

    @cached_property
    def _in_surface_waves(self) -> Array:
        """By how much each site's error counts in waves that stay near the ground, and so meet it again and again."""
        k = self._wavenumbers(self.sites)
        cycles = k * float((self.scattering.energy_shares * self.scattering.offsets).sum()) / (2 * np.pi)
        return np.asarray(np.exp(-k * self._depths(self.sites.positions) / SURFACE_RADIANS) * np.sqrt(cycles))

    @cached_property
    def _beside_points(self) -> JumpSites:
        points = self.scattering.points
        return JumpSites.in_line_with(self.problem.effective.model, self.layers, points)

    # The terms on a grid.

    def _scattering_terms(self, tiers: Tiers) -> Terms:
        sites = self.sites
        cells = _cell_sizes(tiers, sites)
        kh = self._wavenumbers(sites) * cells
        weights = self._weights / np.sqrt(1 + cells / sites.gap)  # the errors of the jumps in one cell partly cancel
        of_corners = np.minimum(self._sample_sizes / cells, 1) * ~sites.is_level
        in_fluid = ~sites.is_solid
        sizes = {
            "solids": sites.shear * kh**2,
            "solids, by contrast": sites.shear**2 * kh**1.5,
            "solids, at the steps of a staircase": sites.shear**1.5 * kh * of_corners,
            "solids, at the surface": sites.shear**2 * kh * self._in_surface_waves * (sites.axis == 0),
            "solids, walls at the surface": sites.shear * kh * self._in_surface_waves * (sites.axis > 0),
            "fluids": in_fluid * sites.modulus * kh**2,
            "fluids, by density": in_fluid * sites.density**2 * kh * ~sites.is_level,
            "fluids, at the surface": in_fluid * sites.density * kh * self._in_surface_waves,
        }
        return {name: weights * size**2 for name, size in sizes.items()}

    def _terms_at_points(self, tiers: Tiers) -> Terms:
        sites, source_count = self._beside_points, self.scattering.sources.shape[1]
        points = self.scattering.points
        shares = self.scattering.shares_of_points[sites.line]
        cells = _cell_sizes(tiers, sites)
        distances = np.abs(sites.positions - points[:, sites.line])[sites.axis, np.arange(len(cells))]
        weights = shares * np.exp(-2 * distances / cells)

        is_source = sites.line < source_count
        has_forces = all(map(is_force, self.scattering.chosen_sources))
        records_motion = all(Quantity.of(name).is_motion for name in self.scattering.shot.receivers.record)
        on_motion = np.where(is_source, has_forces, records_motion)
        k, in_fluid = self._wavenumbers(sites), ~sites.is_solid
        # Under a free surface the pressure rises from zero.
        of_pressure = np.hypot(k, 1 / np.maximum(self._depths(points)[sites.line], cells / 2))
        sizes = {
            "stress in solids": ~on_motion * sites.shear,
            "motion in solids": on_motion * sites.shear * k * cells,
            "source or motion in fluids": in_fluid * (is_source | on_motion) * sites.density,
            "pressure in fluids": in_fluid * ~on_motion * sites.density * (of_pressure * cells) ** 2,
        }
        return {name: weights * size**2 for name, size in sizes.items()}


_sites_throughout = remembered_by_layers(JumpSites.throughout)


def _cell_sizes(tiers: Tiers, sites: JumpSites) -> Array:
    """Return the size of a mesh's cell at each site, across its jump."""
    sizes = np.empty(len(sites.axis))
    for number in range(len(tiers.regular_grid)):
        along_it = sites.axis == number
        if along_it.any():
            sizes[along_it] = tiers.spacings_at(number, list(sites.positions[:, along_it]))
    return sizes
