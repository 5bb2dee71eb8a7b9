"""The bodies of fluid that a solid encloses, such as water-filled caves and tunnels."""

import numpy as np
import scipy.ndimage

from wavegpu._basics.derived import derived
from wavegpu._basics.traced import on_host
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._medium.medium import loss_of
from wavegpu._numerics.arrays import compact
from wavegpu._problem.effective_model import FloodedCavities, samples_above
from wavegpu._problem.empty_samples import empty_samples

UNIFORM = 1e-3  # the share by which the fluid's speed, density and loss may vary


@derived
def flooded_cavities_of(model: Model) -> FloodedCavities | None:
    """Return the fluid that lies wholly under solid rock and is no layer, or None if cut cells cannot hold it.

    They can if it is uniform and touches no void, and if any other fluid lies in level layers.
    """
    if model.vs is None or compact(model.vs).all() or not compact(model.vs).any():
        return None
    is_solid = on_host(model.vs > 0)
    is_open = np.zeros(model.shape, bool)
    if (is_empty := empty_samples(model, with_air=True)) is not None:
        is_open |= is_empty
    if above := samples_above(model):
        is_open |= above.mask(model)
    is_fluid = ~(is_solid | is_open)
    is_under_rock = np.logical_or.accumulate(is_solid & ~is_open)
    is_in_a_layer = is_fluid.all(axis=tuple(range(1, model.ndim)), keepdims=True)
    samples = is_fluid & ~is_in_a_layer
    if not samples.any() or (samples & ~is_under_rock).any() or _parts_the_rock(samples):
        return None
    if (samples & scipy.ndimage.maximum_filter(is_open | is_in_a_layer, 3)).any():
        return None

    assert model.rho is not None
    nodes = np.nonzero(samples)
    vp, rho = (on_host(values[nodes]).astype(float) for values in (model.vp, model.rho))
    loss = 0 * vp if model.qp is None else loss_of(on_host(model.qp[nodes]).astype(float))
    if any(np.ptp(values) > UNIFORM * values.max() for values in (vp, rho, loss)):
        return None
    return FloodedCavities(samples, float(vp.mean()), float(rho.mean()), float(loss.mean()))


def _parts_the_rock(is_fluid: Array) -> bool:
    """Return whether a fluid leaves no path from the model's top to its bottom, so that the grid can follow it."""
    if not is_fluid.any(axis=0).all():
        return False
    bodies, _ = scipy.ndimage.label(~is_fluid)
    return not np.intersect1d(bodies[0], bodies[-1]).any()
