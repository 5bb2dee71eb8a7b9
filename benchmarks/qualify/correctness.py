"""The stages that check results: the tests that ask for a GPU, those that only a GPU can pass, and the sanitizers."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from benchmarks.qualify.session import Session

ONLY_ON_A_CARD = "tests/backends/test_on_a_card.py"
SANITIZERS = ("memcheck", "racecheck", "synccheck")
MOST_WORKERS = 24  # each takes about 1 GB of the GPU's memory


def tests(session: Session) -> None:
    """Run the tests that are marked `gpu`, but for those of the stage `card`."""
    workers = max(1, min(MOST_WORKERS, 3 * (os.cpu_count() or 1) // 4))  # the other stages need the rest
    everything = ["-n", str(workers), "--dist=load", "--maxschedchunk=1", "--ignore", ONLY_ON_A_CARD]
    _pytest(session, *session.sized(everything, ["tests/backends/test_cuda.py", "-k", "auto_takes or as_input"]))


def card(session: Session) -> None:
    """Run the tests that the stand-in cannot pass."""
    _pytest(session, ONLY_ON_A_CARD, *session.sized(["-n", "2"], ["-k", "cufft or past_two"]))


def _pytest(session: Session, *arguments: str) -> None:
    """Run pytest with the plugin that records each test. Anything worse than a failed test fails the stage."""
    command = [sys.executable, "-m", "pytest", "-p", "benchmarks.qualify.recording", "-p", "no:cacheprovider"]
    command += ["-m", "gpu", "-q", "-rN", "--tb=short", "--continue-on-collection-errors", *arguments]
    environment = {name: value for name, value in os.environ.items() if name not in ("CI", "PYTEST_XDIST_WORKER")}
    status = subprocess.run(command, env=environment).returncode
    if status not in (0, 1):
        raise RuntimeError(f"pytest ended with status {status}.")


def sanitizers(session: Session) -> None:
    """Run the cases of `wavegpu doctor` under each tool of compute-sanitizer, side by side."""
    tools = session.sized(SANITIZERS, SANITIZERS[:1])
    with ThreadPoolExecutor(len(tools)) as pool:
        for tool in tools:
            pool.submit(session.attempt, tool, partial(_run_sanitizer, session, tool))


def _run_sanitizer(session: Session, tool: str) -> dict[str, Any]:
    """Return one tool's verdict. The stand-in has no compute-sanitizer, so a rehearsal runs the bare program."""
    sanitizer = ["compute-sanitizer", "--tool", tool, "--error-exitcode", "9", "--print-limit", "10"]
    if not (session.rehearsal or shutil.which(sanitizer[0])):
        return {"skipped": "compute-sanitizer is not on the PATH"}
    start = str(SANITIZERS.index(tool) / len(SANITIZERS))
    command = [*session.sized(sanitizer, []), sys.executable, "-m", "benchmarks.qualify.watched", "doctor", start]
    process = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return {"passed": process.returncode == 0, "output": process.stdout[-6000:]}
