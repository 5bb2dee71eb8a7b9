"""The SEG's Shell Processing Support format: source (S), receiver (R) and relation (X) records in fixed columns."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from wavegpu._basics import limits
from wavegpu._io import text, units
from wavegpu._io.formats import note, require_room
from wavegpu._io.geometry.points import Points

Columns = dict[str, tuple[int, int]]  # the first and the last of each field, counted from 1
Key = tuple[Hashable, float, float]  # line, point and index

_PLACE = {"easting": (47, 55), "northing": (56, 65), "elevation": (66, 71)}
# By whether the revision is 2.1, or the first.
_POINT: dict[bool, Columns] = {
    True: {"line": (2, 11), "point": (12, 21), "index": (24, 24), "depth": (31, 34), **_PLACE},
    False: {"line": (2, 17), "point": (18, 25), "index": (26, 26), "depth": (33, 36), **_PLACE},
}
_RELATION: dict[bool, Columns] = {
    True: {"record": (2, 15), "line": (18, 27), "point": (28, 37), "index": (38, 38), "first channel": (39, 43)}
    | {"last channel": (44, 48), "channel step": (49, 49), "receiver line": (50, 59), "first receiver": (60, 69)}
    | {"last receiver": (70, 79), "receiver index": (80, 80)},
    False: {"record": (2, 11), "line": (14, 29), "point": (30, 37), "index": (38, 38), "first channel": (39, 42)}
    | {"last channel": (43, 46), "channel step": (47, 47), "receiver line": (48, 63), "first receiver": (64, 71)}
    | {"last receiver": (72, 79), "receiver index": (80, 80)},
}
_KINDS = {"source": "S", "receiver": "R"}


def is_sps(content: str) -> bool:
    """By its header records, or by a point record whose coordinates end in the right columns."""
    head = content[:20_000]
    return bool(re.search(r"(?mi)^H00.{0,40}SPS|^[SR][^,;\t\n]{45}[ \d-]{7}\.\d[ \d-]{8}\.\d[ \d.-]{0,15} *$", head))


@dataclass(frozen=True)
class Record:
    number: int  # of its line in the file
    text: str
    columns: Columns

    def field(self, name: str) -> str:
        first, last = self.columns[name]
        return self.text[first - 1 : last].strip()

    def value(self, name: str, default: float | None = None) -> float:
        found = text.number(cell, ".") if (cell := self.field(name)) else default
        if found is None or not abs(found) < 1e10 or " " in cell or "," in cell:
            what = f"{cell!r}, is not a number" if cell else "is missing"
            raise ValueError(
                "On line {}, the {} in columns {} to {}, {}.".format(self.number, name, *self.columns[name], what)
            )
        return found

    def key(self, line: str, point: float, index: str) -> Key:
        number = text.number(self.field(line), ".")
        return self.field(line).casefold() if number is None else number, round(point, 2), self.value(index, 1) or 1


class SpsFile:
    def __init__(self, content: str) -> None:
        limits.require(content.count("\n") - 1000, limits.RECEIVERS, "records", "Split the survey.")
        self.lines = content.split("\n")
        self.headers = {line[:4].strip().upper(): line[4:] for line in self.lines if re.match(r"[Hh]\d\d", line)}
        for number, line in enumerate(self.lines, 1):
            if line.strip(" \t,;") and not re.match(r"(?i)[HCSRX]|EOF|[#%!]", line):
                if re.search(r"\d\.\d.*\d\.\d", line):
                    raise ValueError(f"Line {number} does not start as an SPS record does, with H, C, S, R or X.")
                note(f"Line {number}, {line.strip()[:40]!r}, is not an SPS record and is left out.")

    def _of_kind(self, kind: str) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(self.lines, 1):
            if line[:1].upper() == kind:
                if re.fullmatch(r"[^\d]*", line[40:]) and re.match(r"[A-Za-z]{3}", line):
                    note(f"Line {number}, {line.strip()[:40]!r}, is not an SPS record and is left out.")
                elif "\t" in line.rstrip():
                    raise ValueError(f"Line {number} has a tab, and SPS is in fixed columns. Use spaces.")
                else:
                    yield number, line

    def _is_revised(self, first: str) -> bool:
        """The columns tell more surely than the header, which is often copied from another file."""
        if first[0] in "Xx":
            revised, old = re.fullmatch(r" +\d[\d.]*", first[17:27]), re.match(r".{13}\S.{14}  ", first)
        else:
            revised, old = re.match(r".{20}\d  ", first), re.match(r".{22}[\d.]{2}\d|.{17} {6}[ \d]\d", first)
        if bool(revised) != bool(old):
            return bool(revised)
        return "2.1" in self.headers.get("H00", self.headers.get("H000", "2.1")).partition(",")[0]

    def _records(self, kind: str, columns: dict[bool, Columns]) -> list[Record]:
        lines = list(self._of_kind(kind))
        if not lines:
            raise ValueError(
                f"It is SPS, and has no {kind} records. The sources are S, the receivers R, and relations= is X."
            )
        chosen = columns[self._is_revised(lines[0][1].ljust(80))]
        return [Record(number, line, chosen) for number, line in lines]

    def _scale(self) -> float:
        """Of the grid's unit, in which depths and elevations are taken to be too."""
        factor, name = (
            self.headers.get(key, "")[28:].strip(" ;") for key in ("H201", "H20" if "H20" in self.headers else "H200")
        )
        unit = units.parse(name, "length") or next(filter(None, (units.parse(w, "length") for w in name.split())), None)
        scale = text.number(factor, ".")
        if scale and 1e-3 <= scale < 1e4 and (unit is None or abs(scale / unit.scale - 1) < 0.01):
            return scale
        if unit is None and re.search(r"[A-Za-z]{3}", name) and name.lower() not in ("none", "unknown", "metric"):
            raise ValueError(f"Its grid is in {name[:40]!r}, and record H201 does not give the factor to metres.")
        return unit.scale if unit else 1.0

    def points(self, role: str) -> tuple[Points, list[Record]]:
        records = self._records(_KINDS[role], _POINT)
        level = None if any(record.field("elevation") for record in records) else 0.0
        values = [
            (r.value("easting"), r.value("northing"), r.value("depth", 0.0) - r.value("elevation", level))
            for r in records
        ]
        return Points(dict(zip("xyz", self._scale() * np.transpose(values) + 0.0, strict=True))), records

    def related(
        self, sources: tuple[Points, list[Record]], receivers: tuple[Points, list[Record]]
    ) -> tuple[Points, Points]:
        """A shot for each field record, with the receivers that were live for it."""
        fired, heard = (_rows_by_key(records, kind) for (_, records), kind in ((sources, "S"), (receivers, "R")))
        shots: dict[tuple[str, int], int] = {}
        spreads: dict[Hashable, list[int]] = {}  # many shots share a stretch of a line
        rows, owners, count = [], [], 0
        for record in self._records("X", _RELATION):
            source = _row_of(record, fired, record.key("line", record.value("point"), "index"), "S")
            shot = shots.setdefault((record.field("record"), source), len(shots))
            channels = abs(record.value("last channel") - record.value("first channel"))
            key = (
                int(channels // (record.value("channel step", 1) or 1)) + 1,
                record.text[record.columns["receiver line"][0] - 1 :],
            )
            if key not in spreads:
                spreads[key] = _spread(record, key[0], heard)
            rows.append(spreads[key])
            owners.append(shot)
            count += len(rows[-1])
        require_room(120 * count)
        used = [source for _, source in shots]
        if unused := len(fired) - len(set(used)):
            note(f"{unused} of the {len(fired)} sources are in no relation record, and are left out.")
        live = np.concatenate(rows)
        return (
            Points({axis: values[used] for axis, values in sources[0].positions.items()}, range(len(used))),
            Points(
                {axis: values[live] for axis, values in receivers[0].positions.items()},
                np.repeat(owners, list(map(len, rows))).tolist(),
            ),
        )


def _rows_by_key(records: list[Record], kind: str) -> dict[Key, int]:
    rows: dict[Key, int] = {}
    for row, record in enumerate(records):
        key = record.key("line", record.value("point"), "index")
        if rows.setdefault(key, row) != row:
            raise ValueError(
                f"Lines {records[rows[key]].number} and {record.number} of the {kind} file are both {_named(key)}."
            )
    return rows


def _spread(record: Record, count: int, heard: dict[Key, int]) -> list[int]:
    first, last = record.value("first receiver"), record.value("last receiver")
    if count == 1 and first != last:
        raise ValueError(f"Line {record.number} has one channel for the receivers {first:g} to {last:g}.")
    line, _, index = record.key("receiver line", first, "receiver index")
    points = dict.fromkeys(np.linspace(first, last, count).round(2).tolist())
    return [_row_of(record, heard, (line, point, index), "R") for point in points]


def _row_of(record: Record, rows: dict[Key, int], key: Key, kind: str) -> int:
    if key not in rows:
        raise ValueError(f"Line {record.number} names {_named(key)}, which the {kind} file does not have.")
    return rows[key]


def _named(key: Key) -> str:
    return f"line {str(key[0]).removesuffix('.0')}, point {key[1]:.10g}, index {key[2]:g}"
