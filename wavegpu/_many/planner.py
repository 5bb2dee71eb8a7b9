"""Plans for many shots. Shots with the same wavelets and components share one."""

import inspect
import threading
from collections.abc import Callable, Generator, Hashable, Iterable, Mapping, Sequence
from contextlib import closing, suppress
from functools import cached_property, partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from wavegpu._backends.decomposition import Indivisible
from wavegpu._basics import checks, limits
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._many import pool
from wavegpu._many.workers import Worker
from wavegpu._planning.plan import Plan
from wavegpu._planning.planner import admit
from wavegpu._planning.prepare import Job, Preparer, prepare, warn_of_model
from wavegpu._planning.spreading import cards_for
from wavegpu._problem import effective_model, support
from wavegpu._problem.options import Options
from wavegpu._problem.placing import place_shot
from wavegpu._problem.reference_frequency import require_one_reference
from wavegpu.causes import Cause

# The keywords of `simulate`, with their defaults.
KEYWORDS = {p.name: p.default for p in inspect.signature(prepare).parameters.values() if p.kind is p.KEYWORD_ONLY}
WATCHING = ("snapshots", "snapshot_fields", "energy", "callback", "callback_interval")
PLANNED_AHEAD = 100  # shots, before any runs

T = TypeVar("T")
R = TypeVar("R")


def check_options(caller: str, options: Mapping[str, Any], refused: Iterable[str]) -> None:
    for name, value in options.items():
        if name not in KEYWORDS or name == "output":
            raise TypeError(f"{caller} has no keyword {name!r}.{checks.suggestion(name, KEYWORDS)}")
        if name in refused and value is not KEYWORDS[name]:
            raise ValueError(f"{name}= is not available in {caller}. Use wg.simulate for the shot that needs it.")


def listed(model: Model, shots: Shot | Iterable[Shot]) -> list[Shot]:
    """Placed in the model."""
    checks.instance("model", model, Model)
    found = list(islice(shots, limits.SOURCES + 1)) if isinstance(shots, Iterable) else [shots]
    limits.require(len(found), limits.SOURCES, "shots or more", "Split the survey.")
    if not found:
        raise ValueError("shots is empty. Give at least one wg.Shot.")
    return [place_shot(model, checks.instance(f"shots[{number}]", shot, Shot)) for number, shot in enumerate(found)]


class Planner:
    """It holds what the last like shots share, so that memory does not grow with the shots."""

    def __init__(self, model: Model, options: Mapping[str, Any], streamed: bool = False) -> None:
        self.model, self.options, self.streamed = model, dict(options), streamed
        self.lock = threading.Lock()
        self.last: tuple[Hashable, Preparer] | None = None
        self.doubts: dict[Cause, str] = {}  # of the shots that were planned here, by cause
        self.told: set[Any] = set()  # the causes that were warned of

    def __reduce__(self) -> tuple[Any, ...]:
        return Planner, (self.model, self.options, self.streamed)

    def sampled_every(self, interval: float | None) -> "Planner":
        return self._with({"sample_interval": interval}, lambda preparer: preparer.sampled_every(interval))

    def _with(self, options: Mapping[str, Any], change: Callable[[Preparer], Preparer]) -> "Planner":
        other = Planner(self.model, {**self.options, **options}, self.streamed)
        other.last, other.told = self.last and (self.last[0], change(self.last[1])), set(self.told)
        return other

    def spread(self, plan: Plan, job: Job, needed: int, seated: bool = True) -> tuple["Planner", Plan, Job]:
        """Over several GPUs, if one of its shots needs more bytes than any has. That holds for all its shots."""
        if job.scheme.medium.place is None and (cards := cards_for(plan, needed, seated)):
            other = self._with({"devices": cards}, lambda preparer: preparer.on(cards))
            with suppress(Indivisible):
                return other, *other(job.shot, plan.duration)
        return self, plan, job

    def for_here(self, remote: bool) -> "Planner":
        """For `remote` work, this machine needs neither the GPU nor the compiler that the workers have."""
        return self._in_numpy if remote else self

    @cached_property
    def _in_numpy(self) -> "Planner":
        return Planner(self.model, self.options | {"backend": "numpy", "devices": None}, self.streamed)

    def _preparer(self, shot: Shot, duration: float) -> Preparer:
        key = (support.likeness(shot), duration)
        if self.last is None or self.last[0] != key:
            settings = Options(duration=duration, streamed=self.streamed, **KEYWORDS | self.options)
            self.last = (key, Preparer(self.model, shot, settings))
        return self.last[1]

    def __call__(self, shot: Shot, duration: float) -> tuple[Plan, Job]:
        """It warns of nothing: `check` and `outcomes` do."""
        with self.lock:
            plan, job = self._preparer(shot, duration)(shot)
            self.doubts = job.doubts | self.doubts
        return plan, job

    def outcomes(
        self,
        work: Callable[[T, Worker], R],
        *arguments: Any,
        size: Callable[[R], int] = lambda outcome: 1,
        **options: Any,
    ) -> closing[Generator[R, None, None]]:
        """As `pool.outcomes`, for work that uses this planner. A doubt that `check` did not meet warns here."""

        def each() -> Generator[R, None, None]:
            watched = partial(_with_doubts, self, work)
            with closing(pool.outcomes(watched, *arguments, size=lambda pair: size(pair[0]), **options)) as pairs:
                for outcome, doubts in pairs:
                    for cause in doubts.keys() - self.told:
                        self.told.add(cause)
                        checks.warn(f"One shot or more: {doubts[cause]}", cause)
                    yield outcome

        return closing(each())

    def check(
        self, shots: Sequence[Shot], duration: float, remote: bool = False, quiet: bool = False
    ) -> tuple[Plan, Job]:
        """Refuse a bad shot, and warn of each cause once, before any has run.

        Returns the plan of the one with the most receivers.
        """
        model = checks.instance("model", self.model, Model)
        above = effective_model.samples_above(model)
        if not ((fixed := self.options.get("plan")) and getattr(fixed, "wavelet", None)):
            require_one_reference(model, shots, duration)
        for number, shot in _in_need_of_checks(model, above, shots):
            try:
                admit(model, above, shot)
            except ValueError as error:
                raise ValueError(f"Shot {number}: {error}" if len(shots) > 1 else error) from None
        planner = self.for_here(remote)
        if not quiet:
            warn_of_model(model)
            self.told |= planner._warn(shots, duration)
        return planner(max(shots, key=lambda shot: len(shot.receivers)), duration)

    def _warn(self, shots: Sequence[Shot], duration: float) -> set[Any]:
        """Of what a spread of the shots has. Planning every one of a large survey here would hold up its start."""
        found: dict[Cause, tuple[str, list[int]]] = {}
        numbers = np.unique(np.linspace(0, len(shots) - 1, PLANNED_AHEAD).round().astype(int)).tolist()
        for number in numbers:
            for cause, words in self._preparer(shots[number], duration).decide(shots[number]).doubts.items():
                found.setdefault(cause, (words, []))[1].append(number)
        for cause, (words, (first, *others)) in found.items():
            more = f" and {'at least ' * (len(numbers) < len(shots))}{len(others)} more" * bool(others)
            checks.warn(f"Shot {first}{more}: " * (len(shots) > 1) + words, cause)
        return set(found)


def _in_need_of_checks(model: Model, above: Any, shots: Sequence[Shot]) -> Iterable[tuple[int, Shot]]:
    """Thousands of shots with one spread are first tried as a single one. If that passes, so do they."""
    first = shots[0]
    if len(shots) > 1000 and all(shot.receivers is first.receivers for shot in shots):
        with suppress(ValueError):
            admit(model, above, Shot([source for shot in shots for source in shot.sources], first.receivers))
            return ()
    return enumerate(shots)


def _with_doubts(
    planner: Planner, work: Callable[[T, Worker], R], piece: T, worker: Worker
) -> tuple[R, dict[Cause, str]]:
    return work(piece, worker), planner.doubts
