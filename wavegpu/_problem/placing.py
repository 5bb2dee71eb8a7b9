"""Placing a shot in a model: depths below the ground become values of z."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from wavegpu._basics.derived import derived
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Datum, PlaneWave, Receivers, Shot, Source
from wavegpu._descriptions.fibre import Fibre
from wavegpu._descriptions.model import Model
from wavegpu._problem import effective_model, support

FIBRE_POINTS_PER_CELL = 4  # of a cable that follows uneven ground


def place_shot(model: Model, shot: Shot) -> Shot:
    """Return the shot with every point at its z in the model, and any plane wave in the middle of it.

    A shot that needs neither is returned as it is. Shots that share their receivers still do afterwards.
    """
    if any(isinstance(source, PlaneWave) for source in shot.sources):
        shot = _centre_plane_waves(model, shot)
    sources_have_depths = any(_counts_from_ground(model, source) for source in shot.sources)
    receivers_have_depths = _counts_from_ground(model, shot.receivers)
    if not (sources_have_depths or receivers_have_depths):
        return shot
    support.check_dimensions(model, shot)

    receivers = shot.receivers
    if receivers_have_depths:
        cache = _receiver_cache(model)
        receivers = cache.get(receivers) or cache.setdefault(receivers, _place_receivers(model, receivers))
    return Shot([_place_source(model, source) for source in shot.sources], receivers)


@derived
def _receiver_cache(model: Model) -> WeakKeyDictionary[Receivers, Receivers]:
    """Return the receivers that were placed in this model, by those with depths that they were made from."""
    return WeakKeyDictionary()


def _centre_plane_waves(model: Model, shot: Shot) -> Shot:
    middle: dict[str, Any] = {name: sum(ends) / 2 for name, ends in model.extent.items() if name != "z"}
    sources = [replace(source, **middle) if isinstance(source, PlaneWave) else source for source in shot.sources]
    return Shot(sources, shot.receivers)


def _counts_from_ground(model: Model, points: Source | Receivers) -> bool:
    """Return whether the vertical coordinate of the points is a depth below this model's ground."""
    if points.depth is not None or points._datum is Datum.GROUND:
        return True
    return points._datum is Datum.TOPOGRAPHY and model.topography is not None


def _place_source(model: Model, source: Source) -> Source:
    if not _counts_from_ground(model, source):
        return source
    return replace(source, z=_z_in_model(model, source).item(), depth=None, _datum=Datum.ORIGIN)


def _place_receivers(model: Model, receivers: Receivers) -> Receivers:
    """Return receivers at the z that their depths give. A fibre follows the ground between its points too."""
    if not isinstance(receivers, Fibre):
        return Receivers(x=receivers.x, y=receivers.y, z=_z_in_model(model, receivers), record=receivers.record)
    path = receivers.path
    if not effective_model.surface_of(model).is_level:
        path = receivers._refined_path(min(model.spacing) / FIBRE_POINTS_PER_CELL)
    return Fibre._from_path(_place_receivers(model, path), receivers.gauge_length, receivers.channel_spacing)


def _z_in_model(model: Model, points: Source | Receivers) -> Array:
    """Return the z in metres of points whose vertical coordinate, under either name, is a depth below the ground."""
    depth = points.z if points.depth is None else points.depth
    horizontal = [np.atleast_1d(getattr(points, name)) for name in axis_names(model.ndim)[1:]]
    return effective_model.surface_of(model)(horizontal) + depth
