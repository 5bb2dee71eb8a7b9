"""wavegpu init, plan, run, verify, migrate and invert"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

import wavegpu as wg
from wavegpu._basics.amounts import format_bytes
from wavegpu._basics.communicator import SINGLE_PROCESS
from wavegpu._basics.files import atomic_write, require_writable
from wavegpu._cli.launch import ranks_of
from wavegpu._cli.options import Overwrite
from wavegpu._inversion.journal import last_model_file
from wavegpu._io.formats import by_suffix
from wavegpu._outputs.output import sample_times
from wavegpu._problem import support
from wavegpu._survey.simulate import Survey

if TYPE_CHECKING:
    from wavegpu._job.job import JobFile

JobPath = Annotated[Path, typer.Argument(metavar="JOB", help="A job file in TOML.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]


def load(path: Path, mapped: bool = False) -> "JobFile":
    from wavegpu._job.job import JobFile  # pydantic is slow to import

    return JobFile(path, mapped)


@contextmanager
def loaded(path: Path, scheduler: str | None = None) -> Iterator[tuple["JobFile", dict[str, Any]]]:
    """And the keyword for the ranks that were started with this one, if there are any."""
    with ranks_of(path, scheduler is not None) as communicator:
        yield load(path, mapped=communicator.size > 1), {"comm": communicator} if communicator.size > 1 else {}


def init(path: JobPath = Path("job.toml"), overwrite: Overwrite = False) -> None:
    """Write a commented job file that runs as it is."""
    with atomic_write(path, overwrite) as temporary:
        temporary.write_bytes(files("wavegpu._job").joinpath("template.toml").read_bytes())
    print(f"Wrote {path}. Edit it, or give it to `wavegpu run`.")


def plan(path: JobPath) -> None:
    """Check a job and show what running it would do."""
    with loaded(path) as (job, where):
        output = job.output()
        survey = Survey(job.model, job.shots, job.needed("duration"), job.options | where, output)
        if not survey.communicator.rank:
            survey.destination(output)
        traces = sum(len(shot.receivers) * len(shot.receivers.record) for shot in job.shots)
        samples = len(sample_times(survey.plan.duration, survey.plan.sample_interval))
        components = support.snapshot_fields(survey.job.scheme.equation, survey.job.shot, survey.job.options)
        frames = len(job.shots) * len(survey.job.options.snapshots) * len(components)
        size = survey.job.scheme.dtype.itemsize * (traces * samples + frames * job.model.vp.size)
        print(f"{'model':<11} {job.model}\n{'shots':<11} {len(job.shots)}, with {traces} traces of {samples} samples")
        print(f"{survey.plan}\n{'output':<11} {output}, about {format_bytes(size)}")


def run(path: JobPath, scheduler: Scheduler = None, overwrite: Overwrite = False, quiet: Quiet = False) -> None:
    """Simulate a job's shots. A rerun computes only those that are missing. Under mpiexec, ranks share each."""
    with loaded(path, scheduler) as (job, where):
        start, output, arguments = time.perf_counter(), job.output(), (job.model, job.shots, job.needed("duration"))
        with _connected(scheduler) as client:
            survey = Survey(*arguments, job.options | where | {"progress": not quiet}, output, overwrite, client)
            survey.run_to_disk(output)
        seconds = time.perf_counter() - start
        print(f"{output} holds {len(job.shots)} shots; {survey.computed} were computed, in {seconds:.1f} s.")


def verify(
    path: JobPath, shot: Annotated[int, typer.Option(help="Which shot, counted from 0.")] = 0, quiet: Quiet = False
) -> None:
    """Measure one shot's error, with a finer grid and wider edges. It writes nothing."""
    with loaded(path) as (job, where):
        if not 0 <= shot < len(job.shots):
            raise ValueError(f"--shot {shot} is not in {path}, whose shots run from 0 to {len(job.shots) - 1}.")
        arguments = (job.model, job.shots[shot], job.needed("duration"))
        print(wg.verify(*arguments, **job.options | where, progress=False if quiet else None))


def migrate(path: JobPath, scheduler: Scheduler = None, overwrite: Overwrite = False, quiet: Quiet = False) -> None:
    """Migrate a job's data into a depth image."""
    from wavegpu._job import imaging

    with loaded(path, scheduler) as (job, where):
        start, communicator = time.perf_counter(), where.get("comm", SINGLE_PROCESS)
        output = imaging.output_of(job, job.said.migration)
        communicator.run_on_root("the output", lambda: require_writable(output, overwrite))
        arguments = imaging.arguments_of(job, "migration")
        write = _image_writer(output, arguments)
        with _connected(scheduler) as client:
            image = wg.migrate(**arguments, **where, client=client, progress=not quiet)
        if not communicator.rank:
            with atomic_write(output, overwrite) as temporary:
                write(temporary, image)
        print(f"Wrote {output} from {len(arguments['shots'])} shots, in {time.perf_counter() - start:.1f} s.")


def invert(path: JobPath, scheduler: Scheduler = None, overwrite: Overwrite = False, quiet: Quiet = False) -> None:
    """Invert a job's data, starting from its model. A rerun goes on where the last one stopped."""
    from wavegpu._job import imaging

    with loaded(path, scheduler) as (job, where):
        start, output = time.perf_counter(), imaging.output_of(job, job.said.inversion)
        arguments = imaging.arguments_of(job, "inversion") | where
        arguments |= {"output": output, "overwrite": overwrite}
        with _connected(scheduler) as client, job.within("inversion"):
            found = wg.invert(arguments.pop("model"), **arguments, client=client, progress=not quiet)
        for band in dict.fromkeys(found.bands.tolist()):
            misfits, name = found.history[found.bands == band], f"Below {band:g} Hz" if band < np.inf else "In all"
            print(f"{name}, the misfit went from {misfits[0]:.3g} to {misfits[-1]:.3g}.")
        for note in found.notes.values():
            print(note)
        last = where.get("comm", SINGLE_PROCESS).run_on_root("the last model", lambda: last_model_file(output))
        outcome = f"The last model is {last}" if last else "No step lowered the misfit"
        print(f"{outcome}. See {output / 'inversion.png'}. It took {time.perf_counter() - start:.1f} s.")


def _image_writer(path: Path, arguments: dict[str, Any]) -> Callable[[Path, np.ndarray], None]:
    """A format that cannot hold the image is refused here, before the work."""
    from wavegpu._io import codec, hdf5, segy_writer

    def to_hdf5(temporary: Path, image: np.ndarray) -> None:
        settings = {name: value for name, value in arguments.items() if name not in ("model", "shots", "data")}
        with hdf5.Writer(temporary) as writer:
            writer.write_model(arguments["model"])
            writer.file.update(image=image, settings=np.bytes_(codec.dumps(settings)))

    def to_npy(temporary: Path, image: np.ndarray) -> None:
        with temporary.open("wb") as file:
            np.save(file, image)

    kind = by_suffix(path)
    if kind not in ("hdf5", "segy", "npy"):
        raise ValueError(f"Cannot write {path}: an image's name must end in .h5, .sgy or .npy.")
    return segy_writer.ImageFile(arguments["model"]).write if kind == "segy" else to_hdf5 if kind == "hdf5" else to_npy


@contextmanager
def _connected(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask. Install wavegpu with its extra `cluster`.") from None
    with Client(address) as client:
        yield client
