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

# From the indices of cells, the shot's first, to the block that owns each; and the number of blocks.
Owners = Callable[[tuple[Array, ...]], tuple[Array, int]]


def room_for(size: int) -> int:
    """The bytes to allocate for a parcel, so that those of like shots fit too."""
    return size + size // 4 + (1 << 13)


class ShotBuffer:
    """Its parts are known by their offsets. Those that kernels are launched with come first, and so stay in place."""

    def __init__(self, program: Program, kernel_arguments: KernelArguments, traces: int, owners: Owners | None) -> None:
        self.program, self.kernel_arguments, self.size = program, kernel_arguments, 0
        self.parts: list[tuple[int, Any]] = []
        self.resident: list[tuple[int, Array]] = []  # amplitudes that are on the GPU already, and come last
        self.pointers: list[tuple[Any, str, Any]] = []  # a struct, its member, and the offsets that belong there
        phases = len(kernel_arguments.cycle)
        self.injections = (structs.Injection * len(program.injections))()
        recordings = (structs.Recording * (phases * len(program.recordings)))()
        self.injections_at, self.recordings_at = self._add(self.injections), self._add(recordings)
        self.regions_at = self._add(kernel_arguments.layout.boxes(program.regions))

        self.owned_at: dict[int, int] = {}
        given = {number: own for number, own in enumerate(program.injections) if own is not None}
        indices = {n: np.unravel_index(own.cells, (program.shots, *program.scheme.shape)) for n, own in given.items()}
        orders = {number: self._share_out(number, *owners(indices[number])) for number in given} if owners else {}
        for number, injection in given.items():
            self._inject(self.injections[number], injection, indices[number], orders.get(number))
        for number, recording in enumerate(program.recordings):
            self._record(recordings[number :: len(program.recordings)], recording, traces)
            traces += program.samples * recording.count * program.scheme.dtype.itemsize
        for number, injection in sorted(given.items(), key=lambda pair: is_resident(pair[1].amplitudes)):
            self.pointers.append((self.injections[number], "amplitudes", self._add(injection.amplitudes)))

    def _add(self, part: Any, dtype: Any = None) -> int:
        part = np.ascontiguousarray(part, dtype) if isinstance(part, np.ndarray) else part
        (self.resident if is_resident(part) else self.parts).append((start := self.size, part))
        self.size += round_up(part.nbytes if hasattr(part, "nbytes") else ctypes.sizeof(part), 64)
        return start

    def _share_out(self, number: int, owners: Array, blocks: int) -> Array:
        order = np.argsort(owners, kind="stable")
        self.owned_at[number] = self._add(np.searchsorted(owners[order], np.arange(blocks + 1)), np.int32)
        return order

    def _inject(self, struct: Any, injection: Injection, indices: tuple[Array, ...], order: Array | None) -> None:
        layout = self.kernel_arguments.layout
        struct.count, struct.signal_count = len(injection.cells), injection.amplitudes.shape[1]
        members = {
            "cells": self._add(indices[0] * layout.count + layout.offsets(indices[1:])),
            "outputs": self._add(injection.outputs, np.int32),
            "starts": self._add(injection.weights.indptr, np.int32),
            "signals": self._add(injection.weights.indices, np.int32),
            "weights": self._add(injection.weights.data),
        } | ({} if order is None else {"order": self._add(order, np.int32)})
        self.pointers += [(struct, *pair) for pair in members.items()]

    def _record(self, phases: list[Any], recording: Recording, traces: int) -> None:
        """For after each step of the cycle."""
        kernel_arguments, stencils = self.kernel_arguments, recording.stencils
        corners = self._add(
            recording.shots * kernel_arguments.layout.count
            + kernel_arguments.layout.offsets([s.start for s in stencils])
        )
        weights = tuple(self._add(s.weights, kernel_arguments.scheme.dtype) for s in stencils)
        for step, struct in enumerate(phases):
            struct.field = kernel_arguments.origin(
                kernel_arguments.array(recording.field, kernel_arguments.scheme.schedule.current(step + 1))
            )
            struct.traces, struct.count = traces, recording.count
            struct.width = tuple(s.weights.shape[1] for s in stencils)
            self.pointers += [(struct, "corners", corners), (struct, "weights", weights)]

    def placed_at(self, address: int) -> Array:
        """The bytes to put there."""
        for struct, member, at in self.pointers:
            setattr(struct, member, tuple(address + a for a in at) if isinstance(at, tuple) else address + at)
        whole = np.zeros(self.resident[0][0] if self.resident else self.size, np.uint8)
        for start, part in self.parts:
            own = part.reshape(-1).view(np.uint8) if isinstance(part, np.ndarray) else structs.as_bytes(part)
            whole[start : start + len(own)] = own
        return whole
