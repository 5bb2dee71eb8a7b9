"""Checksums of a user's function: of its code, and of every value that it can reach.

They are the same in every process that defines the function alike, under one version of Python. What comes from an
installed package is known by its name, so that upgrading NumPy does not make it another function.
"""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

DEEPEST = 40  # references that are followed from the function, at most
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)
_INSTALLED = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1])


def fingerprint(name: str, function: object) -> dict[str, str]:
    """A checksum for each part of a function, partial or callable object, by a label such as "misfit.power"."""
    return dict(_Walk().parts(name, function, 0))


def _checksum(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _is_installed_file(name: str) -> bool:
    path = Path(name)
    in_a_package = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return in_a_package or name.startswith("<frozen") or any(map(path.is_relative_to, _INSTALLED))


def _is_installed(module: ModuleType | None) -> bool:
    """Whether it belongs to Python or to a package. A notebook's module has no file, and is the user's."""
    if file := getattr(module, "__file__", None):
        return _is_installed_file(file)
    return getattr(module, "__name__", "").partition(".")[0] in sys.stdlib_module_names


def _codes(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


class _Walk:
    """One pass over all that a function refers to. What it meets a second time is known by its first label."""

    def __init__(self) -> None:
        self.labels: dict[int, tuple[str, object]] = {}  # by id. Each object is kept, so that its id is not used again

    def parts(self, label: str, value: Any, depth: int) -> Iterator[tuple[str, str]]:
        if type(value) in _PLAIN or depth > DEEPEST:
            yield label, _checksum(value if type(value) in _PLAIN else type(value).__name__)
        elif id(value) in self.labels and not isinstance(value, tuple | np.generic):
            yield label, _checksum(("the same as", self.labels[id(value)][0]))
        else:
            self.labels[id(value)] = (label, value)
            content, members = self._taken_apart(value, depth + 1)
            yield label, _checksum(content)
            for name, member in members.items():
                yield from self.parts(f"{label}.{name}", member, depth + 1)

    def _whole(self, value: object, depth: int) -> str:
        return _checksum(list(self.parts("", value, depth)))

    def _taken_apart(self, value: Any, depth: int) -> tuple[object, dict[str, Any]]:
        """What the value itself is, and the members that get checksums of their own."""
        if isinstance(value, ModuleType):
            return value.__name__, {}
        if isinstance(value, FunctionType):
            return self._function(value, depth)
        if isinstance(value, CodeType):
            return (value.co_code, value.co_names, value.co_varnames, self._whole(value.co_consts, depth)), {}
        if isinstance(value, MethodType):
            return "method", {"function": value.__func__, "self": value.__self__}
        if isinstance(value, partial):
            return sorted(value.keywords), {"func": value.func, **_numbered(value.args), **value.keywords}
        if isinstance(value, property):
            return "property", {"getter": value.fget}
        if isinstance(value, type):
            return _class(value)
        content, members = self._contents(value, depth)
        if _is_installed(sys.modules.get(type(value).__module__)):
            return (type(value).__name__, content), members
        attributes = _attributes(value)
        return content, {"__class__": type(value), "__dict__": sorted(attributes), **members, **attributes}

    def _contents(self, value: Any, depth: int) -> tuple[object, dict[str, Any]]:
        """Those of an array, a container or an object of an installed package."""
        if (array := _numbers(value)) is not None:
            return (array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()), {}
        if isinstance(value, Mapping):
            named = {key if isinstance(key, str) else self._whole(key, depth): item for key, item in value.items()}
            return sorted(named), named
        if isinstance(value, list | tuple):
            return [self._whole(item, depth) for item in value], {}
        if isinstance(value, set | frozenset):  # whose order changes from process to process
            return sorted(_Walk()._whole(item, depth) for item in value), {}
        if not _is_installed(sys.modules.get(type(value).__module__)):
            return None, {}
        with suppress(Exception):
            return "a decorated function", {"__wrapped__": value.__wrapped__}
        with suppress(Exception):  # a lock, an open file and the like cannot be pickled, and hold no numbers
            recipe = value.__reduce_ex__(4)
            if isinstance(recipe, str):  # the name of a global
                return recipe, {}
            steps = [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]
            return "an object", dict(zip(("maker", "arguments", "state", "list", "dict"), steps, strict=False))
        return None, {}

    def _function(self, function: FunctionType, depth: int) -> tuple[object, dict[str, Any]]:
        code, members = function.__code__, dict(vars(function))
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # the variable has no value yet
                members[name] = cell.cell_contents
        if _is_installed_file(code.co_filename):
            return code.co_qualname, members
        members |= zip(code.co_varnames[: code.co_argcount][::-1], (function.__defaults__ or ())[::-1], strict=False)
        members |= function.__kwdefaults__ or {}
        steps = (step for inner in _codes(code) for step in dis.get_instructions(inner))
        used = (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
        members |= {name: function.__globals__[name] for name in used if name in function.__globals__}
        attributes = [name for inner in _codes(code) for name in inner.co_names]
        for name, member in list(members.items()):
            members |= _from_module(name, member, attributes, ())
        return self._whole(code, depth), members


def _from_module(label: str, module: object, names: list[str], outer: tuple[object, ...]) -> dict[str, Any]:
    """What a function that mentions these names may take from one of the user's own modules."""
    if not isinstance(module, ModuleType) or _is_installed(module) or module in outer:
        return {}
    members = {f"{label}.{name}": vars(module)[name] for name in names if name in vars(module)}
    for inner_label, member in list(members.items()):
        members |= _from_module(inner_label, member, names, (*outer, module))
    return members


def _class(kind: type) -> tuple[object, dict[str, Any]]:
    if _is_installed(sys.modules.get(kind.__module__)):
        return kind.__qualname__, {}
    members = {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith("__") or isinstance(member, FunctionType | staticmethod | classmethod)
    }
    return sorted(members), {"__bases__": kind.__bases__, **members}


def _attributes(value: object) -> dict[str, Any]:
    """Those in its dictionary and those in its slots."""
    state: Any = object.__getstate__(value)
    return {**(state[0] or {}), **state[1]} if isinstance(state, tuple) else state or {}


def _numbered(arguments: tuple[Any, ...]) -> dict[str, Any]:
    return {"number of arguments": len(arguments), **{f"args[{n}]": value for n, value in enumerate(arguments)}}


def _numbers(value: Any) -> np.ndarray | None:
    """The values of an array of NumPy, CuPy, PyTorch or the like. None for anything else."""
    if hasattr(type(value), "__array__"):
        with suppress(Exception):
            on_host = value.detach().cpu() if hasattr(value, "detach") else value
            array = np.asarray(on_host.get() if hasattr(on_host, "__cuda_array_interface__") else on_host)
            return None if array.dtype.hasobject or np.ma.isMaskedArray(value) else array
    return None
