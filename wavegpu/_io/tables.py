"""Tables in text: which row is the header, what the columns are called and measured in, and which rows are data."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import summaries, text, units
from wavegpu._io.formats import note
from wavegpu._io.sheet import NumberBlock, Row, Sheet, pattern_of, without_unit
from wavegpu._io.units import Heading, Unit, name_and_unit

# Words that make a line a sentence, and name no column.
_PROSE = frozenset(("of", "the", "and", "for", "with", "versus", "against", "along", "is", "are", "at", "by", "this"))
_MISSING_MARKS = (-999.25, -999, -9999, -99999, -32768)


class Table:
    """The columns of a sheet, by name.

    The header is the row above the data that holds most of the `names` that the caller knows, or else one that has a
    word for each column.

    Attributes:
        header_row: the row that is taken as the header, or None.
        header: the name and the unit of each column. It is empty if there is no header.
        has_known_names: whether the header has any of `names`.
        first_row: the first row of data.
        titles: the lines of words around the data, which may give units. Those below come once the values are read.
    """

    def __init__(self, sheet: Sheet, names: Iterable[str]) -> None:
        self.sheet = sheet
        known_names = set(names)
        *rows_above, self.first_row = sheet.head
        self.header_row = self._header_among(rows_above, known_names)
        self.header = self._headings_in(self.header_row) if self.header_row else []
        self.has_known_names = any(heading.name in known_names for heading in self.header)
        self.titles: list[str] = []
        self._count_row: Row | None = None  # a number by itself above the data, until it is checked against them
        # The cells of the header and of the row of units, which are skipped where they recur, as on each page.
        self._header_cells = [self.header_row.cells] if self.header_row else []
        for row in rows_above:
            if not self._take_as_preamble(row):
                self.first_row = row
                break
        self._skip_count_of_single_column()

    # Finding the header.

    def _header_among(self, rows_above: list[Row], known_names: set[str]) -> Row | None:
        best_row = None
        best_rank: tuple[int, ...] = ()
        for row in rows_above[-200:]:
            if not row.cells or "n" in row.pattern or "w" not in row.pattern or row.is_rule:
                continue
            if self._is_row_of_units(row, known_names) or self._is_prose(row, known_names):
                continue
            headings = self._headings_in(row)
            known_count = len(known_names & {heading.name for heading in headings})
            extra_count = len(headings) - self.sheet.width
            if not known_count and extra_count:
                continue
            # Where blanks separate the cells, no cell can be empty, so a header has no more names than a row has cells.
            fits = extra_count == 0 or (extra_count > 0 and self.sheet.delimiter != " ")
            rank = (min(known_count, 2), fits, not row.is_comment, known_count, row.line)
            if rank > best_rank:
                best_row = row
                best_rank = rank
        return best_row

    def _is_prose(self, row: Row, known_names: set[str]) -> bool:
        """Return whether a row is a title, such as "Moment time history", though it may have a column's name in it."""
        if self.sheet.delimiter != " " and len(row.cells) > 1:
            return False
        names = [heading.name for heading in self._headings_in(row)]
        if not _PROSE.isdisjoint(names):
            return True
        known_count = sum(name in known_names for name in names)
        return len(names) != self.sheet.width and known_count < min(len(names), 2)

    def _headings_in(self, row: Row) -> list[Heading]:
        """Return the names and the units of the columns if this row is the header."""
        cells = row.cells
        width = self.sheet.width
        if self.sheet.delimiter == " " and len(cells) > width and cells[-width - 1].endswith(":"):
            cells = cells[-width:]  # as in "Columns: x z"
        if len(cells) == 1 and width > 1:  # the names may have another delimiter than the rows
            names = re.findall(r"[^\s,;|(\[]+(?: *[(\[][^)\]]*[)\]])?", cells[0][:2000])
            if len(names) == width:
                return list(map(name_and_unit, names))
        if self.sheet.delimiter == " ":
            cells = _with_units_joined(cells, width)
        return list(map(name_and_unit, cells))

    def _is_row_of_units(self, row: Row, known_names: Collection[str] = ()) -> bool:
        cells = row.cells[:100]
        unit_count = sum(units.parse(cell) is not None for cell in cells)
        if not unit_count or "n" in row.pattern:
            return False
        if any(name_and_unit(cell).name in known_names for cell in cells):
            return False
        is_sentence = len(row.cells) > min(self.sheet.width, 2 * unit_count) or ":" in row.cells[0]
        return not (self.sheet.delimiter == " " and is_sentence)

    # The other rows above the data.

    def _take_as_preamble(self, row: Row) -> bool:
        """Keep a row above the first ordinary one as a title, a count or units. Return False if it is data instead."""
        is_under_header = self.header_row is not None and row.line > self.header_row.line
        if row is self.header_row:
            if not self.has_known_names:  # it may be a title that happens to have a word for each column
                self.titles.append(self.sheet.text_of(row))
        elif not row.cells or row.is_rule or row.cells in self._header_cells:
            pass
        elif len(row.counts()) == 1 and self.sheet.width > 1:
            self._count_row = row
        elif self._is_row_of_units(row) and (is_under_header or (not self.header_row and len(row.cells) > 1)):
            self._take_units(row)
        elif row.is_comment or (self.has_known_names and not is_under_header):
            self.titles.append(self.sheet.text_of(row))
            if not row.is_comment and row.pattern == "n" * self.sheet.pattern.count("n"):
                note(f"Line {row.line} lies above the header, and is taken as a title and not as a row.")
        elif row.is_dashes:
            note(f"Line {row.line} has only dashes, and is taken as a row of units that names none.")
        elif self._may_be_damaged_data(row):
            return False
        else:
            self._take_title(row)
        return True

    def _may_be_damaged_data(self, row: Row) -> bool:
        """Return whether a row is too like data to be skipped as a title. It is then read, or refused with its line."""
        has_full_width = len(row.cells) == self.sheet.width
        if row.is_numeric:
            return True
        if self.has_known_names and (has_full_width or set(row.pattern) != {"w"}):
            return True
        return has_full_width and "n" in row.pattern and self.sheet.delimiter != " "

    def _take_title(self, row: Row) -> None:
        """Keep a row of words just above the data as a title, with a warning where it could have been data."""
        line = self.sheet.text_of(row)
        self.titles.append(line)
        has_full_width = len(row.cells) == self.sheet.width
        tops_single_column = self.sheet.width == 1 and row is self.sheet.head[-2]
        if self.has_known_names or ("n" in row.pattern and (has_full_width or tops_single_column)):
            note(f"Line {row.line}, {line[:40]!r}, is taken as a title and not as a row.")

    def _take_units(self, row: Row) -> None:
        """Give the units in a row of units to the columns whose headings have none."""
        self._header_cells.append(row.cells)
        spellings = [cell.strip("()[]-").lower() for cell in row.cells]
        self.header = self.header or [Heading("", "")] * self.sheet.width
        if self.sheet.delimiter == " " and len(spellings) < len(self.header):
            if len(spellings) == 1 or len(spellings) != self.sheet.pattern.count("n"):
                if len(set(spellings)) > 1:
                    raise ValueError(f"Line {row.line} has {len(spellings)} units for {len(self.header)} columns.")
                self.titles.append(f"Units: {spellings[0]}")
                return
            remaining = iter(spellings)  # one for each column of numbers, and none for columns of words
            spellings = [next(remaining) if letter == "n" else "" for letter in self.sheet.pattern]
        for column, (heading, spelling) in enumerate(zip(self.header, spellings, strict=False)):
            self.header[column] = Heading(heading.name, heading.unit or spelling)

    def _skip_count_of_single_column(self) -> None:
        """In a single column, skip a first value that equals the number of the others, if there are over four."""
        if self.sheet.width != 1 or not self.first_row.counts():
            return
        following = [row for row in self.sheet.rows(self.first_row) if not row.is_comment][1:]
        if len(following) > 4 and self.first_row.counts() == [len(following)]:
            note(f"Line {self.first_row.line} is taken as the count of the values.")
            self.first_row = following[0]

    # The columns.

    def rename(self, columns: Sequence[str]) -> None:
        """Name the columns as the user's `columns=` does. A name without a unit keeps that of the file's header."""
        columns = [columns] if isinstance(columns, str) else columns
        if not isinstance(columns, Iterable) or not all(isinstance(name, str) for name in columns):
            raise ValueError("columns= must be a list of names, such as ['x', 'z'].")
        file_units = [unit if self.has_known_names or units.parse(unit) else "" for _, unit in self.header]
        file_units += [""] * len(columns)
        self.header = [
            Heading(heading.name, heading.unit or file_unit)
            for heading, file_unit in zip(map(name_and_unit, columns), file_units, strict=False)
        ]

    def spelling(self, column: int) -> str:
        """Return a column's name as the file spells it, such as "rho_true", unless it has been renamed."""
        name = self.header[column].name
        cells = self.header_row.cells if self.header_row else []
        return next((cell for cell in cells if name_and_unit(cell).name == name), name)

    def find(self, names: Iterable[str]) -> int | None:
        """Return the index of the column with the first of these names that occurs, or None."""
        for name in names:
            columns = [column for column, heading in enumerate(self.header) if heading.name == name]
            if len(columns) > 1:
                raise ValueError(f"{len(columns)} columns are called {name!r}. Keep one.")
            if columns:
                return columns[0]
        return None

    def unit(self, column: int, kinds: Sequence[str], names: Collection[str], others: Collection[str]) -> Unit | None:
        """Return a column's unit, which must be of one of `kinds`: from the header, or else from the titles, or None.

        The titles may call the column by any of `names`. `others` are the names of the table's other quantities.
        """
        name, spelling = self.header[column]
        if spelling:
            unit = units.parse(spelling, *kinds)
            if unit is None:
                raise ValueError(f"Column {name!r} is in {spelling!r}, which is not one of {units.options(kinds[0])}.")
            return unit
        unit, unclear = units.in_titles(self.titles, kinds[0], {name, *names}, others)
        if unclear:
            si = units.USUAL[kinds[0]][0]
            note(
                f"{unclear.line!r} mentions {unclear.unit.name}, and the column {name!r} is not converted from that. "
                f"To settle it, call the column '{name} ({unclear.unit.name})' or '{name} ({si})'."
            )
        return unit

    # The rows of data.

    @property
    def _body(self) -> str:
        """The text from the first row of data on."""
        return self.sheet.content[self.first_row.offset :]

    @cached_property
    def _block(self) -> Array | None:
        """All the data as (row, column), with NaN for columns of labels; or None if they must be read row by row."""
        try:
            block = self._block_with_labels() if "w" in self.sheet.pattern else self.sheet.plain_block(self.first_row)
        except ValueError:  # the decimal mark is in doubt, but perhaps only in a column that is not used
            return None
        if block is None or block.values.shape[1:] != (len(self.header),):
            return None
        self.titles += block.comments
        self._check_count(len(block.values))
        return block.values

    def _block_with_labels(self) -> NumberBlock | None:
        if summaries.may_have_summaries(self._body):
            return None
        values = self.sheet.block_with_labels(self.first_row)
        return None if values is None else NumberBlock(values, comments=[])

    def _block_has(self, columns: Iterable[int]) -> bool:
        """Return whether the quickly read block has numbers in all of these columns."""
        return self._block is not None and not np.isnan(self._block[0, list(columns)]).any()

    @cached_property
    def rows(self) -> list[Row]:
        """The rows of data: without comments, repeated headers, rules, totals and a footer."""
        rows = []
        doubtful_comments = []
        for row in self.sheet.rows(self.first_row, len(self.header)):
            if row.is_comment:
                line = self.sheet.text_of(row)
                self.titles.append(line)
                if re.match(r"[#%!]\w", line) and self._may_be_labelled_row(row):
                    doubtful_comments.append(row.line)
                continue
            is_rule = row.cells[0][:1] in "-=+_:`" and row.is_rule  # the first test saves time
            if not is_rule and row.cells not in self._header_cells:
                rows.append(row)
        if doubtful_comments:
            note(
                f"Line {doubtful_comments[0]} starts as a comment does, so it is left out. If it is a row, change its "
                "label."
            )
        rows = summaries.without_summaries(self._without_footer(rows), self._body)
        self._check_widths(rows)
        if not rows:
            raise ValueError("It has no rows of numbers.")
        self._check_count(len(rows))
        return rows

    def _may_be_labelled_row(self, comment: Row) -> bool:
        """Return whether a comment could be a row of data with a label such as "#7"."""
        return self.sheet.pattern[0] == "w" and len(comment.cells) == self.sheet.width and "n" in comment.pattern[1:]

    def _without_footer(self, rows: list[Row]) -> list[Row]:
        while len(rows) > 1 and self._is_footer(rows[-1]):
            footer = rows.pop()
            line = self.sheet.text_of(footer)
            self.titles.append(line)
            note(f"Line {footer.line}, {line[:40]!r}, is taken as a footer and not as a row.")
        return rows

    def _is_footer(self, row: Row) -> bool:
        pattern = row.pattern
        if self.sheet.delimiter == " " and pattern.count("w") > self.sheet.most_words + 1:
            return True
        if set(pattern) != {"w"}:
            return False
        starts_with_phrase = " " in row.cells[0]
        is_label_without_values = len(pattern) == 1 and self.sheet.pattern[0] == "w"
        return starts_with_phrase or (len(pattern) != self.sheet.width and not is_label_without_values)

    def _check_widths(self, rows: list[Row]) -> None:
        """Refuse a row with too many cells; or with too few, where blanks separate them and hide which is missing."""
        width = len(self.header)
        for row in rows:
            if len(row.cells) > width or (self.sheet.delimiter == " " and len(row.cells) < width):
                names = ", ".join(heading.name for heading in self.header)[:80]
                message = f"Line {row.line} has {len(row.cells)} cells, and there are {width} columns: {names}."
                if "," in self.sheet.text_of(row):
                    message += " If commas are decimal marks, separate the cells with semicolons or pass decimal=','."
                raise ValueError(message)

    def _check_count(self, row_count: int) -> None:
        """Compare a count above the data with the number of rows, once. Above the header it may be a title."""
        count_row = self._count_row
        self._count_row = None
        if count_row is None or count_row.counts() == [row_count]:
            return
        message = (
            f"Line {count_row.line} holds {count_row.cells[0]} alone, and is not the count of the {row_count} rows "
            "below it."
        )
        if self.header_row is None or count_row.line > self.header_row.line:
            raise ValueError(f"{message} A value or a row is missing.")
        note(f"{message} It is taken as a title.")

    def line_of(self, row: int) -> int:
        """Return the line number in the file of the row of data with this index."""
        return self.rows[row].line

    def __len__(self) -> int:
        return len(self.rows if self._block is None else self._block)

    def labels(self, column: int) -> list[float | str]:
        """Return a column as labels: numbers, so that 7, 007 and 7.0 are one; words in lower case; "" if missing."""
        if self._block is not None and self._block_has([column]):
            return self._block[:, column].tolist()
        cells = self._cells(column)
        label_by_cell = {cell: _label(cell) for cell in set(cells)}
        return [label_by_cell[cell] for cell in cells]

    def _cells(self, column: int) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def _cells_without_unit(self, column: int) -> list[str]:
        """Return a column's cells without a unit that they carry, as "12.5 m" does. That becomes the column's unit."""
        cells = self._cells(column)
        heading = self.header[column]
        column_unit = heading.unit or without_unit(cells[0])[1]
        if not column_unit or not any(map(str.isalpha, "".join(cells))):
            return cells
        numbers = []
        for row, cell in zip(self.rows, cells, strict=True):
            number, cell_unit = without_unit(cell)
            must_have_unit = bool(cell_unit) or (not heading.unit and text.is_number(number))
            if must_have_unit and units.parse(cell_unit) != units.parse(column_unit):
                raise ValueError(
                    f"On line {row.line}, {heading.name} is in {cell_unit or 'no unit'}, and above it in {column_unit}."
                )
            numbers.append(number)
        self.header[column] = Heading(heading.name, column_unit)
        return numbers

    def values(self, columns: Sequence[int], *, may_be_missing: bool = False) -> Array:
        """Return the numbers in some columns as (column, row), in the file's units.

        A mark such as -999.25 is kept. It gets a warning, unless the caller expects that values `may_be_missing`.
        """
        if self._block is not None and self._block_has(columns):
            values = self._block.T[list(columns)]
        else:
            cells_by_row = zip(*map(self._cells_without_unit, columns), strict=True)
            cells = [cell for row in cells_by_row for cell in row]
            values = self.sheet.numbers(self.rows, cells).reshape(-1, len(columns)).T.copy()
        if not may_be_missing:
            for column_values in values:
                row = missing_mark_in(column_values)
                if row is not None:
                    note(f"On line {self.line_of(row)}, {column_values[row]:g} looks like the mark of a missing value.")
        sums = values[:, :-1].sum(axis=1)
        if values.shape[1] > 3 and np.count_nonzero(sums) > 1 and np.allclose(sums, values[:, -1], rtol=1e-6, atol=0):
            note(f"Line {self.line_of(-1)} is read as a row, though it is the total of those above it.")
        return values


def missing_mark_in(values: Array) -> int | None:
    """Return the index of a value such as -999.25 that lies far below all the others, or None."""
    lowest = values.min()
    if lowest in _MISSING_MARKS and (values[values != lowest] > lowest / 2).all():
        return int(values.argmin())
    return None


def _with_units_joined(words: list[str], width: int) -> list[str]:
    """Return the words of a header that blanks separate, with each unit joined to the name before it.

    A word in brackets is always a unit. One such as "km" is only if there are more words than the `width` of a row.
    """
    headings = words[:1]
    for word in words[1:]:
        if word.startswith(("(", "[")):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    if len(headings) <= width:
        return headings
    joined = headings[:1]
    for word in headings[1:]:
        if units.parse(word):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _label(cell: str) -> float | str:
    number = text.number_with_any_mark(cell)
    if number is not None:
        return number
    return "" if pattern_of([cell]) == "m" else cell.casefold()
