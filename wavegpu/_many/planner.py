"""Plans for many shots. Shots with the same wavelets and components share one."""

import inspect
import threading
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from wavegpu._basics import checks
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._planning import ground
from wavegpu._planning.plan import Plan
from wavegpu._planning.planner import admit
from wavegpu._planning.settings import Settings
from wavegpu._running.prepare import Job, Preparer, prepare, warn_of_model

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
    """It holds what the last like shots share, so that memory does not grow with the shots."""

    def __init__(self, model: Model, options: Mapping[str, Any], streamed: bool = False) -> None:
        self.model, self.options, self.streamed = model, dict(options), streamed
        self.lock = threading.Lock()
        self.last: tuple[Hashable, Preparer] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Planner, (self.model, self.options, self.streamed)

    def sampled_every(self, interval: float | None) -> "Planner":
        other = Planner(self.model, self.options | {"sample_interval": interval}, self.streamed)
        other.last = self.last and (self.last[0], self.last[1].sampled_every(interval))
        return other

    def _preparer(self, shot: Shot, duration: float) -> Preparer:
        key = (likeness(shot), duration)
        if self.last is None or self.last[0] != key:
            settings = Settings(duration=duration, streamed=self.streamed, **KEYWORDS | self.options)
            self.last = (key, Preparer(self.model, shot, settings))
        return self.last[1]

    def __call__(self, shot: Shot, duration: float) -> tuple[Plan, Job]:
        """It warns of nothing: `check` has done that."""
        with self.lock:
            return self._preparer(shot, duration)(shot)

    def check(
        self, shots: Sequence[Shot], duration: float, remote: bool = False, quiet: bool = False
    ) -> tuple[Plan, Job]:
        """Refuse a bad shot, and warn of each cause once, before any has run.

        Returns the plan of the one with the most receivers. For `remote` work, this machine needs neither the GPU
        nor the compiler that the workers have.
        """
        model = checks.instance("model", self.model, Model)
        above = ground.samples_above(model)
        for number, shot in enumerate(shots):
            try:
                admit(model, above, shot)
            except ValueError as error:
                raise ValueError(f"Shot {number}: {error}" if len(shots) > 1 else error) from None
        planner = Planner(model, self.options | {"backend": "numpy"}, self.streamed) if remote else self
        if not quiet:
            warn_of_model(model)
            planner._warn(shots, duration)
        return planner(max(shots, key=lambda shot: len(shot.receivers)), duration)

    def _warn(self, shots: Sequence[Shot], duration: float) -> None:
        found: dict[str, tuple[str, list[int]]] = {}
        for number, shot in enumerate(shots):
            for cause, words in self._preparer(shot, duration).study.decide(shot).doubts.items():
                found.setdefault(cause, (words, []))[1].append(number)
        for words, (first, *others) in found.values():
            which = f"Shot {first}{f' and {len(others)} more' * bool(others)}: " * (len(shots) > 1)
            checks.warn(which + words)
