"""Finding a usable GPU, and saying why there is none."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from wavegpu._backends.protocol import Unavailable
from wavegpu._basics.cache import cache_folder, is_usable

CAPABILITY_ATTRIBUTES = (75, 76)  # cudaDevAttrComputeCapabilityMajor and Minor
ALREADY_PEERS = 704  # cudaErrorPeerAccessAlreadyEnabled
# Modules, graphs and the rounding of allocations take memory that no plan counts. So this much is left free, or on a
# small GPU this share. Windows would page to the host sooner than refuse, which is far slower than any other way out.
MARGIN_BYTES, MARGIN_SHARE = 384 << 20, 1 / 32

INSTALL = "Install wavegpu with the extra [cuda12] or [cuda13], whichever the NVIDIA driver supports."


def cupy() -> Any:
    """Return the CuPy module. Raise `Unavailable` unless it is known to work."""
    outcome = _probe()
    if isinstance(outcome, str):
        raise Unavailable(outcome)
    return outcome


def works() -> bool:
    """Return whether CuPy can run kernels here."""
    return not isinstance(_probe(), str)


@cache
def _probe() -> Any:
    """Return CuPy, or the reason why it cannot be used. It opens no context, since the GPU is not chosen yet."""
    _give_cupy_a_cache()
    try:
        import cupy as cp
    except (ImportError, OSError) as error:
        if getattr(error, "name", None) == "cupy":
            return f"CuPy is not installed. {INSTALL}"
        return f"CuPy cannot be imported ({_first_line(error)}). {INSTALL}"
    try:
        if cp.cuda.runtime.driverGetVersion() == 0:
            return "No NVIDIA driver was found. Install one; in a container, pass --gpus all."
        if cp.cuda.runtime.getDeviceCount() == 0:
            return "The NVIDIA driver sees no GPU. Check CUDA_VISIBLE_DEVICES."
    except Exception as error:  # CuPy has no common base class for its errors
        return f"CUDA does not start ({_first_line(error)}). Check the driver and CUDA_VISIBLE_DEVICES."
    try:
        capability = _capability(cp, cp.cuda.runtime.getDevice())
        version = cp.cuda.nvrtc.getVersion()
        oldest = _oldest_capability(cp)
        if capability < oldest:
            advice = " The extra [cuda12] supports it." if capability >= 70 else ""
            return f"The GPU is sm_{capability}, and with NVRTC {version[0]} the oldest usable is sm_{oldest}.{advice}"
        cp.cuda.compiler.compile_using_nvrtc(
            'extern "C" __global__ void probe() {}', arch=str(oldest), cache_in_memory=True
        )
    except Exception as error:
        return f"NVRTC cannot build a kernel for this GPU ({_first_line(error)}). {INSTALL}"
    return cp


def _capability(cp: Any, number: int) -> int:
    """Return 90 for sm_90. CuPy's own `compute_capability` would open a context on the GPU."""
    major, minor = (cp.cuda.runtime.deviceGetAttribute(which, number) for which in CAPABILITY_ATTRIBUTES)
    return int(10 * major + minor)


def _oldest_capability(cp: Any) -> int:
    """Return the oldest compute capability that the installed NVRTC builds for."""
    return 75 if cp.cuda.nvrtc.getVersion() >= (13, 0) else 70


class DeviceContext:
    """A context within which a GPU is the current one.

    Selecting a GPU opens a CUDA context on it, which takes hundreds of megabytes, and fails if another process has
    that GPU to itself. So a thread that had not used any GPU before stays on this one, and does not go back to GPU 0.
    """

    def __init__(self, number: int) -> None:
        self.number = number
        self.entered: list[Any] = []

    def settle(self) -> None:
        """Make it this thread's GPU for good, unless the thread already has one."""
        cuda = cupy().cuda
        if not cuda.driver.ctxGetCurrent():
            with _opening(self.number):
                cuda.Device(self.number).use()

    def __enter__(self) -> None:
        self.settle()
        with _opening(self.number):
            self.entered.append(cupy().cuda.Device(self.number).__enter__())

    def __exit__(self, *error: object) -> None:
        self.entered.pop().__exit__(*error)


@contextmanager
def _opening(number: int) -> Iterator[None]:
    """Say why a call that may be the first on a GPU has failed."""
    try:
        yield
    except cupy().cuda.runtime.CUDARuntimeError as error:
        raise Unavailable(
            f"GPU {number} cannot be used ({_first_line(error)}). It may be full, or another process may have it to "
            "itself. Choose another with devices= or CUDA_VISIBLE_DEVICES, or pass backend='cpu'."
        ) from None


def free_by_device() -> dict[int, int]:
    """Return the free bytes of each GPU that can be used, the current one first."""
    current = cupy().cuda.Device().id
    free = {}
    for number in sorted(checked(None), key=lambda number: number != current):
        with suppress(Unavailable), DeviceContext(number):
            free[number] = free_bytes()
    return free


def usable(least_bytes: int) -> list[DeviceContext]:
    """Return the GPUs with so many bytes free, the current one first. If none has, return that: its run says why."""
    numbers = [number for number, free in free_by_device().items() if free >= least_bytes]
    return [*map(DeviceContext, numbers or [cupy().cuda.Device().id])]


def checked(gpus: tuple[int, ...] | None) -> tuple[int, ...]:
    """Return the numbers of the GPUs that the user named, or else of all usable ones. Refuse any that is not."""
    cp = cupy()
    count = cp.cuda.runtime.getDeviceCount()
    oldest = _oldest_capability(cp)
    for number in gpus or ():
        if number >= count:
            seen = f"{count} GPUs, numbered from 0" if count > 1 else "only GPU 0"
            raise ValueError(f"devices has {number}, and this process sees {seen}. Check CUDA_VISIBLE_DEVICES.")
        capability = _capability(cp, number)
        if capability < oldest:
            raise Unavailable(f"GPU {number} is sm_{capability}, and the oldest usable is sm_{oldest}.")
    return gpus or tuple(number for number in range(count) if _capability(cp, number) >= oldest)


def bus_of(gpu: int) -> str:
    """Return a GPU's PCI address, which is the same in every process, whichever GPUs that sees."""
    return str(cupy().cuda.Device(gpu).pci_bus_id)


def reaches(gpu: int, other: int) -> bool:
    """Return whether one GPU can read another's memory. If so, switch that on."""
    cuda = cupy().cuda
    if gpu != other and not cuda.runtime.deviceCanAccessPeer(gpu, other):
        return False
    try:
        with DeviceContext(gpu):
            if gpu != other:
                cuda.runtime.deviceEnablePeerAccess(other)
    except cuda.runtime.CUDARuntimeError as error:  # a GPU has at most eight peers, unless there is a switch
        return bool(error.status == ALREADY_PEERS)
    return True


def is_capped() -> bool:
    """Return whether the user has limited CuPy's pool on the current device."""
    return bool(cupy().get_default_memory_pool().get_limit())


def free_bytes() -> int:
    """Return what a run can take on the current GPU, within any limit on CuPy's pool.

    That includes what CuPy and PyTorch have cached but do not use.
    """
    pool = cupy().get_default_memory_pool()
    free = _unclaimed_bytes() + pool.free_bytes() + _cached_by_pytorch()
    return max(0, min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)


def make_room(size: int) -> None:
    """Have PyTorch give back its cache, if so many bytes do not fit beside it."""
    if _cached_by_pytorch() and _unclaimed_bytes() < size:
        sys.modules["torch"].cuda.empty_cache()


def _unclaimed_bytes() -> int:
    """Return what the driver has free on the current GPU, less the margin."""
    cuda = cupy().cuda
    with _opening(cuda.Device().id):
        free, total = cuda.runtime.memGetInfo()
    return free - min(MARGIN_BYTES, int(MARGIN_SHARE * total))


def _cached_by_pytorch() -> int:
    """Return the bytes on the current GPU that `torch.cuda.empty_cache` would free. It cannot free part of a block."""
    torch = sys.modules.get("torch")
    if torch is None or not torch.cuda.is_initialized():
        return 0
    counts = torch.cuda.memory_stats(cupy().cuda.Device().id)
    held, active, split = (
        counts.get(f"{kind}_bytes.all.current", 0) for kind in ("reserved", "active", "inactive_split")
    )
    return held - active - split


def resident_threads() -> int:
    """Return how many threads the current GPU holds at a time."""
    return _resident_threads(cupy().cuda.Device().id)


@cache
def _resident_threads(number: int) -> int:
    attributes = cupy().cuda.Device(number).attributes
    return attributes["MultiProcessorCount"] * attributes["MaxThreadsPerMultiProcessor"]


def _give_cupy_a_cache() -> None:
    """See to it that CuPy has a folder for compiled kernels. Importing it fails if it cannot make one."""
    if "cupy" in sys.modules or find_spec("cupy") is None:
        return
    with suppress(RuntimeError):
        if is_usable(Path(os.environ.get("CUPY_CACHE_DIR") or Path.home() / ".cupy" / "kernel_cache")):
            return
    os.environ["CUPY_CACHE_DIR"] = str(cache_folder("cupy"))


def _first_line(error: Exception) -> str:
    return next((line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))), type(error).__name__)


def describe() -> str:
    """Return the current GPU's name and architecture, and the versions of CuPy and NVRTC."""
    return _description(cupy().cuda.Device().id)


@cache
def _description(number: int) -> str:
    cp = cupy()
    name = cp.cuda.runtime.getDeviceProperties(number)["name"].decode(errors="replace")
    nvrtc = ".".join(map(str, cp.cuda.nvrtc.getVersion()))
    return f"{name} (sm_{_capability(cp, number)}), CuPy {cp.__version__}, NVRTC {nvrtc}"
