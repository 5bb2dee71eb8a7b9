"""Links between the rows of a thin column, which keep it from ringing faster than the time step allows.

A link is a compliance for the difference between two rows' stresses. With D as the rows' own compliances and L as the
links, a stress rate q becomes F (2 q - F q), where F = (D + L)^-1 D. The second solve undoes the error of the first, so
a wave of angular frequency w changes only by (w t)^4, for the links' time t. The law stays symmetric and positive. It
is akin to the selective mass scaling of thin shells (Olovsson, Simonsson and Unosson 2005).

The first axis of every array here counts the rows. Link number i joins row i to the row above, or for i = 0 to zero.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavegpu._basics.types import Array

UNLINKED_SHARE = 0.2  # rows need no links if a wave crosses no more than this share of one in the links' time
FIRST_GAP = 0.05  # in rows. It ties the first stress to zero, as the extrapolation to the ground has large weights
_NO_STIFFNESS = 1e-9  # of the first modulus, below which what remains of another is rounding


def link_compliances(time: float, spacings: Array, positions: Array, pull: Array, rho: Array, modulus: Array) -> Array:
    """Return the links for one stress, in m/Pa.

    Args:
        time: in seconds. No column rings through more than a few radians in that time.
        spacings: the metres between the regular rows, at each row.
        positions: of the rows, in regular spacings.
        pull: in 1/m, how strongly the stress pulls across the rows. It is 1 / spacing for one on a horizontal plane.
        rho: the density.
        modulus: the stress's modulus, which may be zero.
    """
    gaps = np.r_[FIRST_GAP, np.diff(positions)].reshape(-1, *[1] * (np.ndim(modulus) - 1))
    own = UNLINKED_SHARE**2 * spacings / np.where(modulus > 0, modulus, np.inf)
    return np.asarray(np.maximum(time**2 * pull / rho - own, 0) / (2 * gaps))


class Sweeps(NamedTuple):
    """The weights that apply F. Going down, w = own q + above w[i - 1]. Going up, F q = w + below (F q)[i + 1]."""

    own: Array
    above: Array
    below: Array

    @classmethod
    def of(cls, stiffnesses: Array, links: Array) -> "Sweeps":
        """Return those for rows with the stiffnesses 1 / D. A row that has none keeps its rate."""
        next_links = np.concatenate([links[1:], 0 * links[:1]])
        own, above, below = np.empty((3, *links.shape))
        kept: Array | float = 1.0  # of the link above, once the rows above have been eliminated
        for row, stiffness in enumerate(stiffnesses):
            held = 1 + stiffness * links[row] * kept
            own[row] = 1 / (held + stiffness * next_links[row])
            above[row], below[row] = own[row] * stiffness * (links[row], next_links[row])
            kept = own[row] * held
        return cls(own, above, below)

    def _solved(self, rates: Array) -> Array:
        values = self.own * rates
        for row in range(1, len(values)):
            values[row] += self.above[row] * values[row - 1]
        for row in reversed(range(len(values) - 1)):
            values[row] += self.below[row] * values[row + 1]
        return np.asarray(values)

    def __call__(self, rates: Array) -> Array:
        """Return what the links make of a stress's rates."""
        return self._solved(2 * rates - self._solved(rates))


def uncoupled(law: Sequence[Sequence[Array]]) -> tuple[list[Array], dict[tuple[int, int], Array]]:
    """Return d and the lower triangle of M, for a symmetric law that is M diag(d) M^T, where M has a unit diagonal.

    Each of the stresses M^-1 s then has a modulus d, and a strain of its own.
    """
    rest = {(i, j): law[i][j] for i in range(len(law)) for j in range(i + 1)}
    moduli, lower = [], {}
    for j in range(len(law)):
        is_stiff = np.abs(rest[j, j]) > _NO_STIFFNESS * np.abs(law[0][0])
        moduli.append(np.where(is_stiff, rest[j, j], 0))
        for i in range(j + 1, len(law)):
            lower[i, j] = rest[i, j] / np.where(is_stiff, rest[j, j], np.inf)
            for k in range(j + 1, i + 1):
                rest[i, k] = rest[i, k] - lower[i, j] * rest[k, j]
    return moduli, lower
