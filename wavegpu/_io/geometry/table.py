"""Positions from a table, or from SPECFEM's STATIONS."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from wavegpu._basics import limits
from wavegpu._basics.types import Array
from wavegpu._io.formats import note
from wavegpu._io.geometry.points import Points, require_sources
from wavegpu._io.sheet import Sheet
from wavegpu._io.tables import Table
from wavegpu._io.units import name_and_unit

_ROLES = {"source": ("s", "src", "source", "shot"), "receiver": ("r", "g", "rec", "rcv", "receiver", "group")}
_WORDS = {
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "z": ("z",),
    "depth": ("depth",),
    "elevation": ("elevation", "elev", "height", "altitude"),
    "burial": ("burial", "burialdepth"),
}
_VERTICAL = ("z", "depth", "elevation", "burial")
_SHOT = ("shot", "shotid", "shotno", "shotnumber", "sourceid", "ffid", "fldr", "record")
_LINE = ("sourceline", "shotline", "srcline", "sline", "sailline", "line", "lineid", "lineno", "linenumber", "linename")


def _of_role(role: str, quantity: str) -> list[str]:
    pairs = [(prefix, word) for prefix in _ROLES[role] for word in _WORDS[quantity]]
    return [*(a + b for a, b in pairs), *(b + a for a, b in pairs)]


_KNOWN = {name: q for q in _WORDS for name in (*_WORDS[q], *_of_role("source", q), *_of_role("receiver", q))}


def positions_among(columns: Sequence[str]) -> list[str]:
    """Those of a table's column names that give a position, in their order."""
    return [name for name in columns if isinstance(name, str) and name_and_unit(name)[0] in _KNOWN]


class PositionTable:
    def __init__(self, content: str, decimal: str | None) -> None:
        self.lines = content.count("\n")
        limits.require(self.lines - 100, limits.RECEIVERS, "rows", "Split the survey.")
        self.table = Table(Sheet(content, decimal), _KNOWN)

    def columns_of(self, role: str) -> dict[str, int]:
        """By quantity. Names with the role in them come first."""
        found: dict[str, int] = {}
        for group in (("x",), ("y",), _VERTICAL):
            own, common = (
                {q: self.table.find(n(q)) for q in group} for n in (lambda q: _of_role(role, q), _WORDS.__getitem__)
            )
            # A depth without a role comes before an elevation with one.
            told = any(own.get(q) is not None for q in ("x", "y", "z", "depth"))
            both = own if told else {q: common[q] if own[q] is None else own[q] for q in group}
            found |= {quantity: column for quantity, column in both.items() if column is not None}
        return found

    def has_header(self, role: str) -> bool:
        found = self.columns_of(role)
        return "x" in found and any(quantity in found for quantity in _VERTICAL)

    def rename(self, role: str, columns: Sequence[str], wanted_elsewhere: bool) -> None:
        """Names that were given for the sake of another table leave a whole header alone."""
        whole, own = self.has_header(role), self.table.header
        if whole and wanted_elsewhere:
            return
        self.table.rename(columns)
        for quantity, column in self.columns_of(role).items() if whole else ():
            said = _KNOWN.get(own[column][0], quantity) if column < len(own) else quantity
            if said != quantity and not {said, quantity} <= {*_VERTICAL}:
                note(f"Its header calls column {column + 1} {own[column][0]!r}, and columns= makes it {quantity}.")

    @property
    def is_stations(self) -> bool:
        return not self.table.has_known_names and self.table.sheet.pattern[1:] == "wnnnn"

    def points(self, role: str) -> Points:
        table, found = self.table, self.columns_of(role)
        if not self.has_header(role):
            if table.find(("latitude", "lat")) is not None or re.search(r"(?i)\blatitude\b", " ".join(table.titles)):
                raise ValueError("Latitudes and longitudes are not read. Project them to x and y in metres.")
            has = (
                f"its header is {', '.join(table.header_row.cells)[:80]!r}" if table.header_row else "it has no header"
            )
            raise ValueError(
                f"It has no column for the {role}s' {'z' if 'x' in found else 'x'}: {has}. Call the columns x and z "
                "(depth), with y in 3-D, or name them all in order with columns=."
            )
        if role == "source" and self.columns_of("receiver") in ({}, found) and self.lines > 2 * limits.SOURCES:
            require_sources(self.lines)  # without waiting for them to be read
        first = next(quantity for quantity in _VERTICAL if quantity in found)
        needed = {q: column for q, column in found.items() if q in ("x", "y", first) or first in _VERTICAL[2:]}
        positions = self._metres(needed)
        z = positions.get(first) if first in _VERTICAL[:2] else None
        if z is None:
            z = positions.get("burial", 0.0) - positions.get("elevation", 0.0) + np.zeros(len(table))
        for quantity in found.keys() - needed.keys():
            self._compare(first, z, quantity, found[quantity])
        shots, lines = (self._labels(names, what) for names, what in ((_SHOT, "shot"), (_LINE, "")))
        positions = {axis: positions[axis] for axis in "xy" if axis in positions} | {"z": z}
        return Points(positions, shots, lines, "either" if first in ("depth", "burial") else "z")

    def _metres(self, columns: dict[str, int]) -> dict[str, Array]:
        found = dict(zip(columns, self.table.values(list(columns.values())), strict=True))
        for quantity, column in columns.items():
            names = [word for q in (_VERTICAL if quantity in _VERTICAL else (quantity,)) for word in _WORDS[q]]
            if unit := self.table.unit(column, ["length"], names, _KNOWN):
                found[quantity] = found[quantity] * unit.scale
        return found

    def _compare(self, first: str, z: Array, quantity: str, column: int) -> None:
        """A second vertical column may be the one that is meant."""
        other = np.array([label if isinstance(label, float) else np.nan for label in self.table.labels(column)])
        if other.any() and not np.array_equal(z, -other if quantity == "elevation" else other):
            note(
                f"It has both {first} and {quantity}. Its {first} is taken as z, which points down, and its {quantity} "
                "is not used. To choose, name them with columns=: z is a 'z', or a 'burial' minus an 'elevation'."
            )

    def _labels(self, names: Sequence[str], needed: str) -> Any:
        if (column := self.table.find(names)) is None:
            return None
        labels = self.table.labels(column)
        if needed and "" in labels:
            raise ValueError(f"On line {self.table.line_of(labels.index(''))}, the {needed} is missing.")
        return labels

    def stations(self, ndim: int) -> Points:
        """Name, network, two coordinates, elevation and burial. They are x and z upwards in 2-D, and y and x in 3-D.

        SPECFEM never uses the elevation. In 3-D it buries each station from the top of its mesh.
        """
        self.table.rename(["station", "network", "first", "second", "elevation", "burial"])
        first, second, burial = self.table.values([2, 3, 5])
        if ndim == 2:
            if second.any():
                note("It is read as SPECFEM2D's STATIONS, in which z points up, so z here is minus its fourth column.")
            return Points({"x": first, "z": burial - second + 0.0})
        columns = "columns=['station', 'network', 'y', 'x', 'unused', '{}']"
        if np.abs(first).max() <= 90 and np.abs(second).max() <= 360 and (np.r_[first, second] % 0.5).any():
            words = "It is SPECFEM3D's STATIONS, whose y and x are read in metres, and they look like degrees."
            # As metres, they would be finer than a centimetre, or a whole array would lie within a few steps.
            is_fine = not np.allclose(np.round([first, second], 2), [first, second], rtol=0, atol=1e-6)
            if is_fine or 0 < max(np.ptp(first), np.ptp(second)) < 5:
                raise ValueError(f"{words} Project them; or if they are metres, pass {columns.format('burial')}.")
            note(words)
        if burial.min() < 0:
            raise ValueError(
                f"It is SPECFEM3D's STATIONS, and on line {self.table.line_of(int(burial.argmin()))} the burial is "
                f"negative. If that column is z upwards, as with USE_SOURCES_RECEIVERS_Z, pass "
                f"{columns.format('elevation')}."
            )
        return Points({"x": second, "y": first, "z": burial}, vertical="burial")
