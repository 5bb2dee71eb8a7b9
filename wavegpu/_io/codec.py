"""Descriptions as JSON. Only the classes listed here are ever built from a file."""

import dataclasses
import json
from typing import Any

import numpy as np

from wavegpu import operators
from wavegpu._acquisition import MomentTensor, Source
from wavegpu._boundaries.description import PML, Boundary, Cerjan, Sponge
from wavegpu._boundaries.stretch import Stretch
from wavegpu._planning.plan import Plan
from wavegpu._wavelets import Ricker, Wavelet

_OPERATORS = (
    operators.Taylor,
    operators.Minimax,
    operators.CGOPD,
    operators.DSC,
    operators.Recursive,
    operators.Fourier,
)
_OTHERS = (Plan, Boundary, PML, Sponge, Cerjan, Stretch, Source, MomentTensor, Ricker, Wavelet)
CLASSES: dict[str, Any] = {kind.__name__: kind for kind in (*_OPERATORS, *_OTHERS)}


def dumps(value: Any) -> str:
    return json.dumps(value, default=_plain)


def loads(text: str) -> Any:
    return json.loads(text, object_hook=_built)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if CLASSES.get(type(value).__name__) is not type(value):
        raise ValueError(f"A {type(value).__name__} cannot be saved.")
    return {"type": type(value).__name__} | {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}


def _built(fields: dict[str, Any]) -> Any:
    fields = {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
    return CLASSES[fields.pop("type")](**fields) if "type" in fields else fields
