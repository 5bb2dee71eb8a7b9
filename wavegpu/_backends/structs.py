"""The kernels' plain structs as ctypes. They are built from the C++ text, so the two cannot differ."""

import ctypes
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from wavegpu._backends.sources import KERNELS

# The files that define the structs and the constants.
FILES = (
    *("physics/program.h", "physics/transfer.h"),
    *("cpu/tiling.h", "cpu/passes.h", "cpu/tiers.h", "cuda/tile.cuh", "cuda/halos.cu"),
)
SCALARS = {"int": ctypes.c_int, "float": ctypes.c_float, "Offset": ctypes.c_longlong}

# A declaration of members, such as "const Real* weights[3];" or "int begin, end;": the type, and the declarators.
DECLARATION = re.compile(r"((?:const )?\w+(?:\*| const\*)*) ([^;]+);")


@cache
def _source() -> str:
    """Return the text of `FILES`, without comments."""
    text = "".join((KERNELS / name).read_text(encoding="utf-8") for name in FILES)
    return re.sub(r"//.*", "", text)


def constant(expression: str) -> int:
    """Return the value of a sum of products of whole numbers and the kernels' constants, such as "3 * kMaxFields"."""
    total = 0
    for term in expression.split("+"):
        product = 1
        for factor in term.split("*"):
            product *= _factor_value(factor.strip())
        total += product
    return total


def _factor_value(factor: str) -> int:
    if factor.isdecimal():
        return int(factor)
    definition = re.search(rf"\b{factor} = ([^,;]+)", _source())
    assert definition, f"The kernels have no constant {factor}."
    return constant(definition[1])


@cache
def _declarations(name: str) -> list[tuple[str, str]]:
    """Return the C++ type and the declarators of each declaration in a struct."""
    body = re.search(rf"struct {name} {{(.*?)}};", _source(), re.DOTALL)
    assert body, f"The kernels have no struct {name}."
    return DECLARATION.findall(body[1])


def _holds_real(cpp_type: str) -> bool:
    """Return whether a type's layout depends on the precision. That of a pointer does not."""
    if cpp_type == "Real":
        return True
    if "*" in cpp_type or cpp_type in SCALARS:
        return False
    return any(_holds_real(member_type) for member_type, _ in _declarations(cpp_type))


@cache
def struct(name: str, real: Any = None) -> Any:
    """Return the ctypes class of one of the kernels' structs.

    `real` is the ctypes type of a Real, and is given only for the structs that hold one. Pointers are addresses.
    """
    fields = []
    for cpp_type, declarators in _declarations(name):
        for declarator in declarators.split(","):
            member, *lengths = re.findall(r"[^\[\]]+", declarator.strip())
            member_type = _ctypes_type(cpp_type, real)
            for length in reversed(lengths):
                member_type = member_type * constant(length)
            fields.append((member, member_type))
    # Without the empty slots, ctypes would accept a misspelt member, and leave the real one at zero.
    return type(name, (ctypes.Structure,), {"_fields_": fields, "__slots__": ()})


def _ctypes_type(cpp_type: str, real: Any) -> Any:
    if "*" in cpp_type:
        return ctypes.c_void_p
    if cpp_type == "Real":
        return real
    if cpp_type in SCALARS:
        return SCALARS[cpp_type]
    return struct(cpp_type, real) if _holds_real(cpp_type) else struct(cpp_type)


# The structs that are the same in either precision.
Box = struct("Box")
Grid = struct("Grid")
HookArrays = struct("HookArrays")
Injection = struct("Injection")
Interface = struct("Interface")
Layering = struct("Layering")
Line = struct("Line")
Range = struct("Range")
Recording = struct("Recording")
Strip = struct("Strip")
Tier = struct("Tier")
TieredRun = struct("TieredRun")
TileWork = struct("TileWork")
Tiling = struct("Tiling")
Transfer = struct("Transfer")
WallStencils = struct("WallStencils")


class Structs:
    """The structs that hold a Real, for one precision. Each has the name of its C++ struct."""

    def __init__(self, dtype: np.dtype) -> None:
        real = np.ctypeslib.as_ctypes_type(dtype)
        self.Addends = struct("Addends", real)
        self.Filter = struct("Filter", real)
        self.Links = struct("Links", real)
        self.Pass = struct("Pass", real)
        self.Product = struct("Product", real)
        self.RelaxationArrays = struct("RelaxationArrays", real)
        self.Run = struct("Run", real)
        self.Stage = struct("Stage", real)
        self.Wall = struct("Wall", real)
        self.Weights = struct("Weights", real)


structs_for = cache(Structs)


def array_of(values: Sequence[Any]) -> Any:
    """Return a ctypes array with copies of some structs of one type. There must be at least one."""
    return (type(values[0]) * len(values))(*values)


def as_bytes(value: Any) -> np.ndarray:
    """Return a copy of the bytes of a struct or of a ctypes array, as a read-only array of uint8."""
    return np.frombuffer(bytes(value), np.uint8)
