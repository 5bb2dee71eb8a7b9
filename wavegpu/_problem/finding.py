"""Surfaces that the arrays show: the edge of the air, and jumps that cross the whole model."""

from itertools import pairwise

import numpy as np
import scipy.fft

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._medium.medium import Medium
from wavegpu._numerics.surface import Surface
from wavegpu._problem.jumps import Jumps

STEP = 2  # samples by which a jump may move from one column to the next
WEAKEST = 0.01  # the contrast of a jump that is worth following, once the rows leave the model's own
_ROUNDING = 0.29  # the rms of rounding to whole cells
_PLAY = 0.499  # cells by which a staircase may be smoothed, which leaves every sample on its side


def between_samples(model: Model, above: Array) -> Surface:
    """The smooth surface that has so many samples of each column above it."""
    return Surface.of(model, model.origin[0] + model.spacing[0] * _smoothed(above - 0.5))


def _smoothed(steps: Array) -> Array:
    """The smoothest low-pass that nearly stays within half a cell; then pushed in, by ever shorter corrections."""
    if np.ptp(steps) == 0:
        return steps
    indices = np.indices(steps.shape).reshape(steps.ndim, -1)
    basis = np.c_[indices.T, np.ones(steps.size)]
    plane = (basis @ np.linalg.lstsq(basis, steps.ravel())[0]).reshape(steps.shape)
    squared = sum(np.square(np.meshgrid(*(np.pi * np.arange(n) / n for n in steps.shape), indexing="ij")))

    def low_pass(values: Array, cut: float) -> Array:
        return scipy.fft.idctn(scipy.fft.dctn(values) / (1 + (squared / cut**2) ** 4))

    cut = np.pi / max(steps.shape)
    while cut < 2 and np.std((smooth := plane + low_pass(steps - plane, cut)) - steps) > _ROUNDING:
        cut *= 1.15
    while cut < 4:
        for _ in range(6):
            smooth = smooth + 1.5 * low_pass(np.clip(smooth, steps - _PLAY, steps + _PLAY) - smooth, cut)
        cut *= 1.4
    return np.clip(smooth, steps - _PLAY, steps + _PLAY)


def jumps_across(model: Model, jumps: Jumps) -> list[tuple[Array, float]]:
    """For each jump that can be traced through every column: how many samples lie above it, and its contrast."""
    if not np.bincount(jumps.line, jumps.strength > WEAKEST, len(jumps.line_positions)).all():
        return []
    medium, first = Medium.lossless(model), (jumps.line == 0) & (jumps.strength > WEAKEST)
    first &= jumps.abrupt
    if not first.any():
        return []
    samples, strengths = jumps.sample[first], np.where(jumps.is_contact, 1, jumps.strength)[first]
    corner = tuple(np.zeros(1, int) for _ in range(model.ndim - 1))
    samples = samples[:, None]
    for axis in range(1, model.ndim):  # along the first line of columns, and in 3-D on from each of them
        samples, alive = _traced(medium, samples, corner, axis)
        samples, strengths = samples.reshape(len(samples), -1)[alive], strengths[alive]
        corner = (np.arange(model.shape[1]), np.zeros(model.shape[1], int))
        if not len(samples):
            return []
    found = samples.reshape(-1, *model.shape[1:]) + 1
    apart = np.r_[True, [(lower > upper).all() for upper, lower in pairwise(found)]].astype(bool)
    return list(zip(found[apart], strengths[apart].tolist(), strict=True))


def _traced(medium: Medium, samples: Array, columns: tuple[Array, ...], axis: int) -> tuple[Array, Array]:
    """From (jump, column), the last sample above each, to (jump, column, step along the axis); and which got there."""
    depth, count = medium.vp.shape[0], medium.vp.shape[axis]
    found, alive = np.repeat(samples[..., None], count, -1), np.ones(len(samples), bool)
    shifts = np.array(sorted(range(-STEP, STEP + 1), key=abs))

    def change(rows: Array, step: int | Array) -> Array:
        """(..., property): how the logarithms rise from the rows to the next ones."""
        across = [step if a == axis else index[:, None] for a, index in enumerate(columns, 1)]
        one, other = (medium[(np.clip(rows + k, 0, depth - 1), *across)] for k in (0, 1))
        pairs = zip(one.arrays, other.arrays, (0, 0.05 * np.maximum(one.vp, other.vp), 0), strict=True)
        shapes = (np.log(b / a) / 2 for a, b in zip(one.anisotropic_moduli, other.anisotropic_moduli, strict=True))
        return np.stack([*(np.log((b + least) / (a + least)) for a, b, least in pairs), *shapes], axis=-1)

    level = change(samples[..., None], np.arange(count))
    sizes = np.linalg.norm(level, axis=-1)
    moving = ~(np.linalg.norm(np.diff(level, axis=2), axis=-1) < 0.1 * sizes[..., 1:]).all(axis=(1, 2))
    last = level[:, :, :1]
    for step in range(1, count):
        if not (active := alive & moving).any():
            break
        rows = found[active, :, step - 1, None] + shifts
        changes, before = change(rows, step), last[active]
        misses = np.linalg.norm(changes - before, axis=-1) / np.maximum(np.linalg.norm(before, axis=-1), 1e-9)
        best = np.argmin(misses + 0.05 * np.abs(shifts), axis=-1)[..., None]
        found[active, :, step] = np.take_along_axis(rows, best, -1)[..., 0]
        last[active] = np.take_along_axis(changes, best[..., None], 2)
        alive[active] = (np.take_along_axis(misses, best, -1) < 0.6).all(axis=(1, 2))
    return found, alive
