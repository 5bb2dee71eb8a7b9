"""The three back ends, and the choice between them."""

from functools import cache

from wavegpu._backends.cpu.backend import CpuBackend
from wavegpu._backends.cuda.backend import CudaBackend
from wavegpu._backends.numpy.backend import NumpyBackend
from wavegpu._backends.protocol import Backend, Unavailable
from wavegpu._basics import checks

# Fastest first.
BACKENDS: dict[str, Backend] = {"cuda": CudaBackend(), "cpu": CpuBackend(), "numpy": NumpyBackend()}
WHY_CHOSEN = {"cuda": "a GPU was found", "cpu": "no usable GPU", "numpy": "no usable GPU or C++ compiler"}


def select(name: str) -> tuple[Backend, str]:
    """Return the back end of this name, or for "auto" the fastest that can run, and the reason for that choice."""
    if name != "auto":
        try:
            BACKENDS[name].describe()
        except Unavailable as reason:
            raise Unavailable(f"backend={name!r} is unavailable: {reason} Or use backend='auto'.") from None
        return BACKENDS[name], ""

    reasons = []
    for backend in BACKENDS.values():
        try:
            backend.describe()
            break
        except Unavailable as reason:
            reasons.append(f"{backend.name}: {reason}")
    if backend.name == "numpy":
        _warn_once(f"wavegpu is running in plain NumPy, which is many times slower. {' '.join(reasons)}")
    return backend, WHY_CHOSEN[backend.name]


@cache
def _warn_once(message: str) -> None:
    checks.warn(message, UserWarning)
