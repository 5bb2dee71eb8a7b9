"""The programs that compute-sanitizer and Nsight Compute watch."""

import sys
import warnings
from functools import partial

import wavegpu as wg
from benchmarks.qualify.device import install_stand_in
from benchmarks.qualify.kernels import timed_runs
from benchmarks.qualify.session import Session
from wavegpu._backends.cuda import device
from wavegpu._cli import checks

SECONDS_FOR_A_CASE = 20  # none is begun with less, so that the sanitizer gets to give its verdict


def doctor(session: Session, start: float) -> None:
    """Run the cases of `wavegpu doctor`, which between them launch every family of kernels.

    It begins this share of the way through them, so that processes side by side compile different kernels.
    """
    device.cupy().cuda.set_allocator(None)  # the pool packs arrays together, which would hide an overrun
    cases = {title: partial(case, "cuda") for title, case in checks.AGREEING.items()}
    cases |= {title: partial(case, backend="cuda") for title, case in checks.EXACT.items()}
    listed = list(cases.items())
    first = int(start * len(listed))
    for title, case in (listed[first:] + listed[:first])[: session.sized(None, 1)]:
        if session.seconds_left() < SECONDS_FOR_A_CASE:
            sys.exit(f"There is no time left for {title!r} and the cases after it. Run this stage by itself.")
        case()
        print(f"ran {title}", flush=True)


def steps(session: Session, names: list[str]) -> None:
    """Make one step of each default run between the profiler's start and stop, and print what it was."""
    runtime = device.cupy().cuda.runtime
    for name, run in timed_runs(session, names).items():
        passes = run.solver.kernel_arguments.cycle[0]
        run.start(run.solver.shapes[0])
        run.solver.stream.synchronize()
        runtime.profilerStart()
        for bound in passes:
            run.solver._prepared(bound)()
        run.solver.stream.synchronize()
        runtime.profilerStop()
        print(f"{len(passes)} passes over {run.cells} cells: {name}")


if __name__ == "__main__":
    inherited = Session.inherited()
    warnings.simplefilter("ignore", wg.AccuracyWarning)
    install_stand_in(inherited)
    if sys.argv[1] == "doctor":
        doctor(inherited, float(sys.argv[2]))
    else:
        steps(inherited, sys.argv[2:])
