"""Models that vary with depth alone: logs, tables of layers, and TauP's .tvel and .nd files."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import QUALITIES
from wavegpu._io import text, units
from wavegpu._io.formats import note
from wavegpu._io.models.contents import FileAxis, FileProperty
from wavegpu._io.models.layout import FileLayout
from wavegpu._io.models.names import UPWARD_NAMES
from wavegpu._io.sheet import Row, Sheet
from wavegpu._medium.medium import Medium

# The names of a column that makes each row a uniform layer.
_THICKNESS_NAMES = ("thickness", "thick", "h")
LAYER_NAMES = ("top", "topdepth", "ztop", "layertop", *_THICKNESS_NAMES)
_TAUP_UNITS = {"vp": "km/s", "vs": "km/s", "rho": "g/cm3", "qp": "", "qs": ""}  # of the columns after the depth
ELASTIC_Q = 1e30  # stands for an infinite Q while files are read and logs are interpolated


def read_taup(path: Path, layout: FileLayout, name: str, key: str | None) -> dict[str, FileProperty]:
    """Return the logs in a TauP file, whose rows hold depth, vp, vs and perhaps density, qp and qs."""
    content = text.read_text(path)
    if path.suffix.lower() == ".tvel":
        content = _without_tvel_titles(content)
    sheet = Sheet(content, layout.decimal)
    rows = _rows_of_numbers(sheet)
    longest_row = max((len(row.cells) for row in rows), default=0)
    width = min(longest_row, 6 if name in QUALITIES else 4)
    for row in rows:
        if len(row.cells) < max(width, 3):
            raise ValueError(f"On line {row.line}, a value is missing. Each row has depth, vp, vs and density.")
    cells = [cell for row in rows for cell in row.cells[:width]]
    depths, *columns = sheet.numbers(rows, cells).reshape(-1, width).T

    has_taup_units = columns[0].max() <= 30  # some write m/s, though the format has km/s
    properties = {
        column_name: FileProperty(values, units.parse(unit) if has_taup_units else None)
        for (column_name, unit), values in zip(_TAUP_UNITS.items(), columns, strict=False)
    }
    if name not in properties:
        raise ValueError(f"It has no column of {'densities' if name == 'rho' else name}.")
    return from_rows("depth", depths, 1e3 if has_taup_units else None, properties, lambda row: rows[row].line)


def _without_tvel_titles(content: str) -> str:
    """Return the text with its first two lines emptied. They are titles, unless they are plainly rows of numbers."""
    lines = content.split("\n", 2)
    for index, line in enumerate(lines[:2]):
        if not re.fullmatch(r"(\s*[-+\d.,]+(?![-+\d.,])){4,}\s*", line):
            lines[index] = ""
    return "\n".join(lines)


def _rows_of_numbers(sheet: Sheet) -> list[Row]:
    """Return the rows of a TauP file without titles, comments and the names of discontinuities, such as "mantle"."""
    rows = [row for row in sheet.rows() if not (row.is_comment or row.is_rule)]
    start = next((index for index, row in enumerate(rows) if row.is_numeric and len(row.cells) > 1), 0)
    return [row for row in rows[start:] if set(row.pattern) != {"w"} or re.match(r"[-+.]?\d", row.cells[0])]


def from_rows(
    label: str, depths: Array, scale: float | None, properties: dict[str, FileProperty], line_of: Callable[[int], int]
) -> dict[str, FileProperty]:
    """Return the columns of a table as logs with rising depths. A layer becomes two rows, at its top and its bottom.

    Args:
        label: the name of the column `depths`, which tells whether it holds depths, elevations, tops or thicknesses.
        depths: that column.
        scale: its factor to metres, if the file gives a unit.
        properties: the other columns.
        line_of: gives the line in the file of a row.
    """
    rows = np.arange(len(depths))
    if label in UPWARD_NAMES:
        depths = -depths + 0.0  # adding 0 turns -0.0 into 0.0
    if label in _THICKNESS_NAMES:  # the last layer is a half-space, whatever its thickness
        depths = np.r_[0.0, np.cumsum(depths[:-1])]
    if depths[-1] < depths[0] and label not in LAYER_NAMES:
        rows = rows[::-1]
    depths = depths[rows]
    turns_back = depths[1:] < depths[:-1]
    if turns_back.any():
        line = line_of(int(rows[1 + np.argmax(turns_back)]))
        raise ValueError(f"Its depths must not turn back, and on line {line} they do.")
    if label in LAYER_NAMES:
        rows = rows.repeat(2)
        depths = np.r_[depths.repeat(2)[1:], np.inf]
    axes = (FileAxis(step=0.0, scale=scale),)
    return {
        name: replace(column, values=column.values[rows], axes=axes, depths=depths, lengths_in_feet=scale == units.FOOT)
        for name, column in properties.items()
    }


def at_nodes(depths: Array, logs: dict[str, Array], nodes: Array) -> dict[str, Array]:
    """Return logs at the evenly spaced depths `nodes`. All are in SI units, and the logs share their `depths`.

    A log is linear between its rows, and a node on a jump lies below it. A cell with over two rows gets their mean.
    """
    step = nodes[1] - nodes[0]
    finite_depths = depths[np.isfinite(depths)]
    if depths[0] < 0 and depths[-1] <= 0 <= nodes[0]:
        raise ValueError(
            f"Its depths run from {depths[0]:g} to {depths[-1]:g} m, above the grid, whose z points down from "
            f"{nodes[0]:g} m. If they are elevations, call their column 'elevation'."
        )
    if nodes[0] < depths[0] - step / 2 or nodes[-1] > depths[-1] + step / 2:
        note(
            f"It covers the depths from {depths[0]:g} to {finite_depths[-1]:g} m, and the grid those from "
            f"{nodes[0]:g} to {nodes[-1]:g} m. Its first and last values are continued."
        )
    sampled = {name: _interpolate(depths, log, nodes + 1e-9 * step) for name, log in logs.items()}
    cell_edges = np.r_[nodes - step / 2, nodes[-1] + step / 2]
    has_many_rows = np.diff(np.searchsorted(np.unique(depths), cell_edges)) > 2
    is_unphysical = any((logs[name] <= 0).any() for name in ("vp", "rho") if name in logs)
    if not has_many_rows.any() or is_unphysical:
        return sampled
    means = _backus_means(depths, logs, cell_edges, step)
    return {name: np.where(has_many_rows, means.get(name, values), values) for name, values in sampled.items()}


def _backus_means(depths: Array, logs: dict[str, Array], cell_edges: Array, step: float) -> dict[str, Array]:
    """Return vp, vs, rho and any Q in each cell, by Backus's mean for waves that travel vertically.

    That is the mean of the density and of each modulus's inverse. 1 / Q is weighted by that inverse.
    """
    # The cells are cut into slices at the rows of the log.
    cuts = np.union1d(cell_edges, np.clip(depths[np.isfinite(depths)], cell_edges[0], cell_edges[-1]))
    middles = (cuts[1:] + cuts[:-1]) / 2
    weights = np.diff(cuts) / step
    cells = np.searchsorted(cell_edges, middles) - 1

    def in_slices(name: str) -> Array:
        return _interpolate(depths, logs[name], middles) if name in logs else np.ones(len(middles))

    def sum_by_cell(terms: Array) -> Array:
        return np.bincount(cells, terms, len(cell_edges) - 1)

    slices = Medium(in_slices("vp"), in_slices("vs"), in_slices("rho"))
    p_compliance = 1 / slices.modulus
    rho = sum_by_cell(weights * slices.rho)
    mean = Medium.from_moduli(1 / sum_by_cell(weights * p_compliance), sum_by_cell(weights * slices.compliance), rho)
    means = {"vp": mean.vp, "vs": mean.vs, "rho": rho}
    s_compliance = np.where(slices.vs > 0, slices.compliance, 1e-30)  # the qs of a fluid does not count
    for name, compliance in (("qp", p_compliance), ("qs", s_compliance)):
        if name in logs:
            with np.errstate(divide="ignore"):
                loss = sum_by_cell(weights * compliance / in_slices(name))
            means[name] = sum_by_cell(weights * compliance) / loss
    return means


def _interpolate(depths: Array, log: Array, targets: Array) -> Array:
    """Return a log at the depths `targets`, linearly. Unlike `np.interp`, it takes repeated and infinite depths."""
    next_row = np.searchsorted(depths, targets, "right")
    above = np.clip(next_row - 1, 0, len(depths) - 1)
    below = np.clip(next_row, 0, len(depths) - 1)
    gap = depths[below] - depths[above]
    fraction = np.divide(targets - depths[above], gap, out=np.zeros(len(targets)), where=above < below)
    return log[above] + fraction * (log[below] - log[above])
