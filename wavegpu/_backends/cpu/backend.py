"""The cpu back end."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext

from wavegpu._backends.bandwidth import host_bandwidth
from wavegpu._backends.buffers import GridBuffers
from wavegpu._backends.cpu import build, processor
from wavegpu._backends.cpu.cuts import CpuCuts
from wavegpu._backends.cpu.solver import CpuSolver, layout_of
from wavegpu._backends.cpu.subdomain import CpuSubdomainSolver
from wavegpu._backends.halos import Halos, HostLink
from wavegpu._backends.store import Tally
from wavegpu._basics.communicator import Communicator
from wavegpu._scheme.program import Program
from wavegpu._scheme.scheme import Scheme


class CpuBackend:
    """The `Backend` that compiles the kernels for the host's processor."""

    name = "cpu"

    def describe(self) -> str:
        description = (
            f"{processor.name()}, {processor.default_threads()} threads, built by {build.compiler().command[0]}"
        )
        architecture = processor.forced_architecture()
        return f"{description} for {architecture}" if architecture else description

    def memory_bytes(self, scheme: Scheme) -> int:
        """Return the bytes of the arrays that grow with the grid, by making them against a tally."""
        layout = layout_of(scheme)
        tally = Tally(scheme.dtype, unit=1)
        GridBuffers(layout, tally, shots=1)
        if scheme.block.is_spectral:
            tally.zeros(layout.count)  # SciPy's derivative, before it is copied into its buffer
        if not scheme.subdomain.is_whole:
            Halos(scheme, scheme.halo_plan.written, tally.zeros)
        return tally.bytes

    def sum_bytes(self, scheme: Scheme) -> int:
        return scheme.dtype.itemsize * layout_of(scheme).count

    def free_bytes(self) -> None:
        return None

    def copy_bandwidth(self) -> float:
        return host_bandwidth(processor.default_threads())

    def batch_size(self, tiers: Sequence[Scheme], bytes_each: int) -> int:
        return 1

    def devices(self, least_bytes: int) -> tuple[()]:
        return ()

    def solver(
        self, program: Program, threads: int | None, beside: CpuSolver | None = None, above: CpuSolver | None = None
    ) -> CpuSolver:
        kind = CpuSolver if program.scheme.subdomain.is_whole else CpuSubdomainSolver
        return kind(program, threads or processor.default_threads(), beside)

    def cuts(self, solvers: Sequence[CpuSubdomainSolver], threads: int | None) -> CpuCuts:
        return CpuCuts(solvers, threads or processor.default_threads())

    def link(self, communicator: Communicator, solvers: Mapping[int, CpuSubdomainSolver]) -> HostLink:
        return HostLink(communicator)

    def mark(self, name: str) -> AbstractContextManager[object]:
        return nullcontext()
