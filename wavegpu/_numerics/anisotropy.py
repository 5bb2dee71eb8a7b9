"""The stiffness of anisotropic media, their speeds over all directions, and averages of their parameters.

A medium keeps its anisotropy beside vp, vs and density, as "extras": arrays of numbers without a unit, by name.

- A transversely isotropic solid has Thomsen's parameters, and the tilt and azimuth of its axis in degrees.
- A general solid has "c11" to "c66". Each is that stiffness over the geometric mean of two moduli, one for each of its
  indices: the P modulus for 1 to 3, and the shear modulus for 4 to 6.
- A pseudo-acoustic medium has EXCESS = sqrt(1 + 2 delta) - 1, ANELLIPTIC = 2 (epsilon - delta), and the two angles.

Layered cells have the extras of `laminates` too, whose stiffness adds to that of the others.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import combinations, combinations_with_replacement, product
from typing import Any

import numpy as np

from wavegpu._basics.traced import plain
from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import (
    ANGLES,
    ROUNDING,
    STIFFNESSES,
    STRENGTHS,
    THOMSEN,
    VOIGT,
    complete_stiffness,
    thomsen_moduli,
)
from wavegpu._numerics.arrays import elementwise
from wavegpu._numerics.laminates import ALONG, Laminate

EXCESS = "excess"
ANELLIPTIC = "anelliptic"
NAMES = frozenset((*THOMSEN, *STIFFNESSES, EXCESS, ANELLIPTIC))  # the extras that describe anisotropy
FAINT = 0.0037  # a cell whose parameters add up to less than this in size counts as isotropic

# The speeds of a general solid are sampled in this many directions.
_DIRECTIONS_2D = 36
_DIRECTIONS_3D = 160
_SAMPLING_MARGIN = 0.02  # how far its moduli may go beyond the sampled extremes, between those directions
_SLOWEST_SHARE = 1e-4  # of the shear modulus: the floor under a solid's least modulus

Extras = Mapping[str, Array]


def extras_of(arrays: Extras, solid: bool, ndim: int) -> dict[str, Array]:
    """Return a medium's extras for a model's anisotropic arrays, which are stiffnesses in Pa or Thomsen's parameters.

    `solid` is whether the model has vs.
    """
    if "c11" in arrays:
        c = complete_stiffness(arrays, ndim)
        return {
            name: elementwise(partial(_relative_stiffness, name), values, c["c33"], c["c55"])
            for name, values in c.items()
        }
    if solid or not arrays:
        return dict(arrays)
    shape = next(iter(arrays.values())).shape
    zero = elementwise(np.zeros_like, np.broadcast_to(np.float32(0), shape))
    epsilon = arrays.get("epsilon", zero)
    delta = arrays.get("delta", zero)
    extras = {
        EXCESS: elementwise(lambda delta: np.sqrt(np.maximum(1 + 2 * delta, 0)) - 1, delta),
        ANELLIPTIC: elementwise(lambda epsilon, delta: np.maximum(2 * (epsilon - delta), 0), epsilon, delta),
    }
    return extras | {name: arrays[name] for name in ANGLES if name in arrays}


def _relative_stiffness(name: str, values: Array, modulus: Array, mu: Array) -> Array:
    """Return the stiffness `name`, such as "c15", over the geometric mean of the moduli that belong to its indices.

    In a fluid that mean may be zero. There it is 1 for the stiffnesses that an isotropic solid has, and else 0.
    """
    shear_indices = sum(index > "3" for index in name[1:])
    scale = np.where(mu > 0, modulus ** (1 - shear_indices / 2) * np.maximum(mu, 0) ** (shear_indices / 2), 1)
    is_in_isotropic_solid = shear_indices == 0 or name[1] == name[2]
    return np.where(mu > 0, values / scale, values.dtype.type(is_in_isotropic_solid))


def symmetry_axis(extras: Extras) -> dict[str, Any]:
    """Return the components "x", "y" and "z" of the unit vector along the axis of symmetry."""
    tilt = np.radians(extras.get("tilt", 0.0))
    azimuth = np.radians(extras.get("azimuth", 0.0))
    return {"x": np.sin(tilt) * np.cos(azimuth), "y": np.sin(tilt) * np.sin(azimuth), "z": np.cos(tilt)}


def is_tilted(extras: Extras) -> bool:
    """Return whether a shear strain causes any stress but the same component, as it does under a tilted axis."""
    if "c11" in extras:
        couplings = (values for name, values in extras.items() if name[2] > "3" and name[1] != name[2])
        return any(np.abs(values).max() > ROUNDING for values in couplings)
    angles = (extras[name] for name in ANGLES if name in extras)
    return any(np.abs(np.sin(np.radians(2 * angle))).max() > 4 * ROUNDING for angle in angles)


def average_parameters(extras: Extras, mean: Callable[[Array], Array]) -> dict[str, Array]:
    """Return the anisotropic extras after the averaging filter `mean`.

    The filter must have positive weights, which keeps a stiffness positive definite. An axis n is the same as -n, so
    varying angles are not averaged themselves: the mean axis is the principal axis of the mean of the tensor n n.
    """
    means = {name: mean(values) for name, values in extras.items() if name in NAMES}
    angles_vary = any(any(extras[name].strides) for name in ANGLES if name in extras)
    if not angles_vary:
        return means

    # An isotropic cell's axis means nothing. The others count alike, so that a change of their strength turns no axis.
    strength = sum(np.abs(plain(extras[name])) for name in means if name not in ANGLES)
    weight = np.where(strength > FAINT, np.float32(1), np.float32(1e-4))
    axis = symmetry_axis(extras)
    moments = {a + b: mean(weight * axis[a] * axis[b]) for a, b in combinations_with_replacement("xyz", 2)}
    if "azimuth" not in extras:
        return means | {"tilt": np.degrees(np.arctan2(2 * moments["xz"], moments["zz"] - moments["xx"])) / 2}
    columns = [np.stack([moments[_sorted_pair(a + b)] for a in "xyz"], -1) for b in "xyz"]
    principal_axis = np.linalg.eigh(np.stack(columns, -1)).eigenvectors[..., -1]
    x, y, z = np.moveaxis(principal_axis, -1, 0)
    return means | {"tilt": np.degrees(np.arctan2(np.hypot(x, y), z)), "azimuth": np.degrees(np.arctan2(y, x))}


def _sorted_pair(axes: str) -> str:
    """Return two axes in alphabetical order, as the components of a symmetric tensor are named."""
    return "".join(sorted(axes))


@dataclass(frozen=True, eq=False)
class Stiffness:
    """The stiffness tensor of some cells, in the unit of their moduli. The arrays broadcast against each other."""

    modulus: Array  # rho vp^2, along the axis of symmetry
    mu: Array  # rho vs^2, along that axis
    extras: Extras
    ndim: int = 2  # 3-D has more strains than 2-D, and their energy must be positive too

    def __getitem__(self, axes: str) -> Any:
        """Return a component of the tensor, by four axes such as "xxzx"."""
        if NAMES.isdisjoint(self.extras):
            component = self._isotropic_component(axes)
        elif "c11" in self.extras:
            component = self._general_component(axes)
        else:
            component = self._transversely_isotropic_component(axes)
        return component + self._laminate[axes] if self._laminate else component

    @cached_property
    def _laminate(self) -> Laminate | None:
        return Laminate(self.modulus, self.mu, self.extras) if ALONG in self.extras else None

    def _isotropic_component(self, axes: str) -> Any:
        a, b, c, d = tuple(axes)
        is_normal = int(a == b and c == d)
        return self.modulus * is_normal + self.mu * ((a == c and b == d) + (a == d and b == c) - 2 * is_normal)

    def _general_component(self, axes: str) -> Any:
        i, j = sorted(VOIGT.index(_sorted_pair(pair)) + 1 for pair in (axes[:2], axes[2:]))
        if j <= 3:
            scale = self.modulus
        elif i <= 3:
            scale = np.sqrt(self.modulus * self.mu)
        else:
            scale = self.mu
        return scale * np.where(self.mu > 0, self.extras.get(f"c{i}{j}", 0), 1)

    def _transversely_isotropic_component(self, axes: str) -> Any:
        """Return C_abcd from the form that holds for any unit axis n, with D as Kronecker's delta:

        (c11 + c33 - 2 c13 - 4 c44) n_a n_b n_c n_d + (c11 - 2 c66) D_ab D_cd + c66 (D_ac D_bd + D_ad D_bc)
        + (c13 - c11 + 2 c66) (D_ab n_c n_d + D_cd n_a n_b)
        + (c44 - c66) (D_ac n_b n_d + D_ad n_b n_c + D_bc n_a n_d + D_bd n_a n_c)
        """
        c11, c13, c66 = self._transverse_moduli
        n = self._axis
        a, b, c, d = tuple(axes)
        total = (c11 + self.modulus - 2 * c13 - 4 * self.mu) * n[a] * n[b] * n[c] * n[d]
        total = total + (c11 - 2 * c66) * (a == b and c == d) + c66 * ((a == c and b == d) + (a == d and b == c))
        normal_factor = c13 - c11 + 2 * c66
        shear_factor = self.mu - c66
        for p, q, r, s in ((a, b, c, d), (c, d, a, b)):
            if p == q:
                total = total + normal_factor * n[r] * n[s]
        for p, q, r, s in ((a, c, b, d), (a, d, b, c), (b, c, a, d), (b, d, a, c)):
            if p == q:
                total = total + shear_factor * n[r] * n[s]
        return total

    @cached_property
    def _axis(self) -> dict[str, Any]:
        return symmetry_axis(self.extras)

    @cached_property
    def _transverse_moduli(self) -> tuple[Any, Any, Any]:
        """c11, c13 and c66 in the frame of the axis of symmetry, where c33 is `modulus` and c44 is `mu`.

        Averaged parameters may have left the range in which the strain energy is positive, so they are brought back.
        """
        if EXCESS in self.extras:
            nmo_ratio = 1 + self.extras[EXCESS]  # the normal-moveout speed over the axial speed
            return self.modulus * (nmo_ratio**2 + self.extras[ANELLIPTIC]), self.modulus * nmo_ratio, 0 * self.modulus
        strengths = [self.extras.get(name, 0) * (self.mu > 0) for name in STRENGTHS]  # a fluid is isotropic
        c11, c13, c66 = thomsen_moduli(self.modulus, self.mu, *strengths)
        is_3d = self.ndim == 3
        if is_3d:
            c66 = np.minimum(c66, 0.999 * c11)
        largest_c13 = np.sqrt((c11 - c66 * is_3d) * self.modulus)
        is_allowed = (np.abs(c13) < largest_c13) | (self.mu == 0)
        return c11, np.where(is_allowed, c13, 0.99 * np.sign(c13) * largest_c13), c66

    def matrix(self, pairs: list[str]) -> Array:
        """Return the Voigt matrix, (cell..., stress, strain), for components such as ["xx", "zz", "xz"].

        It acts on engineering strains: a shear strain is the sum of two derivatives, without the factor 1/2.
        """
        components = {}
        for first, second in combinations_with_replacement(pairs, 2):
            components[first, second] = components[second, first] = self[first + second]
        entries = np.broadcast_arrays(*(components[stress, strain] for stress, strain in product(pairs, repeat=2)))
        return np.stack(entries, -1).reshape(*entries[0].shape, len(pairs), len(pairs))

    def extremes(self) -> tuple[Array, Array]:
        """Return each cell's least and largest rho v^2, where v is the phase velocity of any wave in any direction."""
        if "c11" in self.extras:
            return self._sampled_extremes()
        if NAMES.isdisjoint(self.extras):
            least, largest = np.where(self.mu > 0, self.mu, self.modulus), self.modulus
        else:
            least, largest = self._transversely_isotropic_extremes()
        return least, largest + self._laminate.most_added if self._laminate else largest

    def _transversely_isotropic_extremes(self) -> tuple[Array, Array]:
        """Return the extremes in closed form.

        With s as the squared sine of the angle from the axis, the qP and the qSV wave have
        rho v^2 = c33 (1 + c44 / c33 + slope s +- sqrt(q0 + q1 s + q2 s^2)) / 2. The SH wave lies between c44 and c66.
        """
        c11, c13, c66 = self._transverse_moduli
        c33 = self.modulus
        c44 = self.mu
        slope = (c11 - c33) / c33
        spread = (c11 + c33 - 2 * c44) / c33
        coupling = 4 * ((c13 + c44) / c33) ** 2
        q0 = (1 - c44 / c33) ** 2
        q1 = coupling - 2 * spread * (1 - c44 / c33)
        q2 = spread**2 - coupling
        with np.errstate(all="ignore"):
            shift = np.abs(slope) * np.sqrt((q1**2 - 4 * q2 * q0) / (slope**2 - q2))
            stationary_points = [np.nan_to_num((sign * shift - q1) / (2 * q2)).clip(0, 1) for sign in (-1, 1)]

        p_moduli = []
        s_moduli = [np.minimum(c44, c66)]
        for s in (0, 1, 0.5, *stationary_points):
            middle = 1 + c44 / c33 + slope * s
            root = np.sqrt(np.maximum(q0 + s * (q1 + s * q2), 0))
            p_moduli.append(c33 * (middle + root) / 2)
            s_moduli.append(c33 * (middle - root) / 2)
        least_in_solid = np.maximum(reduce(np.minimum, s_moduli), _SLOWEST_SHARE * c44)
        least = np.where(c44 > 0, least_in_solid, reduce(np.minimum, p_moduli))
        return least, reduce(np.maximum, p_moduli, c66)

    def _sampled_extremes(self) -> tuple[Array, Array]:
        """Return the extremes of the Christoffel matrix's eigenvalues over a set of directions, with a margin."""
        components = (self[a + p + b + q] for a, b, p, q in product("xyz", repeat=4))
        tensor = np.stack(np.broadcast_arrays(*components), -1)
        cells = tensor.reshape(-1, 81)
        starts_a_run = np.r_[True, (cells[1:] != cells[:-1]).any(axis=1)]  # runs of equal cells are common
        distinct = cells[starts_a_run].reshape(-1, 3, 3, 9)

        least = np.full(len(distinct), np.inf)
        largest = np.zeros(len(distinct))
        for direction in _directions_in_space() if "c22" in self.extras else _directions_in_plane():
            low, high = _extreme_eigenvalues(distinct @ np.outer(direction, direction).ravel())
            least = np.minimum(least, low)
            largest = np.maximum(largest, high)

        run_of_cell = (np.cumsum(starts_a_run) - 1).reshape(tensor.shape[:-1])
        least_in_solid = np.maximum((1 - _SAMPLING_MARGIN) * least[run_of_cell], _SLOWEST_SHARE * self.mu)
        return np.where(self.mu > 0, least_in_solid, self.modulus), (1 + _SAMPLING_MARGIN) * largest[run_of_cell]

    def longitudinal_moduli(self) -> list[Array]:
        """Return the moduli C_ijkl n_i n_j n_k n_l of a stretch along n, for the grid's axes and their diagonals."""
        axes = "xyz" if "c22" in self.extras or "azimuth" in self.extras else "xz"
        moduli = [self[4 * a] for a in axes]
        for (a, b), sign in product(combinations(axes, 2), (1, -1)):
            even = self[4 * a] + self[4 * b] + 2 * self[a + a + b + b] + 4 * self[a + b + a + b]
            moduli.append(even / 4 + sign * (self[3 * a + b] + self[3 * b + a]))
        return moduli

    def shear_moduli(self) -> list[Array]:
        """Return c44, c55 and c66, and the moduli of SH waves along the two diagonals of the x-z plane.

        A small share of the P modulus is added to each, so that they are positive in a fluid too.
        """
        c44, c55, c66 = (self[2 * pair] for pair in VOIGT[3:])
        diagonals = [(c44 + c66) / 2 + sign * self["yzxy"] for sign in (1, -1)]
        has_shear = EXCESS not in self.extras
        return [modulus * has_shear + 0.003 * self.modulus for modulus in (c44, c55, c66, *diagonals)]

    def isotropic_bound(self, pairs: list[str]) -> tuple[Array, Array]:
        """Return the P and shear moduli of an isotropic solid that is no softer against any mix of the strains `pairs`.

        In an orthonormal basis of strains that begins with the dilatation, an isotropic stiffness is diagonal: ndim
        times the bulk modulus, and then 2 mu. It is a bound if 2 mu is above all eigenvalues of the deviatoric block,
        and the Schur complement of that block is not negative. Of a few values of mu, that with the least P modulus is
        taken.
        """
        is_normal = np.array([pair[0] == pair[1] for pair in pairs])
        ndim = int(is_normal.sum())
        basis = np.linalg.svd(is_normal[None].astype(float)).Vh * np.where(is_normal, 1, np.sqrt(2))
        c = basis @ self.matrix(pairs) @ basis.T
        deviatoric, modes = np.linalg.eigh(c[..., 1:, 1:])
        coupling = (c[..., :1, 1:] @ modes)[..., 0, :] ** 2
        twice_mu = np.multiply.outer([1.001, 1.05, 1.15, 1.4, 2], deviatoric[..., -1] + 1e-9 * self.modulus)
        bulk = (c[..., 0, 0] + (coupling / (twice_mu[..., None] - deviatoric)).sum(axis=-1)) / ndim
        p_moduli = bulk + twice_mu * (1 - 1 / ndim)
        best = np.argmin(p_moduli, axis=0)[None]
        return np.take_along_axis(p_moduli, best, 0)[0], np.take_along_axis(twice_mu, best, 0)[0] / 2 * (self.mu > 0)


def _directions_in_plane() -> Array:
    """Return unit vectors, (direction, xyz), that are spread evenly over half a circle in the x-z plane."""
    angle = np.pi * np.arange(_DIRECTIONS_2D) / _DIRECTIONS_2D
    return np.c_[np.sin(angle), 0 * angle, np.cos(angle)]


def _directions_in_space() -> Array:
    """Return unit vectors, (direction, xyz): the three axes, and a golden-angle spiral over half a sphere."""
    z = (np.arange(_DIRECTIONS_3D) + 0.5) / _DIRECTIONS_3D
    azimuth = np.pi * (3 - np.sqrt(5)) * np.arange(_DIRECTIONS_3D)
    radius = np.sqrt(1 - z**2)
    return np.r_[np.eye(3), np.c_[radius * np.cos(azimuth), radius * np.sin(azimuth), z]]


def _extreme_eigenvalues(matrices: Array) -> tuple[Array, Array]:
    """Return the least and the largest eigenvalue of symmetric 3 x 3 matrices, by the trigonometric formula."""
    mean = (matrices[..., 0, 0] + matrices[..., 1, 1] + matrices[..., 2, 2]) / 3
    # Without its mean eigenvalue, a matrix is [[a, r, q], [r, b, p], [q, p, c]].
    a, b, c = (matrices[..., i, i] - mean for i in range(3))
    p, q, r = matrices[..., 1, 2], matrices[..., 0, 2], matrices[..., 0, 1]
    size = np.sqrt((a * a + b * b + c * c + 2 * (p * p + q * q + r * r)) / 6)
    determinant = a * b * c + 2 * p * q * r - a * p * p - b * q * q - c * r * r
    angle = np.arccos(np.clip(determinant / np.maximum(2 * size**3, 1e-300), -1, 1)) / 3
    return mean + 2 * size * np.cos(angle + 2 * np.pi / 3), mean + 2 * size * np.cos(angle)
