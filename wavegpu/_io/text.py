"""Text as people save it: in any common encoding, with any line ends, and with either decimal mark."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from wavegpu._basics import checks
from wavegpu._io.formats import require_room

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark} ']\d{{3}})+") for mark in ",."}
_DIGIT = re.compile(r"\d")
_OTHER = {".": ",", ",": "."}


def read_text(path: Path) -> str:
    require_room(6 * path.stat().st_size)
    return decoded(path.read_bytes())


def decoded(raw: bytes, lenient: bool = False) -> str:
    """With "\\n" between lines. What is not Unicode is read as Windows-1252, in which all digits are the same."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    zeros = [raw[start:400:2].count(0) for start in (0, 1)]
    if encoding == "utf-8" and max(zeros) > 10 * min(zeros) and max(zeros) > min(len(raw), 400) / 4:
        encoding = "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(f"It starts as {encoding.upper()} text, but is damaged or cut short.") from None
        text = raw.decode("cp1252", "replace")
    text = text.rstrip("\0\x1a")
    if text.count("\0") > len(text) / 50 and not lenient:
        raise ValueError("It is binary, not text. Save a spreadsheet as CSV first.")
    text = text.replace("\0", "\ufffd").replace("\ufeff", "").replace("\u200b", "")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _tidied(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip().lower().lstrip("'")
    text = text.translate({0x2212: "-", 0x2013: "-", 0x2019: "'", ord("d"): "e"})
    return f"-{text[:-1]}" if text.endswith("-") else text  # as accounting programs write it


def number(cell: str, decimal: str) -> float | None:
    """None unless the cell is one number with this decimal mark. Digits may be grouped in threes."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    whole, mark, rest = _tidied(cell).partition(decimal)
    if _GROUPED[_OTHER[decimal]].fullmatch(whole):
        whole = re.sub(r"[., ']", "", whole)
    text = f"{whole}{'.' * len(mark)}{rest}"
    return float(text) if _PLAIN.fullmatch(text) and _OTHER[decimal] not in whole else None


def is_number(cell: str) -> bool:
    return bool(_DIGIT.search(cell)) and (number(cell, ".") is not None or number(cell, ",") is not None)


def either(cell: str) -> float | None:
    """For counts and labels, in which the decimal mark hardly matters."""
    return number(cell, "," if "," in cell and "." not in cell else ".")


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str, given: str | None) -> str:
    """The mark that some cell proves. `cells` come with their line numbers."""
    if given is not None:
        return checks.choice("decimal", given, ".,")
    doubtful = None
    for line, cell in cells:
        if "," not in cell and "." not in cell:
            continue
        point, comma = number(cell, "."), number(cell, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
        if point != comma and ("," in cell or delimiter == ";"):
            doubtful = doubtful or f"On line {line}, {cell!r} could be {point:g} or {comma:g}."
    if doubtful:
        raise ValueError(f"{doubtful} Say which mark is the decimal one, with decimal='.' or decimal=','.")
    return "."
