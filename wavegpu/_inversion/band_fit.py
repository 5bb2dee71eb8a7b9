"""One band of an inversion: its plan, its weights and its fit of the source, and then its iterations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from wavegpu import causes
from wavegpu._accuracy.shots import grid_at_sources, receivers_near_a_source
from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._imaging.budget import Budget
from wavegpu._imaging.input import Gather
from wavegpu._imaging.linearised_survey import LinearisedSurvey
from wavegpu._imaging.misfits import Objective, SourceFit
from wavegpu._inversion import notes
from wavegpu._inversion.bands import BandData, BandRequest, balancing_scales, low_passed_shots
from wavegpu._inversion.descent import descend
from wavegpu._inversion.journal import Journal, MisfitEvaluation
from wavegpu._inversion.source_check import Calibration, calibration_of, with_shifts
from wavegpu._inversion.unknowns import Unknowns
from wavegpu._many.shots import WarningLog

# A least-squares misfit below this share of that of predicting nothing may be no more than the solver's error.
SOLVER_ERROR = 1e-4


@dataclass(frozen=True)
class BandFitter:
    """Fits a model to one band of the data after another. Its fields are the checked arguments of `invert`."""

    shots: list[Shot]
    gathers: Sequence[Gather]
    samples: int
    interval: float
    parameters: tuple[str, ...]
    objective: Objective
    checks_source: bool  # whether each band first compares its data with the model's traces
    default_weights: bool
    first_version: bool  # whether it resumes a folder of version 1, whose misfits were scaled by all the data
    illumination: bool
    mute: float | None
    exact: bool
    budget: Budget
    client: Any
    keywords: Mapping[str, Any]  # those of `simulate`, with the fixed plan
    warnings: WarningLog = field(default_factory=WarningLog)

    def check(self, model: Model, corner: float | None) -> None:
        """Raise whatever would refuse this band's plan, such as a step that is unstable or too little memory."""
        self._survey(model, self._shots_below(corner)).plan_with_storage()

    def fit(self, unknowns: Unknowns, request: BandRequest, journal: Journal, report: Callable[[], None]) -> Model:
        """Run the journal's next band from the start of `unknowns`, note what was done, and return its last model.

        `report` is called after each iteration.
        """
        shots = self._shots_below(request.corner)
        survey = self._survey(unknowns.start, shots)
        near_source = _receivers_near_a_source(survey) if self.default_weights else ()
        band = BandData(self.gathers, self.interval, request.corner, near_source)
        objective = self.objective
        sentences = {}  # for the result's notes, by topic
        if self.checks_source:
            calibration = self._calibration(survey, band, journal)
            band = calibration.applied_to(band)
            needs_fit = calibration.fit is not SourceFit.NOTHING
            if needs_fit and not calibration.from_muted_arrivals:
                objective = replace(objective, source_fit=calibration.fit)
            if needs_fit or calibration.is_unknown:
                sentences["source"] = notes.describe_source(calibration, objective.source_fit, request.corner)
        band, misfit_of_nothing = self._weighted(survey, band)
        del survey  # it holds the start's resampled medium

        evaluate = partial(self._evaluate, shots, band, objective)
        model = descend(unknowns, evaluate, request.iterations, journal, report, precondition=self.illumination)

        misfits = journal.misfits[-1]
        done = len(misfits) - 1
        is_least_squares = objective.measure in ("l2", "envelope")
        fitted_already = is_least_squares and misfits[0] < SOLVER_ERROR * misfit_of_nothing
        if done < request.iterations:
            sentences["steps"] = notes.describe_early_end(request, done, fitted_already=fitted_already)
        journal.finish_band(sentences)
        if not done and not fitted_already:
            advice = notes.advice_for_no_step(is_users_misfit=callable(objective.measure))
            checks.warn(f"{sentences['steps']} {advice}", causes.NoDescentWarning)
        return model

    def _shots_below(self, corner: float | None) -> list[Shot]:
        if corner is None:
            return self.shots
        return low_passed_shots(self.shots, corner, duration=(self.samples - 1) * self.interval)

    def _survey(self, model: Model, shots: list[Shot]) -> LinearisedSurvey:
        survey = LinearisedSurvey("invert", model, shots, self.parameters, self.client, self.keywords, self.warnings)
        survey.prepare(self.samples, self.interval, self.exact, self.mute, self.budget)
        return survey

    def _evaluate(
        self, shots: list[Shot], band: BandData, objective: Objective, model: Model, *, with_illumination: bool
    ) -> MisfitEvaluation:
        outcome = self._survey(model, shots).transposed(band, objective, illuminates=with_illumination)
        illumination = outcome.illumination if with_illumination else None
        return MisfitEvaluation(float(outcome.misfit), outcome.by_parameter, illumination)

    def _calibration(self, survey: LinearisedSurvey, band: BandData, journal: Journal) -> Calibration:
        """Return how the band's data differ from the model's traces.

        The journal keeps the answer, because a rerun replays gradients that were made with it.
        """
        saved = journal.saved_calibration(band.corner)
        if saved:
            return replace(Calibration(**saved), fit=SourceFit(saved["fit"]))  # JSON has made it an int
        calibration = calibration_of(survey, band, least_fit=self.objective.source_fit)
        # The user's weights may be windows in the data's time, so the data are not shifted under those.
        if calibration.fit is SourceFit.FILTER and self.default_weights:
            calibration = with_shifts(survey, band, calibration)
        journal.keep_calibration(band.corner, asdict(calibration))
        return calibration

    def _weighted(self, survey: LinearisedSurvey, band: BandData) -> tuple[BandData, float]:
        """Return the band with any default weights, and the least-squares misfit of predicting nothing in it."""
        mutes = (survey.mute_weights(survey.local_planner.plan(shot)) if self.mute else 1.0 for shot in survey.shots)
        if not self.default_weights:
            return band, sum(band.energies(mutes).values()) / 2
        unscaled = replace(band, scales={})
        if self.first_version:
            energies = replace(unscaled, near_source=()).energies([1.0] * len(band))
        else:
            energies = unscaled.energies(mutes)
        return replace(band, scales=balancing_scales(energies)), 1.0


def _receivers_near_a_source(survey: LinearisedSurvey) -> list[Array]:
    """Return for each shot a mask of the receivers within a few cells of a source. It is empty if all of them are."""
    masks = []
    for shot in survey.shots:
        job = survey.local_planner.plan(shot)
        is_near = receivers_near_a_source(grid_at_sources(job.scheme.discretisation.tiers, job.shot), job.shot)
        masks.append(np.zeros_like(is_near) if is_near.all() else is_near)
    return masks
