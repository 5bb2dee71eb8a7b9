"""What a program adds to its scheme, as one block of bytes. A shot is one upload, into a buffer that is reused."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.kernel_arguments import KernelArguments
from wavegpu._backends.layout import round_up
from wavegpu._basics.resident import is_resident
from wavegpu._basics.types import Array
from wavegpu._scheme.program import Injection, Program
from wavegpu._scheme.records import Recording

# Takes the indices of some cells, with the shot's first. Returns the GPU block that owns each, and the count of blocks.
Owners = Callable[[tuple[Array, ...]], tuple[Array, int]]

PART_ALIGNMENT = 64  # bytes


def room_for(size: int) -> int:
    """Return the bytes to allocate for a shot buffer of this size, so that those of similar shots fit too."""
    return size + size // 4 + (1 << 13)


class ShotBuffer:
    """The sources, receivers and active regions of a program, laid out as the kernels read them.

    Its parts are known by their offsets in bytes, until `placed_at` is told the address. Those that kernels are
    launched with come first, so that they stay in place from shot to shot.
    """

    def __init__(
        self, program: Program, kernel_arguments: KernelArguments, traces_address: int, owners: Owners | None
    ) -> None:
        self.program = program
        self.kernel_arguments = kernel_arguments
        self.size = 0
        self.parts: list[tuple[int, Any]] = []  # an offset, and the array or structs that go there
        self.resident: list[tuple[int, Array]] = []  # amplitudes that are on the GPU already, and come last
        self.pointers: list[tuple[Any, str, Any]] = []  # a struct, its member, and the offsets that belong there

        self.injections = (structs.Injection * len(program.injections))()
        recordings = (structs.Recording * (len(kernel_arguments.cycle) * len(program.recordings)))()
        self.injections_at = self._add(self.injections)
        self.recordings_at = self._add(recordings)
        self.regions_at = self._add(kernel_arguments.layout.boxes(program.regions))
        self.owned_at: dict[int, int] = {}  # by injection: where each GPU block's cells begin in its order

        injections = {number: each for number, each in enumerate(program.injections) if each is not None}
        batch_shape = (program.shots, *program.scheme.shape)
        indices = {number: np.unravel_index(each.cells, batch_shape) for number, each in injections.items()}
        orders = {}
        if owners:
            orders = {number: self._sort_by_block(number, *owners(indices[number])) for number in injections}
        for number, injection in injections.items():
            self._add_injection(self.injections[number], injection, indices[number], orders.get(number))
        for number, recording in enumerate(program.recordings):
            self._add_recording(recordings[number :: len(program.recordings)], recording, traces_address)
            traces_address += program.samples * recording.count * program.scheme.dtype.itemsize
        for number in sorted(injections, key=lambda number: is_resident(injections[number].amplitudes)):
            self.pointers.append((self.injections[number], "amplitudes", self._add(injections[number].amplitudes)))

    def _add(self, part: Any, dtype: Any = None) -> int:
        """Append an array or some structs, and return the offset."""
        if isinstance(part, np.ndarray):
            part = np.ascontiguousarray(part, dtype)
        start = self.size
        if is_resident(part):
            self.resident.append((start, part))
        else:
            self.parts.append((start, part))
        self.size += round_up(part.nbytes if hasattr(part, "nbytes") else ctypes.sizeof(part), PART_ALIGNMENT)
        return start

    def _sort_by_block(self, number: int, block_of_cell: Array, blocks: int) -> Array:
        """Return the order that sorts an injection's cells by GPU block, and append where each block's begin."""
        order = np.argsort(block_of_cell, kind="stable")
        self.owned_at[number] = self._add(np.searchsorted(block_of_cell[order], np.arange(blocks + 1)), np.int32)
        return order

    def _add_injection(
        self, struct: Any, injection: Injection, indices: tuple[Array, ...], order: Array | None
    ) -> None:
        layout = self.kernel_arguments.layout
        shots, *cell_indices = indices
        struct.count = len(injection.cells)
        struct.signal_count = injection.amplitudes.shape[1]
        offsets = {
            "cells": self._add(shots * layout.count + layout.offsets(cell_indices)),
            "outputs": self._add(injection.outputs, np.int32),
            "starts": self._add(injection.weights.indptr, np.int32),
            "signals": self._add(injection.weights.indices, np.int32),
            "weights": self._add(injection.weights.data),
        }
        if order is not None:
            offsets["order"] = self._add(order, np.int32)
        self.pointers += [(struct, member, offset) for member, offset in offsets.items()]

    def _add_recording(self, by_step: list[Any], recording: Recording, traces_address: int) -> None:
        """Fill a recording's struct for each step of the cycle, since steps leave the field in different copies."""
        arguments = self.kernel_arguments
        layout = arguments.layout
        scheme = arguments.scheme
        first_cells = layout.offsets([stencils.start for stencils in recording.stencils])
        corners = self._add(recording.shots * layout.count + first_cells)
        weights = tuple(self._add(stencils.weights, scheme.dtype) for stencils in recording.stencils)
        for step, struct in enumerate(by_step):
            struct.field = arguments.origin(arguments.array(recording.field, scheme.schedule.current(step + 1)))
            struct.traces = traces_address
            struct.count = recording.count
            struct.width = tuple(stencils.weights.shape[1] for stencils in recording.stencils)
            self.pointers += [(struct, "corners", corners), (struct, "weights", weights)]

    def placed_at(self, address: int) -> Array:
        """Return the bytes to upload to this address. They end where the resident parts begin."""
        for struct, member, offset in self.pointers:
            if isinstance(offset, tuple):
                setattr(struct, member, tuple(address + each for each in offset))
            else:
                setattr(struct, member, address + offset)
        content = np.zeros(self.resident[0][0] if self.resident else self.size, np.uint8)
        for start, part in self.parts:
            part_bytes = part.reshape(-1).view(np.uint8) if isinstance(part, np.ndarray) else structs.as_bytes(part)
            content[start : start + len(part_bytes)] = part_bytes
        return content
