"""Keeps the spacing that "auto" chose for a survey, while an optimiser changes the model from call to call.

"auto" follows the model's slowest wave. If it chose afresh in each call, the grid would change under the optimiser,
and the loss would jump by the difference between two discretisations. So the first call for a survey chooses, and later
ones keep that spacing for as long as it is accurate for their models.
"""

import hashlib
import math
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Wavelet
from wavegpu._discretisation.coarsening import least_sampling
from wavegpu._discretisation.timestep import Unstable
from wavegpu._many.shots import check_shots, plan_largest
from wavegpu._planning.job import Job
from wavegpu._planning.planner import Planner
from wavegpu._problem.options import Options

REMEMBERED_SURVEYS = 100_000  # so many, since a loop may pass each of its shots alone
# A spacing is kept while the shortest wavelength, over that which it was chosen for, lies between these.
LEAST_WAVELENGTH_RATIO = 0.75
MOST_WAVELENGTH_RATIO = 2.0


@dataclass
class _SpacingChoice:
    """A survey's spacing, and the plan's figures for the model that it was chosen for."""

    keywords: Mapping[str, Any] | None = None  # the spacing, and any finer mesh under a free surface
    points_per_wavelength: float = 0.0  # the fewest at any depth
    predicted_misfit: float = 0.0

    def suits(self, job: Job, tolerance: float) -> bool:
        """Return whether a job on this spacing is neither wasteful nor so inaccurate that it would be warned of."""
        ratio = _points_per_wavelength(job) / self.points_per_wavelength
        is_resolved = LEAST_WAVELENGTH_RATIO <= ratio <= MOST_WAVELENGTH_RATIO
        return is_resolved and job.plan.predicted_misfit <= 2 * max(tolerance, self.predicted_misfit)


def _points_per_wavelength(job: Job) -> float:
    discretisation = job.scheme.discretisation
    return job.plan.points_per_wavelength * least_sampling(discretisation.problem, discretisation.tiers)


@lru_cache(REMEMBERED_SURVEYS)
def _choice_for(survey: Hashable) -> _SpacingChoice:
    """Return the one record of a survey, which its calls fill in."""
    return _SpacingChoice()


def with_steady_spacing(planner: Planner, shots: Sequence[Shot], runs_remotely: bool, wavelets_change: bool) -> Planner:
    """Return a planner with the survey's spacing in the place of "auto", or the same one if its grid is fixed already.

    Args:
        planner: of this call's model and keywords.
        shots: placed in the model. They all get the spacing of the one that needs the finest.
        runs_remotely: whether they run on a cluster's workers.
        wavelets_change: whether the wavelets' samples are being optimised, and so do not tell surveys apart.
    """
    options = planner.options
    if not options.chooses_spacing or options.plan:
        return planner

    def planned_with(keywords: Mapping[str, Any]) -> tuple[Planner, Job]:
        fixed = planner.with_options(**keywords)
        return fixed, plan_largest(fixed.for_this_machine(runs_remotely), shots)

    check_shots(planner, shots)
    choice = _choice_for(_survey_key(planner.model, shots, options, wavelets_change))
    if choice.keywords:
        with suppress(Unstable):  # a dt that the user gave may need a coarser grid for this model
            fixed, job = planned_with(choice.keywords)
            if choice.suits(job, options.tolerance):
                return fixed
    jobs = (planner.for_this_machine(runs_remotely).plan(shot) for shot in shots)
    finest = min(jobs, key=lambda job: (math.prod(job.plan.spacing), -job.scheme.discretisation.tiers.cell_count))
    keywords: dict[str, Any] = {"spacing": finest.chosen_spacing}
    if finest.plan.stretch:
        keywords["stretch"] = finest.plan.stretch
    fixed, job = planned_with(keywords)
    choice.points_per_wavelength = _points_per_wavelength(job)
    choice.predicted_misfit = job.plan.predicted_misfit
    choice.keywords = keywords
    return fixed


def _survey_key(model: Model, shots: Sequence[Shot], options: Options, wavelets_change: bool) -> bytes:
    """Return a digest of what stays the same in an optimisation. It goes by value, as a loop may remake its shots."""
    setting = (model.shape, model.spacing, model.origin, [*model._arrays], options.physical(), options.comm.size)
    digest = hashlib.sha256(repr(setting).encode())
    for shot in shots:
        digest.update(repr((shot.sources, shot.receivers.record)).encode())
        digest.update(np.array(coordinates([shot.receivers], model.ndim)).tobytes())
    for wavelet in dict.fromkeys(source.wavelet for shot in shots for source in shot.sources):
        if isinstance(wavelet, Wavelet) and not wavelets_change:
            digest.update(wavelet.samples.tobytes())
    return digest.digest()
