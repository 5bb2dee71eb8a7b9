"""Models in files of named arrays: which entry is which property, and what the others say of its grid."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.anisotropy import STIFFNESSES
from wavegpu._io import archives, units
from wavegpu._io.archives import Entry, bare_name, distinct
from wavegpu._io.formats import note
from wavegpu._io.models import stored_surfaces
from wavegpu._io.models.field import AXES, KINDS, NUMBERS, PROPERTIES, Axis, Field, Layout, axis_of, meant
from wavegpu._io.models.quantities import quantity_named

_OTHERS = tuple(PROPERTIES)[1:]  # than vp
_GEOGRAPHIC = {"latitude": "y", "lat": "y", "longitude": "x", "lon": "x"}  # they order the axes, and give no spacing
_COORDINATES = {*_GEOGRAPHIC, *(word for words in AXES.values() for word in words)}


def read_archive(format: str, path: Path, layout: Layout, name: str, key: str | None) -> dict[str, Field]:
    if format == "hdf5" and (fields := _from_result(path, name)):
        return fields
    with archives.opened(path, format) as entries:
        return _fields(entries, layout, name, key, is_numpy=format == "npz")


def _from_result(path: Path, name: str) -> dict[str, Field]:
    """The model in one of wavegpu's own files. For any other HDF5 file it is empty."""
    from wavegpu._io import hdf5

    with archives.opened_hdf5(path) as file:
        if not (isinstance(file.attrs.get("format"), str) and file.attrs["format"] == hdf5.FORMAT):
            return {}
    with hdf5.opened(path) as file:
        model = hdf5.read_model(file)
    axes = tuple(Axis(step, start, 1.0) for step, start in zip(model.spacing, model.origin, strict=True))
    if name not in model._arrays:
        raise ValueError(f"Its model has no {name}.")
    keywords = {part: getattr(model, part) for part in ("topography", "horizons", "q_frequency")}
    return {
        own: Field(values, units.Unit(KINDS[own][0], 1.0), axes, keywords=keywords)
        for own, values in model._arrays.items()
    }


def _description(member: str, entry: Entry) -> str:
    """All that an archive calls one of its arrays."""
    unit = archives.unit_of(member, entry, "density")
    return f"{member.rpartition('/')[2]} {entry.words('long_name', 'standard_name')} {'density' * bool(unit)}"


def _chosen(entries: Mapping[str, Entry], layout: Layout, name: str, key: str | None) -> str:
    """The member that holds the property `name`."""
    names = list(entries)
    if key is not None:
        return checks.choice("key", key if key in names else str(key).strip("/").replace(".", "/"), names)
    arrays = [member for member in names if not stored_surfaces.is_named_as_surface(member)]
    grids = [member for member in arrays if entries[member].is_grid]
    grids = grids or [member for member in arrays if entries[member].is_vector and layout.shape is not None]
    for word in PROPERTIES[name]:
        members = [member for member in names if bare_name(member) == word]
        members = [m for m in members if m in grids or (word == name and (name != "vp" or entries[m].problem))]
        if name in members or len(distinct(members, entries)) == 1:
            return name if name in members else min(members, key=lambda member: member.count("/"))
        if members:
            break
    if name == "vp" and "c33" in meant(map(bare_name, names), name):  # any of them gives the grid
        return next((member for member in grids if bare_name(member) in (*STIFFNESSES, "rho")), names[0])
    if len(distinct(grids, entries)) != 1:
        held = f"the arrays {', '.join(names[:30])}" if grids else "no array of two or three dimensions"
        held += f", only {', '.join(names[:30])}" * bool(names and not grids)
        problem = next((f" {entry.problem}" for entry in entries.values() if entry.problem), "")
        raise ValueError(f"It holds {held}. Name the one for {name} with key=.{problem}")
    for member in grids if name not in NUMBERS else ():  # the names of one array
        quantity = quantity_named(_description(member, entries[member]), name)
        if bare_name(member) in _COORDINATES:
            quantity = "a surface, as a GMT grid does"
        if quantity not in (None, name, *("slowness",) * (name in ("vp", "vs"))):
            way_out = f"pass key={member!r}" if name == "vp" else f"call it {name}"
            raise ValueError(f"Its only grid, {member}, holds {quantity}, and not {name}. If it is {name}, {way_out}.")
    return grids[0]


def _fields(
    entries: Mapping[str, Entry], layout: Layout, name: str, key: str | None, is_numpy: bool
) -> dict[str, Field]:
    """The property `name`. With vp come the other properties and the surfaces that lie beside it."""
    chosen = _chosen(entries, layout, name, key)
    groups = chosen.split("/")[:-1]
    folders = ["/".join(groups[:depth]) for depth in range(len(groups) + 1)]
    # Those of the whole file, and before them those of each group that leads to it.
    beside = {bare_name(m): m for folder in folders for m in entries if m.rpartition("/")[0] == folder}
    surfaces = stored_surfaces.members_of(entries, chosen, folders) if name == "vp" else {}
    grid = _Grid(entries, beside, replace(layout, has_sky=layout.has_sky or "topography" in surfaces), is_numpy)
    fields = {name: grid.field(chosen, name)}
    if name != "vp":
        return fields

    entry = entries[chosen]
    # In wavegpu's own netCDF, a delta or a gamma is Thomsen's even without an epsilon.
    numbers = beside if entry.words("history").startswith("wavegpu") else meant(beside, name)
    for other in (own for own in _OTHERS if own not in layout.given and (own not in NUMBERS or own in numbers)):
        member = next((beside[word] for word in PROPERTIES[other] if word in beside and word != "beta"), None)
        if member is None or (member == chosen and key is not None and "c33" not in numbers):
            continue
        if entries[member].shape == entry.shape or entries[member].size == 1:
            fields[other] = grid.field(member, other)
            continue
        misfit = f"Its {member} has the shape {entries[member].shape}, unlike {chosen}"
        if key is None:
            raise ValueError(f"{misfit}. Pass {other}= in its place, or key={chosen!r} to leave it out.")
        note(f"{misfit}, and is not used.")

    frequency = grid.stated("q_frequency", entry)
    keywords = {} if frequency is None or np.size(frequency) != 1 else {"q_frequency": np.asarray(frequency).item()}
    wanted = {role: members for role, members in surfaces.items() if role not in layout.given}
    stored = stored_surfaces.read(entries, wanted, entry, fields[name])
    return fields | {name: replace(fields[name], keywords=keywords, surfaces=stored)}


class _Grid:
    """The entries that lie beside a property, by their bare names, and say where its nodes are."""

    def __init__(self, entries: Mapping[str, Entry], beside: dict[str, str], layout: Layout, is_numpy: bool) -> None:
        """NumPy's archives are in the order (z, x), with `spacing` and `origin` in metres, unless they say more."""
        self.entries, self.beside, self.layout, self.is_numpy = entries, beside, layout, is_numpy

    def stated(self, word: str, entry: Entry) -> Any:
        """A few numbers that lie beside the entry, or are among its attributes."""
        member = self.beside.get(bare_name(word))
        if member is not None and not self.entries[member].is_grid:
            return self.entries[member].filled()
        return entry.attributes.get(word)

    def field(self, member: str, name: str) -> Field:
        entry, layout = self.entries[member], self.layout
        values = entry.read()
        if np.ma.is_masked(values):
            if not layout.has_sky:
                first = checks.first_where(member, np.ma.getdata(values), np.ma.getmaskarray(values))
                raise ValueError(
                    f"{first}, which marks a missing value. Fill it in, or pass topography= if it is above the ground."
                )
            values = entry.filled()
        if values.size == 1:
            field = Field(values.reshape(()))
        elif entry.is_grid:
            field = self._oriented(entry, values)
        else:
            field = Field(layout.arranged(values.ravel(), "x" if self.is_numpy else None))
        if field.values.ndim in (2, 3) and not (field.axes and all(axis.step for axis in field.axes)):
            field = replace(field, axes=self._stated_axes(entry, field.values.ndim) or field.axes)
        called = _description(member, entry)
        if bare_name(member) in ("m", "m0") and {*"ndo"} <= self.beside.keys() and np.nanmax(values) < 30:
            called = "squared slowness"  # as JUDI stores it
        is_slowness = quantity_named(called, name) == "slowness"
        return replace(field, unit=archives.unit_of(member, entry, *KINDS[name]), quantity="slowness" * is_slowness)

    def _oriented(self, entry: Entry, values: Array) -> Field:
        """The values as (z, x) or (z, y, x), by the names of their dimensions or by the vectors of coordinates."""
        labels = [bare_name(dimension) for dimension in entry.dimensions] or [""] * values.ndim
        has_grid = self.is_numpy and "spacing" in self.beside  # which says all
        vectors = {word: member for word, member in self.beside.items() if word in _COORDINATES and not has_grid}
        vectors = {
            word: member
            for word, member in vectors.items()
            if self.entries[member].is_vector
            and (word in labels or not stored_surfaces.is_ground(self.entries, self.beside, word, entry))
        }
        for a, size in enumerate(values.shape):  # a vector of coordinates belongs to the axis that is as long
            alike = [word for word, member in vectors.items() if self.entries[member].size == size]
            if not labels[a] and len(alike) == values.shape.count(size) == 1:
                labels[a] = alike[0]
            elif not labels[a] and values.ndim < 4:
                usual = AXES[axis_names(values.ndim)[a]] if self.layout.fastest != "z" else ()
                labels[a] = next((word for word in alike if word in usual), "")
        axes = [self._along(label, vectors[label]) if label in vectors else Axis(0.0) for label in labels]
        for a, label in enumerate(labels):
            direction = self.entries[vectors[label]].words("positive").lower() if label in vectors else ""
            if direction == "up" or (direction == "down" and label == "z"):
                labels[a] = "elevation" if direction == "up" else "depth"
            else:
                labels[a] = _GEOGRAPHIC.get(label, label)
        kept = [a for a, size in enumerate(values.shape) if size > 1]
        return self.layout.labelled(values.squeeze(), [labels[a] for a in kept], [axes[a] for a in kept], "x")

    def _along(self, name: str, member: str) -> Axis:
        vector = self.entries[member]
        unit, positions = archives.unit_of(member, vector, "length"), vector.filled().ravel()
        positions = positions.astype(np.promote_types(positions.dtype, np.float32))
        if unit is None and (name in _GEOGRAPHIC or "deg" in vector.words("units")):
            return Axis(0.0, is_reversed=bool(positions[-1] < positions[0]))
        return axis_of(name, positions, unit.scale if unit else None)

    def _stated_axes(self, entry: Entry, ndim: int) -> tuple[Axis, ...] | None:
        """From a `spacing` and an `origin` as `Model` takes them, or from dz, dy and dx."""
        spacing, origin = self.stated("spacing", entry), self.stated("origin", entry)
        scale = 1.0 if self.is_numpy else None
        if spacing is None:
            by_axis = [self.stated(f"d{axis}", entry) for axis in axis_names(ndim)]
            if all(step is not None for step in by_axis):
                spacing, scale = [np.ravel(step)[0] for step in by_axis], None
        if spacing is None and origin is None:
            return None
        steps, starts = (
            checks.per_axis(name, checks.real_array(name, 0.0 if value is None else value).squeeze().tolist(), ndim)
            for name, value in (("spacing", spacing), ("origin", origin))
        )
        pairs = zip(steps, starts, strict=True)
        return tuple(Axis(checks.finite("spacing", step), checks.finite("origin", x), scale) for step, x in pairs)
