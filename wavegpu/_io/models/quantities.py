"""Which quantity a file's own words say that it holds, so that one is not taken for another."""

import re
from collections.abc import Sequence

from wavegpu._io import units
from wavegpu._io.models.field import NUMBERS

# Patterns for whole words, in text that has been put in lower case with blanks between its words.
_WORDS = {
    "slowness": "slowness(es)?|sloth",
    "vp": "vp|pvel(ocity)?|velp|p ?(wave|velocity|vel|speed)",
    "vs": "vs|svel(ocity)?|s ?(wave|velocity|vel|speed)|shear",
    "rho": "rho|rhob|dens|density|densities",
    **{name: name for name in NUMBERS},
    "Q": "q",
    "impedance": "impedance",
    "porosity": "porosity",
}
_ANY_SPEED = "velocity|velocities|vel|speed"
_SUBJECT = re.compile(r"\W*(bulk |squared )?(density|rho|vs|s.wave|shear|slowness)\b", re.IGNORECASE)


def quantity_named(words: str, expected: str) -> str | None:
    """The quantity that a name or a label gives, such as "rho" for "Density_true". None if it gives none.

    Where the words name several, a slowness comes first, and then the `expected` one.
    """
    words = re.sub(r"['\u2019/]s\b", "", words)  # that of "km/s" is no S wave
    parts = re.findall(r"[a-z]+\d\d\b|[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", words[:400]).lower())
    text = " ".join(part if part in _WORDS else part.rstrip("0123456789") for part in parts)
    named = [quantity for quantity, pattern in _WORDS.items() if re.search(rf"\b({pattern})\b", text)]
    if not {"vp", "vs"} & {*named} and re.search(rf"\b({_ANY_SPEED})\b", text):
        named.append(expected if expected in ("vp", "vs") else "a speed")
    return next((quantity for quantity in ("slowness", expected, *named) if quantity in named), None)


def other_than_vp(words: str) -> str:
    """The quantity that a label gives, or "" if that may be vp."""
    quantity = quantity_named(words, "vp")
    return "" if quantity in (None, "vp") else str(quantity)


def in_titles(name: str, titles: Sequence[str]) -> str:
    """What a file's titles say that it holds in the place of vp. Prose mentions many things, so they must be plain.

    That is a title which starts with the quantity, or gives a density's unit, in a file that mentions no P speed.
    """
    quantities = {other_than_vp(title) for title in titles if _SUBJECT.match(title)}
    quantities |= {"rho" for mention in units.mentions(titles) if mention.declares and mention.unit.kind == "density"}
    if name != "vp" or any(quantity_named(title, "vp") == "vp" for title in titles):
        return ""
    return min(quantities - {""}, default="")
