"""The linearised survey: its shots spread over the machine, and their images summed."""

from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.progress import Progress
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.fitted import FittedScheme
from wavegpu._discretisation.layer_medium import linearised_in_layers
from wavegpu._discretisation.points import apply_along
from wavegpu._discretisation.resample import linear_interpolation, linearised
from wavegpu._imaging import input as given
from wavegpu._imaging.conditioning import mute_weights
from wavegpu._imaging.fitted import FittedLinearised
from wavegpu._imaging.shot import FOOTPRINT, Linearised
from wavegpu._many import pool
from wavegpu._many.planner import Planner, listed
from wavegpu._many.seats import Seat, local_seats
from wavegpu._numerics.grid import Grid
from wavegpu._numerics.medium import Medium
from wavegpu._planning.following import Following
from wavegpu._planning.plan import Plan
from wavegpu._planning.surfaces import obstacle
from wavegpu._running.prepare import Job
from wavegpu._running.run import sample_times
from wavegpu._running.views import on_nodes

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Transfer:
    """Between the model's nodes and the solver's."""

    model: Model
    grid: Grid
    following: Following | None

    @cached_property
    def sensitivity(self) -> Any:
        """From a change of the model's vp to one of the solver's 1 / v^2."""
        return linearised_in_layers(self.following) if self.following else linearised(self.model, self.grid)

    @cached_property
    def interpolation(self) -> list[Any]:
        return linear_interpolation(self.model, self.grid)


_TRANSFERS: WeakKeyDictionary[Medium, Transfer] = WeakKeyDictionary()


def _transfer(job: Job) -> Transfer:
    """Shots that share a resampled medium share this too."""
    return _TRANSFERS.setdefault(job.scheme.medium.even, Transfer(job.model, job.scheme.grid, job.scheme.following))


def _on_model(job: Job, energy: Array) -> Array:
    if isinstance(scheme := job.scheme, FittedScheme):
        padded = np.pad(energy, [axis.padding for axis in scheme.grid], "edge")
        return np.maximum(on_nodes(scheme, padded, scheme.symmetries("p")), 0)
    for axis, matrix in enumerate(_transfer(job).interpolation):
        energy = apply_along(matrix, energy, axis)
    return energy


def _linearised(plan: Plan, job: Job, seat: Seat, exact: bool, whole_field: bool) -> Linearised:
    if job.model._has_surfaces and not job.scheme.rows:
        raise ValueError(
            f"Imaging follows a model's topography and horizons, which it cannot with "
            f"{obstacle(job.model, job.settings)}. Leave that out, or give a model without them."
        )
    return (FittedLinearised if job.scheme.rows else Linearised)(plan, job, seat, exact, whole_field)


@dataclass(frozen=True)
class Outcome:
    misfit: float
    image: Array
    illumination: Array | float

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(self.misfit + other.misfit, self.image + other.image, self.illumination + other.illumination)


@dataclass(frozen=True)
class OnNodes:
    """An outcome on the solver's nodes. Those of one grid are summed there, and taken to the model's once."""

    grid: Hashable
    shot: Shot
    outcome: Outcome


@dataclass(frozen=True)
class Work:
    """What a worker needs in order to do any shot."""

    planner: Planner
    duration: float
    exact: bool
    mute: float | None
    memory_limit: int | None

    def born(self, dvp: Array, shot: Shot, seat: Seat) -> Array:
        plan, job = self.planner(shot, self.duration)
        change = _transfer(job).sensitivity.matvec(dvp.ravel()).reshape(job.scheme.medium.even.vp.shape)
        with _linearised(plan, job, seat, self.exact, whole_field=True).started() as run:
            traces = run.born(change)
        return (traces * self._weights(job)).astype(traces.dtype)

    def transposed(
        self, subtracted: bool, illuminate: bool, cropped: bool, piece: tuple[Shot, Array], seat: Seat
    ) -> OnNodes:
        """The image of the data, or if they are `subtracted` from the shot's own traces, of the difference."""
        (shot, data), misfit = piece, 0.0
        plan, job = self.planner(shot, self.duration)
        weights = self._weights(job)

        def residual_of(traces: Callable[[], Array]) -> Array:
            nonlocal misfit
            residual = weights * (traces().astype(float) - data if subtracted else data.astype(float))
            misfit = 0.5 * float(np.sum(residual**2))
            return weights * residual if subtracted else residual

        budget = self.memory_limit and max(1, self.memory_limit // seat.sharers)
        with _linearised(plan, job, seat, self.exact, whole_field=illuminate).started() as run:
            image, energy = run.transposed(residual_of, budget, illuminate, cropped)
        grid = (plan.spacing, image.shape, plan.notes.get("ground"), plan.notes.get("surfaces"))
        return OnNodes(grid, shot, Outcome(misfit, image, 0.0 if energy is None else energy))

    def _weights(self, job: Job) -> Array | float:
        return mute_weights(job, sample_times(self.duration, job.settings.sample_interval or 0), self.mute)


class Stack:
    def __init__(
        self, caller: str, model: Model, shots: Shot | Iterable[Shot], client: Any, options: Mapping[str, Any]
    ) -> None:
        self.shots, self.client = listed(model, shots), client
        given.check_scalar(caller, model, options)
        given.check_linearisable(caller, self.shots, options)
        pool.check_client(client)
        self.planner = Planner(model, options)

    def prepare(
        self, samples: int, interval: float, exact: bool, mute: float | None, memory_limit: float | None
    ) -> None:
        """The record ends on its last sample, so that both directions get the very same plan."""
        self.interval = interval
        self.work = Work(
            self.planner.sampled_every(interval),
            (samples - 1) * interval,
            checks.flag("exact", exact),
            None if mute is None else checks.positive("mute", mute),
            None if memory_limit is None else max(1, int(checks.positive("memory_limit", memory_limit))),
        )
        self.here = self.work.planner.for_here(self.client is not None)
        self.plan, self.job = self.work.planner.check(self.shots, self.work.duration, self.client is not None)

    def samples_in(self, duration: float, interval: float | None) -> tuple[int, float]:
        """And their interval, which the planner chooses if it is not given."""
        if interval is None or checks.positive("sample_interval", interval) > checks.positive("duration", duration):
            trial = self.planner.sampled_every(interval)
            interval = trial.check(self.shots, duration, self.client is not None, quiet=True)[0].sample_interval
        return len(sample_times(duration, interval)), float(interval)

    def _each(self, label: str, work: Callable[[T, Seat], R], pieces: Iterable[T]) -> closing[Generator[R, None, None]]:
        settings, count = self.job.settings, len(self.shots)
        frames = self.plan.steps // self.job.scheme.clock.stride * self.plan.memory_bytes // 3
        needed = FOOTPRINT * self.plan.memory_bytes + (0 if self.work.memory_limit else frames)
        seats = local_seats(self.plan, settings.threads, count, needed, FOOTPRINT * self.plan.memory_bytes)
        if self.work.memory_limit and self.work.memory_limit < len(seats) * frames and seats[0].sharers > 1:
            seats = [replace(seats[0], threads=settings.threads, sharers=1)]  # one shot at a time recomputes least
        progress = Progress(label, count, settings.progress)
        return self.work.planner.outcomes(work, pieces, seats, self.client, progress, ordered=True)

    def _planned(self) -> Iterator[Shot]:
        """Here, while the shots before them run."""
        for shot in self.shots:
            if self.client is None:
                self.here(shot, self.work.duration)
            yield shot

    def born(self, dvp: Any) -> list[Array]:
        with self._each(
            "Scattering", partial(self.work.born, given.perturbation(self.job.model, dvp)), self.shots
        ) as traces:
            return list(traces)

    def transposed(
        self, data: Sequence[Any], subtracted: bool = False, illuminate: bool = False, cropped: bool = False
    ) -> Outcome:
        pieces = ((shot, given.gather(data, self.shots, n, self.interval)) for n, shot in enumerate(self._planned()))
        with self._each("Imaging", partial(self.work.transposed, subtracted, illuminate, cropped), pieces) as outcomes:
            sums: dict[Hashable, OnNodes] = {}
            for own in outcomes:
                sums[own.grid] = replace(own, outcome=sums[own.grid].outcome + own.outcome) if own.grid in sums else own
        return sum(map(self._on_model, sums.values()), Outcome(0.0, np.zeros(()), 0.0))

    def _on_model(self, summed: OnNodes) -> Outcome:
        job, outcome = self.here(summed.shot, self.work.duration)[1], summed.outcome
        image = _transfer(job).sensitivity.rmatvec(outcome.image.ravel()).reshape(job.model.shape)
        energy = outcome.illumination
        return Outcome(outcome.misfit, image, _on_model(job, energy) if isinstance(energy, np.ndarray) else energy)
