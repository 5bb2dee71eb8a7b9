"""Models in files of named arrays: .npz, MATLAB's, and HDF5 with netCDF 4."""

import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.anisotropy import STIFFNESSES
from wavegpu._io import arrays, units
from wavegpu._io.formats import note, require_room
from wavegpu._io.models.field import AXES, KINDS, NUMBERS, PROPERTIES, Axis, Field, Layout, axis_of, meant

_KEYWORDS = ("topography", "horizons", "q_frequency")
_OTHERS = tuple(PROPERTIES)[1:]  # than vp


@dataclass(frozen=True)
class Entry:
    shape: tuple[int, ...]
    read: Callable[[], Array]
    attributes: Mapping[str, Any] = field(default_factory=dict)  # its own, and those of the groups that hold it
    dimensions: tuple[str, ...] = ()  # the name of each axis, if it has any

    @property
    def is_grid(self) -> bool:
        return sum(n > 1 for n in self.shape) > 1

    def unit(self, *kinds: str) -> units.Unit | None:
        return units.parse(_text(self.attributes.get("units", self.attributes.get("unit"))), *kinds)


def read_npz(path: Path, layout: Layout, name: str, key: str | None) -> dict[str, Field]:
    names = arrays.npz_names(path)
    key = _chosen(name, key, names, [other for other in names if other not in ("spacing", "origin", *_KEYWORDS)])
    found = {}
    for own, member in ({other: other for other in _OTHERS if other in meant(names, name)} | {name: key}).items():
        values = arrays.read_npz(path, member)
        found[own] = Field(layout.arranged(values, "x") if values.ndim else values)
    spacing, origin = (arrays.read_npz(path, part) if part in names else None for part in ("spacing", "origin"))
    axes = _stated(spacing, origin, found[name].values.ndim)
    keywords = {part: arrays.read_npz(path, part) for part in _KEYWORDS if part in names}
    return found | {name: replace(found[name], axes=axes, keywords=keywords)}


def read_mat(path: Path, layout: Layout, name: str, key: str | None) -> dict[str, Field]:
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            return read_hdf5(path, layout, name, key)
    from scipy.io.matlab import MatReadError, loadmat

    require_room(4 * path.stat().st_size)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(path, simplify_cells=True)
    except (MatReadError, OSError, TypeError, IndexError, NotImplementedError, zlib.error) as error:
        raise ValueError(f"It is cut short, damaged or not MATLAB's: {error}.") from None
    return _fields(dict(_flattened(variables, "")), layout, name, key)


def _flattened(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Entry]]:
    said = {name: value for name, value in variables.items() if name in ("unit", "units")}
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray | float | int) and np.asarray(value).dtype.kind in "fiu":
            yield prefix + name, Entry(np.shape(value), partial(np.asarray, value), said)


def read_hdf5(path: Path, layout: Layout, name: str, key: str | None) -> dict[str, Field]:
    from wavegpu._io import hdf5

    entries = {}

    def visit(member: str, item: Any) -> None:
        if getattr(item, "dtype", np.dtype(object)).kind not in "fiu" or item.shape is None or member.startswith("#"):
            return
        attributes = {
            key.lower(): holder.attrs[key]
            for holder in (item.file, item.parent, item)
            for key in holder.attrs
            if key.lower() in _READ
        }
        matlab = _text(item.attrs.get("MATLAB_class"))
        if matlab not in ("char", "logical"):  # MATLAB stores its axes in reverse
            scales = (axis.label or (axis[0].name if len(axis) else "") for axis in item.dims)
            read = partial(_values, item, hdf5.array, bool(matlab))
            entries[member] = Entry(item.shape[:: -1 if matlab else 1], read, attributes, tuple(scales))

    with _opened(path) as file:
        if _text(file.attrs.get("format")) != hdf5.FORMAT:
            file.visititems(visit)
            return _fields(entries, layout, name, key)
    with hdf5.opened(path) as file:
        model = hdf5.read_model(file)
    axes = tuple(Axis(step, start, 1.0) for step, start in zip(model.spacing, model.origin, strict=True))
    held = {own: model._arrays.get(own) for own in PROPERTIES}
    if held[name] is None:
        raise ValueError(f"Its model has no {name}.")
    keywords = {part: getattr(model, part) for part in _KEYWORDS}
    return {
        own: Field(v, units.Unit(KINDS[own][0], 1.0), axes, keywords=keywords)
        for own, v in held.items()
        if v is not None
    }


_READ = ("units", "unit", "spacing", "origin", "dx", "dy", "dz", "positive")


def _values(dataset: Any, array: Callable[..., Array], reverse: bool) -> Array:
    """Unpacked as netCDF's conventions have it."""
    values, said = np.asarray(array(dataset.file, dataset.name, "fiu")), dataset.attrs
    for mark in ("_FillValue", "missing_value"):
        if mark in said and (missing := values == np.ravel(said[mark])[0]).any():
            raise ValueError(f"{checks.first_where(dataset.name, values, missing)}, which marks a missing value.")
    if "scale_factor" in said or "add_offset" in said:
        values = values * np.ravel(said.get("scale_factor", 1.0))[0] + np.ravel(said.get("add_offset", 0.0))[0]
    return values.T if reverse else values


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except PermissionError:
        raise
    except (OSError, KeyError, TypeError, IndexError, RuntimeError) as error:
        raise ValueError(f"It is cut short, damaged or not HDF5 ({error}).") from None


def _text(value: Any) -> str:
    value = value.flat[0] if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value if isinstance(value, str) else ""


def _bare(member: str) -> str:
    return units.name_and_unit(member.rpartition("/")[2])[0]


def _chosen(name: str, key: str | None, names: list[str], grids: list[str]) -> str:
    if key is not None:
        return checks.choice("key", key if key in names else str(key).strip("/").replace(".", "/"), names)
    for word in PROPERTIES[name]:
        found = [member for member in names if _bare(member) == word and (member in grids or word == name != "vp")]
        if len(found) == 1 or name in found:
            return name if name in found else found[0]
        if found:
            break
    if name == "vp" and "c33" in meant(map(_bare, names), name):  # any of them gives the grid
        return next((member for member in grids if _bare(member) in (*STIFFNESSES, "rho")), names[0])
    if len(grids) != 1:
        held = f"the arrays {', '.join(names[:30])}" if grids else "no array of two or three dimensions"
        raise ValueError(f"It holds {held}. Name the one for {name} with key=.")
    return grids[0]


def _fields(entries: dict[str, Entry], layout: Layout, name: str, key: str | None) -> dict[str, Field]:
    names = list(entries)
    grids = [member for member in names if entries[member].is_grid] or names * (layout.shape is not None)
    key = _chosen(name, key, names, grids)
    group = key.rpartition("/")[0]
    # Those of the whole file, and before them those of its own group.
    beside = {_bare(m): m for folder in ("", group) for m in names if m.rpartition("/")[0] == folder}
    found = {name: _field(entries, beside, key, name, layout)}
    for other in (own for own in _OTHERS if name == "vp" and (own not in NUMBERS or own in meant(beside, name))):
        fitting = (entries[key].shape, (), (1,), (1, 1))
        member = next((beside[word] for word in PROPERTIES[other] if word in beside and word != "beta"), key)
        if (member != key or _bare(key) in PROPERTIES[other]) and entries[member].shape in fitting:
            found[other] = _field(entries, beside, member, other, layout)
        elif member != key:
            note(f"Its {member} has the shape {entries[member].shape}, unlike {key}, and is not used.")
    if "qfrequency" in beside and entries[beside["qfrequency"]].shape in ((), (1,), (1, 1)):
        found[name] = replace(found[name], keywords={"q_frequency": entries[beside["qfrequency"]].read().item()})
    return found


def _field(entries: dict[str, Entry], beside: dict[str, str], key: str, name: str, layout: Layout) -> Field:
    entry = entries[key]
    values, unit = (
        entry.read(),
        entry.unit(*KINDS[name]) or units.parse(units.name_and_unit(key.rpartition("/")[2])[1], *KINDS[name]),
    )
    if not entry.is_grid:
        return Field(values.reshape(()) if values.size == 1 else layout.arranged(values.ravel(), None), unit)
    vectors = {w: entries[m] for w, m in beside.items() if any(w in words for words in AXES.values())}
    vectors = {
        word: vector for word, vector in vectors.items() if not vector.is_grid and max(vector.shape, default=0) > 1
    }
    labels = [_bare(dimension) for dimension in entry.dimensions] or [""] * values.ndim
    for a, size in enumerate(values.shape):  # a vector of coordinates belongs to the axis that is as long
        alike = [word for word, vector in vectors.items() if max(vector.shape) == size]
        if not labels[a] and len(alike) == values.shape.count(size) == 1:
            labels[a] = alike[0]
        elif not labels[a] and values.ndim < 4:
            usual = AXES[axis_names(values.ndim)[a]] if layout.fastest != "z" else ()
            labels[a] = next((word for word in alike if word in usual), "")
    axes = [_along(label, vectors[label]) if label in vectors else Axis(0.0) for label in labels]
    labels = [
        "elevation" if label in vectors and _text(vectors[label].attributes.get("positive")) == "up" else label
        for label in labels
    ]
    kept = [a for a, size in enumerate(values.shape) if size > 1]
    found = layout.labelled(values.squeeze(), [labels[a] for a in kept], [axes[a] for a in kept], "x")

    def stated(word: str) -> Any:
        return (
            entries[beside[word]].read()
            if word in beside and not entries[beside[word]].is_grid
            else entry.attributes.get(word)
        )

    ndim, spacing = found.values.ndim, stated("spacing")
    if not (found.axes and all(axis.step for axis in found.axes)) and ndim in (2, 3):
        steps = [stated(f"d{axis}") for axis in axis_names(ndim)]
        spacing = (
            [np.ravel(step)[0] for step in steps] if spacing is None and all(s is not None for s in steps) else spacing
        )
        axes_stated = _stated(spacing, stated("origin"), ndim)
        found = replace(found, axes=axes_stated and tuple(replace(axis, scale=None) for axis in axes_stated))
    return replace(found, unit=unit)


def _along(name: str, vector: Entry) -> Axis:
    unit, positions = vector.unit("length"), vector.read().ravel()
    if unit is None and "deg" in _text(vector.attributes.get("units")):
        return Axis(0.0)
    return axis_of(name, positions.astype(np.promote_types(positions.dtype, np.float32)), unit.scale if unit else None)


def _stated(spacing: Any, origin: Any, ndim: int) -> tuple[Axis, ...] | None:
    """From values in metres, as `Model` takes them."""
    if spacing is None and origin is None:
        return None
    steps, starts = (
        checks.per_axis(name, checks.real_array(name, 0.0 if value is None else value).squeeze().tolist(), ndim)
        for name, value in (("spacing", spacing), ("origin", origin))
    )
    return tuple(
        Axis(checks.finite("spacing", h), checks.finite("origin", x), 1.0) for h, x in zip(steps, starts, strict=True)
    )
