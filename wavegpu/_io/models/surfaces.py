"""The ground and horizons from files: a table of points, or a value for each column."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import arrays, text, units
from wavegpu._io.formats import format_of, note, reading
from wavegpu._io.models.field import AXES, UPWARDS
from wavegpu._io.models.text import grid_of_numbers
from wavegpu._io.sheet import Sheet
from wavegpu._io.tables import Table

_NAMES = {word for words in AXES.values() for word in words}


@dataclass(frozen=True)
class Columns:
    """Where a model's lie, along y if it has that, and x."""

    positions: list[Array]
    decimal: str | None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.positions))

    def surface(self, given: Any) -> Any:
        """Its z at each. Anything but the name of a file is left as it is."""
        if not isinstance(given, str | os.PathLike):
            return given
        with reading(given) as path:
            if format_of(path, None, ("text", "npy"), otherwise="text") == "npy":
                return self._fitting(arrays.read_npy(path))
            return self._from_text(path)

    def _fitting(self, values: Array) -> Array:
        if values.squeeze().shape != self.shape:
            raise ValueError(
                f"It holds {values.squeeze().shape} values, and the model has {self.shape} columns. Give one for each, "
                f"or a table with the columns {'x, y' if len(self.shape) == 2 else 'x'} and z or elevation."
            )
        return values.squeeze()

    def _from_text(self, path: Path) -> Array:
        sheet = Sheet(text.read_text(path), self.decimal)
        table, across = Table(sheet, _NAMES), "yx"[-len(self.shape) :]
        if not table.is_known:
            values, titles = grid_of_numbers(sheet, None)
            if values.size == np.prod(self.shape) or sheet.width != len(self.shape) + 1:
                unit, _ = units.declared(units.mentions(titles), "length", _NAMES, ())
                upward = any(word in title.lower() for word in UPWARDS for title in titles)
                flat = values.reshape(self.shape) if values.ndim == 1 and values.size == np.prod(self.shape) else values
                return self._fitting(flat) * (unit.scale if unit else 1) * (-1 if upward else 1)
            table.rename([*across[::-1], "z"])
        found = {axis: column for axis in ("z", *across) if (column := table.find(AXES[axis])) is not None}
        if "z" not in found or 1 < len(found) <= len(across):
            raise ValueError(f"It needs the columns {', '.join(across[::-1])} and z or elevation.")
        z, *places = (
            values * (unit.scale if (unit := table.unit(column, ["length"], AXES[axis], _NAMES)) else 1)
            for (axis, column), values in zip(found.items(), table.values(list(found.values())), strict=True)
        )
        z = -z if table.header[found["z"]][0] in UPWARDS else z
        if not places:
            return self._fitting(z.reshape(self.shape) if z.size == np.prod(self.shape) else z)
        return self._interpolated(np.transpose(places), z, table)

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
                    raise ValueError(f"{words} If it is in another unit, say so in its header, as in '{name} (km)'.")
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
