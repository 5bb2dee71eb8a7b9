"""A fibre for distributed acoustic sensing (DAS)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from wavegpu._basics import checks, limits
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Receivers
from wavegpu._descriptions.components import STRAIN_RATE
from wavegpu._descriptions.frozen import set_attributes

_ROUNDING = 1e-9  # a gauge that overhangs the end of the cable by this share still fits


class Polyline(NamedTuple):
    """The corners of a cable, with its two ends."""

    distances: Array  # of each along the cable, in metres
    positions: Array  # (axis, corner) in metres, with the vertical axis first


class Gauges(NamedTuple):
    """How a fibre's channels follow from the particle velocity."""

    points: Receivers  # where the velocity is sampled
    matrices: list[scipy.sparse.csr_array]  # (channel, point) in 1/m, for the velocity along each axis, z first


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Fibre(Receivers):
    """A fibre-optic cable, which a `Shot` takes in the place of `Receivers`.

    The cable runs straight from each of its points to the next. It records "strain_rate" in 1/s: the strain rate along
    the cable, averaged over a gauge and positive in extension. Channel i is centred
    `gauge_length / 2 + i * channel_spacing` from the first point.

    Args:
        x: the points' positions along x in metres.
        z: their positions along z in metres, downwards. Give this or `depth`.
        y: their positions along y in metres, for a 3-D model.
        depth: their depths below the ground in metres, in the place of `z`. The cable then follows the ground.
        gauge_length: the length of cable that a channel averages over, in metres.
        channel_spacing: the distance between channels along the cable, in metres.

    The attributes x, y and z are the channels' centres, and `path` has the points.
    """

    path: Receivers
    gauge_length: float
    channel_spacing: float

    def __init__(
        self,
        *,
        x: ArrayLike,
        z: ArrayLike | None = None,
        y: ArrayLike | None = None,
        depth: ArrayLike | None = None,
        gauge_length: float,
        channel_spacing: float,
    ) -> None:
        self._set_channels(Receivers(x=x, y=y, z=z, depth=depth), gauge_length, channel_spacing)

    @classmethod
    def _from_path(cls, path: Receivers, gauge_length: float, channel_spacing: float) -> "Fibre":
        """Make a fibre that runs through the positions of `path`, with the same datum."""
        fibre = object.__new__(cls)
        fibre._set_channels(path, gauge_length, channel_spacing)
        return fibre

    def _set_channels(self, path: Receivers, gauge_length: float, channel_spacing: float) -> None:
        """Fill in a fibre that is being made, with as many channels as have their whole gauge on the cable."""
        gauge_length = checks.positive("gauge_length", gauge_length)
        channel_spacing = checks.positive("channel_spacing", channel_spacing)
        set_attributes(self, path=path, gauge_length=gauge_length, channel_spacing=channel_spacing)
        if self._length < gauge_length * (1 - _ROUNDING):
            raise ValueError(
                f"The fibre is {self._length:g} m long, and gauge_length={gauge_length:g} m does not fit on it. Give "
                "the points that it runs through, at least its two ends."
            )
        spacings = max(self._length - gauge_length, 0) / channel_spacing + _ROUNDING
        limits.require(spacings, limits.RECEIVERS, "channels", "Use a larger channel_spacing.")
        centres = self._points_at(gauge_length / 2 + channel_spacing * np.arange(math.floor(spacings) + 1))
        set_attributes(self, x=centres.x, y=centres.y, z=centres.z, depth=centres.depth)
        set_attributes(self, record=(STRAIN_RATE,), _datum=path._datum)

    @property
    def _coordinate_names(self) -> list[str]:
        """The names of the coordinates that the path has, with the vertical one first."""
        return [name for name in ("z", "depth", "y", "x") if getattr(self.path, name) is not None]

    @cached_property
    def _corners(self) -> Polyline:
        """The points of the path. One that is given twice in a row counts once."""
        positions = np.array([getattr(self.path, name) for name in self._coordinate_names])
        distances = np.r_[0, np.cumsum(np.linalg.norm(np.diff(positions), axis=0))]
        is_new = np.r_[True, np.diff(distances) > 1e-12 * distances[-1]]
        return Polyline(distances[is_new], positions[:, is_new])

    @property
    def _length(self) -> float:
        """The length of the cable in metres."""
        return self._corners.distances[-1]

    def _points_at(self, distances: Array) -> Receivers:
        """Return the points that lie so many metres along the cable."""
        corners = self._corners
        axes = zip(self._coordinate_names, corners.positions, strict=True)
        return Receivers(**{name: np.interp(distances, corners.distances, values) for name, values in axes})

    def _refined_path(self, step: float) -> Receivers:
        """Return the corners of the cable, with further points every `step` metres along it."""
        return self._points_at(np.union1d(self._corners.distances, np.arange(step, self._length, step)))

    @cached_property
    def _gauges(self) -> Gauges:
        """The points at which the velocity is needed, and the weights that make the channels from it.

        Along a straight segment, the strain rate integrates to the difference of the tangential velocity between its
        ends. So only a gauge's two ends count, and the corners between them, where the tangent jumps.
        """
        corners = self._corners
        tangents = np.diff(corners.positions) / np.diff(corners.distances)  # (axis, segment)
        channels = np.arange(len(self))
        starts = self.channel_spacing * channels
        ends = self.gauge_length + starts
        first_segments = np.searchsorted(corners.distances[1:-1], starts, "right")
        last_segments = np.searchsorted(corners.distances[1:-1], ends, "left")

        # A bend is a corner within a gauge. Corner k lies between the segments k - 1 and k, so a channel's bends are
        # the corners from its first segment + 1 to its last segment.
        bend_counts = last_segments - first_segments
        bend_channels = channels.repeat(bend_counts)
        earlier_bends = np.cumsum(bend_counts) - bend_counts
        number_in_gauge = np.arange(len(bend_channels)) - earlier_bends[bend_channels]
        bend_corners = first_segments[bend_channels] + 1 + number_in_gauge

        # The matrices have an entry for each start, each end and each bend, in that order.
        tangent_jumps = tangents[:, bend_corners - 1] - tangents[:, bend_corners]
        weights = np.c_[-tangents[:, first_segments], tangents[:, last_segments], tangent_jumps]
        rows = np.r_[channels, channels, bend_channels]
        distances, columns = np.unique(np.r_[starts, ends, corners.distances[bend_corners]], return_inverse=True)
        shape = (len(channels), len(distances))
        matrices = [
            scipy.sparse.csr_array((axis_weights / self.gauge_length, (rows, columns)), shape=shape)
            for axis_weights in weights
        ]
        return Gauges(self._points_at(distances), matrices)

    def __repr__(self) -> str:
        return (
            f"Fibre({self._length:g} m, {len(self)} channels every {self.channel_spacing:g} m, "
            f"gauge_length={self.gauge_length:g})"
        )


def sampling_points(receivers: Receivers) -> Receivers:
    """Return the points at which the wavefield is sampled: the receivers, or the ends and bends of a fibre's gauges."""
    return receivers._gauges.points if isinstance(receivers, Fibre) else receivers
