"""The two calls for one shot: `plan` and `simulate`."""

from collections.abc import Iterable
from typing import Unpack

from wavegpu._basics import checks
from wavegpu._basics.mpi import with_communicator
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._imaging.budget import Budget
from wavegpu._imaging.linearised_survey import LinearisedSurvey
from wavegpu._imaging.parameters import parameter_names
from wavegpu._io.streaming import run_to_file
from wavegpu._planning.plan import Plan
from wavegpu._planning.planner import plan_alone
from wavegpu._problem.keywords import SimulateKeywords, shows_keywords
from wavegpu._problem.options import Options
from wavegpu._running.result import Result
from wavegpu._running.run import run


@with_communicator
@shows_keywords()
def plan(
    model: Model,
    shot: Shot,
    duration: float,
    *,
    parameters: str | Iterable[str] | None = None,
    memory: float | str | None = None,
    exact: bool = False,
    **keywords: Unpack[SimulateKeywords],
) -> Plan:
    """Return what `simulate` would do with these arguments, without running it.

    With `parameters`, `memory` or `exact` it is what `gradient` would do, and says how that spends its memory.

    Args:
        model: The medium.
        shot: The sources and the receivers.
        duration: The length of the record in seconds.
        parameters: Those that the gradient is taken by, as in `gradient`.
        memory: The most that the gradient may hold: bytes, or a size such as "4 GB".
        exact: Whether the gradient uses the source's wavefield at every step.
    """
    if parameters is None and memory is None and not exact:
        return plan_alone(model, shot, Options.of_call("plan", duration, keywords)).plan
    shots = [checks.instance("shot", shot, Shot)]
    survey = LinearisedSurvey("plan", model, shots, parameter_names(model, parameters), None, keywords)
    samples, interval = survey.samples_in(duration, keywords.get("sample_interval"))
    survey.prepare(samples, interval, exact, None, Budget.of(memory))
    return survey.plan_with_storage()


@with_communicator
@shows_keywords()
def simulate(model: Model, shot: Shot, duration: float, **keywords: Unpack[SimulateKeywords]) -> Result:
    """Fire a shot in a model, and return what its receivers record.

    Args:
        model: The medium.
        shot: The sources and the receivers.
        duration: The length of the record in seconds.
    """
    job = plan_alone(model, shot, Options.of_call("simulate", duration, keywords))
    return run(job) if job.options.output is None else run_to_file(job, job.options.output)
