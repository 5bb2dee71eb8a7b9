"""The medium between a model's samples: smooth where the samples are, and with a jump midway where they jump.

Along each axis, the step from one sample to the next is a jump as far as the steps on both sides fail to predict it.
The rest of the steps are those of a band-limited function. The rule passes through the samples, is the same for a
property and for its inverse, and is differentiable.
"""

import numpy as np

from wavegpu._basics.traced import plain
from wavegpu._basics.types import Array
from wavegpu._numerics.arrays import is_constant

# A step's abruptness is the share of it that a cubic through its four neighbours misses. A lone step has 1.2, and a
# sine with six samples a period has 0.17. A step is no jump below the first value, and wholly one above the second.
SMOOTH, ABRUPT = 0.2, 0.5
# Nor is a step more abrupt than its smoother side makes it. That is weighed so that a lone step stays as it is.
ONE_SIDED = 1.5
# Relative steps count as less abrupt if they are not well above this. A lone step in a modulus or in the density so
# begins to be a jump at 3.4%, and is wholly one from 9% on.
SMALL_STEP = 0.2
_LEAST_JUMP = 0.1 * SMALL_STEP  # no step is a jump unless one is this large
REACH = 4  # samples to either side on which the verdict on a step depends


def shifted(values: Array, axis: int, by: int, periodic: bool = False) -> Array:
    """Return the values that lie `by` cells further along an axis. Beyond the ends they wrap, or else repeat."""
    count = values.shape[axis]
    index = np.arange(count) + by
    return values.take(index % count if periodic else np.clip(index, 0, count - 1), axis)


def relative_steps(values: Array, axis: int, periodic: bool) -> Array:
    """Return the step from each sample to the next, over their mean size. The last step of an open axis repeats."""
    following = shifted(values, axis, 1, periodic)
    steps = 2 * (following - values) / np.maximum(np.abs(following) + np.abs(values), 1e-30)
    count = values.shape[axis]
    return steps if periodic else steps.take(np.minimum(np.arange(count), max(count - 2, 0)), axis)


def jump_shares(steps: Array, axis: int, periodic: bool) -> Array | None:
    """Return the share of each of some `relative_steps` that is a jump, or None if all are too small to be one."""
    if np.abs(plain(steps)).max() < _LEAST_JUMP:
        return None

    def neighbours(values: Array, distance: int) -> Array:
        return shifted(values, axis, -distance, periodic) + shifted(values, axis, distance, periodic)

    def with_neighbours(values: Array) -> Array:
        return values + neighbours(values, 1) / 2

    missed = steps - (4 * neighbours(steps, 1) - neighbours(steps, 2)) / 6
    size = with_neighbours(np.square(steps)) + SMALL_STEP**2
    abruptness_squared = with_neighbours(np.square(missed)) / size
    if plain(abruptness_squared).max() <= SMOOTH**2:
        return None
    abruptness_squared = np.minimum(abruptness_squared, ONE_SIDED * _one_sided_change(steps, axis, periodic) / size)
    rise = np.clip((abruptness_squared - SMOOTH**2) / (ABRUPT**2 - SMOOTH**2), 0, 1)
    return np.square(rise) * (3 - 2 * rise)


def _one_sided_change(steps: Array, axis: int, periodic: bool) -> Array:
    """Return the squared changes of slope over each step and the next two, on the side where they are smaller.

    At a kink, where a gradient begins or ends, that is small. A side that an open end cuts short does not count.
    """
    changes = np.square(shifted(steps, axis, 1, periodic) - steps)
    ahead = changes + shifted(changes, axis, 1, periodic)
    behind = shifted(ahead, axis, -2, periodic)
    count = steps.shape[axis]
    return np.minimum(behind, ahead if periodic else ahead.take(np.arange(count).clip(0, max(count - 4, 0)), axis))


def jump_steps(values: Array, axis: int, periodic: bool) -> Array | None:
    """Return the jump that follows each sample along an axis, or None if the values are smooth along it."""
    if is_constant(values):
        return None
    shares = jump_shares(relative_steps(values, axis, periodic), axis, periodic)
    return None if shares is None else shares * (shifted(values, axis, 1, periodic) - values)
