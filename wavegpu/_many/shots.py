"""The shots of a survey: listing them, checking them before any runs, and warning of each cause once."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from wavegpu._basics import checks, limits
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._many import pool
from wavegpu._many.pool import Outcome, Task
from wavegpu._many.workers import Worker
from wavegpu._planning.job import Job
from wavegpu._planning.planner import Planner, warn_of_model
from wavegpu._problem import effective_model, support
from wavegpu._problem.placing import place_shot
from wavegpu._problem.reference_frequency import require_one_reference
from wavegpu.causes import Cause

PLANNED_AHEAD = 100  # shots whose warnings are looked for before any runs. More would hold up a large survey's start
CHECKED_TOGETHER = 1000  # shots, from which on those with one spread are checked as a single one


def placed_shots(model: Model, shots: Shot | Iterable[Shot]) -> list[Shot]:
    """Return one shot or several as a list, each placed in the model."""
    checks.instance("model", model, Model)
    shot_list = list(islice(shots, limits.SOURCES + 1)) if isinstance(shots, Iterable) else [shots]
    limits.require(len(shot_list), limits.SOURCES, "shots or more", "Split the survey.")
    if not shot_list:
        raise ValueError("shots is empty. Give at least one wg.Shot.")
    return [place_shot(model, checks.instance(f"shots[{number}]", shot, Shot)) for number, shot in enumerate(shot_list)]


def check_shots(planner: Planner, shots: Sequence[Shot]) -> None:
    """Refuse a survey that has a bad shot."""
    model, options = planner.model, planner.options
    if not (options.plan and options.plan.wavelet):
        require_one_reference(model, shots, options.duration)
    above = effective_model.samples_above(model)
    receivers = shots[0].receivers
    if len(shots) > CHECKED_TOGETHER and all(shot.receivers is receivers for shot in shots):
        with suppress(ValueError):  # the loop below then finds the shot to name
            support.check_shot_in_model(
                model, above, Shot([source for shot in shots for source in shot.sources], receivers)
            )
            return
    for number, shot in enumerate(shots):
        try:
            support.check_shot_in_model(model, above, shot)
        except ValueError as error:
            raise ValueError(f"Shot {number}: {error}" if len(shots) > 1 else error) from None


def plan_largest(planner: Planner, shots: Sequence[Shot]) -> Job:
    """Return the job of the shot with the most receivers, which stands for the survey's need of memory."""
    return planner.plan(max(shots, key=lambda shot: len(shot.receivers)))


class WarningLog:
    """The warnings of one call, which may plan its shots many times. Each cause is warned of once."""

    def __init__(self) -> None:
        self.issued: set[Cause] = set()
        self.has_looked_ahead = False

    def warn_ahead(self, planner: Planner, shots: Sequence[Shot]) -> None:
        """Warn of the model, and of what evenly chosen shots have, unless that was done already."""
        if self.has_looked_ahead:
            return
        self.has_looked_ahead = True
        warn_of_model(planner.model)
        numbers = np.unique(np.linspace(0, len(shots) - 1, PLANNED_AHEAD).round().astype(int)).tolist()
        messages: dict[Cause, str] = {}
        affected: dict[Cause, list[int]] = {}
        for number in numbers:
            for cause, message in planner.warnings_of(shots[number]).items():
                messages.setdefault(cause, message)
                affected.setdefault(cause, []).append(number)
        for cause, (first, *others) in affected.items():
            which = f"Shot {first}"
            if others:
                at_least = "" if len(numbers) == len(shots) else "at least "
                which += f" and {at_least}{len(others)} more"
            checks.warn(f"{which}: {messages[cause]}" if len(shots) > 1 else messages[cause], cause)
        self.issued.update(messages)

    def outcomes(
        self,
        planner: Planner,
        work: Callable[[Task, Worker], Outcome],
        *arguments: Any,
        size: Callable[[Outcome], int] = lambda outcome: 1,
        **keywords: Any,
    ) -> closing[Generator[Outcome, None, None]]:
        """Return `pool.outcomes` for work that uses `planner`, and warn of any cause that `warn_ahead` did not meet."""

        def each_outcome() -> Generator[Outcome, None, None]:
            watched = partial(_with_warnings, planner, work)
            with closing(pool.outcomes(watched, *arguments, size=lambda pair: size(pair[0]), **keywords)) as pairs:
                for outcome, warnings in pairs:
                    self._warn_of_new_causes(warnings)
                    yield outcome

        return closing(each_outcome())

    def _warn_of_new_causes(self, warnings: dict[Cause, str]) -> None:
        for cause, message in warnings.items():
            if cause not in self.issued:
                self.issued.add(cause)
                checks.warn(f"One shot or more: {message}", cause)


def _with_warnings(
    planner: Planner, work: Callable[[Task, Worker], Outcome], task: Task, worker: Worker
) -> tuple[Outcome, dict[Cause, str]]:
    """Return a task's outcome, and the warnings of the planner where it ran, which on a cluster is a copy."""
    return work(task, worker), planner.warnings
