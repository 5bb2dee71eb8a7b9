"""Checksums of a user's function: of its code, and of every value that it can reach.

They are the same in every process that defines the function alike, under one version of Python. What comes from an
installed package is known by its name, so that upgrading NumPy does not make it another function. Inversions store
these checksums, so a change to what goes into them makes an unfinished inversion look like another.
"""

import dataclasses
import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

MAX_DEPTH = 40  # how many references are followed from the function, one after another
_PLAIN_TYPES = (type(None), type(...), bool, int, float, complex, str, bytes)
_INSTALLED_FOLDERS = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1])
_PICKLE_PROTOCOL = 4


def fingerprint(name: str, function: object) -> dict[str, str]:
    """Return a checksum for each part of a function, partial or callable object, by a label such as "misfit.power"."""
    return dict(_Traversal().checksums(name, function, 0))


class _Node(NamedTuple):
    """A value, taken apart."""

    summary: object  # what the value itself is, as something with a stable `repr`
    members: Mapping[str, Any] = {}  # by name, the values that it refers to. Each gets a checksum too


class _Traversal:
    """One pass over all that a function refers to. What it meets a second time is known by its first label."""

    def __init__(self) -> None:
        self._labels: dict[int, str] = {}  # of the objects that were met, by id
        self._visited: list[object] = []  # they are kept alive, so that no id is used again

    def checksums(self, label: str, value: Any, depth: int) -> Iterator[tuple[str, str]]:
        """Yield the label and the checksum of a value, and then those of everything that it refers to."""
        if type(value) in _PLAIN_TYPES:
            yield label, _checksum(value)
        elif depth > MAX_DEPTH:
            yield label, _checksum(type(value).__name__)
        # Whether two equal tuples or scalars are one object is an accident.
        elif id(value) in self._labels and not isinstance(value, tuple | np.generic):
            yield label, _checksum(("the same as", self._labels[id(value)]))
        else:
            self._labels[id(value)] = label
            self._visited.append(value)
            node = self._node(value, depth + 1)
            yield label, _checksum(node.summary)
            for name, member in node.members.items():
                yield from self.checksums(f"{label}.{name}", member, depth + 1)

    def _single_checksum(self, value: object, depth: int) -> str:
        """Return one checksum for a value and everything that it refers to."""
        return _checksum(list(self.checksums("", value, depth)))

    def _node(self, value: Any, depth: int) -> _Node:
        if isinstance(value, ModuleType):
            return _Node(value.__name__)
        if isinstance(value, FunctionType):
            return self._function_node(value, depth)
        if isinstance(value, CodeType):
            constants = self._single_checksum(value.co_consts, depth)
            return _Node((value.co_code, value.co_names, value.co_varnames, constants))
        if isinstance(value, MethodType):
            return _Node("method", {"function": value.__func__, "self": value.__self__})
        if isinstance(value, partial):
            return _partial_node(value)
        if isinstance(value, property):
            return _Node("property", {"getter": value.fget})
        if isinstance(value, type):
            return _class_node(value)

        contents = self._contents_node(value, depth)
        if _is_installed_class(type(value)):
            return _Node((type(value).__name__, contents.summary), contents.members)
        attributes = _instance_attributes(value)
        members = {"__class__": type(value), "__dict__": sorted(attributes), **contents.members, **attributes}
        return _Node(contents.summary, members)

    def _contents_node(self, value: Any, depth: int) -> _Node:
        """Take apart an array, a container or an object of an installed package. Any other object has no contents."""
        array = _as_host_array(value)
        if array is not None:
            return _Node((array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()))
        if isinstance(value, Mapping):
            members = {
                key if isinstance(key, str) else self._single_checksum(key, depth): member
                for key, member in value.items()
            }
            return _Node(sorted(members), members)
        if isinstance(value, list | tuple):
            return _Node([self._single_checksum(element, depth) for element in value])
        if isinstance(value, set | frozenset):  # whose order changes from process to process
            return _Node(sorted(_Traversal()._single_checksum(element, depth) for element in value))
        if _is_installed_class(type(value)):
            return _installed_object_node(value)
        return _Node(None)

    def _function_node(self, function: FunctionType, depth: int) -> _Node:
        """Take apart a function. Its members are its attributes, its closure, its defaults and the globals it uses."""
        code = function.__code__
        members = dict(vars(function))
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # the variable has no value yet
                members[name] = cell.cell_contents
        if _is_installed_file(code.co_filename):
            return _Node(code.co_qualname, members)

        parameters = code.co_varnames[: code.co_argcount]
        members |= zip(reversed(parameters), reversed(function.__defaults__ or ()), strict=False)
        members |= function.__kwdefaults__ or {}
        members |= {name: function.__globals__[name] for name in _global_names(code) if name in function.__globals__}
        mentioned_names = [name for nested in _nested_codes(code) for name in nested.co_names]
        for name, member in list(members.items()):
            members |= _module_members(name, member, mentioned_names, ())
        return _Node(self._single_checksum(code, depth), members)


def _checksum(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _is_installed_file(name: str) -> bool:
    """Return whether a source file belongs to Python, to an installed package or to wavegpu."""
    path = Path(name)
    in_a_package = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return in_a_package or name.startswith("<frozen") or any(map(path.is_relative_to, _INSTALLED_FOLDERS))


def _is_installed_module(module: ModuleType | None) -> bool:
    """Return whether a module belongs to Python or to a package. A notebook's module has no file, and is the user's."""
    if file := getattr(module, "__file__", None):
        return _is_installed_file(file)
    return getattr(module, "__name__", "").partition(".")[0] in sys.stdlib_module_names


def _is_installed_class(cls: type) -> bool:
    """Return whether a class is not the user's. A script's is, even where an installed tool runs it as `__main__`."""
    return cls.__module__ != "__main__" and _is_installed_module(sys.modules.get(cls.__module__))


def _nested_codes(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_codes(constant)


def _global_names(code: CodeType) -> Iterator[str]:
    """Yield the names that a function may look up among its module's globals."""
    for nested in _nested_codes(code):
        for instruction in dis.get_instructions(nested):
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                yield instruction.argval


def _module_members(label: str, module: object, names: list[str], enclosing: tuple[object, ...]) -> dict[str, Any]:
    """Return what a function that mentions these names may take from one of the user's modules, by label.

    `enclosing` are the modules through which this one was reached, so that a circle of imports ends.
    """
    if not isinstance(module, ModuleType) or _is_installed_module(module) or module in enclosing:
        return {}
    members = {f"{label}.{name}": vars(module)[name] for name in names if name in vars(module)}
    for member_label, member in list(members.items()):
        members |= _module_members(member_label, member, names, (*enclosing, module))
    return members


def _partial_node(function: partial[Any]) -> _Node:
    arguments = {f"args[{number}]": argument for number, argument in enumerate(function.args)}
    members = {"func": function.func, "number of arguments": len(arguments), **arguments, **function.keywords}
    return _Node(sorted(function.keywords), members)


def _class_node(cls: type) -> _Node:
    if _is_installed_class(cls):
        return _Node(cls.__qualname__)
    members = {
        name: member
        for name, member in vars(cls).items()
        if not name.startswith("__") or isinstance(member, FunctionType | staticmethod | classmethod)
    }
    return _Node(sorted(members), {"__bases__": cls.__bases__, **members})


def _installed_object_node(value: Any) -> _Node:
    """Take apart an object of an installed class, mostly as pickle would."""
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("wavegpu."):
        # A model or a fibre also holds caches, which depend on what it has been used for. Only its fields count.
        names = [field.name for field in dataclasses.fields(value) if field.compare]
        return _Node("a description", {name: getattr(value, name) for name in names})
    with suppress(Exception):
        return _Node("a decorated function", {"__wrapped__": value.__wrapped__})
    with suppress(Exception):  # a lock, an open file and the like cannot be pickled, and hold no numbers
        recipe = value.__reduce_ex__(_PICKLE_PROTOCOL)
        if isinstance(recipe, str):  # the name of a global
            return _Node(recipe)
        members = dict(zip(("maker", "arguments", "state"), recipe, strict=False))
        for name, elements in zip(("list", "dict"), recipe[3:], strict=False):
            members[name] = list(elements or ())
        return _Node("an object", members)
    return _Node(None)


def _instance_attributes(value: object) -> dict[str, Any]:
    """Return an object's attributes by name: those in its dictionary, and those in its slots."""
    state: Any = object.__getstate__(value)
    if isinstance(state, tuple):
        in_dictionary, in_slots = state
        return {**(in_dictionary or {}), **in_slots}
    return state or {}


def _as_host_array(value: Any) -> np.ndarray | None:
    """Return the values of an array of NumPy, CuPy, PyTorch or the like, and None for anything else."""
    if hasattr(type(value), "__array__"):
        with suppress(Exception):
            on_host = value.detach().cpu() if hasattr(value, "detach") else value
            array = np.asarray(on_host.get() if hasattr(on_host, "__cuda_array_interface__") else on_host)
            return None if array.dtype.hasobject or np.ma.isMaskedArray(value) else array
    return None
