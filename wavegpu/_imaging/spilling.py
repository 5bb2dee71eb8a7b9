"""Keeping checkpoints and images that do not fit, on the host or in temporary files.

The files have no name, so they go when they are closed, however the process ends.
"""

import io
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._imaging.checkpoints import SpillPlace
from wavegpu._running.stepper import Stepper


@contextmanager
def _explaining_write_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(
            f"A gradient cannot spill to {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder with more "
            "room, or allow more with memory=."
        ) from None


def on_disk(array: Array) -> Array:
    """Return a read-only copy of an array in a temporary file. It takes no memory until it is read."""
    with _explaining_write_errors(), tempfile.TemporaryFile() as file:
        for row in array:
            file.write(np.ascontiguousarray(row).data)
        file.flush()
        return np.memmap(file, array.dtype, "r", shape=array.shape)


class CheckpointedRun:
    """A `Rewindable` forward run. Its checkpoints stay in the solver, or spill to files that `cleanup` closes."""

    def __init__(self, stepper: Stepper, spilled_to: SpillPlace | None, cleanup: ExitStack) -> None:
        self.stepper = stepper
        self.spilled_to = spilled_to
        self.cleanup = cleanup
        self.files: dict[int, BinaryIO] = {}  # by the checkpoint's number

    @property
    def done(self) -> int:
        return self.stepper.done

    def advance_to(self, samples: int) -> None:
        self.stepper.advance_to(samples)

    def save(self, checkpoint: int) -> None:
        if self.spilled_to is None:
            self.stepper.solver.save(checkpoint)
            return
        with _explaining_write_errors():
            if checkpoint not in self.files:
                self.files[checkpoint] = self._new_file()
            file = self.files[checkpoint]
            file.seek(0)
            self.stepper.solver.spill(file)
            file.flush()

    def _new_file(self) -> BinaryIO:
        if self.spilled_to is SpillPlace.HOST:
            return self.cleanup.enter_context(io.BytesIO())
        return self.cleanup.enter_context(tempfile.TemporaryFile())

    def go_back(self, checkpoint: int | None, samples: int) -> None:
        if checkpoint in self.files:
            self.files[checkpoint].seek(0)
            self.stepper.solver.resume(self.files[checkpoint])
        else:
            self.stepper.solver.restore(checkpoint)
        self.stepper.rewind_count(samples)
