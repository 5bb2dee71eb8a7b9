"""What the host spends on a Marmousi shot of a survey and of a gradient on `cuda`. It needs no GPU.

The real CuPy runs over the tests' stand-in runtime with the kernels left out, and the stand-in's host_seconds time is
subtracted. Each figure is the difference between 13 shots and 3, over ten. Name the folder of another checkout to
measure that one beside this.
"""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

FEW, MANY = 3, 13
COUNTED = ("cudaMalloc", "cuLaunchKernel", "cudaGraphLaunch")


def without_kernels() -> tuple[Any, list[float]]:
    """Return the stand-in runtime, with one device, and a list that holds the seconds spent in it."""
    from tests.emulator import hooks, runtime

    seconds_inside = [0.0]

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.thread_time()
            try:
                return method(*arguments)
            finally:
                seconds_inside[0] += time.thread_time() - start

        return call

    idle = {"cuLaunchKernel": lambda *_: None, "cudaGraphLaunch": lambda *_: None}
    idle["cudaGetDeviceCount"] = lambda _, pointer: runtime.put(pointer, 1, runtime.c_int)
    for name, (method, *types) in runtime.FUNCTIONS.items():
        runtime.FUNCTIONS[name] = (timed(idle.get(name, method)), *types)
    runtime.ATTRIBUTES[16] = 4  # multiprocessors: so few that the shots run one by one, as those of a large grid do
    return hooks.install(), seconds_inside


def measure() -> None:
    """Print the table's rows for the checkout in the current folder."""
    runtime, seconds_inside = without_kernels()
    import wavegpu as wg
    from benchmarks.marmousi_peers import DURATION, FREE, INTERVAL, SHOT, TIME, WAVELET

    warnings.simplefilter("ignore")
    model, options = wg.datasets.marmousi(), {"spacing": "auto", "boundary": FREE, "backend": "cuda", "progress": False}
    shots = [wg.Shot(wg.Source(x=2600 + 50 * n, z=8, wavelet=WAVELET), SHOT.receivers) for n in range(MANY)]
    data = np.ones((MANY, len(SHOT.receivers), len(TIME)), np.float32)
    calls: dict[str, Callable[[int], Any]] = {
        "survey": lambda n: wg.simulate_survey(model, shots[:n], DURATION, sample_interval=INTERVAL, **options),
        "gradient": lambda n: wg.gradient(model, shots[:n], data[:n], INTERVAL, **options),
    }

    import cupy

    def seconds(work: Callable[[], Any]) -> float:
        start = time.process_time() - seconds_inside[0]
        work()
        return time.process_time() - seconds_inside[0] - start

    # Passing from C into the stand-in's Python takes far longer than a call of the real runtime.
    crossing = min(seconds(lambda: [cupy.cuda.runtime.getDevice() for _ in range(2000)]) for _ in range(5)) / 2000

    def cost(call: Callable[[int], Any], count: int) -> np.ndarray:
        runtime.calls.clear()
        host_seconds = seconds(lambda: call(count)) - crossing * len(runtime.calls)
        return np.array([1000 * host_seconds, *map(runtime.calls.count, COUNTED)])

    for name, call in calls.items():
        few, many = (np.min([cost(call, count) for _ in range(3)], axis=0) for count in (FEW, MANY))
        print(f"| {name} | " + " | ".join(f"{value:.1f}" for value in (many - few) / (MANY - FEW)) + " |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["--here"]:
        sys.path[0] = "."
        measure()
    else:
        for folder in (".", *sys.argv[1:]):
            print(f"\n{folder}\n| A shot of a | Milliseconds | Allocations | Launches | Graph launches |", flush=True)
            subprocess.run([sys.executable, __file__, "--here"], cwd=folder, check=True)
