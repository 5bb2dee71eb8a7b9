"""The ground and horizons from files: a table of points, or a value for each column."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import archives, arrays, text, units
from wavegpu._io.formats import format_of, note, reading
from wavegpu._io.models.field import AXES, UPWARDS, Field, Surface
from wavegpu._io.models.heights import Section, direction_in
from wavegpu._io.models.text import grid_of_numbers
from wavegpu._io.sheet import Sheet
from wavegpu._io.tables import Table, missing_mark_in

_DEGREES = ("longitude", "lon", "long", "latitude", "lat")
_NAMES = {*_DEGREES, *(word for words in AXES.values() for word in words)}
_COUNTERS = ("station", "index", "id", "no", "number", "n", "i", "point", "trace", "column")  # of a table's rows
_IN_METRES = "Longitudes and latitudes are not read: project them to the model's x and y in metres."


@dataclass(frozen=True)
class Columns:
    """Where a model's lie, along y if it has that, and x."""

    positions: list[Array]
    section: Section
    decimal: str | None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.positions))

    def stored(self, vp: Field) -> dict[str, Any]:
        """The topography and the horizons that vp's own file holds, as `Model` takes them."""
        # A surface without a unit has that of the file's vertical axis.
        axis = vp.axes[0] if vp.axes else None
        scales = (s for s in (1e3, units.FOOT) if axis and math.isclose(s * axis.step, self.section.step, rel_tol=2e-3))
        scale = (axis and axis.scale) or next(scales, 1.0)
        way_out = "Read it yourself and pass its z as {}=, which is minus the elevation."
        z: dict[str, list[Array]] = {}
        for surface in vp.surfaces:
            scaled = replace(surface, scale=surface.scale or scale)
            z.setdefault(surface.role, []).append(self.section.z_of(scaled, way_out.format(surface.role)))
        return {role: values[0] if role == "topography" else values for role, values in z.items()}

    def surface(self, role: str, given: Any) -> Any:
        """The z of the "topography" or of one of the "horizons" at each column, if a file's name is given."""
        if not isinstance(given, str | os.PathLike):
            return given
        with reading(given) as path:
            format = format_of(path, None, ("text", "npy", *archives.FORMATS), otherwise="text")
            if format in archives.FORMATS:
                raise ValueError(
                    f"It is an archive, or a GMT grid in netCDF 4. An archive gives a surface only beside vp, as its "
                    f"array {role!r}. Save this one as a table, for a GMT grid with `gmt grd2xyz`, under a first line "
                    f"such as '{self._header} elevation'."
                )
            if format == "npy":
                way_out = "Pass the array itself, negated if it holds elevations; or save it as text under the line "
                surface = Surface(role, self._fitting(arrays.read_npy(path)).astype(float), "")
                return self.section.z_of(surface, f"{way_out}'elevation' or 'depth'.")
            return self._from_text(role, path)

    @property
    def _header(self) -> str:
        return "x y" if len(self.shape) == 2 else "x"

    def _fitting(self, values: Array) -> Array:
        if values.squeeze().shape != self.shape:
            raise ValueError(
                f"It holds {values.squeeze().shape} values, and the model has {self.shape} columns. Give one for each, "
                f"or a table with the columns {'x, y' if len(self.shape) == 2 else 'x'} and z or elevation."
            )
        if (index := missing_mark_in(values.ravel())) is not None:
            raise ValueError(f"Its value {values.flat[index]:g} marks a gap. Give one for each of the model's columns.")
        return values.squeeze()

    def _from_text(self, role: str, path: Path) -> Array:
        sheet = _without_counts(Sheet(text.read_text(path), self.decimal))
        table, across = Table(sheet, _NAMES), "yx"[-len(self.shape) :]
        if self._is_title(table):
            table = Table(sheet, ())
        if not table.is_known:
            values, titles = grid_of_numbers(sheet, None)
            if values.size == np.prod(self.shape) or sheet.width != len(self.shape) + 1:
                return self._from_grid(role, values, titles)
            table.rename([*across[::-1], "z"])
        found = {axis: column for axis in ("z", *across) if (column := table.find(AXES[axis])) is not None}
        if len(found) <= len(across) and table.find(_DEGREES) is not None:
            raise ValueError(_IN_METRES)
        if "z" not in found or 1 < len(found) <= len(across):
            raise ValueError(f"It needs the columns {', '.join(across[::-1])} and z or elevation.")
        columns = table.values(list(found.values()), may_be_missing=True)
        if (row := missing_mark_in(columns[0])) is not None:
            raise ValueError(f"On line {table.line_of(row)}, {columns[0][row]:g} marks a gap. Delete such rows.")
        z, *places = (
            values * (unit.scale if (unit := table.unit(column, ["length"], AXES[axis], _NAMES)) else 1)
            for (axis, column), values in zip(found.items(), columns, strict=True)
        )
        if places:
            z = self._interpolated(np.transpose(places), z, table)
        else:
            z = self._fitting(z.reshape(self.shape) if z.size == np.prod(self.shape) else z)
        label = table.header[found["z"]][0]
        if not table.is_known:
            way_out = f"Add the first line '{self._header} elevation' or '{self._header} depth'."
            return self.section.z_of(Surface(role, z, direction_in(table.titles)), way_out)
        direction = "up" if label in UPWARDS else "z" if label == "z" else "down"
        return self.section.z_of(Surface(role, z, direction), "Call its column z 'elevation' or 'depth'.")

    def _is_title(self, table: Table) -> bool:
        """Whether the header is a title such as "Ground elevation", which does not name the columns under it."""
        if not table.is_known or table.top is None or (table.sheet.delimiter != " " and len(table.top.cells) > 1):
            return False
        names = [name for name, _ in table.header]
        is_alone = sum(name in _NAMES for name in names) == 1 and "w" not in table.sheet.pattern
        return table.sheet.width > 1 and is_alone and names[0] not in _COUNTERS

    def _from_grid(self, role: str, values: Array, titles: list[str]) -> Array:
        """From a value for each column, without coordinates."""
        unit, _ = units.declared(units.mentions(titles), "length", _NAMES, ())
        if values.ndim == 1 and values.size == np.prod(self.shape):
            values = values.reshape(self.shape)
        surface = Surface(role, self._fitting(values), direction_in(titles), unit.scale if unit else 1.0)
        return self.section.z_of(surface, "Add the first line 'elevation' or 'depth'.")

    def _interpolated(self, points: Array, z: Array, table: Table) -> Array:
        from scipy import interpolate, spatial  # slow to import

        distinct, first, which = np.unique(points, axis=0, return_index=True, return_inverse=True)
        if (clash := z != z[first][which.ravel()]).any():
            raise ValueError(f"Line {table.line_of(int(np.argmax(clash)))} gives a second z for one position.")
        z, low, high = z[first], distinct.min(axis=0), distinct.max(axis=0)
        for name, own, start, end in zip("yx"[-len(low) :], self.positions, low, high, strict=True):
            if max(start - own[0], own[-1] - end) > own[1] - own[0]:
                words = (
                    f"Its {name} runs from {start:g} to {end:g} m, and the model's from {own[0]:g} to {own[-1]:g} m."
                )
                if min(end, own[-1]) - max(start, own[0]) < 0.01 * np.ptp(own):
                    raise ValueError(
                        f"{words} If it is in another unit, say so in its header, as in '{name} (km)'. {_IN_METRES}"
                    )
                note(f"{words} It is continued level.")
        wanted = [np.clip(own, start, end) for own, start, end in zip(self.positions, low, high, strict=True)]
        lines = [np.unique(column) for column in distinct.T]
        if len(z) == np.prod(list(map(len, lines))):
            z = z.reshape(list(map(len, lines)))
            for axis, (line, own) in enumerate(zip(lines, wanted, strict=True)):
                even = np.diff(line).max() < 1.5 * np.diff(line).min()  # between uneven picks, a spline overshoots
                z = (interpolate.CubicSpline if even else interpolate.PchipInterpolator)(line, z, axis)(own)
            return z
        nodes = tuple(np.meshgrid(*wanted, indexing="ij"))
        try:
            found = interpolate.griddata(distinct, z, nodes, "cubic")
        except spatial.QhullError:
            raise ValueError("Its points lie on one line, and do not span a surface.") from None
        return np.where(np.isnan(found), interpolate.griddata(distinct, z, nodes, "nearest"), found)


def _without_counts(sheet: Sheet) -> Sheet:
    """The table without a first row that counts its points along x and y, as "119 127" does above 15,113 rows."""
    first = next(row for row in sheet.head if row.is_numeric or row is sheet.head[-1])
    counts = first.counts()
    if sheet.width != 3 or len(counts) < 2 or min(counts[:2]) < 2:
        return sheet
    if math.prod(counts) != sum(row.is_numeric for row in sheet.rows(first)) - 1:
        return sheet
    end = sheet.content.index("\n", first.offset)
    return Sheet(sheet.content[: first.offset] + sheet.content[end:], sheet.decimal)
