"""What a run returns."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

from wavegpu._acquisition import Shot
from wavegpu._model import Model
from wavegpu._planning.plan import Plan
from wavegpu._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Seismograms and snapshots, as NumPy arrays in SI units."""

    traces: dict[str, Array]  # by component: (receiver, time)
    time: Array
    snapshots: dict[str, Array]  # by component: (snapshot, z, x) on the model's own grid
    snapshot_times: Array
    energy: Array | None  # within the model at each of `time`, if it was asked for
    plan: Plan
    model: Model
    shot: Shot

    def plot(self, path: str | PathLike[str] | None = None, *, component: str | None = None) -> "Figure":
        """Draw the model, the last snapshot and the gather, and write the figure to `path` if one is given."""
        from wavegpu._plot import plot_result  # Matplotlib is slow to import

        return plot_result(self, path, component)

    def __repr__(self) -> str:
        return (
            f"Result({', '.join(self.traces)} at {len(self.shot.receivers)} receivers, {len(self.time)} samples to "
            f"{self.time[-1]:g} s, {len(self.snapshot_times)} snapshots)"
        )
