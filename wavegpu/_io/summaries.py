"""Recognising the rows of a table that sum up others, such as a spreadsheet's total or mean."""

import re
import statistics
from collections.abc import Callable

from wavegpu._io import text
from wavegpu._io.formats import note
from wavegpu._io.sheet import Row

# A total may stand anywhere. The other labels could be names, and count only in the last rows.
_TOTAL_LABEL = re.compile(r"(grand |sub-? ?)?(totale?s?|gesamt|summe)\b.{0,20}", re.IGNORECASE)
_STATISTIC_LABEL = re.compile(r"(sum|suma|somme|mean|average|avg|median|count|min(imum)?|max(imum)?):?", re.IGNORECASE)
_LAST_ROWS = 8
_STATISTICS: tuple[Callable[[list[float]], float], ...] = (
    sum,
    lambda values: sum(values) / len(values),
    statistics.median,
    min,
    max,
    len,
)


def may_have_summaries(body: str) -> bool:
    """Return whether the text of a table's rows has any label of a summary. This is quick for large tables."""
    last_lines = body.rstrip().rsplit("\n", _LAST_ROWS)[-_LAST_ROWS:]
    last_words = re.split(r"[\s,;|]+", "\n".join(last_lines))
    return _mentions_a_total(body) or any(map(_STATISTIC_LABEL.fullmatch, last_words))


def without_summaries(rows: list[Row], body: str) -> list[Row]:
    """Return the rows without those that are labelled as a total, a mean or the like, and are one.

    `body` is the text of the rows. A row that is labelled as a total and is none is refused.
    """
    start_of_last = max(len(rows) - _LAST_ROWS, 0)
    start = 0 if _mentions_a_total(body) else start_of_last
    kept = rows[:start]
    group_start = 0  # in `kept`, of the rows since the last subtotal
    left_out = []
    for index, row in enumerate(rows[start:], start):
        label = next(
            (cell for cell in row.cells if _TOTAL_LABEL.fullmatch(cell) or _STATISTIC_LABEL.fullmatch(cell)), ""
        )
        is_total = bool(_TOTAL_LABEL.fullmatch(label))
        if is_total or (label and index >= start_of_last):
            if _summarises(row, kept[group_start:]) or _summarises(row, kept):
                left_out.append(f"Line {row.line}, {label!r},")
                group_start = len(kept)
                continue
            if is_total and "w" not in row.pattern[: row.cells.index(label)]:
                raise ValueError(
                    f"On line {row.line}, {label!r} is not a number, and the row is not the total of those above "
                    "it. Delete it, or give it another label."
                )
        kept.append(row)
    if left_out:
        message = f"{left_out[0]} sums up other rows and is left out."
        if len(left_out) > 1:
            message += f" So are {len(left_out) - 1} more."
        note(message)
    return kept


def _mentions_a_total(body: str) -> bool:
    lower_case = body.lower()
    return any(word in lower_case for word in ("total", "gesamt", "summe"))


def _summarises(row: Row, rows_above: list[Row]) -> bool:
    """Return whether each number in a row is the sum, the mean or the like of its column in the rows above."""
    for column, cell in enumerate(row.cells):
        if text.is_number(cell):
            cells_above = [above.cells[column] for above in rows_above if column < len(above.cells)]
            if not any(_is_statistic(cell, cells_above, decimal) for decimal in ".,"):
                return False
    return bool(rows_above)


def _is_statistic(cell: str, cells_above: list[str], decimal: str) -> bool:
    """Return whether a cell is a statistic of those above it, as a spreadsheet would round that for display."""
    summary = text.number(cell, decimal)
    if summary is None:
        return False
    numbers = (text.number(above, decimal) for above in cells_above)
    values = [number for number in numbers if number is not None]
    candidates = (statistic(values) for statistic in _STATISTICS) if values else [len(cells_above)]
    return any(abs(summary - candidate) <= 0.006 + 1e-3 * abs(candidate) for candidate in candidates)
