"""Models in archives of named arrays: which entry is which property, and what the other entries say of its grid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.anisotropy import STIFFNESSES
from wavegpu._io import archives, units
from wavegpu._io.archives import Entry, bare_name, distinct, group_of
from wavegpu._io.formats import note
from wavegpu._io.models import stored_surfaces
from wavegpu._io.models.contents import FileAxis, FileProperty
from wavegpu._io.models.layout import FileLayout
from wavegpu._io.models.names import (
    AXIS_NAMES,
    COORDINATE_NAMES,
    PROPERTY_NAMES,
    UNCONVERTED,
    UNIT_KINDS,
    credible_properties,
)
from wavegpu._io.models.quantities import quantity_named

_GEOGRAPHIC = {"latitude": "y", "lat": "y", "longitude": "x", "lon": "x"}  # they order the axes, and give no spacing
_COORDINATES = {*_GEOGRAPHIC, *COORDINATE_NAMES}
_MOST_LISTED = 30  # members in a message


def read_archive(format: str, path: Path, layout: FileLayout, name: str, key: str | None) -> dict[str, FileProperty]:
    """Return the property `name` in an archive. With vp come the other properties and the surfaces beside it."""
    if format == "hdf5" and _is_wavegpu_file(path):
        return _from_wavegpu_file(path, name)
    with archives.opened(path, format) as entries:
        member = _member_for(entries, layout, name, key)
        group_names = member.split("/")[:-1]
        groups = ["/".join(group_names[:depth]) for depth in range(len(group_names) + 1)]  # from the top to the member
        # Of two neighbours with one name, that in the deeper group wins.
        neighbours = {bare_name(other): other for group in groups for other in entries if group_of(other) == group}
        surface_members = stored_surfaces.members_of(entries, member, groups) if name == "vp" else {}
        if "topography" in surface_members:
            layout = replace(layout, has_topography=True)
        reader = _ArchiveReader(entries, neighbours, layout, is_npz=format == "npz")
        if name != "vp":
            return {name: reader.read(member, name)}
        return reader.read_model(member, surface_members, has_key=key is not None)


def _is_wavegpu_file(path: Path) -> bool:
    from wavegpu._io import hdf5

    with archives.opened_hdf5(path) as file:
        format = file.attrs.get("format")
        return isinstance(format, str) and format == hdf5.FORMAT


def _from_wavegpu_file(path: Path, name: str) -> dict[str, FileProperty]:
    """Return all properties of the model in a result that wavegpu saved as HDF5. They must include `name`."""
    from wavegpu._io import hdf5

    with hdf5.open_file(path) as file:
        model = hdf5.read_model(file)
    if name not in model._arrays:
        raise ValueError(f"Its model has no {name}.")
    axes = tuple(FileAxis(step, start, scale=1.0) for step, start in zip(model.spacing, model.origin, strict=True))
    keywords = {"topography": model.topography, "horizons": model.horizons, "q_frequency": model.q_frequency}
    return {
        stored_name: FileProperty(values, units.Unit(UNIT_KINDS[stored_name][0], 1.0), axes, model_keywords=keywords)
        for stored_name, values in model._arrays.items()
    }


def _description(member: str, entry: Entry) -> str:
    """Return all that an archive calls one of its arrays: its name, its long name, and "density" for such a unit."""
    description = f"{archives.name_in_group(member)} {entry.attribute_text('long_name', 'standard_name')}"
    if archives.unit_of(member, entry, "density"):
        description += " density"
    return description


def _member_for(entries: Mapping[str, Entry], layout: FileLayout, name: str, key: str | None) -> str:
    """Return the member that holds a property: the user's `key`, or else one with its name, or else the only grid."""
    members = list(entries)
    if key is not None:
        return checks.choice("key", key if key in members else str(key).strip("/").replace(".", "/"), members)
    candidates = [member for member in members if not stored_surfaces.is_named_as_surface(member)]
    grids = [member for member in candidates if entries[member].is_grid]
    if not grids and layout.shape is not None:
        grids = [member for member in candidates if entries[member].is_vector]

    named_member = _member_named_as(name, entries, grids)
    if named_member is not None:
        return named_member
    if name == "vp" and "c33" in credible_properties(map(bare_name, members), name):
        # The stiffnesses take the place of the speeds, and any of them gives the grid.
        return next((member for member in grids if bare_name(member) in (*STIFFNESSES, "rho")), members[0])
    if len(distinct(grids, entries)) != 1:
        raise ValueError(_ask_for_key(name, entries, has_grids=bool(grids)))
    if name not in UNCONVERTED:
        for member in grids:  # which are all names of one array
            _refuse_other_quantity(member, entries[member], name)
    return grids[0]


def _member_named_as(name: str, entries: Mapping[str, Entry], grids: list[str]) -> str | None:
    """Return the member with the most usual of a property's names, or None if there is none or there are several."""
    for synonym in PROPERTY_NAMES[name]:
        matches = []
        for member, entry in entries.items():
            # A vs or a rho may be one number. A vp that cannot be read is chosen too, so that its problem is reported.
            may_be_no_grid = synonym == name and (name != "vp" or entry.problem)
            if bare_name(member) == synonym and (member in grids or may_be_no_grid):
                matches.append(member)
        if name in matches:
            return name
        if len(distinct(matches, entries)) == 1:
            return min(matches, key=lambda member: member.count("/"))
        if matches:
            return None
    return None


def _ask_for_key(name: str, entries: Mapping[str, Entry], *, has_grids: bool) -> str:
    """Return the message for an archive in which no array, or more than one, could be the property."""
    listed = ", ".join(list(entries)[:_MOST_LISTED])
    if has_grids:
        contents = f"the arrays {listed}"
    elif entries:
        contents = f"no array of two or three dimensions, only {listed}"
    else:
        contents = "no array of two or three dimensions"
    problem = next((f" {entry.problem}" for entry in entries.values() if entry.problem), "")
    return f"It holds {contents}. Name the one for {name} with key=.{problem}"


def _refuse_other_quantity(member: str, entry: Entry, name: str) -> None:
    """Raise if the only grid of an archive is described as something else than the property `name`."""
    quantity = quantity_named(_description(member, entry), name)
    if bare_name(member) in _COORDINATES:
        quantity = "a surface, as a GMT grid does"
    if quantity is None or quantity == name or (quantity == "slowness" and name in ("vp", "vs")):
        return
    advice = f"pass key={member!r}" if name == "vp" else f"call it {name}"
    raise ValueError(f"Its only grid, {member}, holds {quantity}, and not {name}. If it is {name}, {advice}.")


@dataclass(frozen=True)
class _ArchiveReader:
    """Reads properties from an archive, and places their nodes by the entries that lie beside them."""

    entries: Mapping[str, Entry]
    neighbours: dict[str, str]  # the members in the property's group and in those above it, by their bare names
    layout: FileLayout
    is_npz: bool  # whose arrays are (z, x), with `spacing` and `origin` in metres, unless it says more

    def read_model(
        self, vp_member: str, surface_members: Mapping[str, list[str]], *, has_key: bool
    ) -> dict[str, FileProperty]:
        """Return vp with its surfaces, and the other properties beside it. `has_key` if the user chose the member."""
        vp_entry = self.entries[vp_member]
        vp = self.read(vp_member, "vp")
        other_properties = self._properties_beside(vp_member, has_key=has_key)

        keywords = {}
        frequency = self._parameter("q_frequency", vp_entry)
        if frequency is not None and np.size(frequency) == 1:
            keywords["q_frequency"] = np.asarray(frequency).item()
        wanted = {role: members for role, members in surface_members.items() if role not in self.layout.overridden}
        surfaces = stored_surfaces.read(self.entries, wanted, vp_entry, vp)
        return {"vp": replace(vp, model_keywords=keywords, surfaces=surfaces), **other_properties}

    def _properties_beside(self, vp_member: str, *, has_key: bool) -> dict[str, FileProperty]:
        """Return the properties that lie beside vp, and that no keyword overrides."""
        vp_entry = self.entries[vp_member]
        if vp_entry.attribute_text("history").startswith("wavegpu"):
            credible = set(self.neighbours)  # in wavegpu's netCDF, a delta is Thomsen's even without an epsilon
        else:
            credible = credible_properties(self.neighbours, "vp")
        properties = {}
        for name, synonyms in PROPERTY_NAMES.items():
            if name == "vp" or name in self.layout.overridden or (name in UNCONVERTED and name not in credible):
                continue
            # In an archive, a beta is too often something else than vs.
            members = [self.neighbours[word] for word in synonyms if word in self.neighbours and word != "beta"]
            if not members:
                continue
            member = members[0]
            if member == vp_member and has_key and "c33" not in credible:  # the user said that this one is vp
                continue
            entry = self.entries[member]
            if entry.shape == vp_entry.shape or entry.size == 1:
                properties[name] = self.read(member, name)
                continue
            message = f"Its {member} has the shape {entry.shape}, unlike {vp_member}"
            if not has_key:
                raise ValueError(f"{message}. Pass {name}= in its place, or key={vp_member!r} to leave it out.")
            note(f"{message}, and is not used.")
        return properties

    def read(self, member: str, name: str) -> FileProperty:
        """Return one member as the property `name`, with its axes and its unit."""
        entry = self.entries[member]
        values = entry.read()
        if np.ma.is_masked(values):
            if not self.layout.has_topography:
                first = checks.first_where(member, np.ma.getdata(values), np.ma.getmaskarray(values))
                raise ValueError(
                    f"{first}, which marks a missing value. Fill it in, or pass topography= if it is above the ground."
                )
            values = entry.filled()
        if values.size == 1:
            stored = FileProperty(values.reshape(()))
        elif entry.is_grid:
            stored = self._orient(entry, values)
        else:
            stored = FileProperty(self.layout.arrange(values.ravel(), default_fastest="x" if self.is_npz else None))
        has_steps = stored.axes and all(axis.step for axis in stored.axes)
        if stored.values.ndim in (2, 3) and not has_steps:
            stored = replace(stored, axes=self._axes_from_parameters(entry, stored.values.ndim) or stored.axes)

        # JUDI stores the squared slowness as m, beside the grid's n, d and o.
        is_judi = bare_name(member) in ("m", "m0") and {"n", "d", "o"} <= self.neighbours.keys()
        is_called_slowness = quantity_named(_description(member, entry), name) == "slowness"
        is_slowness = is_called_slowness or (is_judi and np.nanmax(values) < 30)
        unit = archives.unit_of(member, entry, *UNIT_KINDS[name])
        return replace(stored, unit=unit, other_quantity="slowness" if is_slowness else "")

    def _parameter(self, name: str, entry: Entry) -> Any:
        """Return the few numbers called `name` that lie beside an entry or are among its attributes, or None."""
        member = self.neighbours.get(bare_name(name))
        if member is not None and not self.entries[member].is_grid:
            return self.entries[member].filled()
        return entry.attributes.get(name)

    def _orient(self, entry: Entry, values: Array) -> FileProperty:
        """Return a grid as (z, x) or (z, y, x), by the names of its dimensions or by the vectors of coordinates."""
        dimensions = [bare_name(dimension) for dimension in entry.dimensions] or [""] * values.ndim
        vectors = self._coordinate_vectors(entry, dimensions)
        labels = []
        axes = []
        for index, length in enumerate(values.shape):
            name = dimensions[index] or self._coordinate_by_length(index, values.shape, vectors)
            axis = self._axis_from_vector(name, vectors[name]) if name in vectors else FileAxis(step=0.0)
            if length > 1:
                labels.append(self._label_for(name, vectors))
                axes.append(axis)
        return self.layout.orient(values.squeeze(), labels, axes, default_fastest="x")

    def _coordinate_vectors(self, entry: Entry, dimensions: list[str]) -> dict[str, str]:
        """Return the members that may be coordinates of an entry's axes, by their bare names."""
        if self.is_npz and "spacing" in self.neighbours:  # which says all
            return {}
        vectors = {}
        for name, member in self.neighbours.items():
            if name not in _COORDINATES or not self.entries[member].is_vector:
                continue
            if name in dimensions or not stored_surfaces.is_ground(self.entries, self.neighbours, name, entry):
                vectors[name] = member
        return vectors

    def _coordinate_by_length(self, index: int, shape: tuple[int, ...], vectors: dict[str, str]) -> str:
        """Return the name of the vector that is as long as an unnamed axis, or "". A tie goes by the usual order."""
        names = [name for name, member in vectors.items() if self.entries[member].size == shape[index]]
        if len(names) == 1 and shape.count(shape[index]) == 1:
            return names[0]
        if len(shape) > 3 or self.layout.fastest == "z":
            return ""
        usual_names = AXIS_NAMES[axis_names(len(shape))[index]]
        return next((name for name in names if name in usual_names), "")

    def _label_for(self, name: str, vectors: dict[str, str]) -> str:
        """Return the label that says which way an axis points, with netCDF's attribute `positive` honoured."""
        positive = self.entries[vectors[name]].attribute_text("positive").lower() if name in vectors else ""
        if positive == "up":
            return "elevation"
        if positive == "down" and name == "z":
            return "depth"
        return _GEOGRAPHIC.get(name, name)

    def _axis_from_vector(self, name: str, member: str) -> FileAxis:
        """Return the axis through a vector of coordinates. Degrees give only its direction."""
        vector = self.entries[member]
        unit = archives.unit_of(member, vector, "length")
        positions = vector.filled().ravel()
        positions = positions.astype(np.promote_types(positions.dtype, np.float32))
        if unit is None and (name in _GEOGRAPHIC or "deg" in vector.attribute_text("units")):
            return FileAxis(step=0.0, is_reversed=bool(positions[-1] < positions[0]))
        return FileAxis.through(name, positions, unit.scale if unit else None)

    def _axes_from_parameters(self, entry: Entry, ndim: int) -> tuple[FileAxis, ...] | None:
        """Return the axes from a `spacing` and an `origin` as `Model` takes them, or from dz, dy and dx; or None."""
        spacing = self._parameter("spacing", entry)
        origin = self._parameter("origin", entry)
        scale = 1.0 if self.is_npz else None
        if spacing is None:
            steps_by_axis = [self._parameter(f"d{axis}", entry) for axis in axis_names(ndim)]
            if all(step is not None for step in steps_by_axis):
                spacing = [np.ravel(step)[0] for step in steps_by_axis]
                scale = None
        if spacing is None and origin is None:
            return None
        steps = _per_axis("spacing", spacing, ndim)
        starts = _per_axis("origin", origin, ndim)
        return tuple(
            FileAxis(checks.finite("spacing", step), checks.finite("origin", start), scale)
            for step, start in zip(steps, starts, strict=True)
        )


def _per_axis(name: str, stored: Any, ndim: int) -> tuple[Any, ...]:
    """Return a number for each axis from a stored spacing or origin. One that is not stored gives zeros."""
    numbers = checks.real_array(name, 0.0 if stored is None else stored)
    return tuple(checks.per_axis(name, numbers.squeeze().tolist(), ndim))
