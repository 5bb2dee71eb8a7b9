"""The matrices by which a tier reads the rows of its neighbour, along one horizontal axis.

Towards the finer tier this is an interpolation P. Towards the coarser it is P's transpose, weighted by the cells'
widths. Forces then stay minus the transpose of the strains, so that energy is conserved and the step is not shortened.
"""

import numpy as np
from scipy.sparse import csr_array

from wavegpu._grid.axis import Axis
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._numerics.sinc import Sinc

RADIUS = 4  # the coarse columns to either side that a fine one is interpolated from. With 2 a cut echoes 0.4%


def to_finer(coarse: Axis, fine: Axis, symmetry: Symmetry, kh: float) -> csr_array:
    """Return the matrix, (fine, coarse), that interpolates waves up to `kh` on the coarse axis."""
    indices, positions = coarse.positions_with_absorbers
    places = np.interp(
        np.interp(fine.sample_indices(symmetry.half), *fine.positions_with_absorbers), positions, indices
    )
    places = np.round(places - coarse.sample_indices(symmetry.half)[0], 9)
    samples = np.floor(places).astype(int)[:, None] + np.arange(1 - RADIUS, 1 + RADIUS)
    weights = Sinc(RADIUS, beta=RADIUS * (np.pi - kh))(samples - places[:, None])
    weights[np.abs(weights) < 1e-15] = 0
    weights /= weights.sum(axis=1, keepdims=True)

    samples, signs = symmetry.fold(samples, coarse.size)
    weights *= signs * symmetry.free_samples(coarse.size)[samples] * symmetry.free_samples(fine.size)[:, None]
    rows, taps = np.nonzero(weights)
    return csr_array((weights[rows, taps], (rows, samples[rows, taps])), (fine.size, coarse.size))


def to_coarser(coarse: Axis, fine: Axis, symmetry: Symmetry, kh: float) -> csr_array:
    """Return the matrix, (coarse, fine), that is the transpose of `to_finer` under the cells' widths."""
    coarse_widths, fine_widths = (
        axis.cell_size(axis.sample_indices(symmetry.half)) * symmetry.cell_fractions(axis.size)
        for axis in (coarse, fine)
    )
    return csr_array(to_finer(coarse, fine, symmetry, kh).T * fine_widths / coarse_widths[:, None])
