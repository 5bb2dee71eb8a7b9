"""Anisotropy as numbers without a unit beside a medium's speeds: the stiffness, the speeds by direction, and means.

A solid has Thomsen's parameters, or each stiffness over the root of the two moduli that vp and vs give for its
indices. A pseudo-acoustic medium has EXCESS, sqrt(1 + 2 delta) - 1, and ANELLIPTIC, 2 (epsilon - delta).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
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

EXCESS, ANELLIPTIC = "excess", "anelliptic"
NAMES = frozenset((*THOMSEN, *STIFFNESSES, EXCESS, ANELLIPTIC))
_DIRECTIONS = {2: 36, 3: 160}  # in which the speeds of a general solid are tried
FAINT = 0.0037  # anisotropy that is next to none
_BETWEEN = 0.02  # how far its moduli may go beyond those between them

Extras = Mapping[str, Array]


def extras_of(given: Extras, solid: bool, ndim: int, elementwise: Callable[..., Array]) -> dict[str, Array]:
    """From a model's arrays. `mapped` applies a function cell by cell."""
    if "c11" in given:
        c = complete_stiffness(given, ndim)
        return {name: elementwise(_relative(name), values, c["c33"], c["c55"]) for name, values in c.items()}
    if solid or not given:
        return dict(given)
    zero = elementwise(np.zeros_like, np.broadcast_to(np.float32(0), next(iter(given.values())).shape))
    epsilon, delta = (given.get(name, zero) for name in STRENGTHS[:2])
    return {
        EXCESS: elementwise(lambda d: np.sqrt(np.maximum(1 + 2 * d, 0)) - 1, delta),
        ANELLIPTIC: elementwise(lambda e, d: np.maximum(2 * (e - d), 0), epsilon, delta),
    } | {name: given[name] for name in ANGLES if name in given}


def _relative(name: str) -> Callable[[Array, Array, Array], Array]:
    shears = sum(index > "3" for index in name[1:])

    def relative(values: Array, modulus: Array, mu: Array) -> Array:
        scale = np.where(mu > 0, modulus ** (1 - shears / 2) * np.maximum(mu, 0) ** (shears / 2), 1)
        return np.where(mu > 0, values / scale, values.dtype.type(not shears or name[1] == name[2]))

    return relative


def symmetry_axis(extras: Extras) -> dict[str, Any]:
    """The components of the unit vector along the axis of symmetry."""
    tilt, azimuth = (np.radians(extras.get(name, 0.0)) for name in ANGLES)
    return {"x": np.sin(tilt) * np.cos(azimuth), "y": np.sin(tilt) * np.sin(azimuth), "z": np.cos(tilt)}


def is_tilted(extras: Extras) -> bool:
    """Whether a shear strain causes any other stress than its own."""
    if "c11" in extras:
        return any(np.abs(v).max() > ROUNDING for name, v in extras.items() if name[1] != name[2] > "3")
    return any(np.abs(np.sin(np.radians(2 * extras[name]))).max() > 4 * ROUNDING for name in ANGLES if name in extras)


def average_parameters(extras: Extras, mean: Callable[[Array], Array]) -> dict[str, Array]:
    """`mean` has positive weights, which keeps a stiffness positive definite. An axis is the same either way round."""
    found = {name: mean(values) for name, values in extras.items() if name in NAMES}
    if not any(any(extras[name].strides) for name in ANGLES if name in extras):
        return found
    # An isotropic cell's axis means nothing. The others count alike, so that a change of their strength turns none.
    strength = sum(np.abs(plain(extras[name])) for name in found if name not in ANGLES)
    weight, axis = np.where(strength > FAINT, np.float32(1), np.float32(1e-4)), symmetry_axis(extras)
    m = {a + b: mean(weight * axis[a] * axis[b]) for a, b in combinations_with_replacement("xyz", 2)}
    if "azimuth" not in extras:
        return found | {"tilt": np.degrees(np.arctan2(2 * m["xz"], m["zz"] - m["xx"])) / 2}
    tensor = np.stack([np.stack([m[min(a + b, b + a)] for a in "xyz"], -1) for b in "xyz"], -1)
    x, y, z = np.moveaxis(np.linalg.eigh(tensor)[1][..., -1], -1, 0)
    return found | {"tilt": np.degrees(np.arctan2(np.hypot(x, y), z)), "azimuth": np.degrees(np.arctan2(y, x))}


@dataclass(frozen=True, eq=False)
class Stiffness:
    """Of cells whose P and shear moduli along the axis are given. Arrays broadcast."""

    modulus: Array
    mu: Array
    extras: Extras
    ndim: int = 2  # in 3-D, more has to be positive

    def __getitem__(self, axes: str) -> Any:
        """A component of the tensor, such as "xxzx"."""
        if "c11" in self.extras:
            i, j = sorted(VOIGT.index("".join(sorted(pair))) for pair in (axes[:2], axes[2:]))
            scale = (self.modulus, np.sqrt(self.modulus * self.mu), self.mu)[(i > 2) + (j > 2)]
            return scale * np.where(self.mu > 0, self.extras.get(f"c{i + 1}{j + 1}", 0), 1)
        (c11, c13, c66), n, (a, b, c, d) = self._transverse, self._axis, tuple(axes)
        total = (c11 + self.modulus - 2 * c13 - 4 * self.mu) * n[a] * n[b] * n[c] * n[d]
        total = total + (c11 - 2 * c66) * (a == b and c == d) + c66 * ((a == c and b == d) + (a == d and b == c))
        for factor, pairings in (
            (c13 - c11 + 2 * c66, ((a, b, c, d), (c, d, a, b))),
            (self.mu - c66, ((a, c, b, d), (a, d, b, c), (b, c, a, d), (b, d, a, c))),
        ):
            total = sum((factor * n[r] * n[s] for p, q, r, s in pairings if p == q), total)
        return total

    @cached_property
    def _axis(self) -> dict[str, Any]:
        return symmetry_axis(self.extras)

    @cached_property
    def _transverse(self) -> tuple[Any, Any, Any]:
        """c11, c13 and c66. Means of the parameters may have left the range in which the energy is positive."""
        if EXCESS in self.extras:
            near, rest = 1 + self.extras[EXCESS], self.extras[ANELLIPTIC]
            return self.modulus * (near**2 + rest), self.modulus * near, 0 * self.modulus
        strengths = (self.extras.get(name, 0) * (self.mu > 0) for name in STRENGTHS)
        c11, c13, c66 = thomsen_moduli(self.modulus, self.mu, *strengths)
        c66 = np.minimum(c66, 0.999 * c11) if self.ndim == 3 else c66
        most = np.sqrt((c11 - c66 * (self.ndim == 3)) * self.modulus)
        return c11, np.where((np.abs(c13) < most) | (self.mu == 0), c13, 0.99 * np.sign(c13) * most), c66

    def matrix(self, pairs: list[str]) -> Array:
        """(cell..., stress, strain), for shear strains that are the sums of two derivatives."""
        upper = {own: self[own[0] + own[1]] for own in combinations_with_replacement(pairs, 2)}
        entries = np.broadcast_arrays(
            *(upper[(p, q) if (p, q) in upper else (q, p)] for p, q in product(pairs, repeat=2))
        )
        return np.stack(entries, -1).reshape(*entries[0].shape, len(pairs), len(pairs))

    def extremes(self) -> tuple[Array, Array]:
        """The least and the largest of density times squared phase velocity, over all waves and directions."""
        if "c11" in self.extras:
            return self._sampled_extremes()
        (c11, c13, c66), c33, c44 = self._transverse, self.modulus, self.mu
        # With s the squared sine from the axis, they are (c33 + c44 + slope s +- sqrt(q0 + q1 s + q2 s^2)) / 2.
        slope, across, mixed = (c11 - c33) / c33, (c11 + c33 - 2 * c44) / c33, 4 * ((c13 + c44) / c33) ** 2
        q0 = (1 - c44 / c33) ** 2
        q1, q2 = mixed - 2 * across * (1 - c44 / c33), across**2 - mixed
        with np.errstate(all="ignore"):
            shift = np.abs(slope) * np.sqrt((q1**2 - 4 * q2 * q0) / (slope**2 - q2))
            turning = [np.nan_to_num((sign * shift - q1) / (2 * q2)).clip(0, 1) for sign in (-1, 1)]
        fast, slow = [], [np.minimum(c44, c66)]
        for s in (0, 1, 0.5, *turning):
            middle, root = 1 + c44 / c33 + slope * s, np.sqrt(np.maximum(q0 + s * (q1 + s * q2), 0))
            fast.append(c33 * (middle + root) / 2)
            slow.append(c33 * (middle - root) / 2)
        least = np.where(c44 > 0, np.maximum(reduce(np.minimum, slow), 1e-4 * c44), reduce(np.minimum, fast))
        return least, reduce(np.maximum, fast, c66)

    def _sampled_extremes(self) -> tuple[Array, Array]:
        count = _DIRECTIONS[2 + ("c22" in self.extras)]
        turn, rise = np.pi * np.arange(count) / count, (np.arange(count) + 0.5) / count
        directions = np.c_[np.sin(turn), 0 * turn, np.cos(turn)]
        if "c22" in self.extras:  # a spiral over half a sphere
            turn, across = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - rise**2)
            directions = np.r_[np.eye(3), np.c_[across * np.cos(turn), across * np.sin(turn), rise]]
        tensor = np.stack(np.broadcast_arrays(*(self[a + p + b + q] for a, b, p, q in product("xyz", repeat=4))), -1)
        flat = tensor.reshape(-1, 81)
        changes = np.r_[True, (flat[1:] != flat[:-1]).any(axis=1)]  # runs of equal cells are common
        distinct = flat[changes].reshape(-1, 3, 3, 9)
        least, most = np.full(len(distinct), np.inf), np.zeros(len(distinct))
        for direction in directions:
            moduli = _eigenvalues(distinct @ np.outer(direction, direction).ravel())
            least, most = np.minimum(least, moduli[0]), np.maximum(most, moduli[1])
        least, most = (own[np.cumsum(changes) - 1].reshape(tensor.shape[:-1]) for own in (least, most))
        least = np.where(self.mu > 0, np.maximum((1 - _BETWEEN) * least, 1e-4 * self.mu), self.modulus)
        return least, (1 + _BETWEEN) * most

    def longitudinal_moduli(self) -> list[Array]:
        """The moduli along the grid's axes and between them."""
        axes = "xyz" if {"c22", "azimuth"} & {*self.extras} else "xz"
        found = [self[4 * a] for a in axes]
        for (a, b), sign in product(combinations(axes, 2), (1, -1)):
            even = self[4 * a] + self[4 * b] + 2 * self[a + a + b + b] + 4 * self[a + b + a + b]
            found.append(even / 4 + sign * (self[3 * a + b] + self[3 * b + a]))
        return found

    def shear_moduli(self) -> list[Array]:
        """The three shear moduli, and two between those of SH waves. They stay positive in a fluid."""
        found = [self[2 * pair] for pair in VOIGT[3:]]
        found += [(found[0] + found[2]) / 2 + sign * self["yzxy"] for sign in (1, -1)]
        return [own * (EXCESS not in self.extras) + 0.003 * self.modulus for own in found]

    def isotropic_bound(self, pairs: list[str]) -> tuple[Array, Array]:
        """The P and shear moduli of an isotropic solid that is no softer against any of the strains."""
        normal = np.array([pair[0] == pair[1] for pair in pairs])
        scale, count = np.where(normal, 1, np.sqrt(2)), int(normal.sum())
        basis = np.linalg.svd(normal[None].astype(float))[2] * scale  # dilatation first
        c = basis @ self.matrix(pairs) @ basis.T
        shears, modes = np.linalg.eigh(c[..., 1:, 1:])
        coupling = (c[..., :1, 1:] @ modes)[..., 0, :] ** 2
        twice = np.multiply.outer([1.001, 1.05, 1.15, 1.4, 2], shears[..., -1] + 1e-9 * self.modulus)
        bulk = (c[..., 0, 0] + (coupling / (twice[..., None] - shears)).sum(axis=-1)) / count
        moduli = bulk + twice * (1 - 1 / count)
        best = np.argmin(moduli, axis=0)[None]
        return np.take_along_axis(moduli, best, 0)[0], np.take_along_axis(twice, best, 0)[0] / 2 * (self.mu > 0)


def _eigenvalues(m: Array) -> tuple[Array, Array]:
    """The least and the largest of symmetric 3 x 3 matrices, in closed form."""
    mean = (m[..., 0, 0] + m[..., 1, 1] + m[..., 2, 2]) / 3
    a, b, c = (m[..., i, i] - mean for i in range(3))
    p, q, r = m[..., 1, 2], m[..., 0, 2], m[..., 0, 1]
    size = np.sqrt((a * a + b * b + c * c + 2 * (p * p + q * q + r * r)) / 6)
    determinant = a * b * c + 2 * p * q * r - a * p * p - b * q * q - c * r * r
    angle = np.arccos(np.clip(determinant / np.maximum(2 * size**3, 1e-300), -1, 1)) / 3
    return mean + 2 * size * np.cos(angle + 2 * np.pi / 3), mean + 2 * size * np.cos(angle)
