"""The walls of a model's voids, where some lines through them meet them."""

from dataclasses import dataclass, fields

import numpy as np

from wavegpu._basics.traced import on_host
from wavegpu._basics.types import Array
from wavegpu._discretisation.conforming_grid import ConformingGrid
from wavegpu._medium.medium import Medium

LINES = {2: 96, 3: 24}  # how many are spread over the voids along each of the other axes, in 2-D and in 3-D
FLAT_SAMPLES = 6  # to either side, over which a wall that runs along the grid stays between the same two samples
NORMAL_SAMPLES = 2  # to either side, from which a wall's normal is taken
SPAN_SAMPLES = 200  # the length of a void is sought so far to either side


@dataclass(frozen=True, eq=False)
class WallSites:
    """Places at which a line crosses a wall. The last axis of each array counts them, and lengths are in metres."""

    positions: Array  # (axis, site)
    axis: Array  # along which its line runs
    area: Array  # of the wall that the site stands for. In 2-D it is a length
    speed: Array  # of the slowest wave on either side, in m/s
    opening: Array  # how far the void reaches along the wall's normal
    length: Array  # the most that it reaches along any axis or diagonal
    cover: Array  # how far the matter reaches along the normal, up to the next void or a free surface
    is_flat: Array  # whether the wall runs along the grid there
    is_sampled: Array  # whether only the samples say where it lies, and no topography
    is_solid: Array
    is_flooded: Array

    @classmethod
    def of(cls, rows: ConformingGrid) -> "WallSites":
        assert rows.voids
        model = rows.problem.effective.model
        top, bottom = rows.voids.depth_range
        spans = [(np.clip([top.min(), bottom.max()], *model.extent["z"]) - model.origin[0]) / model.spacing[0]]
        spans += [np.array([index.min() - 0.5, index.max() + 0.5]) for index in np.nonzero(np.isfinite(bottom))]
        counts = [int(np.clip(np.rint(high - low), 1, LINES[model.ndim])) for low, high in spans]
        spread = [
            np.rint(low + (np.arange(n) + 0.5) * (high - low) / n).astype(int)
            for (low, high), n in zip(spans, counts, strict=True)
        ]
        widths = np.ptp(spans, axis=1) * model.spacing / counts
        by_axis = []
        for axis in range(model.ndim):
            through = np.meshgrid(*(index[:1] if other == axis else index for other, index in enumerate(spread)))
            lines = np.reshape(through, (model.ndim, -1, 1)) + np.zeros(model.shape[axis], int)
            lines[axis] = np.arange(model.shape[axis])
            by_axis.append(cls._on_lines(rows, lines, axis, float(np.delete(widths, axis).prod())))
        return cls(*(np.concatenate([getattr(part, field.name) for part in by_axis], -1) for field in fields(cls)))

    @classmethod
    def _on_lines(cls, rows: ConformingGrid, lines: Array, axis: int, area: float) -> "WallSites":
        """Return those on some lines along an axis, whose samples' indices are (axis, line, sample)."""
        voids, effective = rows.voids, rows.problem.effective
        assert voids
        model, unit = effective.model, np.eye(len(lines), dtype=int)
        is_empty = voids.is_empty_at(lines)
        line, sample = np.nonzero(np.diff(is_empty))
        before = lines[:, line, sample]
        inward = np.where(is_empty[line, sample], -1, 1)  # the step from the matter into the void
        in_void = before + unit[axis][:, None] * (inward > 0)
        in_matter = in_void - unit[axis][:, None] * inward

        def reach(start: Array, step: Array, empty: bool) -> Array:
            """Return how many steps from some samples stay in void, or in matter. Steps are (axis, site)."""
            walk = np.rint(start[..., None] + step[..., None] * np.arange(SPAN_SAMPLES)).astype(int)
            is_alike = voids.is_empty_at(walk) == empty
            if not empty and effective.boundary.top == "free":
                is_alike &= (
                    walk[0] >= rows.layers[0].first.flat[np.ravel_multi_index(walk[1:], model.shape[1:], "clip")]
                )
            return np.asarray(np.logical_and.accumulate(is_alike, axis=1).sum(axis=1))

        def span(direction: Array) -> Array:
            steps = sum(reach(in_void, sign * direction[:, None], empty=True) for sign in (1, -1)) - 1
            return np.asarray(steps * np.linalg.norm(direction * model.spacing))

        def is_wall(shift: Array) -> Array:
            return np.asarray(
                voids.is_empty_at(in_void + shift[:, None]) & ~voids.is_empty_at(in_matter + shift[:, None])
            )

        # The normal points to where most of the void lies, among the samples around the site.
        around = np.indices((2 * NORMAL_SAMPLES + 1,) * len(lines)).reshape(len(lines), 1, -1) - NORMAL_SAMPLES
        normal = sum((around * voids.is_empty_at(side[..., None] + around)).sum(-1) for side in (in_void, in_matter))
        normal = normal + unit[axis][:, None] * inward / 2
        normal = normal / np.linalg.norm(normal, axis=0)
        step_length = np.linalg.norm(normal.T * model.spacing, axis=1)

        others = np.delete(unit, axis, 0)
        directions = [*unit, *(unit[axis] + sign * other for other in others for sign in (1, -1))]
        nodes = tuple(np.clip(index, 0, size - 1) for index, size in zip(in_matter, model.shape, strict=True))
        medium = Medium.of(model.vp, model.vs, model.rho)[nodes].map(on_host).in_float64()
        speed = np.where(medium.vs > 0, medium.vs, medium.vp)
        is_flooded = np.zeros(len(line), bool)
        if effective.flooded and rows.problem.equation.flood:
            is_flooded = effective.flooded.samples[tuple(in_void)]
            speed = np.where(is_flooded, np.minimum(speed, effective.flooded.vp), speed)
        return cls(
            positions=(model.origin + model.spacing * (in_void + in_matter).T / 2).T,
            axis=np.full(len(line), axis),
            area=np.full(len(line), area),
            speed=speed,
            opening=step_length * reach(in_void, normal, empty=True),
            length=np.max([span(direction) for direction in directions], axis=0),
            cover=step_length * reach(in_matter, -normal, empty=False),
            is_flat=np.all(
                [is_wall(FLAT_SAMPLES * other) | is_wall(-FLAT_SAMPLES * other) for other in others], axis=0
            ),
            is_sampled=np.full(len(line), False) if voids.samples is None else voids.samples[tuple(in_void)],
            is_solid=medium.vs > 0,
            is_flooded=is_flooded,
        )
