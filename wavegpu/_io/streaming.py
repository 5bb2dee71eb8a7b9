"""Running a shot straight into a file, so that its snapshots need not fit in memory."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from wavegpu._basics import mapped
from wavegpu._basics.files import PathLike
from wavegpu._descriptions.acquisition import Shot
from wavegpu._io import results
from wavegpu._numerics.boxes import Patches
from wavegpu._outputs.output import sample_times
from wavegpu._planning.job import Job
from wavegpu._running.result import Result
from wavegpu._running.run import Report, run
from wavegpu._running.solvers import Solvers

if TYPE_CHECKING:
    from wavegpu._io.segy_writer import ShotFile


def stream(job: Job, writer: Any, number: int, report: Report | None = None, solvers: Solvers | None = None) -> Result:
    """Run a shot into an HDF5 file, as its shot `number`. Each snapshot is written as soon as it is complete.

    Only rank 0 has a writer. The result that is returned lacks the snapshots.
    """
    times = job.options.snapshots

    def write_snapshot(component: str, index: int, patches: Patches) -> None:
        if not (job.decomposition and job.decomposition.is_split):
            writer.write_snapshot(number, len(times), component, index, patches.whole())
            return
        for patch in patches.communicator.gather_to_root("a snapshot", [*patches.local_patches]):
            writer.add_to_snapshot(number, (len(times), *patches.shape), component, index, patch)

    result = run(job, write_snapshot, report, solvers)
    if writer:
        writer.keep_snapshots(number, np.flatnonzero(np.isin(times, result.snapshot_times)))
        writer.write_result(number, result)
    return result


def run_to_file(job: Job, path: PathLike) -> Result:
    """Run a shot and save its result. Rank 0 writes the file, and a rank that cannot see it gets no snapshots."""
    from wavegpu._io import hdf5  # h5py is slow to import

    communicator = job.options.comm
    is_segy = communicator.run_on_root("the output", lambda: results.output_format(path)) == "segy"
    if is_segy:
        segy_layout(job, [job.shot])  # which refuses what the file cannot hold, before the run
    if communicator.rank > 0:
        result = run(job) if is_segy else stream(job, None, 0)
    else:
        with results.result_file(path, None, "delete that first") as temporary:
            if is_segy:
                result = run(job)
                results.write_segy(result, temporary)
            else:
                with hdf5.Writer(temporary) as writer:
                    writer.write_model(job.model, job.options.plan)
                    result = stream(job, writer, 0)
            mapped.require_all_unchanged(job.model._arrays)
    is_visible = communicator.run_on_root("the output", lambda: results.file_stamp(path)) == results.file_stamp(path)
    if is_segy or not is_visible:
        return result
    return replace(result, snapshots=results.open_results(path, job.model)[0].snapshots)


def segy_layout(job: Job, shots: Sequence[Shot]) -> "ShotFile":
    """Return the layout of a SEG-Y file for shots like the job's, and refuse outputs that SEG-Y cannot hold."""
    from wavegpu._io.segy_writer import USE_HDF5, ShotFile  # segyio is slow to import

    if len(job.options.snapshots) or job.options.energy:
        raise ValueError(f"SEG-Y holds traces, but no snapshots or energy. {USE_HDF5}.")
    interval = job.plan.sample_interval
    samples = len(sample_times(job.plan.duration, interval))
    return ShotFile(job.model, shots, samples, interval, job.options.max_frequency)
