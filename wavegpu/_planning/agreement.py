"""Checks that all ranks have the same arguments. Otherwise they would add up subdomains of different shots.

Every rank must call each of them. They raise a `Disagreement` that names the first difference.
"""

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

CHECKSUM_BLOCK = 1 << 20  # values that are copied at a time, so that a mapped model need not fit in memory


def require_same_arguments(model: Model, options: Options) -> None:
    """Compare the model and the options."""
    if options.comm.size == 1:
        return
    horizons = {f"horizons[{number}]": depths for number, depths in enumerate(model.horizons)}
    arguments: dict[str, Any] = _checksums(model._arrays | {"topography": model.topography} | horizons)
    arguments["grid"] = (model.shape, model.spacing, model.origin, model.q_frequency)
    arguments |= {name: repr(value) for name, value in options.physical().items()}
    arguments |= {name: getattr(options, name) is None for name in ("plan", "callback", "output")}
    if options.plan:
        bounds = {(name, end): bound for name, pair in options.plan.bounds.items() for end, bound in enumerate(pair)}
        arguments["plan"] = (_checksums(options.plan.model._arrays), _checksums(bounds))
    arguments["callback_interval"] = options.callback_interval
    _require_same(options.comm, "the arguments", arguments)


def require_same_points(shot: Shot, communicator: Communicator) -> None:
    """Compare a shot's positions, as planning looks at the medium around them.

    Wavelets and data are compared later, as they are loaded.
    """
    if communicator.size == 1:
        return
    sources = repr([(source.x, source.y, source.z, source.kind) for source in shot.sources])
    coordinates = (shot.receivers.x, shot.receivers.y, shot.receivers.z)
    receivers = [_checksum(values) for values in coordinates if values is not None]
    _require_same(communicator, "the shot's points", {"set of sources": sources, "set of receivers": receivers})


def require_same_imaging(communicator: Communicator, choices: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    """Compare the `choices` of an imaging call, such as its parameters, and any arrays of `changes` to the model."""
    if communicator.size == 1:
        return
    checksums = {f"change of {name}": checksum for name, checksum in _checksums(changes).items()}
    _require_same(communicator, "the imaging", {**choices, **checksums})


def require_same_plan(plan: Plan, communicator: Communicator) -> None:
    """Compare the grid, the operator and the time step that each rank has decided on."""
    _require_same(communicator, "the plan", {"plan": (plan.shape, plan.spacing, plan.dt, plan.steps, plan.operator)})


def _require_same(communicator: Communicator, label: str, values: Mapping[str, Any]) -> None:
    on_root, *on_others = communicator.allgather(label, values)
    for rank, on_rank in enumerate(on_others, 1):
        for name in {**on_root, **on_rank}:
            if on_root.get(name) != on_rank.get(name):
                raise Disagreement(f"Rank {rank} has another {name} than rank 0")


def _checksums(arrays: Mapping[Any, Any]) -> dict[Any, int]:
    return {name: _checksum(compact(np.atleast_1d(array))) for name, array in arrays.items() if array is not None}


def _checksum(array: Any) -> int:
    checksum = 0
    for rows in row_blocks(array.shape, CHECKSUM_BLOCK):
        checksum = zlib.crc32(np.ascontiguousarray(array[rows]).data, checksum)
    return checksum
