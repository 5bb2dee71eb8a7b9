"""Constant Q, by a few relaxation mechanisms that every cell shares (Emmerich and Korn 1987).

With time as exp(i omega t), a modulus is its value at the reference frequency times

    U (1 - sum of Y_l rate_l / (rate_l + i omega)).

The stiffening U and the shares Y_l are polynomials in the cell's loss, arctan(1 / Q) / pi. Each mechanism keeps a
memory m of each strain rate e, with m' = -rate (m + e). The material law then acts on e + sum of Y_l m_l.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from wavegpu._basics.traced import plain
from wavegpu._basics.types import Array
from wavegpu._grid.absorber_profiles import memory_weights
from wavegpu._medium.medium import LOSS, SHEAR_LOSS, Medium
from wavegpu._numerics.arrays import elementwise
from wavegpu._numerics.integrators import Integrator

MAX_MECHANISMS, LOSS_TERMS = 6, 3  # kMaxMechanisms and kLossTerms in the kernels

Polynomial = tuple[float, ...]  # the factors of the loss, its square and its cube


def constant_q(loss: Any, frequency: Array, reference: float) -> Array:
    """Kjartansson's (1979) modulus, over the density times the squared phase velocity at `reference`."""
    return np.cos(np.pi / 2 * loss) ** 2 * (1j * frequency / reference) ** (2 * loss)


def _value(factors: Polynomial, loss: Any) -> Any:
    return loss * (factors[0] + loss * (factors[1] + loss * factors[2]))


def _slope(factors: Polynomial, loss: Any) -> Any:
    return factors[0] + loss * (2 * factors[1] + loss * 3 * factors[2])


@dataclass(frozen=True)
class Relaxation:
    reference: float  # Hz
    losses: tuple[float, float]  # the least and the largest that it is fitted for
    rates: tuple[float, ...]  # in 1/s
    shares: tuple[Polynomial, ...]
    stiffening: Polynomial  # of ln U

    def speedup(self, loss: Any) -> Any:
        """The speed at infinite frequency, over that at the reference frequency."""
        return np.exp(_value(self.stiffening, loss) / 2)

    def unrelaxed(self, medium: Medium) -> Medium:
        """With the speeds at infinite frequency, which act at once and so limit the time step."""
        losses = [medium.extra(LOSS), medium.extra(SHEAR_LOSS)]
        if medium.is_anisotropic:  # where this is only a bound
            losses = [elementwise(np.maximum, *losses)] * 2
        vp, vs = (
            elementwise(lambda speed, loss: speed * self.speedup(loss), *own)
            for own in zip((medium.vp, medium.vs), losses, strict=True)
        )
        return replace(medium, vp=vp, vs=vs)

    def mixed(self, loss: Any, memories: Sequence[Array]) -> Array:
        """The sum of Y_l m_l."""
        first, *others = (_value(share, loss) * own for share, own in zip(self.shares, memories, strict=True))
        return sum(others, first)

    def factors(self, loss: Array, step: float, slope: bool) -> list[Array]:
        """Of a strain and of each memory before a leapfrog step, in the relaxed strain; or their slopes by the loss."""
        shares = [(_slope if slope else _value)(share, loss) for share in self.shares]
        kept, injected = self.weights(step, True).T[:2]
        return [(not slope) + reduce(np.add, map(np.multiply, injected, shares)), *map(np.multiply, kept, shares)]

    def modulus(self, loss: Any, responses: Sequence[Array]) -> Array:
        """What stands for `constant_q`, given each mechanism's rate / (rate + i omega)."""
        return self.speedup(loss) ** 2 * (1 - self.mixed(loss, responses))

    def modulus_slope(self, loss: float, responses: Sequence[Array]) -> Array:
        """By the loss."""
        mixed = sum(_slope(share, loss) * own for share, own in zip(self.shares, responses, strict=True))
        return _slope(self.stiffening, loss) * self.modulus(loss, responses) - self.speedup(loss) ** 2 * mixed

    def weights(self, step: float, centred: bool) -> Array:
        """(mechanism, 4): those of `memory_weights`, since a PML's memory has the same equation."""
        return memory_weights(np.array(self.rates), np.zeros(1), step, centred).T


@dataclass(frozen=True)
class SourceFilter:
    """What relaxation does to a pressure source, whose moment is the P modulus squared over the bulk modulus."""

    relaxation: Relaxation
    loss: float
    shear_loss: float
    rigidity: float  # 1 - bulk modulus / P modulus
    power: float = 0.0  # of the P modulus, by which it is multiplied

    @classmethod
    def of_each(cls, relaxation: Relaxation | None, local: Medium, ndim: int) -> "list[SourceFilter] | None":
        """Return the filter of each source, from the medium at its position. Without attenuation there are none."""
        if relaxation is None:
            return None
        columns = (local.extra(LOSS), local.extra(SHEAR_LOSS), 1 - local.bulk(ndim) / local.modulus)
        return [cls(relaxation, *(values[row].item() for values in columns)) for row in range(len(local.vp))]

    def rounded(self) -> "SourceFilter":
        digits = ((self.loss, 3), (self.shear_loss, 2), (self.rigidity, 2))
        loss, shear_loss, rigidity = (float(f"{plain(value):.{count}g}") for value, count in digits)
        return replace(self, loss=loss, shear_loss=shear_loss, rigidity=rigidity)

    def __call__(self, omega: Array) -> Array:
        responses = [rate / (rate + 1j * omega) for rate in self.relaxation.rates]
        p, s = (self.relaxation.modulus(loss, responses) for loss in (self.loss, self.shear_loss))
        return p ** (2 + self.power) * (1 - self.rigidity) / (p - self.rigidity * s)


@dataclass(frozen=True, kw_only=True)
class FilterSlope(SourceFilter):
    """A filter's derivative by one of the values that it takes from the medium."""

    by: str

    def __call__(self, omega: Array) -> Array:
        relaxation, rigidity = self.relaxation, self.rigidity
        responses = [rate / (rate + 1j * omega) for rate in relaxation.rates]
        p, s = (relaxation.modulus(loss, responses) for loss in (self.loss, self.shear_loss))
        bulk = p - rigidity * s
        if self.by == "rigidity":
            return p ** (2 + self.power) * (s - p) / bulk**2
        of_logarithm = {"loss": (2 + self.power) / p - 1 / bulk, "shear_loss": rigidity / bulk}[self.by]
        return super().__call__(omega) * of_logarithm * relaxation.modulus_slope(getattr(self, self.by), responses)


def stepped_responses(integrator: Integrator, half: int, rates: Array, angle: Array) -> Array:
    """(rate, angle): what an integrator makes of rate / (rate + i omega), in a wave that turns by `angle` in a step.

    Rates are times the step, and act in one `half` of the system. For leapfrog this is rate / (rate + 2 i tan(w / 2)),
    where w is the numerical angle. In general it is how far a weak mechanism moves the angle of a given oscillation.
    """
    shape = (len(rates), len(angle))
    identity = np.eye(3)[:, :, None, None] * np.ones(shape)
    turn = integrator.gain(angle) * np.exp(1j * integrator.numerical_angle(angle))

    def determinant(angle: Array, share: float) -> Array:
        copies = [identity.copy() for _ in range(3)]  # of the two halves and the memory
        for s in integrator.substeps:
            rate = (1 if s.half else -1) * angle * copies[s.read][1 - s.half]
            if s.half == half:
                a, b, c, e = memory_weights(rates[:, None], np.zeros(1), s.length, integrator.in_place)
                middle = a * copies[s.read][2] + b * rate
                copies[s.write][2] = copies[0][2] + c * middle + e * rate
                rate = rate + share * middle
            copies[s.write][s.half] = copies[0][s.half] + s.length * rate
        return np.linalg.det(np.moveaxis(turn * identity - copies[0], (0, 1), (2, 3)))

    by_share = determinant(angle, 1e-4) - determinant(angle, -1e-4)
    return -2 * by_share / (determinant(angle * (1 + 1e-4), 0) - determinant(angle * (1 - 1e-4), 0))
