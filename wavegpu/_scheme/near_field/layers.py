"""Uniform parallel layers, and the quantities in which their response to one horizontal wavenumber is written.

Fields vary as exp(i k r + s t), with r along the wavenumber and the Laplace variable s real. The displacement is i U
along r, i V across it and W downward, which makes U, V and W real. A source does work on one `LayerQuantity`, and a
receiver reads one.

A level is the number of a layer and a depth in metres. Both are needed, since a field may jump at an interface.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

import numpy as np

from wavegpu._basics.types import Array

End = Literal["open", "free", "rigid"]


class LayerQuantity(Enum):
    """A displacement, a strain or a pressure of one wavenumber. In the comments, a prime is the derivative by depth."""

    RADIAL = auto()  # U
    TRANSVERSE = auto()  # V
    VERTICAL = auto()  # W
    PRESSURE = auto()  # minus the mean normal stress, which only receivers have
    DILATATION = auto()  # W' - k U
    RADIAL_STRETCH = auto()  # k U
    TRANSVERSE_STRETCH = auto()  # k V
    RADIAL_SHEAR = auto()  # U' + k W
    TRANSVERSE_SHEAR = auto()  # V'
    GLUT = auto()  # a mean stress that a source leaves in the cells it acts on, where a pressure receiver reads it

    @property
    def is_sh(self) -> bool:
        """Whether it belongs to SH waves, which never mix with P and SV waves."""
        return self in (LayerQuantity.TRANSVERSE, LayerQuantity.TRANSVERSE_STRETCH, LayerQuantity.TRANSVERSE_SHEAR)

    @property
    def is_odd(self) -> bool:
        """Whether it changes sign with the wavenumber."""
        return self in (
            LayerQuantity.RADIAL,
            LayerQuantity.TRANSVERSE,
            LayerQuantity.RADIAL_SHEAR,
            LayerQuantity.TRANSVERSE_SHEAR,
        )


# What receivers can read, in the order in which responses hold it.
READINGS = (LayerQuantity.RADIAL, LayerQuantity.TRANSVERSE, LayerQuantity.VERTICAL, LayerQuantity.PRESSURE)


@dataclass(frozen=True, eq=False)
class LayerStack:
    """The geometry of the layers, from the top down."""

    faces: Array  # the depths in metres of their tops and of the last one's bottom; infinite at an open end
    solid: Array  # for each layer
    ends: tuple[End, End]  # the top and the bottom


class SplitStack:
    """A stack in which the source's level is one more face. Its slabs are the layers, with the source's cut in two."""

    def __init__(self, stack: LayerStack, source_layer: int, source_depth: float) -> None:
        self.stack = stack
        self.source_layer = source_layer
        self.source_depth = source_depth
        self.source_face = source_layer + 1
        self.faces = np.insert(stack.faces, self.source_face, source_depth)
        self.layer_of = np.insert(np.arange(len(stack.solid)), source_layer, source_layer)  # for each slab

    @property
    def finite_faces(self) -> list[int]:
        """The numbers of the faces on which the field must meet conditions."""
        return [int(face) for face in np.flatnonzero(np.isfinite(self.faces))]

    def sides(self, face: int) -> dict[int, int]:
        """Return the one or two slabs beside a face, each with its sign in a jump: -1 above the face and 1 below."""
        signs = {face - 1: -1, face: 1}
        return {slab: sign for slab, sign in signs.items() if 0 <= slab < len(self.layer_of)}

    def solid_beside(self, face: int) -> Array:
        """Return whether each of the one or two slabs beside a face is solid."""
        return self.stack.solid[self.layer_of[list(self.sides(face))]]

    def end_at(self, face: int) -> End:
        """Return the boundary condition on the first or the last face."""
        top, bottom = self.stack.ends
        return top if face == 0 else bottom

    def slab_at(self, layer: int, depth: float) -> int:
        """Return the slab that holds a level. The source's level counts as lying below the source."""
        is_below = layer > self.source_layer or (layer == self.source_layer and depth >= self.source_depth)
        return layer + 1 if is_below else layer

    def wave_columns(self, waves_per_face: Array) -> list[slice]:
        """Return the columns of the global matrix that hold each slab's waves.

        `waves_per_face` is, for each slab, the number of waves that leave one of its faces if that is finite.
        """
        finite = np.isfinite(self.faces).astype(int)
        counts = waves_per_face * (finite[:-1] + finite[1:])
        return [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts), strict=True)]


@dataclass(frozen=True, eq=False)
class Moduli:
    """The materials of each layer in SI units. They are complex while they are differentiated by a complex step."""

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

    along_axis: list[Moduli]  # for each set, the moduli along the axis of symmetry
    stiffness: Array  # (set, layer, strain, strain), for the equation's strains. Pseudo-acoustic waves have one
    excess: Array  # (set, layer): sqrt(1 + 2 delta) - 1 for pseudo-acoustic waves, and else 0
    axis: Array  # (layer, axis of the equation): the unit vector along the axis of symmetry

    @property
    def rho(self) -> Array:
        """The densities as (set, layer)."""
        return np.array([moduli.rho for moduli in self.along_axis])
