"""The material properties of some cells: speeds and density, with any attenuation and anisotropy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from wavegpu._basics.derived import derived
from wavegpu._basics.resident import zeros_on
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._numerics import anisotropy, laminates
from wavegpu._numerics.arrays import compact, elementwise, is_constant, row_blocks

# The names of the extras that hold attenuation, as `loss_of` gives it.
LOSS = "loss"  # of the P modulus
SHEAR_LOSS = "shear loss"  # of the shear modulus
LOSSES = {"qp": LOSS, "qs": SHEAR_LOSS}

UNDERSHOOT = 0.96  # resampling may take a property down to this share of its lowest value in the model


def density_name(axis: int) -> str:
    """Return the name of the extra in which layered cells have the density half a cell on along an axis."""
    return f"density along axis {axis}"


def shear_modulus_name(axes: str) -> str:
    """Return the name of the extra in which layered cells have the modulus of a shear strain, such as "zx", alone."""
    return f"shear modulus {axes}"


def shear_loss_name(axes: str) -> str:
    """Return the name of the extra that has the loss of that modulus."""
    return f"{SHEAR_LOSS} {axes}"


def loss_of(quality: Array) -> Array:
    """Return the loss arctan(1 / Q) / pi. Speeds go as this power of the frequency.

    Q is 0 only where it means nothing, and there the loss is 0.
    """
    return np.where(quality > 0, np.arctan2(1, quality) / np.pi, 0)


@dataclass(frozen=True, eq=False)
class Medium:
    """Material properties in SI units, as arrays of one shape. The arrays may be traced, or resident on a GPU.

    A property that the model does not have is a broadcast constant: 0 for vs, and 1 for the density.
    """

    vp: Array
    vs: Array
    rho: Array
    on_surface: Array | bool = False  # whether a cell lies on a free surface that needs a boundary condition
    extras: Mapping[str, Array] = field(default_factory=dict, kw_only=True)  # the losses, the anisotropy and the layers

    @classmethod
    def of(cls, vp: Array, vs: Array | None = None, rho: Array | None = None) -> "Medium":
        """Return an isotropic, lossless medium."""
        zero, one = (np.broadcast_to(vp.dtype.type(constant), vp.shape) for constant in (0, 1))
        return cls(vp, zero if vs is None else vs, one if rho is None else rho)

    @classmethod
    def in_model(cls, model: Model) -> "Medium":
        """Return the medium on a model's samples, with its attenuation and its anisotropy."""
        losses = {LOSSES[name]: elementwise(loss_of, quality) for name, quality in model._qualities.items()}
        if model.vs is not None and model.qs is not None and not is_constant(model.qs):
            losses[SHEAR_LOSS] = np.where(model.vs > 0, losses[SHEAR_LOSS], 0)
        lossless = cls.lossless(model)
        return replace(lossless, extras={**losses, **lossless.extras}) if losses else lossless

    @staticmethod
    @derived
    def lossless(model: Model) -> "Medium":
        """Return the model's medium with its anisotropy, and without its attenuation."""
        extras = anisotropy.extras_of(model._anisotropy, solid=model.vs is not None, ndim=model.ndim)
        return Medium(*Medium.of(model.vp, model.vs, model.rho).arrays, extras=extras)

    @classmethod
    def from_moduli(cls, modulus: Array, compliance: Array, rho: Array) -> "Medium":
        """Return the isotropic medium with this P modulus, this 1 / mu and this density."""
        return cls(np.sqrt(modulus / rho), (compliance * rho) ** -0.5, rho)

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """vp, vs and the density."""
        return self.vp, self.vs, self.rho

    def extra(self, name: str) -> Array:
        """Return one of the extras, or zeros if the medium does not have it."""
        return self.extras.get(name, np.broadcast_to(self.vp.dtype.type(0), self.vp.shape))

    def map(self, function: Callable[..., Array], *others: "Medium") -> "Medium":
        """Return the medium whose arrays are `function` of each array here, and of the same array of the `others`.

        The function is called for vp, vs, the density and then the extras. `on_surface` is not kept.
        """
        vp, vs, rho = map(function, self.arrays, *(other.arrays for other in others))
        extras = {
            name: function(values, *(other.extra(name) for other in others)) for name, values in self.extras.items()
        }
        return Medium(vp, vs, rho, extras=extras)

    def __getitem__(self, index: Any) -> "Medium":
        """Return the medium in the cells at an index. Broadcast constants stay so."""
        vp = self.vp[index]

        def select(values: Array) -> Array:
            if values is self.vp:
                return vp
            return np.broadcast_to(values.flat[0], vp.shape) if is_constant(values) else values[index]

        return self.map(select)

    def in_float64(self) -> "Medium":
        return self.map(lambda values: np.broadcast_to(compact(values).astype(float, copy=False), values.shape))

    # The moduli, in Pa.

    @property
    def modulus(self) -> Array:
        """The P-wave modulus, lambda + 2 mu."""
        return self.rho * self.vp**2

    @property
    def mu(self) -> Array:
        return self.rho * self.vs**2

    @property
    def lam(self) -> Array:
        return self.modulus - 2 * self.mu

    @property
    def compliance(self) -> Array:
        """The shear compliance 1 / mu, which is infinite in a fluid."""
        with np.errstate(divide="ignore"):
            return 1 / self.mu

    def bulk(self, ndim: int) -> Array:
        """Return the bulk modulus in `ndim` dimensions, which is the mean normal stress per dilatation."""
        return self.lam + 2 / ndim * self.mu

    # Anisotropy.

    @property
    def is_anisotropic(self) -> bool:
        return not anisotropy.NAMES.isdisjoint(self.extras) or laminates.ALONG in self.extras

    def stiffness(self, ndim: int = 2) -> anisotropy.Stiffness:
        """Return the stiffness tensor of each cell, in double precision."""
        medium = self.in_float64().map(compact)
        return anisotropy.Stiffness(medium.modulus, medium.mu, medium.extras, ndim)

    @property
    def bounds(self) -> "Medium":
        """An isotropic medium whose speeds bound those of this one. An isotropic medium is its own bound.

        For an anisotropic one, vp is the fastest speed in any direction, and vs is the slowest, in fluids too.
        """
        return self._extreme_speeds if self.is_anisotropic else self  # to cache `self` would keep it alive

    @cached_property
    def _extreme_speeds(self) -> "Medium":
        speeds = zeros_on(self.vp, (2, *self.vp.shape), self.vp.dtype)  # the slowest and the fastest
        for rows in row_blocks(self.vp.shape, 1 << 15, self.vp):
            chunk = self[rows].map(_as_constant_if_uniform)
            with np.errstate(all="ignore"):  # a vacuum has no density
                for speed, modulus in zip(speeds, chunk.stiffness().extremes(), strict=True):
                    speed[rows] = np.nan_to_num(np.sqrt(modulus / chunk.rho))
        return Medium(speeds[1], speeds[0], self.rho, self.on_surface)

    @property
    def anisotropic_moduli(self) -> list[Array]:
        """Positive moduli along several directions, which change wherever the anisotropy does. Empty if isotropic."""
        if not self.is_anisotropic:
            return []
        stiffness = self.stiffness()
        moduli = (*stiffness.longitudinal_moduli(), *stiffness.shear_moduli())
        return [np.broadcast_to(modulus, self.vp.shape) for modulus in moduli]

    def slowest(self) -> float:
        """Return the lowest speed of any body wave that is present."""
        if self.is_anisotropic:
            return float(self.bounds.vs.min())
        vs = compact(self.vs)
        blocks = (vs[rows] for rows in row_blocks(vs.shape, place=vs))
        least_shear_speeds = (np.min(block, where=block > 0, initial=np.inf) for block in blocks)
        return float(min(compact(self.vp).min(), *least_shear_speeds))


def _as_constant_if_uniform(values: Array) -> Array:
    """Return an array as a broadcast constant if it is the same everywhere, and else as it is."""
    return values if np.ptp(compact(values)) else np.broadcast_to(values.flat[0], values.shape)
