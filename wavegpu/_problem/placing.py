"""Sources and receivers that were given a depth, at their z in a model."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from wavegpu._basics.derived import derived
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Depth, PlaneWave, Receivers, Shot, Source
from wavegpu._descriptions.fibre import Fibre
from wavegpu._descriptions.model import Model
from wavegpu._problem import effective_model, support


@derived
def _placed_receivers(model: Model) -> WeakKeyDictionary[Receivers, Receivers]:
    """Return the receivers that were placed in this model, by those with depths that they were made from."""
    return WeakKeyDictionary()


def place_shot(model: Model, shot: Shot) -> Shot:
    """The same shot if it has no depths. Shots that share their receivers still do."""
    if any(isinstance(source, PlaneWave) for source in shot.sources):
        middle: Any = {name: sum(ends) / 2 for name, ends in model.extent.items() if name != "z"}
        shot = Shot([replace(s, **middle) if isinstance(s, PlaneWave) else s for s in shot.sources], shot.receivers)
    hilly, receivers = model.topography is not None, shot.receivers
    depths = [source.z if hilly and isinstance(source.z, Depth) else source.depth for source in shot.sources]
    below = receivers.z if receivers._buried or (hilly and receivers._called_depth) else receivers.depth
    if below is None and all(depth is None for depth in depths):
        return shot
    support.check_dimensions(model, shot)
    if below is not None:
        spreads = _placed_receivers(model)
        receivers = spreads.get(receivers) or spreads.setdefault(receivers, _laid(model, receivers))
    sources = [
        source if depth is None else replace(source, z=_z(model, source, depth).item(), depth=None)
        for source, depth in zip(shot.sources, depths, strict=True)
    ]
    return Shot(sources, receivers)


def _laid(model: Model, receivers: Receivers) -> Receivers:
    if not isinstance(receivers, Fibre):
        return receivers._at(_z(model, receivers, receivers.z if receivers.depth is None else receivers.depth))
    path = receivers.path if effective_model.surface_of(model).is_level else receivers._finer(min(model.spacing) / 4)
    return Fibre._from_path(_laid(model, path), receivers.gauge_length, receivers.channel_spacing)


def _z(model: Model, points: Source | Receivers, depth: Array | float) -> Array:
    across = [np.atleast_1d(getattr(points, name)) for name in axis_names(model.ndim)[1:]]
    return effective_model.surface_of(model)(across) + depth
