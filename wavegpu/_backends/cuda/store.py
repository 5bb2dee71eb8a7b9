"""Arrays on the GPU. All come from CuPy's pool, which keeps the blocks of each stream apart."""

from collections import defaultdict
from typing import Any, BinaryIO

import numpy as np

from wavegpu._backends.cuda import device, staging
from wavegpu._backends.cuda.arrays import CupyArray
from wavegpu._backends.store import ArrayStore, Buffer
from wavegpu._basics.resident import is_resident
from wavegpu._basics.types import Array

POOL_UNIT = 512  # bytes

# By device: streams that wait, with their blocks, for the next solver of a survey.
_waiting: dict[int, list[Any]] = defaultdict(list)


class DeviceStore(ArrayStore):
    """Buffers on the current GPU, with the stream that works on them. One made `beside` another shares its stream."""

    def __init__(self, dtype: np.dtype, beside: "DeviceStore | None") -> None:
        super().__init__(dtype)
        self.cp = device.cupy()
        self.borrows_stream = beside is not None
        self.device = self.cp.cuda.Device()
        try:
            self.stream: Any = beside.stream if beside else _waiting[self.device.id].pop()
        except IndexError:
            self.stream = self.cp.cuda.Stream(non_blocking=True)  # the default stream cannot be captured

    def _empty(self, count: int, dtype: np.dtype) -> Buffer:
        with self.device, self.stream:
            device.make_room(count * dtype.itemsize)
            return self.cp.empty(count, dtype)

    def zeros(self, count: int) -> Buffer:
        buffer = self._empty(count, self.dtype)
        self.copy(buffer, None)
        return buffer

    def uploaded(self, array: Array) -> Buffer:
        buffer = self._empty(array.size, array.dtype)
        self.write(buffer, array)
        return buffer

    def write(self, buffer: Buffer, array: Array | CupyArray) -> None:
        if isinstance(array, CupyArray) and array.workspace.device.id != self.device.id:
            array = np.ascontiguousarray(np.asarray(array))  # through the host, since two GPUs need not be peers
        assert array.nbytes <= buffer.nbytes
        with self.device:
            if isinstance(array, CupyArray):
                source = array.export()
                buffer.data.copy_from_device_async(source.data, source.nbytes, self.stream)
            else:
                assert array.flags.c_contiguous
                buffer.data.copy_from_host_async(array.ctypes.data, array.nbytes, self.stream)
            self.stream.synchronize()  # the array may be a temporary

    def fetched(self, buffer: Buffer, place: Any) -> Array:
        with self.device, self.stream:
            return place.adopt(buffer) if is_resident(place) else self.to_host(buffer)

    def to_host(self, buffer: Buffer) -> Array:
        array = np.empty(buffer.shape, buffer.dtype)
        flat = array.reshape(-1).view(np.uint8)
        with self.device:
            for start, part in staging.downloaded(buffer, self.stream):
                flat[start : start + len(part)] = part
        return array

    def spill(self, buffer: Buffer, file: BinaryIO) -> None:
        with self.device:
            for _, part in staging.downloaded(buffer, self.stream):
                file.write(part.data)

    def read(self, buffer: Buffer, file: BinaryIO) -> None:
        with self.device:
            for part in staging.to_upload(buffer, self.stream):
                file.readinto(part)  # type: ignore[attr-defined]

    def address(self, buffer: Buffer) -> int:
        return buffer.data.ptr

    def copy(self, target: Buffer, source: Buffer | None) -> None:
        with self.device:
            if source is None:
                target.data.memset_async(0, target.nbytes, self.stream)
            else:
                target.data.copy_from_device_async(source.data, target.nbytes, self.stream)

    def release(self, more: bool) -> None:
        """Give the stream's blocks to the driver, or with `more` to the next solver. Its arrays must be gone."""
        if self.borrows_stream:
            return
        if more:
            _waiting[self.device.id].append(self.stream)
        else:
            with self.device:
                self.cp.get_default_memory_pool().free_all_blocks(self.stream)
