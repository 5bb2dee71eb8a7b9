"""The Kaiser-windowed sinc (Hicks 2002), for sources and receivers between nodes, and for resampling."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import i0

from wavegpu._basics.types import Array

_MAX_RADIUS = 8  # of a sinc that passes everything up to Nyquist


@dataclass(frozen=True)
class Sinc:
    """An interpolating low-pass filter. Call it with distances in cells to get its weights."""

    radius: int  # the window's half-width, in cells
    beta: float  # Kaiser's shape parameter
    cutoff: float = 1.0  # as a fraction of Nyquist

    @classmethod
    def for_band(cls, kh: float) -> "Sinc":
        """Return the shortest sinc that interpolates waves up to `kh` (wavenumber times spacing) to about 1e-4."""
        transition = max(np.pi - kh, 0.5)  # from the band to Nyquist; the error is about exp(-radius transition)
        radius = min(math.ceil(9 / transition), _MAX_RADIUS)
        return cls(radius, beta=radius * transition)

    @classmethod
    def for_regular_grid(cls) -> "Sinc":
        """Return the sinc for a grid that is not staggered.

        A first derivative on that grid returns to zero at Nyquist, so each wave has a short twin of the same
        frequency. The low cutoff keeps sources from exciting those twins, and receivers from recording them.
        """
        return cls(radius=10, beta=5.5, cutoff=0.63)

    @property
    def sharper(self) -> "Sinc":
        """A longer sinc for the same band. Its gain hardly varies between two nodes, so it can be differenced."""
        radius = _MAX_RADIUS if self.cutoff == 1 else 2 * self.radius
        return Sinc(radius, self.beta * radius / self.radius, self.cutoff)

    def __call__(self, distance: Array) -> Array:
        inside = np.maximum(1 - (distance / self.radius) ** 2, 0)
        window = (inside > 0) * i0(self.beta * np.sqrt(inside)) / i0(self.beta)
        return self.cutoff * np.sinc(self.cutoff * distance) * window
