"""Summation-by-parts (SBP) operators along the vertical of one layer, on staggered rows.

A layer has rows of nodes, and half rows between them. Lengths are in units of the interior spacing. P and Q are the
diagonal norms (quadrature weights) of the nodes and of the half rows. With f on nodes, g on half rows, and e as the
unit vector of the first or the last node, the derivatives and the interpolations are:

    f' on half rows = S f / Q        g' on nodes     = (-S^T g - e g(top) + e g(bottom)) / P
    f' on nodes     = N f / P        g' on half rows = H g / Q

    g on nodes      = M g / P        f on half rows  = M^T f / Q

N + N^T and H + H^T hold only the values at the two ends, so the transpose of each derivative is a derivative too. That
is the discrete form of integration by parts, and it is why the scheme conserves energy.

A thick layer has finite differences, with a boundary operator (an SBP closure) at each end that lies on a surface. A
layer that is too thin for two of those is one spectral element, which has the same form.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import csr_array

from wavegpu._basics.types import Array

RADIUS = 4  # pairs of samples in an interior stencil (kRowRadius in the kernels)
BAND = 1.35  # the largest wavenumber times spacing (kh) that is fitted: 4.65 points per wavelength
BOUNDARY_ROWS = 8  # the rows at an end whose weights differ from the interior's
EXTRAPOLATION_ROWS = 4  # the half rows from which the value on an end is extrapolated
MIN_CELLS = 12  # the fewest cells between two boundary operators

# The first four rows crowd towards a surface, which makes Rayleigh waves 20 times as accurate. Their moves come from a
# search that kept every weight of P and Q above 0.1, which protects the time step.
SHIFT = 0.8262  # the interior rows lie this much closer to the surface than evenly spaced ones would
NODE_MOVES = (SHIFT, 0.1763, -0.0942, -0.0709)  # away from the surface, relative to the interior's even spacing
HALF_MOVES = (0.3555, -0.1990, -0.2525, -0.0959)

# Every fit is over these wavenumbers. Their weight is a Ricker wavelet's spectrum, with a floor.
_KH = np.linspace(0.02, BAND, 40)
_KH_WEIGHT = (2.5 * _KH / BAND) ** 2 * np.exp(1 - (2.5 * _KH / BAND) ** 2) + 0.05
# The weight of N and H in the fit, against 1 for S. They act only through the slopes of a curvilinear grid.
_UNSTAGGERED_WEIGHT = 0.1


# The interior stencils.


class Stencil(Enum):
    """An interior stencil: what it computes, and on which rows the result lies."""

    DERIVATIVE_TO_HALVES = auto()
    DERIVATIVE_TO_NODES = auto()
    DERIVATIVE_UNSTAGGERED = auto()
    INTERPOLATION_TO_HALVES = auto()
    INTERPOLATION_TO_NODES = auto()


@cache
def derivative_pairs(staggered: bool) -> Array:
    """Return the interior first derivative's weights for the differences across a point, nearest pair first."""
    distances = np.arange(1, RADIUS + 1) - (0.5 if staggered else 0.0)
    return _fit_pairs(2 * np.sin(np.outer(_KH, distances)) / _KH[:, None], 2 * distances)


@lru_cache(32)
def midpoint_pairs(radius: int, kh: float) -> Array:
    """Return the weights that interpolate waves up to `kh` midway between samples, nearest pair of samples first."""
    wavenumbers = np.clip(kh, 0.25 * radius, 2.6) / BAND * _KH
    return _fit_pairs(2 * np.cos(np.outer(wavenumbers, np.arange(radius) + 0.5)), np.full(radius, 2.0))


def midpoint_response(pairs: Array, kh: Array) -> Array:
    """Return the factor by which interpolation with `midpoint_pairs` multiplies a wave, for each `kh`."""
    return 2 * np.cos(np.outer(kh, np.arange(len(pairs)) + 0.5)) @ pairs


def _fit_pairs(responses: Array, at_zero: Array) -> Array:
    """Return the weights whose response is exactly 1 at kh = 0, and nearest to 1 over the band by least squares.

    `responses` is (wavenumber, pair): each pair's response over the exact one. `at_zero` is its limit at kh = 0. The
    condition there eliminates the first weight.
    """
    matrix = (responses[:, 1:] - np.outer(responses[:, 0], at_zero[1:] / at_zero[0])) * _KH_WEIGHT[:, None]
    right_side = (1 - responses[:, 0] / at_zero[0]) * _KH_WEIGHT
    others = np.linalg.lstsq(matrix, right_side)[0]
    return np.r_[(1 - others @ at_zero[1:]) / at_zero[0], others]


@lru_cache(16)
def interior_matrix(stencil: Stencil, rows: int, columns: int) -> csr_array:
    """Return the matrix that has an interior stencil on every row, cut off at the first and the last column."""
    if stencil in (Stencil.INTERPOLATION_TO_HALVES, Stencil.INTERPOLATION_TO_NODES):
        pairs = midpoint_pairs(RADIUS, BAND)
        weights = np.r_[pairs, pairs]
    else:
        pairs = derivative_pairs(staggered=stencil is not Stencil.DERIVATIVE_UNSTAGGERED)
        weights = np.r_[pairs, -pairs]

    # Half row i lies between the nodes i and i + 1.
    below = np.arange(1, RADIUS + 1)
    above = -below
    if stencil in (Stencil.DERIVATIVE_TO_NODES, Stencil.INTERPOLATION_TO_NODES):
        below = below - 1
    elif stencil in (Stencil.DERIVATIVE_TO_HALVES, Stencil.INTERPOLATION_TO_HALVES):
        above = above + 1

    row, column = np.broadcast_arrays(np.arange(rows)[:, None], np.arange(rows)[:, None] + np.r_[below, above])
    inside = (column >= 0) & (column < columns)
    values = np.broadcast_to(weights, row.shape)
    return csr_array((values[inside], (row[inside], column[inside])), shape=(rows, columns))


# The boundary operator at a surface.


class BoundaryOperator(NamedTuple):
    """What a surface at the top adds to the first BOUNDARY_ROWS rows and columns of the interior operators.

    In the interior, P and Q are 1. At the bottom, the rows and columns are reversed, and the derivatives change sign.
    """

    P: Array
    Q: Array
    S: Array
    N: Array
    H: Array
    extrapolation: Array  # g(top) = extrapolation @ g


@cache
def boundary_operator() -> BoundaryOperator:
    """Fit the boundary operator to the test waves. Each condition is linear in the weights, so least squares do it."""
    count = BOUNDARY_ROWS
    size = 2 * count  # enough rows that the interior stencil is whole on the boundary rows
    f, df = _test_waves(_positions_below_surface(size, half=False))
    g, dg = _test_waves(_positions_below_surface(size, half=True))
    staggered = interior_matrix(Stencil.DERIVATIVE_TO_HALVES, size, size).toarray()
    unstaggered = interior_matrix(Stencil.DERIVATIVE_UNSTAGGERED, size, size).toarray()
    e = np.eye(count)[:, :1]
    on_surface = f[0]

    # There are five conditions: S f = Q f', -S^T g - e g(top) = P g', extrapolation @ g = g(top), N f = P f' and
    # H g = Q g'. The test waves are the same on both kinds of row, so f' on the half rows is dg, and g' on nodes is df.
    unit = _unpack_unknowns(np.eye(sum(_UNKNOWN_COUNTS)))
    p_df = unit.P[..., None] * df[:count]
    q_dg = unit.Q[..., None] * dg[:count]
    effect_of_each_unknown = np.hstack(
        [
            unit.S @ f[:count] - q_dg,
            -unit.S.swapaxes(1, 2) @ g[:count] - p_df,
            unit.extrapolation[:, None] @ g[:EXTRAPOLATION_ROWS],
            _UNSTAGGERED_WEIGHT * (unit.N @ f[:count] - p_df),
            _UNSTAGGERED_WEIGHT * (unit.H @ g[:count] - q_dg),
        ]
    )

    # The symmetric part of H is the product of two extrapolations, so one of them is taken from the round before.
    extrapolation = np.eye(count)[0]
    for _ in range(2):
        residuals_of_interior = np.vstack(
            [
                (staggered @ f - dg)[:count],
                (-staggered.T @ g - df)[:count] - e * on_surface,
                -on_surface,
                _UNSTAGGERED_WEIGHT * ((unstaggered @ f - df)[:count] - e * on_surface / 2),
                _UNSTAGGERED_WEIGHT * ((unstaggered @ g - dg)[:count] - extrapolation[:, None] * on_surface / 2),
            ]
        )
        unknowns = _damped_least_squares(effect_of_each_unknown, residuals_of_interior, damping=2e-3)
        fit = BoundaryOperator(*(part[0] for part in _unpack_unknowns(unknowns[None])))
        extrapolation = np.pad(fit.extrapolation, (0, count - EXTRAPOLATION_ROWS))
    return fit._replace(
        N=fit.N - e * e.T / 2, H=fit.H - np.outer(extrapolation, extrapolation) / 2, extrapolation=extrapolation
    )


# The unknowns of that fit are P, Q, S, the extrapolation, and the upper triangles of the skew parts of N and H.
_TRIANGLE = BOUNDARY_ROWS * (BOUNDARY_ROWS - 1) // 2
_UNKNOWN_COUNTS = (BOUNDARY_ROWS, BOUNDARY_ROWS, BOUNDARY_ROWS**2, EXTRAPOLATION_ROWS, _TRIANGLE, _TRIANGLE)


def _unpack_unknowns(vectors: Array) -> BoundaryOperator:
    """Split vectors of unknowns, (vector, unknown), into arrays by vector. N and H are only their skew parts."""
    p, q, s, extrapolation, n_triangle, h_triangle = np.split(vectors, np.cumsum(_UNKNOWN_COUNTS[:-1]), axis=1)
    s = s.reshape(-1, BOUNDARY_ROWS, BOUNDARY_ROWS)
    return BoundaryOperator(p, q, s, _skew_matrices(n_triangle), _skew_matrices(h_triangle), extrapolation)


def _skew_matrices(triangles: Array) -> Array:
    """Return skew-symmetric matrices, given the entries above the diagonal of each."""
    rows, columns = np.triu_indices(BOUNDARY_ROWS, 1)
    upper = np.zeros((len(triangles), BOUNDARY_ROWS, BOUNDARY_ROWS))
    upper[:, rows, columns] = triangles
    return upper - upper.swapaxes(1, 2)


@cache
def _boundary_interpolation() -> Array:
    """Return what a surface at the top adds to M, from the conditions M g = P g and M^T f = Q f on the test waves.

    Neither has to hold exactly, since both interpolations act only through slopes.
    """
    count = BOUNDARY_ROWS
    size = 2 * count
    boundary = boundary_operator()
    f, _ = _test_waves(_positions_below_surface(size, half=False))
    g, _ = _test_waves(_positions_below_surface(size, half=True))
    interior = interior_matrix(Stencil.INTERPOLATION_TO_NODES, size, size).toarray()
    unit = np.eye(count * count).reshape(-1, count, count)
    effect_of_each_unknown = np.hstack([unit @ g[:count], unit.swapaxes(1, 2) @ f[:count]])
    on_nodes = (interior @ g)[:count] - (1 + boundary.P)[:, None] * f[:count]
    on_halves = (interior.T @ f)[:count] - (1 + boundary.Q)[:, None] * g[:count]
    unknowns = _damped_least_squares(effect_of_each_unknown, np.vstack([on_nodes, on_halves]), damping=0.02)
    return unknowns.reshape(count, count)


def _positions_below_surface(count: int, half: bool) -> Array:
    """Return the distances from a surface of the first `count` nodes, or half rows."""
    offset, moves = (0.5, HALF_MOVES) if half else (0.0, NODE_MOVES)
    return np.arange(count) + offset - SHIFT + np.pad(moves, (0, count - len(moves)))


def _test_waves(z: Array) -> tuple[Array, Array]:
    """Return the weighted values and derivatives, each (point, wave), of the functions that a boundary is fitted to.

    Those are waves that travel, waves that decay with depth as a Rayleigh wave does, and a constant, which counts most.
    """
    kz = np.outer(z, _KH)
    weight = np.tile(_KH_WEIGHT / _KH, 3)
    values = np.c_[np.cos(kz), np.sin(kz), np.exp(-kz)] * weight
    derivatives = np.c_[-np.sin(kz), np.cos(kz), -np.exp(-kz)] * weight * np.tile(_KH, 3)
    return np.c_[values, np.full(len(z), 1e4)], np.c_[derivatives, np.zeros(len(z))]


def _damped_least_squares(effects: Array, residuals: Array, damping: float) -> Array:
    """Return the x that minimises |residuals + sum_i x_i effects[i]|^2 + |damping x|^2."""
    count = len(effects)
    matrix = np.vstack([effects.reshape(count, -1).T, damping * np.eye(count)])
    return np.linalg.lstsq(matrix, np.r_[-residuals.ravel(), np.zeros(count)])[0]


# The operators of a whole layer.


@dataclass(frozen=True, eq=False)
class SbpOperators:
    """The rows and the operators of one layer, under the names that the module's docstring gives them."""

    nodes: Array  # the positions of the nodes, counted from the layer's top
    halves: Array  # the positions of the half rows
    P: Array
    Q: Array
    S: csr_array
    N: csr_array
    H: csr_array
    ends: Array  # (top and bottom, half row): the weights that extrapolate to that end, or zeros if it is open
    on_surface: tuple[bool, bool] | None = None  # whether each end has a boundary operator; None for a spectral element

    @property
    def M(self) -> csr_array:
        """The interpolation from the half rows to the nodes, times P."""
        if self.on_surface is None:
            weights = lagrange(np.tile(self.halves, (len(self.nodes), 1)), self.nodes)
            return csr_array(self.P[:, None] * weights)
        matrix = interior_matrix(Stencil.INTERPOLATION_TO_NODES, len(self.nodes), len(self.halves))
        for at_bottom, on_surface in zip((False, True), self.on_surface, strict=True):
            if on_surface:
                matrix = _add_to_corner(matrix, _boundary_interpolation(), at_bottom)
        return matrix


@lru_cache(64)
def finite_difference_layer(cells: int, top: bool, bottom: bool) -> SbpOperators:
    """Return the operators of a thick layer, with a boundary operator at its `top`, at its `bottom`, or at both.

    An end without one is open: the interior stencil is cut off there. An open bottom has a half row after its last
    node.
    """
    node_count = cells + 1
    half_count = cells if bottom else cells + 1
    if top:
        nodes = _positions_below_surface(node_count, half=False)
        halves = _positions_below_surface(half_count, half=True)
    else:
        nodes = np.arange(node_count, dtype=float)
        halves = np.arange(half_count) + 0.5
    if bottom:
        nodes[::-1][: len(NODE_MOVES)] -= NODE_MOVES
        halves[::-1][: len(HALF_MOVES)] -= HALF_MOVES

    P = np.ones(node_count)
    Q = np.ones(half_count)
    S = interior_matrix(Stencil.DERIVATIVE_TO_HALVES, half_count, node_count)
    N = interior_matrix(Stencil.DERIVATIVE_UNSTAGGERED, node_count, node_count)
    H = interior_matrix(Stencil.DERIVATIVE_UNSTAGGERED, half_count, half_count)
    ends = np.zeros((2, half_count))
    boundary = boundary_operator()
    for at_bottom, on_surface, extrapolation in zip((False, True), (top, bottom), ends, strict=True):
        if not on_surface:
            continue
        P[_boundary_indices(node_count, at_bottom)] += boundary.P
        Q[_boundary_indices(half_count, at_bottom)] += boundary.Q
        extrapolation[_boundary_indices(half_count, at_bottom)] = boundary.extrapolation
        sign = -1 if at_bottom else 1
        S = _add_to_corner(S, sign * boundary.S, at_bottom)
        N = _add_to_corner(N, sign * boundary.N, at_bottom)
        H = _add_to_corner(H, sign * boundary.H, at_bottom)
    return SbpOperators(nodes, halves, P, Q, S, N, H, ends, on_surface=(top, bottom))


def _boundary_indices(count: int, at_bottom: bool) -> Array:
    """Return the indices of the boundary rows among `count` rows, from the surface inwards."""
    return count - 1 - np.arange(BOUNDARY_ROWS) if at_bottom else np.arange(BOUNDARY_ROWS)


def _add_to_corner(matrix: csr_array, block: Array, at_bottom: bool) -> csr_array:
    """Return a matrix with a block added to its first rows and columns, or reversed to its last."""
    rows, columns = (_boundary_indices(count, at_bottom) for count in matrix.shape)
    places = (rows.repeat(BOUNDARY_ROWS), np.tile(columns, BOUNDARY_ROWS))
    return matrix + csr_array((block.ravel(), places), shape=matrix.shape)


@cache
def spectral_element(degree: int) -> SbpOperators:
    """Return the operators of a thin layer: one spectral element, whose length equals its polynomial degree.

    Its nodes are the Gauss-Lobatto-Legendre points, and its half rows are the Gauss-Legendre points.
    """
    polynomial = legendre.Legendre.basis(degree)
    nodes = np.r_[-1, polynomial.deriv().roots().real, 1]
    node_weights = 2 / (degree * (degree + 1) * polynomial(nodes) ** 2)
    halves, half_weights = legendre.leggauss(degree)
    scale = degree / 2  # from the interval -1 to 1, on which those are defined
    return SbpOperators(
        nodes=scale * (nodes + 1),
        halves=scale * (halves + 1),
        P=scale * node_weights,
        Q=scale * half_weights,
        S=csr_array(half_weights[:, None] * _polynomial_matrix(nodes, halves, order=1)),
        N=csr_array(node_weights[:, None] * _polynomial_matrix(nodes, nodes, order=1)),
        H=csr_array(half_weights[:, None] * _polynomial_matrix(halves, halves, order=1)),
        ends=_polynomial_matrix(halves, np.array([-1.0, 1.0]), order=0),
    )


def _polynomial_matrix(points: Array, at: Array, order: int) -> Array:
    """Return the matrix, (at, point), from values on `points` to a derivative of the polynomial through them."""
    to_legendre_modes = np.linalg.inv(legendre.legvander(points, len(points) - 1))
    return legendre.legval(at, legendre.legder(to_legendre_modes, order)).T


def cells_for(thickness: float) -> int:
    """Return the fewest cells for a layer with two boundary operators that is `thickness` interior spacings thick."""
    return math.ceil(thickness + 2 * SHIFT - 1e-9)


@lru_cache(64)
def null_stresses(degree: int | None, top: bool, bottom: bool) -> Array:
    """Return the patterns of normal stress, (node, pattern), that exert no vertical force.

    They belong to a spectral element of this `degree`, or with None to a layer that has boundary operators. There is
    one for each end whose motion is this layer's rather than a neighbour's: `top` and `bottom` say which ends those
    are. The patterns are orthonormal under the norm P.
    """
    layer = (
        finite_difference_layer(4 * BOUNDARY_ROWS, top=True, bottom=True)
        if degree is None
        else spectral_element(degree)
    )
    forces = layer.S.toarray()
    if top:
        forces[:, 0] += layer.ends[0]
    if bottom:
        forces[:, -1] -= layer.ends[1]
    count = int(top) + int(bottom)
    patterns = np.linalg.svd(forces / np.sqrt(layer.P)).Vh[len(layer.P) - count :].T
    return patterns / np.sqrt(layer.P)[:, None]


@lru_cache(64)
def null_stress_filter(degree: int, top: bool, bottom: bool) -> Array:
    """Return the matrix that takes the `null_stresses` out of a normal stress on a spectral element's nodes.

    Their sizes are read from the highest Legendre modes, so a stress of a lower degree passes unchanged. The patterns
    have a share in the lower modes too: to project them out would flatten the stress in a soil of two rows.
    """
    patterns = null_stresses(degree, top, bottom)
    to_modes = np.linalg.inv(legendre.legvander(2 * spectral_element(degree).nodes / degree - 1, degree))
    to_highest_modes = to_modes[len(to_modes) - patterns.shape[1] :]
    return np.eye(len(to_modes)) - patterns @ np.linalg.solve(to_highest_modes @ patterns, to_highest_modes)


def lagrange(points: Array, at: Array) -> Array:
    """Return the weights, (place, point), of Lagrange interpolation to the places `at`.

    `points` is (place, point), so each place may have different points.
    """
    weights = np.ones((*at.shape, points.shape[-1]))
    for j in range(points.shape[-1]):
        point = points[..., j : j + 1]
        distances = points - point
        distances[..., j] = 1
        factor = (at[..., None] - point) / distances
        factor[..., j] = 1
        weights *= factor
    return weights
