"""Tables in CSV or plain text."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import text

LENGTHS = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}
LENGTHS |= dict.fromkeys(("metre", "metres", "meter", "meters"), 1.0) | {"feet": 0.3048}
TIMES = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "\u03bcs": 1e-6}
_COMMENT = ("#", "%", "!", "//")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        """How many of its cells are."""
        return sum(map(text.is_number, self.cells))


def read_rows(path: Path, decimal: str | None = None) -> tuple[list[Row], str]:
    """The rows that hold anything, and the delimiter. Comments among the data are dropped.

    Those above it lose their mark and stay, because one of them may be the header.
    """
    content = text.read_text(path)
    lines = [line for line in content.split("\n") if re.search(r"\d", line) and not line.lstrip().startswith(_COMMENT)]
    delimiter = _delimiter(lines[len(lines) // 2 :][:50], decimal)
    pieces = [line.strip().replace("\t", " ") if delimiter == " " else line for line in content.split("\n")]
    reader = csv.reader((f"{line}\n" for line in pieces), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    started = False
    try:
        for cells in reader:
            cells = [re.sub(r"^'(.*)'$", r"\1", cell.strip()) for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and cells[0].startswith(_COMMENT):
                first = cells[0].lstrip("#%!/ ")
                names = [first, *cells[1:]] if first or delimiter != " " else cells[1:]
                cells = [] if started or any(map(text.is_number, names)) else names
            if cells:
                rows.append(Row(reader.line_num, cells))
                started = started or 2 * rows[-1].numbers > len(cells)
    except csv.Error as error:
        raise ValueError(f"Line {reader.line_num} cannot be split into cells: {error}.") from None
    return rows, delimiter


def _delimiter(lines: list[str], decimal: str | None) -> str:
    bare = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    for mark in ";\t|,":
        if 2 * sum(mark in line for line in bare) > len(bare):
            if mark == "\t" and any(re.search(r"\d +[-+]?\d(?!\d\d\b)|\t\t", line) for line in bare):
                return " "  # tabs that only line the columns up
            if mark == "\t" and all(re.search(r",\s*\t|\t,", line) for line in bare):
                continue
            spaced = any(re.fullmatch(r"[^,]*\d,\d[^, ]* +[-+]?\d.*|[^,]*\d +[-+]?\d+,\d+", line) for line in bare)
            unquoted = '"' not in "".join(lines)
            return " " if mark == "," and unquoted and (spaced or decimal == ",") else mark
    return " "


def numbers(rows: Sequence[Row], delimiter: str, decimal: str | None) -> list[list[float]]:
    """Every cell of the rows, each a finite number."""
    mark = text.decimal_mark(((row.line, cell) for row in rows for cell in row.cells), delimiter, decimal)

    def value(row: Row, cell: str) -> float:
        found = text.number(cell, mark)
        if found is None or not math.isfinite(found):
            what = f"{cell[:40]!r} is not a number with the decimal mark {mark!r}" if cell else "a value is missing"
            raise ValueError(f"On line {row.line}, {what}.")
        return found

    return [[value(row, cell) for cell in row.cells] for row in rows]


def _name_and_unit(cell: str) -> tuple[str, str]:
    """ "Source X (km)" and "source_x_km" are both ("sourcex", "km")."""
    cell = unicodedata.normalize("NFKC", cell).lower().strip()
    known = "|".join([*LENGTHS, *TIMES])
    match = re.fullmatch(r"(.*?)[(\[]\s*(.*?)\s*[)\]]\W*", cell) or re.fullmatch(
        rf"(.+?)(?: in |[ _/]+)({known})", cell
    )
    name, unit = match.groups() if match else (cell, "")
    return re.sub(r"[\W_]", "", name), unit


class Table:
    """Rows under a header. The header is the last row above the data that holds one of `names`."""

    def __init__(self, path: Path, names: Iterable[str], columns: Sequence[str] | None, decimal: str | None) -> None:
        (rows, self.delimiter), self.decimal, known = read_rows(path, decimal), decimal, set(names)
        self.header: list[tuple[str, str]] = []
        start = 0
        for number, row in enumerate(rows):
            header = self._header_of(row)
            if known & {name for name, _ in header} and not row.numbers:
                self.header, start = header, number + 1
            elif 2 * row.numbers > (0 if self.header else len(row.cells)):
                start = start if self.header else number
                break
        else:
            raise ValueError("It has no rows of numbers.")
        self.above = rows[start - 1].cells if start else []
        self.rows = [
            row for row in rows[start:] if row.cells != self.above and not re.fullmatch(r"[-=+_]{3,}", row.cells[0])
        ]
        units = [cell.strip("()[]").lower() for cell in self.rows[0].cells]
        if self.header and set(units) <= {*LENGTHS, *TIMES, "", "-"}:
            units += [""] * len(self.header)
            self.header = [(name, unit or units[i].strip("-")) for i, (name, unit) in enumerate(self.header)]
            del self.rows[0]
        if columns is not None:
            self.header = list(map(_name_and_unit, [columns] if isinstance(columns, str) else columns))

    def _header_of(self, row: Row) -> list[tuple[str, str]]:
        cells = row.cells
        if self.delimiter == " ":  # a unit in brackets belongs to the word before it
            cells = re.sub(r"\0(?=[(\[])", " ", "\0".join(cells)).split("\0")
        return list(map(_name_and_unit, cells))

    def find(self, names: Sequence[str]) -> int | None:
        """The column with the first of these names that any has."""
        for name in names:
            found = [number for number, (own, _) in enumerate(self.header) if own == name]
            if len(found) > 1:
                raise ValueError(f"{len(found)} columns are called {name!r}. Keep one.")
            if found:
                return found[0]
        return None

    def cells(self, columns: Sequence[int]) -> list[Row]:
        for row in self.rows:
            if len(row.cells) > len(self.header) or (self.delimiter == " " and len(row.cells) < len(self.header)):
                raise ValueError(
                    f"Line {row.line} has {len(row.cells)} cells, and there are {len(self.header)} columns. If commas "
                    "are decimal marks, separate the cells with semicolons or pass decimal=','."
                )
        return [Row(row.line, [row.cells[c] if c < len(row.cells) else "" for c in columns]) for row in self.rows]

    def values(self, columns: Sequence[int]) -> Array:
        """(column, row), in the file's own units."""
        return np.array(numbers(self.cells(columns), self.delimiter, self.decimal)).T

    def scale(self, column: int, units: Mapping[str, float]) -> float:
        name, unit = self.header[column]
        if unit and unit not in units:
            raise ValueError(f"Column {name!r} is in {unit!r}, which is not one of {', '.join(units)}.")
        return units.get(unit, 1.0)
