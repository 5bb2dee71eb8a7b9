"""The solvers that come with Devito and Deepwave, on the uniform medium of `Trial`, at order 8 in float32.

Each function prepares a run and returns one that measures its cell updates a second.
"""

import math
import time
from collections.abc import Callable

import numpy as np

from wavegpu._backends.cpu import processor
from wavegpu._running.timing import FREQUENCY, RHO, SPACING, VP, VS

Rate = Callable[[], float]


def _force_architecture() -> None:
    """Make Devito build for the architecture that wavegpu has been made to build for."""
    from devito import configuration

    forced = processor.forced_architecture()
    if forced:
        flags = configuration["compiler"].cflags
        flags[:] = [
            f"-march={forced}" if flag.startswith("-march") else flag for flag in flags if "vector-width" not in flag
        ]


def devito_rate(equation: str, shape: tuple[int, ...], width: int, steps: int) -> Rate:
    """Prepare Devito with OpenMP, its sponge and aggressive autotuning. Only its compiled loop is timed."""
    from examples.seismic import AcquisitionGeometry, SeismicModel
    from examples.seismic.acoustic import AcousticWaveSolver
    from examples.seismic.elastic import ElasticWaveSolver

    _force_architecture()
    inner = tuple(n - 2 * width for n in shape)
    ndim = len(shape)
    ones = np.ones(inner, np.float32)
    solid = {"vs": VS / 1000 * ones, "b": 1000 / RHO * ones} if equation == "elastic" else {}
    bcs = "mask" if solid else "damp"
    model = SeismicModel((0.0,) * ndim, (SPACING,) * ndim, inner, 8, VP / 1000 * ones, nbl=width, bcs=bcs, **solid)
    centre = SPACING * (np.array([inner]) // 2)
    geometry = AcquisitionGeometry(
        model, centre, centre, 0.0, steps * model.critical_dt, f0=FREQUENCY / 1000, src_type="Ricker"
    )
    solver = (ElasticWaveSolver if solid else AcousticWaveSolver)(model, geometry, space_order=8)
    *outputs, _ = solver.forward(autotune=("aggressive", "runtime"))
    fields = {"v": outputs[2], "tau": outputs[3]} if solid else {"u": outputs[1]}
    tuned = solver.op_fwd(None)._state["autotuning"][-1].get("tuned", {})

    def rate() -> float:
        summary = solver.forward(**fields, **tuned)[-1]
        steps_taken = geometry.nt - (1 if solid else 2)
        return math.prod(shape) * steps_taken / sum(entry.time for entry in summary.values())

    return rate


def deepwave_rate(equation: str, shape: tuple[int, ...], width: int, steps: int, device: str) -> Rate:
    """Prepare Deepwave with its PML. It is timed between two callbacks, without its set-up and first steps."""
    import deepwave
    import torch

    inner = [n - 2 * width for n in shape]
    ones = torch.ones(inner, device=device)
    centre = torch.tensor([[[n // 2 for n in inner]]], device=device)
    dt = 0.3 * SPACING / VP  # small enough that it takes one step a sample
    wavelet = deepwave.wavelets.ricker(FREQUENCY, 2 * steps + 1, dt, 1.5 / FREQUENCY).reshape(1, 1, -1).to(device)
    suffix = "_y" if equation == "elastic" else ""
    options = {"accuracy": 8, "pml_width": width, "pml_freq": FREQUENCY, "callback_frequency": steps}
    options |= {f"source_amplitudes{suffix}": wavelet, f"source_locations{suffix}": centre}
    materials = deepwave.vpvsrho_to_lambmubuoyancy(VP * ones, VS * ones, RHO * ones) if suffix else [VP * ones]
    torch.set_flush_denormal(True)

    def rate() -> float:
        times = []

        def note_time(_: object) -> None:
            centre.sum().item()  # waits for a GPU
            times.append(time.perf_counter())

        getattr(deepwave, equation)(*materials, SPACING, dt, forward_callback=note_time, **options)
        return math.prod(shape) * steps / (times[2] - times[1])

    return rate
