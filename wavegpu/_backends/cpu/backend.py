"""The cpu back end."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext

from wavegpu._backends.bandwidth import host_bandwidth
from wavegpu._backends.cpu import build, processor
from wavegpu._backends.cpu.solver import CpuSolver, layout_of
from wavegpu._backends.cpu.subdomain import CpuPiece
from wavegpu._backends.halos import HostLink, buffer_bytes
from wavegpu._basics.communicator import Communicator
from wavegpu._scheme.program import Program
from wavegpu._scheme.scheme import Scheme


class CpuBackend:
    name = "cpu"

    def describe(self) -> str:
        forced = processor.forced_architecture()
        return (
            f"{processor.name()}, {processor.default_threads()} threads, built by {build.compiler().command[0]}"
            + f" for {forced}" * bool(forced)
        )

    def memory_bytes(self, scheme: Scheme) -> int:
        halos = buffer_bytes(scheme) if not scheme.subdomain.is_whole else 0
        return layout_of(scheme).bytes_needed(transform_arrays=1) + halos  # a few lines at a time, into the result

    def sum_bytes(self, scheme: Scheme) -> int:
        return scheme.dtype.itemsize * layout_of(scheme).count

    def free_bytes(self) -> None:
        return None

    def copy_bandwidth(self) -> float:
        return host_bandwidth(processor.default_threads())

    def batch_size(self, scheme: Scheme, bytes_each: int) -> int:
        return 1

    def devices(self, least_bytes: int) -> tuple[()]:
        return ()

    def solver(self, program: Program, threads: int | None, beside: "CpuSolver | None" = None) -> "CpuSolver":
        kind = CpuPiece if not program.scheme.subdomain.is_whole else CpuSolver
        return kind(program, threads or processor.default_threads(), beside)

    def link(self, communicator: Communicator, solvers: Mapping[int, CpuPiece]) -> HostLink:
        return HostLink(communicator)

    def mark(self, name: str) -> AbstractContextManager[object]:
        return nullcontext()
