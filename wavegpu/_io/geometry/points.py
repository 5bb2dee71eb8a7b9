"""Positions of sources and receivers as a file lists them, and the shots that they make."""

import gc
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from itertools import islice
from typing import Any

import numpy as np

from wavegpu._basics import checks, limits
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Datum, Receivers, Shot, Source
from wavegpu._descriptions.frozen import set_attributes
from wavegpu._io.formats import note, require_room

_BYTES_PER_RECEIVER = 24  # three coordinates


@dataclass(frozen=True)
class Points:
    """The rows of a table of sources or of receivers."""

    positions: dict[str, Array]  # in metres, by axis
    shots: Sequence[Hashable] | None = None  # the label of each row's shot, if the table has those
    lines: Sequence[Hashable] | None = None  # the label of each row's survey line, if the table has those
    datum: Datum = Datum.ORIGIN  # what z counts from

    def __len__(self) -> int:
        return len(self.positions["x"])

    def rows_by_shot(self) -> dict[Hashable, list[int]]:
        """Return the rows of each shot, in the order of the table. Without labels, each row is a shot, from 1 on."""
        labels = range(1, len(self) + 1) if self.shots is None else self.shots
        rows: dict[Hashable, list[int]] = {}
        for row, shot in enumerate(labels):
            rows.setdefault(shot, []).append(row)
        return rows

    def row_positions(self) -> list[tuple[float, ...]]:
        """Return the position of each row as a tuple, which can be compared and hashed."""
        return list(zip(*(values.tolist() for values in self.positions.values()), strict=True))

    def has_same_positions(self, other: "Points") -> bool:
        return np.array_equal(list(self.positions.values()), list(other.positions.values()))


def label_trace_rows(sources: Points, receivers: Points) -> tuple[Points, Points]:
    """Return the sources and the receivers of one table with a row per trace, with each row's shot.

    Rows belong together if they have the same shot, or in a table without shots the same source position.
    """
    shots = sources.row_positions() if sources.shots is None else sources.shots
    return replace(sources, shots=shots), replace(receivers, shots=shots, lines=sources.lines)


def separate_lines(sources: Points, receivers: Points) -> tuple[Points, Points]:
    """Return the points with each shot labelled by its line too, if the shots' numbers start again on each line."""
    if sources.shots is None or len(set(sources.shots)) == len(sources):
        return sources, receivers
    lines = sources.lines or [None] * len(sources)
    first_rows: dict[Hashable, tuple[Hashable, tuple[float, ...]]] = {}  # each shot's first line and position
    previous_shot = None
    recurring_shot = None  # the first number that comes back after other shots, at another position
    for shot, line, position in zip(sources.shots, lines, sources.row_positions(), strict=True):
        first_line, first_position = first_rows.setdefault(shot, (line, position))
        has_moved = position != first_position
        if has_moved and line != first_line:
            if receivers.shots is not None and receivers.lines is None:
                raise ValueError(
                    f"Shot {_shot_name(shot)} is on several lines, so the receivers need a column 'line' too."
                )
            return _label_with_lines(sources), _label_with_lines(receivers)
        if has_moved and shot != previous_shot and recurring_shot is None and isinstance(shot, float):
            recurring_shot = shot
        previous_shot = shot
    if recurring_shot is not None:
        note(
            f"Shot {_shot_name(recurring_shot)} comes again after others, at another position, and its sources fire "
            "together. If the shots' numbers start again there, add a column 'line'."
        )
    return sources, receivers


def _label_with_lines(points: Points) -> Points:
    if points.shots is None or points.lines is None:
        return points
    return replace(points, shots=list(zip(points.shots, points.lines, strict=True)), lines=None)


def _shot_name(shot: Hashable) -> str:
    """Return a shot's label for a message, such as "7" or "7 of line 2"."""
    return " of line ".join(map(_shot_name, shot)) if isinstance(shot, tuple) else str(shot).removesuffix(".0")


def make_shots(sources: Points, receivers: Points, record: Any, relative: bool, **source_keywords: Any) -> list[Shot]:
    """Return the shots that a table of sources and a table of receivers make.

    Args:
        sources: rows with one label are one shot.
        receivers: with labels, each shot has its own. Without, all of them record every shot.
        record: what every receiver records.
        relative: whether the receivers' x and y are offsets from a shot's first source.
        source_keywords: the wavelet and the kind of every source.
    """
    has_labels = sources.shots is not None or receivers.shots is not None
    source_rows = sources.rows_by_shot() if has_labels else {}
    receiver_rows = {} if receivers.shots is None else receivers.rows_by_shot()
    if receiver_rows:
        _require_all_in(receiver_rows, source_rows, "receivers")
        _require_all_in(source_rows, receiver_rows, "source")

    axes = list(sources.positions)
    positions, source_counts = _distinct_sources(sources, source_rows)
    require_sources(positions.shape[1])
    first_sources = positions.T[np.cumsum(source_counts) - source_counts]  # (shot, axis)

    def make_spread(rows: list[int] | slice, first_source: Array) -> Receivers:
        # The checksums of stored surveys tell -0.0 from 0.0, so a shift of nothing has the sign of the source's place.
        shifts = {axis: x if relative and axis != "z" else 0 * x for axis, x in zip(axes, first_source, strict=True)}
        shifted = {axis: values[rows] + shifts.get(axis, 0.0) for axis, values in receivers.positions.items()}
        return Receivers._below(receivers.datum, record=record, **shifted)

    every_row = slice(None)
    if receiver_rows:
        labelled_sources = zip(source_rows, first_sources, strict=True)
        spreads = [make_spread(receiver_rows[shot], first_source) for shot, first_source in labelled_sources]
    elif relative:
        require_room(_BYTES_PER_RECEIVER * len(first_sources) * len(receivers))
        spreads = [make_spread(every_row, first_source) for first_source in first_sources]
    else:
        spreads = [make_spread(every_row, first_sources[0])] * len(first_sources)

    template = Source(**dict(zip(axes, first_sources[0], strict=True)), **source_keywords, _datum=sources.datum)
    with _without_garbage_collection():
        all_sources = _copies_at(template, dict(zip(axes, positions, strict=True)))
        return _group_into_shots(all_sources, source_counts, spreads)


def require_sources(count: int) -> None:
    """Refuse more sources than a survey may have."""
    limits.require(count, limits.SOURCES, "sources", "Split the survey.")


def _require_all_in(available: Mapping[Hashable, Any], shots: Iterable[Hashable], missing: str) -> None:
    """Refuse the first of `shots` that the other table lacks. `missing` is what that shot would be without."""
    for shot in shots:
        if shot not in available:
            raise ValueError(f"Shot {_shot_name(shot)} has no {missing}. Without a shot column, sources count from 1.")


def _distinct_sources(sources: Points, rows_by_shot: Mapping[Hashable, list[int]]) -> tuple[Array, list[int]]:
    """Return the sources' positions as (axis, source), shot after shot, and the number of sources in each shot.

    The rows of a shot that have one position are one source.
    """
    positions = np.array(list(sources.positions.values()))
    if sources.shots is None or len(rows_by_shot) == len(sources):
        return positions, [1] * len(sources)
    row_positions = sources.row_positions()
    distinct_rows = []
    for rows in rows_by_shot.values():
        row_by_position = {row_positions[row]: row for row in rows}
        distinct_rows.append(list(row_by_position.values()))
    return positions[:, np.concatenate(distinct_rows)], [len(rows) for rows in distinct_rows]


# A table may have a million shots. The constructors of `Source` and `Shot` would check each of them, which takes
# several times as long as reading the table, so the next two functions fill them in directly.


def _copies_at(template: Source, positions: Mapping[str, Array]) -> list[Source]:
    """Return sources that differ from `template` only in their positions, which are checked all at once."""
    columns = {
        axis: checks.real_array(f"source {axis}", positions[axis], np.float64).tolist()
        for axis in "xyz"
        if axis in positions
    }
    sources = [object.__new__(Source) for _ in columns["x"]]
    for field in fields(Source):
        values = columns.get(field.name) or [getattr(template, field.name)] * len(sources)
        for source, value in zip(sources, values, strict=True):
            object.__setattr__(source, field.name, value)
    return sources


def _group_into_shots(sources: list[Source], counts: Iterable[int], spreads: Iterable[Receivers]) -> list[Shot]:
    """Return shots that each take the next `count` of the sources, and one of the spreads."""
    remaining = iter(sources)
    shots = []
    for count, receivers in zip(counts, spreads, strict=True):
        shot = object.__new__(Shot)
        set_attributes(shot, sources=tuple(islice(remaining, count)), receivers=receivers)
        shots.append(shot)
    return shots


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause the search for reference cycles, which takes most of the time of making many small objects."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
