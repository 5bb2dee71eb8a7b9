"""The weights that tie sources and receivers between the nodes to the samples of one axis."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.special import sici

from wavegpu._basics.types import Array
from wavegpu._grid.axis import Axis, stagger
from wavegpu._grid.layering import POINT_ROWS
from wavegpu._numerics import sbp
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._numerics.sinc import Sinc

SLOPE_SAMPLES = 6  # the samples under a surface from which a field's slope there is estimated
_ON_SAMPLE = 1e-9  # cells. A point that is closer than this to a sample lies on it


@dataclass(frozen=True, eq=False)
class Stencils:
    """The weights of some points along one axis. Point i takes `weights[i]` of the samples from `start[i]` on."""

    start: Array  # (point,)
    weights: Array  # (point, tap)

    @classmethod
    def at(cls, positions: Array, axis: Axis, symmetry: Symmetry, sinc: Sinc) -> "Stencils":
        """Return the windowed sinc weights that interpolate a field to some positions, which are in metres."""
        if axis.crowded:
            return cls._polynomial(axis.index(positions), axis.crowded_indices(symmetry.half))
        index = axis.index(positions) - stagger(symmetry.half)
        nearest = np.rint(index)
        is_on_sample = np.abs(index - nearest) < _ON_SAMPLE
        if sinc.cutoff == 1 and not axis.stretch and is_on_sample.all():
            return cls.folded(nearest.astype(int)[:, None], np.ones((len(index), 1)), axis, symmetry)
        index = np.where(is_on_sample, nearest, index)
        samples = np.floor(index).astype(int)[:, None] + np.arange(1 - sinc.radius, 1 + sinc.radius)
        taps = sinc(samples - index[:, None])
        taps[np.abs(taps) < 1e-15] = 0
        return cls.folded(samples, taps, axis, symmetry)

    @classmethod
    def _polynomial(cls, places: Array, samples: Array) -> "Stencils":
        """Return the weights of a polynomial through the nearest of some unevenly spaced samples."""
        start = np.clip(np.searchsorted(samples, places) - POINT_ROWS // 2, 0, len(samples) - POINT_ROWS)
        return cls(start, sbp.lagrange(samples[start[:, None] + np.arange(POINT_ROWS)], places))

    @classmethod
    def folded(cls, samples: Array, taps: Array, axis: Axis, symmetry: Symmetry) -> "Stencils":
        """Return the stencils with the weights `taps` on runs of `samples`, both as (point, tap).

        A weight beyond a wall goes to the sample whose mirror image lies there.
        """
        folded, signs = symmetry.fold(samples, axis.size)
        taps = taps * signs * symmetry.free_samples(axis.size)[folded]
        wraps = axis.periodic and ((folded != samples) & (taps != 0)).any()
        width = axis.size if wraps else min(samples.shape[1], axis.size)
        first_used = np.where(taps != 0, folded, axis.size).min(axis=1)
        start = np.minimum(first_used, axis.size - width)
        weights = np.zeros((len(taps), width))
        points = np.arange(len(taps))[:, None]
        np.add.at(weights, (points, np.clip(folded - start[:, None], 0, width - 1)), taps)
        return cls(start, weights)

    @classmethod
    def trimmed(cls, weights: Array) -> "Stencils":
        """Return the narrowest stencils that hold weights on every sample of an axis, (point, sample), mostly zeros."""
        size = weights.shape[1]
        is_used = weights != 0
        first = is_used.argmax(axis=1)
        end = size - is_used[:, ::-1].argmax(axis=1)
        width = int((end - first).max())
        start = np.minimum(first, size - width)
        return cls(start, np.take_along_axis(weights, start[:, None] + np.arange(width), 1))

    @property
    def samples(self) -> Array:
        """The sample that each weight belongs to, as (point, tap)."""
        return self.start[:, None] + np.arange(self.weights.shape[1])

    def with_points(self, points: Array, replacements: "Stencils", size: int) -> "Stencils":
        """Return these stencils with those of some points replaced, on an axis of `size` samples."""
        width = max(self.weights.shape[1], replacements.weights.shape[1])
        merged = self._widened(width, size)
        replacements = replacements._widened(width, size)
        merged.start[points] = replacements.start
        merged.weights[points] = replacements.weights
        return merged

    def _widened(self, width: int, size: int) -> "Stencils":
        """Return a copy whose weights are padded with zeros to `width` taps."""
        start = np.minimum(self.start, size - width)
        weights = np.zeros((len(self.start), width))
        np.put_along_axis(weights, self.samples - start[:, None], self.weights, 1)
        return Stencils(start, weights)

    def with_slope(self, positions: Array, axis: Axis, symmetry: Symmetry) -> "Stencils":
        """Return the stencils corrected so that they also reproduce a field that rises linearly from the low wall.

        The even mirror image of such a field has a kink. At the surface of a solid, that would leave an error of first
        order in the cell size.
        """
        count = min(SLOPE_SAMPLES, self.weights.shape[1])
        if count < 2:
            return self
        depth = axis.sample_indices(symmetry.half)
        ramp = 2 / np.pi * (depth * sici(np.pi * depth)[0] + np.cos(np.pi * depth) / np.pi)  # |z| as a grid holds it
        window = (count - np.arange(count)) * symmetry.cell_fractions(axis.size)[:count]
        slope_weights = window * (ramp[:count] - np.average(ramp[:count], weights=window))
        slope_weights = slope_weights / (slope_weights @ ramp[:count])
        error_on_ramp = (self.weights * (axis.index(positions)[:, None] - ramp[self.samples])).sum(axis=1)
        weights = self.weights.copy()
        weights[:, :count] += np.outer(error_on_ramp * (self.start == 0), slope_weights)
        return Stencils(self.start, weights)

    def as_delta(self, axis: Axis, symmetry: Symmetry) -> "Stencils":
        """Return a delta function at each point, in 1/m.

        It is the transpose of the interpolation over the cells' lengths, which makes sources and receivers reciprocal.
        """
        lengths = axis.cell_size(axis.sample_indices(symmetry.half)) * axis.cell_norms(symmetry)
        return Stencils(self.start, self.weights / np.where(lengths > 0, lengths, np.inf)[self.samples])

    def matrix(self, size: int) -> scipy.sparse.csr_array:
        """Return the weights as a matrix, (point, sample), for an axis of `size` samples."""
        row_starts = np.arange(len(self.start) + 1) * self.weights.shape[1]
        entries = (self.weights.ravel(), self.samples.ravel(), row_starts)
        return scipy.sparse.csr_array(entries, shape=(len(self.start), size))


def spread(stencils: tuple[Stencils, ...], shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Return the point, the flat cell index and the weight of every nonzero product of the axes' weights."""
    count = len(stencils[0].start)
    cells = np.zeros((count, 1), dtype=np.int64)
    weights = np.ones((count, 1))
    for along_axis, size in zip(stencils, shape, strict=True):
        samples, axis_weights = _without_padding(along_axis)
        cells = (cells[:, :, None] * size + samples[:, None, :]).reshape(count, -1)
        weights = (weights[:, :, None] * axis_weights[:, None, :]).reshape(count, -1)
    points, taps = np.nonzero(weights)
    return points, cells[points, taps], weights[points, taps]


def _without_padding(stencils: Stencils) -> tuple[Array, Array]:
    """Return the samples and the weights, both (point, tap), with as few zero weights as one width for all allows.

    If one point's stencil wraps around a periodic axis, those of all points are as long as that axis.
    """
    is_zero = stencils.weights == 0
    width = np.count_nonzero(~is_zero, axis=1).max(initial=1)
    taps = np.argsort(is_zero, axis=1, kind="stable")[:, :width]
    return stencils.start[:, None] + taps, np.take_along_axis(stencils.weights, taps, 1)
