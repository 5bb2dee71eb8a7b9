"""Descriptions as JSON text, for files. Only the classes listed here are ever built from a file.

Every field is written. One that an older file lacks takes its default. A file knows a class by its bare name, so
modules can move, but a class that is listed here cannot be renamed, and nor can its fields.
"""

import dataclasses
import json
from typing import Any

import numpy as np

from wavegpu._descriptions.acquisition import MomentTensor, PlaneWave, Source
from wavegpu._descriptions.boundary import PML, Boundary, Cerjan, Sponge
from wavegpu._descriptions.stretch import Stretch
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._numerics.operators.convolutional import CGOPD, DSC
from wavegpu._numerics.operators.explicit import Minimax, Taylor
from wavegpu._numerics.operators.recursive import Fourier, Recursive
from wavegpu._planning.plan import Plan, Tier

_OPERATORS = (Taylor, Minimax, CGOPD, DSC, Recursive, Fourier)
_OTHERS = (Plan, Tier, Boundary, PML, Sponge, Cerjan, Stretch, Source, PlaneWave, MomentTensor, Ricker, Wavelet)
CLASSES: dict[str, Any] = {cls.__name__: cls for cls in (*_OPERATORS, *_OTHERS)}


def dumps(value: Any) -> str:
    """Return JSON text for plain values, arrays and objects of the listed classes, nested in any way."""
    return json.dumps(value, default=encode)


def loads(text: str) -> Any:
    """Return what `dumps` was given. Within an object or a dictionary, lists and arrays come back as tuples."""
    return json.loads(text, object_hook=_decode)


def encode(value: Any) -> Any:
    """Return an array as a list, and a description as a dictionary of its "type" and its public fields."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    class_name = type(value).__name__
    if CLASSES.get(class_name) is not type(value):
        raise ValueError(f"A {class_name} cannot be saved.")
    names = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
    return {"type": class_name} | {name: getattr(value, name) for name in names}


def _decode(fields: dict[str, Any]) -> Any:
    fields = {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
    if "type" not in fields:
        return fields
    cls = CLASSES[fields.pop("type")]
    return cls(**fields)
