"""Starting ranks of a real MPI on this machine."""

import importlib.util
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

LOOPBACK = {
    "HYDRA_IFACE": "lo",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
    "UCX_TLS": "self,sm",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def start_ranks(ranks, *arguments, cwd=None, **variables):
    """Start Python with these arguments and environment variables on so many ranks, and return the process."""
    mpiexec = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    if not mpiexec or not importlib.util.find_spec("mpi4py"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs mpi4py and mpiexec")
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "PYTHONPATH": path, **LOOPBACK, **variables}
    command = [mpiexec, "-n", str(ranks), sys.executable, *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, cwd=cwd, env=environment, **pipes)


def wait_for_ranks(process, patience=1500):
    try:
        out, errors = process.communicate(timeout=patience)
    except subprocess.TimeoutExpired:
        process.terminate()
        pytest.fail(f"The ranks hang. {process.communicate()[1]}")
    return subprocess.CompletedProcess(process.args, process.returncode, out, errors)


def mpiexec(*arguments, **keywords):
    return wait_for_ranks(start_ranks(*arguments, **keywords))


def with_communicator(ranks, folder, *calls, **variables):
    """Return for each rank what some functions of `programs.py` return. A call is a name and its arguments."""
    (folder / "calls.pickle").write_bytes(pickle.dumps(calls))
    done = mpiexec(ranks, "-m", "tests.pieces.programs", cwd=folder, **variables)
    assert done.returncode == 0, done.stderr
    return [pickle.loads((folder / f"rank{rank}.pickle").read_bytes()) for rank in range(ranks)]
