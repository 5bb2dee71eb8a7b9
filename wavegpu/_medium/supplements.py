"""What each kind of block keeps of its medium, beside the values on its nodes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from wavegpu._basics.traced import on_host
from wavegpu._basics.types import Array
from wavegpu._descriptions.stretch import Stretch
from wavegpu._medium.medium import Medium

JoinMedia = Callable[[list[Any]], Medium]  # puts the media of neighbouring strips side by side


def medium_at(medium: Medium, rows: Array, across: Sequence[Array]) -> Medium:
    """Return whole rows of a medium, or with indices `across` single points of it. Points are copied to the host."""
    return medium[(rows, *across)].map(on_host) if across else medium[(rows,)]


@dataclass(frozen=True, eq=False)
class Supplement(ABC):
    """The part of a block's medium that only one kind of block has. It covers the same columns as the nodes' arrays."""

    medium: Medium | None

    def map(self, function: Callable[[Medium], Medium]) -> Self:
        """Return the supplement with a function applied to its medium."""
        return replace(self, medium=function(self.medium)) if self.medium else self

    @abstractmethod
    def first_row(self, first_node_row: int) -> int:
        """Return the row of the whole block's array at which its medium begins, if the nodes' begins at this one."""

    @abstractmethod
    def part(self, rows: slice, across: Sequence[slice]) -> Self:
        """Return what belongs to some rows and columns of the nodes' arrays."""

    def side_by_side(self, strips: Sequence[Self], join: JoinMedia) -> Self:
        """Return a supplement of this kind that is made of strips, which follow each other along axis 1."""
        return replace(self, medium=join([strip.medium for strip in strips])) if self.medium else self


@dataclass(frozen=True, eq=False)
class CartesianTop(Supplement):
    """What takes the place of the evenly spaced nodes at the top of a Cartesian block.

    `medium` is that of the rows within a stretch, if there is one. Every part of a medium keeps all those rows.
    """

    vacuum_rows: Array | None  # for each column: how many rows at its top hold a scalar field at zero

    def first_row(self, first_node_row: int) -> int:
        return 0

    def part(self, rows: slice, across: Sequence[slice]) -> Self:
        vacuum_rows = None if self.vacuum_rows is None else self.vacuum_rows[tuple(across)]
        return replace(self, medium=self.medium and self.medium[(slice(None), *across)], vacuum_rows=vacuum_rows)

    def side_by_side(self, strips: Sequence[Self], join: JoinMedia) -> Self:
        by_strip = [strip.vacuum_rows for strip in strips if strip.vacuum_rows is not None]
        return replace(super().side_by_side(strips, join), vacuum_rows=np.concatenate(by_strip) if by_strip else None)

    def laid_over(self, medium: Medium, stretch: Stretch | None, rows: Array, across: Sequence[Array]) -> Medium:
        """Return `medium`, that of the evenly spaced nodes at some indices, with the stretch and the vacuum put in."""
        row_shape = (-1, *[1] * (medium.vp.ndim - 1))
        if stretch and self.medium and rows.min() < stretch.points:
            is_stretched = (rows < stretch.points).reshape(row_shape)
            stretched = medium_at(self.medium, np.minimum(rows, stretch.points - 1), across)
            where: Callable[..., Any] = np.where
            medium = stretched.map(partial(where, is_stretched), medium)
        if self.vacuum_rows is not None:
            is_under_vacuum = rows.reshape(row_shape) >= self.vacuum_rows[tuple(across)]
            medium = replace(medium, vp=medium.vp * is_under_vacuum)
        return medium


@dataclass(frozen=True, eq=False)
class HalfRows(Supplement):
    """The half rows of a curvilinear block, where the shear stresses lie.

    `medium` has the shape of the nodes' medium, with the shear modulus that was sampled half a row under each node.
    """

    medium: Medium

    def first_row(self, first_node_row: int) -> int:
        return first_node_row

    def part(self, rows: slice, across: Sequence[slice]) -> Self:
        return replace(self, medium=self.medium[(rows, *across)])
