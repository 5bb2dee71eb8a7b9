"""The time and the memory of a gradient by vp, vs and rho, beside Deepwave's on the same grid. Linux only.

Both have order 8, absorbers of 20 cells, and keep the wavefield only as often as the band needs. Memory is what a call
adds to the process's peak. With the argument 3-D it runs 200 x 200 x 200 cells for 1000 steps instead, within 4 GB.
"""

import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import wavegpu as wg
from benchmarks.harness import THREADS, header, in_turns, row
from benchmarks.memory import resident

SPACING = 10.0  # m
WIDTH = 20  # of the absorbers, in cells
FREQUENCY = 8.0  # Hz
INTERVAL = 0.004  # s
DURATION = 3.0  # s
PARAMETERS = ("vp", "vs", "rho")
LINE = np.arange(0, 9990, 40)  # the receivers' x
SEGMENTS = 8  # of Deepwave's checkpointing
COURANT = 0.775  # Deepwave's limit at order 8
Run = Callable[[], tuple[float, int]]  # it returns the seconds taken, and the bytes added to the peak


def model_of(shape: tuple[int, ...]) -> wg.Model:
    z, *_, x = (SPACING * index for index in np.indices(shape, np.float32, sparse=True))
    vp = np.broadcast_to(2000 + 0.6 * z + 200 * np.sin(x / 300), shape)
    return wg.Model(vp, SPACING, vs=vp / 1.8, rho=1800 + vp / 8)


MODEL = partial(model_of, (300, 1000))
SHOT = wg.Shot(
    wg.Source(x=5000, z=20, wavelet=wg.Ricker(FREQUENCY), kind="force_z"),
    wg.Receivers(x=LINE, z=20, record=("vx", "vz")),
)
EDGE = wg.PML(WIDTH)
OPTIONS = {
    "boundary": wg.Boundary(top=EDGE, sides=EDGE, bottom=EDGE),
    "spacing": "model",
    "operator": "taylor-8",
    "threads": THREADS,
}


def measured(function: Callable[[], Any]) -> Run:
    before = resident("VmRSS")

    def run() -> tuple[float, int]:
        start = time.perf_counter()
        function()
        return time.perf_counter() - start, resident("VmHWM") - before

    return run


def our_shot() -> Run:
    return measured(partial(wg.simulate, MODEL(), SHOT, DURATION, sample_interval=INTERVAL, progress=False, **OPTIONS))


def our_gradient(**more: Any) -> Run:
    data = dict.fromkeys(SHOT.receivers.record, np.zeros((len(LINE), round(DURATION / INTERVAL) + 1)))
    return measured(
        partial(wg.gradient, MODEL(), SHOT, data, INTERVAL, parameters=PARAMETERS, progress=False, **OPTIONS, **more)
    )


def deepwave_gradient(saving_interval: float, **more: Any) -> Run:
    """Return Deepwave's gradient, saving every `saving_interval` s, at the longest step that it does not divide."""
    import deepwave
    import torch

    torch.set_flush_denormal(True)
    model = MODEL()
    materials = deepwave.vpvsrho_to_lambmubuoyancy(*(torch.tensor(getattr(model, name)) for name in PARAMETERS))
    idle = {"source_amplitudes_y": torch.zeros(1, 1, 2), "source_locations_y": torch.tensor([[[2, 500]]])}
    trial = deepwave.elastic(*materials, SPACING, 1e-4, **idle, accuracy=8, pml_freq=FREQUENCY, courant_number=COURANT)
    dt = 0.999 * COURANT * SPACING / (np.sqrt(2) * trial.info.max_vel)
    stride = round(saving_interval / dt)
    steps = round(DURATION / dt / (SEGMENTS * stride)) * SEGMENTS * stride
    wavelet = deepwave.wavelets.ricker(FREQUENCY, steps, dt, 1.5 / FREQUENCY).reshape(1, 1, -1)
    line = torch.tensor([[[2, x] for x in LINE // int(SPACING)]])
    options = {"source_amplitudes_y": wavelet, "source_locations_y": torch.tensor([[[2, 500]]]), "accuracy": 8}
    options |= {"receiver_locations_y": line, "receiver_locations_x": line, "pml_width": WIDTH, "pml_freq": FREQUENCY}
    options |= {"courant_number": COURANT, "model_gradient_sampling_interval": stride, **more}

    def gradient() -> None:
        arrays = [torch.tensor(getattr(model, name), requires_grad=True) for name in PARAMETERS]
        outputs = deepwave.elastic(*deepwave.vpvsrho_to_lambmubuoyancy(*arrays), SPACING, dt, **options)
        sum(traces.square().sum() for traces in outputs[-2:]).backward()
        assert outputs.info.step_ratio == 1 and all(array.grad.isfinite().all() for array in arrays)

    return measured(gradient)


def in_two_dimensions() -> None:
    plan = wg.plan(MODEL(), SHOT, DURATION, parameters=PARAMETERS, **OPTIONS)
    peer = partial(deepwave_gradient, plan.dt * plan.steps / int(plan.notes["gradient"].split()[0]))
    setups = {
        "simulate": our_shot,
        "gradient": our_gradient,
        'gradient, memory="350 MB"': partial(our_gradient, memory="350 MB"),
        "Deepwave": peer,
        "Deepwave, compressed": partial(peer, storage_compression=True),
        f"Deepwave, {SEGMENTS} checkpoints": partial(peer, checkpoint_segments=SEGMENTS),
    }
    runs_by_setup = in_turns(setups, 3)
    seconds = {name: statistics.median(taken for taken, _ in runs) for name, runs in runs_by_setup.items()}
    header("Call", "Time over that of simulate", "Memory (MB)")
    for name, runs in runs_by_setup.items():
        row([name, f"{seconds[name] / seconds['simulate']:.1f}", f"{runs[-1][1] / 1e6:.0f}"])


def in_three_dimensions() -> None:
    model = model_of((200 - 2 * WIDTH,) * 3)
    y, x = 80.0 * np.indices((20, 20))
    source = wg.Source(x=800, y=800, z=0, wavelet=wg.Ricker(FREQUENCY), kind="force_z")
    shot = wg.Shot(source, wg.Receivers(x=x, y=y, z=0, record=("vx", "vy", "vz")))
    options = {"boundary": OPTIONS["boundary"], "spacing": "model", "sample_interval": INTERVAL}
    trial = wg.plan(model, shot, 1.0, **options)
    samples = round((1.0 + (1000 - trial.steps) * trial.dt) / INTERVAL) + 2
    duration = INTERVAL * (samples - 1)
    budget = {"parameters": PARAMETERS, "memory": "3.7 GB"}
    print(wg.plan(model, shot, duration, **options, **budget), flush=True)
    forward = measured(partial(wg.simulate, model, shot, duration, **options))()[0]
    data = dict.fromkeys(shot.receivers.record, np.zeros((x.size, samples)))
    backward = measured(partial(wg.gradient, model, shot, data, **options, **budget))()[0]
    header("Time over that of simulate", "Peak of the whole process (GB)")
    row([f"{backward / forward:.1f}", f"{resident('VmHWM') / 1e9:.2f}"])


if __name__ == "__main__":
    if sys.argv[1:] == ["3-D"]:
        in_three_dimensions()
    else:
        in_two_dimensions()
