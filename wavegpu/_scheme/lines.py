"""Derivatives that are computed along whole lines before an update: recursive, Fourier and long explicit ones."""

from dataclasses import dataclass

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._grid.axis import stagger
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._numerics.operators.derivative import Derivative


@dataclass(frozen=True, eq=False)
class LineOperator:
    """One derivative of one field along one axis. The line ends in mirrors, so it acts on all its images too."""

    derivative: Derivative
    spacing: float
    symmetry: Symmetry  # of the field
    size: int  # the samples in a line
    dtype: np.dtype

    @property
    def result_symmetry(self) -> Symmetry:
        """The staggering and the mirror images of the field's derivative."""
        kind = self.derivative.kind
        return self.symmetry if kind == "second" else self.symmetry.differentiated(kind == "staggered")

    @property
    def taps(self) -> Array:
        """The operator's numerator as a plain filter. Output i starts at input i + `first`."""
        kind = self.derivative.kind
        weights = self.derivative._grid_weights(self.spacing, self.dtype)
        behind = weights[:0:-1] if kind == "second" else -weights[:0:-1]
        centre_and_ahead = weights[1:] if kind == "staggered" else weights  # a staggered stencil has no centre
        return np.concatenate([behind, centre_and_ahead])

    @property
    def first(self) -> int:
        """The offset from an output to the input that the first of `taps` multiplies."""
        radius = self.derivative._radius
        moves_ahead = self.derivative.kind == "staggered" and not self.symmetry.half
        return 1 - radius if moves_ahead else -radius

    @property
    def period(self) -> int:
        """The number of samples after which the line and its mirror images repeat."""
        return (2 if self.symmetry.low == self.symmetry.high else 4) * (self.size - 1)

    @property
    def symbol(self) -> Array:
        """The factors by which the Fourier derivative multiplies the real FFT of one period."""
        kh = 2 * np.pi * np.fft.rfftfreq(self.period)
        shift = stagger(self.result_symmetry.half) - stagger(self.symmetry.half)
        ik = 1j * kh / self.spacing
        factors = ik**2 if self.derivative.kind == "second" else ik * np.exp(1j * kh * shift)
        factors[-1] = factors[-1].real  # at the Nyquist wavenumber
        return factors.astype(np.result_type(self.dtype, np.complex64))
