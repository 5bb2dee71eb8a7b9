"""Reading the ground and the horizons from files: a table of points, or a value for each column of the model."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import archives, arrays, text, units
from wavegpu._io.formats import format_of, note, reading
from wavegpu._io.models.contents import FileProperty, FileSurface, VerticalSense
from wavegpu._io.models.heights import VelocitySection, sense_in
from wavegpu._io.models.names import AXIS_NAMES, COORDINATE_NAMES, UPWARD_NAMES
from wavegpu._io.models.placement import scale_between
from wavegpu._io.models.text_grids import grid_of_numbers
from wavegpu._io.sheet import Sheet
from wavegpu._io.tables import Table, missing_mark_in

_GEOGRAPHIC_NAMES = ("longitude", "lon", "long", "latitude", "lat")
_COLUMN_NAMES = {*_GEOGRAPHIC_NAMES, *COORDINATE_NAMES}
_ROW_NUMBER_NAMES = ("station", "index", "id", "no", "number", "n", "i", "point", "trace", "column")
_PROJECT_THEM = "Longitudes and latitudes are not read: project them to the model's x and y in metres."


@dataclass(frozen=True)
class SurfaceReader:
    """Reads surfaces for one model, and returns their z in metres at each of its columns, as (x,) or (y, x)."""

    positions: list[Array]  # of the columns in metres: along y if the model has that axis, and along x
    section: VelocitySection
    decimal: str | None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.positions))

    @property
    def _horizontal_axes(self) -> list[str]:
        """The names of the horizontal axes, in the order of a table's columns."""
        return ["x", "y"] if len(self.positions) == 2 else ["x"]

    def beside_vp(self, vp: FileProperty) -> dict[str, Any]:
        """Return the topography and the horizons that vp's file holds, as keywords of `Model`."""
        default_scale = 1.0
        if vp.axes:  # a surface without a unit has that of the file's vertical axis
            default_scale = vp.axes[0].scale or scale_between(vp.axes[0].step, self.section.step) or 1.0
        keywords: dict[str, Any] = {}
        for surface in vp.surfaces:
            advice = f"Read it yourself and pass its z as {surface.role}=, which is minus the elevation."
            z = self.section.z_of(replace(surface, scale=surface.scale or default_scale), advice)
            if surface.role == "topography":
                keywords.setdefault("topography", z)
            else:
                keywords.setdefault("horizons", []).append(z)
        return keywords

    def read(self, role: str, source: Any) -> Any:
        """Return the z of the "topography" or of one of the "horizons" in a file. Anything but a path is unchanged."""
        if not isinstance(source, str | os.PathLike):
            return source
        with reading(source) as path:
            format = format_of(path, None, ("text", "npy", *archives.FORMATS), otherwise="text")
            if format in archives.FORMATS:
                raise ValueError(
                    f"It is an archive, or a GMT grid in netCDF 4. An archive gives a surface only beside vp, as its "
                    f"array {role!r}. Save this one as a table, for a GMT grid with `gmt grd2xyz`, under a first line "
                    f"such as '{' '.join(self._horizontal_axes)} elevation'."
                )
            if format == "text":
                return self._from_text(role, path)
            values = self._one_per_column(arrays.read_npy(path)).astype(float)
            advice = (
                "Pass the array itself, negated if it holds elevations; or save it as text under the line 'elevation' "
                "or 'depth'."
            )
            return self.section.z_of(FileSurface(role, values, VerticalSense.UNSTATED), advice)

    def _one_per_column(self, values: Array) -> Array:
        """Return values in the shape of the model's columns, or raise if they have another or one is missing."""
        if values.squeeze().shape != self.shape:
            raise ValueError(
                f"It holds {values.squeeze().shape} values, and the model has {self.shape} columns. Give one for each, "
                f"or a table with the columns {', '.join(self._horizontal_axes)} and z or elevation."
            )
        index = missing_mark_in(values.ravel())
        if index is not None:
            raise ValueError(f"Its value {values.flat[index]:g} marks a gap. Give one for each of the model's columns.")
        return values.squeeze()

    def _from_text(self, role: str, path: Path) -> Array:
        sheet = _without_counts(Sheet(text.read_text(path), self.decimal))
        table = Table(sheet, _COLUMN_NAMES)
        if _header_is_title(table):
            table = Table(sheet, ())
        if not table.has_known_names:
            values, titles = grid_of_numbers(sheet, None)
            if values.size == math.prod(self.shape) or sheet.width != len(self.shape) + 1:
                return self._from_grid(role, values, titles)
            table.rename([*self._horizontal_axes, "z"])
        return self._from_table(role, table)

    def _from_grid(self, role: str, values: Array, titles: list[str]) -> Array:
        """Return the z of a surface that has a value for each column, and no coordinates."""
        unit = units.in_titles(titles, "length", _COLUMN_NAMES, ()).unit
        if values.ndim == 1 and values.size == math.prod(self.shape):
            values = values.reshape(self.shape)
        surface = FileSurface(role, self._one_per_column(values), sense_in(titles), unit.scale if unit else 1.0)
        return self.section.z_of(surface, "Add the first line 'elevation' or 'depth'.")

    def _from_table(self, role: str, table: Table) -> Array:
        """Return the z of a surface from a table of points, or from one with a row for each of the model's columns."""
        columns = self._columns_in(table)
        values = table.values(list(columns.values()), may_be_missing=True)
        row = missing_mark_in(values[0])
        if row is not None:
            raise ValueError(f"On line {table.line_of(row)}, {values[0][row]:g} marks a gap. Delete such rows.")
        in_metres = []
        for (axis, column), column_values in zip(columns.items(), values, strict=True):
            unit = table.unit(column, ["length"], AXIS_NAMES[axis], _COLUMN_NAMES)
            in_metres.append(column_values * (unit.scale if unit else 1))
        heights, *coordinates = in_metres
        if coordinates:
            heights = self._interpolate(np.transpose(coordinates), heights, table)
        else:
            is_complete = heights.size == math.prod(self.shape)
            heights = self._one_per_column(heights.reshape(self.shape) if is_complete else heights)

        if table.has_known_names:
            sense = _sense_of_column(table.header[columns["z"]].name)
            advice = "Call its column z 'elevation' or 'depth'."
        else:
            sense = sense_in(table.titles)
            names = " ".join(self._horizontal_axes)
            advice = f"Add the first line '{names} elevation' or '{names} depth'."
        return self.section.z_of(FileSurface(role, heights, sense), advice)

    def _columns_in(self, table: Table) -> dict[str, int]:
        """Return the table's column for z, and then those for (y and) x, unless it has none of these."""
        axes = ["z", *reversed(self._horizontal_axes)]
        matches = {axis: table.find(AXIS_NAMES[axis]) for axis in axes}
        columns = {axis: column for axis, column in matches.items() if column is not None}
        if len(columns) < len(axes):
            if table.find(_GEOGRAPHIC_NAMES) is not None:
                raise ValueError(_PROJECT_THEM)
            if list(columns) != ["z"]:
                raise ValueError(f"It needs the columns {', '.join(self._horizontal_axes)} and z or elevation.")
        return columns

    def _interpolate(self, points: Array, heights: Array, table: Table) -> Array:
        """Return the heights at the model's columns, from those at `points`, which is (row of `table`, axis)."""
        points, first_rows, point_of_row = np.unique(points, axis=0, return_index=True, return_inverse=True)
        contradicts = heights != heights[first_rows][point_of_row.ravel()]
        if contradicts.any():
            raise ValueError(f"Line {table.line_of(int(np.argmax(contradicts)))} gives a second z for one position.")
        heights = heights[first_rows]

        targets = []
        for axis, positions, coordinates in zip(self._horizontal_axes[::-1], self.positions, points.T, strict=True):
            start = coordinates.min()
            end = coordinates.max()
            _check_coverage(axis, positions, start, end)
            targets.append(np.clip(positions, start, end))  # beyond the points, the surface is level
        grid_lines = [np.unique(coordinates) for coordinates in points.T]
        grid_shape = [len(line) for line in grid_lines]
        if len(heights) == math.prod(grid_shape):
            return _interpolate_on_grid(grid_lines, heights.reshape(grid_shape), targets)
        return _interpolate_scattered(points, heights, targets)


def _check_coverage(axis: str, positions: Array, start: float, end: float) -> None:
    """Warn if points from `start` to `end` miss over a cell of the model along an axis, and raise if nearly all."""
    if max(start - positions[0], positions[-1] - end) > positions[1] - positions[0]:
        message = (
            f"Its {axis} runs from {start:g} to {end:g} m, and the model's from {positions[0]:g} to "
            f"{positions[-1]:g} m."
        )
        overlap = min(end, positions[-1]) - max(start, positions[0])
        if overlap < 0.01 * np.ptp(positions):
            raise ValueError(
                f"{message} If it is in another unit, say so in its header, as in '{axis} (km)'. {_PROJECT_THEM}"
            )
        note(f"{message} It is continued level.")


def _interpolate_on_grid(grid_lines: list[Array], heights: Array, targets: list[Array]) -> Array:
    """Return heights on the grid of `targets`, by cubics along one axis after another."""
    from scipy.interpolate import CubicSpline, PchipInterpolator  # slow to import

    for axis, (line, target) in enumerate(zip(grid_lines, targets, strict=True)):
        is_even = np.diff(line).max() < 1.5 * np.diff(line).min()
        interpolator = CubicSpline if is_even else PchipInterpolator  # between uneven picks, a spline overshoots
        heights = interpolator(line, heights, axis)(target)
    return heights


def _interpolate_scattered(points: Array, heights: Array, targets: list[Array]) -> Array:
    """Return heights on the grid of `targets`: by cubics on triangles, and outside those from the nearest point."""
    from scipy import interpolate, spatial  # slow to import

    nodes = tuple(np.meshgrid(*targets, indexing="ij"))
    try:
        inside = interpolate.griddata(points, heights, nodes, "cubic")
    except spatial.QhullError:
        raise ValueError("Its points lie on one line, and do not span a surface.") from None
    return np.where(np.isnan(inside), interpolate.griddata(points, heights, nodes, "nearest"), inside)


def _sense_of_column(name: str) -> VerticalSense:
    if name in UPWARD_NAMES:
        return VerticalSense.UP
    return VerticalSense.CALLED_Z if name == "z" else VerticalSense.DOWN


def _header_is_title(table: Table) -> bool:
    """Return whether the header is a title such as "Ground elevation", which does not name the columns under it."""
    if not table.has_known_names or table.header_row is None:
        return False
    if table.sheet.delimiter != " " and len(table.header_row.cells) > 1:
        return False
    if table.sheet.width == 1 or "w" in table.sheet.pattern:
        return False
    names = [heading.name for heading in table.header]
    return sum(name in _COLUMN_NAMES for name in names) == 1 and names[0] not in _ROW_NUMBER_NAMES


def _without_counts(sheet: Sheet) -> Sheet:
    """Return the sheet without a first row that counts its points along x and y, as "119 127" above 15,113 rows."""
    first = next(row for row in sheet.head if row.is_numeric or row is sheet.head[-1])
    counts = first.counts()
    if sheet.width != 3 or len(counts) < 2 or min(counts[:2]) < 2:
        return sheet
    if math.prod(counts) != sum(row.is_numeric for row in sheet.rows(first)) - 1:
        return sheet
    end = sheet.content.index("\n", first.offset)
    return Sheet(sheet.content[: first.offset] + sheet.content[end:], sheet.decimal)
