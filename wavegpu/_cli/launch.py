"""A command that mpiexec or srun has started several times."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from wavegpu._basics import checks
from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator
from wavegpu._basics.mpi import is_reported_by_another_rank, open_communicator

SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")


def _launched() -> int:
    """How many copies there are. PMIx does not say, and then it is 0."""
    sizes = [int(said) for name in SIZES if (said := os.environ.get(name, "")).isdecimal()]
    return max(sizes, default=int("PMIX_RANK" not in os.environ))


@contextmanager
def ranks_of(path: Path, remote: bool = False) -> Iterator[Communicator]:
    """Those that were given the same command and job. Only the first of them prints."""
    if remote or _launched() == 1 or os.environ.get("WAVEGPU_MPI", "").strip() == "0":
        yield SINGLE_PROCESS
        return
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):  # the second, if it finds no library
        if all(os.environ.get(name, "0") == "0" for name in RANKS):
            words = "Without mpi4py, each rank runs the whole job by itself. Install wavegpu with its extra `mpi`."
            checks.warn(words, UserWarning)
        yield SINGLE_PROCESS
        return
    world, own = MPI.COMM_WORLD, (sys.argv[1:], os.path.realpath(path))
    if world.Get_size() < _launched():
        raise ValueError(
            f"{_launched()} ranks were started, and mpi4py sees {world.Get_size()}: it uses another MPI than this "
            "mpiexec. Start the job with that one's, or set WAVEGPU_MPI=0 to have each rank run by itself."
        )
    try:
        with open_communicator(world.Split(world.allgather(own).index(own))) as communicator, warnings.catch_warnings():
            if communicator.rank:
                warnings.showwarning = lambda *_, **__: None
            with redirect_stdout(None if communicator.rank else sys.stdout):
                yield communicator
    except (KeyboardInterrupt, SystemExit) as stop:
        if not is_reported_by_another_rank(stop):
            print("error: A signal stopped the run.", *getattr(stop, "__notes__", ()), file=sys.stderr)
        raise
