"""Files of named arrays: .npz, MATLAB's, and HDF5 with netCDF 4. Each is opened as the same mapping of entries."""

import math
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import arrays, units
from wavegpu._io.formats import require_room

FORMATS = ("npz", "mat", "hdf5")
_MOST_NAMES = 4  # under which one group is listed, since links may form loops
_OWN_ATTRIBUTES = ("long_name", "standard_name")
_GRID_ATTRIBUTES = ("spacing", "origin", "dx", "dy", "dz", "positive", "dt", "sample_interval")
_INHERITED_ATTRIBUTES = ("units", "unit", "q_frequency", "history", *_GRID_ATTRIBUTES)


@dataclass(frozen=True)
class Entry:
    """One array of an archive, which is read only when it is asked for."""

    shape: tuple[int, ...]
    read: Callable[[], Array]  # values that the file marks as missing are masked
    attributes: Mapping[str, Any] = field(default_factory=dict)  # its own, and those of the groups that hold it
    dimensions: tuple[str, ...] = ()  # the name of each axis, if it has any
    identity: Any = None  # equal for all the names that links give to one array
    problem: str = ""  # why it cannot be read

    @classmethod
    def unreadable(cls, problem: str) -> "Entry":
        """An entry that raises when it is read, so that it is never skipped where it is needed."""

        def refuse() -> Array:
            raise ValueError(problem)

        return cls((), refuse, problem=problem)

    @property
    def is_grid(self) -> bool:
        return sum(n > 1 for n in self.shape) > 1

    @property
    def is_vector(self) -> bool:
        return sum(n > 1 for n in self.shape) == 1

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def words(self, *attributes: str) -> str:
        """The text of the first of these attributes that has any."""
        return next(filter(None, (_text(self.attributes.get(name)) for name in attributes)), "")

    def filled(self) -> Array:
        """The values, with NaN for those that are missing."""
        values = self.read()
        if not np.ma.is_masked(values):
            return values
        return np.ma.filled(values.astype(np.promote_types(values.dtype, np.float32)), np.nan)


def bare_name(member: str) -> str:
    """A member's name without its groups, its unit, its case and its punctuation: "model/Vp_km_s" is "vp"."""
    return units.name_and_unit(member.rpartition("/")[2])[0]


def unit_of(member: str, entry: Entry, *kinds: str) -> units.Unit | None:
    """The unit that an entry's attributes or its name give, if that is of one of these kinds."""
    in_name = units.name_and_unit(member.rpartition("/")[2])[1]
    return units.parse(entry.words("units", "unit"), *kinds) or units.parse(in_name, *kinds)


def distinct(members: list[str], entries: Mapping[str, Entry]) -> list[str]:
    """The members without those that are only another name for an earlier one."""
    first: dict[Any, str] = {}
    for member in members:
        first.setdefault(entries[member].identity or member, member)
    return list(first.values())


@contextmanager
def opened(path: Path, format: str) -> Iterator[dict[str, Entry]]:
    """The numeric entries of an archive in one of `FORMATS`, by names such as "group/vp"."""
    with path.open("rb") as file:
        is_hdf5 = format == "hdf5" or file.read(10) == b"MATLAB 7.3"
    if is_hdf5:
        with opened_hdf5(path) as file:
            yield dict(_in_group(file, file, "", {}, Counter({file.id: _MOST_NAMES})))
    else:
        yield _in_npz(path) if format == "npz" else _in_mat(path)


def _in_npz(path: Path) -> dict[str, Entry]:
    entries = {}
    for name in arrays.npz_names(path):
        try:
            if (shape := arrays.npz_shape(path, name)) is not None:
                entries[name] = Entry(shape, partial(arrays.read_npz, path, name))
        except ValueError as error:
            entries[name] = Entry.unreadable(f"Its array {name!r} cannot be read. {error}")
    return entries


def _in_mat(path: Path) -> dict[str, Entry]:
    from scipy.io.matlab import MatReadError, loadmat

    require_room(4 * path.stat().st_size)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(path, simplify_cells=True)
    except (MatReadError, OSError, TypeError, IndexError, NotImplementedError, zlib.error) as error:
        raise ValueError(f"It is cut short, damaged or not MATLAB's: {error}.") from None
    return dict(_in_struct({name: value for name, value in variables.items() if not name.startswith("__")}, ""))


def _in_struct(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Entry]]:
    """A struct is a group, and so is a cell array, whose members are numbered from 1 as MATLAB numbers them."""
    attributes = {name: value for name, value in variables.items() if name in ("unit", "units")}
    for name, value in variables.items():
        if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
            value = {str(number): cell for number, cell in enumerate(value, 1)}
        if isinstance(value, dict):
            yield from _in_struct(value, f"{prefix}{name}/")
        elif (kind := np.asarray(value).dtype.kind) in "fiu":
            yield prefix + name, Entry(np.shape(value), partial(np.asarray, value), attributes)
        elif kind not in "US":
            yield prefix + name, Entry.unreadable(f"Its {prefix}{name} is not a full array of real numbers.")


@contextmanager
def opened_hdf5(path: Path) -> Iterator[Any]:
    import h5py  # slow to import

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except PermissionError:
        raise
    except (OSError, KeyError, TypeError, IndexError, RuntimeError) as error:
        raise ValueError(f"It is cut short, damaged or not HDF5 ({error}).") from None


def _in_group(
    file: Any, group: Any, prefix: str, inherited: Mapping[str, Any], visits: Counter[Any]
) -> Iterator[tuple[str, Entry]]:
    """Every name in a group, with links within the file followed. `visits` counts the names met for each group."""
    import h5py

    inherited = {**inherited, **_attributes(group, _INHERITED_ATTRIBUTES)}
    for name in (name for name in group if isinstance(name, str) and not name.startswith("#")):
        member, link = prefix + name, group.get(name, getlink=True)
        try:
            item = None if isinstance(link, h5py.ExternalLink) else group[name]
        except (KeyError, RuntimeError):
            if not isinstance(link, h5py.SoftLink):
                raise
            yield member, Entry.unreadable(f"Its {member} is a link to {link.path[:80]!r}, which is not there.")
            continue
        if item is None or item.file != file:
            problem = f"Its {member} is a link to another file, which is never followed. Name that file itself."
            yield member, Entry.unreadable(problem)
        elif isinstance(item, h5py.Group):
            visits[item.id] += 1
            if visits[item.id] <= _MOST_NAMES:
                yield from _in_group(file, item, f"{member}/", inherited, visits)
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            yield from _in_dataset(item, member, inherited)


def _in_dataset(dataset: Any, member: str, inherited: Mapping[str, Any]) -> Iterator[tuple[str, Entry]]:
    import h5py

    if _text(dataset.attrs.get("NAME")).startswith("This is a netCDF dimension but not a netCDF variable"):
        return
    matlab_class = _text(dataset.attrs.get("MATLAB_class"))
    if (
        matlab_class in ("char", "logical")
        or dataset.attrs.get("MATLAB_empty")
        or h5py.check_string_dtype(dataset.dtype)
    ):
        return
    if matlab_class == "cell" and dataset.size <= 1000:
        for number, cell in enumerate((dataset.file[reference] for reference in dataset[()].ravel()), 1):
            if isinstance(cell, h5py.Dataset) and cell.dtype.kind in "fiu":
                yield from _in_dataset(cell, f"{member}/{number}", inherited)
            else:
                yield f"{member}/{number}", Entry.unreadable(f"Cell {number} of its {member} is no array of numbers.")
    elif dataset.dtype.kind not in "fiu":
        yield member, Entry.unreadable(f"Its {member} is not an array of real numbers.")
    else:
        names = (*_OWN_ATTRIBUTES, *_INHERITED_ATTRIBUTES)
        dimensions = tuple(axis.label or (axis[0].name if len(axis) else "") for axis in dataset.dims)
        read = partial(_unpacked, dataset, bool(matlab_class))
        shape = dataset.shape[:: -1 if matlab_class else 1]  # MATLAB stores its axes in reverse
        yield member, Entry(shape, read, {**inherited, **_attributes(dataset, names)}, dimensions, dataset.id)


def _attributes(holder: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name.lower(): holder.attrs[name] for name in holder.attrs if name.lower() in names}


def _unpacked(dataset: Any, reverse: bool) -> Array:
    """A dataset's values as netCDF's conventions have them: scaled, and masked where they are marked as missing."""
    from wavegpu._io import hdf5

    values, attributes = np.asarray(hdf5.array(dataset.file, dataset.name, "fiu")), dataset.attrs
    missing = np.zeros((), bool)
    for name in ("_FillValue", "missing_value"):
        if (marks := np.ravel(attributes.get(name, ()))).size and marks.dtype.kind in "fiu":
            with np.errstate(over="ignore"):  # the mark may be in double precision, and the values in single
                marks = marks.astype(values.dtype) if values.dtype.kind == "f" else marks
            missing = missing | np.isin(values, marks)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = (np.ravel(attributes.get(*pair))[0] for pair in (("scale_factor", 1.0), ("add_offset", 0.0)))
        values = values * scale + offset
    values = np.ma.masked_array(values, missing) if missing.any() else values
    return values.T if reverse else values


def _text(value: Any) -> str:
    value = value.flat[0] if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value if isinstance(value, str) else ""
