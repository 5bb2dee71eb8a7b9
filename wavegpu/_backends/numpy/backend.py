"""The numpy back end."""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from wavegpu._backends.bandwidth import host_bandwidth
from wavegpu._backends.halos import HostLink
from wavegpu._backends.numpy.solver import NumpySolver
from wavegpu._backends.numpy.subdomain import NumpyPiece
from wavegpu._basics.communicator import Communicator
from wavegpu._scheme.program import Program
from wavegpu._scheme.scheme import Scheme


class NumpyBackend:
    name = "numpy"

    def describe(self) -> str:
        return f"NumPy {np.__version__}"

    def memory_bytes(self, scheme: Scheme) -> int:
        schedule = scheme.schedule
        temporaries = 4 + 2 * scheme.block.row_kind + max(len(update.outputs) for update in schedule.updates)
        arrays = schedule.copies * len(schedule.fields) + len(scheme.equation.materials) + temporaries
        arrays += (1 + scheme.relaxation_copies) * scheme.relaxation_arrays + 2 * schedule.scratch_arrays
        arrays += scheme.hooks.imposed + len(scheme.hooks.active) * (not scheme.hooks.in_saved_wavefield)
        return scheme.dtype.itemsize * math.prod(scheme.shape) * arrays

    def sum_bytes(self, scheme: Scheme) -> int:
        return scheme.dtype.itemsize * math.prod(scheme.shape)

    def free_bytes(self) -> None:
        return None

    def copy_bandwidth(self) -> float:
        return host_bandwidth(1)

    def batch_size(self, scheme: Scheme, bytes_each: int) -> int:
        return 1

    def devices(self, least_bytes: int) -> tuple[()]:
        return ()

    def solver(self, program: Program, threads: int | None, beside: NumpySolver | None = None) -> NumpySolver:
        return (NumpyPiece if not program.scheme.subdomain.is_whole else NumpySolver)(program, beside)

    def link(self, communicator: Communicator, solvers: Mapping[int, NumpyPiece]) -> HostLink:
        return HostLink(communicator)

    def mark(self, name: str) -> AbstractContextManager[object]:
        return nullcontext()
