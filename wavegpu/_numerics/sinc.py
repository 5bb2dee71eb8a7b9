"""The Kaiser-windowed sinc (Hicks 2002), for points off the grid and for resampling."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import i0

from wavegpu._basics.types import Array


@dataclass(frozen=True)
class Sinc:
    """A low-pass filter to `cutoff` of Nyquist, `radius` cells to either side, with Kaiser's parameter `beta`."""

    radius: int
    beta: float
    cutoff: float = 1.0

    @classmethod
    def for_band(cls, kh: float) -> "Sinc":
        """The shortest that interpolates waves up to `kh` with an error of about 1e-4."""
        room = max(np.pi - kh, 0.5)  # the error is about exp(-radius room)
        radius = min(math.ceil(9 / room), 8)
        return cls(radius, radius * room)

    @classmethod
    def for_regular_grid(cls) -> "Sinc":
        """There a first derivative returns to zero at Nyquist, so each wave has a short twin to keep out."""
        return cls(10, 5.5, 0.63)

    @property
    def sharper(self) -> "Sinc":
        """A longer one for the same band. Its gain hardly varies between two nodes, so differences of it are right."""
        radius = 8 if self.cutoff == 1 else 2 * self.radius
        return Sinc(radius, self.beta * radius / self.radius, self.cutoff)

    def __call__(self, distance: Array) -> Array:
        inside = np.maximum(1 - (distance / self.radius) ** 2, 0)
        window = (inside > 0) * i0(self.beta * np.sqrt(inside)) / i0(self.beta)
        return self.cutoff * np.sinc(self.cutoff * distance) * window
