"""The cuda back end."""

import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from wavegpu._backends.cuda import device, rates, solver, tiles
from wavegpu._backends.cuda.cuts import CudaCuts
from wavegpu._backends.cuda.links import PeerLink, RankLink
from wavegpu._backends.cuda.solver import CudaSolver
from wavegpu._backends.cuda.store import POOL_UNIT
from wavegpu._backends.cuda.subdomain import CudaSubdomainSolver
from wavegpu._backends.layout import round_up
from wavegpu._basics.communicator import Communicator
from wavegpu._numerics.boxes import shape_of
from wavegpu._scheme.program import Program
from wavegpu._scheme.scheme import Scheme


@cache
def _nvtx() -> Any:
    """Return the module that marks ranges for NVIDIA's profilers, or None if it is not installed."""
    try:
        import nvtx
    except ImportError:
        return None
    return nvtx


class CudaBackend:
    """The `Backend` that runs on NVIDIA GPUs."""

    name = "cuda"

    def describe(self) -> str:
        return device.describe()

    def memory_bytes(self, scheme: Scheme) -> int:
        return solver.bytes_needed(scheme)

    def sum_bytes(self, scheme: Scheme) -> int:
        return round_up(solver.layout_of(scheme).count * scheme.dtype.itemsize, POOL_UNIT)

    def free_bytes(self) -> int:
        return device.free_bytes()

    def copy_bandwidth(self) -> float:
        return rates.on_the_device()

    def batch_size(self, tiers: Sequence[Scheme], bytes_each: int) -> int:
        if tiers[0].block.is_spectral:
            return 1
        largest = max((shape_of(tier.cells) for tier in tiers), key=math.prod)
        filling_the_gpu = tiles.batch_size(largest, device.resident_threads())
        in_half_the_memory = self.free_bytes() // (2 * bytes_each)
        return max(1, min(filling_the_gpu, in_half_the_memory))

    def devices(self, least_bytes: int) -> list[Any]:
        return device.usable(least_bytes)

    def solver(
        self, program: Program, threads: int | None, beside: CudaSolver | None = None, above: CudaSolver | None = None
    ) -> CudaSolver:
        kind = CudaSolver if program.scheme.subdomain.is_whole else CudaSubdomainSolver
        return kind(program, beside, above)

    def cuts(self, solvers: Sequence[CudaSubdomainSolver], threads: int | None) -> CudaCuts:
        return CudaCuts(solvers)

    def link(self, communicator: Communicator, solvers: Mapping[int, CudaSubdomainSolver]) -> PeerLink | RankLink:
        return RankLink(communicator, solvers[communicator.rank]) if communicator.size > 1 else PeerLink(solvers)

    def mark(self, name: str) -> AbstractContextManager[object]:
        return _nvtx().annotate(name, domain="wavegpu") if _nvtx() else nullcontext()
