"""The links between the rows of a top layer that thins to a skin, as the tables that a back end applies."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.ndimage

from wavegpu._basics.types import Array
from wavegpu._equations.equation import FieldUpdate
from wavegpu._equations.fields import SECOND_PRESSURE, directions_of
from wavegpu._grid.layering import Layering
from wavegpu._grid.metric import Metric
from wavegpu._numerics.arrays import along
from wavegpu._numerics.boxes import slices, with_span
from wavegpu._numerics.column_links import Sweeps, link_compliances, uncoupled
from wavegpu._scheme.row_materials import RowMaterials

if TYPE_CHECKING:
    from wavegpu._scheme.scheme import Scheme

# Through its slope a stress also pulls on thinner columns nearby: by so much, on the thinnest of so many.
PULLED_COLUMNS = {3: 1.0, 5: 0.1, 7: 0.01}
RIGID_LINK = 1e15  # over the largest compliance in its column. It joins two fluids' rows, which have one pressure


class LinkedStresses(NamedTuple):
    """Stresses that lie at the same points, and so are linked together."""

    fields: tuple[str, ...]
    slots: tuple[int, ...]  # of the law


class LinkTables(NamedTuple):
    """What links some stresses s. The arrays are (row, column...), and the lists have one for each of M^-1 s."""

    sweeps: list[Sweeps]
    compliances: list[Array]  # the change in its strain rate that makes a unit change in its rate
    lower: dict[tuple[int, int], Array]  # the entries of M, as `uncoupled` gives them

    @property
    def arrays(self) -> list[Array]:
        """All of them, in the order of kernels/physics/links.h."""
        by_stress = ((*sweeps, compliance) for sweeps, compliance in zip(self.sweeps, self.compliances, strict=True))
        return [
            *(array for arrays in by_stress for array in arrays),
            *(self.lower[pair] for pair in sorted(self.lower)),
        ]

    @staticmethod
    def array_count(stresses: int) -> int:
        return 4 * stresses + stresses * (stresses - 1) // 2


def linked_row_count(layering: Layering) -> int:
    """Return how many rows from the top are linked. A row of the next layer is among them if it shares a pressure."""
    top = layering.layers[0]
    return int(layering.starts[1]) + (top.ends[1] == "joined") if top.link_time else 0


@dataclass(frozen=True, eq=False)
class RowLinks:
    """The links of one subdomain, which has all the linked rows.

    They act after a pass and its sources, on what those added to the stresses. That amounts to a change of the strain
    rates, which the memory variables of attenuation and the Born hooks get too. So the scheme stays its own transpose.
    """

    scheme: "Scheme"
    layering: Layering

    @property
    def row_count(self) -> int:
        return linked_row_count(self.layering)

    def groups(self, update: FieldUpdate) -> list[LinkedStresses]:
        """Return those of an update's outputs that are linked."""
        equation = self.scheme.equation
        by_lattice: dict[tuple[bool, ...], list[str]] = {}
        for field in (field for field in update.outputs if field in equation.stresses):
            halves = tuple(equation.is_half(field, axis) for axis in range(equation.ndim))
            by_lattice.setdefault(halves, []).append(field)
        slot_of = {field: slot for slot, field in enumerate(equation.slots)}
        return [
            LinkedStresses(tuple(fields), tuple(map(slot_of.__getitem__, fields))) for fields in by_lattice.values()
        ]

    @property
    def memory_gains(self) -> Array:
        """What a unit change in a strain rate adds to each relaxation mechanism's memory variable, in one step."""
        _, middle_of_strain, of_middle, of_strain = self._memory_weights.T
        return np.asarray(of_middle * middle_of_strain + of_strain)

    @property
    def _memory_weights(self) -> Array:
        relaxation = self.scheme.equation.relaxation
        return relaxation.weights(self.scheme.clock.dt, centred=True) if relaxation else np.zeros((0, 4))

    def tables(self, group: LinkedStresses) -> LinkTables:
        """Return the tables of some stresses, for the window's columns. All ranks must call it together."""
        scheme = self.scheme
        cells = with_span(scheme.subdomain.window, 0, range(self.row_count))
        materials = RowMaterials(scheme.with_medium_around(cells), cells)
        moduli, lower = uncoupled(self._instantaneous_law(group, materials))
        symmetries = scheme.walls.symmetries(group.fields[0])
        thicknesses = scheme.block.thicknesses(symmetries, materials.indices)
        per_metre = np.divide(1, thicknesses, out=np.zeros(thicknesses.shape), where=thicknesses > 0)
        rho = np.asarray(scheme.equation.density_at(scheme.equation.velocity_axes[0])(materials))
        rho = rho[np.minimum(np.arange(len(rho)), self.layering.starts[1] - 2)]  # the next is a mean across the floor

        sweeps, compliances = [], []
        for modulus, links in zip(moduli, self._links(group, rho, moduli), strict=True):
            stiffnesses = np.abs(modulus) * per_metre
            compliance = 1 / np.where(stiffnesses > 0, modulus, np.inf)
            if self.row_count > self.layering.starts[1]:
                links[-1] = RIGID_LINK * np.abs(compliance * thicknesses).max(axis=0)
                compliance[-2:] = (compliance * thicknesses)[-2:].sum(axis=0) / thicknesses[-2:].sum(axis=0)
            sweeps.append(Sweeps.of(stiffnesses, links))
            compliances.append(compliance)
        return LinkTables(sweeps, compliances, lower)

    def _instantaneous_law(self, group: LinkedStresses, materials: RowMaterials) -> list[list[Array]]:
        """Return the matrix from the strain rates to the stress rates of the same step."""
        equation = self.scheme.equation
        law = [[np.zeros(list(map(len, materials.box))) for _ in group.slots] for _ in group.slots]
        for modulus in equation.moduli:
            if {*modulus.pairs[0]} <= {*group.slots}:  # those that couple lattices are zero in linked rows
                with np.errstate(divide="ignore", invalid="ignore"):
                    value = np.asarray(modulus.value(materials))
                    if equation.relaxation:
                        loss = np.nan_to_num(np.asarray(modulus.loss(materials)))
                        value = value * (1 + equation.relaxation.weighted_sum(loss, list(self._memory_weights[:, 1])))
                for stress, strain in modulus.pairs:
                    law[group.slots.index(stress)][group.slots.index(strain)] += value
        return law

    def _links(self, group: LinkedStresses, rho: Array, moduli: list[Array]) -> Iterator[Array]:
        """Yield the links of each of a group's uncoupled stresses."""
        scheme, layer = self.scheme, self.layering.layers[0]
        half, *halves = (symmetry.half for symmetry in scheme.walls.symmetries(group.fields[0]))
        metric = Metric(scheme.block.axes[1:], scheme.block.derivatives[1:])
        jacobians = metric.jacobian(layer, halves)
        of_top, of_floor = (
            sum(metric.slope(surface, axis, halves) ** 2 for axis in range(len(halves)))
            for surface in (layer.top, layer.bottom)
        )
        columns = slices(scheme.subdomain.window)[1:]
        lightness = [share / scipy.ndimage.minimum_filter(jacobians, width) for width, share in PULLED_COLUMNS.items()]
        tilts = (np.maximum(of_top, of_floor) * jacobians * np.max(lightness, axis=0))[columns]

        positions = self.layering.positions(0, half)
        rows = slice(len(positions))
        spacings = along(layer.spacing * layer.relative_spacing(positions), 0, scheme.ndim) * jacobians[columns]
        for field, modulus in zip(group.fields, moduli, strict=True):
            is_across = scheme.equation.is_tilted if field == SECOND_PRESSURE else directions_of(field)[:1] in "z"
            pull = (is_across + tilts) / spacings
            links = np.zeros(modulus.shape)
            links[rows] = link_compliances(layer.link_time, spacings, positions, pull, rho[rows], np.abs(modulus[rows]))
            yield links
