"""The chain rule between a model's arrays and what a run takes from them, by tracing the code that discretises it.

It has two links: from the model to the resampled medium, and from that to the coefficients of the Born terms and to the
sources' variables. Born modelling pushes changes forward through them, and a gradient pulls derivatives back.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce

import numpy as np

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.traced import GradientAccumulator, Traced, is_traced, plain, push_forward
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._imaging.coefficients import InterfaceShares, materials_by_rows, symmetry_weights
from wavegpu._imaging.source_derivatives import source_variables
from wavegpu._imaging.terms import BornTerm
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.distributed_medium import DistributedMedium
from wavegpu._numerics.boxes import Box, Patches, shape_of, slices
from wavegpu._scheme.row_materials import RowMaterials
from wavegpu._scheme.scheme import Scheme


class ChainRule:
    """The chain rule by some parameters of a model, for all the schemes that share one resampled medium.

    The resampling is traced once, and each scheme's coefficients are traced from its result. A rank traces the
    resampling of its own strip, and the coefficients in the `cells` of its own subdomain. Changes go from the strips to
    the subdomains, and gradients come back.
    """

    def __init__(self, model: Model, parameters: Collection[str], resampler: Callable[[Model], BlockMedium]) -> None:
        self.resampler = resampler
        self._parameters = {name: Traced(array) for name, array in model._arrays.items() if name in parameters}
        self._resampled = resampler(model._replace_arrays_unchecked(self._parameters))  # the end of the first link
        # The numbers of the medium's arrays that depend on the parameters on any rank. One strip may be all fluid.
        varies = self._resampled.max_over_ranks([is_traced(array) for array in self._resampled.arrays])
        self._varying = np.flatnonzero(varies).tolist()
        self._medium = self._traced_afresh(self._resampled)  # the start of the second link
        self._by_medium = GradientAccumulator()

    def _traced_afresh(self, medium: BlockMedium) -> BlockMedium:
        """Return a medium with the same values, from whose varying arrays tracing begins again."""
        arrays = [plain(array) for array in medium.arrays]
        for number in self._varying:
            arrays[number] = Traced(arrays[number])
        return medium.with_arrays(arrays)

    @cached_method(1)
    def _shares(self, scheme: Scheme) -> InterfaceShares:
        """Return the interfaces' shares. Their `scheme` is this one with the traced medium."""
        return InterfaceShares(scheme.with_medium(self._medium))

    def _shares_in(self, scheme: Scheme, cells: Box) -> InterfaceShares:
        """Return the interfaces' shares in some cells. Of a distributed medium, they trace the part around those."""
        shares = self._shares(scheme)
        if not isinstance(self._medium, DistributedMedium):
            return shares
        part = self._traced_afresh(shares.scheme.with_medium_around(cells).medium)
        return InterfaceShares(scheme.with_medium(part), cells)

    # Forward, for Born modelling

    def medium_changes(self, model_changes: Mapping[str, Array]) -> list[Array]:
        """Return the change of each of the resampled medium's arrays, given those of the parameters."""
        seeds = ((array, model_changes[name]) for name, array in self._parameters.items())
        return push_forward(self._resampled.arrays, seeds)

    def coefficient_changes(
        self, scheme: Scheme, cells: Box, terms: Sequence[BornTerm], medium_changes: Sequence[Array]
    ) -> list[Array]:
        """Return the change of each term's coefficient times its factor, in a box of cells."""
        shares = self._shares_in(scheme, cells)
        part = shares.scheme.medium
        changes = {number: medium_changes[number] for number in self._varying}
        if isinstance(self._medium, DistributedMedium):
            changes = {number: self._medium.to_part(part, number, change) for number, change in changes.items()}
        seeds = [(part.arrays[number], change) for number, change in changes.items()]
        by_term = [np.empty(shape_of(cells), scheme.dtype) for _ in terms]
        for rows in materials_by_rows(shares.scheme, cells):
            in_rows = push_forward(_traced_coefficients(shares, rows, terms), seeds)
            for whole, change in zip(by_term, in_rows, strict=True):
                whole[slices(rows.box, cells)] = change
        return by_term

    def source_changes(self, scheme: Scheme, shot: Shot, medium_changes: Sequence[Array]) -> list[Array]:
        """Return the change of each of a shot's `source_variables`, summed over the ranks."""
        variables = source_variables(self._shares(scheme), shot)
        local_changes = push_forward(variables, zip(self._medium.arrays, medium_changes, strict=True))
        by_rank = self._medium.communicator.allgather("the sources", local_changes)
        return [reduce(np.add, of_variable) for of_variable in zip(*by_rank, strict=True)]

    # Backward, for a gradient

    def add_images(
        self, scheme: Scheme, cells: Box, terms: Sequence[BornTerm], images: Sequence[Patches], scale: float
    ) -> None:
        """Add each term's image, which is in units of `scale`, to the gradient by the medium."""
        shares = self._shares_in(scheme, cells)

        def by_coefficient(rows: RowMaterials, term: BornTerm, image: Patches) -> Array:
            gradient = scale * symmetry_weights(term.hook, shares, rows.indices) * image.part(rows.box)
            inertia = scheme.equation.hook_inertia(term.hook, rows)
            return gradient if inertia is None else gradient * inertia

        for rows in materials_by_rows(shares.scheme, cells):
            if not images[0].touches(rows.box):
                continue
            self._by_medium.add(
                (coefficient, by_coefficient(rows, term, image))
                for coefficient, term, image in zip(
                    _traced_coefficients(shares, rows, terms), terms, images, strict=True
                )
                if is_traced(coefficient)
            )
        if isinstance(self._medium, DistributedMedium):
            part = shares.scheme.medium
            for number in self._varying:
                in_strip = self._medium.from_part(part, number, self._by_medium.pop(part.arrays[number]))
                self._by_medium.add([(self._medium.arrays[number], in_strip)])

    def add_sources(self, scheme: Scheme, shot: Shot, by_variable: Sequence[Array]) -> None:
        """Add the derivatives by a shot's `source_variables` to the gradient by the medium."""
        self._by_medium.add(zip(source_variables(self._shares(scheme), shot), by_variable, strict=True))

    def gradient(self) -> dict[str, Array]:
        """Return this rank's share of the gradient by each parameter, from all that was added."""
        by_model = GradientAccumulator()
        by_model.add(zip(self._resampled.arrays, map(self._by_medium.pop, self._medium.arrays), strict=True))
        return {name: by_model.pop(array) for name, array in self._parameters.items()}


def _traced_coefficients(shares: InterfaceShares, rows: RowMaterials, terms: Sequence[BornTerm]) -> list[Array]:
    """Return each term's coefficient times its factor in some rows. The factor counts as a constant."""
    coefficients = []
    for term in terms:
        coefficient = term.coefficient(rows)
        if term.factor:
            coefficient = coefficient * plain(term.factor(rows))
        if term.scales_whole_rate:
            field = shares.scheme.equation.field_at(term.hook)
            coefficient = shares.with_share_derivatives(field, rows.indices, coefficient)
        coefficients.append(coefficient)
    return coefficients
