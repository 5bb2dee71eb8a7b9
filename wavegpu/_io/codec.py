"""Descriptions as JSON. Only the classes listed here are ever built from a file.

A file knows a class by its bare name, so modules can move, and a class here cannot be renamed.
"""

import dataclasses
import json
from typing import Any

import numpy as np

from wavegpu._descriptions.acquisition import MomentTensor, PlaneWave, Source
from wavegpu._descriptions.boundary import PML, Absorber, Boundary, Cerjan, Sponge
from wavegpu._descriptions.stretch import Stretch
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._numerics.operators.convolutional import CGOPD, DSC
from wavegpu._numerics.operators.explicit import Minimax, Taylor
from wavegpu._numerics.operators.recursive import Fourier, Recursive
from wavegpu._planning.plan import Plan

_OPERATORS = (Taylor, Minimax, CGOPD, DSC, Recursive, Fourier)
_OTHERS = (Plan, Boundary, PML, Sponge, Cerjan, Stretch, Source, PlaneWave, MomentTensor, Ricker, Wavelet)
CLASSES: dict[str, Any] = {kind.__name__: kind for kind in (*_OPERATORS, *_OTHERS)}
# These fields of a plan are stored beside its text, where a release that lacks them does not look.
PLAN_COSTS = ("updates", "seconds")


def dumps(value: Any) -> str:
    return json.dumps(value, default=_plain)


def loads(text: str) -> Any:
    return json.loads(text, object_hook=_built)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if CLASSES.get(type(value).__name__) is not type(value):
        raise ValueError(f"A {type(value).__name__} cannot be saved.")
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Wavelet) and not value.start:  # so surveys that were stored without it are still known
        del fields["start"]
    if isinstance(value, Plan):
        fields = {name: field for name, field in fields.items() if name not in PLAN_COSTS}
    if isinstance(value, Source) and value.depth is None:
        del fields["depth"]
    if isinstance(value, Absorber) and value.width is None:
        del fields["width"]
    return {"type": type(value).__name__} | fields


def _built(fields: dict[str, Any]) -> Any:
    fields = {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
    return CLASSES[fields.pop("type")](**fields) if "type" in fields else fields
