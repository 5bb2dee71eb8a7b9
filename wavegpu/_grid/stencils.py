"""Points off the grid: sinc weights, mirrored at walls."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.special import sici

from wavegpu._basics.types import Array
from wavegpu._grid.axis import Axis
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._numerics.sinc import Sinc

SLOPE_SAMPLES = 6


@dataclass(frozen=True, eq=False)
class Stencils:
    """Along one axis, point i takes `weights[i]` of the samples from `start[i]` on."""

    start: Array
    weights: Array

    @classmethod
    def at(cls, positions: Array, axis: Axis, symmetry: Symmetry, sinc: Sinc) -> "Stencils":
        index = axis.index(positions) - symmetry.half / 2
        nearest = np.rint(index)
        if sinc.cutoff == 1 and not axis.stretch and np.abs(index - nearest).max() < 1e-9:
            samples, taps = nearest.astype(int)[:, None], np.ones((len(index), 1))
        else:
            index = np.where(np.abs(index - nearest) < 1e-9, nearest, index)
            samples = np.floor(index).astype(int)[:, None] + np.arange(1 - sinc.radius, 1 + sinc.radius)
            taps = sinc(samples - index[:, None])
            taps[np.abs(taps) < 1e-15] = 0
        return cls.folded(samples, taps, axis, symmetry)

    @classmethod
    def folded(cls, samples: Array, taps: Array, axis: Axis, symmetry: Symmetry) -> "Stencils":
        """From weights on runs of samples that may reach beyond the walls."""
        folded, signs = symmetry.fold(samples, axis.size)
        taps = taps * signs * symmetry.free_samples(axis.size)[folded]
        wraps = axis.periodic and ((folded != samples) & (taps != 0)).any()
        width = axis.size if wraps else min(samples.shape[1], axis.size)
        start = np.minimum(np.where(taps != 0, folded, axis.size).min(axis=1), axis.size - width)
        weights = np.zeros((len(taps), width))
        np.add.at(weights, (np.arange(len(taps))[:, None], np.clip(folded - start[:, None], 0, width - 1)), taps)
        return cls(start, weights)

    @classmethod
    def trimmed(cls, weights: Array) -> "Stencils":
        """From weights on every sample of the axis, (point, sample), most of which are zero."""
        size, used = weights.shape[1], weights != 0
        first, end = used.argmax(axis=1), size - used[:, ::-1].argmax(axis=1)
        width = int((end - first).max())
        start = np.minimum(first, size - width)
        return cls(start, np.take_along_axis(weights, start[:, None] + np.arange(width), 1))

    def with_rows(self, points: Array, others: "Stencils", size: int) -> "Stencils":
        """With those of some points replaced."""
        width = max(self.weights.shape[1], others.weights.shape[1])
        found, others = self._widened(width, size), others._widened(width, size)
        found.start[points], found.weights[points] = others.start, others.weights
        return found

    def _widened(self, width: int, size: int) -> "Stencils":
        start, weights = np.minimum(self.start, size - width), np.zeros((len(self.start), width))
        np.put_along_axis(weights, self.samples - start[:, None], self.weights, 1)
        return Stencils(start, weights)

    def with_slope(self, positions: Array, axis: Axis, symmetry: Symmetry) -> "Stencils":
        """Corrected so that they also reproduce a field that rises from the low wall.

        An even image has a kink there. At the surface of a solid, that would cost first order in the cell size.
        """
        count = min(SLOPE_SAMPLES, self.weights.shape[1])
        if count < 2:
            return self
        depth = np.arange(axis.size) + symmetry.half / 2
        ramp = 2 / np.pi * (depth * sici(np.pi * depth)[0] + np.cos(np.pi * depth) / np.pi)  # |z| as a grid holds it
        window = (count - np.arange(count)) * symmetry.cell_fractions(axis.size)[:count]
        slope = window * (ramp[:count] - np.average(ramp[:count], weights=window))
        missing = (self.weights * (axis.index(positions)[:, None] - ramp[self.samples])).sum(axis=1)
        weights = self.weights.copy()
        weights[:, :count] += np.outer(missing * (self.start == 0), slope / (slope @ ramp[:count]))
        return Stencils(self.start, weights)

    @property
    def samples(self) -> Array:
        return self.start[:, None] + np.arange(self.weights.shape[1])

    def as_delta(self, axis: Axis, symmetry: Symmetry) -> "Stencils":
        """The transpose of interpolation: a delta function, per metre. This makes points reciprocal."""
        lengths = axis.cell_size(np.arange(axis.size) + symmetry.half / 2) * symmetry.cell_fractions(axis.size)
        return Stencils(self.start, self.weights / lengths[self.samples])

    def matrix(self, size: int) -> scipy.sparse.csr_array:
        rows = np.arange(len(self.start) + 1) * self.weights.shape[1]
        return scipy.sparse.csr_array((self.weights.ravel(), self.samples.ravel(), rows), shape=(len(self.start), size))


def spread(stencils: tuple[Stencils, ...], shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Every nonzero product of the axes' weights, as (point, flat cell index, weight)."""
    count = len(stencils[0].start)
    cells, weights = np.zeros((count, 1), dtype=np.int64), np.ones((count, 1))
    for along, size in zip(stencils, shape, strict=True):
        cells = (cells[:, :, None] * size + along.samples[:, None, :]).reshape(count, -1)
        weights = (weights[:, :, None] * along.weights[:, None, :]).reshape(count, -1)
    points, taps = np.nonzero(weights)
    return points, cells[points, taps], weights[points, taps]
