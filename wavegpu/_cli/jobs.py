"""The commands that take a job file: init, plan, run, verify, migrate and invert."""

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
from wavegpu._basics.communicator import Communicator
from wavegpu._basics.files import atomic_write, require_writable
from wavegpu._cli.launch import ranks_of
from wavegpu._cli.options import Overwrite
from wavegpu._inversion.folder import FIGURE_FILE, last_model_file
from wavegpu._io.formats import by_suffix
from wavegpu._outputs.output import sample_times
from wavegpu._problem import support
from wavegpu._survey.simulate import Survey

if TYPE_CHECKING:
    from wavegpu._job.job import JobFile

JobPath = Annotated[Path, typer.Argument(metavar="JOB", help="A job file in TOML.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]


def load(path: Path, *, mapped: bool = False) -> "JobFile":
    from wavegpu._job.job import JobFile  # pydantic is slow to import

    return JobFile(path, mapped=mapped)


@contextmanager
def _job_and_ranks(path: Path, scheduler: str | None = None) -> Iterator[tuple["JobFile", Communicator]]:
    """Yield the job, and the communicator of the ranks that run it. Several ranks map the model and do not read it."""
    with ranks_of(path, uses_dask=scheduler is not None) as communicator:
        yield load(path, mapped=communicator.size > 1), communicator


def _comm_keyword(communicator: Communicator) -> dict[str, Any]:
    """Return the keyword `comm` for a call of the library, or no keyword if this process is alone."""
    return {"comm": communicator} if communicator.size > 1 else {}


def init(path: JobPath = Path("job.toml"), overwrite: Overwrite = False) -> None:
    """Write a commented job file that runs as it is."""
    with atomic_write(path, overwrite) as temporary:
        temporary.write_bytes(files("wavegpu._job").joinpath("template.toml").read_bytes())
    print(f"Wrote {path}. Edit it, or give it to `wavegpu run`.")


def plan(path: JobPath) -> None:
    """Check a job and show what running it would do."""
    with _job_and_ranks(path) as (job, communicator):
        output = job.output()
        survey = Survey(
            job.model, job.shots, job.required("duration"), job.options | _comm_keyword(communicator), output
        )
        if not communicator.rank:
            survey.destination(output)  # refuses an output that cannot be written
        traces = sum(len(shot.receivers) * len(shot.receivers.record) for shot in job.shots)
        samples = len(sample_times(survey.plan.duration, survey.plan.sample_interval))
        fields = support.snapshot_fields(survey.job.scheme.equation, survey.job.shot, survey.job.options)
        snapshots = len(job.shots) * len(survey.job.options.snapshots) * len(fields)
        size = survey.job.scheme.dtype.itemsize * (traces * samples + snapshots * job.model.vp.size)
        print(f"{'model':<11} {job.model}")
        print(f"{'shots':<11} {len(job.shots)}, with {traces} traces of {samples} samples")
        print(survey.plan)
        print(f"{'output':<11} {output}, about {format_bytes(size)}")


def run(path: JobPath, scheduler: Scheduler = None, overwrite: Overwrite = False, quiet: Quiet = False) -> None:
    """Simulate a job's shots. A rerun computes only those that are missing. Under mpiexec, ranks share each."""
    with _job_and_ranks(path, scheduler) as (job, communicator):
        start = time.perf_counter()
        output = job.output()
        arguments = (job.model, job.shots, job.required("duration"))  # a mistake is reported before connecting
        keywords = job.options | _comm_keyword(communicator) | {"progress": not quiet}
        with _dask_client(scheduler) as client:
            survey = Survey(*arguments, keywords, output, overwrite=overwrite, client=client)
            survey.run_to_disk(output)
        seconds = time.perf_counter() - start
        print(f"{output} holds {len(job.shots)} shots; {survey.computed} were computed, in {seconds:.1f} s.")


def verify(
    path: JobPath, shot: Annotated[int, typer.Option(help="Which shot, counted from 0.")] = 0, quiet: Quiet = False
) -> None:
    """Measure one shot's error, with a finer grid and wider edges. It writes nothing."""
    with _job_and_ranks(path) as (job, communicator):
        if not 0 <= shot < len(job.shots):
            raise ValueError(f"--shot {shot} is not in {path}, whose shots run from 0 to {len(job.shots) - 1}.")
        duration = job.required("duration")
        keywords = job.options | _comm_keyword(communicator)
        print(wg.verify(job.model, job.shots[shot], duration, **keywords, progress=False if quiet else None))


def migrate(path: JobPath, scheduler: Scheduler = None, overwrite: Overwrite = False, quiet: Quiet = False) -> None:
    """Migrate a job's data into a depth image."""
    from wavegpu._job import imaging

    with _job_and_ranks(path, scheduler) as (job, communicator):
        start = time.perf_counter()
        output = imaging.output_of(job, job.sections.migration)
        communicator.run_on_root("the output", lambda: require_writable(output, overwrite))
        arguments = imaging.arguments_of(job, "migration")
        write_image = _image_writer(output, arguments)
        with _dask_client(scheduler) as client:
            image = wg.migrate(**arguments, **_comm_keyword(communicator), client=client, progress=not quiet)
        if not communicator.rank:
            with atomic_write(output, overwrite) as temporary:
                write_image(temporary, image)
        print(f"Wrote {output} from {len(arguments['shots'])} shots, in {time.perf_counter() - start:.1f} s.")


def invert(path: JobPath, scheduler: Scheduler = None, overwrite: Overwrite = False, quiet: Quiet = False) -> None:
    """Invert a job's data, starting from its model. A rerun goes on where the last one stopped."""
    from wavegpu._job import imaging

    with _job_and_ranks(path, scheduler) as (job, communicator):
        start = time.perf_counter()
        output = imaging.output_of(job, job.sections.inversion)
        arguments = imaging.arguments_of(job, "inversion") | _comm_keyword(communicator)
        model = arguments.pop("model")
        with _dask_client(scheduler) as client, job.within("inversion"):
            inversion = wg.invert(
                model, **arguments, output=output, overwrite=overwrite, client=client, progress=not quiet
            )
        _print_misfits_and_notes(inversion)
        last = communicator.run_on_root("the last model", lambda: last_model_file(output))
        ending = f"The last model is {last}" if last else "No step lowered the misfit"
        print(f"{ending}. See {output / FIGURE_FILE}. It took {time.perf_counter() - start:.1f} s.")


def _print_misfits_and_notes(inversion: wg.Inversion) -> None:
    for corner in dict.fromkeys(inversion.bands.tolist()):
        misfits = inversion.history[inversion.bands == corner]
        band = f"Below {corner:g} Hz" if corner < np.inf else "In all"
        print(f"{band}, the misfit went from {misfits[0]:.3g} to {misfits[-1]:.3g}.")
    for note in inversion.notes.values():
        print(note)


def _image_writer(path: Path, arguments: dict[str, Any]) -> Callable[[Path, np.ndarray], None]:
    """Return a function that writes an image in the format that `path` names, to a temporary file.

    A format that cannot hold the image is refused here, before the work.
    """
    from wavegpu._io import codec, hdf5, segy_writer

    def to_hdf5(temporary: Path, image: np.ndarray) -> None:
        settings = {name: value for name, value in arguments.items() if name not in ("model", "shots", "data")}
        with hdf5.Writer(temporary) as writer:
            writer.write_model(arguments["model"])
            writer.file.update(image=image, settings=np.bytes_(codec.dumps(settings)))

    def to_npy(temporary: Path, image: np.ndarray) -> None:
        with temporary.open("wb") as file:
            np.save(file, image)

    file_format = by_suffix(path)
    if file_format == "hdf5":
        return to_hdf5
    if file_format == "npy":
        return to_npy
    if file_format == "segy":
        return segy_writer.ImageFile(arguments["model"]).write
    raise ValueError(f"Cannot write {path}: an image's name must end in .h5, .sgy or .npy.")


@contextmanager
def _dask_client(address: str | None) -> Iterator[Any]:
    """Yield a client of the scheduler at this address, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask. Install wavegpu with its extra `cluster`.") from None
    with Client(address) as client:
        yield client
