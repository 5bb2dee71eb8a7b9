"""The SEG's Shell Processing Support format: source (S), receiver (R) and relation (X) records in fixed columns."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from wavegpu._basics import limits
from wavegpu._io import text, units
from wavegpu._io.formats import note, require_room
from wavegpu._io.geometry.points import Points


class SpsRevision(Enum):
    """The two layouts of the columns."""

    FIRST = auto()
    TWO_ONE = auto()


FieldColumns = dict[str, tuple[int, int]]  # the first and the last column of each field, counted from 1

_POSITION = {"easting": (47, 55), "northing": (56, 65), "elevation": (66, 71)}
_POINT_COLUMNS: dict[SpsRevision, FieldColumns] = {
    SpsRevision.FIRST: {"line": (2, 17), "point": (18, 25), "index": (26, 26), "depth": (33, 36), **_POSITION},
    SpsRevision.TWO_ONE: {"line": (2, 11), "point": (12, 21), "index": (24, 24), "depth": (31, 34), **_POSITION},
}
_RELATION_COLUMNS: dict[SpsRevision, FieldColumns] = {
    SpsRevision.FIRST: {
        "record": (2, 11),
        "line": (14, 29),
        "point": (30, 37),
        "index": (38, 38),
        "first channel": (39, 42),
        "last channel": (43, 46),
        "channel step": (47, 47),
        "receiver line": (48, 63),
        "first receiver": (64, 71),
        "last receiver": (72, 79),
        "receiver index": (80, 80),
    },
    SpsRevision.TWO_ONE: {
        "record": (2, 15),
        "line": (18, 27),
        "point": (28, 37),
        "index": (38, 38),
        "first channel": (39, 43),
        "last channel": (44, 48),
        "channel step": (49, 49),
        "receiver line": (50, 59),
        "first receiver": (60, 69),
        "last receiver": (70, 79),
        "receiver index": (80, 80),
    },
}
_RECORD_LETTERS = {"source": "S", "receiver": "R"}
_MAX_HEADER_RECORDS = 1000  # allowed for when a file's size is judged by its lines
_BYTES_PER_TRACE = 120  # of memory, while the shots are made

_SPS_HEADER = r"^H00.{0,40}SPS"
_POINT_RECORD = r"^[SR][^,;\t\n]{45}[ \d-]{7}\.\d[ \d-]{8}\.\d[ \d.-]{0,15} *$"


def is_sps(content: str) -> bool:
    """Return whether a text starts with SPS's header, or with point records whose coordinates end in its columns."""
    return bool(re.search(f"(?mi){_SPS_HEADER}|{_POINT_RECORD}", content[:20_000]))


class Station(NamedTuple):
    """What identifies a source or a receiver in the three files."""

    line: Hashable  # a number, or else a name in lower case
    point: float
    point_index: float  # it tells apart several uses of one point

    def __str__(self) -> str:
        return f"line {str(self.line).removesuffix('.0')}, point {self.point:.10g}, index {self.point_index:g}"


@dataclass(frozen=True)
class SpsRecord:
    """One line of an SPS file."""

    line_number: int  # in the file, from 1
    content: str
    columns: FieldColumns

    def field(self, name: str) -> str:
        """Return the text of a field, without blanks around it."""
        first, last = self.columns[name]
        return self.content[first - 1 : last].strip()

    def value(self, name: str, default: float | None = None) -> float:
        """Return the number in a field. It may be blank only if there is a `default`."""
        cell = self.field(name)
        number = text.number(cell, ".") if cell else default
        if number is None or not abs(number) < 1e10 or " " in cell or "," in cell:
            first, last = self.columns[name]
            problem = f"{cell!r}, is not a number" if cell else "is missing"
            raise ValueError(f"On line {self.line_number}, the {name} in columns {first} to {last}, {problem}.")
        return number

    def station(self, line_field: str = "line", point_field: str = "point", index_field: str = "index") -> Station:
        """Return the station in these fields: by default that of a point record, or the source of a relation."""
        point = round(self.value(point_field), 2)
        line_name = self.field(line_field)
        line = text.number(line_name, ".")
        return Station(line_name.casefold() if line is None else line, point, self.value(index_field, 1) or 1)


class PointRecords(NamedTuple):
    """The sources of an S file, or the receivers of an R file."""

    points: Points
    records: list[SpsRecord]  # one for each row of the points


class SpsFile:
    """The text of an S, R or X file."""

    def __init__(self, content: str) -> None:
        limits.require(content.count("\n") - _MAX_HEADER_RECORDS, limits.RECEIVERS, "records", "Split the survey.")
        self.lines = content.split("\n")
        self.headers = {line[:4].strip().upper(): line[4:] for line in self.lines if re.match(r"[Hh]\d\d", line)}
        for number, line in enumerate(self.lines, 1):
            is_blank = not line.strip(" \t,;")
            if is_blank or re.match(r"(?i)[HCSRX]|EOF|[#%!]", line):
                continue
            may_hold_coordinates = re.search(r"\d\.\d.*\d\.\d", line)
            if may_hold_coordinates:
                raise ValueError(f"Line {number} does not start as an SPS record does, with H, C, S, R or X.")
            _note_left_out(number, line)

    def point_records(self, role: str) -> PointRecords:
        """Return the positions in metres of the "source" or the "receiver" records. z is depth less elevation."""
        records = self._records(_RECORD_LETTERS[role], _POINT_COLUMNS)
        # Elevations may be left out for all points, but not for some.
        default_elevation = None if any(record.field("elevation") for record in records) else 0.0
        rows = []
        for record in records:
            x = record.value("easting")
            y = record.value("northing")
            z = record.value("depth", 0.0) - record.value("elevation", default_elevation)
            rows.append((x, y, z))
        positions = self._metres_per_unit() * np.transpose(rows) + 0.0  # adding zero turns -0.0 into 0.0
        return PointRecords(Points(dict(zip("xyz", positions, strict=True))), records)

    def relate(self, sources: PointRecords, receivers: PointRecords) -> tuple[Points, Points]:
        """Return a source for each field record of this X file, and the receivers that were live for it.

        Both are labelled with the number of their shot.
        """
        source_rows = _rows_by_station(sources.records, "S")
        receiver_rows = _rows_by_station(receivers.records, "R")
        shot_numbers: dict[tuple[str, int], int] = {}  # by field record and source row
        known_stretches: dict[tuple[int, str], list[int]] = {}  # many shots share a stretch of a receiver line
        stretches = []  # the receivers' rows in each relation record
        stretch_shots = []
        for record in self._records("X", _RELATION_COLUMNS):
            source_row = _row_of(record.station(), source_rows, record, "S")
            stretch_shots.append(shot_numbers.setdefault((record.field("record"), source_row), len(shot_numbers)))
            channel_count = _channel_count(record)
            first_receiver_column, _ = record.columns["receiver line"]
            key = (channel_count, record.content[first_receiver_column - 1 :])
            if key not in known_stretches:
                known_stretches[key] = _stretch_rows(record, channel_count, receiver_rows)
            stretches.append(known_stretches[key])
        lengths = [len(rows) for rows in stretches]
        require_room(_BYTES_PER_TRACE * sum(lengths))

        fired_rows = [source_row for _record, source_row in shot_numbers]
        if unused := len(source_rows) - len(set(fired_rows)):
            note(f"{unused} of the {len(source_rows)} sources are in no relation record, and are left out.")
        live_rows = np.concatenate(stretches)
        source_positions = {axis: values[fired_rows] for axis, values in sources.points.positions.items()}
        receiver_positions = {axis: values[live_rows] for axis, values in receivers.points.positions.items()}
        return (
            Points(source_positions, shots=range(len(fired_rows))),
            Points(receiver_positions, shots=np.repeat(stretch_shots, lengths).tolist()),
        )

    def _records(self, letter: str, columns: dict[SpsRevision, FieldColumns]) -> list[SpsRecord]:
        """Return the records that start with a letter, in the columns of the revision that the first of them has."""
        numbered_lines = list(self._lines_starting_with(letter))
        if not numbered_lines:
            raise ValueError(
                f"It is SPS, and has no {letter} records. The sources are S, the receivers R, and relations= is X."
            )
        _, first_line = numbered_lines[0]
        revision = self._revision_of(first_line.ljust(80))
        return [SpsRecord(number, line, columns[revision]) for number, line in numbered_lines]

    def _lines_starting_with(self, letter: str) -> Iterator[tuple[int, str]]:
        """Yield the number and the text of each record of one type. Prose that starts with its letter is left out."""
        for number, line in enumerate(self.lines, 1):
            if line[:1].upper() != letter:
                continue
            is_prose = re.match(r"[A-Za-z]{3}", line) and not re.search(r"\d", line[40:])
            if is_prose:
                _note_left_out(number, line)
            elif "\t" in line.rstrip():
                raise ValueError(f"Line {number} has a tab, and SPS is in fixed columns. Use spaces.")
            else:
                yield number, line

    def _revision_of(self, line: str) -> SpsRevision:
        """Return the revision of a record. Its columns tell more surely than the header, which is often copied."""
        if line[0] in "Xx":
            fits_2_1 = re.fullmatch(r" +\d[\d.]*", line[17:27])  # a line's number, aligned to the right
            fits_first = re.match(r".{13}\S.{14}  ", line)  # a line's name, aligned to the left
        else:
            fits_2_1 = re.match(r".{20}\d  ", line)  # the point's number ends in column 21
            fits_first = re.match(r".{22}[\d.]{2}\d|.{17} {6}[ \d]\d", line)  # it ends in column 25
        if bool(fits_2_1) != bool(fits_first):
            return SpsRevision.TWO_ONE if fits_2_1 else SpsRevision.FIRST
        version = self.headers.get("H00", self.headers.get("H000", "2.1")).partition(",")[0]
        return SpsRevision.TWO_ONE if "2.1" in version else SpsRevision.FIRST

    def _header_value(self, key: str) -> str:
        """Return the value of a header record, which starts in column 33, or "" if there is none."""
        return self.headers.get(key, "")[28:].strip(" ;")

    def _metres_per_unit(self) -> float:
        """Return the length of the grid's unit, in which depths and elevations are taken to be too.

        Record H201 gives it as a number, which is used unless the unit that H20 or H200 names contradicts it.
        """
        name = self._header_value("H20" if "H20" in self.headers else "H200")
        readings = (units.parse(phrase, "length") for phrase in (name, *name.split()))
        unit = next(filter(None, readings), None)
        factor = text.number(self._header_value("H201"), ".")
        if factor and 1e-3 <= factor < 1e4 and (unit is None or abs(factor / unit.scale - 1) < 0.01):
            return factor
        if unit:
            return unit.scale
        if re.search(r"[A-Za-z]{3}", name) and name.lower() not in ("none", "unknown", "metric"):
            raise ValueError(f"Its grid is in {name[:40]!r}, and record H201 does not give the factor to metres.")
        return 1.0


def _note_left_out(number: int, line: str) -> None:
    note(f"Line {number}, {line.strip()[:40]!r}, is not an SPS record and is left out.")


def _rows_by_station(records: list[SpsRecord], letter: str) -> dict[Station, int]:
    """Return the index of each station among the point records. No station may come twice."""
    rows: dict[Station, int] = {}
    for row, record in enumerate(records):
        station = record.station()
        if rows.setdefault(station, row) != row:
            earlier = records[rows[station]]
            raise ValueError(
                f"Lines {earlier.line_number} and {record.line_number} of the {letter} file are both {station}."
            )
    return rows


def _channel_count(relation: SpsRecord) -> int:
    span = abs(relation.value("last channel") - relation.value("first channel"))
    step = relation.value("channel step", 1) or 1
    return int(span // step) + 1


def _stretch_rows(relation: SpsRecord, channel_count: int, receiver_rows: dict[Station, int]) -> list[int]:
    """Return the rows of a relation's receivers. Its channels are spread evenly from the first of those to the last."""
    first = relation.value("first receiver")
    last = relation.value("last receiver")
    if channel_count == 1 and first != last:
        raise ValueError(f"Line {relation.line_number} has one channel for the receivers {first:g} to {last:g}.")
    start = relation.station("receiver line", "first receiver", "receiver index")
    points = dict.fromkeys(np.linspace(first, last, channel_count).round(2).tolist())
    return [_row_of(Station(start.line, point, start.point_index), receiver_rows, relation, "R") for point in points]


def _row_of(station: Station, rows: dict[Station, int], relation: SpsRecord, letter: str) -> int:
    """Return the row of a station that a relation names, in the S or the R file."""
    if station not in rows:
        raise ValueError(f"Line {relation.line_number} names {station}, which the {letter} file does not have.")
    return rows[station]
