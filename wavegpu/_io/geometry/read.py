"""Shots from files of positions."""

import filecmp
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from wavegpu._basics import checks
from wavegpu._basics.files import PathLike
from wavegpu._descriptions.acquisition import MomentTensor, Shot
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._io import text
from wavegpu._io.formats import reading
from wavegpu._io.geometry.points import Points, by_line, in_one_table, shots_of
from wavegpu._io.geometry.sps import SpsFile, is_sps
from wavegpu._io.geometry.table import PositionTable, positions_among
from wavegpu._io.unread import refuse_unread_format


class PointsFile:
    """The sources or the receivers in a file of any format."""

    def __init__(self, path: PathLike, role: str, decimal: str | None) -> None:
        self.role, self.renamed = role, False
        with reading(path) as self.path:
            refuse_unread_format(self.path)
            content = text.read_text(self.path)
            self.content = SpsFile(content) if is_sps(content) else PositionTable(content, decimal)

    @property
    def needs_columns(self) -> bool:
        with reading(self.path):
            return isinstance(self.content, PositionTable) and not self.content.has_header(self.role)

    def rename(self, columns: Sequence[str] | None, wanted_elsewhere: bool = False) -> None:
        if columns is not None and isinstance(self.content, PositionTable):
            with reading(self.path):
                self.content.rename(self.role, columns, wanted_elsewhere)
            self.renamed = len(columns) == self.content.table.sheet.width

    @property
    def width(self) -> int:
        return self.content.table.sheet.width if isinstance(self.content, PositionTable) else 0

    def points(self, ndim: int | None) -> Points:
        with reading(self.path):
            if isinstance(self.content, SpsFile):
                return self.content.points(self.role)[0]
            if ndim and self.content.is_stations and not self.renamed:
                return self.content.stations(ndim)
            return self.content.points(self.role)

    def is_copy_of(self, other: "PointsFile") -> bool:
        """Whether the two are one table, under any names."""
        return isinstance(self.content, PositionTable) and filecmp.cmp(self.path, other.path, shallow=False)


def _name_columns(first: PointsFile, second: PointsFile, columns: Sequence[str] | Mapping[str, Sequence[str]]) -> None:
    """Give the tables of the sources and of the receivers the names that `read_shots` was given."""
    if isinstance(columns, Mapping):
        files = {"sources": first, "receivers": second}
        for key, names in columns.items():
            files[checks.choice("A key of columns", key, files)].rename(names)
        return
    names = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else columns
    wanted, both = first.needs_columns or second.needs_columns, first.needs_columns and second.needs_columns
    for file, other in ((first, second), (second, first)):
        if not (isinstance(names, list) and both and other.width == len(names)):
            file.rename(names, wanted)
            continue
        # The names fit the other table, and are perhaps meant for that alone.
        positions = positions_among(names)
        assert isinstance(file.content, PositionTable)
        if file is second and file.content.is_stations and (len(names) != file.width or positions_among(names[:2])):
            continue
        if file.width in (len(names), len(positions)):
            file.rename(names if file.width == len(names) else positions, wanted)
            continue
        with reading(file.path):
            raise ValueError(
                f"It has {file.width} columns and no header, and columns= names the {len(names)} of {other.path}. Name "
                "those of each table, as in columns={'sources': [...], 'receivers': [...]}."
            )


def related(sources: PointsFile | None, receivers: PointsFile | None, relations: PathLike) -> tuple[Points, Points]:
    found = []
    for file in (sources, receivers):
        if file is None or not isinstance(file.content, SpsFile):
            raise ValueError("relations is an SPS X file, so the sources and the receivers must be SPS files too.")
        with reading(file.path):
            found.append(file.content.points(file.role))
    with reading(relations) as path:
        return SpsFile(text.read_text(path)).related(*found)


def read_shots(
    sources: PathLike,
    receivers: PathLike | None = None,
    *,
    wavelet: Ricker | Wavelet,
    kind: str | MomentTensor = "pressure",
    record: str | Iterable[str] = ("pressure",),
    relative: bool = False,
    columns: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    decimal: str | None = None,
    relations: PathLike | None = None,
) -> list[Shot]:
    """Shots from tables in CSV or plain text, from SPS files, or with SPECFEM's STATIONS as the receivers.

    Args:
        sources: a table with columns x, z and in 3-D y. Each row is a shot, unless a column "shot" joins them.
        receivers: the same; with a column "shot" each shot has its own. Without this file, `sources` has a row
            per trace, with columns such as sx, sz, rx and rz.
        wavelet: of every source.
        kind: of every source.
        record: what every receiver records.
        relative: the receivers' x and y are offsets from the source.
        columns: the names of the columns, for tables without a header; or {"sources": names, "receivers": names}.
            Where one list fits only one of two such tables, the other may hold just the positions, in the same order.
        decimal: "." or ",", for tables in which that cannot be told.
        relations: the X file of an SPS survey. Without it, every receiver records every shot.
    """
    first = PointsFile(sources, "source", decimal)
    second = PointsFile(sources if receivers is None else receivers, "receiver", decimal)
    if columns is not None:
        _name_columns(first, second, columns)
    if relations is not None:
        fired, heard = related(first, second, relations)
    else:
        fired = first.points(None)
        heard = second.points(len(fired.positions))
        if second.is_copy_of(first) and not fired.lies_at(heard):
            fired, heard = in_one_table(fired, heard)
        elif receivers is None and second.is_copy_of(first):
            raise ValueError(
                f"{Path(sources)} has one position per row. Name a table of receivers too, or add columns rx and rz."
            )
    with reading(sources):
        fired, heard = by_line(fired, heard)
    return shots_of(fired, heard, record, checks.flag("relative", relative), wavelet=wavelet, kind=kind)
