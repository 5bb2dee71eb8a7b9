"""Taking more GPUs for a shot that does not fit on one."""

from contextlib import suppress

from wavegpu._backends.cuda import device
from wavegpu._backends.protocol import Unavailable
from wavegpu._basics.amounts import format_bytes
from wavegpu._planning.job import Job
from wavegpu._problem.options import Devices

HALO_OVERHEAD = 1.15  # roughly, the memory of all subdomains together over that of the whole grid


def devices_for(job: Job, needed_bytes: int, may_move: bool) -> Devices | None:
    """Return the GPUs for a job that needs so many bytes, or None if it is to stay as it is.

    Unless it `may_move`, it is not sent to another single GPU. A limit on CuPy's pool says how much a run may take, so
    it is not got round.
    """
    if job.plan.backend != "cuda" or job.decomposition or device.is_capped():
        return None
    with suppress(Unavailable):  # another process may have the current GPU to itself
        if needed_bytes <= device.free_bytes():
            return None
    free_bytes = device.free_by_device()
    if not free_bytes:
        return None
    reason = f"as its {format_bytes(needed_bytes)} do not fit"
    emptiest = max(free_bytes, key=free_bytes.__getitem__)
    if free_bytes[emptiest] >= needed_bytes:
        return Devices((emptiest,), f"{reason} on the current one") if may_move else None

    # A small GPU, such as a display adapter, would hold the others up. It is taken only if they cannot do without it.
    gpus = [gpu for gpu, free in free_bytes.items() if 2 * free >= free_bytes[emptiest]]
    if sum(free_bytes[gpu] for gpu in gpus) < HALO_OVERHEAD * needed_bytes:
        gpus = list(free_bytes)
    if sum(free_bytes[gpu] for gpu in gpus) < needed_bytes:
        return None
    return Devices(tuple(sorted(gpus)), f"{reason} on one", demand=needed_bytes / job.plan.memory_bytes)
