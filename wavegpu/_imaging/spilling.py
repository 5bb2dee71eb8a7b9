"""Keeping what does not fit, in files without a name. Those go when they are closed, however the process ends."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._running.stepper import Stepper


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(
            f"A gradient cannot spill to {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder with more "
            "room, or allow more with memory=."
        ) from None


def on_disk(array: Array) -> Array:
    """It takes no memory until it is read."""
    with _writing(), tempfile.TemporaryFile() as file:
        for row in array:
            file.write(np.ascontiguousarray(row).data)
        file.flush()
        return np.memmap(file, array.dtype, "r", shape=array.shape)


class Rewinding:
    """A run with its checkpoints."""

    def __init__(self, stepper: Stepper, spilled: str, stack: ExitStack) -> None:
        self.stepper, self.spilled, self.stack, self.advance_to = stepper, spilled, stack, stepper.advance_to
        self.files: dict[int, BinaryIO] = {}

    @property
    def done(self) -> int:
        return self.stepper.done

    def save(self, checkpoint: int) -> None:
        if not self.spilled:
            self.stepper.solver.save(checkpoint)
            return
        with _writing():
            if checkpoint not in self.files:
                make: Any = io.BytesIO if self.spilled == "host" else tempfile.TemporaryFile
                self.files[checkpoint] = self.stack.enter_context(make())
            self.files[checkpoint].seek(0)
            self.stepper.solver.spill(self.files[checkpoint])
            self.files[checkpoint].flush()

    def go_back(self, checkpoint: int | None, samples: int) -> None:
        if checkpoint in self.files:
            self.files[checkpoint].seek(0)
            self.stepper.solver.resume(self.files[checkpoint])
        else:
            self.stepper.solver.restore(checkpoint)
        self.stepper.rewind_count(samples)
