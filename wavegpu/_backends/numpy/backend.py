"""The numpy back end."""

import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from wavegpu._backends.bandwidth import host_bandwidth
from wavegpu._backends.halos import HostLink
from wavegpu._backends.numpy.cuts import NumpyCuts
from wavegpu._backends.numpy.solver import NumpySolver
from wavegpu._backends.numpy.subdomain import NumpySubdomainSolver
from wavegpu._basics.communicator import Communicator
from wavegpu._scheme.program import Program
from wavegpu._scheme.scheme import Scheme

# Arrays that a pass holds for a moment: a field with its mirrors, a stencil's pair and total, and a partial result.
TEMPORARIES = 4
CONFORMING_TEMPORARIES = 2  # more on conforming rows, and as many again if they slope


class NumpyBackend:
    """The `Backend` that runs the equations as they are written in `_equations`."""

    name = "numpy"

    def describe(self) -> str:
        return f"NumPy {np.__version__}"

    def memory_bytes(self, scheme: Scheme) -> int:
        """Return an estimate. NumPy's expressions allocate as they go, so there are no allocations to tally."""
        schedule = scheme.schedule
        hooks = scheme.hooks
        arrays = schedule.copies * len(schedule.fields) + len(scheme.equation.materials)
        arrays += TEMPORARIES + CONFORMING_TEMPORARIES * int(scheme.block.row_kind)
        arrays += max(len(update.outputs) for update in schedule.updates)  # the rates
        # Arrays are replaced and not changed, so for a while there are an old and a new one.
        arrays += (1 + scheme.relaxation_copies) * scheme.relaxation_arrays + 2 * schedule.scratch_arrays
        arrays += hooks.imposed + (0 if hooks.in_saved_wavefield else len(hooks.active))
        return arrays * self.sum_bytes(scheme)

    def sum_bytes(self, scheme: Scheme) -> int:
        return scheme.dtype.itemsize * math.prod(scheme.shape)

    def free_bytes(self) -> None:
        return None

    def copy_bandwidth(self) -> float:
        return host_bandwidth(1)

    def batch_size(self, tiers: Sequence[Scheme], bytes_each: int) -> int:
        return 1

    def devices(self, least_bytes: int) -> tuple[()]:
        return ()

    def solver(
        self, program: Program, threads: int | None, beside: NumpySolver | None = None, above: NumpySolver | None = None
    ) -> NumpySolver:
        kind = NumpySolver if program.scheme.subdomain.is_whole else NumpySubdomainSolver
        return kind(program, beside)

    def cuts(self, solvers: Sequence[NumpySubdomainSolver], threads: int | None) -> NumpyCuts:
        return NumpyCuts(solvers)

    def link(self, communicator: Communicator, solvers: Mapping[int, NumpySubdomainSolver]) -> HostLink:
        return HostLink(communicator)

    def mark(self, name: str) -> AbstractContextManager[object]:
        return nullcontext()
