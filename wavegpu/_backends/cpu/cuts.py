"""The tiers of a mesh on the CPU, which the time loop of kernels/cpu/tiers.h takes through their steps together."""

import ctypes
import math
from collections.abc import Callable, Hashable, Sequence
from ctypes import c_longlong, c_void_p

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.cpu import tiling
from wavegpu._backends.cpu.solver import pass_count, run_passes
from wavegpu._backends.cpu.subdomain import CpuSubdomainSolver
from wavegpu._backends.transfers import TransferSide, transfers_by_pass
from wavegpu._basics.types import Array

BOUNDARY_ROW_COST = 2.0  # of a row of an SBP boundary operator, over that of another


class CpuCuts:
    """The `Cuts` of the cpu back end."""

    def __init__(self, solvers: Sequence[CpuSubdomainSolver], threads: int) -> None:
        self.solvers = list(solvers)
        scheme = solvers[0].scheme
        self.values = sum(solver.layout.count for solver in solvers) * len(scheme.schedule.fields)
        threads = tiling.useful_threads(self.values // 2, scheme.block.shape[0], threads)  # a scalar cell has two
        self.work_above = np.r_[0, np.cumsum(np.concatenate(list(map(_work_by_row, solvers))))].astype(np.float32)
        self.is_joined = np.zeros(len(self.work_above), np.int32)
        self.is_joined[[interface.row + 1 for interface in scheme.block.interfaces]] = 1
        self.shares = np.zeros(2 * threads + 1, np.float32)
        self.run = structs.TieredRun(
            work_above=self.work_above.ctypes.data,
            is_joined=self.is_joined.ctypes.data,
            shares=self.shares.ctypes.data,
            tiling=tiling.across_tiers([solver.layout for solver in solvers]),
            tier_count=len(solvers),
            threads=threads,
        )
        passes = (bound for step in solvers[0].kernel_arguments.cycle for bound in step)
        self.last_passes = np.cumsum([pass_count(bound) for bound in passes]) - 1  # of the CPU's, for each of those
        self.load()

    def load(self) -> None:
        is_divided = len(self.solvers[0].scheme.subdomain.boxes) > 1
        by_pass = transfers_by_pass(
            [TransferSide(solver.kernel_arguments, 0 if is_divided else solver.run.regions) for solver in self.solvers]
        )
        self.transfers = structs.array_of([transfer for steps in by_pass for step in steps for transfer in step])
        counts = np.zeros(self.last_passes[-1] + 2, int)
        counts[self.last_passes + 1] = [sum(map(len, steps)) for steps in by_pass]
        self.first_transfer = np.cumsum(counts, dtype=np.int32)
        self.tiers = structs.array_of(
            [
                structs.Tier(
                    run=ctypes.addressof(solver.run),
                    run_rows=ctypes.cast(solver.library.run_tier_rows, c_void_p),
                    record_share=ctypes.cast(solver.library.record_tier_share, c_void_p),
                    first_row=solver.scheme.subdomain.window[0].start,
                )
                for solver in self.solvers
            ]
        )
        self.run.tiers = ctypes.addressof(self.tiers)
        self.run.transfers = ctypes.addressof(self.transfers)
        self.run.first_transfer = self.first_transfer.ctypes.data

    def advance(self, samples: int) -> None:
        top = self.solvers[0]
        steps = samples * top.run.stride
        first, last = ((top.step + ahead) * top.run.passes_per_step for ahead in (0, steps))
        run_passes(top.library.advance_tiers, self.run, first, last, self.values)
        for solver in self.solvers:
            solver.step += steps

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        work(slots)

    def cross(self, pass_number: int) -> None:
        every_row = structs.Range(0, len(self.work_above))
        self.solvers[0].library.cross_cuts(ctypes.byref(self.run), c_longlong(self.last_passes[pass_number]), every_row)

    def close(self) -> None:
        self.solvers.clear()


def _work_by_row(solver: CpuSubdomainSolver) -> Array:
    """Return what each of a tier's rows takes to update, in plain cells."""
    subdomain = solver.scheme.subdomain
    owned = subdomain.local(subdomain.owned)
    return math.prod(map(len, owned[1:])) * np.where(solver.layout.interior_rows[owned[0]], 1, BOUNDARY_ROW_COST)
