"""Archives, which are files of named arrays: NumPy's .npz, MATLAB's .mat, HDF5 and netCDF 4.

Each is opened as a mapping from the full name of a member, such as "model/vp", to its `Entry`.
"""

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
_MOST_VISITS = 4  # one group is listed under at most this many names, since links may form loops
_MOST_CELLS = 1000  # in a MATLAB cell array that is looked into
_DATASET_ATTRIBUTES = ("long_name", "standard_name")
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
        """Return an entry that raises when it is read, so that it is never skipped where it is needed."""

        def refuse() -> Array:
            raise ValueError(problem)

        return cls((), refuse, problem=problem)

    @property
    def long_axis_count(self) -> int:
        """The number of its axes that are longer than 1. MATLAB gives a vector two axes, of which one is short."""
        return sum(length > 1 for length in self.shape)

    @property
    def is_grid(self) -> bool:
        return self.long_axis_count > 1

    @property
    def is_vector(self) -> bool:
        return self.long_axis_count == 1

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def attribute_text(self, *names: str) -> str:
        """Return the text of the first of these attributes that has any, or ""."""
        return next(filter(None, (_as_text(self.attributes.get(name)) for name in names)), "")

    def filled(self) -> Array:
        """Return the values, with NaN for those that are missing."""
        values = self.read()
        if not np.ma.is_masked(values):
            return values
        return np.ma.filled(values.astype(np.promote_types(values.dtype, np.float32)), np.nan)


def group_of(member: str) -> str:
    """Return the group that holds a member: "model" for "model/vp", and "" at the top of the file."""
    return member.rpartition("/")[0]


def name_in_group(member: str) -> str:
    """Return a member's name without its groups: "Vp_km_s" for "model/Vp_km_s"."""
    return member.rpartition("/")[2]


def bare_name(member: str) -> str:
    """Return a member's name without its groups, unit, capitals and punctuation: "vp" for "model/Vp_km_s"."""
    return units.name_and_unit(name_in_group(member)).name


def unit_of(member: str, entry: Entry, *kinds: str) -> units.Unit | None:
    """Return the unit that an entry's attributes or its name give, if that is of one of these kinds."""
    in_name = units.name_and_unit(name_in_group(member)).unit
    return units.parse(entry.attribute_text("units", "unit"), *kinds) or units.parse(in_name, *kinds)


def distinct(members: list[str], entries: Mapping[str, Entry]) -> list[str]:
    """Return the members without those that are only another name for an earlier one."""
    first_names: dict[Any, str] = {}
    for member in members:
        first_names.setdefault(entries[member].identity or member, member)
    return list(first_names.values())


@contextmanager
def opened(path: Path, format: str) -> Iterator[dict[str, Entry]]:
    """Yield the entries of an archive in one of `FORMATS`, by names such as "group/vp". Text is left out."""
    with path.open("rb") as file:
        is_hdf5 = format == "hdf5" or file.read(10) == b"MATLAB 7.3"
    if is_hdf5:
        with opened_hdf5(path) as file:
            yield dict(_entries_in_group(file, file, prefix="", inherited={}, visits=Counter({file.id: _MOST_VISITS})))
    elif format == "npz":
        yield _entries_in_npz(path)
    else:
        yield _entries_in_mat(path)


def _entries_in_npz(path: Path) -> dict[str, Entry]:
    entries = {}
    for name in arrays.npz_names(path):
        try:
            shape = arrays.npz_shape(path, name)
            if shape is not None:
                entries[name] = Entry(shape, partial(arrays.read_npz, path, name))
        except ValueError as error:
            entries[name] = Entry.unreadable(f"Its array {name!r} cannot be read. {error}")
    return entries


def _entries_in_mat(path: Path) -> dict[str, Entry]:
    """Return the entries of a MATLAB file from before version 7.3, which is read whole."""
    from scipy.io.matlab import MatReadError, loadmat

    require_room(4 * path.stat().st_size)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(path, simplify_cells=True)
    except (MatReadError, OSError, TypeError, IndexError, NotImplementedError, zlib.error) as error:
        raise ValueError(f"It is cut short, damaged or not MATLAB's: {error}.") from None
    variables = {name: variable for name, variable in variables.items() if not name.startswith("__")}
    return dict(_entries_in_struct(variables, prefix=""))


def _entries_in_struct(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Entry]]:
    """Yield MATLAB's variables as entries. A struct is a group, and so is a cell array, with members 1, 2 and so on."""
    attributes = {name: variable for name, variable in variables.items() if name in ("unit", "units")}
    for name, variable in variables.items():
        member = prefix + name
        if isinstance(variable, list) or (isinstance(variable, np.ndarray) and variable.dtype == object):
            yield from _entries_in_struct({str(number): cell for number, cell in enumerate(variable, 1)}, f"{member}/")
        elif isinstance(variable, dict):
            yield from _entries_in_struct(variable, f"{member}/")
        elif np.asarray(variable).dtype.kind in "fiu":
            yield member, Entry(np.shape(variable), partial(np.asarray, variable), attributes)
        elif np.asarray(variable).dtype.kind not in "US":
            yield member, Entry.unreadable(f"Its {member} is not a full array of real numbers.")


@contextmanager
def opened_hdf5(path: Path) -> Iterator[Any]:
    """Yield an HDF5 file for reading. What h5py raises for a damaged file becomes a ValueError."""
    import h5py  # slow to import

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except PermissionError:
        raise
    except (OSError, KeyError, TypeError, IndexError, RuntimeError) as error:
        raise ValueError(f"It is cut short, damaged or not HDF5 ({error}).") from None


def _entries_in_group(
    file: Any, group: Any, prefix: str, inherited: Mapping[str, Any], visits: Counter[Any]
) -> Iterator[tuple[str, Entry]]:
    """Yield the entries in an HDF5 group and below it, following links within the file.

    `inherited` are the attributes of the groups above it, and `visits` counts how often each group has been entered.
    """
    import h5py

    inherited = {**inherited, **_attributes(group, _INHERITED_ATTRIBUTES)}
    for name in group:
        if not isinstance(name, str) or name.startswith("#"):  # MATLAB keeps the contents of cells in "#refs#"
            continue
        member = prefix + name
        link = group.get(name, getlink=True)
        try:
            target = None if isinstance(link, h5py.ExternalLink) else group[name]
        except (KeyError, RuntimeError):
            if not isinstance(link, h5py.SoftLink):
                raise
            yield member, Entry.unreadable(f"Its {member} is a link to {link.path[:80]!r}, which is not there.")
            continue
        if target is None or target.file != file:
            problem = f"Its {member} is a link to another file, which is never followed. Name that file itself."
            yield member, Entry.unreadable(problem)
        elif isinstance(target, h5py.Group):
            visits[target.id] += 1
            if visits[target.id] <= _MOST_VISITS:
                yield from _entries_in_group(file, target, f"{member}/", inherited, visits)
        elif isinstance(target, h5py.Dataset) and target.shape is not None:
            yield from _entries_in_dataset(target, member, inherited)


def _entries_in_dataset(dataset: Any, member: str, inherited: Mapping[str, Any]) -> Iterator[tuple[str, Entry]]:
    """Yield the entry of an HDF5 dataset: none for text, and one for each cell of a MATLAB cell array."""
    import h5py

    if _as_text(dataset.attrs.get("NAME")).startswith("This is a netCDF dimension but not a netCDF variable"):
        return
    matlab_class = _as_text(dataset.attrs.get("MATLAB_class"))
    if matlab_class in ("char", "logical") or dataset.attrs.get("MATLAB_empty"):
        return
    if h5py.check_string_dtype(dataset.dtype):
        return
    if matlab_class == "cell" and dataset.size <= _MOST_CELLS:
        for number, reference in enumerate(dataset[()].ravel(), 1):
            cell = dataset.file[reference]
            if isinstance(cell, h5py.Dataset) and cell.dtype.kind in "fiu":
                yield from _entries_in_dataset(cell, f"{member}/{number}", inherited)
            else:
                yield f"{member}/{number}", Entry.unreadable(f"Cell {number} of its {member} is no array of numbers.")
    elif dataset.dtype.kind not in "fiu":
        yield member, Entry.unreadable(f"Its {member} is not an array of real numbers.")
    else:
        is_transposed = bool(matlab_class)  # MATLAB stores its axes in reverse
        entry = Entry(
            shape=dataset.shape[::-1] if is_transposed else dataset.shape,
            read=partial(_read_dataset, dataset, is_transposed=is_transposed),
            dimensions=tuple(map(_dimension_name, dataset.dims)),
            attributes={**inherited, **_attributes(dataset, (*_DATASET_ATTRIBUTES, *_INHERITED_ATTRIBUTES))},
            identity=dataset.id,
        )
        yield member, entry


def _dimension_name(dimension: Any) -> str:
    """Return the label of a dataset's axis, or else the name of its dimension scale, as netCDF has it, or ""."""
    if dimension.label:
        return dimension.label
    return dimension[0].name if len(dimension) else ""


def _attributes(group_or_dataset: Any, names: tuple[str, ...]) -> dict[str, Any]:
    """Return those attributes that have one of these names in any case, by their names in lower case."""
    attributes = group_or_dataset.attrs
    return {name.lower(): attributes[name] for name in attributes if name.lower() in names}


def _read_dataset(dataset: Any, *, is_transposed: bool) -> Array:
    """Return a dataset's values by netCDF's conventions: scaled, and masked where they are marked as missing."""
    from wavegpu._io import hdf5

    values = np.asarray(hdf5.read_array(dataset.file, dataset.name, "fiu"))
    attributes = dataset.attrs
    is_missing = np.zeros((), bool)
    for name in ("_FillValue", "missing_value"):
        marks = np.ravel(attributes.get(name, ()))
        if not marks.size or marks.dtype.kind not in "fiu":
            continue
        if values.dtype.kind == "f":
            with np.errstate(over="ignore"):  # the mark may be in double precision, and the values in single
                marks = marks.astype(values.dtype)
        is_missing = is_missing | np.isin(values, marks)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale = np.ravel(attributes.get("scale_factor", 1.0))[0]
        offset = np.ravel(attributes.get("add_offset", 0.0))[0]
        values = values * scale + offset
    if is_missing.any():
        values = np.ma.masked_array(values, is_missing)
    return values.T if is_transposed else values


def _as_text(attribute: Any) -> str:
    """Return an attribute as a string, or "" if it is not text."""
    if isinstance(attribute, np.ndarray) and attribute.size == 1:
        attribute = attribute.flat[0]
    if isinstance(attribute, bytes):
        return attribute.decode(errors="replace")
    return attribute if isinstance(attribute, str) else ""
