"""A compiled module with constant memory of its own, and the one place where kernels are launched."""

import ctypes
import itertools
import threading
import weakref
from collections.abc import Callable
from ctypes import c_int, c_longlong, c_void_p
from functools import partial
from typing import Any, ClassVar

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.cuda import device
from wavegpu._backends.cuda.variant import CudaVariant
from wavegpu._grid.block import RowKind

OPTIONS = ("--std=c++17", "--fmad=false")
WARP = 32
BLOCK = 256  # the most threads in a block


def blocks_for(count: int, per_block: int = BLOCK) -> int:
    """Return how many blocks cover `count` threads or cells."""
    return -(-count // per_block)


LINE_KERNELS = {
    "reduce_lines": (structs.Grid, c_void_p),
    "unfold_lines": (structs.Grid, structs.Line, c_void_p, c_int),
    "multiply_spectra": (c_void_p, c_void_p, c_longlong, c_int),
    "store_lines": (structs.Grid, structs.Line, c_void_p, c_int),
}


def signatures(variant: CudaVariant) -> dict[str, tuple[Any, ...]]:
    """Return the parameter types of every kernel in a module, since CuPy checks none."""
    types = structs.structs_for(np.dtype(variant.dtype))
    update = (structs.Grid, types.Stage, structs.TileWork)
    passes = itertools.product(variant.kernels, (False, True))
    return {
        **dict.fromkeys(itertools.starmap(variant.instance, passes), update),
        **(LINE_KERNELS if variant.radius == 0 else {}),
        **({"link_columns": (*update, c_void_p)} if variant.rows == RowKind.SLOPING else {}),
        "combine": (structs.Grid, structs.TileWork, c_void_p, c_int, c_void_p, c_longlong),
        "record": (structs.Grid, c_void_p, c_void_p, c_int, c_int),
        "add_products": (c_void_p, c_void_p, c_void_p, c_longlong, c_void_p),
        "add_to_sums": (types.Addends, c_longlong),
        "tick": (c_void_p, c_longlong),
        "aim": (c_void_p, c_void_p, c_longlong),
    }


class Module:
    """One solver's copy of a variant's kernels on the current GPU.

    CuPy loads modules with equal arguments only once, so two live solvers would overwrite each other's weights. Each
    therefore takes the lowest free slot, and every slot lists the kernels' names in an order of its own. The order is
    no part of the key in CuPy's cache on disk, so all slots load the same binary, which is compiled once.
    """

    _taken: ClassVar[set[tuple[int, CudaVariant, int]]] = set()
    _lock = threading.Lock()

    def __init__(self, variant: CudaVariant, stream: Any) -> None:
        cp = device.cupy()
        with self._lock:
            keys = ((cp.cuda.Device().id, variant, slot) for slot in itertools.count())
            key = next(key for key in keys if key not in self._taken)
            self._taken.add(key)
        self.release = weakref.finalize(self, self._taken.discard, key)
        self.stream = stream
        self.signatures = signatures(variant)
        _, _, slot = key
        names = next(itertools.islice(itertools.permutations(self.signatures), slot, None))
        self.module = cp.RawModule(code=variant.source("cuda/solver.cu"), options=OPTIONS, name_expressions=names)
        self.kernels = {name: self.module.get_function(name) for name in self.signatures}

    def set_constant(self, name: str, value: Any) -> None:
        """Copy a struct into a variable in the module's constant memory."""
        self.module.get_global(name).copy_from_host_async(ctypes.addressof(value), ctypes.sizeof(value), self.stream)
        self.stream.synchronize()

    def prepared(
        self, name: str, blocks: tuple[int, ...], threads: tuple[int, ...], *values: Any, shared: int = 0
    ) -> Callable[[], None]:
        """Return a function that launches a kernel with these arguments, and `shared` bytes of shared memory."""
        arguments = tuple(_typed(kind, value) for kind, value in zip(self.signatures[name], values, strict=True))
        if not all(blocks):  # CuPy would run one block for none
            return lambda: None
        return partial(self.kernels[name], blocks, threads, arguments, shared_mem=shared, stream=self.stream)

    def launch(
        self, name: str, blocks: tuple[int, ...], threads: tuple[int, ...], *values: Any, shared: int = 0
    ) -> None:
        self.prepared(name, blocks, threads, *values, shared=shared)()


_SCALARS = {kind: np.dtype(kind).type for kind in (c_int, c_longlong, c_void_p)}


def _typed(kind: Any, value: Any) -> Any:
    """Return a value as CuPy must be given it for a parameter of this ctypes type."""
    if not issubclass(kind, ctypes.Structure):
        return _SCALARS[kind](value)
    if not isinstance(value, kind):
        raise TypeError(f"The kernel takes a {kind.__name__}, not {type(value).__name__}.")
    return np.frombuffer(bytes(value), f"V{ctypes.sizeof(value)}")  # an array of one element is passed by value
