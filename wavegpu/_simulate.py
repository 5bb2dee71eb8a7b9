"""The two calls that users make."""

import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from wavegpu._io.results import run_to_file
from wavegpu._planning.plan import Plan
from wavegpu._running.prepare import prepare
from wavegpu._running.result import Result
from wavegpu._running.run import run

P = ParamSpec("P")
R = TypeVar("R")


def _takes_arguments_of(source: Callable[P, Any]) -> Callable[[Callable[..., R]], Callable[P, R]]:
    """Give a function the parameters of another, for help(), editors and type checkers."""

    def decorate(function: Callable[..., R]) -> Callable[P, R]:
        returns = function.__annotations__["return"]
        function.__signature__ = inspect.signature(source).replace(return_annotation=returns)  # type: ignore[attr-defined]
        function.__doc__ = f"{function.__doc__}\n\n{inspect.cleandoc(source.__doc__ or '')}"
        return function

    return decorate


@_takes_arguments_of(prepare)
def plan(*args: Any, **kwargs: Any) -> Plan:
    """What `simulate` would do with these arguments, without running it."""
    return prepare(*args, **kwargs)[0]


@_takes_arguments_of(prepare)
def simulate(*args: Any, **kwargs: Any) -> Result:
    """Fire a shot in a model and record it."""
    chosen, job = prepare(*args, **kwargs)
    return run(chosen, job) if job.settings.output is None else run_to_file(chosen, job, job.settings.output)
