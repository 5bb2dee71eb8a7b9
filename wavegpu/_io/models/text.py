"""Models in text: telling a bare grid of values from a table of nodes or a log, with a header or without one."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import QUALITIES
from wavegpu._io import text, units
from wavegpu._io.formats import note
from wavegpu._io.models.contents import FileProperty
from wavegpu._io.models.layout import FileLayout
from wavegpu._io.models.logs import ELASTIC_Q
from wavegpu._io.models.names import AXIS_NAMES, UNCONVERTED
from wavegpu._io.models.quantities import other_quantity_in_titles, unit_in_titles
from wavegpu._io.models.text_grids import grid_of_numbers, without_labels
from wavegpu._io.models.text_tables import COLUMN_NAMES, NAN_STAND_IN, VERTICAL_NAMES, from_table, property_columns
from wavegpu._io.sheet import Sheet
from wavegpu._io.tables import Table

# A sheet with more columns than these is a grid of values.
_WIDEST_TABLE = 40
_WIDEST_TABLE_WITHOUT_HEADER = 7


def read_text(path: Path, layout: FileLayout, name: str, key: str | None) -> dict[str, FileProperty]:
    """Return the property `name` in a text file, and any others that it holds as columns."""
    content = text.read_text(path)
    if not layout.has_topography:
        return _from_text(content, layout, name)
    # NaN passes through the reader as a number. The model then refuses any that lie under the ground.
    content = re.sub(r"(?i)(?<![\w.])[-+]?nan(?![\w.])", f"{NAN_STAND_IN:g}", content)
    properties = {}
    for stored_name, stored in _from_text(content, layout, name).items():
        is_missing = stored.values == NAN_STAND_IN if stored_name in UNCONVERTED else stored.values < 0
        properties[stored_name] = replace(stored, values=np.where(is_missing, np.nan, stored.values))
    return properties


def _from_text(content: str, layout: FileLayout, name: str) -> dict[str, FileProperty]:
    may_hold_q = name in QUALITIES or re.search(r"(?i)\bq_?[ps]\b", content[:2000])
    if may_hold_q:
        content = re.sub(r"(?i)(?<![\w.+-])inf(?:inity)?(?![\w.])", f"{ELASTIC_Q:g}", content)
    sheet = Sheet(content, layout.decimal)
    table = _table_with_names(sheet, layout, name)
    if table is not None:
        return from_table(table, layout, name)

    values, titles = grid_of_numbers(sheet, layout.shape)
    if _has_decimal_commas(sheet, values, layout):
        return _from_text(content, replace(layout, decimal=","), name)
    columns = _guess_columns(values, layout.shape, name)
    if columns:
        if len(columns) > 2:
            note(
                f"It has no header, and its columns are taken as the coordinates and values {columns}. Confirm with "
                "columns=."
            )
        table = Table(sheet, ())
        table.rename(columns)
        properties = from_table(table, layout, name)
        other_quantity = other_quantity_in_titles(name, titles) if len(properties) == 1 else ""
        return properties | {name: replace(properties[name], other_quantity=other_quantity)}

    length_unit = units.in_titles(titles, "length", (), ()).unit
    stored = FileProperty(
        values=layout.arrange(without_labels(values, layout.shape), default_fastest=None),
        unit=unit_in_titles(name, titles),
        lengths_in_feet=length_unit is not None and length_unit.scale == units.FOOT,
        other_quantity=other_quantity_in_titles(name, titles),
    )
    return {name: stored}


def _table_with_names(sheet: Sheet, layout: FileLayout, name: str) -> Table | None:
    """Return the sheet as a table if its header or the user's `columns=` names coordinates, and otherwise None."""
    if not 1 < sheet.width <= _WIDEST_TABLE:
        return None
    if layout.columns is not None:
        table = Table(sheet, COLUMN_NAMES)
        table.rename(layout.columns)
        return table
    if not _mentions_a_column(sheet):
        return None
    table = Table(sheet, COLUMN_NAMES)
    has_z = table.find(VERTICAL_NAMES) is not None
    has_x = table.find(AXIS_NAMES["x"]) is not None
    if has_z and has_x and len(table.header) == sheet.width:
        return table
    is_title = sheet.width > 2 * len(table.header)  # such as "Vp vs depth" above a grid
    return table if (has_z or has_x) and not is_title and property_columns(table, name) else None


def _mentions_a_column(sheet: Sheet) -> bool:
    """Return whether any cell or word above the numbers is the name of a coordinate or a property."""
    for row in sheet.head[-200:-1]:
        for cell in row.cells[:_WIDEST_TABLE]:
            words = re.split(r"[\s,;]", cell)[:_WIDEST_TABLE]
            if any(units.name_and_unit(word).name in COLUMN_NAMES for word in (cell, *words)):
                return True
    return False


def _has_decimal_commas(sheet: Sheet, values: Array, layout: FileLayout) -> bool:
    """Return whether rows such as "1500,5" are one value each, as the user's shape may show. In doubt, raise.

    `values` are the numbers as they are read with commas between the cells.
    """
    if not sheet.may_be_one_column or layout.decimal is not None or values.shape[1:] not in ((2,), ()):
        return False
    if layout.shape:
        return math.prod(layout.shape) == sum(row.is_numeric for row in sheet.rows(sheet.head[-1]))
    if values.ndim == 2 and values[:, 1].max() < values[:, 0].min():
        raise ValueError("Its commas may be decimal marks. Pass decimal=',' or decimal='.'.")
    return False


def _guess_columns(values: Array, shape: tuple[int, ...] | None, name: str) -> list[str]:
    """Return names for columns without a header if the first ones are coordinates, and otherwise []."""
    if values.ndim < 2 or values.shape[1] > _WIDEST_TABLE_WITHOUT_HEADER or len(values) < 2:
        return []
    width = values.shape[1]
    for axes in (["x", "y", "z"], ["x", "z"]):
        if width > len(axes) and _form_a_grid(values[:, : len(axes)]):
            return _with_property_names(axes, width, name)

    depths = values[:, 0]
    if not ((depths[1:] >= depths[:-1]).all() and depths[-1] > depths[0]):
        return []
    if shape:  # a grid has that many values, with or without a column and a row of labels
        is_log = math.prod(shape) not in (values.size, values[:, 1:].size, values[1:, 1:].size)
    else:
        is_log = width == 2 and depths[0] <= 0
    return _with_property_names(["depth"], width, name) if is_log else []


def _form_a_grid(coordinates: Array) -> bool:
    """Return whether points, as (point, axis), are roughly the nodes of a grid. A few may be missing or repeated."""
    counts = [len(np.unique(column)) for column in coordinates.T]
    point_count = len(coordinates)
    return (
        min(counts) > 1
        and point_count >= 4
        and 0.5 * point_count < math.prod(counts) < 1.5 * point_count
        and len(np.unique(coordinates, axis=0)) > 0.9 * point_count
    )


def _with_property_names(axes: list[str], width: int, name: str) -> list[str]:
    """Return the names of `width` columns that start with `axes`. One more is `name`, and three are vp, vs and rho."""
    property_count = width - len(axes)
    if property_count == 1:
        return [*axes, name]
    if property_count == 2:  # the second may be vs or rho
        raise ValueError(
            "It starts with columns of coordinates, and has no header. Name them all, as in "
            f"columns={[*axes, 'vp', 'rho']}."
        )
    return [*axes, "vp", "vs", "rho", *(f"other{number}" for number in range(property_count - 3))]
