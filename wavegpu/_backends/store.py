"""Where a compiled back end keeps its arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np

from wavegpu._backends import structs
from wavegpu._basics.resident import zeros_on
from wavegpu._basics.types import Array

Buffer = Any  # a flat NumPy or CuPy array


class Allocator(ABC):
    """Counts are of values in the run's precision."""

    def __init__(self, dtype: np.dtype) -> None:
        self.dtype = dtype
        self.constants: list[Buffer] = []  # the structs hold only their addresses

    @abstractmethod
    def zeros(self, count: int) -> Buffer: ...

    @abstractmethod
    def uploaded(self, array: Array) -> Buffer: ...

    @abstractmethod
    def address(self, buffer: Buffer) -> int: ...

    def alike(
        self, count: int, arrays: int, fill: Callable[[list[Array]], None] | None = None, place: Any = None
    ) -> list[Buffer]:
        """So many buffers that one stage reads or writes together: zeros, or what `fill` writes beside `place`."""
        if not fill:
            return [self.zeros(count) for _ in range(arrays)]
        fill(written := [zeros_on(place, count, self.dtype) for _ in range(arrays)])
        return [self.uploaded(written.pop(0)) for _ in range(arrays)]

    def pitch(self, count: int) -> int:
        """From one to the next of several arrays in one buffer."""
        return count

    def constant(self, array: Array, dtype: Any = None) -> int:
        self.constants.append(self.uploaded(np.ascontiguousarray(array, dtype).ravel()))
        return self.address(self.constants[-1])

    def structs(self, values: list[Any]) -> int:
        return self.constant(structs.as_bytes(structs.array_of(values))) if values else 0


class ArrayStore(Allocator):
    @abstractmethod
    def write(self, buffer: Buffer, array: Array) -> None:
        """Put an array's bytes at the start of a buffer."""

    @abstractmethod
    def to_host(self, buffer: Buffer) -> Array: ...

    def fetched(self, buffer: Buffer, place: Any) -> Array:
        """On the host; or from a GPU, beside a resident array."""
        return self.to_host(buffer)

    @abstractmethod
    def copy(self, target: Buffer, source: Buffer | None) -> None:
        """None stands for zeros."""

    def spill(self, buffer: Buffer, file: BinaryIO) -> None:
        file.write(self.to_host(buffer).data)

    def read(self, buffer: Buffer, file: BinaryIO) -> None:
        self.write(buffer, np.frombuffer(file.read(buffer.nbytes), np.uint8))

    def touch(self, zeros: Buffer) -> None:
        """Have the system hand over a new buffer's pages now."""


class Tally(Allocator):
    """Allocates nothing, and counts what would be, in blocks of `unit` bytes."""

    def __init__(self, dtype: np.dtype, unit: int) -> None:
        super().__init__(dtype)
        self.unit, self.bytes = unit, 0

    def add(self, size: int) -> None:
        self.bytes += -(-size // self.unit) * self.unit

    def zeros(self, count: int) -> Buffer:
        self.add(count * self.dtype.itemsize)
        return np.broadcast_to(self.dtype.type(0), count)

    def alike(
        self, count: int, arrays: int, fill: Callable[[list[Array]], None] | None = None, place: Any = None
    ) -> list[Buffer]:
        return super().alike(count, arrays)

    def uploaded(self, array: Array) -> None:
        self.add(array.nbytes)

    def address(self, buffer: Buffer) -> int:
        return 0
