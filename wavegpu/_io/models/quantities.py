"""Which quantity a file's labels and titles say that it holds, and in what unit, so that none is taken for another."""

import re
from collections.abc import Sequence

from wavegpu._io import units
from wavegpu._io.formats import note
from wavegpu._io.models.names import PROPERTY_NAMES, SPECIFIC_NAMES, UNCONVERTED, UNIT_KINDS

# For each quantity, a pattern for whole words in lower case with blanks between them.
_PATTERNS = {
    "slowness": "slowness(es)?|sloth",
    "vp": "vp|pvel(ocity)?|velp|p ?(wave|velocity|vel|speed)",
    "vs": "vs|svel(ocity)?|s ?(wave|velocity|vel|speed)|shear",
    "rho": "rho|rhob|dens|density|densities",
    **{name: name for name in UNCONVERTED},
    "Q": "q",
    "impedance": "impedance",
    "porosity": "porosity",
}
_ANY_SPEED = "velocity|velocities|vel|speed"
_STARTS_WITH_OTHER_QUANTITY = re.compile(r"\W*(bulk |squared )?(density|rho|vs|s.wave|shear|slowness)\b", re.IGNORECASE)


def quantity_named(label: str, expected: str) -> str | None:
    """Return the quantity that a name or a label gives, such as "rho" for "Density_true", or None.

    Where it names several, a slowness comes first, and then the `expected` one.
    """
    text = _as_words(label)
    quantities = [quantity for quantity, pattern in _PATTERNS.items() if re.search(rf"\b({pattern})\b", text)]
    if "vp" not in quantities and "vs" not in quantities and re.search(rf"\b({_ANY_SPEED})\b", text):
        quantities.append(expected if expected in ("vp", "vs") else "a speed")
    return next((quantity for quantity in ("slowness", expected, *quantities) if quantity in quantities), None)


def _as_words(label: str) -> str:
    """Return a label as words in lower case: "trueDensity_01" gives "true density". Stiffnesses keep their digits."""
    label = re.sub(r"['\u2019/]s\b", "", label)  # the s of "km/s" is no S wave
    label = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", label[:400]).lower()
    words = re.findall(r"[a-z]+\d\d\b|[a-z]+", label)
    return " ".join(word if word in _PATTERNS else word.rstrip("0123456789") for word in words)


def other_than_vp(label: str) -> str:
    """Return the quantity that a label gives, or "" if that may be vp."""
    quantity = quantity_named(label, "vp")
    return "" if quantity is None or quantity == "vp" else quantity


def other_quantity_in_titles(name: str, titles: Sequence[str]) -> str:
    """Return what a file's titles say that it holds in the place of vp, or "". Only a file for vp is checked.

    Prose mentions many things. So a title counts only if it starts with the quantity or declares a density's unit, and
    only in a file whose titles mention no P speed.
    """
    if name != "vp" or any(quantity_named(title, "vp") == "vp" for title in titles):
        return ""
    quantities = {other_than_vp(title) for title in titles if _STARTS_WITH_OTHER_QUANTITY.match(title)}
    if any(mention.declares and mention.unit.kind == "density" for mention in units.mentions(titles)):
        quantities.add("rho")
    return min(quantities - {""}, default="")


def unit_in_titles(name: str, titles: Sequence[str]) -> units.Unit | None:
    """Return the unit that a file's titles declare for a property, or None. One that they only mention gets a note."""
    unit, unclear = units.in_titles(titles, UNIT_KINDS[name][0], PROPERTY_NAMES[name], SPECIFIC_NAMES)
    if unclear:
        note(f"{unclear.line!r} mentions {unclear.unit.name}, and that alone does not convert {name}. Check its unit.")
    return unit
