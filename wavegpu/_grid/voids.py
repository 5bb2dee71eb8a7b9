"""Where a model holds no matter: in its cavities, and between a grid's top and the ground under a cliff."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np
import scipy.ndimage

from wavegpu._basics.types import Array
from wavegpu._numerics.arrays import along
from wavegpu._numerics.boxes import Box

_MARGIN = 6  # the samples on which the smoothed wall depends, to either side
_LEAST_LEVEL = 0.02  # that smoothing leaves a sample, so that each stays on its own side


@dataclass(frozen=True, eq=False)
class Voids:
    """The voids between a model's samples, as a level that is positive in matter and is interpolated linearly.

    A wall lies midway between two samples, and its staircase is smoothed as far as every sample keeps its side. Beyond
    the model's edges the voids continue outward, or repeat if the sides are periodic.
    """

    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    shape: tuple[int, ...]
    periodic: bool
    samples: Array | None  # whether each is empty
    ground: Array | None = None  # its z in the columns where the grid's top runs above it, and elsewhere -inf

    @cached_property
    def depth_range(self) -> tuple[Array, Array]:
        """The least and the largest z of any void in each column. Where there is none, they are inf and -inf."""
        top, bottom = np.full(self.shape[1:], np.inf), np.full(self.shape[1:], -np.inf)
        if self.samples is not None:
            has_any, last = self.samples.any(axis=0), self.shape[0] - 1
            rows = self.samples.argmax(axis=0) - 0.5, last - self.samples[::-1].argmax(axis=0) + 0.5
            top[has_any], bottom[has_any] = (self.origin[0] + self.spacing[0] * row[has_any] for row in rows)
        if self.ground is not None:
            top[np.isfinite(self.ground)] = -np.inf
            bottom = np.maximum(bottom, self.ground)
        return top, bottom

    def reaches(self, axis: int, high: bool) -> bool:
        """Return whether a void lies on one face of the model, and so runs on through an absorber there."""
        end = -1 if high else 0
        in_cavity = self.samples is not None and self.samples.take(end, axis).any()
        return bool(
            in_cavity or (axis and self.ground is not None and (self.ground.take(end, axis - 1) > -np.inf).any())
        )

    def is_empty_at(self, indices: Array) -> Array:
        """Return whether each of some samples is empty. Their indices, (axis, ...), may lie beyond the model."""
        rows, *columns = (np.clip(index, 0, count - 1) for index, count in zip(indices, self.shape, strict=True))
        is_empty = self.samples is not None and self.samples[rows, *columns]
        z = self.origin[0] + self.spacing[0] * indices[0]
        return np.asarray(is_empty | (self.ground is not None and z < self.ground[*columns]))

    def kind_between(self, z: Array, across: Sequence[Array]) -> bool | None:
        """Return True if there is only matter in the box around some points, False if only void, and else None."""
        is_empty = self._is_empty(self._box_around([z, *across]))
        return None if is_empty.any() and not is_empty.all() else not is_empty.any()

    def level(self, z: Array, across: Sequence[Array]) -> Array:
        """Return the level at the depths `z`, (row, column...), in columns whose coordinates are given by axis."""
        box = self._box_around([z, *across])
        level = self._level_in(box)
        for axis, x in [*enumerate(across, 1), (0, z)]:
            place = self._in_samples(x, axis) - box[axis].start
            place = along(place, axis, level.ndim) if axis else place
            before = np.clip(np.floor(place).astype(int), 0, len(box[axis]) - 2)
            low, high = (np.take_along_axis(level, before + step, axis) for step in (0, 1))
            level = low + (place - before).astype(np.float32) * (high - low)
        return level

    def __str__(self) -> str:
        kinds = [] if self.samples is None else [f"cavities of {np.count_nonzero(self.samples):,} samples"]
        return " and ".join([*kinds, *([] if self.ground is None else ["cliffs"])])

    def _in_samples(self, x: Array, axis: int) -> Array:
        place = (x - self.origin[axis]) / self.spacing[axis]
        if axis and self.periodic:
            return place
        return np.clip(place, 0 if axis or self.ground is None else -np.inf, self.shape[axis] - 1)

    def _box_around(self, coordinates: Sequence[Array]) -> Box:
        """Return the samples between which some points lie."""
        places = (self._in_samples(x, axis) for axis, x in enumerate(coordinates))
        return tuple(range(int(np.floor(place.min())), int(np.floor(place.max())) + 2) for place in places)

    def _indices(self, box: Box, margin: int = 0) -> list[Array]:
        """Return the samples that stand for those of a box, along each axis. The box may reach beyond the model."""
        spans = (np.arange(span.start - margin, span.stop + margin) for span in box)
        return [
            span % count if axis and self.periodic else np.clip(span, 0, count - 1)
            for axis, (span, count) in enumerate(zip(spans, self.shape, strict=True))
        ]

    def _is_empty(self, box: Box) -> Array:
        is_empty = self.samples is not None and self.samples[np.ix_(*self._indices(box))]
        return np.asarray(is_empty | (self.ground is not None and self._level_of_ground(box) < 0))

    def _level_in(self, box: Box) -> Array:
        levels = [self._level_of_cavities(box)] if self.samples is not None else []
        if self.ground is not None:
            levels.append(self._level_of_ground(box))
        return np.asarray(reduce(np.minimum, levels), np.float32)

    def _level_of_cavities(self, box: Box) -> Array:
        assert self.samples is not None
        is_empty = self.samples[np.ix_(*self._indices(box, _MARGIN))]
        sign = np.where(is_empty, np.float32(-1), np.float32(1))
        blur = partial(scipy.ndimage.gaussian_filter, sigma=1.0, mode="nearest", radius=_MARGIN // 2)
        smooth = blur(2 * sign - blur(sign))  # unlike one Gaussian, this pair hardly shrinks a body
        # A crack or a plate that is under 3 samples thick would shrink to nothing, so it keeps its staircase.
        is_thin = scipy.ndimage.grey_opening(is_empty, 3) != scipy.ndimage.grey_closing(is_empty, 3)
        level = np.where(scipy.ndimage.maximum_filter(is_thin, 3), sign / 2, smooth)
        return np.asarray((sign * np.maximum(sign * level, _LEAST_LEVEL))[(slice(_MARGIN, -_MARGIN),) * len(box)])

    def _level_of_ground(self, box: Box) -> Array:
        assert self.ground is not None
        columns = np.ix_(*self._indices(box)[1:])
        z = along(self.origin[0] + self.spacing[0] * np.array(box[0]), 0, len(box))
        return np.asarray(np.clip((z - self.ground[columns]) / self._ground_steps[columns], -1, 1))

    @cached_property
    def _ground_steps(self) -> Array:
        """The most by which the depth under the ground changes from one sample to the next. A jump does not count.

        So a steady slope lies where it is given, and a jump from one column to the next is a wall midway between them.
        """
        assert self.ground is not None
        ground = np.where(np.isfinite(self.ground), self.ground, np.nan)
        steps = np.full(ground.shape, self.spacing[0])
        for axis in range(ground.ndim):
            before, after = np.diff(ground, axis=axis, prepend=np.nan), np.diff(ground, axis=axis, append=np.nan)
            steps = np.fmax(steps, np.minimum(np.abs(before), np.abs(after)) * (before * after > 0))
        return steps
