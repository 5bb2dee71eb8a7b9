"""Reading text files, and the numbers in them, which may have a decimal point or a decimal comma."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from wavegpu._basics import checks
from wavegpu._io.formats import require_room

_ENCODINGS = ["utf_8", "utf_16", "cp1252"]
_NOT_TEXT = "It is binary, not text, or has an encoding that is not read. Save a spreadsheet as CSV, and text as UTF-8."
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.ASCII)
# By decimal mark: the mark that may then separate the thousands, and a whole number that is written so.
_THOUSANDS_MARK = {".": ",", ",": "."}
_GROUPED_DIGITS = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark} ']\d{{3}})+") for decimal, mark in _THOUSANDS_MARK.items()
}
_DIGIT = re.compile(r"\d")
# A typographic minus, dash and apostrophe, and Fortran's exponent.
_TO_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "d": "e"})


def read_text(path: Path) -> str:
    """Return the contents of a text file, with "\\n" between its lines."""
    require_room(6 * path.stat().st_size)
    return decode(path.read_bytes())


def decode(raw: bytes, *, allow_nulls: bool = False) -> str:
    """Return the text in UTF-8, in UTF-16 with its byte order mark, or in Windows-1252, with "\\n" between lines.

    Text with many null characters is refused as binary, unless `allow_nulls` is set.
    """
    from charset_normalizer import from_bytes  # slow to import

    # With chunks of no length, the library takes the first encoding that is valid and does not judge the text. It
    # judges by how much that looks like prose, and so would take a short table such as "+9.42e+00" for garbled.
    match = from_bytes(raw, steps=1, chunk_size=0, cp_isolation=_ENCODINGS, preemptive_behaviour=False).best()
    if match is None:
        raise ValueError(_NOT_TEXT)
    text = str(match).rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if text.count("\0") > len(text) / 50 and not allow_nulls:
        raise ValueError(_NOT_TEXT)
    text = text.replace("\0", "\ufffd")
    text = text.replace("\ufeff", "").replace("\u200b", "")  # invisible, and left by pasting or by joining files
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def number(cell: str, decimal: str) -> float | None:
    """Return the one number in a cell with this decimal mark, or None. Its digits may be grouped in threes."""
    if decimal == "." and _PLAIN_NUMBER.fullmatch(cell):
        return float(cell)
    whole_part, mark, fraction = _in_plain_characters(cell).partition(decimal)
    if _GROUPED_DIGITS[decimal].fullmatch(whole_part):
        whole_part = re.sub(r"[., ']", "", whole_part)
    if _THOUSANDS_MARK[decimal] in whole_part:
        return None
    text = f"{whole_part}.{fraction}" if mark else whole_part
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else None


def _in_plain_characters(cell: str) -> str:
    """Return a cell in lower case and ASCII, without the apostrophe by which a spreadsheet marks text."""
    text = unicodedata.normalize("NFKC", cell).strip().lower().lstrip("'").translate(_TO_PLAIN)
    if text.endswith("-"):  # as accounting programs write a negative number
        return f"-{text[:-1]}"
    return text


def is_number(cell: str) -> bool:
    """Return whether a cell is a number with one decimal mark or the other."""
    return bool(_DIGIT.search(cell)) and (number(cell, ".") is not None or number(cell, ",") is not None)


def number_with_any_mark(cell: str) -> float | None:
    """Return the number in a cell, or None. This is for counts and labels, in which the decimal mark hardly matters."""
    return number(cell, "," if "," in cell and "." not in cell else ".")


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str, decimal: str | None) -> str:
    """Return the user's `decimal`, or else the mark of the first cell that can be read in only one way.

    `cells` are pairs of a line number and a cell. If none settles it, and one is as ambiguous as "1,500", this raises.
    """
    if decimal is not None:
        return checks.choice("decimal", decimal, ".,")
    ambiguity = None
    for line, cell in cells:
        if "," not in cell and "." not in cell:
            continue
        with_point = number(cell, ".")
        with_comma = number(cell, ",")
        if (with_point is None) != (with_comma is None):
            return "." if with_comma is None else ","
        if ambiguity is None and with_point != with_comma and ("," in cell or delimiter == ";"):
            ambiguity = f"On line {line}, {cell!r} could be {with_point:g} or {with_comma:g}."
    if ambiguity:
        raise ValueError(f"{ambiguity} Say which mark is the decimal one, with decimal='.' or decimal=','.")
    return "."
