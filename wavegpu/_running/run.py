"""One shot, from its job to its result."""

from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from typing import Any

import numpy as np

from wavegpu._backends import BACKENDS
from wavegpu._basics.progress import Progress
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._outputs.output import Output, Run, SnapshotSink
from wavegpu._outputs.traces import traces_of, with_near_field
from wavegpu._planning.job import Job
from wavegpu._running.result import Result
from wavegpu._running.solvers import Solvers
from wavegpu._running.stepper import Stepper
from wavegpu._scheme.program import Wanted, make_programs

Report = Callable[[int], None]  # is told how many samples are done


def run(
    job: Job,
    snapshot_sink: SnapshotSink | None = None,
    report: Report | None = None,
    solvers: Solvers | None = None,
    place: Any = None,
) -> Result:
    """Run a planned shot, and return its result.

    Args:
        job: The shot, as the planner made it.
        snapshot_sink: A function that takes the snapshots, which are then left out of the result.
        report: A function that takes the place of the progress bar.
        solvers: The solvers that are kept from one shot to the next. By default one is made and closed.
        place: An array on a GPU, beside which the traces are to be left.
    """
    return result_of(job, **collect_outputs(job, snapshot_sink, report, solvers, place))


def collect_outputs(
    job: Job,
    snapshot_sink: SnapshotSink | None = None,
    report: Report | None = None,
    solvers: Solvers | None = None,
    place: Any = None,
) -> dict[str, Any]:
    """Run a planned shot, and return what its outputs have kept, by name. The arguments are those of `run`."""
    backend = BACKENDS[job.plan.backend]
    options = job.options
    outputs = job.new_outputs()
    wanted: Wanted = "field" if any(output.needs_whole_field for output in outputs) else "traces"
    with nullcontext(solvers) if solvers else closing(Solvers()) as kept_solvers, kept_solvers.for_shot(job):
        with backend.mark("planning"):
            programs = make_programs(job.tiers, [job.shot], options.duration, wanted)
        with backend.mark("upload"):
            solver = kept_solvers.start(programs, options.threads)
        with closing(Progress("Simulating", programs[0].samples, options.progress)) as progress:
            stepper = Stepper(backend, solver, report or progress.update)
            state = Run(
                backend, solver, programs[0], job.decomposition, options.duration, stepper.check, snapshot_sink, place
            )
            _step_to_the_end(stepper, state, outputs)
        return {name: value for output in outputs for name, value in output.result(state).items()}


def _step_to_the_end(stepper: Stepper, state: Run, outputs: list[Output]) -> None:
    """The time loop: advance to the next sample at which any output has to see the solver, and let each do so."""
    for output in outputs:
        output.start(state)
    # The clock counts a few samples beyond the duration, which keep the record's last ones accurate.
    while stepper.done < stepper.clock.sample_count(state.duration):
        stops = [stepper.clock.sample_count(state.duration), *(output.next_stop(stepper.done) for output in outputs)]
        stepper.advance_to(min(stop for stop in stops if stop is not None))
        for output in outputs:
            output.update(state, stepper.done)
    stepper.finish()


def result_of(job: Job, traces: dict[str, Array], **other_outputs: Any) -> Result:
    """Return the result of a job that gave these traces, and perhaps other outputs."""
    interval = job.plan.sample_interval
    time = interval * np.arange(next(iter(traces.values())).shape[1])
    settings = job.options.physical() | {"sample_interval": interval}
    if job.options.plan is not None:
        settings["plan"] = job.options.plan
    outputs: dict[str, Any] = {"snapshots": {}, "snapshot_times": np.zeros(0), "energy": None} | other_outputs
    return Result(traces, time, **outputs, plan=job.plan, settings=settings, model=job.model, shot=job.shot)


def run_batch(job: Job, shots: Sequence[Shot], report: Report, solvers: Solvers) -> list[dict[str, Array]]:
    """Return the traces of shots that have the job's scheme, wavelets and components. They run as one program."""
    duration = job.options.duration
    interval = job.plan.sample_interval
    programs = make_programs(job.tiers, shots, duration, "traces")
    program = programs[0]
    with solvers.for_shot(job):
        solver = solvers.start(programs, job.options.threads)
        stepper = Stepper(BACKENDS[job.plan.backend], solver, report)
        stepper.advance_to(program.samples)
        stepper.finish()
        recorded = solver.recorded()
    all_traces = traces_of(program, recorded, duration, interval)
    shot_of_trace = np.repeat(np.arange(len(shots)), [len(shot.receivers) for shot in shots])
    gathers = []
    for number, shot in enumerate(shots):
        traces = {name: values[shot_of_trace == number] for name, values in all_traces.items()}
        gathers.append(with_near_field(traces, job.tiers, shot, duration, interval))
    return gathers
