"""The tiers of a mesh on one GPU. They share a stream, and all their passes and cuts go into the same graphs."""

import ctypes
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.cuda import device
from wavegpu._backends.cuda.module import BLOCK, OPTIONS, blocks_for
from wavegpu._backends.cuda.replays import Replays
from wavegpu._backends.cuda.subdomain import CudaSubdomainSolver
from wavegpu._backends.sources import joined, real_type
from wavegpu._backends.transfers import TransferSide, transfers_by_pass

MOST_BLOCKS = 1 << 12  # for one transfer


def source(dtype: np.dtype, ndim: int) -> str:
    """Return the text of the module that fills ghost rows."""
    return f"using Real = {real_type(dtype)};\nconstexpr int kDims = {ndim};\n{joined('cuda/cuts.cu')}"


class CudaCuts:
    """The `Cuts` of the cuda back end."""

    def __init__(self, solvers: Sequence[CudaSubdomainSolver]) -> None:
        self.solvers = list(solvers)
        top = solvers[0]
        module = device.cupy().RawModule(code=source(top.scheme.dtype, top.scheme.ndim), options=OPTIONS)
        self.kernel = module.get_function("cross_cuts")
        self.replays = Replays(top.stream, top.scheme)
        self.table: Any = None  # of all Transfers. It stays in place from shot to shot, as graphs have its address
        self.load()

    def load(self) -> None:
        top = self.solvers[0]
        is_divided = len(top.scheme.subdomain.boxes) > 1
        by_pass = transfers_by_pass(
            [TransferSide(solver.kernel_arguments, 0 if is_divided else solver.regions) for solver in self.solvers]
        )
        content = structs.as_bytes(structs.array_of([each for steps in by_pass for step in steps for each in step]))
        if self.table is None:
            self.table = top.store.uploaded(content)
        else:
            top.store.write(self.table, content)

        address = top.store.address(self.table)
        self.launches: list[list[tuple[tuple[int, int, int], int]]] = []  # by pass and step: blocks, and an address
        for steps in by_pass:
            self.launches.append([])
            for step in steps:
                results = max(math.prod(transfer.size[: top.scheme.ndim]) for transfer in step)
                self.launches[-1].append(((min(blocks_for(results), MOST_BLOCKS), len(step), top.shots), address))
                address += len(step) * ctypes.sizeof(structs.Transfer)

    def advance(self, samples: int) -> None:
        self.replays.advance(self.solvers, samples, self._enqueue)

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        self.replays.sweep(self.solvers, name, slots, work)

    def _enqueue(self, samples: int) -> None:
        passes_per_step = len(self.solvers[0].kernel_arguments.cycle[0])
        for count, passes in enumerate(zip(*(solver.launches(samples) for solver in self.solvers), strict=True)):
            for _, launch in passes:
                launch(None)
            self.cross(passes[0][0], ahead=count // passes_per_step)

    def cross(self, pass_number: int, ahead: int = 0) -> None:
        top = self.solvers[0]
        with top.device:
            for blocks, address in self.launches[pass_number]:
                step = (np.uint64(top.clock), np.int32(ahead), np.int32(top.scheme.clock.stride))
                self.kernel(blocks, (BLOCK,), (np.uint64(address), *step), stream=top.stream)

    def close(self) -> None:
        with self.solvers[0].device:
            self.solvers[0].stream.synchronize()  # kernels in flight still read the table
        vars(self).clear()
