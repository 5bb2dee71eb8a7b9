"""Positions from a table, or from SPECFEM's STATIONS.

A `role` is "source" or "receiver". A `quantity` is what a column holds: one of the keys of `_SPELLINGS`.
"""

import re
from collections.abc import Sequence

import numpy as np

from wavegpu._basics import limits
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Datum
from wavegpu._io.formats import note
from wavegpu._io.geometry.points import Points, require_sources
from wavegpu._io.sheet import Sheet
from wavegpu._io.tables import Table
from wavegpu._io.units import name_and_unit

# Names of columns, in lower case and without separators.
_ROLE_SPELLINGS = {"source": ("s", "src", "source", "shot"), "receiver": ("r", "g", "rec", "rcv", "receiver", "group")}
_SPELLINGS = {
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "z": ("z",),
    "depth": ("depth",),
    "elevation": ("elevation", "elev", "height", "altitude"),
    "burial": ("burial", "burialdepth"),
}
_SHOT = ("shot", "shotid", "shotno", "shotnumber", "sourceid", "ffid", "fldr", "record")
_LINE = ("sourceline", "shotline", "srcline", "sline", "sailline", "line", "lineid", "lineno", "linenumber", "linename")

_VERTICAL = ("z", "depth", "elevation", "burial")  # in the order in which they are preferred
_MAX_TITLE_LINES = 100  # allowed for when a file's size is judged by its lines


def _spellings_with_role(role: str, quantity: str) -> list[str]:
    """Return the names of a quantity with the role before or after them, such as "sx" and "xsrc"."""
    pairs = [(marker, spelling) for marker in _ROLE_SPELLINGS[role] for spelling in _SPELLINGS[quantity]]
    return [marker + spelling for marker, spelling in pairs] + [spelling + marker for marker, spelling in pairs]


_QUANTITY_BY_NAME = {
    name: quantity
    for quantity, spellings in _SPELLINGS.items()
    for name in (*spellings, *_spellings_with_role("source", quantity), *_spellings_with_role("receiver", quantity))
}


def position_columns(columns: Sequence[str]) -> list[str]:
    """Return those of a table's column names that give a position, in their order."""
    return [name for name in columns if isinstance(name, str) and name_and_unit(name)[0] in _QUANTITY_BY_NAME]


class PositionTable:
    """A table with the positions of sources, of receivers or of both."""

    def __init__(self, content: str, decimal: str | None) -> None:
        self._line_count = content.count("\n")
        limits.require(self._line_count - _MAX_TITLE_LINES, limits.RECEIVERS, "rows", "Split the survey.")
        self.table = Table(Sheet(content, decimal), _QUANTITY_BY_NAME)

    def columns_of(self, role: str) -> dict[str, int]:
        """Return the column of each quantity that the table has for a role. "sx" comes before "x", and so on."""
        columns: dict[str, int] = {}
        for alternatives in (("x",), ("y",), _VERTICAL):
            with_role = self._find({quantity: _spellings_with_role(role, quantity) for quantity in alternatives})
            without_role = self._find({quantity: _SPELLINGS[quantity] for quantity in alternatives})
            # An elevation or a burial with the role does not settle it: a depth without the role comes before those.
            is_settled = not with_role.keys().isdisjoint(("x", "y", "z", "depth"))
            chosen = with_role if is_settled else without_role | with_role
            columns |= {quantity: chosen[quantity] for quantity in alternatives if quantity in chosen}
        return columns

    def _find(self, names_by_quantity: dict[str, Sequence[str]]) -> dict[str, int]:
        columns = {quantity: self.table.find(names) for quantity, names in names_by_quantity.items()}
        return {quantity: column for quantity, column in columns.items() if column is not None}

    def has_header(self, role: str) -> bool:
        """Return whether the header names an x and a vertical coordinate for the role."""
        columns = self.columns_of(role)
        return "x" in columns and any(quantity in columns for quantity in _VERTICAL)

    def rename(self, role: str, columns: Sequence[str], *, keep_header: bool) -> None:
        """Give the columns the user's names, and warn where those contradict a header that names the positions.

        With `keep_header`, such a header stays: the names were given for the sake of another table.
        """
        had_header = self.has_header(role)
        if had_header and keep_header:
            return
        old_names = [name for name, _unit in self.table.header]
        self.table.rename(columns)
        if not had_header:
            return
        for quantity, column in self.columns_of(role).items():
            old_quantity = _QUANTITY_BY_NAME.get(old_names[column]) if column < len(old_names) else None
            both_are_vertical = old_quantity in _VERTICAL and quantity in _VERTICAL
            if old_quantity not in (None, quantity) and not both_are_vertical:
                note(f"Its header calls column {column + 1} {old_names[column]!r}, and columns= makes it {quantity}.")

    def points(self, role: str) -> Points:
        """Return the positions of the sources or the receivers, with their shots and lines if the table has those."""
        columns = self.columns_of(role)
        if not self.has_header(role):
            raise ValueError(self._missing_column(role, "z" if "x" in columns else "x"))
        has_a_row_per_source = role == "source" and self.columns_of("receiver") in ({}, columns)
        if has_a_row_per_source and self._line_count > 2 * limits.SOURCES:
            require_sources(self._line_count)  # without waiting for them to be read

        vertical = next(quantity for quantity in _VERTICAL if quantity in columns)
        if vertical in ("z", "depth"):
            values = self._metres({name: column for name, column in columns.items() if name in ("x", "y", vertical)})
            z = values[vertical]
        else:
            values = self._metres(columns)
            z = values.get("burial", 0.0) - values.get("elevation", 0.0) + np.zeros(len(self.table))
        for quantity, column in columns.items():
            if quantity not in values:
                self._warn_if_different(vertical, z, quantity, column)

        positions = {axis: values[axis] for axis in "xy" if axis in values} | {"z": z}
        datum = Datum.TOPOGRAPHY if vertical in ("depth", "burial") else Datum.ORIGIN
        return Points(positions, self._shot_labels(), self._labels(_LINE), datum)

    def _missing_column(self, role: str, axis: str) -> str:
        """Return the message for a table that lacks a coordinate."""
        table = self.table
        if table.find(("latitude", "lat")) is not None or re.search(r"(?i)\blatitude\b", " ".join(table.titles)):
            return "Latitudes and longitudes are not read. Project them to x and y in metres."
        header = f"its header is {', '.join(table.header_row.cells)[:80]!r}" if table.header_row else "it has no header"
        return (
            f"It has no column for the {role}s' {axis}: {header}. Call the columns x and z (depth), with y in 3-D, or "
            "name them all in order with columns=."
        )

    def _metres(self, columns: dict[str, int]) -> dict[str, Array]:
        """Return the values of these columns in metres, by quantity."""
        values = dict(zip(columns, self.table.values(list(columns.values())), strict=True))
        for quantity, column in columns.items():
            # A title that gives the unit of one vertical quantity gives it for all.
            related = _VERTICAL if quantity in _VERTICAL else (quantity,)
            names = [spelling for other in related for spelling in _SPELLINGS[other]]
            if unit := self.table.unit(column, ["length"], names, _QUANTITY_BY_NAME):
                values[quantity] = values[quantity] * unit.scale
        return values

    def _warn_if_different(self, used: str, z: Array, unused: str, column: int) -> None:
        """Warn of a second vertical column that disagrees with z, as it may be the one that is meant."""
        values = np.array([label if isinstance(label, float) else np.nan for label in self.table.labels(column)])
        if values.any() and not np.array_equal(z, -values if unused == "elevation" else values):
            note(
                f"It has both {used} and {unused}. Its {used} is taken as z, which points down, and its {unused} "
                "is not used. To choose, name them with columns=: z is a 'z', or a 'burial' minus an 'elevation'."
            )

    def _labels(self, names: Sequence[str]) -> list[float | str] | None:
        """Return the labels in the column with one of these names, if there is one."""
        column = self.table.find(names)
        return None if column is None else self.table.labels(column)

    def _shot_labels(self) -> list[float | str] | None:
        labels = self._labels(_SHOT)
        if labels and "" in labels:
            raise ValueError(f"On line {self.table.line_of(labels.index(''))}, the shot is missing.")
        return labels

    @property
    def is_stations(self) -> bool:
        """Whether it looks like SPECFEM's STATIONS: no header, and a word and four numbers after the first column."""
        return not self.table.has_known_names and self.table.sheet.pattern[1:] == "wnnnn"

    def stations(self, ndim: int) -> Points:
        """Return the positions in SPECFEM's STATIONS.

        Its columns are the name, the network, two coordinates, the elevation and the burial. The coordinates are x and
        z upwards in 2-D, and y and x in 3-D. SPECFEM never uses the elevation. In 3-D it buries each station from the
        top of its mesh.
        """
        self.table.rename(["station", "network", "first", "second", "elevation", "burial"])
        first, second, burial = self.table.values([2, 3, 5])
        if ndim == 2:
            if second.any():
                note("It is read as SPECFEM2D's STATIONS, in which z points up, so z here is minus its fourth column.")
            return Points({"x": first, "z": burial - second + 0.0})  # adding zero turns -0.0 into 0.0

        _check_not_degrees(y=first, x=second)
        if burial.min() < 0:
            raise ValueError(
                f"It is SPECFEM3D's STATIONS, and on line {self.table.line_of(int(burial.argmin()))} the burial is "
                f"negative. If that column is z upwards, as with USE_SOURCES_RECEIVERS_Z, pass "
                f"{_stations_columns('elevation')}."
            )
        return Points({"x": second, "y": first, "z": burial}, datum=Datum.GROUND)


def _check_not_degrees(y: Array, x: Array) -> None:
    """Warn of 3-D stations that may be in latitude and longitude, and refuse those that can hardly be in metres."""
    both = np.array([y, x])
    could_be_degrees = np.abs(y).max() <= 90 and np.abs(x).max() <= 360 and (both % 0.5).any()
    if not could_be_degrees:
        return
    message = "It is SPECFEM3D's STATIONS, whose y and x are read in metres, and they look like degrees."
    is_finer_than_centimetres = not np.allclose(np.round(both, 2), both, rtol=0, atol=1e-6)
    lies_within_a_few_metres = 0 < max(np.ptp(y), np.ptp(x)) < 5
    if is_finer_than_centimetres or lies_within_a_few_metres:
        raise ValueError(f"{message} Project them; or if they are metres, pass {_stations_columns('burial')}.")
    note(message)


def _stations_columns(vertical: str) -> str:
    """Return the `columns=` that reads a 3-D STATIONS as a plain table, for a message."""
    return f"columns=['station', 'network', 'y', 'x', 'unused', '{vertical}']"
