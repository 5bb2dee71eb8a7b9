"""A fixed plan at work: its decisions are kept from call to call, and each new model is resampled into them."""

import threading
from collections.abc import Hashable
from dataclasses import replace

from cachetools import LRUCache

from wavegpu import causes
from wavegpu._accuracy.estimate import Estimate
from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.derived import derived
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.fixed_plan import FixedPlan
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.design import with_other_model
from wavegpu._discretisation.discretisation import with_absorbers
from wavegpu._discretisation.edges import AbsorberSizing
from wavegpu._medium.medium import Medium
from wavegpu._planning.stages import Discretisations, Stages
from wavegpu._problem import support
from wavegpu._problem.options import Options
from wavegpu._problem.plan_bounds import PlanBounds
from wavegpu._problem.problem import Problem
from wavegpu._problem.spectrum import Spectrum
from wavegpu._scheme.scheme import Scheme
from wavegpu.causes import Cause

KEPT_STAGES = 4  # sets of stages that a fixed plan keeps, for other options or wavelets
LEEWAY = 1.2  # the factor by which a wavelength may be shorter than was planned for, before that is warned of

_KEPT_LOCK = threading.Lock()  # calls in several threads may share a fixed plan


@derived
def envelope_of(plan: FixedPlan) -> PlanBounds:
    """Return the extreme models that a fixed plan is made for."""
    return PlanBounds.of(plan)


@derived
def _stages_kept_by(plan: FixedPlan) -> "LRUCache[Hashable, Stages]":
    return LRUCache(KEPT_STAGES)


class RefilledStages:
    """The stages that a fixed plan keeps, with the medium of one call's model in them. It stands in for `Stages`."""

    def __init__(self, plan: FixedPlan, model: Model, first_shot: Shot, options: Options) -> None:
        self.planned_wavelet = plan.wavelet
        self.first_shot = first_shot
        self.model = envelope_of(plan).checked_model(model)
        self.planned = _kept_stages(plan, self._as_planned(first_shot), options)
        self._narrowest: LRUCache[AbsorberSizing, Discretisations] = LRUCache(2)

    @cached_method(128)
    def _as_planned(self, shot: Shot) -> Shot:
        """Return the shot with the wavelet that the plan is fixed for, if it is fixed for one."""
        if self.planned_wavelet is None:
            return shot
        return Shot([replace(source, wavelet=self.planned_wavelet) for source in shot.sources], shot.receivers)

    def decide(self, shot: Shot) -> tuple[tuple[Scheme, ...], Estimate]:
        """Return the scheme of each tier for a shot, and the errors that it is expected to have."""
        planned, estimate = self.planned.discretise(self._as_planned(shot))
        schemes = self._refilled(planned)
        return schemes, replace(estimate, hints={**estimate.hints, **self._departures(planned[0].problem)})

    @cached_method(16)
    def _refilled(self, planned: Discretisations) -> tuple[Scheme, ...]:
        """Return the schemes of planned discretisations, with this call's model in them."""
        sizing = planned[0].absorber_sizing  # which all widths of the absorbers share, and with it the media
        if sizing not in self._narrowest:
            self._narrowest[sizing] = with_other_model(planned, self.model)
        return tuple(map(Scheme.of, with_absorbers(self._narrowest[sizing], [tier.block.axes for tier in planned])))

    @cached_method(2)
    def _departures(self, problem: Problem) -> dict[Cause, str]:
        """Return warnings of what the bounds do not bound: the slowest wave in an anisotropic model, and the band."""
        warnings: dict[Cause, str] = {}
        medium = Medium.lossless(problem.effective.applied_to(self.model))
        if medium.is_anisotropic and problem.extremes:
            planned_speed = Medium.lossless(problem.effective.applied_to(problem.extremes[0])).slowest()
            if LEEWAY * medium.slowest() < planned_speed:
                warnings[causes.SlowerThanPlannedWarning] = (
                    f"The plan is fixed for waves of {planned_speed:.4g} m/s or more, and this model's anisotropy has "
                    f"some of {medium.slowest():.4g} m/s. Lower the bound of vs."
                )
        if self.planned_wavelet is None:
            return warnings
        top = self._top_frequency(problem)
        planned_top = problem.spectrum.top_frequency
        if top > LEEWAY * planned_top:
            warnings[causes.WaveletBandWarning] = (
                f"A wavelet reaches {top:g} Hz, and the plan is fixed for one up to {planned_top:g} Hz. "
                "What lies above that is inaccurate, or left out. Filter it, or fix the plan for a wider band."
            )
        return warnings

    def _top_frequency(self, problem: Problem) -> float:
        """Return the top frequency of the wavelets that are fired, and refuse one that starts before the run does."""
        wavelets, _ = support.plan_key(self.first_shot)
        onset = min(wavelet._onset for wavelet in wavelets)
        if onset < min(problem.onset, 0):
            raise ValueError(f"A wavelet starts at {onset:g} s, before the one that the plan is fixed for.")
        series = [wavelet._series(problem.options.duration) for wavelet in wavelets]
        audible = [signal for signal in series if signal.samples.any()]
        return Spectrum.of(audible, 1e-4, problem.options.max_frequency).top_frequency if audible else 0.0


def _kept_stages(plan: FixedPlan, first_shot: Shot, options: Options) -> Stages:
    """Return the stages that a fixed plan has for like shots and these options, and make them if it has none."""
    values = (tuple(value) if isinstance(value, list) else value for value in options.physical().values())
    key = (support.plan_key(first_shot), *values, options.callback is None)
    envelope = envelope_of(plan)
    with _KEPT_LOCK:
        if options.comm.size > 1:  # a medium that is spread over ranks is of no use once their call has ended
            kept = options.comm.cache.setdefault(plan, LRUCache(KEPT_STAGES))
        else:
            kept = _stages_kept_by(plan)
        stages = kept.get(key)
        if stages is None:
            # They outlive this call, so they must not refer to the plan that keeps them, or to a closed communicator.
            communicator = options.comm if options.comm.size > 1 else None
            stages = Stages(envelope.model, first_shot, replace(options, plan=None, comm=communicator), envelope)
            kept[key] = stages
        return stages
