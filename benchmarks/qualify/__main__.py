"""Runs the stages of a qualification: python -m benchmarks.qualify FOLDER [STAGE ...]

Each stage is a separate process with a deadline, since one illegal access ruins a CUDA context for good.
"""

import argparse
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from benchmarks.qualify import report
from benchmarks.qualify.session import ROOT, Session

# The seconds of each round, and the stages that run side by side in it. Stages that time anything have the GPU to
# themselves. What a round does not use goes to the next.
ROUNDS: tuple[tuple[int, tuple[str, ...]], ...] = (
    (15, ("basics",)),
    (270, ("tests", "sanitizers", "card", "compile", "warm_deepwave")),
    (15, ("fill",)),
    (50, ("kernels",)),
    (55, ("calls",)),
    (35, ("profile",)),
    (35, ("deepwave",)),
)
STAGES = [stage for _, stages in ROUNDS for stage in stages]
SECONDS = sum(seconds for seconds, _ in ROUNDS)


def start_stage(session: Session) -> subprocess.Popen[bytes]:
    """Start a stage in a new process group, so that it can be stopped with all that it has started."""
    with (session.folder / report.LOG).open("ab") as log:
        return subprocess.Popen(
            [sys.executable, "-u", "-m", "benchmarks.qualify.stage"],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=ROOT,
            env=os.environ | session.environment(),
            start_new_session=True,
        )


def run_round(sessions: list[Session]) -> None:
    """Run some stages side by side, and record how each has ended."""
    start = time.time()
    running = {session: start_stage(session) for session in sessions}
    try:
        while running:
            time.sleep(0.05)
            for session, process in list(running.items()):
                status = process.poll()
                if status is None and session.seconds_left() > 0:
                    continue
                stop(running.pop(session))
                ending = "ran out of time" if status is None else f"ended with status {status}"
                session.record(report.WHOLE_STAGE, passed=status == 0, ending=ending, seconds=time.time() - start)
                print(f"{session.stage} {ending} after {time.time() - start:.0f} s", flush=True)
    finally:
        for process in running.values():
            stop(process)


def stop(process: subprocess.Popen[bytes]) -> None:
    """Kill a stage and every process that it has started."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.qualify", description="Check and time wavegpu on a GPU.")
    parser.add_argument("folder", type=Path, help="where the report and the log go")
    parser.add_argument("stages", nargs="*", metavar="stage", help=f"by default all: {', '.join(STAGES)}")
    parser.add_argument("--seconds", type=float, default=SECONDS, help="for all the stages together")
    parser.add_argument("--rehearse", action="store_true", help="run tiny cases on the stand-in, without a GPU")
    arguments = parser.parse_intermixed_args()
    unknown = sorted(set(arguments.stages) - set(STAGES))
    if unknown:
        parser.error(f"There is no stage {unknown[0]!r}. The stages are {', '.join(STAGES)}.")

    wanted = arguments.stages or STAGES
    folder = arguments.folder.resolve()
    rounds = []
    for seconds, stages in ROUNDS:
        chosen = tuple(stage for stage in stages if stage in wanted)
        if chosen:
            rounds.append((seconds, chosen))
    report.begin(folder, wanted)
    deadline = time.time()
    time_scale = arguments.seconds / sum(seconds for seconds, _ in rounds)
    try:
        for seconds, stages in rounds:
            deadline += time_scale * seconds
            run_round([Session(folder, stage, deadline, arguments.rehearse) for stage in stages])
            if "basics" in stages and any(failure["stage"] == "basics" for failure in report.failures(folder)):
                print("The GPU fails the basics, so the other stages are left out.")
                break
    finally:
        print(report.write(folder))
    return 1 if report.failures(folder) else 0


if __name__ == "__main__":
    sys.exit(main())
