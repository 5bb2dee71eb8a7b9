"""Uniform parallel layers, and the quantities in which their response to one horizontal wavenumber is written.

Fields vary as exp(i k r + s t), with r along the wavenumber and s real. The displacement is i U along r, i V across
it and W downward, which makes U, V and W real. A source does work on one `Quantity`, and a receiver reads one.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

import numpy as np

from wavegpu._basics.types import Array

End = Literal["open", "free", "rigid"]


class Quantity(Enum):
    """A prime is the derivative by depth."""

    RADIAL = auto()  # U
    TRANSVERSE = auto()  # V
    VERTICAL = auto()  # W
    PRESSURE = auto()  # minus the mean normal stress, which only receivers have
    DILATATION = auto()  # W' - k U
    RADIAL_STRETCH = auto()  # k U
    TRANSVERSE_STRETCH = auto()  # k V
    RADIAL_SHEAR = auto()  # U' + k W
    TRANSVERSE_SHEAR = auto()  # V'
    GLUT = auto()  # a mean stress that a source leaves in its own cells, where a pressure receiver reads it

    @property
    def is_sh(self) -> bool:
        """Whether it belongs to SH waves, which never mix with P and SV waves."""
        return self in (Quantity.TRANSVERSE, Quantity.TRANSVERSE_STRETCH, Quantity.TRANSVERSE_SHEAR)

    @property
    def is_odd(self) -> bool:
        """Whether it changes sign with the wavenumber."""
        return self in (Quantity.RADIAL, Quantity.TRANSVERSE, Quantity.RADIAL_SHEAR, Quantity.TRANSVERSE_SHEAR)


READINGS = (Quantity.RADIAL, Quantity.TRANSVERSE, Quantity.VERTICAL, Quantity.PRESSURE)


@dataclass(frozen=True, eq=False)
class Stack:
    """The geometry of the layers, from the top down."""

    faces: Array  # the depths in metres of their tops and of the last one's bottom; infinite at an open end
    solid: Array  # for each layer
    ends: tuple[End, End]


@dataclass(frozen=True, eq=False)
class Moduli:
    """The layers' materials in SI units. They are complex while they are being differentiated."""

    p_wave: Array
    shear: Array
    bulk: Array  # the mean normal stress per dilatation, which depends on the number of dimensions
    rho: Array

    @property
    def lame(self) -> Array:
        return self.p_wave - 2 * self.shear


@dataclass(frozen=True, eq=False)
class AnisotropicModuli:
    """One real set of the layers' materials, or several sets that differ only in their imaginary parts."""

    along_axis: list[Moduli]  # for each set
    stiffness: Array  # (set, layer, strain, strain), for the equation's strains. Pseudo-acoustic waves have one
    excess: Array  # (set, layer): sqrt(1 + 2 delta) - 1 for pseudo-acoustic waves, and else 0
    axis: Array  # (layer, axis of the equation): their axis of symmetry

    @property
    def rho(self) -> Array:
        return np.array([moduli.rho for moduli in self.along_axis])
