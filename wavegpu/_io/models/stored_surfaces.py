"""Finding and reading the ground and the horizons that an archive holds beside its model."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import archives
from wavegpu._io.archives import Entry, bare_name, group_of
from wavegpu._io.models.contents import AxisMove, FileProperty, FileSurface, VerticalSense
from wavegpu._io.models.heights import sense_in
from wavegpu._io.models.names import AXIS_NAMES, PROPERTY_NAMES, UPWARD_NAMES

_GROUND_NAMES = ("topography", "topo", "ground")
_HORIZON_NAME = re.compile(r"horizons?\d*")
_MOST_LEVEL_HORIZONS = 30  # a longer vector is no list of depths, but one horizon that does not fit the model


def _is_horizon(member: str) -> bool:
    """Return whether a member is called a horizon, or lies in a group, a struct or a cell array of them."""
    return any(_HORIZON_NAME.fullmatch(bare_name(part)) for part in member.split("/"))


def is_named_as_surface(member: str) -> bool:
    return bare_name(member) in _GROUND_NAMES or _is_horizon(member)


def is_ground(entries: Mapping[str, Entry], neighbours: Mapping[str, str], name: str, vp_entry: Entry) -> bool:
    """Return whether the entry with a `name` such as "elevation" is the ground, and not vp's vertical coordinate.

    `neighbours` are the members beside vp, by their bare names.
    """
    entry = entries[neighbours[name]]
    if name not in UPWARD_NAMES or name in map(bare_name, vp_entry.dimensions) or entry.problem or entry.size == 1:
        return False
    vp_shape = [length for length in vp_entry.shape if length > 1]
    if len(vp_shape) == 3:
        return entry.long_axis_count == 2
    if not entry.is_vector or entry.size not in vp_shape:
        return False
    has_depth_axis = any(other in neighbours for other in AXIS_NAMES["z"] if other not in UPWARD_NAMES)
    if has_depth_axis:
        return True
    steps = np.diff(entry.filled().ravel().astype(float))
    if not ((steps > 0).all() or (steps < 0).all()):  # as a coordinate would
        return True
    x_lengths = [entries[neighbours[other]].size for other in AXIS_NAMES["x"] if other in neighbours]
    if not x_lengths and entry.size != vp_shape[0]:
        raise ValueError(
            f"Its {neighbours[name]} may be the ground, or the vertical axis of an array that is stored as (x, z). "
            "Store a vector x beside it, which tells."
        )
    return entry.size in x_lengths and vp_shape[0] != vp_shape[-1]


def members_of(entries: Mapping[str, Entry], vp_member: str, groups: Sequence[str]) -> dict[str, list[str]]:
    """Return the members that are the "topography" and the "horizons" of a model. A role without any is left out.

    They lie in one of the `groups` that lead to `vp_member`, or in a group that holds no other model.
    """
    other_models = {group_of(member) for member in entries if bare_name(member) in PROPERTY_NAMES["vp"]} - {*groups}
    foreign_prefixes = tuple(f"{group}/" for group in other_models)
    members = [member for member in entries if member != vp_member and not member.startswith(foreign_prefixes)]

    grounds = [member for name in _GROUND_NAMES for member in members if bare_name(member) == name]
    if not grounds:
        neighbours = {bare_name(member): member for member in members if group_of(member) in groups}
        vp_entry = entries[vp_member]
        grounds = [member for name, member in neighbours.items() if is_ground(entries, neighbours, name, vp_entry)]
    grounds.sort(key=lambda member: group_of(member) != groups[-1])  # one in vp's group comes first

    horizons = [member for member in members if _is_horizon(member) and member not in grounds]
    # netCDF numbers a stack of horizons by a coordinate that may be called "horizon" too.
    dimensions = {dimension.strip("/") for member in horizons for dimension in entries[member].dimensions}
    horizons = [member for member in horizons if member not in dimensions and entries[member].size]
    horizons.sort(key=lambda member: re.sub(r"\d+", lambda number: number[0].zfill(9), member))  # 2 before 10
    members_by_role = {"topography": grounds[:1], "horizons": horizons}
    return {role: role_members for role, role_members in members_by_role.items() if role_members}


def read(
    entries: Mapping[str, Entry], members_by_role: Mapping[str, list[str]], vp_entry: Entry, vp: FileProperty
) -> list[FileSurface]:
    """Return the surfaces in these members, transposed and mirrored as `vp_entry` was to make `vp`."""
    surfaces = []
    for role, members in members_by_role.items():
        for member in members:
            entry = entries[member]
            unit = archives.unit_of(member, entry, "length")
            stack = _split_into_surfaces(entry, vp_entry, vp, may_be_many=role == "horizons")
            if not stack:
                raise ValueError(
                    f"Its {member} has the shape {entry.shape}, and the model has {vp.values.shape[1:]} columns. Give "
                    f"one z for each, or pass {role}= in its place."
                )
            sense = _sense_of(member, entry)
            surfaces += [FileSurface(role, values, sense, unit.scale if unit else None, member) for values in stack]
    return surfaces


def _sense_of(member: str, entry: Entry) -> VerticalSense:
    """Return which way a surface's values point: by netCDF's attribute `positive`, or else by its names."""
    positive = entry.attribute_text("positive").lower()
    if positive == "up":
        return VerticalSense.UP
    if positive == "down":
        return VerticalSense.DOWN
    name = bare_name(member)
    sense = sense_in([name, entry.attribute_text("long_name", "standard_name")])
    if sense is VerticalSense.UNSTATED and name in ("topography", "horizons"):  # which in `Model` are z
        return VerticalSense.CALLED_Z
    return sense


def _split_into_surfaces(entry: Entry, vp_entry: Entry, vp: FileProperty, *, may_be_many: bool) -> list[Array]:
    """Return each surface in an entry, as one number or in the shape of the model's columns; or [] if none fits."""
    values = entry.filled().astype(float).squeeze()
    column_shape = vp.values.shape[1:]
    moves = vp.orientation[1:] or tuple(AxisMove(axis, is_mirrored=False) for axis in range(1, vp.values.ndim))
    for order in _possible_orders(entry, vp_entry, moves):
        has_column_shape = tuple(values.shape[axis] for axis in order) == column_shape
        if has_column_shape and (may_be_many or values.ndim == len(column_shape)):
            stack = np.moveaxis(values, order, range(-len(order), 0)).reshape(-1, *column_shape)
            mirrored_axes = tuple(axis for axis, move in enumerate(moves, 1) if move.is_mirrored)
            return list(np.flip(stack, mirrored_axes))
    are_level = values.ndim == 0 or (may_be_many and values.ndim == 1 and len(values) <= _MOST_LEVEL_HORIZONS)
    return [np.asarray(level) for level in values.ravel()] if are_level else []


def _possible_orders(entry: Entry, vp_entry: Entry, moves: Sequence[AxisMove]) -> list[list[int]]:
    """Return which axes of a surface's squeezed array may be the model's (y and) x, the likeliest first.

    `moves` say which axes of vp's array those were.
    """
    dimensions = _long_dimensions(entry)
    vp_dimensions = _long_dimensions(vp_entry)
    wanted = [vp_dimensions[move.file_axis] for move in moves if move.file_axis < len(vp_dimensions)]
    if len(wanted) == len(moves) and all(name and name in dimensions for name in wanted):
        return [[dimensions.index(name) for name in wanted]]
    # Without names, the axes are in vp's order, or else transposed. One that counts surfaces comes first, or else last.
    vp_order = np.argsort(np.argsort([move.file_axis for move in moves]))
    extra_axes = entry.long_axis_count - len(moves)
    if extra_axes not in (0, 1):
        return []
    return [list(order + shift) for order in (vp_order, vp_order[::-1]) for shift in (extra_axes, 0)]


def _long_dimensions(entry: Entry) -> list[str]:
    """Return the names of an entry's axes that are longer than 1, or [] if the format names none."""
    return [name for name, length in zip(entry.dimensions, entry.shape, strict=False) if length > 1]
