"""The jumps that a grid does not follow, where some lines through the model meet them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from wavegpu._basics.traced import on_host
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._medium.jump_steps import jump_shares, relative_steps
from wavegpu._medium.layers import Layer
from wavegpu._medium.medium import Medium

LINES = {2: 48, 3: 14}  # how many are spread along each of the other axes, in 2-D and in 3-D
FAINTEST = 0.02  # the least jump in a logarithm that counts


@dataclass(frozen=True, eq=False)
class JumpSites:
    """Places at which a line crosses a jump. The last axis of each array counts them, and lengths are in metres."""

    positions: Array  # (axis, site)
    axis: Array  # along which its line runs
    line: Array  # the number of that line among those along its axis
    area: Array  # of the jump that the site stands for. In 2-D it is a length
    speed: Array  # of the slowest wave on either side, in m/s
    gap: Array  # to the nearest other site on its line
    is_level: Array  # whether every vertical line has a jump at its depth
    # The sizes of the jumps in the logarithms of the shear modulus, the P modulus and the density.
    shear: Array
    modulus: Array
    density: Array
    is_solid: Array

    @classmethod
    def throughout(cls, model: Model, layers: Sequence[Layer]) -> "JumpSites":
        """Return those on lines that are spread evenly over a model. The surfaces of the `layers` are followed."""
        counts = [min(LINES[model.ndim], size) for size in model.shape]
        spread = [
            ((np.arange(count) + 0.5) * size / count).astype(int)
            for count, size in zip(counts, model.shape, strict=True)
        ]
        widths = np.multiply(model.spacing, model.shape) / counts
        by_axis = []
        for axis in range(model.ndim):
            indices = np.meshgrid(*(index[:1] if other == axis else index for other, index in enumerate(spread)))
            area = float(np.delete(widths, axis).prod())
            by_axis.append(cls._on_lines(model, layers, axis, [index.ravel() for index in indices], area))
        return cls._joined(by_axis)

    @classmethod
    def in_line_with(cls, model: Model, layers: Sequence[Layer], points: Array) -> "JumpSites":
        """Return those on the lines through some points, which are (axis, point). Each line has its point's number."""
        nodes = model._nearest_node(list(points))
        return cls._joined([cls._on_lines(model, layers, axis, nodes, 0.0) for axis in range(model.ndim)])

    @classmethod
    def _joined(cls, parts: Sequence["JumpSites"]) -> "JumpSites":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts], -1) for field in fields(cls)))

    @classmethod
    def _on_lines(
        cls, model: Model, layers: Sequence[Layer], axis: int, through: Sequence[Array], area: float
    ) -> "JumpSites":
        """Return those on the lines along an axis that go through some of the model's nodes."""
        indices = np.broadcast_arrays(
            *(np.arange(model.shape[axis]) if other == axis else index[:, None] for other, index in enumerate(through))
        )
        lines = Medium.of(model.vp, model.vs, model.rho)[tuple(indices)].map(on_host).in_float64()
        is_solid = lines.vs > 0
        layer = sum(indices[0] >= each.first[tuple(indices[1:])] for each in layers) if layers else 1 + 0 * indices[0]
        counts = (np.diff(layer) == 0) & (np.diff(is_solid) == 0) & (np.asarray(layer)[:, 1:] > 0)
        sizes = np.array([counts * _jump_sizes(values) for values in (lines.mu + ~is_solid, lines.modulus, lines.rho)])

        line, sample = np.nonzero(sizes.any(axis=0))
        nodes = [index[line, sample] + 0.5 * (other == axis) for other, index in enumerate(indices)]
        positions = np.array(model.origin)[:, None] + np.array(model.spacing)[:, None] * np.array(nodes)
        between = np.where(np.diff(line) == 0, np.diff(positions[axis]), np.inf)
        slowest = np.where(is_solid, lines.vs, lines.vp)
        lines_with_one = np.bincount(sample, minlength=model.shape[axis])[sample]
        return cls(
            positions,
            np.full(len(line), axis),
            line,
            np.full(len(line), area),
            np.minimum(slowest[line, sample], slowest[line, sample + 1]),
            np.minimum(np.r_[np.inf, between], np.r_[between, np.inf])[: len(line)],
            (lines_with_one == len(slowest)) & (axis == 0),
            sizes[0, line, sample],
            sizes[1, line, sample],
            sizes[2, line, sample],
            is_solid[line, sample],
        )


def _jump_sizes(values: Array) -> Array:
    """Return the size of the jump in the logarithm of some positive values, which are (line, sample), in each gap."""
    shares = jump_shares(relative_steps(values, 1, periodic=False), 1, periodic=False)
    steps = np.abs(np.diff(np.log(np.maximum(values, 1e-30))))
    jumps = 0 * steps if shares is None else shares[:, :-1] * steps
    return np.where(jumps > FAINTEST, jumps, 0)
