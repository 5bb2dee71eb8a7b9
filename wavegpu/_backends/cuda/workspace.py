"""The stream on which a GPU prepares runs, and the few things that it does there which CuPy does not offer."""

import math
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csr_array

from wavegpu._backends.cuda import device
from wavegpu._backends.cuda.module import BLOCK, OPTIONS, blocks_for
from wavegpu._backends.sources import joined, real_type
from wavegpu._basics.types import Array
from wavegpu._numerics.arrays import without_repeats

MOST_BLOCKS = 1 << 16  # of a sparse product


def product_source(dtype: np.dtype) -> str:
    """Return the text of the module that multiplies by a sparse matrix."""
    return f"using Real = {real_type(dtype)};\n{joined('cuda/sparse_product.cu')}"


class Workspace:
    """A stream of one GPU, on which all its resident arrays are made and worked on.

    It lives as long as any of them does. The blocks that CuPy's pool has cached for it then go back to the driver.
    """

    _living: ClassVar["weakref.WeakValueDictionary[int, Workspace]"] = weakref.WeakValueDictionary()
    _lock = threading.Lock()

    def __init__(self) -> None:
        self.cp = device.cupy()
        self.device = self.cp.cuda.Device()
        self.stream = self.cp.cuda.Stream(non_blocking=True)
        pool = self.cp.get_default_memory_pool()
        weakref.finalize(self, _give_back, self.device, pool, self.stream).atexit = False

    @classmethod
    def current(cls) -> "Workspace":
        """Return the workspace of the current GPU."""
        number = device.cupy().cuda.Device().id
        with cls._lock:
            workspace = cls._living[number] = cls._living.get(number) or cls()
        return workspace

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Make its GPU and its stream the current ones."""
        with self.cp.cuda.Device(self.device.id), self.stream:  # threads cannot share a Device that they enter
            yield

    def uploaded(self, array: Array) -> Any:
        """Return a NumPy array's copy on the GPU. An axis along which it is broadcast stays broadcast."""
        distinct = np.ascontiguousarray(without_repeats(array))
        with self.entered():
            copy = self.cp.empty(distinct.shape, distinct.dtype)
            copy.data.copy_from_host_async(distinct.ctypes.data, distinct.nbytes, self.stream)
            self.stream.synchronize()  # the array may be a temporary
            return copy if copy.shape == array.shape else self.cp.broadcast_to(copy, array.shape)

    def sparse_product(self, matrix: csr_array, values: Any, axis: int) -> Any:
        """Return each line of a contiguous CuPy array of real numbers along an axis, times a real matrix."""
        rows, columns = matrix.shape
        assert values.flags.c_contiguous and values.shape[axis] == columns
        parts = (matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data.astype(values.dtype))
        tables = [self.uploaded(part) for part in parts]
        with self.entered():
            out = self.cp.empty((*values.shape[:axis], rows, *values.shape[axis + 1 :]), values.dtype)
            sizes = (np.int64(out.size), np.int64(math.prod(out.shape[axis + 1 :])), np.int32(rows), np.int32(columns))
            module = self.cp.RawModule(code=product_source(values.dtype), options=OPTIONS)
            blocks = min(blocks_for(out.size), MOST_BLOCKS)
            module.get_function("sparse_product")((blocks,), (BLOCK,), (*tables, values, out, *sizes))
        return out


def _give_back(gpu: Any, pool: Any, stream: Any) -> None:
    with gpu:
        pool.free_all_blocks(stream)
