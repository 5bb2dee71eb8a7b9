"""The kernels' plain structs, as ctypes. They are built from the C++ text, so the two cannot differ."""

import ctypes
import math
import operator
import re
from collections.abc import Sequence
from functools import cache, reduce
from typing import Any

import numpy as np

from wavegpu._backends.sources import KERNELS

FILES = ("physics/program.h", "cpu/tiling.h", "cpu/solver.cpp", "cuda/tile.cuh", "cuda/halos.cu")
# Those that are the same in either precision.
PLAIN = ("Range", "Box", "Duties", "Grid", "Injection", "Line", "Recording", "Tiling", "Interface", "Layering", "Hooks")
SCALARS = {"int": ctypes.c_int, "float": ctypes.c_float, "Offset": ctypes.c_longlong}


@cache
def _text() -> str:
    return re.sub(r"//.*", "", "".join((KERNELS / name).read_text(encoding="utf-8") for name in FILES))


def constant(expression: str) -> int:
    """The value of a sum of products of numbers and the kernels' constants, such as "3 * kMaxFields"."""

    def factor(word: str) -> int:
        found = None if word.isdecimal() else re.search(rf"\b{word} = ([^,;]+)", _text())
        return constant(found[1]) if found else int(word)

    return sum(math.prod(factor(word.strip()) for word in term.split("*")) for term in expression.split("+"))


@cache
def struct(name: str, real: Any = None) -> Any:
    """`real` is the ctypes type of a Real, for those that hold one."""
    body = re.search(rf"struct {name} {{(.*?)}};", _text(), re.DOTALL)
    assert body, name
    fields = []
    for kind, declarators in re.findall(r"((?:const )?\w+(?:\*| const\*)*) ([^;]+);", body[1]):
        element = ctypes.c_void_p if "*" in kind else _element(kind, real)
        for member, *lengths in (re.findall(r"[^\[\]]+", each.strip()) for each in declarators.split(",")):
            fields.append((member, reduce(operator.mul, map(constant, reversed(lengths)), element)))
    return type(name, (ctypes.Structure,), {"_fields_": fields})


def _element(kind: str, real: Any) -> Any:
    if kind in PLAIN:
        return struct(kind)
    return real if kind == "Real" else SCALARS.get(kind) or struct(kind, real)


Range, Box, Duties, Grid, Injection, Line, Recording, Tiling, Interface, Layering, Hooks = map(struct, PLAIN)
Strip = struct("Strip")


class Structs:
    """Those that depend on the precision."""

    def __init__(self, dtype: np.dtype) -> None:
        real = np.ctypeslib.as_ctypes_type(dtype)
        self.Weights, self.Stage, self.Filter, self.Wall, self.Pass, self.Run, self.Addends = (
            struct(name, real) for name in ("Weights", "Stage", "Filter", "Wall", "Pass", "Run", "Addends")
        )
        self.Relaxing, self.Product = struct("Relaxing", real), struct("Product", real)


structs_for = cache(Structs)


def array_of(values: Sequence[Any]) -> Any:
    return (type(values[0]) * len(values))(*values)


def as_bytes(value: Any) -> np.ndarray:
    return np.frombuffer(bytes(value), np.uint8)
