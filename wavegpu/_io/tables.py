"""Tables: which row is the header, what its columns are called and measured in, and which rows are data."""

import re
import statistics
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import text, units
from wavegpu._io.formats import note
from wavegpu._io.sheet import Row, Sheet, is_dashes, is_rule, without_unit
from wavegpu._io.units import Unit, name_and_unit

Header = list[tuple[str, str]]  # (name, unit)

_TOTAL = re.compile(r"(grand |sub-? ?)?(totale?s?|gesamt|summe)\b.{0,20}", re.IGNORECASE)
_SUMMARY = re.compile(r"(sum|suma|somme|mean|average|avg|median|count|min(imum)?|max(imum)?):?", re.IGNORECASE)
_STATISTICS: tuple[Callable[[list[float]], float], ...] = (
    sum,
    lambda values: sum(values) / len(values),
    statistics.median,
    min,
    max,
    len,
)
# Words that make a line a sentence, and name no column.
_PROSE = frozenset(("of", "the", "and", "for", "with", "versus", "against", "along", "is", "are", "at", "by", "this"))
NULLS = (-999.25, -999, -9999, -99999, -32768)


class Table:
    """Rows under a header. That is the row above the data that holds most of `names`, or else fits their width."""

    def __init__(self, sheet: Sheet, names: Iterable[str]) -> None:
        self.sheet, known = sheet, set(names)
        *above, self.first = sheet.head
        self.top = self._header_among(above, known)
        self.header = self._header_of(self.top) if self.top else []
        self.is_known = any(name in known for name, _ in self.header)
        self.titles: list[str] = []
        self.count: Row | None = None
        self.repeated = [self.top.cells] if self.top else []
        for row in above:
            if not self._is_preamble(row):
                self.first = row
                break
        if sheet.width == 1 and self.first.counts() == [sum(1 for _ in self._following()) - 1] > [4]:
            note(f"Line {self.first.line} is taken as the count of the values.")
            self.first = list(self._following())[1]

    def _following(self) -> Iterable[Row]:
        """Of a single column, if its first row could be a count."""
        return (row for row in self.sheet.rows(self.first) if not row.comment) if self.first.counts() else ()

    def _header_among(self, above: list[Row], known: set[str]) -> Row | None:
        def merit(row: Row) -> tuple[int, ...]:
            header = self._header_of(row)
            names, spare = len(known & {name for name, _ in header}), len(header) - self.sheet.width
            fits = spare == 0 or (spare > 0 and self.sheet.delimiter != " ")
            return (min(names, 2), fits, not row.comment, names, row.line) if names or spare == 0 else ()

        rows = [row for row in above[-200:] if row.cells and "n" not in row.pattern and "w" in row.pattern]
        rows = [row for row in rows if not is_rule(row) and not self._is_units(row, known) and merit(row)]
        return max((row for row in rows if not self._is_prose(row, known)), key=merit, default=None)

    def _is_prose(self, row: Row, known: set[str]) -> bool:
        """Whether a line of words is a title, such as "Moment time history", though it has a column's name in it."""
        if self.sheet.delimiter != " " and len(row.cells) > 1:
            return False
        names = [name for name, _ in self._header_of(row)]
        count = sum(name in known for name in names)
        return not _PROSE.isdisjoint(names) or (len(names) != self.sheet.width and count < min(len(names), 2))

    def _header_of(self, row: Row) -> Header:
        cells = row.cells
        if self.sheet.delimiter == " " and len(cells) > self.sheet.width and cells[-self.sheet.width - 1].endswith(":"):
            cells = cells[-self.sheet.width :]  # as in "Columns: x z"
        apart = len(cells) == 1 < self.sheet.width  # its names may have other marks between them than the rows do
        if (
            apart
            and len(names := re.findall(r"[^\s,;|(\[]+(?: *[(\[][^)\]]*[)\]])?", cells[0][:2000])) == self.sheet.width
        ):
            cells = names
        elif self.sheet.delimiter == " ":  # a unit belongs to the word before it
            cells = re.sub(r"\0(?=[(\[])", " ", "\0".join(cells)).split("\0")
            if len(cells) > self.sheet.width:
                joined = (" " if units.parse(cell) else "\0" for cell in cells[1:])
                cells = (cells[0] + "".join(map(str.__add__, joined, cells[1:]))).split("\0")
        return list(map(name_and_unit, cells))

    def _is_units(self, row: Row, known: Collection[str] = ()) -> bool:
        found = sum(units.parse(cell) is not None for cell in row.cells[:100])
        named = any(name_and_unit(cell)[0] in known for cell in row.cells[:100])
        wordy = self.sheet.delimiter == " " and (
            len(row.cells) > min(self.sheet.width, 2 * found) or ":" in row.cells[0]
        )
        return found > 0 and not named and not wordy and "n" not in row.pattern

    def _is_preamble(self, row: Row) -> bool:
        """Whether a row above the first ordinary one is no data. What it says is taken in."""
        under = self.top is not None and row.line > self.top.line
        if row is self.top or not row.cells or is_rule(row) or row.cells in self.repeated:
            self.titles += [self.sheet.text_of(row)] * (row is self.top and not self.is_known)
        elif len(row.counts()) == 1 and self.sheet.width > 1:
            self.count = row
        elif self._is_units(row) and len(row.cells) > 1 - under and (under or not self.top):
            self._take_units(row)
        elif row.comment or (self.is_known and not under):
            self.titles.append(self.sheet.text_of(row))
            if not row.comment and row.pattern == "n" * self.sheet.pattern.count("n"):
                note(f"Line {row.line} lies above the header, and is taken as a title and not as a row.")
        elif is_dashes(row):
            note(f"Line {row.line} has only dashes, and is taken as a row of units that names none.")
        else:
            pattern, wide = row.pattern, len(row.cells) == self.sheet.width
            if row.is_numeric or (self.is_known and (wide or set(pattern) != {"w"})):
                return False
            if wide and "n" in pattern and self.sheet.delimiter != " ":
                return False
            self.titles.append(self.sheet.text_of(row))
            if self.is_known or ("n" in pattern and (wide or (self.sheet.width == 1 and row is self.sheet.head[-2]))):
                note(f"Line {row.line}, {self.sheet.text_of(row)[:40]!r}, is taken as a title and not as a row.")
        return True

    def _take_units(self, row: Row) -> None:
        self.repeated.append(row.cells)
        words = [cell.strip("()[]-").lower() for cell in row.cells]
        self.header = self.header or [("", "")] * self.sheet.width
        if self.sheet.delimiter == " " and len(words) < len(self.header):  # columns of words have none
            if len(words) == 1 or len(words) != self.sheet.pattern.count("n"):
                if len(set(words)) > 1:
                    raise ValueError(f"Line {row.line} has {len(words)} units for {len(self.header)} columns.")
                self.titles.append(f"Units: {words[0]}")
                return
            remaining = iter(words)
            words = [next(remaining) if kind == "n" else "" for kind in self.sheet.pattern]
        words += [""] * len(self.header)
        self.header = [(name, unit or word) for (name, unit), word in zip(self.header, words, strict=False)]

    def rename(self, columns: Sequence[str]) -> None:
        """A name without a unit keeps that of the file's own header."""
        columns = [columns] if isinstance(columns, str) else columns
        if not isinstance(columns, Iterable) or not all(isinstance(name, str) for name in columns):
            raise ValueError("columns= must be a list of names, such as ['x', 'z'].")
        own = [unit if self.is_known or units.parse(unit) else "" for _, unit in self.header] + [""] * len(columns)
        self.header = [
            (name, unit or kept) for (name, unit), kept in zip(map(name_and_unit, columns), own, strict=False)
        ]

    def spelling(self, column: int) -> str:
        """A column's name with the marks between its words, such as "rho_true", unless it has been renamed."""
        name = self.header[column][0]
        return next((cell for cell in (self.top.cells if self.top else ()) if name_and_unit(cell)[0] == name), name)

    def find(self, names: Iterable[str]) -> int | None:
        """The column with the first of these names that any has."""
        for name in names:
            found = [number for number, (own, _) in enumerate(self.header) if own == name]
            if len(found) > 1:
                raise ValueError(f"{len(found)} columns are called {name!r}. Keep one.")
            if found:
                return found[0]
        return None

    @cached_property
    def _block(self) -> Array | None:
        """All the rows, if they are full of ordinary numbers. A column of plain labels is NaN."""
        try:
            found = self._labelled() if "w" in self.sheet.pattern else self.sheet.block(self.first)
            values, comments = found or (np.zeros(0), [])
        except ValueError:  # a doubtful decimal mark, which may lie in a column that is not used
            return None
        if values.shape[1:] != (len(self.header),):
            return None
        self.titles += comments
        self._check_count(len(values))
        return values

    def _labelled(self) -> tuple[Array, list[str]] | None:
        body = self.sheet.content[self.first.offset :]
        last = re.split(r"[\s,;|]+", "\n".join(body.rstrip().rsplit("\n", 8)[-8:]))
        plain = not _mentions_a_total(body) and not any(map(_SUMMARY.fullmatch, last))
        return (values, []) if plain and (values := self.sheet.labelled_block(self.first)) is not None else None

    def _is_quick(self, columns: Iterable[int]) -> bool:
        return self._block is not None and not np.isnan(self._block[0, list(columns)]).any()

    @cached_property
    def rows(self) -> list[Row]:
        width, rows, hidden = len(self.header), [], []
        for row in self.sheet.rows(self.first, width):
            if row.comment:
                self.titles.append(line := self.sheet.text_of(row))
                hidden += [row.line] * (re.match(r"[#%!]\w", line) is not None and self._may_be_labelled(row))
            elif row.cells not in self.repeated and not (row.cells[0][:1] in "-=+_:`" and is_rule(row)):
                rows.append(row)
        if hidden:
            note(f"Line {hidden[0]} starts as a comment does, so it is left out. If it is a row, change its label.")
        rows = self._without_summaries(self._without_footer(rows))
        for row in rows:
            if len(row.cells) > width or (self.sheet.delimiter == " " and len(row.cells) < width):
                names = ", ".join(name for name, _ in self.header)[:80]
                commas = " If commas are decimal marks, separate the cells with semicolons or pass decimal=','."
                raise ValueError(
                    f"Line {row.line} has {len(row.cells)} cells, and there are {width} columns: {names}."
                    f"{commas * (',' in self.sheet.text_of(row))}"
                )
        if not rows:
            raise ValueError("It has no rows of numbers.")
        self._check_count(len(rows))
        return rows

    def _may_be_labelled(self, row: Row) -> bool:
        return self.sheet.pattern[0] == "w" and len(row.cells) == self.sheet.width and "n" in row.pattern[1:]

    def _check_count(self, rows: int) -> None:
        count, self.count = self.count, None
        if count and count.counts() != [rows]:
            words = f"Line {count.line} holds {count.cells[0]} alone, and is not the count of the {rows} rows below it."
            if not (self.top and count.line < self.top.line):
                raise ValueError(f"{words} A value or a row is missing.")
            note(f"{words} It is taken as a title.")

    def _without_footer(self, rows: list[Row]) -> list[Row]:
        def is_footer(row: Row) -> bool:
            pattern, width = row.pattern, self.sheet.width
            prose = self.sheet.delimiter == " " and pattern.count("w") > self.sheet.most_words + 1
            named = len(pattern) == 1 and self.sheet.pattern[0] == "w" and " " not in row.cells[0]
            return prose or (set(pattern) == {"w"} and not named and (len(pattern) != width or " " in row.cells[0]))

        while len(rows) > 1 and is_footer(rows[-1]):
            self.titles.append(line := self.sheet.text_of(row := rows.pop()))
            note(f"Line {row.line}, {line[:40]!r}, is taken as a footer and not as a row.")
        return rows

    def _without_summaries(self, rows: list[Row]) -> list[Row]:
        """Rows that are labelled as a total or the like, and are one."""
        anywhere = _mentions_a_total(self.sheet.content[self.first.offset :])
        kept, since = rows[: 0 if anywhere else max(len(rows) - 8, 0)], 0
        left_out = []
        for row in rows[len(kept) :]:
            label = next((cell for cell in row.cells if _TOTAL.fullmatch(cell) or _SUMMARY.fullmatch(cell)), "")
            total = bool(_TOTAL.fullmatch(label))
            if label and (total or row.line >= rows[-8:][0].line):
                if _summarises(row, kept[since:]) or _summarises(row, kept):
                    left_out.append(f"Line {row.line}, {label!r},")
                    since = len(kept)
                    continue
                if total and "w" not in row.pattern[: row.cells.index(label)]:
                    raise ValueError(
                        f"On line {row.line}, {label!r} is not a number, and the row is not the total of those above "
                        "it. Delete it, or give it another label."
                    )
            kept.append(row)
        if left_out:
            more = f" So are {len(left_out) - 1} more." * (len(left_out) > 1)
            note(f"{left_out[0]} sums up other rows and is left out.{more}")
        return kept

    def line_of(self, row: int) -> int:
        return self.rows[row].line

    def __len__(self) -> int:
        return len(self.rows if self._block is None else self._block)

    def labels(self, column: int) -> list[float | str]:
        """7, 007 and 7.0 are one label. A missing one is empty."""
        if self._block is not None and self._is_quick([column]):
            return self._block[:, column].tolist()
        cells = [row.cells[column] if column < len(row.cells) else "" for row in self.rows]
        meant = {cell: _label(cell) for cell in set(cells)}
        return [meant[cell] for cell in cells]

    def _cells(self, column: int) -> list[str]:
        """Without the unit that they may carry, which is then the column's."""
        cells = [row.cells[column] if column < len(row.cells) else "" for row in self.rows]
        name, words = self.header[column]
        if not (words := words or without_unit(cells[0])[1]) or not any(map(str.isalpha, "".join(cells))):
            return cells
        pairs, bare = list(map(without_unit, cells)), bool(self.header[column][1])
        for row, (cell, own) in zip(self.rows, pairs, strict=True):
            if units.parse(own) != units.parse(words) and (own or (not bare and text.is_number(cell))):
                raise ValueError(f"On line {row.line}, {name} is in {own or 'no unit'}, and above it in {words}.")
        self.header[column] = (name, words)
        return [cell for cell, _ in pairs]

    def values(self, columns: Sequence[int], may_be_missing: bool = False) -> Array:
        """(column, row), in the file's own units. Marks such as -999.25 are noted, unless values `may_be_missing`."""
        if self._block is not None and self._is_quick(columns):
            found = self._block.T[list(columns)]
        else:
            cells = [cell for row in zip(*map(self._cells, columns), strict=True) for cell in row]
            found = self.sheet.numbers(self.rows, cells).reshape(-1, len(columns)).T.copy()
        for values in () if may_be_missing else found:
            if (row := missing_mark_in(values)) is not None:
                note(f"On line {self.line_of(row)}, {values[row]:g} looks like the mark of a missing value.")
        sums = found[:, :-1].sum(axis=1)
        if found.shape[1] > 3 and np.count_nonzero(sums) > 1 and np.allclose(sums, found[:, -1], rtol=1e-6, atol=0):
            note(f"Line {self.line_of(-1)} is read as a row, though it is the total of those above it.")
        return found

    def unit(self, column: int, kinds: Sequence[str], names: Collection[str], others: Collection[str]) -> Unit | None:
        """Of a column: from the header, or else from the titles. They may know it by any of `names`."""
        name, words = self.header[column]
        if words:
            if (unit := units.parse(words, *kinds)) is None:
                raise ValueError(f"Column {name!r} is in {words!r}, which is not one of {units.options(kinds[0])}.")
            return unit
        unit, doubt = units.declared(units.mentions(self.titles), kinds[0], {name, *names}, others)
        if doubt:
            note(
                f"{doubt.line!r} mentions {doubt.unit.name}, and the column {name!r} is not converted from that. To "
                f"settle it, call the column '{name} ({doubt.unit.name})' or '{name} ({units.USUAL[kinds[0]][0]})'."
            )
        return unit


def missing_mark_in(values: Array) -> int | None:
    """The index of a value such as -999.25 that lies far below all the others, if there is one."""
    null = values.min()
    return int(values.argmin()) if null in NULLS and (values[values != null] > null / 2).all() else None


def _mentions_a_total(content: str) -> bool:
    lower = content.lower()
    return any(word in lower for word in ("total", "gesamt", "summe"))


def _label(cell: str) -> float | str:
    value = text.either(cell)
    return value if value is not None else "" if Row(0, 0, [cell]).pattern == "m" else cell.casefold()


def _summarises(row: Row, above: list[Row]) -> bool:
    """Whether each of its numbers is the sum of its column, or the mean, or the like."""
    for column, cell in enumerate(row.cells):
        if text.is_number(cell):
            cells = [other.cells[column] for other in above if column < len(other.cells)]
            if not any(_is_statistic(cell, cells, mark) for mark in ".,"):
                return False
    return bool(above)


def _is_statistic(cell: str, cells: list[str], mark: str) -> bool:
    value, values = text.number(cell, mark), [v for other in cells if (v := text.number(other, mark)) is not None]
    found = (statistic(values) for statistic in _STATISTICS) if values else [len(cells)]
    return value is not None and any(abs(value - other) <= 0.006 + 1e-3 * abs(other) for other in found)
