"""Joins the copies of a command that mpiexec or srun has started, so that they share each shot."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from wavegpu._basics import checks
from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator
from wavegpu._basics.mpi import is_reported_by_another_rank, open_communicator

# The environment variables in which MPI's launchers give the number of ranks, and this process's rank.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")


def _launched_ranks() -> int | None:
    """Return how many copies of this process were started, or None under PMIx, which does not say."""
    values = [os.environ.get(name, "") for name in SIZE_VARIABLES]
    sizes = [int(value) for value in values if value.isdecimal()]
    if sizes:
        return max(sizes)
    return None if "PMIX_RANK" in os.environ else 1


@contextmanager
def ranks_of(path: Path, *, uses_dask: bool = False) -> Iterator[Communicator]:
    """Yield a communicator for the ranks that were given the same command and job. Only the first of them prints."""
    launched = _launched_ranks()
    if uses_dask or launched == 1 or os.environ.get("WAVEGPU_MPI", "").strip() == "0":
        yield SINGLE_PROCESS
        return
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):  # the second, if it finds no library
        is_first_rank = all(os.environ.get(name, "0") == "0" for name in RANK_VARIABLES)
        if is_first_rank:
            message = "Without mpi4py, each rank runs the whole job by itself. Install wavegpu with its extra `mpi`."
            checks.warn(message, UserWarning)
        yield SINGLE_PROCESS
        return
    world = MPI.COMM_WORLD
    if launched is not None and world.Get_size() < launched:
        raise ValueError(
            f"{launched} ranks were started, and mpi4py sees {world.Get_size()}: it uses another MPI than this "
            "mpiexec. Start the job with that one's, or set WAVEGPU_MPI=0 to have each rank run by itself."
        )
    command = (sys.argv[1:], os.path.realpath(path))
    try:
        group = world.allgather(command).index(command)  # the lowest rank that has the same command
        with open_communicator(world.Split(group)) as communicator, warnings.catch_warnings():
            if communicator.rank:
                warnings.showwarning = lambda *_, **__: None
            with redirect_stdout(None if communicator.rank else sys.stdout):
                yield communicator
    except (KeyboardInterrupt, SystemExit) as stop:
        if not is_reported_by_another_rank(stop):
            print("error: A signal stopped the run.", *getattr(stop, "__notes__", ()), file=sys.stderr)
        raise
