"""Units in the ways that people spell them, and what a file's title lines say of them."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

FOOT = 0.3048


def _spelled(scales: dict[str, float]) -> dict[str, float]:
    return {word: scale for words, scale in scales.items() for word in words.split()}


_LENGTHS = _spelled(
    {
        "m metre metres meter meters": 1.0,
        "km kilometre kilometres kilometer kilometers": 1e3,
        "cm centimetre centimetres centimeter centimeters": 1e-2,
        "mm millimetre millimetres millimeter millimeters": 1e-3,
        "ft foot feet": FOOT,
        "usft ftus usfeet ussurveyfeet ussurveyfoot": 1200 / 3937,
        "kft kilofeet": 1e3 * FOOT,
        "yd yard yards": 3 * FOOT,
        "mi mile miles": 5280 * FOOT,
    }
)
_TIMES = _spelled(
    {
        "s sec secs second seconds": 1.0,
        "ms msec millisecond milliseconds": 1e-3,
        "us \u03bcs usec microsecond microseconds": 1e-6,
    }
)
_MASSES = _spelled({"kg kilogram kilograms": 1.0, "g gm gr gram grams": 1e-3, "t tonne tonnes": 1e3})
_VOLUMES = _spelled({"m3": 1.0, "cm3 cc ccm c3": 1e-6, "dm3 l": 1e-3})
_SHORT = {"fps": "ft/s", "mps": "m/s", "kmps": "km/s", "gcc": "g/cc", "f/s": "ft/s", "us/f": "us/ft"}
_RATIOS = (("speed", _LENGTHS, _TIMES), ("slowness", _TIMES, _LENGTHS), ("density", _MASSES, _VOLUMES))

SQUARED_SLOWNESS = "squared slowness"
SLOWNESSES = ("slowness", SQUARED_SLOWNESS)

# What messages and keywords offer, by kind.
USUAL: dict[str, tuple[str, ...]] = {"length": ("m", "km", "ft"), "time": ("s", "ms", "us")}
USUAL |= {"speed": ("m/s", "km/s", "ft/s"), "density": ("kg/m3", "g/cm3")}
USUAL |= {"slowness": ("s/m", "s/km", "us/ft", "s2/m2", "s2/km2")}


@dataclass(frozen=True)
class Unit:
    kind: str  # length, time, speed, slowness, squared slowness or density
    scale: float  # to SI
    name: str = field(default="", compare=False)


def parse(words: str, *kinds: str) -> Unit | None:
    """None unless the words are a unit, and of one of these kinds if any are named."""
    text = re.sub(r"\bper\b|_", "/", unicodedata.normalize("NFKC", words[:60]).lower().replace("\u2212", "-"))
    text = re.sub(r"[\s^*.·()\[\]{}]", "", text)
    text = re.sub(r"^(kg|g)(c?m)-3$", r"\1/\g<2>3", re.sub(r"(s|sec)-1$", r"/\1", text))
    text = re.sub(r"^s2(k?m)-2$", r"s2/\g<1>2", text)
    above, _, below = _SHORT.get(text, text).partition("/")
    found = [(kind, a[above] / b[below]) for kind, a, b in _RATIOS if above in a and below in b]
    if above[-1:] == below[-1:] == "2" and above[:-1] in _TIMES and below[:-1] in _LENGTHS:
        found.append((SQUARED_SLOWNESS, (_TIMES[above[:-1]] / _LENGTHS[below[:-1]]) ** 2))
    found += [(kind, table[text]) for kind, table in (("length", _LENGTHS), ("time", _TIMES)) if text in table]
    return next((Unit(k, float(f"{s:.15g}"), words.strip()) for k, s in found if k in kinds or not kinds), None)


def named(keyword: str, words: str | None, kind: str, *others: str) -> Unit | None:
    """The unit that a user gave, of the usual `kind` or of one of the `others`."""
    unit = parse(words, kind, *others) if isinstance(words, str) else None
    if unit is None and words is not None:
        raise ValueError(f"{keyword}={words!r} is not one of {options(kind)}.")
    return unit


def options(kind: str) -> str:
    return ", ".join(map(repr, USUAL[kind]))


def name_and_unit(cell: str) -> tuple[str, str]:
    """ "Source X (km)" and "source_x_km" are both ("sourcex", "km")."""
    cell = unicodedata.normalize("NFKC", cell[:200]).lower().strip()
    if match := re.fullmatch(r"([^(\[]*)[(\[](?:in )?([^)\]]*)[)\]]\W*", cell):
        name, unit = match.groups()
    else:
        cuts = ((cell[: gap.start()], cell[gap.end() :]) for gap in re.finditer(r"(?<=.)(?: in |[ _/,]+)", cell))
        name, unit = next((pair for pair in cuts if parse(pair[1])), (cell, ""))
    return re.sub(r"[\W_]", "", name), unit.strip()


_WORD = r"[a-z\u03bc]+"
_UNIT = re.compile(
    rf"(?<![a-z/]){_WORD}(?: ?(?:/| per ) ?{_WORD}(?:(?:\^|\*\*)?3)?|[ .*·]?(?:s|c?m)(?:\^|\*\*)?-[13])?(?![\w/])"
)
_LEAD = re.compile(r"(?:\b(?:in|units?|is|are) +|[(\[:=] *)$")
# A unit that follows only these words holds for the whole file.
_GENERAL = _spelled(
    {
        "unit coordinate coord position location distance length dimension measurement value time all are is in given "
        "of the for and line survey spread table file model data receiver source shot station geophone geometry "
        "wavelet velocity velocitie speed density grid": 0
    }
)


@dataclass(frozen=True)
class Mention:
    unit: Unit
    line: str
    subject: frozenset[str]  # the words that it is said of, in the singular
    declares: bool  # or is only mentioned, as in "a 25 ft spacing"


def mentions(lines: Iterable[str]) -> list[Mention]:
    found: list[Mention] = []
    for line in lines:
        text, since = unicodedata.normalize("NFKC", line[:500]).lower().replace("\u2212", "-"), 0
        for match in _UNIT.finditer(text):
            before, unit = text[since : match.start()], parse(match[0])
            if unit is None:
                continue
            led, compound = bool(_LEAD.search(before)), unit.kind not in ("length", "time")
            aside = bool(re.search(r"(\d|\bfrom|\bnot) *$", before))
            declares = not aside and (led or compound or (len(match[0]) > 1 and match[0] == text.strip()))
            if since and re.fullmatch(r"\W*or(?: in)?\W*", before):  # neither of two alternatives is declared
                found[-1], declares = replace(found[-1], declares=False), False
            if declares or unit.scale == FOOT or (compound and "from" not in before):
                words = re.findall(r"[a-z]+", re.split(r"[;.] ", before)[-1])
                subject = frozenset(word.removesuffix("s") if len(word) > 2 else word for word in words)
                found.append(Mention(unit, line.strip()[:60], subject, declares))
                since = match.end()
    return found


def declared(
    said: Iterable[Mention], kind: str, names: Collection[str], others: Collection[str]
) -> tuple[Unit | None, Mention | None]:
    """The unit of the quantity with these `names`; or else a mention of one that is not SI, and may be meant for it.

    `others` are the names of the file's other quantities.
    """
    said = [m for m in said if m.unit.kind == kind and (m.subject & {*names} or not m.subject & {*others})]
    own = [m for m in said if m.declares and m.subject & {*names} and m.subject <= {*_GENERAL, *names, *others}]
    general = [m for m in said if m.declares and (kind in ("speed", "density") or m.subject <= _GENERAL.keys())]
    own = own or [m for m in general if m.subject & {*names}]
    found = {mention.unit for mention in own or general}
    return (found.pop(), None) if len(found) == 1 else (None, next((m for m in said if m.unit.scale != 1), None))
