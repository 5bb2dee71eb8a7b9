"""The two calls that users make."""

import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from wavegpu._basics import checks
from wavegpu._basics.mpi import with_communicator
from wavegpu._descriptions.acquisition import Shot
from wavegpu._imaging.budget import Budget
from wavegpu._imaging.linearised_survey import LinearisedSurvey
from wavegpu._imaging.parameters import names_of
from wavegpu._io.results import run_to_file
from wavegpu._planning.plan import Plan
from wavegpu._planning.prepare import prepare
from wavegpu._running.result import Result
from wavegpu._running.run import run

P = ParamSpec("P")
R = TypeVar("R")


def _takes_arguments_of(source: Callable[P, Any]) -> Callable[[Callable[..., R]], Callable[P, R]]:
    """Give a function the parameters of another, for help(), editors and type checkers."""

    def decorate(function: Callable[..., R]) -> Callable[P, R]:
        own, theirs = inspect.signature(function), inspect.signature(source)
        added = [parameter for parameter in own.parameters.values() if parameter.kind is parameter.KEYWORD_ONLY]
        function.__signature__ = own.replace(parameters=[*theirs.parameters.values(), *added])  # type: ignore[attr-defined]
        function.__doc__ = f"{function.__doc__}\n\n{inspect.cleandoc(source.__doc__ or '')}"
        return function

    return decorate


@_takes_arguments_of(prepare)
@with_communicator
def plan(*args: Any, parameters: Any = None, memory: Any = None, exact: bool = False, **kwargs: Any) -> Plan:
    """What `simulate` would do with these arguments, without running it.

    With `parameters`, `memory` or `exact` it is what `gradient` would do, and says how that spends its memory.
    """
    if parameters is None and memory is None and not exact:
        return prepare(*args, **kwargs)[0]
    options = inspect.signature(prepare).bind(*args, **kwargs).arguments
    model, shot, duration = (options.pop(name) for name in ("model", "shot", "duration"))
    stack = LinearisedSurvey(
        "plan", model, [checks.instance("shot", shot, Shot)], names_of(model, parameters), None, options
    )
    stack.prepare(*stack.samples_in(duration, options.get("sample_interval")), exact, None, Budget.of(memory, None))
    return stack.planned()


@_takes_arguments_of(prepare)
@with_communicator
def simulate(*args: Any, **kwargs: Any) -> Result:
    """Fire a shot in a model and record it."""
    chosen, job = prepare(*args, **kwargs)
    return run(chosen, job) if job.settings.output is None else run_to_file(chosen, job, job.settings.output)
