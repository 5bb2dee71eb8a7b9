"""Shots and wavelets from tables."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import MomentTensor, Receivers, Shot, Source
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._io import text
from wavegpu._io.formats import reading
from wavegpu._io.tables import LENGTHS, TIMES, Table

_ROLES = {"source": ("s", "src", "source", "shot"), "receiver": ("r", "g", "rec", "rcv", "receiver", "group")}
_AXES = {"x": ("x", "easting"), "y": ("y", "northing"), "z": ("z", "depth")}
_SHOT = ("shot", "shotid", "shotno", "shotnumber", "sourceid", "ffid", "fldr", "record")
_TIME, _AMPLITUDE = ("time", "t"), ("amplitude", "amp", "value", "wavelet", "w")


def _names(role: str, axis: str) -> list[str]:
    """What a column may be called, the most telling first."""
    pairs = [(prefix, word) for prefix in _ROLES[role] for word in _AXES[axis]]
    return [*(a + b for a, b in pairs), *(b + a for a, b in pairs), *_AXES[axis]]


@dataclass(frozen=True)
class Points:
    """Positions in metres by axis, and the shot that each belongs to if that is known."""

    positions: dict[str, Array]
    shots: Sequence[Hashable] | None = None

    def rows_by_shot(self) -> dict[Hashable, list[int]]:
        rows: dict[Hashable, list[int]] = {}
        for row, shot in enumerate(range(1, len(self.positions["x"]) + 1) if self.shots is None else self.shots):
            rows.setdefault(shot, []).append(row)
        return rows

    def places(self) -> list[tuple[float, ...]]:
        return list(zip(*(values.tolist() for values in self.positions.values()), strict=True))


def read_points(path: PathLike, role: str, columns: Sequence[str] | None, decimal: str | None) -> Points:
    with reading(path) as file:
        table = Table(file, (name for r in _ROLES for axis in _AXES for name in _names(r, axis)), columns, decimal)
        found = {axis: column for axis in _AXES if (column := table.find(_names(role, axis))) is not None}
        if missing := next((axis for axis in "xz" if axis not in found), None):
            has = f"its header is {', '.join(table.above)[:80]!r}" if table.above else "it has no header"
            raise ValueError(
                f"It has no column for the {role}s' {missing}: {has}. Call the columns x and z (depth), with y in "
                "3-D, or name them all in order with columns=."
            )
        values = table.values(list(found.values()))
        positions = {axis: row * table.scale(found[axis], LENGTHS) for axis, row in zip(found, values, strict=True)}
        if (column := table.find(_SHOT)) is None:
            return Points(positions)
        labels = table.cells([column])
        if blank := next((row.line for row in labels if not row.cells[0]), None):
            raise ValueError(f"On line {blank}, the shot is missing.")
        return Points(positions, [_label(row.cells[0]) for row in labels])


def _label(cell: str) -> Hashable:
    """7, 007 and 7.0 are one shot."""
    value = text.number(cell.replace(",", "."), ".")
    return cell.casefold() if value is None else int(value) if value.is_integer() else value


def in_one_table(sources: Points, receivers: Points) -> tuple[Points, Points]:
    """For a row per trace: rows with the same shot, or else with the same source position, belong together."""
    shots = sources.places() if sources.shots is None else sources.shots
    return Points(sources.positions, shots), Points(receivers.positions, shots)


def shots_of(sources: Points, receivers: Points, record: Any, relative: bool, **source: Any) -> list[Shot]:
    fired, places = sources.rows_by_shot(), sources.places()
    heard = dict.fromkeys(fired, slice(None)) if receivers.shots is None else receivers.rows_by_shot()
    for ours, theirs, missing in ((fired, heard, "receivers"), (heard, fired, "source")):
        if (lone := next((shot for shot in ours if shot not in theirs), None)) is not None:
            raise ValueError(f"Shot {lone} has no {missing}. Without a shot column, sources count from 1.")
    shots: list[Shot] = []
    for shot, rows in fired.items():
        positions: list[Any] = [
            dict(zip(sources.positions, p, strict=True)) for p in dict.fromkeys(places[r] for r in rows)
        ]
        if shots and receivers.shots is None and not relative:
            spread = shots[0].receivers
        else:
            moved = {axis: relative * (axis != "z") * positions[0].get(axis, 0.0) for axis in receivers.positions}
            spread = Receivers(record=record, **{a: v[heard[shot]] + moved[a] for a, v in receivers.positions.items()})
        shots.append(Shot([Source(**position, **source) for position in positions], spread))
    return shots


def read_shots(
    sources: PathLike,
    receivers: PathLike | None = None,
    *,
    wavelet: Ricker | Wavelet,
    kind: str | MomentTensor = "pressure",
    record: str | Iterable[str] = ("pressure",),
    relative: bool = False,
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
) -> list[Shot]:
    """Shots from tables in CSV or plain text.

    Args:
        sources: a table with columns x, z and in 3-D y. Each row is a shot, unless a column "shot" joins them.
        receivers: the same; with a column "shot" each shot has its own. Without this file, `sources` has a row
            per trace, with columns such as sx, sz, rx and rz.
        wavelet: of every source.
        kind: of every source.
        record: what every receiver records.
        relative: the receivers' x and y are offsets from the source.
        columns: the names of the columns, for tables without a header.
        decimal: "." or ",", for tables in which that cannot be told.
    """
    fired = read_points(sources, "source", columns, decimal)
    heard = read_points(sources if receivers is None else receivers, "receiver", columns, decimal)
    if receivers is None:
        if fired.places() == heard.places():
            raise ValueError(
                f"{sources} has one position per row. Name a table of receivers too, or add columns rx and rz."
            )
        fired, heard = in_one_table(fired, heard)
    return shots_of(fired, heard, record, checks.flag("relative", relative), wavelet=wavelet, kind=kind)


def read_wavelet(path: PathLike, *, sample_interval: float | None = None, decimal: str | None = None) -> Wavelet:
    """A wavelet from a table of time and amplitude, or of amplitudes alone with `sample_interval` in seconds."""
    with reading(path) as file:
        table = Table(file, (*_TIME, *_AMPLITUDE), None, decimal)
        if not table.header and len(table.rows[0].cells) <= 2:
            table.header = [("time", ""), ("amplitude", "")][-len(table.rows[0].cells) :]
        time, amplitude = table.find(_TIME), table.find(_AMPLITUDE)
        if amplitude is None and time is not None and len(table.header) == 2:
            amplitude = 1 - time
        if amplitude is None:
            raise ValueError(
                "It needs a column of amplitudes, alone or beside one of times. Call them time and amplitude."
            )
        if time is None:
            if sample_interval is None:
                raise ValueError("It has no column of times. Pass sample_interval= in seconds.")
            return Wavelet(table.values([amplitude])[0], sample_interval)

        times, samples = table.values([time, amplitude])
        times *= table.scale(time, TIMES)
        step = (times[-1] - times[0]) / max(1, len(times) - 1)
        error = np.abs(times - times[0] - step * np.arange(len(times)))
        if step <= 0 or error.max() > 0.1 * step:
            raise ValueError(
                f"Its times must rise evenly, and on line {table.rows[np.argmax(error)].line} they do not."
            )
        lead = round(times[0] / step)
        if not 0 <= lead <= 1e7 or abs(lead * step - times[0]) > 0.1 * step:
            raise ValueError(f"Its times start at {times[0]:g}. A run starts at 0, so shift them to start there.")
        if sample_interval is None and step >= 0.1 and not table.header[time][1]:
            raise ValueError(
                f"Its times are {step:g} apart, which may be milliseconds. Call the column 'time (s)' or 'time (ms)', "
                "or pass sample_interval= in seconds."
            )
        return Wavelet(
            np.pad(samples, (lead, 0)), float(f"{step:.12g}") if sample_interval is None else sample_interval
        )
