"""Units as people spell them: by themselves, in the name of a column, or in a file's title lines."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

FOOT = 0.3048  # metres


def _by_spelling(scales: dict[str, float]) -> dict[str, float]:
    """Return the scale of each single spelling, from keys that list several with blanks between them."""
    return {spelling: scale for spellings, scale in scales.items() for spelling in spellings.split()}


_LENGTHS = _by_spelling(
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
_TIMES = _by_spelling(
    {
        "s sec secs second seconds": 1.0,
        "ms msec millisecond milliseconds": 1e-3,
        "us \u03bcs usec microsecond microseconds": 1e-6,
    }
)
_MASSES = _by_spelling({"kg kilogram kilograms": 1.0, "g gm gr gram grams": 1e-3, "t tonne tonnes": 1e3})
_VOLUMES = _by_spelling({"m3": 1.0, "cm3 cc ccm c3": 1e-6, "dm3 l": 1e-3})
_ABBREVIATIONS = {"fps": "ft/s", "mps": "m/s", "kmps": "km/s", "gcc": "g/cc", "f/s": "ft/s", "us/f": "us/ft"}
# The numerators and the denominators of each kind of unit that is a ratio.
_RATIOS = {"speed": (_LENGTHS, _TIMES), "slowness": (_TIMES, _LENGTHS), "density": (_MASSES, _VOLUMES)}

SQUARED_SLOWNESS = "squared slowness"
SLOWNESSES = ("slowness", SQUARED_SLOWNESS)

# The units of each kind that messages suggest. The first is SI.
USUAL: dict[str, tuple[str, ...]] = {
    "length": ("m", "km", "ft"),
    "time": ("s", "ms", "us"),
    "speed": ("m/s", "km/s", "ft/s"),
    "density": ("kg/m3", "g/cm3"),
    "slowness": ("s/m", "s/km", "us/ft", "s2/m2", "s2/km2"),
}


@dataclass(frozen=True)
class Unit:
    """A unit of measure. Two spellings of one unit are equal."""

    kind: str  # length, time, speed, slowness, squared slowness or density
    scale: float  # the factor to SI
    name: str = field(default="", compare=False)  # as it was spelled


def parse(spelling: str, *kinds: str) -> Unit | None:
    """Return the unit that is spelled so, or None. If any `kinds` are named, it must be of one of them."""
    for kind, scale in _meanings(_standard_spelling(spelling)):
        if kind in kinds or not kinds:
            return Unit(kind, float(f"{scale:.15g}"), spelling.strip())  # rounded, so that equal units compare equal
    return None


def _standard_spelling(spelling: str) -> str:
    """Return a unit in lower case and with "/" for division: "Km per s" and "km.s^-1" both become "km/s"."""
    text = _lower_case(spelling[:60])
    text = re.sub(r"\bper\b|_", "/", text)
    text = re.sub(r"[\s^*.·()\[\]{}]", "", text)
    text = re.sub(r"(s|sec)-1$", r"/\1", text)
    text = re.sub(r"^(kg|g)(c?m)-3$", r"\1/\g<2>3", text)
    text = re.sub(r"^s2(k?m)-2$", r"s2/\g<1>2", text)
    return _ABBREVIATIONS.get(text, text)


def _lower_case(text: str) -> str:
    """Return text in lower case, with ordinary digits for superscripts and an ordinary minus."""
    return unicodedata.normalize("NFKC", text).lower().replace("\u2212", "-")


def _meanings(spelling: str) -> Iterator[tuple[str, float]]:
    """Yield the kind and the scale of each unit that a standard spelling may stand for."""
    numerator, _, denominator = spelling.partition("/")
    for kind, (numerators, denominators) in _RATIOS.items():
        if numerator in numerators and denominator in denominators:
            yield kind, numerators[numerator] / denominators[denominator]
    if numerator.endswith("2") and denominator.endswith("2"):
        time = numerator[:-1]
        length = denominator[:-1]
        if time in _TIMES and length in _LENGTHS:
            yield SQUARED_SLOWNESS, (_TIMES[time] / _LENGTHS[length]) ** 2
    if spelling in _LENGTHS:
        yield "length", _LENGTHS[spelling]
    if spelling in _TIMES:
        yield "time", _TIMES[spelling]


def from_keyword(keyword: str, spelling: str | None, kind: str, *other_kinds: str) -> Unit | None:
    """Return the unit that a user passed as `keyword`, or None if they passed none. An error suggests `kind`."""
    if spelling is None:
        return None
    unit = parse(spelling, kind, *other_kinds) if isinstance(spelling, str) else None
    if unit is None:
        raise ValueError(f"{keyword}={spelling!r} is not one of {options(kind)}.")
    return unit


def options(kind: str) -> str:
    """Return the usual units of a kind as a list for a message."""
    return ", ".join(map(repr, USUAL[kind]))


class Heading(NamedTuple):
    """The name and the unit of a column, an array or an axis."""

    name: str  # in lower case, without blanks or punctuation
    unit: str  # as it is spelled, or ""


def name_and_unit(cell: str) -> Heading:
    """Return the name and the unit in a heading: "Source X (km)" and "source_x_km" both give ("sourcex", "km")."""
    cell = unicodedata.normalize("NFKC", cell[:200]).lower().strip()
    name, unit = _split_off_unit(cell)
    return Heading(re.sub(r"[\W_]", "", name), unit.strip())


def _split_off_unit(cell: str) -> tuple[str, str]:
    """Return a heading's two parts. Anything in brackets counts as its unit, and without them only a known unit."""
    if bracketed := re.fullmatch(r"([^(\[]*)[(\[](?:in )?([^)\]]*)[)\]]\W*", cell):
        return bracketed[1], bracketed[2]
    for gap in re.finditer(r"(?<=.)(?: in |[ _/,]+)", cell):
        if parse(cell[gap.end() :]):
            return cell[: gap.start()], cell[gap.end() :]
    return cell, ""


_WORD = r"[a-z\u03bc]+"
# What may be a unit in a sentence: a word, a ratio such as "kg/m^3", or a product such as "m s-1".
_POSSIBLE_UNIT = re.compile(
    rf"(?<![a-z/]){_WORD}(?: ?(?:/| per ) ?{_WORD}(?:(?:\^|\*\*)?3)?|[ .*·]?(?:s|c?m)(?:\^|\*\*)?-[13])?(?![\w/])"
)
_INTRODUCES_A_UNIT = re.compile(r"(?:\b(?:in|units?|is|are) +|[(\[:=] *)$")
# A unit that follows only these words holds for the whole file. They are without a final s.
_GENERAL_WORDS = frozenset(
    re.findall(
        r"\w+",
        "unit coordinate coord position location distance length dimension measurement value time all are is in given "
        "of the for and line survey spread table file model data receiver source shot station geophone geometry "
        "wavelet velocity velocitie speed density grid",
    )
)


@dataclass(frozen=True)
class Mention:
    """A unit that occurs in a title line."""

    unit: Unit
    line: str  # the start of that line, for messages
    subject: frozenset[str]  # the words of the sentence before the unit, without a final s
    declares: bool  # true for "depths in ft", and false for a passing remark such as "a 25 ft spacing"


def _mentions_in(line: str) -> list[Mention]:
    text = _lower_case(line[:500])
    line_mentions: list[Mention] = []
    previous_end = 0
    for match in _POSSIBLE_UNIT.finditer(text):
        unit = parse(match[0])
        if unit is None:
            continue
        before = text[previous_end : match.start()]
        is_ratio = unit.kind not in ("length", "time")  # which, unlike "m" or "s", is hardly ever anything but a unit
        is_whole_line = len(match[0]) > 1 and match[0] == text.strip()
        is_in_passing = bool(re.search(r"(\d|\bfrom|\bnot) *$", before))
        declares = not is_in_passing and (bool(_INTRODUCES_A_UNIT.search(before)) or is_ratio or is_whole_line)
        if line_mentions and re.fullmatch(r"\W*or(?: in)?\W*", before):  # neither of two alternatives is declared
            line_mentions[-1] = replace(line_mentions[-1], declares=False)
            declares = False
        if declares or unit.scale == FOOT or (is_ratio and "from" not in before):
            sentence = re.split(r"[;.] ", before)[-1]
            subject = frozenset(map(_without_final_s, re.findall(r"[a-z]+", sentence)))
            line_mentions.append(Mention(unit, line.strip()[:60], subject, declares))
            previous_end = match.end()
    return line_mentions


def _without_final_s(word: str) -> str:
    return word.removesuffix("s") if len(word) > 2 else word


def mentions(titles: Iterable[str]) -> list[Mention]:
    """Return the units that title lines declare, and any feet, speeds or densities that they name in passing."""
    return [mention for title in titles for mention in _mentions_in(title)]


class TitleUnit(NamedTuple):
    """What a file's titles say about the unit of one quantity."""

    unit: Unit | None  # if they declare exactly one
    unclear: Mention | None  # otherwise, a mention of a unit that is not SI and may be meant for the quantity


def in_titles(titles: Iterable[str], kind: str, names: Collection[str], other_names: Collection[str]) -> TitleUnit:
    """Return the unit of this `kind` that title lines declare for the quantity that goes by any of `names`.

    `other_names` are those of the file's other quantities. "Depth in ft" comes before "All coordinates in km".
    """
    name_set = set(names)
    other_name_set = set(other_names)
    relevant = [
        mention
        for mention in mentions(titles)
        if mention.unit.kind == kind and (mention.subject & name_set or not mention.subject & other_name_set)
    ]
    declarations = [mention for mention in relevant if mention.declares]
    known_words = _GENERAL_WORDS | name_set | other_name_set
    specific = [mention for mention in declarations if mention.subject & name_set and mention.subject <= known_words]
    general = [mention for mention in declarations if kind in ("speed", "density") or mention.subject <= _GENERAL_WORDS]
    specific = specific or [mention for mention in general if mention.subject & name_set]
    declared_units = {mention.unit for mention in specific or general}
    if len(declared_units) == 1:
        return TitleUnit(declared_units.pop(), None)
    return TitleUnit(None, next((mention for mention in relevant if mention.unit.scale != 1), None))
