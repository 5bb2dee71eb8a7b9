"""The model's properties on the solver's nodes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu._types import Array


@dataclass(frozen=True, eq=False)
class Medium:
    """Arrays of one shape, without absorbers. What the model does not have is a broadcast constant."""

    vp: Array
    vs: Array
    rho: Array

    @classmethod
    def of(cls, vp: Array, vs: Array | None = None, rho: Array | None = None) -> "Medium":
        zero, one = (np.broadcast_to(vp.dtype.type(value), vp.shape) for value in (0, 1))
        return cls(vp, zero if vs is None else vs, one if rho is None else rho)

    def __getitem__(self, index: Any) -> "Medium":
        return Medium(self.vp[index], self.vs[index], self.rho[index])

    def in_float64(self) -> "Medium":
        return Medium(
            *(a if is_constant(a) and a.dtype == float else _widened(a) for a in (self.vp, self.vs, self.rho))
        )

    def slowest(self) -> float:
        """The lowest speed of any body wave that is present."""
        shear = compact(self.vs)
        speeds = (np.min(shear[rows], where=shear[rows] > 0, initial=np.inf) for rows in row_blocks(shear.shape))
        return float(min(compact(self.vp).min(), *speeds))


def is_constant(array: Array) -> bool:
    return not any(array.strides)


def compact(array: Array) -> Array:
    """One element of a broadcast constant; any other array as it is."""
    return array[(slice(1),) * array.ndim] if is_constant(array) else array


def _widened(array: Array) -> Array:
    return np.broadcast_to(compact(array).astype(float, copy=False), array.shape)


def row_blocks(shape: tuple[int, ...], cells: int = 1 << 17) -> Iterator[slice]:
    """Slices along z that keep temporaries small."""
    rows = max(1, cells // int(np.prod(shape[1:])))
    return (slice(start, min(start + rows, shape[0])) for start in range(0, shape[0], rows))
