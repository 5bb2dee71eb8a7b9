"""Text that is a bare grid of numbers, perhaps with titles, a count, or a spreadsheet's row and column of labels."""

import math
import re
from itertools import takewhile

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import text
from wavegpu._io.formats import note
from wavegpu._io.sheet import NumberBlock, Row, Sheet

_LABELS_LEFT_OUT = "Its first {} coordinates or indices. Those are left out, and do not give the spacing."


def grid_of_numbers(sheet: Sheet, shape: tuple[int, ...] | None) -> tuple[Array, list[str]]:
    """Return a sheet's numbers, and its lines of words. `shape` is the model's, if the user passed it.

    The numbers are (row, column) if they form several columns, and otherwise flat.
    """
    head = sheet.head
    start = next((index for index, row in enumerate(head) if _may_start_grid(row)), len(head) - 1)
    rows_above = head[:start]
    first = head[start]
    second = next((row for row in sheet.rows(first) if row.line > first.line and not row.is_comment), None)

    counts = first.counts()
    if counts and second and second.is_numeric:  # the first row may hold the shape, or the count of values or of rows
        values, comments = _numbers_from(sheet, second)
        is_no_row_of_grid = len(counts) != len(second.cells) or values.size == math.prod(shape or ())
        if is_no_row_of_grid and math.prod(counts) in (values.size, len(values)):
            rows_above += takewhile(lambda row: row.line < second.line, sheet.rows(first))
            return values, [*map(sheet.text_of, rows_above), *comments]

    if first is head[-1] and _labels_columns(first) and second:
        rows_above.append(first)
        first = second
    has_labels = False
    if rows_above and len(rows_above[-1].cells) == sheet.width:
        above = rows_above[-1]
        has_labels = _labels_columns(above)
        if not has_labels and not above.is_comment and "n" in above.pattern:
            note(f"Line {above.line}, {sheet.text_of(above)[:40]!r}, is taken as a title and not as a row.")
    values, comments = _numbers_from(sheet, first)
    if has_labels and values.ndim == 2:
        note(_LABELS_LEFT_OUT.format("row and column hold"))
        values = values[:, 1:]
    return values, [*map(sheet.text_of, rows_above), *comments]


def _may_start_grid(row: Row) -> bool:
    """Return whether a row holds values. Dashes are missing values here, and so are refused and not skipped."""
    return row.is_dashes or (row.is_numeric and not _labels_columns(row))


def _numbers_from(sheet: Sheet, first: Row) -> NumberBlock:
    """Return the numbers from the row `first` on, with the comments among them and any footer."""
    block = sheet.plain_block(first)
    if block is not None:
        has_several_columns = block.values.ndim == 2 and block.values.shape[1] > 1
        return block if has_several_columns else NumberBlock(block.values.ravel(), block.comments)
    rows = []
    comments = []
    for row in sheet.rows(first):
        if row.is_comment:
            comments.append(sheet.text_of(row))
        elif not row.is_rule:
            rows.append(row)
    while len(rows) > 1 and _is_footer(sheet, rows[-1]):
        footer = rows.pop()
        line = sheet.text_of(footer)
        note(f"Line {footer.line}, {line[:40]!r}, is taken as a footer and not as a row.")
        comments.append(line)
    values = sheet.numbers(rows)
    widths = {len(row.cells) for row in rows}
    if len(widths) == 1 and widths != {1}:
        values = values.reshape(len(rows), -1)
    return NumberBlock(values, comments)


def _is_footer(sheet: Sheet, row: Row) -> bool:
    is_mostly_words = "m" not in row.pattern and 2 * row.pattern.count("w") > len(row.pattern)
    return is_mostly_words and bool(re.search(r"[A-Za-z]{3}", sheet.text_of(row)))


def _labels_columns(row: Row) -> bool:
    """Return whether a row is an empty or a named corner, and then a coordinate or an index for each column."""
    if row.is_comment or not re.fullmatch("[wm]nnn+", row.pattern) or (row.pattern[0] == "m" and row.cells[0]):
        return False
    labels = np.array([text.number_with_any_mark(cell) or 0.0 for cell in row.cells[1:]])
    return _is_progression(labels) and abs(labels[0]) <= abs(labels[1] - labels[0])


def _is_progression(values: Array) -> bool:
    """Return whether there are at least three values, and they rise or fall in equal steps."""
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return len(values) > 2 and steps[0] != 0 and bool(np.allclose(steps, steps[0], rtol=0.02, atol=0))


def without_labels(values: Array, shape: tuple[int, ...] | None) -> Array:
    """Return a grid without a first row or column of coordinates or indices, unless it has the size of `shape`.

    Such labels are known by their equal steps, and by starting far below the values beside them.
    """
    if values.ndim < 2 or min(values.shape) < 3 or (shape and math.prod(shape) == values.size):
        return values

    def are_labels(line: Array) -> bool:
        return _is_progression(line[1:] if len(line) > 3 else line) and abs(line[1]) < 0.2 * values[1, 1]

    has_label_row = are_labels(values[0])
    has_label_column = are_labels(values[:, 0]) and (has_label_row or abs(values[0, 0]) < 0.2 * values[0, 1])
    if has_label_row:
        note(_LABELS_LEFT_OUT.format("row holds"))
        values = values[1:]
    if has_label_column:
        note(_LABELS_LEFT_OUT.format("column holds"))
        values = values[:, 1:]
    return values
