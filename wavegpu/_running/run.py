"""One shot, from its plan to its result."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from wavegpu._backends import BACKENDS
from wavegpu._basics.progress import Progress
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._outputs.callback import Served
from wavegpu._outputs.energy import Energy
from wavegpu._outputs.snapshots import Sink, Snapshots
from wavegpu._outputs.views import FieldView, in_si_units
from wavegpu._planning.plan import Plan
from wavegpu._planning.prepare import Job
from wavegpu._running.result import Result
from wavegpu._running.solvers import Solvers
from wavegpu._running.stepper import Stepper
from wavegpu._scheme.near_field.correction import NearField
from wavegpu._scheme.program import Program, make_program


def run(
    plan: Plan,
    job: Job,
    sink: Sink | None = None,
    report: Callable[[int], None] | None = None,
    kept: Solvers | None = None,
    place: Any = None,
) -> Result:
    """With a `sink`, snapshots go there and not into the result. `report` takes the place of the progress bar.

    A GPU leaves the traces beside `place`, if that is a resident array.
    """
    with nullcontext(kept) if kept else closing(Solvers()) as solvers, solvers.for_shot(plan, job):
        return _run(plan, job, sink, report, solvers, place)


def _run(
    plan: Plan, job: Job, sink: Sink | None, report: Callable[[int], None] | None, solvers: Solvers, place: Any
) -> Result:
    backend, settings, scheme = BACKENDS[plan.backend], job.settings, job.scheme
    watched = len(settings.snapshots) or settings.callback or settings.energy
    with backend.mark("planning"):
        program = make_program(scheme, [job.shot], settings.duration, "field" if watched else "traces")
    shape = (len(settings.snapshots), *job.model.shape)
    frames = {name: np.empty(shape, scheme.dtype) for name in job.snapshot_fields if shape[0] and not sink}
    observers: list[Snapshots | Energy] = [
        Snapshots(
            job, program.scale, sink or (lambda name, number, values: frames[name].__setitem__(number, values.whole()))
        )
    ]

    with backend.mark("upload"):
        solver = solvers.start(program, settings.threads)
    with closing(Progress("Simulating", program.samples, settings.progress)) as progress:
        if settings.energy:
            energy = Energy(scheme, program.scale, solver, sample_times(settings.duration, plan.sample_interval))
            observers.append(energy)
        duration = _drive(Stepper(backend, solver, program, report or progress.update), job, program, observers)
        with backend.mark("download"):
            recorded = solver.recorded(place)

    traces = traces_of(program, recorded, duration, plan.sample_interval)
    result = result_of(plan, job, near_field_of(plan, job, job.shot).added_to(traces))
    taken = settings.snapshots <= duration * (1 + 1e-9)
    return replace(
        result,
        snapshots=frames if taken.all() else {name: values[taken] for name, values in frames.items()},
        snapshot_times=settings.snapshots[taken],
        energy=energy.at(result.time) if settings.energy else None,
    )


def result_of(plan: Plan, job: Job, traces: dict[str, Array]) -> Result:
    time = plan.sample_interval * np.arange(next(iter(traces.values())).shape[1])
    settings = job.settings.physical() | {"sample_interval": plan.sample_interval}
    if job.settings.plan is not None:
        settings["plan"] = job.settings.plan
    return Result(traces, time, {}, np.zeros(0), None, plan, settings, job.model, job.shot)


def run_batch(
    plan: Plan, job: Job, shots: Sequence[Shot], report: Callable[[int], None], solvers: Solvers
) -> list[dict[str, Array]]:
    """The traces of shots with the job's wavelets and components, all run in one program."""
    backend, settings = BACKENDS[plan.backend], job.settings
    program = make_program(job.scheme, shots, settings.duration, "traces")
    with solvers.for_shot(plan, job):
        solver = solvers.start(program, settings.threads)
        stepper = Stepper(backend, solver, program, report)
        stepper.advance_to(program.samples)
        stepper.finish()
        recorded = solver.recorded()
    found = traces_of(program, recorded, settings.duration, plan.sample_interval)
    owners = np.repeat(np.arange(len(shots)), [len(shot.receivers) for shot in shots])
    return [
        near_field_of(plan, job, shot).added_to({name: values[owners == number] for name, values in found.items()})
        for number, shot in enumerate(shots)
    ]


def near_field_of(plan: Plan, job: Job, shot: Shot) -> NearField:
    """Return what the grid misses in the traces of a shot that is run with the job's scheme."""
    count = len(sample_times(plan.duration, plan.sample_interval))
    return NearField(job.scheme, shot, plan.duration, plan.sample_interval, count)


def sample_times(duration: float, interval: float) -> Array:
    return interval * np.arange(math.floor(duration / interval + 1e-6) + 1)


def _drive(stepper: Stepper, job: Job, program: Program, observers: list[Snapshots | Energy]) -> float:
    """Run to the end, or until the callback says to stop. Returns the time that the record reaches."""
    settings, clock = job.settings, job.scheme.clock
    duration, end = settings.duration, program.samples
    interval = settings.callback_interval or settings.duration / 100
    fields = Served(FieldView(job, program.scale, stepper.solver.field), settings.comm)

    def sample_after(time: float) -> int | None:
        """The nearest to the next multiple of the callback's interval."""
        due = interval * (math.floor((time + clock.interval / 2) / interval) + 1)
        wanted = settings.callback is not None and due <= duration * (1 + 1e-9)
        return max(round((due - clock.start) / clock.interval), stepper.done + 1) if wanted else None

    call = sample_after(0.0)
    while stepper.done < end:
        stepper.advance_to(min(stop for stop in (end, call, *(o.next_stop(stepper.done) for o in observers)) if stop))
        for observer in observers:
            observer.visit(stepper.solver, stepper.done)
        if stepper.done == call and settings.callback is not None:
            stepper.check()
            time = clock.start + stepper.done * clock.interval
            if fields.says_stop(settings.callback, time):
                duration = min(duration, max(time, 0.0))
                end, call = clock.samples(duration), None  # a few more samples keep the last ones accurate
            else:
                call = sample_after(time)
    stepper.finish()
    return duration


def traces_of(program: Program, recorded: list[Array], duration: float, interval: float) -> dict[str, Array]:
    scheme, count = program.scheme, len(sample_times(duration, interval))
    traces = {}
    for component, mix in (program.mixes or {}).items():
        offset = program.time_offset(mix)
        transform = scheme.trace_transform(duration, interval, count, offset, False)
        traces[component] = in_si_units(transform(mix(recorded), mix.order), program.scale, scheme.dtype)
    return traces
