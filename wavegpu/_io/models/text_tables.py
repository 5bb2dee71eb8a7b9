"""Models in tables with named columns: a row for each node, or a log."""

import math
from dataclasses import replace

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import QUALITIES
from wavegpu._io.models import logs
from wavegpu._io.models.contents import FileAxis, FileProperty
from wavegpu._io.models.layout import FileLayout
from wavegpu._io.models.names import (
    AXIS_NAMES,
    PROPERTY_NAMES,
    SPECIFIC_NAMES,
    UNCONVERTED,
    UNIT_KINDS,
    credible_properties,
)
from wavegpu._io.models.quantities import other_than_vp
from wavegpu._io.tables import Table

_SONIC_NAMES = {"vp": ("dt", "dtc", "dtco", "dtp"), "vs": ("dts", "dtsm")}  # of the slownesses in a sonic log
_GENERIC_NAMES = ("value", "velocity", "vel", "speed", "v")  # of a column that is whichever property is asked for
VERTICAL_NAMES = (*AXIS_NAMES["z"], *logs.LAYER_NAMES)
COLUMN_NAMES = {*SPECIFIC_NAMES, *PROPERTY_NAMES["vp"], *logs.LAYER_NAMES, *_SONIC_NAMES["vp"], *_SONIC_NAMES["vs"]}
NAN_STAND_IN = -1e30  # takes the place of "nan" in the text, since a table holds only finite numbers


def property_columns(table: Table, requested: str) -> dict[str, int]:
    """Return the column of each property in a table. One with a generic or an unknown name may be the `requested`."""
    matches = {name: table.find((*names, *_SONIC_NAMES.get(name, ()))) for name, names in PROPERTY_NAMES.items()}
    columns = {name: column for name, column in matches.items() if column is not None}
    credible = credible_properties(columns, requested)
    columns = {name: column for name, column in columns.items() if name in credible}
    if requested not in columns:
        generic_column = table.find(_GENERIC_NAMES)
        if generic_column is not None:
            return {requested: generic_column}
    unknown_columns = [column for column, heading in enumerate(table.header) if heading.name not in COLUMN_NAMES]
    if not columns and len(unknown_columns) == 1 and len(table.header) == table.sheet.width:
        return {requested: unknown_columns[0]}
    return columns


def from_table(table: Table, layout: FileLayout, requested: str) -> dict[str, FileProperty]:
    """Return the properties in a table, which must include the `requested`: as grids, or as logs if only z varies."""
    columns = property_columns(table, requested)
    matches = {axis: table.find(VERTICAL_NAMES if axis == "z" else names) for axis, names in AXIS_NAMES.items()}
    axis_columns = {axis: column for axis, column in matches.items() if column is not None}
    if requested not in columns or "z" not in axis_columns:
        missing = "the z coordinate" if requested in columns else requested
        listed = ", ".join(heading.name for heading in table.header)[:80]
        raise ValueError(
            f"It has no column for {missing}, only {listed}. Call them x, z and {requested}, with y in 3-D, or name "
            "them all in order with columns=."
        )
    all_columns = axis_columns | columns
    numbers = table.values(list(all_columns.values()), may_be_missing=layout.has_topography)
    values = dict(zip(all_columns, numbers, strict=True))
    for axis in axis_columns:
        is_nan = values[axis] == NAN_STAND_IN
        if is_nan.any():
            raise ValueError(f"On line {table.line_of(int(np.argmax(is_nan)))}, {axis} is not a number.")
    properties = {name: _property_in(table, column, name, values[name], layout) for name, column in columns.items()}

    scales = {}
    for axis, column in axis_columns.items():
        unit = table.unit(column, ["length"], AXIS_NAMES[axis], SPECIFIC_NAMES)
        scales[axis] = unit.scale if unit else None
    varying_axes = [axis for axis in ("y", "x") if axis in axis_columns and values[axis].min() < values[axis].max()]
    z_label = table.header[axis_columns["z"]].name
    if not varying_axes:
        return logs.from_rows(z_label, values["z"], scales["z"], properties, table.line_of)

    indices, axes = _node_indices({axis: values[axis] for axis in ("z", *varying_axes)}, scales, table)
    by_labels_alone = replace(layout, fastest=None, shape=None)
    grids = {}
    for name, by_row in properties.items():
        grid = np.empty([index.max() + 1 for index in indices])
        grid[indices] = by_row.values
        oriented = by_labels_alone.orient(grid, [z_label, *varying_axes], axes, default_fastest="x")
        grids[name] = replace(oriented, unit=by_row.unit, other_quantity=by_row.other_quantity)
    return grids


def _property_in(table: Table, column: int, name: str, values: Array, layout: FileLayout) -> FileProperty:
    """Return the `values` of one column, row by row, with the unit and the quantity that the table gives them."""
    may_be_negative = layout.has_topography or (name in UNCONVERTED and name not in QUALITIES)
    if values.min() < 0 and not may_be_negative:
        line = table.line_of(int(np.argmax(values < 0)))
        raise ValueError(f"On line {line}, {name} is negative. If that marks a missing value, fill it in.")
    unit = None if name in UNCONVERTED else table.unit(column, UNIT_KINDS[name], PROPERTY_NAMES[name], SPECIFIC_NAMES)
    label = table.header[column].name
    if unit is None and label in _SONIC_NAMES.get(name, ()):
        raise ValueError(f"Column {label!r} is a slowness. Give its unit, as in 'dt (us/ft)'.")
    other_quantity = ""
    if name == "vp" and label not in (*PROPERTY_NAMES["vp"], *_SONIC_NAMES["vp"]):
        other_quantity = other_than_vp(table.spelling(column))
    return FileProperty(values, unit, other_quantity=other_quantity)


def _node_indices(
    coordinates: dict[str, Array], scales: dict[str, float | None], table: Table
) -> tuple[tuple[Array, ...], list[FileAxis]]:
    """Return each row's index along each axis, and those axes. The rows must fill a regular grid exactly once."""
    grid_lines = {}
    indices = []
    axes = []
    for name, column in coordinates.items():
        grid_lines[name], index = np.unique(column, return_inverse=True)
        indices.append(index)
        axes.append(FileAxis.through(name, grid_lines[name], scales[name]))
    shape = tuple(map(len, grid_lines.values()))
    row_count = len(indices[0])
    message = f"Its coordinates span a grid of {' x '.join(map(str, shape))} nodes"
    if math.prod(shape) > 2 * row_count:
        raise ValueError(f"{message}, and it has only {row_count} rows. A model needs a value at each.")

    node_of_row = np.ravel_multi_index(tuple(indices), shape)
    rows_per_node = np.bincount(node_of_row, minlength=math.prod(shape))
    if (rows_per_node != 1).any():
        node = int(np.argmax(rows_per_node > 1) if rows_per_node.max() > 1 else np.argmin(rows_per_node))
        position = ", ".join(
            f"{name}={line[index]:.10g}"
            for (name, line), index in zip(grid_lines.items(), np.unravel_index(node, shape), strict=True)
        )
        lines = " and ".join(str(table.line_of(row)) for row in np.flatnonzero(node_of_row == node)[:2])
        subject = f"lines {lines} both have" if lines else "no row has"
        raise ValueError(f"{message}, and {subject} the position {position}.")
    return tuple(indices), axes
