"""What stored work was made from, so that a rerun can tell whether it may go on with it."""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np

from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.fibre import Fibre
from wavegpu._descriptions.model import BASICS, Model
from wavegpu._io import codec, stamps
from wavegpu._numerics.medium import compact
from wavegpu._planning.settings import TOLERANCE, Settings


def identity_of(model: Model, settings: Settings, shots: Sequence[Shot]) -> dict[str, str]:
    """All that the results depend on, by the name that a user knows it by."""
    medium = hashlib.sha256(codec.dumps([model.shape, model.spacing, model.origin]).encode())
    for values in (model.vp, model.vs, model.rho):
        medium.update(b"none" if values is None else np.ascontiguousarray(compact(values)).data)
    for number, surface in enumerate((model.topography, *model.horizons)):
        medium.update(b"" if surface is None else f"surface {number}".encode() + surface.tobytes())
    for name, values in ((name, values) for name, values in model._arrays.items() if name not in BASICS):
        medium.update(f"{name} at {model.q_frequency}".encode() + compact(values).tobytes())
    geometry = hashlib.sha256()
    for shot in shots:
        receivers = shot.receivers
        geometry.update(codec.dumps([shot.sources, receivers.record, len(receivers)]).encode())
        geometry.update(np.concatenate([x for x in (receivers.x, receivers.y, receivers.z) if x is not None]).data)
        if isinstance(receivers, Fibre):
            geometry.update(np.r_[receivers.gauge_length, receivers._corners[1].ravel()].data)
    said = settings.physical() | {"boundary": settings.boundary._fixed()}
    for name, default in (("tolerance", TOLERANCE), ("surfaces", "auto")):
        if said[name] == default:  # so files that were made without it are still known
            del said[name]
    texts = {name: codec.dumps(value) for name, value in said.items()}
    return {"model": medium.hexdigest(), "shots": geometry.hexdigest(), **texts}


def stamp_of(identity: Mapping[str, str]) -> str:
    """As a line of a SEG-Y text header."""
    return stamps.SURVEY + hashlib.sha256(codec.dumps(sorted(identity.items())).encode()).hexdigest()
