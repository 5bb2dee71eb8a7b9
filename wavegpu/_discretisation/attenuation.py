"""Fitting the fewest relaxation mechanisms that keep Q constant over the wavelet's band.

The "loss" of a quality factor Q is arctan(1 / Q) / pi. One set of mechanisms serves the model's whole range of losses.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._equations.relaxation import LOSS_TERMS, MAX_MECHANISMS, Relaxation, constant_q, stepped_responses
from wavegpu._medium.medium import LOSS, SHEAR_LOSS, Medium
from wavegpu._numerics.integrators import Integrator
from wavegpu._problem.reference_frequency import rounded_outwards
from wavegpu._problem.worst_path import WorstPath

# The share of the tolerance for the worst wave of all. It is large, as each mechanism costs as much memory as the
# stresses do.
ATTENUATION_SHARE = 0.4

AUDIBLE = 0.01  # of its amplitude without attenuation, below which a wave's relative misfit no longer counts
RADIATION_POWERS = (-0.5, 1.5)  # of the frequency, by which sources and records can multiply a wavelet's spectrum
JUDGED_LOSSES = 7  # how many, spread over the model's range

# The mechanisms' rates, over the top angular frequency. A faster mechanism would shorten the time step.
MIN_RATE, MAX_RATE = 0.002, 8.0


class _Moduli(NamedTuple):
    """The least-squares solution for a given set of rates."""

    parts: Array  # (loss, part): the relaxed modulus, and then what each mechanism adds to it
    residuals: Array


@dataclass(frozen=True, eq=False)
class AttenuationFit:
    """What relaxation mechanisms are fitted to and judged by. They are taken as the time steps realise them."""

    worst_path: WorstPath
    reference: float  # the frequency in Hz at which the model's speeds hold
    losses: tuple[float, float]  # the least and the largest in the model
    integrator: Integrator
    half: int  # the half of the first-order system in which the mechanisms act
    dt: float
    corrected: bool  # whether time dispersion is removed from the traces
    powers: Sequence[float] = RADIATION_POWERS

    def for_shot(self, worst_path: WorstPath) -> "AttenuationFit":
        """Return the fit that judges one shot, whose worst path already has the spectrum that it radiates."""
        return replace(self, worst_path=worst_path, powers=(0.0,))

    @cached_property
    def frequency(self) -> Array:
        """The frequencies of the fit in Hz, which form a geometric series."""
        top = self.worst_path.spectrum.top_frequency
        highest_stepped = 0.75 * self.integrator.stability_limit / (2 * np.pi * self.dt)
        return np.geomspace(top / 200, min(1.6 * top, highest_stepped), 64)

    def _responses(self, rates: Array) -> Array:
        """Return the response of a mechanism with each of these rates, as (rate, frequency)."""
        angle = 2 * np.pi * self.frequency * self.dt
        if not self.corrected:
            angle = self.integrator.true_angle(angle)
        return stepped_responses(self.integrator, self.half, rates * self.dt, angle)

    def _spread_losses(self, count: int = JUDGED_LOSSES) -> Array:
        return np.linspace(*rounded_outwards(self.losses), count)

    def _modulus(self, relaxation: Relaxation) -> Array:
        """Return the complex modulus that the mechanisms realise, as (loss, frequency)."""
        return relaxation.modulus(self._spread_losses()[:, None], list(self._responses(np.array(relaxation.rates))))

    @cached_property
    def _weights(self) -> Array:
        """How a relative error of the modulus enters the misfit of each wave, as (loss, wave, frequency).

        There is a wave for each of `powers` and each of a series of travel times, up to that of the worst path.
        """
        spectrum = self.worst_path.spectrum
        omega = 2 * np.pi * self.frequency
        radiated = [np.interp(self.frequency, spectrum.frequency, spectrum.radiated(p).amplitude) for p in self.powers]
        amplitude = np.sqrt(omega) * np.array(radiated)[:, None]  # the root makes up for the uneven frequencies
        phase = np.outer(self.worst_path.time * 0.8 ** np.arange(40), omega)
        decay_per_radian = np.tan(np.pi / 2 * self._spread_losses())
        arriving = amplitude * np.exp(-np.multiply.outer(decay_per_radian, phase))[:, None]
        norm = np.linalg.norm(arriving, axis=-1, keepdims=True)
        norm = np.maximum(norm, AUDIBLE * np.linalg.norm(amplitude, axis=-1, keepdims=True))
        return (arriving / norm * (1 + phase / 2)).reshape(len(arriving), -1, len(omega))

    def misfit(self, relaxation: Relaxation) -> float:
        """Return the misfit of the wave that fares worst with these mechanisms."""
        exact = constant_q(self._spread_losses()[:, None], self.frequency, self.reference)
        errors = np.abs(self._modulus(relaxation) / exact - 1)
        return float(np.linalg.norm(self._weights * errors[:, None], axis=-1).max())

    def fewest_mechanisms(self, goal: float) -> Relaxation:
        """Return the fewest mechanisms whose misfit meets a goal, or else the fewest that are nearly the best."""
        misfits = {}
        for relaxation in self.candidates():
            misfits[relaxation] = self.misfit(relaxation)
            if misfits[relaxation] <= goal:
                return relaxation
        least = min(misfits.values())
        return next(relaxation for relaxation, misfit in misfits.items() if misfit <= 1.2 * least)

    def candidates(self) -> Iterator[Relaxation]:
        """Yield the best single mechanism, the best two, and so on.

        The rates are searched for. Given those, each mechanism's share follows by linear least squares.
        """
        from scipy.interpolate import CubicSpline  # slow to import
        from scipy.optimize import least_squares

        top = 2 * np.pi * self.worst_path.spectrum.top_frequency
        low, high = np.log([MIN_RATE * top, min(MAX_RATE * top, self.integrator.max_damping / self.dt)])
        tabulated = np.linspace(low, high, 48)
        responses_at = CubicSpline(tabulated, self._responses(np.exp(tabulated)))  # of the rates' logarithms
        losses = self._spread_losses(LOSS_TERMS)
        solve = self._linear_solver(losses)

        def residuals(log_rates: Array) -> Array:
            return solve(responses_at(log_rates)).residuals

        for count in range(1, MAX_MECHANISMS + 1):
            start = np.minimum(math.log(0.35 * top) + 1.2 * (np.arange(count) - (count - 1) / 2), high - 0.1)
            log_rates = np.sort(least_squares(residuals, start, bounds=(low, high), ftol=1e-3, gtol=None).x)
            parts = solve(responses_at(log_rates)).parts
            # The logarithm of the unrelaxed modulus, and each mechanism's share of it, become polynomials in the loss.
            at_losses = np.c_[np.log(parts.sum(axis=1)), parts[:, 1:] / parts.sum(axis=1, keepdims=True)]
            factors = np.linalg.solve(np.vander(losses, increasing=True), at_losses / losses[:, None])
            stiffening, *shares = (tuple(polynomial.tolist()) for polynomial in factors.T)
            rates = tuple(np.exp(log_rates).tolist())
            yield Relaxation(self.reference, rounded_outwards(self.losses), rates, tuple(shares), stiffening)

    def _linear_solver(self, losses: Array) -> Callable[[Array], _Moduli]:
        """Return a function that fits the moduli of mechanisms with given responses, at each of these losses.

        No part is negative, so none creates energy. All losses are weighed alike, so the parts vary smoothly.
        """
        from scipy.optimize import nnls

        weight = (self._weights * self._spread_losses()[:, None, None]).max(axis=(0, 1))
        exact = weight * constant_q(losses[:, None], self.frequency, self.reference)
        targets = np.hstack([exact.real, exact.imag])

        def solve(responses: Array) -> _Moduli:
            basis = weight * np.vstack([np.ones(len(weight)), 1 - responses])
            matrix = np.hstack([basis.real, basis.imag]).T
            parts = np.array([nnls(matrix, target)[0] for target in targets])
            return _Moduli(parts, ((parts @ matrix.T - targets) / losses[:, None]).ravel())

        return solve

    def describe(self, relaxation: Relaxation, is_reference_given: bool) -> str:
        """Return the plan's line on how well the mechanisms hold Q, within the strong part of the wavelet's band."""
        spectrum = self.worst_path.spectrum
        in_band = np.interp(self.frequency, spectrum.frequency, spectrum.amplitude) > 0.1
        band = self.frequency[in_band]
        modulus = self._modulus(relaxation)[:, in_band]
        q_error = np.abs(modulus.imag / modulus.real / np.tan(np.pi * self._spread_losses()[:, None]) - 1).max()
        qualities = " to ".join(dict.fromkeys(f"{1 / math.tan(np.pi * loss):.4g}" for loss in self.losses[::-1]))
        count = len(relaxation.rates)
        mechanisms = f"{count} mechanisms" if count > 1 else "1 mechanism"
        origin = "" if is_reference_given else ", the wavelet's peak"
        return (
            f"Q of {qualities}, held within {q_error:.1%} from {band[0]:.2g} to {band[-1]:.2g} Hz by {mechanisms}; "
            f"speeds are those at {self.reference:g} Hz{origin}"
        )


def negative_bulk_loss(model: Model) -> str:
    """Return a message about the first cell whose bulk modulus gains energy, or "" if there is none.

    That happens where the shear modulus loses more than the P modulus, which contains it.
    """
    if model.vs is None or model.qs is None:
        return ""
    shear_share = 2 - 2 / model.ndim  # the P modulus is the bulk modulus plus this times the shear modulus
    medium = Medium.in_model(model)
    for row in range(model.shape[0]):
        in_row = medium[row]
        gains = shear_share * in_row.vs**2 * in_row.extra(SHEAR_LOSS) > 1.02 * in_row.vp**2 * in_row.extra(LOSS)
        if gains.any():
            cell = (row, *map(int, np.argwhere(gains)[0]))
            max_qp = model.qs[cell] * (model.vp[cell] / model.vs[cell]) ** 2 / shear_share
            return (
                f"At cell {checks.brief(cell)}, qs={model.qs[cell]:g} needs qp of at most {max_qp:.3g}, or compression "
                "creates energy. Waves beside a surface or an interface may then grow: lower qp, or raise qs."
            )
    return ""
