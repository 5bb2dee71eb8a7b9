"""The programs that compute-sanitizer and Nsight Compute watch."""

import sys
import warnings
from functools import partial

import wavegpu as wg
from benchmarks.qualify.device import install_stand_in
from benchmarks.qualify.kernels import TimedRun
from benchmarks.qualify.session import Session
from wavegpu._backends.cuda import device
from wavegpu._cli import checks

SECONDS_FOR_A_CASE = 20  # none is begun with less, so that the sanitizer gets to give its verdict


def doctor(session: Session) -> None:
    """Run the cases of `wavegpu doctor`, which between them launch every family of kernels."""
    device.cupy().cuda.set_allocator(None)  # the pool packs arrays together, which would hide an overrun
    cases = {title: partial(case, "cuda") for title, case in checks.AGREEING.items()}
    cases |= {title: partial(case, backend="cuda") for title, case in checks.EXACT.items()}
    for title, case in list(cases.items())[: session.sized(None, 1)]:
        if session.seconds_left() < SECONDS_FOR_A_CASE:
            sys.exit(f"There is no time left for {title!r} and the cases after it. Run this stage by itself.")
        case()
        print(f"ran {title}", flush=True)


def step(session: Session, name: str) -> None:
    """Make one step of a default run between the profiler's start and stop, and print its number of cells."""
    run = TimedRun(session, name)
    runtime = device.cupy().cuda.runtime
    run.start(run.solver.shapes[0])
    runtime.profilerStart()
    for bound in run.solver.kernel_arguments.cycle[0]:
        run.solver._prepared(bound)()
    run.solver.stream.synchronize()
    runtime.profilerStop()
    print(f"cells {run.cells}")


if __name__ == "__main__":
    inherited = Session.inherited()
    warnings.simplefilter("ignore", wg.AccuracyWarning)
    install_stand_in(inherited)
    if sys.argv[1] == "doctor":
        doctor(inherited)
    else:
        step(inherited, sys.argv[2])
