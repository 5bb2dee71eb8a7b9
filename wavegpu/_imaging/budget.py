"""How a backward pass spends its memory: on saved wavefields, on checkpoints, or on spilling the checkpoints.

Plans and messages call a saved wavefield a frame.
"""

import math
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

from wavegpu._backends import BACKENDS
from wavegpu._backends.cuda import rates
from wavegpu._backends.decomposition import Decomposition, largest_part
from wavegpu._basics import checks, memory
from wavegpu._basics.amounts import format_bytes
from wavegpu._equations.born_hooks import BornHooks
from wavegpu._imaging.checkpoints import SpillPlace, Storage
from wavegpu._imaging.terms import BornTerms
from wavegpu._planning.footprint import resampled_bytes, solver_bytes
from wavegpu._planning.plan import Plan
from wavegpu._scheme.scheme import Scheme

# Steps that take as long as moving one checkpoint to the disk, by back end: the ratio of the two bandwidths.
DISK_SPILL_STEPS = {"cuda": 500, "cpu": 15, "numpy": 1}
# Kept free on the host for the near field's integrals, which are made while the saved wavefields are held. In 2-D they
# take 5 MB.
NEAR_FIELD_BYTES = 8_000_000
HOST_ADJOINT_SOURCE_BYTES = 24  # for each step and channel, while the host prepares the adjoint source
HOST_PROBE_BYTES = 16  # for each probed value: two copies in float64, as it is weighted


@dataclass(frozen=True)
class MemoryNeeds:
    """The bytes that a backward pass needs where it runs. On a decomposed grid they are the largest subdomain's."""

    fixed: int  # the two solvers and the images; on the host also the medium and the traces
    wavefield: int  # one saved wavefield
    checkpoint: int  # one checkpoint
    decomposition: Decomposition | None = None

    @property
    def least(self) -> int:
        """The bytes without which it cannot run."""
        return self.fixed + self.wavefield

    @classmethod
    def of(
        cls,
        plan: Plan,
        decomposition: Decomposition | None,
        terms: BornTerms,
        adjoint_hooks: BornHooks,
        channels: int,
        probed_values: int,
    ) -> "MemoryNeeds":
        """Count the needs of a shot with so many `channels`. Its adjoint run records `probed_values` at sources."""
        parts = [largest_part(tier, decomposition) for tier in terms.tiers]
        adjoint_parts = [largest_part(tier.with_hooks(adjoint_hooks), decomposition) for tier in terms.tiers]
        backend = BACKENDS[plan.backend]
        array_bytes = sum(map(backend.sum_bytes, parts))
        material_bytes = array_bytes * len(terms.equation.materials)  # which the two solvers share
        itemsize = parts[0].dtype.itemsize

        fixed = plan.memory_bytes + sum(solver_bytes(backend, part) for part in adjoint_parts) - material_bytes
        fixed += array_bytes * _imaging_array_count(terms)
        fixed += probed_values * itemsize
        if plan.backend == "cuda":
            fixed += plan.steps * channels * itemsize
        else:
            fixed += plan.steps * channels * HOST_ADJOINT_SOURCE_BYTES
            fixed += probed_values * HOST_PROBE_BYTES
            fixed += _medium_bytes(parts) - resampled_bytes(terms.tiers)  # which the plan counts
        return cls(
            fixed=fixed,
            wavefield=array_bytes * terms.saved_array_count,
            checkpoint=sum(solver_bytes(backend, part) for part in parts) - material_bytes,
            decomposition=decomposition,
        )


def _imaging_array_count(terms: BornTerms) -> int:
    """Return how many arrays of the grid's size imaging keeps in the solver, beside the saved wavefields."""
    count = len(terms.terms)  # the images
    if terms.relaxations:  # their factors, and the hooks' values
        count += len(terms.relaxations) * (1 + terms.equation.mechanisms) + len(terms.forward_hooks.saved)
    if terms.illuminates:  # the illumination, and the sponge's factors
        count += 2
    return count


def _medium_bytes(tiers: Sequence[Scheme]) -> int:
    """Return the most bytes that any rank holds of the medium and of vp. A broadcast constant takes none."""
    arrays = [array for tier in tiers for array in tier.medium.arrays] + [tiers[0].discretisation.effective.model.vp]
    return int(tiers[0].medium.max_over_ranks(sum(array.nbytes for array in arrays if any(array.strides))))


@dataclass(frozen=True)
class Budget:
    """The memory that a machine's shots may hold, or each GPU's. `sharers` is how many shots or subdomains share it."""

    total: int | None = None  # in bytes. With None, saved wavefields and checkpoints get half of what is free

    @classmethod
    def of(cls, size: Any) -> "Budget":
        """Return the budget of a user's `memory=`: None, a number of bytes, or a text such as "4 GB"."""
        if size is None:
            return cls()
        if isinstance(size, str):
            size = _parsed_size(size)
        return cls(math.ceil(checks.positive("memory", size)))

    def holds(self, plan: Plan, needs: MemoryNeeds, sharers: int) -> bool:
        """Return whether the least that a run needs fits."""
        return needs.least <= (self.total or _free_bytes(plan, needs)) // sharers

    def room_for_wavefields(self, plan: Plan, needs: MemoryNeeds, sharers: int) -> int:
        """Return the bytes that are left for one run's saved wavefields and checkpoints."""
        if not self.total:
            return (_free_bytes(plan, needs) // sharers - needs.fixed) // 2
        if not self.holds(plan, needs, sharers):
            message = (
                f"memory={format_bytes(self.total)} cannot hold two solvers, the images and one frame, which take "
                f"{format_bytes(needs.least)}"
            )
            if sharers > 1:
                message += f", for each of {sharers} {'pieces' if needs.decomposition else 'shots at a time'}"
            raise memory.DoesNotFit(f"{message}. Allow more, or use a coarser spacing.")
        room = self.total // sharers - needs.fixed
        if plan.backend == "cuda":
            return room
        return room - min(NEAR_FIELD_BYTES, (room - needs.wavefield) // 2)

    def storage(self, plan: Plan, needs: MemoryNeeds, samples: int, sharers: int = 1) -> Storage:
        """Return the quickest way to keep the forward run of so many samples within the budget."""
        room = self.room_for_wavefields(plan, needs, sharers)
        in_solver = Storage.within(room, samples, needs.wavefield, needs.checkpoint)
        if in_solver.forward_runs <= 2:  # spilling could do little better
            return in_solver
        free = {SpillPlace.HOST: memory.free_on_host(), SpillPlace.DISK: _free_on_disk()}
        if needs.decomposition:
            free = {place: sharers * needs.decomposition.least(size) for place, size in free.items()}
        costs = {in_solver: in_solver.forward_runs}  # in the time of one forward run
        wavefields = max(1, room // needs.wavefield)
        for place, spill_steps in _spill_steps(plan.backend, needs.decomposition).items():
            most_checkpoints = free[place] // (2 * sharers * needs.checkpoint)  # in half of what is free there
            spilling = Storage.spilling(place, samples, wavefields, most_checkpoints)
            # A checkpoint is written and read about once for each block.
            costs[spilling] = spilling.forward_runs + 2 * spilling.blocks * spill_steps / plan.steps
        return min(costs, key=lambda storage: costs[storage])


def _parsed_size(text: str) -> int:
    """Return the bytes in a size such as "4 GB" or "512 MiB"."""
    from pydantic import ByteSize, TypeAdapter, ValidationError  # here, so that importing wavegpu stays quick

    try:
        return int(TypeAdapter(ByteSize).validate_python(text))
    except ValidationError:
        raise ValueError(f"memory={checks.brief(text)} must be a number of bytes, or a size such as '4 GB'.") from None


def _spill_steps(backend: str, decomposition: Decomposition | None) -> dict[SpillPlace, float]:
    """Return, for each place that checkpoints can spill to, how many steps take as long as moving one there."""
    if backend != "cuda":
        return {SpillPlace.DISK: DISK_SPILL_STEPS[backend]}
    device = decomposition.places[decomposition.local_numbers[0]].entered() if decomposition else nullcontext()
    with device:
        to_host = rates.spill_steps()
    if decomposition:  # all ranks must choose alike
        to_host = decomposition.communicator.allreduce_max("the cost of spilling", to_host)
    return {SpillPlace.HOST: to_host, SpillPlace.DISK: DISK_SPILL_STEPS[backend]}


def _free_bytes(plan: Plan, needs: MemoryNeeds) -> int:
    """Return the bytes that are free where the run is: on its GPU, or on the host."""
    if needs.decomposition:
        return needs.decomposition.room() * needs.decomposition.sharers
    return BACKENDS[plan.backend].free_bytes() or memory.free_on_host()


def _free_on_disk() -> int:
    try:
        return shutil.disk_usage(tempfile.gettempdir()).free
    except OSError:
        return 0


def describe_storage(storage: Storage, needs: MemoryNeeds, stride: int, sweeps: int) -> str:
    """Return the text of a plan's row "gradient". A wavefield is saved every `stride` steps."""
    how_often = "at every step" if stride == 1 else f"every {stride} steps, which is within about 1e-4 of exact=True"
    description = f"{storage.samples} frames of {format_bytes(needs.wavefield)} {how_often}; "
    if sweeps > 1:
        description += f"in each of {sweeps} sweeps, "

    checkpoint_bytes = storage.checkpoints * needs.checkpoint
    if storage.wavefields == storage.samples:
        description += "all are kept"
    else:
        description += f"{storage.wavefields} are kept, with {storage.checkpoints} checkpoints"
        if storage.spilled_to:
            description += f" that take {format_bytes(checkpoint_bytes)} on the {storage.spilled_to.value}"
        description += f", and the field is computed {storage.forward_runs:.1f} times"

    total = needs.fixed + storage.wavefields * needs.wavefield
    if not storage.spilled_to:
        total += checkpoint_bytes
    return f"{description}; {format_bytes(total)} in all"
