"""The structs of kernels/physics/program.h, for ctypes."""

import ctypes
from collections.abc import Sequence
from ctypes import c_int, c_longlong
from ctypes import c_void_p as pointer
from functools import cache
from typing import Any

import numpy as np

from wavegpu._discretisation.scheme import MAX_INLINE_RADIUS
from wavegpu._numerics.absorbers import PML_RADIUS
from wavegpu._numerics.operators.operator import MAX_RADIUS
from wavegpu._numerics.operators.tridiagonal import MAX_POLES

MAX_LEVELS = 32
MAX_FIELDS = 6
MAX_SLOTS = 3 * MAX_FIELDS


def struct(title: str, /, **fields: Any) -> Any:
    return type(title, (ctypes.Structure,), {"_fields_": list(fields.items())})


Range = c_int * 2
Box: Any = Range * 3
Grid = struct(
    "Grid",
    size=c_int * 3,
    table_stride=c_int,
    quiet=Box,
    unstretched=Box,
    stride=c_longlong * 3,
    memory_stride=c_longlong * 3 * 3,
    shot_stride=c_longlong,
    memory_shot_stride=c_longlong * 3,
)
Line = struct(
    "Line",
    input=pointer,
    out=pointer,
    stride=c_longlong,
    count=c_longlong,
    **dict.fromkeys(
        ("slot", "axis", "size", "first", "tap_count", "half", "low", "high", "length", "lane_bits"), c_int
    ),
)
Active = struct("Active", regions=pointer, clock=pointer, ahead=c_int, stride=c_int)
Injection = struct(
    "Injection",
    cells=pointer,
    outputs=pointer,
    starts=pointer,
    signals=pointer,
    weights=pointer,
    amplitudes=pointer,
    count=c_int,
    signal_count=c_int,
)
Recording = struct(
    "Recording", field=pointer, traces=pointer, corners=pointer, weights=pointer * 3, width=c_int * 3, count=c_int
)


class Structs:
    """Those that depend on the precision."""

    def __init__(self, dtype: np.dtype) -> None:
        real: Any = np.ctypeslib.as_ctypes_type(dtype)
        self.Weights = struct("Weights", stencil=real * (MAX_INLINE_RADIUS + 1) * 3, pml=real * (PML_RADIUS + 1) * 3)
        self.Stage = struct(
            "Stage",
            inputs=pointer * MAX_FIELDS,
            base=pointer * MAX_FIELDS,
            out=pointer * MAX_FIELDS,
            material=pointer * 2,
            memory_in=pointer * MAX_SLOTS,
            memory_base=pointer * MAX_SLOTS,
            memory_out=pointer * MAX_SLOTS,
            derivative=pointer * MAX_SLOTS,
            derivative_stride=c_longlong * 2,
            image=pointer,
            frame=pointer,
            taper=pointer,
            memory_weights=pointer,
            metric=pointer,
            step=real,
            carried=real,
        )
        self.Filter = struct(
            "Filter",
            taps=real * (2 * MAX_RADIUS + 1),
            gain=real,
            overlap=c_int,
            poles=c_int,
            levels=c_int,
            strides=c_int * MAX_LEVELS,
            ratios=real * MAX_POLES,
            betas=real * MAX_LEVELS,
        )
        self.Wall = struct("Wall", field=pointer, axis=c_int, high=c_int, half=c_int, sign=real)


structs_for = cache(Structs)


def array_of(values: Sequence[Any]) -> Any:
    return (type(values[0]) * len(values))(*values)


def as_bytes(value: Any) -> np.ndarray:
    return np.frombuffer(bytes(value), np.uint8)
