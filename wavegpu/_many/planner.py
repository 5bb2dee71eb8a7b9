"""Plans for many shots. Shots with the same wavelets and components share one."""

import inspect
import threading
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from wavegpu._basics import checks
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._planning import support
from wavegpu._planning.plan import Plan
from wavegpu._planning.settings import Settings
from wavegpu._running.prepare import Job, job_for, prepare

# The keywords of `simulate`, with their defaults.
KEYWORDS = {p.name: p.default for p in inspect.signature(prepare).parameters.values() if p.kind is p.KEYWORD_ONLY}
WATCHING = ("snapshots", "snapshot_fields", "energy", "callback", "callback_interval")


def check_options(caller: str, options: Mapping[str, Any], refused: Iterable[str]) -> None:
    for name, value in options.items():
        if name not in KEYWORDS or name == "output":
            raise TypeError(f"{caller} has no keyword {name!r}.{checks.suggestion(name, KEYWORDS)}")
        if name in refused and value is not KEYWORDS[name]:
            raise ValueError(f"{name}= is not available in {caller}. Use wg.simulate for the shot that needs it.")


def listed(shots: Shot | Iterable[Shot]) -> list[Shot]:
    found = list(shots) if isinstance(shots, Iterable) else [shots]
    if not found:
        raise ValueError("shots is empty. Give at least one wg.Shot.")
    return [checks.instance(f"shots[{number}]", shot, Shot) for number, shot in enumerate(found)]


def likeness(shot: Shot) -> Hashable:
    """Equal for shots that can share a plan."""
    return tuple(dict.fromkeys(source.wavelet for source in shot.sources)), shot.receivers.record


class Planner:
    """It holds the last plan alone, so that memory does not grow with the shots."""

    def __init__(self, model: Model, options: Mapping[str, Any], streamed: bool = False) -> None:
        self.model, self.options, self.streamed = model, dict(options), streamed
        self.lock = threading.Lock()
        self.last: tuple[Hashable, Plan, Job] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Planner, (self.model, self.options, self.streamed)

    def sampled_every(self, interval: float | None) -> "Planner":
        return Planner(self.model, self.options | {"sample_interval": interval}, self.streamed)

    def __call__(self, shot: Shot, duration: float) -> tuple[Plan, Job]:
        key = (likeness(shot), duration)
        with self.lock:
            if self.last is None or self.last[0] != key:
                settings = Settings(duration=duration, streamed=self.streamed, **KEYWORDS | self.options)
                self.last = (key, *job_for(self.model, shot, settings))
            _, plan, job = self.last
        return plan, replace(job, shot=shot)

    def check(self, shots: Sequence[Shot], duration: float, remote: bool = False) -> tuple[Plan, Job]:
        """Refuse a bad shot before any has run. Returns the plan of the one with the most receivers.

        For `remote` work, this machine needs neither the GPU nor the compiler that the workers have.
        """
        model = checks.instance("model", self.model, Model)
        equation = support.equation_of(model)
        for number, shot in enumerate(shots):
            try:
                support.check_shot(equation, shot)
                support.check_positions(model, shot)
            except ValueError as error:
                raise ValueError(f"Shot {number}: {error}" if len(shots) > 1 else error) from None
        planner = Planner(model, self.options | {"backend": "numpy"}, self.streamed) if remote else self
        return planner(max(shots, key=lambda shot: len(shot.receivers)), duration)
