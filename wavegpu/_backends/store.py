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
    """A source of buffers for the kernels. Counts are of values in the run's precision."""

    def __init__(self, dtype: np.dtype) -> None:
        self.dtype = dtype
        self.constants: list[Buffer] = []  # the structs hold only their addresses

    @abstractmethod
    def zeros(self, count: int) -> Buffer:
        """Return a new buffer of zeros."""

    @abstractmethod
    def uploaded(self, array: Array) -> Buffer:
        """Return a buffer with the values of a flat array. On the host that is the array itself."""

    @abstractmethod
    def address(self, buffer: Buffer) -> int:
        """Return the address of a buffer's first byte."""

    def alike(
        self, count: int, arrays: int, fill: Callable[[list[Array]], None] | None = None, place: Any = None
    ) -> list[Buffer]:
        """Return so many buffers that one stage reads or writes together.

        They hold zeros, or what `fill` writes into arrays that lie beside `place`.
        """
        if not fill:
            return [self.zeros(count) for _ in range(arrays)]
        written = [zeros_on(place, count, self.dtype) for _ in range(arrays)]
        fill(written)
        # Each is let go as soon as it is uploaded.
        return [self.uploaded(written.pop(0)) for _ in range(arrays)]

    def pitch(self, count: int) -> int:
        """Return the distance, in values, between arrays of `count` values that share one buffer."""
        return count

    def constant(self, array: Array, dtype: Any = None) -> int:
        """Upload an array for the life of the solver, and return its address."""
        self.constants.append(self.uploaded(np.ascontiguousarray(array, dtype).ravel()))
        return self.address(self.constants[-1])

    def structs(self, values: list[Any]) -> int:
        """Upload some structs as one array, and return its address, which is null if there are none."""
        return self.constant(structs.as_bytes(structs.array_of(values))) if values else 0


class ArrayStore(Allocator):
    """An allocator whose buffers are real, and can be written, read and copied."""

    @abstractmethod
    def write(self, buffer: Buffer, array: Array) -> None:
        """Put an array's bytes at the start of a buffer."""

    @abstractmethod
    def to_host(self, buffer: Buffer) -> Array:
        """Return a buffer as a NumPy array, which on the host is no copy."""

    def fetched(self, buffer: Buffer, place: Any) -> Array:
        """Return a buffer on the host. A GPU leaves it beside `place`, if that is a resident array."""
        return self.to_host(buffer)

    @abstractmethod
    def copy(self, target: Buffer, source: Buffer | None) -> None:
        """Copy one buffer into another. A source of None stands for zeros."""

    def spill(self, buffer: Buffer, file: BinaryIO) -> None:
        """Write a buffer's bytes to a file."""
        file.write(self.to_host(buffer).data)

    def read(self, buffer: Buffer, file: BinaryIO) -> None:
        """Fill a buffer with the next bytes of a file."""
        self.write(buffer, np.frombuffer(file.read(buffer.nbytes), np.uint8))

    def touch(self, zeros: Buffer) -> None:
        """Have the system hand over a new buffer's pages now."""


class Tally(Allocator):
    """An allocator that only counts the bytes that it is asked for, each request rounded up to a multiple of `unit`."""

    def __init__(self, dtype: np.dtype, unit: int) -> None:
        super().__init__(dtype)
        self.unit = unit
        self.bytes = 0

    def add(self, size: int) -> None:
        """Count an allocation of so many bytes."""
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
