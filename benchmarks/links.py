"""The model of scaling in docs/gpus.md. It needs no GPU, and measures no speed.

The subdomains and the bytes of their halos are the solver's own. Every cell is updated at the rate that was
measured on one H100. In each pass a subdomain updates its edges and packs them, sends while it
updates its interior, and unpacks. Links run at their published speed, and the slowest subdomain sets the pace.
"""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.default_runs import RUNS
from benchmarks.harness import header, row
from wavegpu._backends.halos import Halos, bytes_sent
from wavegpu._discretisation.discretisation import with_absorbers
from wavegpu._numerics.boxes import box_of, cells_in
from wavegpu._planning.balance import bisect_box
from wavegpu._planning.cuts import axis_costs
from wavegpu._scheme.scheme import Scheme

MEASURED = json.loads((Path(__file__).parent / "cards" / "h100.json").read_text(encoding="utf-8"))["stages"]
MACHINE = 8  # GPUs in one
GRIDS = {"scalar": (1000, 2000, 2000), "elastic": (500, 1500, 1500)}  # for one machine; 8 take twice that each way
RUN_OF = {"scalar": "scalar 3-D", "elastic": "elastic 3-D, level free surface"}
DELAY = 50e-6  # seconds that are assumed to pass before a message moves, and between a pass's launches


@dataclass(frozen=True)
class Links:
    """Bytes a second that one GPU can send, to others in its machine and beyond."""

    within: float
    beyond: float = 400e9 / 8  # an NDR InfiniBand adapter for each card, as in a DGX H100


PCIE, NVLINK = Links(64e9), Links(450e9)  # generation 5 with 16 lanes, and 4 with 18 links
CASES = [(2, PCIE, 1), (4, PCIE, 1), (8, PCIE, 1), (8, NVLINK, 1), (64, NVLINK, 1), (64, NVLINK, 2)]


def step_seconds(scheme: Scheme, cell_seconds: float, links: Links) -> float:
    """Return the modelled time of one subdomain's step, if a cell's step takes `cell_seconds`."""
    halo_plan = scheme.halo_plan
    halos = Halos(scheme, halo_plan.written, lambda count: np.broadcast_to(np.float32(0), count))
    passes = len(halo_plan.written) // len(scheme.schedule.cycle)
    interior_cells = cells_in(halo_plan.interior) if halo_plan.interior else 0
    interior = cell_seconds / passes * interior_cells
    edges = cell_seconds / passes * (cells_in(scheme.subdomain.owned) - interior_cells)
    machine = scheme.subdomain.number // MACHINE
    total = 0.0
    for number in range(passes):
        sent = {neighbour: buffer.nbytes for neighbour, buffer in halos.buffers_of(number).outgoing.items()}
        near = sum(size for neighbour, size in sent.items() if neighbour // MACHINE == machine)
        moving = DELAY + max(near / links.within, (sum(sent.values()) - near) / links.beyond)
        packing = 4 * sum(sent.values()) / MEASURED["basics"]["copies"]["device"]  # a read and a write, each way
        total += edges + packing + max(interior, moving) + DELAY
    return total


def main() -> None:
    header("Equation", "Model", "GPUs", "Links", "Sent by a subdomain in a step (MB)", "Speed over one GPU's, modelled")
    for equation, shape in GRIDS.items():
        cell = 1 / MEASURED["kernels"][RUN_OF[equation]]["updates_a_second"]
        small = replace(RUNS[RUN_OF[equation]], top="absorbing").prepared((40,) * 3, "numpy")[2]  # it can be resized
        for count, links, scale in CASES:
            grid = tuple(
                replace(axis, nodes=scale * nodes) for axis, nodes in zip(small.block.axes, shape, strict=True)
            )
            scheme = Scheme.of(*with_absorbers([small.discretisation], [grid]))
            boxes = bisect_box(box_of(scheme.shape), axis_costs(scheme), np.ones(count))
            assert boxes, "These grids are large enough to be cut."
            subdomains = [scheme.on_subdomain([boxes], number) for number in range(count)]
            speed = cell * math.prod(scheme.shape) / max(step_seconds(part, cell, links) for part in subdomains)
            name = "PCIe 5" if links is PCIE else "NVLink"
            if count > MACHINE:
                name += ", InfiniBand"
            size = " x ".join(str(axis.nodes) for axis in grid)
            row([equation, size, count, name, f"{max(map(bytes_sent, subdomains)) / 1e6:.0f}", f"{speed:.1f}"])


if __name__ == "__main__":
    main()
