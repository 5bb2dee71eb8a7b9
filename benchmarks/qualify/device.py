"""Sets up the GPU's stand-in for a rehearsal, and times work on either."""

import statistics
from collections.abc import Callable
from typing import Any

from benchmarks.qualify.session import Session
from wavegpu._backends.cuda import device, lines


def install_stand_in(session: Session) -> None:
    """In a rehearsal, put the tests' stand-in runtime under CuPy. It must come before any other use of CuPy."""
    if not session.rehearsal:
        return
    from tests import emulator
    from tests.emulator import hooks, host_fft

    obstacle = emulator.obstacle()
    if obstacle:
        raise RuntimeError(f"There can be no rehearsal here: {obstacle}.")
    hooks.install().capacity = [1 << 29]
    lines.fft_module = lambda: host_fft
    lines.plan_cache = lambda: host_fft.PLANS


def seconds_on_the_gpu(stream: Any, enqueue: Callable[[], object], repeats: int = 1) -> float:
    """Return the median time between two CUDA events around what `enqueue` puts on the stream."""
    cuda = device.cupy().cuda
    times = []
    for _ in range(repeats):
        start = stream.record()
        enqueue()
        end = stream.record()
        end.synchronize()
        times.append(cuda.get_elapsed_time(start, end) / 1000)
    return statistics.median(times)
