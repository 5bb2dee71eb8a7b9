"""Detecting surfaces in a model's arrays: the edge of the air, jumps that cross the model, and floors."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._medium.medium import Medium
from wavegpu._numerics.surface import Surface
from wavegpu._problem.jumps import SHEAR_FLOOR, Jumps, contrast

MAX_STEP = 2  # samples by which a jump may move from one column to the next
WEAKEST = 0.01  # the contrast of a jump that is worth following, once the grid's rows leave those of the model

# A jump is traced by matching its changes in the logarithms of the properties with those in the column before.
_SAME_JUMP = 0.1  # the relative mismatch below which it is taken to stay in its row, if that holds in every column
_LOST_JUMP = 0.6  # the relative mismatch from which on it is lost
_COST_OF_A_STEP = 0.05  # the mismatch that each sample of a move counts as

_LEAST_OUTCROP_RATIO = 1.5  # of the speeds in the rock that crops out and in the cover beside it
_ROUNDS_AT_A_SHORE = 12  # in which a floor is continued up into the air, so that it has no kink

_ROUNDING_RMS = 0.29  # cells: the rms error of rounding to whole cells
_MAX_SMOOTHING = 0.499  # cells by which a staircase may be smoothed, which leaves every sample on its side


class TracedJump(NamedTuple):
    """A jump that crosses the whole model, or runs along the ground where it does not."""

    rows: Array  # how many samples of each column lie above it
    strength: float  # its contrast, which is 1 for a fluid-solid contact


def between_samples(model: Model, rows: Array, may_be_higher: Array | bool = False) -> Surface:
    """Return a smooth surface that has `rows` samples of each column above it, or fewer where it `may_be_higher`."""
    return Surface.of(model, model.origin[0] + model.spacing[0] * _smooth_staircase(rows - 0.5, may_be_higher))


def _smooth_staircase(steps: Array, may_be_higher: Array | bool) -> Array:
    """Return a smooth surface that stays within half a cell of a staircase. Both are in cells.

    It starts from the smoothest low-pass that nearly does so, which is then pushed in by ever shorter corrections.
    """
    if np.ptp(steps) == 0:
        return steps
    # The cosine transform takes the ends to be level. These parabolas carry whatever slopes they have.
    parabolas = [(index / index.max(initial=1)) ** power for index in np.indices(steps.shape) for power in (1, 2)]
    wavenumbers = np.meshgrid(*(np.pi * np.arange(n) / n for n in steps.shape), indexing="ij")
    wavenumber_squared = sum(np.square(wavenumbers))

    def low_pass(values: Array, corner: float) -> Array:
        return scipy.fft.idctn(scipy.fft.dctn(values) / (1 + (wavenumber_squared / corner**2) ** 4))

    corner = np.pi / max(steps.shape)  # in radians a cell
    smooth = steps
    while corner < 2:
        at_the_ends = np.stack([parabola - low_pass(parabola, corner) for parabola in parabolas], axis=-1)
        fit = np.linalg.pinv(at_the_ends.reshape(steps.size, -1))
        for _ in range(_ROUNDS_AT_A_SHORE if np.any(may_be_higher) else 1):
            known = np.where(may_be_higher, np.minimum(smooth, steps), steps)
            smooth = low_pass(known, corner)
            smooth = smooth + at_the_ends @ (fit @ (known - smooth).ravel())
        if np.std(smooth - steps, where=np.logical_not(may_be_higher)) <= _ROUNDING_RMS:
            break
        corner *= 1.15

    shallowest, deepest = np.where(may_be_higher, -np.inf, steps - _MAX_SMOOTHING), steps + _MAX_SMOOTHING
    while corner < 4:
        for _ in range(6):
            smooth = smooth + 1.5 * low_pass(np.clip(smooth, shallowest, deepest) - smooth, corner)
        corner *= 1.4
    return np.clip(smooth, shallowest, deepest)


def floor_under(model: Model, ground_rows: Array) -> TracedJump | None:
    """Return the floor of a sea or of a basin that ends against the ground, or None if the model has no such floor.

    `ground_rows` samples of each column lie above the ground, and where the floor crops out it has as many.
    """
    speeds = model.vp if model.vs is None else model.vs
    at_the_ground = np.unique(np.take_along_axis(speeds, ground_rows[None], 0))
    if len(at_the_ground) < 2:
        return None
    ratios = at_the_ground[1:] / np.maximum(at_the_ground[:-1], 1e-30)
    if ratios.max() < _LEAST_OUTCROP_RATIO:
        return None
    is_sea = at_the_ground[0] == 0
    least_in_rock = 1e-30 if is_sea else at_the_ground[np.argmax(ratios) + 1] / math.sqrt(_LEAST_OUTCROP_RATIO)

    rows, is_cover = ground_rows.copy(), np.ones(ground_rows.shape, bool)
    for row in range(model.shape[0]):
        is_cover &= (row < ground_rows) | np.asarray(speeds[row] < least_in_rock)
        if not is_cover.any():
            break
        rows[is_cover] = np.maximum(rows[is_cover], row + 1)
    if is_cover.any():  # the cover reaches the model's bottom
        return None
    above, below = (
        np.take_along_axis(speeds, np.maximum(rows + step, 0)[None], 0)[0][rows > ground_rows] for step in (-1, 0)
    )
    if np.quantile(above / below, 0.9) > _LEAST_OUTCROP_RATIO**-0.5:
        return None
    return TracedJump(rows, float(np.mean(contrast(above**2, below**2))))


def jumps_across(model: Model, jumps: Jumps) -> list[TracedJump]:
    """Return those of the model's jumps across z that can be traced through every column, from the top down."""
    is_strong_enough = jumps.strength > WEAKEST
    count_on_each_line = np.bincount(jumps.line, is_strong_enough, len(jumps.line_positions))
    if not count_on_each_line.all():
        return []
    is_seed = (jumps.line == 0) & is_strong_enough & jumps.is_abrupt
    if not is_seed.any():
        return []
    samples = jumps.sample[is_seed][:, None]
    strengths = np.where(jumps.is_contact, 1, jumps.strength)[is_seed]

    # They are traced from the first column along axis 1, and in 3-D on from each of those columns along axis 2.
    medium = Medium.lossless(model)
    columns = tuple(np.zeros(1, int) for _ in range(model.ndim - 1))
    for axis in range(1, model.ndim):
        samples, has_arrived = _trace_along(medium, samples, columns, axis)
        if not has_arrived.any():
            return []
        samples = samples.reshape(len(samples), -1)[has_arrived]
        strengths = strengths[has_arrived]
        columns = (np.arange(model.shape[1]), np.zeros(model.shape[1], int))

    rows = samples.reshape(-1, *model.shape[1:]) + 1
    is_apart = np.array([True, *((lower > upper).all() for upper, lower in pairwise(rows))])
    return list(map(TracedJump, rows[is_apart], strengths[is_apart].tolist()))


def _trace_along(medium: Medium, samples: Array, columns: tuple[Array, ...], axis: int) -> tuple[Array, Array]:
    """Trace jumps along an axis, from the starting columns whose horizontal indices are `columns`.

    `samples` is (jump, column), and holds the last sample above each jump. Return that for every step along the axis,
    as (jump, column, step), and whether each jump got to the far side.
    """
    row_count, step_count = medium.vp.shape[0], medium.vp.shape[axis]

    def log_changes(rows: Array, step: int | Array) -> Array:
        """Return how the properties' logarithms rise from these rows to the next ones, as (..., property)."""
        across = [step if other == axis else index[:, None] for other, index in enumerate(columns, 1)]
        upper = medium[(np.clip(rows, 0, row_count - 1), *across)]
        lower = medium[(np.clip(rows + 1, 0, row_count - 1), *across)]
        floors = (0, SHEAR_FLOOR * np.maximum(upper.vp, lower.vp), 0)  # of vp, vs and rho
        isotropic = zip(upper.arrays, lower.arrays, floors, strict=True)
        changes = [np.log((b + floor) / (a + floor)) for a, b, floor in isotropic]
        changes += [np.log(b / a) / 2 for a, b in zip(upper.anisotropic_moduli, lower.anisotropic_moduli, strict=True)]
        return np.stack(changes, axis=-1)

    in_same_row = log_changes(samples[..., None], np.arange(step_count))
    sizes = np.linalg.norm(in_same_row, axis=-1)
    variation = np.linalg.norm(np.diff(in_same_row, axis=2), axis=-1)
    leaves_its_row = ~(variation < _SAME_JUMP * sizes[..., 1:]).all(axis=(1, 2))

    traced = np.repeat(samples[..., None], step_count, -1)
    is_alive = np.ones(len(samples), bool)
    latest = in_same_row[:, :, :1]
    moves = np.array(sorted(range(-MAX_STEP, MAX_STEP + 1), key=abs))
    for step in range(1, step_count):
        active = is_alive & leaves_its_row
        if not active.any():
            break
        candidates = traced[active, :, step - 1, None] + moves
        changes = log_changes(candidates, step)
        before = latest[active]
        mismatch = np.linalg.norm(changes - before, axis=-1) / np.maximum(np.linalg.norm(before, axis=-1), 1e-9)
        best = np.argmin(mismatch + _COST_OF_A_STEP * np.abs(moves), axis=-1)[..., None]
        traced[active, :, step] = np.take_along_axis(candidates, best, -1)[..., 0]
        latest[active] = np.take_along_axis(changes, best[..., None], 2)
        is_alive[active] = (np.take_along_axis(mismatch, best, -1) < _LOST_JUMP).all(axis=(1, 2))
    return traced, is_alive
