"""Summation-by-parts operators down one layer, on staggered rows. Lengths are in units of the regular spacing.

With f on nodes and g on half rows, and with e the first or the last node:

    f' on half rows = S f / Q        g' on nodes     = (-S^T g - e g(top) + e g(bottom)) / P
    f' on nodes     = N f / P        g' on half rows = H g / Q

    g on nodes      = M g / P        f on half rows  = M^T f / Q

N + N^T and H + H^T hold only the values at the two ends, so the transpose of each derivative is one too.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.polynomial import legendre

from wavegpu._basics.types import Array

RADIUS = 4  # pairs in the regular stencils (kRowRadius in the kernels)
BAND = 1.35  # the largest k h that is fitted: 4.65 points per wavelength
CORNER, EDGE = 8, 4  # rows at an end that have weights of their own; half rows that give the value on it
MIN_CELLS = 12  # between two closures

# Four rows crowd towards a surface, which makes Rayleigh waves 20 times as accurate. The moves come from a search
# that kept every weight of P and Q above 0.1, which protects the time step.
SHIFT = 0.8262  # how much closer to the surface the regular rows lie for it
NODE_MOVES, HALF_MOVES = (SHIFT, 0.1763, -0.0942, -0.0709), (0.3555, -0.1990, -0.2525, -0.0959)

_K = np.linspace(0.02, BAND, 40)
_IMPORTANCE = (2.5 * _K / BAND) ** 2 * np.exp(1 - (2.5 * _K / BAND) ** 2) + 0.05  # a Ricker spectrum, and a floor


def _exact_at_zero(responses: Array, at_zero: Array, weight: Array) -> Array:
    """Pairs whose weighted responses are nearest to 1, and are 1 for a constant."""
    rest = np.linalg.lstsq(
        (responses[:, 1:] - np.outer(responses[:, 0], at_zero[1:] / at_zero[0])) * weight[:, None],
        (1 - responses[:, 0] / at_zero[0]) * weight,
    )[0]
    return np.r_[(1 - rest @ at_zero[1:]) / at_zero[0], rest]


@cache
def derivative_pairs(staggered: bool) -> Array:
    x = np.arange(1, RADIUS + 1) - staggered / 2
    return _exact_at_zero(2 * np.sin(np.outer(_K, x)) / _K[:, None], 2 * x, _IMPORTANCE)


@lru_cache(32)
def midpoint_pairs(radius: int, kh: float) -> Array:
    """Those that interpolate waves up to `kh` midway between samples."""
    band = np.clip(kh, 0.25 * radius, 2.6) / BAND * _K
    return _exact_at_zero(2 * np.cos(np.outer(band, np.arange(radius) + 0.5)), np.full(radius, 2.0), _IMPORTANCE)


def midpoint_response(pairs: Array, kh: Array) -> Array:
    """What interpolating with those multiplies a wave by."""
    return 2 * np.cos(np.outer(kh, np.arange(len(pairs)) + 0.5)) @ pairs


class Stencil(Enum):
    """An interior stencil: what it computes, and on which rows the result lies."""

    DERIVATIVE_TO_HALVES = auto()
    DERIVATIVE_TO_NODES = auto()
    DERIVATIVE_UNSTAGGERED = auto()
    INTERPOLATION_TO_HALVES = auto()
    INTERPOLATION_TO_NODES = auto()


@lru_cache(16)
def interior_matrix(stencil: Stencil, rows: int, columns: int) -> scipy.sparse.csr_array:
    """Return the matrix that has an interior stencil on every row, cut off at the first and the last column."""
    k = np.arange(1, RADIUS + 1)
    sign = 1 if stencil in (Stencil.INTERPOLATION_TO_HALVES, Stencil.INTERPOLATION_TO_NODES) else -1
    pairs = midpoint_pairs(RADIUS, BAND) if sign > 0 else derivative_pairs(stencil != Stencil.DERIVATIVE_UNSTAGGERED)
    offsets = np.r_[k - stencil.name.endswith("NODES"), stencil.name.endswith("HALVES") - k]
    row, column = np.broadcast_arrays(np.arange(rows)[:, None], np.arange(rows)[:, None] + offsets)
    inside, values = (column >= 0) & (column < columns), np.broadcast_to(np.r_[pairs, sign * pairs], row.shape)
    return scipy.sparse.csr_array((values[inside], (row[inside], column[inside])), shape=(rows, columns))


class Closure(NamedTuple):
    """What a surface at the top adds to the regular operators."""

    P: Array
    Q: Array
    S: Array
    N: Array
    H: Array
    end: Array  # g(top) = end @ g


def _probes(z: Array) -> tuple[Array, Array]:
    """Values and slopes, (point, probe), of waves that travel and waves that decay. A constant counts most."""
    kz, weight = np.outer(z, _K), np.tile(_IMPORTANCE / _K, 3)
    values = np.c_[np.cos(kz), np.sin(kz), np.exp(-kz)] * weight
    slopes = np.c_[-np.sin(kz), np.cos(kz), -np.exp(-kz)] * weight * np.tile(_K, 3)
    return np.c_[values, np.full(len(z), 1e4)], np.c_[slopes, np.zeros(len(z))]


def _crowded(count: int, half: bool) -> Array:
    return np.arange(count) + half / 2 - SHIFT + np.pad(HALF_MOVES if half else NODE_MOVES, (0, count - 4))


def _solved(changes: Array, errors: Array, damping: float = 2e-3) -> Array:
    """The small mix of the `changes` that best cancels the errors."""
    matrix = np.vstack([changes.reshape(len(changes), -1).T, damping * np.eye(len(changes))])
    return np.linalg.lstsq(matrix, np.r_[-errors.ravel(), np.zeros(len(changes))])[0]


@cache
def closure() -> Closure:
    """Every condition is linear in the weights, so they follow by least squares."""
    c, n = CORNER, 2 * CORNER
    (f, df), (g, dg) = (_probes(_crowded(n, half)) for half in (False, True))
    stencil, same = (
        interior_matrix(Stencil.DERIVATIVE_TO_HALVES, n, n).toarray(),
        interior_matrix(Stencil.DERIVATIVE_UNSTAGGERED, n, n).toarray(),
    )
    upper = np.triu_indices(c, 1)

    def parts(x: Array) -> list[Array]:
        """For each of many vectors of unknowns."""
        p, q, s, end, *halves = np.split(x, np.cumsum([c, c, c * c, EDGE, len(upper[0])]), axis=1)
        skew = np.zeros((2, len(x), c, c))
        skew[:, :, upper[0], upper[1]] = halves
        return [p, q, s.reshape(-1, c, c), *(skew - skew.swapaxes(2, 3)), end]

    def added(x: Array) -> Array:
        p, q, s, on_nodes, on_halves, end = parts(x)
        weighted = p[..., None] * df[:c], q[..., None] * dg[:c]
        staggered = s @ f[:c] - weighted[1], -s.swapaxes(1, 2) @ g[:c] - weighted[0], end[:, None] @ g[:EDGE]
        return np.hstack(
            [*staggered, share * (on_nodes @ f[:c] - weighted[0]), share * (on_halves @ g[:c] - weighted[1])]
        )

    share, first, end = 0.1, np.eye(c)[:, :1], np.eye(EDGE)[0]  # the last two kinds act only through slopes
    unknowns = np.eye(2 * c + c * c + EDGE + 2 * len(upper[0]))
    for _ in range(2):  # H has the product of two ends, so it takes one of them from the round before
        errors = [(stencil @ f - dg)[:c], (-stencil.T @ g - df)[:c] - first * f[0], -f[:1]]
        errors += [share * ((same @ f - df)[:c] - first * f[0] / 2)]
        errors += [share * ((same @ g - dg)[:c] - np.pad(end, (0, c - EDGE))[:, None] * f[0] / 2)]
        p, q, s, on_nodes, on_halves, end = (a[0] for a in parts(_solved(added(unknowns), np.vstack(errors))[None]))
    end = np.pad(end, (0, c - EDGE))
    return Closure(p, q, s, on_nodes - first * first.T / 2, on_halves - np.outer(end, end) / 2, end)


@cache
def _interpolation() -> Array:
    """What a surface at the top adds to M. Neither it nor its transpose has to be exact, as both act through a tilt."""
    c, n, own = CORNER, 2 * CORNER, closure()
    f, g = (_probes(_crowded(n, half))[0] for half in (False, True))
    stencil, units = interior_matrix(Stencil.INTERPOLATION_TO_NODES, n, n).toarray(), np.eye(c * c).reshape(-1, c, c)
    errors = (stencil @ g)[:c] - (1 + own.P)[:, None] * f[:c], (stencil.T @ f)[:c] - (1 + own.Q)[:, None] * g[:c]
    return _solved(np.hstack([units @ g[:c], units.swapaxes(1, 2) @ f[:c]]), np.vstack(errors), 0.02).reshape(c, c)


@dataclass(frozen=True, eq=False)
class SbpOperators:
    """One layer's. Positions count from its top."""

    nodes: Array
    halves: Array
    P: Array
    Q: Array
    S: scipy.sparse.csr_array
    N: scipy.sparse.csr_array
    H: scipy.sparse.csr_array
    ends: Array  # (top and bottom, half row): the weights that give the value there
    closed: tuple[bool, bool] | None = None  # which ends have a closure; None for an element

    @property
    def M(self) -> scipy.sparse.csr_array:
        if self.closed is None:
            weights = lagrange(np.tile(self.halves, (len(self.nodes), 1)), self.nodes)
            return scipy.sparse.csr_array(self.P[:, None] * weights)
        matrix = interior_matrix(Stencil.INTERPOLATION_TO_NODES, len(self.nodes), len(self.halves))
        for high in np.flatnonzero(self.closed):
            matrix = matrix + _in_corner(_interpolation(), matrix.shape, high)
        return matrix


def _in_corner(values: Array, shape: tuple[int, int], high: Any) -> scipy.sparse.csr_array:
    rows, columns = (n - 1 - np.arange(CORNER) if high else np.arange(CORNER) for n in shape)
    return scipy.sparse.csr_array((values.ravel(), (rows.repeat(CORNER), np.tile(columns, CORNER))), shape=shape)


@lru_cache(64)
def finite_difference_layer(cells: int, top: bool, bottom: bool) -> SbpOperators:
    """With a closure at each end that is named. An open bottom has a half row after its last node."""
    own, counts = closure(), (cells + 1, cells + (not bottom))
    nodes, halves = (_crowded(n, bool(half)) if top else np.arange(n) + half / 2 for half, n in enumerate(counts))
    weights, ends = [np.ones(n) for n in counts], np.zeros((2, counts[1]))
    matrices = [
        interior_matrix(Stencil.DERIVATIVE_TO_HALVES, *counts[::-1]),
        *(interior_matrix(Stencil.DERIVATIVE_UNSTAGGERED, n, n) for n in counts),
    ]
    for high in np.flatnonzero([top, bottom]):
        near = [n - 1 - np.arange(CORNER) if high else np.arange(CORNER) for n in counts]
        weights[0][near[0]] += own.P
        weights[1][near[1]] += own.Q
        ends[high, near[1]] = own.end
        for m, corner in enumerate((own.S, own.N, own.H)):
            matrices[m] = matrices[m] + _in_corner((1 - 2 * high) * corner, matrices[m].shape, high)
    if bottom:
        nodes[:-5:-1] -= NODE_MOVES
        halves[:-5:-1] -= HALF_MOVES
    return SbpOperators(nodes, halves, *weights, *matrices, ends, (top, bottom))  # type: ignore[call-arg, arg-type]


@cache
def spectral_element(degree: int) -> SbpOperators:
    """One spectral element, as long as its degree: nodes at Lobatto's points, and half rows at Gauss's."""
    polynomial, scale = legendre.Legendre.basis(degree), degree / 2
    nodes, (halves, q) = np.r_[-1, polynomial.deriv().roots(), 1], legendre.leggauss(degree)
    p = 2 / (degree * (degree + 1) * polynomial(nodes) ** 2)

    def fitted(points: Array, at: Array, order: int) -> Array:
        return legendre.legval(at, legendre.legder(np.linalg.inv(legendre.legvander(points, len(points) - 1)), order)).T

    slopes = q[:, None] * fitted(nodes, halves, 1), p[:, None] * fitted(nodes, nodes, 1)
    matrices = map(scipy.sparse.csr_array, (*slopes, q[:, None] * fitted(halves, halves, 1)))
    ends = fitted(halves, np.array([-1.0, 1.0]), 0)
    return SbpOperators(scale * (nodes + 1), scale * (halves + 1), scale * p, scale * q, *matrices, ends)  # type: ignore[call-arg]


def cells_for(thickness: float) -> int:
    """Between two closures that are so many regular spacings apart."""
    return math.ceil(thickness + 2 * SHIFT - 1e-9)


@lru_cache(64)
def null_stresses(degree: int | None, top: bool, bottom: bool) -> Array:
    """(node, pattern): normal stresses that exert no vertical force, beside the named ends of an element or a closure.

    Each end whose motion is its own layer's has one. They are orthonormal, with the weights P.
    """
    rows = finite_difference_layer(4 * CORNER, True, True) if degree is None else spectral_element(degree)
    forces = rows.S.toarray()
    forces[:, 0] += top * rows.ends[0]
    forces[:, -1] -= bottom * rows.ends[1]
    patterns = np.linalg.svd(forces / np.sqrt(rows.P))[2][len(rows.P) - top - bottom :].T
    return patterns / np.sqrt(rows.P)[:, None]


@lru_cache(64)
def null_stress_filter(degree: int, top: bool, bottom: bool) -> Array:
    """Return the matrix that takes the `unfelt` patterns out of a normal stress on an element's nodes.

    Their sizes are read from the highest Legendre modes, so a stress of a lower degree passes unchanged. The patterns
    have a share in the lower modes too: to project them out would flatten the stress in a soil of two rows.
    """
    rows, patterns = spectral_element(degree), null_stresses(degree, top, bottom)
    modes = np.linalg.inv(legendre.legvander(2 * rows.nodes / degree - 1, degree))
    highest = modes[len(modes) - patterns.shape[1] :]
    return np.eye(len(modes)) - patterns @ np.linalg.solve(highest @ patterns, highest)


def lagrange(points: Array, at: Array) -> Array:
    """(place, point): the weights of the polynomial through each place's own `points`."""
    weights = np.ones((*at.shape, points.shape[-1]))
    for j in range(points.shape[-1]):
        apart = points - points[..., j : j + 1]
        apart[..., j] = 1
        factor = (at[..., None] - points[..., j : j + 1]) / apart
        factor[..., j] = 1
        weights *= factor
    return weights
