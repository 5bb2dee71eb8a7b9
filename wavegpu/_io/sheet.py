"""Splitting text into rows of cells, with its delimiter, quotes and comments, and finding where its numbers begin.

A `Sheet` knows nothing of headers or units, which are the business of `tables.Table`. Large files are read by
`numpy.loadtxt` where they hold only ordinary numbers, and otherwise row by row.
"""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import text, units

# A spreadsheet's errors, such as #N/A or #DIV/0! in any of its languages. They start as comments do.
_SPREADSHEET_ERROR = r"#(?:N/?[ABDV]\b|[¡¿]?[A-ZÄÖÜÉ][A-ZÄÖÜÉ/0]{1,20}[!?]|#{2,200}(?=[,;\t|] *[-+.\d]))"
_COMMENT_MARK = re.compile(rf"(?!{_SPREADSHEET_ERROR})(?:[#%!]|//)")
_COMMENT_LINE = re.compile(rf"\s*\"?{_COMMENT_MARK.pattern}")
_TRAILING_COMMENT = re.compile(rf'(?<=[\d",;|])\s+{_COMMENT_MARK.pattern}.*')
_MISSING_VALUE = re.compile(
    rf"|n/?a|n\.a\.|-?nan|null|none|nil|missing|-{{1,2}}|\?+|[-+]?inf|#+|{_SPREADSHEET_ERROR}", re.IGNORECASE
)
_NEEDS_PARSING = re.compile(r"[\"'#%!\x7f-\U0010ffff]|//")  # a line without these is simply split at its delimiters
_PATTERN_LENGTH = 40  # cells at the start of a row, which are enough to tell what kind of row it is
_SMALL_FILE = 20_000  # characters. A larger file is sampled from its middle on, and a smaller one from its start
_NO_NUMBERS = "It has no rows of numbers."


def pattern_of(cells: Sequence[str]) -> str:
    """Return a letter for each of the first cells: "n" for a number, "m" for a missing value and "w" for words."""
    cells = cells[:_PATTERN_LENGTH]
    if len(cells) > 1:
        cells = [without_unit(cell)[0] for cell in cells]
    return "".join(map(_letter_for, cells))


def _letter_for(cell: str) -> str:
    if text.is_number(cell):
        return "n"
    return "m" if _MISSING_VALUE.fullmatch(cell) else "w"


def without_unit(cell: str) -> tuple[str, str]:
    """Return a cell's number and its unit, such as ("12.5", "m") for "12.5 m". Any other cell gives (cell, "")."""
    if cell[-2:].isdigit():
        return cell, ""
    match = re.fullmatch(r"([^a-z]{0,30}\d)\s+([^\W\d].{0,20})", cell)
    if match and units.parse(match[2]) and text.is_number(match[1]):
        return match[1], match[2]
    return cell, ""


class Row(NamedTuple):
    """One line of a text file that is not blank, split into cells."""

    line: int  # counted from 1
    offset: int  # of its first character in the text
    cells: list[str]  # without quotes, and without empty cells at the end
    is_comment: bool = False

    @property
    def pattern(self) -> str:
        """The kind of each of its first cells, as `pattern_of` gives it."""
        return pattern_of(self.cells)

    @property
    def is_numeric(self) -> bool:
        """Whether it is no comment, and has more numbers than words."""
        return not self.is_comment and self.pattern.count("n") > self.pattern.count("w")

    @property
    def is_dashes(self) -> bool:
        """Whether each cell is a dash, as in a row of units for columns that have none."""
        return {cell.strip("()[]") for cell in self.cells} - {""} == {"-"}

    @property
    def is_rule(self) -> bool:
        """Whether it is a line drawn under a header, or a Markdown fence around pasted text."""
        return bool(re.fullmatch(r"[-=+_:]{3,}|```\w*", self.cells[0]))

    def counts(self) -> list[int]:
        """Return its cells if they are up to three whole numbers, which may count the rows below, or else []."""
        if self.is_comment or len(self.cells) > 3:
            return []
        if not all(re.fullmatch(r"[0-9]{1,12}", cell) for cell in self.cells):
            return []
        return list(map(int, self.cells))


class NumberBlock(NamedTuple):
    """The numbers in many rows, and the comments that stood among them."""

    values: Array  # (row, column), or flat if the rows differ in length
    comments: list[str]


class Sheet:
    """A text as rows of cells. The delimiter and the look of an ordinary row are judged from lines in its middle.

    Attributes:
        decimal: the user's decimal mark, or None.
        delimiter: ",", ";", "|", a tab, or " " for any run of blanks.
        pattern: that of an ordinary row, which is the commonest. See `pattern_of`.
        width: the number of cells in an ordinary row.
        most_words: the most cells of words that any sampled row of numbers has.
        may_be_one_column: whether the rows look like "1,5", which is two cells or one with a decimal comma.
    """

    def __init__(self, content: str, decimal: str | None) -> None:
        self.content = content
        self.decimal = decimal
        lines = self._typical_lines()
        self.delimiter = _delimiter_of([_TRAILING_COMMENT.sub("", line[:2000]) for line in lines], decimal)

        rows = [Row(line=0, offset=0, cells=self._cells_before_comment(line, width=1)) for line in lines]
        rows = [row for row in rows if row.is_numeric] or [row for row in rows if "n" in row.pattern]
        if not rows:
            raise ValueError(_NO_NUMBERS)
        frequencies = Counter(row.pattern for row in rows)
        self.pattern = max(frequencies, key=lambda pattern: (frequencies[pattern], pattern.count("n")))
        self.width = max(len(row.cells) for row in rows if row.pattern == self.pattern)
        self.most_words = max(pattern.count("w") for pattern in frequencies)
        self.may_be_one_column = self.delimiter == "," and self.width == 2 and _may_have_decimal_commas(lines)

    def _lines(self, start: int) -> Iterator[tuple[int, str]]:
        """Yield the offset and the text of each line from an offset on, without splitting the whole text."""
        content = self.content
        while start < len(content):
            end = content.find("\n", start)
            if end < 0:
                end = len(content)
            yield start, content[start:end]
            start = end + 1

    def _typical_lines(self) -> list[str]:
        """Return up to 50 lines with digits from the middle of the text, away from its titles and its footer."""
        start = 0
        if len(self.content) > _SMALL_FILE:
            start = self.content.rfind("\n", 0, len(self.content) // 2) + 1
        lines = self._lines_with_digits(start) or self._lines_with_digits(0)
        return lines[len(lines) // 2 :][:50]

    def _lines_with_digits(self, start: int) -> list[str]:
        """Return the first lines from an offset on that have a digit and are no comments: fewer if they are long."""
        if len(self.content) <= _SMALL_FILE:
            most = 1000
        else:
            has_long_lines = self.content.count("\n", start, start + 10_000) < 20
            most = 8 if has_long_lines else 100
        lines = (line for _, line in self._lines(start) if re.search(r"\d", line) and not _COMMENT_LINE.match(line))
        return list(islice(lines, most))

    def text_of(self, row: Row) -> str:
        """Return a row's line as the file has it."""
        _, line = next(self._lines(row.offset))
        return line.strip()

    def rows(self, first: Row | None = None, width: int = 1) -> Iterator[Row]:
        """Yield the rows that hold anything, from `first` on. A comment mark after `width` cells ends a row."""
        first_line = first.line if first else 1
        start = first.offset if first else 0
        delimiter = self.delimiter
        padding = f" \t{delimiter}"
        parsed_up_to = 0  # a quoted cell may run on into the next lines
        for line_number, (offset, padded_line) in enumerate(self._lines(start), first_line):
            line = padded_line.rstrip(padding)
            if offset < parsed_up_to or not line:
                continue
            if not _NEEDS_PARSING.search(line):
                cells = line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
            elif _COMMENT_LINE.match(line):
                without_mark = re.sub(r'^\s*("?)[#%!/]+ *', r"\1", line)
                yield Row(line_number, offset, self._split(without_mark), is_comment=True)
                continue
            else:
                if _has_open_quote(line):
                    line = self._with_continuation(offset, line)
                cells = self._cells_before_comment(line, width)
                parsed_up_to = offset + len(line)
            if cells:
                yield Row(line_number, offset, cells)

    def _split(self, line: str) -> list[str]:
        """Return the cells of a line, without their quotes and without empty ones at the end."""
        if self.delimiter == " ":
            line = line.strip().replace("\t", " ")
        cells = [_without_apostrophes(cell.strip()) for cell in self._split_at_delimiters(line)]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def _split_at_delimiters(self, line: str) -> list[str]:
        """Return the cells of a line as CSV has them. A quote that is never closed protects no delimiter."""
        if not (_has_open_quote(line) and re.search(rf'(^|{re.escape(self.delimiter)}) *"[^"]*$', line)):
            try:
                return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                pass
        cells = line.split() if self.delimiter == " " else line.split(self.delimiter)
        return [cell.strip().strip('"') for cell in cells]

    def _cells_before_comment(self, line: str, width: int) -> list[str]:
        """Return the cells of a line up to its comment. A mark within a row, as in the label "Shot #7", is none."""
        errors_hidden = re.sub(_SPREADSHEET_ERROR, lambda error: "?" * len(error[0]), line)
        for mark in islice(_COMMENT_MARK.finditer(errors_hidden), 20):
            before = line[: mark.start()]
            after = line[mark.end() :]
            starts_a_cell = before[-1:] in (" ", "\t", self.delimiter)
            if not (starts_a_cell or mark[0] == "#") or _has_open_quote(before):
                continue
            cells = self._split(before)
            if not cells:
                continue
            stands_alone = before[-1] in " \t" and after[:1] in ("", " ")
            if len(cells) >= width and (width > 1 or stands_alone or not self._has_further_numbers(after)):
                return cells
            if stands_alone and text.is_number(cells[-1]):
                return cells
        return self._split(line)

    def _has_further_numbers(self, line: str) -> bool:
        """Return whether any cell of a line but the first is a number."""
        return any(map(text.is_number, self._split(line)[1:_PATTERN_LENGTH]))

    def _numeric_columns(self, line: str) -> set[int]:
        return {column for column, letter in enumerate(pattern_of(self._split(line))) if letter == "n"}

    def _with_continuation(self, offset: int, line: str) -> str:
        """Return a line with the next ones, if a quoted cell runs on into them and none of them is a row by itself."""
        columns = self._numeric_columns(line)
        for next_offset, next_line in islice(self._lines(offset), 1, 30):
            next_columns = self._numeric_columns(next_line)
            if columns and columns <= next_columns:
                return line
            if _has_open_quote(next_line):  # which closes the cell
                joined = self.content[offset : next_offset + len(next_line)]
                try:
                    next(csv.reader([joined], delimiter=self.delimiter, skipinitialspace=True, strict=True))
                except csv.Error:
                    return line
                return joined
            if len(next_columns) >= self.pattern.count("n"):
                return line
        return line

    @cached_property
    def head(self) -> list[Row]:
        """The rows at the top of the text, up to and including the first ordinary row."""
        rows = []
        for row in self.rows():
            rows.append(row)
            if self._is_ordinary(row):
                return rows
        raise ValueError(_NO_NUMBERS)

    def _is_ordinary(self, row: Row) -> bool:
        """Return whether a row has as many values as an ordinary one, missing or not, and no more words."""
        if row.is_comment:
            return False
        pattern = row.pattern
        word_count = pattern.count("w")
        if len(pattern) - word_count < self.pattern.count("n") or word_count > self.most_words:
            return False
        if len(row.cells) != self.width and self._has_header_below(row):
            return False
        return "n" in pattern or not (word_count or row.is_rule or row.is_dashes)

    def _has_header_below(self, row: Row) -> bool:
        """Return whether a name for each column comes after the row, before any ordinary row does."""
        if self.width == 1:
            return False
        for later_row in islice(self.rows(row), 1, 10):
            if later_row.is_comment:
                continue
            if later_row.pattern == "w" * len(self.pattern):
                return True
            if later_row.pattern == self.pattern:
                return False
        return False

    def numbers(self, rows: Sequence[Row], cells: Sequence[str] | None = None) -> Array:
        """Return every cell of the rows as a flat array of finite numbers, or raise with the line of one that is not.

        With `cells`, only those are converted. They come row after row, and equally many from each.
        """
        cells_per_row: int | list[int]
        if cells is None:
            cells_per_row = [len(row.cells) for row in rows]
            cells = [cell for row in rows for cell in row.cells]
        else:
            cells_per_row = len(cells) // len(rows)
        lines = np.repeat([row.line for row in rows], cells_per_row)
        if "" not in cells:
            plain = self._load_plain("\n".join(cells), zip(lines, cells, strict=True), delimiter="\n")
            if plain is not None and plain.size == len(cells):
                return plain.ravel()

        mark = text.decimal_mark(zip(lines, cells, strict=True), self.delimiter, self.decimal)
        values = [text.number(cell, mark) for cell in cells]
        for line, cell, value in zip(lines, cells, values, strict=True):
            if value is None or not math.isfinite(value):
                raise ValueError(_not_a_number(line, cell, mark))
        return np.array(values)

    def plain_block(self, first: Row) -> NumberBlock | None:
        """Return all the rows from `first` on, read quickly; or None unless they hold only ordinary numbers."""
        body = self.content[first.offset :]
        comments = []

        def cut_comment(match: re.Match[str]) -> str:
            character_before = match.string[match.start() - 1]
            is_label = re.match(r"#\d", match[0])
            if not _COMMENT_MARK.match(match[0]) or character_before not in " \t\n" or is_label:
                return match[0]
            comments.append(match[0])
            return ""

        if any(mark in body for mark in "#%!/"):
            body = re.sub(r"[#%!/].*", cut_comment, body)
        cells = ((row.line, cell) for row in self.rows(first) if not row.is_comment for cell in row.cells)
        values = self._load_plain(body, cells, self.delimiter)
        return None if values is None else NumberBlock(values, comments)

    def block_with_labels(self, first: Row) -> Array | None:
        """Return the rows from `first` on as (row, column), read quickly, with NaN in the columns that hold words.

        It is None unless every row has the ordinary pattern, with no quotes, comments or decimal commas.
        """
        body = self.content[first.offset :]
        needs_parsing = not body.isascii() or any(mark in body for mark in ("//", *"\"'#%!\x7f"))
        if needs_parsing or self.delimiter == ";" or self.decimal == "," or len(self.pattern) != self.width:
            return None
        dtype = [(f"c{column}", float if letter == "n" else "S1") for column, letter in enumerate(self.pattern)]
        delimiter = None if self.delimiter == " " else self.delimiter
        try:
            records = np.loadtxt(io.StringIO(body), dtype, comments=None, delimiter=delimiter, ndmin=1)
        except ValueError:
            return None
        columns = [records[name] if kind is float else np.full(len(records), np.nan) for name, kind in dtype]
        values = np.transpose(columns)
        return values if np.isfinite(values).sum() == len(records) * self.pattern.count("n") else None

    def _load_plain(self, body: str, cells: Iterator[tuple[int, str]], delimiter: str) -> Array | None:
        """Return the numbers in `body` by `numpy.loadtxt`, or None if it holds anything but ordinary finite numbers.

        `cells` are the same numbers with their lines. They are looked at only where the decimal mark is in doubt.
        """
        raw = body.encode()
        unusual = raw.translate(None, b"0123456789eE+-. \t\n" + delimiter.encode())
        if unusual.translate(None, b",dD"):  # anything but decimal commas and Fortran's exponents
            return None
        has_commas = b"," in unusual
        points_may_group_digits = self.delimiter == ";" or self.decimal is not None
        if has_commas or (points_may_group_digits and b"." in raw):
            mark = text.decimal_mark(cells, self.delimiter, self.decimal)
            has_other_mark = b"." in raw if mark == "," else has_commas
            if has_other_mark:
                return None
        if unusual:
            raw = raw.translate(bytes.maketrans(b"dD", b"ee") if delimiter == "," else bytes.maketrans(b",dD", b".ee"))
        values = _load_rows(raw, None if delimiter in (" ", "\n") else delimiter)
        return values if values is not None and np.isfinite(values).all() else None


def _load_rows(raw: bytes, delimiter: str | None) -> Array | None:
    """Return numbers as (row, column), or flat if the rows differ in length, or None if NumPy cannot read them."""

    def load(lines: bytes) -> Array | None:
        if not lines.strip():
            return None
        try:
            return np.loadtxt(io.BytesIO(lines), delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None

    values = load(raw)
    if values is not None:
        return values
    separator = (delimiter or " ").encode()
    trimmed_lines = list(filter(None, (line.rstrip(b" \t" + separator) for line in raw.split(b"\n"))))
    if delimiter:  # the rows may only have ended in delimiters
        values = load(b"\n".join(trimmed_lines))
        if values is not None:
            return values
    values = load(separator.join(trimmed_lines))
    return None if values is None else values.ravel()


def _not_a_number(line: int, cell: str, decimal: str) -> str:
    """Return the message for a cell that should be a number."""
    if not cell:
        return f"On line {line}, a value is missing."
    message = f"On line {line}, {cell[:40]!r} is not a number with the decimal mark {decimal!r}."
    if cell.startswith("("):
        message += " If the brackets mean that it is negative, use a minus sign."
    return message


def _has_open_quote(line: str) -> bool:
    return line.count('"') % 2 == 1


def _without_apostrophes(cell: str) -> str:
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell


def _may_have_decimal_commas(lines: list[str]) -> bool:
    """Return whether each line that ends in a digit can be read as one number with a decimal comma."""
    numeric_lines = [line.strip() for line in lines if line.strip().rstrip(",")[-1:].isdigit()]
    return bool(numeric_lines) and all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in numeric_lines)


def _delimiter_of(lines: list[str], decimal: str | None) -> str:
    """Return the first of ";", tab, "|" and "," that separates cells in most of the lines, or else " " for blanks."""
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    unquoted = [line for line in unquoted if not line.isdigit()] or unquoted  # a count by itself tells nothing
    for mark in ";\t|,":
        if 2 * sum(mark in line for line in unquoted) <= len(unquoted):
            continue
        if mark == "\t":
            if any(re.search(r"\d +[-+]?\d(?!\d\d\b)|\t\t", line) for line in unquoted):
                return " "  # the tabs only line the columns up
            if all(re.search(r",\s*\t|\t,", line) for line in unquoted):
                continue  # the tabs only pad commas
        if mark == "," and '"' not in "".join(lines):
            like_decimal_commas = r"[^,]*\d,\d[^, ]* +[-+]?\d.*|[^,]*\d +[-+]?\d+,\d+"  # "1,5 2" or "1 2,5"
            if decimal == "," or any(re.fullmatch(like_decimal_commas, line) for line in unquoted):
                return " "
        return mark
    return " "
