"""The ground and the horizons that an archive holds beside its model."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import archives
from wavegpu._io.archives import Entry, bare_name
from wavegpu._io.models.field import AXES, PROPERTIES, UPWARDS, Field, Surface
from wavegpu._io.models.heights import direction_in

_GROUND = ("topography", "topo", "ground")
_HORIZON = re.compile(r"horizons?\d*")


def _is_horizon(member: str) -> bool:
    """Whether it is called a horizon, or lies in a group, a struct or a cell array of them."""
    return any(_HORIZON.fullmatch(bare_name(part)) for part in member.split("/"))


def is_named_as_surface(member: str) -> bool:
    return bare_name(member) in _GROUND or _is_horizon(member)


def is_ground(entries: Mapping[str, Entry], beside: Mapping[str, str], word: str, volume: Entry) -> bool:
    """Whether an entry with a name such as "elevation" holds the ground, and not the coordinates of an axis."""
    entry = entries[beside[word]]
    if word not in UPWARDS or word in map(bare_name, volume.dimensions) or entry.problem or entry.size == 1:
        return False
    lengths = [n for n in volume.shape if n > 1]
    if len(lengths) == 3:
        return entry.is_grid and sum(n > 1 for n in entry.shape) == 2
    if not entry.is_vector or entry.size not in lengths:
        return False
    if any(other in beside for other in AXES["z"] if other not in UPWARDS):
        return True
    steps = np.diff(entry.filled().ravel().astype(float))
    if not ((steps > 0).all() or (steps < 0).all()):
        return True
    across = [entries[beside[other]].size for other in AXES["x"] if other in beside]
    if not across and entry.size != lengths[0]:
        raise ValueError(
            f"Its {beside[word]} may be the ground, or the vertical axis of an array that is stored as (x, z). Store a "
            "vector x beside it, which tells."
        )
    return entry.size in across and lengths[0] != lengths[-1]


def members_of(entries: Mapping[str, Entry], chosen: str, folders: Sequence[str]) -> dict[str, list[str]]:
    """The members that are the "topography" and the "horizons" of the model whose vp is the member `chosen`.

    They lie in one of `folders`, which lead to vp, or in a group that holds no model of its own.
    """
    models = {member.rpartition("/")[0] for member in entries if bare_name(member) in PROPERTIES["vp"]} - {*folders}
    members = [member for member in entries if not any(member.startswith(f"{folder}/") for folder in models)]
    members = [member for member in members if member != chosen]
    beside = {bare_name(member): member for member in members if member.rpartition("/")[0] in folders}
    grounds = [member for word in _GROUND for member in members if bare_name(member) == word]
    grounds = grounds or [beside[word] for word in beside if is_ground(entries, beside, word, entries[chosen])]
    grounds.sort(key=lambda member: member.rpartition("/")[0] != folders[-1])
    horizons = [member for member in members if _is_horizon(member) and member not in grounds]
    counters = {dimension.strip("/") for member in horizons for dimension in entries[member].dimensions}
    horizons = [member for member in horizons if member not in counters]
    horizons.sort(key=lambda member: re.sub(r"\d+", lambda number: number[0].zfill(9), member))
    surfaces = {"topography": grounds[:1], "horizons": [member for member in horizons if entries[member].size]}
    return {role: found for role, found in surfaces.items() if found}


def read(entries: Mapping[str, Entry], members: Mapping[str, list[str]], volume: Entry, vp: Field) -> list[Surface]:
    """The surfaces, turned and mirrored as the entry `volume` was to make `vp`."""
    surfaces = []
    for role, member in ((role, member) for role, names in members.items() for member in names):
        entry, name = entries[member], bare_name(member)
        unit, values = archives.unit_of(member, entry, "length"), entry.filled().astype(float)
        direction = entry.words("positive").lower()
        if direction not in ("up", "down"):
            direction = direction_in([name, entry.words("long_name", "standard_name")])
        # Under the names of `Model`'s own keywords, a surface is a z.
        direction = direction or ("z" if name in ("topography", "horizons") else "")
        arranged = list(_as_columns(values, entry, volume, vp, role == "horizons"))
        if not arranged:
            raise ValueError(
                f"Its {member} has the shape {entry.shape}, and the model has {vp.values.shape[1:]} columns. Give one "
                f"z for each, or pass {role}= in its place."
            )
        surface = Surface(role, np.zeros(()), direction, unit.scale if unit else None, member)
        surfaces += [replace(surface, values=one) for one in arranged]
    return surfaces


def _as_columns(values: Array, entry: Entry, volume: Entry, vp: Field, may_be_many: bool) -> Iterator[Array]:
    """Each surface in the values, as one number or in the order of the model's columns. None if they do not fit."""
    columns = vp.values.shape[1:]
    dimensions = [name for name, n in zip(entry.dimensions, values.shape, strict=False) if n > 1]
    values = values.squeeze()
    # For each of the model's horizontal axes: which of the volume's it was, and whether it was mirrored.
    taken = vp.orientation[1:] or tuple((a + 1, False) for a in range(len(columns)))
    names = [name for name, n in zip(volume.dimensions, volume.shape, strict=False) if n > 1]
    wanted = [names[a] for a, _ in taken if a < len(names)]
    if len(wanted) == len(columns) and all(name and name in dimensions for name in wanted):
        orders = [[dimensions.index(name) for name in wanted]]
    else:  # in the volume's order, with any count of surfaces first or last; or else transposed, if only that fits
        ranks = np.argsort(np.argsort([a for a, _ in taken]))
        extra = values.ndim - len(columns)
        orders = [list(order + first) for order in (ranks, ranks[::-1]) for first in (extra, 0) if extra in (0, 1)]
    for order in orders:
        if tuple(values.shape[a] for a in order) == columns and (may_be_many or values.ndim == len(columns)):
            stack = np.moveaxis(values, order, range(-len(order), 0)).reshape(-1, *columns)
            yield from np.flip(stack, tuple(a for a, (_, mirrored) in enumerate(taken, 1) if mirrored))
            return
    if values.ndim == 0 or (may_be_many and values.ndim == 1 and len(values) <= 30):  # level ones
        yield from map(np.asarray, values.ravel())
