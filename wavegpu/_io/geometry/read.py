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
from wavegpu._io.geometry.points import Points, label_trace_rows, make_shots, separate_lines
from wavegpu._io.geometry.sps import SpsFile, is_sps
from wavegpu._io.geometry.table import PositionTable, position_columns
from wavegpu._io.unread import refuse_unread_format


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
    """Read shots from tables in CSV or plain text, from SPS files, or with SPECFEM's STATIONS as the receivers.

    Args:
        sources: a table with the columns x, z and in 3-D y, in metres unless it gives a unit. Each row is a shot,
            unless a column "shot" joins rows.
        receivers: a table with the same columns. With a column "shot", each shot has its own receivers. Without this
            file, `sources` has a row per trace, with columns such as sx, sz, rx and rz.
        wavelet: the wavelet of every source.
        kind: the kind of every source, as for `Source`.
        record: what every receiver records, as for `Receivers`.
        relative: whether the receivers' x and y are offsets from the source.
        columns: the names of the columns, for tables without a header; or {"sources": names, "receivers": names}.
            Where one list fits only one of two such tables, the other may hold just the positions, in the same order.
        decimal: the decimal mark, "." or ",", for tables in which it cannot be told.
        relations: the X file of an SPS survey. Without it, every receiver records every shot.
    """
    source_file = PointsFile(sources, "source", decimal)
    receiver_file = PointsFile(sources if receivers is None else receivers, "receiver", decimal)
    if isinstance(columns, Mapping):
        files = {"sources": source_file, "receivers": receiver_file}
        for key, names in columns.items():
            files[checks.choice("A key of columns", key, files)].rename(names)
    elif columns is not None:
        _name_columns_of_both(source_file, receiver_file, columns)

    if relations is not None:
        source_points, receiver_points = read_relations(source_file, receiver_file, relations)
    else:
        source_points = source_file.points(ndim=None)
        receiver_points = receiver_file.points(ndim=len(source_points.positions))
        is_one_table = receiver_file.is_copy_of(source_file)
        if is_one_table and not source_points.has_same_positions(receiver_points):
            source_points, receiver_points = label_trace_rows(source_points, receiver_points)
        elif is_one_table and receivers is None:
            raise ValueError(
                f"{Path(sources)} has one position per row. Name a table of receivers too, or add columns rx and rz."
            )
    with reading(sources):
        source_points, receiver_points = separate_lines(source_points, receiver_points)
    relative = checks.flag("relative", relative)
    return make_shots(source_points, receiver_points, record, relative=relative, wavelet=wavelet, kind=kind)


class PointsFile:
    """A table or an SPS file, from which the sources or the receivers are to be taken. Errors get the file's name.

    Args:
        path: the file.
        role: "source" or "receiver".
        decimal: the decimal mark of a table, or None to find it.
    """

    def __init__(self, path: PathLike, role: str, decimal: str | None) -> None:
        self.role = role
        self._has_user_names = False  # whether `columns=` has named all of its columns
        with reading(path) as self.path:
            refuse_unread_format(self.path)
            content = text.read_text(self.path)
            self.content = SpsFile(content) if is_sps(content) else PositionTable(content, decimal)

    @property
    def needs_columns(self) -> bool:
        """Whether it is a table whose header does not name the positions."""
        with reading(self.path):
            return isinstance(self.content, PositionTable) and not self.content.has_header(self.role)

    @property
    def is_stations(self) -> bool:
        """Whether it looks like SPECFEM's STATIONS."""
        return isinstance(self.content, PositionTable) and self.content.is_stations

    @property
    def width(self) -> int:
        """The number of columns of a table. It is 0 for SPS."""
        return self.content.table.sheet.width if isinstance(self.content, PositionTable) else 0

    def rename(self, columns: Sequence[str] | None, *, keep_header: bool = False) -> None:
        """Give a table's columns the user's names. With `keep_header`, a header that names the positions stays."""
        if columns is not None and isinstance(self.content, PositionTable):
            with reading(self.path):
                self.content.rename(self.role, columns, keep_header=keep_header)
            self._has_user_names = len(columns) == self.width

    def points(self, ndim: int | None) -> Points:
        """Return the positions. STATIONS is recognised only if the model's `ndim`, which its layout needs, is given."""
        with reading(self.path):
            if isinstance(self.content, SpsFile):
                return self.content.point_records(self.role).points
            if ndim and self.is_stations and not self._has_user_names:
                return self.content.stations(ndim)
            return self.content.points(self.role)

    def is_copy_of(self, other: "PointsFile") -> bool:
        """Return whether the two are one table, under any names."""
        return isinstance(self.content, PositionTable) and filecmp.cmp(self.path, other.path, shallow=False)


def _name_columns_of_both(source_file: PointsFile, receiver_file: PointsFile, columns: Sequence[str]) -> None:
    """Apply one list of column names to whichever of the two tables it is meant for."""
    names = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else columns
    either_needs_names = source_file.needs_columns or receiver_file.needs_columns
    both_need_names = source_file.needs_columns and receiver_file.needs_columns
    for file, other in ((source_file, receiver_file), (receiver_file, source_file)):
        may_be_for_the_other = both_need_names and isinstance(names, list) and len(names) == other.width
        if not may_be_for_the_other:
            file.rename(names, keep_header=either_needs_names)
            continue

        # STATIONS starts with a station and a network, so names that start with a position are not meant for it.
        if file is receiver_file and file.is_stations and (len(names) != file.width or position_columns(names[:2])):
            continue
        if file.width == len(names):
            file.rename(names, keep_header=True)
        elif file.width == len(position_columns(names)):
            file.rename(position_columns(names), keep_header=True)
        else:
            with reading(file.path):
                raise ValueError(
                    f"It has {file.width} columns and no header, and columns= names the {len(names)} of {other.path}. "
                    "Name those of each table, as in columns={'sources': [...], 'receivers': [...]}."
                )


def read_relations(
    sources: PointsFile | None, receivers: PointsFile | None, relations: PathLike
) -> tuple[Points, Points]:
    """Return the sources and the receivers of an SPS survey, labelled with the shots that its X file gives them."""
    point_records = []
    for file in (sources, receivers):
        if file is None or not isinstance(file.content, SpsFile):
            raise ValueError("relations is an SPS X file, so the sources and the receivers must be SPS files too.")
        with reading(file.path):
            point_records.append(file.content.point_records(file.role))
    with reading(relations) as path:
        return SpsFile(text.read_text(path)).relate(*point_records)
