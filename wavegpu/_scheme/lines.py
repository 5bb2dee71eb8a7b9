"""Derivatives that are computed along whole lines before an update: recursive, Fourier and long explicit ones."""

from dataclasses import dataclass

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._numerics.operators.derivative import Derivative


@dataclass(frozen=True, eq=False)
class LineOperator:
    """One derivative of one field. Its ends are mirrors, so it acts on the line and all of its images."""

    derivative: Derivative
    spacing: float
    symmetry: Symmetry
    size: int
    dtype: np.dtype

    @property
    def result_symmetry(self) -> Symmetry:
        kind = self.derivative.kind
        return self.symmetry if kind == "second" else self.symmetry.differentiated(kind == "staggered")

    @property
    def taps(self) -> Array:
        """The numerator as a plain filter. Output i starts at input i + `first`."""
        kind, weights = self.derivative.kind, self.derivative._grid_weights(self.spacing, self.dtype)
        behind = weights[:0:-1] if kind == "second" else -weights[:0:-1]
        return np.concatenate([behind, weights[1:] if kind == "staggered" else weights])

    @property
    def first(self) -> int:
        return (self.derivative.kind == "staggered" and not self.symmetry.half) - self.derivative._radius

    @property
    def period(self) -> int:
        """Of the line with its images."""
        return (2 if self.symmetry.low == self.symmetry.high else 4) * (self.size - 1)

    @property
    def symbol(self) -> Array:
        """What the Fourier derivative multiplies the real FFT of one period by."""
        kh = 2 * np.pi * np.fft.rfftfreq(self.period)
        shift = (self.result_symmetry.half - self.symmetry.half) / 2
        factor = 1j * kh / self.spacing
        exact = factor**2 if self.derivative.kind == "second" else factor * np.exp(1j * kh * shift)
        exact[-1] = exact[-1].real  # Nyquist
        return exact.astype(np.result_type(self.dtype, np.complex64))
