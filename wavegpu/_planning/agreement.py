"""Ranks that were given different arguments would run pieces of different shots, and add those up without a word."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from wavegpu._basics.communicator import Communicator, Disagreement
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._numerics.arrays import compact, row_blocks
from wavegpu._planning.plan import Plan
from wavegpu._problem.options import Options


def require_same_arguments(model: Model, options: Options) -> None:
    if options.comm.size == 1:
        return
    surfaces = {"topography": model.topography, **{f"horizons[{n}]": z for n, z in enumerate(model.horizons)}}
    said: dict[str, Any] = _checksums(model._arrays | surfaces)
    said["grid"] = (model.shape, model.spacing, model.origin, model.q_frequency)
    said |= {name: repr(value) for name, value in options.physical().items()}
    said |= {name: getattr(options, name) is None for name in ("plan", "callback", "output")}
    if plan := options.plan:
        bounds = {(name, end): own for name, pair in plan.bounds.items() for end, own in enumerate(pair)}
        said["plan"] = (_checksums(plan.model._arrays), _checksums(bounds))
    _require(options.comm, "the arguments", said | {"callback_interval": options.callback_interval})


def require_same_points(shot: Shot, communicator: Communicator) -> None:
    """Planning looks at the medium around them. Wavelets and data are compared as they are loaded."""
    if communicator.size > 1:
        sources = repr([(own.x, own.y, own.z, own.kind) for own in shot.sources])
        receivers = [
            _checksum(own) for own in (shot.receivers.x, shot.receivers.y, shot.receivers.z) if own is not None
        ]
        _require(communicator, "the shot's points", {"set of sources": sources, "set of receivers": receivers})


def require_same_imaging(communicator: Communicator, choices: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    """Each rank differentiates a part of the model, by the same parameters."""
    if communicator.size > 1:
        _require(
            communicator,
            "the imaging",
            {**choices, **{f"change of {n}": own for n, own in _checksums(changes).items()}},
        )


def require_same_plan(plan: Plan, communicator: Communicator) -> None:
    _require(communicator, "the plan", {"plan": (plan.shape, plan.spacing, plan.dt, plan.steps, plan.operator)})


def _require(communicator: Communicator, what: str, said: Mapping[str, Any]) -> None:
    first, *others = communicator.allgather(what, said)
    for rank, own in enumerate(others, 1):
        if name := next((name for name in {**first, **own} if first.get(name) != own.get(name)), None):
            raise Disagreement(f"Rank {rank} has another {name} than rank 0")


def _checksums(arrays: Mapping[Any, Any]) -> dict[Any, int]:
    return {name: _checksum(compact(np.atleast_1d(own))) for name, own in arrays.items() if own is not None}


def _checksum(array: Any) -> int:
    found = 0
    for rows in row_blocks(array.shape, 1 << 20):
        found = zlib.crc32(np.ascontiguousarray(array[rows]).data, found)
    return found
