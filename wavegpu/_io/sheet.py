"""Text split into rows of cells: delimiters, quotes and comments, and where its numbers begin."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import text, units

# A spreadsheet's errors, in any of its languages, start as comments do.
_ERROR = r"#(?:N/?[ABDV]\b|[¡¿]?[A-ZÄÖÜÉ][A-ZÄÖÜÉ/0]{1,20}[!?]|#{2,200}(?=[,;\t|] *[-+.\d]))"
_MARK = re.compile(rf"(?!{_ERROR})(?:[#%!]|//)")
_COMMENT = re.compile(rf"\s*\"?{_MARK.pattern}")
_REMARK = re.compile(rf'(?<=[\d",;|])\s+{_MARK.pattern}.*')  # after the values
_MISSING = re.compile(rf"|n/?a|n\.a\.|-?nan|null|none|nil|missing|-{{1,2}}|\?+|[-+]?inf|#+|{_ERROR}", re.IGNORECASE)
_UNUSUAL = re.compile(r"[\"'#%!\x7f-\U0010ffff]|//")
_LOOKED_AT = 40  # cells at the start of a row, to tell what kind it is


class Row(NamedTuple):
    line: int
    offset: int
    cells: list[str]
    comment: bool = False

    @property
    def pattern(self) -> str:
        """A letter for each of the first cells: n for a number, m for a missing value and w for words."""
        cells = self.cells[:_LOOKED_AT]
        cells = [without_unit(cell)[0] for cell in cells] if len(cells) > 1 else cells
        return "".join("n" if text.is_number(cell) else "m" if _MISSING.fullmatch(cell) else "w" for cell in cells)

    @property
    def is_numeric(self) -> bool:
        return not self.comment and self.pattern.count("n") > self.pattern.count("w")

    def counts(self) -> list[int]:
        """Its cells, if they are a few whole numbers and nothing else."""
        whole = len(self.cells) <= 3 and all(re.fullmatch(r"[0-9]{1,12}", cell) for cell in self.cells)
        return list(map(int, self.cells)) if whole and not self.comment else []


class Sheet:
    def __init__(self, content: str, decimal: str | None) -> None:
        self.content, self.decimal = content, decimal
        middle = content.rfind("\n", 0, len(content) // 2) + 1
        lines = self._sample(middle if len(content) > 20_000 else 0, 1000) or self._sample(0, 1000)
        lines = lines[len(lines) // 2 :][:50]
        self.delimiter = _delimiter([_REMARK.sub("", line[:2000]) for line in lines], decimal)
        rows = [Row(0, 0, self._uncommented(line, 1)) for line in lines]
        rows = [row for row in rows if row.is_numeric] or [row for row in rows if "n" in row.pattern]
        if not rows:
            raise ValueError("It has no rows of numbers.")
        patterns = Counter(row.pattern for row in rows)
        self.pattern = max(patterns, key=lambda p: (patterns[p], p.count("n")))  # of an ordinary row
        self.width = max(len(row.cells) for row in rows if row.pattern == self.pattern)
        self.most_words = max(pattern.count("w") for pattern in patterns)
        # Rows such as 1,5 are two cells, or one with a decimal comma.
        numeric = [line.strip() for line in lines if line.strip().rstrip(",")[-1:].isdigit()]
        split = all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in numeric)
        self.may_be_one_column = self.delimiter == "," and self.width == 2 and bool(numeric) and split

    def _lines(self, start: int) -> Iterator[tuple[int, str]]:
        content = self.content
        while start < len(content):
            end = content.find("\n", start)
            end = len(content) if end < 0 else end
            yield start, content[start:end]
            start = end + 1

    def _sample(self, start: int, most: int) -> list[str]:
        lines = (line for _, line in self._lines(start) if re.search(r"\d", line) and not _COMMENT.match(line))
        return list(islice(lines, most if len(self.content) <= 20_000 else 8 if self._is_wide(start) else 100))

    def _is_wide(self, start: int) -> bool:
        return self.content.count("\n", start, start + 10_000) < 20

    def text_of(self, row: Row) -> str:
        return next(self._lines(row.offset))[1].strip()

    def rows(self, first: Row | None = None, width: int = 1) -> Iterator[Row]:
        """Those that hold anything, from `first` on. A mark after `width` cells starts a comment."""
        number, start = (first.line, first.offset) if first else (1, 0)
        delimiter, blank, done = self.delimiter, f" \t{self.delimiter}", 0
        for number, (offset, line) in enumerate(self._lines(start), number):  # noqa: B020
            if offset < done or not (line := line.rstrip(blank)):
                continue
            if not _UNUSUAL.search(line):
                cells = line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
            elif _COMMENT.match(line):
                bare = re.sub(r'^\s*("?)[#%!/]+ *', r"\1", line)
                yield Row(number, offset, self._split(bare), True)
                continue
            else:
                line = self._with_breaks(offset, line) if line.count('"') % 2 else line
                cells, done = self._uncommented(line, width), offset + len(line)
            if cells:
                yield Row(number, offset, cells)

    def _split(self, line: str) -> list[str]:
        """A quote that is never closed is an ordinary character."""
        line = line.strip().replace("\t", " ") if self.delimiter == " " else line
        try:
            closed = line.count('"') % 2 == 0 or not re.search(rf'(^|{re.escape(self.delimiter)}) *"[^"]*$', line)
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True)) if closed else None
        except csv.Error:
            cells = None
        if cells is None:
            cells = [cell.strip().strip('"') for cell in line.split(self.delimiter if self.delimiter != " " else None)]
        cells = [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell for cell in map(str.strip, cells)]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def _uncommented(self, line: str, width: int) -> list[str]:
        for mark in islice(_MARK.finditer(re.sub(_ERROR, lambda error: "?" * len(error[0]), line)), 20):
            before, after = line[: mark.start()], line[mark.end() :]
            apart = before[-1:] in (" ", "\t", self.delimiter)
            if (apart or mark[0] == "#") and before.count('"') % 2 == 0 and (cells := self._split(before)):
                spaced = before[-1] in " \t" and after[:1] in ("", " ")
                if (len(cells) >= width and (width > 1 or spaced or not self._has_number(after))) or (
                    spaced and text.is_number(cells[-1])
                ):
                    return cells
        return self._split(line)

    def _has_number(self, line: str) -> bool:
        return any(map(text.is_number, self._split(line)[1:_LOOKED_AT]))

    def _with_breaks(self, offset: int, line: str) -> str:
        """With the next lines, if a quoted cell runs on into them and none of them is a row by itself."""
        own = {n for n, kind in enumerate(Row(0, 0, self._split(line)).pattern) if kind == "n"}
        for start, following in islice(self._lines(offset), 1, 30):
            numbers = {n for n, kind in enumerate(Row(0, 0, self._split(following)).pattern) if kind == "n"}
            closes = following.count('"') % 2
            if (own and own <= numbers) or (not closes and len(numbers) >= self.pattern.count("n")):
                break
            if closes:
                whole = self.content[offset : start + len(following)]
                with suppress(csv.Error):
                    next(csv.reader([whole], delimiter=self.delimiter, skipinitialspace=True, strict=True))
                    return whole
                break
        return line

    @cached_property
    def head(self) -> list[Row]:
        """The rows up to the first ordinary one, and that too."""
        found = []
        for row in self.rows():
            found.append(row)
            pattern = "" if row.comment else row.pattern
            values = len(pattern) - pattern.count("w")
            fits = values >= self.pattern.count("n") and pattern.count("w") <= self.most_words
            fits = fits and (len(row.cells) == self.width or not self._has_header_below(row))
            if fits and ("n" in pattern or ("w" not in pattern and not (is_rule(row) or is_dashes(row)))):
                return found
        raise ValueError("It has no rows of numbers.")

    def _has_header_below(self, row: Row) -> bool:
        """Whether a name for each column comes after the row, before any ordinary one does."""
        patterns = (other.pattern for other in islice(self.rows(row), 1, 10) if not other.comment)
        header = "w" * len(self.pattern)
        return self.width > 1 and next((p for p in patterns if p in (header, self.pattern)), None) == header

    def numbers(self, rows: Sequence[Row], cells: Sequence[str] | None = None) -> Array:
        """Every cell of the rows, flat; or `cells`, of which each row has equally many. Each is a finite number."""
        counts = [len(row.cells) for row in rows] if cells is None else len(cells) // len(rows)
        cells = [cell for row in rows for cell in row.cells] if cells is None else cells
        lines = np.repeat([row.line for row in rows], counts)
        found = None if "" in cells else self._plain("\n".join(cells), zip(lines, cells, strict=True), "\n")
        if found is not None and found.size == len(cells):
            return found.ravel()
        mark = text.decimal_mark(zip(lines, cells, strict=True), self.delimiter, self.decimal)
        values = [text.number(cell, mark) for cell in cells]
        for line, cell, value in zip(lines, cells, values, strict=True):
            if value is None or not math.isfinite(value):
                what = f"{cell[:40]!r} is not a number with the decimal mark {mark!r}" if cell else "a value is missing"
                bracketed = " If the brackets mean that it is negative, use a minus sign." * cell.startswith("(")
                raise ValueError(f"On line {line}, {what}.{bracketed}")
        return np.array(values)

    def block(self, first: Row) -> tuple[Array, list[str]] | None:
        """The quick way, for rows that hold only ordinary numbers: (row, column), or flat if their lengths differ.

        The comments among them come with it.
        """
        body, comments = self.content[first.offset :], []

        def removed(found: re.Match[str]) -> str:
            before = found.string[found.start() - 1]
            if not _MARK.match(found[0]) or before not in " \t\n" or re.match(r"#\d", found[0]):
                return found[0]
            comments.append(found[0])
            return ""

        if any(mark in body for mark in "#%!/"):
            body = re.sub(r"[#%!/].*", removed, body)
        cells = ((row.line, cell) for row in self.rows(first) if not row.comment for cell in row.cells)
        found = self._plain(body, cells, self.delimiter)
        return None if found is None else (found, comments)

    def labelled_block(self, first: Row) -> Array | None:
        """The quick way where some columns hold plain words, and every row is alike. Those columns are NaN."""
        body, pattern = self.content[first.offset :], self.pattern
        usual = body.isascii() and not any(mark in body for mark in ("//", *"\"'#%!\x7f"))
        if not usual or self.delimiter == ";" or self.decimal == "," or len(pattern) != self.width:
            return None
        kinds = [(f"c{column}", float if kind == "n" else "S1") for column, kind in enumerate(pattern)]
        try:
            rows = np.loadtxt(
                io.StringIO(body), kinds, None, None if self.delimiter == " " else self.delimiter, ndmin=1
            )
        except ValueError:
            return None
        found = np.transpose([rows[name] if kind is float else np.full(len(rows), np.nan) for name, kind in kinds])
        return found if np.isfinite(found).sum() == len(rows) * pattern.count("n") else None

    def _plain(self, body: str, cells: Iterator[tuple[int, str]], delimiter: str) -> Array | None:
        raw, between = body.encode(), delimiter.encode()
        rest = raw.translate(None, b"0123456789eE+-. \t\n" + between)
        if rest.translate(None, b",dD"):
            return None
        doubtful = b"," in rest or self.delimiter == ";" or self.decimal is not None
        if doubtful and (b"," in rest or b"." in raw):
            comma = text.decimal_mark(cells, self.delimiter, self.decimal) == ","
            if (b"." in raw) if comma else (b"," in rest):
                return None
        if rest:
            raw = raw.translate(bytes.maketrans(b"dD", b"ee") if delimiter == "," else bytes.maketrans(b",dD", b".ee"))
        found = _loaded(raw, None if delimiter.isspace() and delimiter != "\t" else delimiter)
        return found if found is not None and np.isfinite(found).all() else None


def _loaded(raw: bytes, delimiter: str | None) -> Array | None:
    def attempt(raw: bytes) -> Array | None:
        try:
            return np.loadtxt(io.BytesIO(raw), delimiter=delimiter, comments=None, ndmin=2) if raw.strip() else None
        except ValueError:
            return None

    if (found := attempt(raw)) is not None:
        return found
    between = (delimiter or " ").encode()
    lines = [line for line in (line.rstrip(b" \t" + between) for line in raw.split(b"\n")) if line]
    if delimiter and (found := attempt(b"\n".join(lines))) is not None:
        return found
    found = attempt(between.join(lines))
    return None if found is None else found.ravel()


def without_unit(cell: str) -> tuple[str, str]:
    """ "12.5 m" is ("12.5", "m")."""
    found = None if cell[-2:].isdigit() else re.fullmatch(r"([^a-z]{0,30}\d)\s+([^\W\d].{0,20})", cell)
    return (found[1], found[2]) if found and units.parse(found[2]) and text.is_number(found[1]) else (cell, "")


def is_dashes(row: Row) -> bool:
    return {cell.strip("()[]") for cell in row.cells} - {""} == {"-"}


def is_rule(row: Row) -> bool:
    """Whether it is a line drawn under a header, or a fence around pasted text."""
    return bool(re.fullmatch(r"[-=+_:]{3,}|```\w*", row.cells[0]))


def _delimiter(lines: list[str], decimal: str | None) -> str:
    bare = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    bare = [line for line in bare if not line.isdigit()] or bare  # a count says nothing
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
