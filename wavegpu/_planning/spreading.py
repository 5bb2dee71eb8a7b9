"""Taking more GPUs for a shot that does not fit on one."""

from contextlib import suppress

from wavegpu._backends.cuda import device
from wavegpu._backends.protocol import Unavailable
from wavegpu._basics.amounts import format_bytes
from wavegpu._planning.job import Job
from wavegpu._problem.options import Devices

HALOS = 1.15  # what pieces take together, over the whole, roughly


def devices_for(job: Job, needed: int, may_move: bool) -> Devices | None:
    """Return the GPUs for a job that needs so many bytes, or None if it is to stay as it is.

    Unless it `may_move`, it is not sent to another single GPU. A limit on CuPy's pool says how much a run may take, so
    it is not got round.
    """
    plan = job.plan
    if plan.backend != "cuda" or job.decomposition or device.is_capped():
        return None
    with suppress(Unavailable):  # another process may have the current card to itself
        if needed <= device.free_bytes():
            return None
    free, words = device.free_by_device(), f"as its {format_bytes(needed)} do not fit"
    if not free:
        return None
    if free[best := max(free, key=free.__getitem__)] >= needed:
        return Devices((best,), f"{words} on the current one") if may_move else None
    large = [card for card in free if 2 * free[card] >= free[best]]  # a display adapter would hold the others up
    cards = large if sum(free[card] for card in large) >= HALOS * needed else [*free]
    if sum(free[card] for card in cards) < needed:
        return None
    return Devices(tuple(sorted(cards)), f"{words} on one", needed / plan.memory_bytes)
