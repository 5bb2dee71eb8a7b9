"""One band of an inversion: its plan, its weights and its fit of the source, and then its iterations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from wavegpu import causes
from wavegpu._accuracy.shots import receivers_near_a_source
from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._imaging.budget import Budget
from wavegpu._imaging.gradient_sum import SurveyGradient
from wavegpu._imaging.input import Gather
from wavegpu._imaging.linearised_survey import LinearisedSurvey
from wavegpu._imaging.misfits import Objective, SourceFit
from wavegpu._inversion import notes
from wavegpu._inversion.bands import Band, balancing_scales, shots_below
from wavegpu._inversion.descent import descend
from wavegpu._inversion.journal import Journal, Stage
from wavegpu._inversion.source_check import Calibration, aligned, calibration_of
from wavegpu._inversion.unknowns import Unknowns
from wavegpu._many.shots import WarningLog

ROUNDING = 1e-4  # a least-squares misfit below this share of that of predicting nothing may be the solver's own error


@dataclass(frozen=True)
class BandFitter:
    """What all the bands of an inversion share. The fields are the checked arguments of `invert`."""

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
    options: Mapping[str, Any]  # the keywords of `simulate`, with the fixed plan
    warnings: WarningLog = field(default_factory=WarningLog)

    def _shots_below(self, corner: float | None) -> list[Shot]:
        return shots_below(self.shots, corner, (self.samples - 1) * self.interval) if corner else self.shots

    def _stack(self, model: Model, shots: list[Shot]) -> LinearisedSurvey:
        stack = LinearisedSurvey("invert", model, shots, self.parameters, self.client, self.options, self.warnings)
        stack.prepare(self.samples, self.interval, self.exact, self.mute, self.budget)
        return stack

    def check(self, model: Model, corner: float | None) -> None:
        """Raise whatever would refuse this band's plan, such as a step that is unstable or too little memory."""
        self._stack(model, self._shots_below(corner)).plan_with_storage()

    def fit(self, unknowns: Unknowns, stage: Stage, journal: Journal, report: Callable[[], None]) -> Model:
        """Run the journal's next band from the start of `unknowns`, note what was done, and return its last model."""
        (corner, iterations), shots = stage, self._shots_below(stage[0])
        stack = self._stack(unknowns.start, shots)
        band = Band(self.gathers, self.interval, corner, _near_receivers(stack) if self.default_weights else ())
        objective, said = self.objective, {}
        if self.checks_source:
            calibration = self._calibration(stack, band, journal)
            band = calibration.applied_to(band)
            if calibration.fit and not calibration.from_muted_arrivals:
                objective = replace(objective, source_fit=calibration.fit)
            if calibration.fit or calibration.is_unknown:
                said["source"] = notes.of_source(calibration, objective.source_fit, corner)
        band, empty_misfit = self._weighted(stack, band)
        del stack  # it holds the start's resampled medium

        model = descend(
            unknowns, partial(self._evaluate, shots, band, objective), iterations, self.illumination, journal, report
        )
        first_misfit, done = journal.bands[-1][0], len(journal.bands[-1]) - 1
        fitted_already = objective.measure in ("l2", "envelope") and first_misfit < ROUNDING * empty_misfit
        if done < iterations:
            said["steps"] = notes.of_early_end(corner, done, iterations, fitted_already)
        for topic, sentence in said.items():
            journal.notes.setdefault("said", {}).setdefault(topic, []).append(sentence)
        journal.notes.pop("calibration", None)
        journal.finish()
        if not done and not fitted_already:
            checks.warn(
                f"{said['steps']} {notes.advice_for_no_step(callable(objective.measure))}", causes.NoDescentWarning
            )
        return model

    def _evaluate(self, shots: list[Shot], band: Band, objective: Objective, model: Model, lit: bool) -> SurveyGradient:
        return self._stack(model, shots).transposed(band, objective, lit)

    def _calibration(self, stack: LinearisedSurvey, band: Band, journal: Journal) -> Calibration:
        """The journal keeps it, as a rerun replays gradients that were made with it."""
        saved = journal.notes.get("calibration")
        if saved and saved["corner"] == band.corner:
            return Calibration(**saved["values"] | {"fit": SourceFit(saved["values"]["fit"])})
        calibration = calibration_of(stack, band, self.objective.source_fit)
        if calibration.fit is SourceFit.FILTER and self.default_weights:  # the user's may be windows in the data's time
            calibration = aligned(stack, band, calibration)
        journal.notes["calibration"] = {"corner": band.corner, "values": vars(calibration)}
        return calibration

    def _weighted(self, stack: LinearisedSurvey, band: Band) -> tuple[Band, float]:
        """The band with any default weights, and the least-squares misfit of predicting nothing in it."""
        mutes = (stack.mute_weights(stack.local_planner.plan(shot)) if self.mute else 1.0 for shot in stack.shots)
        if not self.default_weights:
            return band, sum(band.energies(mutes).values()) / 2
        unscaled = replace(band, scales={})
        if self.first_version:
            energies = replace(unscaled, near=()).energies([1.0] * len(band))
        else:
            energies = unscaled.energies(mutes)
        return replace(band, scales=balancing_scales(energies)), 1.0


def _near_receivers(stack: LinearisedSurvey) -> list[Array]:
    """For each shot, the receivers within a few cells of a source. A shot that has no others keeps them."""
    jobs = (stack.local_planner.plan(shot) for shot in stack.shots)
    masks = (receivers_near_a_source(job.scheme.discretisation.regular_grid, job.shot) for job in jobs)
    return [np.zeros_like(near) if near.all() else near for near in masks]
