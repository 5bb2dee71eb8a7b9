"""What files call the properties and the axes of a model."""

from collections.abc import Iterable

from wavegpu._descriptions.anisotropy import REQUIRED_STIFFNESSES, STIFFNESSES, THOMSEN
from wavegpu._descriptions.model import QUALITIES
from wavegpu._io import units

UNCONVERTED = (*QUALITIES, *THOMSEN, *STIFFNESSES)  # the properties that are taken as they are, whatever their unit

# The names of each property and each axis, in order of preference, as `units.name_and_unit` returns them.
PROPERTY_NAMES = {
    "vp": ("vp", "pvelocity", "pvel", "velp", "pwavevelocity", "pwave", "alpha", "velocity", "vel", "speed", "v", "c"),
    "vs": ("vs", "svelocity", "svel", "vels", "swavevelocity", "swave", "shearvelocity", "beta"),
    "rho": ("rho", "density", "dens", "den", "rhob"),
    **{name: (name,) for name in UNCONVERTED},
}
UPWARD_NAMES = ("elevation", "elev", "height", "altitude")  # of a vertical axis that points up
AXIS_NAMES = {
    "z": ("z", "depth", "dept", "tvd", "vertical", *UPWARD_NAMES),
    "y": ("y", "northing", "north"),
    "x": ("x", "easting", "east", "distance", "lateral", "position", "offset", "midpoint", "horizontal", "cdp", "cmp"),
}
COORDINATE_NAMES = {name for names in AXIS_NAMES.values() for name in names}
# The names that by themselves tell which property or axis is meant.
_VAGUE_NAMES = {"velocity", "speed", *THOMSEN[1:]}
SPECIFIC_NAMES = ({name for names in PROPERTY_NAMES.values() for name in names} | COORDINATE_NAMES) - _VAGUE_NAMES

# The kinds of unit that each property may be stored in, the usual one first.
UNIT_KINDS: dict[str, tuple[str, ...]] = {
    "vp": ("speed", *units.SLOWNESSES),
    "vs": ("speed", *units.SLOWNESSES),
    "rho": ("density",),
    **dict.fromkeys(UNCONVERTED, ("number",)),
}


def credible_properties(names_in_file: Iterable[str], requested: str) -> set[str]:
    """Return those of a file's names that can be believed to mean the property of that name.

    Without an epsilon, a delta or a gamma is something else, and so are stiffnesses without all the needed ones. The
    property that is `requested` from the file is always believed.
    """
    names = set(names_in_file)
    doubtful: set[str] = set()
    if "epsilon" not in names:
        doubtful.update(THOMSEN)
    if not names.issuperset(REQUIRED_STIFFNESSES):
        doubtful.update(STIFFNESSES)
    return names - (doubtful - {requested})
