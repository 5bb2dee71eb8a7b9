"""How a backward pass spends its memory: on frames, on checkpoints, or on spilling those."""

import math
import re
import shutil
import tempfile
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

from wavegpu._backends import BACKENDS
from wavegpu._backends.cuda import rates
from wavegpu._backends.decomposition import Decomposition
from wavegpu._basics import checks, memory
from wavegpu._basics.amounts import format_bytes
from wavegpu._imaging.checkpoints import Storage
from wavegpu._imaging.terms import Terms
from wavegpu._planning.footprint import solver_bytes
from wavegpu._planning.plan import Plan
from wavegpu._scheme.scheme import Scheme

# Steps that take as long as moving one checkpoint to the disk, by back end: the ratio of the two bandwidths.
DISK_SPILL_STEPS = {"cuda": 500, "cpu": 15, "numpy": 1}
# Kept free on the host for the near field's integrals, which are made while the frames are held. In 2-D they take 5 MB.
NEAR_FIELD_BYTES = 8_000_000
UNITS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40}


@dataclass(frozen=True)
class Needs:
    """Bytes, where the run is. Of one that is cut up, they are its largest piece's."""

    fixed: int  # the two solvers and the images; on the host also the medium and the traces
    frame: int
    state: int
    array: int
    decomposition: Decomposition | None = None

    @classmethod
    def of(
        cls, plan: Plan, decomposition: Decomposition | None, terms: Terms, adjoint: Scheme, channels: int, probed: int
    ) -> "Needs":
        """`probed` counts the values that the adjoint run records around the sources."""
        scheme, backend = terms.scheme, BACKENDS[plan.backend]
        scheme, adjoint = map(decomposition.largest, (scheme, adjoint)) if decomposition else (scheme, adjoint)
        array = backend.sum_bytes(scheme)
        materials = array * len(scheme.equation.materials)
        sums = len(terms.terms) + len(terms.relaxations) * (1 + scheme.equation.mechanisms) + 2 * terms.illuminates
        sums += len(terms.forward.saved) * bool(terms.relaxations)
        fixed = plan.memory_bytes + solver_bytes(backend, adjoint) - materials + array * sums
        fixed += plan.steps * channels * (scheme.dtype.itemsize if plan.backend == "cuda" else 24)
        fixed += probed * scheme.dtype.itemsize
        if plan.backend != "cuda":
            fixed += probed * 16  # two copies in float64, as they are weighted
            held = (*scheme.medium.arrays, scheme.discretisation.effective.model.vp)
            fixed += int(scheme.medium.max_over_ranks(sum(own.nbytes for own in held if any(own.strides))))
        return cls(fixed, array * terms.frame_arrays, solver_bytes(backend, scheme) - materials, array, decomposition)


@dataclass(frozen=True)
class Budget:
    """In bytes. Without either, half of what is free goes to the source's field."""

    total: int | None = None

    @classmethod
    def of(cls, total: Any) -> "Budget":
        return cls(_bytes("memory", total))

    def storage(self, plan: Plan, needs: Needs, samples: int, sharers: int = 1) -> Storage:
        room = self.room_for_wavefields(plan, needs, sharers)
        kept = Storage.within(room, samples, needs.frame, needs.state)
        if kept.runs <= 2:
            return kept
        costs, free = {kept: kept.runs}, {"host": memory.free_on_host() or 0, "disk": _free_on_disk()}
        if needs.decomposition:
            free = {where: sharers * needs.decomposition.least(own) for where, own in free.items()}
        for where, steps in _spill_steps(plan.backend, needs.decomposition).items():
            own = Storage.spilling(
                where, samples, max(1, room // needs.frame), free[where] // (2 * sharers * needs.state)
            )
            costs[own] = own.runs + 2 * own.blocks * steps / plan.steps
        return min(costs, key=costs.__getitem__)

    def holds(self, plan: Plan, needs: Needs, sharers: int) -> bool:
        """Whether the least that a run needs fits."""
        return needs.fixed + needs.frame <= (self.total or _free(plan, needs)) // sharers

    def room_for_wavefields(self, plan: Plan, needs: Needs, sharers: int) -> int:
        """For frames and checkpoints."""
        advice = "Allow more, or use a coarser spacing."
        if self.total:
            if not self.holds(plan, needs, sharers):
                shared = f", for each of {sharers} {'pieces' if needs.decomposition else 'shots at a time'}" * (
                    sharers > 1
                )
                raise memory.DoesNotFit(
                    f"memory={format_bytes(self.total)} cannot hold two solvers, the images and one frame, which take "
                    f"{format_bytes(needs.fixed + needs.frame)}{shared}. {advice}"
                )
            room = self.total // sharers - needs.fixed
            return room if plan.backend == "cuda" else room - min(NEAR_FIELD_BYTES, (room - needs.frame) // 2)
        return (_free(plan, needs) // sharers - needs.fixed) // 2


def _spill_steps(backend: str, decomposition: Decomposition | None) -> dict[str, float]:
    """For each place that checkpoints can spill to, how many steps take as long as moving one there."""
    if backend != "cuda":
        return {"disk": DISK_SPILL_STEPS[backend]}
    with decomposition.places[decomposition.local_numbers[0]].entered() if decomposition else nullcontext():
        to_host = rates.spill_steps()
    if decomposition:  # all ranks must choose alike
        to_host = decomposition.communicator.allreduce_max("the cost of spilling", to_host)
    return {"host": to_host, "disk": DISK_SPILL_STEPS[backend]}


def described(storage: Storage, needs: Needs, stride: int, sweeps: int) -> str:
    """For the plan."""
    rate = "at every step" if stride == 1 else f"every {stride} steps, which is within about 1e-4 of exact=True"
    held = needs.fixed + storage.frames * needs.frame + storage.checkpoints * needs.state * (not storage.spilled)
    words = f"{storage.samples} frames of {format_bytes(needs.frame)} {rate}; " + f"in each of {sweeps} sweeps, " * (
        sweeps > 1
    )
    if storage.frames == storage.samples:
        return f"{words}all are kept; {format_bytes(held)} in all"
    spilled = f" that take {format_bytes(storage.checkpoints * needs.state)} on the {storage.spilled}"
    return (
        f"{words}{storage.frames} are kept, with {storage.checkpoints} checkpoints{spilled * bool(storage.spilled)}, "
        f"and the field is computed {storage.runs:.1f} times; {format_bytes(held)} in all"
    )


def _free(plan: Plan, needs: Needs) -> int:
    if needs.decomposition:
        return needs.decomposition.room() * needs.decomposition.sharers
    return BACKENDS[plan.backend].free_bytes() or memory.free_on_host() or 1 << 32


def _free_on_disk() -> int:
    try:
        return shutil.disk_usage(tempfile.gettempdir()).free
    except OSError:
        return 0


def _bytes(name: str, value: Any) -> int | None:
    if isinstance(value, str):
        if not (found := re.fullmatch(r"\s*(\d+\.?\d*)\s*((?:[kmgt]i?)?)b\s*", value.lower())):
            raise ValueError(f"{name}={checks.brief(value)} must be a number of bytes, or a size such as '4 GB'.")
        value = float(found[1]) * UNITS[found[2]]
    return None if value is None else math.ceil(checks.positive(name, value))
