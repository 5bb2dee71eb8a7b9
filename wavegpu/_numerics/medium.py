"""The model's properties on the solver's nodes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu._basics.types import Array


@dataclass(frozen=True, eq=False)
class Medium:
    """Arrays of one shape, without absorbers. What the model does not have is a broadcast constant."""

    vp: Array
    vs: Array
    rho: Array
    on_surface: Array | bool = False

    @classmethod
    def of(cls, vp: Array, vs: Array | None = None, rho: Array | None = None) -> "Medium":
        zero, one = (np.broadcast_to(vp.dtype.type(value), vp.shape) for value in (0, 1))
        return cls(vp, zero if vs is None else vs, one if rho is None else rho)

    @classmethod
    def from_moduli(cls, modulus: Array, compliance: Array, rho: Array) -> "Medium":
        return cls(np.sqrt(modulus / rho), (compliance * rho) ** -0.5, rho)

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.vp, self.vs, self.rho

    @property
    def modulus(self) -> Array:
        """Of P waves: lambda + 2 mu."""
        return self.rho * self.vp**2

    @property
    def mu(self) -> Array:
        return self.rho * self.vs**2

    @property
    def lam(self) -> Array:
        return self.modulus - 2 * self.mu

    @property
    def compliance(self) -> Array:
        """1 / mu, infinite in a fluid."""
        with np.errstate(divide="ignore"):
            return 1 / self.mu

    def bulk(self, ndim: int) -> Array:
        """The mean normal stress per dilatation."""
        return self.lam + 2 / ndim * self.mu

    def __getitem__(self, index: Any) -> "Medium":
        vp = self.vp[index]
        vs, rho = (np.broadcast_to(a.flat[0], vp.shape) if is_constant(a) else a[index] for a in (self.vs, self.rho))
        return Medium(vp, vs, rho)

    def in_float64(self) -> "Medium":
        vp, vs, rho = (np.broadcast_to(compact(a).astype(float, copy=False), a.shape) for a in self.arrays)
        return Medium(vp, vs, rho)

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


def row_blocks(shape: tuple[int, ...], cells: int = 1 << 17) -> Iterator[slice]:
    """Slices along z that keep temporaries small."""
    rows = max(1, cells // int(np.prod(shape[1:])))
    return (slice(start, min(start + rows, shape[0])) for start in range(0, shape[0], rows))
