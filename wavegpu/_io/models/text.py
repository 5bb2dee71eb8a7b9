"""Models in text: a grid of values, a table with a row for each node, or a log."""

import math
import re
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import QUALITIES
from wavegpu._io import text, units
from wavegpu._io.formats import note
from wavegpu._io.models import logs
from wavegpu._io.models.field import (
    AXES,
    KINDS,
    NUMBERS,
    PROPERTIES,
    WORDS,
    Axis,
    Field,
    Layout,
    axis_of,
    meant,
    titled,
)
from wavegpu._io.models.quantities import in_titles, other_than_vp
from wavegpu._io.sheet import Row, Sheet, is_dashes, is_rule
from wavegpu._io.tables import Table

_SONIC = {"vp": ("dt", "dtc", "dtco", "dtp"), "vs": ("dts", "dtsm")}
_NAMES = {*WORDS, *PROPERTIES["vp"], *logs.LAYERED, *_SONIC["vp"], *_SONIC["vs"]}
_LABELS = "Its first {} coordinates or indices. Those are left out, and do not give the spacing."
_NAN = -1e30
_WIDEST = 40  # columns of a table that is not a grid


def read_text(path: Path, layout: Layout, name: str, key: str | None) -> dict[str, Field]:
    content = text.read_text(path)
    if not layout.has_sky:
        return _from_text(content, layout, name)
    # NaN passes through the reader as a number. The model then refuses any that lie under the ground.
    fields = _from_text(re.sub(r"(?i)(?<![\w.])[-+]?nan(?![\w.])", f"{_NAN:g}", content), layout, name)
    for own, field in fields.items():
        is_missing = field.values == _NAN if own in NUMBERS else field.values < 0
        fields[own] = replace(field, values=np.where(is_missing, np.nan, field.values))
    return fields


def _from_text(content: str, layout: Layout, name: str) -> dict[str, Field]:
    if name in QUALITIES or re.search(r"(?i)\bq_?[ps]\b", content[:2000]):
        content = re.sub(r"(?i)(?<![\w.+-])inf(?:inity)?(?![\w.])", f"{logs.ELASTIC:g}", content)
    sheet = Sheet(content, layout.decimal)
    words = (units.name_and_unit(word)[0] for row in sheet.head[-200:-1] for word in _words(row))
    if 1 < sheet.width <= _WIDEST and (layout.columns is not None or not _NAMES.isdisjoint(words)):
        table = Table(sheet, _NAMES)
        if layout.columns is not None:
            table.rename(layout.columns)
        named = [table.find(words) is not None for words in ((*AXES["z"], *logs.LAYERED), AXES["x"])]
        is_title = sheet.width > 2 * len(table.header)  # such as "Vp vs depth" above a grid
        whole = len(table.header) == sheet.width and all(named)
        if layout.columns is not None or whole or (any(named) and not is_title and _properties(table, name)):
            return _from_table(table, layout, name)
    values, titles = grid_of_numbers(sheet, layout.shape)
    if sheet.may_be_one_column and layout.decimal is None and values.shape[1:] in ((2,), ()):
        if layout.shape and math.prod(layout.shape) == sum(row.is_numeric for row in sheet.rows(sheet.head[-1])):
            return _from_text(content, replace(layout, decimal=","), name)
        if layout.shape is None and values.ndim == 2 and values[:, 1].max() < values[:, 0].min():
            raise ValueError("Its commas may be decimal marks. Pass decimal=',' or decimal='.'.")
    if columns := _unnamed_columns(values, layout, name):
        if len(columns) > 2:
            note(
                f"It has no header, and its columns are taken as the coordinates and values {columns}. Confirm with "
                "columns=."
            )
        table = Table(sheet, ())
        table.rename(columns)
        fields = _from_table(table, layout, name)
        return fields | {name: replace(fields[name], quantity=in_titles(name, titles) if len(fields) == 1 else "")}
    said = units.declared(units.mentions(titles), "length", (), ())[0]
    values = layout.arranged(_without_labels(values, layout), None)
    feet = said is not None and said.scale == units.FOOT
    return {name: Field(values, titled(name, titles), feet=feet, quantity=in_titles(name, titles))}


def _words(row: Row) -> list[str]:
    return [word for cell in row.cells[:_WIDEST] for word in (cell, *re.split(r"[\s,;]", cell)[:_WIDEST])]


def grid_of_numbers(sheet: Sheet, shape: tuple[int, ...] | None) -> tuple[Array, list[str]]:
    """Its numbers, in 2-D if they form several columns; and its lines of words."""
    head = sheet.head
    start = next(
        n
        for n, row in enumerate(head)
        if row is head[-1] or is_dashes(row) or (row.is_numeric and not _labels_columns(row))
    )
    above, first, counts = head[:start], head[start], head[start].counts()
    following = next((row for row in sheet.rows(first) if row.line > first.line and not row.comment), None)
    if counts and following and following.is_numeric:  # it may hold the shape, or the count of values or of rows
        values, titles = _numbers(sheet, following)
        alone = len(counts) != len(following.cells) or values.size == math.prod(shape or ())
        if alone and math.prod(counts) in (values.size, len(values)):
            between = takewhile(lambda row: row.line < following.line, sheet.rows(first))
            return values, [*map(sheet.text_of, (*above, *between)), *titles]
    if first is head[-1] and _labels_columns(first) and following:
        above, first = [*above, first], following
    labelled = any(_labels_columns(row) and len(row.cells) == sheet.width for row in above[-1:])
    for row in above[-1:]:
        if not row.comment and "n" in row.pattern and len(row.cells) == sheet.width and not _labels_columns(row):
            note(f"Line {row.line}, {sheet.text_of(row)[:40]!r}, is taken as a title and not as a row.")
    values, titles = _numbers(sheet, first)
    if labelled and values.ndim == 2:
        note(_LABELS.format("row and column hold"))
        values = values[:, 1:]
    return values, [*map(sheet.text_of, above), *titles]


def _numbers(sheet: Sheet, first: Row) -> tuple[Array, list[str]]:
    if (found := sheet.block(first)) is not None:
        return (found[0] if found[0].shape[1:] > (1,) else found[0].ravel()), found[1]
    rows, titles = [], []
    for row in sheet.rows(first):
        if row.comment:
            titles.append(sheet.text_of(row))
        elif not is_rule(row):
            rows.append(row)
    while len(rows) > 1 and "m" not in rows[-1].pattern and 2 * rows[-1].pattern.count("w") > len(rows[-1].pattern):
        if not re.search(r"[A-Za-z]{3}", line := sheet.text_of(rows[-1])):
            break
        note(f"Line {rows.pop().line}, {line[:40]!r}, is taken as a footer and not as a row.")
        titles.append(line)
    values, widths = sheet.numbers(rows), {len(row.cells) for row in rows}
    return (values.reshape(len(rows), -1) if len(widths) == 1 and widths != {1} else values), titles


def _labels_columns(row: Row) -> bool:
    """Whether it is an empty or a named corner, and then a coordinate or an index for each column."""
    if row.comment or not re.fullmatch("[wm]nnn+", row.pattern) or (row.pattern[0] == "m" and row.cells[0]):
        return False
    values = np.array([text.either(cell) or 0.0 for cell in row.cells[1:]])
    return _is_progression(values) and abs(values[0]) <= abs(values[1] - values[0])


def _is_progression(values: Array) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return len(values) > 2 and steps[0] != 0 and bool(np.allclose(steps, steps[0], rtol=0.02, atol=0))


def _without_labels(values: Array, layout: Layout) -> Array:
    """A spreadsheet's first row or column often holds coordinates. They start far below any value beside them."""
    if values.ndim < 2 or min(values.shape) < 3 or (layout.shape and math.prod(layout.shape) == values.size):
        return values
    row = _is_progression(values[0, 1:] if len(values[0]) > 3 else values[0]) and abs(values[0, 1]) < 0.2 * values[1, 1]
    column = (
        _is_progression(values[1:, 0] if len(values) > 3 else values[:, 0]) and abs(values[1, 0]) < 0.2 * values[1, 1]
    )
    column = column and (row or abs(values[0, 0]) < 0.2 * values[0, 1])
    for found, which in ((row, "row"), (column, "column")):
        if found:
            note(_LABELS.format(f"{which} holds"))
    return values[int(row) :, int(column) :]


def _unnamed_columns(values: Array, layout: Layout, name: str) -> list[str]:
    """Their names, if the first ones are coordinates."""
    if values.ndim < 2 or values.shape[1] > 7 or len(values) < 2:
        return []
    for axes in (["x", "y", "z"], ["x", "z"]):
        if values.shape[1] > len(axes) and _form_a_grid(values[:, : len(axes)]):
            return _with_values(axes, values.shape[1], name)
    depths = values[:, 0]
    rising = (depths[1:] >= depths[:-1]).all() and depths[-1] > depths[0]
    if rising and (math.prod(layout.shape) != values.size if layout.shape else values.shape[1] == 2 and depths[0] <= 0):
        is_labelled = layout.shape and math.prod(layout.shape) in (values[:, 1:].size, values[1:, 1:].size)
        return [] if is_labelled else _with_values(["depth"], values.shape[1], name)
    return []


def _form_a_grid(coordinates: Array) -> bool:
    counts = [len(np.unique(column)) for column in coordinates.T]
    rows = len(coordinates)
    return (
        min(counts) > 1
        and rows >= 4
        and 0.5 * rows < math.prod(counts) < 1.5 * rows
        and len(np.unique(coordinates, axis=0)) > 0.9 * rows
    )


def _with_values(axes: list[str], width: int, name: str) -> list[str]:
    if width == len(axes) + 1:
        return [*axes, name]
    if width == len(axes) + 2:
        raise ValueError(
            "It starts with columns of coordinates, and has no header. Name them all, as in "
            f"columns={[*axes, 'vp', 'rho']}."
        )
    return [*axes, "vp", "vs", "rho", *(f"other{n}" for n in range(width - len(axes) - 3))]


def _properties(table: Table, name: str) -> dict[str, int]:
    found = {own: table.find((*words, *_SONIC.get(own, ()))) for own, words in PROPERTIES.items()}
    columns = {own: column for own, column in found.items() if column is not None}
    columns = {own: column for own, column in columns.items() if own in meant(columns, name)}
    if name not in columns and (general := table.find(("value", "velocity", "vel", "speed", "v"))) is not None:
        return {name: general}
    others = [n for n, (own, _) in enumerate(table.header) if own not in _NAMES]
    return {name: others[0]} if not columns and len(others) == 1 and len(table.header) == table.sheet.width else columns


def _from_table(table: Table, layout: Layout, name: str) -> dict[str, Field]:
    columns = _properties(table, name)
    places = {axis: table.find((*words, *logs.LAYERED) if axis == "z" else words) for axis, words in AXES.items()}
    if name not in columns or places["z"] is None:
        has = ", ".join(own for own, _ in table.header)[:80]
        raise ValueError(
            f"It has no column for {'the z coordinate' if name in columns else name}, only {has}. Call them x, z and "
            f"{name}, with y in 3-D, or name them all in order with columns=."
        )
    used = {axis: column for axis, column in places.items() if column is not None} | columns
    values = dict(zip(used, table.values(list(used.values()), layout.has_sky), strict=True))
    for axis in (axis for axis in AXES if axis in values and (values[axis] == _NAN).any()):
        raise ValueError(f"On line {table.line_of(int(np.argmax(values[axis] == _NAN)))}, {axis} is not a number.")
    found = {}
    for own, column in columns.items():
        if values[own].min() < 0 and not layout.has_sky and (own in QUALITIES or own not in NUMBERS):
            line = table.line_of(int(np.argmax(values[own] < 0)))
            raise ValueError(f"On line {line}, {own} is negative. If that marks a missing value, fill it in.")
        unit = None if own in NUMBERS else table.unit(column, KINDS[own], PROPERTIES[own], WORDS)
        if unit is None and table.header[column][0] in _SONIC.get(own, ()):
            raise ValueError(f"Column {table.header[column][0]!r} is a slowness. Give its unit, as in 'dt (us/ft)'.")
        called, quantity = table.header[column][0], ""
        if own == "vp" and called not in (*PROPERTIES["vp"], *_SONIC["vp"]):
            quantity = other_than_vp(table.spelling(column))
        found[own] = Field(values[own], unit, quantity=quantity)

    scales = {a: table.unit(used[a], ["length"], AXES[a], WORDS) for a in AXES if a in used}
    metres = {axis: unit.scale if unit else None for axis, unit in scales.items()}
    across = [axis for axis in "yx" if axis in used and values[axis].min() < values[axis].max()]
    label = table.header[used["z"]][0]
    if not across:
        return logs.from_rows(label, values["z"], metres["z"], found, table.line_of)
    indices, axes = _nodes({axis: values[axis] for axis in ("z", *across)}, metres, table)
    for own, field in found.items():
        grid = np.empty([index.max() + 1 for index in indices])
        grid[indices] = field.values
        placed = replace(layout, fastest=None, shape=None).labelled(grid, [label, *across], axes, "x")
        found[own] = replace(placed, unit=field.unit, quantity=field.quantity)
    return found


def _nodes(
    positions: dict[str, Array], metres: dict[str, float | None], table: Table
) -> tuple[tuple[Array, ...], list[Axis]]:
    """Each row's index along each axis."""
    distinct, indices = zip(*(np.unique(values, return_inverse=True) for values in positions.values()), strict=True)
    axes = [axis_of(name, values, metres[name]) for name, values in zip(positions, distinct, strict=True)]
    shape, rows = tuple(map(len, distinct)), len(indices[0])
    grid = f"Its coordinates span a grid of {' x '.join(map(str, shape))} nodes"
    if math.prod(shape) > 2 * rows:
        raise ValueError(f"{grid}, and it has only {rows} rows. A model needs a value at each.")
    flat = np.ravel_multi_index(indices, shape)
    counts = np.bincount(flat, minlength=math.prod(shape))
    if (counts != 1).any():
        node = int(np.argmax(counts > 1) if counts.max() > 1 else np.argmin(counts))
        index = np.unravel_index(node, shape)
        place = ", ".join(
            f"{name}={values[i]:.10g}" for name, values, i in zip(positions, distinct, index, strict=True)
        )
        lines = " and ".join(str(table.line_of(row)) for row in np.flatnonzero(flat == node)[:2])
        raise ValueError(f"{grid}, and {f'lines {lines} both have' if lines else 'no row has'} the position {place}.")
    return indices, axes
