"""Distributed acoustic sensing."""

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


class Gauges(NamedTuple):
    points: Receivers
    matrices: list[scipy.sparse.csr_array]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Fibre(Receivers):
    """A cable through the points (x, z) or (x, y, z), in metres, and straight between them. It stands for `Receivers`.

    It records "strain_rate": that along it, averaged over `gauge_length` and positive in extension. Channel i is
    centred `gauge_length / 2 + i * channel_spacing` from the first point. With `depth` in the place of z, the cable
    follows the ground. The attributes x, y and z are the channels' centres, and `path` has the points.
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
        self._lay(Receivers(x=x, y=y, z=z, depth=depth), gauge_length, channel_spacing)

    @classmethod
    def _from_path(cls, path: Receivers, gauge_length: float, channel_spacing: float) -> "Fibre":
        fibre = object.__new__(cls)
        fibre._lay(path, gauge_length, channel_spacing)
        return fibre

    def _lay(self, path: Receivers, gauge_length: float, channel_spacing: float) -> None:
        gauge, step = checks.positive("gauge_length", gauge_length), checks.positive("channel_spacing", channel_spacing)
        self.__dict__.update(path=path, gauge_length=gauge, channel_spacing=step, _called_depth=path._called_depth)
        length = self._corners[0][-1]
        if length < gauge * (1 - 1e-9):
            raise ValueError(
                f"The fibre is {length:g} m long, and gauge_length={gauge:g} m does not fit on it. Give the points "
                "that it runs through, at least its two ends."
            )
        count = max(length - gauge, 0) / step + 1e-9
        limits.require(count, limits.RECEIVERS, "channels", "Use a larger channel_spacing.")
        centres = self._reached(gauge / 2 + step * np.arange(math.floor(count) + 1))
        self.__dict__.update(
            vars(centres), record=(STRAIN_RATE,), _called_depth=path._called_depth, _buried=path._buried
        )

    @property
    def _axes(self) -> list[str]:
        """The vertical one first."""
        return [name for name in ("z", "depth", "y", "x") if getattr(self.path, name) is not None]

    @cached_property
    def _corners(self) -> tuple[Array, Array]:
        """How far along the cable each lies, and (axis, corner). A point that is given twice counts once."""
        points = np.array([getattr(self.path, name) for name in self._axes])
        distances = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points), axis=0))]
        kept = np.r_[True, np.diff(distances) > 1e-12 * distances[-1]]
        return distances[kept], points[:, kept]

    def _reached(self, distances: Array) -> Receivers:
        along, points = self._corners
        places = {name: np.interp(distances, along, own) for name, own in zip(self._axes, points, strict=True)}
        return Receivers(**places)

    def _finer(self, step: float) -> Receivers:
        """The path, with a point at least every `step` metres."""
        along = self._corners[0]
        return self._reached(np.union1d(along, np.arange(step, along[-1], step)))

    @cached_property
    def _gauges(self) -> Gauges:
        """Some points; and for each axis, the matrix from the velocity at those to its share in each channel.

        Along a straight piece the strain rate integrates to the difference of the velocity along it. So only a gauge's
        two ends count, and the corners between them.
        """
        (along, points), count = self._corners, len(self)
        tangents, channels = np.diff(points) / np.diff(along), np.arange(count)
        ends = np.add.outer([0, self.gauge_length], self.channel_spacing * channels)
        first, last = np.searchsorted(along[1:-1], ends[0], "right"), np.searchsorted(along[1:-1], ends[1])
        owners = channels.repeat(last - first)
        corners = 1 + np.arange(len(owners)) - (np.cumsum(last - first) - last)[owners]
        weights = np.c_[-tangents[:, first], tangents[:, last], tangents[:, corners - 1] - tangents[:, corners]]
        distances, columns = np.unique(np.r_[ends.ravel(), along[corners]], return_inverse=True)
        places, shape = (np.r_[channels, channels, owners], columns), (count, len(distances))
        matrices = [scipy.sparse.csr_array((own / self.gauge_length, places), shape=shape) for own in weights]
        return Gauges(self._reached(distances), matrices)

    def __repr__(self) -> str:
        return (
            f"Fibre({self._corners[0][-1]:g} m, {len(self)} channels every {self.channel_spacing:g} m, "
            f"gauge_length={self.gauge_length:g})"
        )


def sampling_points(receivers: Receivers) -> Receivers:
    """The points at which the field is taken."""
    return receivers._gauges.points if isinstance(receivers, Fibre) else receivers
