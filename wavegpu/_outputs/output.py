"""What an output is: something that a run keeps of its wavefield, such as the traces or the snapshots."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu._backends.decomposition import Decomposition
from wavegpu._backends.protocol import Backend
from wavegpu._backends.tiered import MeshSolver
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._numerics.boxes import Patches
from wavegpu._problem.options import Options
from wavegpu._scheme.program import Program
from wavegpu._scheme.scheme import Scheme

SnapshotSink = Callable[[str, int, Patches], None]  # takes a component, the snapshot's number and its values


def sample_times(duration: float, interval: float) -> Array:
    """Return the times of a record's samples, in seconds from 0."""
    return interval * np.arange(math.floor(duration / interval + 1e-6) + 1)


@dataclass(frozen=True, eq=False)
class OutputRequest:
    """What an output is told while a shot is planned."""

    model: Model
    shot: Shot
    options: Options
    tiers: tuple[Scheme, ...]  # of the mesh, from the top down
    sample_interval: float  # of the traces, in seconds, whether the user or the planner chose it

    @property
    def scheme(self) -> Scheme:
        """The scheme of the top tier, for what all tiers share."""
        return self.tiers[0]


@dataclass(eq=False)
class Run:
    """What an output is told while a shot runs."""

    backend: Backend
    solver: MeshSolver
    program: Program  # of the top tier, which has the scale and the mixes of all
    decomposition: Decomposition | None
    duration: float  # in seconds, that the record is to reach. An output may lower it, which ends the run early
    require_finite: Callable[[], None]  # raises an error if the wavefield has blown up
    snapshot_sink: SnapshotSink | None = None  # takes the snapshots in the place of the result
    place: Any = None  # an array on a GPU, beside which the traces are left


class Output(ABC):
    """One thing that is kept of one run. The time loop stops where an output asks it to, and lets it read the solver.

    A new output is a subclass that is listed in `OUTPUTS`. Time is counted in the run's samples, of `clock.stride`
    steps each.
    """

    needs_whole_field = True  # or else the solver skips the cells from which no wave can reach a receiver in time

    def __init__(self, request: OutputRequest) -> None:
        self.request = request

    @staticmethod
    @abstractmethod
    def is_wanted(options: Options) -> bool:
        """Return whether a call with these options asks for this output."""

    @property
    def grid_arrays(self) -> int:
        """The most arrays of the grid's size that it keeps in the solver at one time."""
        return 0

    @property
    def host_bytes(self) -> int:
        """The memory that it needs on the host."""
        return 0

    def start(self, run: Run) -> None:  # noqa: B027 (an output need not prepare anything)
        """Prepare for a run, while the wavefield is still zero."""

    def next_stop(self, done: int) -> int | None:
        """Return the sample after `done` at which it next has to see the solver, or None if there is none."""
        return None

    def update(self, run: Run, done: int) -> None:  # noqa: B027 (nor need it stop the loop)
        """Read the solver after `done` samples. It is called at every stop, also at those of other outputs."""

    @abstractmethod
    def result(self, run: Run) -> dict[str, Any]:
        """Return what it has kept, by the names of the attributes of `Result`."""
