"""The model's properties on the solver's nodes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from wavegpu._basics.derived import derived
from wavegpu._basics.resident import zeros_on
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._numerics import anisotropy
from wavegpu._numerics.arrays import compact, elementwise, is_constant, row_blocks

LOSS, SHEAR_LOSS = "loss", "shear loss"  # of the P modulus and of the shear modulus
LOSSES = {"qp": LOSS, "qs": SHEAR_LOSS}

UNDERSHOOT = 0.96  # resampling may take a property this far below its lowest value in the model


def loss_of(quality: Array) -> Array:
    """arctan(1 / Q) / pi: speeds go as this power of the frequency. Q is 0 only where it means nothing."""
    return np.where(quality > 0, np.arctan2(1, quality) / np.pi, 0)


@dataclass(frozen=True, eq=False)
class Medium:
    """Arrays of one shape, without absorbers. What the model does not have is a broadcast constant."""

    vp: Array
    vs: Array
    rho: Array
    on_surface: Array | bool = False
    extras: Mapping[str, Array] = field(default_factory=dict, kw_only=True)  # what only some models have

    @classmethod
    def of(cls, vp: Array, vs: Array | None = None, rho: Array | None = None) -> "Medium":
        zero, one = (np.broadcast_to(vp.dtype.type(value), vp.shape) for value in (0, 1))
        return cls(vp, zero if vs is None else vs, one if rho is None else rho)

    @classmethod
    def in_model(cls, model: Model) -> "Medium":
        """With the extras, which `of` leaves out."""
        extras = {LOSSES[name]: elementwise(loss_of, values) for name, values in model._qualities.items()}
        if model.vs is not None and model.qs is not None and not is_constant(model.qs):
            extras[SHEAR_LOSS] = np.where(model.vs > 0, extras[SHEAR_LOSS], 0)
        own = cls.lossless(model)
        return replace(own, extras={**extras, **own.extras}) if extras else own

    @staticmethod
    @derived
    def lossless(model: Model) -> "Medium":
        """Return the model's medium with its anisotropy, and without its attenuation."""
        extras = anisotropy.extras_of(model._anisotropy, model.vs is not None, model.ndim, elementwise)
        return Medium(*Medium.of(model.vp, model.vs, model.rho).arrays, extras=extras)

    @classmethod
    def from_moduli(cls, modulus: Array, compliance: Array, rho: Array) -> "Medium":
        return cls(np.sqrt(modulus / rho), (compliance * rho) ** -0.5, rho)

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.vp, self.vs, self.rho

    def extra(self, name: str) -> Array:
        return self.extras.get(name, np.broadcast_to(self.vp.dtype.type(0), self.vp.shape))

    def map(self, change: Callable[..., Array], *others: "Medium") -> "Medium":
        """Each array is what `change` makes of it, and of the same one of the `others`."""
        vp, vs, rho = map(change, self.arrays, *(other.arrays for other in others))
        extras = {name: change(own, *(other.extra(name) for other in others)) for name, own in self.extras.items()}
        return Medium(vp, vs, rho, extras=extras)

    @property
    def modulus(self) -> Array:
        """Of P waves: lambda + 2 mu."""
        return self.rho * self.vp**2

    @property
    def mu(self) -> Array:
        return self.rho * self.vs**2

    @property
    def lam(self) -> Array:
        return self.modulus - 2 * self.mu

    @property
    def compliance(self) -> Array:
        """1 / mu, infinite in a fluid."""
        with np.errstate(divide="ignore"):
            return 1 / self.mu

    def bulk(self, ndim: int) -> Array:
        """The mean normal stress per dilatation."""
        return self.lam + 2 / ndim * self.mu

    def __getitem__(self, index: Any) -> "Medium":
        vp = self.vp[index]
        return self.map(
            lambda a: vp if a is self.vp else np.broadcast_to(a.flat[0], vp.shape) if is_constant(a) else a[index]
        )

    def in_float64(self) -> "Medium":
        return self.map(lambda a: np.broadcast_to(compact(a).astype(float, copy=False), a.shape))

    @property
    def is_anisotropic(self) -> bool:
        return not anisotropy.NAMES.isdisjoint(self.extras)

    def stiffness(self, ndim: int = 2) -> anisotropy.Stiffness:
        own = self.in_float64().map(compact)
        return anisotropy.Stiffness(own.modulus, own.mu, own.extras, ndim)

    @property
    def bounds(self) -> "Medium":
        """Isotropic, with the fastest speed in any direction as vp. Its vs is the slowest, in fluids too."""
        return self._extremes if self.is_anisotropic else self  # to cache `self` would keep it alive

    @cached_property
    def _extremes(self) -> "Medium":
        speeds = zeros_on(self.vp, (2, *self.vp.shape), self.vp.dtype)
        for rows in row_blocks(self.vp.shape, 1 << 15):
            part = self[rows].map(_collapsed)
            with np.errstate(all="ignore"):  # of a vacuum
                for speed, modulus in zip(speeds, part.stiffness().extremes(), strict=True):
                    speed[rows] = np.nan_to_num(np.sqrt(modulus / part.rho))
        return Medium(speeds[1], speeds[0], self.rho, self.on_surface)

    @property
    def anisotropic_moduli(self) -> list[Array]:
        """Positive arrays that change where the anisotropy does."""
        if not self.is_anisotropic:
            return []
        stiffness = self.stiffness()
        return [
            np.broadcast_to(own, self.vp.shape) for own in (*stiffness.longitudinal_moduli(), *stiffness.shear_moduli())
        ]

    def slowest(self) -> float:
        """The lowest speed of any body wave that is present."""
        if self.is_anisotropic:
            return float(self.bounds.vs.min())
        shear = compact(self.vs)
        speeds = (np.min(shear[rows], where=shear[rows] > 0, initial=np.inf) for rows in row_blocks(shear.shape))
        return float(min(compact(self.vp).min(), *speeds))


def _collapsed(array: Array) -> Array:
    """A broadcast constant, if it is the same everywhere."""
    return array if np.ptp(compact(array)) else np.broadcast_to(array.flat[0], array.shape)
