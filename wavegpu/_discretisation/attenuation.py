"""Fitting the fewest relaxation mechanisms that keep Q constant over the wavelet's band."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._equations.relaxation import LOSS_TERMS, MAX_MECHANISMS, Relaxation, constant_q, stepped_responses
from wavegpu._medium.medium import LOSS, SHEAR_LOSS, Medium
from wavegpu._numerics.integrators import Integrator
from wavegpu._problem.reference_frequency import widened
from wavegpu._problem.worst_path import WorstPath

SHARE = 0.4  # of the tolerance, for the worst wave of all. Each mechanism costs as much memory as the stresses do
AUDIBLE = 0.01  # of its amplitude without attenuation, below which a wave's own misfit no longer counts
POWERS = (-0.5, 1.5)  # of the frequency: what sources and records make of a wavelet's spectrum
RATES = (0.002, 8.0)  # times the top angular frequency. A faster mechanism would shorten the time step


@dataclass(frozen=True, eq=False)
class AttenuationFit:
    """What mechanisms are fitted to, and judged by. They are taken as the time steps realise them."""

    worst_path: WorstPath
    reference: float
    losses: tuple[float, float]
    integrator: Integrator
    half: int  # of the system, in which they act
    dt: float
    corrected: bool
    powers: Sequence[float] = POWERS

    @cached_property
    def frequency(self) -> Array:
        top = self.worst_path.spectrum.top_frequency
        return np.geomspace(
            top / 200, min(1.6 * top, 0.75 * self.integrator.stability_limit / (2 * np.pi * self.dt)), 64
        )

    def _responses(self, rates: Array) -> Array:
        angle = 2 * np.pi * self.frequency * self.dt
        angle = angle if self.corrected else self.integrator.true_angle(angle)
        return stepped_responses(self.integrator, self.half, rates * self.dt, angle)

    def _spread(self, count: int) -> Array:
        return np.linspace(*widened(self.losses), count)

    @cached_property
    def _weights(self) -> Array:
        """(loss, wave, frequency): how a relative error of the modulus enters the misfit of each wave."""
        spectrum, omega = self.worst_path.spectrum, 2 * np.pi * self.frequency
        sent = [np.interp(self.frequency, spectrum.frequency, spectrum.radiated(p).amplitude) for p in self.powers]
        amplitude = np.sqrt(omega) * np.array(sent)[:, None]  # the frequencies are in a geometric series
        phase = np.outer(self.worst_path.time * 0.8 ** np.arange(40), omega)
        left = amplitude * np.exp(-np.multiply.outer(np.tan(np.pi / 2 * self._spread(7)), phase))[:, None]
        size = np.linalg.norm(left, axis=-1, keepdims=True)
        size = np.maximum(size, AUDIBLE * np.linalg.norm(amplitude, axis=-1, keepdims=True))
        return (left / size * (1 + phase / 2)).reshape(len(left), -1, len(omega))

    def misfit(self, relaxation: Relaxation) -> float:
        """Of the wave that fares worst."""
        losses = self._spread(7)[:, None]
        found = relaxation.modulus(losses, list(self._responses(np.array(relaxation.rates))))
        errors = np.abs(found / constant_q(losses, self.frequency, self.reference) - 1)
        return float(np.linalg.norm(self._weights * errors[:, None], axis=-1).max())

    def fewest(self, goal: float) -> Relaxation:
        """Or else the best."""
        misfits = {}
        for relaxation in self.candidates():
            misfits[relaxation] = self.misfit(relaxation)
            if misfits[relaxation] <= goal:
                return relaxation
        return next(own for own, misfit in misfits.items() if misfit <= 1.2 * min(misfits.values()))

    def candidates(self) -> Iterator[Relaxation]:
        """With one mechanism, two, and so on. Given their rates, the shares follow by least squares."""
        from scipy.interpolate import CubicSpline  # slow to import
        from scipy.optimize import least_squares

        top = 2 * np.pi * self.worst_path.spectrum.top_frequency
        low, high = np.log([RATES[0] * top, min(RATES[1] * top, self.integrator.max_damping / self.dt)])
        table = np.linspace(low, high, 48)
        responses, losses = CubicSpline(table, self._responses(np.exp(table))), self._spread(LOSS_TERMS)
        solve = self._solver(losses)
        for count in range(1, MAX_MECHANISMS + 1):
            start = np.minimum(math.log(0.35 * top) + 1.2 * (np.arange(count) - (count - 1) / 2), high - 0.1)
            found = least_squares(lambda x: solve(responses(x))[1], start, bounds=(low, high), ftol=1e-3, gtol=None)
            rates = np.sort(found.x)
            moduli = solve(responses(rates))[0]
            values = np.c_[np.log(moduli.sum(axis=1)), moduli[:, 1:] / moduli.sum(axis=1, keepdims=True)]
            factors = np.linalg.solve(np.vander(losses, increasing=True), values / losses[:, None])
            stiffening, *shares = (tuple(own.tolist()) for own in factors.T)
            yield Relaxation(
                self.reference, widened(self.losses), tuple(np.exp(rates).tolist()), tuple(shares), stiffening
            )

    def _solver(self, losses: Array) -> Callable[[Array], tuple[Array, Array]]:
        """From responses to (loss, part): the relaxed modulus and what each mechanism adds to it; and the residuals.

        No part is negative, so none creates energy. All losses are weighed alike, so the parts vary smoothly.
        """
        from scipy.optimize import nnls

        weight = (self._weights * self._spread(7)[:, None, None]).max(axis=(0, 1))
        targets = weight * constant_q(losses[:, None], self.frequency, self.reference)

        def solve(responses: Array) -> tuple[Array, Array]:
            basis = weight * np.vstack([np.ones(len(weight)), 1 - responses])
            matrix, wanted = np.hstack([basis.real, basis.imag]).T, np.hstack([targets.real, targets.imag])
            parts = np.array([nnls(matrix, own)[0] for own in wanted])
            return parts, ((parts @ matrix.T - wanted) / losses[:, None]).ravel()

        return solve

    def for_shot(self, worst_path: WorstPath) -> "AttenuationFit":
        """For one shot, whose journey has the spectrum that it radiates."""
        return replace(self, worst_path=worst_path, powers=(0.0,))

    def describe(self, relaxation: Relaxation, given: bool) -> str:
        spectrum, count = self.worst_path.spectrum, len(relaxation.rates)
        band = np.interp(self.frequency, spectrum.frequency, spectrum.amplitude) > 0.1
        losses = self._spread(7)[:, None]
        modulus = relaxation.modulus(losses, list(self._responses(np.array(relaxation.rates))))[:, band]
        off = np.abs(modulus.imag / modulus.real / np.tan(np.pi * losses) - 1).max()
        qualities = " to ".join(dict.fromkeys(f"{1 / math.tan(np.pi * loss):.4g}" for loss in self.losses[::-1]))
        return (
            f"Q of {qualities}, held within {off:.1%} from {self.frequency[band][0]:.2g} to "
            f"{self.frequency[band][-1]:.2g} Hz by {count} mechanism{'s' * (count > 1)}; speeds are those at "
            f"{self.reference:g} Hz" + ", the wavelet's peak" * (not given)
        )


def negative_bulk_loss(model: Model) -> str:
    """Words for where the shear modulus loses more than the P modulus can hold."""
    if model.vs is None or model.qs is None:
        return ""
    medium = Medium.in_model(model)
    for row in range(model.shape[0]):
        own = medium[row]
        if (bad := (2 - 2 / model.ndim) * own.vs**2 * own.extra(SHEAR_LOSS) > 1.02 * own.vp**2 * own.extra(LOSS)).any():
            cell = (row, *map(int, np.argwhere(bad)[0]))
            most = model.qs[cell] * (model.vp[cell] / model.vs[cell]) ** 2 / (2 - 2 / model.ndim)
            return (
                f"At cell {checks.brief(cell)}, qs={model.qs[cell]:g} needs qp of at most {most:.3g}, or compression "
                "creates energy. Waves beside a surface or an interface may then grow: lower qp, or raise qs."
            )
    return ""
