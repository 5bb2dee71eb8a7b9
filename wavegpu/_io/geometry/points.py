"""Positions, and the shots that they make."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from wavegpu._basics import limits
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Depth, Receivers, Shot, Source, shots_at
from wavegpu._io.formats import note, require_room


@dataclass(frozen=True)
class Points:
    """Positions in metres by axis, and the shot and the line that each belongs to if those are known."""

    positions: dict[str, Array]
    shots: Sequence[Hashable] | None = None
    lines: Sequence[Hashable] | None = None
    # What z holds. "either" is a depth only where there is topography. A "burial" is one in every model, and the
    # receivers have it as their z until they are placed in one.
    vertical: Literal["z", "depth", "either", "burial"] = "z"

    def __len__(self) -> int:
        return len(self.positions["x"])

    def rows_by_shot(self) -> dict[Hashable, list[int]]:
        rows: dict[Hashable, list[int]] = {}
        for row, shot in enumerate(range(1, len(self) + 1) if self.shots is None else self.shots):
            rows.setdefault(shot, []).append(row)
        return rows

    def places(self) -> list[tuple[float, ...]]:
        return list(zip(*(values.tolist() for values in self.positions.values()), strict=True))

    def lies_at(self, other: "Points") -> bool:
        return np.array_equal(list(self.positions.values()), list(other.positions.values()))


def in_one_table(sources: Points, receivers: Points) -> tuple[Points, Points]:
    """For a row per trace: rows with the same shot, or else with the same source position, belong together."""
    shots = sources.places() if sources.shots is None else sources.shots
    return replace(sources, shots=shots), replace(receivers, shots=shots, lines=sources.lines)


def by_line(sources: Points, receivers: Points) -> tuple[Points, Points]:
    """Where the shots' numbers start again on each line, a shot is known by both."""
    if sources.shots is None or len(set(sources.shots)) == len(sources):
        return sources, receivers
    first: dict[Hashable, tuple[Hashable, tuple[float, ...]]] = {}
    previous, returned = None, None
    for shot, line, place in zip(sources.shots, sources.lines or [None] * len(sources), sources.places(), strict=True):
        own_line, own_place = first.setdefault(shot, (line, place))
        if place != own_place and line != own_line:
            if receivers.shots is not None and receivers.lines is None:
                raise ValueError(f"Shot {_name(shot)} is on several lines, so the receivers need a column 'line' too.")
            return _with_lines(sources), _with_lines(receivers)
        if place != own_place and shot != previous and returned is None and isinstance(shot, float):
            returned = shot
        previous = shot
    if returned is not None:
        note(
            f"Shot {_name(returned)} comes again after others, at another position, and its sources fire together. "
            "If the shots' numbers start again there, add a column 'line'."
        )
    return sources, receivers


def _with_lines(points: Points) -> Points:
    if points.shots is None or points.lines is None:
        return points
    return replace(points, shots=list(zip(points.shots, points.lines, strict=True)), lines=None)


def _name(shot: Hashable) -> str:
    return " of line ".join(map(_name, shot)) if isinstance(shot, tuple) else str(shot).removesuffix(".0")


def shots_of(sources: Points, receivers: Points, record: Any, relative: bool, **source: Any) -> list[Shot]:
    axes, places = list(sources.positions), sources.places() if sources.shots is not None else None
    fired = None if places is None and receivers.shots is None else sources.rows_by_shot()
    heard = None if receivers.shots is None else receivers.rows_by_shot()
    for ours, theirs, missing in ((fired, heard, "receivers"), (heard, fired, "source")) if heard else ():
        assert ours
        if (lone := next((shot for shot in ours if shot not in (theirs or ())), None)) is not None:
            raise ValueError(f"Shot {_name(lone)} has no {missing}. Without a shot column, sources count from 1.")

    positions, counts = np.array([sources.positions[axis] for axis in axes]), [1] * len(sources)
    if fired and places and len(fired) < len(sources):  # rows of a shot at one position are one source
        distinct = [list({places[row]: row for row in rows}.values()) for rows in fired.values()]
        positions, counts = positions[:, np.concatenate(distinct)], list(map(len, distinct))
    require_sources(positions.shape[1])

    def spread(rows: Any, start: Array) -> Receivers:
        moved = {axis: relative * (axis != "z") * x for axis, x in zip(axes, start, strict=True)}
        places = {a: v[rows] + moved.get(a, 0.0) for a, v in receivers.positions.items()}
        found = Receivers(record=record, **_named(places, receivers))
        if receivers.vertical in ("either", "burial"):
            return found._at(found.z, called_depth=True, buried=receivers.vertical == "burial")
        return found

    starts = positions.T[np.cumsum(counts) - counts]
    if fired and heard:
        spreads = [spread(heard[shot], start) for shot, start in zip(fired, starts, strict=True)]
    elif relative:
        require_room(24 * len(counts) * len(receivers))
        spreads = [spread(slice(None), start) for start in starts]
    else:
        spreads = [spread(slice(None), starts[0])] * len(counts)
    first = dict(zip(axes, starts[0], strict=True))
    sources = replace(sources, vertical="depth") if sources.vertical == "burial" else sources
    like = Source(
        **_named(first | {"z": Depth(first["z"])} if sources.vertical == "either" else first, sources), **source
    )
    return shots_at(like, dict(zip(axes, positions, strict=True)), counts, spreads)


def _named(places: dict[str, Any], points: Points) -> dict[str, Any]:
    return {"depth" if axis == "z" and points.vertical == "depth" else axis: x for axis, x in places.items()}


def require_sources(count: int) -> None:
    limits.require(count, limits.SOURCES, "sources", "Split the survey.")
