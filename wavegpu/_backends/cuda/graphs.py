"""CUDA graphs: launches that are recorded once and then replayed by a single call."""

from collections.abc import Callable, Hashable
from typing import Any

from wavegpu._backends.cuda import device

CAPTURE_INVALIDATED = 901  # the status has this number in both the runtime and the driver


def captured(stream: Any, enqueue: Callable[[], object]) -> Any | None:
    """Return a graph of what `enqueue` launches on the stream, none of which has run yet.

    Return None if the capture was spoilt. Any thread of the process can do that by waiting for the whole device, as
    `torch.cuda.synchronize()` does.
    """
    cuda = device.cupy().cuda
    try:
        stream.begin_capture()
        try:
            enqueue()
        finally:
            graph = stream.end_capture()
    except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
        if error.status != CAPTURE_INVALIDATED:
            raise
        return None
    return graph


class Graphs:
    """The graphs of one stream, by name. Work becomes a graph when it is asked for a second time."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.capturing = False
        self.by_name: dict[Hashable, Any | None] = {}  # None for work that has been run, but not captured

    def run(self, name: Hashable, enqueue: Callable[[], None]) -> None:
        """Launch what `enqueue` does, which must be the same whenever it has this name, and change nothing else."""
        if name in self.by_name and not self.by_name[name]:
            self.capturing = True
            try:
                self.by_name[name] = captured(self.stream, enqueue)
            finally:
                self.capturing = False
        graph = self.by_name.setdefault(name, None)
        if graph:
            graph.launch(self.stream)
        else:
            enqueue()

    def clear(self) -> None:
        self.by_name.clear()
