"""A fixed plan at work: its decisions are kept from call to call, and each model is resampled into them."""

from collections.abc import Hashable
from dataclasses import replace
from weakref import WeakKeyDictionary

from wavegpu import causes
from wavegpu._basics.cached_method import cached_method
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.fixed_plan import FixedPlan
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.design import Design, refilled
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._grid.axis import Grid
from wavegpu._medium.medium import Medium
from wavegpu._planning.planner import Decisions, Offer, Study
from wavegpu._problem import support
from wavegpu._problem.options import Options
from wavegpu._problem.plan_bounds import Envelope
from wavegpu._problem.problem import Problem
from wavegpu._problem.spectrum import Spectrum
from wavegpu.causes import Cause

STUDIES = 4  # that a plan keeps, for other settings or wavelets
LEEWAY = 1.2  # by which a wavelength may be shorter than was planned for, before that is warned of

_KEPT: WeakKeyDictionary[FixedPlan, tuple[Envelope, dict[Hashable, Study]]] = WeakKeyDictionary()


def envelope_of(plan: FixedPlan) -> Envelope:
    if plan not in _KEPT:
        _KEPT[plan] = (Envelope.of(plan), {})
    return _KEPT[plan][0]


class Held:
    """For one model, and shots with the same wavelets and components."""

    def __init__(self, plan: FixedPlan, model: Model, first: Shot, settings: Options, offer: Offer) -> None:
        envelope, self.wavelet, self.first = envelope_of(plan), plan.wavelet, first
        # A medium that is spread over ranks is of no use once their call has ended.
        studies = settings.comm.cache.setdefault(plan, {}) if settings.comm.size > 1 else _KEPT[plan][1]
        self.model = envelope.admitted(model)
        planned = self._as_planned(first)
        watching = (settings.streamed, settings.callback is None)
        key = (support.likeness(planned), *map(_hashable, settings.physical().values()), *watching, offer.backend)
        kept = studies.pop(key, None)
        self.study = studies[key] = kept or Study(
            envelope.model, planned, replace(settings, plan=None, comm=None), offer, envelope
        )
        for old in list(studies)[:-STUDIES]:
            del studies[old]

    @cached_method(128)
    def _as_planned(self, shot: Shot) -> Shot:
        if self.wavelet is None:
            return shot
        return Shot([replace(source, wavelet=self.wavelet) for source in shot.sources], shot.receivers)

    def decide(self, shot: Shot) -> Decisions:
        decided = self.study.decide(self._as_planned(shot))
        method = self._method(decided.problem, decided.design, decided.method.grid)
        return replace(decided, method=method, doubts=decided.doubts | self._doubts(decided.problem))

    @cached_method(2)
    def _filled(self, problem: Problem, design: Design) -> Discretisation:
        return refilled(problem, design.method, self.model)

    @cached_method(16)
    def _method(self, problem: Problem, design: Design, grid: Grid) -> Discretisation:
        return self._filled(problem, design).on(grid)

    @cached_method(2)
    def _doubts(self, problem: Problem) -> dict[Cause, str]:
        """Bounds on the anisotropy do not bound the slowest wave, and a wavelet has none."""
        found, wavelets = dict[Cause, str](), support.likeness(self.first)[0]
        slowest, planned = (
            Medium.lossless(problem.ground.of(own)) for own in (self.model, (problem.extremes or [self.model])[0])
        )
        if slowest.is_anisotropic and LEEWAY * (speed := slowest.slowest()) < planned.slowest():
            found[causes.SlowerThanPlanned] = (
                f"The plan is fixed for waves of {planned.slowest():.4g} m/s or more, and this model's anisotropy has "
                f"some of {speed:.4g} m/s. Lower the bound of vs."
            )
        if self.wavelet is None:
            return found
        if (onset := min(wavelet._onset for wavelet in wavelets)) < min(problem.onset, 0):
            raise ValueError(f"A wavelet starts at {onset:g} s, before the one that the plan is fixed for.")
        series = [own for wavelet in wavelets if (own := wavelet._series(problem.settings.duration)).samples.any()]
        if (
            series
            and (top := Spectrum.of(series, 1e-4, problem.settings.max_frequency).top) > LEEWAY * problem.spectrum.top
        ):
            found[causes.WaveletBand] = (
                f"A wavelet reaches {top:g} Hz, and the plan is fixed for one up to {problem.spectrum.top:g} Hz. "
                "What lies above that is inaccurate, or left out. Filter it, or fix the plan for a wider band."
            )
        return found


def _hashable(value: object) -> Hashable:
    return tuple(value) if isinstance(value, list) else value
