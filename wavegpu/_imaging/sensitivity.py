"""The chain rule between a model's arrays and what a run takes from them, by tracing the code that discretises it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce

import numpy as np

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.traced import GradientAccumulator, Traced, is_traced, plain, push_forward
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._imaging import source_derivatives
from wavegpu._imaging.coefficients import Interfaces, Rows, inertia_at, rows_in, weights_at
from wavegpu._imaging.terms import Term
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.distributed_medium import DistributedMedium
from wavegpu._numerics.boxes import Box, Patches, shape_of, slices
from wavegpu._scheme.scheme import Scheme


class Sensitivity:
    """For the schemes that share a resampled medium. That is traced once, and each scheme's coefficients from it.

    A rank traces the resampling of its own strip, and the coefficients in the `cells` of its own piece. Changes go
    from the strips to the pieces, and slopes come back.
    """

    def __init__(self, model: Model, parameters: Collection[str], medium_of: Callable[[Model], BlockMedium]) -> None:
        self.medium_of = medium_of
        self.arrays = {name: Traced(values) for name, values in model._arrays.items() if name in parameters}
        self.resampled = medium_of(model._replace_arrays_unchecked(self.arrays))
        varies = self.resampled.max_over_ranks(list(map(is_traced, self.resampled.arrays)))  # a strip may be all fluid
        self.varying = np.flatnonzero(varies).tolist()
        self.medium, self.slopes = self._afresh(self.resampled), GradientAccumulator()

    def _afresh(self, medium: BlockMedium) -> BlockMedium:
        """Tracing begins again from here."""
        arrays = list(map(plain, medium.arrays))
        for n in self.varying:
            arrays[n] = Traced(arrays[n])
        return medium.with_arrays(arrays)

    @cached_method(1)
    def _interfaces(self, scheme: Scheme) -> Interfaces:
        """Of the scheme with the traced medium."""
        return Interfaces(scheme.with_medium(self.medium))

    def _interfaces_in(self, scheme: Scheme, cells: Box) -> Interfaces:
        interfaces = self._interfaces(scheme)
        if not isinstance(self.medium, DistributedMedium):
            return interfaces
        return Interfaces(scheme.with_medium(self._afresh(interfaces.scheme.with_medium_around(cells).medium)), cells)

    def of_medium(self, changes: Mapping[str, Array]) -> list[Array]:
        """What changes of the model's arrays do to its arrays."""
        return push_forward(self.resampled.arrays, ((own, changes[name]) for name, own in self.arrays.items()))

    def of_terms(self, scheme: Scheme, cells: Box, terms: Sequence[Term], medium: Sequence[Array]) -> list[Array]:
        interfaces, changes = self._interfaces_in(scheme, cells), {n: medium[n] for n in self.varying}
        part = interfaces.scheme.medium
        if isinstance(self.medium, DistributedMedium):
            changes = {n: self.medium.to_part(part, n, own) for n, own in changes.items()}
        pairs = [(part.arrays[n], own) for n, own in changes.items()]
        found = [np.empty(shape_of(cells), scheme.dtype) for _ in terms]
        for rows in rows_in(interfaces.scheme, cells):
            for whole, change in zip(found, push_forward(_coefficients(interfaces, rows, terms), pairs), strict=True):
                whole[slices(rows.box, cells)] = change
        return found

    def of_sources(self, scheme: Scheme, shot: Shot, medium: Sequence[Array]) -> list[Array]:
        own = push_forward(
            source_derivatives.variables(self._interfaces(scheme), shot), zip(self.medium.arrays, medium, strict=True)
        )
        return [
            reduce(np.add, shares)
            for shares in zip(*self.medium.communicator.allgather("the sources", own), strict=True)
        ]

    def add_images(
        self, scheme: Scheme, cells: Box, terms: Sequence[Term], images: Sequence[Patches], scale: float
    ) -> None:
        interfaces = self._interfaces_in(scheme, cells)

        def slope(rows: Rows, term: Term, image: Patches) -> Array:
            weights = scale * weights_at(term.hook, interfaces, rows.indices) * image.part(rows.box)
            return weights * inertia(rows) if (inertia := inertia_at(term.hook, scheme)) else weights

        for rows in (own for own in rows_in(interfaces.scheme, cells) if images[0].touches(own.box)):
            each = zip(_coefficients(interfaces, rows, terms), terms, images, strict=True)
            self.slopes.add((own, slope(rows, term, image)) for own, term, image in each if is_traced(own))
        if isinstance(self.medium, DistributedMedium):
            part = interfaces.scheme.medium
            for n in self.varying:
                own = self.medium.from_part(part, n, self.slopes.pop(part.arrays[n]))
                self.slopes.add([(self.medium.arrays[n], own)])

    def add_sources(self, scheme: Scheme, shot: Shot, slopes: Sequence[Array]) -> None:
        self.slopes.add(zip(source_derivatives.variables(self._interfaces(scheme), shot), slopes, strict=True))

    def gradient(self) -> dict[str, Array]:
        """Of all that was added; or this rank's share of that."""
        slopes = GradientAccumulator()
        slopes.add(zip(self.resampled.arrays, map(self.slopes.pop, self.medium.arrays), strict=True))
        return {name: slopes.pop(own) for name, own in self.arrays.items()}


def _coefficients(interfaces: Interfaces, rows: Rows, terms: Sequence[Term]) -> list[Array]:
    found = []
    for term in terms:
        value = term.value(rows) * plain(term.factor(rows)) if term.factor else term.value(rows)
        found.append(
            interfaces.counted(interfaces.scheme.equation.field_at(term.hook), rows.indices, value)
            if term.is_whole
            else value
        )
    return found
