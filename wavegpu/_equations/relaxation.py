"""Constant Q, by a few relaxation mechanisms that every cell shares (Emmerich and Korn 1987).

With time as exp(i omega t), a modulus is its value at the reference frequency times

    U (1 - sum of Y_l rate_l / (rate_l + i omega)).

The logarithm of the stiffening U, and the shares Y_l, are polynomials in the cell's loss, arctan(1 / Q) / pi. Each
mechanism keeps a memory variable m of each strain rate e, with m' = -rate (m + e). The material law then acts on the
relaxed strain rate, e + sum of Y_l m_l.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import reduce
from typing import Any

import numpy as np

from wavegpu._basics.traced import plain
from wavegpu._basics.types import Array
from wavegpu._grid.absorber_profiles import memory_weights
from wavegpu._medium.medium import LOSS, SHEAR_LOSS, Medium
from wavegpu._numerics.arrays import elementwise
from wavegpu._numerics.integrators import Integrator

MAX_MECHANISMS = 6  # kMaxMechanisms in the kernels
LOSS_TERMS = 3  # in each polynomial; kLossTerms in the kernels

Polynomial = tuple[float, ...]  # the coefficients of the loss, of its square and of its cube


def constant_q(loss: Any, frequency: Array, reference: float) -> Array:
    """Return Kjartansson's (1979) modulus, over the density times the squared phase velocity at `reference` Hz."""
    return np.cos(np.pi / 2 * loss) ** 2 * (1j * frequency / reference) ** (2 * loss)


def _evaluate(polynomial: Polynomial, loss: Any) -> Any:
    linear, square, cube = polynomial
    return loss * (linear + loss * (square + loss * cube))


def _derivative(polynomial: Polynomial, loss: Any) -> Any:
    linear, square, cube = polynomial
    return linear + loss * (2 * square + loss * 3 * cube)


@dataclass(frozen=True)
class Relaxation:
    """The relaxation mechanisms of a run. A method's `loss` is a number or an array, which may be traced."""

    reference: float  # the frequency at which the model's speeds hold, in Hz
    losses: tuple[float, float]  # the least and the largest that the mechanisms are fitted for
    rates: tuple[float, ...]  # of each mechanism, in 1/s
    shares: tuple[Polynomial, ...]  # Y_l
    stiffening: Polynomial  # ln U

    def speedup(self, loss: Any) -> Any:
        """Return the speed at infinite frequency, over that at the reference frequency."""
        return np.exp(_evaluate(self.stiffening, loss) / 2)

    def unrelaxed(self, medium: Medium) -> Medium:
        """Return the medium with its speeds at infinite frequency, which act at once and so limit the time step."""
        p_loss = medium.extra(LOSS)
        s_loss = medium.extra(SHEAR_LOSS)
        if medium.is_anisotropic:  # there the speeds are only a bound
            p_loss = s_loss = elementwise(np.maximum, p_loss, s_loss)

        def faster(speed: Array, loss: Array) -> Array:
            return speed * self.speedup(loss)

        return replace(medium, vp=elementwise(faster, medium.vp, p_loss), vs=elementwise(faster, medium.vs, s_loss))

    def weighted_sum(self, loss: Any, memories: Sequence[Array]) -> Array:
        """Return the sum of Y_l m_l, given a value m_l for each mechanism."""
        first, *others = (_evaluate(share, loss) * memory for share, memory in zip(self.shares, memories, strict=True))
        return sum(others, first)

    def strain_factors(self, loss: Array, dt: float, by_loss: bool) -> list[Array]:
        """Return the factors of the strain rate, and of each memory before a leapfrog step, in the relaxed strain rate.

        With `by_loss`, return the derivatives of those factors by the loss instead.
        """
        evaluate = _derivative if by_loss else _evaluate
        shares = [evaluate(share, loss) for share in self.shares]
        of_memory, of_strain, *_ = self.weights(dt, centred=True).T
        directly = 0 if by_loss else 1
        strain_factor = directly + reduce(np.add, map(np.multiply, of_strain, shares))
        return [strain_factor, *map(np.multiply, of_memory, shares)]

    def modulus(self, loss: Any, responses: Sequence[Array]) -> Array:
        """Return the mechanisms' approximation of `constant_q`, given each one's response, rate / (rate + i omega)."""
        return self.speedup(loss) ** 2 * (1 - self.weighted_sum(loss, responses))

    def modulus_derivative(self, loss: float, responses: Sequence[Array]) -> Array:
        """Return the derivative of `modulus` by the loss."""
        pairs = zip(self.shares, responses, strict=True)
        of_shares = sum(_derivative(share, loss) * response for share, response in pairs)
        return _derivative(self.stiffening, loss) * self.modulus(loss, responses) - self.speedup(loss) ** 2 * of_shares

    def weights(self, step: float, centred: bool) -> Array:
        """Return the weights of the memories' update over `step` seconds, as (mechanism, 4).

        They are those of the CPML memory update, which has the same equation.
        """
        return memory_weights(np.array(self.rates), np.zeros(1), step, centred).T


class FilterParameter(Enum):
    """A value that a source's filter takes from the medium, by the name of its attribute."""

    LOSS = "loss"
    SHEAR_LOSS = "shear_loss"
    RIGIDITY = "rigidity"


@dataclass(frozen=True)
class SourceFilter:
    """What relaxation does to a pressure source, whose moment is the P modulus squared over the bulk modulus."""

    relaxation: Relaxation
    loss: float
    shear_loss: float
    rigidity: float  # 1 - bulk modulus / P modulus
    power: float = 0.0  # the filter is also multiplied by the P modulus to this power

    @classmethod
    def of_each(cls, relaxation: Relaxation | None, local: Medium, ndim: int) -> "list[SourceFilter] | None":
        """Return the filter of each source, from the medium at its position. Without attenuation there are none."""
        if relaxation is None:
            return None
        loss = local.extra(LOSS)
        shear_loss = local.extra(SHEAR_LOSS)
        rigidity = 1 - local.bulk(ndim) / local.modulus
        return [
            cls(relaxation, loss[row].item(), shear_loss[row].item(), rigidity[row].item())
            for row in range(len(local.vp))
        ]

    def rounded(self) -> "SourceFilter":
        """Return the filter with its values rounded, so that sources in nearly the same medium have equal filters."""
        return replace(
            self,
            loss=_rounded(self.loss, digits=3),
            shear_loss=_rounded(self.shear_loss, digits=2),
            rigidity=_rounded(self.rigidity, digits=2),
        )

    def derivative_by(self, parameter: FilterParameter) -> "FilterDerivative":
        return FilterDerivative(self.relaxation, self.loss, self.shear_loss, self.rigidity, self.power, by=parameter)

    def _responses(self, omega: Array) -> list[Array]:
        return [rate / (rate + 1j * omega) for rate in self.relaxation.rates]

    def __call__(self, omega: Array) -> Array:
        """Return the filter's complex gain at some angular frequencies, in rad/s."""
        responses = self._responses(omega)
        p_modulus = self.relaxation.modulus(self.loss, responses)
        s_modulus = self.relaxation.modulus(self.shear_loss, responses)
        return p_modulus ** (2 + self.power) * (1 - self.rigidity) / (p_modulus - self.rigidity * s_modulus)


def _rounded(number: float, digits: int) -> float:
    return float(f"{plain(number):.{digits}g}")


@dataclass(frozen=True, kw_only=True)
class FilterDerivative(SourceFilter):
    """A source filter's derivative by one of the values that it takes from the medium."""

    by: FilterParameter

    def __call__(self, omega: Array) -> Array:
        responses = self._responses(omega)
        p_modulus = self.relaxation.modulus(self.loss, responses)
        s_modulus = self.relaxation.modulus(self.shear_loss, responses)
        bulk = p_modulus - self.rigidity * s_modulus
        if self.by is FilterParameter.RIGIDITY:
            return p_modulus ** (2 + self.power) * (s_modulus - p_modulus) / bulk**2
        # The chain rule goes through the derivative of the filter's logarithm by the modulus that has this loss.
        if self.by is FilterParameter.LOSS:
            loss = self.loss
            by_modulus = (2 + self.power) / p_modulus - 1 / bulk
        else:
            loss = self.shear_loss
            by_modulus = self.rigidity / bulk
        return super().__call__(omega) * by_modulus * self.relaxation.modulus_derivative(loss, responses)


def stepped_responses(integrator: Integrator, half: int, rates: Array, angle: Array) -> Array:
    """Return what an integrator makes of the response rate / (rate + i omega), as (rate, angle).

    For leapfrog this is rate / (rate + 2 i tan(w / 2)), where w is the numerical angle. In general it is how far a weak
    mechanism moves the angle of a given oscillation.

    Args:
        integrator: the scheme in time.
        half: the half of the system in which the mechanisms act.
        rates: of the mechanisms, times the time step.
        angle: by which each wave turns in a step, in radians.
    """
    memory = 2  # the state is the oscillator's two halves, and then the memory variable
    nudge = 1e-4  # the step of the central differences
    identity = np.eye(3)[:, :, None, None] * np.ones((len(rates), len(angle)))
    eigenvalue = integrator.gain(angle) * np.exp(1j * integrator.numerical_angle(angle))

    def determinant(angle: Array, share: float) -> Array:
        """Return the characteristic polynomial of one step at `eigenvalue`, for a mechanism with this share Y."""
        copies = [identity.copy() for _ in range(3)]  # of the state, which the substeps read and write
        for substep in integrator.substeps:
            read, written, start = copies[substep.read], copies[substep.write], copies[0]
            sign = 1 if substep.half else -1
            rate = sign * angle * read[1 - substep.half]
            if substep.half == half:
                a, b, c, e = memory_weights(rates[:, None], np.zeros(1), substep.length, integrator.in_place)
                middle = a * read[memory] + b * rate
                written[memory] = start[memory] + c * middle + e * rate
                rate = rate + share * middle
            written[substep.half] = start[substep.half] + substep.length * rate
        return np.linalg.det(np.moveaxis(eigenvalue * identity - copies[0], (0, 1), (2, 3)))

    by_share = determinant(angle, nudge) - determinant(angle, -nudge)
    by_log_angle = determinant(angle * (1 + nudge), 0) - determinant(angle * (1 - nudge), 0)
    return -2 * by_share / by_log_angle
