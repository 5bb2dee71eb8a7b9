"""What a run returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._planning.plan import Plan

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Seismograms and snapshots, as NumPy arrays in SI units."""

    traces: dict[str, Array]  # by component: (receiver, time)
    time: Array  # of the traces' samples, in seconds
    snapshots: dict[str, Array]  # by component: (snapshot, z, x) on the model's own grid
    snapshot_times: Array
    energy: Array | None  # within the model at each of `time`, if it was asked for
    plan: Plan
    settings: dict[str, Any]  # wg.simulate(model, shot, **settings) runs it again
    model: Model
    shot: Shot

    def plot(self, path: PathLike | None = None, *, component: str | None = None) -> "Figure":
        """Draw the model, the last snapshot and the gather, and write the figure to `path` if one is given."""
        from wavegpu._plots import plot

        return plot(self, path, component)

    def animate(self, path: PathLike, *, component: str | None = None, fps: int = 12) -> None:
        """Write the snapshots as a .gif, or as an .mp4 if ffmpeg is installed."""
        from wavegpu._plots import film

        film(self, path, component, fps)

    def save(self, path: PathLike, *, overwrite: bool | None = None) -> None:
        """Write everything to an .h5 file for `wg.load_result`, or the traces and geometry to a .sgy file.

        By default it replaces an earlier result, and refuses to replace anything else, such as a survey or a model.
        With `overwrite=True` it replaces any file, and with False none.
        """
        from wavegpu._io.results import save

        save(self, path, overwrite)

    def to_obspy(self, starttime: Any = None) -> Any:
        """Return the traces as an `obspy.Stream`, with positions and units. Time 0 is `starttime`, by default 1970."""
        from wavegpu._io.exports import to_obspy

        return to_obspy(self, starttime)

    def to_xarray(self) -> Any:
        """Return the traces, the snapshots and the model as an `xarray.Dataset`, with their coordinates and units."""
        from wavegpu._io.exports import to_xarray

        return to_xarray(self)

    def __repr__(self) -> str:
        return (
            f"Result({', '.join(self.traces)} at {len(self.shot.receivers)} receivers, {len(self.time)} samples to "
            f"{self.time[-1]:g} s, {len(self.snapshot_times)} snapshots)"
        )
